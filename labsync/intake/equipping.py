"""Moving and calibrating equipment, and deciding what visits propose, as edits."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import datetime
from typing import TypeVar

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.checks.recognition import plain_serial
from fieldd.common.errors import UsageProblem, refusal
from fieldd.common.language import tr
from fieldd.common.times import iso, now, short_time
from labsync.archive.edit_kinds import Equipping
from labsync.catalog import NotFound
from labsync.catalog.editing import edits
from labsync.catalog.queries import equipment, search
from labsync.catalog.stations.equipment import entered
from labsync.catalog.stations.equipment import proposals as all_proposals
from labsync.catalog.stations.station_table import renames, station_table
from labsync.config import Lab
from labsync.intake import slips
from labsync.intake.confirming import Ask, Doubts, without_asking
from labsync.intake.editing import make_confirmed, signature_of
from labsync.model.epochs import StationEpoch
from labsync.model.equipment import EARLIEST, Calibration, Placement
from labsync.rules import placing, proposals
from labsync.rules.assignment import epoch_at, is_same_model
from labsync.rules.equipment import ONE_VISIT
from labsync.tables.equipment import typed_calibration, typed_placement

R = TypeVar("R", Placement, Calibration)


def move(
    lab: Lab, db: Database, given: Mapping[str, str], who: str, ask: Ask = without_asking
) -> int:
    """Enter where an item is since a date, by default now. Return the entry's number."""
    typed = typed_placement(given)
    return _place(lab, db, replace(typed, start=typed.start or _present()), given, who, ask)


def turn(lab: Lab, db: Database, given: Mapping[str, str], who: str) -> int:
    """Enter the azimuth of a station's sensor since a date, by default now."""
    for name in ("station", "azimuth"):
        if not given.get(name, "").strip():
            raise refusal(**{name: tr("Give the station and the azimuth.")})
    typed = typed_placement({**given, "kind": "sensor"})
    said = replace(typed, action="turn", start=typed.start or _present())
    return _place(lab, db, said, given, who, without_asking)


def _present() -> datetime:
    return now().replace(microsecond=0)


def _place(
    lab: Lab, db: Database, said: Placement, given: Mapping[str, str], who: str, ask: Ask
) -> int:
    def plan() -> tuple[Equipping, Doubts]:
        row = checked_placement(db, said, slips.known_codes(lab, db), station_table(db))
        edit = Equipping(**signature_of(who, given.get("why", "")), placements=(row,))
        return edit, {"model": doubt} if (doubt := " ".join(other_models(db, [row]))) else {}

    return make_confirmed(lab, db, plan, ask)


@edits.planned
def calibrate(lab: Lab, db: Database, given: Mapping[str, str], who: str) -> Calibration:
    """Enter a calibration, and return it under its station's present code."""
    if given.get("serial", "").strip() and given.get("station", "").strip():
        raise refusal(station=tr("Give a sensor or a station, not both."))
    row = checked_calibration(db, typed_calibration(given), slips.known_codes(lab, db), ())
    edits.make(lab, db, Equipping(**signature_of(who, given.get("why", "")), calibrations=(row,)))
    return replace(row, station=renames(db).get(row.station, row.station))


@edits.planned
def decide(lab: Lab, db: Database, key: str, is_accepted: bool, who: str, why: str = "") -> int:
    """Accept or decline a visit's proposal, and return the entry's number."""
    waiting, signature = equipment.waiting(db), signature_of(who, why)
    if not (own := next((each for each in waiting if each.id == key.strip().lower()), None)):
        raise NotFound(tr("No proposal {key} is waiting. It may be decided already.", key=key))
    if not is_accepted:
        return edits.make(lab, db, Equipping(**signature, declines=(own.id,)))
    for other in waiting:
        if proposals.must_come_first(other, own, other.station == own.station):
            said = tr("First decide proposal {key}, of {code} on {time}, which was done before.")
            time = short_time(other.time)[:16]
            raise UsageProblem(said.format(key=other.id, code=other.station, time=time))
    if reason := proposals.contradiction(own, own.station, entered(db).stays):
        raise UsageProblem(f"{reason} {tr('If the visit is wrong, decline it.')}")
    codes, table = slips.known_codes(lab, db), station_table(db)
    # Under the code that the visit used, so that undoing a renaming takes the rows along.
    said_at = next(each for each in all_proposals(db) if each.id == own.id)
    try:
        rows = [checked_placement(db, p, codes, table) for p in proposals.placements_of(said_at)]
    except UsageProblem as problem:  # which names a field that this form lacks
        raise UsageProblem(str(problem)) from None
    return edits.make(lab, db, Equipping(**signature, placements=tuple(rows), accepts=(own.id,)))


def _filed(db: Database, row: R, codes: Collection[str]) -> tuple[R, str]:
    """Return a row with its station as the lab spells it, and that station's present code."""
    if row.start and row.start > now() + ONE_VISIT:
        said = tr("{time} is in the future. Check the year.", time=short_time(row.start))
        raise refusal(start=said)
    code = row.station
    if code and code not in codes and (code := search.station_named(db, code)) not in codes:
        raise refusal(station=tr("There is no station {typed}.", typed=row.station))
    return row if row.station in renames(db) else replace(row, station=code), code


def checked_placement(
    db: Database, said: Placement, codes: Collection[str], table: Sequence[StationEpoch]
) -> Placement:
    """Return a placement as it is to be stored, unless the station table cannot take it."""
    row, code = _filed(db, said, codes)
    if row.action == "turn" and row.azimuth is None:
        raise refusal(azimuth=tr("Give the station and the azimuth."))
    if not row.changes_the_table or row.action in ("shelve", "retire"):
        return row
    own = [each for each in table if each.code == code]
    epoch = epoch_at(own, code, row.start) if row.start else next(iter(own), None)
    if own and not epoch:
        message = tr("The station table has no row for {code} on {day}. Import one first.")
        raise refusal(start=message.format(code=code, day=short_time(row.start)[:10]))
    others = (each.code for each in table if each.code != code and placing.has_recorder(each, row))
    if row.kind == "recorder" and not row.start and (other := next(others, None)):
        message = tr("The station table has {serial} at {other}. Give the date of its move.")
        raise refusal(start=message.format(serial=row.serial, other=other))
    if row.azimuth is None:
        return row
    is_other = row.kind == "recorder" and epoch and not is_same_model(epoch.instrument, row.model)
    listed = epoch.orientation if epoch and not is_other else ""
    channels = listed or equipment.directions_at(db, code, iso(row.start or EARLIEST), not is_other)
    if not placing.turned(channels, row.position, row.azimuth):
        message = tr(
            "The order of the channels of sensor {position} at {code} is unknown. Give the "
            "orientation in the station table, or wait for a record."
        )
        raise refusal(azimuth=message.format(position=row.position, code=code))
    return replace(row, channels=channels)


def checked_calibration(
    db: Database, said: Calibration, codes: Collection[str], new: Sequence[Placement]
) -> Calibration:
    row, _ = _filed(db, said, codes)
    known = {each.item for each in (*entered(db).placements, *new)}
    if row.serial and ("sensor", plain_serial(row.serial)) not in known:
        message = tr("There is no sensor {serial}. First enter it, with its place.")
        raise refusal(serial=message.format(serial=row.serial))
    return row


def other_models(db: Database, rows: Sequence[Placement]) -> Iterator[str]:
    """Yield a warning for each sensor that may be another of the same serial number."""
    models = {s.item: s.model for s in entered(db).stays if s.kind == "sensor" and s.serial}
    for row in rows:
        if not is_same_model(known := models.get(row.item, ""), row.model):
            yield tr(
                "Sensor {serial} is known as a {known}. If this {model} is another one, write its "
                "serial number differently, or it will take that one's calibrations.",
                serial=row.serial,
                known=known,
                model=row.model,
            )
