"""Headers that name an earthquake: wrong clocks, typos, and the whole-hour correction."""

import json
from dataclasses import replace
from datetime import timedelta

import pytest

from fieldd.record import Origin
from labsync.catalog.editing import edit_log
from labsync.catalog.queries import earthquake_search, search
from labsync.intake import editing
from labsync.rules import association_findings, headers
from labsync.rules.association import Association, by_shaking
from labsync.rules.phase_arrivals import Trigger
from tests.labsync.catalog.inline import inline_lab, naming
from tests.labsync.web.test_web import browser, log_in, token
from tests.support import WHEN, codes, real

HOUR, SECOND = timedelta(hours=1), timedelta(seconds=1)
QUAKE = Origin(WHEN, 17.1, -99.2, 20, 5.5)
NONE = timedelta()


def trigger(station, late=NONE, header=QUAKE, shift=NONE, **changes):
    header = header and replace(header, time=header.time + shift, **changes)
    time = WHEN + 10 * SECOND + late
    return Trigger(f"{station}{late}", station, time, 40, 17.5, -99.4, header=header)


@pytest.mark.parametrize(
    "listed", [{}, {"listed": Origin(WHEN - 3 * SECOND, 17.2, -99.1, 30, 5.4)}]
)
@pytest.mark.parametrize(
    "odd",
    [
        trigger("X", -5 * HOUR),  # its clock is local
        trigger("X", timedelta(days=-9000)),
        trigger("X", shift=-5 * HOUR),  # its header is
        trigger("X", shift=timedelta(minutes=27)),
        trigger("X", shift=timedelta(minutes=-3)),
        trigger("X", shift=36 * SECOND),
        trigger("X", shift=-7 * SECOND, magnitude=5.9),  # given to the minute
        trigger("X", -5 * HOUR, shift=-5 * HOUR),  # both are
        trigger("X", 24 * HOUR, shift=24 * HOUR),
        trigger("X", longitude=99.2),
        trigger("X", latitude=11.7),
        trigger("X", shift=4 * SECOND, longitude=99.2),
        trigger("X", magnitude=None),
        trigger("X", latitude=None, longitude=None),
    ],
)
def test_a_typo_makes_no_second_earthquake(odd, listed):
    found, derived = headers.resolve([odd, trigger("A"), trigger("B")], listed, ())
    found.setdefault(odd.id, by_shaking(odd, listed | derived).earthquake)
    assert (len(found), len(set(found.values()))) == (3, 1)
    assert list(derived.values()) == ([] if listed else [QUAKE])


@pytest.mark.parametrize("listed", [{}, {"first": QUAKE}])
@pytest.mark.parametrize(
    "second",
    [
        trigger("A", 45 * SECOND, shift=45 * SECOND),  # the same station felt both
        trigger("X", 45 * SECOND, shift=45 * SECOND, magnitude=4.1),
        trigger("X", 90 * SECOND, shift=90 * SECOND, latitude=17.15),
        trigger("A", -5 * HOUR, shift=-5 * HOUR),
        trigger("X", 8 * HOUR, shift=8 * HOUR),
    ],
)
def test_two_earthquakes_stay_two(second, listed):
    found, _ = headers.resolve([second, trigger("A"), trigger("B")], listed, ())
    assert found[second.id] != found[trigger("A").id]


@pytest.mark.parametrize(
    ("after_s", "magnitude", "is_it"),
    [(14, 4.6, False), (-11, 3.2, False), (2, 5.2, True), (14, 6.4, True), (9, None, True)],
)
def test_a_small_listed_shock_does_not_replace_a_headers_great_earthquake(
    after_s, magnitude, is_it
):
    listed = {"q": replace(QUAKE, time=WHEN + after_s * SECOND, magnitude=magnitude)}
    found, derived = headers.resolve([trigger("A", magnitude=7.1)], listed, ())
    assert ([*found.values()] == ["q"]) == is_it
    assert [each.magnitude for each in derived.values()] == [7.1] * (not is_it)


@pytest.mark.parametrize(
    ("quake", "found"),
    [
        (Origin(WHEN, 21.6, -99.4, 20, 4.8), set()),  # 455 km
        (replace(QUAKE, longitude=99.2), {"link.too_far"}),
        (replace(QUAKE, latitude=-17.1), {"link.too_far"}),
        (Origin(WHEN, 40, -120, 20, 4.0), {"link.distant"}),
    ],
)
def test_signs_are_blamed_only_where_another_would_do(quake, found):
    record = association_findings.AssociatedRecord(
        "r", Association("q", None, "header"), WHEN, 17.5, -99.4, quake, "", "", 400
    )
    assert codes(association_findings.doubts(record, quake)) == found


def test_a_distant_record_joins_by_time_unless_a_near_earthquake_fits():
    record, far = trigger("A", 60 * SECOND, None), Origin(WHEN, 21.6, -99.4, 20, 4.8)
    near = replace(QUAKE, time=WHEN + 65 * SECOND)
    for listed in ({"far": far}, {"far": far, "near": near}):
        assert by_shaking(record, listed) == Association([*listed][-1], None, "time")


def test_the_hours_are_corrected_for_one_or_for_all_and_undone_as_one(tmp_path):
    later = replace(QUAKE, time=WHEN + timedelta(days=9), magnitude=5.2)
    with inline_lab(tmp_path) as lab:
        for station, origin, hours in [
            ("A", QUAKE, -5),
            ("B", QUAKE, -5),
            ("C", QUAKE, -6),
            ("A", later, -5),
        ]:
            lab.ingest(naming(origin, station, origin.time + 5 * SECOND + hours * HOUR))
        before = lab.records()
        assert [q.records for q in earthquake_search.find_earthquakes(lab.db, search.Query())] == [
            1,
            3,
        ]
        assert all("link.clock_hours" in codes(row.findings) for row in before)
        for given, corrections in [({}, 1), ({"all": "yes"}, 3)]:
            editing.change_record(
                lab.lab, lab.db, before[1].sha256, "hours", given | {"why": "x"}, "x"
            )
            corrected = [row for row in lab.records() if row.correction_s]
            assert [row.correction_s for row in corrected] == [5 * 3600] * corrections
            assert not any("hours" in f.code for row in corrected for f in row.findings)
            editing.undo(lab.lab, lab.db, edit_log.count(lab.db), "x", "x")
            assert lab.records() == before


def test_the_correction_is_offered_on_the_command_line_and_the_site(home):
    with inline_lab(home.path) as lab:
        for path in sorted(real("../cases/records/asa_local_clock").iterdir()):
            lab.ingest(path.read_bytes())
        local, _, right = (row.sha256 for row in lab.records())
    assert [(q["time"][:19], q["records"]) for q in home("earthquakes", "--json")] == [
        ("2019-03-04T02:20:30", 3)
    ]
    assert f"labsync edit {local[:10]} hours" in json.dumps(home.records())
    assert "not whole hours" in home("edit", right, "hours", "--why", "x", exits=2)
    assert "undo 1" in home("edit", local, "hours", "--all", "--why", "local time")
    assert {row["start"][:19] for row in home.records()} == {"2019-03-04T02:20:35"}
    home("undo", 1, "--why", "to try the site")
    log_in(client := browser(home, password=True))
    page = f"/records/{local}"
    assert "all 2 that need it" in client.get(page).text
    client.post(
        page, data={"csrf": token(client, page), "action": "hours", "all": "yes", "why": "x"}
    )
    assert {row["start"][:19] for row in home.records()} == {"2019-03-04T02:20:35"}


@pytest.mark.parametrize(
    ("changes", "near", "code"),
    [
        ({}, {}, "link.none_known"),
        ({}, {"q": WHEN}, "link.out_of_reach"),
        ({"attribute": "test"}, {}, "link.not_an_earthquake"),
        ({"quality": "rejected"}, {}, "link.unusable"),
        ({"start": None}, {}, "link.no_time"),
        ({"association": Association(None, None, "operator")}, {}, "link.detached"),
    ],
)
def test_a_record_with_no_earthquake_says_why_in_a_note(changes, near, code):
    record = association_findings.AssociatedRecord(
        "r", Association(), WHEN, 4, -74, None, "earthquake", "good"
    )
    finding = association_findings.why_none(record._replace(**changes), near)
    assert (finding.code, finding.level) == (code, "info")
