"""An earthquake's page and the site's tables, in Chromium at a phone's width."""

import pytest
from playwright.sync_api import expect

from labsync.web.server import serve_web
from tests.labsync.web.test_search import searched_lab

pytestmark = pytest.mark.slow

_OVERFLOW = """Math.max(...[document.documentElement, ...document.querySelectorAll(".scroll")]
    .map((box) => box.scrollWidth - box.clientWidth))"""


@pytest.fixture(scope="module")
def page(chromium, tmp_path_factory):
    with searched_lab(tmp_path_factory.mktemp("lab")) as lab, serve_web(lab, 0, list) as port:
        phone = {"width": 390, "height": 800}
        page = chromium.new_page(base_url=f"http://127.0.0.1:{port}", viewport=phone, locale="es")
        yield page
        page.close()


def test_an_earthquakes_tables_sort_by_keyboard_and_its_traces_have_an_axis(page):
    page.goto("/earthquakes/20210908")
    expect(page.locator("#traces .js-line")).to_have_count(3)
    # The record in Mexico City ends before its waves could arrive, so it is drawn apart.
    axes = ["Tiempo desde el origen, s", "Desde su inicio (hora dudosa), s"]
    expect(page.locator("#traces .xtitle")).to_have_text(axes)
    assert page.evaluate(_OVERFLOW) == 0
    heading = page.locator("#ranking th", has_text="PGA")
    heading.get_by_role("button").focus()
    names = ["PÉNJAMO", "EL JARDIN", "5 DE MAYO"]  # 100, 90 and 80 gal, which text would misorder
    for order, expected in (("descending", names), ("ascending", names[::-1])):
        page.keyboard.press("Enter")
        expect(heading).to_have_attribute("aria-sort", order)
        expect(page.locator("#ranking td a")).to_have_text(expected)
    page.locator("#peaks th", has_text="PGA").get_by_role("button").click()
    expect(page.locator("#peaks tr:nth-child(3n + 1) td:first-child a")).to_have_text(list("BAC"))


def test_lists_fit_a_phone_and_the_now_page_keeps_its_order(page):
    for path in ("/records", "/earthquakes", "/stations", "/"):
        page.goto(path)
        assert page.evaluate(_OVERFLOW) == 0, path
    page.locator("#arrivals th", has_text="PGA").get_by_role("button").click()
    for _ in range(2):  # the second is asked for once the first is shown
        with page.expect_response("**/?fragment"):
            pass
    expect(page.locator("#arrivals td:nth-child(2)")).to_have_text(list("BACC"))
