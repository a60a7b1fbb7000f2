"""What a filled form says as a whole: when the visit was, and what it did to the equipment."""

from collections.abc import Collection, Iterator, Mapping
from datetime import UTC, datetime, timedelta

from fieldd.checks.recognition import plain_serial
from fieldd.common.language import tr
from fieldd.common.times import now
from fieldd.documents import EquipmentAction
from fieldd.forms.form import FIELDS, ITEMS, new_card, number_in, swapped

_DAY = timedelta(days=1)
_WATCH_ERROR = timedelta(minutes=10)  # chosen: how far a watch may be ahead of this computer


def full_time(text: str, near: datetime) -> datetime:
    """Return a typed time as UTC. With no date, it takes the day nearest to `near`."""
    if len(text) > len("00:00:00"):
        return datetime.fromisoformat(text).replace(tzinfo=UTC)
    typed = datetime.fromisoformat(f"{near:%Y-%m-%d} {text}").replace(tzinfo=UTC)
    return typed + timedelta(days=round((near - typed) / _DAY))


def paper_times(answers: Mapping[str, str]) -> tuple[datetime, datetime]:
    """Return when the visit on a paper form began and ended. Raises ValueError.

    With no time in, it began at its clock check, or else at noon.
    """

    def local(time: str) -> datetime:
        return datetime.fromisoformat(f"{answers['date']} {time}").astimezone(UTC)

    arrived, left, reference = map(answers.get, ("arrived", "left", "reference_time"))
    noon = min(local("12:00"), now())
    checked = full_time(reference, noon) if reference else None
    if checked and abs(checked - noon) > _DAY:
        raise ValueError(
            tr(
                "The reference time is of {day}, and the visit is of {date}. Correct one of them.",
                day=f"{checked:%Y-%m-%d}",
                date=answers["date"],
            )
        )
    started = local(arrived) if arrived else min(checked or noon, local(left or "23:59"))
    ended = local(left) if left else started
    ended += _DAY * (ended < started)  # it went on past midnight
    if max(ended, checked or ended) > now() + _WATCH_ERROR:
        raise ValueError(tr("By its times, the visit is not over yet. Check them, and its date."))
    return min(started, now()), min(ended, now())


def done_to(answers: Mapping[str, str], item: str) -> dict[str, str]:
    """Return the action on one of ITEMS and the details that go with it, or nothing."""
    action = answers.get(f"{item}_action", "no") or "no"
    details = {
        key.removeprefix(f"{item}_"): answers[key]
        for key, field in FIELDS.items()
        if field.only_if == f"{item}_action" and action in field.when and answers.get(key)
    }
    return {} if action == "no" else {"action": action} | details


def new_recorder(answers: Mapping[str, str]) -> str | None:
    """Return the serial number of a recorder that was put in, blank if unknown, or else None."""
    done = done_to(answers, "recorder")
    return done.get("serial", "") if done.get("action") in ("install", "replace") else None


def check_equipment(answers: Mapping[str, str], keys: Collection[str]) -> None:
    """Raise ValueError if one of the answers under `keys` cannot go with the others."""
    for item in ITEMS:
        action, done = FIELDS[f"{item}_action"], done_to(answers, item)
        old, new = f"{item}_old_serial", f"{item}_serial"
        is_same = plain_serial(done.get("serial")) == plain_serial(done.get("old_serial")) != ""
        if is_same and (old in keys or new in keys):
            raise ValueError(
                tr("{item}: the old and the new serial number are the same.", item=action.label)
            )
        if done == {"action": "turn"} and f"{item}_azimuth" in keys:
            raise ValueError(tr("{item} was turned: give its azimuth.", item=action.label))


def actions(answers: Mapping[str, str]) -> Iterator[EquipmentAction]:
    """Yield what the form says was installed, removed, turned or replaced."""
    for item, (kind, position) in ITEMS.items():
        if done := done_to(answers, item):
            yield EquipmentAction(
                done["action"],
                kind,
                position=position,
                model=done.get("model", ""),
                serial=done.get("serial", ""),
                old_serial=done.get("old_serial", ""),
                azimuth=number_in(done, "azimuth"),
            )
    for slot in swapped(answers):
        old, new = answers.get(f"card{slot}_serial", ""), new_card(answers, slot)
        action = "remove" if new is None else "replace" if old else "install"
        yield EquipmentAction(action, "card", position=slot, serial=new or "", old_serial=old)
