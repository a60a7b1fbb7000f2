"""Rows of samples that also hold words, or the date and time of day, as data loggers write them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from fieldd.common.dates import parse_clock, parse_date
from fieldd.common.limits import MAX_CHANNELS
from labsync.formats.text import grid
from labsync.notation.numbers import to_float

SEPARATOR = ";"  # of the rows as rewritten

_SAMPLED, _FOOTER = 20, 3  # rows, chosen: enough to judge, and those to skip at the end
_DAY_S = 86400
_LONGEST_STEP_S = 2  # the step of the slowest rate that a record may have
_DATE = r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}"
_CLOCK = re.compile(rf"({_DATE})?[T _]*(\d\d?:\d\d:\d\d.*)", re.ASCII)


@dataclass(frozen=True)
class RowShape:
    separator: str
    kinds: Sequence[str]  # of each column

    def columns(self, *kinds: str) -> list[int]:
        return [at for at, kind in enumerate(self.kinds) if kind in kinds]

    def cells(self, line: str) -> list[str]:
        """Return a line's cells, or none if it cannot be known which is which."""
        cells = grid.split(line, self.separator)
        lacking = len(self.kinds) - len(cells)
        return [] if lacking < 0 or (lacking and self.separator == " ") else cells + [""] * lacking

    def is_row(self, line: str) -> bool:
        cells = self.cells(line)
        telling = self.columns("clock") or self.columns("number")
        return bool(cells) and all(_kind(cells[at]) == self.kinds[at] for at in telling)

    def time_in(self, line: str) -> str:
        cells, when = self.cells(line), self.columns("date")[:1] + self.columns("clock")[:1]
        return " ".join(cells[at] for at in when) if cells else ""

    def as_numbers(self, lines: Sequence[str]) -> Iterator[str]:
        """Yield each line as numbers: any time as seconds from the first, and then the samples."""
        kept, is_timed, first = self.columns("number"), "clock" in self.kinds, None
        for line in lines:
            if not line.strip() or not (cells := self.cells(line)):
                yield line.strip()[:20].replace(SEPARATOR, " ") + "?" * bool(line.strip())
                continue
            row = [cells[at] for at in kept]
            if is_timed and (now := _seconds(text := self.time_in(line))):
                first = first or now
                elapsed = (now[0] - first[0]) * _DAY_S + now[1] - first[1]
                if not now[0] and elapsed < -_DAY_S / 2:  # past midnight, with no date
                    elapsed += _DAY_S
                row.insert(0, f"{elapsed:.6f}")
            elif is_timed:
                row.insert(0, text)
            yield SEPARATOR.join(row)


def find(lines: Sequence[str]) -> tuple[int, RowShape] | None:
    """Return where the rows begin, and their shape.

    Lists of stations or earthquakes are told apart by their unique names and their far-apart times.
    """
    filled = [line[:2000] for line in lines[: grid.LONGEST_HEADER] if line.strip()]
    rows = filled[-_SAMPLED - _FOOTER : -_FOOTER]
    for separator in ";\t, " if len(rows) == _SAMPLED else "":
        cells = [grid.split(row, separator) for row in rows]
        width = Counter(map(len, cells)).most_common(1)[0][0]
        columns = list(zip(*(row for row in cells if len(row) == width), strict=True))
        if not 1 < width <= 2 * MAX_CHANNELS or len(columns[0]) < 0.8 * _SAMPLED:
            continue
        shape = RowShape(separator, [Counter(map(_kind, c)).most_common(1)[0][0] for c in columns])
        are_names = any(len(set(columns[at])) > _SAMPLED / 2 for at in shape.columns("words"))
        if "number" in shape.kinds and not are_names and _is_sampled(shape, rows):
            return next(((n, shape) for n, line in enumerate(lines) if shape.is_row(line)), None)
    return None


def _is_sampled(shape: RowShape, rows: Sequence[str]) -> bool:
    if "clock" not in shape.kinds:
        return "date" not in shape.kinds and 0 < len(shape.columns("words")) <= 3
    times = [t[0] * _DAY_S + t[1] for row in rows if (t := _seconds(shape.time_in(row)))]
    steps = sorted(abs(after - before) for before, after in pairwise(times))
    return bool(steps) and steps[len(steps) // 2] <= _LONGEST_STEP_S


def _kind(cell: str) -> str:
    if to_float(cell) is not None or cell.lower() in ("", "nan"):
        return "number" if cell else "blank"
    return "clock" if _CLOCK.match(cell) else "date" if re.fullmatch(_DATE, cell) else "words"


def _seconds(text: str) -> tuple[int, float] | None:
    """Return the day's number, or 0 for none, and the seconds into it."""
    try:
        if (match := _CLOCK.match(text)) and (clock := parse_clock(match[2])) is not None:
            return _day_number(match[1]) if match[1] else 0, clock.total_seconds()
    except ValueError:
        pass
    return None


@lru_cache(maxsize=16)
def _day_number(text: str) -> int:
    try:
        return parse_date(text, "dmy").toordinal()
    except ValueError:
        return parse_date(text, "mdy").toordinal()
