"""Two networks' stations with one code."""

import io
from itertools import permutations
from xml.etree import ElementTree

import obspy
import pytest

from fieldd.common.times import now
from labsync.catalog import access, open_catalog
from labsync.catalog.indexing.rebuilding import open_for_rebuilding
from labsync.catalog.stations.station_table import station_table
from labsync.config import Lab
from labsync.intake import editing, restricting
from labsync.notation.stationxml import read_responses
from labsync.rules.amending import StationTable
from labsync.tables import read_table
from labsync.web.app import create_app
from tests.labsync.catalog.inline import Inline, inline_lab
from tests.labsync.seed_files import stationxml, stream, written
from tests.support import Home, codes, real

SITES = {"XA": (4.5, 1), "XB": (5.3, 0.2), "XC": (6, 0.5)}  # each latitude, and share of 100 gal
XML = {net: stationxml(name=f"{net}.ZQ", latitude=at) for net, (at, _) in SITES.items()}
BOTH = {"XA.ZQ": (100, 4.5), "XB.ZQ": (20, 5.3)}


@pytest.fixture
def lab(tmp_path):
    with inline_lab(tmp_path) as lab:
        yield lab


def bring(lab, network, is_split=False):
    traces = stream(f"{network}.ZQ", times=SITES[network][1])
    for part in traces if is_split else [traces]:
        lab.ingest(written(part), responses=read_responses(XML[network]))
    lab.settle()


def stations(lab):
    rows = lab.records()
    found = {row.station: (round(row.ground_pga, -1), row.latitude) for row in rows}
    assert len(found) == len(rows)
    return found


@pytest.mark.parametrize("order", list(permutations(["XA", "XB", "XA.xml", "XB.xml"]))[::3])
def test_they_are_two_stations_in_any_order(lab, order):
    for step in order:
        lab.load(XML[step[:2]].decode()) if step.endswith("xml") else bring(lab, step)
    assert stations(lab) == BOTH
    assert [(row.code, row.latitude) for row in station_table(lab.db)] == [
        (code, latitude) for code, (_, latitude) in BOTH.items()
    ]


@pytest.mark.parametrize("order", [("XA", "XB"), ("XB", "XA")])
def test_files_alone_part_them_and_a_rebuild_agrees(tmp_path, order):
    with inline_lab(tmp_path) as lab:
        bring(lab, order[0], is_split=True)
        assert list(stations(lab)) == ["ZQ"]
        bring(lab, order[1], is_split=True)
        assert stations(lab) == BOTH
        assert all("station.shared_code" in codes(row.findings) for row in lab.records())
        before = lab.state()
    with open_for_rebuilding(lab.lab, lambda done, left: None) as db:
        assert Inline(lab.lab, db).state() == before


def test_withdrawing_one_gives_the_other_its_code_back(tmp_path):
    home = Home(tmp_path)
    with inline_lab(home.path) as lab:
        bring(lab, "XA")
        bring(lab, "XB")
    home("withdraw", "--record", home.by_station()["XB.ZQ"]["sha256"], "--why", "not ours")
    assert list(home.by_station()) == ["ZQ"]
    home("undo", 1, "--why", "ours")
    assert home.by_station().keys() == BOTH.keys()


@pytest.mark.parametrize("network", ["", "XA", "CM"])
def test_the_labs_own_station_keeps_its_code(lab, network):
    lab.load(f"code,network,latitude,longitude\nZQ,{network},4.5,-74.2\n")
    bring(lab, "XB")
    bring(lab, "XA")
    if network:
        lab.load(XML["XB"].decode())
    assert stations(lab) == {"ZQ": (100, 4.5), "XB.ZQ": (20, 5.3)}


def test_a_recorder_that_names_no_network_makes_no_second_station(lab):
    bring(lab, "XA")
    lab.ingest(written(stream("XX.ZQ", later_s=9000)), gal_per_count=2.5e-4)
    assert [row.station for row in lab.records()] == ["ZQ", "ZQ"]


def test_an_operator_can_give_one_the_plain_code(lab):
    for network in ("XA", "XB"):
        bring(lab, network)
        lab.load(XML[network].decode())
    editing.rename_station(lab.lab, lab.db, "xa.zq", "ZQ", "ana", "ours")
    lab.load(XML["XA"].decode())
    assert stations(lab) == {"ZQ": (100, 4.5), "XB.ZQ": (20, 5.3)}
    assert [row.code for row in station_table(lab.db)] == ["XB.ZQ", "ZQ"]


def test_the_advised_renamings_merge_them(lab):
    bring(lab, "XA")
    lab.ingest(written(stream("XB.ZQ", later_s=9000)), gal_per_count=2.5e-4)
    for row in lab.records():
        [advice] = (f.message for f in row.findings if f.code == "station.shared_code")
        old, new = advice.split("`")[1].split()[2:4]
        editing.rename_station(lab.lab, lab.db, old, new, "ana", "one station")
    assert [row.station for row in lab.records()] == ["ZQ", "ZQ"]


def typed(network, latitude):
    return f"code,network,latitude,longitude\nZQ,{network},{latitude},-74.2\n".encode()


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        (list(XML.values()), {"XA.ZQ", "XB.ZQ", "XC.ZQ"}),
        ([typed("CM", 3), XML["XA"], XML["XB"]], {"ZQ", "XA.ZQ", "XB.ZQ"}),
        ([typed("CM", 3), typed("RA", 2), XML["XB"]], {"CM.ZQ", "RA.ZQ", "XB.ZQ"}),
        ([typed("CM", 3), typed("RA", 3)], {"ZQ"}),  # its network was corrected
    ],
)
def test_the_table_has_the_same_codes_in_any_order(tables, expected):
    for order in permutations(map(read_table, tables)):
        table = StationTable()
        for rows in order:
            table.add(rows, amend=True)
        assert {row.code for row in table.epochs()} == expected


@pytest.fixture(params=[False, True], ids=["files", "table"])
def home(tmp_path, request):
    """The two stations of the stored case, and what the operator was told of them."""
    home, folder = Home(tmp_path), real().parent / "cases/field"
    [case] = folder.glob("10-*")
    home("import", folder / "earthquake.csv")
    home.told = home("ingest", case)
    if request.param:
        home.told = "".join(home("import", path, "--yes") for path in sorted(case.glob("*.xml")))
    return home


def test_what_goes_out_has_each_network_and_the_plain_code(home, tmp_path):
    assert "XA.ZQDU" in home.told and "XB.ZQDU" in home.told
    [row] = home.records("--station", "xb.zqdu")
    assert (row["network"], round(row["ground_pga"])) == ("XB", 20)
    home("shakemap", "20210304102001", "--out", tmp_path)
    [listed] = tmp_path.rglob("*_dat.xml")
    sites = ElementTree.parse(listed).iter("station")
    assert {(each.get("netid"), each.get("code")) for each in sites} == {
        ("XA", "ZQDU"),
        ("XB", "ZQDU"),
    }
    home("export", row["sha256"], "--to", "mseed", "--to", "sac", "--out", tmp_path / "out")
    for pattern in ("*.mseed", "*.ns"):
        assert obspy.read(tmp_path / "out" / pattern)[0].id.startswith("XB.ZQDU.")

    site = create_app(Lab.load(home.path)).test_client()
    assert site.get("/stations/XB.ZQDU").status_code == 200
    found = obspy.read_inventory(io.BytesIO(site.get("/fdsnws/station/1/query?sta=ZQDU").data))
    assert [(net.code, len({s.latitude for s in net})) for net in found] == [("XA", 1), ("XB", 1)]
    query = "/fdsnws/dataselect/1/query?net=XB&sta=ZQDU&start=2021-03-04&end=2021-03-05"
    traces = obspy.read(io.BytesIO(site.get(query).data))
    assert sorted(round(abs(trace.data).max() / 1e5) for trace in traces) == [8, 16, 20]


def test_a_grant_follows_its_own_network_s_station_and_never_opens_the_other(lab):
    bring(lab, "XA")
    restricting.restrict(lab.lab, lab.db, "station", "ZQ", "ana", "a client's")
    restricting.grant(lab.lab, lab.db, "eva", "station", "ZQ", "ana", "x")
    bring(lab, "XB")
    with open_catalog(lab.lab) as db:
        access.limit_to(db, "eva", now())
        assert list(db.execute("SELECT station FROM records")) == [("XA.ZQ",)]
    restricting.revoke(lab.lab, lab.db, "eva", "station", "XA.ZQ", "ana", "x")
    assert len(access.closed_to(lab.db, "eva", now()).rowids) == 2


def test_a_restriction_follows_a_station_whose_code_gains_its_network(lab):
    bring(lab, "XA")
    restricting.restrict(lab.lab, lab.db, "station", "ZQ", "ana", "a client's")
    bring(lab, "XB")
    [ours] = (row.sha256 for row in lab.records() if row.station == "XA.ZQ")
    assert access.closed_records(lab.db, [ours], now()) == {ours}
