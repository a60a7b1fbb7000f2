"""Which of an earthquake's peaks are so far from the others' that a unit or a sensor is wrong."""

import math
import statistics
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

from fieldd.finding import MOTION, FindingKind
from labsync.model.soils import SoilKind

# Chosen: soft ground alone can give some 15 times.
TIMES_OFF = 25
_LIKE_DISTANCE = 2  # chosen: the farther is at most this many times as far
_NEAR_FIELD_KM = 20  # assumed: within it, distance matters little
_NEIGHBOURS_KM, _KM_PER_DEGREE = 30, 111.2  # chosen: about the width of a city
_FEWEST_PEERS = 2  # with only one, either of the two could be wrong
# Where the ground is known to differ, the softer station may shake this much more besides. Chosen:
# Mexico City's lake bed has had 24 times the peak of its hardest rock.
_SOFTER_TIMES = 4
_SOFTNESS: dict[SoilKind | None, int] = {"rock": 0, "firm": 0, None: 1, "soil": 2, "soft": 2}

OUT_OF_LINE = FindingKind(
    "link.out_of_line",
    "warning",
    "Its peak at ground level is more than {times} times above or below those of the stations at "
    "similar distances. Its unit or its sensor may be wrong.",
    MOTION,
)


class Shaken(Protocol):
    @property
    def pga(self) -> float: ...
    @property
    def epicentral_km(self) -> float | None: ...
    @property
    def latitude(self) -> float | None: ...
    @property
    def longitude(self) -> float | None: ...
    @property
    def soil_kind(self) -> SoilKind | None: ...


class StationPeak(NamedTuple):
    record: str
    station: str
    pga: float
    epicentral_km: float | None
    latitude: float | None
    longitude: float | None
    soil_kind: SoilKind | None


def out_of_line(peaks: Iterable[StationPeak]) -> set[str]:
    """Return the records of one earthquake whose peaks are out of line with other stations'.

    A station's weaker records count only if its strongest is out of line, since they may hold
    just the coda.
    """
    weakest_first = sorted(peaks, key=lambda peak: (peak.pga, peak.record))
    strongest = list({peak.station: peak for peak in weakest_first}.values())
    odd = {peak.station for peak in strongest if is_out_of_line(peak, strongest)}
    return {
        peak.record
        for peak in weakest_first
        if peak.station in odd
        and is_out_of_line(peak, [other for other in strongest if other.station != peak.station])
    }


def is_out_of_line(station: Shaken, every: Sequence[Shaken]) -> bool:
    """Return whether a peak is far above or below the median at similar distances.

    With too few other stations, it is not.
    """
    peers = [each for each in every if each is not station and _are_peers(station, each)]
    if len(peers) < _FEWEST_PEERS:
        return False
    # It must pass both middle values, so that one wrong peak does not make the others doubtful.
    expected = [_expected(peer, station) for peer in peers]
    low = statistics.median_low(least for least, _ in expected)
    high = statistics.median_high(most for _, most in expected)
    return not low / TIMES_OFF <= station.pga <= high * TIMES_OFF


def _expected(peer: Shaken, station: Shaken) -> tuple[float, float]:
    """Return the least and the most to which distance and ground may change a peer's peak."""
    least, most = sorted((peer.pga, peer.pga * _decay(peer, station)))
    softer = _SOFTNESS[station.soil_kind] - _SOFTNESS[peer.soil_kind]
    return least / (_SOFTER_TIMES if softer < 0 else 1), most * (_SOFTER_TIMES if softer > 0 else 1)


def _decay(peer: Shaken, station: Shaken) -> float:
    """Return the most that distance alone may change a peak, from a peer to a station."""
    if peer.epicentral_km is None or station.epicentral_km is None:
        return 1
    # Assumed: a peak falls at most as the square of the distance.
    return (
        max(peer.epicentral_km, _NEAR_FIELD_KM) / max(station.epicentral_km, _NEAR_FIELD_KM)
    ) ** 2


def _are_peers(one: Shaken, other: Shaken) -> bool:
    """Return whether two stations are at a similar distance from the epicentre.

    While that is unknown, they must be near one another.
    """
    if one.epicentral_km is not None and other.epicentral_km is not None:
        near, far = sorted(
            max(km, _NEAR_FIELD_KM) for km in (one.epicentral_km, other.epicentral_km)
        )
        return far <= _LIKE_DISTANCE * near
    if one.latitude is None or one.longitude is None:
        return False
    if other.latitude is None or other.longitude is None:
        return False
    east = (one.longitude - other.longitude) * math.cos(math.radians(one.latitude))
    return _KM_PER_DEGREE * math.hypot(east, one.latitude - other.latitude) <= _NEIGHBOURS_KM
