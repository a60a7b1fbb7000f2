"""Earthquakes within a minute of one another, and records that do not fit theirs."""

import json
from dataclasses import replace
from datetime import timedelta

import pytest

from fieldd.record import Origin
from fieldd.simulator.files import write_evt
from labsync.archive.edit_kinds import Attachment
from labsync.catalog import earthquakes
from labsync.catalog.editing import edits
from labsync.catalog.indexing import queue
from labsync.catalog.queries import absences, details, earthquake_search, search
from labsync.intake import editing
from labsync.intake.table_import import import_table
from labsync.jobs import work
from labsync.products.printing import yearbook
from labsync.products.report.situation import situation_of
from labsync.tables import read_table
from tests.labsync.catalog.inline import GAL, inline_lab, naming
from tests.support import WHEN, codes

HEAD, MAIN = "time,lat,lon,mag\n", "20210304050605"


@pytest.fixture
def lab(tmp_path):
    with inline_lab(tmp_path) as lab:
        lab.load("code,lat,lon\nA,7.89,-72.5\n")
        lab.load(f"{HEAD}2021-03-04 05:06:05,7.83,-72.40,6.0\n")
        yield lab


def magnitudes(lab):
    return sorted(
        quake.magnitude for quake in earthquake_search.find_earthquakes(lab.db, search.Query())
    )


@pytest.mark.parametrize(
    ("second", "size", "found", "is_warned"),
    [(50, 4.4, [4.4, 6], False), (50, 5.6, [5.6], False), (10, 4.4, [4.4], True)],
)
def test_an_aftershock_imported_alone_does_not_replace_its_main_shock(
    lab, second, size, found, is_warned
):
    rows = read_table(f"{HEAD}2021-03-04 05:06:{second},7.83,-72.40,{size}\n".encode())
    [done] = import_table(lab.lab, lab.db, rows, "test", "")
    assert magnitudes(lab) == found
    assert any("goes from magnitude 6 to 4.4" in line for line in done.unused) == is_warned


def test_a_peak_is_held_against_the_listed_earthquake_that_it_joins(lab):
    lab.ingest(write_evt(GAL / 500, 50, WHEN, station="A"))
    [record] = lab.records()
    assert (record.earthquake, record.quality) == (MAIN, "doubtful")
    assert "gate.peak_for_distance" in codes(record.findings)
    assert yearbook._largest([details.processed(lab.db, record.sha256)]) == ("0.0347 (?)", "—")
    editing.withdraw_earthquake(lab.lab, lab.db, MAIN, "test", "wrong")
    assert "gate.peak_for_distance" not in codes(lab.records()[0].findings)


@pytest.mark.parametrize(("minutes", "reason"), [(-300, "hours_off"), (-295, "no_link")])
def test_a_report_names_a_record_that_only_whole_hours_keep_out(lab, minutes, reason):
    lab.ingest(write_evt(GAL, 50, WHEN + timedelta(minutes=minutes), station="A"))
    lab.settle()
    [absent] = absences.absences(lab.lab, lab.db, earthquakes.find(lab.db, MAIN), set())
    assert absent.reason == reason


def test_a_record_between_two_other_earthquakes_is_not_called_unusable(lab):
    lab.load(f"{HEAD}2021-03-04 05:16:05,7.83,-72.40,5.0\n2021-03-04 05:16:05,7.95,-72.60,5.0\n")
    lab.ingest(write_evt(GAL, 50, WHEN + timedelta(minutes=10), station="A"))
    assert [record.link for record in lab.records()] == ["ambiguous"]
    [absent] = absences.absences(lab.lab, lab.db, earthquakes.find(lab.db, MAIN), set())
    assert absent.reason == "no_link"


def test_local_time_is_the_stations_though_the_epicentre_is_across_a_border(lab):
    assert situation_of(lab.lab, lab.db, MAIN).zone.key == "America/Caracas"
    lab.ingest(write_evt(GAL, 50, WHEN, station="A"))
    lab.settle()
    assert situation_of(lab.lab, lab.db, MAIN).zone.key == "America/Bogota"


def test_undoing_a_renaming_takes_along_a_record_moved_to_the_old_code(lab):
    lab.ingest(write_evt(GAL, 50, WHEN, station="B"))
    editing.rename_station(lab.lab, lab.db, "A", "X", "test", "a slip")
    given = {"station": "A", "why": "wrong"}
    editing.change_record(lab.lab, lab.db, lab.records()[0].sha256, "move", given, "test")
    assert lab.records()[0].station == "X"
    editing.undo(lab.lab, lab.db, 3, "test", "a slip")
    assert lab.records()[0].station == "A"


def test_renewing_older_results_judges_again_which_files_are_one_record(lab, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(work, "continues", lambda *_: True)
        for seconds, gal in ((0, GAL), (10, GAL[::-1, ::-1])):
            lab.ingest(write_evt(gal, 50, WHEN + timedelta(seconds=seconds), station="A"))
        assert len(lab.records()) == 1
    lab.db.execute("UPDATE results SET versions = json_set(versions, '$.motion', 1)")
    queue.queue_older(lab.db, search.Query())
    assert (len(lab.records()), queue.older_count(lab.db)) == (2, 0)


@pytest.mark.parametrize("gives_kind", [True, False])
def test_a_record_attached_to_a_headers_earthquake_passes_to_no_provisional_one(lab, gives_kind):
    day = WHEN + timedelta(days=1)
    first = Origin(day - timedelta(seconds=1), 17.1, -99.2, 20, 5.5)
    lab.ingest(naming(first, "H1", day))
    for station in "BC":  # with no position, they trigger together
        lab.ingest(write_evt(GAL, 50, day + timedelta(seconds=1), station=station))
    lab.ingest(write_evt(GAL, 50, day + timedelta(hours=2), station="D"))
    attached = next(row.sha256 for row in lab.records() if row.station == "D")
    given = {"earthquake": f"{first.time:%Y%m%d%H%M%S}H", "why": "its clock is wrong"}
    if gives_kind:
        editing.change_record(lab.lab, lab.db, attached, "attach", given, "test")
    else:
        edit = Attachment(time=day, who="x", record=attached, earthquake_time=first.time, **given)
        edits.make(lab.lab, lab.db, edit)
    stored = max(lab.lab.archive.glob("edits/*.json")).read_bytes()
    assert json.loads(stored).get("earthquake_kind", "?") == ("header" if gives_kind else "?")
    lab.load("code,lat,lon\nB,-33,-70\nC,-33.1,-70\n")
    for station in ("H2", "H3"):
        lab.ingest(naming(replace(first, time=day - timedelta(seconds=9)), station, day))
    links = {row.station: row.earthquake for row in lab.records()}
    assert links["B"].endswith("P") and links["D"] == links["H1"] != given["earthquake"]
