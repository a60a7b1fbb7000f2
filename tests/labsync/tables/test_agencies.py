"""Lists as agencies give them, and as people then alter them. The rows are made up."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from fieldd.common.errors import Problem, UsageProblem
from labsync.notation.header_values import stamp
from labsync.tables import Hints, read_file, read_table
from labsync.tables.zones import parse_zone
from tests.support import real, run_labsync

NIGHT = datetime(2022, 7, 2, 1, 5, 9, tzinfo=UTC)  # the day before, in all of Latin America
PLACE = "lat,lon,mag"


def only(text, zone=None):
    [listed] = read_file(text.encode(), Hints(zone=zone and parse_zone(zone))).earthquakes
    return listed.origin


def table(headings, cells):
    return f"{headings},{PLACE}\n{cells},4.5,-74.5,5\n"


@pytest.mark.parametrize(
    ("headings", "cells", "zone"),
    [
        ("Fecha,Hora,Fecha UTC,Hora UTC", "2022-07-01,20:05:09,2022-07-02,01:05:09", None),
        ("Fecha,Hora,FechaUTC,HoraUTC", "2022-07-01,20:05:09,2022-07-02,01:05:09", "UTC-3"),
        ("Fecha Local,Fecha (UTC)", "2022-07-01 21:05:09,2022-07-02 01:05:09", None),
        ("Fecha,Hora,Fecha-Hora  (UTC)", "2022-07-01,20:05:09,2022-07-02 01:05:09", None),
        ("Fecha local,Hora local,Hora UTC", "2022-07-01,20:05:09,01:05:09", None),
        ("Fecha UTC,Hora local", "2022-07-02,20:05:09", "-5"),
        ("Fecha,Hora local (UTC−5)", "2022-07-01,20:05:09", None),
        ("Fecha,Hora GMT-05:00", "2022-07-01,20:05:09", None),
        ("Fecha,Hora local", "2022-07-01,20:05:09", "America/Mexico_City"),  # its last summer time
        ("Fecha,Hora", "2022-07-01,20:05:09", "UTC-5"),
        ("Fecha,Hora,Zona horaria", "2022-07-01,20:05:09,UTC-5", None),
        ("FECHA_UTC,HORA_UTC", "20220702,10509", None),
        ("Año,Mes,Día,Hora,Min,Seg", "2022,7,2,1,5,9", None),
        ("fecha,hora", "2022-07-02,1h05m09s", None),
        ("time", "2022-07-02T01:05:09.000Z", "UTC-5"),
        *(
            ("fecha,hora", f"2022-07-01,{clock}", None)
            for clock in (
                "20:05:09 (UTC-5)",
                "20:05:09 COT",
                "20:05:09 h GMT−5",
                "8:05:09 p. m. -05",
            )
        ),
    ],
)
def test_the_time_is_utc(headings, cells, zone):
    assert only(table(headings, cells), zone).time == NIGHT


@pytest.mark.parametrize(
    "text",
    [
        table("Fecha,Hora local", "2022-07-01,20:05:09"),
        table("Fecha y hora (Local)", "2022-07-01 20:05:09"),
        table("fecha,hora", "2022-07-01,20:05:09 hora local"),
        table("fecha,hora", "2022-07-01,20:05:09 CDT"),
        table("Fecha,Hora,Referencia de localizacion", "2022-07-01,20:05:09,OAX"),
        table("Fecha,Hora", "2022-07-01,20:05:09")
        + "Las horas están en tiempo del centro, de día.",
    ],
)
def test_a_local_time_with_no_zone_needs_an_option(text):
    with pytest.raises(UsageProblem, match=r"row 2: .*--zone"):
        only(text)
    assert only(text, "UTC-5").time == NIGHT


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (table("fecha,hora", "2022-07-02,05:09.0"), "write a time"),  # a spreadsheet cut its hour
        (table("fecha,hora", "2022-07-02,2345"), "write a time"),
        (table("Fecha,Hora,Hora UTC", "2022-07-01,20:05:09,01:05:09"), "dates differ"),
        (table("fecha,hora", "2022-10-30,01:30:00 local"), "summer time"),
        (table("fecha,hora", "2022-07-02,01:05") + "2022-07-03,02:0", "row 3"),  # cut short
        (table("fecha,hora", "####,01:05"), "write a date"),
        (table("fecha,hora", "2022-07-02,01:05").replace(",5\n", ",71\n"), "-3 to 10"),
    ],
)
def test_what_cannot_be_known_is_refused(text, said):
    with pytest.raises(Problem, match=said):
        only(text, "America/Mexico_City")


@pytest.mark.parametrize(
    ("headings", "cells", "expected"),
    [
        ("Profundidad;Magnitud", "30 km;8.8 Mw", (30, 8.8, "Mw")),
        ("Depth (m);mag", "30500;M4,5", (30.5, 4.5, "")),
        ("Profundidad en Kms;Mag.;Tipo Mag.", "500 m;4.5;MLr_1", (0.5, 4.5, "MLr_1")),
        ("Profundidad [km];Magnitud [*]", "en revision;no calculable", (None, None, "")),
        ("MAGNITUD Ml;MAGNITUD Mw;ERROR PROFUNDIDAD (Km)", "6.2;6.1;3", (None, 6.1, "Mw")),
        ("Magnitudl;Magnitudw;Prof(Km)", "2.2;0;3", (3, 2.2, "ML")),
        (
            "depth_value;magnitude_value_M;magnitude_value_P;magnitude_type_P",
            "17;7.4;7.6;Mw",
            (17, 7.6, "Mw"),
        ),
        ("Type;Magnitude;Magnitude Type", "Earthquake;6;MW", (None, 6, "MW")),
    ],
)
def test_depths_and_magnitudes(headings, cells, expected):
    origin = only(f"fecha;lat;lon;{headings}\n2022-07-02 01:05;4;-74;{cells}")
    assert (origin.depth_km, origin.magnitude, origin.magnitude_type) == expected


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("Latitud (WGS84);Longitud (WGS84)", "-12.05;-77.04"),
        ("latitud (º);longitud (º)", "-12,05;-77,04"),
        ("Latitud Sur;Longitud Oeste", "12.05;77.04"),
        ("LatS;LongW", "12.05;77.04"),
        ("lat_s;lon_o", "12.05;-77.04"),
        ("Lat (°S);Lon (°W)", "12°03';77°02.4'"),
        ("lat;lon", "12°03’00”S;77°02’24”O"),
        ("lat;lon", "S 12 03;77:02:24 Oeste"),
        ("lat;lon", "−12º 3´ 0´´;77.04 LONG. W"),
        ("Lat grados;Lat min;N/S;Lon grados;Lon min;Lon seg;E/W", "12;3;S;77;2;24;W"),
        ("Latitud / Longitud", "-12.05 -77.04"),
        ("lat;lon\n;°S;°W", "12.05;77.04"),
    ],
)
def test_coordinates(headings, cells):
    [epoch] = read_table(f"code;{headings}\nA;{cells}\n".encode())
    assert (epoch.latitude, epoch.longitude, epoch.serial) == (-12.05, -77.04, "")


@pytest.mark.parametrize("headings", ["lat (º);lon (º)", "lat (o);lon (o)", "lat (N/S);lon (E/W)"])
def test_a_heading_that_names_no_side_changes_no_sign(headings):
    [epoch] = read_table(f"code;{headings}\nA;12.05;77.04\n".encode())
    assert (epoch.latitude, epoch.longitude) == (12.05, 77.04)


@pytest.mark.parametrize("latitude", ["19°78'36\"", "19°10'98\"", "19.5°10'", "19.3 W", "-19.3 N"])
def test_an_impossible_coordinate_is_refused(latitude):
    with pytest.raises(Problem, match="row 2: lat"):
        read_table(f"code;lat;lon\nA;{latitude};-99\n".encode())


@pytest.mark.parametrize(
    ("heading", "ids", "are_ids"),
    [
        ("No.", ("#1", "2", "#N/A"), False),
        ("ID", ("0", "7", "31"), False),
        ("ID", ("200001", "200002", "200003"), False),
        ("eventid", ("610093212", "610093977", "611200345"), True),
        ("id", ("us1", "us2", "us3"), True),
    ],
)
def test_a_row_number_is_not_an_id(heading, ids, are_ids):
    rows = [f"{name},2022-07-0{day} 01:05,4,-74,5" for day, name in enumerate(ids, 1)]
    found = read_table("\n".join([f"{heading},fecha,{PLACE}", *rows]).encode())
    assert [row.agency_id for row in found] == (list(ids) if are_ids else [None] * 3)


@pytest.mark.parametrize(
    "text",
    [
        "#EventID|Time|Latitude|Longitude|Depth/km|MagType|Magnitude|EventLocationName\n"
        "a1|2022-07-02T01:05:09|-30.5|-71.5|30|Mw|5.5|Ovalle",
        "<html><table><tr><th>Fecha Local / Lugar<th>Fecha UTC<th>Latitud / Longitud"
        "<th>Profundidad<th>Magnitud (2)<tr><td><a>2022-07-01 21:05:09</a><br>Ovalle"
        "<td>2022-07-02 01:05:09<td>-30.5<br>-71.5<td>30 km<td>5.5 Mw</table>",
        '{"type": "FeatureCollection", "features": [{"geometry": {"coordinates": [-71.5, -30.5, '
        '30]}, "properties": {"time": 1656723909000, "mag": 5.5, "place": "Ovalle"}}]}',
    ],
    ids=["fdsn text", "web page", "geojson"],
)
def test_other_downloads(text):
    it = only(text)
    found = (it.time, it.latitude, it.longitude, it.depth_km, it.magnitude, it.name)
    assert found == (NIGHT, -30.5, -71.5, 30, 5.5, "Ovalle")


def test_an_import_ends_by_naming_what_it_did_not_use(home):
    row = "2022-07-02 01:05:09,4,-74,5,earthquake,9\n"
    said = home.load(
        f"Sismos\nfecha UTC,{PLACE},type,RMS\n{row}{row}#{row}"
        "2022-07-03 01:00:00,4,-74,2,quarry blast,9\nFuente: la red, 2022\n\n"
        "código,lat,lon\nA,4,-74\nTotal,4,-74\n"
    )
    assert [line.rpartition(": ")[2] for line in said.splitlines()] == [
        *["1 new, 0 revised, 0 unchanged."] * 2,
        *("4", "6 (quarry blast)", "1; 5; 7; 11", "RMS"),
    ]
    assert "No column, sheet or row" in home.load("code,lat,lon\nB,4,-74\n")


CASES = {
    "ssn_trimmed.csv": [("2017-09-19T18:14:39Z", 7.1), ("2023-11-06T00:01:34Z", 3.9)],
    "ssn_with_footer.csv": [("2017-09-19T18:14:39Z", 7.1), ("2023-11-06T00:01:34Z", 3.9)],
    "ssn_no_calculable.csv": [("2005-03-01T10:00:10Z", None)],
    "igp_download.csv": [("2007-08-15T23:40:57Z", 7.9)],
    "igp_open_data.csv": [("2007-08-15T23:40:57Z", 7.9), ("2024-03-05T01:23:45Z", 4.5)],
    "csn_chile.csv": [("2010-02-27T06:34:08Z", 8.8)],
    "sgc_1993_2018.csv": [("1999-01-25T18:19:17Z", 6.1), ("2015-03-10T20:55:44Z", 6.4)],
    "sgc_since_2018.csv": [("2019-12-24T19:03:52Z", 6)],
    "usgs.csv": [("2017-09-19T18:14:38.090000Z", 7.1)],
    "zone_in_cell.csv": [(f"1999-01-25T18:19:0{n}Z", 6.2) for n in range(1, 9)],
    "hash_rows.csv": [
        ("1999-01-25T18:19:17Z", 6.2),
        ("1999-01-25T22:40:00Z", 5.4),
        ("1999-04-14T07:26:00Z", 6.1),
    ],
    "three_sheets.xlsx": [
        ("1999-01-25T18:19:17Z", 6.2),
        ("2000-11-08T06:59:58Z", 6.5),
        (4.7559, -74.0264),
    ],
    "stations_wgs84.csv": [(19.31, -99.18)],
    "stations_longw.csv": [(19.31, -99.18)],
    "dms_curly_quotes.csv": [(19.31, -99.18)],
    "stations_latitud_sur.csv": [(-12.05, -77.04)],
}


@pytest.mark.parametrize("name", CASES)
def test_the_public_cases(name):
    zone = ["--zone", "UTC-5"] * (name == "zone_in_cell.csv")
    said = run_labsync("import", real("../cases/tables") / name, "--dry-run", *zone)
    rows = [json.loads(line) for line in said.splitlines() if line.startswith("{")]
    assert CASES[name] == [
        (it["time"], it["magnitude"])
        if (it := r.get("origin"))
        else (r["latitude"], r["longitude"])
        for r in rows
    ]


@pytest.mark.parametrize(
    ("depth", "size", "named"),
    [("9e6", "5", "depth 9e6"), ("10000", "71", "mag 71"), ("10000", "M5", "mag M5"), ("", "", "")],
)
def test_quakeml_names_a_depth_or_magnitude_that_it_leaves_out(depth, size, named):
    values = {"time": "2022-07-02T01:05:09Z", "latitude": 4, "longitude": -74, "depth": depth}
    origin = "".join(f"<{tag}><value>{value}</value></{tag}>" for tag, value in values.items())
    found = read_file(
        f'<quakeml><eventParameters><event publicID="e1"><origin>{origin}</origin><magnitude><mag>'
        f"<value>{size}</value></mag></magnitude></event></eventParameters></quakeml>".encode()
    )
    [listed] = found.earthquakes
    assert listed.origin.depth_km == (10 if depth == "10000" else None)
    assert listed.origin.magnitude == (5 if size == "5" else None)
    assert [line.partition(": ")[2] for line in found.left.lines()] == [f"e1 ({named})"] * bool(
        named
    )


@pytest.mark.parametrize(
    ("clock", "zone", "hours"),
    [
        *(("20:05:09", zone, -5) for zone in ("UTC-5", "GMT −05:00", "UTC-5.0", "COT", "ECT")),
        *(("20:05:09", zone, None) for zone in ("CST", "CLT", "hora oficial", "UTC-300")),
        ("20:05:09", "PST", -8),
        ("20:05:09", "UTC-4.5", -4.5),
        ("8:05:09\u00a0p.\u202fm.", "TUC", 0),
    ],
)
def test_headers_and_tables_read_a_clock_and_its_zone_alike(clock, zone, hours):
    for label, cell in ((f"Hora ({zone})", clock), ("Hora", f"{clock} {zone}")):
        found = stamp(label, f"2022-07-01 {cell}")
        text = f"Fecha;{label};lat;lon;mag\n2022-07-01;{cell};4;-74;5\n"
        if hours is None:
            assert found.zone
            with pytest.raises(Problem, match="--zone"):
                only(text)
        else:
            expected = NIGHT - timedelta(hours=hours + 5)
            assert (found.time, found.zone, only(text).time) == (expected, "", expected)
