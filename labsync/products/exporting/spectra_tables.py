"""A cataloged record's spectra as CSV. Each row says if it is in the usable band, and reliable."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sqlite_utils import Database

from fieldd.record import GAL_PER_G, Samples
from labsync.archive import arrays
from labsync.catalog.queries.design import design_spectrum_for
from labsync.catalog.queries.details import Processed
from labsync.config import Lab
from labsync.formats.spreadsheet import write_csv
from labsync.model.design import DesignSpectrum
from labsync.processing.fourier import STANDARD_HZ
from labsync.processing.spectra import DAMPINGS, PERIODS, pseudo_acceleration, usable_periods
from labsync.processing.standard import ROTD_DAMPING, ChannelResult
from labsync.products.text import credits
from labsync.rules.design import at_standard_periods

Row = dict[str, Any]

_OF_A_SENSOR = ("station", "record", "quality", "sensor", "place")
_OF_A_CHANNEL = (*_OF_A_SENSOR, "channel", "component", "azimuth")
_DESIGN = ("design_gal", "design_g")
_COLUMNS = {
    "response": (
        *(*_OF_A_CHANNEL, "damping", "period_s", "usable", "psa_gal", "psa_g", "sa_gal", "sa_g"),
        *("psv_cm_s", "sv_cm_s", "sd_cm", *_DESIGN, "mark"),
    ),
    "rotd": (
        *(*_OF_A_SENSOR, "damping", "period_s", "usable"),
        *("rotd50_gal", "rotd50_g", "rotd100_gal", "rotd100_g", *_DESIGN, "mark"),
    ),
    "fourier": (*_OF_A_CHANNEL, "frequency_hz", "usable", "smoothed_cm_s", "smoothed_g_s", "mark"),
}
KINDS = tuple(_COLUMNS)


def spectra_tables(lab: Lab, db: Database, found: Processed) -> dict[str, bytes]:
    """Return a record's CSV tables by kind.

    There is no "rotd" unless a sensor has two horizontals.
    """
    stored = arrays.load(lab, found.id, "fourier/", "sd/", "sv/", "sa/", "rotd/")
    design = design_spectrum_for(db, found.station)
    tables = {
        "response": _response(found, stored, design),
        "rotd": _rotated(found, stored, design),
        "fourier": _fourier(found, stored),
    }
    made = {kind: list(rows) for kind, rows in tables.items() if not found.missing(kind)}
    whose = credits.credit_cells(lab, found.row)
    return {
        kind: write_csv((*_COLUMNS[kind], *whose), (row | whose for row in rows))
        for kind, rows in made.items()
        if rows
    }


def _response(
    found: Processed, stored: dict[str, Samples], design: DesignSpectrum | None
) -> Iterator[Row]:
    for channel in found.analysis.channels:
        for at, damping in enumerate(DAMPINGS):
            sd, sv, sa = (stored[f"{kind}/{channel.index}"][at] for kind in ("sd", "sv", "sa"))
            yield from _rows(
                _about(found, channel) | {"damping": damping},
                usable_periods(channel.usable_hz),
                period_s=PERIODS,
                **_both("psa", pseudo_acceleration(sd)),
                **_both("sa", sa),
                psv_cm_s=sd * 2 * np.pi / PERIODS,
                sv_cm_s=sv,
                sd_cm=sd,
                **_design(design if channel in found.ground else None, damping),
            )


def _rotated(
    found: Processed, stored: dict[str, Samples], design: DesignSpectrum | None
) -> Iterator[Row]:
    for sensor, channel in {channel.sensor: channel for channel in found.analysis.channels}.items():
        if (rotated := stored.get(f"rotd/{sensor}")) is not None:
            is_ground = any(each.sensor == sensor for each in found.ground)
            pair = (c for c in found.analysis.channels if c.sensor == sensor and c.component != "V")
            yield from _rows(
                _about(found, channel)
                | {"damping": ROTD_DAMPING, "mark": found.mark("spectra", *pair)},
                usable_periods(found.analysis.rotd_hz(sensor)),
                period_s=PERIODS,
                **_both("rotd50", rotated[0]),
                **_both("rotd100", rotated[1]),
                **_design(design if is_ground else None, ROTD_DAMPING),
            )


def _fourier(found: Processed, stored: dict[str, Samples]) -> Iterator[Row]:
    for channel in found.analysis.channels:
        amplitude, (low, high) = stored[f"fourier/{channel.index}"], channel.usable_hz or (0, 0)
        is_known = ~np.isnan(amplitude)
        hz, amplitude = STANDARD_HZ[is_known], amplitude[is_known]
        yield from _rows(
            _about(found, channel),
            (low <= hz) & (hz <= high),
            frequency_hz=hz,
            smoothed_cm_s=amplitude,
            smoothed_g_s=amplitude / GAL_PER_G,
        )


def _about(found: Processed, channel: ChannelResult) -> Row:
    return {
        "station": found.row.station,
        "record": found.id,
        "quality": found.row.quality,
        "sensor": channel.sensor + 1,
        "place": found.sensor(channel.sensor).place,
        "channel": channel.index + 1,
        "component": channel.component,
        "azimuth": channel.azimuth,
        "mark": found.mark("spectra", channel),
    }


def _both(name: str, gal: Samples) -> dict[str, Samples]:
    return {f"{name}_gal": gal, f"{name}_g": gal / GAL_PER_G}


def _design(design: DesignSpectrum | None, damping: float) -> dict[str, Samples]:
    return (
        _both("design", at_standard_periods(design)) if design and design.damping == damping else {}
    )


def _rows(about: Row, usable: np.ndarray, **columns: Samples) -> Iterator[Row]:
    """To the six digits that are stored."""
    for is_usable, *values in zip(usable, *(c.tolist() for c in columns.values()), strict=True):
        numbers = (None if np.isnan(value) else float(f"{value:.6g}") for value in values)
        own = dict(zip(columns, numbers, strict=True))
        yield about | own | {"usable": "yes" if is_usable else "no"}
