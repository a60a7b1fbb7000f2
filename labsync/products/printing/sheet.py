"""The catalog sheet: a page for each component of a record."""

import io
import textwrap
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from sqlite_utils import Database

from fieldd.common.language import tr
from fieldd.common.text import printable
from fieldd.common.times import short_time
from fieldd.record import GAL_PER_G, Origin, Samples
from labsync.archive import arrays
from labsync.catalog import records
from labsync.catalog.queries.design import compare_channels, design_spectrum_for
from labsync.catalog.queries.details import Processed, sensor_label
from labsync.config import Lab
from labsync.jobs.window import WINDOWED
from labsync.model.design import DesignSpectrum
from labsync.model.reliability import for_people
from labsync.notation.units import GAL_PER_UNIT
from labsync.processing.fourier import STANDARD_HZ, amplitude_spectrum
from labsync.processing.measures import SCALARS
from labsync.processing.operations import thin
from labsync.processing.spectra import DAMPINGS, PERIODS, pseudo_acceleration
from labsync.processing.standard import ChannelResult
from labsync.products.printing.figures import (
    ACCENT,
    INK,
    draw_series,
    series_labels,
    shade_unusable,
    use_log,
)
from labsync.products.printing.paper import LEFT, RIGHT, WIDTH, write_pdf
from labsync.products.text import design_wording
from labsync.products.text.wording import marked_in_words
from labsync.rules.design import curve

_LETTER = (8.5, 11)
_LEFT, _RIGHT = LEFT / WIDTH, RIGHT / WIDTH
_LINE = 0.0145
_DAMPINGS_SHOWN = {0.02: "#7aa6cf", 0.05: INK, 0.10: ACCENT}
_DESIGN = "#7b2d8e"

Facts = list[tuple[str, str]]


def record_pdf(lab: Lab, db: Database, record: Processed, units: str = "gal") -> bytes:
    out = io.BytesIO()
    pages = sheets(lab, db, record, units)
    write_pdf(pages, len(record.analysis.channels), lab.config.name, out)
    return out.getvalue()


def _rule(page: Figure, y: float, width: float = 0.5) -> None:
    page.add_artist(Line2D([_LEFT, _RIGHT], [y, y], color=INK, linewidth=width))


def _fit(text: str, width: int) -> str:
    text = printable(" ".join(text.split()))
    return text if len(text) <= width else text[: width - 1] + "…"


def _number(value: float | None, pattern: str) -> str:
    return "—" if value is None else pattern.format(value)


def _magnitude(origin: Origin) -> str:
    return _number(origin.magnitude, "{:.1f} ") + origin.magnitude_type


def sheets(lab: Lab, db: Database, record: Processed, units: str = "gal") -> Iterator[Figure]:
    design = design_spectrum_for(db, record.station)
    stored = arrays.load(lab, record.id, "")
    sites = len({other.station for other in records.of_earthquake(db, record.row.earthquake)})
    for channel in sorted(
        record.analysis.channels, key=lambda c: (c.sensor, "LVT".find(c.component or ""))
    ):
        page = Figure(_LETTER)
        _heading(page, record, channel, sites)
        own = {
            name.partition("/")[0]: values
            for name, values in stored.items()
            if name.endswith(f"/{channel.index}")
        }
        own_design = design if channel in record.ground else None
        _series(page, own, record, channel, units)
        if missing := record.missing("response", "fourier"):
            page.text(_LEFT, 0.34, missing, size=8, color=ACCENT)
        else:
            _spectra(page, own, record, channel, units, own_design)
        if own_design:
            said = design_wording.outcome(compare_channels(lab, record, own_design, [channel]), 5)
            title = tr("Design spectrum: {title}.", title=design_wording.title(own_design))
            page.text(
                _LEFT,
                0.389,
                f"{_fit(title, 145)}\n{_fit(said, 145)}",
                size=7,
                color=_DESIGN,
                va="center",
            )
        yield page


def _heading(page: Figure, record: Processed, channel: ChannelResult, sites: int) -> None:
    origin, station, row = record.origin or Origin(), record.station, record.row
    direction = (channel.component or channel.name) + (
        "" if channel.azimuth is None else f" {channel.azimuth:g}°"
    )
    unknown = tr("Earthquake not identified")
    title = origin.name or (
        tr("Earthquake of {day:%Y-%m-%d}", day=origin.time) if origin.time else unknown
    )
    sensor = sensor_label(record.station.sensors, channel.sensor)
    own, room = f"{_fit(station.code, 22)} · {_fit(direction, 10)}", 42
    if len({each.sensor for each in record.analysis.channels}) > 1:
        own = f"{own} · {_fit(sensor, 18)}"
        room = min(room, 62 - len(own))
    page.text(_LEFT, 0.955, _fit(title, room), size=13, weight="bold", color=INK)
    page.text(_RIGHT, 0.955, own, size=13, weight="bold", color=INK, ha="right")
    _rule(page, 0.946, 1.2)
    vs30 = f"Vs30 {station.vs30:g} m/s" if station.vs30 else ""
    ground = station.site_class, vs30, station.geology or station.soil
    place = "—" if station.latitude is None else f"{station.latitude:.4f}, {station.longitude:.4f}"
    epicentre = (
        "—"
        if origin.latitude is None
        else f"{origin.latitude:.3f}, {_number(origin.longitude, '{:.3f}')}"
    )
    _facts(
        page,
        _LEFT,
        tr("Recording station"),
        [
            (tr("Name"), station.name),
            (tr("Latitude, longitude"), place),
            (tr("Recorder"), f"{station.instrument} {station.serial}"),
            (tr("Geology"), ", ".join(filter(None, ground))),
            (tr("Topography"), station.topography),
            (
                tr("Epicentral distance"),
                marked_in_words(_number(row.epicentral_km, "{:.1f} km"), record.mark("position")),
            ),
            (
                tr("Hypocentral distance"),
                marked_in_words(_number(row.hypocentral_km, "{:.1f} km"), record.mark("position")),
            ),
            (tr("Channel, sensor"), f"{channel.index + 1}, {sensor}"),
        ],
    )
    _facts(
        page,
        0.54,
        tr("Earthquake and record"),
        [
            (tr("Origin time, UTC"), short_time(origin.time)),
            (tr("Epicentre"), epicentre),
            (tr("Depth"), _number(origin.depth_km, "{:g} km")),
            (
                tr("Magnitude"),
                _magnitude(origin) + (f" ({origin.agency})" if origin.agency else ""),
            ),
            (tr("Sites that recorded it"), str(sites or "")),
            (tr("First sample, UTC"), marked_in_words(short_time(row.start), record.mark("time"))),
            (tr("Duration"), f"{row.duration_s:.1f} s, {row.sample_rate:g} Hz"),
            (tr("File"), row.name),
        ],
    )
    _rule(page, 0.802)
    page.text(
        _LEFT,
        0.788,
        f"{tr('Processing')}: {_processing(record, channel)}",
        size=7.5,
    )
    flags = [
        f.text
        for f in for_people(row.findings)
        if f.level != "info" and not f.code.startswith("station.")
        if channel.index in (f.channels or [channel.index])
    ]
    decided = [f.text for f in row.findings if f.code.startswith(("review.", WINDOWED.code))]
    flags = [*dict.fromkeys([tr("SYNTHETIC RECORD.")] * row.synthetic + decided + flags)]
    page.text(
        _LEFT,
        0.782,
        "\n".join(textwrap.wrap(printable(" ".join(flags)), 145, max_lines=2, placeholder="…")),
        size=6.5,
        color=ACCENT,
        va="top",
    )


def _facts(page: Figure, x: float, title: str, facts: Facts) -> None:
    page.text(x, 0.929, title.upper(), size=7.5, weight="bold", color=INK)
    for at, (label, value) in enumerate(facts, 1):
        page.text(x, 0.928 - at * _LINE, label, size=7.5, color="#555")
        page.text(x + 0.16, 0.928 - at * _LINE, _fit(value, 36) or "—", size=7.5)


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
        parts.append(
            tr(
                "usable {low:.3g}–{high:.3g} Hz",
                low=channel.usable_hz[0],
                high=channel.usable_hz[1],
            )
        )
    return _fit("; ".join([*parts, f"labsync {record.program}"]), 115)


def _series(
    page: Figure, stored: dict[str, Samples], record: Processed, channel: ChannelResult, units: str
) -> None:
    first_s = record.analysis.first_s
    dt = 1 / record.summary.sample_rate
    traces = page.add_gridspec(
        3, left=_LEFT + 0.02, right=_RIGHT, top=0.738, bottom=0.436, hspace=0.3
    ).subplots(sharex=True, squeeze=False)[:, 0]
    series = zip(traces, series_labels(units).items(), ("pga", "pgv", "pgd"), strict=True)
    for axes, (kind, label), name in series:
        peak, letter = getattr(channel.measures, name), name[-1].upper()
        mark = record.mark(SCALARS[name].use, channel)
        value = abs(peak.value) if mark == "at_least" else peak.value
        unit = SCALARS[name].unit + f" ({value / GAL_PER_G:.3g} g)" * (name == "pga")
        amount = marked_in_words(f"{value:.4g} {unit}", mark)
        draw_series(axes, stored[kind] / (GAL_PER_UNIT[units] if letter == "A" else 1), dt, first_s)
        axes.set_title(label, loc="left", pad=3)
        axes.set_title(
            f"{letter}max = {amount}, t = {peak.time_s:.2f} s",
            loc="right",
            pad=3,
            color=ACCENT,
        )
    traces[-1].set_xlabel(tr("Time, s"), labelpad=1)


def _spectra(
    page: Figure,
    stored: dict[str, Samples],
    record: Processed,
    channel: ChannelResult,
    units: str,
    design: DesignSpectrum | None,
) -> None:
    """A design spectrum is of pseudo-acceleration, which then takes the place of SA."""
    dt, mark = 1 / record.summary.sample_rate, record.mark("spectra", channel)
    grid = page.add_gridspec(
        2, 2, left=_LEFT + 0.02, right=_RIGHT, top=0.356, bottom=0.077, hspace=0.52, wspace=0.2
    )
    longest_s = 1 / channel.usable_hz[0] if channel.usable_hz else 0
    *responses, fourier = grid.subplots(squeeze=False).ravel()
    first = tr("Pseudo-acceleration PSA") if design else tr("Absolute acceleration SA")
    gal, scale = pseudo_acceleration(stored["sd"]) if design else stored["sa"], GAL_PER_UNIT[units]
    tables = {
        f"{first}, {units}": gal / scale,
        tr("Relative velocity SV, cm/s"): stored["sv"],
        tr("Relative displacement SD, cm"): stored["sd"],
    }
    shown = dict(_DAMPINGS_SHOWN)
    if design:
        shown.setdefault(design.damping, "#17693a")
        label = tr("design, {percent:g} %", percent=100 * design.damping)
        periods, limit = curve(design)
        [line] = responses[0].plot(
            periods, limit / scale, "--", color=_DESIGN, linewidth=1.2, zorder=3
        )
        responses[0].legend([line], [label])
    for axes, (title, table) in zip(responses, tables.items(), strict=True):
        for damping, colour in sorted(shown.items()):
            axes.plot(
                PERIODS,
                table[DAMPINGS.index(damping)],
                color=colour,
                label=f"{damping * 100:g} %",
            )
        use_log(axes, "x")
        axes.set(xlim=(PERIODS[0], PERIODS[-1]), ylim=(0, None))
        shade_unusable(axes, (0, longest_s))
        axes.set_title(marked_in_words(title, mark), loc="left", pad=3)
        axes.set_xlabel(tr("Period, s"), labelpad=1)
    if design and 0 < gal.max() < max(design.gal) / 2:  # or it would lie flat on the axis
        responses[0].set_ylim(gal.max() / scale / 100, 5 * max(design.gal) / scale)
        use_log(responses[0], "y")
    responses[-1].legend(title=tr("Damping"), title_fontsize=7, loc="upper left")
    hz, amplitude = amplitude_spectrum(stored["acceleration"], dt)
    kept = np.union1d(np.arange(1, min(len(hz), 1500)), thin(amplitude, 800)[1:])
    fourier.plot(hz[kept], amplitude[kept], color="#a9bdd1", linewidth=0.4)
    fourier.plot(STANDARD_HZ, stored["fourier"], color=INK)
    if (top := float(amplitude.max())) > 0:
        use_log(fourier, "xy")
        fourier.set(xlim=(0.05, hz[-1]), ylim=(top * 3e-4, top * 2))
        shade_unusable(fourier, channel.usable_hz or (0, 0))
    fourier.set_title(marked_in_words(tr("Fourier amplitude, cm/s"), mark), loc="left", pad=3)
    fourier.set_xlabel(tr("Frequency, Hz"), labelpad=1)
