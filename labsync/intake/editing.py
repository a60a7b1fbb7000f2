"""An operator's request, from a form, the API or the command line, as an edit."""

from collections.abc import Callable, Mapping
from datetime import datetime, timedelta
from typing import Any, TypedDict

import msgspec
from msgspec import UNSET, UnsetType
from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.dates import moment_or_none
from fieldd.common.errors import UsageProblem, concerning, refusal
from fieldd.common.language import Phrase, tr
from fieldd.common.text import without_controls
from fieldd.common.times import iso, now, short_time
from fieldd.common.validation import explain
from labsync.archive.edit_kinds import (
    Acknowledgement,
    AnyEdit,
    EarthquakeImport,
    FileWithdrawal,
    HourShift,
    RecordEdit,
    Refiltering,
    Renaming,
    RowWithdrawal,
    Undoing,
)
from labsync.catalog import NotFound, earthquakes, files, records
from labsync.catalog.alerting import alarms
from labsync.catalog.editing import edits, hours
from labsync.catalog.queries import search
from labsync.catalog.rows import EarthquakeRow
from labsync.catalog.stations.station_table import renames, station_table
from labsync.config import Lab
from labsync.intake import slips, undoing
from labsync.intake.confirming import Ask, Doubts, without_asking
from labsync.model.listed import Listed
from labsync.model.review import Window
from labsync.notation.codes import catalog_code
from labsync.notation.numbers import to_float

ACTIONS = ("attach", "detach", "automatic", "reclassify", "retime", "hours", "refilter", "move")
NO_REASON = Phrase("Say why: the reason is kept with the change.")

_LONGEST_REASON = 1000
_FILTER = ("order", "lowpass", "highpass")
_WINDOW = ("from", "to")
_SHORTEST_WINDOW_S = 1.0  # chosen: a shorter one has no useful spectrum


class _Signature(TypedDict):
    time: datetime
    who: str
    why: str


def change_record(
    lab: Lab,
    db: Database,
    name: str,
    action: str,
    given: Mapping[str, Any],
    who: str,
    ask: Ask = without_asking,
) -> str:
    """Make an edit to a record, and return its id. `given` holds "why", and the action's values."""
    text = {key: str(value).strip() for key, value in given.items() if value is not None}
    text = {key: value for key, value in text.items() if value}
    record = records.find(db, name)
    make_confirmed(lab, db, lambda: _record_edit(lab, db, name, action, text, who), ask)
    return record


def make_confirmed(
    lab: Lab, db: Database, plan: Callable[[], tuple[AnyEdit, Doubts]], ask: Ask
) -> int:
    """Plan an edit under the write lock, make it, and return its number.

    Doubts are asked without holding the lock. It is planned again if the catalog changed meanwhile.
    """
    answered: Doubts = {}
    planned_on = None
    while True:
        with edits.planning(lab, db):
            if planned_on != edits.change_counts(db):
                edit, doubts = plan()
                planned_on = edits.change_counts(db)
            if not doubts or doubts == answered:
                return edits.make(lab, db, edit)
        ask(answered := doubts)


def _record_edit(
    lab: Lab, db: Database, name: str, action: str, text: Mapping[str, str], who: str
) -> tuple[AnyEdit, Doubts]:
    record, signature = records.find(db, name), signed(who, text.get("why", ""))
    if action == "hours":
        is_for_all = text.get("all", "no").lower() not in ("no", "false", "0")
        return _hour_shift(db, record, is_for_all, signature), {}
    if action == "refilter":
        return replace(refiltering(lab, db, record, text), **signature), {}
    values: dict[str, Any] = {"kind": action}
    if action == "attach":
        with concerning("earthquake"):
            if not text.get("earthquake"):
                raise NotFound(tr("Give the id of the earthquake to attach it to."))
            quake = earthquakes.find(db, text["earthquake"])
        values |= {"earthquake": quake.id, "earthquake_time": quake.time}
        values["earthquake_kind"] = quake.source
    elif action in ("detach", "automatic"):
        values = {"kind": "attach", "earthquake": None, "automatic": action == "automatic"}
    elif action == "reclassify":
        values["attribute"] = text.get("attribute")
    elif action == "retime":
        values["start"] = start = _new_start(db, record, text)
        if start and start > now() + timedelta(days=1):
            said = tr("{time} is in the future. Check the year.", time=short_time(start))
            raise refusal(**{"shift" if "shift" in text else "start": said})
    elif action == "move":
        if "station" not in text:
            raise refusal(station=tr("Give the station to move it to."))
        with concerning("station"):
            typed = catalog_code(text["station"])
            # A retired code stays as typed, so that undoing the renaming takes the record along.
            values["station"] = typed if typed in renames(db) else search.station_named(db, typed)
        values["files"] = [file.sha256 for file in files.files_of(db, record)]
    else:
        raise UsageProblem(f"action: {', '.join(ACTIONS)}.")
    try:
        edit: RecordEdit = msgspec.convert(
            {**values, **signature, "record": record}, RecordEdit, strict=False
        )
    except msgspec.ValidationError as error:
        raise UsageProblem(f"{explain(error)}.") from None
    return edit, slips.of_record_edit(lab, db, edit, text)


def _hour_shift(db: Database, record: str, is_for_all: bool, signature: _Signature) -> HourShift:
    if (off := hours.of(db, record)) is None:
        raise UsageProblem(
            tr("This record is not whole hours from an earthquake in its header. Use retime.")
        )
    starts = {
        key: start + timedelta(hours=off.hours)
        for key, start in off.starts.items()
        if is_for_all or key == record
    }
    return HourShift(**signature, hours=off.hours, starts=starts)


def _new_start(db: Database, record: str, text: Mapping[str, str]) -> datetime | None:
    """Return the corrected start, from "start" or from a "shift" in seconds to the recorded time.

    With neither it is None, which undoes a correction.
    """
    if not text.keys() & {"start", "shift"}:
        return None
    if text.keys() >= {"start", "shift"}:
        raise refusal(shift=tr("Give the time or a shift, not both."))
    recorded = row.recorded_start if (row := records.get(db, record)) else None
    shift = to_float(text.get("shift", ""))
    if shift is not None and abs(shift) < 3e9 and recorded:
        return datetime.fromisoformat(recorded) + timedelta(seconds=shift)
    if ":" in text.get("start", "") and (start := moment_or_none(text["start"])):
        return start
    said = tr("Give the first sample's UTC time as 2010-02-27 06:34:54, or a shift in seconds.")
    raise refusal(**{"start" if "start" in text else "shift": said})


@edits.planned
def acknowledge(lab: Lab, db: Database, alarm: str, who: str, why: str = "") -> None:
    if not alarms.get(db, alarm):
        raise NotFound(tr("There is no alarm {alarm}.", alarm=alarm))
    edits.make(lab, db, Acknowledgement(**signature_of(who, why), alarm=alarm))


def rename_station(
    lab: Lab, db: Database, old: str, new: str, who: str, why: str, ask: Ask = without_asking
) -> str:
    """Rename a station, and return its new code. If another has that code, the two are merged."""
    make_confirmed(lab, db, lambda: _renaming(lab, db, old, new, signed(who, why)), ask)
    return catalog_code(new)


def _renaming(
    lab: Lab, db: Database, old: str, new: str, signature: _Signature
) -> tuple[Renaming, Doubts]:
    retired = renames(db)
    with concerning("new"):
        old, new = search.station_named(db, old), catalog_code(new)
    if old not in slips.known_codes(lab, db):
        raise NotFound(tr("There is no station {typed}.", typed=old))
    if old == new:
        raise refusal(new=tr("The station is called {code} already.", code=new))
    if retired.get(new, old) != old:
        raise refusal(
            new=tr(
                "{new} is a former code of {other}. Choose another.", new=new, other=retired[new]
            )
        )
    if {old, new} <= {epoch.code for epoch in station_table(db)}:
        raise refusal(
            new=tr(
                "The station table has both {old} and {new}. If they are one station, first "
                "withdraw the wrong one's rows: `labsync withdraw --station {old} --why TEXT`.",
                old=old,
                new=new,
            )
        )
    edit = Renaming(**signature, old=old, new=new)
    return edit, slips.of_renaming(lab, db, edit)


def earthquake_named(db: Database, name: str) -> EarthquakeRow:
    """Return the earthquake to edit. One that was replaced is refused, to spare its successor."""
    quake = earthquakes.find(db, name)
    if not quake.id.startswith(name):
        raise UsageProblem(
            tr("{old} was replaced by {new}. Name that one.", old=name, new=quake.id)
        )
    return quake


@edits.planned
def withdraw_earthquake(lab: Lab, db: Database, name: str, who: str, why: str) -> None:
    quake = earthquake_named(db, name)
    if quake.source != "table":
        raise UsageProblem(tr("This earthquake comes from its records. Detach them instead."))
    gone = (Listed(None, quake.agency_id, quake.id, quake.origin),)
    edits.make(lab, db, EarthquakeImport(**signed(who, why), earthquakes=gone))


@edits.planned
def withdraw_file(
    lab: Lab, db: Database, name: str, who: str, why: str, whole_record: bool = False
) -> None:
    record = records.find(db, name)
    chosen = files.files_of(db, record) if whole_record else files.files_named(db, name)
    if len(chosen) > 1 and not whole_record:
        raise UsageProblem(tr("Several files begin with {name}. Give more digits.", name=name))
    hashes = tuple(file.sha256 for file in chosen)
    edits.make(lab, db, FileWithdrawal(**signed(who, why), files=hashes))


@edits.planned
def withdraw_rows(
    lab: Lab, db: Database, station: str, start: str | None, who: str, why: str
) -> None:
    """Withdraw all of a station's rows, or the one that begins at `start` ("none" if blank)."""
    code = search.station_named(db, station)
    starts = [epoch.start for epoch in station_table(db) if epoch.code == code]
    if not starts:
        raise NotFound(tr("The station table has no row for {code}.", code=code))
    texts = {time: iso(time) or "none" for time in starts}
    chosen = [time for time in starts if texts[time].startswith((start or "").replace(" ", "T"))]
    if start and len(chosen) != 1:
        known = ", ".join(text.removesuffix("T00:00:00.000000Z") for text in texts.values())
        raise UsageProblem(tr("The rows of {code} begin at: {known}.", code=code, known=known))
    edit = RowWithdrawal(**signed(who, why), code=code, starts=tuple(chosen))
    edits.make(lab, db, edit if start else replace(edit, every_row=True))


def undo(lab: Lab, db: Database, number: int, who: str, why: str) -> None:
    undoing.make_undo(lab, db, Undoing(**signed(who, why), undoes=number))


def signed(who: str, why: str) -> _Signature:
    if not why.strip():
        raise refusal(why=str(NO_REASON))
    return signature_of(who, why)


def signature_of(who: str, why: str) -> _Signature:
    """Return who makes an edit and when, for one that needs no reason."""
    if len(why := without_controls(why).strip()) > _LONGEST_REASON:
        said = tr("{key} is longer than {most} characters.", key=tr("Why"), most=_LONGEST_REASON)
        raise refusal(why=said)
    return {"time": now(), "who": without_controls(who), "why": why}


def refiltering(lab: Lab, db: Database, record: str, given: Mapping[str, str]) -> Refiltering:
    """Return an unsigned edit of a record's filter and window. What cannot work is refused."""
    typed = {name: text for name in (*_FILTER, *_WINDOW) if (text := given.get(name, "").strip())}
    numbers: dict[str, Any] = {name: to_float(text) for name, text in typed.items()}
    if wrong := [name for name, size in numbers.items() if size is None]:
        raise refusal(**{name: tr("{text!r} is not a number.", text=typed[name]) for name in wrong})
    row = records.get(db, record)
    length = (row.duration_s if row else None) or 0.0
    window = _window(numbers.pop("from", 0.0), numbers.pop("to", None), length)
    if "order" in numbers:
        if numbers["order"] not in range(1, 13):
            raise refusal(order=tr("Write a whole number from {low} to {high}.", low=1, high=12))
        numbers["order"] = int(numbers["order"])
    with concerning("recipe"):
        recipe = lab.config.recipe_named(given.get("recipe") or lab.config.recipe)
    rate = (row.sample_rate if row else None) or 200.0
    try:
        recipe.with_filter(**numbers).try_out(rate)
    except ValueError as error:
        said = tr("That filter cannot be used: {error}", error=error)
        is_lowpass = "highpass" not in numbers or not 0 <= numbers.get("lowpass", 0) < rate / 2
        raise refusal(**{"lowpass" if is_lowpass else "highpass": said}) from None
    name = given.get("recipe") or None
    return Refiltering(time=now(), who="", record=record, recipe=name, window_s=window, **numbers)


def _window(first: float, last: float | None, length: float) -> Window | UnsetType:
    """Return the window between two times, or UNSET if it is the whole record."""
    last = None if last is not None and last >= length else last
    if not first and last is None:
        return UNSET
    if not 0 <= first <= (length if last is None else last) - _SHORTEST_WINDOW_S:
        said = tr(
            "The window must lie between 0 and {length:g} s, and last {least:g} s or more.",
            length=length,
            least=_SHORTEST_WINDOW_S,
        )
        raise refusal(**{"from" if first else "to": said})
    return first, last
