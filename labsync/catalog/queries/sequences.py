"""The sequences that the catalog's earthquakes form. They are worked out when asked for."""

from collections.abc import Collection, Iterator, Sequence
from datetime import datetime, timedelta

from msgspec import Struct
from msgspec.structs import asdict
from sqlite_utils import Database

from fieldd.common.database import to_json
from fieldd.common.times import iso, now
from labsync.archive.earthquake_reports import threshold_of
from labsync.catalog import earthquakes
from labsync.catalog.alerting import preliminary_peaks
from labsync.catalog.alerting.preliminary_peaks import Preliminary
from labsync.catalog.queries import recent, shaking
from labsync.catalog.rows import EarthquakeRow
from labsync.catalog.stations.station_table import latest_epochs
from labsync.config import Lab
from labsync.model.marks import Mark
from labsync.rules import sequences as rules
from labsync.rules.association import UNCONFIRMED
from labsync.rules.sequences import Shock, ShockSequence
from labsync.rules.strongest import rank

# A smaller earthquake leads a sequence only if it was recorded. Chosen, to keep long lists cheap.
_LEADS_FROM = 5.0

_PEAKS = f"""
    SELECT e.id, station, max(ground_pga), records.latitude, records.longitude, ground_mark,
           earthquake IS NULL
    FROM earthquakes e CROSS JOIN records ON {shaking.REPORTED_WITH}
    WHERE e.time BETWEEN ? AND ? AND ground_pga NOT NULL AND quality != 'rejected'
    GROUP BY e.id, station
"""
# An earthquake, a station, its peak in gal, its latitude and longitude, the peak's mark, and
# whether its record is tied.
_Peak = tuple[str, str, float, float | None, float | None, Mark | None, bool]


class SequenceMember(EarthquakeRow, frozen=True):
    pga: float | None  # the largest of its stations' peaks
    pga_mark: Mark | None
    station: str | None  # where that was
    stations: int
    unconfirmed: list[str]  # the stations whose peak also fits another earthquake


class SequenceDetails(Struct, frozen=True):
    main: SequenceMember
    foreshocks: list[SequenceMember]  # both in order of time
    aftershocks: list[SequenceMember]
    radius_km: float
    days: float

    @property
    def members(self) -> list[SequenceMember]:
        return [*self.foreshocks, self.main, *self.aftershocks]

    @property
    def strongest_aftershock(self) -> SequenceMember | None:
        return max((each for each in self.aftershocks if each.pga), key=_strength, default=None)

    def strongest(self, most: int) -> list[SequenceMember]:
        """Return the earthquakes with the strongest peaks, and then the largest of the rest."""
        return sorted(self.members, key=_strength, reverse=True)[:most]


def _strength(member: SequenceMember) -> tuple[tuple[bool, bool, float], float]:
    return rank(member.pga, member.pga_mark), member.magnitude or 0


def current(lab: Lab, db: Database, awaited: Sequence[Preliminary]) -> list[ShockSequence]:
    """Return the sequences that may take an earthquake which is recent enough to be reported."""
    days = lab.config.report.days + lab.config.sequence.days
    found = _Span(lab, db, now() - timedelta(days=days), now() + recent.AHEAD, awaited)
    return found.sequences()


def sequence_details(lab: Lab, db: Database, quake: EarthquakeRow) -> SequenceDetails:
    """Return an earthquake's whole sequence, with the earthquakes that no station recorded."""
    longest, awaited = timedelta(days=lab.config.sequence.days), preliminary_peaks.awaited(db)
    time = datetime.fromisoformat(quake.time)
    span = _Span(lab, db, time - 2 * longest, time + 2 * longest, awaited)
    leading = span.sequences()
    for shock in span.shocks:
        if not span.can_lead(shock) and (taker := rules.sequence_for(shock, leading)):
            taker.others.append(shock)
    own = next((each for each in leading if quake.id in (s.id for s in each.shocks)), None)
    own = own or rules.sequences([Shock(quake.id, time, None)], lab.config.sequence.days)[0]
    in_order = sorted(own.others, key=lambda shock: (shock.time, shock.id))
    return SequenceDetails(
        main=span.member(own.main, quake),
        foreshocks=[span.member(each, quake) for each in in_order if each.time < own.main.time],
        aftershocks=[span.member(each, quake) for each in in_order if each.time >= own.main.time],
        radius_km=own.radius_km,
        days=own.span / timedelta(days=1),
    )


def earthquakes_by_file(db: Database, files: Collection[str]) -> dict[str, str]:
    """Return the earthquake in whose report each file's record belongs."""
    sql = f"""
        SELECT sha256, iif(link IN {UNCONFIRMED}, candidate, earthquake) AS holder
        FROM files JOIN records ON id = record
        WHERE sha256 IN (SELECT value FROM json_each(?)) AND holder NOT NULL
    """
    return dict(db.execute(sql, [to_json(list(files))]).fetchall())


def station_shock(db: Database, key: str, time: datetime, station: str, pga: float) -> Shock:
    """Return one station's shaking as an earthquake that is not located."""
    epoch = latest_epochs(db).get(station)
    place = _place(epoch.latitude, epoch.longitude) if epoch else None
    return Shock(key, time, place, peaks={station: pga})


class _Span:
    """The earthquakes between two times, with each station's peak."""

    def __init__(
        self,
        lab: Lab,
        db: Database,
        first: datetime,
        last: datetime,
        awaited: Sequence[Preliminary],
    ) -> None:
        self._days = lab.config.sequence.days
        self._rows = {row.id: row for row in earthquakes.between(db, first, last)}
        found = [*db.execute(_PEAKS, [iso(first), iso(last)]), *_preliminary(lab, db, awaited)]
        self._peaks: dict[str, list[_Peak]] = {}  # each earthquake's, the strongest last
        for peak in sorted(found, key=lambda peak: rank(peak[2], peak[5])):
            self._peaks.setdefault(peak[0], []).append(peak)
        self.shocks = [self._shock(row) for row in self._rows.values()]

    def sequences(self) -> list[ShockSequence]:
        return rules.sequences(filter(self.can_lead, self.shocks), self._days)

    def can_lead(self, shock: Shock) -> bool:
        return shock.id in self._peaks or (shock.magnitude or 0) >= _LEADS_FROM

    def _shock(self, row: EarthquakeRow) -> Shock:
        peaks, epicentre = self._peaks.get(row.id, []), _place(row.latitude, row.longitude)
        return Shock(
            row.id,
            datetime.fromisoformat(row.time),
            epicentre or (_place(*peaks[-1][3:5]) if peaks else None),
            epicentre is not None,
            row.magnitude,
            {station: gal for _, station, gal, *_, mark, _ in peaks if mark != "unreliable"},
        )

    def member(self, shock: Shock, asked_for: EarthquakeRow) -> SequenceMember:
        peaks = self._peaks.get(shock.id)
        return SequenceMember(
            **asdict(self._rows.get(shock.id, asked_for)),  # a merge may just have removed it
            pga=peaks[-1][2] if peaks else None,
            pga_mark=peaks[-1][5] if peaks else None,
            station=peaks[-1][1] if peaks else None,
            stations=len({peak[1] for peak in peaks or ()}),
            unconfirmed=sorted(peak[1] for peak in peaks or () if peak[6]),
        )


def _place(latitude: float | None, longitude: float | None) -> tuple[float, float] | None:
    return None if latitude is None or longitude is None else (latitude, longitude)


def _preliminary(lab: Lab, db: Database, awaited: Sequence[Preliminary]) -> Iterator[_Peak]:
    """Yield the preliminary peaks that could take their earthquake past the threshold."""
    threshold = threshold_of(lab)
    for each in awaited:
        gal = each.ground_pga
        could_pass = threshold.is_passed(gal, threshold.magnitude)
        if gal is not None and could_pass and (earthquake := shaking.earthquake_of(db, each)):
            epoch = latest_epochs(db).get(each.station)
            latitude, longitude = (epoch.latitude, epoch.longitude) if epoch else (None, None)
            yield earthquake, each.station, gal, latitude, longitude, None, False
