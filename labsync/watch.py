"""What only the lab can notice: a station gone silent, and one that missed an earthquake."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from sqlite_utils import Database

from fieldd.common.database import Row, one_row, rows, transaction
from fieldd.common.times import iso, now, short_time
from fieldd.finding import Finding, FindingKind
from fieldd.record import Origin
from labsync.catalog import earthquakes, health
from labsync.catalog.stations import latest_epochs
from labsync.config import Lab
from labsync.geodesy import geometry
from labsync.intake.enrolment import enrolled
from labsync.stations import StationEpoch

_MISS_SHOWN = timedelta(days=30)
_ANY_RECORD_WITHIN = timedelta(minutes=5)

SILENT = FindingKind(
    "lab.silent",
    "error",
    "Nothing has come from this station since {time} UTC. Check its power and its link.",
    "No llega nada de esta estación desde el {time} UTC. Revise su alimentación y su enlace.",
)
MISSED = FindingKind(
    "lab.missed_earthquake",
    "warning",
    "No record of the earthquake of {time} UTC, which its neighbours {neighbours} recorded. "
    "Check its trigger level and its sensor.",
    "No hay registro del sismo del {time} UTC, que sí registraron sus vecinas {neighbours}. "
    "Revise su nivel de disparo y su sensor.",
)

_Condition = tuple[str, str, Finding]  # the alarm's id, its station, and what is wrong


def look(lab: Lab, db: Database, listening_since: datetime) -> None:
    """Raise and clear the lab's own alarms. Silence counts only while we have been listening."""
    contacts = {row["station"]: row for row in rows(db, "SELECT * FROM contacts")}
    stations = enrolled(lab)
    was_open = {
        row["id"]
        for row in rows(db, "SELECT id FROM alarms WHERE cleared IS NULL AND recorder IS NULL")
    }
    longest = timedelta(hours=lab.config.watch.silent_h)
    wrong: list[_Condition] = []
    for code, since in stations.items():
        last = datetime.fromisoformat(contacts[code]["last"]) if code in contacts else since
        key = f"silent:{code}:{iso(last)}"
        if key in was_open or now() - max(last, listening_since) > longest:
            wrong.append((key, code, SILENT(time=short_time(last))))
    wrong += _missed(
        lab, db, {code: contacts[code]["first"] for code in stations.keys() & contacts.keys()}
    )
    if was_open != {key for key, _, _ in wrong}:
        with transaction(db):
            for key in was_open - {key for key, _, _ in wrong}:
                health.clear_alarm(db, key, now())
            for key, code, finding in wrong:
                health.raise_alarm(db, key, code, None, finding, now())


def _missed(lab: Lab, db: Database, first_contacts: dict[str, str]) -> Iterator[_Condition]:
    config, table = lab.config.watch, latest_epochs(db)
    for quake in earthquakes.between(
        db, now() - _MISS_SHOWN, now() - timedelta(hours=config.missed_after_h)
    ):
        found = rows(db, "SELECT * FROM records WHERE earthquake = ?", [quake["id"]])
        strong = [record for record in found if (record["pga"] or 0) >= config.missed_gal]
        absent = first_contacts.keys() & table.keys() - {record["station"] for record in found}
        for code in sorted(absent) if len(strong) > 1 else ():
            key = f"missed:{code}:{quake['id']}"
            near = _neighbours(table[code], strong, config.neighbour_km)
            if (
                len(near) > 1
                and first_contacts[code] < quake["time"]
                and not _is_explained(db, key, code, quake)
            ):
                yield (
                    key,
                    code,
                    MISSED(time=short_time(quake["time"]), neighbours=", ".join(near[:5])),
                )


def _neighbours(station: StationEpoch, found: list[Row], within_km: float) -> list[str]:
    place = Origin(None, station.latitude, station.longitude)
    lines = {r["station"]: geometry(place, r["latitude"], r["longitude"]) for r in found}
    return sorted(code for code, line in lines.items() if line and line.epicentral_km <= within_km)


def _is_explained(db: Database, key: str, code: str, quake: Row) -> bool:
    """An operator has acknowledged it, or the station has a record near that time after all."""
    time = datetime.fromisoformat(quake["time"])
    span = [iso(time - _ANY_RECORD_WITHIN), iso(time + _ANY_RECORD_WITHIN)]
    unlinked = (
        "SELECT 1 FROM records WHERE station = ? AND time BETWEEN ? AND ? AND earthquake IS NULL"
    )
    return bool(
        one_row(db, "SELECT 1 FROM edits WHERE target = ?", [key])
        or one_row(db, unlinked, [code, *span])
    )
