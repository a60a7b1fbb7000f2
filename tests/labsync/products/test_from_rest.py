"""Corrected exports, read back and integrated by SciPy, against the peaks that we report."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.files import write_evt
from labsync import formats
from labsync.formats.base import ReadOptions
from labsync.processing import correction, lead_in
from labsync.processing.recipes import RECIPES
from tests.support import WHEN, codes, real, run_labsync

RATE = 50
KINDS = [name for name in formats.WRITERS if name != "mseed-split"]  # which has mseed's samples


def peaks_from_rest(gal, dt):
    velocity = cumulative_trapezoid(gal, dx=dt, initial=0)
    return np.abs(velocity).max(), np.abs(cumulative_trapezoid(velocity, dx=dt)).max()


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """A weak record, triggered late, which rounding to 0.0001 gal alone would make drift."""
    folder, rows = tmp_path_factory.mktemp("rest"), ground_motion(Shaking(5, 30), RATE, 0, 100)
    rows = rows[:, 4 * RATE :] * 0.5 / np.abs(rows).max()
    (file := folder / "late.evt").write_bytes(write_evt(rows, RATE, WHEN))
    every = [word for name in KINDS for word in ("--to", name)]
    [found] = run_labsync("process", file, *every, "--out", folder / "out", "--json")
    return folder / "out", found


def test_every_format_integrates_to_our_peaks_and_says_that_it_begins_earlier(written):
    folder, found = written
    wanted = sorted((c["pgv"], c["pgd"]) for c in found["channels"])
    kinds, lead = {}, f"{found['lead_s']:g} s"
    for path in (p for p in folder.iterdir() if p.is_file() and p.suffix != ".xml"):
        scale = 1e-5 if path.suffix == ".mseed" else None
        record = formats.read(path.read_bytes(), ReadOptions(gal_per_count=scale))
        kinds.setdefault(record.format, []).extend(c.gal for c in record.channels)
        assert record.start in (None, WHEN - timedelta(seconds=found["lead_s"]))
        header = " ".join(
            (path.with_suffix(".xml") if scale else path).read_text("latin-1").split()
        )
        assert lead in header or record.header.get("user2") == found["lead_s"], path
        assert not [finding for finding in record.findings if finding.level == "error"]
    kinds["spa"] = [np.loadtxt(path, skiprows=2)[:, 1] for path in (folder / "TAVD").iterdir()]
    assert len(kinds) == len(KINDS)
    for series in kinds.values():
        got = sorted(peaks_from_rest(gal, 1 / RATE) for gal in series)
        assert np.array(got) == pytest.approx(np.array(wanted), rel=0.02)
    assert found["lead_s"] > 1
    last = next((folder / "RESPUESTA").iterdir()).read_text().splitlines()[-1]
    assert last.startswith("RUIDO NO MEDIDO, BANDA SUPUESTA 0.")  # it has no pre-event part


@pytest.mark.parametrize("has_pads", [True, False])
@pytest.mark.parametrize(
    ("name", "recipe"),
    [
        *(("v1/altohospicio0911131.v1", recipe) for recipe in ("auto", "rab", "caltech")),
        ("csmip/ce36456p_CE36456.V2", "as-is"),
    ],
)
def test_every_recipe_integrates_even_from_results_stored_without_pads(name, recipe, has_pads):
    record = formats.read(real(name).read_bytes())
    found = correction.correct_record(record, RECIPES[recipe])
    series = {c.index: lead_in.Series.of(c.motion) for c in found}
    if not has_pads:
        series = {index: replace(own, pad=np.zeros(0)) for index, own in series.items()}
    export, _ = lead_in.as_corrected(record, series)
    for channel, own in zip(export.channels, series.values(), strict=True):
        wanted = np.abs([own.velocity, own.displacement]).max(axis=1)
        assert peaks_from_rest(channel.gal, 1 / record.sample_rate) == pytest.approx(wanted, 0.02)
        assert channel.gal[-len(own.acceleration) :] == pytest.approx(own.acceleration, abs=0.01)


def test_a_series_that_cannot_integrate_so_is_named():
    record = formats.read(real("v1/altohospicio0911131.v1").read_bytes())
    own = lead_in.Series.of(correction.correct_record(record, RECIPES["auto"])[0].motion)
    export, _ = lead_in.as_corrected(record, {0: replace(own, velocity=2 * own.velocity)})
    assert "export.not_from_rest" in codes(export.findings)
