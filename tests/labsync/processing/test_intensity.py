"""Each rule of intensity, against ShakeMap's own code, closed forms and a published value."""

import os
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from labsync import formats
from labsync.processing.intensity import Intensity, intensity_by, jma_intensity, level
from labsync.processing.recipes import RECIPES
from labsync.processing.standard import analyse


@pytest.fixture
def shakemap(monkeypatch):
    """ShakeMap's relation. It takes only the names of measures from OpenQuake, which is huge."""
    names = {"PGA": lambda: "PGA", "PGV": lambda: "PGV", "SA": "SA({})".format, "from_string": str}
    imt = SimpleNamespace(**names)
    monkeypatch.setitem(sys.modules, "openquake.hazardlib", SimpleNamespace(imt=imt))
    monkeypatch.setitem(sys.modules, "openquake.hazardlib.imt", imt)
    monkeypatch.setattr(np, "RankWarning", RuntimeWarning, raising=False)  # or the import sets it
    from esi_shakelib.gmice.wgrw12 import WGRW12

    return WGRW12()


@pytest.mark.parametrize("magnitude", [None, 2.0, 4.4, 7.1, 8.2])
@pytest.mark.parametrize("km", [3.0, 290.0])
def test_the_default_is_what_shakemap_gives(shakemap, magnitude, km):
    pgv = np.geomspace(0.001, 500, 300)
    theirs = shakemap.getPreferredMI({"PGV": np.log(pgv)}, np.full(len(pgv), km), magnitude)
    ours = [intensity_by("shakemap", 20, each, magnitude).value for each in pgv]
    assert ours == pytest.approx(theirs, abs=1e-9)


def test_with_no_velocity_it_is_rough_and_by_shakemaps_relation_for_pga(shakemap):
    gal = np.geomspace(2, 2000, 50)
    theirs, _ = shakemap.getMIfromGM(np.log(gal / 981), "PGA")
    ours = [intensity_by("shakemap", each) for each in gal]
    assert [each.value for each in ours] == pytest.approx(theirs)
    assert all(each.is_rough for each in ours)


def test_the_blend_understates_a_lake_bed():
    lake_bed = {"pga_gal": 45, "pgv_cm_s": 20, "magnitude": 7.1}
    assert level(intensity_by("blend", **lake_bed)).numeral == "V"
    assert level(intensity_by("shakemap", **lake_bed)).numeral == "VII"
    blended = [intensity_by("blend", *peaks).value for peaks in ((27.5, 1.4), (392, 41))]
    assert blended == pytest.approx([4, 8], abs=0.03)


# The filter's gains are worked out by hand from its definition.
@pytest.mark.parametrize(("hz", "gain"), [(0.25, 0.6856), (1, 0.9964), (5, 0.4101), (15, 0.1183)])
@pytest.mark.parametrize("rate", [50, 200])
def test_jma_intensity_of_motion_in_a_tilted_circle(hz, gain, rate):
    angle = 2 * np.pi * hz * np.arange(40 * rate) / rate
    circle = np.array([np.cos(angle), 0.6 * np.sin(angle), 0.8 * np.sin(angle)])
    for exact, published in ((4.497, 4.5), (4.493, 4.4)):  # rounded first, and then cut
        gal = 10 ** ((exact - 0.94) / 2) / gain
        assert jma_intensity(list(gal * circle), 1 / rate) == published


def test_jma_intensity_is_of_the_level_that_lasts_three_tenths_of_a_second():
    time = np.arange(4000) / 100 - 20
    envelope = 300 * np.exp(-((time / 0.25) ** 2))
    burst = [envelope * wave(2 * np.pi * 5 * time) for wave in (np.cos, np.sin)]
    lasting = 300 * 0.4101 * np.exp(-((0.15 / 0.25) ** 2))  # its peak would give 5.1
    assert (
        jma_intensity([*burst, 0 * time], 0.01)
        == np.floor(10 * (2 * np.log10(lasting) + 0.94)) / 10
    )
    assert jma_intensity([time[:29]] * 3, 0.01) is None


def test_jma_classes():
    values = (-1.2, 0.4, 0.5, 4.4, 4.5, 4.9, 5.0, 5.5, 6.0, 6.4, 6.5, 7.3)
    numerals = " ".join(level(Intensity(value, "jma")).numeral for value in values)
    assert numerals == "0 0 1 4 5− 5− 5+ 6− 6+ 6+ 7 7"


@pytest.mark.skipif("CORPUS" not in os.environ, reason="needs CORPUS, as `make trial-real` does")
def test_the_jma_intensity_published_for_yonago():
    path = next(Path(os.environ["CORPUS"]).glob("**/AA06EA01.csv"))
    analysis, _ = analyse(formats.read(path.read_bytes()), RECIPES["auto"])
    assert [channel.measures.jma_intensity for channel in analysis.channels] == [5.1] * 3
