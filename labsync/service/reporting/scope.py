"""Which earthquakes are reported automatically."""

from contextlib import suppress
from datetime import datetime, timedelta

from sqlite_utils import Database

from fieldd.common.times import iso, now
from labsync.archive import earthquake_reports
from labsync.archive.earthquake_reports import EarthquakeReport
from labsync.catalog.queries.recent import AHEAD, earthquakes_of
from labsync.catalog.rows import RecordRow
from labsync.config import Lab
from labsync.rules.revisions import ReportFacts

BEFORE_THE_SERVICE = timedelta(hours=1)  # chosen: what came just before the service is still news

_REVISED_FOR = timedelta(days=7)  # chosen: agencies are assumed to review an origin within a week
_SENT_WITHIN = timedelta(days=30)  # chosen: how long a final report waits for a stopped service


def stale_before(lab: Lab) -> datetime:
    return now() - timedelta(days=lab.config.report.days)


def is_recent(lab: Lab, record: RecordRow) -> bool:
    """Return whether a record is of the last days, and did not come long before the service."""
    if not iso(stale_before(lab)) <= (record.time or "") <= iso(now() + AHEAD):
        return False
    with suppress(OSError):  # which the reporter logs, and which must not stop an alert
        return record.received >= iso(earthquake_reports.watched_since(lab) - BEFORE_THE_SERVICE)
    return True


def followed(lab: Lab) -> list[EarthquakeReport]:
    """Return every report of the earthquakes that may still be revised."""
    return earthquake_reports.between(lab, stale_before(lab) - _REVISED_FOR, now() + AHEAD)


def to_send(lab: Lab) -> list[EarthquakeReport]:
    """Return the followed reports, and those of any older earthquake that was signed lately."""
    recent, signed = followed(lab), earthquake_reports.of_signed_series(lab, now() - _SENT_WITHIN)
    return list({each.name: each for each in (*recent, *signed)}.values())


def reported(lab: Lab, db: Database) -> dict[str, float]:
    """Return the earthquakes that have a report, each with the strongest peak that it told."""
    found: dict[str, float] = {}
    for facts in _in_force(lab):
        heirs = earthquakes_of(db, facts.records) if facts.source != "table" else ()
        for key in (facts.earthquake, *heirs):
            found[key] = max(found.get(key, 0), facts.reliable_pga)
    return found


def follows_damage(lab: Lab) -> bool:
    """Return whether a recent earthquake's report told of damaging shaking."""
    stale, damaging_gal = stale_before(lab), lab.config.sequence.damaging_gal
    return any(
        facts.reliable_pga >= damaging_gal and (facts.origin.time or stale) > stale
        for facts in _in_force(lab)
    )


def _in_force(lab: Lab) -> list[ReportFacts]:
    latest = []
    with suppress(OSError):  # which the reporter logs, and which must not stop an alert
        latest = earthquake_reports.latest_revisions(followed(lab))
    return [last.facts for last in latest if not last.is_withdrawn]
