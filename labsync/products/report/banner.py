"""What leads the Now page after an earthquake, and the reports that were issued on one."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlite_utils import Database

from fieldd.common.times import now
from labsync.archive import earthquake_reports
from labsync.archive.earthquake_reports import EarthquakeReport
from labsync.catalog import access, earthquakes, records
from labsync.catalog.alerting.preliminary_peaks import Preliminary
from labsync.catalog.queries import recent, sequences, shaking
from labsync.catalog.queries.recent import ShakenEarthquake
from labsync.catalog.queries.sequences import SequenceDetails
from labsync.catalog.rows import RecordRow
from labsync.catalog.stations.station_table import latest_epochs
from labsync.config import Lab
from labsync.products.report.situation import Situation, situation_of
from labsync.rules.ground import alerting_peak
from labsync.rules.strongest import rank

# Both chosen: an earthquake is news for a day, and the banner must fit one screen.
_RECENT = timedelta(hours=24)
_MOST_OTHERS = 3
_CLEARLY_LATER = timedelta(minutes=3)  # sooner, it may be a far station, or a clock that is off
# Chosen: the error that an unchecked clock may have.
_CLOCK_SLACK = timedelta(minutes=10)


@dataclass(frozen=True)
class Banner:
    leading: Situation | None
    report: EarthquakeReport | None  # the last that was issued on it
    sequence: SequenceDetails | None
    others: list[ShakenEarthquake]  # the strongest first
    # Of no earthquake that is known yet, and the strongest first:
    unassociated: list[RecordRow]
    awaited: list[Preliminary]
    names: dict[str, str]  # of the stations

    def unexplained(self, is_later: bool) -> tuple[list[RecordRow], list[Preliminary]]:
        """Return the unassociated records and preliminary peaks that are, or are not, clearly later
        than the leading earthquake.
        """
        return (
            [row for row in self.unassociated if self._is_later(row) == is_later],
            [each for each in self.awaited if self._is_later(each) == is_later],
        )

    def _is_later(self, shaken: RecordRow | Preliminary) -> bool:
        """Return whether some shaking came clearly after the leading earthquake.

        A time after its own delivery shows only that a clock is wrong. Once there are aftershocks,
        only stronger shaking counts, so that the main shock keeps the lead.
        """
        if not (self.leading and shaken.time):
            return True
        main = self.sequence.main if self.sequence and self.sequence.aftershocks else None
        if main and alerting_peak(shaken) <= (main.pga or 0):
            return False
        origin, time, received = map(
            datetime.fromisoformat, (self.leading.quake.time, shaken.time, shaken.received)
        )
        return origin + _CLEARLY_LATER < time <= received + _CLOCK_SLACK


def banner(lab: Lab, db: Database, awaited: Sequence[Preliminary]) -> Banner:
    """Return what leads the Now page.

    The strongest earthquake past the threshold leads, or else the newest. A main shock stands in
    for its aftershocks while it is recent enough to be reported.
    """
    with recent.at_one_instant(db):  # in a burst, earthquakes come and go between two queries
        return _banner(lab, db, awaited)


def _banner(lab: Lab, db: Database, awaited: Sequence[Preliminary]) -> Banner:
    since, threshold = now() - _RECENT, earthquake_reports.threshold_of(lab)
    shaken = recent.shaken_since(db, since, awaited)
    strong = [quake for quake in shaken if threshold.is_passed(quake.pga, quake.magnitude)]
    reliable = [quake for quake in strong if quake.mark != "unreliable"]
    mains = _main_shocks(lab, db, shaken, awaited)
    candidates = [mains.get(quake.id, quake) for quake in reliable or strong or shaken[:1]]
    leading = max(candidates, key=_strength, default=None)
    situation = situation_of(lab, db, leading.id) if leading else None
    shown = list(shaking.awaited_of(db, leading)) if leading and awaited else []
    others = sorted(
        (q for q in shaken if leading and q.id != leading.id), key=_strength, reverse=True
    )
    return Banner(
        leading=situation,
        report=next(iter(issued_on(lab, db, leading.id)), None) if leading else None,
        sequence=situation.sequence if situation else None,
        others=others[:_MOST_OTHERS],
        unassociated=recent.unassociated_since(
            db, since, lab.config.alerts.pga_gal, leading.id if leading else None
        ),
        awaited=sorted((w for w in awaited if w not in shown), key=alerting_peak, reverse=True),
        names={code: epoch.name for code, epoch in latest_epochs(db).items()},
    )


def _main_shocks(
    lab: Lab, db: Database, shaken: Sequence[ShakenEarthquake], awaited: Sequence[Preliminary]
) -> dict[str, ShakenEarthquake]:
    """Return the main shock of each aftershock, if it is recent and has a peak."""
    if not shaken:
        return {}
    recorded = recent.recorded_since(db, now() - timedelta(days=lab.config.report.days))
    known = {quake.id: quake for quake in (*recorded, *shaken) if quake.pga}
    return {
        shock.id: known[each.main.id]
        for each in sequences.current(lab, db, awaited)
        for shock in each.others
        if each.main.id in known
    }


def _strength(quake: ShakenEarthquake) -> tuple[bool, bool, float]:
    return rank(quake.pga, quake.mark)


def issued_on(lab: Lab, db: Database, earthquake: str) -> list[EarthquakeReport]:
    """Return the reports issued on an earthquake, newest first.

    Those from before it was located, merged or split off are included. Those that may tell of
    what is hidden from this connection are not.
    """
    quake = earthquakes.find(db, earthquake)
    time = datetime.fromisoformat(quake.time)
    if not (near := earthquake_reports.between(lab, time - _RECENT, time + _RECENT)):
        return []
    own = {row.id for row in records.of_earthquake(db, quake.id)}
    series = {
        each.series
        for each in near
        if each.facts.earthquake == quake.id or not own.isdisjoint(each.facts.records)
    }
    # A series that was split goes on with another earthquake.
    elsewhere = {
        key
        for key in {each.facts.earthquake for each in near} - {quake.id}
        if earthquakes.get(db, key)
    }
    return [
        each
        for each in reversed(near)
        if each.series in series and each.facts.earthquake not in elsewhere and may_see(db, each)
    ]


def may_see(db: Database, report: EarthquakeReport) -> bool:
    """Return whether this connection sees all that an issued report was made from."""
    facts = report.facts
    return not access.hides_part_of(db, facts.earthquake) and access.shows_all(db, facts.records)
