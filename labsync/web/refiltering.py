"""The preview of a refiltering, as the record's page draws it. Nothing is stored."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fieldd.common.language import tr
from fieldd.record import Samples
from labsync.archive import arrays
from labsync.catalog import records
from labsync.intake import editing, reviewing
from labsync.processing.correction import Corrected
from labsync.processing.fourier import STANDARD_HZ, Band
from labsync.processing.noise import LEAST_RATIO
from labsync.processing.operations import thin
from labsync.web.api import MOTIONS
from labsync.web.context import db, lab, within

# Both chosen to keep a preview quick.
MAX_SECONDS = 3600

_POINTS = 600


def preview_of(name: str, given: Mapping[str, str]) -> dict[str, Any]:
    record = records.find(db(), name)
    row, edit = records.get(db(), record), editing.refiltering(lab(), db(), record, given)
    assert row
    within(row.duration_s or 0, MAX_SECONDS, tr("seconds of record for a preview"))
    settings = records.settings_for(lab(), db(), record, edit)
    made = reviewing.preview_with(lab(), db(), record, settings)
    result = records.result_of(db(), record)
    analysis = result.analysis if result else None
    stored = arrays.load(lab(), record, *MOTIONS) if analysis else {}
    starts = made.first_s, analysis.first_s if analysis else 0.0
    return {
        "findings": made.findings,
        "plotted": {
            **spectral_axes(),
            "channels": [_channel(item, usable, stored, starts) for item, usable in made.channels],
        },
    }


def spectral_axes() -> dict[str, Any]:
    return {"hz": _listed(STANDARD_HZ), "least_ratio": LEAST_RATIO}


def _channel(
    item: Corrected, usable: Band | None, stored: Mapping[str, Samples], starts: Sequence[float]
) -> dict[str, Any]:
    motion, (new_s, old_s) = item.motion, starts
    series = {
        name: {
            "new": thinned(getattr(motion, name), motion.dt, new_s),
            "old": thinned(stored.get(f"{name}/{item.index}"), motion.dt, old_s),
        }
        for name in MOTIONS
    }
    return series | spectra_of(item, usable)


def spectra_of(item: Corrected, usable: Band | None) -> dict[str, Any]:
    """Return a channel's signal and noise spectra, with its corners."""
    motion, noise = item.motion, item.noise
    scale = np.sqrt(len(item.recorded) - noise.samples)  # to cm/s, over the signal's length
    return {
        "index": item.index,
        "name": item.channel.name,
        "band_hz": motion.band_hz,
        "usable_hz": usable,
        "is_noise_measured": noise.source == "pre_event",
        "signal": [] if noise.signal is None else _listed(noise.signal * scale),
        "noise": [] if noise.spectrum is None else _listed(noise.spectrum * scale),
    }


def thinned(samples: Samples | None, dt: float, first_s: float) -> dict[str, Any] | None:
    if samples is None:
        return None
    kept = thin(samples, _POINTS)
    peak = float(np.abs(samples).max())
    return {"x": _listed(first_s + kept * dt), "y": _listed(samples[kept]), "peak": peak}


def _listed(values: Any) -> list[float | None]:
    return [float(f"{value:.6g}") if np.isfinite(value) else None for value in values.tolist()]
