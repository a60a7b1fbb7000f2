"""What is worth an alert, and how it is worded."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from sqlite_utils import Database

from fieldd.common.database import transaction
from fieldd.common.language import tr
from fieldd.common.times import iso, now, short_time
from fieldd.finding import Finding, FindingKind
from labsync.archive.earthquake_reports import EarthquakeReport, threshold_of
from labsync.catalog.alerting import alerts, news, pending_alerts, preliminary_peaks
from labsync.catalog.files import file_row
from labsync.catalog.rows import RecordRow
from labsync.config import Lab
from labsync.formats.base import one_line
from labsync.model.alerts import AlarmAlert, Alert, PreliminaryAlert, RecordAlert, finding_fields
from labsync.products.report.message import site_address
from labsync.products.text.wording import marked_phrase
from labsync.rules.deliveries import DELIVERY_RULES
from labsync.rules.ground import alerting_peak
from labsync.service.outbox import Outbox, compose
from labsync.service.recipients.message import Message, Recipient
from labsync.service.reporting import digests, posting, scope
from labsync.service.reporting.summaries import Summaries, key_of

TRIAL = FindingKind("lab.trial_alert", "info", "This is a trial of the alerts.")
STRONG_SHAKING = FindingKind(
    "lab.strong_shaking", "warning", "Strong shaking: {peak} at {time} UTC."
)
PRELIMINARY = FindingKind(
    "lab.preliminary_shaking",
    "warning",
    "Preliminary: {pga:.1f} gal at {time} UTC, by the recorder's header. The record is on its way.",
)
NOT_CONFIRMED = FindingKind(
    "lab.shaking_not_confirmed",
    "info",
    "The record of {time} UTC has come, and does not confirm the preliminary {pga:.1f} gal.",
)


class Alerter:
    """The service's loop that turns news into alerts, and sends them."""

    def __init__(
        self, lab: Lab, db: Database, recipients: Sequence[Recipient], site: str = ""
    ) -> None:
        self._lab, self._db, self._config = lab, db, lab.config.alerts
        self._keys = [recipient.key for recipient in recipients]
        self._site = site or site_address(lab, lab.config.web.port)
        self._summaries = Summaries(lab, db, self._site)
        self._queued: list[EarthquakeReport] = []
        self._outbox = Outbox(lab, db, recipients)

    def step(self) -> bool:
        """Queue what is new, send some of it, and return whether more may be waiting."""
        db = self._db
        if news.has_any(db) or preliminary_peaks.has_news(db):
            with transaction(db):
                for alert in list(self._new_alerts()):
                    self._outbox.add(alert)
        covered, for_digest, due = self._summaries.review()
        if covered or for_digest or due:
            with transaction(db):
                pending_alerts.drop(db, covered)
                pending_alerts.pass_to_digest(db, for_digest)
                if due:
                    self._outbox.add(self._summaries.summarise(due))
        if digests.is_due(self._lab, db):
            with transaction(db):
                if digest := digests.take(self._lab, db, self._site):
                    self._outbox.add(digest)
        with suppress(OSError):  # which the reporter logs, and which must not stop an alarm
            if (issued := scope.to_send(self._lab)) != self._queued:
                posting.queue(self._lab, db, issued, self._keys)
                self._queued = issued
        return self._outbox.send_some()

    def _is_strong(self, record: RecordRow | preliminary_peaks.ArrivedRecord) -> bool:
        return record.attribute == "earthquake" and alerting_peak(record) >= self._config.pga_gal

    def _would_be_reported(self, record: RecordRow) -> bool:
        """Return whether a record would bring a report if its earthquake were alone."""
        is_passed = threshold_of(self._lab).is_passed(record.ground_pga, record.magnitude)
        is_recent = (record.time or "") >= iso(scope.stale_before(self._lab))
        return is_passed and is_recent and record.attribute == "earthquake"

    def _is_news(self, record: RecordRow) -> bool:
        """Return whether to tell of a record. An old one that an operator loads is not news."""
        if not (self._is_strong(record) or self._would_be_reported(record)):
            return False
        file = file_row(self._db, record.id)
        alerts_if_old = file is None or DELIVERY_RULES[file.via].alerts_if_old
        return alerts_if_old or scope.is_recent(self._lab, record)

    def _new_alerts(self) -> Iterator[Alert]:
        """Yield an alert for each piece of news, and hold those of shaking for a summary."""
        alarms, records = news.take(self._db)
        for alarm in (alarm for alarm in alarms if alarm.level != "info"):
            fields = partial(_fields, alarm.id, alarm.station, alarm.finding)
            if not alarm.told:
                yield AlarmAlert(**fields(alarm.raised))
            if alarm.cleared:
                yield AlarmAlert(**fields(alarm.cleared, "cleared"))
        for record in filter(self._is_news, records):
            mark = record.peak_mark if record.ground_pga is None else record.ground_mark
            peak = marked_phrase(f"{alerting_peak(record):.1f} gal", mark)
            finding = STRONG_SHAKING(peak=peak, time=short_time(record.start))
            shared = _fields(record.id, record.station, finding, record.start) | _peaks(record)
            recorded = RecordAlert(record=record.id, mark=mark, **shared)
            if is_strong := self._is_strong(record):
                yield recorded
            queue = alerts.PENDING if is_strong else alerts.DIGEST
            alerts.add(self._db, queue, recorded, alerting_peak(record))
        found = preliminary_peaks.take_news(self._db, self._config.pga_gal)
        # New peaks go first, since they may support an alert that another station's record refutes.
        for peaks, outcome in sorted(found, key=lambda pair: pair[1] is not None):
            if outcome and self._is_strong(outcome):
                pending_alerts.cancel(self._db, key_of(peaks))  # the record's alert replaces it
                continue
            kind, state = (NOT_CONFIRMED, "cleared") if outcome else (PRELIMINARY, "raised")
            finding = kind(pga=alerting_peak(peaks), time=short_time(peaks.time))
            shared = _fields(key_of(peaks), peaks.station, finding, peaks.time, state)
            yield (alert := PreliminaryAlert(**shared, **_peaks(peaks)))
            if not outcome:
                alerts.add(self._db, alerts.PENDING, alert, alerting_peak(peaks))
            elif retraction := self._summaries.refute(alert):
                yield retraction


def trial_message(lab: Lab) -> Message:
    return compose(lab, [AlarmAlert(**_fields("trial", "", TRIAL(), iso(now())))])


def _peaks(shaking: RecordRow | preliminary_peaks.Preliminary) -> dict[str, Any]:
    return {"pga": shaking.pga, "ground_pga": shaking.ground_pga, "synthetic": shaking.synthetic}


def _fields(
    key: str, station: str, finding: Finding, time: str | None, state: str = "raised"
) -> dict[str, Any]:
    """Return the fields that every kind of alert has."""
    over = tr("cleared: ") if state == "cleared" else ""
    text = one_line(f"{station or 'labsync'}: {over}{finding.text}")
    return dict(
        id=key, state=state, station=station, time=time, text=text, **finding_fields(finding)
    )
