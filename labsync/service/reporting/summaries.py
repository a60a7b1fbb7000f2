"""Summaries of strong shaking, sent before its earthquake report or where there will be none."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from msgspec import convert
from sqlite_utils import Database

from fieldd.common.language import tr
from fieldd.common.times import now
from labsync.archive import earthquake_reports
from labsync.catalog import earthquakes
from labsync.catalog.alerting import pending_alerts, preliminary_peaks
from labsync.catalog.alerting.preliminary_peaks import Preliminary
from labsync.catalog.indexing import queue
from labsync.catalog.queries import sequences, shaking
from labsync.config import Lab
from labsync.model.alerts import PreliminaryAlert, StationAlert, SummaryAlert
from labsync.products.report.situation import local_and_utc
from labsync.rules import pending_alerts as rules
from labsync.rules import sequences as sequence_rules
from labsync.rules.pending_alerts import PendingAlert
from labsync.rules.sequences import (
    Shock,
    ShockSequence,
    sequence_for,
    strongest_reported,
    worth_a_report,
)
from labsync.service.reporting import scope, wording

_MOST_NAMED = 12  # chosen, to fit a telephone's screen


def key_of(peaks: Preliminary) -> str:
    return f"preliminary/{peaks.station}/{peaks.recorder}/{peaks.time}"


class Triage(NamedTuple):
    covered: list[PendingAlert]  # by a report, and so no longer needed
    for_digest: list[PendingAlert]
    due: list[PendingAlert]


class Summaries:
    """Turns pending alerts into summaries. Every method but `review` needs a transaction."""

    def __init__(self, lab: Lab, db: Database, site: str) -> None:
        self._lab, self._db, self._site = lab, db, site
        self._started = now()

    def refute(self, alert: PreliminaryAlert) -> SummaryAlert | None:
        """Take back preliminary peaks. Return a retraction if no other station supports them."""
        db = self._db
        pending = pending_alerts.get(db, alert.id)
        pending_alerts.refute(db, alert.id)
        if pending is None:
            return None
        group = rules.beside(pending, [*pending_alerts.held(db), *pending_alerts.sent(db)])
        first, last = pending.time - rules.ONE_EARTHQUAKE, pending.time + rules.ONE_EARTHQUAKE
        near = {quake.id for quake in earthquakes.between(db, first, last)}
        reported = near.intersection(scope.reported(self._lab, db))
        if not group or reported or any(each.pga for each in group):
            return None
        pending_alerts.drop(db, group)
        subject = tr(
            "Not confirmed: strong shaking at {station}", station=wording.station(self._db, pending)
        )
        return self._summary(alert, subject, [self._line(pending, alert)])

    def review(self) -> Triage:
        """Return what becomes of the pending alerts now."""
        if not (held := pending_alerts.held(self._db)):
            return Triage([], [], [])
        lab, db, stale = self._lab, self._db, scope.stale_before(self._lab)
        sent, reported = pending_alerts.sent(db), scope.reported(lab, db)
        awaited = preliminary_peaks.awaited(db)
        known, quakes = sequences.current(lab, db, awaited), self._earthquakes_of(held, awaited)
        reported_gal = {key: reported[quake] for key, quake in quakes.items() if quake in reported}
        covered = [
            each
            for each in held
            if (each.key in reported_gal and not rules.is_rise(each, reported_gal[each.key]))
            or (each.key in quakes and rules.adds_nothing(each, sent, stale))
        ]
        left = [each for each in held if each not in covered]
        for_digest = list(self._for_digest(left, sent, known, quakes, reported))
        left = [each for each in left if each not in for_digest]
        coming = self._coming(known, reported) if left else set()
        to_be_reported = {key for key, quake in quakes.items() if quake in coming}
        is_busy = bool(queue.pending_count(db))
        due = rules.due(left, sent, to_be_reported, reported_gal, is_busy, self._started, now())
        return Triage(covered, for_digest, due)

    def _for_digest(
        self,
        held: Sequence[PendingAlert],
        sent: Sequence[PendingAlert],
        known: Sequence[ShockSequence],
        quakes: Mapping[str, str],
        reported: Mapping[str, float],
    ) -> Iterator[PendingAlert]:
        """Yield the alerts of a sequence that need no message of their own."""
        config = self._lab.config.sequence
        told = [self._shock(each) for each in sent if each.reliable_pga]
        # Shaking that was told leads a sequence too, even if it never becomes an earthquake.
        among = [*known, *sequence_rules.sequences(told, config.days)]
        holders = {shock.id: each for each in known for shock in each.shocks}
        for pending in held:
            quake = quakes.get(pending.key, "")
            sequence = holders.get(quake) or sequence_for(self._shock(pending), among)
            if sequence is None:
                continue
            main = sequence.main
            is_near = abs(pending.time - main.time) <= rules.ONE_EARTHQUAKE
            is_of_main = quake == main.id if quake in holders else is_near
            if is_of_main and main.id not in reported:
                continue
            of_earthquake = of_sequence = max(
                rules.strongest_of(rules.beside(pending, sent)),
                reported.get(main.id if is_of_main else quake, 0),
            )
            if not is_of_main:
                summarised = [shock.pga for shock in told if sequence.takes(shock)]
                of_sequence = max([strongest_reported(sequence, reported), *summarised])
            if rules.is_for_digest(pending, of_earthquake, of_sequence, config.damaging_gal):
                yield pending

    def _shock(self, pending: PendingAlert) -> Shock:
        station = pending.alert.station
        return sequences.station_shock(self._db, pending.key, pending.time, station, pending.pga)

    def _coming(self, known: Sequence[ShockSequence], reported: Mapping[str, float]) -> set[str]:
        """Return the earthquakes whose report or revision is about to be issued."""
        lab = self._lab
        threshold, stale = earthquake_reports.threshold_of(lab), scope.stale_before(lab)
        return {
            shock.id
            for sequence in known
            for shock in worth_a_report(sequence, reported, lab.config.sequence.damaging_gal)
            if (shock.is_located or shock is sequence.main)
            and shock.time >= stale
            and threshold.is_passed(shock.pga, shock.magnitude)
        }

    def summarise(self, due: Sequence[PendingAlert]) -> SummaryAlert:
        """Mark these pending alerts as sent, and return their summary."""
        pending_alerts.mark_sent(self._db, due)
        due = sorted(due, key=rules.by_strength, reverse=True)
        strongest = due[0]
        values = {"peak": wording.peak(strongest), "station": wording.station(self._db, strongest)}
        zone = wording.zone_of(self._lab, self._db, (each.alert.station for each in due))
        if strongest.is_preliminary:
            subject = tr("Preliminary: strong shaking, {peak} at {station}", **values)
        elif all(each.time < scope.stale_before(self._lab) for each in due):
            subject = tr(
                "A record of {day} has arrived late: {peak} at {station}",
                day=f"{strongest.time.astimezone(zone):%Y-%m-%d}",
                **values,
            )
        else:
            subject = tr("Strong shaking: {peak} at {station}", **values)
        lines = [self._line(each, each.alert) for each in due[:_MOST_NAMED]]
        if len(due) > _MOST_NAMED:
            lines.append(tr("And {count} more.", count=len(due) - _MOST_NAMED))
        return self._summary(
            strongest.alert, subject, [*lines, local_and_utc(strongest.time, zone)]
        )

    def _earthquakes_of(
        self, held: Sequence[PendingAlert], awaited: Sequence[Preliminary]
    ) -> dict[str, str]:
        """Return the earthquake of each alert that has one, by the alert's key."""
        keys = {each.key for each in held}
        found = sequences.earthquakes_by_file(self._db, keys)
        for peaks in awaited:
            if key_of(peaks) in keys and (quake := shaking.earthquake_of(self._db, peaks)):
                found[key_of(peaks)] = quake
        return found

    def _line(self, pending: PendingAlert, alert: StationAlert) -> str:
        return wording.marked(
            f"{wording.station(self._db, pending)}: {alert.finding.text}", alert.synthetic
        )

    def _summary(self, alert: StationAlert, subject: str, lines: Sequence[str]) -> SummaryAlert:
        text = "\n".join([*lines, "", wording.site_link(f"{self._site}/")])
        worded = {"subject": wording.marked(subject, alert.synthetic), "text": text}
        return convert(alert.document() | worded, SummaryAlert)
