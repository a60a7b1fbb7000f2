"""A station's spectral ratios as CSV: their peaks, and their curves."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from labsync.formats.spreadsheet import write_csv
from labsync.processing.site import Ratio
from labsync.products.site_effects import TransferFunction, means, unreliable_means

Row = dict[str, Any]

_ABOUT = ("station", "record", "earthquake", "time", "component", "basis", "reference")


def peaks_table(station: str, functions: Sequence[TransferFunction]) -> bytes:
    rows = (
        about | {"period_s": r.pick.period_s, "amplification": r.peak, "reason": r.pick.reason}
        for about, r in _ratios(station, functions)
    )
    return write_csv((*_ABOUT, "period_s", "amplification", "reason", "mark"), rows)


def curves_table(station: str, functions: Sequence[TransferFunction]) -> bytes:
    """Return the curves inside their usable bands. Peaks are read from the column `smooth`."""
    columns = ("frequency_hz", "period_s", "ratio", "smooth")
    rows = (
        about | dict(zip(columns, values, strict=True))
        for about, r in _ratios(station, functions)
        for values in np.column_stack([r.hz, 1 / r.hz, r.values, r.smooth]).round(5).tolist()
        if np.isfinite(values).all()
    )
    return write_csv((*_ABOUT, *columns, "mark"), rows)


def _ratios(station: str, functions: Sequence[TransferFunction]) -> Iterator[tuple[Row, Ratio]]:
    """Yield each earthquake's ratios and then their means, with the cells that name them."""
    unreliable = tuple(unreliable_means(functions))
    mean = TransferFunction("mean", None, None, "", "", means(functions), unreliable)
    for function in (*functions, mean):
        for component, ratio in function.ratios.items():
            about = vars(function) | {"station": station, "component": component}
            if component == "H/V":
                about |= {"basis": "vertical", "reference": ""}
            yield about | {"mark": "unreliable" * (component in function.unreliable)}, ratio


TABLES = {"peaks": peaks_table, "curves": curves_table}
