"""The report's response spectra, a small plot for each station."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fieldd.common.language import tr
from labsync.processing.spectra import PERIODS, usable_periods
from labsync.products.printing.figures import ACCENT, INK
from labsync.products.printing.paper import GREY, LEFT, RIGHT, Flow, area
from labsync.products.report.motions import DAMPING, StationMotion
from labsync.products.report.tables import labelled
from labsync.products.text.wording import mark_legend
from labsync.rules.design import curve

_COLOURS = INK, "#7aa6cf"
_TICKS = 0.1, 1, 10
_SHORTEST_S = 0.04


def spectra(flow: Flow, motions: Sequence[StationMotion]) -> None:
    if not motions:
        return
    columns, height = (3, 160.0) if len(motions) <= 12 else (4, 110.0)
    rows = -(-len(motions) // columns)
    flow.heading(tr("Response spectra"), keep_with=height * (rows if rows <= 3 else 1) + 40)
    caption = tr(
        "Pseudo-acceleration in gal against period in seconds, at 5 % damping, of each horizontal; "
        "the darker line is the one with the larger peak acceleration. Dotted parts lie outside "
        "the usable band."
    )
    if any(motion.design for motion in motions):
        caption += " " + tr("The design spectrum is in red.")
    if any(motion.is_unreliable for motion in motions):
        caption += " " + mark_legend(["unreliable"])
    flow.paragraph(caption, colour=GREY)
    width = (RIGHT - LEFT) / columns
    for at, motion in enumerate(motions):
        if at % columns == 0:
            page = flow.page_with(height * (2 if at // columns == rows - 2 else 1))  # no lone row
            y, page.y = page.y, page.y + height
        x = LEFT + width * (at % columns)
        damping = motion.design.damping if motion.design else DAMPING
        lead = f"({100 * damping:g} %) " * (damping != DAMPING) + "(?) " * motion.is_unreliable
        page.text(x + 24, y + 9, labelled(motion.station, width - 28, 7.5, lead), 7.5)
        _draw(page.figure.add_axes(area(x + 24, y + 13, width - 32, height - 31)), motion)


def _draw(axes: Axes, motion: StationMotion) -> None:
    x = np.log10(PERIODS)  # a logarithmic axis takes several times as long to draw
    for at, (channel, gal) in enumerate(motion.spectra):
        colour = _COLOURS[min(at, 1)]
        usable = np.where(usable_periods(channel.usable_hz), gal, np.nan)
        axes.plot(x, gal, ":", color=colour, linewidth=0.7)
        axes.plot(x, usable, color=colour, zorder=3 - bool(at))
    if motion.design:
        periods, gal = curve(motion.design)
        axes.plot(np.log10(periods), gal, color=ACCENT, zorder=4)
    axes.set(xlim=(np.log10(_SHORTEST_S), x[-1]), ylim=(0, None))
    axes.set_xticks(np.log10(_TICKS), [f"{tick:g}" for tick in _TICKS])
    axes.yaxis.set_major_locator(MaxNLocator(3))
    axes.tick_params(labelsize=6.5, length=2, pad=1.5)
