"""A station's file, the maintenance page and the printed trip, in Chromium."""

import subprocess

import pytest
from playwright.sync_api import expect

from labsync.web.server import serve_web
from tests.labsync.web.desk import desk_at
from tests.labsync.web.test_maintenance import jpeg, visit
from tests.support import program

pytestmark = pytest.mark.slow


def test_an_operator_on_a_phone_fills_a_file_and_prints_the_trip(chromium, tmp_path):
    with desk_at(tmp_path / "lab") as desk, serve_web(desk.lab.lab, 0, list) as port:
        visit(desk.lab, "B", 3, battery_in="15.9", notes="Paint the door")
        url, errors = f"http://127.0.0.1:{port}", []
        page = chromium.new_page(base_url=url, viewport={"width": 390, "height": 800})
        login = desk.site.get_cookie("labsync").value
        page.context.add_cookies([{"name": "labsync", "value": login, "url": url}])
        page.on("pageerror", errors.append)
        page.goto("/stations/B?lang=en")
        page.get_by_role("link", name="Edit it, and its tasks").click()
        page.get_by_label("Contacts").fill("The porter")
        page.locator("#describe button").click()
        page.get_by_label("New task").fill("Bring a new padlock")
        page.locator("#task button").click()
        page.get_by_label("Paint the door").check()
        page.get_by_role("button", name="Close the ticked tasks").click()
        photo = jpeg((2400, 1800), quality=95)
        assert len(photo) > 2_000_000  # more than the server takes of any other form
        given = {"name": "gate.jpg", "mimeType": "image/jpeg", "buffer": photo}
        page.locator("#station-file-files").set_input_files(given)
        page.locator("#station-file button").click()
        page.locator("#photos img").scroll_into_view_if_needed()
        expect(page.locator("#photos img")).to_have_js_property("naturalWidth", 640)
        assert page.evaluate("document.documentElement.scrollWidth") == 390

        page.goto("/maintenance?lang=es")
        expect(page.locator("tbody tr").first).to_contain_text("15.9 V")
        expect(page.locator("#map a[href^='/stations/']")).to_have_count(2)
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        for code in "AB":
            page.get_by_role("checkbox", name=code, exact=True).check()
        page.get_by_role("button", name="Imprimir la salida").click()
        expect(page.locator("section img")).to_have_js_property("naturalWidth", 640)
        text = subprocess.check_output([program("pdftotext"), "-", "-"], input=page.pdf()).decode()
    first, b, a, _ = text.split("\f")
    assert "a new padlock" in first and "un cargador" in first
    assert "The porter" in b and "Paint" not in text and "A: por visitar" in a and not errors
