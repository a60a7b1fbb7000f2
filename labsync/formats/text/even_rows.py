"""A quick reading of the usual table, in which every row is written with one Fortran F format."""

import numpy as np

from fieldd.common.limits import MAX_SAMPLES
from fieldd.record import Samples

_MOST_DIGITS = 15  # that a float holds exactly


def read_even_rows(text: str, width: int, columns: int) -> Samples | None:
    """Return row × column, exactly as `float` would read it, or None if any character is wrong."""
    length = width * columns + 1
    data = text.rstrip().encode("ascii", "replace") + b"\n"
    point = data.find(b".", 0, width)
    if len(data) % length or point < 0 or not point + 1 < width <= _MOST_DIGITS:
        return None
    rows = np.frombuffer(data, np.uint8).reshape(-1, length)
    if len(rows) * columns > MAX_SAMPLES or (rows[:, -1] != ord("\n")).any():
        return None
    places = np.ascontiguousarray(rows[:, :-1].T).reshape(columns, width, -1)
    shape = columns, len(rows)
    has_begun, is_negative, is_valid = np.zeros(shape, bool), np.zeros(shape, bool), True
    whole = np.zeros(shape, np.int32 if width <= 10 else np.int64)
    for place in range(width):
        characters = places[:, place]
        digits = characters - np.uint8(ord("0"))
        is_digit = fits = digits < 10
        if place == point:
            is_valid &= bool((characters == ord(".")).all())
            continue
        if place < point:
            is_blank, is_minus = characters == ord(" "), characters == ord("-")
            fits = is_digit | ((is_blank | is_minus) & ~has_begun)
            is_negative |= is_minus
            has_begun |= ~is_blank
        is_valid &= bool(fits.all())
        whole *= 10
        whole += digits * is_digit
    divisor = 10.0 ** (width - point - 1)
    return np.asarray(whole / (divisor - 2 * divisor * is_negative)).T if is_valid else None
