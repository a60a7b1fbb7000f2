import numpy as np
import pytest

from labsync.model.design import DesignSpectrum
from labsync.processing.spectra import PERIODS
from labsync.products.text.design_wording import outcome
from labsync.rules.design import compare, curve

RAMP = DesignSpectrum(zone="I", damping=0.05, periods=(0.1, 4.1), gal=(100, 500))


def bumps(*spans):
    psa = np.full(len(PERIODS), 50.0)
    for first, last, gal in spans:
        psa[(first <= PERIODS) & (last >= PERIODS)] = gal
    return psa


def test_an_exceedance_lies_inside_the_table_and_its_own_channels_band():
    first = bumps((0.01, 0.09, 9e3), (0.2, 0.3, 220), (2.1, 10, 9e3)), (0.5, 20)
    second = bumps((3, 3, 391), (4.2, 10, 9e3)), (0.1, 20)
    found = compare(RAMP, [first, second, (bumps((0, 10, 9e3)), None)])
    assert (found.compared_s, found.exceeded_s) == ((0.1, 4), ((0.2, 0.3), (3, 3)))
    assert (found.ratio, found.period_s) == (pytest.approx(2), 0.2)
    assert outcome(found).startswith("Exceeded at 0.2–0.3, 3 s; the largest ratio is 2.00, at 0.2")
    assert outcome(found, most=1).startswith("Exceeded at parts of 0.2–3 s;")


def test_it_is_drawn_as_it_is_compared_though_it_begins_at_no_period():
    periods, gal = curve(DesignSpectrum(damping=0.05, periods=(0, 0.123), gal=(100, 223)))
    assert (periods[0], periods[-1], len(periods)) == (0.01, 0.123, 22)
    assert gal == pytest.approx(100 + 1000 * periods)


@pytest.mark.parametrize(
    ("gal", "band", "said"),
    [
        (99.9, (1, 20), "Not exceeded at 0.1–1 s; the largest ratio is 0.99"),
        (100.1, (1, 20), "Exceeded at 0.1 s; the largest ratio is 1.01"),
        (9e3, (11, 20), "Not compared"),
        (9e3, None, "Not compared"),
    ],
)
def test_the_words_never_say_more_than_was_found(gal, band, said):
    assert outcome(compare(RAMP, [(bumps((0, 10, gal)), band)])).startswith(said)
