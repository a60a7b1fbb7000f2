"""Whose a record is: owners' names, the table of owners, and which source comes first."""

import io

import pytest
from obspy.core.inventory import Inventory, Network, Operator, Station

from fieldd.common.errors import Problem
from fieldd.record import Owner
from labsync.model.epochs import StationEpoch
from labsync.model.owners import Ownership, is_same_owner, short_name
from labsync.rules.amending import StationTable
from labsync.rules.ownership import Owners
from labsync.tables import read_table

RIIS = "RED INTERUNIVERSITARIA DE INSTRUMENTACION SISMICA (RIIS)"
LINK = "https://doi.org/10.1234/ra"


@pytest.mark.parametrize(
    ("name", "short"),
    [
        ("CIRES, A. C.", "CIRES"),
        (RIIS, "RIIS"),
        ("Centro de Instrumentación y Registro Sísmico, A.C. (CIRES)", "CIRES"),
        ("SGC - Servicio Geológico Colombiano", "SGC"),
        ("Torre Norte S.A. de C.V.", "Torre Norte"),
        ("Instituto de Ingeniería (UNAM)", "Instituto de Ingeniería (UNAM)"),
        ("UAM-AZCAPOTZALCO", "UAM-AZCAPOTZALCO"),
    ],
)
def test_a_short_name_is_the_acronym_or_lacks_the_legal_form(name, short):
    assert short_name(name) == short


@pytest.mark.parametrize(
    ("one", "other", "is_same"),
    [
        ("CIRES, A. C.", "Cires", True),
        ("cires, a.c.", "CIRES", True),
        ("INSTITUTO DE INGENIERIA UNAM", "Instituto de Ingeniería, UNAM", True),
        (RIIS, "riis", True),
        (RIIS, "Red Interuniversitaria de Instrumentación Sísmica", True),
        ("Instituto de Geofísica (UNAM)", "Instituto de Ingeniería (UNAM)", False),
        ("Universidad Autónoma de Madrid (UAM)", "Universidad Autónoma Metropolitana (UAM)", False),
        ("防災科研", "気象庁", False),
        ("", "", False),
    ],
)
def test_names_match_whatever_their_case_and_accents(one, other, is_same):
    assert is_same_owner(one, other) == is_same_owner(other, one) == is_same


@pytest.mark.parametrize(
    "table",
    [
        "network,owner,licence,citation,DOI\nRA,Red Andina,CC0,Andina (2020).,10.1234/ra\n",
        "Propietarios\nCódigo de red;INSTITUCIÓN;Licencia;Cómo citar;DOI de la red\n"
        "RA;Red  Andina;CC0;Andina (2020).;doi:10.1234/ra\n\nRevisada en 2020\n",
        f"Red\tDueño\tLicense\tCita o DOI\nRA\tRed Andina\tCC0\tAndina (2020). {LINK}\n",
        f"red,propietario,licencia,cita,doi\nRA,Red Andina,CC0,Andina (2020). {LINK},{LINK}\n",
    ],
)
def test_a_table_of_owners_is_read_in_either_language(table):
    row = Ownership("RA", "Red Andina", (), "CC0", f"Andina (2020). {LINK}")
    assert read_table(table.encode("cp1252")) == [row]


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ("network,owner,licence\n,,CC0\n", "name the owner"),
        ("network,licence\nRA,CC0\nra,CC BY\n", "comes twice"),
        ("owner,other names\nA,B\nC,b\n", "also a name of A"),
        ("estac.,red,institución,lat,lon\nA,RA,X,4,-74\n", "Stations need a code"),
    ],
)
def test_a_doubtful_table_of_owners_is_refused(table, said):
    with pytest.raises(Problem, match=said):
        read_table(table.encode())


def test_a_station_keeps_its_owner_until_a_table_gives_another():
    table = StationTable()

    def after(text):
        table.add(read_table(text.encode()), amend=True)
        [row] = table.epochs()
        return row.latitude, row.network, row.owner, row.licence

    assert after("code,lat,lon,Red (propietario)\nA,4,-74,RA") == (4, "RA", "", "")
    assert after("clave,red,propietario,licencia\nA,RB,Uno,CC0") == (4, "RB", "Uno", "CC0")
    assert after("code,lat,lon\nA,5,-74") == (5, "", "Uno", "CC0")
    assert after("code,owner\nA,UNO S.A.") == (5, "", "UNO S.A.", "CC0")
    assert after("code,owner\nA,Dos") == (5, "", "Dos", "")
    assert after("code,owner\nA,") == (5, "", "", "")


def test_stationxml_gives_the_operator_and_the_doi():
    stations = [Station("A", 4, -74, 0), Station("B", 4, -74, 0, operators=[Operator("Otra")])]
    network = Network(
        "RA", stations, operators=[Operator("Andina")], identifiers=["DOI:10.1234/ra"]
    )
    Inventory([network]).write(out := io.BytesIO(), "STATIONXML")
    found = [(row.owner, row.citation) for row in read_table(out.getvalue())]
    assert found == [("Andina", LINK), ("Otra", LINK)]


OWNERS = Owners(
    [
        Ownership("RA", "Andina", (), "ra", "ra-doi"),
        Ownership("RB", "Costa", (), "", "rb-doi"),
        Ownership("RC", "Costa", (), "", "rc-doi"),
        Ownership("", "Costa", ("COSTA NORTE",), "costa"),
    ],
    Owner("Lab", "lab", "lab-doi"),
    "LB",
)


@pytest.mark.parametrize(
    ("row", "network", "stated", "sender", "expected"),
    [
        ({}, "", Owner("Otro", "own"), "A", ("Otro", "own", "")),
        ({}, "ra", Owner("Otro", "own"), None, ("Andina", "ra", "ra-doi")),
        ({}, "", Owner("ANDINA, A.C."), None, ("Andina", "ra", "ra-doi")),
        ({}, "RC", None, None, ("Costa", "costa", "rc-doi")),
        ({}, "", Owner("Costa Norte", "own", "own-doi"), None, ("Costa", "costa", "own-doi")),
        ({"licence": "row"}, "RA", None, None, ("Andina", "row", "ra-doi")),
        ({"owner": "Client"}, "RA", Owner("Otro", "own"), "A", ("Client", "", "")),
        ({"owner": "Client"}, "LB", None, "A", ("Client", "", "")),
        ({}, "", None, "A", ("Lab", "lab", "lab-doi")),
        ({}, "LB", None, None, ("Lab", "lab", "lab-doi")),
        ({}, "", Owner("LAB"), None, ("LAB", "lab", "lab-doi")),
        ({}, "", None, None, ("", "", "")),  # a download may be anybody's
        ({}, "CI", None, "A", ("", "", "")),
    ],
)
def test_the_first_source_decides_and_terms_stay_with_their_owner(
    row, network, stated, sender, expected
):
    is_own = OWNERS.is_labs_own(network, sender, "at2")
    assert OWNERS.owner_of(StationEpoch("A", **row), network, stated, is_own) == Owner(*expected)
