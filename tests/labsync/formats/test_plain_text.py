"""Text files as people and programs write them: labels, dates, touching numbers and titles."""

from datetime import UTC, datetime

import numpy as np
import pytest

from fieldd.common.dates import parse_moment
from tests.labsync.formats import texts
from tests.labsync.formats.test_columns import BARE, OTHER, A, T, read, refusal, table
from tests.support import codes, real

START = datetime(2021, 3, 4, 10, 20, 4, 250000, UTC)
SPELLINGS = [
    "2021/03/04 10:20:04.2500000",
    "20210304_102004.250",
    "20210304T102004.25Z",
    "20210304102004.25",
    "20210304_10:20:04.25",
    "2021/03/04_102004.25",
    "2021-03-04T10:20:04,25+00:00",
    "2021-03-04T05:20:04.25-05:00",
    "2021-03-04-10-20-04.25",
    "2021.03.04 10.20.04.25",
    "2021 03 04 10 20 04.25",
    "2021:03:04 10:20:04.25",
    "2021-063T10:20:04.25",
    "2021,063,10:20:04.25",
    "04-Mar-2021 10h20m04.25s",
    "04MAR2021 10:20:04.25",
    "March 4, 2021 10:20:04.25 AM",
    "Thu Mar 4 10:20:04.25 UTC 2021",
    "4 de marzo de 2021 a las 10:20:04.25",
    "10:20:04.25 2021/03/04",
    "10:20:04.25 UTC, 2021-03-04",
]


@pytest.mark.parametrize("text", SPELLINGS)
@pytest.mark.parametrize("label", ["Start time:", "Inicio =", "Time of first sample:"])
def test_a_start_in_any_spelling(label, text):
    assert read(f"{label} {text}\n{table(A)}", **BARE).start == START


def esm(start, day="2021/03/04"):
    text = real("../cases/field/13-esm-slashed-time.asc").read_text()
    text = text.replace("2021/03/04 10:20:04.2500000", start)
    return read(text.replace("YYYYMMDD: 2021/03/04", f"YYYYMMDD: {day}"))


@pytest.mark.parametrize("text", [*SPELLINGS, "04/03/2021 10:20:04.25", "03/04/2021 10:20:04.25"])
def test_esms_start_in_any_spelling(text):
    record = esm(text)
    assert (record.start, record.origin.time) == (START, START.replace(second=1, microsecond=0))


def test_a_date_that_cannot_be_read_is_named():
    said = {f.code: f.message for f in esm("2021/13/44 10:20:04", "2021-44").findings}
    assert "2021/13/44" in said["time.unreadable"] and "time.origin_unreadable" in said
    record = read(f"Date: 2021-03-04\nTrigger time: 10:20:04\n{table(A)}", **BARE)
    [note] = (f.message for f in record.findings if f.code == "time.not_first_sample")
    assert record.start is None and "2021-03-04; Trigger time: 10:20:04" in note


@pytest.mark.parametrize(
    "header",
    [
        "Start (mm/dd/yyyy): 03/04/2021 10:20:04.25",
        "Fecha de inicio (dd/mm/aaaa): 04/03/2021\nHora de inicio: 102004.25",
        "Earthquake date: 2021/03/04 10:20:01 (GMT)\nRecord time: 04/03/2021 10:20:04.25 (GMT)",
        "Origin time: 2021-03-03 18:00:00\nStart date: 2021-03-04\nStart time: 10:20:04.25",
        "Origin time (local): 2021-03-04 05:20:01\nStart (UTC): 2021-03-04 10:20:04.25",
        "Times are UTC (local time = UTC-5)\nStart: 2021-03-04 10:20:04.25",
        "Nota: Horas en tiempo universal. Reste 5 horas para la hora local\n"
        "Inicio: 2021-03-04 10:20:04.25",
        "Horas en tiempo local (UTC-5)\nInicio: 2021-03-04 05:20:04.25",
        "Date format: mm/dd/yyyy\nStart: 03/04/2021 10:20:04.25",
        "Start time,2021-03-04 10:20:04.25",
    ],
)
def test_what_a_header_says_of_its_start_decides(header):
    record = read(f"{header}\n{table(A)}", **BARE)
    assert record.start == START and "time.local" not in codes(record.findings)


@pytest.mark.parametrize(
    "line",
    [
        "Time Increment (s) : 0.005",
        "Time step = 0.005 s",
        "Sample interval: 5 ms",
        "Sampling period [us]: 5000",
        "Δt: 1/200 s",
        "DELTA 0.005",
        "dt\t0,005",
        "NPTS= 200, DT= .0050 SEC",
        "Paso de tiempo (seg): 0.005",
        "Incremento de tiempo;0,005",
        "Período de muestreo: 0.005",
        "Intervalo de muestreo: 0.005 s (200 mps)",
        "Intervalo de muestreo: 200 muestras/s",
        "Sampling rate: 0.005 s",
        "Sampling rate,200",
        "Sample rate (kHz): 0.2",
        "Samples per second: 200",
        "Fs = 200 Hz",
        "SPS: 200",
        "Muestras por segundo: 200",
        "Frec. de muestreo: 200 Hz",
    ],
)
def test_labels_of_the_interval(line):
    assert read(f"{line}\nUnits: gal\n{table(A)}").sample_rate == 200


@pytest.mark.parametrize("line", ["Step 1", "Delta: 45.3", "FS: 20 V", "Sampling time: 60 s"])
def test_what_is_not_the_interval(line):
    assert "--interval" in refusal(f"{line}\nUnits: gal\n{table(A)}")


def test_a_typed_start_keeps_its_zone():
    assert parse_moment("2021-03-04 05:20:04.25 COT") == START


@pytest.mark.parametrize(
    "line",
    [
        "Acceleration units: m/s2",
        "Units,m/s^2",
        "Unidad de tiempo: s\nUnidad de aceleración: m/s2",
        "Unit ID: 1234\nUnits: m/s/s",
        "All values are in m/s2.",
        "Aceleraciones en m/s2",
        "Acceleration data (m/s2)",
        f"PGA (m/s2): {np.abs(A).max() / 100:.4f}",
        f"Aceleración máxima: {np.abs(A).max() / 100:.4f} m/s2",
    ],
)
def test_labels_of_the_unit(line):
    [channel] = read(f"{line}\ndt: 0.01\n{table(A / 100)}").channels
    assert channel.gal == pytest.approx(A, abs=1e-3)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        (f"PGA (gal): {np.abs(A).max():.2f}", "--units"),
        ("Acceleration range (g)", "--units"),
        ("Units: counts", "--gal-per-count"),
    ],
)
def test_a_unit_that_is_not_the_samples_is_not_taken(line, advice):
    assert advice in refusal(f"{line}\ndt: 0.01\n{table(A / 100)}")


@pytest.mark.parametrize(
    "line",
    [
        "STATION COORDINATES : 4.50000N-74.20000W",
        "Coordenadas de la estación: 4,5 N; 74,2 O",
        "Coordenadas: 4.5 LAT. N 74.2 LONG. W",
        "Ubicación: 4°30'00\"N 74°12'00\"W",
        "Location: (4.5, -74.2)",
        "Position: W74.2 N4.5",
        "Lat/Lon: 4.5 / -74.2",
        "Coordinates (lon, lat): -74.2, 4.5",
        "Lat: 4.5\nLong: -74.2",
        "Lat = 4.5, Lon = -74.2",
        "Latitude,4.5\nLongitude,-74.2\nUnits,gal",
        "Site latitude: 4.5\nSite longitude: 74.2 W",
        "Epicenter coordinates: 5.1N-73.9W\nStation location: 4.5 -74.2",
        "Epicenter coordinates: 5.1N-73.9W\nCoordinates: 4.5 -74.2",
    ],
)
def test_labels_of_the_position(line):
    record = read(f"{line}\n{table(A)}", **BARE)
    assert (record.latitude, record.longitude) == (4.5, -74.2)


@pytest.mark.parametrize(
    "line",
    [
        "Location: Building 3, floor 2",
        "Coordenadas del epicentro: 4.5, -74.2",
        "Magnitude: 6\nLocation: 4.5N 74.2W",
        "Long period filter: 10\nLateral: 2",
        "Position (m): 4.5, 12.0",
    ],
)
def test_what_is_not_the_stations_position(line):
    record = read(f"{line}\n{table(A)}", **BARE)
    assert (record.latitude, record.longitude) == (None, None)


def fortran(values, field, count):
    rows = (values[at : at + count] for at in range(0, len(values), count))
    return "".join("".join(format(value, field) for value in row) + "\n" for row in rows)


HEAD = "Station: ZQ\ndt: 0.01\nUnits: gal\n"


@pytest.mark.parametrize(
    ("values", "field", "exponent"),
    [
        (A, "14.7E", "E"),
        (A, "14.7E", "D"),
        (A - 200, "9.4f", "E"),
        (A + 1010, "9.4f", "E"),
        (np.rint(A * 10) - 1000, "5.0f", "E"),
    ],
)
@pytest.mark.parametrize("count", [5, 6])
def test_numbers_that_touch(values, field, exponent, count):
    record = read(HEAD + fortran(values, field, count).replace("E", exponent), channels=1)
    assert record.channels[0].gal == pytest.approx(values)
    assert not {"columns.gaps", "text.bad_number"} & codes(record.findings)


def test_channels_that_touch_keep_their_columns():
    text = HEAD + "t NS EW\n" + fortran(np.c_[T, A, OTHER].ravel(), "14.7E", 3)
    assert np.array([c.gal for c in read(text).channels]) == pytest.approx(np.array([A, OTHER]))


@pytest.mark.parametrize(
    ("head", "columns", "count", "options"),
    [
        (HEAD, [A], 8, {}),
        (HEAD, [A], 7, {"channels": 1}),
        (HEAD, [A, OTHER], 7, {"channels": 2}),
        ("Units: gal\n", [A], 8, {"interval": 0.01}),
        ("Units: gal\n", [T, A], 8, {}),
        (HEAD, [T, A], 8, {"channels": 1}),
        ("Units: gal\n", [T, A], 8, {"interval": 0.01}),
        ("Units: gal\n", [T, A, OTHER], 8, {"channels": 2}),
        ("Units: gal\n", [T, A, OTHER], 3, {}),
        (HEAD + "NS EW\n", [A, OTHER], 2, {}),
    ],
)
def test_a_fortran_format_keeps_every_sample(head, columns, count, options):
    text = head + fortran(np.transpose(columns).ravel(), "10.5f", count)
    record = read(text, fortran=f"{count}F10.5", **options)
    expected = np.array([column for column in columns if column is not T])
    assert record.sample_rate == 100
    assert np.array([c.gal for c in record.channels]) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("titles", "columns"),
    [
        ("a_gal,time_s,odometer", (A, T, T * 7 + 3)),
        ("odometer,time_s,a_gal", (T * 7 + 3, T, A)),
        ("a_gal,sample,time_s", (A, T * 100, T)),
        ("timestamp,time_s,a_gal", (T * 50, T, A)),
        ("drift,a_gal,Tiempo", (T / 2, A, T)),
        ("time_s,a_gal,record", (T, A, T * 100)),
    ],
)
def test_the_column_headed_as_time_is_the_time(titles, columns):
    record = read(f"{titles}\n{table(*columns, separator=',')}")
    assert record.sample_rate == 100
    assert [list(c.gal) for c in record.channels] == [list(A)]


def test_a_column_headed_as_acceleration_is_kept_though_it_rises():
    record = read("N_gal,time_s,E_gal\n" + table(T * 3, T, A, separator=","))
    assert record.sample_rate == 100
    assert record.channels[0].gal == pytest.approx(T * 3) and len(record.channels) == 2


@pytest.mark.parametrize("head", ["ch1 ch2 ch3 ch4\n", "Channels: 4\n", "Número de muestras: 50\n"])
def test_what_a_file_says_of_its_channels_outranks_their_continuity(head):
    rows = table(*A.reshape(-1, 4).T)
    assert len(read(rows, **BARE).channels) == 1
    assert len(read(head + rows, **BARE).channels) == 4


def test_a_count_of_samples_shows_that_they_are_consecutive():
    noise = np.random.default_rng(1).normal(size=600).round(3)
    [channel] = read("NPTS: 600\n" + table(*noise.reshape(-1, 3).T), **BARE).channels
    assert list(channel.gal) == list(noise)


@pytest.mark.parametrize("spelling", ["%Y-%m-%dT%H:%M:%S", "%Y%m%d_%H%M%S", "%d %b %Y %H.%M.%S"])
@pytest.mark.parametrize(
    ("write", "usual"),
    [
        (texts.v1, "%m/%d/%y, %H:%M:%S"),
        (texts.v2, "%m/%d/%y, %H:%M:%S"),
        (texts.cosmos, "%Y/%m/%d %H:%M:%S"),
    ],
)
def test_an_agencys_start_in_another_spelling(write, usual, spelling):
    text, written = write(texts.Told()), format(texts.START, usual)
    assert written in text
    assert read(text.replace(written, format(texts.START, spelling))).start == texts.START


@pytest.mark.parametrize(
    "write", [texts.asa, texts.v1, texts.cosmos, texts.lis, texts.knet, texts.sgc, texts.convierte]
)
def test_an_agencys_impossible_date_is_named(write):
    record = read(write(texts.Told()).replace("06/30", "16/39"))
    expected = set() if write is texts.convierte else {"time.origin_unreadable"}
    # LIS and SGC have no start, and COSMOS has it in its table of numbers too.
    expected |= set() if write in (texts.lis, texts.sgc, texts.cosmos) else {"time.unreadable"}
    assert expected <= codes(record.findings)
