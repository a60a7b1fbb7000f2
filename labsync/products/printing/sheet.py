"""The catalog sheet: a page for each component of a record."""

import io
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from sqlite_utils import Database

from fieldd.common.language import tr
from fieldd.common.times import short_time
from fieldd.record import GAL_PER_G, Origin, Samples
from labsync.archive import arrays
from labsync.catalog import records
from labsync.catalog.queries.design import compare_channels, design_spectrum_for
from labsync.catalog.queries.details import Processed, sensor_label
from labsync.config import Lab
from labsync.model.design import DesignSpectrum
from labsync.model.epochs import StationEpoch
from labsync.notation.units import GAL_PER_UNIT
from labsync.processing.fourier import STANDARD_HZ, amplitude_spectrum
from labsync.processing.measures import SCALARS
from labsync.processing.operations import thin
from labsync.processing.spectra import DAMPINGS, PERIODS, pseudo_acceleration
from labsync.processing.standard import ChannelResult
from labsync.products.printing.charts import Chart, ChartAxis, ChartPage
from labsync.products.printing.figures import ACCENT, INK, series_labels
from labsync.products.printing.paper import BOTTOM, GREY, LEFT, RIGHT, width_of, wrapped, write_pdf
from labsync.products.text import design_wording
from labsync.products.text.credits import credits_of, processed_by
from labsync.products.text.earthquake_names import earthquake_name
from labsync.products.text.remarks import remarks_on
from labsync.products.text.wording import marked_in_words
from labsync.rules.design import curve

_SIZE, _LINE = 7.5, 10.5
_MIDDLE, _LABEL_WIDTH, _TICKS_WIDTH = 318, 92, 26
_MOST_FACT_LINES, _MOST_NOTE_LINES = 5, 14  # so that the plots always have room
_DAMPINGS_SHOWN = {0.02: "#7aa6cf", 0.05: INK, 0.10: ACCENT}
_DESIGN = "#7b2d8e"

Place = tuple[float, float, float, float]


def record_pdf(lab: Lab, db: Database, record: Processed, units: str = "gal") -> bytes:
    out = io.BytesIO()
    pages = sheets(lab, db, record, units)
    write_pdf(pages, len(record.analysis.channels), lab.config.name, out)
    return out.getvalue()


def sheets(lab: Lab, db: Database, record: Processed, units: str = "gal") -> Iterator[Figure]:
    design = design_spectrum_for(db, record.station)
    stored = arrays.load(lab, record.id, "")
    sites = len({other.station for other in records.of_earthquake(db, record.row.earthquake)})
    for channel in sorted(
        record.analysis.channels, key=lambda c: (c.sensor, "LVT".find(c.component or ""))
    ):
        page = ChartPage()
        _heading(page, record, channel, sites)
        for credit in credits_of(lab, [record.row]):
            _note(page, f"{tr('Owner')}: {credit.sentence}", "black", _MOST_FACT_LINES)
            _note(page, processed_by(lab), "black", 1)
        _note(page, f"{tr('Processing')}: {_processing(record, channel)}", "black")
        _note(page, " ".join(remarks_on(db, record, channel)), ACCENT)
        if own_design := design if channel in record.ground else None:
            said = design_wording.outcome(compare_channels(lab, record, own_design, [channel]), 5)
            title = tr("Design spectrum: {title}.", title=design_wording.title(own_design))
            _note(page, f"{title} {said}", _DESIGN)
        own = {
            name.partition("/")[0]: values
            for name, values in stored.items()
            if name.endswith(f"/{channel.index}")
        }
        _series(page, own, record, channel, units)
        if lacking := record.missing("response", "fourier"):
            _note(page, lacking.replace(record.id[:12], record.row.name), ACCENT)
        else:
            _spectra(page, own, record, channel, units, own_design)
        yield page.figure


def title_of(record: Processed) -> str:
    """Return the name of a record's earthquake."""
    if record.origin or record.row.earthquake:
        return earthquake_name(record.origin or Origin())
    return tr("Earthquake not identified")


def ground_of(station: StationEpoch) -> str:
    vs30 = f"Vs30 {station.vs30:g} m/s" if station.vs30 else ""
    said = station.site_class, vs30, station.soil, station.geology
    return ", ".join(dict.fromkeys(filter(None, said)))


def _number(value: float | None, pattern: str) -> str:
    return "—" if value is None else pattern.format(value)


def _heading(page: ChartPage, record: Processed, channel: ChannelResult, sites: int) -> None:
    origin, station, row = record.origin or Origin(), record.station, record.row
    direction = (channel.component or channel.name) + (
        "" if channel.azimuth is None else f" {channel.azimuth:g}°"
    )
    sensor = sensor_label(station.sensors, channel.sensor)
    has_several = len({each.sensor for each in record.analysis.channels}) > 1
    own = wrapped(" · ".join([station.code, direction, *[sensor] * has_several]), 260, 12, True, 3)
    room = RIGHT - LEFT - 16 - max(width_of(line, 12, True) for line in own)
    title = wrapped(title_of(record), room, 12, True, 3)
    for x, side, lines in ((LEFT, "left", title), (RIGHT, "right", own)):
        for at, line in enumerate(lines):
            page.text(x, page.y + 15 * at, line, 12, weight="bold", color=INK, ha=side)
    page.y += 15 * max(len(title), len(own)) - 8
    page.rule(page.y, 1.2)
    place = "—" if station.latitude is None else f"{station.latitude:.4f}, {station.longitude:.4f}"
    epicentre = (
        "—"
        if origin.latitude is None
        else f"{origin.latitude:.3f}, {_number(origin.longitude, '{:.3f}')}"
    )
    epicentral, hypocentral = (
        "—" if km is None else marked_in_words(f"{km:.1f} km", record.mark("position"))
        for km in (row.epicentral_km, row.hypocentral_km)
    )
    magnitude = f"{_number(origin.magnitude, '{:.1f}')} {origin.magnitude_type}"
    start = row.start and marked_in_words(short_time(row.start), record.mark("time"))
    of_station = {
        tr("Name"): station.name,
        tr("Latitude, longitude"): place,
        tr("Recorder"): f"{station.instrument} {station.serial}",
        tr("Ground"): ground_of(station),
        tr("Topography"): station.topography,
        tr("Epicentral distance"): epicentral,
        tr("Hypocentral distance"): hypocentral,
        tr("Channel, sensor"): f"{channel.index + 1} ({channel.name}), {sensor}",
    }
    of_earthquake = {
        tr("Origin time, UTC"): short_time(origin.time),
        tr("Epicentre"): epicentre,
        tr("Depth"): _number(origin.depth_km, "{:g} km"),
        tr("Magnitude"): magnitude + (f" ({origin.agency})" if origin.agency else ""),
        tr("Sites that recorded it"): str(sites or ""),
        tr("First sample, UTC"): start or tr("not stated"),
        tr("Duration"): f"{row.duration_s:.1f} s, {row.sample_rate:g} Hz",
        tr("File"): row.name,
    }
    page.y = 6 + max(
        _facts(page, LEFT, _MIDDLE - 10, tr("Recording station"), of_station),
        _facts(page, _MIDDLE, RIGHT, tr("Earthquake and record"), of_earthquake),
    )
    page.rule(page.y)
    page.y += 1


def _facts(page: ChartPage, left: float, right: float, title: str, facts: dict[str, str]) -> float:
    """Write a column of facts, and return its last baseline."""
    page.text(left, y := page.y + 13, title.upper(), _SIZE, weight="bold", color=INK)
    for label, value in facts.items():
        page.text(left, y + _LINE, label, _SIZE, color=GREY)
        room = right - left - _LABEL_WIDTH
        for line in wrapped(value, room, _SIZE, most=_MOST_FACT_LINES) or ["—"]:
            page.text(left + _LABEL_WIDTH, y := y + _LINE, line, _SIZE)
    return y


def _note(page: ChartPage, text: str, colour: str, most: int = _MOST_NOTE_LINES) -> None:
    for line in wrapped(text, RIGHT - LEFT, _SIZE, most=most):
        page.y += _LINE
        page.text(LEFT, page.y, line, _SIZE, color=colour)


def _processing(record: Processed, channel: ChannelResult) -> str:
    steps = {step["step"]: step for step in channel.steps}
    parts = [tr("recipe {name}", name=record.analysis.recipe)]
    if channel.band_hz:
        order = (
            tr("Butterworth, order {order}, ", order=steps["butterworth"]["order"])
            if "butterworth" in steps
            else "Ormsby, " * ("ormsby" in steps)
        )
        parts.append(f"{order}{channel.band_hz[0]:g}–{channel.band_hz[1]:g} Hz")
    if channel.usable_hz:
        low, high = channel.usable_hz
        parts.append(tr("usable {low:.3g}–{high:.3g} Hz", low=low, high=high))
    else:
        parts.append(tr("no usable band"))
    return "; ".join([*parts, f"labsync {record.program}"])


def _series(
    page: ChartPage,
    stored: dict[str, Samples],
    record: Processed,
    channel: ChannelResult,
    units: str,
) -> None:
    """Draw the three traces in the upper half of the room that is left."""
    first_s, dt = record.analysis.first_s, 1 / record.summary.sample_rate
    page.y += 6
    step = (page.room / 2 - 22) / 3
    for (kind, label), name in zip(
        series_labels(units).items(), ("pga", "pgv", "pgd"), strict=True
    ):
        peak, letter = getattr(channel.measures, name), name[-1].upper()
        mark = record.mark(SCALARS[name].use, channel)
        value = abs(peak.value) if mark == "at_least" else peak.value
        unit = SCALARS[name].unit + f" ({value / GAL_PER_G:.3g} g)" * (name == "pga")
        amount = marked_in_words(f"{value:.4g} {unit}", mark)
        samples = stored[kind] / (GAL_PER_UNIT[units] if name == "pga" else 1)
        kept, largest = thin(samples, 1000), int(np.argmax(np.abs(samples)))
        reach = 1.2 * abs(samples[largest]) or 1.0
        chart = Chart(
            page,
            (LEFT + _TICKS_WIDTH, page.y + 16, RIGHT - LEFT - _TICKS_WIDTH, step - 18),
            ChartAxis(first_s, first_s + max(len(samples) - 1, 1) * dt),
            ChartAxis(-reach, reach),
            tr("Time, s") * (name == "pgd"),
        )
        chart.curve(first_s + kept * dt, samples[kept], INK, 0.45)
        chart.ring(first_s + largest * dt, samples[largest], ACCENT)
        chart.title(label)
        chart.title(f"{letter}max = {amount}, t = {peak.time_s:.2f} s", ACCENT, "right")
        page.y += step
    page.y += 22


def _spectra(
    page: ChartPage,
    stored: dict[str, Samples],
    record: Processed,
    channel: ChannelResult,
    units: str,
    design: DesignSpectrum | None,
) -> None:
    """A design spectrum is of pseudo-acceleration, which then takes the place of SA."""
    mark, scale = record.mark("spectra", channel), GAL_PER_UNIT[units]
    shown = ({design.damping: "#17693a"} if design else {}) | _DAMPINGS_SHOWN
    keys = [(tr("{percent:g} % damping", percent=100 * d), shown[d], False) for d in sorted(shown)]
    if design:
        keys.append((tr("design, {percent:g} %", percent=100 * design.damping), _DESIGN, True))
    page.legend(LEFT + _TICKS_WIDTH, keys)
    width, step = (RIGHT - LEFT - 2 * _TICKS_WIDTH - 14) / 2, (BOTTOM - page.y) / 2
    *places, last = (
        (x, page.y + row * step + 16, width, step - 38)
        for row in (0, 1)
        for x in (LEFT + _TICKS_WIDTH, RIGHT - width)
    )
    first = tr("Pseudo-acceleration PSA") if design else tr("Absolute acceleration SA")
    tables = {
        f"{first}, {units}": (pseudo_acceleration(stored["sd"]) if design else stored["sa"])
        / scale,
        tr("Relative velocity SV, cm/s"): stored["sv"],
        tr("Relative displacement SD, cm"): stored["sd"],
    }
    for place, (title, table) in zip(places, tables.items(), strict=True):
        curves = {damping: table[DAMPINGS.index(damping)] for damping in sorted(shown)}
        top = max(values.max() for values in curves.values()) or 1.0
        limit = max(design.gal) / scale if design and place == places[0] else 0
        # Far under its design spectrum, a record would lie flat on a linear axis.
        is_log = top < limit / 2
        up = (
            ChartAxis(top / 100, 5 * limit, True)
            if is_log
            else ChartAxis(0, 1.05 * max(top, limit))
        )
        chart = Chart(page, place, ChartAxis(PERIODS[0], PERIODS[-1], True), up, tr("Period, s"))
        chart.title(marked_in_words(title, mark))
        chart.shade_outside(0, 1 / channel.usable_hz[0] if channel.usable_hz else 0)
        for damping, values in curves.items():
            chart.curve(PERIODS, values, shown[damping])
        if design and limit:
            periods, gal = curve(design)
            chart.curve(periods, gal / scale, _DESIGN, 1.2, is_dashed=True)
    chart = _fourier(page, last, stored, 1 / record.summary.sample_rate, scale)
    chart.shade_outside(*channel.usable_hz or (0, 0))
    title = tr("Fourier amplitude, {unit}", unit="g·s" if units == "g" else "cm/s")
    chart.title(marked_in_words(title, mark))


def _fourier(
    page: ChartPage, place: Place, stored: dict[str, Samples], dt: float, scale: float
) -> Chart:
    hz, amplitude = amplitude_spectrum(stored["acceleration"] / scale, dt)
    kept = np.union1d(np.arange(1, min(len(hz), 600)), thin(amplitude, 600)[1:])
    top = float(amplitude.max()) or 1.0
    across, up = ChartAxis(0.05, hz[-1], True), ChartAxis(top * 3e-4, top * 2, True)
    chart = Chart(page, place, across, up, tr("Frequency, Hz"))
    chart.curve(hz[kept], amplitude[kept], "#a9bdd1", 0.4)
    chart.curve(STANDARD_HZ, stored["fourier"] / scale, INK)
    return chart
