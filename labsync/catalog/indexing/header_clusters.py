"""Associating the records whose headers name an earthquake.

Each cluster of them is associated afresh whenever anything in it changes, so the outcome does not
depend on what came first. A header that names another time joins the two times' clusters.
"""

from collections.abc import Iterable, Iterator
from datetime import datetime

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.database import column, from_json, rows, update
from fieldd.common.times import iso
from fieldd.record import Origin
from labsync.catalog import earthquakes
from labsync.catalog.rows import RecordRow
from labsync.formats.base import is_never_set
from labsync.rules import headers
from labsync.rules.phase_arrivals import REACH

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


def named_earthquakes(db: Database) -> Iterator[tuple[RecordRow, str | None]]:
    """Yield each record of the clusters that have changed, with the earthquake that it names.

    Earthquakes that only headers give are stored or deleted on the way.
    """
    _note_headers(db)
    sql = """
        SELECT time FROM records WHERE needs_link AND named_time NOT NULL
        UNION SELECT time FROM association_queue ORDER BY time
    """
    done: list[Span] = []
    for time in filter(None, column(db, datetime, sql)):
        done = [span for span in done if span[1] >= time + REACH]
        if not any(first <= time - REACH for first, _ in done):
            spans, cluster = _cluster_around(db, time)
            named = _resolve(db, spans, cluster)
            yield from ((record, named.get(record.id)) for record in cluster)
            done += spans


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
    """Return a span around a time, widened until no header, nor its record, is near its ends."""
    first, last = time - REACH, time + REACH
    sql = """
        SELECT min(time), max(time) FROM (
            SELECT time FROM records WHERE time BETWEEN ?1 AND ?2 AND named_time NOT NULL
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
    sql = f"""
        {_WITH_HEADER} WHERE time BETWEEN ?1 AND ?2 AND named_time NOT NULL
        OR named_time BETWEEN ?1 AND ?2
    """
    for record in rows(db, _WithHeader, sql, list(map(iso, span))):
        if record.time and any(span[0] <= time <= span[1] for time in record.anchors()):
            yield record


def _resolve(db: Database, spans: list[Span], cluster: Iterable[_WithHeader]) -> dict[str, str]:
    triggers = [replace(record.trigger, header=record.header) for record in cluster]
    usable = sorted((t for t in triggers if t.is_motion), key=lambda t: (t.time, t.id))
    named, found = dict[str, str](), dict[str, Origin]()
    if usable:
        stored = (row for span in spans for row in earthquakes.between(db, *span, "table"))
        withdrawn = [gone for span in spans for gone in earthquakes.withdrawn_between(db, *span)]
        named, found = headers.resolve(usable, {row.id: row.origin for row in stored}, withdrawn)
    for origin in earthquakes.replace_derived(db, "header", spans, found):
        earthquakes.note_change(db, origin)
    return named
