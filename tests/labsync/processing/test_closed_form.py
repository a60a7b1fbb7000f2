import numpy as np
import pytest
from obspy.signal.konnoohmachismoothing import konno_ohmachi_smoothing
from scipy import signal

from fieldd.record import GAL_PER_G
from labsync.processing import filters, fourier, measures, operations, site
from labsync.processing.integration import METHODS, integrate
from labsync.processing.recipes import RECIPES, Recipe, correct
from labsync.processing.spectra import PERIODS, response_spectra, rotated_spectra

DT = 0.005
T = np.arange(4000) * DT
W = 2 * np.pi
NOISE = np.random.default_rng(0).standard_normal(len(T))
BURST = NOISE * np.hanning(len(T))


@pytest.mark.parametrize("method", ["trapezoid", "simpson", "newmark"])
@pytest.mark.parametrize("count", [400, 401])
def test_a_constant_with_initial_values(method, count):
    t = T[:count]
    velocity, displacement = integrate(np.full(count, 3.0), DT, method, 2.0, -1.0)
    assert velocity == pytest.approx(2 + 3 * t, abs=1e-10)
    assert displacement == pytest.approx(-1 + 2 * t + 1.5 * t**2, abs=1e-10)


def test_a_constant_is_zero_at_dc_in_the_frequency_domain():
    assert np.abs(integrate(np.full(400, 3.0), DT, "frequency")).max() < 1e-12


@pytest.mark.parametrize(
    ("method", "error"), list(zip(METHODS, (1e-4, 1e-8, 1e-4, 1e-12), strict=True))
)
def test_a_sine(method, error):
    velocity, displacement = integrate(
        np.cos(W * T), DT, method, 0, 0 if method == "frequency" else -1 / W**2
    )
    assert velocity == pytest.approx(np.sin(W * T) / W, abs=error)
    assert displacement == pytest.approx(-np.cos(W * T) / W**2, abs=error)


def test_newmark_is_exact_for_a_ramp_on_uneven_steps():
    t = np.cumsum(np.r_[0, np.abs(NOISE[:99]) + 0.01])
    assert integrate(t, np.diff(t), "newmark")[1] == pytest.approx(t**3 / 6)


@pytest.mark.parametrize("damping", [0.02, 0.05, 0.2])
def test_resonance(damping):
    found = response_spectra(np.sin(W * np.arange(40_000) * DT), DT, [1.0], [damping])
    assert found.psa[0, 0] == pytest.approx(1 / (2 * damping), rel=2e-4)
    assert found.sv[0, 0] == pytest.approx(1 / (2 * damping * W), rel=2e-4)
    assert found.sa[0, 0] == pytest.approx(np.sqrt(1 + 4 * damping**2) / (2 * damping), rel=2e-4)


@pytest.mark.parametrize(("period", "damping"), [(0.06, 0.0), (0.5, 0.05), (100.0, 0.7)])
def test_the_oscillator_against_scipys_simulation(period, damping):
    w, ground = W / period, BURST[:1003]
    motion = signal.lsim(([-1], [1, 2 * damping * w, w**2]), ground, T[:1003])[1]
    assert response_spectra(ground, DT, [period], [damping]).sd[0, 0] == pytest.approx(
        np.abs(motion).max(), rel=1e-8
    )


@pytest.mark.parametrize("between", ["linear", "sinc", "none"])
def test_sa_tends_to_the_peak_acceleration(between):
    smooth = filters.butterworth(BURST, DT, None, 8, 4)
    assert response_spectra(smooth, DT, [0.002], [0.05], between).sa[0, 0] == pytest.approx(
        np.abs(smooth).max(), rel=0.005
    )


def test_rotation_against_brute_force():
    other, periods = np.roll(BURST, 37) * 0.4 + 0.5 * BURST, [0.02, 0.3, 4.0]
    turned = [
        response_spectra(BURST * np.cos(a) + other * np.sin(a), DT, periods, [0.05]).psa
        for a in np.radians(range(180))
    ]
    median, largest = rotated_spectra(BURST, other, DT, periods)
    assert (median, largest) == (
        pytest.approx(np.median(turned, axis=0)),
        pytest.approx(np.max(turned, axis=0)),
    )


def test_the_default_periods():
    assert (len(PERIODS), PERIODS[0], PERIODS[-1]) == (98, 0.01, 10)
    assert {
        0.02,
        0.03,
        0.05,
        0.075,
        0.1,
        0.15,
        0.2,
        0.25,
        0.3,
        0.4,
        0.5,
        0.75,
        1,
        1.5,
        2,
        3,
        4,
        5,
        7.5,
    } <= set(PERIODS)


@pytest.mark.parametrize("length", [4000, 4001, 8192])
def test_parseval(length):
    hz, density = fourier.amplitude_spectrum(NOISE, DT, length, "density")
    assert np.sum(density**2) * hz[1] == pytest.approx(np.mean(NOISE**2))


def test_normalisations_and_the_spectrogram():
    sine = 3 * np.sin(W * 5 * T)
    assert fourier.amplitude_spectrum(sine, DT, None, "amplitude")[1].max() == pytest.approx(3)
    assert fourier.amplitude_spectrum(sine, DT)[1].max() == pytest.approx(3 * 20 / 2)
    _, hz, amplitude = fourier.spectrogram(np.r_[sine, 2 * np.sin(W * 9 * T)], DT, 2)
    assert (hz[amplitude.argmax(axis=0)][[0, -1]].tolist(), amplitude[:, -1].max()) == (
        [5, 9],
        pytest.approx(2),
    )


def test_smoothing_against_obspy():
    hz, amplitude = fourier.amplitude_spectrum(BURST[:1000], DT)
    theirs = konno_ohmachi_smoothing(amplitude, hz, normalize=True, enforce_no_matrix=True)
    assert fourier.konno_ohmachi(hz, amplitude)[20:] == pytest.approx(theirs[20:], rel=0.005)
    assert fourier.running_mean(np.array([1.0, 2, 6, 4]), 3).tolist() == [1.5, 3, 4, 5]


def test_a_known_transfer_function_is_recovered_across_rates_and_lengths():
    rock = np.r_[np.zeros(2000), np.zeros(8000)]
    rock[2500] = 1000
    rock = filters.butterworth(rock, DT, None, 25, 6)
    soil_layer = ([W**2 * 4], [1, 2 * 0.2 * W * 2, W**2 * 4])  # 2 Hz, 20 %
    soil = signal.lsim(soil_layer, rock, np.arange(len(rock)) * DT)[1]
    hiss = 1e-4 * np.random.default_rng(1).standard_normal(len(rock))
    ratio = site.spectral_ratio(
        operations.decimate(soil + hiss, 2)[:-300], 2 * DT, rock + hiss[::-1], DT
    )
    band = (ratio.hz > 0.5) & (ratio.hz < 10)
    assert ratio.values[band] == pytest.approx(
        np.abs(signal.freqs(*soil_layer, W * ratio.hz[band])[1]), rel=0.05
    )
    assert ratio.dominant_period_s == pytest.approx(0.52, rel=0.06)
    assert np.isnan(ratio.values[ratio.hz > 40]).all()
    assert site.horizontal_to_vertical(
        soil + hiss, soil + hiss, rock + hiss, DT
    ).dominant_period_s == pytest.approx(0.52, rel=0.06)


def test_measures_of_a_steady_sine():
    sine = 100 * np.sin(W * 2 * (T + DT / 2))
    assert measures.arias_intensity(sine, DT) == pytest.approx(
        np.pi / (2 * GAL_PER_G) * 100**2 * 10, rel=1e-3
    )
    assert measures.cumulative_absolute_velocity(sine, DT) == pytest.approx(
        100 * 2 / np.pi * 20, rel=1e-3
    )
    assert [
        measures.significant_duration(sine, DT, 0.05, last) for last in (0.75, 0.95)
    ] == pytest.approx([14, 18], abs=0.1)
    assert measures.bracketed_duration(sine, DT) == pytest.approx(
        20 - 2 * np.arcsin(0.49) / (2 * W), abs=0.01
    )
    assert measures.zero_crossings(sine) == 79
    assert measures.distribution(sine, [50, 101]) == pytest.approx([2 / 3, 0], abs=0.015)
    assert measures.dominant_period(fourier.standard_spectrum(sine, DT)) == pytest.approx(
        0.5, rel=0.03
    )
    assert measures.peak(np.array([1.0, -3, 2]), 0.5) == measures.Peak(-3, 0.5)


def test_housner_intensity_of_an_impulse():
    kick = np.zeros(4000)
    kick[10] = 1 / DT
    decay = np.exp(-0.05 * np.arccos(0.05) / np.sqrt(1 - 0.05**2))
    assert measures.housner_intensity(kick, DT) == pytest.approx(2.4 * decay, rel=0.002)


def test_magnitude():
    micron = (W * 3) ** 2 * 1e-4 * np.sin(W * 3 * T) * np.hanning(len(T))
    ratio = 3 * 0.8  # of the ground's frequency to the seismograph's
    expected = 2.08 * ratio**2 / np.hypot(1 - ratio**2, 2 * 0.7 * ratio)
    assert measures.wood_anderson_amplitude(micron, DT) == pytest.approx(expected, rel=0.002)
    assert measures.local_magnitude(1.0, 100) == 3


def test_basic_operations():
    cubic = T**3 - T
    assert operations.interpolate(T[::7], cubic[::7], 0.02) == pytest.approx(cubic[::4], abs=1e-8)
    assert operations.cut(T, DT, 1, 2)[[0, -1]].tolist() == [1, 2]
    high = np.sin(W * 90 * T)
    assert operations.rms(operations.decimate(high, 2)[50:-50]) < 1e-3
    assert operations.rms(operations.decimate(high, 2, anti_alias=False)) == pytest.approx(0.5**0.5)
    assert operations.decimate(np.sin(W * T), 4)[50:-50] == pytest.approx(
        np.sin(W * T[::4])[50:-50], abs=1e-3
    )
    assert operations.triangle_wave(5, 1, 2, 4).tolist() == [0, 2, 0, -2, 0]
    assert operations.damped_sines(2, 0.25, [(2, 1, 0.1)])[1] == pytest.approx(
        2 * np.exp(-0.05 * np.pi)
    )
    assert {NOISE.argmax(), NOISE.argmin()} <= set(operations.thin(NOISE, 10))


@pytest.mark.parametrize("name", ["auto", "rab", "caltech"])
def test_each_recipe_recovers_a_known_displacement(name):
    t = np.arange(12_000) * DT
    truth = np.sin(W * 1.5 * t) * np.exp(-(((t - 30) / 3) ** 2))
    recorded = np.gradient(np.gradient(truth, DT), DT) + 7 + 0.001 * np.tile(NOISE, 3)
    assert correct(recorded, DT, RECIPES[name]).displacement == pytest.approx(truth, abs=0.01)


def test_caltech_undoes_the_sensor():
    ground = np.sin(W * 15 * T) * np.hanning(len(T))
    w = W * 25
    recorded = np.fft.irfft(
        np.fft.rfft(ground)
        * signal.freqs([w**2], [1, 1.2 * w, w**2], W * np.fft.rfftfreq(len(T), DT))[1]
    )
    assert correct(
        recorded, DT, RECIPES["caltech"], sensor=(25, 0.6)
    ).acceleration == pytest.approx(ground, abs=0.005)


def test_rab_caps_its_corner_at_nyquist_and_says_so():
    motion = correct(BURST, 0.01, RECIPES["rab"])
    assert (motion.band_hz, [f.code for f in motion.findings]) == (
        (0.25, 45),
        ["processing.corner_capped"],
    )


@pytest.mark.parametrize(("magnitude", "corner"), [(6.0, 0.1), (4.0, 0.3), (3.0, 0.5), (None, 0.2)])
def test_without_pre_event_noise_the_magnitude_sets_the_corner(magnitude, corner):
    assert correct(
        100 * np.sin(W * 3 * T) * np.sin(np.pi * T / 20) ** 0.5 * np.minimum(T, 1),
        DT,
        magnitude=magnitude,
    ).band_hz == (corner, 40)


def test_a_mistaken_recipe_says_what_would_do():
    with pytest.raises(ValueError, match="no corner; it takes highpass, lowpass, order"):
        Recipe("mine", ({"step": "butterworth", "corner": 1},))
