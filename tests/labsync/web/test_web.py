import json
import re
from datetime import timedelta
from xml.etree import ElementTree

import pytest

from labsync.archive import accounts
from labsync.config import Lab
from labsync.products.exporting.exports import FORMATS
from labsync.web import downloads
from labsync.web.app import create_app
from tests.support import ROOT, WHEN, Home, synthetic_evt

EVIL = "<script>alert(1)</script>"
PASSWORD = ("duty", "a long password")


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    home = Home(tmp_path_factory.mktemp("web"))
    home.load(f"code,name,lat,lon,geology\nCNIÑO,{EVIL},4.6,-74.1,soil\nB,,4.7,-74.1,rock\n")
    home.load(f"time,lat,lon,mag,name\n2021-03-04 05:06:05,4.4,-74.0,5.0,{EVIL}\n")
    (named := home.folder / '"><img src=x>\r\n.evt').write_bytes(
        synthetic_evt(station="CNIÑO", period=0.5, comment=EVIL)
    )
    home(
        "ingest",
        named,
        home.file(synthetic_evt(station="B")),
        home.file(synthetic_evt(WHEN + timedelta(days=1))[:999]),
        exits=1,
    )
    home.record = home.by_station()["CNIÑO"]["sha256"]
    return home


def browser(home, config="", password=False):
    (home.path / "labsync.toml").write_text(config)
    (home.path / "operators.json").unlink(missing_ok=True)
    if password:
        accounts.set_password(Lab.load(home.path), *PASSWORD)
    return create_app(Lab.load(home.path)).test_client()


def token(client, path="/login"):
    return re.search(r'name="csrf" value="(.*?)"', client.get(path).text)[1]


def log_in(client, password=PASSWORD[1], path="/login"):
    return client.post(
        path, data={"name": PASSWORD[0], "password": password, "csrf": token(client)}
    )


@pytest.mark.parametrize("language", ["en", "es"])
def test_every_page_renders_and_keeps_text_as_text(full, language):
    client = browser(full, password=True)
    log_in(client)
    paths = [
        "/",
        "/stations",
        "/stations/CNINO",
        "/earthquakes",
        "/earthquakes/2021",
        "/site-effects",
        f"/records?text={EVIL}",
        "/records",
    ]
    for path in [*paths, *(f"/records/{row['sha256']}" for row in full.records())]:
        page = client.get(path, headers={"Accept-Language": language})
        assert (page.status_code, f'lang="{language}"' in page.text) == (200, True), path
        assert not re.search("<script>alert|<img src=x", page.text), path
    assert "&lt;script&gt;alert" in client.get("/stations").text


def test_the_api_and_its_manual_list_the_same_routes(full):
    client = browser(full)
    rules = {
        re.sub("<.*?>", "*", rule.rule): rule
        for rule in client.application.url_map.iter_rules()
        if rule.rule.startswith(("/api", "/download"))
    }
    manual = re.findall(
        r"`(?:GET|POST) (/(?:api|download)[^ ?`]*)", (ROOT / "docs" / "api.md").read_text()
    )
    assert {re.sub("[A-Z]+", "*", path) for path in manual} == rules.keys()
    names = {"stations": "CNIÑO", "records": full.record, "earthquakes": "2021"}
    for path, rule in rules.items():
        if path.startswith("/api") and "GET" in rule.methods:
            kind = path.replace("/maps", "").split("/")[2]
            assert client.get(path.replace("*", names.get(kind, ""))).json, path


def test_a_map_follows_its_reader_and_keeps_text_as_text(full):
    (full.path / "city.json").write_text('{"coordinates": [[-74.2, 4.5], [-74, 4.6]]}')
    client = browser(
        full, '[web]\nbase_map = "city.json"\ntiles = "http://127.0.0.1:1/{z}/{x}/{y}"'
    )
    assert client.get("/api/base-map").json == {"lines": [[[-74.2, 4.5], [-74, 4.6]]]}
    peak = full.by_station()["CNIÑO"]["ground_pga"]
    drawn = client.get("/api/maps/earthquakes/2021?lang=es&show=g").json
    assert (drawn["readings"][0]["code"], drawn["readings"][0]["value"]) == ("CNIÑO", peak)
    svg = ElementTree.fromstring(drawn["svg"])
    assert {"Epicentro", f"CNIÑO {peak / 980.665:#.2g}"} <= set(svg.itertext())
    assert EVIL in svg.find(f".//a[@href='/records/{full.record}']/title").text
    assert svg.findall(".//image") and svg.findall(".//path[@stroke='#9aa7b4']")
    for view in ("scale=0&width=1", "scale=1e11&x=-74.1&y=4.6&width=9999", "scale=9&x=1e9&y=-1e9"):
        assert client.get(f"/api/maps/stations?{view}").json["regions"] == 1
    for path, status in (("stations?region=7", 404), ("earthquakes/2021?component=Z", 400)):
        assert client.get(f"/api/maps/{path}").status_code == status


def test_thinning_keeps_the_peak_and_zooming_gives_every_sample(full):
    client = browser(full)
    peak = client.get(f"/api/records/{full.record}").json["channels"][0]["measures"]["pgv"]["value"]
    thin, zoomed = (
        client.get(f"/api/records/{full.record}/series?motion=velocity&{more}").json["channels"][0]
        for more in ("points=20", "from=10&to=11")
    )
    assert (len(thin["values"]) <= 22, max(thin["values"], key=abs)) == (
        True,
        pytest.approx(peak, rel=1e-5),
    )
    assert (len(zoomed["times"]), zoomed["times"][0]) == (102, 10)


def test_downloads(full):
    client = browser(full)
    for path in [
        *(f"records/{full.record}/{kind}" for kind in FORMATS),
        "earthquakes/2021/bundle.zip?format=lis",
        "earthquakes/2021/map.png",
        "flatfile.csv?station=B",
    ]:
        reply = client.get(f"/download/{path}")
        assert (reply.status_code, len(reply.data) > 500) == (200, True), path
        assert re.fullmatch(
            r"attachment; filename=[\w.-]+", reply.headers["Content-Disposition"]
        ), path


def test_the_years_catalog_is_a_download(home):
    home.ingest(synthetic_evt(seconds=10))
    reply = browser(home).get("/download/catalog.pdf?year=2021")
    assert (reply.status_code, reply.data[:5]) == (200, b"%PDF-")
    assert reply.headers["Content-Disposition"] == "attachment; filename=catalog-2021.pdf"


@pytest.mark.parametrize(
    ("path", "status", "said"),
    [
        ("/api/records?limit=5000", 413, "limit is 1000"),
        ("/api/records?sort=pga;DROP", 400, "sort"),
        ("/api/records?min_pga=much", 400, "min_pga"),
        ("/api/records?colour=red", 400, "colour"),
        ("/api/records/zzzz", 404, "No single record"),
        ("/download/flatfile.csv", 413, "labsync flatfile"),
        ("/download/catalog.pdf?year=1950", 404, "1950"),
        ("/download/records/..%2f..%2fhost.key/original", 404, "no such page"),
        ("/static/../../config.py", 404, "no such page"),
        ("/stations/..", 404, "no station"),
        ("/fdsnws/event/1/query?minmag=big", 400, "minmagnitude"),
    ],
)
def test_refusals_are_clear(full, monkeypatch, path, status, said):
    monkeypatch.setattr(downloads, "MAX_RECORDS", 1)
    reply = browser(full).get(path)
    assert (reply.status_code, said in reply.text) == (status, True), reply.text


def test_changes_need_a_login_and_our_own_form(full):
    change, path = {"action": "detach", "why": EVIL}, f"/records/{full.record}"
    assert "read-only" in browser(full).post(path, data=change).text
    client = browser(full, password=True)
    assert client.post(path, data=change | {"csrf": token(client)}).status_code == 401
    assert "Wrong name" in log_in(client, "a wrong one").text
    assert log_in(client, path="/login?next=//elsewhere.invalid").location == "/"
    for forged in ({}, {"csrf": "guess"}):
        assert client.post(path, data=change | forged).status_code == 403
    assert full.by_station()["CNIÑO"]["earthquake"]
    assert client.post(path, data=change | {"csrf": token(client)}).status_code == 303
    assert not full.by_station()["CNIÑO"]["earthquake"]
    accounts.set_password(Lab.load(full.path), PASSWORD[0], "another password")
    assert client.post(path, data=change | {"csrf": token(client)}).status_code == 401


def test_a_program_edits_with_a_password_and_json(full):
    client, path = browser(full, password=True), f"/api/records/{full.record}"
    assert (
        client.post(f"{path}/automatic", data={"why": "a form"}, auth=PASSWORD).status_code == 403
    )
    assert (
        "cannot be used"
        in client.post(
            f"{path}/refilter", json={"why": "x", "highpass": 9, "lowpass": 2}, auth=PASSWORD
        ).json["error"]
    )
    done = client.post(f"{path}/automatic", json={"why": "a script"}, auth=PASSWORD).json
    assert (done["earthquake"], done["edits"][-1]["who"]) == ("20210304050605", "duty")


def test_reading_can_require_a_login_and_guessing_is_slowed(full):
    client = browser(full, "[web]\nlogin_to_read = true", password=True)
    statuses = [
        client.get(path).status_code
        for path in (
            "/",
            "/api/records",
            "/metrics",
            "/fdsnws/event/1/query",
            "/download/flatfile.csv",
            "/healthz",
        )
    ]
    assert statuses == [302, 401, 401, 401, 401, 200]
    assert client.get("/api/records", auth=PASSWORD).json["total"] == 3
    assert [client.get("/api/records", auth=("duty", "no")).status_code for _ in range(11)][
        -2:
    ] == [401, 429]


def test_another_sites_name_for_this_computer_is_refused(full):
    assert (
        browser(full).get("/api/records", headers={"Host": "elsewhere.invalid"}).status_code == 400
    )
    assert (
        browser(full, '[web]\nnames = ["lab.invalid"]')
        .get("/", headers={"Host": "lab.invalid"})
        .status_code
        == 200
    )


def test_healthz_fails_when_a_part_has_stalled(full):
    reply = create_app(Lab.load(full.path), lambda: ["intake"]).test_client().get("/healthz")
    assert (reply.status_code, json.loads(reply.text)["stalled"]) == (503, ["intake"])
