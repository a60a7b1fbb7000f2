"""The earthquakes of the last hours or days that shook the network."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta

from msgspec.structs import asdict
from sqlite_utils import Database

from fieldd.common.database import column, exists, rows, to_json, value
from fieldd.common.times import iso, now
from fieldd.record import Origin
from labsync.catalog import earthquakes, records
from labsync.catalog.alerting.preliminary_peaks import Preliminary
from labsync.catalog.queries import shaking
from labsync.catalog.rows import EarthquakeRow, RecordRow
from labsync.model.marks import Mark, Marked
from labsync.rules.association import UNCONFIRMED, reported_under
from labsync.rules.phase_arrivals import REACH
from labsync.rules.revisions import ReportedPeak, ReportFacts
from labsync.rules.strongest import strongest

AHEAD = timedelta(days=1)  # chosen to allow for a clock that is set to another time zone

_AMONG = "IN (SELECT value FROM json_each(?))"


class ShakenEarthquake(EarthquakeRow, frozen=True):
    pga: float | None  # the largest of its stations' peaks
    mark: Mark | None
    is_tied: bool = False  # that peak may be of another earthquake


@contextmanager
def at_one_instant(db: Database) -> Iterator[int]:
    """Hold one view of the catalog for reading.

    Yield a number that changes when another connection has written.
    """
    db.conn.execute("SAVEPOINT instant")  # not BEGIN, as a limited connection holds one already
    try:
        db.execute("SELECT 1 FROM meta LIMIT 1").fetchall()
        yield value(db, int, "PRAGMA data_version") or 0
    finally:
        db.conn.execute("RELEASE instant")


def recorded_since(db: Database, since: datetime) -> list[ShakenEarthquake]:
    """Return the earthquakes since a time that have a record, even a tied one, newest first."""
    sql = f"""
        SELECT *, {shaking.of_strongest("ground_pga")} AS pga,
                  {shaking.of_strongest("ground_mark")} AS mark,
                  coalesce({shaking.of_strongest("link")} IN {UNCONFIRMED}, 0) AS is_tied
        FROM earthquakes e WHERE time BETWEEN ? AND ?
        AND EXISTS (SELECT 1 FROM records WHERE {shaking.REPORTED_WITH}) ORDER BY time DESC
    """
    return rows(db, ShakenEarthquake, sql, [iso(since), iso(now() + AHEAD)])


def shaken_since(
    db: Database, since: datetime, awaited: Sequence[Preliminary]
) -> list[ShakenEarthquake]:
    """Return the earthquakes since a time that have a record, preliminary peaks or a trigger
    notice.
    """
    found = {quake.id: quake for quake in recorded_since(db, since)}
    for each in awaited:
        quake = earthquakes.get(db, shaking.earthquake_of(db, each))
        if quake and quake.time >= iso(since):
            peaks = [Marked(each.ground_pga, None)]
            if known := found.get(quake.id):
                peaks.append(Marked(known.pga, known.mark))
            pga, mark = strongest(peaks)
            is_tied = bool(known and known.is_tied and known.pga == pga)
            found[quake.id] = ShakenEarthquake(**asdict(quake), pga=pga, mark=mark, is_tied=is_tied)
    return sorted(found.values(), key=lambda quake: quake.time, reverse=True)


def unassociated_since(
    db: Database, since: datetime, least_gal: float, shown: str | None
) -> list[RecordRow]:
    """Return the strong records that have no earthquake, strongest first.

    Unconfirmed records are left out, and so are the other candidates for the earthquake `shown`.
    """
    sql = f"""
        SELECT * FROM records WHERE time BETWEEN ? AND ? AND +earthquake IS NULL
        AND attribute = 'earthquake' AND quality != 'rejected' AND coalesce(ground_pga, pga) >= ?
        AND coalesce(link, '') NOT IN {UNCONFIRMED} AND coalesce(candidate != ?, 1)
        ORDER BY coalesce(ground_mark, peak_mark) IS 'unreliable', coalesce(ground_pga, pga) DESC
    """
    return rows(db, RecordRow, sql, [iso(since), iso(now() + AHEAD), least_gal, shown])


def holder_of(db: Database, files: Collection[str]) -> EarthquakeRow | None:
    """Return the earthquake that has most of these files' records now."""
    sql = f"""
        SELECT coalesce(earthquake, candidate) AS holder FROM files JOIN records ON id = record
        WHERE sha256 {_AMONG} AND holder NOT NULL GROUP BY holder
        ORDER BY count(DISTINCT id) DESC, holder LIMIT 1
    """
    return earthquakes.get(db, value(db, str, sql, [to_json(list(files))]))


def triggered_by(db: Database, origin: Origin) -> list[str]:
    """Return the records that this origin alone would explain, whatever they belong to."""
    assert origin.time
    sql = "SELECT * FROM records WHERE time BETWEEN ? AND ?"
    return [
        row.id
        for row in rows(db, RecordRow, sql, [iso(origin.time - REACH), iso(origin.time + REACH)])
        if reported_under(row.trigger, {"own": origin})
    ]


def earthquakes_of(db: Database, files: Collection[str]) -> set[str]:
    """Return the earthquakes in whose reports these files' records belong now."""
    sql = f"""
        SELECT iif(link IN {UNCONFIRMED}, candidate, earthquake) AS holder
        FROM files JOIN records ON id = record WHERE sha256 {_AMONG} AND holder NOT NULL
    """
    return set(column(db, str, sql, [to_json(list(files))]))


def unassociated_among(db: Database, files: Collection[str]) -> set[str]:
    """Return the files whose records have no earthquake, though nobody has set them aside."""
    sql = f"""
        SELECT sha256 FROM files JOIN records ON id = record WHERE sha256 {_AMONG}
        AND +earthquake IS NULL AND link IS NOT 'operator'
        AND attribute = 'earthquake' AND quality != 'rejected'
    """
    return set(column(db, str, sql, [to_json(list(files))]))


def unsettled(db: Database, among: Collection[str]) -> set[str]:
    """Return the records whose earthquake or peak is about to be worked out again."""
    if exists(db, "SELECT 1 FROM association_queue"):
        return set(among)
    sql = f"""
        SELECT id FROM records WHERE id {_AMONG}
        AND (status = 'pending' OR needs_link OR (needs_retry AND status = 'failed'))
    """
    return set(column(db, str, sql, [to_json(list(among))]))


def report_facts_of(db: Database, quake: EarthquakeRow) -> ReportFacts:
    own = records.of_earthquake(db, quake.id)
    tied = [row for row in records.perhaps_of_earthquake(db, quake.id) if row.link in UNCONFIRMED]
    heard = [each.received for each in (*own, *tied)]
    heard += [each.received for each in shaking.awaited_of(db, quake)]
    return ReportFacts(
        earthquake=quake.id,
        source=quake.source,
        origin=quake.origin,
        peaks={
            each.code: ReportedPeak(
                each.pga, each.intensity.value, each.preliminary, each.mark, each.intensity.rule
            )
            for each in shaking.shaking_of(db, quake.id)
        },
        records={row.id: row.station for row in (*own, *tied)},
        heard=max(map(datetime.fromisoformat, heard), default=None),
    )
