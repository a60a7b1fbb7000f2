"""The report's traces, by distance."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fieldd.common.language import tr
from fieldd.common.times import END_OF_TIME
from fieldd.record import Samples
from labsync.catalog.queries.timeline import seconds_from_origin
from labsync.processing.operations import thin
from labsync.products.printing.figures import INK
from labsync.products.printing.paper import BOTTOM, GREY, LEFT, RIGHT, TOP, Flow, PrintedPage, area
from labsync.products.report.motions import StationMotion
from labsync.products.report.situation import Situation, count_of
from labsync.products.report.tables import labelled
from labsync.products.text.wording import figure, mark_legend, marked

# Chosen so that each trace has room for its two lines of labels.
_MOST_ON_A_PAGE = 30

_LABELS, _TALLEST_ROW, _AXIS = 150.0, 70.0, 30.0
_POINTS = 500
_VISIBLE = 0.06  # of its peak; chosen: the axis ends where every trace has fallen below it


class _Trace(NamedTuple):
    motion: StationMotion
    times: Samples
    is_timed: bool


def traces(flow: Flow, situation: Situation, motions: Sequence[StationMotion]) -> None:
    placed = [_placed(situation, motion) for motion in sorted(motions, key=_distance)]
    count, pages = len(placed), -(-len(placed) // _MOST_ON_A_PAGE)
    for at in range(pages):
        some = placed[count * at // pages : count * (at + 1) // pages]
        page = flow.page_with(min(92 + 34 * len(some), BOTTOM - TOP))
        page.y += 14 * (page.y > TOP)
        page.heading(tr("Acceleration by distance") if situation.is_located else tr("Acceleration"))
        if at == 0:
            page.paragraph(" ".join(_caption(placed)), 8, colour=GREY)
        _draw(page, some, has_origin=situation.quake.source != "provisional")


def _draw(page: PrintedPage, placed: Sequence[_Trace], has_origin: bool) -> None:
    page.y += 6
    row = min((page.room - _AXIS) / len(placed), _TALLEST_ROW)
    box = area(LEFT + _LABELS, page.y, RIGHT - LEFT - _LABELS, row * len(placed))
    axes = page.figure.add_axes(box)
    for at, (motion, times, is_timed) in enumerate(placed):
        kept, station = thin(motion.acceleration, _POINTS), motion.station
        height = 0.47 * motion.acceleration[kept] / (station.pga or 1)
        axes.plot(times[kept], height - at, color=INK if is_timed else "#7d8b9a", linewidth=0.35)
        middle, km = page.y + row * (at + 0.5), station.epicentral_km
        facts = [marked(f"{km:.0f} km", station.position_mark)] if km is not None else []
        facts.append(marked(f"{figure(station.pga)} gal", station.mark))
        page.text(LEFT, middle - 1, labelled(station, _LABELS - 6, 7.5), 7.5)
        page.text(LEFT, middle + 7.5, " · ".join(facts), 6.5, color=GREY)
    firsts, lasts = zip(*map(_shaking_of, placed), strict=True)
    axes.set(xlim=(min(0, *firsts), max(lasts)), ylim=(0.5 - len(placed), 0.5), yticks=[])
    is_origin = has_origin and any(trace.is_timed for trace in placed)
    axes.set_xlabel(tr("Seconds from the origin") if is_origin else tr("Time, s"))
    page.y += row * len(placed) + _AXIS + 12


def _caption(placed: Sequence[_Trace]) -> Iterator[str]:
    yield tr("The larger horizontal of each station, drawn to its own peak.")
    if any(trace.is_timed for trace in placed):
        yield tr("Times are by each recorder's own clock, which may be off.")
    if untimed := sum(not trace.is_timed for trace in placed):
        yield tr(
            "The clock cannot be trusted at {count}, drawn in grey from the start of the record. "
            "That does not affect the peaks.",
            count=count_of(untimed),
        )
    yield mark_legend(trace.motion.station.mark for trace in placed)


def _distance(motion: StationMotion) -> tuple[bool, float, str]:
    """Return a sort key by distance, or with no epicentre by the order of triggering."""
    km = motion.station.epicentral_km
    return km is None, km or 0, motion.record.row.start or END_OF_TIME


def _shaking_of(trace: _Trace) -> tuple[float, float]:
    """Return when a trace's visible shaking begins, and when it is well over."""
    size = np.abs(trace.motion.acceleration)
    first, last = np.flatnonzero(size >= _VISIBLE * size.max())[[0, -1]]
    return trace.times[first], trace.times[min(int(1.15 * last) + 1, len(size) - 1)]


def _placed(situation: Situation, motion: StationMotion) -> _Trace:
    lead_s = seconds_from_origin(motion.record, situation.quake)
    times = np.arange(len(motion.acceleration)) / motion.record.summary.sample_rate
    return _Trace(
        motion, times + motion.record.analysis.first_s + (lead_s or 0), lead_s is not None
    )
