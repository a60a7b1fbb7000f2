"""The kinds of file that release 38fcc44 misread, against their expected values."""

import json
from datetime import datetime

import pytest

from labsync import formats
from tests.support import codes, real, run_fieldd, run_labsync, synthetic_evt

EXAMINED = [
    "asa_primer_muestra.asa",
    "asa_row_one_space_short.asa",
    "asa_seed_names.asa",
    "asa_titles_only.asa",
    "chile_csn.txt",
    "colombia_sgc.anc",
    "columns_gap_in_row_2.csv",
    "columns_header_west.csv",
    "columns_time_in_ms.csv",
    "ecuador_renac.txt",
    "header_tables_as_samples.v1",
    "peru_cismid.txt",
    "same_code_two_networks/ZZ.ZZB7.mseed",
    "start_zone_in_label.txt",
    "v1_in_g.raw",
    "v2_comp_line.v2",
]


def case(name):
    return real().parent / "cases" / name


def examine(name, *flags, exits=0):
    [found] = run_labsync("examine", case(name), *flags, "--json", exits=exits)
    return found


@pytest.mark.parametrize("name", EXAMINED)
def test_a_case_gives_its_expected_values(name):
    expected = json.loads(case("records/expected.json").read_text())["cases"][name]
    found = examine(f"records/{name}", *expected.pop("command").split()[2:])
    channels = found["channels"]
    found |= {key: [channel[key] for channel in channels] for key in ("peak_gal", "azimuth")}
    found |= {key: max(channel[key] for channel in channels) for key in ("samples", "gaps")}
    found |= {"components": [c["component"] for c in channels], "channels": len(channels)}
    found["start"] = found["start"] and found["start"].replace(".000000", "")
    if "first_row" in expected:
        record = formats.read(case(f"records/{name}").read_bytes())
        assert [channel.gal[0] for channel in record.channels] == expected.pop("first_row")
    for key in expected.keys() - {"note", "also_acceptable"}:
        assert found[key] == pytest.approx(expected[key], abs=0.01), key


def test_station_ids_part_stations_that_share_a_name():
    found = [examine(f"records/station_id/{code}.v1") for code in ("ZZF", "ZZG")]
    assert [(f["station"], f["latitude"], f["longitude"]) for f in found] == [
        ("ZZF", 12.345, -88.765),
        ("ZZG", 12.901, -88.111),
    ]


@pytest.mark.parametrize(
    ("name", "exits", "code", "words"),
    [
        ("columns_header_west.csv", 0, "time.local", "local"),
        ("columns_sample_number.csv", 1, "columns.needs_option", "Give --interval."),
        ("sac_iacc_in_g.sac", 0, "gate.too_weak", "--units"),
        ("velocity_with_xml/ZZB9.mseed", 1, "mseed.no_accelerometer", "velocity sensor"),
        ("asa_local_clock/ZZQH.asa", 0, "gate.start_hours_off", "needs +5 h"),
    ],
)
def test_a_case_says_what_is_wrong(name, exits, code, words):
    findings = examine(f"records/{name}", exits=exits)["findings"]
    assert words in next(finding["message"] for finding in findings if finding["code"] == code)


@pytest.mark.parametrize(
    ("name", "flags", "peak", "samples"),
    [
        ("columns_sample_number.csv", "--interval 0.01", 50, 600),
        ("sac_iacc_in_g.sac", "--units g", 49, 500),
    ],
)
def test_the_advice_leads_to_the_right_result(name, flags, peak, samples):
    found = examine(f"records/{name}", *flags.split(), "--station", "A")
    assert [(c["peak_gal"], c["samples"]) for c in found["channels"]] == [
        (pytest.approx(peak, abs=0.01), samples)
    ]
    assert not any(code.startswith("gate.") for code in codes(found["findings"]))


def test_the_files_of_a_building_name_their_channels_apart():
    found = [examine(f"records/one_file_a_channel/CHAN00{n}.V2") for n in (1, 4)]
    assert [(f["channels"][0]["name"], f["header"]["position"]) for f in found] == [
        ("1.LONG", 1),
        ("4.LONG", 4),
    ]


@pytest.mark.parametrize(
    ("name", "start", "samples", "peak", "azimuth", "station"),
    [
        ("NP8040-n.1000hyfh.HNE.01.V0c", "2018-11-30T17:29:06.332Z", 42000, 240.60, 90, "8040"),
        ("Cosmos12TimeSeriesTest.v1", "2005-06-16T20:53:04.400Z", 7000, 161.962, 340, "J2236"),
    ],
)
def test_cosmos(name, start, samples, peak, azimuth, station):
    found = examine(f"cosmos/{name}")
    [channel] = found["channels"]
    assert datetime.fromisoformat(found["start"]) == datetime.fromisoformat(start)
    assert channel["peak_gal"] == pytest.approx(peak, abs=0.005)
    assert (channel["samples"], channel["azimuth"]) == (samples, azimuth)
    assert (found["station"], found["findings"]) == (station, [])


def test_both_programs_give_the_stations_position_or_null(tmp_path):
    (tmp_path / "a").write_bytes(synthetic_evt(seconds=2))
    for run in (run_fieldd, run_labsync):
        known, unknown = run("examine", real("evt/BI008_MEMA-04823.evt"), tmp_path / "a", "--json")
        assert (known["latitude"], known["longitude"]) == pytest.approx((50.6098, 6.00925))
        assert (unknown["latitude"], unknown["longitude"]) == (None, None)
