"""What a file states of its zone, scale and columns is heeded, or gives a finding."""

import pytest

from labsync import formats
from labsync.formats.base import ReadOptions
from labsync.intake import disk
from tests.labsync.catalog.inline import inline_lab
from tests.labsync.formats.test_cases import case
from tests.labsync.formats.test_columns import A, T, read, refusal, table
from tests.support import codes

ROWS = table(T, A, separator=",")
START = "Start: 2019-03-04 05:20:35"


@pytest.mark.parametrize(
    ("header", "hour"),
    [
        (f"{START}\n# Time zone: UTC-5", 10),
        (f"Zona horaria: -06:00\n{START}", 11),
        (f"{START}\nTimezone = America/Lima", 10),
        (f"{START} America/Mexico_City", 11),
        (f"{START}\nTimes are local (UTC-5)", 10),
        (f"{START} local\nUTC offset: -5", 10),
        (f"{START} UTC\nTime zone: UTC-5", 5),
        (f"{START}\nTime zone: CST", None),
        (f"{START}\nUTC offset: -300", None),
        (f"{START}\nNota: hora local", None),
        ("Hora de inicio (hora de México): 2019-03-04 05:20:35", None),
        ("Inicio (hora de Quito): 2019-03-04 05:20:35", None),
    ],
)
def test_a_zone_is_applied_or_reported(header, hour):
    record = read(f"{header}\nt (s),NS (gal)\n{ROWS}")
    assert (record.start.hour, "time.local" in codes(record.findings)) == (hour or 5, not hour)


@pytest.mark.parametrize(
    ("unit", "gal"),
    [("0.01 gal", 0.01), ("0.1 g", 98.0665), ("1/100 gal", 0.01), ("1e-2 m/s2", 1)]
    + [(unit, 0.980665) for unit in ("milli-g", "10^-3 g", "×10⁻³ g")],
)
def test_a_power_of_ten_is_part_of_the_unit(unit, gal):
    [channel] = read(f"t (s),NS ({unit})\n{ROWS}").channels
    assert (channel.azimuth, channel.gal) == (0, pytest.approx(A * gal))


@pytest.mark.parametrize(
    ("header", "code", "options", "gal"),
    [
        ("Scale factor: 0.001\nt,NS (gal)", "gate.factor", {"gal_per_count": 0.001}, 0.001),
        ("t,NS x100 (gal)", "gate.factor", {"gal_per_count": 0.01}, 0.01),
        ("Units: m/s2\nt,NS (gal)", "gate.two_units", {"units": "m/s2"}, 100),
    ],
)
def test_a_doubtful_scale_is_reported_and_the_advice_works(header, code, options, gal):
    assert code in codes(read(f"{header}\n{ROWS}").findings)
    record = read(f"{header}\n{ROWS}", **options)
    assert code not in codes(record.findings)
    assert record.channels[0].gal == pytest.approx(A * gal)


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("t,NS (cm/s2 x 100)", "--gal-per-count"),
        ("t,NS (2 g)", "--units"),
        ("Units: cm/s\nt,NS", "not acceleration"),
    ],
)
def test_a_unit_that_is_not_understood_is_not_guessed(header, words):
    assert words in refusal(f"{header}\n{ROWS}")


@pytest.mark.parametrize(
    ("titles", "row", "left", "hour"),
    [
        ("t (s),NS (gal),Temp (C)", "{t},{a},2{t}", "Temp (C)", None),
        ("t (s),Temp,NS (gal)", "{t},2{t},{a}", "Temp", None),
        ("t (s),NS (gal),Satellites", "{t},{a},7", "Satellites", None),
        ("t (s),NS (gal),state", "{t},{a},ok", "state", None),
        ("time,NS (gal)", "2019-03-04T10:20:0{t}Z,{a}", None, 10),
        ("time,site,NS (gal)", "2019-03-04T05:20:0{t}-05:00,CU,{a}", "site", 10),
        ("Fecha;Hora (UTC-06:00);NS (gal)", "24/03/2019;04:20:0{t};{a}", None, 10),
        ("time NS(gal)", "2019-03-04 10:20:0{t} {a}", None, 10),
    ],
)
def test_times_of_day_are_read_and_other_columns_named(titles, row, left, hour):
    rows = (row.format(t=f"{t:.2f}", a=a) for t, a in zip(T, A, strict=True))
    record = read("\n".join([titles, *rows]))
    [channel] = record.channels
    assert (record.sample_rate, channel.gal.tolist()) == (100, A.tolist())
    assert (record.start and record.start.hour) == hour
    named = [f.message for f in record.findings if f.code == "file.not_acceleration"]
    assert named == [f"Left out, as not acceleration: {left}."] * bool(left)


@pytest.mark.parametrize("row", ["S{n},19.{n},-99.1", "2019-03-04T10:{n}:00Z,19.{n},-99.1,ml"])
def test_a_list_of_stations_or_earthquakes_is_no_record(row):
    text = "\n".join(row.format(n=n) for n in range(10, 60))
    assert "not a record" in refusal(text, units="gal", interval=0.01)


def changed(name, old, new):
    data = case(f"records/{name}").read_bytes()
    assert old.encode() in data
    return formats.read(data.replace(old.encode(), new.encode()), ReadOptions())


@pytest.mark.parametrize(
    ("name", "old", "new", "code"),
    [
        ("asa_seed_names.asa", "/100/100/100", "/100/200/100", "gate.two_rates"),
        ("asa_seed_names.asa", "2019/03/04", "2019/33/44", "time.origin_unreadable"),
        ("colombia_sgc.anc", "2019/03/04", "2019/33/44", "time.origin_unreadable"),
        ("v1_in_g.raw", "IS G. ", "IS G/10.", "text.header_mismatch"),
    ],
)
def test_a_contradiction_is_reported(name, old, new, code):
    assert code in codes(changed(name, old, new).findings)
    assert code not in codes(changed(name, old, old).findings)


@pytest.mark.parametrize("angle", ["17 30' 36\"", "17°30.6'", "17:30:36", "17,51"])
def test_an_asa_position_may_have_minutes_and_seconds(angle):
    record = changed("asa_seed_names.asa", "17.5 LAT", f"{angle} LAT")
    assert (record.latitude, record.longitude) == (17.51, -99.4)


def test_a_networks_date_has_its_day_first():
    origin = changed("colombia_sgc.anc", "2019/03/04", "04/03/2019").origin
    assert origin.time.isoformat() == "2019-03-04T10:20:30+00:00"


def test_the_stationxml_that_gave_a_scale_is_not_passed_over(tmp_path):
    files = sorted(case("records/mseed_100us_apart").iterdir())
    with inline_lab(tmp_path) as lab:
        alone = disk.ingest(lab.lab, lab.db, files[-1:], ReadOptions())
        tally = disk.ingest(lab.lab, lab.db, files, ReadOptions())
    assert (len(alone.unreadable), alone.notes) == (1, [])
    assert (tally.skipped, tally.unreadable) == ([], [])
    assert [note.code for note in tally.notes] == ["ingest.stationxml"]
