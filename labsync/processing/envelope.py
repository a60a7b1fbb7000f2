"""The rise and fall of the shaking: whether a record holds all of one earthquake, and no more."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from fieldd.finding import MOTION, Finding, FindingKind
from fieldd.record import Samples
from labsync.processing.noise import second_by_second
from labsync.processing.traces import Trace

# Shares of the strongest RMS, chosen on real records: an end that is still shaking, and one so
# strong that the peak may lie beyond it.
_SHAKING_SHARE, _PEAK_SHARE = 0.3, 0.8
_MOST_LOST = 0.1  # of the Arias intensity: the tolerance for any defect
_STRONG_GAL = 25.0  # RMS at which peaks pass 0.05 g, so that the bracketed duration is cut
_LEAST_CONTRAST = 3.0  # of signal to noise, as for the usable band
_AMBIENT_GAL = 0.5  # assumed: the RMS that a town's steady noise does not pass

_BLOCK_S, _PARTS = 0.5, 10
# Chosen on real records. The RMS between two earthquakes is _RENEWAL times under the lesser's. No
# beat, nor any but a plain S wave, follows a lull _PLAIN_RENEWAL times under.
_RENEWAL, _PLAIN_RENEWAL = 2.0, 6.0
_S_DELAY_S, _FAR_S_DELAY_S = 60, 150  # from the P wave to the strongest, 250 and 600 km away
_NOTED, _HARMFUL = 0.05, 0.1  # chosen: the lesser's RMS, as a share of the greater's

LATE_TRIGGER = FindingKind(
    "quality.late_trigger",
    "warning",
    "The record begins during the shaking: its first second has {share:.0%} of the "
    "strongest's RMS.",
    MOTION,
)
CUT_SHORT = FindingKind(
    "quality.cut_short",
    "warning",
    "The record ends during the shaking: its last second has {share:.0%} of the strongest's RMS.",
    MOTION,
)
LOW_SIGNAL = FindingKind(
    "quality.low_signal",
    "warning",
    "The signal hardly stands above the noise.",
    MOTION,
)
MULTIPLE_EVENTS = FindingKind(
    "quality.multiple_events",
    "warning",
    "The record holds {count} earthquakes. The durations are those of the strongest, between "
    "{first:.0f} and {last:.0f} s; peaks, spectra and intensities are of the whole record.",
    ("durations",),
)


@dataclass(frozen=True)
class Earthquakes:
    """The earthquakes of a record that holds several."""

    finding: Finding
    strongest_s: tuple[float, float]  # from lull to lull


def check_envelope(sensor: Sequence[Trace], has_band: bool) -> Iterator[Finding]:
    """Find a signal that is lost in noise, or shaking that goes on beyond an end of the record."""
    dt, length = sensor[0].dt, min(len(trace.samples) for trace in sensor)
    power = np.sum([second_by_second(t.samples[:length], dt) ** 2 for t in sensor], axis=0)
    noise = np.percentile(power, 5)
    # The quietest seconds are shaking too, if they are too strong for a town and too smooth for
    # a recorder's hiss, whose neighbouring samples are unrelated.
    if noise > _AMBIENT_GAL**2 and sum(np.diff(t.samples).var() for t in sensor) < noise:
        noise = 0
    if not has_band or power.max() <= _LEAST_CONTRAST**2 * noise:
        yield LOW_SIGNAL()
        return
    # The longer the shaking, the longer its beats: an end is judged over a tenth of its duration.
    first, last = np.searchsorted(np.cumsum(power), np.multiply((0.05, 0.95), power.sum()))
    width, end_s = max((last - first) // 10, 1), length * dt
    ends = (LATE_TRIGGER, power, (0, width)), (CUT_SHORT, power[::-1], (end_s - width, end_s))
    for kind, inward, span_s in ends:
        share = float(np.sqrt(inward[0] / power.max()))
        if share <= _SHAKING_SHARE or inward[0] < 4 * noise:
            continue
        steady = np.convolve(inward, np.ones(width), "valid")
        # What is lost, if the power goes on falling as it has since the strongest second.
        lost = inward[0] * (inward.argmax() + 1) / max(-2 * np.log(share), 0.1)
        found = kind(share=share).at(span_s=span_s)
        if steady[0] < _PEAK_SHARE**2 * steady.max():
            is_cut = inward[0] > _STRONG_GAL**2 or lost > _MOST_LOST * power.sum()
            found = found.weighed(["durations"] if is_cut else [])
        yield found


def several_earthquakes(sensor: Sequence[Trace], period_s: float) -> Earthquakes | None:
    """Find bursts of shaking with a lull between: two rises, and a plateau, of the Husid plot.

    `period_s` is the dominant one. The beats of a soft site are evened out over five of them.
    """
    dt, channels, series = sensor[0].dt, [t.channel for t in sensor], [t.samples for t in sensor]
    width = _PARTS * max(round(_BLOCK_S / _PARTS / dt), 1)
    if (count := min(map(len, series)) // width) < 16:
        return None
    blocks = [samples[: count * width].reshape(count, width) for samples in series]
    powers = np.array([block.var(axis=1) for block in blocks])
    has_no_gap = np.ones(count, bool)
    for channel in channels:
        if channel.times is None:  # a gap is no lull
            has_no_gap &= ~np.isnan(channel.gal[: count * width]).reshape(count, width).any(axis=1)
    if not (has_no_gap.any() and powers.any()):
        return None
    window = min(2 * max(round(2.5 * period_s / (width * dt)), 2), count // 16 * 2)

    def envelope(power: Samples) -> Samples:
        bridged = np.interp(np.arange(count), np.flatnonzero(has_no_gap), power[has_no_gap])
        steady = scipy.ndimage.median_filter(bridged, 3, mode="mirror")
        mean = np.convolve(np.pad(steady, window // 2, "reflect"), np.ones(window + 1), "valid")
        return np.asarray(np.sqrt(mean + 1e-12 * mean.max() + 1e-300))

    whole = envelope(powers.sum(axis=0))
    peaks = scipy.signal.find_peaks(
        np.pad(np.log(whole / whole.max()), 1, constant_values=-99),
        height=np.log(_NOTED),
        prominence=np.log(_RENEWAL),
    )[0]
    if len(peaks) < 2:
        return None
    upright = envelope(powers[[channel.component == "V" for channel in channels]].sum(axis=0))
    parts = np.reshape(blocks, (len(blocks), count, _PARTS, -1)).mean(axis=3)
    sharp = envelope(np.square(np.diff(parts, 2)).sum(axis=(0, 2)))  # above some 3 Hz
    lulls = [0]
    for before, after in pairwise(peaks - 1):
        lull = before + int(whole[before:after].argmin())
        is_plain = min(whole[before], whole[after]) > _PLAIN_RENEWAL * whole[lull]
        vertical = upright[[before, after]] / whole[[before, after]]
        delay_s = (after - before) * width * dt
        is_s_wave = delay_s < _S_DELAY_S and vertical[0] > max(1.5 * vertical[1], 0.5)
        # Soft ground makes even a P wave mostly horizontal, and a short one dies before its S.
        contrast = min(vertical[0] / vertical[1], whole[after] / whole[before])
        if delay_s < _FAR_S_DELAY_S and contrast > 2:
            continue
        later = sharp[before : after + window]
        is_beat = (later / np.minimum.accumulate(later)).max() < 2  # no new high frequencies
        if is_plain or not (is_s_wave or is_beat):
            lulls.append(lull)
    if len(lulls) < 2:
        return None
    strongest = int(np.add.reduceat(whole**2, lulls).argmax())
    heights = np.maximum.reduceat(whole, lulls)
    lesser, greater = np.argsort(heights)[-2:]
    longest = max(map(len, series))
    ends = [round(float(end * dt), 3) for end in (*np.multiply(lulls, width), longest)]
    first, last = ends[strongest : strongest + 2]
    other = lesser if greater == strongest else greater
    found = MULTIPLE_EVENTS(count=len(lulls), first=first, last=last)
    found = found.at(span_s=(ends[other], ends[other + 1]))
    is_harmful = heights[lesser] >= _HARMFUL * heights[greater]
    return Earthquakes(found if is_harmful else found.weighed([]), (first, last))
