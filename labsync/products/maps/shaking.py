"""The map of one earthquake: each station's reading, on scales that are the same every time."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple
from urllib.parse import quote

from sqlite_utils import Database

from fieldd.common.language import Phrase, tr
from fieldd.record import GAL_PER_G
from labsync.catalog import records
from labsync.catalog.queries import details
from labsync.catalog.queries.absences import Absence, absences
from labsync.catalog.queries.shaking import StationShaking, shaking_of
from labsync.catalog.rows import EarthquakeRow
from labsync.config import Lab
from labsync.model import marks as marking
from labsync.processing.intensity import LEVELS, level
from labsync.processing.measures import SCALARS
from labsync.products.geography.towns import km_apart
from labsync.products.maps.frame import Place
from labsync.products.maps.framing import framing_of
from labsync.products.maps.scene import GREY, WHITE
from labsync.products.maps.subject import EPICENTRE, Legend, Mark, Step, Subject, Symbol
from labsync.products.text.wording import figure, mark_legend, marked, marked_in_words
from labsync.rules.strongest import rank

Silent = tuple[str, float | None, float | None]  # code, latitude and longitude

COMPONENTS = ("peak", "L", "T", "V")


class _Quantity(NamedTuple):
    title: Phrase
    unit: str
    bounds: tuple[float, ...] = ()
    divisor: float = 1


# The bounds between colours are chosen to span weak to damaging motion.
QUANTITIES = {
    "pga": _Quantity(Phrase("Peak acceleration, gal"), "gal", (1, 3, 10, 30, 100, 300)),
    "pgv": _Quantity(Phrase("Peak velocity, cm/s"), "cm/s", (0.1, 0.3, 1, 3, 10, 30)),
    "pgd": _Quantity(Phrase("Peak displacement, cm"), "cm", (0.03, 0.1, 0.3, 1, 3, 10)),
    "period_s": _Quantity(Phrase("Dominant period, s"), "s", (0.2, 0.5, 1, 1.5, 2, 3)),
}
_MEASURES = SCALARS | {"period_s": SCALARS["dominant_period_s"]}
_IN_G = _Quantity(Phrase("Peak acceleration, g"), "g", divisor=GAL_PER_G)
_COMPONENT_NAMES = {
    "L": Phrase("L, longitudinal"),
    "T": Phrase("T, transverse"),
    "V": Phrase("V, vertical"),
}
# Unlike the colours of intensity, so that one is never read as the other.
_SHADES = ("#faf3f8", "#ecd5e8", "#dbb0d7", "#c287c3", "#a05eab", "#763a8c", "#451a5e")
_RADIUS = 6.3
_SILENT = Symbol("cross", GREY, 3.2)
_UNRELIABLE = Symbol("disc", WHITE, _RADIUS - 1, "?")
# Chosen: a station this near is always on the map, even with no reading.
_LEAST_REACH_KM = 60


class MappedMeasure(NamedTuple):
    quantity: str = "pga"
    component: str = "peak"  # the largest horizontal at ground level
    in_g: bool = False

    @property
    def written(self) -> _Quantity:
        """Return the quantity in the unit of the labels. Colours keep to that of QUANTITIES."""
        return _IN_G if self.in_g and self.quantity == "pga" else QUANTITIES[self.quantity]

    @property
    def has_intensity(self) -> bool:
        return self.component == "peak" and self.quantity in ("pga", "pgv")


PEAK_ACCELERATION = MappedMeasure()


class MappedPeak(NamedTuple):
    code: str
    name: str
    place: Place | None
    value: float | None
    intensity: float | None
    epicentral_km: float | None
    record: str | None
    is_unsure: bool  # its earthquake or its position is not certain, or it is preliminary
    is_synthetic: bool
    mark: marking.Mark | None = None


def place_of(latitude: float | None, longitude: float | None) -> Place | None:
    return None if latitude is None or longitude is None else (latitude, longitude)


def peaks_of(stations: Sequence[StationShaking], quantity: str = "pga") -> list[MappedPeak]:
    return [
        MappedPeak(
            each.code,
            each.name,
            place_of(each.latitude, each.longitude),
            getattr(each, quantity, None),
            each.intensity if each.is_reliable else None,
            each.epicentral_km,
            each.record,
            each.preliminary or each.is_candidate or bool(each.position_mark),
            each.synthetic,
            each.mark,
        )
        for each in stations
    ]


def readings_of(
    lab: Lab, db: Database, quake: EarthquakeRow, measure: MappedMeasure
) -> tuple[list[MappedPeak], list[Silent]]:
    """Return the stations' readings, largest first, and the stations that have none."""
    stations = shaking_of(db, quake.id)
    absent = absences(lab, db, quake, {each.code for each in stations})
    known: list[StationShaking | Absence] = [*stations, *absent]
    readings = peaks_of(stations, measure.quantity)
    if not measure.has_intensity:
        if measure.component == "peak":
            every = [_of_ground(db, each, measure.quantity) for each in readings]
        else:
            names = {each.code: each.name for each in known}
            every = list(_of_component(db, quake, measure, names))
        smallest_first = sorted((each for each in every if each.value), key=_size)
        readings = sorted({r.code: r for r in smallest_first}.values(), key=_size, reverse=True)
    shown = {each.code for each in readings}
    others = (each for each in known if each.code not in shown)
    return readings, [(each.code, each.latitude, each.longitude) for each in others]


def _size(reading: MappedPeak) -> tuple[bool, bool, float]:
    return rank(reading.value, reading.mark)


def _of_ground(db: Database, reading: MappedPeak, quantity: str) -> MappedPeak:
    """Return a reading with the ground's PGD, or the period of the channel with the peak."""
    if not (found := details.processed(db, reading.record) if reading.record else None):
        return reading
    measure = _MEASURES[quantity]
    channels = found.ground if quantity == "pgd" else found.ground[:1]
    values = {channel.index: measure.of(channel.measures) or 0 for channel in channels}
    value, mark = marking.largest(values, found.unreliable, measure.use)
    return reading._replace(value=value, intensity=None, mark=mark)


def _of_component(
    db: Database, quake: EarthquakeRow, measure: MappedMeasure, names: dict[str, str]
) -> Iterator[MappedPeak]:
    found = details.earthquake_details(db, quake.id)
    on_ground = {peak.record for peak in found.peaks if peak.is_peak or not peak.place}
    for peak in found.along(measure.component):
        if peak.quality != "rejected" and peak.record in on_ground:
            yield MappedPeak(
                peak.station,
                names.get(peak.station, ""),
                place_of(peak.latitude, peak.longitude),
                getattr(peak, measure.quantity),
                None,
                peak.epicentral_km,
                peak.record,
                "position" in peak.marks,
                bool(peak.synthetic),
                peak.marks.get(_MEASURES[measure.quantity].use),
            )


def has_placed_record(db: Database, quake: EarthquakeRow) -> bool:
    return any(row.latitude is not None for row in records.of_earthquake(db, quake.id))


def subject_of(
    quake: EarthquakeRow,
    readings: Sequence[MappedPeak],
    silent: Sequence[Silent],
    measure: MappedMeasure = PEAK_ACCELERATION,
) -> Subject:
    epicentre = place_of(quake.latitude, quake.longitude)
    marks = [_mark(each, each.place, measure) for each in readings if each.place]
    quiet = list(_silent_marks(silent, epicentre, marks))
    keys = [
        (EPICENTRE, tr("Epicentre"), epicentre),
        (
            Symbol("disc", WHITE, _RADIUS, is_unsure=True),
            tr("Preliminary, or its position or earthquake is uncertain"),
            any(mark.symbol.is_unsure for mark in marks),
        ),
        (_UNRELIABLE, tr("Unreliable"), any(r.mark == "unreliable" and r.place for r in readings)),
        (_SILENT, tr("No reading"), any(mark.is_framed for mark in quiet)),
    ]
    quantity = measure.written
    notes = [tr("Beside each code: {quantity}.", quantity=str(quantity.title).lower())] * bool(
        marks
    )
    if any(each.mark == "at_least" and each.place for each in readings):
        notes.append(mark_legend(["at_least"]))
    if not epicentre:
        notes.append(tr("The epicentre is not known yet."))
    if unplaced := sum(not each.place for each in readings):
        notes.append(tr("Stations with no position, and so not shown: {count}.", count=unplaced))
    legend = Legend(*_scale(measure), [key[:2] for key in keys if key[2]], notes)
    return Subject([*marks, *quiet], legend, epicentre)


def dense_cities(
    quake: EarthquakeRow, stations: Sequence[StationShaking], silent: Sequence[Silent]
) -> dict[str, list[str]]:
    """Return the name of each inset of the report's map, with the codes of its stations."""
    insets = framing_of(subject_of(quake, peaks_of(stations), silent)).insets
    return {inset.name: [mark.code for mark in inset.marks] for inset in reversed(insets)}


def _mark(reading: MappedPeak, place: Place, measure: MappedMeasure) -> Mark:
    value = reading.value and reading.value / measure.written.divisor
    amount = marked_in_words(f"{figure(value)} {measure.written.unit}", reading.mark)
    tip = f"{reading.code} {reading.name}".strip() + f": {amount}"
    if reading.mark == "unreliable":
        symbol = _UNRELIABLE
    elif reading.intensity is None:
        step = bisect_right(QUANTITIES[measure.quantity].bounds, reading.value or 0)
        symbol = Symbol("disc", _SHADES[step], _RADIUS - 1)
    else:
        degree = level(reading.intensity)
        symbol = Symbol("disc", degree.colour, _RADIUS, degree.numeral)
        tip += f", {degree.numeral} ({degree.shaking})"
    return Mark(
        reading.code,
        place,
        symbol._replace(is_unsure=reading.is_unsure),
        reading.code[:12],
        marked(figure(value, 2), reading.mark) if value else "",
        tip,
        f"/records/{reading.record}" if reading.record else station_link(reading.code),
    )


def station_link(code: str) -> str:
    return f"/stations/{quote(code, safe='')}"


def _silent_marks(
    silent: Sequence[Silent], epicentre: Place | None, marks: list[Mark]
) -> Iterator[Mark]:
    """Yield marks for the stations with no reading.

    The map stretches to hold one only if stations as far away have a reading.
    """
    centre = epicentre or (marks[0].place if marks else None)
    reach = max((float(km_apart(*centre, *mark.place)) for mark in marks if centre), default=0)
    for code, latitude, longitude in silent:
        if place := place_of(latitude, longitude):
            is_near = not centre or km_apart(*centre, *place) < max(1.1 * reach, _LEAST_REACH_KM)
            tip = f"{code}: {tr('No reading')}"
            yield Mark(code, place, _SILENT, code[:12], "", tip, station_link(code), bool(is_near))


def _scale(measure: MappedMeasure) -> tuple[str, list[Step]]:
    if measure.has_intensity:
        steps = [Step(each.colour, each.numeral, str(each.shaking)) for each in LEVELS]
        return tr("Instrumental intensity (Modified Mercalli)"), steps
    title, _, bounds, _ = QUANTITIES[measure.quantity]
    ranges = [
        f"< {bounds[0]:g}",
        *(f"{a:g}–{b:g}" for a, b in pairwise(bounds)),
        f"≥ {bounds[-1]:g}",
    ]
    component = _COMPONENT_NAMES.get(measure.component)
    return f"{title} · {component}" if component else str(title), list(map(Step, _SHADES, ranges))
