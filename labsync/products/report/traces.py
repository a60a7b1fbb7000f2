"""The report's traces, by distance."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fieldd.common.language import tr
from fieldd.record import Samples
from labsync.catalog.queries.timeline import seconds_from_origin
from labsync.processing.operations import thin
from labsync.products.printing.figures import ACCENT, INK
from labsync.products.printing.paper import GREY, LEFT, RIGHT, PrintedPage, area
from labsync.products.report.motions import StationMotion
from labsync.products.report.situation import Situation
from labsync.products.report.tables import labelled
from labsync.products.text.wording import figure, mark_legend, marked

# Chosen so that each trace has room for its two lines of labels.
MOST_ON_A_PAGE = 30

_LABELS, _TALLEST_ROW, _AXIS = 150.0, 70.0, 30.0
_POINTS = 500


class _Trace(NamedTuple):
    motion: StationMotion
    times: Samples
    is_timed: bool


def traces(page: PrintedPage, situation: Situation, motions: Sequence[StationMotion]) -> None:
    page.heading(tr("Acceleration by distance"))
    placed = [_placed(situation, motion) for motion in motions]
    page.paragraph(" ".join(_caption(placed)), 8, colour=GREY)
    page.y += 6
    row = min((page.room - _AXIS) / len(placed), _TALLEST_ROW)
    box = area(LEFT + _LABELS, page.y, RIGHT - LEFT - _LABELS, row * len(placed))
    axes = page.figure.add_axes(box)
    for at, (motion, times, is_timed) in enumerate(placed):
        kept, station = thin(motion.acceleration, _POINTS), motion.station
        height = 0.47 * motion.acceleration[kept] / (station.pga or 1)
        axes.plot(times[kept], height - at, color=INK if is_timed else "#9aa7b4", linewidth=0.35)
        middle, km = page.y + row * (at + 0.5), station.epicentral_km
        facts = [marked(f"{km:.0f} km", station.position_mark)] if km is not None else []
        facts.append(marked(f"{figure(station.pga)} gal", station.mark))
        facts += [] if is_timed else [tr("time unknown")]
        page.text(LEFT, middle - 1, labelled(station, _LABELS - 6, 7.5), 7.5)
        page.text(LEFT, middle + 7.5, " · ".join(facts), 6.5, color=GREY if is_timed else ACCENT)
    first, last = min(t.times[0] for t in placed), max(t.times[-1] for t in placed)
    axes.set(xlim=(min(first, 0), last), ylim=(0.5 - len(placed), 0.5), yticks=[])
    is_origin = situation.quake.source != "provisional"
    axes.set_xlabel(tr("Seconds from the origin") if is_origin else tr("Time, s"))
    page.y += row * len(placed) + _AXIS + 12


def _caption(placed: Sequence[_Trace]) -> Iterator[str]:
    yield tr("The larger horizontal of each station, drawn to its own peak.")
    if not all(trace.is_timed for trace in placed):
        yield tr("A grey trace has a time that cannot be right, and is drawn from zero.")
    yield mark_legend(trace.motion.station.mark for trace in placed)


def _placed(situation: Situation, motion: StationMotion) -> _Trace:
    lead_s = seconds_from_origin(motion.record, situation.quake)
    times = np.arange(len(motion.acceleration)) / motion.record.summary.sample_rate
    return _Trace(
        motion, times + motion.record.analysis.first_s + (lead_s or 0), lead_s is not None
    )
