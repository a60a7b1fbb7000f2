"""The model of travel times, and that all who judge a record's time agree."""

import random
import re
from dataclasses import replace
from datetime import timedelta

import pytest
from obspy.taup import TauPyModel

from fieldd.common.errors import UsageProblem
from fieldd.record import Origin
from fieldd.simulator.files import write_evt
from labsync.catalog.queries import details, search, timeline
from labsync.intake import editing
from labsync.model.geodesy import Geometry
from labsync.model.reliability import for_people
from labsync.model.travel_times import hours_to_add, phase_arrivals
from labsync.web.app import create_app
from tests.labsync.catalog.inline import GAL, inline_lab, naming
from tests.support import WHEN, codes, run_labsync

QUAKE = Origin(WHEN, 17.1, -99.2, 20, 5.5)  # 49 km from the stations of `naming`


def test_p_and_s_are_close_to_iasp91():
    iasp91, chance = TauPyModel("iasp91"), random.Random(1)
    places = [(km, depth) for km in (0, 30, 150, 1000, 3000) for depth in (0, 35, 150, 410, 700)]
    places += [(3000 * chance.random() ** 2, 700 * chance.random() ** 2) for _ in range(60)]
    for km, depth in places:
        found = iasp91.get_travel_times(depth, km / 111.195, ["p", "P", "s", "S"])
        p_s, s_s = (min(each.time for each in found if each.name in wave) for wave in ("pP", "sS"))
        ours = phase_arrivals(km, depth, 5)
        assert abs(ours.p_s - p_s) <= 1.5 + 0.015 * p_s, (km, depth)
        assert abs(ours.s_s - s_s) <= 2.5 + 0.02 * s_s, (km, depth)
        assert ours.p_s <= ours.s_s < ours.end_s


def test_the_deep_bolivian_earthquake_of_1994_reaches_bogota_in_227_s():
    assert phase_arrivals(2160, 631, 8.2).p_s == pytest.approx(227, abs=3)


@pytest.mark.parametrize(
    ("minutes_late", "duration_s", "km", "hours"),
    [
        (0, 60, 50, 0),
        (301, 60, 50, -5),
        (-299, 60, 50, 5),
        (311, 60, 50, None),
        (311, 60, 400, -5),  # the shaking lasts longer there
        (-55, 3600, 50, 0),  # a long record holds its earthquake
        (-55, 60, 50, 1),
        (60, 60, 17000, -1),  # a longitude with the wrong sign does not hide the hour
        (17 * 60, 60, 50, None),  # no zone is so far from UTC
        (-48 * 60, 60, 50, 48),  # a wrong date
    ],
)
def test_the_hours_to_add(minutes_late, duration_s, km, hours):
    start = WHEN + timedelta(minutes=minutes_late)
    assert hours_to_add(start, duration_s, QUAKE, Geometry(km, km, 0)) == hours


def stated_hours(row):
    return {int(h) for finding in row.findings for h in re.findall(r"([+-]\d+) h", finding.text)}


def assert_search_agrees(lab):
    """Check that findings, `unreliable`, pages and search doubt the same times. Return those."""
    rows = lab.records()
    found = {r.sha256 for r in rows if any("time" in (f.affects or ()) for f in r.findings)}
    assert found == {r.sha256 for r in rows if any(each.use == "time" for each in r.unreliable)}
    site = create_app(lab.lab).test_client()
    assert found == {
        r.sha256 for r in rows if "wrong-time" in site.get(f"/records/{r.sha256}").text
    }
    reliable = search.record_ids(lab.db, search.Query(reliable="time"))
    assert found == {r.sha256 for r in rows} - set(reliable)
    return found


@pytest.mark.parametrize("latitude", [17.1, 21.0, None])
def test_findings_edits_and_pages_agree_for_any_lateness(tmp_path, latitude):
    chance = random.Random(latitude or 0)
    minutes = [0, 301, 311, -311, -359]
    minutes += [60 * chance.choice([0, 1, 5, -6]) + chance.uniform(-16, 16) for _ in range(15)]
    with inline_lab(tmp_path) as lab:
        for number, late in enumerate(minutes):
            time = WHEN + timedelta(days=10 * number, seconds=2 * number)
            origin = replace(QUAKE, time=time, latitude=latitude)
            lab.ingest(naming(origin, f"S{number}", time + timedelta(minutes=late)))
        needs = {}
        for row in lab.records():
            page, found = details.record_details(lab.db, row.sha256), codes(row.findings)
            needs[row.sha256] = hours = page.hours_off
            is_off = bool(found & {"gate.start_hours_off", "gate.start_far"})
            assert stated_hours(row) == ({hours} if hours else set())
            assert ("gate.start_hours_off" in found) == bool(hours)
            if latitude:
                assert ("link.clock_hours" in found) == bool(hours)
                assert ("link.clock_apart" in found) == (is_off and not hours)
                assert timeline.has_wrong_time(page) == is_off
        assert_search_agrees(lab)
        assert {None, -5, 6} <= set(needs.values())
        for record in (record for record, hours in needs.items() if not hours):
            with pytest.raises(UsageProblem, match="not whole hours"):
                editing.change_record(lab.lab, lab.db, record, "hours", {"why": "x"}, "x")
        for record in {hours: record for record, hours in needs.items() if hours}.values():
            editing.change_record(lab.lab, lab.db, record, "hours", {"why": "x", "all": "yes"}, "x")
        for row in lab.records():
            assert (row.correction_s or 0) == 3600 * (needs[row.sha256] or 0)
            assert not stated_hours(row)
        assert_search_agrees(lab)


def test_a_mistyped_origin_puts_no_doubt_on_a_time_that_fits_the_earthquake(tmp_path):
    with inline_lab(tmp_path) as lab:
        for station, hours in [("A", 0), ("B", 0), ("C", -5)]:
            origin = replace(QUAKE, time=WHEN + timedelta(hours=hours))
            lab.ingest(naming(origin, station, WHEN + timedelta(seconds=5)))
        [odd] = [row for row in lab.records() if row.station == "C"]
        assert "link.header_differs" in codes(odd.findings)
        assert "time" not in {each.use for each in odd.unreliable}
        assert not stated_hours(odd)


def test_a_records_page_gives_its_hours_once(tmp_path):
    with inline_lab(tmp_path) as lab:
        lab.ingest(naming(QUAKE, "A", WHEN + timedelta(hours=5, minutes=1)))
        [row] = lab.records()
        page = create_app(lab.lab).test_client().get(f"/records/{row.sha256}").text
    assert {"gate.start_hours_off", "link.clock_hours"} <= codes(row.findings)
    assert page.count("time needs -5 h") == 1 and "labsync edit" not in page  # for a visitor
    [shown] = [f.text for f in for_people(row.findings) if "time needs" in f.text]
    assert "UTC offset" in shown
    advised = re.search(r"`labsync (.+?)`", shown)[1]
    assert "Corrected by -5 h" in run_labsync(*advised.split(), "--home", lab.lab.home)


def test_a_time_that_still_misses_the_waves_is_unreliable_until_it_fits(tmp_path):
    with inline_lab(tmp_path) as lab:
        lab.ingest(naming(QUAKE, "A", WHEN + timedelta(hours=5, minutes=9)))
        [row] = lab.records()
        edit, why = ("edit", row.sha256), ("--why", "x", "--home", lab.lab.home)
        assert "The clock was wrong" in run_labsync(*edit, "hours", *why)
        assert assert_search_agrees(lab) == {row.sha256}
        assert run_labsync(*edit, "retime", "--start", WHEN.isoformat(), *why).endswith(
            "UTC.\nDone.\n"
        )
        assert not assert_search_agrees(lab)


def test_a_future_time_and_an_attachment_that_does_not_fit_are_unreliable(tmp_path):
    with inline_lab(tmp_path) as lab:
        for station, days in [("A", 3), ("B", 70 * 365)]:
            lab.ingest(write_evt(GAL, 50, WHEN + timedelta(days=days), station=station))
        lab.ingest(naming(QUAKE, "C", WHEN))
        late, future, own = sorted(lab.records(), key=lambda row: row.station)
        assert assert_search_agrees(lab) == {future.sha256}
        attach = "attach", "--earthquake", own.earthquake, "--why", "x", "--home", lab.lab.home
        run_labsync("edit", late.sha256, *attach)
        assert assert_search_agrees(lab) == {future.sha256, late.sha256}


def test_a_longitude_with_the_wrong_sign_does_not_put_the_clock_in_doubt(tmp_path):
    with inline_lab(tmp_path) as lab:
        lab.ingest(naming(replace(QUAKE, longitude=99.2), "A", WHEN))
        assert not assert_search_agrees(lab)
