"""What every figure shares: its style, its labels, and ways to draw traces and axes."""

import io
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.record import Samples
from labsync.processing.operations import thin
from labsync.processing.site import Ratio

INK, ACCENT = "#16324f", "#c2410c"
PICTURE_FORMATS = ("png", "pdf", "svg")

_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "grid.color": "#d9dee4",
    "grid.linewidth": 0.4,
    "lines.linewidth": 0.9,
    "legend.frameon": False,
    "legend.fontsize": 7,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "savefig.dpi": 140,
    "text.parse_math": False,  # a $ in a station's name is a $
}
_drawing = threading.RLock()  # Matplotlib's settings and font cache are global


@contextmanager
def drawing() -> Iterator[None]:
    with _drawing, matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        yield


def series_labels(units: str = "gal") -> dict[str, str]:
    return {
        "acceleration": tr("Acceleration, {units}", units=units),
        "velocity": tr("Velocity, cm/s"),
        "displacement": tr("Displacement, cm"),
    }


def ratio_labels() -> tuple[str, str]:
    return tr("Frequency, Hz"), tr("Spectral ratio")


def draw_series(axes: Axes, samples: Samples, dt: float) -> None:
    """Draw a trace, with a ring on its peak."""
    kept, peak = thin(samples, 1500), int(np.argmax(np.abs(samples)))
    axes.plot(kept * dt, samples[kept], color=INK, linewidth=0.45)
    axes.plot(
        peak * dt,
        samples[peak],
        "o",
        color=ACCENT,
        fillstyle="none",
        markersize=7,
        markeredgewidth=1.1,
    )
    reach = 1.2 * abs(samples[peak]) or 1.0
    axes.set(xlim=(0, max(len(samples) - 1, 1) * dt), ylim=(-reach, reach))


def use_log(axes: Axes, which: str) -> None:
    """Make axes logarithmic, with their ticks as plain numbers."""
    for name in which:
        axes.set(**{f"{name}scale": "log"})
        axis = axes.xaxis if name == "x" else axes.yaxis
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(FuncFormatter(partial(_minor_label, axis)))


def _minor_label(axis: Axis, value: float, _position: int | None) -> str:
    """Name the twos and fives on an axis too short to be sure of two decades."""
    low, high = axis.get_view_interval()
    return f"{value:g}" if high < 100 * low and f"{value:.0e}"[0] in "25" else ""


def shade_unusable(axes: Axes, usable: tuple[float, float]) -> None:
    """Shade in grey what lies outside these values of x. Call it once the limits are set."""
    left, right = axes.get_xlim()
    outside = [
        span for span in ((left, usable[0]), (max(usable[1], left), right)) if span[0] < span[1]
    ]
    for count, span in enumerate(outside):
        label = "_" if count else tr("outside the usable band")
        axes.axvspan(*span, color="#5d6b7a", alpha=0.16, linewidth=0, label=label)
    axes.set_xlim(left, right)


def picture_format(path: Path) -> str:
    if (kind := path.suffix.lower().lstrip(".")) not in PICTURE_FORMATS:
        raise UsageProblem(tr("{path}: end the name in .png, .pdf, .svg.", path=path))
    return kind


def as_bytes(figure: Figure, kind: str) -> bytes:
    figure.savefig(out := io.BytesIO(), format=kind)
    return out.getvalue()


def plot_series(
    path: Path, title: str, dt: float, channels: Sequence[tuple[str, Mapping[str, Samples]]]
) -> None:
    """A row for each channel, and a column for each of its series."""
    with drawing():
        figure = Figure((12, 0.9 + 1.5 * len(channels)), layout="constrained")
        grid = figure.subplots(len(channels), len(channels[0][1]), sharex=True, squeeze=False)
        for row, (name, series) in zip(grid, channels, strict=True):
            row[0].set_ylabel(name)
            for axes, samples in zip(row, series.values(), strict=True):
                draw_series(axes, samples, dt)
        for top, bottom, kind in zip(grid[0], grid[-1], channels[0][1], strict=True):
            top.set_title(series_labels()[kind])
            bottom.set_xlabel(tr("Time, s"))
        figure.suptitle(title)
        path.write_bytes(as_bytes(figure, picture_format(path)))


def plot_curves(
    path: Path,
    title: str,
    labels: tuple[str, str],
    curves: Sequence[tuple[str, Samples, Samples]],
    log: str = "x",
    usable: tuple[float, float] | None = None,
    marks: Sequence[tuple[str, float]] = (),
) -> None:
    """Each curve is its name, x and y. A name that begins with an underscore is drawn faintly.

    `usable` is the span of x that can be relied on, and each mark a name for one value of x.
    """
    with drawing():
        figure = Figure((8, 5), layout="constrained")
        axes = figure.subplots()
        for name, x, y in curves:
            shown = (x > 0) & ~(y <= 0) if "y" in log else x > 0
            axes.plot(
                x[shown], y[shown], label=name, color="#b6c0cb" if name.startswith("_") else None
            )
        if any(np.nansum(y) > 0 for _, _, y in curves):
            use_log(axes, log)
        for name, at in marks:
            axes.axvline(at, color=ACCENT, linestyle="--", label=name)
        if usable:
            shade_unusable(axes, usable)
        axes.set(title=title, xlabel=labels[0], ylabel=labels[1])
        axes.legend(ncols=1 + len(curves) // 12)
        path.write_bytes(as_bytes(figure, picture_format(path)))


def plot_ratios(path: Path, title: str, ratios: Mapping[str, Ratio]) -> None:
    """The curves as their peaks are tested. The bands and the peak are those of the last."""
    *_, last = ratios.values()
    with drawing():
        figure = Figure((8, 5.5), layout="constrained")
        axes = figure.subplots()
        axes.plot(last.hz, last.values, color="#b6c0cb", label=tr("less smoothed"))
        for name, ratio in ratios.items():
            axes.plot(last.hz, ratio.smooth, label=name)
        low, high = last.usable_hz or (1, 1)
        axes.set_xlim(min(low, 1 / last.periods_s[1]) / 1.3, max(high, 1 / last.periods_s[0]) * 1.3)
        use_log(axes, "xy" if any(ratio.usable_hz for ratio in ratios.values()) else "x")
        if span := last.pick.searched_s:
            label = tr("searched, {first:.3g} to {last:.3g} s", first=span[0], last=span[1])
            for period_s, name in zip(span, (label, "_"), strict=True):
                axes.axvline(1 / period_s, color="#5d6b7a", linestyle=":", label=name)
        if (period := last.dominant_period_s) and (height := last.peak):
            label = tr("peak of {height:.3f} at {period:.3f} s", height=height, period=period)
            axes.plot([1 / period], [height], "o", color="black", fillstyle="none", label=label)
        shade_unusable(axes, last.usable_hz or (0, 0))
        axes.set(title=title, xlabel=ratio_labels()[0], ylabel=ratio_labels()[1])
        figure.legend(loc="outside lower center", ncols=3)
        path.write_bytes(as_bytes(figure, picture_format(path)))


def plot_spectrograms(
    path: Path, title: str, channels: Sequence[tuple[str, Samples, Samples, Samples]]
) -> None:
    """Each channel is its name, times, frequencies and amplitudes."""
    with drawing():
        figure = Figure((10, 0.9 + 2 * len(channels)), layout="constrained")
        column = figure.subplots(len(channels), sharex=True, squeeze=False)[:, 0]
        top = max(float(amplitude.max()) for *_, amplitude in channels) or 1.0
        for axes, (name, times, hz, amplitude) in zip(column, channels, strict=True):
            decibels = 20 * np.log10(np.maximum(amplitude[1:], top * 1e-3) / top)
            image = axes.pcolormesh(
                times, hz[1:], decibels, vmin=-60, vmax=0, cmap="magma", rasterized=True
            )
            use_log(axes, "y")
            axes.set(ylabel=f"{name}, Hz", ylim=(hz[1], hz[-1]))
            axes.grid(False)
        column[-1].set_xlabel(tr("Time, s"))
        figure.colorbar(image, ax=column, label=f"dB, 0 = {top:.3g} gal")
        figure.suptitle(title)
        path.write_bytes(as_bytes(figure, picture_format(path)))
