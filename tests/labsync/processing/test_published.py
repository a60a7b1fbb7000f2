"""Our numbers against the agencies' tables, through the commands."""

import json

import numpy as np
import pytest

from fieldd.record import GAL_PER_G
from labsync import formats
from labsync.processing import correction, standard
from tests.support import real, run_labsync

RECORDS = [
    *(
        "asa/CUP50401.012",
        "asa/PZPU1709.191",
        "at2/RSN8883_14383980_13849090.AT2",
        "at2/RSN8883_14383980_13849360.AT2",
    ),
    *("csmip/CE89146.V1", "csmip/CE89146.V2", "csmip/LA116TH.RAW", "csmip/ce36456p_CE36456.V2"),
    *("evt/BI008_MEMA-04823.evt", "evt/BX456_MOLA-02351.evt", "evt/STNA.20020722.044649.evt"),
    *("smac/ACAJ0511.0S1", "smac/IMP30531.0S1", "smac/ZARS0531.0S1"),
    *("v1/altohospicio0911131.v1", "v1/arica0911131.v1", "v1/curico1002271parte1.v1"),
    *("v1/curico1002271parte2.v1", "v1/cuya0911131.v1", "v1/vinaelsalto1002271.v1"),
]


def spectra(files, periods, damping):
    [found] = run_labsync(
        "spectra", *files, "--periods", ",".join(map(str, periods)), "--damping", damping, "--json"
    )
    return found["spectra"]


def test_psa_and_rotd50_against_peer():
    table = json.loads(real("at2/RSN8883.spectra.json").read_text())
    for theirs in table["spectra"]:
        ours = spectra(
            [real("at2") / name for name in table["fnames"]], table["period"], theirs["damping"]
        )
        assert [entry["channel"] for entry in ours] == ["360", "90", "rotd50", "rotd100"]
        for key, entry in zip(("h1", "h2", "rotd50"), ours, strict=False):
            if key in theirs:
                assert np.array(entry["psa"]) / GAL_PER_G == pytest.approx(theirs[key], rel=0.0005)
        assert np.all(
            np.array(ours[3]["psa"]) >= np.maximum(ours[0]["psa"], ours[1]["psa"]) * (1 - 1e-9)
        )


def test_sd_sv_and_sa_against_csmip():
    table = json.loads(real("csmip/CE89146.spectra.json").read_text())
    for ours, theirs in zip(
        spectra([real("csmip/CE89146.V2")], table["periods"], 0.05), table["channels"], strict=True
    ):
        for key in ("sd", "sv", "sa"):
            assert ours[key] == pytest.approx(theirs["0.05"][key], rel=0.006)


def test_peaks_from_volume_1_against_csmips_volume_2():
    [found] = run_labsync(
        "process",
        real("csmip/CE89146.V1"),
        "--highpass",
        0.3,
        "--lowpass",
        40,
        "--order",
        2,
        "--json",
    )
    lines = real("csmip/CE89146.V2").read_text().splitlines()
    # The table of reals holds the three peaks to more digits than the header's text.
    rows = [lines[at - 5] for at, line in enumerate(lines) if "points of accel data" in line]
    for ours, row in zip(found["channels"], rows, strict=True):
        theirs = [abs(float(row[at : at + 10])) for at in (10, 30, 50)]
        assert [ours["pga"], ours["pgv"], ours["pgd"]] == pytest.approx(theirs, rel=0.01)


@pytest.mark.parametrize("name", RECORDS)
def test_no_real_record_drifts_or_is_rejected(name):
    record = formats.read(real(name).read_bytes())
    analysis, arrays = standard.analyse(record, correction.recipe_for(record, None))
    assert analysis.verdict != "rejected"
    if name.startswith(("asa", "csmip", "v1")):
        assert analysis.verdict == "good"
    assert not {
        "quality.clipped",
        "quality.spike",
        "quality.dead",
        "quality.stuck",
        "processing.drift",
    } & {f.code for f in analysis.findings}
    for channel in analysis.channels:
        displacement = arrays[f"displacement/{channel.index}"]
        line = np.polyval(
            np.polyfit(*(xy := (np.arange(len(displacement)), displacement)), 1), xy[0]
        )
        assert np.abs(line).max() < 0.1 * np.abs(displacement).max()


def test_a_corrected_record_is_filtered_only_when_asked():
    [kept], [asked] = (
        run_labsync("process", real("csmip/CE89146.V2"), *more, "--json")
        for more in ([], ["--lowpass", 5])
    )
    assert (kept["recipe"], kept["channels"][0]["pga"]) == ("as-is", pytest.approx(77.28034))
    assert kept["channels"][0]["pgd"] == pytest.approx(0.1653718, rel=0.01)
    assert asked["channels"][0]["pga"] < 70
