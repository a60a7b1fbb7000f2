"""The standard analysis: the products that are made of every record, and their versions.

To add a product, write a function that returns an `Output` and declare it in `PRODUCTS`.
"""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from fieldd.common.language import Phrase, PhraseList
from fieldd.finding import MOTION, Finding, FindingKind
from fieldd.record import Component, Record, Samples
from labsync.model.reliability import Verdict, verdict
from labsync.model.sensors import SensorReading
from labsync.processing import quality, site
from labsync.processing.corners import CornerEvidence
from labsync.processing.correction import (
    Corrected,
    are_skew,
    by_sensor,
    correct_record,
    horizontals_of,
    jma_by_sensor,
    padded_alike,
    usable_band,
)
from labsync.processing.fourier import (
    STANDARD_HZ,
    Band,
    band_of_all,
    common_band,
    standard_spectrum,
)
from labsync.processing.intensity import RuleName
from labsync.processing.measures import Measures, rated
from labsync.processing.readings import reading_of
from labsync.processing.recipes import Recipe
from labsync.processing.spectra import responses_to, rotated_responses, rotated_spectra

log = logging.getLogger(__name__)

ROTD_DAMPING = 0.05  # of critical, as in PEER's tables

OLDER_METHODS = FindingKind(
    "processing.older_methods",
    "info",
    "These results predate the present methods: {products}. `labsync reprocess --older` renews "
    "them.",
)
MISSING = FindingKind(
    "product.missing",
    "warning",
    "One result of this record is missing: {product}. Computing it failed ({reason}), and is tried "
    "again automatically. If this message stays, please report it.",
)
UNCHECKED = FindingKind(
    "quality.unchecked",
    "warning",
    "The quality checks could not be run, so the record may have defects that are not listed.",
    MOTION,
)


class ChannelResult(Struct, frozen=True):
    """The numbers of one channel.

    Attributes
    ----------
    index : int
        Its position in ``Record.channels``.
    name : str
        Its name in the file.
    sensor : int
        The number of its sensor, from 0.
    component : {"L", "T", "V"} or None
        Longitudinal, transverse or vertical. None if its direction is unknown.
    azimuth : float or None
        In degrees clockwise from north.
    samples : int
        The length of its corrected series.
    steps : tuple of dict
        The recipe's steps in order, each with the parameters that it used.
    band_hz : (float, float) or None
        The corners of the filter, in Hz.
    usable_hz : (float, float) or None
        The band in which its spectra can be trusted, in Hz. None if there is no such band.
    measures : Measures
        Its peaks, intensities and durations, as `measure` returns them.
    corner_from : str or None
        What decided the high-pass corner, such as ``"pre_event"`` or ``"magnitude"``. None if the
        recipe fixed the corner.
    corner_evidence : CornerEvidence or None
        The corner that the channel's noise alone suggests.
    """

    index: int
    name: str
    sensor: int
    component: Component | None
    azimuth: float | None
    samples: int
    steps: tuple[dict[str, Any], ...]
    band_hz: tuple[float, float] | None
    usable_hz: tuple[float, float] | None
    measures: Measures
    corner_from: str | None = None
    corner_evidence: CornerEvidence | None = None


class Analysis(Struct, frozen=True):
    """The numbers of one record, and the verdict on its quality.

    Attributes
    ----------
    recipe : str
        The name of the recipe that corrected it.
    channels : tuple of ChannelResult
        One for each channel of acceleration.
    verdict : {"good", "doubtful", "rejected"}
        A rejected record holds no ground motion.
    usable_hz : (float, float) or None
        The usable band that its channels share, in Hz.
    findings : tuple of Finding
        What the analysis noticed. What was noticed on reading is in ``Record.findings``.
    used_magnitude : bool
        Whether a corner came from the magnitude, because the noise could not be measured.
    methods : int
        The version of the corrected motion.
    versions : dict of str to int
        The version of each product, by its name.
    missing : tuple of str
        The names of the products that failed. Their arrays are absent, and a finding says why.
    window_s : (float, float) or None
        The part of the record that an analyst chose to process, in s from its first sample. The
        series cover only that part. None if they cover the whole record.
    reading : Reading or None
        What the record says of its sensors' health: each channel's offset and noise, its response
        in a functional test, and the header's settings. None in a result of an earlier version.
    """

    recipe: str
    channels: tuple[ChannelResult, ...]
    verdict: Verdict
    usable_hz: tuple[float, float] | None
    findings: tuple[Finding, ...]
    used_magnitude: bool
    methods: int = 1
    versions: dict[str, int] = {}
    missing: tuple[str, ...] = ()
    window_s: tuple[float, float] | None = None
    reading: SensorReading | None = None

    @property
    def first_s(self) -> float:
        """The time at which the series begin, in s from the record's first sample."""
        return self.window_s[0] if self.window_s else 0.0

    def rated(self, rule: RuleName, magnitude: float | None) -> "Analysis":
        """Return it with each channel's `intensity` by a lab's rule, for this magnitude."""
        channels = (replace(c, measures=rated(c.measures, rule, magnitude)) for c in self.channels)
        return replace(self, channels=tuple(channels))

    def rotd_hz(self, sensor: int) -> Band | None:
        """Return the usable band of a sensor's rotated spectra, in Hz."""
        own = (c for c in self.channels if c.sensor == sensor and c.component in ("L", "T"))
        return band_of_all(channel.usable_hz for channel in own)


class Output(NamedTuple):
    """What a product's function returns. The arrays and the findings are stored."""

    arrays: Mapping[str, Samples] = {}
    findings: Sequence[Finding] = ()
    value: Any = None  # passed to the products that need this one


class Product(NamedTuple):
    """One thing that is computed from every record."""

    title: Phrase
    version: int  # raise it when the same inputs would give other numbers or findings
    make: Callable[..., Output]
    # The arguments of `make`, in order: products declared earlier, or the inputs "record",
    # "as_read" (the record before the station table and an analyst's window change it),
    # "recipe", "magnitude" and "sensors" (as the station table or the header describes them).
    needs: tuple[str, ...]
    is_essential: bool = False  # if it fails, the whole record fails


def _motion(record: Record, recipe: Recipe, magnitude: float | None) -> Output:
    corrected, arrays = correct_record(record, recipe, magnitude), {}
    for item in corrected:
        arrays[f"pad/{item.index}"] = item.motion.padded_acceleration[: item.motion.pad]
        for kind in ("acceleration", "velocity", "displacement"):
            arrays[f"{kind}/{item.index}"] = getattr(item.motion, kind)
    return Output(arrays, value=corrected)


def _fourier(corrected: list[Corrected]) -> Output:
    spectra = {c.index: standard_spectrum(c.motion.acceleration, c.motion.dt) for c in corrected}
    return Output({f"fourier/{index}": each for index, each in spectra.items()}, value=spectra)


def _measures(
    record: Record,
    corrected: list[Corrected],
    checked: list[Corrected] | None,
    fourier: dict[int, Samples] | None,
) -> Output:
    """Measure each channel. Without the Fourier spectra, only the dominant period is lost.

    The checks may narrow the usable band, and choose the earthquake that the durations describe.
    """
    jma = jma_by_sensor(corrected)
    channels = tuple(
        ChannelResult(
            index=item.index,
            name=item.channel.name,
            sensor=item.channel.sensor,
            component=item.channel.component,
            azimuth=item.channel.azimuth,
            samples=len(item.motion.acceleration),
            steps=item.motion.history,
            band_hz=item.motion.band_hz or record.band_hz,
            usable_hz=usable_band(item, record),
            measures=item.measures(
                fourier[item.index] if fourier else STANDARD_HZ * np.nan,
                jma.get(item.channel.sensor),
            ),
            corner_from=item.motion.corner_from,
            corner_evidence=CornerEvidence.of(item.noise) if item.motion.corner_from else None,
        )
        for item in checked or corrected
    )
    return Output(value=channels)


def _quality(record: Record, corrected: list[Corrected]) -> Output:
    checked = quality.checked(record, corrected)
    return Output(findings=quality.findings_of(record, checked), value=checked)


def _response(corrected: list[Corrected]) -> Output:
    arrays: dict[str, Samples] = {}
    for item in corrected:
        spectra = responses_to(item.motion.ground)
        arrays |= {f"{kind}/{item.index}": getattr(spectra, kind) for kind in ("sd", "sv", "sa")}
    return Output(arrays)


def _rotd(corrected: list[Corrected]) -> Output:
    arrays: dict[str, Samples] = {}
    for sensor, group in by_sensor(corrected).items():
        if len(pair := horizontals_of(group)) == 2 and not are_skew(pair):
            first, second = (item.motion for item in pair)
            if first.inside == second.inside:
                spectra = rotated_responses([first.ground, second.ground])
            else:
                spectra = rotated_spectra(*padded_alike(first, second), first.dt)
            arrays[f"rotd/{sensor}"] = np.vstack(spectra)
    return Output(arrays)


def _site_windows(corrected: list[Corrected]) -> Output:
    arrays: dict[str, Samples] = {}
    for sensor, group in by_sensor(corrected).items():
        series = [item.motion.acceleration for item in group]
        windows, timing = site.windows_of(series, group[0].motion.dt)
        arrays |= {f"windows/{item.index}": w for item, w in zip(group, windows, strict=True)}
        arrays[f"timing/{sensor}"] = np.array(timing)
    return Output(arrays)


def _reading(as_read: Record) -> Output:
    return Output(value=reading_of(as_read))


PRODUCTS = {
    "motion": Product(
        Phrase("corrected motion"), 3, _motion, ("record", "recipe", "magnitude"), is_essential=True
    ),
    "fourier": Product(Phrase("Fourier spectra"), 2, _fourier, ("motion",)),
    "quality": Product(Phrase("quality checks"), 3, _quality, ("record", "motion")),
    "measures": Product(
        Phrase("peaks and measures"),
        4,
        _measures,
        ("record", "motion", "quality", "fourier"),
        is_essential=True,
    ),
    "response": Product(Phrase("response spectra"), 2, _response, ("motion",)),
    "rotd": Product(Phrase("RotD spectra"), 3, _rotd, ("motion",)),
    "site_windows": Product(Phrase("spectra for site effects"), 2, _site_windows, ("motion",)),
    "reading": Product(Phrase("sensor health"), 1, _reading, ("as_read",)),
}

# A result with no `versions` has these products, all at the version that its `methods` gives.
_FIRST_PRODUCTS = ("motion", "fourier", "measures", "quality", "response", "rotd", "site_windows")


def analyse(
    record: Record, recipe: Recipe, magnitude: float | None = None, as_read: Record | None = None
) -> tuple[Analysis, dict[str, np.ndarray]]:
    """Correct a record, and compute the measures, spectra and verdict that the catalog stores.

    Only a failure of the corrected motion or of the measures raises an error. Any other product
    that fails is named in ``Analysis.missing``, and its arrays are left out.

    Parameters
    ----------
    record : Record
        As `read` returns it.
    recipe : Recipe
        How to correct it, such as ``RECIPES["auto"]``.
    magnitude : float, optional
        The earthquake's magnitude, which limits the high-pass corner where the noise cannot be
        measured. The default is the magnitude in the record's header.
    as_read : Record, optional
        The record as its file has it, if `record` was cut or changed. The sensors' health is
        measured on this one.

    Returns
    -------
    analysis : Analysis
        Each channel's measures and usable band, and the record's verdict and findings.
    arrays : dict of str to ndarray
        Named by kind and by the channel's index, such as ``"velocity/0"``. The kinds are
        ``acceleration`` (gal), ``velocity`` (cm/s) and ``displacement`` (cm); ``pad``, the
        filtered acceleration before the first sample (gal); ``sd`` (cm), ``sv`` (cm/s) and ``sa``
        (gal), with a row for each of `DAMPINGS` and a column for each of `PERIODS`; ``fourier``,
        the smoothed amplitude spectrum (cm/s); and ``windows``, the spectra of parts of the record,
        for site effects. Two kinds end in the sensor's number: ``rotd``, whose rows are RotD50 and
        RotD100 at 5 % damping (gal), and ``timing``, which describes the windows.

    Raises
    ------
    Unreadable
        If no channel holds enough samples of acceleration.
    ValueError
        If the recipe does not fit the record, as when its high-pass corner is too high.
    """
    if magnitude is None and record.origin:
        magnitude = record.origin.magnitude
    inputs = {"record": record, "recipe": recipe, "magnitude": magnitude, "sensors": record.sensors}
    outputs, failures = _make_products(inputs | {"as_read": as_read or record})
    channels = outputs["measures"].value
    findings = [finding for output in outputs.values() for finding in output.findings]
    findings += [MISSING(product=PRODUCTS[n].title, reason=why) for n, why in failures.items()]
    if "quality" in failures:
        findings.append(UNCHECKED())
    analysis = Analysis(
        recipe=recipe.name,
        channels=channels,
        verdict=verdict([*record.findings, *findings], len(channels)),
        usable_hz=common_band(channel.usable_hz for channel in channels),
        findings=tuple(findings),
        used_magnitude=any(c.corner_from in ("magnitude", "default") for c in channels),
        methods=PRODUCTS["motion"].version,
        versions=present_versions(),
        missing=tuple(failures),
        reading=outputs.get("reading", Output()).value,
    )
    return analysis, {name: a for output in outputs.values() for name, a in output.arrays.items()}


def _make_products(inputs: Mapping[str, object]) -> tuple[dict[str, Output], dict[str, str]]:
    """Return the output of each product that was made, and the reason for each that failed.

    A product fails along with one that it needs, unless it is essential: then it is passed None.
    """
    values, outputs = dict(inputs), {}
    failures: dict[str, str] = {}
    for name, product in PRODUCTS.items():
        values[name] = None
        if not product.is_essential and (lost := [n for n in product.needs if n in failures]):
            failures[name] = failures[lost[0]]
            continue
        try:
            outputs[name] = product.make(*(values[need] for need in product.needs))
            values[name] = outputs[name].value
        except Exception as error:
            if product.is_essential:
                raise
            log.exception("The product %s failed", name)
            failures[name] = repr(error)[:200]
    return outputs, failures


def present_versions() -> dict[str, int]:
    return {name: product.version for name, product in PRODUCTS.items()}


def versions_of(analysis: Analysis) -> dict[str, int]:
    """Return the version of each product of a stored result, whichever release made it."""
    return analysis.versions or dict.fromkeys(_FIRST_PRODUCTS, analysis.methods)


def older_products(versions: Mapping[str, int]) -> list[str]:
    """Return the products that a result lacks or has in an older version, and what needs them."""
    older: list[str] = []
    for name, product in PRODUCTS.items():
        if versions.get(name, 0) < product.version or any(n in older for n in product.needs):
            older.append(name)
    return older


def product_titles(names: Iterable[str]) -> PhraseList:
    return PhraseList(PRODUCTS[name].title for name in names)
