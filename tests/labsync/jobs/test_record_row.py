"""A record's row follows from plain values, with no catalog."""

from datetime import timedelta

import pytest
from msgspec.structs import replace

from fieldd.common.times import iso
from fieldd.documents import TimeCorrection
from fieldd.finding import Finding
from fieldd.record import Origin, Sensor
from labsync.formats.base import ReadOptions
from labsync.jobs import work
from labsync.jobs.record_row import RecordFacts, RowValues, derive_row
from labsync.jobs.results import JobSettings, Part
from labsync.model.epochs import StationEpoch
from labsync.processing.recipes import RECIPES
from labsync.rules.assignment import StationAssignment
from labsync.rules.doubts import JoinedEarthquake
from tests.support import WHEN, codes, synthetic_evt


def result_of(data):
    return work.process([Part(data, ReadOptions())], (), JobSettings(RECIPES["auto"]))[0]


def at_station(**columns):
    epoch = StationEpoch("SYN", latitude=19.3, longitude=-99.2, **columns)
    return StationAssignment("SYN", epoch, "header", ())


@pytest.fixture(scope="module")
def facts():
    return RecordFacts(result_of(synthetic_evt()), at_station())


def test_the_station_table_gives_the_position_and_the_sensors_places(facts):
    row, _, _, measures = derive_row(replace(facts, assignment=at_station(vs30=250)))
    peaks = {c.component: abs(c.measures.pga.value) for c in facts.result.analysis.channels}
    assert (row.station, row.latitude, row.vs30, row.start) == ("SYN", 19.3, 250, iso(WHEN))
    assert (measures["pga"], row.ground_pga) == (max(peaks.values()), max(peaks["L"], peaks["T"]))
    on_roof = derive_row(replace(facts, assignment=at_station(sensors=(Sensor(place="roof"),))))
    assert (on_roof.measures, on_roof.values.ground_pga) == (measures, None)


def test_an_operator_outranks_a_clock_correction_and_the_header(facts):
    corrected = replace(facts, corrections=[TimeCorrection("", 90, 0.5, "interpolated")])
    row, *_ = derive_row(corrected)
    assert (row.correction_s, row.uncertainty_s, row.time_basis) == (90, 0.5, "interpolated")
    start = WHEN + timedelta(seconds=7)
    row, *_ = derive_row(replace(corrected, edited_start=start, edited_type="calibration"))
    assert (row.start, row.recorded_start, row.time_basis) == (iso(start), iso(WHEN), "operator")
    assert row.attribute == "calibration"


def test_the_joined_earthquake_shows_a_wrong_date_until_the_start_is_edited(facts):
    origin = Origin(WHEN - timedelta(days=3), 19.1, -99.1, 10, 5.0)
    joined = replace(facts, earthquake=JoinedEarthquake(origin, is_listed=True))
    assert "gate.start_far" in codes(derive_row(joined)[1])
    assert derive_row(replace(joined, edited_start=origin.time))[1] == derive_row(facts)[1]


def test_an_unreadable_file_has_a_station_only_if_someone_named_one():
    result = result_of(b"not a record")
    row, findings, *_ = derive_row(RecordFacts(result, at_station()))
    assert (row, findings) == (RowValues(station=""), list(result.findings)) and findings
    sent = at_station()._replace(basis="sender")
    assert derive_row(RecordFacts(result, sent))[0] == RowValues(station="SYN")


@pytest.mark.parametrize(
    ("code", "use", "components", "peak_of", "marks"),
    [
        ("gate.start_far", "time", "", "LT", (None, None, None)),
        ("quality.baseline_step", "displacement", "V", "LT", (None, "at_least", None)),
        ("quality.spike", "peaks", "V", "LT", ("at_least", None, None)),
        ("quality.spike", "peaks", "L", "T", ("at_least", None, "at_least")),
        ("quality.spike", "peaks", "T", "L", ("at_least", None, "at_least")),
        ("quality.spike", "peaks", "LT", "LT", ("at_least", None, "unreliable")),
        ("quality.clipped", "peaks", "LT", "LT", ("at_least", None, "at_least")),
        ("gate.too_strong", "peaks", "", "LT", ("unreliable", None, "unreliable")),
    ],
)
def test_a_finding_marks_only_the_numbers_that_it_affects(
    facts, code, use, components, peak_of, marks
):
    channels = {c.component: c for c in facts.result.analysis.channels}
    finding = Finding("warning", code, "", "", (use,), tuple(channels[c].index for c in components))
    row = derive_row(replace(facts, result=replace(facts.result, findings=(finding,)))).values
    assert (row.peak_mark, row.pgd_mark, row.ground_mark) == marks
    assert row.ground_pga == max(abs(channels[c].measures.pga.value) for c in peak_of)
