"""The plots that commands draw with --plot."""

import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.text import Text

from fieldd.common.language import tr
from fieldd.common.text import without_controls
from fieldd.record import Samples
from labsync.processing.site import Ratio
from labsync.products.printing import figures


def ratio_labels() -> tuple[str, str]:
    return tr("Frequency, Hz"), tr("Spectral ratio")


def plot_series(
    path: Path, title: str, dt: float, channels: Sequence[tuple[str, Mapping[str, Samples]]]
) -> None:
    """Plot series to a file, with a row for each channel and a column for each series."""
    with _figure_in(path, 12, 0.9 + 1.5 * len(channels)) as figure:
        grid = figure.subplots(len(channels), len(channels[0][1]), sharex=True, squeeze=False)
        for row, (name, series) in zip(grid, channels, strict=True):
            row[0].set_ylabel(name)
            for axes, samples in zip(row, series.values(), strict=True):
                figures.draw_series(axes, samples, dt)
        for top, bottom, kind in zip(grid[0], grid[-1], channels[0][1], strict=True):
            top.set_title(figures.series_labels()[kind])
            bottom.set_xlabel(tr("Time, s"))
        figure.suptitle(title)


def plot_curves(
    path: Path,
    title: str,
    labels: tuple[str, str],
    curves: Sequence[tuple[str, Samples, Samples]],
    log: str = "x",
    usable: tuple[float, float] | None = None,
    marks: Sequence[tuple[str, float]] = (),
) -> None:
    """Plot curves to a file.

    Each is its name, x and y; a name that begins with an underscore is drawn faintly.

    `usable` is the span of x that can be relied on, and each mark a name for one value of x.
    """
    with _figure_in(path, 8, 5) as figure:
        axes = figure.subplots()
        for name, x, y in curves:
            shown = (x > 0) & ~(y <= 0) if "y" in log else x > 0
            axes.plot(
                x[shown], y[shown], label=name, color="#b6c0cb" if name.startswith("_") else None
            )
        if any(np.nansum(y) > 0 for _, _, y in curves):
            figures.use_log(axes, log)
        for name, at in marks:
            axes.axvline(at, color=figures.ACCENT, linestyle="--", label=name)
        if usable:
            figures.shade_unusable(axes, usable)
        axes.set(title=title, xlabel=labels[0], ylabel=labels[1])
        axes.legend(ncols=1 + len(curves) // 12)


def plot_ratios(path: Path, title: str, ratios: Mapping[str, Ratio]) -> None:
    """Plot spectral ratios to a file, smoothed as their peaks are tested.

    The bands and the peak are those of the last ratio.
    """
    *_, last = ratios.values()
    with _figure_in(path, 8, 5.5) as figure:
        axes = figure.subplots()
        axes.plot(last.hz, last.values, color="#b6c0cb", label=tr("less smoothed"))
        for name, ratio in ratios.items():
            axes.plot(last.hz, ratio.smooth, label=name)
        low, high = last.usable_hz or (1, 1)
        axes.set_xlim(min(low, 1 / last.periods_s[1]) / 1.3, max(high, 1 / last.periods_s[0]) * 1.3)
        figures.use_log(axes, "xy" if any(ratio.usable_hz for ratio in ratios.values()) else "x")
        if span := last.pick.searched_s:
            label = tr("searched, {first:.3g} to {last:.3g} s", first=span[0], last=span[1])
            for period_s, name in zip(span, (label, "_"), strict=True):
                axes.axvline(1 / period_s, color="#5d6b7a", linestyle=":", label=name)
        if (period := last.dominant_period_s) and (height := last.peak):
            label = tr("peak of {height:.3f} at {period:.3f} s", height=height, period=period)
            axes.plot([1 / period], [height], "o", color="black", fillstyle="none", label=label)
        figures.shade_unusable(axes, last.usable_hz or (0, 0))
        axes.set(title=title, xlabel=ratio_labels()[0], ylabel=ratio_labels()[1])
        figure.legend(loc="outside lower center", ncols=3)


def plot_spectrograms(
    path: Path, title: str, channels: Sequence[tuple[str, Samples, Samples, Samples]]
) -> None:
    """Plot spectrograms to a file. Each channel is its name, times, frequencies and amplitudes."""
    with _figure_in(path, 10, 0.9 + 2 * len(channels)) as figure:
        column = figure.subplots(len(channels), sharex=True, squeeze=False)[:, 0]
        top = max(float(amplitude.max()) for *_, amplitude in channels) or 1.0
        for axes, (name, times, hz, amplitude) in zip(column, channels, strict=True):
            decibels = 20 * np.log10(np.maximum(amplitude[1:], top * 1e-3) / top)
            image = axes.pcolormesh(
                times, hz[1:], decibels, vmin=-60, vmax=0, cmap="magma", rasterized=True
            )
            figures.use_log(axes, "y")
            axes.set(ylabel=f"{name}, Hz", ylim=(hz[1], hz[-1]))
            axes.grid(False)
        column[-1].set_xlabel(tr("Time, s"))
        figure.colorbar(image, ax=column, label=f"dB, 0 = {top:.3g} gal")
        figure.suptitle(title)


@contextmanager
def _figure_in(path: Path, width: float, height: float) -> Iterator[Figure]:
    """Yield a figure of this size in inches, and write it to the file once it is drawn."""
    with figures.drawing():
        figure = Figure((width, height), layout="constrained")
        yield figure
        for text in figure.findobj(Text):  # an SVG holds each in a comment
            text.set_text(without_controls(text.get_text()))
        figure.savefig(out := io.BytesIO(), format=figures.picture_format(path))
        path.write_bytes(out.getvalue())
