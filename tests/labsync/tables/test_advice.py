import pytest

from fieldd.common.errors import UsageProblem
from labsync.tables import Hints, read_file, read_table, unused
from labsync.tables.zones import parse_zone


@pytest.mark.parametrize(
    ("clock", "last", "place", "advice"),
    [
        ("Hora", "Referencia de localizacion", "32.3,-115.3", "--zone America/Mexico_City"),
        ("Hora local", "Lugar", "9.5,-84.2", "--zone America/Costa_Rica"),
        ("Hora (Chile)", "Lugar", "-17,-72", "--zone America/Santiago"),
        ("Hora local", "Lugar", "38,142", "Area/City"),
    ],
)
def test_the_zone_suggested_fits_the_list(clock, last, place, advice):
    text = f"Fecha,{clock},Magnitud,Latitud,Longitud,{last}\n2017-09-19,13:14:39,7.1,{place},x\n"
    with pytest.raises(UsageProblem, match=advice):
        read_table(text.encode())


@pytest.mark.parametrize(("heading", "cell"), [("Depth (mi)", "10"), ("Prof", "10 millas")])
def test_a_depth_in_miles(heading, cell):
    text = f"time,lat,lon,{heading},mag\n2023-11-05T10:14:39Z,-12,-77,{cell},5\n"
    assert read_table(text.encode())[0].origin.depth_km == 16.09344


def quakes(note, heading="time", when="2021-03-04 10:20:01", **hints):
    text = f"# {note}\n{heading},lat,lon,mag\n{when},-1.2,-80.1,5.1\n"
    return read_file(text.encode(), Hints(**hints))


def hour(*given, **hints):
    return quakes(*given, **hints).earthquakes[0].origin.time.hour


@pytest.mark.parametrize(
    ("note", "expected"),
    [
        ("Las horas se dan en tiempo universal. Reste 5 horas para obtener el tiempo local", 10),
        ("Horas en UTC, para la hora local restar 5 horas", 10),
        ("Tiempo Universal Coordinado (5 horas más que la hora local)", 10),
        ("Hora UTC. Hora local = UTC-5", 10),
        ("Las horas están en TU, no en hora local", 10),
        ("Times are UTC (local time is UTC-5)", 10),
        ("All times refer to GMT; subtract 5 hours to get local time", 10),
        ("Times in universal time, not local time", 10),
        ("Times were converted from local time to UTC", 10),
        ("Horários em UTC. Para o horário de Brasília, subtraia 3 horas", 10),
        ("Horas em tempo universal, não em hora local", 10),
        ("Horas en tiempo local (UTC-5)", 15),
        ("Hora local: UTC-5", 15),
        ("Time zone = UTC-05:00", 15),
        ("Las horas son locales. Hora local = UTC-5", 15),
        ("Horas en COT", 15),
        ("Local time (UTC-5). Downloaded 2021-04-01 12:00 UTC", 15),
    ],
)
def test_a_note_gives_the_zone_of_the_times_and_not_the_other(note, expected):
    found = quakes(note)
    assert found.earthquakes[0].origin.time.hour == expected
    assert unused.TAKEN_AS_UTC not in found.left.names


@pytest.mark.parametrize(
    "note",
    [
        "Hora local. Sume 5 horas para obtener el tiempo universal",
        "Times are local, not UTC",
        "Local time; add 5 hours for UTC",
        "Horário local, não UTC",
    ],
)
def test_local_times_are_not_taken_for_the_universal_time_that_a_note_mentions(note):
    with pytest.raises(UsageProblem, match="probably --zone America/Guayaquil"):
        quakes(note)
    assert hour(note, zone=parse_zone("America/Guayaquil")) == 15


@pytest.mark.parametrize(
    "note", ["Hora local = UTC-5", "Tiempo universal y hora local", "Add 5 hours to get UTC"]
)
def test_a_note_that_leaves_it_open_gets_advice_for_both_cases(note):
    with pytest.raises(UsageProblem, match=r"--zone UTC if it is universal, or --zone America/G"):
        quakes(note)
    assert hour(note, zone=parse_zone("UTC")) == 10


def test_a_heading_that_explains_local_time_is_universal():
    assert hour("Sismos", "Hora UTC (local = UTC-5)") == 10


@pytest.mark.parametrize(
    ("note", "heading", "when"),
    [
        ("Sismos", "Fecha (aa/mm/dd)", "21/03/04 10:20"),
        ("Dates as mm/dd/yyyy", "Date", "03/04/2021 10:20"),
    ],
)
def test_a_stated_order_of_the_date_is_used(note, heading, when):
    assert f"{quakes(note, heading, when).earthquakes[0].origin.time:%F}" == "2021-03-04"


def test_an_option_without_effect_is_named():
    hints = {"zone": parse_zone("UTC-5"), "date_order": "dmy"}
    assert list(quakes("Horas UTC", **hints).left.names[unused.OPTIONS]) == [
        "--date-order",
        "--zone",
    ]
    assert unused.OPTIONS not in quakes("Sismos", "time", "04/03/2021 10:20", **hints).left.names


@pytest.mark.parametrize(
    "note",
    [
        "Descargado el 2021-03-06 08:00 (UTC-5)",
        "Descargado el 6 de marzo de 2021 (UTC-5)",
        "Generado: 06/03/2021, 8:00 a. m., hora local",
        "Última actualización 2021-03-06 08h00 hora de Ecuador (UTC-05:00)",
        "Fecha de descarga (UTC-5): 2021-03-06 08:00",
        "Hora local de descarga: 2021-03-06 08:00",
        "Queried from 2021-03-01 00:00 UTC-5 to 2021-03-06 00:00 UTC-5",
        "Gerado em 06/03/2021 08:00:00 (horário de Brasília)",
        "Downloaded 2021-03-06 13:00 UTC",
    ],
)
def test_the_zone_of_a_time_in_the_note_is_not_the_rows(note):
    assert hour(note) == 10 and unused.TAKEN_AS_UTC in quakes(note).left.names
    assert hour(note, zone=parse_zone("UTC-6")) == 16


@pytest.mark.parametrize(
    "note",
    [
        "Descargado el 2021-03-06 13:00 UTC, horas en UTC-5",
        "Time zone UTC-05:00 (local time)",
        "Sismos de 2021 (UTC-5)",
    ],
)
def test_a_note_that_shifts_the_times_is_quoted_and_can_be_overruled(note):
    assert list(quakes(note).left.names[unused.ZONE_OF_NOTE]) == [f"UTC-05:00, «{note}»"]
    assert hour(note) == hour(note, zone=parse_zone("UTC")) == 15
    assert hour(note, zone=parse_zone("UTC"), ignore_notes="yes") == 10


def test_a_note_of_universal_time_yields_only_if_it_is_ignored(home):
    table = home.file("# Horas en UTC\ntime,lat,lon,mag\n2021-03-04 10:20:01,-1.2,-80.1,5.1\n")
    home.load("code,lat,lon\nA,1,2\n")
    words = ("import", "--dry-run", table, "--zone", "America/Guayaquil")
    said = home(*words)
    assert "10:20:01" in said and "«Horas en UTC»" in said and "--ignore-notes" in said
    assert "15:20:01" in home(*words, "--ignore-notes")


@pytest.mark.parametrize(
    ("note", "advice"),
    [
        ("Hora oficial de Chile continental", "probably --zone America/Santiago"),
        ("Horário de Brasília", "probably --zone America/Sao_Paulo"),
        ("Sismos de Ecuador en hora de Bolivia", "probably --zone America/La_Paz"),
        ("Sismos de Chile. Hora local de Ecuador", "probably --zone America/Guayaquil"),
        ("Hora local de Galápagos, Ecuador", "probably --zone Pacific/Galapagos"),
        ("Hora local", "Guayaquil. That is the epicentres' zone"),
        ("Hora local de Uruguay", "as Area/City"),
        ("Hora del Pacífico de México", "as Area/City"),
        ("Times in CST", "as Area/City"),
        ("Hora local. Sume 3 horas para obtener UTC", "as Area/City"),
        ("Hora local = UTC-3", "--zone Area/City if"),
    ],
)
def test_the_zone_advised_never_contradicts_the_note(note, advice):
    with pytest.raises(UsageProblem, match=advice):
        quakes(note)
