"""What is worth an alert, and how it is worded."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

from sqlite_utils import Database

from fieldd.common.database import transaction
from fieldd.common.language import tr
from fieldd.common.times import iso, now, short_time
from fieldd.finding import Finding, FindingKind
from labsync.archive import earthquake_reports
from labsync.archive.earthquake_reports import EarthquakeReport
from labsync.catalog.alerting import notices, pending_alerts, preliminary_peaks
from labsync.catalog.rows import RecordRow
from labsync.config import Lab
from labsync.formats.base import one_line
from labsync.rules.ground import alerting_peak
from labsync.service.channels.message import Message, Recipient
from labsync.service.outbox import Body, Outbox
from labsync.service.reporting import posting, scope
from labsync.service.reporting.first_alert import FirstAlert, key_of

TRIAL = FindingKind("lab.trial_alert", "info", "This is a trial of the alerts.")
STRONG_SHAKING = FindingKind(
    "lab.strong_shaking",
    "warning",
    "Strong shaking: {pga:.1f} gal at {time} UTC.",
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
    def __init__(
        self, lab: Lab, db: Database, channels: Sequence[Recipient], site: str = ""
    ) -> None:
        self._lab, self._db, self._config = lab, db, lab.config.alerts
        self._receivers = [channel.key for channel in channels]
        self._first_alert = FirstAlert(
            lab, db, site or scope.site_address(lab, lab.config.web.port)
        )
        self._queued: list[EarthquakeReport] = []
        self._outbox = Outbox(
            db, channels, partial(_compose, lab), self._config.retry_s, self._note_delivery
        )

    def step(self) -> bool:
        """True if more may be waiting."""
        db = self._db
        if notices.has_news(db) or preliminary_peaks.has_news(db):
            with transaction(db):
                for notice in list(self._news()):
                    self._outbox.add(notice)
        if pending_alerts.any_held(db):
            self._tell_of_shaking()
        with suppress(OSError):  # which the reporter logs, and which must not stop an alarm
            if (issued := scope.followed(self._lab)) != self._queued:
                posting.queue(self._lab, db, issued, self._receivers)
                self._queued = issued
        return self._outbox.send_some()

    def _tell_of_shaking(self) -> None:
        covered, due = self._first_alert.look()
        if covered or due:
            with transaction(self._db):
                pending_alerts.drop(self._db, covered)
                if due:
                    self._outbox.add_for_the_rest(self._first_alert.tell(due))

    def _note_delivery(self, channel: Recipient, notice: Body) -> None:
        if "series" in notice:
            earthquake_reports.note_delivery(self._lab, notice["id"], channel.key)

    def _is_strong(self, record: RecordRow | preliminary_peaks.ArrivedRecord) -> bool:
        return record.attribute == "earthquake" and alerting_peak(record) >= self._config.pga_gal

    def _news(self) -> Iterator[Body]:
        alarms, records = notices.take_news(self._db)
        for alarm in (alarm for alarm in alarms if alarm.level != "info"):
            if not alarm.told:
                yield _notice(alarm.id, "raised", alarm.station, alarm.raised, alarm.finding)
            if alarm.cleared:
                yield _notice(alarm.id, "cleared", alarm.station, alarm.cleared, alarm.finding)
        for record in filter(self._is_strong, records):
            finding = STRONG_SHAKING(pga=alerting_peak(record), time=short_time(record.start))
            notice = _notice(record.id, "raised", record.station, record.start, finding)
            yield (notice := notice | {"record": record.id} | _peaks(record))
            self._first_alert.hold(notice, alerting_peak(record))
        words = preliminary_peaks.take_news(self._db, self._config.pga_gal)
        # New ones first, since they may bear out an alert that another's record refutes.
        for word, outcome in sorted(words, key=lambda news: news[1] is not None):
            if outcome and self._is_strong(outcome):
                self._first_alert.confirm(word)  # the record's own alert takes its place
                continue
            kind, state = (NOT_CONFIRMED, "cleared") if outcome else (PRELIMINARY, "raised")
            finding = kind(pga=alerting_peak(word), time=short_time(word.time))
            notice = _notice(key_of(word), state, word.station, word.time, finding)
            yield (notice := notice | {"preliminary": True} | _peaks(word))
            if not outcome:
                self._first_alert.hold(notice, alerting_peak(word))
            elif retraction := self._first_alert.refute(notice):
                self._outbox.add_for_the_rest(retraction)


def trial_message(lab: Lab) -> Message:
    return _compose(lab, [_notice("trial", "raised", "", iso(now()), TRIAL())])


def _peaks(shaking: RecordRow | preliminary_peaks.Preliminary) -> Body:
    return {"pga": shaking.pga, "ground_pga": shaking.ground_pga, "synthetic": shaking.synthetic}


def _notice(key: str, state: str, station: str, when: str | None, finding: Finding) -> Body:
    over = tr("cleared: ") if state == "cleared" else ""
    text = one_line(f"{station or 'labsync'}: {over}{finding.text}")
    return {"id": key, "state": state, "station": station, "time": when, "text": text} | vars(
        finding
    )


def _compose(lab: Lab, batch: list[Body]) -> Message:
    if "subject" in batch[0]:
        return _on_its_own(lab, batch[0])
    more = f" (+{len(batch) - 1})" if len(batch) > 1 else ""
    return Message(
        subject=f"[{lab.config.name}] {batch[0]['text'][:120]}{more}",
        text="\n\n".join(f"{short_time(each['time'])} UTC  {each['text']}" for each in batch),
        document=batch[0],
    )


def _on_its_own(lab: Lab, notice: Body) -> Message:
    text, files = notice["text"], posting.attachments(lab, notice)
    if files is None:
        text += "\n\n" + tr("The PDF is missing from the lab's disk, so this goes without it.")
    series = notice.get("series")
    return Message(
        subject=f"[{lab.config.name}] {notice['subject']}",
        text=text,
        document=notice,
        attachments=files or (),
        key=series and notice["issued"].replace(":", ""),  # a restored lab may reuse a number
        thread=series,
    )
