"""An earthquake's page and its banner, from its first records to its withdrawal."""

from datetime import timedelta

import pytest

from fieldd.common.times import now
from fieldd.simulator.files import write_evt
from labsync.archive import earthquake_reports
from labsync.catalog import earthquakes
from labsync.catalog.queries import recent
from labsync.intake.table_import import import_table
from labsync.tables import read_table
from tests.labsync.catalog.inline import GAL
from tests.labsync.web.desk import desk_at, errors, plain

ORIGIN = (now() - timedelta(hours=1)).replace(second=30, microsecond=0)
PAGE = f"/earthquakes/{ORIGIN:%Y%m%d%H%M%S}"
FIRST = f"/earthquakes/{ORIGIN + timedelta(seconds=4):%Y%m%d%H%M%S}P"
TYPED = {"zone": "UTC", "latitude": "4.46", "longitude": "-73.93", "magnitude": "5.5"}


def record(desk, station, **after):
    gal = GAL * 60 / abs(GAL).max()
    desk.lab.ingest(write_evt(gal, 50, ORIGIN + timedelta(**after), station=station))
    desk.lab.settle()


def locate(desk, path, time=ORIGIN):
    reply = desk.send(path, "epicentre", time=f"{time:%Y-%m-%d %H:%M:%S}", **TYPED)
    assert reply.status_code == 303, errors(reply)
    return reply.location


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """That one station has no position is no reason to doubt the epicentre."""
    with desk_at(tmp_path_factory.mktemp("page")) as desk:
        desk.lab.load("code,name,lat,lon,sensors\nTOP,Banco <i>,4.6,-74.1,roof\nLOST,Lost,,,\n")
        for station in ("A", "TOP", "LOST"):
            record(desk, station, seconds=4)
        assert locate(desk, FIRST) == PAGE
        yield desk


def test_the_page_gives_place_and_time_and_marks_a_roof_sensor(desk):
    page = desk.site.get(PAGE).text
    local = ORIGIN - timedelta(hours=5)
    assert (
        f"5.5 earthquake, 24 km southeast of Bogotá {local:%Y-%m-%d %H:%M:%S} local time"
        in plain(page)
    )
    assert "TOP Banco <i> L roof" in plain(page) and "<i>" not in page
    assert page.index("Strongest shaking") < page.index('id="map"') < page.index('id="ranking"')
    for listing in ("/earthquakes", "/records", "/stations/A", "/"):
        assert "M5.5, 24 km southeast of Bogotá" in desk.site.get(listing).text
    traces = desk.site.get(f"/api{PAGE}/traces?component=L").json["traces"]
    assert {each["station"]: each["place"] for each in traces} == {"A": "", "TOP": "roof"}
    mapped = desk.site.get(f"/api/maps{PAGE}?component=L").json["readings"]
    assert [each["code"] for each in mapped] == ["A"]


def test_only_clearly_later_shaking_goes_above_the_banner(desk):
    def above_and_below():
        page = desk.site.get("/?fragment").text
        parts = page[: page.index('class="tiles"')].split('id="leading"')
        return [part.count("belongs to no earthquake yet") for part in parts]

    assert above_and_below() == [0, 0]  # the one with no position is its candidate
    for hours in (-6, 6):
        record(desk, "B", hours=hours)
    assert above_and_below() == [0, 2]
    record(desk, "B", minutes=30)
    assert above_and_below() == [1, 2]
    for hours in (-8, -10):
        record(desk, "B", hours=hours)
    assert above_and_below() == [1, 3]
    assert "Weaker records with no earthquake: 1." in desk.site.get("/?fragment").text


def test_a_withdrawn_earthquake_leads_to_its_records_or_says_so(desk):
    unfelt = locate(desk, "/earthquakes/new", ORIGIN - timedelta(days=3))
    for page in (PAGE, unfelt):
        desk.send(page, "withdraw", action="withdraw")
    assert desk.site.get(f"{PAGE}/report.pdf").location == f"{FIRST}/report.pdf"
    reply = desk.site.get(unfelt)
    assert (reply.status_code, "was withdrawn" in reply.text) == (410, True)
    assert desk.site.get(f"/api{unfelt}").status_code == 404
    desk.undo(5)
    assert desk.site.get(PAGE).status_code == 200


def test_a_reported_earthquake_whose_entry_is_undone_leads_to_its_records(desk):
    facts = recent.report_facts_of(desk.lab.db, earthquakes.find(desk.lab.db, PAGE[-14:]))
    issued = earthquake_reports.new_series(facts), 1, now(), facts, (), ()
    earthquake_reports.store(
        desk.lab.lab,
        earthquake_reports.EarthquakeReport(
            *issued, subject="", text="", url="", is_synthetic=False, pdf_sha256=None, recipients=()
        ),
        None,
    )
    desk.undo(3)
    assert desk.site.get(PAGE).location == FIRST


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("A,4.6,74.1,", "A moves 16"),
        ("A,4.7,-74.1,2024-01-01", "A moves 11 km"),
        ("A,4.61,-74.1,", ""),
    ],
)
def test_a_preview_says_how_far_a_station_moves(desk, row, said):
    table = [("stations.csv", f"code,lat,lon,from\n{row}\n".encode())]
    page = plain(desk.send("/import", "import", table, action="preview").text)
    assert "would change" in page and said in page and (" moves " in page) == bool(said)


def test_an_import_names_what_a_shorter_row_takes_away(desk):
    def preview(text):
        table = [("stations.csv", text.encode())]
        return plain(desk.send("/import", "import", table, action="preview").text)

    whole = "code,lat,lon,utc_offset,sensors,vs30\nA,4.6,-74.1,0,base / roof,300\n"
    import_table(desk.lab.lab, desk.lab.db, read_table(whole.encode()), "ana", "")
    assert "A (Sensors, Clock's hours from UTC)" in preview("code,lat,lon\nA,4.6,-74.1\n")
    assert "Lost, because" not in preview(whole.replace("300", "310"))


def test_zones_are_spelled_in_spanish(desk):
    page = desk.send("/earthquakes/new", "epicentre", language="es").text
    assert "local, Ciudad de México" in page and "local, Bogotá" in page
