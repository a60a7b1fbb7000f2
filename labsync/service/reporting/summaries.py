"""Summaries of strong shaking, sent before its earthquake report or where there will be none."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

from msgspec import convert
from sqlite_utils import Database

from fieldd.common.language import tr
from fieldd.common.times import now, short_time
from labsync.archive import earthquake_reports
from labsync.catalog import earthquakes
from labsync.catalog.alerting import pending_alerts
from labsync.catalog.alerting.preliminary_peaks import Preliminary
from labsync.catalog.indexing import queue
from labsync.catalog.queries import recent, shaking
from labsync.catalog.stations.station_table import station_table
from labsync.config import Lab
from labsync.formats.base import one_line
from labsync.model.alerts import PreliminaryAlert, StationAlert, SummaryAlert
from labsync.products.text.wording import figure, marked_in_words
from labsync.rules import pending_alerts as rules
from labsync.rules.assignment import epoch_at
from labsync.rules.pending_alerts import PendingAlert
from labsync.rules.phase_arrivals import REACH
from labsync.rules.strongest import rank
from labsync.service.reporting import scope, wording

_MOST_NAMED = 12  # chosen, to fit a telephone's screen


def key_of(peaks: Preliminary) -> str:
    return f"preliminary/{peaks.station}/{peaks.recorder}/{peaks.time}"


class Summaries:
    """Turns pending alerts into summaries. Every method but `review` needs a transaction."""

    def __init__(self, lab: Lab, db: Database, site: str) -> None:
        self._lab, self._db, self._site = lab, db, site
        self._started = now()

    def refute(self, alert: PreliminaryAlert) -> SummaryAlert | None:
        """Take back preliminary peaks. Return a retraction if no other station supports them."""
        db = self._db
        if (pending := pending_alerts.get(db, alert.id)) is None:
            return None
        pending_alerts.refute(db, alert.id)
        group = rules.beside(pending, [*pending_alerts.held(db), *pending_alerts.sent(db)])
        first, last = pending.time - rules.ONE_EARTHQUAKE, pending.time + rules.ONE_EARTHQUAKE
        reported = self._reported() & {quake.id for quake in earthquakes.between(db, first, last)}
        if not group or reported or any(each.pga for each in group):
            return None
        pending_alerts.drop(db, group)
        subject = tr("Not confirmed: strong shaking at {station}", station=self._at(pending))
        return self._summary(alert, subject, [self._line(pending, alert)])

    def review(self) -> tuple[list[PendingAlert], list[PendingAlert]]:
        """Return the pending alerts that are no longer needed, and those that are due."""
        if not (held := pending_alerts.held(self._db)):
            return [], []
        db, stale = self._db, scope.stale_before(self._lab)
        threshold = earthquake_reports.threshold_of(self._lab)
        sent, reported = pending_alerts.sent(db), self._reported()
        coming = {
            quake.id
            for quake in recent.recorded_since(db, stale)
            if threshold.is_passed(quake.pga, quake.magnitude)
        }
        quakes = {each.key: recent.earthquakes_of(db, [each.key]) for each in held}
        covered = {key for key, quake in quakes.items() if quake & reported}
        covered |= self._peaks_of(reported, [each for each in held if each.is_preliminary])
        covered |= {s.key for s in held if quakes[s.key] and rules.adds_nothing(s, sent, stale)}
        left = [each for each in held if each.key not in covered]
        to_be_reported = {key for key, quake in quakes.items() if quake & coming}
        is_busy = bool(queue.pending_count(db))
        due = rules.due(left, sent, to_be_reported, is_busy, self._started, now())
        return [each for each in held if each.key in covered], due

    def summarise(self, due: Sequence[PendingAlert]) -> SummaryAlert:
        """Mark these pending alerts as sent, and return their summary."""
        pending_alerts.mark_sent(self._db, due)
        due = sorted(due, key=lambda each: rank(each.pga, each.alert.mark), reverse=True)
        strongest = due[0]
        peak = marked_in_words(f"{figure(strongest.pga)} gal", strongest.alert.mark)
        values = {"peak": peak, "station": self._at(strongest)}
        if strongest.is_preliminary:
            subject = tr("Preliminary: strong shaking, {peak} at {station}", **values)
        elif all(each.time < scope.stale_before(self._lab) for each in due):
            subject = tr(
                "A record of {day} has arrived late: {peak} at {station}",
                day=short_time(strongest.time)[:10],
                **values,
            )
        else:
            subject = tr("Strong shaking: {peak} at {station}", **values)
        lines = [self._line(each, each.alert) for each in due[:_MOST_NAMED]]
        if len(due) > _MOST_NAMED:
            lines.append(tr("And {count} more.", count=len(due) - _MOST_NAMED))
        return self._summary(strongest.alert, subject, lines)

    def _reported(self) -> set[str]:
        """Return the ids of the earthquakes that have a report."""
        latest = []
        with suppress(OSError):  # which the reporter logs, and which must not stop an alert
            latest = earthquake_reports.latest_revisions(scope.followed(self._lab))
        facts = [last.facts for last in latest if not last.is_withdrawn]
        provisional = {r for each in facts if each.source != "table" for r in each.records}
        return {each.earthquake for each in facts} | recent.earthquakes_of(self._db, provisional)

    def _peaks_of(self, reported: set[str], held: Sequence[PendingAlert]) -> set[str]:
        """Return the keys of the preliminary peaks that belong to reported earthquakes."""
        quakes = filter(None, (earthquakes.get(self._db, key) for key in reported if held))
        return {
            key_of(peaks)
            for quake in quakes
            if any(abs(p.time - datetime.fromisoformat(quake.time)) <= REACH for p in held)
            for peaks in shaking.awaited_of(self._db, quake)
        }

    def _at(self, pending: PendingAlert) -> str:
        epoch = epoch_at(station_table(self._db), pending.alert.station, pending.time)
        name = f"{epoch.name} ({epoch.code})" if epoch and epoch.name else pending.alert.station
        return one_line(name) or tr("an unknown station")

    def _line(self, pending: PendingAlert, alert: StationAlert) -> str:
        return wording.marked(f"{self._at(pending)}: {alert.finding.text}", alert.synthetic)

    def _summary(self, alert: StationAlert, subject: str, lines: Sequence[str]) -> SummaryAlert:
        text = "\n".join([*lines, "", wording.site_link(f"{self._site}/")])
        worded = {"subject": wording.marked(subject, alert.synthetic), "text": text}
        return convert(alert.document() | worded, SummaryAlert)
