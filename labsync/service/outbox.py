"""A queue for each recipient. An alert waits in the catalog until its recipient has taken it."""

import json
import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sqlite_utils import Database

from fieldd.common.database import to_json, transaction
from fieldd.common.language import tr
from fieldd.common.times import short_time
from fieldd.finding import FindingKind
from labsync.archive.earthquake_reports import note_delivery
from labsync.catalog import get_meta, set_meta
from labsync.catalog.alerting import alerts, faults
from labsync.catalog.alerting.pending_alerts import alarms_for_digest
from labsync.config import Lab
from labsync.model.alerts import (
    AlarmAlert,
    Alert,
    DigestAlert,
    ReportAlert,
    StationAlert,
    SummaryAlert,
)
from labsync.rules.ground import alerting_peak
from labsync.service.recipients.message import Message, Recipient, Undelivered
from labsync.service.reporting import posting, scope

log = logging.getLogger(__name__)

PATIENCE_S = 1800.0  # before failures raise an alarm; greylisting usually passes within this

_MOST_IN_A_MESSAGE = 200  # chosen, to keep one mail readable
_LONGEST_BACKOFF = 60  # retry intervals; chosen, so that a repaired recipient is soon tried

UNDELIVERED = FindingKind(
    "lab.alerts_undelivered",
    "error",
    "Alerts are not reaching {receiver}: {reason}. They are kept until it takes them. Correct "
    "[alerts] in labsync.toml, and try it with `labsync test-alerts`.",
)


@dataclass
class _Outage:
    since: float
    reason: object = None
    pause_s: float = 0.0
    retry_at: float = 0.0
    pga: float = 0.0  # of the message that failed


class Outbox:
    def __init__(self, lab: Lab, db: Database, recipients: Sequence[Recipient]) -> None:
        self._lab, self._db, self._recipients = lab, db, recipients
        self._outages: dict[Recipient, _Outage] = {}
        self._knows_recipients = False

    def add(self, alert: Alert) -> None:
        """Queue an alert.

        A recipient gets each station's shaking, or else the summaries and digests. After damaging
        shaking, stations' alarms wait for the digest, so that they do not bury the reports.
        """
        db, for_digest = self._db, False
        if isinstance(alert, AlarmAlert) and alert.station:
            # One that is cleared must not overtake its own raising.
            for_digest = scope.follows_damage(self._lab) or bool(alarms_for_digest(db))
        if for_digest:
            alerts.add(db, alerts.DIGEST, alert)
        for recipient in self._recipients:
            if recipient.takes_each_station:
                is_wanted = not isinstance(alert, SummaryAlert | DigestAlert)
            else:
                is_wanted = not (for_digest or isinstance(alert, StationAlert))
            if is_wanted:
                alerts.add(db, recipient.key, alert, _peak_of(alert))

    def send_some(self) -> bool:
        """Send one message to each recipient, and return whether any went.

        So no recipient waits for another's backlog.
        """
        if not self._knows_recipients:
            self._follow_the_settings()
        sent = [self._send_next(recipient) for recipient in self._recipients]
        lasting = [
            faults.Fault(recipient.key, UNDELIVERED(receiver=recipient.label, reason=outage.reason))
            for recipient, outage in self._outages.items()
            if time.monotonic() - outage.since >= PATIENCE_S
            or ("", recipient.key) in faults.open_kinds(self._db, "alerts")  # before a restart
        ]
        faults.follow(self._db, lasting, "alerts")
        return any(sent)

    def _send_next(self, recipient: Recipient) -> bool:
        outage = self._outages.get(recipient) or _Outage(time.monotonic())
        most = _MOST_IN_A_MESSAGE if recipient.takes_digests else 1
        if not (batch := alerts.next_message(self._db, recipient.key, most)):
            return False
        pga = batch[0].pga or 0.0
        if time.monotonic() < outage.retry_at and pga <= outage.pga:
            return False  # only stronger shaking is tried before the pause ends
        outage.pga = pga
        message = compose(self._lab, [each.alert for each in batch])
        try:
            _send(recipient, message, has_failed=recipient in self._outages)
        except Undelivered as error:
            retry_s = self._lab.config.alerts.retry_s
            outage.pause_s = min(2 * outage.pause_s or retry_s, retry_s * _LONGEST_BACKOFF)
            outage.reason, outage.retry_at = error.args[0], time.monotonic() + outage.pause_s
            self._outages[recipient] = outage
            log.warning(
                "Alerts to %s failed, and are tried again in %.0f s: %s",
                *(recipient.label, outage.pause_s, error),
            )
            return False
        self._outages.pop(recipient, None)
        try:
            if isinstance(report := batch[0].alert, ReportAlert):
                note_delivery(self._lab, report.id, recipient.key)
        finally:
            alerts.mark_sent(self._db, batch)
        return True

    def _follow_the_settings(self) -> None:
        """Pass the alerts of a removed recipient to the new recipients of the same kind."""
        db, keys = self._db, [recipient.key for recipient in self._recipients]
        with transaction(db):
            new = set(keys) - set(json.loads(get_meta(db, "receivers") or "[]"))
            passed_on: set[tuple[str, Alert]] = set()
            for queued in alerts.waiting_for_others(db, keys):
                gone, alert = queued.recipient, queued.alert
                alerts.cancel(db, queued)
                successors = [key for key in new if key.partition(":")[0] == gone.partition(":")[0]]
                if not successors:
                    log.warning("%s is no longer in [alerts], and is not sent: %s", gone, alert)
                for key in successors:
                    if (key, alert) not in passed_on:
                        passed_on.add((key, alert))
                        alerts.add(db, key, alert, queued.pga)
            set_meta(db, "receivers", to_json(keys))
        self._knows_recipients = True


def _peak_of(alert: Alert) -> float | None:
    """Return the peak that gives an alert its place in a queue. A retraction has none."""
    if isinstance(alert, AlarmAlert | ReportAlert) or alert.state == "cleared":
        return None
    return 0.0 if alert.mark == "unreliable" else alerting_peak(alert)


def compose(lab: Lab, batch: list[Alert]) -> Message:
    """Return the message for one alert that has a subject, or a list of those that have none."""
    first, prefix = batch[0], f"[{lab.config.name}]"
    if not isinstance(first, SummaryAlert | ReportAlert | DigestAlert):
        more = f" (+{len(batch) - 1})" if len(batch) > 1 else ""
        text = "\n\n".join(f"{short_time(each.time)} UTC  {each.text}" for each in batch)
        return Message(f"{prefix} {first.text[:120]}{more}", text, first.document())
    message = Message(f"{prefix} {first.subject}", first.text, first.document())
    return posting.with_report(lab, first, message) if isinstance(first, ReportAlert) else message


def _send(recipient: Recipient, message: Message, has_failed: bool) -> None:
    """Send a message. If the recipient keeps refusing its file, send the text alone."""
    try:
        recipient.send(message)
    except Undelivered:
        if not (has_failed and message.attachments):
            raise
        text = f"{message.text}\n\n{tr('The PDF was refused on its way. The page has it.')}"
        recipient.send(replace(message, text=text, attachments=()))
