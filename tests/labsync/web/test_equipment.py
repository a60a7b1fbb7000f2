"""The equipment's pages and commands, as an operator uses them."""

import pytest

from fieldd.common.language import speaking
from labsync.catalog.queries import equipment
from labsync.web.app import create_app
from tests.labsync.catalog.test_equipment import TABLE, evt, on, rows, swap, visit
from tests.labsync.web.desk import desk_at, errors, plain
from tests.support import run_labsync

ODD = "<b>S/1 & ñ"


@pytest.fixture
def desk(tmp_path):
    with desk_at(tmp_path / "lab") as desk, speaking("en"):
        desk.lab.load(TABLE)
        yield desk


def test_a_proposal_is_accepted_with_one_click_or_refused_with_its_reason(desk):
    visit(desk.lab, "A", on(2022), swap("7", "9"))
    visit(desk.lab, "B", on(2022), swap("5", "6"))
    right, wrong = (each.id for each in equipment.waiting(desk.lab.db))
    for path in ("/", "/?fragment", "/stations/A", "/equipment"):
        assert "Recorder: 7 was replaced by 9" in desk.site.get(path).text
    refused = desk.send("/equipment", f"proposal-{wrong}", proposal=wrong, action="accept")
    assert "the lab has 8 at B" in errors(refused)[""]
    done = desk.send("/equipment", f"proposal-{right}", proposal=right, action="accept", back="/")
    assert done.location == "/" and rows(desk.lab, "A")[1] == (on(2022), None, "9")
    desk.send("/equipment", f"proposal-{wrong}", proposal=wrong, action="decline")
    assert [what for _, _, what in desk.history()[:2]] == [
        "Declined a visit's proposal: B, Recorder: 5 was replaced by 6",
        "Accepted a visit's proposal: A, Recorder: 7 was replaced by 9",
    ]
    assert 'id="proposals"' not in desk.site.get("/").text


def test_a_sensor_is_entered_and_calibrated_and_only_operators_see_it(desk):
    given = {"kind": "sensor", "serial": ODD, "station": "A", "start": "2020-01-01"}
    assert "move-start" in errors(desk.send("/equipment", "move", **given | {"start": "1/2/2020"}))
    assert desk.send("/equipment", "move", **given).status_code == 303
    path = "/equipment/sensor?serial=%3Cb%3ES%2F1%20%26%20%C3%B1"
    assert path in desk.site.get("/stations/A").text
    given = {"action": "calibrate", "serial": ODD, "start": "2020-02-01", "sensitivity": "2,5"}
    assert "calibrate-damping" in errors(desk.send(path, "calibrate", **given, damping="70"))
    assert desk.send(path, "calibrate", **given).status_code == 303
    page = desk.site.get(path).text
    assert "<b>S/" not in page and "sensitivity 2.5 V/g A from 2020-02-01" in plain(page)
    visit(desk.lab, "A", on(2022), swap("", "S/2", "sensor"))
    public = create_app(desk.lab.lab).test_client()
    assert {public.get(each).status_code for each in (path, "/equipment")} == {302}
    for each in ("/", "/stations/A", "/api/stations/A", "/history", "/api/history"):
        assert not any(text in public.get(each).text for text in ("S/1", "S/2"))


def test_the_commands(desk):
    def run(*words, **options):
        return run_labsync("equipment", *words, "--home", desk.lab.lab.home, **options)

    visit(desk.lab, "A", on(2022), swap("7", "9"), swap("S1", "S2", "sensor"))
    [_, second] = run("proposals", "--json")
    run("decline", second["id"])
    assert "Serial number: 9" in run("accept", "--all")
    assert "decided already" in run("accept", second["id"], exits=1)
    run("move", "sensor", "S3", "a", "--date", "2020-01-01", "--model", "FBA-23")
    assert "N30E S60E V" in run("turn", "A", "30", "--date", "2023-01-01")
    desk.lab.ingest(evt(on(2021), "A", 7))
    said = run("calibrate", "--sensor", "s3", "--date", "2020-01-01", "--sensitivity", "2.5")
    assert "1 record(s): Channel(s) 1, 2, 3: multiplied by 0.5" in said
    assert [each["serial"] for each in run("list", "--station", "A", "--json")] == ["9", "S3"]
    assert "on the shelf" in run("show", "recorder", "7")
    assert "no station Z" in run("move", "card", "K", "Z", exits=2)


def test_accepting_all_goes_on_past_each_refusal(desk):
    visit(desk.lab, "B", on(2021), swap("5", "6"))
    visit(desk.lab, "B", on(2022), swap("6", "4"))
    visit(desk.lab, "A", on(2023), swap("7", "9"))
    wrong = equipment.waiting(desk.lab.db)[:2]
    said = run_labsync("equipment", "accept", "--all", "--home", desk.lab.lab.home, exits=1)
    assert f"{wrong[0].id} (B, Recorder: 5 was replaced by 6): On 2021" in said
    assert f"{wrong[1].id} (B, Recorder: 6 was replaced by 4): First decide" in said
    assert equipment.waiting(desk.lab.db) == wrong
    assert rows(desk.lab, "A")[1] == (on(2023), None, "9")
