"""Cases of cases/field, by the commands that its README gives."""

import json
from xml.etree import ElementTree

import pytest

from fieldd.record import GAL_PER_G
from tests.support import codes, real, run_labsync


def case(number):
    [path] = real("../cases/field/README.md").parent.glob(f"{number:02}-*")
    return path


@pytest.mark.parametrize(
    ("number", "flags", "peaks", "expected"),
    [
        (13, [], [100], {"start": "2021-03-04T10:20:04.250000Z", "samples": 1500}),
        (14, ["--channels", 1], [100], {"samples": 1800}),
        (14, [], [100], {"samples": 1800}),
        (20, [], [80, 100, 40], {"latitude": 4.5, "longitude": -74.2}),
        (22, ["--fortran", "8F10.3", "--channels", 1], [100], {"samples": 2400}),
    ],
)
def test_a_text_file_gives_its_true_values(number, flags, peaks, expected):
    [found] = run_labsync("examine", case(number), *flags, "--json")
    first = found | found["channels"][0]
    assert {key: first[key] for key in expected} == expected
    assert (found["sample_rate"], first["gaps"]) == (100, 0)
    assert [c["peak_gal"] for c in found["channels"]] == pytest.approx(peaks, abs=0.02)
    assert not any(finding["affects"] for finding in found["findings"])
    assert "text.bad_number" not in codes(found["findings"])


@pytest.mark.parametrize("flags", [[], ["--zone", "America/Guayaquil"]])
@pytest.mark.parametrize(
    ("number", "expected"),
    [
        (11, [("2021-03-04T10:20:01Z", 5.1), ("2021-03-05T23:40:11Z", 4.2)]),
        (12, [("2021-03-04T10:20:01Z", 5.6)]),
    ],
)
def test_a_list_gives_its_true_times(home, number, expected, flags):
    lines = home("import", "--dry-run", case(number), *flags).splitlines()
    origins = [json.loads(line)["origin"] for line in lines if line.startswith("{")]
    assert [(origin["time"], origin["magnitude"]) for origin in origins] == expected
    assert any(line.endswith("no effect on this file: --zone") for line in lines) == bool(flags)


def test_shakemap_gets_the_right_horizontal_peaks_unflagged(home):
    home("import", real("../cases/field/earthquake.csv"))
    home("ingest", *map(case, range(4, 9)))
    home("shakemap", "20210304102001", "--out", home.folder / "out")
    found = {}
    for station in ElementTree.parse(home.folder / "out/labsync_dat.xml").iter("station"):
        peaks = [c.find("acc") for c in station.iter("comp") if c.get("name")[-1] != "Z"]
        assert {peak.get("flag") for peak in peaks} == {"0"}
        found[station.get("code")] = max(float(p.get("value")) for p in peaks) * GAL_PER_G / 100
    expected = {"ZQHB": 100, "ZQVT": 100, "ZQAF": 100, "ZQGV": 100, "ZQVS": 30}
    assert found == pytest.approx(expected, rel=0.01)
