"""The operator's forms in Chromium, against the real web server."""

import http.client
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from fieldd.documents import About, RemoteReply
from labsync.archive import accounts
from labsync.catalog.stations import remote
from labsync.products.text.history import history
from labsync.web import bulk
from labsync.web.server import serve_web
from tests.labsync.catalog.inline import GAL, inline_lab
from tests.labsync.web.desk import STATIONS
from tests.support import WHEN, synthetic_evt

pytestmark = pytest.mark.slow

PASSWORD = "a long password"
PROVISIONAL = "/earthquakes/20210304050607P"
PAGES = ("/earthquakes/new", "/import", "/upload")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with inline_lab(tmp_path_factory.mktemp("forms")) as lab, serve_web(lab.lab, 0, list) as port:
        lab.load(STATIONS)
        for code in "AB":
            lab.ingest(synthetic_evt(station=code))
        accounts.set_password(lab.lab, "duty", PASSWORD)
        yield SimpleNamespace(
            url=f"http://127.0.0.1:{port}",
            record=lab.records()[0].sha256,
            lab=lab,
            settle=lab.settle,
            history=lambda: [(line.who, line.why, line.what) for line in history(lab.db)],
        )


@pytest.fixture(scope="module")
def duty(chromium, site):
    """Log in on a phone's browser, after being sent to the login page and failing once."""
    context = chromium.new_context(base_url=site.url, viewport={"width": 390, "height": 800})
    page = context.new_page()
    page.goto("/upload?lang=es")
    page.get_by_label("Nombre").fill("duty")
    page.get_by_label("Contraseña").fill("wrong")
    page.keyboard.press("Enter")
    expect(beside(page, "login-password")).to_contain_text("incorrect")
    expect(page.get_by_label("Contraseña")).to_be_focused()
    page.keyboard.type(PASSWORD + "\n")  # the name was kept
    expect(page.locator("h1")).to_have_text("Subir registros")
    yield page
    context.close()


@pytest.fixture
def page(duty):
    trouble = []
    duty.on("pageerror", note := trouble.append)
    yield duty
    duty.remove_listener("pageerror", note)
    assert (trouble, duty.evaluate("document.documentElement.scrollWidth")) == ([], 390)


def beside(page, field):
    return page.locator(f"#{field}[aria-invalid] + .wrong")


def choose(page, **files):
    page.locator("[type=file]").set_input_files(
        [{"name": name, "mimeType": "text/plain", "buffer": data} for name, data in files.items()]
    )


def fill(page, form, **values):
    for name, value in values.items():
        page.fill(f"#{form}-{name}", value)


def test_an_epicentre_from_its_errors_to_its_undoing(page, site):
    page.goto(f"{PROVISIONAL}?lang=es")
    fill(page, "epicentre", time="2021-03-04 00:06:03", latitude="94", longitude="74,0 O")
    fill(page, "epicentre", depth="900", magnitude="50")
    page.click("#epicentre button")
    for field, said in {
        "zone": "UTC o local",
        "latitude": "de -90 a 90",
        "depth": "de -10 a 800",
        "magnitude": "de -3 a 10",
        "why": "motivo",
    }.items():
        expect(beside(page, f"epicentre-{field}")).to_contain_text(said)
    expect(page.locator("#epicentre-zone")).to_be_in_viewport()
    page.select_option("#epicentre-zone", "America/Bogota")
    fill(page, "epicentre", latitude="4,4", depth="12", magnitude="5,0", why="por teléfono")
    page.click("#epicentre button")
    expect(page).to_have_url(f"{site.url}/earthquakes/20210304050603")
    assert page.request.get(PROVISIONAL).url == page.url
    assert site.history()[0] == (
        "duty",
        "por teléfono",
        "Typed the epicentre of M5.0, 25 km south of Bogotá (2021-03-04 05:06)",
    )

    page.goto("/history")
    page.locator("tbody button").first.click()
    expect(page.locator("tbody tr").first.locator(".wrong")).to_contain_text("motivo")
    page.keyboard.type("era otro\n")
    expect(page.locator("tbody tr").first).to_contain_text("era otro")
    assert page.request.get(PROVISIONAL).url == site.url + PROVISIONAL


def test_a_table_is_chosen_once_asked_about_previewed_and_imported(page, site):
    page.goto("/import?lang=en")
    choose(page, sgc=b"fecha;hora local;lat;lon;mag\n2020-05-06;07:08:09;6,8;-73,1;4,9\n")
    before = site.history()
    page.click("[value=preview]")
    expect(beside(page, "import-files")).to_contain_text("probably «Time zone» America/Bogota")
    page.get_by_label("Time zone").select_option("America/Bogota")
    page.click("[value=preview]")
    expect(page.locator("#preview")).to_contain_text("2020-05-06 12:08:09 UTC")
    assert site.history() == before
    fill(page, "import", why="the SGC's list")
    page.click("button[value=import]")
    expect(page.locator("#imported")).to_contain_text("1 new")
    assert site.history()[0] == (
        "duty",
        "the SGC's list",
        "Imported earthquakes: M4.9, 22 km south of Piedecuesta (2020-05-06 12:08)",
    )


def test_a_design_spectrum_is_imported_and_drawn_in_either_unit(page, site):
    page.goto("/import?lang=en")
    choose(page, code=b"station,T,Sa\nA,0,0.01\nA,4,0.01\nB,0,0.01\nB,4,0.01\n")
    page.click("[value=preview]")
    expect(beside(page, "import-files")).to_contain_text("have no unit")
    page.select_option("#import-units", "g")
    page.click("[value=preview]")
    fill(page, "import", why="the code")
    page.press("#import-why", "Enter")
    expect(page.locator("#imported")).to_contain_text("2 new")

    page.goto(f"/records/{site.record}")
    expect(page.locator("#design")).to_contain_text("5 % damping. Exceeded at")
    drawn = "Object.fromEntries(response.data.map((trace) => [trace.name, trace.y[0]]))"
    levels = {}
    for unit in ("g", "gal"):
        page.get_by_role("link", name=unit, exact=True).click()
        expect(page.locator("#response .ytitle")).to_have_text(f"PSA, {unit}")
        levels[unit] = page.evaluate(drawn)
    assert levels["g"]["Design"] == pytest.approx(0.01)
    assert levels["gal"] == pytest.approx({name: g * 980.665 for name, g in levels["g"].items()})


def test_an_upload_whose_advice_is_followed(page, site):
    page.goto("/upload?lang=en")
    bare = "".join(f"{value:.5f}\n" for value in GAL[0]).encode()
    choose(page, good=synthetic_evt(station="C", seed=2), bare=bare)
    fill(page, "upload", why="a visitor's card")
    page.click("#upload button")
    expect(page.locator("#fates tr")).to_contain_text(["not taken", "processing"])
    site.settle()
    expect(page.locator("#fates a[href^='/records']")).to_contain_text("C 2021-03-04")

    page.click("#fates >> text=«Seconds between samples»")
    page.keyboard.type("20\n")
    expect(beside(page, "upload-interval")).to_contain_text("to 2.")
    fill(page, "upload", interval="0,02", station="D")
    page.select_option("#upload-units", "gal")
    page.click("#upload button")
    expect(page.locator("#fates .name")).to_have_text(["bare"])  # the other was not sent again
    assert [what for *_, what in site.history()[:2]] == ["Uploaded bare", "Uploaded good"]
    site.settle()


def test_a_refiltering_is_previewed(page, site):
    page.goto(f"/records/{site.record}?lang=en")
    before = site.history()
    fill(page, "refilter", highpass="9", lowpass="2")
    page.click("[name=preview]")
    expect(beside(page, "refilter-highpass")).to_contain_text("cannot be used")
    fill(page, "refilter", highpass="0,4", lowpass="")
    page.click("[name=preview]")
    expect(page.locator("#preview tbody tr").first).to_contain_text("→ 0.4–40")
    expect(page.locator("#preview-spectra .legendtext")).to_contain_text(["Signal", "Noise"])
    expect(page.locator("#preview-series .scatterlayer .js-line")).to_have_count(6)
    assert site.history() == before


@pytest.mark.parametrize(
    ("form", "sizes", "limit"),
    [
        ("upload", [1] * 4, "3 files"),
        ("upload", [600_000] * 2, "1 MiB"),
        ("upload", [3_000_000], "1 MiB"),  # which the server does not read through
        ("import", [1_100_000], "1 MiB"),
    ],
)
def test_limits_hold_in_the_page_and_at_the_server(page, site, monkeypatch, form, sizes, limit):
    monkeypatch.setitem(bulk.LIMITS, f"/{form}", bulk.Limit(3 if form == "upload" else 1, 2**20))
    page.goto(f"/{form}?lang=en")
    before = site.history()
    choose(page, **{f"file{at}": bytes(size) for at, size in enumerate(sizes)})
    page.click("main button")
    expect(page.locator("[type=file] ~ .wrong")).to_contain_text(limit)
    with page.expect_response(f"**/{form}*") as reply:
        page.evaluate("document.querySelector('main form').submit()")  # as with no scripts
    assert (reply.value.status, site.history()) == (413, before)
    expect(beside(page, f"{form}-files")).to_contain_text(limit)


def log_in(page):
    fill(page, "login", name="duty", password=PASSWORD)
    page.keyboard.press("Enter")


@pytest.mark.slow
def test_a_time_is_corrected_across_the_end_of_a_login(page, site):
    page.goto(f"/records/{site.record}?lang=es")
    fill(page, "retime", shift="2,5", why="el reloj atrasaba")
    page.context.clear_cookies(name="labsync")
    page.keyboard.press("Enter")
    expect(page.locator(".notice")).to_contain_text("Su sesión terminó")
    log_in(page)
    expect(page.locator("#retime .wrong")).to_contain_text("No se guardó nada")
    page.click("#retime button")
    expect(page.locator("#retime .confirmation")).to_contain_text("a 2021-03-04 05:06:09.5 UTC")
    page.check("#retime [name=insist]")
    with page.expect_navigation():
        page.click("#retime button")
    assert site.history()[0][:2] == ("duty", "el reloj atrasaba")


@pytest.mark.slow
def test_chosen_files_outlast_a_login(page, site):
    page.goto("/import?lang=en")
    choose(page, table=b"code,lat,lon\nNEW,4,-74\n")
    page.context.clear_cookies(name="labsync")
    page.click("[value=preview]")
    expect(page.locator(".wrong")).to_contain_text("Log in in another tab")
    with page.context.new_page() as other:
        other.goto("/login")
        with other.expect_navigation():
            log_in(other)
    page.click("[value=preview]")
    expect(page.locator("#preview")).to_contain_text("NEW")


@pytest.mark.slow
def test_a_request_is_cancelled_and_an_answer_appears_by_itself(page, site):
    site.lab.report("A", computer="key", about=About("0.3.0"))
    page.goto("/stations/A?lang=en")
    for button in ("[value=log]", "[value=cancel]", "[value=poll]"):
        with page.expect_navigation():
            page.click(button)
    expect(page.locator("#asked .badge")).to_have_class(
        [re.compile("requested"), re.compile("cancelled")]
    )
    fill(page, "resend", event="half typed")
    [waiting] = remote.waiting(site.lab.db, "A", "key")
    site.lab.report("A", replies=(RemoteReply(waiting.id, WHEN, "done", {"en": "It polled."}),))
    expect(page.locator("#asked")).to_contain_text("It polled.")
    expect(page.locator("[value=cancel]")).to_have_count(0)
    expect(page.locator("#resend-event")).to_have_value("half typed")


def test_the_now_page_says_when_its_request_hangs(chromium, site):
    with chromium.new_context(base_url=site.url) as context:
        page, held = context.new_page(), []
        page.clock.install()
        page.route("**/?fragment", lambda route: held.append(route))
        page.goto("/")
        with page.expect_request("**/?fragment"):
            page.clock.run_for(1000)
        page.clock.run_for(5000)
        expect(page.locator("#offline")).to_be_visible()
        page.unroute("**/?fragment")
        expect(page.locator("#offline")).to_be_hidden()


def test_a_stranger_can_send_nothing(site):
    def ask(method, path, length=0):
        connection = http.client.HTTPConnection(urlsplit(site.url).netloc)
        connection.request(method, path, headers={"Content-Length": length, "Cookie": "labsync=x"})
        with connection.getresponse() as reply:
            return reply.status

    for path in PAGES:
        assert (ask("GET", path), ask("POST", path), ask("POST", path, 2**21)) == (302, 401, 413)


def test_another_site_cannot_use_an_operators_browser(page, site):
    """On another port it is the same site to the cookie, so only the token stands in its way."""

    class Elsewhere(BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(
                b"HTTP/1.0 200 OK\r\nContent-Type: text/html\r\n\r\n"
                + f"""<form method=post enctype=multipart/form-data action="{site.url}{self.path}">
                <input name=csrf value=guess><input name=form value=upload><input name=why value=x>
                <input name=files type=file><button>Win</button></form>""".encode()
            )

    before = site.history()
    with ThreadingHTTPServer(("127.0.0.1", 0), Elsewhere) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        for path in (*PAGES, PROVISIONAL, f"/records/{site.record}"):
            page.goto(f"http://127.0.0.1:{server.server_port}{path}")
            choose(page, planted=synthetic_evt(station="X"))
            with page.expect_response(site.url + path) as reply:
                page.click("button")
            assert reply.value.status == 403
            expect(page.locator("main section.narrow")).to_be_visible()
        server.shutdown()
    assert site.history() == before
