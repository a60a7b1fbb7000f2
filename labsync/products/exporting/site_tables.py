"""A station's spectral ratios as CSV: their peaks, and their curves."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sqlite_utils import Database

from labsync.catalog import records
from labsync.config import Lab
from labsync.formats.spreadsheet import write_csv
from labsync.processing.site import Ratio
from labsync.products.site_effects import TransferFunction, means, unreliable_means
from labsync.products.text.credits import COLUMNS, credit_cells

Row = dict[str, Any]

_ABOUT = ("station", "record", "earthquake", "time", "component", "basis", "reference")


def peaks_table(
    lab: Lab, db: Database, station: str, functions: Sequence[TransferFunction]
) -> bytes:
    rows = (
        about | {"period_s": r.pick.period_s, "amplification": r.peak, "reason": r.pick.reason}
        for about, r in _ratios(lab, db, station, functions)
    )
    return write_csv((*_ABOUT, "period_s", "amplification", "reason", "mark", *COLUMNS), rows)


def curves_table(
    lab: Lab, db: Database, station: str, functions: Sequence[TransferFunction]
) -> bytes:
    """Return the curves inside their usable bands. Peaks are read from the column `smooth`."""
    columns = ("frequency_hz", "period_s", "ratio", "smooth")
    rows = (
        about | dict(zip(columns, values, strict=True))
        for about, r in _ratios(lab, db, station, functions)
        for values in np.column_stack([r.hz, 1 / r.hz, r.values, r.smooth]).round(5).tolist()
        if np.isfinite(values).all()
    )
    return write_csv((*_ABOUT, *columns, "mark", *COLUMNS), rows)


def _ratios(
    lab: Lab, db: Database, station: str, functions: Sequence[TransferFunction]
) -> Iterator[tuple[Row, Ratio]]:
    """Yield each earthquake's ratios and then their means, with the cells that name them."""
    unreliable = tuple(unreliable_means(functions))
    mean = TransferFunction("mean", None, None, "", "", means(functions), unreliable)
    for function in (*functions, mean):
        sources = functions if function is mean else [function]
        used = (record for each in sources for record in (each.record, each.reference_record))
        whose = credit_cells(lab, *records.with_ids(db, used))
        for component, ratio in function.ratios.items():
            about = vars(function) | whose | {"station": station, "component": component}
            if component == "H/V":
                about |= {"basis": "vertical", "reference": ""}
            yield about | {"mark": "unreliable" * (component in function.unreliable)}, ratio


TABLES = {"peaks": peaks_table, "curves": curves_table}
