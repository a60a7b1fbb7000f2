"""A station's curves and its functional tests, in Chromium."""

import re

import pytest
from playwright.sync_api import expect

from fieldd.documents import Visit
from labsync.web.server import serve_web
from tests.labsync.catalog.inline import inline_lab
from tests.labsync.catalog.sensor_files import DYING, ago, made_quake, made_test

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with inline_lab(tmp_path_factory.mktemp("lab")) as lab, serve_web(lab.lab, 0, list) as port:
        header = {"battery_x10": -134}
        for data in (
            made_test(500, header),
            made_test(100, header),
            made_test(50, header, **DYING),
        ):
            lab.ingest(data)
        lab.ingest(made_quake(40, header, offset_gal=300))
        lab.report("A", visits=(Visit("v", "r", "altus", ago(35), {"battery_in": "13.1"}),))
        lab.settle()
        yield f"http://127.0.0.1:{port}"


def values(plot):
    return plot.evaluate("plot => plot.data.map(trace => trace.y)")


@pytest.mark.parametrize(("language", "failed"), [("en", "test failed"), ("es", "prueba fallida")])
def test_a_dying_sensor_shows_in_the_curves_and_over_its_reference(
    chromium, site, language, failed
):
    page = chromium.new_page(base_url=site, viewport={"width": 390, "height": 800})
    errors = []
    page.on("pageerror", errors.append)
    page.goto(f"/?lang={language}")
    page.locator("#alarms li", has_text="22 Hz").get_by_role("link", name="A").click()
    expect(page.locator("#offset_gal .point")).to_have_count(12)
    expect(page.locator("#frequency_hz .point")).to_have_count(9)
    assert values(page.locator("#frequency_hz"))[1] == pytest.approx([50, 50, 22], rel=0.05)
    expect(page.locator("#battery_v .scatterlayer .point")).to_have_count(5)
    expect(page.locator("#offset_s")).to_be_hidden()

    pulses = page.locator("#test-plots .plot")
    expect(pulses.locator(".scatterlayer .js-line")).to_have_count(6)
    reference, own = values(pulses.nth(1))
    assert max(own) < 0.8 * max(reference)
    page.locator("#tests input").last.check()
    expect(pulses.locator(".scatterlayer .js-line")).to_have_count(3)  # it is the reference

    spans = page.locator("#sensors .switch span")
    spans.nth(0).click()
    expect(page.locator("#sensors p.empty")).to_be_visible()
    spans.nth(1).click()
    expect(page.locator("#offset_gal .point")).to_have_count(9)
    assert page.evaluate("document.documentElement.scrollWidth") == 390

    page.locator("#tests td a").first.click()
    expect(page).to_have_url(re.compile("/records/"))
    expect(page.locator("h1")).to_contain_text(failed)
    expect(page.locator("#test tbody tr").nth(1)).to_contain_text("0.400")
    expect(pulses.locator(".scatterlayer .js-line")).to_have_count(6)
    assert (errors, page.evaluate("document.documentElement.scrollWidth")) == ([], 390)
