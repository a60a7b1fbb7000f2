"""Sensors that come a file a channel, and versions that quarrel over their scale."""

import io
import re
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import obspy
import pytest

from fieldd.record import Origin
from labsync.catalog.queries import details
from labsync.intake import editing
from labsync.model.reliability import unreliable
from tests.labsync.catalog.inline import GAL, inline_lab, naming
from tests.labsync.formats import texts
from tests.labsync.formats.texts import Told
from tests.support import WHEN, codes

QUAKE = Origin(WHEN - timedelta(seconds=8), 17.1, -99.2, 20, 5.5)
PEAK = np.abs(GAL[[0, 2]]).max()


@pytest.fixture
def lab(tmp_path):
    with inline_lab(tmp_path) as lab:
        yield lab


def bring(lab, kind, sensor, factor, axes="NZE"):
    location, _, code = sensor.rpartition(".")
    for axis in axes:
        stats = {"station": "A", "location": location, "channel": code + axis, "delta": 0.02}
        samples = np.float32(GAL["NZE".index(axis)] * factor)
        trace = obspy.Trace(samples, stats | {"starttime": obspy.UTCDateTime(WHEN)})
        trace.write(out := io.BytesIO(), format=kind)
        lab.ingest(out.getvalue(), units="gal")


def shown(lab):
    [row] = lab.records()
    return details.record_details(lab.db, row.sha256)


@pytest.mark.parametrize("kind", ["SAC", "MSEED"])
def test_a_seismometer_is_doubted_alone_and_left_out_beside_an_accelerometer(lab, kind):
    bring(lab, kind, "00.HH", 0.1)
    assert shown(lab).quality == "doubtful"
    bring(lab, kind, "10.HN", 1)
    record = shown(lab)
    assert sorted(c.name for c in record.channels) == ["10.HNE", "10.HNN", "10.HNZ"]
    assert record.ground_pga == pytest.approx(PEAK, rel=0.1)
    assert "file.not_acceleration" in codes(record.findings)
    assert "mseed.seismometer_code" not in codes(record.findings)


@pytest.mark.parametrize("axes", ["NZE", "NE"])
def test_two_sensors_at_one_location_keep_their_own_channels(lab, axes):
    bring(lab, "SAC", "HL", 0.5)
    bring(lab, "SAC", "HN", 1, axes)
    record, components = shown(lab), dict(zip("NZE", "LVT", strict=True))
    assert {c.name: (c.sensor, c.component) for c in record.channels} == {
        code + axis: (sensor, components[axis])
        for sensor, (code, own) in enumerate([("HN", axes), ("HL", "NZE")])
        for axis in own
    }
    assert record.ground_pga == pytest.approx(PEAK, rel=0.1)


@pytest.mark.parametrize("is_one_file", [True, False])
def test_a_buildings_sensors_stand_where_their_headers_say(lab, is_one_file):
    told = [("Roof: Center", "LONG"), ("Stairs", "LONG"), ("1st Floor", "TRAN")]
    told += [("Roof: center", "TRAN"), ("3rd Floor", "UP"), ("1st Floor", "LONG")]
    files = []
    for number, (location, axis) in enumerate(told, 1):
        line = f"CHAN {number % 4 + 1}: {axis}  (Sta Chn: {number})  Location: {location}"
        text = texts.v2(Told(factor=1 if location == "1st Floor" else 3))
        files.append(text.replace("CHAN  1: 360 DEG", line).replace("20.000 CM", "0 CM"))
    for text in ["".join(files)] if is_one_file else files:
        lab.ingest(text.encode())
    record = shown(lab)
    assert [(c.sensor, c.place) for c in record.channels] == [
        *((0, "roof"), (1, "structure"), (2, "base")),
        *((0, "roof"), (3, "floor 3"), (2, "base")),
    ]
    assert (record.ground_pga, record.pga) == pytest.approx((20, 60), rel=0.01)


def test_esms_locations_are_sensors_at_their_depths(lab):
    for location, depth, factor in (("00", 50, 0.1), ("01", 0, 1)):
        for axis in "NE":
            said = f"LOCATION: {location}\nSENSOR_DEPTH_M: {depth}\nSTREAM: HN{axis}"
            text = texts.esm(Told(factor=factor, peak=20 * factor))
            lab.ingest(re.sub("STREAM.*", said, text).encode())
    record = shown(lab)
    assert [(c.depth_m, c.component) for c in record.channels] == [
        (depth, component) for depth in (50, None) for component in "LT"
    ]
    assert record.ground_pga == pytest.approx(20, rel=0.1)


def test_kik_nets_first_three_channels_are_in_the_borehole(lab):
    lines = Path(obspy.core.util.get_example_file("test.knet")).read_text().split("\n")
    for number in range(1, 7):
        is_deep = number <= 3
        told = {
            "Dir.": number,
            "Station Height(m)": -130 if is_deep else 75,
            "Scale Factor": f"{2000 if is_deep else 10000}(gal)/8388608",
            "Max. Acc. (gal)": 0,
        }
        own = (f"{s[:18]}{told[s[:18].strip()]}" if s[:18].strip() in told else s for s in lines)
        lab.ingest("\n".join(own).encode())
    record = shown(lab)
    peaks = {c.place: abs(c.measures.pga.value) for c in record.channels if c.component == "L"}
    assert record.ground_pga == peaks["surface"]
    assert peaks["surface"] == pytest.approx(5 * peaks["borehole 205 m"], rel=0.01)
    assert record.station_info.elevation_m == 75


@pytest.mark.parametrize("factor", [2, 0.1, np.array([[1], [-1], [1]])])
def test_a_rescaled_version_is_one_doubtful_record_until_one_is_withdrawn(lab, factor):
    for gal in (GAL, GAL * factor):
        lab.ingest(naming(QUAKE, "A", WHEN, gal))
    record = shown(lab)
    assert (record.quality, len(record.files)) == ("doubtful", 2)
    assert "gate.two_scales" in codes(record.findings)
    editing.withdraw_file(lab.lab, lab.db, record.files[1].sha256, "test", "wrong gain")
    assert "gate.two_scales" not in codes(shown(lab).findings)


def test_a_record_that_is_misdated_with_its_header_has_an_unreliable_time(lab):
    year = timedelta(days=365)
    lab.ingest(naming(replace(QUAKE, time=QUAKE.time - year), "X", WHEN - year))
    assert [row.quality for row in lab.records()] == ["good"]
    for station in "AB":
        lab.ingest(naming(QUAKE, station, WHEN))
    uses = {row.station: {u.use for u in unreliable(row.findings)} for row in lab.records()}
    assert uses == {"X": {"time"}, "A": set(), "B": set()}
    assert {row.quality for row in lab.records()} == {"good"}


@pytest.mark.parametrize("typo", [{"magnitude": 55}, {"depth_km": 20000}, {"latitude": 171}])
def test_importing_the_earthquake_settles_a_typo_in_the_header_until_it_is_undone(lab, typo):
    def state():
        row = shown(lab)
        return row.quality, sum(finding.code.startswith("gate.") for finding in row.findings)

    lab.ingest(naming(replace(QUAKE, **typo), "A", WHEN))
    assert state() == ("good", 1)
    lab.load(f"date,lat,lon,depth,mag\n{QUAKE.time:%Y-%m-%d %H:%M:%S},17.1,-99.2,20,5.5\n")
    assert state() == ("good", 0)
    editing.undo(lab.lab, lab.db, 1, "test", "wrong list")
    assert state() == ("good", 1)
