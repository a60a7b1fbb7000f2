"""The compiled filter, against SciPy's."""

import numpy as np
import pytest
import scipy

from labsync.processing.filters import butterworth


@pytest.mark.parametrize("order", [1, 2, 4, 5, 12])
@pytest.mark.parametrize("lowpass", [None, 40.0])
def test_the_filter_gives_what_scipy_gives(order, lowpass):
    samples = np.pad(np.random.default_rng(order).normal(size=4000), 500)
    sides = [(hz, kind) for hz, kind in ((lowpass, "lowpass"), (0.2, "highpass")) if hz]
    sos = np.vstack([scipy.signal.butter(order, *side, fs=200, output="sos") for side in sides])
    expected = scipy.signal.sosfilt(sos, scipy.signal.sosfilt(sos, samples)[::-1])[::-1]
    assert butterworth(samples, 0.005, 0.2, lowpass, order) == pytest.approx(expected, abs=1e-9)
