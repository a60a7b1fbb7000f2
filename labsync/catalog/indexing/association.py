"""Associating records with earthquakes: by header, else by shaking, else by others' triggers.

Each step is done again for just the records that a change can affect. Its outcome depends only on
the facts and on the steps before it, and so not on what came first.
"""

from collections.abc import Iterator
from datetime import datetime, timedelta

from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import bodies, column, exists, rows, transaction, update
from fieldd.common.times import iso
from fieldd.record import Origin
from labsync.archive.edit_kinds import Attachment, last_of
from labsync.catalog import earthquakes, records
from labsync.catalog.database.schema import LONG_RECORD_S
from labsync.catalog.editing.edit_log import edits_of
from labsync.catalog.indexing.header_clusters import named_earthquakes
from labsync.catalog.indexing.outliers import mark_outliers
from labsync.catalog.rows import RecordRow
from labsync.config import Lab
from labsync.model.geodesy import geometry
from labsync.model.listed import derived_id, kind_in_id
from labsync.rules import association, likelihood
from labsync.rules.association import TOGETHER, Association
from labsync.rules.headers import Span
from labsync.rules.likelihood import is_usual
from labsync.rules.phase_arrivals import fits_waves

# The reasons of records that no located earthquake explains. One that nearly fits counts, because
# stations that trigger together are evidence against a wrong clock.
_ALONE = (None, "together", "near_miss", "too_far")


class _Decision(Struct, frozen=True):
    record: RecordRow
    found: Association


def associate_changed(lab: Lab, db: Database) -> None:
    """Associate again the records that have changed, and those that a change can affect."""
    changed = "SELECT 1 FROM records WHERE needs_link UNION ALL SELECT 1 FROM association_queue"
    if not exists(db, changed):
        return
    with transaction(db):
        decided: dict[str, _Decision] = {}
        waiting = rows(db, RecordRow, "SELECT * FROM records WHERE needs_link")
        for record, named in named_earthquakes(db):
            if named:
                decided[record.id] = _Decision(record, Association(named, None, "header"))
            elif record.link == "header":
                waiting.append(record)
        for record in (*waiting, *_affected_by_earthquakes(db)):
            if record.id not in decided:
                decided[record.id] = _Decision(record, _by_shaking(db, record))
        _group_those_alone(db, decided)
        touched = {record.earthquake for record in waiting}
        for each in decided.values():
            if not _attachment(db, each.record):
                touched |= _store(lab, db, each.record, each.found)
        touched |= _associate_attached(lab, db)
        mark_outliers(lab, db, filter(None, touched))
        db.execute("UPDATE records SET needs_link = 0 WHERE needs_link")
        db.execute("DELETE FROM association_queue")
        db.execute("DELETE FROM changed_origins")


def _by_shaking(db: Database, record: RecordRow) -> Association:
    if not (record.start and (trigger := record.trigger).start and trigger.is_motion):
        return Association()
    return association.by_shaking(trigger, earthquakes.around(db, trigger))


def _affected_by_earthquakes(db: Database) -> Iterator[RecordRow]:
    """Yield the records that an earthquake which came, went or was revised can affect."""
    seen = set[str]()
    for quake in bodies(db, Origin, "SELECT body FROM changed_origins"):
        assert quake.time
        first = quake.time - timedelta(seconds=likelihood.LEAD_S)
        last = quake.time + timedelta(seconds=likelihood.lasts_s(quake))
        for key, link in _running(db, first, last):
            if key in seen or link in ("header", "operator"):
                continue
            record = records.get(db, key)
            assert record
            is_explained = link == "time" and is_usual(record.epicentral_km or 0, record.magnitude)
            if likelihood.can_affect(record.trigger, quake, is_explained):
                seen.add(key)
                yield record


def _running(db: Database, first: datetime, last: datetime) -> list[tuple[str, str | None]]:
    """Return the id and the reason of each record that was being made at some time in a span."""
    runs = "time <= ?2 AND julianday(time) + (duration_s + 1) / 86400 >= julianday(?1)"
    sql = f"""
        SELECT id, link FROM records WHERE time >= ?3 AND {runs} UNION
        SELECT id, link FROM records INDEXED BY records_long
        WHERE duration_s > {LONG_RECORD_S} AND {runs}
    """
    times = first, last, first - timedelta(seconds=LONG_RECORD_S)
    return db.execute(sql, list(map(iso, times))).fetchall()


def _group_those_alone(db: Database, decided: dict[str, _Decision]) -> None:
    """Make the provisional earthquakes again, wherever a record was or now is alone."""
    times = set(filter(None, column(db, datetime, "SELECT time FROM association_queue")))
    for each in decided.values():
        if each.record.start and (each.record.link in _ALONE or each.found.reason in _ALONE):
            times.add(each.record.trigger.onset)
    done = None
    for time in sorted(times):
        if done and time + TOGETHER <= done:
            continue
        span, alone = _alone_around(db, time, decided)
        found, joined = {}, dict[str, Association]()
        for group in association.triggered_together(record.trigger for record in alone):
            found[key := derived_id("provisional", group[0].onset)] = Origin(group[0].onset)
            joined |= dict.fromkeys((each.id for each in group), Association(key, None, "together"))
        earthquakes.replace_derived(db, "provisional", [span], found)
        for row in alone:
            decided[row.id] = _Decision(row, joined.get(row.id) or _by_shaking(db, row))
        done = span[1]


def _alone_around(
    db: Database, time: datetime, decided: dict[str, _Decision]
) -> tuple[Span, list[RecordRow]]:
    """Return a span around a time, with its records that are alone. None is near its ends."""
    first, last = time - TOGETHER, time + TOGETHER
    unread, alone = [(first, last)], dict[str, RecordRow]()
    while unread:
        low, high = unread.pop()
        for key, link in _running(db, low, high):
            if (
                key in alone
                or (decided[key].found.reason if key in decided else link) not in _ALONE
            ):
                continue
            record = records.get(db, key)
            assert record
            if low <= (onset := record.trigger.onset) <= high and _can_be_grouped(db, record):
                alone[key] = record
                if onset - TOGETHER < first:
                    unread.append((onset - TOGETHER, first))
                if onset + TOGETHER > last:
                    unread.append((last, onset + TOGETHER))
                first, last = min(first, onset - TOGETHER), max(last, onset + TOGETHER)
    return (first, last), list(alone.values())


def _can_be_grouped(db: Database, record: RecordRow) -> bool:
    """Return whether a record is timed motion that no earthquake explains, even a distant one."""
    if not ((trigger := record.trigger).start and trigger.is_motion) or _attachment(db, record):
        return False
    fitting, _ = likelihood.compare(trigger, earthquakes.around(db, trigger))
    return not fitting


def _attachment(db: Database, record: RecordRow) -> Attachment | None:
    edit = last_of(edits_of(db, record.id), Attachment)
    return None if edit is None or edit.automatic else edit


def _associate_attached(lab: Lab, db: Database) -> set[str | None]:
    """Apply the operators' attachments, and return the earthquakes that this changes."""
    touched = set[str | None]()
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
        touched |= _store(
            lab, db, record, Association(quake if is_used else None, None, "operator")
        )
    return touched


def _store(lab: Lab, db: Database, record: RecordRow, found: Association) -> set[str | None]:
    """Store a record's association, and return the earthquakes that this changes."""
    quake = earthquakes.get(db, found.earthquake) if found.earthquake else None
    line = geometry(quake.origin, record.latitude, record.longitude) if quake else None
    names = ("earthquake", "candidate", "link", "epicentral_km", "hypocentral_km", "azimuth")
    values = dict(zip(names, (*found, *(line or (None, None, None))), strict=True))
    values["magnitude"] = quake.magnitude if quake else None
    is_changed = any(getattr(record, name) != new for name, new in values.items())
    if is_changed:
        update(db, "records", {"id": record.id}, values)
    # Its earthquake's magnitude can decide a corner, and its time can raise or settle a doubt.
    was_off = any(each.use == "time" for each in record.unreliable)
    is_off = quake and record.start and (was_off or not fits_waves(record.trigger, quake.origin))
    if is_changed or is_off or (found.reason == "header" and record.quality == "doubtful"):
        records.refresh(lab, db, record.id)
    return {record.earthquake, found.earthquake} if is_changed else set()
