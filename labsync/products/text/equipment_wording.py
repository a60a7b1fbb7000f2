"""Equipment, its moves and its calibrations, as people read them."""

from collections.abc import Iterable
from datetime import datetime, time
from urllib.parse import quote

from fieldd.common.language import Phrase, tr
from fieldd.common.times import short_time
from fieldd.finding import Finding
from labsync.archive.edit_kinds import Equipping
from labsync.model.equipment import CalibratedSpan, Calibration, EquipmentStay, Placement
from labsync.rules.equipment_names import KINDS as KINDS
from labsync.rules.equipment_names import azimuth_of
from labsync.rules.equipment_names import position_of as position_of
from labsync.rules.equipment_names import proposed as proposed

SOURCES = {
    "operator": Phrase("an operator"),
    "visit": Phrase("a visit, accepted by an operator"),
    "table": Phrase("the station table"),
    "card": Phrase("the card's log"),
    "records": Phrase("its records' headers"),
}


def page_of(kind: str, serial: str) -> str | None:
    return f"/equipment/{kind}?serial={quote(serial, safe='')}" if serial else None


def name_of(kind: str, model: str, serial: str) -> str:
    return " ".join(filter(None, (str(KINDS[kind]), model, serial)))


def day(moment: datetime | None) -> str:
    """Return a date, with its hour only if it has one."""
    return short_time(moment)[: 10 if moment.time() == time() else 16] if moment else ""


def place_of(stay: EquipmentStay | Placement) -> str:
    is_retired = stay.is_retired if isinstance(stay, EquipmentStay) else stay.action == "retire"
    if isinstance(stay, Placement) and stay.action == "shelve":
        return tr("on the shelf")
    if is_retired or not stay.station:
        return tr("retired") if is_retired else tr("on the shelf")
    return ", ".join(filter(None, (stay.station, position_of(stay))))


def fault_note(fault: Finding | None) -> str:
    return tr("Removed with a fault: {fault}", fault=fault.text) if fault else ""


def placed(row: Placement) -> str:
    return "; ".join(filter(None, (place_of(row), span_of(row), azimuth_of(row.azimuth), row.note)))


def span_of(span: Placement | Calibration | CalibratedSpan) -> str:
    since = tr("from {day}", day=day(span.start)) if span.start else ""
    return f"{since} {tr('until {day}', day=day(span.end))}".strip() if span.end else since


def calibrated(row: Calibration) -> str:
    values = (
        (row.channel, tr("channel {value}")),
        (row.sensitivity, tr("sensitivity {value:g} V/g")),
        (row.old_sensitivity, tr("old sensitivity {value:g} V/g")),
        (row.factor, tr("factor {value:g}")),
        (row.frequency_hz, tr("frequency {value:g} Hz")),
        (row.damping, tr("damping {value:g}")),
        (row.certificate, tr("certificate {value}")),
    )
    return "; ".join(text.format(value=value) for value, text in values if value)


def subject(row: Placement | Calibration) -> str:
    if isinstance(row, Placement):
        return name_of(row.kind, row.model, row.serial)
    return name_of("sensor", "", row.serial) if row.serial else row.station


def facts_of(row: Placement | Calibration) -> dict[str, object]:
    if isinstance(row, Placement):
        return {tr("Place"): placed(row)}
    return {tr("Calibration"): f"{span_of(row)}; {calibrated(row)}"}


def told(edit: Equipping, decided: Iterable[str], is_whole: bool) -> str:
    """Return an edit in a few words. A part of an import, which anybody may read, tells no more."""
    rows: list[Placement | Calibration] = [*edit.placements, *edit.calibrations]
    if edit.accepts:
        return tr("Accepted a visit's proposal: {what}", what="; ".join(decided))
    if edit.declines:
        return tr("Declined a visit's proposal: {what}", what="; ".join(decided))
    if not is_whole or len(rows) > 1:
        return tr("Imported equipment")
    if edit.calibrations:
        return tr("Entered a calibration of {name}", name=subject(rows[0]))
    return f"{subject(rows[0])}: {placed(edit.placements[0])}"
