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

Motion
------
acceleration, velocity, displacement : array
    The corrected series, in gal, cm/s and cm, as long as the input.
padded_acceleration, padded_velocity, padded_displacement : array
    The same with the filter's pads. Use the padded acceleration for spectra and for integrating.
pad : int
    How many samples the padded series have at each end beyond the input.
dt : float
    The time step, in s.
band_hz : (float, float) or None
    The corners of the filter, in Hz.
corner_from : str or None
    What decided the high-pass corner. None if the recipe fixed it.
history : tuple of dict
    Each step of the recipe, with its parameters as used.
findings : tuple of Finding
    What the correction noticed.

Peak
----
value : float
    The sample of the largest absolute value, with its sign.
time_s : float
    Its time, in s from the first sample.

ResponseSpectra
---------------
periods, dampings : array
    In s, and as fractions of critical. A spectrum has a row for each damping, and a column for
    each period.
sd, sv, sa : array
    Relative displacement in cm, relative velocity in cm/s, and absolute acceleration in gal.
psv, psa : array
    Pseudo-velocity in cm/s, and pseudo-acceleration in gal.

Ratio
-----
hz, values : array
    The frequencies, and the ratio at each. It is NaN outside the usable band.
smooth : array
    The ratio of spectra that were smoothed further. The peak is sought in this curve.
usable_hz : (float, float) or None
    The usable band, in Hz.
dominant_period_s, peak : float or None
    The period of the peak, or None if no peak is clear, and the height of the peak that was tested.

CornerEvidence
--------------
source : {"pre_event", "quiet_part", "spectrum"}
    How the noise was estimated.
hz : float or None
    The high-pass corner that this noise suggests.
"""

from fieldd.finding import Finding, Unreadable
from fieldd.formats import cut_records
from fieldd.record import GAL_PER_G, Channel, Origin, Owner, Record, Sensor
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
    "Owner",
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
