from dataclasses import replace
from datetime import UTC, datetime

import pytest

from fieldd.common.errors import UsageProblem
from fieldd.record import Origin
from labsync.catalog.editing import listings
from labsync.model.listed import Listed
from labsync.rules.listing import Source
from labsync.tables.typed import read_origin
from tests.labsync.web.desk import confirmation, desk_at, errors, kept
from tests.support import synthetic_evt

PROVISIONAL = "/earthquakes/20210304050607P"
TYPED = {
    "time": "2021-03-04 00:06:03",
    "zone": "America/Bogota",
    "latitude": "4,4 N",
    "longitude": "74°00′ O",
    "magnitude": "5,0 Mw",
}
ORIGIN = Origin(datetime(2021, 3, 4, 5, 6, 3, tzinfo=UTC), 4.4, -74.0, None, 5.0, "Mw")


@pytest.fixture
def desk(tmp_path):
    with desk_at(tmp_path) as desk:
        for code in "AB":
            desk.lab.ingest(synthetic_evt(station=code))
        desk.lab.settle()
        yield desk


@pytest.mark.parametrize(
    ("typed", "read"),
    [
        ({}, {}),
        ({"time": "2021-03-04T05:06:03Z"}, {}),
        ({"time": "4 de marzo de 2021, 12:06:03 a. m."}, {}),
        ({"time": "2021-03-03 23:06:03", "zone": "UTC-6"}, {}),
        ({"time": "20210304050603", "zone": "UTC"}, {}),
        ({"latitude": "4 24 S", "longitude": "−74,0"}, {"latitude": -4.4}),
        ({"depth": "12,5 km", "name": " Los  Santos "}, {"depth_km": 12.5, "name": "Los Santos"}),
        ({"magnitude": ""}, {"magnitude": None, "magnitude_type": ""}),
    ],
)
def test_what_is_typed_reads_as_a_table_would(typed, read):
    assert read_origin(TYPED | typed) == replace(ORIGIN, **read)


@pytest.mark.parametrize(
    "typed",
    [
        {"time": "2021-03-04"},
        {"time": "03/04/2021 05:06"},
        {"time": "2021-02-30 05:06"},
        {"time": "2021-03-04 25:06"},
        {"time": "2021-10-31 01:30", "zone": "America/Mexico_City"},  # that hour came twice
        {"zone": ""},
        {"latitude": "91"},
        {"latitude": "4 W"},
        {"longitude": "-74 E"},
        {"longitude": ""},
        {"depth": "801"},
        {"depth": "shallow"},
        {"magnitude": "71"},
        {"magnitude": "nan1"},
        {"magnitude": "big"},
        {"name": "x" * 201},
    ],
)
def test_a_bad_value_is_refused_under_its_field(typed):
    with pytest.raises(UsageProblem) as refused:
        read_origin(TYPED | typed)
    assert list(refused.value.fields) == list(typed)[:1]


def test_slips_are_asked_about_and_store_nothing(desk):
    before = desk.stored()
    for typed, field, said in (
        ({"zone": "UTC"}, "epicentre-zone", "5 h from its records"),
        ({"longitude": "74"}, "epicentre-longitude", "West and south are negative"),
        ({"latitude": "-4.4", "magnitude": "4"}, "epicentre-latitude", "km from the nearest"),
        ({"time": "2021-03-04 00:16:03"}, "", "2 of its 2 records would not fit"),
        ({"magnitude": "1,5"}, "epicentre-magnitude", "too small for the recorded peaks"),
        ({"time": "5:01 am"}, "epicentre-time", "2017-09-19 13:14:40"),
        ({"time": "2999-01-01 00:00"}, "epicentre-time", "in the future"),
        ({"why": " "}, "epicentre-why", "Say why"),
    ):
        reply = desk.send(PROVISIONAL, "epicentre", **TYPED | typed)
        told = errors(reply) | {"": confirmation(reply)}
        assert (reply.status_code, said in told[field]) == (400, True), told
        assert kept(reply, "epicentre-magnitude") == (TYPED | typed)["magnitude"]
    assert desk.stored() == before
    asked = desk.send(PROVISIONAL, "epicentre", **(local := TYPED | {"zone": "UTC"}))
    another = desk.confirm(asked, PROVISIONAL, "epicentre", **local | {"longitude": "74"})
    assert confirmation(another) and desk.stored() == before
    desk.confirm(asked, PROVISIONAL, "epicentre", **local)
    assert [quake.records for quake in desk.earthquakes()] == [2, 0]


def test_locating_correcting_and_undoing(desk):
    page = desk.send(PROVISIONAL, "epicentre", **TYPED).location
    [quake] = desk.earthquakes()
    assert (page, quake.origin, quake.records) == ("/earthquakes/20210304050603", ORIGIN, 2)
    named = "M5.0, 25 km south of Bogotá (2021-03-04 05:06)"
    assert desk.history()[0] == ("duty", "a test", f"Typed the epicentre of {named}")
    assert "was replaced by" in errors(desk.send(PROVISIONAL, "epicentre", **TYPED))[""]
    assert "already has exactly these values" in errors(desk.send(page, "epicentre", **TYPED))[""]

    other = TYPED | {"time": "2021-03-04 00:06:01,25"}
    assert "would replace" in confirmation(desk.send("/earthquakes/new", "epicentre", **other))
    assert desk.send(page, "epicentre", **other).location == page
    assert kept(desk.site.get(page), "epicentre-time") == "2021-03-04 05:06:01.25"
    desk.send("/earthquakes/new", "epicentre", **TYPED | {"time": "2020-01-01 10:00:00"})
    assert [quake.id for quake in desk.earthquakes()] == ["20210304050603", "20200101150000"]
    assert kept(desk.site.get("/earthquakes/2020"), "epicentre-time") == "2020-01-01 15:00:00"
    for number in (4, 3, 2):
        desk.undo(number)
    assert [quake.source for quake in desk.earthquakes()] == ["provisional"]


def test_a_correction_stands_until_the_agency_gives_another_solution(desk):
    desk.lab.load("id,time,lat,lon,mag\nsgc1,2021-03-04 05:06:03,4.4,-74,5.4\n")
    [theirs] = desk.earthquakes()
    desk.send(f"/earthquakes/{theirs.id}", "epicentre", **TYPED)
    for magnitude, changes in ((5.4, 0), (5.2, 1)):
        offered = Listed(replace(theirs.origin, magnitude=magnitude), "sgc1")
        [outcome] = listings.plan(desk.lab.db, Source(is_polled=True), [offered]).outcomes
        assert (outcome.is_news, outcome.id) == (changes, theirs.id)
