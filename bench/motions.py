"""Records whose truth is known: the public ones with a defect put in, or under a simulated soil."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy import signal

from fieldd.record import Channel, Record, Samples
from labsync import formats
from labsync.processing.correction import motion_channels
from labsync.processing.fourier import STANDARD_HZ, standard_spectrum
from labsync.processing.peaks import smoothed

DATA = Path(__file__).parents[2] / "shared" / "data"

# One file of each real earthquake record; the SMAC-MD files are copies of PZPU.
EARTHQUAKES = (
    *("asa/CUP50401.012", "asa/PZPU1709.191", "csmip/CE89146.V1", "csmip/LA116TH.RAW"),
    *("csmip/ce36456p_CE36456.V2", "evt/BI008_MEMA-04823.evt", "evt/STNA.20020722.044649.evt"),
    *("v1/altohospicio0911131.v1", "v1/arica0911131.v1", "v1/curico1002271parte1.v1"),
    *("v1/cuya0911131.v1", "v1/vinaelsalto1002271.v1"),
)

Random = np.random.Generator
_OVERSAMPLING = 8  # of the converter, ahead of its decimation filter


@cache
def read(name: str) -> Record:
    return formats.read((DATA / name).read_bytes())


@cache
def earthquake(name: str) -> Record:
    return bare(read(name))


def bare(record: Record) -> Record:
    """Return its first sensor as L, T and V, on even steps, with no offset and no full scale."""
    found = {c.component: samples for _, c, samples in reversed(motion_channels(record))}
    length = min(len(found[component]) for component in "LTV")
    rows = np.array([found[component][:length] for component in "LTV"])
    plain = replace(record, findings=(), corrected=False, band_hz=None)
    return with_rows(plain, rows - np.median(rows, axis=1, keepdims=True))


def rows_of(record: Record) -> Samples:
    return np.array([channel.gal for channel in record.channels])


def with_rows(record: Record, rows: Samples) -> Record:
    channels = (Channel(c, row, c) for c, row in zip("LTV", rows, strict=True))
    return replace(record, channels=tuple(channels))


def turned(record: Record, random: Random) -> Record:
    """As a sensor set at another azimuth would have recorded it."""
    angle, rows = random.uniform(0, 2 * np.pi), rows_of(record)
    rows[:2] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]] @ rows[:2]
    return with_rows(record, rows)


def _decimated(fast: Samples) -> Samples:
    """Through a filter that is flat to 0.8 × Nyquist, as an ETNA's is."""
    taps = signal.firwin(48 * _OVERSAMPLING + 1, 0.9 / _OVERSAMPLING, window=("kaiser", 7.0))
    return signal.resample_poly(fast, 1, _OVERSAMPLING, window=taps)


def _in_one_channel(change: Callable[..., Samples]) -> Callable[..., Record]:
    def inject(record: Record, random: Random, **how: object) -> Record:
        rows, chosen = rows_of(record), random.integers(3)
        rows[chosen] = change(rows[chosen], random, **how)
        return with_rows(record, rows)

    return inject


def _during_shaking(gal: Samples, random: Random) -> int:
    energy = np.cumsum(gal**2)
    return int(np.searchsorted(energy, random.uniform(0.05, 0.95) * energy[-1]))


@_in_one_channel
def clipped(gal: Samples, random: Random, share: float) -> Samples:
    rail = share * np.abs(gal).max()
    return _decimated(signal.resample_poly(gal, _OVERSAMPLING, 1).clip(-rail, rail))


@_in_one_channel
def clipped_on_one_side(gal: Samples, random: Random, share: float, filtered: bool) -> Samples:
    """At a share of that side's peak, ahead of the decimation filter or after it."""
    side = (sign := random.choice([-1, 1])) * gal
    rail = share * side.max()
    if filtered:
        return sign * _decimated(np.minimum(signal.resample_poly(side, _OVERSAMPLING, 1), rail))
    return sign * np.minimum(side, rail)


@_in_one_channel
def spiked(gal: Samples, random: Random, width: int) -> Samples:
    """Of 1 to 3 times the peak, half of them during the shaking. Width 0 is a filtered impulse."""
    shape = np.ones(width) if random.random() < 0.5 else np.hanning(width + 2)[1:-1]
    if not width:
        impulse = np.zeros(60 * _OVERSAMPLING)
        impulse[30 * _OVERSAMPLING + random.integers(_OVERSAMPLING)] = 1
        shape = _decimated(impulse)
    at = _during_shaking(gal, random) if random.random() < 0.5 else random.integers(len(gal))
    at = min(at, len(gal) - len(shape))
    size = random.choice([-1, 1]) * random.uniform(1, 3) * np.abs(gal).max() / shape.max()
    return gal + np.pad(size * shape, (at, len(gal) - at - len(shape)))


@_in_one_channel
def stepped(gal: Samples, random: Random, share: float) -> Samples:
    size = random.choice([-1, 1]) * share * np.abs(gal).max()
    return gal + size * (np.arange(len(gal)) >= _during_shaking(gal, random))


def doubled(record: Record, random: Random) -> Record:
    """With another earthquake of 0.3 to 3 times the peak, whose shaking (5 % of its energy) begins
    10 to 40 s after this one's is over (95 %). The two fade in and out over 2 s.
    """
    other = turned(earthquake(str(random.choice(EARTHQUAKES))), random)
    rate, first = round(record.sample_rate), rows_of(record)
    second = signal.resample_poly(rows_of(other), rate, round(other.sample_rate), axis=1)
    second *= np.exp(random.uniform(-1.2, 1.1)) * np.abs(first).max() / np.abs(second).max()

    def reaches(rows: Samples, share: float) -> int:
        energy = np.cumsum((rows**2).sum(axis=0))
        return int(np.searchsorted(energy, share * energy[-1]))

    at = max(reaches(first, 0.95) + round(random.uniform(10, 40) * rate) - reaches(second, 0.05), 0)
    length = max(first.shape[1], at + second.shape[1])
    rows = real_noise(random, rate, length) * 1e-3 * np.abs(first).max()
    for start, part in ((0, first), (at, second)):
        count = part.shape[1]
        rows[:, start : start + count] += part * signal.windows.tukey(count, 4 * rate / count)
    return with_rows(record, rows)


def real_noise(random: Random, rate: float, count: int) -> Samples:
    """Three channels of unit RMS, from PZPU's 49 s before the earthquake, mirrored as needed."""
    quiet = signal.detrend(rows_of(earthquake("asa/PZPU1709.191"))[:, : 49 * 200])
    quiet = signal.resample_poly(quiet / quiet.std(axis=1, keepdims=True), round(rate), 200, axis=1)
    start = random.integers(quiet.shape[1])
    return np.pad(quiet, ((0, 0), (0, start + count)), "reflect")[:, start : start + count]


def drifting(record: Record, random: Random) -> Record:
    """Each channel drifts by a median 0.05 gal: straight, or for one in three, curving."""
    rows = rows_of(record)
    along = np.linspace(0, 1, rows.shape[1])
    for row in rows:
        bend = random.uniform(0.5, 3)
        shape = along if random.random() < 2 / 3 else np.expm1(-bend * along) / np.expm1(-bend)
        row += random.choice([-1, 1]) * 0.05 * random.lognormal(0, 0.8) * shape
    return with_rows(record, rows)


def _layer(hz: Samples, period_s: float, damping: float, contrast: float) -> np.ndarray:
    """The transfer function of one damped layer on elastic rock (Kramer 1996, section 7.2.1)."""
    phase = np.pi / 2 * hz * period_s / (1 + 1j * damping)
    return 1 / (np.cos(phase) + 1j * contrast * np.sin(phase))


def on_rock(record: Record) -> Samples:
    """The motion less its own wander, and less its own site: its smoothed H/V is a level √2."""
    rate, rows = record.sample_rate, signal.detrend(rows_of(record))
    rows *= signal.windows.tukey(count := rows.shape[1], 4 * rate / count)
    smooth, hz = smoothed(standard_spectrum(rows, 1 / rate)), np.fft.rfftfreq(2 * count, 1 / rate)
    own = np.hypot(*smooth[:2]) / smooth[2] / 2
    spectra = np.fft.rfft(rows, 2 * count) * hz**4 / (0.1**4 + hz**4)
    spectra[:2] /= np.interp(hz, STANDARD_HZ[own > 0], own[own > 0])
    return np.roll(np.fft.irfft(spectra), lead := round(10 * rate), axis=1)[:, : count + 2 * lead]


def on_soil(record: Record, random: Random, period_s: float) -> Samples:
    """The motion on a soft layer, with the beating coda of a basin, 20 to 80 periods long."""
    rate, rows = record.sample_rate, on_rock(record)
    ringing_s = random.uniform(5, 20) * period_s
    count = rows.shape[1] + round(4 * ringing_s * rate)
    length = 2 ** int(np.ceil(np.log2(1.5 * count)))
    hz, times = np.fft.rfftfreq(length, 1 / rate), np.arange(length) / rate
    damping, contrast = random.uniform(0.02, 0.05), random.uniform(0.08, 0.25)
    spectra = np.fft.rfft(rows, length)
    modes = hz * period_s  # a basin holds no wave much longer than its own period
    trapped = modes**4 / (0.2 + modes**4) / (1 + (modes / 2) ** 2)
    for spectrum in spectra[:2]:
        echoes = np.fft.rfft(random.standard_normal(length) * np.exp(-times / ringing_s))
        echoes *= 1.5 * trapped / np.sqrt(np.mean(np.abs(echoes) ** 2))
        spectrum *= _layer(hz, period_s, damping, contrast) * (1 + echoes)
    spectra[2] *= 1.5 * _layer(
        hz, period_s / random.uniform(6, 15), damping, 0.6
    )  # P waves, in wet clay
    return np.fft.irfft(spectra, length)[:, :count]


def as_triggered(record: Record, rows: Samples, random: Random) -> Record:
    """Weak motion as a triggered recorder keeps it: 2 to 60 gal, with noise, rounding and drift.

    It starts 5 to 20 s before, and ends 10 to 40 s after, the motion above 10 to 60 % of the peak.
    """
    rate = record.sample_rate
    rows = np.pad(rows, ((0, 0), (round(20 * rate), round(20 * rate))))
    rows *= np.exp(random.uniform(np.log(2), np.log(60))) / np.abs(rows).max()
    size = np.abs(rows).max(axis=0)
    first, last = np.flatnonzero(size > random.uniform(0.1, 0.6) * size.max())[[0, -1]]
    before, after = (round(random.uniform(*span) * rate) for span in ((5, 20), (10, 40)))
    rows = rows[:, first - before : last + after]
    return _as_recorded(record, rows, random)


def on_old_recorder(record: Record, random: Random) -> Record | None:
    """As a 12-bit recorder would keep it, at 50 to 200 samples/s; None if it would not trigger.

    Its count is 0.25, 0.5 or 1 gal. It triggers at 2 to 10 gal with up to 4 s of pre-event memory,
    and stops after 10 to 30 s under that threshold.
    """
    rate = min(round(record.sample_rate), int(random.choice([50, 100, 200])))
    rows = signal.resample_poly(rows_of(record), rate, round(record.sample_rate), axis=1)
    if not len(above := np.flatnonzero(np.abs(rows).max(axis=0) > random.uniform(2, 10))):
        return None
    before, after = (round(random.uniform(*span) * rate) for span in ((0, 4), (10, 30)))
    last = above[np.argmax(np.diff(above, append=np.inf) > after)]
    rows, count_gal = (
        rows[:, max(above[0] - before, 0) : last + after],
        random.choice([0.25, 0.5, 1]),
    )
    counts = np.round(rows / count_gal + random.uniform(-20, 20, (3, 1)))
    return with_rows(replace(record, sample_rate=float(rate)), counts * count_gal)


def _as_recorded(record: Record, rows: Samples, random: Random) -> Record:
    noise_gal = np.exp(random.uniform(np.log(0.002), np.log(0.04)))
    rows = rows + noise_gal * real_noise(random, record.sample_rate, rows.shape[1])
    rows = rows_of(drifting(with_rows(record, rows), random))
    return with_rows(replace(record, origin=None), np.round(rows / noise_gal) * noise_gal)


def soil_and_rock(random: Random, each: int) -> Iterator[tuple[float, Record, Record]]:
    """Each earthquake under sites of 0.5 to 4 s: the period, and the soil and rock records."""
    for name in EARTHQUAKES:
        for _ in range(each):
            period_s = float(np.exp(random.uniform(np.log(0.5), np.log(4))))
            source = turned(earthquake(name), random)
            soil, rock = on_soil(source, random, period_s), on_rock(source)
            record = as_triggered(source, soil, random)
            rock *= np.abs(rows_of(record)).max() / np.abs(soil).max()
            yield period_s, record, _as_recorded(source, rock, random)


def flat_sites(random: Random, count: int) -> Iterator[Record]:
    """Sites with no period: three independent noises with one spectrum and one envelope, of 2 to
    40 s of strong shaking. H/V is level, at 1 to 2.
    """
    model = earthquake("v1/curico1002271parte1.v1")
    for _ in range(count):
        rise_s, corner_hz = np.exp(random.uniform(np.log([0.75, 0.1]), np.log([15, 3])))
        times = np.arange(0, 10 * rise_s + 20, dt := 1 / model.sample_rate)
        hz = np.fft.rfftfreq(len(times), dt)
        source = hz**2 / (corner_hz**2 + hz**2) * np.exp(-np.pi * 0.04 * hz)  # Brune's, attenuated
        rows = np.fft.irfft(
            np.fft.rfft(random.standard_normal((3, len(times)))) * source, len(times)
        )
        rows[:2] *= random.uniform(1, 2)
        yield as_triggered(model, rows * times * np.exp(-times / rise_s), random)


def firm_sites(random: Random, each: int) -> Iterator[Record]:
    """Each earthquake as it is, but scaled to 2 to 20 gal and drifting."""
    for name in EARTHQUAKES:
        for _ in range(each):
            record = turned(earthquake(name), random)
            rows = rows_of(record)
            rows *= np.exp(random.uniform(np.log(2), np.log(20))) / np.abs(rows).max()
            yield drifting(with_rows(record, rows), random)
