"""The changes of equipment that visits propose, and what stands against accepting one."""

import hashlib
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import cast

from msgspec import Struct

from fieldd import documents
from fieldd.checks.recognition import plain_serial
from fieldd.common.language import tr
from fieldd.common.text import without_controls
from fieldd.common.times import short_time
from fieldd.documents import EQUIPMENT_ACTIONS, EQUIPMENT_KINDS, EquipmentAction, Visit
from labsync.model.equipment import EquipmentKind, EquipmentStay, Placement
from labsync.rules.assignment import is_same_model
from labsync.rules.equipment import ONE_VISIT


class Proposal(Struct, frozen=True):
    id: str
    station: str  # as the visit named it
    time: datetime
    visit: str
    order: int  # within its visit
    who: str
    done: EquipmentAction

    @property
    def kind(self) -> EquipmentKind:
        return cast(EquipmentKind, self.done.kind)

    @property
    def position(self) -> int:
        return 1 if self.kind == "recorder" else max(self.done.position, 1)

    @property
    def put_in(self) -> str:
        return _text(self.done.serial) if self.done.action in ("install", "replace") else ""

    @property
    def taken_out(self) -> str:
        done = self.done
        serial = {"remove": done.old_serial or done.serial, "replace": done.old_serial}
        return _text(serial.get(done.action, ""))


def _text(typed: str) -> str:
    return " ".join(without_controls(typed).split())


def proposals_in(station: str, visit: Visit) -> Iterator[Proposal]:
    """Yield a visit's proposals. An action of a later release waits for that release."""
    for order, done in enumerate(visit.actions):
        if done.action in EQUIPMENT_ACTIONS and done.kind in EQUIPMENT_KINDS:
            key = hashlib.sha256(f"{station} {visit.id} {order} ".encode() + documents.encode(done))
            time, who = done.time or visit.started, visit.answers.get("inspector", "")
            yield Proposal(key.hexdigest()[:8], station, time, visit.id, order, who, done)


def placements_of(proposal: Proposal) -> list[Placement]:
    """Return the dated rows that a proposal stands for."""
    done, kind, note = proposal.done, proposal.kind, _text(proposal.done.note)
    where = proposal.time, proposal.station, proposal.position
    azimuth = done.azimuth if kind in ("sensor", "recorder") else None
    if done.action == "turn":
        return [Placement(kind, _text(done.serial), "turn", *where, azimuth=azimuth, note=note)]
    model = _text(done.old_model or done.model * (done.action == "remove"))
    if done.action == "remove":
        return [Placement(kind, proposal.taken_out, "shelve", *where, model, note=note)]
    new = Placement(
        kind, proposal.put_in, "install", *where, _text(done.model), None, azimuth, "", note
    )
    old = Placement(kind, proposal.taken_out, "shelve", *where, model)
    if not old.serial or old.item == new.item:
        return [new]
    # A recorder comes first, so that it keeps the model of the row that it takes over.
    return [new, old] if kind == "recorder" else [old, new]


def must_come_first(one: Proposal, other: Proposal, is_same_station: bool) -> bool:
    """Return whether `one` was done before `other`, to the same position or the same item."""
    serials = [{plain_serial(p.put_in), plain_serial(p.taken_out)} - {""} for p in (one, other)]
    is_earlier = one.time < other.time or (
        (one.time, one.visit) == (other.time, other.visit) and one.order < other.order
    )
    is_same_place = is_same_station and one.position == other.position
    is_related = is_same_place or bool(serials[0] & serials[1])
    return is_earlier and is_related and one.kind == other.kind in ("recorder", "sensor")


def contradiction(proposal: Proposal, code: str, stays: Sequence[EquipmentStay]) -> str:
    """Return why a proposal cannot be true if the lab's dated rows are, or else a blank.

    Batteries and cards change hands too freely to be held to their rows.
    """
    done, time = proposal.done, proposal.time
    if proposal.kind not in ("recorder", "sensor"):
        return ""
    own = [s for s in stays if s.kind == proposal.kind and s.station and s.serial]
    here = [s for s in own if (s.station, s.position) == (code, proposal.position)]
    there = next((stay for stay in here if stay.covers(time)), None)
    new, old = plain_serial(proposal.put_in), plain_serial(proposal.taken_out)
    values = {"code": code, "time": short_time(time)[:16], "listed": there and there.serial}
    if there and new == there.item[1]:
        return ""  # somebody has entered it already
    for stay in (s for s in own if s.item[1] == new and s.covers(time) and s.station != code):
        if is_same_model(stay.model, done.model):
            return tr(
                "On {time} the lab has {serial} at {other}. Accept its removal from there first, "
                "or move it to the shelf.",
                serial=proposal.put_in,
                other=stay.station,
                **values,
            )
    named = plain_serial(done.serial) if done.action == "turn" else old
    has_left = any(s.item[1] == old and s.end and abs(time - s.end) < ONE_VISIT for s in here)
    is_unexpected = bool(named) or (done.action == "install" and bool(new))
    if there and is_unexpected and named != there.item[1] and not (has_left and not new):
        return tr(
            "On {time} the lab has {listed} at {code}, which is not what the visit found. If the "
            "visit is right, first enter when {listed} left.",
            **values,
        )
    return ""
