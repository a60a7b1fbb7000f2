"""What every figure shares: its style, its labels, and ways to draw traces and axes."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.record import Samples
from labsync.processing.operations import thin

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


def draw_series(axes: Axes, samples: Samples, dt: float, first_s: float = 0.0) -> None:
    """Draw a trace, with a ring on its peak."""
    kept, peak = thin(samples, 1500), int(np.argmax(np.abs(samples)))
    axes.plot(first_s + kept * dt, samples[kept], color=INK, linewidth=0.45)
    axes.plot(
        first_s + peak * dt,
        samples[peak],
        "o",
        color=ACCENT,
        fillstyle="none",
        markersize=7,
        markeredgewidth=1.1,
    )
    reach = 1.2 * abs(samples[peak]) or 1.0
    axes.set(xlim=(first_s, first_s + max(len(samples) - 1, 1) * dt), ylim=(-reach, reach))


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
