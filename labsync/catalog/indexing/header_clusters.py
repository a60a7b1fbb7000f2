"""Associating the records whose headers name an earthquake.

Two of them are in one cluster if their spans (`headers.spans`) overlap, or if their headers give
one place and size. A cluster is associated afresh whenever anything in it changes, so the outcome
does not depend on what came first.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.database import column, from_json, insert, rows, to_json, update
from fieldd.common.times import iso
from fieldd.record import Origin
from labsync.catalog import earthquakes
from labsync.catalog.rows import RecordRow
from labsync.rules import headers
from labsync.rules.headers import Span
from labsync.rules.phase_arrivals import REACH, Trigger

_WITH_HEADER = "SELECT records.*, origin FROM records JOIN results USING (id)"
# SQL for the spans `s` that overlap the times from {0} to {1}. No span is longer than twice REACH.
_OVERLAP = (
    f"s.first BETWEEN strftime('%Y-%m-%dT%H:%M:%S', {{0}}, '-{2 * REACH.seconds + 1} seconds')"
    " AND {1} AND s.last >= {0}"
)
_NEIGHBOURS = f"""
    SELECT s.record FROM header_spans own CROSS JOIN header_spans s
    WHERE own.record IN (SELECT value FROM json_each(?1))
    AND {_OVERLAP.format("own.first", "own.last")}
    UNION SELECT id FROM records WHERE named_as IN (
        SELECT named_as FROM records WHERE id IN (SELECT value FROM json_each(?1))
    )
"""


class _WithHeader(RecordRow, frozen=True):
    origin: str | None
    named_time: str | None
    named_as: str | None

    @property
    def naming(self) -> Trigger | None:
        """What association needs to know about it, if its header names a time."""
        header = from_json(self.origin, Origin) if self.origin else None
        return replace(self.trigger, header=header) if headers.is_timed(header) else None


def named_earthquakes(db: Database) -> Iterator[tuple[RecordRow, str | None]]:
    """Yield each record of the clusters that have changed, with the earthquake that it names.

    Earthquakes that only headers give are stored or deleted on the way.
    """
    for record in rows(db, _WithHeader, f"{_WITH_HEADER} WHERE needs_link"):
        _note_header(db, record)
    sql = f"""
        SELECT DISTINCT record FROM association_queue q CROSS JOIN header_spans s
        WHERE {_OVERLAP.format("q.time", "q.time")}
    """
    found = set[str]()
    new = set(column(db, str, sql))
    while new:
        found |= new
        new = set(column(db, str, _NEIGHBOURS, [to_json(sorted(new))])) - found
    sql = f"{_WITH_HEADER} WHERE id IN (SELECT value FROM json_each(?)) ORDER BY time, id"
    cluster = rows(db, _WithHeader, sql, [to_json(sorted(found))])
    named = _resolve(db, [trigger for record in cluster if (trigger := record.naming)])
    yield from ((record, named.get(record.id)) for record in cluster)


def leave_named(db: Database, record: str) -> None:
    """Queue the records that may follow this one's header, before it goes or its spans change."""
    sql = f"SELECT DISTINCT named_time FROM records WHERE id IN ({_NEIGHBOURS})"
    for time in column(db, str, sql, [to_json([record])]):
        earthquakes.mark_for_association(db, time)
    db.execute("DELETE FROM header_spans WHERE record = ?", [record])


def _note_header(db: Database, record: _WithHeader) -> None:
    header = trigger.header if (trigger := record.naming) else None
    named = iso(header.time) if header else None
    values = {"named_time": named, "named_as": headers.place_and_size(header)}
    spans = {(iso(a), iso(b)) for a, b in (headers.spans(trigger) if trigger else ())}
    old = db.execute("SELECT first, last FROM header_spans WHERE record = ?", [record.id])
    if (record.named_time, record.named_as, set(old)) != (*values.values(), spans):
        leave_named(db, record.id)
        update(db, "records", {"id": record.id}, values)
        for first, last in spans:
            insert(db, "header_spans", {"record": record.id, "first": first, "last": last})
    if named:
        earthquakes.mark_for_association(db, named)


def _resolve(db: Database, cluster: Sequence[Trigger]) -> dict[str, str]:
    spans = _merged([span for record in cluster for span in headers.spans(record)])
    stored = (row for span in spans for row in earthquakes.between(db, *span, "table"))
    withdrawn = [gone for span in spans for gone in earthquakes.withdrawn_between(db, *span)]
    usable = (record for record in cluster if record.is_motion)
    named, found = headers.resolve(usable, {row.id: row.origin for row in stored}, withdrawn)
    # An earthquake whose last record has gone may lie in no span.
    sql = "SELECT time FROM association_queue CROSS JOIN earthquakes USING (time) WHERE +source = ?"
    spans += [(time, time) for time in column(db, datetime, sql, ["header"])]
    for origin in earthquakes.replace_derived(db, "header", spans, found):
        earthquakes.note_change(db, origin)
    return named


def _merged(spans: Sequence[Span]) -> list[Span]:
    merged: list[Span] = []
    for first, last in sorted(spans):
        if merged and first <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(last, merged[-1][1])
        else:
            merged.append((first, last))
    return merged
