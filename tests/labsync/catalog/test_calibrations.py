"""Dated calibrations, in each kind of file."""

import dataclasses
from datetime import timedelta

import numpy as np
import pytest

from fieldd.common.durable import sha256_of
from fieldd.common.times import now
from fieldd.documents import PreliminaryPeaks
from fieldd.simulator.files import write_evt, write_smac
from labsync import formats
from labsync.catalog.alerting import preliminary_peaks
from labsync.catalog.editing import edit_log
from labsync.catalog.queries.details import processed
from labsync.formats.base import Export, ReadOptions
from labsync.intake import editing, equipping, reviewing
from labsync.jobs import calibrating
from labsync.model.equipment import CalibratedSpan, Calibration
from labsync.notation import stationxml
from labsync.products.exporting import exports
from labsync.products.text.remarks import remarks_on
from tests.labsync.catalog.inline import GAL, inline_lab
from tests.labsync.catalog.test_equipment import TABLE, evt, move, on, undo
from tests.support import codes

SPAN = CalibratedSpan("A", on(2020), None, None, Calibration(on(2020), station="A", factor=2))


@pytest.fixture
def lab(tmp_path):
    with inline_lab(tmp_path / "lab") as lab:
        lab.load(TABLE)
        yield lab


def calibrate(lab, **given):
    equipping.calibrate(lab.lab, lab.db, {"start": "2020-01-01"} | given, "x")
    return edit_log.last(lab.db)


def peaks(lab):
    lab.settle()
    sql = "SELECT c.pga FROM channels c JOIN records ON id = record ORDER BY time, position"
    return np.array([each for (each,) in lab.db.execute(sql)]).reshape(-1, 3)


def said(row):
    return sorted(code for code in codes(row.findings) if code.startswith("calibration."))


def test_a_header_that_kept_the_old_sensitivity_is_corrected_until_it_is_put_right(lab):
    stale = evt(on(2021), "A", 7)  # which states 1.25 V/g
    for data in (evt(on(2019), "A", 7), stale, evt(on(2022), "A", 7, sensitivity_v_per_g=2.5)):
        lab.ingest(data)
    before, rows = peaks(lab), lab.records()
    number = calibrate(lab, station="A", channel="2", sensitivity="2500 mV/g", certificate="C-1")
    assert peaks(lab) / before == pytest.approx(np.array([[1, 1, 1], [1, 0.5, 1], [1, 1, 1]]))
    assert list(map(said, lab.records())) == [[], ["calibration.applied"], []]
    found = processed(lab.db, key := sha256_of(stale))
    sheet = [list(remarks_on(lab.db, found, each)) for each in found.analysis.channels]
    assert ["(certificate C-1)" in " ".join(each) for each in sheet] == [False, True, False]
    [text] = exports.files_of(lab.lab, lab.db, key, "csv", exports.Wanted()).values()
    assert b"multiplied the channels by 1 / 0.5 / 1" in text
    gal = formats.read(text).channels[1].gal
    assert gal == pytest.approx(formats.read(stale).channels[1].gal / 2, abs=1e-3)
    assert [*exports.originals_of(lab.lab, lab.db, key).values()] == [stale]
    undo(lab, number)
    assert (peaks(lab) == before).all()
    assert [row.findings for row in lab.records()] == [row.findings for row in rows]


def test_a_file_that_states_no_sensitivity_needs_the_old_one(lab):
    lab.ingest(write_smac(GAL[:, :500], 50, on(2021), key=200), station="A")
    before = peaks(lab)
    calibrate(lab, station="A", sensitivity="4")
    assert (peaks(lab) == before).all() and said(lab.records()[0]) == ["calibration.not_applied"]
    calibrate(lab, station="A", sensitivity="4", old_sensitivity="5")
    assert peaks(lab) == pytest.approx(1.25 * before)
    calibrate(lab, station="A", start="2020-06-01", frequency_hz="30", damping="60 %")
    assert said(lab.records()[0]) == ["calibration.applied", "calibration.response"]
    channel = exports.export_of(lab.lab, lab.db, processed(lab.db, lab.records()[0].sha256), False)
    values = dataclasses.asdict(channel.record.channels[0])
    assert [values[n] for n in ("full_scale_gal", "natural_frequency_hz", "damping")] == [
        1250,
        30,
        0.6,
    ]


def test_it_follows_the_sensor_and_a_stations_own_ends_with_its_sensor(lab):
    for year, station, serial in [(2021, "A", 7), (2023, "A", 7), (2024, "B", 8), (2025, "B", 8)]:
        lab.ingest(evt(on(year), station, serial))
    before = peaks(lab)
    move(lab, "sensor", "S1", "A", "2019-01-01")
    calibrate(lab, station="A", start="2019-06-01", factor="3")
    calibrate(lab, serial="S1", sensitivity="0.625")  # which is newer, and is applied alone
    assert (peaks(lab) / before)[:, 0] == pytest.approx([2, 2, 1, 1])
    move(lab, "sensor", "S1", "shelf", "2022-01-01")
    move(lab, "sensor", "S1", "B", "2024-06-01")
    editing.rename_station(lab.lab, lab.db, "B", "C", "x", "x")
    assert (peaks(lab) / before)[:, 0] == pytest.approx([2, 1, 1, 2])


@pytest.mark.parametrize("name", formats.WRITERS)
def test_an_export_that_was_calibrated_is_never_calibrated_again(name):
    recorded = formats.read(write_evt(GAL, 50, on(2021), station="A"))
    for record, times in ((recorded, 2), (calibrating.calibrate(recorded, [SPAN], on(2021))[0], 1)):
        files = formats.write(Export(record), name)
        inventories = (stationxml.read_inventory(v) for k, v in files.items() if k.endswith(".xml"))
        responses = (r for i in inventories for n in i for r in stationxml.responses_of(n[0], n))
        data = next(content for path, content in files.items() if not path.endswith(".xml"))
        back = formats.read(data, ReadOptions(responses=tuple(responses)))
        again = calibrating.calibrate(back, [SPAN], on(2021)).record
        assert again.channels[0].peak_gal == pytest.approx(times * back.channels[0].peak_gal)
        assert ("calibration.already" in codes(again.findings)) == (times == 1)


def test_a_clipped_record_stays_clipped_and_an_intact_one_intact(lab):
    wave = np.sin(np.arange(500) * 0.3) * np.hanning(500) * np.ones((3, 1))
    lab.ingest(write_evt(1500 * wave, 50, on(2021), station="A"))
    lab.ingest(write_evt(3000 * wave, 50, on(2022), station="A"))
    for sensitivity in ("0.625", "2.5"):
        calibrate(lab, station="A", sensitivity=sensitivity)
        assert ["quality.clipped" in codes(row.findings) for row in lab.records()] == [False, True]


def test_a_verdict_lapses_only_for_the_channels_whose_scale_changes(lab):
    lab.ingest(data := evt(on(2021), "A", 7))
    lab.settle()
    for channel in "12":
        reviewing.review(lab.lab, lab.db, sha256_of(data), "reject", [channel], {"why": "x"}, "x")
    number = calibrate(lab, station="A", channel="T", factor="2")
    assert [each.lapsed for each in lab.records()[0].reviews] == [None, "scale"]
    undo(lab, number)
    assert [each.lapsed for each in lab.records()[0].reviews] == [None, None]


def test_a_record_with_no_true_date_is_calibrated_once_it_has_one(lab):
    lab.ingest(data := evt(on(1980, 1, 2), "A", 7))
    before = peaks(lab)
    calibrate(lab, station="A", factor="2")
    assert (peaks(lab) == before).all() and said(lab.records()[0]) == ["calibration.undated"]
    given = {"start": "2021-01-01 10:00:00", "why": "x"}
    editing.change_record(lab.lab, lab.db, sha256_of(data), "retime", given, "x")
    assert peaks(lab) == pytest.approx(2 * before)


def test_preliminary_peaks_have_the_scale_that_their_record_will_have(lab):
    calibrate(lab, station="A", sensitivity="2.5")
    time, axes = now(), {"L": (0, "L"), "T": (0, "T")}
    span, stated = (time, time, time + timedelta(seconds=30)), {"L": 1.25, "T": 2.5}
    sent = PreliminaryPeaks("etna", *span, {"L": 100, "T": 30}, False, axes, stated)
    lab.report("A", first_words=(sent,))
    assert preliminary_peaks.awaited(lab.db)[0].peaks_gal == {"L": 50, "T": 30}
