"""Finding the numbers under the header, and the titles over them."""

import re
from collections.abc import Sequence

import numpy as np

from fieldd.finding import Finding, Unreadable
from labsync.formats import base
from labsync.formats.base import ReadOptions
from labsync.formats.text import grid, layout, mixed_rows
from labsync.formats.text.blocks import count_columns, fortran_format, read_block
from labsync.formats.text.labelled.header import Dialect, labels_of
from labsync.formats.text.layout import NumberTable
from labsync.formats.text.titles import Heading, heading, is_unit
from labsync.notation.labels import Labels, plain
from labsync.notation.orientation import split_labels

_NUMBERS = re.compile(r"(?=.*\d)[-+.\dEeDd ]+")


def head_and_table(
    text: str, options: ReadOptions, dialect: Dialect, findings: list[Finding]
) -> tuple[Labels, NumberTable]:
    skip = min(options.skip or 0, len(text))
    lines = text.split("\n", skip + grid.LONGEST_HEADER)
    found = grid.find_numbers(lines[skip:])
    if options.fortran:
        numeric = (n for n, line in enumerate(lines) if _NUMBERS.fullmatch(line))
        first = next(numeric, 0) if options.skip is None else skip
    elif found is None and not dialect.signs and (mixed := mixed_rows.find(lines[skip:])):
        first = skip + mixed[0]
        head = labels_of(lines[:first], dialect)
        return head, _mixed_table(lines, first, mixed[1], head, findings)
    elif found is None:
        needs = base.MISSING(field="DATA") if dialect.signs else base.NEEDS(flags="--fortran")
        raise Unreadable(needs)
    else:
        first = skip + found[0]
    body, head = "\n".join(lines[first:]), labels_of(lines[:first], dialect)
    if options.fortran or found is None:
        values = _fortran_rows(body, first + 1, options, findings)
        titles = _headings(lines[:first], " ", head, values.shape[1:])
        return head, NumberTable(values, titles)
    values = grid.read_rows(body, first + 1, found[1], findings)
    if options.skip is None and _counts_the_rest(values):
        raise Unreadable(base.NEEDS(flags=f"--skip {first + _counts_the_rest(values)}"))
    # Titles may stand over columns that are blank all the way down.
    width = values.shape[1]
    room = width if found[1] == " " else lines[first].count(found[1]) + 1
    titles = _headings(lines[:first], found[1], head, (width, max(room, width)))
    return head, NumberTable(values, titles[:width])


def _mixed_table(
    lines: Sequence[str],
    first: int,
    shape: mixed_rows.RowShape,
    head: Labels,
    findings: list[Finding],
) -> NumberTable:
    rows = "\n".join(lines[first:]).split("\n")
    body = "\n".join(shape.as_numbers(rows))
    values = grid.read_rows(body, first + 1, mixed_rows.SEPARATOR, findings)
    width, dates, clocks = len(shape.kinds), shape.columns("date"), shape.columns("clock")
    titles = _headings(lines[:first], shape.separator, head, (width, width - len(dates)))
    if len(titles) < width:  # one title stands over the date and the time of day
        titles.insert(dates[0], Heading())
    if left := [*shape.columns("words", "blank"), *clocks[1:]]:
        names = (titles[at].name or f"C{at + 1}" for at in left)
        findings.append(base.LEFT_OUT(channels=", ".join(names)))
    kept = [Heading("time", "s")] * bool(clocks) + [titles[at] for at in shape.columns("number")]
    title = " ".join(titles[at].name for at in dates[:1] + clocks[:1])
    return NumberTable(values, kept[: values.shape[1]], first_time=(title, shape.time_in(rows[0])))


def _counts_the_rest(values: np.ndarray) -> int:
    """Count the lines of a single column that are a header of bare numbers, such as a step."""
    if values.shape[1] > 1 or len(values) < 50:
        return 0
    return next((n for n in range(1, 5) if len(values) - n in values[:n, 0]), 0)


def _fortran_rows(
    body: str, first_line: int, options: ReadOptions, findings: list[Finding]
) -> np.ndarray:
    """Read rows in a Fortran format.

    A row is a line, unless each sample follows its time, wherever the lines end.
    """
    if not (fields := fortran_format(options.fortran or "")):
        raise Unreadable(base.NEEDS(flags="--fortran 8F10.3"))
    values = read_block(lines := body.split("\n"), first_line, findings, fields[1])
    if len(values) < 2:
        raise Unreadable(base.NEEDS(flags="--fortran, --skip"))
    width = (options.channels or oriented_count(options) or 1) + 1
    if not layout.rises(values[::width]):
        width = count_columns(lines, fields[1]) or 1
    return np.append(values, np.full(-len(values) % width, np.nan)).reshape(-1, width)


def oriented_count(options: ReadOptions) -> int | None:
    return len(split_labels(options.orientation or "")) or None


def _headings(
    header: Sequence[str], separator: str, head: Labels, widths: Sequence[int]
) -> list[Heading]:
    """Return the titles: the last row above the numbers, or two if the last holds only units."""

    def cells(line: str) -> list[str]:
        line = line[:2000].lstrip("#% ")
        if separator == " ":
            return re.findall(r"[^\s(\[]*(?: ?[(\[][^)\]]*[)\]])|\S+", line)
        return grid.split(line, separator)

    rows = [line for line in header if re.search(r"[^\W_]", line)][-2:]
    *_, names, last = (
        [""],
        [""],
        *([""] if re.search(r":(?![^(]*\))", row[:2000]) else cells(row) for row in rows),
    )
    if len(names) == len(last) and all(is_unit(cell) or not plain(cell) for cell in last):
        last = [f"{name} {unit}".rstrip(" -") for name, unit in zip(names, last, strict=True)]
    listed = re.split(r"[;,\s]+", head.get("datasequence|column(s|as)$"))
    titles = next((r for r in (listed, last) if len(r) in widths and any(r)), [""] * widths[0])
    return [heading(title) for title in titles]
