"""A record as lists and the API show it: its row, with its findings and its earthquake."""

from datetime import datetime

from sqlite_utils import Database

from fieldd.common.database import (
    column,
    from_json,
)
from fieldd.finding import Finding
from fieldd.record import Origin
from labsync.catalog import earthquakes, intensity_rule, records
from labsync.catalog.queries import intensities
from labsync.catalog.rows import (
    EarthquakeRow,
    ListedRecord,
    ListedReview,
    RecordColumns,
    RecordRow,
    UnreliableUse,
)
from labsync.catalog.stations.readings import TESTS, outcomes_of
from labsync.model.reliability import unreliable
from labsync.model.review import Review
from labsync.processing.standard import OLDER_METHODS, older_products, product_titles
from labsync.rules import association_findings
from labsync.rules.association import Association, by_shaking, others_in
from labsync.rules.phase_arrivals import REACH
from labsync.rules.sensor_alarms import QUALITY_OF, verdict_of, with_test


def record_row(db: Database, record: str, as_motion: bool = False) -> ListedRecord | None:
    """Return a record as lists show it, or with `as_motion` as the products of shaking take it.

    They differ for a functional test, which may have passed and yet holds no ground motion.
    """
    if (row := records.get(db, record)) is None:
        return None
    sql = "SELECT findings, origin, versions FROM results WHERE id = ?"
    stored, header, versions = db.execute(sql, [record]).fetchone() or ("[]", None, None)
    quake = earthquakes.get(db, row.earthquake or row.candidate)
    others = _other_earthquakes(db, row)
    of_association = _association_findings(db, row, header, quake, others)
    findings = from_json(stored, list[Finding]) + of_association
    found = row.unreliable + unreliable(of_association)
    reviews = from_json(row.reviews_json, list[Review])
    names_channels = reviews or any(each.channel is not None for each in found)
    names = records.channel_names(db, record) if names_channels else ()
    if versions and (older := older_products(from_json(versions, dict[str, int]))):
        findings.append(OLDER_METHODS(products=product_titles(older)))
    parts = "SELECT sha256 FROM files WHERE record = ? ORDER BY position"
    magnitude = quake.magnitude if quake else None
    intensity = intensities.of_record(db, row, magnitude) if row.ground_pga else None
    columns, test = {name: getattr(row, name) for name in RecordColumns.__struct_fields__}, None
    if row.attribute in TESTS and not as_motion and (outcomes := outcomes_of(db, record)):
        findings, test = with_test(findings, outcomes), verdict_of(outcomes)
        columns["quality"] = QUALITY_OF[test]
    return ListedRecord(
        **columns,
        test=test,
        sha256=record,
        earthquake_name=quake.name if quake and row.earthquake else None,
        intensity=intensity and intensity.value,
        intensity_rule=intensity_rule(db),
        intensity_is_rough=bool(intensity and intensity.is_rough),
        delay_s=_delay_s(row),
        originals=column(db, str, parts, [record]),
        findings=findings,
        other_earthquakes=others,
        unreliable=UnreliableUse.named(found, names),
        reviews=ListedReview.named(reviews, names),
    )


def _other_earthquakes(db: Database, row: RecordRow) -> list[str]:
    if not (row.start and (trigger := row.trigger).is_motion):
        return []
    own = Association(row.earthquake, row.candidate, row.link)
    return others_in(trigger, own, earthquakes.around(db, trigger))


def _association_findings(
    db: Database, row: RecordRow, header: str | None, quake: EarthquakeRow | None, others: list[str]
) -> list[Finding]:
    start = datetime.fromisoformat(row.start) if row.start else None
    associated = association_findings.AssociatedRecord(
        row.id,
        Association(row.earthquake, row.candidate, row.link),
        start,
        row.latitude,
        row.longitude,
        from_json(header, Origin) if header else None,
        row.attribute,
        row.quality,
        row.duration_s or 0,
        others,
        row.uncertainty_s,
        row.peak_s,
    )
    if row.link == "together":  # a wrong sign may be all that keeps it from a listed earthquake
        alone = by_shaking(row.trigger, earthquakes.around(db, row.trigger))
        if alone.reason == "too_far":
            associated = associated._replace(association=alone)
    if quake:
        return list(association_findings.doubts(associated, quake.origin))
    if row.status == "pending":
        return []
    near = earthquakes.between(db, start - REACH, start + REACH) if start else []
    return [
        association_findings.why_none(
            associated, {q.id: datetime.fromisoformat(q.time) for q in near}
        )
    ]


def _delay_s(row: RecordColumns) -> float | None:
    """Return the seconds from a record's end to its delivery, if a station delivered it."""
    if not (row.sender and row.start):
        return None
    waited = datetime.fromisoformat(row.received) - datetime.fromisoformat(row.start)
    return round(max(waited.total_seconds() - (row.duration_s or 0), 0), 1)
