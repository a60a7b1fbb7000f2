"""Records and preliminary peaks in a sequence of earthquakes."""

from datetime import timedelta

import pytest

from fieldd.common.times import now
from fieldd.documents import PreliminaryPeaks
from labsync.catalog import earthquakes
from labsync.catalog.alerting import preliminary_peaks
from labsync.catalog.editing import edit_log
from labsync.catalog.queries import recent, shaking
from labsync.intake import editing
from labsync.products.report.situation import situation_of
from tests.labsync.catalog.inline import inline_lab
from tests.support import WHEN, codes, real, synthetic_evt

STATION, QUAKES = "code,lat,lon\nA,4.6,-74.1\n", "id,time,lat,lon,depth,mag\n"


def test_every_ridgecrest_record_joins_the_main_shock_among_its_whole_list(tmp_path):
    folder = real().parent / "ridgecrest"
    with inline_lab(tmp_path) as lab:
        lab.load((folder / "usgs_catalog.csv").read_text())
        for path in (*sorted(folder.glob("*.xml")), *sorted(folder.glob("*.mseed"))):
            (lab.load(path.read_text()) if path.suffix == ".xml" else lab.ingest(path.read_bytes()))
        found = lab.records()
    assert [(row.earthquake, row.magnitude) for row in found] == [("20190706031953", 7.1)] * 11
    named = [row for row in found if row.other_earthquakes]
    assert named and all("link.other_earthquakes" in codes(row.findings) for row in named)


def test_a_tied_record_names_both_earthquakes_and_its_peak_is_reported(tmp_path):
    with inline_lab(tmp_path) as lab:
        lab.load(STATION)
        lab.load(QUAKES + "".join(f"x{s},2021-03-04 05:06:0{s},4.4,-74,10,5\n" for s in (6, 7)))
        lab.ingest(synthetic_evt(station="A"))
        [row] = lab.records()
        both = {row.candidate, *row.other_earthquakes}
        assert both == {"20210304050606", "20210304050607"}
        [finding] = (each for each in row.findings if each.code == "link.ambiguous")
        assert all(key in finding.text for key in both)
        [shaken] = recent.recorded_since(lab.db, WHEN - timedelta(days=1))
        assert (shaken.id, shaken.pga) == (row.candidate, row.ground_pga)
        facts = recent.report_facts_of(lab.db, shaken)
        assert facts.heard and facts.peaks["A"].pga == row.ground_pga
        summary = situation_of(lab.lab, lab.db, row.candidate).summary()
        rival = f"00:06:{row.other_earthquakes[0][-2:]}"
        assert f"also fit the earthquake of {rival} local time (M5.0), and may be of" in summary


def test_a_tied_preliminary_peak_is_reported_with_both_earthquakes(tmp_path):
    origin = (now() - timedelta(minutes=5)).replace(second=7, microsecond=0)
    twin, trigger, end = (origin + timedelta(seconds=s) for s in (1, 5, 60))
    sent = PreliminaryPeaks("r", trigger, origin, end, {"L": 40.0}, axes={"L": (0, "L")})
    with inline_lab(tmp_path) as lab:
        lab.load(STATION)
        lab.load(QUAKES + f"a,{origin:%F %T},4.4,-74,10,5\nb,{twin:%F %T},4.4,-74,10,5\n")
        preliminary_peaks.add(lab.db, "A", now(), [sent])
        both = [situation_of(lab.lab, lab.db, f"{t:%Y%m%d%H%M%S}") for t in (origin, twin)]
    other, reported = sorted(both, key=lambda situation: len(situation.stations))
    assert ([each.pga for each in reported.stations], other.stations) == ([40], [])
    local = other.quake.origin.time.astimezone(other.zone)
    assert f"1 station also fit the earthquake of {local:%T} local time" in reported.summary()


def test_a_main_shocks_preliminary_peak_is_not_given_to_a_later_small_earthquake(tmp_path):
    origin = (now() - timedelta(minutes=5)).replace(second=7, microsecond=0)
    trigger, small, end = (origin + timedelta(seconds=s) for s in (5, 18, 120))
    axes = {"L": (0, "L")}
    sent = PreliminaryPeaks("r", trigger, origin, end, {"L": 310.0}, axes=axes)
    with inline_lab(tmp_path) as lab:
        lab.load(STATION)
        lab.load(QUAKES + f"m,{origin:%F %T},4.4,-74,10,8\ns,{small:%F %T},4.4,-74,10,4.2\n")
        lab.report("A", now(), first_words=(sent,))
        listed = earthquakes.between(lab.db, origin, end)
        peaks = {q.magnitude: [s.pga for s in shaking.shaking_of(lab.db, q.id)] for q in listed}
    assert peaks == {8.0: [310.0], 4.2: []}


def test_the_main_shock_is_one_provisional_earthquake_whatever_is_listed_before_it(tmp_path):
    folder = real().parent / "ridgecrest"
    head, *listed = (folder / "usgs_catalog.csv").read_text().splitlines(keepends=True)
    main, foreshock, aftershock = (
        next(row for row in listed if row.startswith(f"2019-07-06T{time}"))
        for time in ("03:19:53", "03:16:32", "03:20:41")
    )
    provisional = [("20190706031923P", None)] * 11
    with inline_lab(tmp_path) as lab:
        for path in (*sorted(folder.glob("*.xml")), *sorted(folder.glob("*.mseed"))):
            (lab.load(path.read_text()) if path.suffix == ".xml" else lab.ingest(path.read_bytes()))
        assert [(row.earthquake, row.candidate) for row in lab.records()] == provisional
        for rows in ([foreshock], [aftershock], [row for row in listed if row != main]):
            lab.load(head + "".join(rows))
            found = lab.records()
            assert [(row.earthquake, row.candidate) for row in found] == provisional
            assert not any("link.near_miss" in codes(row.findings) for row in found)
            editing.undo(lab.lab, lab.db, edit_log.count(lab.db), "test", "to try another list")
        lab.load(head + main)
        assert [row.earthquake for row in lab.records()] == ["20190706031953"] * 11
        assert earthquakes.find(lab.db, "20190706031923P").magnitude == 7.1


@pytest.mark.parametrize(
    ("listed", "alone", "together"),
    [
        ("q,2021-03-04 05:07:35,4.4,-74,10,5", "near_miss", set()),
        ("q,2021-03-04 05:06:05,4.4,74,10,5", "too_far", {"link.too_far"}),
    ],
)
def test_two_stations_outweigh_an_origin_that_nearly_fits(tmp_path, listed, alone, together):
    with inline_lab(tmp_path) as lab:
        lab.load(STATION + "B,4.6,-74.2\n")
        lab.load(QUAKES + listed)
        lab.ingest(synthetic_evt(station="A"))
        assert [row.link for row in lab.records()] == [alone]
        lab.ingest(synthetic_evt(station="B", seed=1, serial=2))
        found = lab.records()
        assert [(row.link, codes(row.findings)) for row in found] == [("together", together)] * 2


@pytest.mark.parametrize(
    ("listed", "edit", "link"),
    [
        ("", ("reclassify", "--attribute", "test"), None),
        ("", ("attach", "--earthquake", "20210305050605"), None),
        ("q,2021-03-04 05:07:35,4.4,-74,10,5", ("reclassify", "--attribute", "test"), "near_miss"),
    ],
)
def test_a_test_or_an_attached_record_makes_no_provisional_earthquake(home, listed, edit, link):
    home.load(STATION + "B,4.6,-74.2\n")
    home.load(QUAKES + "later,2021-03-05 05:06:05,4.4,-74,10,5\n" + listed)
    home.ingest(synthetic_evt(station="A"), synthetic_evt(station="B", seed=1, serial=2))
    assert [row["link"] for row in home.records()] == ["together"] * 2
    home("edit", home.by_station()["B"]["sha256"], *edit, "--why", "a visit")
    left = home.by_station()["A"]
    assert (left["earthquake"], left["link"]) == (None, link)
    assert "provisional" not in {quake["source"] for quake in home("earthquakes", "--json")}


def test_the_stationxml_beside_a_file_names_its_station(home):
    home("ingest", real().parent / "ridgecrest" / "CI.CLC..HNE.mseed")
    assert [row["station_name"] for row in home.records()] == ["China Lake"]


def test_records_with_no_coordinates_are_reported_with_their_earthquake_as_unconfirmed(tmp_path):
    with inline_lab(tmp_path) as lab:
        lab.load(QUAKES + "m,2021-03-04 05:06:05,4.4,-74,10,7.1\n")
        lab.ingest(synthetic_evt(station="A"))
        [row] = lab.records()
        [shaken] = recent.recorded_since(lab.db, WHEN - timedelta(days=1))
        assert (row.link, shaken.magnitude, shaken.is_tied) == ("no_position", 7.1, True)
        assert recent.report_facts_of(lab.db, shaken).records == {row.sha256: "A"}
        assert recent.earthquakes_of(lab.db, [row.sha256]) == {shaken.id}
