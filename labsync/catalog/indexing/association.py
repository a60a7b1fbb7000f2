"""Associating records with earthquakes.

Each cluster of records is associated afresh whenever anything in it changes, so the outcome does
not depend on what came first. A header that names another time joins the two times' clusters.
"""

from collections.abc import Iterator
from datetime import datetime

from msgspec.structs import asdict
from sqlite_utils import Database

from fieldd.common.database import column, exists, from_json, insert, rows, transaction, update
from fieldd.common.times import iso
from fieldd.record import Origin
from labsync.archive.edit_kinds import Attachment, last_of
from labsync.catalog import earthquakes, records
from labsync.catalog.editing.edit_log import edits_of
from labsync.catalog.rows import EarthquakeRow, RecordRow
from labsync.config import Lab
from labsync.formats.base import is_never_set
from labsync.formats.checks.plausibility import of_start
from labsync.model.geodesy import geometry
from labsync.model.listed import kind_in_id
from labsync.rules import association, headers
from labsync.rules.association import TOGETHER, Association
from labsync.rules.phase_arrivals import REACH, Trigger

_WITH_HEADER = "SELECT records.*, origin FROM records JOIN results USING (id)"

Span = tuple[datetime, datetime]


class _WithHeader(RecordRow, frozen=True):
    origin: str | None
    named_time: str | None
    named_as: str | None

    @property
    def header(self) -> Origin | None:
        return from_json(self.origin, Origin) if self.origin else None

    def anchors(self) -> list[datetime]:
        """Return the times at which it affects others. A clock never set would tie all together."""
        times = [datetime.fromisoformat(time) for time in (self.named_time, self.time) if time]
        return [time for time in times if not is_never_set(time)] or times


def associate_changed(lab: Lab, db: Database) -> None:
    """Associate again the clusters in which a record or an earthquake has changed."""
    changed = "SELECT time FROM records WHERE needs_link UNION SELECT time FROM association_queue"
    if not exists(db, changed):
        return
    with transaction(db):
        _note_headers(db)
        done: list[Span] = []
        for time in column(db, datetime, f"{changed} ORDER BY time"):
            done = [span for span in done if span[1] >= time + REACH] if time else done
            if time and not any(first <= time - REACH for first, _ in done):
                spans, cluster = _cluster_around(db, time)
                _associate_cluster(lab, db, spans, cluster)
                done += spans
        for row in rows(db, RecordRow, "SELECT * FROM records WHERE needs_link AND time IS NULL"):
            _store(lab, db, row, Association())
        _associate_attached(lab, db)
        db.execute("UPDATE records SET needs_link = 0 WHERE needs_link")
        db.execute("DELETE FROM association_queue")


def leave_named(db: Database, record: str) -> None:
    """Queue the records that may follow this one's header, before it goes or its header changes."""
    sql = """
        SELECT named_time FROM records WHERE named_time NOT NULL
        AND (id = ?1 OR named_as = (SELECT named_as FROM records WHERE id = ?1))
    """
    for time in set(column(db, str, sql, [record])):
        earthquakes.mark_for_association(db, time)


def _note_headers(db: Database) -> None:
    for record in rows(db, _WithHeader, f"{_WITH_HEADER} WHERE needs_link"):
        time = header.time if (header := record.header) else None
        named = None if time is None or is_never_set(time) else iso(time)
        values = {"named_time": named, "named_as": named and headers.signature(header)}
        if (record.named_time, record.named_as) != tuple(values.values()):
            leave_named(db, record.id)
            update(db, "records", {"id": record.id}, values)
        if named:
            earthquakes.mark_for_association(db, named)


def _cluster_around(db: Database, time: datetime) -> tuple[list[Span], list[_WithHeader]]:
    """Return spans around a time, and their records, such that nothing outside affects them."""
    spans: list[Span] = []
    cluster: dict[str, _WithHeader] = {}
    waiting, signatures = [time], set[str | None]([None])
    while waiting:
        time = waiting.pop()
        if any(first <= time - REACH and time + REACH <= last for first, last in spans):
            continue
        spans.append(span := _span_around(db, time))
        for record in _records_in(db, span):
            cluster[record.id] = record
            waiting += record.anchors()
            if record.named_as not in signatures:
                signatures.add(record.named_as)
                sql = "SELECT DISTINCT named_time FROM records WHERE named_as = ?"
                waiting += column(db, datetime, sql, [record.named_as])
    return spans, list(cluster.values())


def _span_around(db: Database, time: datetime) -> Span:
    """Return a span around a time, widened until no record or header is near its ends."""
    first, last = time - REACH, time + REACH
    sql = """
        SELECT min(time), max(time) FROM (
            SELECT time FROM records WHERE time BETWEEN ?1 AND ?2
            UNION ALL SELECT named_time FROM records WHERE named_time BETWEEN ?1 AND ?2
        )
    """
    while True:
        low, high = db.execute(sql, [iso(first - REACH), iso(last + REACH)]).fetchone()
        if low is None:
            return first, last
        wider = (
            min(first, datetime.fromisoformat(low) - REACH),
            max(last, datetime.fromisoformat(high) + REACH),
        )
        if wider == (first, last):
            return first, last
        first, last = wider


def _records_in(db: Database, span: Span) -> Iterator[_WithHeader]:
    sql = f"{_WITH_HEADER} WHERE time BETWEEN ?1 AND ?2 OR named_time BETWEEN ?1 AND ?2"
    for record in rows(db, _WithHeader, sql, list(map(iso, span))):
        if record.time and any(span[0] <= time <= span[1] for time in record.anchors()):
            yield record


def _associate_cluster(
    lab: Lab, db: Database, spans: list[Span], cluster: list[_WithHeader]
) -> None:
    triggers = [_trigger(db, record) for record in cluster]
    stored = {row for span in spans for row in earthquakes.between(db, *span)}
    listed = {row.id: row.origin for row in stored if row.source == "table"}
    withdrawn = [gone for span in spans for gone in earthquakes.withdrawn_between(db, *span)]
    joined, found = association.associate_cluster(triggers, listed, withdrawn)
    derived = {key: EarthquakeRow.of(key, *quake) for key, quake in found.items()}
    for row in stored:
        if row.source != "table" and derived.get(row.id) != row:
            db.execute("DELETE FROM earthquakes WHERE id = ?", [row.id])
    for row in derived.values():
        insert(db, "earthquakes", asdict(row), "IGNORE")
    for record, trigger in zip(cluster, triggers, strict=True):
        if not trigger.is_attached:
            _store(lab, db, record, joined[record.id])


def _trigger(db: Database, record: _WithHeader) -> Trigger:
    assert record.time
    return Trigger(
        id=record.id,
        station=record.station,
        time=datetime.fromisoformat(record.time),
        duration_s=record.duration_s or 0,
        latitude=record.latitude,
        longitude=record.longitude,
        has_start=bool(record.start),
        uncertainty_s=record.uncertainty_s,
        header=record.header,
        is_motion=record.attribute == "earthquake" and record.quality in ("good", "doubtful"),
        is_attached=bool(_attachment(db, record)),
    )


def _attachment(db: Database, record: RecordRow) -> Attachment | None:
    edit = last_of(edits_of(db, record.id), Attachment)
    return None if edit is None or edit.automatic else edit


def _associate_attached(lab: Lab, db: Database) -> None:
    edited = "SELECT record FROM edits CROSS JOIN files ON sha256 = target"
    for record in rows(db, RecordRow, f"SELECT * FROM records WHERE id IN ({edited})"):
        if (edit := _attachment(db, record)) is None:
            continue
        quake = edit.earthquake if earthquakes.get(db, edit.earthquake) else None
        kind = edit.earthquake_kind or kind_in_id(edit.earthquake or "")
        if quake is None and kind != "table" and (time := edit.earthquake_time):
            span = time - 2 * TOGETHER, time + TOGETHER
            found = earthquakes.between(db, *span)
            located = [row for row in found if row.source != "provisional"]
            near = {row.id: row.origin for row in (kind == "header" and located) or found}
            quake = association.successor(time, near, earthquakes.withdrawn_between(db, *span))
        is_used = record.attribute == "earthquake"
        _store(lab, db, record, Association(quake if is_used else None, None, "operator"))


def _store(lab: Lab, db: Database, record: RecordRow, found: Association) -> None:
    quake = earthquakes.get(db, found.earthquake) if found.earthquake else None
    line = geometry(quake.origin, record.latitude, record.longitude) if quake else None
    names = ("earthquake", "candidate", "link", "epicentral_km", "hypocentral_km", "azimuth")
    values = dict(zip(names, (*found, *(line or (None, None, None))), strict=True))
    values["magnitude"] = quake.magnitude if quake else None
    is_changed = any(getattr(record, name) != new for name, new in values.items())
    if is_changed:
        update(db, "records", {"id": record.id}, values)
    # Its earthquake's magnitude can decide a corner, and its time can raise or settle a doubt.
    start = datetime.fromisoformat(record.start) if record.start else None
    is_off = quake and any(of_start(start, record.duration_s or 0, quake.origin, line))
    if is_changed or is_off or (found.reason == "header" and record.quality == "doubtful"):
        records.refresh(lab, db, record.id)
