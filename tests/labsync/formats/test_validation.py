from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fieldd.finding import has_error
from fieldd.simulator.files import write_evt
from labsync import formats
from labsync.formats.agencies import asa
from labsync.formats.base import Export, ReadOptions
from labsync.formats.checks import plausibility, validation
from labsync.model.geodesy import geometry
from labsync.model.reliability import verdict
from labsync.notation.units import gal_per
from tests.labsync.formats import texts
from tests.labsync.formats.texts import FORMATS, GAL, ORIGIN, START, Told
from tests.support import WHEN, Home, codes, real

UNITS = {
    "cm/s2": 1,
    "Gal": 1,
    "m/s/s": 100,
    "M/S**2": 100,
    "mm/seg2": 0.1,
    "in/sec2": 2.54,
    "g": 980.665,
    "G/10": 98.0665,
    "mg": 0.980665,
}
ZONES = {"UTC": 0, "GMT-5": -5, "UTC-06": -6, "GMT+05:30": 5.5, "PST": -8}
# Each of these says nothing twice, so a possible number has nothing to be held against.
NO_PEAK = ("at2", "sgc", "renac", "csn", "columns")
NO_SECOND_TIME = ("lis", "sgc", "convierte", "at2", "csn", "columns")


def read(text, **options):
    return formats.read(text.encode(), ReadOptions(**options))


def doubts(record):
    """The codes of the header checks' warnings, and of any other finding that doubts the scale."""
    warnings = (finding for finding in record.findings if finding.level == "warning")
    return {f.code for f in warnings if f.code.startswith("gate.") or "peaks" in f.affects}


def time_error_h(record):
    found, true = (record.start, START) if record.start else (record.origin.time, ORIGIN)
    return (found - true) / timedelta(hours=1)


def test_every_text_format_is_among_those_tried():
    tried = {read(write(Told())).format for write in FORMATS.values()}
    assert tried == set(FORMATS)
    families = {"volume": "v1", "networks": "sgc", "csv": "columns"}
    readable = [f for f in formats.FORMATS if hasattr(f.module, "read") and not f.is_binary]
    fixed = {"geonet", "smc"}  # they have one unit and one zone; test_agencies changes their scale
    assert {families.get(each.name, each.name) for each in readable} <= tried | fixed


@pytest.mark.parametrize("name", FORMATS)
@settings(max_examples=20, derandomize=True, deadline=None)
@given(
    unit=st.sampled_from(sorted(UNITS)),
    slip=st.sampled_from([1, 1, 1e-7, 1 / 980.665, 0.01, 0.1, 10, 100, 980.665]),
    zone=st.sampled_from([*ZONES, "local", "CLT"]),
    hours_unsaid=st.sampled_from([0, 0, -5, 3]),
)
def test_a_changed_unit_scale_or_zone_reads_right_or_has_a_finding(
    name, unit, slip, zone, hours_unsaid
):
    unit = "Gal" if name == "convierte" else unit  # the format has no other
    hours = ZONES.get(zone, -5) + hours_unsaid
    told = Told(unit, slip / UNITS[unit], 20 / UNITS[unit], zone, hours)
    record = read(FORMATS[name](told))
    found = codes(record.findings)

    assert record.channels[0].gal == pytest.approx(GAL * slip, rel=1e-6, abs=1e-9 * slip)
    about_scale = found & {"text.peak_mismatch", "gate.too_strong", "gate.too_weak"}
    if slip == 1:
        assert not about_scale and "gate.peak_for_distance" not in found
    elif name not in NO_PEAK or not 1e-4 < 20 * slip < 4900:
        assert about_scale

    about_time = found & {"time.local", "gate.start_hours_off", "gate.start_far", "gate.two_starts"}
    if zone in ZONES and not hours_unsaid:
        assert (time_error_h(record), about_time) == (0, set())
    elif time_error_h(record) and not about_time:
        assert name in NO_SECOND_TIME
        assert time_error_h(record) in (hours_unsaid, hours_unsaid + 1)  # local is UTC-6 for LIS


@pytest.mark.parametrize(
    ("name", "old", "new", "code"),
    [
        ("asa", "Mw=5.5", "Mw=71", "gate.magnitude"),
        ("asa", "Mw=5.5", "Mw=1.5", "gate.peak_for_distance"),
        ("asa", "(Km) : 15", "(Km) : 15000", "gate.depth"),
        ("asa", "17.0 LAT", "170 LAT", "gate.epicentre"),
        ("asa", "17.5 LAT", "175 LAT", "gate.position"),
        ("asa", "ESTACION : TEST", "ESTACION :", "gate.no_station"),
        ("asa", ": 02:10:00", ": 07:10:00", "gate.start_hours_off"),
        ("asa", ": 02:10:00", ": 02:40:00", "gate.start_far"),
        ("asa", "/200/200/200", "/100/100/100", "gate.count"),
        ("asa", "/2.00/2.00/2.00", "/8.00/8.00/8.00", "gate.rate"),
        ("asa", ": cm/s2", ": cuentas", "gate.unit"),
        ("asa", ": cm/s2", ": cm/s2 x 1000", "gate.unit"),
        ("cismid", "(Hz) : 100", "(Hz) : 200", "gate.rate"),
        ("sgc", "55.3 km", "553 km", "gate.distance"),
        ("cosmos", "02:10:12", "02:11:12", "gate.two_starts"),
    ],
)
def test_each_impossible_header_value_has_its_finding_and_is_not_believed(name, old, new, code):
    text = FORMATS[name](Told())
    assert old in text
    record = read(text.replace(old, new))
    assert doubts(record) == {code}
    origin = record.origin
    assert max(origin.magnitude or 0, origin.depth_km or 0, origin.latitude or 0) < 18
    assert record.latitude in (17.5, None)


@pytest.mark.parametrize(
    ("rest", "unit", "code"),
    [(981, "gal", "gate.gravity"), (1, "gal", "gate.gravity_unit"), (1, "g", "gate.gravity")],
)
def test_a_vertical_that_rests_at_one_g(rest, unit, code):
    rows = "".join(f"{v / 500:.6f},{v / 400:.6f},{v / 900 + rest:.6f}\n" for v in GAL)
    assert doubts(read(f"N,E,Z\n{rows}", interval=0.01, units=unit, station="A")) == {code}


def test_a_recorders_own_file_passes_the_same_validation():
    gal = np.vstack([GAL, GAL, GAL + 980])
    assert "gate.gravity" in doubts(formats.read(write_evt(gal, 100, WHEN, station="A")))


def test_the_advised_unit_corrects_a_doubtful_file_and_leaves_a_correct_one():
    wrong = texts.asa(Told(factor=0.01))
    assert "give --units m/s2" in read(wrong).findings[0].message
    for text, note in ((wrong, "units.replaced"), (texts.asa(Told()), "units.kept")):
        record = read(text, units="m/s2")
        assert (codes(record.findings), record.channels[0].peak_gal) == ({note}, pytest.approx(20))


@pytest.mark.parametrize(
    ("magnitude", "km", "gal"),
    [
        (8.8, 400, 400),
        (8.1, 400, 170),
        (9.0, 180, 2700),
        (6.7, 10, 1750),
        (4.8, 455, 2),
        (3, 300, 1),
    ],
)
def test_great_earthquakes_lake_beds_and_noise_raise_no_alarm(magnitude, km, gal):
    origin = replace(read(texts.asa(Told())).origin, magnitude=magnitude)
    where = geometry(origin, origin.latitude + km / 111, origin.longitude)
    assert not list(plausibility.of_peak(gal, origin, where))


def test_a_great_earthquake_that_is_first_listed_too_low_leaves_a_lake_beds_peak_reliable():
    origin = replace(read(texts.asa(Told())).origin, magnitude=7.0)
    where = geometry(origin, origin.latitude + 300 / 111, origin.longitude)
    assert not list(plausibility.of_peak(550, origin, where, is_listed=True))
    assert list(plausibility.of_peak(550, origin, where))
    assert list(plausibility.of_peak(5500, origin, where, is_listed=True))


def test_no_real_record_is_doubted():
    kinds = (
        "evt/*.evt",
        "smac/*.0S1",
        "asa/*",
        "v1/*",
        "csmip/*.V[12]",
        "csmip/*.RAW",
        "at2/*.AT2",
    )
    paths = [path for kind in kinds for path in real().glob(kind)]
    assert len(paths) == 21
    assert [p.name for p in paths if doubts(formats.read(p.read_bytes()))] == []


@pytest.mark.parametrize("text", ["cm/s", "m", "counts", "10 g", "-g", "g x 10", "gauss", ""])
def test_what_is_no_unit_of_acceleration(text):
    assert gal_per(text) is None


def test_a_finding_about_time_or_name_spares_the_record_and_goes_once_corrected(tmp_path):
    intact = real("asa/CUP50401.012").read_text().replace(": 00:00:01", ": 18:00:01")
    nameless = intact.replace(": CUP5\n", ":\n").replace(": 18:00:01", ": 00:00:01")
    home = Home(tmp_path)

    def state(station):
        row = home.by_station()[station]
        return row["quality"], {code for code in codes(row["findings"]) if "gate" in code}

    home.ingest(intact, nameless)
    assert state("CUP5") == ("good", {"gate.start_hours_off"})
    assert state("UNKNOWN") == ("good", {"gate.no_station"})
    home("edit", home.by_station()["UNKNOWN"]["sha256"], "move", "--station", "B", "--why", "log")
    home.load("code,latitude,longitude,utc_offset\nCUP5,19.33,-99.18,-6\n")
    assert state("CUP5") == state("B") == ("good", set())


@pytest.mark.parametrize(
    ("old", "new", "quality"),
    [
        ("/17500/17500/17500", "/17507/17507/17507", "good"),
        ("/0.47", "/0.52", "good"),
        ("/0.47", "/4.70", "doubtful"),
    ],
)
def test_a_header_that_differs_from_the_data_is_weighed(old, new, quality):
    text = real("asa/CUP50401.012").read_text()
    assert old in text
    found = read(text.replace(old, new)).findings
    assert codes(found) & {"text.truncated", "text.peak_mismatch"}
    assert verdict(found, 3) == quality
    assert not has_error(found)


def test_of_two_doubtful_units_the_one_with_fewer_doubts_is_used():
    """Its samples are in m/s2, and its magnitude is far too small for them."""
    text = texts.asa(Told(factor=0.01))
    reading = asa.read(text, ReadOptions())
    origin = replace(reading.record.origin, magnitude=1, depth_km=300)
    place = {"latitude": origin.latitude, "longitude": origin.longitude, "origin": origin}
    reading = replace(reading, record=replace(reading.record, **place), epicentral_km=None)
    better = validation.validate(reading, ReadOptions(units="m/s2"))
    assert codes(better.findings) == {"units.replaced", "gate.peak_for_distance"}
    assert better.channels[0].peak_gal == pytest.approx(20)
    assert "units.kept" in codes(validation.validate(reading, ReadOptions(units="g")).findings)


@pytest.mark.parametrize(("scale", "code"), [(1, "units.overruled"), (1e3, "units.replaced")])
@pytest.mark.parametrize("name", ["csv", "sac"])
def test_an_overruled_unit_is_a_doubt_unless_it_was_impossible(name, scale, code):
    record = read(texts.asa(Told()))
    channels = tuple(replace(c, gal=c.gal * scale) for c in record.channels)
    data, *_ = formats.write(Export(replace(record, channels=channels, origin=None)), name).values()
    found = formats.read(data, ReadOptions(units="mm/s2")).findings
    assert (codes(found), verdict(found, 3)) == ({code}, "good" if scale > 1 else "doubtful")


def test_a_file_cut_in_its_last_channel_marks_only_that_channel():
    data = real("csmip/CE89146.V1").read_bytes()
    findings = formats.read(data[: len(data) * 9 // 10]).findings
    assert [f.channels for f in findings if f.code == "text.truncated"] == [(2,)]
