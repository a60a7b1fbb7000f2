"""Telling people of strong shaking ahead of its report, or where there will be none."""

import json
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

from sqlite_utils import Database

from fieldd.common.language import tr
from fieldd.common.times import now, short_time
from fieldd.finding import Finding
from labsync.archive import earthquake_reports
from labsync.catalog import earthquakes
from labsync.catalog.alerting import pending_alerts
from labsync.catalog.alerting.preliminary_peaks import Preliminary
from labsync.catalog.indexing import queue
from labsync.catalog.queries import recent, shaking
from labsync.catalog.stations.station_table import station_table
from labsync.config import Lab
from labsync.formats.base import one_line
from labsync.products.text.wording import figure
from labsync.rules import pending_alerts as rules
from labsync.rules.assignment import epoch_at
from labsync.rules.pending_alerts import PendingAlert
from labsync.rules.phase_arrivals import REACH
from labsync.service.outbox import Body
from labsync.service.reporting import scope, wording

_MOST_NAMED = 12


def key_of(word: Preliminary) -> str:
    return f"preliminary/{word.station}/{word.recorder}/{word.time}"


class FirstAlert:
    """Takes each station's notice, and gives people's. Within a transaction, but for `look`."""

    def __init__(self, lab: Lab, db: Database, site: str) -> None:
        self._lab, self._db, self._site = lab, db, site
        self._started = now()

    def hold(self, notice: Body, pga: float) -> None:
        sighting = PendingAlert(
            key=notice["id"],
            station=notice["station"],
            time=datetime.fromisoformat(notice["time"]) if notice["time"] else now(),
            pga=pga,
            is_preliminary="preliminary" in notice,
            seen=now(),
            is_told=False,
            notice=json.dumps(notice),
        )
        pending_alerts.hold(self._db, sighting)

    def confirm(self, word: Preliminary) -> None:
        """Its record is held in its place."""
        if (sighting := pending_alerts.get(self._db, key_of(word))) and not sighting.is_told:
            pending_alerts.drop(self._db, [sighting])

    def refute(self, notice: Body) -> Body | None:
        """People hear of it only when nothing is left of the alert that they got."""
        db = self._db
        if (word := pending_alerts.get(db, notice["id"])) is None:
            return None
        pending_alerts.refute(db, word)
        alert = rules.beside(word, [*pending_alerts.held(db), *pending_alerts.told(db)])
        near = earthquakes.between(
            db, word.time - rules.ONE_EARTHQUAKE, word.time + rules.ONE_EARTHQUAKE
        )
        is_reported = not self._reported().isdisjoint(quake.id for quake in near)
        if not alert or is_reported or any(each.pga for each in alert):
            return None
        pending_alerts.drop(db, alert)
        subject = tr("Not confirmed: strong shaking at {station}", station=self._at(word))
        return self._letter(notice, subject, [self._line(word, notice)])

    def look(self) -> tuple[list[PendingAlert], list[PendingAlert]]:
        """Those that need no telling after all, and those that are due. It only reads."""
        db, stale = self._db, scope.stale_before(self._lab)
        threshold = earthquake_reports.threshold_of(self._lab)
        held, told = pending_alerts.held(db), pending_alerts.told(db)
        reported = self._reported()
        coming = {
            quake.id
            for quake in recent.recorded_since(db, stale)
            if threshold.is_passed(quake.pga, quake.magnitude)
        }
        quakes = {each.key: recent.earthquakes_of(db, [each.key]) for each in held}
        covered = {key for key, quake in quakes.items() if quake & reported}
        covered |= self._words_of(reported, [each for each in held if each.is_preliminary])
        covered |= {s.key for s in held if quakes[s.key] and rules.adds_nothing(s, told, stale)}
        left = [each for each in held if each.key not in covered]
        to_be_reported = {key for key, quake in quakes.items() if quake & coming}
        is_busy = bool(queue.pending_count(db))
        due = rules.due(left, told, to_be_reported, is_busy, self._started, now())
        return [each for each in held if each.key in covered], due

    def tell(self, due: Sequence[PendingAlert]) -> Body:
        pending_alerts.mark_told(self._db, due)
        strongest, notices = due[0], [json.loads(each.notice) for each in due]
        values = {"pga": figure(strongest.pga), "station": self._at(strongest)}
        if strongest.is_preliminary:
            subject = tr("Preliminary: strong shaking, {pga} gal at {station}", **values)
        elif all(each.time < scope.stale_before(self._lab) for each in due):
            subject = tr(
                "A record of {day} has arrived late: {pga} gal at {station}",
                day=short_time(strongest.time)[:10],
                **values,
            )
        else:
            subject = tr("Strong shaking: {pga} gal at {station}", **values)
        lines = [self._line(*pair) for pair in zip(due[:_MOST_NAMED], notices, strict=False)]
        if len(due) > _MOST_NAMED:
            lines.append(tr("And {count} more.", count=len(due) - _MOST_NAMED))
        return self._letter(notices[0], subject, lines)

    def _reported(self) -> set[str]:
        standing = []
        with suppress(OSError):  # which the reporter logs, and which must not stop an alert
            standing = earthquake_reports.latest_revisions(scope.followed(self._lab))
        pictures = [last.picture for last in standing if not last.is_withdrawn]
        provisional = {r for each in pictures if each.source != "table" for r in each.records}
        return {each.earthquake for each in pictures} | recent.earthquakes_of(self._db, provisional)

    def _words_of(self, reported: set[str], words: Sequence[PendingAlert]) -> set[str]:
        quakes = filter(None, (earthquakes.get(self._db, key) for key in reported if words))
        return {
            key_of(word)
            for quake in quakes
            if any(abs(w.time - datetime.fromisoformat(quake.time)) <= REACH for w in words)
            for word in shaking.awaited_of(self._db, quake)
        }

    def _at(self, sighting: PendingAlert) -> str:
        epoch = epoch_at(station_table(self._db), sighting.station, sighting.time)
        name = f"{epoch.name} ({epoch.code})" if epoch and epoch.name else sighting.station
        return one_line(name) or tr("an unknown station")

    def _line(self, sighting: PendingAlert, notice: Body) -> str:
        finding = Finding(notice["level"], notice["code"], notice["message"], notice["message_es"])
        return wording.marked(f"{self._at(sighting)}: {finding.text}", notice["synthetic"])

    def _letter(self, notice: Body, subject: str, lines: Sequence[str]) -> Body:
        text = "\n".join([*lines, "", wording.site_link(f"{self._site}/")])
        return notice | {"subject": wording.marked(subject, notice["synthetic"]), "text": text}
