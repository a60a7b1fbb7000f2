"""What the columns of a table are: a counter, time, channels, or one channel's samples in rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fieldd.common.limits import MAX_SAMPLES
from fieldd.finding import Finding, FindingKind, Unreadable
from fieldd.record import GAL_PER_G, Samples
from labsync.formats import base
from labsync.formats.text.titles import CHANNEL_NAME, Heading
from labsync.notation.labels import plain
from labsync.notation.units import gal_per

_FEW_ROWS = 20  # chosen: motion may rise all through so few
_OTHER_QUANTITY = re.compile(
    r"^(temp(?!o)|volt|batt?er|vbat|humid|humed|presi[oó]n|pressure|g[iy]ro)"
    r"|[(\[] ?([°º] ?[CF]|deg ?[CF]|C|K|[hk]?Pa|mbar|%|%RH|mA|(rad|deg|°)/s) ?[)\]]",
    re.IGNORECASE,
)

ASK_LAYOUT = FindingKind(
    "columns.layout",
    "error",
    "Nothing shows whether the {count} numbers on a line are channels or consecutive samples. "
    "Give --channels {count} for channels, or --channels 1.",
)
TIME_GOES_BACK = FindingKind(
    "columns.time_order",
    "error",
    "The column of time repeats or goes back at row {row} of the numbers. If the rows "
    "above are not samples, give --skip; if the times are only rounded, give --interval.",
)


@dataclass(frozen=True)
class NumberTable:
    values: Samples  # sample × channel
    headings: Sequence[Heading]
    marks: Samples | None = None  # of each row: a time or a sample number
    seconds_per_mark: float | None = None
    interval: float | None = None  # by the time column
    times: Samples | None = None  # only where the steps are uneven
    first_time: tuple[str, str] = ("", "")  # a column of dates and times: its title and first cell

    def keeping(self, columns: Sequence[int]) -> "NumberTable":
        headings = [self.headings[column] for column in columns]
        return replace(self, values=self.values[:, list(columns)], headings=headings)


def without_other_quantities(table: NumberTable, findings: list[Finding]) -> NumberTable:
    """Drop columns such as temperature.

    This comes before time is looked for, since they may only rise too.
    """
    others = [
        at
        for at, title in enumerate(table.headings)
        if not gal_per(title.unit) and _OTHER_QUANTITY.search(title.name)
    ]
    return _without(table, others, findings)


def without_time(table: NumberTable, findings: list[Finding]) -> NumberTable:
    """Take out the columns of time and the counters.

    A title says which is the time. With none, they are the leading columns that only rise.
    """
    width, headings = table.values.shape[1], table.headings
    rising = [not h.is_channel and rises(c) for h, c in zip(headings, table.values.T, strict=True)]
    titled = [at for at, title in enumerate(headings) if title.is_time]
    if width % 2 == 0 and width > 2 and all(rising[::2]) and not any(rising[1::2]):
        if np.array_equal(table.values[:, 0], table.values[:, 2], equal_nan=True):
            return without_time(table.keeping([0, *range(1, width, 2)]), findings)  # one a channel
        if len(titled) != 1:  # several pairs of time and value on a line
            return without_time(NumberTable(table.values.reshape(-1, 2), headings[:2]), findings)
    is_long = len(table.values) > _FEW_ROWS
    if titled:
        marks = [at for at in range(width) if at in titled or (rising[at] and is_long)]
    elif not rising[0] and sum(rising) == 1 and is_long:  # time need not come first
        marks = [rising.index(True)]
    else:
        marks = list(range([*rising[:-1], False].index(False)))
    if not marks:
        return table
    seconds = {at: _seconds_per_mark(table.values[:, at], headings[at]) for at in marks}

    def merit(at: int) -> tuple[bool, ...]:
        repeats = (np.diff(table.values[:, at]) == 0).any()
        return rising[at], not repeats, bool(headings[at].seconds), bool(seconds[at])

    best = max(titled or marks, key=merit)
    if not rising[best]:
        steps = np.diff(table.values[:, best])
        raise Unreadable(TIME_GOES_BACK(row=int(np.argmin(np.r_[steps > 0, False])) + 2))
    others = [at for at in marks if at != best]
    if names := [headings[at].name for at in others if headings[at].name]:
        findings.append(base.LEFT_OUT(channels=", ".join(names)))
    if len(marks) == width:
        raise Unreadable(base.NOT_ACCELERATION(what=" ".join(headings[best]).strip()))
    rest = table.keeping([at for at in range(width) if at not in marks])
    return replace(rest, marks=table.values[:, best], seconds_per_mark=seconds[best])


def _seconds_per_mark(column: Samples, title: Heading) -> float | None:
    """Return the seconds in a column's unit. Whole steps may be sample numbers or milliseconds."""
    steps = np.diff(column[np.isfinite(column)])
    return title.seconds or (1.0 if len(steps) and np.median(steps) < 1 else None)


def rises(column: Samples) -> bool:
    steps = np.diff(column[np.isfinite(column)])
    if len(steps) < 2:
        return False
    return bool(np.mean(steps > 0) >= 0.9 or (np.mean(steps < 0) < 0.01 < np.mean(steps > 0) - 0.1))


def on_time_base(table: NumberTable, has_interval: bool) -> NumberTable:
    """Place the rows by their times or sample numbers.

    Skipped rows become NaN. Times on no even grid are kept as the samples' times.
    """
    if table.marks is None:
        return table
    filled = np.isfinite(table.marks) | np.isfinite(table.values).any(axis=1)
    marks, values = table.marks[filled], table.values[filled]
    rows, known = np.arange(len(marks)), np.flatnonzero(np.isfinite(marks))
    if len(known) < len(marks):  # a row that lost its mark lies evenly between its neighbours
        usual = float(np.median(np.diff(marks[known]) / np.diff(known)))
        marks = rows * usual + np.interp(rows, known, marks[known] - known * usual)
    marks = marks - marks[0]
    steps, seconds = np.diff(marks), table.seconds_per_mark
    if not (steps > 0).all():
        if has_interval and (steps >= 0).all():
            return replace(table, values=values)
        raise Unreadable(TIME_GOES_BACK(row=int(np.argmin(steps > 0)) + 2))
    usual = float(np.quantile(steps, 0.5, method="lower"))
    strides = np.maximum(np.rint(steps / steps[steps < 1.5 * usual].mean()), 1)
    at = np.r_[0, np.cumsum(strides)]
    if not at[-1] * values.shape[1] <= MAX_SAMPLES:
        raise base.out_of_bounds()
    step = float(marks[-1] / at[-1])
    error = float(np.abs(marks - at * step).max())
    if error > 0.25 * step or (strides > 1).sum() > 1 + len(steps) / 10:
        times = marks * seconds if seconds else None
        return replace(table, values=values, interval=seconds and usual * seconds, times=times)
    even = np.full((int(at[-1]) + 1, values.shape[1]), np.nan)
    even[at.astype(int)] = values
    if seconds is None:
        return replace(table, values=even)
    # Printed times are rounded: take the roundest rate that fits them as well.
    rates = (round(1 / (step * seconds), places) for places in range(4))
    fitting = (r for r in rates if r and abs(at[-1] / r / seconds - marks[-1]) <= 2 * error)
    return replace(table, values=even, interval=1 / next(fitting, 1 / (step * seconds)))


def in_channels(
    table: NumberTable, asked: int | None, stated: int | None, hinted: int | None
) -> NumberTable:
    """Deal the numbers of each line to their channels.

    What is `asked` outranks the titles, and those what is `stated`. `hinted` only settles a doubt.
    """
    width = table.values.shape[1]
    count = asked or _channel_count(table, stated) or hinted
    if count is None:
        raise Unreadable(ASK_LAYOUT(count=width))
    if count == width:
        return table
    flat = table.values.ravel()
    flat = flat[: len(flat) - int(np.argmax(np.isfinite(flat[::-1])))]  # a short last line
    flat = np.r_[flat, np.full(-len(flat) % count, np.nan)]
    interval = table.interval and table.interval * count / width
    return NumberTable(flat.reshape(-1, count), [Heading()] * count, interval=interval)


def titled_count(table: NumberTable) -> int | None:
    """Return the number of columns, if there are several and each is headed as a channel."""
    width: int = table.values.shape[1]
    names = [plain(title.name) for title in table.headings]
    are_named = len(set(names)) == width and all(map(CHANNEL_NAME.match, names))
    is_titled = are_named or all(title.direction or title.unit for title in table.headings)
    return width if is_titled and width > 1 else None


def _channel_count(table: NumberTable, stated: int | None) -> int | None:
    """Return how many channels a line holds: by the titles, as `stated`, or else by a guess.

    Ground motion changes least from one sample to the next.
    """
    width: int = table.values.shape[1]
    if width == 1 or titled_count(table):
        return width
    if stated:
        return stated
    rows = table.values[np.isfinite(table.values).all(axis=1)]
    if len(rows) >= 8 and (largest := np.abs(rows).max()):
        rows = rows / largest
        down = np.mean(np.diff(rows, axis=0) ** 2, axis=0)
        along = np.mean(np.diff(np.c_[rows[:-1], rows[1:, 0]], axis=1) ** 2, axis=0)
        spreads = np.abs(rows - rows.mean(axis=0)).mean(axis=0)
        if along.max() < 0.7 * down.min():
            return 1
        if along.mean() > 1.4 * down.mean() and along.max() > rows.var(axis=0).mean():
            return width
        if len(rows) >= 100 and spreads.max() > 1.5 * spreads.min():
            return width
    is_titled = len({title.name for title in table.headings}) == width <= 3
    return width if table.marks is not None or is_titled else None


def only_acceleration(table: NumberTable, interval: float, findings: list[Finding]) -> NumberTable:
    """Drop the velocity and displacement that listings carry beside the acceleration."""
    columns = table.values.T
    others = [
        at
        for at, title in enumerate(table.headings)
        if title.is_other_motion
        or title.is_unlike(table.headings)
        or (at and not title.is_channel and _is_integral(columns[at], columns[at - 1], interval))
    ]
    return _without(table, others, findings)


def _without(table: NumberTable, others: Sequence[int], findings: list[Finding]) -> NumberTable:
    columns = table.values.T
    if len(others) == len(columns):
        raise Unreadable(base.NOT_ACCELERATION(what=" ".join(table.headings[0]).strip()))
    if not others:
        return table
    names = (table.headings[at].name or f"C{at + 1}" for at in others)
    findings.append(base.LEFT_OUT(channels=", ".join(names)))
    return table.keeping([at for at in range(len(columns)) if at not in others])


def _is_integral(column: Samples, of: Samples, interval: float) -> bool:
    with np.errstate(all="ignore"):
        slope, mean = np.diff(column) / interval, (of[1:] + of[:-1]) / 2
        known = np.isfinite(slope + mean)
        slope, mean, units = slope[known], mean[known], (1, GAL_PER_G, GAL_PER_G / 100, 100)
        return any(np.sum((slope - k * mean) ** 2) < 0.05 * np.sum(slope**2) for k in units)
