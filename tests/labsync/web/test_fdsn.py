"""The FDSN services, judged by ObsPy's client, readers and schemas."""

import hashlib
import io
import re
from datetime import timedelta

import obspy
import pytest
from obspy import UTCDateTime
from obspy.clients.fdsn import Client, header
from obspy.clients.fdsn.wadl_parser import WADLParser
from obspy.io.quakeml.core import _validate as is_quakeml
from obspy.io.stationxml.core import validate_stationxml

from fieldd.common.times import now
from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.files import write_evt
from labsync import formats
from labsync.archive import accounts
from labsync.config import Lab
from labsync.formats.base import Export
from labsync.notation.codes import seed_code
from labsync.web.app import create_app
from labsync.web.fdsn import access, dataselect
from labsync.web.server import serve_web
from tests.support import ROOT, WHEN, Home, synthetic_evt

PASSWORD = ("José", "a long password")
STATIONS = """code,name,network,lat,lon,elevation,sensors,start,end
CNIÑO,"Niño|""norte"" <b>",,4.6,-74.1,2600,,2010-05-01,2020-01-01
CNIÑO,Niño,,4.61,-74.1,2610,,2020-01-01,
POZO-LARGO,,CM,4.7,-74.2,83,borehole 83,,
FIJI,,,-17,179.5,,,2000-01-01,2005-01-01
"""
QUAKES = """time,lat,lon,depth,mag,magtype,agency,name
2021-03-04 05:06:05,4.4,-74.0,10,4.8,ML,SGC,Guayabetal
2019-01-01 00:00:00,-17,-179.5,600,4.0,mb,USGS,Fiji
2018-01-01 00:00:00,5,-75,,,,,
"""
DAY = timedelta(days=1)


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """ROAM is in no table: it changes its rate and goes back to it, and then it moves."""
    home = Home(tmp_path_factory.mktemp("fdsn"))
    home.load(STATIONS)
    home.load(QUAKES)
    here, there = {"latitude": 5.5, "longitude": -73.5}, {"latitude": 6.5, "longitude": -73.5}
    fast = ground_motion(Shaking(5.0, 30, None, 0), 200, 2, 8)
    home.ingest(
        synthetic_evt(station="CNIÑO", seconds=20),
        synthetic_evt(WHEN + timedelta(seconds=100), "CNIÑO", 1, seconds=10),
        synthetic_evt(station="POZO", seed=2, seconds=10),
        lost := synthetic_evt(station="LOST", seed=3, seconds=10),
        synthetic_evt(WHEN.replace(year=1980, month=1), "ROAM", 4, seconds=10, **here),
        synthetic_evt(WHEN + DAY, "ROAM", 5, seconds=10, **here),
        write_evt(fast, 200, WHEN + 2 * DAY, station="ROAM", **here),
        synthetic_evt(WHEN + 3 * DAY, "ROAM", 6, seconds=10, **here),
        synthetic_evt(WHEN + 4 * DAY, "ROAM", 7, seconds=10, **there),
    )
    home.ingest(*formats.write(Export(formats.read(lost)), "asa").values())  # the same again
    home(
        "edit", home.by_station()["POZO"]["sha256"], "move", "--station", "POZO-LARGO", "--why", "x"
    )
    home.before_revision = now().replace(tzinfo=None).isoformat()
    home.load(QUAKES.replace("10,4.8,ML", "12,5.0,Mw"))
    home.load("code,lat,lon,start,end\nFIJI,-17,179.6,2000-01-01,2005-01-01\n")
    accounts.set_password(Lab.load(home.path), *PASSWORD)
    return home


def lab_of(home, config=""):
    (home.path / "labsync.toml").write_text(config)
    return Lab.load(home.path)


@pytest.fixture(scope="module")
def site(network):
    return create_app(lab_of(network)).test_client()


def ask(site, service, query="", body=None):
    path = f"/fdsnws/{service}/1/query?{query}"
    return site.get(path) if body is None else site.post(path, data=body)


def rows(site, service, query):
    reply = ask(site, service, f"format=text&{query}")
    assert reply.status_code in (200, 204), reply.text
    return [line.split("|") for line in reply.text.splitlines()[1:]]


def inventory(site, query):
    data = ask(site, "station", query).data
    assert validate_stationxml(io.BytesIO(data)) == (True, ())
    return obspy.read_inventory(io.BytesIO(data), format="STATIONXML")


def test_epochs_are_the_tables_and_else_the_records(site):
    assert [(*row[:5], *row[6:]) for row in rows(site, "station", "")] == [
        ("CM", seed_code("POZO-LARGO"), "4.7", "-74.2", "83.0", "2021-03-04T00:00:00", ""),
        ("XX", "CNINO", "4.6", "-74.1", "2600.0", "2010-05-01T00:00:00", "2020-01-01T00:00:00"),
        ("XX", "CNINO", "4.61", "-74.1", "2610.0", "2020-01-01T00:00:00", ""),
        ("XX", "FIJI", "-17.0", "179.6", "0.0", "2000-01-01T00:00:00", "2005-01-01T00:00:00"),
        ("XX", "ROAM", "5.5", "-73.5", "0.0", "2021-03-05T00:00:00", "2021-03-08T05:06:07"),
        ("XX", "ROAM", "6.5", "-73.5", "0.0", "2021-03-08T05:06:07", ""),
    ]
    assert [row[-3:] for row in rows(site, "station", "level=channel&sta=ROAM,CNINO&cha=HNZ")] == [
        ["100.0", "2020-01-01T00:00:00", ""],
        ["100.0", "2021-03-05T00:00:00", "2021-03-06T05:06:07"],
        ["200.0", "2021-03-06T05:06:07", "2021-03-07T05:06:07"],
        ["100.0", "2021-03-07T05:06:07", "2021-03-08T05:06:07"],
        ["100.0", "2021-03-08T05:06:07", ""],
    ]
    assert rows(site, "station", "level=network&sta=ROAM") == [
        ["XX", "labsync", "2000-01-01T00:00:00", "", "3"]
    ]


@pytest.mark.parametrize("level", ["network", "station", "channel", "response"])
def test_xml_is_valid_and_text_says_the_same(site, level):
    xml = inventory(site, f"level={level}&includeavailability=TRUE")
    channels = [channel for network in xml for station in network for channel in station]
    assert bool(xml[0].stations) == (level != "network")
    assert bool(channels) == (level in ("channel", "response"))
    assert {len(c.response.response_stages) for c in channels} <= {2 * (level == "response")}
    if level != "response":
        text = obspy.read_inventory(
            io.BytesIO(ask(site, "station", f"level={level}&format=text").data)
        )
        assert text.get_contents()["channels"] == xml.get_contents()["channels"]
        assert [n.code for n in text] == ["CM", "XX"]


def test_a_borehole_lies_below_its_station_and_stand_ins_are_named(site):
    [[station]] = inventory(site, "net=CM&level=channel&includeavailability=true")
    assert (station.alternate_code, station.elevation) == ("POZO-LARGO", 83)
    assert {(channel.elevation, channel.depth) for channel in station} == {(0, 83)}
    assert rows(site, "station", "net=CM&level=channel")[0][6:8] == ["0.0", "83.0"]
    assert ["start is unknown" in comment.value for comment in station.comments] == [True]
    held = station[0].data_availability
    [trace] = obspy.read(io.BytesIO(ask(site, "dataselect", "net=CM&cha=HNZ").data))
    assert (held.start, held.end) == (trace.stats.starttime, trace.stats.endtime)
    response = inventory(site, "net=CM&level=response")[0][0][0].response
    assert response.get_paz().stage_gain == response.instrument_sensitivity.value == 1e7
    assert "elevation is unknown" in inventory(site, "sta=FIJI")[0][0].comments[0].value
    assert f"CM.{station.code}" in site.get("/stations/POZO-LARGO").text
    assert "leaves it out" in site.get("/stations/LOST").text


@pytest.mark.parametrize(
    ("query", "latitudes"),
    [
        ("sta=cni*,F?JI&end=2015-01-01", [4.6, -17]),
        ("sta=CNINO&start=2020-01-01T00:00:01", [4.61]),
        ("sta=CNINO&startbefore=2020-01-01", [4.6]),
        ("sta=CNINO&startafter=2010-05-01", [4.61]),
        ("endbefore=2020-01-01", [-17]),
        ("sta=CNINO&endafter=2020-01-01", [4.61]),
        ("sta=ROAM&level=channel&cha=HNZ&startafter=2021-03-06&endbefore=2021-03-08", [5.5]),
        ("sta=CNINO&cha=HNZ", [4.61]),
        ("loc=--", []),
        ("sta=LOST", []),
        ("minlat=4.605&maxlat=5&minlon=-74.15&maxlon=-74", [4.61]),
        ("minlon=179&maxlon=-179", [-17]),
        ("lat=5.5&lon=-73.5&minradius=0.5&maxradius=1.01", [6.5]),
        ("matchtimeseries=true&start=2021-03-04T05:07:00&end=2021-03-04T06:00:00", [4.61]),
        ("matchtimeseries=true&start=2021-03-04T05:07:00&end=2021-03-04T05:07:10", []),
        ("includerestricted=false&net=CM&start=0001-01-01&end=9999-12-31", [4.7]),
        ("updatedafter={revision}", [-17]),
    ],
)
def test_stations_are_chosen(network, site, query, latitudes):
    found = rows(site, "station", query.format(revision=network.before_revision))
    assert [float(row[4 if "level" in query else 2]) for row in found] == latitudes


def test_stations_by_post(site):
    body = "\ufeffformat = text\r\nlevel=channel\r\n\r\n"
    body += "XX CNINO 00 HNZ * *\r\nCM * * HN1,HNN 2021-01-01 2022-01-01"
    found = [line.split("|") for line in ask(site, "station", body=body).text.splitlines()[1:]]
    assert [(row[0], row[3] == "HNZ") for row in found] == [("CM", False), ("XX", True)]


@pytest.mark.parametrize(
    ("query", "years"),
    [
        ("", [21, 19, 18]),
        ("orderby=magnitude-asc", [19, 21, 18]),
        ("orderby=time-asc&offset=2&limit=1", [19]),
        ("start=2019-01-01&end=2019-01-01", [19]),
        ("minmag=4&maxmag=4.5", [19]),
        ("mindepth=0&maxdepth=12", [21]),
        ("magtype=MW&minmag=4", [21]),
        ("minlon=179&maxlon=-179", [19]),
        ("lat=5&lon=-75&maxradius=0", [18]),
        ("eventtype=earthquake,quarry blast&eventid=smi:labsync/event/20190101000000", [19]),
        ("eventtype=explosion", []),
        ("contributor=sgc&catalog=table", [21]),
        ("contributor=labsync", [18]),
        ("catalog=header", []),
        ("updatedafter={revision}", [21]),
    ],
)
def test_events_are_chosen(network, site, query, years):
    found = rows(site, "event", query.format(revision=network.before_revision))
    assert [int(row[1][2:4]) for row in found] == years


def test_an_event_as_text_and_with_its_revisions(site):
    assert "|".join(rows(site, "event", "limit=1")[0]) == (
        "20210304050605|2021-03-04T05:06:05|4.4|-74.0|12.0|SGC|table|SGC||Mw|5.0|SGC|Guayabetal"
    )
    for query, depths, sizes in [
        ("includearrivals=true", [12_000], [5.0]),
        ("includeallorigins=true", [12_000, 10_000], [5.0]),
        ("includeallmagnitudes=true", [12_000], [5.0, 4.8]),
    ]:
        data = ask(site, "event", query).data
        event = obspy.read_events(io.BytesIO(data), format="QUAKEML")[0]
        assert is_quakeml(io.BytesIO(data))
        assert ([o.depth for o in event.origins], [m.mag for m in event.magnitudes]) == (
            depths,
            sizes,
        )
        assert (event.preferred_origin().depth, event.preferred_magnitude().mag) == (12_000, 5.0)


@pytest.mark.parametrize(
    ("query", "body", "lengths"),
    [
        ("sta=CNINO&cha=HNZ&quality=D", None, [2000, 1000]),
        ("sta=CNINO&cha=HNZ&quality=R", None, []),
        ("sta=CNINO&cha=HNZ&minimumlength=10.5", None, [2000]),
        ("sta=CNINO&cha=HNZ&longestonly=true&start=2021-03-04T05:06:22", None, [1000]),
        ("sta=LOST&loc=00&cha=??Z", None, [1000]),
        ("sta=ROAM&end=2000-01-01", None, []),
        ("net=CM&sta=CNINO", None, []),
        (
            "",
            "XX CNINO * HNZ 2021-03-04T05:06:10 2021-03-04T05:06:12\n"
            "* CN* 00 H?Z 2021-03-04T05:06:11 2021-03-04T05:06:13\n"
            "XX CNINO 00 HNZ 2021-03-04T05:06:20 2021-03-04T05:06:21\n",
            [301, 101],
        ),
    ],
)
def test_waveforms_are_chosen(site, query, body, lengths):
    reply = ask(site, "dataselect", query, body)
    stream = obspy.read(io.BytesIO(reply.data), "MSEED") if lengths else []
    assert (reply.status_code, [len(trace) for trace in stream]) == (
        200 if lengths else 204,
        lengths,
    )
    assert {trace.stats.mseed.dataquality for trace in stream} <= {"D"}


@pytest.mark.parametrize(
    ("path", "body", "status", "said"),
    [
        ("station/1/query?start=2021-01-02&end=2021-01-01", None, 400, "starttime is beyond"),
        ("station/1/query?minlat=5&maxlat=4", None, 400, "minlatitude is beyond"),
        ("station/1/query?maxlat=91", None, 400, "from -90 to 90"),
        ("station/1/query?minradius=-1", None, 400, "from 0 to 180"),
        ("station/1/query?net=A&network=B", None, 400, "network is given twice"),
        ("station/1/query?colour=red", None, 400, "colour"),
        ("station/1/query?level=response&format=text", None, 400, "format=xml"),
        ("station/1/query?matchtimeseries=yes", None, 400, "true, false"),
        ("station/1/query?nodata=200", None, 400, "204, 404"),
        ("station/1/query?net=ZZ&nodata=404", None, 404, "Nothing fits"),
        ("station/1/query", "", 400, "empty"),
        ("station/1/query", "net=CM\nXX * * * * *", 400, "network belongs in each line"),
        ("station/1/query", "XX * * *", 400, "NET STA LOC"),
        pytest.param("station/1/query", "X X X X * *\n" * 1001, 413, "1000", id="many lines"),
        pytest.param("station/1/query?sta=" + "A," * 4000, None, 414, "POST", id="long address"),
        ("station/2/query", None, 404, "no such page"),
        ("event/1/query?minmag=6&maxmag=5", None, 400, "minmagnitude is beyond"),
        ("event/1/query?mindepth=nan", None, 400, "a number"),
        ("event/1/query?offset=-1", None, 400, "0 or more"),
        ("event/1/query?limit=1.5", None, 400, "whole number"),
        ("event/1/query?eventtype=tremblor", None, 400, "tremblor"),
        ("event/1/query?updatedafter=2021-02-30", None, 400, "a time such as"),
        ("event/1/query", "minmag=1", 405, "does not take"),
        ("dataselect/1/query", "XX * * * 2021-01-02 2021-01-01", 400, "starttime is beyond"),
        ("dataselect/1/query?sta=ROAM", None, 413, "over 3 records"),
        ("dataselect/1/queryauth", None, 401, "FDSN key"),
    ],
)
def test_refusals_have_the_standard_body(site, monkeypatch, path, body, status, said):
    monkeypatch.setattr(dataselect, "MAX_RECORDS", 3)
    reply = site.open(f"/fdsnws/{path}", method="GET" if body is None else "POST", data=body)
    root = f"http://localhost/fdsnws/{path.partition('/')[0]}/"
    assert (reply.status_code, reply.mimetype) == (status, "text/plain"), reply.text
    assert re.fullmatch(
        rf"Error {status}: [\w -]+\n\n.*{said}.*\n\nUsage details are available from {root}1/\n\n"
        rf"Request:\n{root}.+\n\nRequest Submitted:\n20[\d:.T-]+\n\nService version:\n1\.\d\.\d\n",
        reply.text,
    ), reply.text


@pytest.mark.parametrize("service", header.FDSNWS)
def test_the_wadl_has_every_standard_parameter_and_all_that_it_lists_answers(site, service):
    root = f"/fdsnws/{service}/1/"
    wadl = site.get(f"{root}application.wadl")
    offered = WADLParser(wadl.data).parameters
    standard = {*header.DEFAULT_PARAMETERS[service], *header.OPTIONAL_PARAMETERS[service]}
    assert offered.keys() == standard | {"format"}
    for name in standard - {"format"}:
        ours = offered[name]["type"], offered[name]["default_value"]
        assert ours == (header.DEFAULT_TYPES[name], header.DEFAULT_VALUES[name]), name
    for alias, name in header.PARAMETER_ALIASES.items():
        if name in standard:
            assert f"{name} is given twice" in ask(site, service, f"{alias}=1&{name}=2").text
    for path in re.findall(r'<resource path="/?(.*?)"', wadl.text):
        reply = site.get(f"{root}{path}?end=1900-01-01", auth=PASSWORD if "auth" in path else None)
        assert reply.status_code == (204 if "query" in path else 200), path
    assert all(
        f"<b>{name}</b>" in site.get(root[:-1], follow_redirects=True).text for name in offered
    )


def key_at(site):
    return re.search(
        r'user="(.+)", password="(\w+)"', site.get("/fdsnws/", auth=PASSWORD).text
    ).groups()


def test_obspy_logs_in_with_a_key_that_opens_nothing_else(network):
    lab = lab_of(network, "[web]\nlogin_to_read = true")
    site = create_app(lab).test_client()
    user, key = key_at(site)
    assert key not in site.get("/fdsnws/").text
    assert (lab.home / "operators.json").read_text().count('"scrypt:') == 1
    assert site.get("/api/records", auth=(PASSWORD[0], key)).status_code == 401
    span = UTCDateTime(WHEN), UTCDateTime(WHEN) + 1
    with serve_web(lab, 0, list) as port:
        url = f"http://127.0.0.1:{port}"
        client = Client(url, user=user, password=key)
        assert client.services["available_event_catalogs"] == {"table"}
        assert client.services["available_event_contributors"] == {"SGC", "USGS", "labsync"}
        assert len(client.get_waveforms("XX", "CNINO", "*", "HN?", *span)) == 3
        assert len(client.get_waveforms_bulk([("XX", "CNINO", "00", "HNZ", *span)])) == 1
        assert client.get_stations(network="CM")[0].restricted_status == "closed"
        with pytest.raises(header.FDSNNoDataException):
            client.get_stations(includerestricted=False)
        with pytest.raises(header.FDSNUnauthorizedException):
            Client(url).get_events()
        with pytest.raises(header.FDSNForbiddenException, match="not your password"):
            Client(url, user=user, password=PASSWORD[1]).get_events()
        accounts.set_password(lab, *PASSWORD)
        with pytest.raises(header.FDSNForbiddenException):
            client.get_events()


def test_a_digest_serves_once_for_one_address_and_not_for_long(site, monkeypatch):
    (user, key), path = key_at(site), "/fdsnws/dataselect/1/queryauth?net=ZZ"

    def md5(text):
        return hashlib.md5(text.encode()).hexdigest()

    def login():
        nonce = site.get(path).www_authenticate.nonce
        proof = md5(f"{md5(f'{user}:labsync:{key}')}:{nonce}:00000001:c:auth:{md5(f'GET:{path}')}")
        fields = f'username="{user}", nonce="{nonce}", uri="{path}", response="{proof}"'
        return {"Authorization": f'Digest {fields}, qop=auth, nc=00000001, cnonce="c"'}

    once = login()
    assert [site.get(to, headers=once).status_code for to in (path + "Z", path, path)] == [
        403,
        204,
        401,
    ]
    monkeypatch.setattr(access, "NONCE_LIFE_S", -1)
    assert site.get(path, headers=login()).www_authenticate["stale"] == "true"


def test_the_manuals_examples_run(network, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, second = re.findall(r"```python\n(.*?)```", (ROOT / "docs/fdsn.md").read_text(), re.S)
    with serve_web(lab_of(network), 0, list) as port:
        exec(first.replace("127.0.0.1:8080", f"127.0.0.1:{port}"), names := {})
        exec(second.replace("127.0.0.1:8080", f"127.0.0.1:{port}"), {})
    stream = obspy.read("waveforms/*")
    stream.remove_sensitivity(obspy.read_inventory("stations/*"))
    assert (len(list(tmp_path.glob("stations/*"))), len(stream)) == (2, 9)
    assert stream.select(station="CNINO").sort().max() == names["stream"].sort().max()
    peak = max(record["pga"] for record in network.records("--station", "CNIÑO"))
    assert 100 * max(map(abs, names["stream"].max())) == pytest.approx(peak, rel=0.05)
