"""The lab's own alarms. Each is open exactly while its fault stands.

Whatever watches for faults passes all that stand to `follow`, and keeps no state of its own.
"""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from sqlite_utils import Database

from fieldd.common.database import exists, from_json, rows, transaction, update
from fieldd.common.times import iso, now
from fieldd.finding import Finding
from labsync.catalog.alerting import alarms
from labsync.catalog.stations.station_table import AT_STATION, names_of, renames
from labsync.model.alerts import finding_fields

SENSORS, BATTERY = "sensor", "battery"  # the kinds that are followed a station at a time
_OF_SENSORS = f"recorder IS NULL AND topic IN ('{SENSORS}', '{BATTERY}')"


class Fault(NamedTuple):
    """Something wrong. A station has at most one open alarm of each kind."""

    kind: str
    finding: Finding
    # The code that it delivers under, which no renaming changes. Blank for the lab itself.
    station: str = ""
    # What tells this fault from a later one of its kind, such as when a silence began. If it
    # comes back, so do its alarm and its acknowledgement. If blank, each return is a new alarm.
    occasion: str = ""
    # Whether another occasion shows that the fault ended meanwhile, and not only that it grew.
    is_new_each_time: bool = False


class _Alarm(alarms.AlarmRow, frozen=True):
    topic: str

    @property
    def kind(self) -> str:
        """The fault's kind, which an earlier release kept only in the id."""
        in_id = self.id.rpartition("@") if self.recorder else self.id.partition(":")
        return self.topic or in_id[0]


def follow(db: Database, faults: Iterable[Fault], part: str | None = None) -> None:
    """Open, reword and close alarms, so that the open ones are those of these faults.

    `part` names the part of the service that found them. None is the watch over the whole lab.
    """
    _follow(db, _open(db, part), faults, part)


def follow_sensors(db: Database, station: str, faults: Iterable[Fault]) -> None:
    """Do as `follow` does, for one station's sensors and battery."""
    sql = f"SELECT * FROM alarms WHERE {AT_STATION} AND cleared IS NULL AND {_OF_SENSORS}"
    found = rows(db, _Alarm, f"{sql} ORDER BY raised DESC", [names_of(db, station)])
    _follow(db, alarms.under_todays_codes(db, found), faults, None)


def follow_kinds(db: Database, kinds: Collection[str], faults: Iterable[Fault]) -> None:
    """Do as `follow` does, for only these kinds of the watch over the whole lab."""
    _follow(db, [alarm for alarm in _open(db, None) if alarm.kind in kinds], faults, None)


def _follow(db: Database, found: list[_Alarm], faults: Iterable[Fault], part: str | None) -> None:
    retired = renames(db)
    standing = {(retired.get(f.station, f.station), f.kind): f for f in faults}
    kept: dict[tuple[str, str], _Alarm] = {}
    over = []
    for alarm in found:  # two of one kind, if their stations were merged
        key = alarm.station, alarm.kind
        fault = standing.get(key)
        has_ended = not fault or (fault.is_new_each_time and alarm.id not in _ids(db, fault))
        if has_ended or kept.setdefault(key, alarm) is not alarm:
            over.append(alarm.id)
    changed = {
        key: fault
        for key, fault in standing.items()
        if key not in kept or kept[key].message != fault.finding.message
    }
    if not (over or changed):
        return
    with transaction(db):
        for gone in over:
            alarms.clear_alarm(db, gone, now())
        for key, fault in changed.items():
            own = kept[key].id if key in kept else _raise(db, fault, part)
            update(db, "alarms", {"id": own}, finding_fields(fault.finding) | {"topic": fault.kind})
            if key in kept and (kept[key].level, fault.finding.level) == ("warning", "error"):
                update(db, "alarms", {"id": own}, {"told": 0})  # it has grown worse, which is news


def open_kinds(db: Database, part: str | None = None) -> set[tuple[str, str]]:
    """Return the station, by today's code, and the kind of each open alarm."""
    return {(alarm.station, alarm.kind) for alarm in _open(db, part)}


def earlier_alarm(db: Database, fault: Fault) -> str | None:
    """Return the id of the alarm that this very fault has had, under any of its station's codes."""
    sql = "SELECT 1 FROM alarms WHERE id = ?1 UNION ALL SELECT 1 FROM edits WHERE target = ?1"
    return next((key for key in _ids(db, fault) if exists(db, sql, [key])), None)


def _ids(db: Database, fault: Fault) -> Iterator[str]:
    today = renames(db).get(fault.station, fault.station)
    for code in (fault.station, *from_json(names_of(db, today), list[str])):
        yield ":".join(filter(None, (fault.kind, code, fault.occasion or iso(now()))))


def _raise(db: Database, fault: Fault, part: str | None) -> str:
    key = earlier_alarm(db, fault) or next(_ids(db, fault))
    alarms.raise_alarm(db, key, fault.station, part, fault.finding, now())
    # It is alerted again only if its clearing was.
    db.execute(
        "UPDATE alarms SET cleared = NULL, told = told % 2, raised = ? WHERE id = ?",
        [iso(now()), key],
    )
    return key


def _open(db: Database, part: str | None) -> list[_Alarm]:
    sql = f"""
        SELECT * FROM alarms
        WHERE cleared IS NULL AND recorder IS ?1 AND (?1 IS NULL OR station = '')
        AND NOT ({_OF_SENSORS})
        ORDER BY raised DESC
    """
    return alarms.under_todays_codes(db, rows(db, _Alarm, sql, [part]))
