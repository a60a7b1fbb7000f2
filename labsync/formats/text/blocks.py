"""Blocks of samples in text files, in Fortran's fixed columns or free."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from fieldd.common.limits import MAX_SAMPLES
from fieldd.finding import Finding
from fieldd.record import Samples
from labsync.formats.base import BAD_NUMBER, out_of_bounds
from labsync.notation.numbers import to_float

_FORTRAN = re.compile(r"(\d{0,3})\s*[FEGDI](\d{1,2})(?:\.(\d{1,2}))?", re.IGNORECASE)
_LOOSE = re.compile(r"[-+]?[^\s+-]+(?:(?<=[EeDd])[-+]\d+)?")


def fortran_format(text: str) -> tuple[int, int, int] | None:
    """Return the fields a line, their width, and their decimals, from a format such as 8F10.6."""
    match = _FORTRAN.search(text)
    if not match or not int(match[2]):
        return None
    return int(match[1] or 1) or 1, int(match[2]), int(match[3] or 0)


def read_block(
    lines: Sequence[str],
    first_line: int,
    findings: list[Finding],
    width: int | None = None,
    columns: int | None = None,
) -> Samples:
    """Read every number in the lines, in order.

    Columns may run together, so they are cut by width. A field that is not a number becomes NaN, so
    that the samples after it keep their times. If each line is a row of so many `columns`, a
    damaged one cannot shift the others either.
    """
    rows = [row for line in lines if (row := line.rstrip())]
    if not rows:
        return np.zeros(0)
    if sum(map(len, rows)) > 16 * MAX_SAMPLES or len(rows) * (columns or 1) > MAX_SAMPLES:
        raise out_of_bounds()
    fields = _cut(rows, width, columns) if width else None
    if fields is None:
        fields = _cut(rows, _width_of(rows), columns)
    if fields is not None:
        try:
            values = fields.astype(float)
            return np.where(np.isfinite(values), values, np.nan)
        except ValueError:
            texts = [field.decode().strip() for field in fields.tolist()]
    elif columns:
        texts = [text for row in rows for text in _row(row, columns, width)]
    else:
        texts = _LOOSE.findall("\n".join(rows))
    parsed = [to_float(text) for text in texts]
    bad = [t for t, v in zip(texts, parsed, strict=True) if v is None and t.lower() != "nan"]
    if bad:
        if not bad[0].strip("?") and (fields is not None or columns):  # it stands for a whole row
            per_row = -(-len(texts) // len(rows))
            bad[0] = rows[texts.index(bad[0]) // per_row].strip()
        line = next((n for n, row in enumerate(lines, first_line) if bad[0] in row), first_line)
        findings.append(BAD_NUMBER(line=line, text=bad[0][:20], count=len(bad)))
    return np.array(parsed, float)


def count_columns(lines: Iterable[str], width: int) -> int:
    """Return how many numbers most of the first rows hold."""
    rows = islice(filter(str.strip, lines), 25)
    counts = Counter(len(read_block([row], 0, [], width)) for row in rows)
    return counts.most_common(1)[0][0] if counts else 0


def _row(row: str, columns: int, width: int | None) -> list[str]:
    """Return a row's fields. Where channels differ in length, those that have ended are blank."""
    if len(texts := _LOOSE.findall(row)) == columns:
        return texts
    if width and len(row) % width == 0 and len(row) <= columns * width:
        return [row[at : at + width].strip() or "nan" for at in range(0, columns * width, width)]
    return [row.strip() if to_float(row) is None else "?"] * columns


def _width_of(rows: Sequence[str]) -> int:
    """Return the distance between decimal points, which is the same all through a Fortran block."""
    points = ([match.start() for match in re.finditer(r"\.", row[:400])] for row in rows[:50])
    gaps = Counter(int(gap) for row in points for gap in np.diff(row))
    return gaps.most_common(1)[0][0] if gaps else 0


def _cut(rows: list[str], width: int, columns: int | None) -> np.ndarray | None:
    """Return the fields, if the rows really are columns of this width."""
    if width < 2:
        return None
    [(usual, count)] = Counter(map(len, rows)).most_common(1)
    if len(rows) == 2:
        usual, count = len(rows[0]), 1
    if (
        usual % width
        or count < 0.9 * (len(rows) - 1)
        or usual != width * (columns or usual // width)
    ):
        return None
    model = next(row for row in rows if len(row) == usual)

    def repaired(row: str) -> str:
        """Realign a row if only its spaces are wrong.

        A number that lost a digit has fewer decimals.
        """
        texts, like = _LOOSE.findall(row), _LOOSE.findall(model)
        if list(map(_tail, texts)) == list(map(_tail, like)) and len(texts) * width == usual:
            row = "".join(text.rjust(width) for text in texts)
        elif columns and len(row) % width == 0:
            row += "nan".rjust(width) * (columns - len(row) // width)
        return row

    # A damaged row keeps its room, and a last field cut in two is dropped rather than misread.
    fitted = (row if len(row) == usual else repaired(row) for row in rows[:-1])
    body = (row if len(row) == usual else "?" * usual for row in fitted)
    last = repaired(rows[-1]) if len(rows[-1]) % width else rows[-1]
    last = last[: len(last) // width * width]
    fields = np.frombuffer(("".join(body) + last).encode("ascii", "replace"), f"S{width}")
    sample = [field.decode() for field in fields[:200].tolist()]
    aligned = sum(to_float(text) is not None or text.strip().lower() == "nan" for text in sample)
    return fields if aligned >= 0.8 * len(sample) else None


def _tail(number: str) -> int:
    return len(number.partition(".")[2])


def fixed(value: float, width: int, decimals: int) -> str:
    """Format a number in exactly `width` columns, giving up decimals if it must."""
    for places in range(decimals, -1, -1):
        if len(text := f"{value:#{width}.{places}f}") <= width:
            return text
    return f"{value:{width}.{max(width - 7, 0)}e}"
