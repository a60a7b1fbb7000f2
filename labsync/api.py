"""The public Python API. These names keep working in later releases; all others may change.

Attributes
----------
DAMPINGS : tuple of float
    The standard dampings, as fractions of critical: 0, 0.02, 0.05, 0.10 and 0.20.
GAL_PER_G : float
    Standard gravity: 980.665 gal.
PERIODS : array
    The 98 standard periods, from 0.01 to 10 s.
RECIPES : dict of str to Recipe
    The standard recipes: "auto", "rab", "caltech" and "as-is".
"""

from fieldd.finding import Finding, Unreadable
from fieldd.formats import cut_records
from fieldd.record import GAL_PER_G, Channel, Origin, Record, Sensor
from labsync.formats import read, write
from labsync.formats.base import Export, ReadOptions
from labsync.processing.fourier import amplitude_spectrum, konno_ohmachi, running_mean, spectrogram
from labsync.processing.integration import integrate
from labsync.processing.measures import local_magnitude, measure
from labsync.processing.operations import (
    cut,
    damped_sines,
    decimate,
    even_steps,
    interpolate,
    remove_mean,
    rms,
    scale,
    triangle_wave,
)
from labsync.processing.recipes import RECIPES, Recipe, correct
from labsync.processing.site import horizontal_to_vertical, spectral_ratio
from labsync.processing.spectra import DAMPINGS, PERIODS, response_spectra, rotated_spectra
from labsync.processing.standard import analyse

__all__ = [
    "DAMPINGS",
    "GAL_PER_G",
    "PERIODS",
    "RECIPES",
    "Channel",
    "Export",
    "Finding",
    "Origin",
    "ReadOptions",
    "Recipe",
    "Record",
    "Sensor",
    "Unreadable",
    "amplitude_spectrum",
    "analyse",
    "correct",
    "cut",
    "cut_records",
    "damped_sines",
    "decimate",
    "even_steps",
    "horizontal_to_vertical",
    "integrate",
    "interpolate",
    "konno_ohmachi",
    "local_magnitude",
    "measure",
    "read",
    "remove_mean",
    "response_spectra",
    "rms",
    "rotated_spectra",
    "running_mean",
    "scale",
    "spectral_ratio",
    "spectrogram",
    "triangle_wave",
    "write",
]
