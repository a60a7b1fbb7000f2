"""The map of one earthquake: each station's reading, on scales that are the same every time."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple
from urllib.parse import quote

from sqlite_utils import Database

from fieldd.common.language import Phrase, tr
from fieldd.record import GAL_PER_G
from labsync.catalog import access, records
from labsync.catalog.queries import details
from labsync.catalog.queries.absences import Absence, absences
from labsync.catalog.queries.shaking import StationShaking, shaking_of
from labsync.catalog.rows import EarthquakeRow
from labsync.config import Lab
from labsync.model import marks as marking
from labsync.processing.intensity import Intensity, Rule, level, rule_of
from labsync.processing.measures import SCALARS
from labsync.products.geography.towns import km_apart
from labsync.products.maps.frame import Place
from labsync.products.maps.scene import GREY, WHITE
from labsync.products.maps.subject import EPICENTRE, Legend, Mark, Step, Subject, Symbol
from labsync.products.text.access_wording import WITHHELD
from labsync.products.text.wording import figure, mark_legend, marked, marked_in_words
from labsync.rules.strongest import rank

Silent = tuple[str, float | None, float | None]  # code, latitude and longitude

COMPONENTS = ("peak", "L", "T", "V")


class Scale(NamedTuple):
    """What a map's values are, and how they are coloured."""

    title: str | Phrase  # with the unit
    unit: str
    bounds: tuple[float, ...] = ()  # the six between the shades; with none, colours are intensity
    divisor: float = 1  # from the readings' unit to this one


# The bounds between colours are chosen to span weak to damaging motion.
QUANTITIES = {
    "pga": Scale(Phrase("Peak acceleration, gal"), "gal", (1, 3, 10, 30, 100, 300)),
    "pgv": Scale(Phrase("Peak velocity, cm/s"), "cm/s", (0.1, 0.3, 1, 3, 10, 30)),
    "pgd": Scale(Phrase("Peak displacement, cm"), "cm", (0.03, 0.1, 0.3, 1, 3, 10)),
    "period_s": Scale(Phrase("Dominant period, s"), "s", (0.2, 0.5, 1, 1.5, 2, 3)),
}
_MEASURES = SCALARS | {"period_s": SCALARS["dominant_period_s"]}
_IN_G = Scale(Phrase("Peak acceleration, g"), "g", (0.001, 0.003, 0.01, 0.03, 0.1, 0.3), GAL_PER_G)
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
    def scale(self) -> Scale:
        scale = _IN_G if self.in_g and self.quantity == "pga" else QUANTITIES[self.quantity]
        if component := _COMPONENT_NAMES.get(self.component):
            return scale._replace(title=f"{scale.title} · {component}")
        return scale._replace(bounds=()) if self.has_intensity else scale

    @property
    def has_intensity(self) -> bool:
        return self.component == "peak" and self.quantity in ("pga", "pgv")


_PEAK_ACCELERATION = MappedMeasure().scale


class MappedPeak(NamedTuple):
    code: str
    name: str
    place: Place | None
    value: float | None
    intensity: Intensity | None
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
    return readings, silent_among(each for each in known if each.code not in shown)


def silent_among(stations: Iterable[StationShaking | Absence]) -> list[Silent]:
    """Return the stations to mark as having no reading. A roof or a borehole did record."""
    return [
        (each.code, each.latitude, each.longitude)
        for each in stations
        if not (isinstance(each, Absence) and each.reason == "not_ground")
    ]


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
    scale: Scale = _PEAK_ACCELERATION,
    is_alone: bool = True,
) -> Subject:
    """Return a map's subject. Unless it stands alone, its document says what it cannot show."""
    epicentre = place_of(quake.latitude, quake.longitude)
    marks = [_mark(each, each.place, scale) for each in readings if each.place]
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
    notes = []
    if marks and not scale.bounds:
        notes.append(tr("Beside each code: {quantity}.", quantity=str(scale.title).lower()))
    if any(each.mark == "at_least" and each.place for each in readings):
        notes.append(mark_legend(["at_least"]))
    if is_alone and not epicentre:
        notes.append(tr("The epicentre is not known yet."))
    if is_alone and (unplaced := sum(not each.place for each in readings)):
        notes.append(tr("Stations with no position, and so not shown: {count}.", count=unplaced))
    rule = rule_of(each.intensity for each in readings)
    legend = Legend(*_steps(scale, rule), [key[:2] for key in keys if key[2]], notes)
    return Subject([*marks, *quiet], legend, epicentre)


def noting_withheld(db: Database, quake: EarthquakeRow, subject: Subject) -> Subject:
    """Return an earthquake's map, with a note if stations are hidden from this connection."""
    notes = [*subject.legend.notes, *[str(WITHHELD)] * bool(access.withheld_near(db, quake))]
    return subject._replace(legend=subject.legend._replace(notes=notes))


def subject_of_values(
    quake: EarthquakeRow,
    stations: Sequence[StationShaking],
    values: Mapping[str, tuple[float, marking.Mark | None]],
    scale: Scale,
) -> Subject:
    """Return the map of any one value a station, given by code with its mark."""
    readings = [
        each._replace(value=values[each.code][0], mark=values[each.code][1], intensity=None)
        for each in peaks_of(stations)
        if each.code in values
    ]
    return subject_of(quake, sorted(readings, key=_size, reverse=True), [], scale)


def _mark(reading: MappedPeak, place: Place, scale: Scale) -> Mark:
    value = reading.value and reading.value / scale.divisor
    amount = marked_in_words(f"{figure(value)} {scale.unit}", reading.mark)
    tip = f"{reading.code} {reading.name}".strip() + f": {amount}"
    if reading.mark == "unreliable":
        symbol = _UNRELIABLE
    elif reading.intensity is None:
        symbol = Symbol("disc", _SHADES[bisect_right(scale.bounds, value or 0)], _RADIUS - 1)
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


def _steps(scale: Scale, rule: Rule | None) -> tuple[str, list[Step]]:
    if not (bounds := scale.bounds):
        if not rule:  # no station is coloured
            return "", []
        return str(rule.title), [Step(e.colour, e.numeral, str(e.shaking)) for e in rule.levels]
    ranges = [
        f"< {bounds[0]:g}",
        *(f"{a:g}–{b:g}" for a, b in pairwise(bounds)),
        f"≥ {bounds[-1]:g}",
    ]
    return str(scale.title), list(map(Step, _SHADES, ranges))
