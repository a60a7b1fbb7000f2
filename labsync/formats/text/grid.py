"""Rows of numbers under a header of any length, parted by spaces or a delimiter."""

import csv
import math
import re
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from fieldd.common.limits import MAX_CHANNELS, MAX_SAMPLES
from fieldd.finding import Finding, FindingKind, Unreadable
from fieldd.record import Samples
from labsync.formats import base
from labsync.notation.numbers import to_float

LONGEST_HEADER = 2000  # lines, chosen to limit the search

_BLANKS = ("", "nan", "na", "n/a", "#n/a", "null")
_PADDING = " \t,;"
_TOUCHING = re.compile(r"[\d.][-+]|\.[\dEeDd+-]*\.", re.ASCII)
_AT_SIGN = re.compile(r"(?<=[\d.])(?=[-+])", re.ASCII)
_NARROWEST_FIELD = 5  # chosen: the parts of a date are narrower

INTERRUPTED = FindingKind(
    "columns.interrupted",
    "error",
    "The numbers are interrupted by text at line {line}. If the samples are only those after it, "
    "give --skip {line}; otherwise split the file there.",
)


def split(line: str, separator: str) -> list[str]:
    """Return the cells, without the blank ones at the end."""
    if separator == " ":
        return (_TOUCHING.search(line) and _parted(line)) or line.split()
    if '"' in line:
        cells = next(csv.reader([line[:10_000].replace("\0", "")], delimiter=separator), [])
    else:
        cells = line.split(separator)
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]


def _parted(line: str) -> list[str] | None:
    """Return the numbers of a line in which some fill their fields and touch, or else None."""
    line = line.rstrip()
    words = [_AT_SIGN.split(word) for word in re.findall(r"\s*\S+", line)]
    cells = [cell for word in words for cell in word]
    points = [point.start() for point in re.finditer(r"\.", line)]
    widths = {after - before for before, after in pairwise(points)}
    if len(points) > len(cells) and len(widths) == 1:  # they touch with no sign between them
        width = widths.pop()
        cells = [line[max(end - width, 0) : end] for end in range(len(line), 0, -width)][::-1]
        are_fields = width >= _NARROWEST_FIELD and len(cells) == len(points)
    else:  # 2021-03-04 is a date, and 1.5-100 has an exponent
        have_points = all(re.search("[.,]", cell) for word in words for cell in word[1:])
        are_fields = have_points or math.gcd(*accumulate(map(len, cells))) >= _NARROWEST_FIELD
    cells = [cell.strip() for cell in cells]
    return cells if are_fields and _is_numeric(cells) else None


def find_numbers(lines: Sequence[str]) -> tuple[int, str] | None:
    """Return where the numbers begin, and their separator.

    With a semicolon, tab or space, a comma is decimal.
    """
    filled = [n for n, line in enumerate(lines[:LONGEST_HEADER]) if line.strip(_PADDING)]
    rows = [lines[n][:2000] for n in filled]
    for at in range(min(len(rows) - 2, LONGEST_HEADER // 4)):
        if separator := _separator_of(rows[at : at + 5]):
            return filled[_true_first(rows, at, separator)], separator
    return None


def _separator_of(rows: Sequence[str]) -> str | None:
    # One comma and no point in a row, as in 0,125, is one number, unless it follows a counter.
    counters = [to_float(row.partition(",")[0]) or 0 for row in rows]
    strides = {after - before for before, after in pairwise(counters)}
    commas = any(row.count(",") > 1 or ("," in row and "." in row) for row in rows) or (
        len(rows) > 3 and len(strides) == 1 and min(strides) >= 1
    )
    tabs = not all(row.startswith("\t") for row in rows)  # else they only indent
    for separator in (";", *["\t"] * tabs, *[","] * commas, " "):
        if separator != " " and separator not in rows[0]:
            continue
        cells = [split(row, separator) for row in rows]
        is_regular = len({len(row) for row in cells}) == 1 or (
            separator != " " and len({row.count(separator) for row in rows}) == 1
        )
        if is_regular and all(map(_is_numeric, cells)):
            return separator
    return None


def _is_numeric(cells: Sequence[str]) -> bool:
    return all(to_float(cell) is not None or cell.lower() in _BLANKS for cell in cells)


def _true_first(rows: Sequence[str], at: int, separator: str) -> int:
    """Return the first row of numbers, so that a damaged row does not hide those above it."""
    width, first = len(split(rows[at], separator)), at
    for above in range(at - 1, -1, -1):
        cells = split(rows[above], separator)
        numbers = [to_float(cell) is not None for cell in cells]
        higher = split(rows[above - 1], separator) if above else []
        is_short = above < at - 1 or len(higher) == width
        if not any(numbers) or len(cells) > width or (len(cells) < width and not is_short):
            break
        is_under_titles = len(higher) == width and not any(map(to_float, higher))
        is_row = _is_numeric(cells) or (separator != " " and (numbers[0] or is_under_titles))
        if len(cells) == width and is_row:
            first = above
        elif first - above > 2:
            break
    return first


def read_rows(body: str, first_line: int, separator: str, findings: list[Finding]) -> Samples:
    """Read row × column. A blank or unreadable cell is NaN, so that no other sample moves."""
    opening = [split(line, separator) for line in body[:20_000].split("\n")[:20] if line.strip()]
    width = len(opening[0])
    channels = max(width - sum(_only_rises(opening, column) for column in range(width)[:2]), 1)
    if width > MAX_CHANNELS + 2 or body.count("\n") * channels > MAX_SAMPLES + channels:
        raise base.out_of_bounds()
    lines = body.rstrip().split("\n")
    while len(lines) > 1 and _is_footer(split(lines[-1], separator)):
        lines.pop()
    # A blank line is a blank cell only in a single column that is not double-spaced.
    blank = sum(not line.strip() for line in lines)
    keeps_blanks = 0 < blank < len(lines) / 5 and width == 1
    if not keeps_blanks:
        try:
            delimiter = None if separator == " " else separator
            table = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
            if not np.isinf(table).any():
                return table
        except ValueError:
            pass
    rows = [
        (number, split(line, separator))
        for number, line in enumerate(lines, first_line)
        if keeps_blanks or line.strip()
    ]
    if separator != " ":
        room = min(lines[0].count(separator) + 1, MAX_CHANNELS + 2)
        width = max((len(cells) for _, cells in rows if len(cells) <= room), default=width)
    return _cell_by_cell(rows, width, separator, findings)


def _only_rises(rows: Sequence[Sequence[str]], column: int) -> bool:
    """Return whether a column only rises, as a time or a counter does."""
    values = [to_float(row[column]) or 0 for row in rows[:-1] if column < len(row)]
    return all(before < after for before, after in pairwise(values))


def _is_footer(cells: Sequence[str]) -> bool:
    return not cells or not _is_numeric(cells[:1])


def _cell_by_cell(
    rows: Sequence[tuple[int, list[str]]], width: int, separator: str, findings: list[Finding]
) -> Samples:
    table = np.full((len(rows), width), np.nan)
    bad: list[tuple[int, str]] = []
    interruption = 0
    for index, (number, cells) in enumerate(rows):
        values = [to_float(cell) for cell in cells]
        if None in values and len(re.findall(r"[^\W\d]{3,}", " ".join(cells))) > 1:
            interruption = number if not _is_numeric(cells) else interruption
        is_short = separator == " " and 0 < len(cells) < width and index < len(rows) - 1
        if is_short or len(cells) > width:  # which cell is which cannot be known
            bad.append((number, separator.join(cells)))
            continue
        table[index, : len(values)] = values
        if None in values:
            bad += [(number, cell) for cell in cells if not _is_numeric([cell])]
    if interruption:
        raise Unreadable(INTERRUPTED(line=interruption))
    if bad:
        findings.append(base.BAD_NUMBER(line=bad[0][0], text=bad[0][1][:20], count=len(bad)))
    return table
