"""The equipment's pages, in Chromium."""

import pytest
from playwright.sync_api import expect

from labsync.web.server import serve_web
from tests.labsync.catalog.test_equipment import on, swap, visit
from tests.labsync.web.desk import desk_at

pytestmark = pytest.mark.slow


def test_an_operator_on_a_phone_accepts_a_swap_and_calibrates_the_sensor(chromium, tmp_path):
    with desk_at(tmp_path / "lab") as desk, serve_web(desk.lab.lab, 0, list) as port:
        visit(desk.lab, "A", on(2022), swap("S1", "S2", "sensor"))
        url = f"http://127.0.0.1:{port}"
        page = chromium.new_page(base_url=url, viewport={"width": 390, "height": 800})
        login = desk.site.get_cookie("labsync").value
        page.context.add_cookies([{"name": "labsync", "value": login, "url": url}])
        page.goto("/?lang=es")
        page.get_by_role("button", name="Aceptar").click()
        expect(page.locator("#proposals")).to_have_count(0)
        page.goto("/stations/A?lang=en")
        page.locator("#equipment").get_by_role("link", name="S2").click()
        page.locator("#calibrate-start").fill("2022-01-01")
        page.get_by_label("Sensitivity, V/g", exact=True).fill("2.5")
        page.get_by_role("button", name="Calibrate").click()
        expect(page.locator("#calibrations")).to_contain_text("A from 2022-01-01")
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        page.get_by_role("link", name="All the equipment").click()
        expect(page.get_by_role("row", name="S1")).to_contain_text("on the shelf")
        assert page.evaluate("document.documentElement.scrollWidth") == 390
