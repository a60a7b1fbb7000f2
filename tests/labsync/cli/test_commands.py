import os
import subprocess
import sys

import numpy as np
import pytest

from tests.support import real, run_labsync, synthetic_evt


@pytest.fixture
def files(tmp_path):
    for name, period in (("soil", 0.8), ("rock", None)):
        (tmp_path / name).write_bytes(synthetic_evt(period=period, seconds=60))
    return tmp_path / "soil", tmp_path / "rock"


@pytest.mark.parametrize(
    "words",
    [
        "process",
        "measure",
        "spectra --rotd",
        "fourier --konno-ohmachi 40",
        "spectrogram",
        "hv",
        "ops demean integrate",
    ],
)
def test_each_command_prints_and_draws(tmp_path, files, words):
    command, *more = words.split()
    assert len(run_labsync(command, files[0], *more).splitlines()) > 1
    assert run_labsync(command, files[0], *more, "--plot", tmp_path / "p.png", "--json")
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_the_sites_period_from_a_ratio(files):
    [found] = run_labsync("ratio", *files, "--json")
    assert [ratio["period_s"] for ratio in found["ratios"][:2]] == pytest.approx(
        [0.8, 0.8], rel=0.06
    )


def test_spectra_are_of_the_uncorrected_samples_unless_a_recipe_is_asked_for():
    words = ["spectra", real("evt/BI008_MEMA-04823.evt"), "--periods", "0,5;1", "--damping", "0,05"]

    def psa(*more):
        [found] = run_labsync(*words, *more, "--json")
        assert found["periods"] == [0.5, 1]
        return found["spectra"][0]["psa"][1]

    assert psa("--recipe", "auto") < 0.1 < 2.4 < psa()  # the channel rests at -2.4 gal
    assert "have an offset" in run_labsync(*words)


def test_operations_chain(tmp_path):
    steps = ["scale:2", "cut:1,9", "decimate:2", "interpolate:0.005", "integrate:simpson,1,0"]
    [found] = run_labsync(
        "ops", "sines:1001,0.01,5,1,0", *steps, "--to", "csv", "--out", tmp_path, "--json"
    )
    [channel] = found["channels"]
    assert (found["sample_rate"], channel["samples"], channel["velocity"][0]) == (200, 1601, 1)
    assert channel["rms"] == pytest.approx(10 / np.sqrt(2), rel=0.002)
    assert (
        run_labsync("examine", tmp_path / "TEST.csv", "--json")[0]["channels"][0]["samples"] == 1601
    )


def test_local_magnitude_of_a_real_earthquake():
    [found] = run_labsync("measure", real("csmip/LA116TH.RAW"), "--json")
    assert found["channels"][0]["local_magnitude"] == pytest.approx(6.6, abs=0.4)  # the header's ML


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("process --highpass 30 --lowpass 20", "highpass < lowpass"),
        ("process --recipe mine", "auto, rab, caltech"),
        ("spectra --damping 5", "0.05 for 5"),
        ("spectra --periods a", "--periods"),
        ("ops decimate:x", "decimate:N"),
        ("ops cut:900", "start < end"),
        ("fourier --running 4", "odd"),
        ("process --plot a.bmp", ".png"),
    ],
)
def test_a_mistake_says_what_would_do(files, words, said):
    command, *more = words.split()
    assert said in run_labsync(command, files[0], *more, exits=2)


def test_a_damaged_file_gives_its_numbers_and_exits_1(files):
    files[0].write_bytes(files[0].read_bytes()[:-500])
    assert run_labsync("process", files[0], "--json", exits=1)[0]["channels"][0]["pga"] > 1


def test_only_the_first_run_compiles(files):
    command = [sys.executable, "-m", "labsync", "quality", files[0]]
    for _ in range(2):
        done = subprocess.run(
            command,
            env=os.environ | {"NUMBA_DEBUG_CACHE": "1"},
            capture_output=True,
            text=True,
            check=True,
        )
    assert "data loaded" in done.stdout
    assert "data saved" not in done.stdout
