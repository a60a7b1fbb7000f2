"""Readers' accounts, and what each viewer is given as restrictions begin and end."""

import io
import re
from datetime import timedelta

import obspy
import pytest
import time_machine
from obspy.clients.fdsn import Client, header
from obspy.clients.fdsn.mass_downloader import GlobalDomain, MassDownloader, Restrictions
from obspy.io.stationxml.core import validate_stationxml

from fieldd.common.keys import ensure_key
from labsync.archive import accounts
from labsync.archive.enrolment import enrol
from labsync.catalog.editing import edit_log
from labsync.config import Lab
from labsync.intake import editing, restricting, reviewing
from labsync.web import auth, prepared
from labsync.web.app import create_app
from labsync.web.server import serve_web
from tests.labsync.web import clients
from tests.labsync.web.clients import NOW, site_from
from tests.labsync.web.desk import plain
from tests.labsync.web.walk import BROWSER, CHANGING, addresses, opened
from tests.support import WHEN

PASSWORD = "a long password"
LEFT_OUT = "Some stations are left out because their records are restricted."


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    home = tmp_path_factory.mktemp("built") / "lab"
    with time_machine.travel(NOW):
        yield home, clients.build(home, 3.0, draws=False)


@pytest.fixture
def site(built, tmp_path):
    with site_from(built, tmp_path / "lab") as site:
        yield site


def sees(site, name):
    """Return whether a viewer gets the secret record, which every way must agree on."""
    visitor = site.visitor(name)
    ways = {
        visitor.get(f"/api/records/{site.secret}").status_code == 200,
        site.secret in visitor.get("/download/flatfile.csv", buffered=True).text,
        site.secret in visitor.get(f"/api/maps/earthquakes/{site.quake}").text,
    }
    [answer] = ways
    return answer


def test_a_name_is_an_operators_or_a_readers(home):
    home.load(clients.STATIONS)
    home("password", "acme", "--reader", input=f"{PASSWORD}\n")
    assert not (home.path / "operators.json").exists()  # all that an older release reads
    assert "is a reader" in home("password", "acme", input="another password\n")
    home("password", "duty", input=f"{PASSWORD}\n")
    assert "--remove" in home("password", "duty", "--reader", input=f"{PASSWORD}\n", exits=2)
    lab = Lab.load(home.path)
    assert [accounts.names(lab, role) for role in ("operator", "reader")] == [["duty"], ["acme"]]
    assert accounts.opened_by(lab, "acme", "another password").role == "reader"
    assert (home.path / "readers.json").stat().st_mode & 0o077 == 0
    (home.path / "readers.json").rename(kept := home.folder / "kept")
    (home.path / "readers.json").write_text("{")
    assert "readers.json" in home("verify", exits=1)
    kept.replace(home.path / "readers.json")
    home("password", "acme", "--remove")
    assert list(accounts.every(lab)) == ["duty"]
    assert "no operator or reader" in home("password", "acme", "--remove", exits=2)


def test_a_reader_logs_in_finds_its_records_and_logs_out(site):
    site.restrict("station")
    accounts.set_password(site.lab, "client", PASSWORD)
    (site.lab.home / "operators.json").unlink()
    (site.lab.home / "labsync.toml").write_text("[web]\nlogin_to_read = true")
    visitor = create_app(Lab.load(site.lab.home)).test_client()
    assert visitor.get("/api/records").status_code == 401
    assert site.secret in visitor.get("/api/records", auth=("client", PASSWORD)).text
    given, ours = {"name": "client", "password": PASSWORD}, {"Sec-Fetch-Site": "same-origin"}
    page = visitor.post("/login?next=/", data=given, headers=ours, follow_redirects=True)
    assert page.request.path == "/granted" and '<a href="/stations/TOWER">' in page.text
    assert site.secret in page.text and "2 record(s)" in plain(page.text)
    assert page.cache_control.private and {"Cookie", "Authorization"} <= set(page.vary)
    assert visitor.post("/logout", headers=ours).status_code == 303
    assert visitor.get("/granted").location.startswith("/login")


def test_a_reader_changes_nothing_and_has_no_operators_page(site):
    site.restrict("station")
    visitor, before = site.visitor("client"), edit_log.count(site.db)
    for address, _ in addresses(CHANGING, site.values):
        assert visitor.post(address, data={"csrf": "token"}).status_code == 403, address
    for address in ("/review", "/upload", "/restrictions", f"/api/review/{site.secret}"):
        assert visitor.get(address).status_code == 403
    assert visitor.get("/api/requests/1/text").status_code == 403
    assert visitor.get(f"/records/{site.secret}").text.count('method="post"') == 1  # to log out
    assert "labsync.toml" in site.visitor("duty").get("/").text
    assert "labsync.toml" not in visitor.get("/").text
    assert not auth.is_operators_cookie(site.app, f"labsync={visitor.get_cookie('labsync').value}")
    assert edit_log.count(site.db) == before


@pytest.mark.parametrize("scope", ["network", "station", "earthquake", "record"])
def test_each_scope_is_closed_to_all_but_operators_and_its_client(site, scope):
    assert sees(site, None)
    site.restrict(scope)
    assert [sees(site, name) for name in ("duty", "client", "other", None)] == [1, 1, 0, 0]
    restricting.revoke(site.lab, site.db, "client", scope, site.name_of(scope), "duty", "ended")
    assert not sees(site, "client")


@pytest.mark.parametrize("ending", ["date", "review", "lift", "undo"])
def test_a_restriction_lapses_while_the_site_runs(site, ending):
    site.restrict("station", {"date": "2021-03-05", "review": "reviewed"}.get(ending, ""))
    assert not sees(site, None)
    if ending == "review":
        reviewing.review(site.lab, site.db, site.secret, "accept", [], {"why": "good"}, "duty")
    elif ending == "lift":
        restricting.lift(site.lab, site.db, "station", "TOWER", "duty", "agreed")
    elif ending == "undo":
        editing.undo(site.lab, site.db, edit_log.count(site.db) - 1, "duty", "a slip")
    with time_machine.travel(NOW + timedelta(days=ending == "date")):
        assert sees(site, None)


def test_a_hidden_record_answers_as_one_that_does_not_exist(site):
    site.restrict("record")
    stranger, unknown = site.visitor(), site.secret[::-1]
    for address in ("/records/{}", "/api/records/{}/series", "/download/records/{}/original"):
        hidden, missing = (stranger.get(address.format(key)) for key in (site.secret, unknown))
        assert hidden.status_code == 404 and "Log in if you have access." in hidden.text
        assert hidden.text.replace(site.secret, unknown) == missing.text
        assert "labsync records" not in hidden.text


def test_a_restricted_station_is_not_taken_for_a_silent_one(site, tmp_path):
    enrol(site.lab, "TOWER", ensure_key(tmp_path / "key"))
    site.restrict("station")
    stranger, quake = site.visitor(), site.quake
    for address in ("/", f"/earthquakes/{quake}", f"/download/earthquakes/{quake}/shakemap.zip"):
        said = opened(stranger.get(address).data)
        assert said.count(LEFT_OUT) == 1 and "TOWER" not in said
    assert "restricted" in stranger.get(f"/api/maps/earthquakes/{quake}").json["svg"]
    assert "are restricted" in stranger.get("/records").text
    assert "Nothing is known" not in stranger.get("/stations/TOWER").text
    metrics = stranger.get("/metrics").text
    assert "TOWER" not in metrics and "\nlabsync_alerts_waiting" not in metrics
    assert "TOWER" in site.visitor("duty").get("/metrics").text
    assert "are restricted" not in site.visitor("duty").get("/records").text


def test_a_restricted_station_is_no_rock_reference_for_the_public(site):
    def references(name):
        found = site.visitor(name).get("/api/stations/OPEN/site-effects").json["functions"]
        return [each["reference"] for each in found]

    site.restrict("record")
    assert (references("client"), references(None)) == (["TOWER", "TOWER"], ["", "TOWER"])


def test_a_report_as_sent_is_only_for_those_who_see_all_of_it(site):
    address, page = f"/reports/{site.values['report'][0]}.pdf", f"/earthquakes/{site.quake}"
    restricting.lift(site.lab, site.db, "station", "PLANT", "duty", "agreed")
    assert "TOWER" in site.visitor().get(address).text
    site.restrict("record")
    for name, is_given in {"duty": True, "client": True, "other": False, None: False}.items():
        reply = (visitor := site.visitor(name)).get(address)
        assert reply.location == (None if is_given else f"{page}/report.pdf")
        assert (address in visitor.get(page).text, address in visitor.get("/").text) == 2 * (
            is_given,
        )
    editing.withdraw_file(site.lab, site.db, site.secret, "duty", "a slip")
    assert site.visitor().get(address).status_code == 302


def test_a_download_is_its_askers_and_ends_with_a_restriction(site, monkeypatch):
    def ask(name):
        page = site.visitor(name).get("/download/flatfile.csv", headers=BROWSER).location
        downloads = site.app.extensions["downloads"]
        assert downloads.wait(downloads.named(page.rpartition("/")[2]), 90)
        return f"{page}/file"

    monkeypatch.setattr(prepared, "BROWSER_WAIT_S", 0)
    monkeypatch.setattr(prepared.Downloads, "wait", _never_at_once(prepared.Downloads.wait))
    files = {name: ask(name) for name in (None, "client", "other")}
    assert len(set(files.values())) == 3
    assert site.visitor().get(files["other"]).status_code == 410
    site.restrict("record")
    statuses = [
        site.visitor(name).get(file, buffered=True).status_code for name, file in files.items()
    ]
    assert statuses == [410, 200, 410]


def _never_at_once(wait):
    return lambda self, download, seconds: bool(seconds) and wait(self, download, seconds)


def statuses(site, query="", name=None):
    data = site.visitor(name).get(f"/fdsnws/station/1/query?level=channel&{query}").data
    assert validate_stationxml(io.BytesIO(data)) == (True, ())
    found = {}
    for network in obspy.read_inventory(io.BytesIO(data)):
        found |= {each.code: each.restricted_status for each in (network, *network)}
        assert all(len(s) == 3 and s[0].restricted_status == found[s.code] for s in network)
    return found


def test_fdsn_lists_what_is_closed_and_not_when_it_recorded(site):
    others = {"XX": "partial", "OPEN": "open"}
    site.restrict("record")
    assert statuses(site) == others | {"PLANT": "closed", "CL": "partial", "TOWER": "partial"}
    span = f"matchtimeseries=true&start={WHEN:%FT%T}&end={WHEN + timedelta(minutes=1):%FT%T}"
    assert statuses(site, f"{span}&includerestricted=false") == others
    assert "TOWER" in statuses(site, f"{span}&includerestricted=false", "client")
    address = "/fdsnws/station/1/query?sta=TOWER&level=channel&includeavailability=true"
    assert [
        f'start="{WHEN:%FT%H}' in site.visitor(n).get(address).text for n in ("client", None)
    ] == [True, False]
    site.restrict("station")
    assert statuses(site) == others | {"PLANT": "closed", "CL": "closed", "TOWER": "closed"}
    assert statuses(site, "includerestricted=false") == others


def test_obspy_gets_from_queryauth_what_the_account_may_have(site, tmp_path):
    site.restrict("station")
    span = obspy.UTCDateTime(WHEN), obspy.UTCDateTime(NOW)
    with serve_web(site.lab, 0, list) as port:
        url = f"http://127.0.0.1:{port}"

        def client_of(name):
            page = site.visitor(name).get("/fdsnws/").text
            user, key = re.search(r'user="(.+)", password="(\w+)"', page).groups()
            return Client(url, user=user, password=key)

        known = {name: client_of(name) for name in ("duty", "client", "other")} | {
            None: Client(url)
        }
        got = {
            name: {trace.stats.station for trace in client.get_waveforms(*"****", *span)}
            for name, client in known.items()
        }
        assert got == {
            "duty": {"OPEN", "PLANT", "TOWER"},
            "client": {"OPEN", "TOWER"},
            "other": {"OPEN", "PLANT"},
            None: {"OPEN"},
        }
        for name in ("other", None):
            for times in (span, (span[0] - 9e6, span[0] - 8e6)):  # whether it recorded or not
                with pytest.raises(header.FDSNForbiddenException):
                    known[name].get_waveforms("CL", "TOWER", "*", "*", *times)
        with pytest.raises(header.FDSNNoDataException):
            known[None].get_waveforms(*"****", span[0] - 9e6, span[0] - 8e6)
        asked = Restrictions(
            span[0],
            span[0] + 60,
            channel="?N?",
            location="*",
            minimum_length=0,
            minimum_interstation_distance_in_m=0,
        )
        folders = str(tmp_path / "waveforms"), str(tmp_path / "stations")
        MassDownloader([known["client"]]).download(GlobalDomain(), asked, *folders)
    assert sorted(path.stem for path in tmp_path.glob("stations/*")) == ["CL.TOWER", "XX.OPEN"]
