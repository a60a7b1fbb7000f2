import itertools
import json
import os
import shutil
import signal
from datetime import timedelta

import numpy as np
import pytest

from fieldd.common.durable import sha256_of
from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.files import write_evt
from labsync import formats
from labsync.formats.base import Export
from labsync.jobs import work
from tests.support import WHEN, codes, real, synthetic_evt

STATIONS = "code,lat,lon,geology\nA,4.6,-74.1,soil\nB,4.7,-74.1,rock\n"
HEAD = "id,time,lat,lon,depth,mag\n"
QUAKE = HEAD + "x1,2021-03-04 05:06:05,4.4,-74.0,10,5.0\n"
LATER = WHEN + timedelta(days=3)


def stamps(home):
    return {path.name: path.stat().st_mtime_ns for path in home.path.glob("products/*/*")}


def state(home):
    shown = [json.loads(home("show", row["sha256"])) for row in home.records()]
    return (
        [{k: v for k, v in row.items() if k != "processed"} for row in shown],
        home("earthquakes", "--json"),
        home("stations", "--json"),
    )


@pytest.mark.slow
def test_the_whole_test_archive_twice_then_a_rebuild(home):
    first, second = (home("ingest", real(), "--json")[0] for _ in range(2))
    assert (first["taken"], first["known"], second["taken"], second["known"]) == (24, 0, 0, 24)
    assert "volume.spectra_only" in codes(item["finding"] for item in first["skipped"])
    found = home.by_station()
    assert (len(home.records()), {row["status"] for row in home.records()}) == (21, {"processed"})
    assert [
        len(found[code]["originals"]) for code in ("CURICO", "MEMA", "ANAHEIM-LAKEVIEW-RIVERDALE")
    ] == [2, 2, 2]
    assert found["MEMA"]["sha256"] == sha256_of(real("evt/BI008_MEMA-04823.evt").read_bytes())
    assert (
        found["CURICO"]["duration_s"],
        "parts.times_disagree" in codes(found["CURICO"]["findings"]),
    ) == (180.01, True)
    assert (found["PZPU"]["link"], round(found["PZPU"]["epicentral_km"])) == ("header", 93)

    home.load(
        HEAD + "a,1980-01-01 00:00:05,-19,-70,10,6\nmaule,2010-02-27 06:34:11,-36.1,-72.9,23,8.8\n"
    )
    found = home.by_station()
    assert (
        found["CUYA"]["earthquake"],
        found["CUYA"]["candidate"],
        "time.never_set" in codes(found["CUYA"]["findings"]),
    ) == (None, None, True)
    assert "link.no_position" in codes(found["VIÑA-DEL-MAR-EL-SALTO"]["findings"])
    home.load("code,lat,lon\nCURICO,-34.99,-71.24\n")
    home(
        "edit",
        found["CURICO"]["originals"][1][:8],
        "retime",
        "--start",
        "2010-02-27 06:34:30",
        "--why",
        "local time",
    )
    home("edit", found["CUYA"]["sha256"], "attach", "--earthquake", "2010", "--why", "a test")
    home(
        "edit",
        found["MOLA"]["sha256"],
        "reclassify",
        "--attribute",
        "noise",
        "--why",
        "a drill",
        "--who",
        "night shift",
    )
    home("edit", found["STN"]["sha256"], "refilter", "--highpass", "0,7", "--why", "drift")
    assert {row["station"] for row in home.records("--earthquake", "2010")} == {"CURICO", "CUYA"}
    before = state(home)
    (home.path / "catalog.db").unlink()
    shutil.rmtree(home.path / "products")
    assert "labsync rebuild" in home("records", exits=1)
    home("rebuild")
    assert state(home) == before
    assert "0 wrong" in home("verify")


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_records_join_their_earthquake_whichever_comes_first(home, order):
    steps = [
        lambda: home.load(STATIONS),
        lambda: home.load(QUAKE),
        lambda: home.ingest(
            synthetic_evt(station="A"), synthetic_evt(station="B"), synthetic_evt(LATER, "A")
        ),
    ]
    for index in order:
        steps[index]()
    assert [(row["earthquake"], row["link"]) for row in home.records()] == [
        (None, None),
        *[("20210304050605", "time")] * 2,
    ]
    assert len(home("earthquakes", "--json")) == 1


def test_stations_that_trigger_together_make_a_provisional_earthquake(home):
    home.load(STATIONS)
    home.ingest(
        synthetic_evt(station="A"),
        synthetic_evt(WHEN + timedelta(seconds=9), "B"),
        synthetic_evt(LATER, "C"),
    )
    [quake] = home("earthquakes", "--json")
    assert (quake["source"], quake["records"]) == ("provisional", 2)
    home(
        "edit",
        home.by_station()["C"]["sha256"],
        "attach",
        "--earthquake",
        quake["id"],
        "--why",
        "its clock is off",
    )
    home.load(QUAKE)
    assert [(q["id"], q["records"]) for q in home("earthquakes", "--json")] == [
        ("20210304050605", 3)
    ]
    home("withdraw", "20210304050605", "--why", "a mistake")
    home(
        "edit",
        home.by_station()["B"]["sha256"],
        "reclassify",
        "--attribute",
        "test",
        "--why",
        "a visit",
    )
    assert home("earthquakes", "--json") == []


@pytest.mark.parametrize(
    ("table", "code"),
    [
        (QUAKE.replace("-74.0", "74.0"), "link.too_far"),
        (QUAKE + "x2,2021-03-04 05:06:06,4.4,-74.2,10,5.0\n", "link.ambiguous"),
        (QUAKE.replace("05:06:05", "05:04:35"), "link.near_miss"),
    ],
)
def test_a_doubtful_match_is_shown_and_not_forced(home, table, code):
    for content in (STATIONS, table):
        home.load(content)
    home.ingest(synthetic_evt(station="A"))
    [row] = home.records("--link", "doubtful")
    assert (row["earthquake"], codes(row["findings"])) == (None, {code})


def test_revising_an_epicentre_changes_its_distances_and_exports_and_nothing_else(home):
    home.load(STATIONS)
    home.load(QUAKE + "x2,2021-03-07 05:06:05,4.4,-74.0,10,5.0\n")
    home.ingest(synthetic_evt(station="A"), synthetic_evt(LATER, "A"))
    (other, before), products = home.records(), stamps(home)
    assert "0 new, 1 revised" in home.load(QUAKE.replace("4.4,", "4.3,").replace(":05,", ":04,"))
    unchanged, after = home.records()
    assert {key for key in after if after[key] != before[key]} == {
        "epicentral_km",
        "hypocentral_km",
        "azimuth",
    }
    assert (unchanged, stamps(home)) == (other, products)
    home("export", after["sha256"], "--to", "lis", "--out", home.folder / "out")
    assert f"{after['epicentral_km']:.4f}" in next(home.folder.glob("out/*")).read_text()
    assert [
        r["origin"]["latitude"] for r in home("earthquakes", "20210304", "--json")[0]["revisions"]
    ] == [4.4, 4.3]


def test_a_magnitude_redoes_only_the_records_whose_corner_came_from_it(home):
    home.load(STATIONS)
    late = write_evt(ground_motion(Shaking(5, 30), 100, 0, 30)[:, 300:1200], 100, WHEN, station="B")
    home.ingest(synthetic_evt(station="A"), late)
    before = stamps(home)
    home.load(QUAKE)
    assert [name[:64] for name, stamp in stamps(home).items() if stamp != before[name]] == [
        sha256_of(late)
    ]


def test_a_station_over_time_redoes_only_what_it_orients(home):
    home.ingest(*(synthetic_evt(time, "A", azimuth=0, altitude=0) for time in (WHEN, LATER)))
    assert "station.not_in_table" in codes(home.records()[0]["findings"])
    before = stamps(home)
    home.load(
        "code,lat,lon,orientation,from,to,utc_offset\nA,4,-74,,,2021-03-05,-5\nA,5,-74,V N20E S70E,"
        "2021-03-05,,\n"
    )
    later, earlier = home.records()
    assert (
        earlier["latitude"],
        later["latitude"],
        earlier["correction_s"],
        codes(later["findings"]),
    ) == (4, 5, 18000, {"link.none_known"})
    assert [name[:64] for name, stamp in stamps(home).items() if stamp != before[name]] == [
        later["sha256"]
    ]
    assert [
        (c["component"], c["azimuth"])
        for c in json.loads(home("show", later["sha256"]))["channels"]
    ] == [("V", None), ("L", 20), ("T", 110)]


def test_a_changed_recipe_redoes_the_records_that_use_it(home):
    home("ingest", home.file(synthetic_evt()), real("csmip/ce36456p_CE36456.V2"))
    before = stamps(home)
    (home.path / "labsync.toml").write_text(
        'recipe = "mine"\n[recipes]\nmine = [{step = "remove_mean"}, '
        '{step = "butterworth", lowpass = 3}]'
    )
    home("reprocess", "--station", "none")
    assert sum(stamp != before[name] for name, stamp in stamps(home).items()) == 1
    assert json.loads(home("show", home.by_station()["SYN"]["sha256"]))["channels"][0][
        "band_hz"
    ] == [0.1, 3]


def test_consecutive_files_are_joined_overlap_and_all_and_others_stay_apart(home):
    gal = ground_motion(Shaking(6.5, 60), 100, 5, 60)
    parts = [
        write_evt(gal[:, 100 * a : 100 * b], 100, WHEN + timedelta(seconds=a), station="A")
        for a, b in ((0, 25), (20, 45), (40, 60))
    ]
    for part in (parts[2], parts[0], parts[1], synthetic_evt(WHEN + timedelta(seconds=55), "A")):
        home.ingest(part)
    stranger, whole = home.records()
    assert (whole["originals"], whole["duration_s"]) == (list(map(sha256_of, parts)), 60)
    assert json.loads(home("show", stranger["sha256"]))["neighbours"] == [whole["sha256"]]
    home("export", whole["sha256"], "--to", "csv", "--out", home.folder)
    assert np.array(
        [c.gal for c in formats.read(next(home.folder.glob("*.csv")).read_bytes()).channels]
    ) == pytest.approx(gal, abs=2e-4)


@pytest.mark.parametrize("kind", ["sac", "convierte"])
def test_a_file_for_each_component_makes_one_record(home, kind):
    home.ingest(
        *formats.write(Export(formats.read(real("smac/ZARS0531.0S1").read_bytes())), kind).values()
    )
    [row] = home.records()
    channels = json.loads(home("show", row["sha256"]))["channels"]
    assert sorted((c["sensor"], c["component"]) for c in channels) == sorted(
        itertools.product(range(3), "LTV")
    )
    assert [
        round(abs(c["measures"]["pga"]["value"])) for c in channels if c["component"] == "L"
    ] == [118, 24, 59]


@pytest.mark.parametrize("scale", ["xml", "table"])
def test_miniseed_waits_for_its_scale(home, scale):
    seed, xml = formats.write(
        Export(record := formats.read(synthetic_evt(station="CNIÑO"))), "mseed"
    ).values()
    assert "--stationxml" in home.ingest(seed, exits=1)
    home.load(xml if scale == "xml" else "code,gal_per_count\nCNIÑO,0.00001\n")
    [row] = home.records("--station", "cnino")
    assert (row["station"], row["pga"]) == (
        "CNIÑO",
        pytest.approx(max(c.peak_gal for c in record.channels), rel=0.05),
    )


def test_new_options_correct_a_known_file(home):
    path = home.file("\n".join(f"{value:.3f}" for value in ground_motion(Shaking(), 100, 5, 20)[0]))
    peaks = []
    for units in ("gal", "m/s2", "gal"):
        home("ingest", path, "--units", units, "--interval", 0.01, "--station", "A")
        peaks.append(home.records()[0]["pga"])
    home("rebuild")
    assert [*peaks, home.records()[0]["pga"]] == pytest.approx(
        [peaks[0], 100 * peaks[0], peaks[0], peaks[0]], rel=0.02
    )


def test_a_damaged_file_is_kept_flagged_and_stops_nothing(home):
    cut, ruined = synthetic_evt(seed=1)[:-999], synthetic_evt(LATER)[:1000]
    assert "2 with errors" in home.ingest(cut, ruined, synthetic_evt(LATER, "A"), exits=1)
    found = {row["sha256"]: (row["status"], row["quality"]) for row in home.records()}
    assert (found[sha256_of(cut)], found[sha256_of(ruined)], len(found)) == (
        ("processed", "doubtful"),
        ("failed", None),
        3,
    )
    assert len(list(home.path.glob("archive/originals/*/*"))) == 3


def die_on_poison(parts, table, settings):
    if b"POISON" in parts[0].data:
        os.kill(os.getpid(), signal.SIGKILL)
    return work.process(parts, table, settings)


def test_a_file_that_kills_its_worker_is_set_aside(home, monkeypatch):
    monkeypatch.setattr("labsync.service.pipeline.work.process", die_on_poison)
    assert "stopped its worker 3 times" in home.ingest(
        synthetic_evt(comment="POISON"), synthetic_evt(LATER, "A"), exits=1
    )
    assert [row["status"] for row in home.records()] == ["processed", "failed"]


def test_search(home):
    home.load(STATIONS)
    home.load(QUAKE.replace("05:06:05", "05:05:59"))
    home.ingest(
        synthetic_evt(station="A"),
        synthetic_evt(station="B", distance=60),
        synthetic_evt(LATER, "C", stream_flags=1),
    )
    for search, stations in {
        "--date 202103040506": "AB",
        "--date 202103040505": "AB",  # their earthquake's minute
        "--date 2021-3-7": "C",
        "--date 2022": "",
        "--station b": "B",
        "--min-magnitude 4,5 --max-distance 30": "A",
        "--max-pga 5": "B",
        "--attribute test": "C",
        "--quality rejected": "",
        "--text %": "",
        "--sort -pga --limit 2": "AC",
    }.items():
        assert (
            "".join(sorted(row["station"] for row in home.records(*search.split()))) == stations
        ), search
    assert "not a date" in home("records", "--date", "yesterday", exits=2)
    assert "Nothing matches --min-magnitude «9»." in home("records", "--min-magnitude", "9")
