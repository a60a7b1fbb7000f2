"""What may be a slip is asked about first, and nothing typed is dropped without a word."""

import re
from datetime import timedelta
from xml.etree import ElementTree

import numpy as np
import pytest

from fieldd.documents import Reading
from fieldd.record import Origin
from fieldd.status import Status
from labsync.archive.edit_kinds import EarthquakeImport, StationImport
from labsync.catalog.editing import edits
from labsync.catalog.stations.station_table import latest_epochs
from labsync.cli import asking
from labsync.intake import editing
from labsync.model.epochs import StationEpoch
from labsync.model.listed import Listed
from labsync.products.exporting import shakemap
from labsync.products.printing.plots import plot_curves
from labsync.products.report.situation import situation_of
from tests.labsync.catalog.inline import naming
from tests.labsync.web.desk import confirmation, desk_at, errors, kept
from tests.support import WHEN, run_labsync, synthetic_evt

PUEBLA = {"zone": "UTC", "latitude": "18.4", "longitude": "-98.72", "magnitude": "7.1"}


@pytest.fixture
def desk(tmp_path):
    with desk_at(tmp_path) as desk:
        for code, time in (("A", WHEN), ("MEMA", WHEN.replace(year=2019))):
            desk.lab.ingest(synthetic_evt(time, code, len(code)))
        desk.record = next(row.sha256 for row in desk.lab.records() if row.station == "A")
        desk.row = lambda: next(row for row in desk.lab.records() if row.sha256 == desk.record)
        yield desk


def asked_first(desk, path, form, **fields):
    """Send a form twice, and return what was said before the second time saved it."""
    before, fields = desk.history(), {"action": form} | fields
    asked = desk.send(path, form, **fields)
    assert desk.history() == before
    assert desk.confirm(asked, path, form, **fields).status_code < 400
    assert len(desk.history()) == len(before) + 1
    return " ".join([confirmation(asked), *errors(asked).values()])


def test_a_corrected_time_is_shown_before_it_is_saved(desk):
    path = f"/records/{desk.record}"
    both = desk.send(path, "retime", action="retime", start="2021-03-04 05:00", shift="5")
    assert "not both" in errors(both)["retime-shift"]
    assert kept(both, "retime-start") == "2021-03-04 05:00"
    for typed, said, correction in (
        ({"shift": "5"}, "05:06:07 UTC to 2021-03-04 05:06:12 UTC", 5),
        ({"shift": "2,5"}, "replaces its correction of +5 s", 2.5),
        ({"start": "2021-03-04 00:06:00-05:00"}, "to 2021-03-04 05:06:00 UTC", -7),
        ({"start": " ", "shift": ""}, "removes the correction", None),
    ):
        assert said in asked_first(desk, path, "retime", **typed)
        assert desk.row().correction_s == correction


def test_a_new_station_and_a_merger_are_asked_about(desk):
    path = f"/records/{desk.record}"
    assert "Similar codes: MEMA." in asked_first(desk, path, "move", station="meam")
    assert "merges the two" in asked_first(desk, "/stations/MEAM", "rename", new="mema")
    assert desk.row().station == "MEMA"
    upload = desk.send("/upload", "upload", [("a.evt", synthetic_evt(seed=9))], station="mena")
    assert "MEMA" in errors(upload)["upload-station"] and confirmation(upload)
    assert desk.send(path, "move", action="move", station="b").status_code == 303
    assert desk.send("/stations/B", "rename", action="rename", new="C").status_code == 303


def test_attaching_to_an_earthquake_of_another_time_shows_both_times(desk):
    desk.lab.load("time,lat,lon,mag\n2020-03-04 05:06:03,4.4,-74,5\n")
    said = asked_first(desk, f"/records/{desk.record}", "attach", earthquake="2020")
    assert "2021-03-04 05:06:07" in said and "2020-03-04 05:06:03" in said


def test_local_time_typed_as_utc_does_not_make_a_second_earthquake_unasked(desk):
    desk.lab.load("time,lat,lon,mag\n2017-09-19 18:14:38,18.55,-98.49,7.1\n")
    desk.lab.load("code,lat,lon\nCU,19.3,-99.2\n")
    new = "/earthquakes/new", "epicentre"
    for other in ({"time": "2017-09-19 13:24:40"}, {"time": "2017-09-19 20:14", "magnitude": "4"}):
        assert desk.send(*new, **PUEBLA | other).status_code == 303
    said = asked_first(desk, *new, **PUEBLA, time="2017-09-19 13:14:40")
    assert "5 h from earthquake 20170919181438" in said
    near = {"time": "2021-03-04 00:06:03", "latitude": "4.4", "longitude": "-74", "magnitude": "5"}
    assert "5 h from its records" in asked_first(desk, *new, **PUEBLA | near)


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ("code,lat,lon\nH,17.5,99.4\n", "its records point to (17.5, -99.4)"),
        ("code,lat,lon\nH,-17.5,-99.4\n", "its records point to (17.5, -99.4)"),
        ("time,lat,lon,mag\n2021-03-03 23:06:01,17.1,-99.5,6.1\n", "6 h from like ones"),
        ("code,lat,lon\nH,17.51,-99.41\nFAR,35,139\n", ""),
        ("time,lat,lon,mag\n2021-03-04 05:06:01,17.1,-99.5,6.1\n", ""),
    ],
)
def test_a_table_that_the_records_contradict_is_asked_about(tmp_path, table, said):
    with desk_at(tmp_path / "lab") as desk:
        desk.lab.ingest(naming(Origin(WHEN - timedelta(seconds=9), 17, -99.6, 20, 6), "H", WHEN))
        desk.lab.settle()
        (path := tmp_path / "table.csv").write_text(table)
        sent = {"files": [("table.csv", table.encode())], "action": "import"}
        preview = desk.send("/import", "import", **sent | {"action": "preview"})
        assert said in confirmation(preview) and bool(confirmation(preview)) == bool(said)
        if said:
            sent["previewed"] = re.search(r'name="previewed" value="(\w+)"', preview.text)[1]
            assert confirmation(desk.send("/import", "import", **sent)) and len(desk.history()) == 1
            assert "was imported" in desk.confirm(preview, "/import", "import", **sent).text
            desk.undo(2)
        told = run_labsync("import", path, "--home", desk.lab.lab.home)
        assert said in told and ("Check" in told) == bool(said)


def test_an_epicentre_is_measured_from_stations_known_only_by_their_headers(desk):
    desk.lab.ingest(naming(None, "H", WHEN.replace(year=2018)))
    desk.lab.settle()
    typed = PUEBLA | {"time": "2017-09-19 18:14:40"}
    assert desk.send("/earthquakes/new", "epicentre", **typed).status_code == 303


def test_a_reason_is_never_cut_short(desk):
    typed = {"action": "reclassify", "attribute": "noise", "why": "x" * 1001}
    assert (
        "1000"
        in errors(desk.send(f"/records/{desk.record}", "reclassify", **typed))["reclassify-why"]
    )


def test_a_command_warns_a_script_and_asks_a_person(desk, monkeypatch):
    def edit(*words, **more):
        return run_labsync("edit", desk.record, *words, "--why", "x", "--home", home, **more)

    home = desk.lab.lab.home
    assert "not both" in edit("retime", "--shift", "1", "--start", "2021-03-04 05:00", exits=2)
    assert "retime does not use --from" in edit("retime", "--shift", "1", "--from", "5")
    assert "replaces its correction of +1 s" in edit("retime", "--shift", "2")
    monkeypatch.setattr(asking, "_has_a_person", lambda: True)
    assert "Similar codes: MEMA" in edit("move", "--station", "MEAM", input="\n", exits=1)
    assert desk.row().station == "A"
    edit("move", "--station", "MEAM", input="s\n")
    run_labsync("rename", "MEAM", "MEMA", "--yes", "--why", "x", "--home", home)
    assert (desk.row().station, desk.row().correction_s) == ("MEMA", 2)


def test_a_station_with_no_computer_offers_no_requests(desk):
    desk.lab.report("A", readings=(Reading(WHEN, "r", Status()),))
    page = desk.site.get("/stations/A").text
    assert "no computer of its own" in page and 'id="request"' not in page
    assert "None" not in page + desk.site.get("/").text


def test_control_characters_stay_out_of_names_and_of_xml(desk, tmp_path):
    desk.lab.load("code,lat,lon,name\nA,4.6,-74.1,La\x0bPaz\x01\n")
    assert latest_epochs(desk.lab.db)["A"].name == "La Paz"
    bad, signed = "a\x01\x0b\ufffeb", editing.signed("duty", "as a release stored it")
    texts = ("name", "soil", "geology", "instrument", "serial", "site_class", "network")
    row = StationEpoch("A", latitude=4.6, longitude=-74.1, **dict.fromkeys(texts, bad))
    origin = Origin(WHEN - timedelta(seconds=4), 4.4, -74, 10, 5, bad, name=bad, agency=bad)
    for edit in (
        StationImport(**signed, stations=(row,)),
        EarthquakeImport(**signed, earthquakes=(Listed(origin, bad, "20210304050603"),)),
    ):
        edits.make(desk.lab.lab, desk.lab.db, edit)
    desk.lab.settle()
    queries = ("station/1/query?level=response", "event/1/query", "event/1/contributors")
    documents = [desk.site.get(f"/fdsnws/{query}").data for query in queries]
    situation = situation_of(desk.lab.lab, desk.lab.db, "20210304050603")
    documents += shakemap.shakemap_input(desk.lab.lab, desk.lab.db, situation).files.values()
    plot_curves(picture := tmp_path / "plot.svg", bad, (bad, bad), [(bad, *np.ones((2, 2)))])
    for document in (*documents, picture.read_bytes()):
        assert ElementTree.fromstring(document).tag
