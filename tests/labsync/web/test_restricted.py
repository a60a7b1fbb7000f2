"""No route gives a stranger, or another client, anything of a restricted record."""

import re

import pytest
import time_machine

from labsync.catalog.queries import details
from labsync.products.exporting import exports
from labsync.web.app import create_app
from tests.labsync.web import clients
from tests.labsync.web.clients import FILE_NAME, NOW, REASON, site_from
from tests.labsync.web.walk import GET, addresses, not_walked, opened, walk

SCOPES = ["network", "station", "earthquake", "record"]
_KEPT = """
    / /earthquakes/{quake} /earthquakes/{quake}/engineering /site-effects?station={station}
    /records?{search} /api/maps/earthquakes/{quake}?quantity=pga /api/maps/stations
"""
# What differs between any two answers, even from one lab.
_OF_THE_MOMENT = ("Date", "Last-Modified", "ETag", "Content-Length", "Set-Cookie", "Allow")
_PASSING = re.compile(
    r"<Created>.*?<|creationTime>.*?<|disk_free_bytes \d+|nonce=\"\S+|name=\"csrf\" value=\"\S+"
)


@pytest.fixture(scope="module", autouse=True)
def _stopped_clock():
    """Let two labs give the same answers."""
    with time_machine.travel(NOW, tick=False):
        yield


def built(factory, gain, draws):
    home = factory.mktemp("built") / "lab"
    return home, clients.build(home, gain, draws)


@pytest.fixture(scope="module")
def plain_lab(tmp_path_factory):
    return built(tmp_path_factory, 3.0, draws=False)


@pytest.fixture(scope="module")
def twin_labs(tmp_path_factory):
    return [built(tmp_path_factory, gain, draws=True) for gain in (3.0, 7.0)]


@pytest.fixture
def site(plain_lab, tmp_path):
    with site_from(plain_lab, tmp_path / "lab") as site:
        yield site


def marks_of(site):
    """Return texts that only the secret record gives."""
    found = details.processed(site.db, site.secret)
    files = exports.files_of(site.lab, site.db, site.secret, "mseed", exports.Wanted())
    [data] = (data for name, data in files.items() if name.endswith(".mseed"))
    return {
        "id": site.secret[:10],
        "file": FILE_NAME,
        "reason": REASON,
        "peak": f"{found.row.ground_pga:.6f}"[:6],
        "samples": ", ".join(opened(data).split(", ")[200:205]),
    }


def answers(site, name, **how):
    """Walk the site, and return all that each answer says, but for what the address itself did."""
    said = {}
    aliases = {site.secret: "ID"} | {own: f"T{at}" for at, own in enumerate(site.values["token"])}
    for (method, address, pattern), reply in walk(site.visitor(name), site.values, **how).items():
        assert reply.status_code < 500, address
        headers = [f"{k}: {v}" for k, v in reply.headers if k not in _OF_THE_MOMENT]
        text = _PASSING.sub("", "\n".join([reply.status, *headers, opened(reply.data)]))
        for own, alias in aliases.items():
            if own in address:
                address, text = address.replace(own, alias), text.replace(own, alias)
        said[method, address, pattern] = text
    return said


def found_in(said, marks):
    return {(kind, *key[:2]) for key, text in said.items() for kind in marks if marks[kind] in text}


def warm_caches(site):
    """Have the operator and the client ask first for all that is kept in memory or on disk."""
    for name in ("duty", "client"):
        visitor = site.visitor(name)
        for address, _ in addresses(_KEPT, site.values):
            assert visitor.get(address).status_code == 200
        assert visitor.head("/download/flatfile.csv", buffered=True).status_code == 200  # unfetched
    site.values["token"] = list(site.app.extensions["downloads"]._all)


def test_the_walk_reaches_every_route_and_notices_a_new_one(site):
    assert not_walked(site.app, site.values) == set()
    app = create_app(site.lab)
    app.add_url_rule("/records/<name>/thumbnail.png", "new", lambda name: "")
    assert not_walked(app, site.values) == {("/records/<name>/thumbnail.png", "GET", "")}


def test_no_route_tells_a_stranger_or_another_client(site):
    site.restrict("station")
    warm_caches(site)
    marks, before = marks_of(site), site.inline.state()
    for name in (None, "other"):
        assert found_in(answers(site, name, draws=False), marks) == set()
    assert site.inline.state() == before


@pytest.mark.slow
def test_the_walk_finds_the_record_for_an_operator_and_for_its_client(twin_labs, tmp_path):
    """So the other tests can fail: the walk reaches the record, and reads what it is sent."""
    with site_from(twin_labs[0], tmp_path / "lab") as site:
        site.restrict("station")
        warm_caches(site)
        marks = marks_of(site)
        said = {name: answers(site, name, changes=False) for name in ("duty", "client")}
    record, quake = "/download/records/ID", f"/download/earthquakes/{site.quake}"
    for own in said.values():
        found = {(kind, address) for kind, method, address in found_in(own, marks)}
        assert {kind for kind, _ in found} == set(marks)
        assert found >= {
            ("samples", f"{record}/mseed"),
            ("samples", "/fdsnws/dataselect/1/queryauth"),
            ("peak", "/api/records/ID"),
            ("id", "/"),
            ("id", "/download/flatfile.csv"),
            ("id", f"/api/maps/earthquakes/{site.quake}?quantity=pga"),
            ("reason", "/history"),
        }
        assert any(kind == "samples" and path.startswith(quake) for kind, path in found)
        assert ("samples", "/fdsnws/dataselect/1/query") not in found
        assert "TOWER" in next(text for key, text in own.items() if "report.pdf" in key[1])
    served = {
        key[2]
        for own in said.values()
        for key, text in own.items()
        if key[0] == "GET" and text.startswith("200")
    }
    assert set(GET.split()) - served == {"/api/requests/{request}/text"}  # no reply has come


@pytest.mark.slow
@pytest.mark.parametrize("name", [None, "other"])
@pytest.mark.parametrize("scope", SCOPES)
def test_two_labs_that_differ_only_in_a_restricted_record_answer_alike(
    twin_labs, tmp_path, scope, name
):
    said = []
    for at, twin in enumerate(twin_labs):
        with site_from(twin, tmp_path / str(at)) as site:
            site.restrict(scope)
            warm_caches(site)
            said.append(answers(site, name, draws=name is None or scope == "station"))
            assert found_in(said[-1], marks_of(site)) == set()
    first, second = said
    assert first.keys() == second.keys()
    for key, text in first.items():
        assert text.splitlines() == second[key].splitlines(), key
