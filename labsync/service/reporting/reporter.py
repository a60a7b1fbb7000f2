"""Issuing earthquake reports and their revisions automatically."""

import logging
import threading
from collections.abc import Sequence
from datetime import datetime

from sqlite_utils import Database

from fieldd.common.durable import sha256_of
from fieldd.common.errors import Problem
from fieldd.common.times import now
from labsync.archive import earthquake_reports
from labsync.archive.earthquake_reports import EarthquakeReport
from labsync.catalog import earthquakes, records
from labsync.catalog.alerting import preliminary_peaks
from labsync.catalog.indexing import queue
from labsync.catalog.queries import recent, sequences
from labsync.catalog.rows import EarthquakeRow
from labsync.config import Lab
from labsync.products.report.message import report_message
from labsync.products.report.situation import Situation, situation_of
from labsync.rules import revisions
from labsync.rules.pending_alerts import LONGEST_CLUSTER, QUIET
from labsync.rules.phase_arrivals import REACH
from labsync.rules.revisions import Draft, ReportFacts
from labsync.rules.sequences import worth_a_report
from labsync.service.reporting import drawing, scope, wording

log = logging.getLogger(__name__)


class Reporter:
    """Writes earthquake reports. The alerts' loop sends them, so drawing delays no alarm."""

    def __init__(
        self, lab: Lab, db: Database, site: str, recipients: Sequence[str], stop: threading.Event
    ) -> None:
        self._lab, self._db, self._site, self._stop = lab, db, site, stop
        self._recipients, self._threshold = tuple(recipients), earthquake_reports.threshold_of(lab)
        self._since: datetime | None = None
        self._facts: dict[str, tuple[object, ReportFacts]] = {}  # each with what it was made of
        self._looked_at: object = None
        self._drafts: list[Draft] = []
        self._lull, self._is_second_try = _Lull(), False

    def step(self) -> bool:
        """Issue the next report that is due, and return whether there was one."""
        lab, db = self._lab, self._db
        issued = scope.followed(lab)
        latest = {last.series: last for last in earthquake_reports.latest_revisions(issued)}
        with recent.at_one_instant(db) as version:
            if (state := (version, [last.name for last in latest.values()])) != self._looked_at:
                self._drafts, self._looked_at = self._plan(list(latest.values())), state
            due = [draft for draft in self._drafts if revisions.is_due(draft, now())]
            if not self._lull.has_come(due, bool(due and queue.pending_count(db))):
                return False
            draft = due[0]
            is_gone = "withdrawn" in draft.changes or draft.facts.earthquake not in self._facts
            situation = None if is_gone else situation_of(lab, db, draft.facts.earthquake)
        pdf = self._draw(situation, draft.number) if situation else None
        if self._stop.is_set():
            return False  # the next start issues it, with its PDF
        if situation and not pdf and not self._is_second_try and self._has_changed(draft.facts):
            self._is_second_try = True  # a record may have been regrouped during the drawing
            return False
        last = latest[draft.follows.series] if draft.follows else None
        with earthquake_reports.numbering(lab):
            if any(each.analyst and each not in issued for each in scope.followed(lab)):
                return False  # a final report came during the drawing, and may have its number
            self._issue(draft, last, situation, pdf)
        self._lull.pass_over(draft)
        self._is_second_try = False
        return True

    def _plan(self, latest: list[EarthquakeReport]) -> list[Draft]:
        lab, db, stale = self._lab, self._db, scope.stale_before(self._lab)
        awaited = preliminary_peaks.awaited(db)
        self._since = since = self._since or earthquake_reports.watched_since(self._lab)
        known = {record for last in latest for record in last.facts.records}
        chosen = {last.facts.earthquake for last in latest} | recent.earthquakes_of(db, known)
        found, reported = sequences.current(lab, db, awaited), scope.reported(lab, db)
        worthy = {
            shock.id: shock
            for sequence in found
            for shock in worth_a_report(sequence, reported, lab.config.sequence.damaging_gal)
        }
        main_shocks = {shock.id: each.main.id for each in found for shock in each.lesser}
        # Facts are costly, so they are gathered only for what may be reported.
        recorded = {row.id: row.pga for row in recent.recorded_since(db, stale)}
        chosen |= {
            key
            for key, shock in worthy.items()
            if shock.time >= stale
            and self._threshold.is_passed(shock.pga or recorded.get(key), shock.magnitude)
        }

        def is_news(facts: ReportFacts) -> bool:
            origin, heard = facts.origin, facts.heard
            return (
                facts.earthquake in worthy
                and self._threshold.is_passed(facts.pga, origin.magnitude)
                and bool(origin.time and stale <= origin.time <= now() + recent.AHEAD)
                and bool(heard and heard >= max(stale, since - scope.BEFORE_THE_SERVICE))
            )

        quakes = filter(None, (earthquakes.get(db, key) for key in sorted(chosen)))
        self._facts = {quake.id: self._facts_of(quake, awaited) for quake in quakes}
        current = [facts for _, facts in self._facts.values()]
        unsettled = recent.unsettled(db, known)
        strong_gal, standing = self._threshold.pga_gal, recent.unassociated_among(db, known)
        current += list(revisions.left_standing(latest, current, standing, strong_gal))
        return revisions.drafts(latest, current, unsettled, is_news, strong_gal, main_shocks)

    def _facts_of(
        self, quake: EarthquakeRow, awaited: Sequence[preliminary_peaks.Preliminary]
    ) -> tuple[object, ReportFacts]:
        """Return an earthquake's facts, with what they were made of.

        They are made again only if they could differ, since a swarm has hundreds of earthquakes.
        """
        when = datetime.fromisoformat(quake.time)
        near = [each for each in awaited if abs(datetime.fromisoformat(each.time) - when) <= REACH]
        rivals = near and earthquakes.between(self._db, when - 2 * REACH, when + 2 * REACH)
        unsure = records.perhaps_of_earthquake(self._db, quake.id)
        made_of = quake, records.of_earthquake(self._db, quake.id), unsure, near, rivals
        if (kept := self._facts.get(quake.id)) and kept[0] == made_of:
            return kept
        return made_of, recent.report_facts_of(self._db, quake)

    def _issue(
        self,
        draft: Draft,
        last: EarthquakeReport | None,
        situation: Situation | None,
        pdf: bytes | None,
    ) -> None:
        is_synthetic = bool(last and last.is_synthetic)  # which holds while no peak says otherwise
        if situation:
            url = f"{self._site}/earthquakes/{situation.quake.id}"
            subject, text = report_message(draft, situation, url, pdf is not None)
            if situation.stations:
                is_synthetic = situation.is_synthetic
            else:
                subject, text = (wording.marked(each, is_synthetic) for each in (subject, text))
        else:
            url = f"{self._site}/"
            worded = wording.withdrawal if "withdrawn" in draft.changes else wording.shaking_alone
            subject, text = worded(
                draft, wording.zone_of(self._lab, self._db, draft.facts.peaks), url, is_synthetic
            )
        report = EarthquakeReport(
            series=last.series if last else earthquake_reports.new_series(draft.facts),
            number=draft.number,
            time=now(),
            facts=draft.facts,
            changes=draft.changes,
            absorbed=tuple(other.series for other in draft.absorbs),
            subject=subject,
            text=text,
            url=url,
            is_synthetic=is_synthetic,
            pdf_sha256=None if pdf is None else sha256_of(pdf),
            recipients=self._recipients,
        )
        earthquake_reports.store(self._lab, report, pdf)
        log.info("Issued: %s", subject)

    def _draw(self, situation: Situation, revision: int) -> bytes | None:
        try:
            return drawing.draw(self._lab, situation, revision, self._stop)
        except (Problem, OSError) as error:
            log.error("The report on %s could not be drawn: %s", situation.quake.id, error)
            return None

    def _has_changed(self, facts: ReportFacts) -> bool:
        quake = earthquakes.get(self._db, facts.earthquake)
        return quake is None or recent.report_facts_of(self._db, quake) != facts


class _Lull:
    """Waits for the end of a cluster of deliveries: a few quiet seconds, or LONGEST_CLUSTER."""

    def __init__(self) -> None:
        self._due: list[Draft] = []
        self._began = self._changed = now()

    def has_come(self, due: list[Draft], is_busy: bool) -> bool:
        moment = now()
        if not self._due:
            self._began = moment
        if due != self._due or is_busy:
            self._due, self._changed = due, moment
        is_over = (
            abs(moment - self._changed) >= QUIET or abs(moment - self._began) >= LONGEST_CLUSTER
        )
        return bool(due) and is_over

    def pass_over(self, issued: Draft) -> None:
        self._due = [draft for draft in self._due if draft != issued]
