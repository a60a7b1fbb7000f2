import numpy as np
import pytest

from fieldd.record import Channel
from labsync.processing.strongest import strongest_shaking

RATE = 100
TIMES = np.arange(120 * RATE) / RATE


def burst(at_s, gal, hz, width_s):
    return (
        gal * np.cos(2 * np.pi * hz * (TIMES - at_s)) * np.exp(-(((TIMES - at_s) / width_s) ** 2))
    )


@pytest.mark.parametrize(
    "gal",
    [
        pytest.param(burst(30, 9, 2, 5) + burst(82, 10, 5, 1), id="the other has more energy"),
        pytest.param(burst(30.5, 9.8, 0.4, 9) + burst(82, 10, 0.4, 9), id="a lake bed"),
        pytest.param(burst(82, 10, 5, 3) + 300 + TIMES / 4, id="offset and drift"),
        pytest.param(burst(82, 10, 5, 3) + 25 * (TIMES == 20), id="a spike"),
    ],
)
def test_the_strongest_shaking_is_the_peak_of_the_motion(gal):
    peak = strongest_shaking(Channel(name="L", component="L", gal=gal), RATE)
    assert (peak.value, peak.time_s) == (pytest.approx(10, rel=0.02), pytest.approx(82, abs=0.02))
