"""The columns of a station table that go into the stations' files."""

from datetime import UTC, datetime

import pytest

from labsync.catalog.queries.maintenance import station_needs
from labsync.catalog.stations.station_files import open_tasks, station_file
from labsync.catalog.stations.station_table import latest_epochs
from labsync.intake import filing
from labsync.intake.table_import import import_table
from labsync.tables import read_file
from tests.labsync.catalog.inline import inline_lab
from tests.support import ROOT

# Rows of Table 3.3 of the 2002 report on Bogotá's network, with one of its scan's slips.
VISITS = """\
No.;Nombre de la Estación;Código;Modelo;No. Serial;Propietario;Fecha Mantenimiento;Total Visitas;Observaciones
1;Escuela de Ingeniería;CEING;ETNA;1496;UPES;30-May-01;2;
3;Colegio Fernando Mazuera;CBOSA;ETNA;1491;UPES;03-Sep-01;2;Cambiar pronto la batería
5;Universidad Agraria;CUAGR;K-2;1076;UPES;30-May-01;2;
10;T.V. Cable;CTVCA;ETNA GPS;1489;UPES;31-Mav-01;2;
14;Centro de Estudios del Niño;CNIÑO;ETNA;1490;UPES;04-Jun-01;2;
18;Hospital San Juan de Dios;CDIOS;ETNA GPS;1493;UPES;31-Ago-01;2;Sin energía, fuera de funcionamiento
;Parque Timiza;CTIMI;ETNA;1502;UPES;13-Jun-01;2;Retirado por obras en el parque
"""  # noqa: E501


@pytest.fixture
def lab(tmp_path):
    with inline_lab(tmp_path / "lab") as lab:
        yield lab


def load(lab, table):
    contents = read_file(table.encode("cp1252"))
    counts = import_table(lab.lab, lab.db, contents.rows, "duty", "")
    return counts, "\n".join([*contents.left.lines(), *(n for c in counts for n in c.unused)])


def test_bogotas_table_of_visits_is_added_whole_to_its_table_of_stations(lab):
    lab.load((ROOT / "config/networks/bogota-stations.csv").read_text())
    counts, left = load(lab, VISITS)
    assert [(c.kind, c.new, c.revised) for c in counts] == [("stations", 0, 7), ("files", 7, 0)]
    assert "Columns not used" not in left and "Lost" not in left
    assert "'31-Mav-01'" in left and "CDIOS; CTIMI" in left
    row, file = latest_epochs(lab.db)["CBOSA"], station_file(lab.db, "CBOSA")
    assert (row.serial, row.owner, row.latitude, row.geology) == ("1491", "UPES", 4.6066, "Suelo")
    day = datetime(2001, 9, 3, tzinfo=UTC)
    assert (file.number, file.visit_count, file.service.last_visit) == ("3", 2, day)
    [task] = open_tasks(lab.db, "CBOSA")
    assert (task.text, task.opened) == ("Cambiar pronto la batería", day)
    needs = {each.code: each for each in station_needs(lab.lab, lab.db)}
    assert (needs["CBOSA"].state, needs["CBOSA"].visit_due[:10]) == ("warning", "2002-03-04")
    assert (needs["CTVCA"].state, needs["CTVCA"].last_visit) == ("unknown", None)


def test_the_same_table_again_reopens_no_task_and_changes_nothing(lab):
    load(lab, VISITS)
    filing.close_tasks(lab.lab, lab.db, "CBOSA", ["all"], "duty")
    counts, _ = load(lab, VISITS)
    assert [(c.new, c.revised) for c in counts] == [(0, 0), (0, 0)]
    assert open_tasks(lab.db, "CBOSA") == []


def test_contacts_access_and_state_are_read_and_a_blank_cell_clears_nothing(lab):
    load(
        lab,
        "clave,lat,lon,contacto,teléfono,cómo llegar,estado,motivo,notas\n"
        "A,19,-99,Conserje,555 0100,Portón azul,Fuera de servicio,obras,Sobre relleno\n"
        "B,18,-99,,,,activa,,\n",
    )
    load(lab, "code,contacts,access\nA,,Side door\n")
    file = station_file(lab.db, "A")
    assert (file.contacts, file.access) == ("Conserje, 555 0100", "Side door")
    assert (file.out_of_service, file.remarks) == ("Fuera de servicio: obras", "Sobre relleno")
    assert not station_file(lab.db, "B").service.is_out and not open_tasks(lab.db, "A")
    assert latest_epochs(lab.db)["A"].latitude == 19


def test_a_state_of_the_union_and_open_access_are_not_taken_for_the_files(lab):
    counts, left = load(lab, "clave,lat,lon,estado,access\nA,17,-99,Guerrero,restricted\n")
    assert (len(counts), left) == (1, "Columns not used: estado; access")


def test_a_list_of_visits_changes_the_row_that_has_its_recorder(lab):
    lab.load("code,lat,lon,serial,from\nA,4,-74,1,2000-01-01\nA,4,-74,2,2005-01-01\n")
    load(lab, "code,serial,model,last visit\nA,1,K2,2001-05-30\n")
    row = latest_epochs(lab.db)["A"]
    assert (row.serial, row.instrument) == ("2", "")


@pytest.mark.parametrize("typed", ["1496", "1,496", "1.496", "1 496", "1496.0", "1.496,00"])
def test_a_serial_number_is_read_as_it_was_before_a_spreadsheet_shaped_it(typed):
    [row] = read_file(f"código;No. Serial\nA;{typed}\n".encode()).stations
    assert row.serial == "1496"
