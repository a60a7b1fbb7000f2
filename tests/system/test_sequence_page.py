"""The page of a sequence in Chromium, and the ways that lead to it."""

from datetime import timedelta

import pytest
from playwright.sync_api import expect

from fieldd.common.times import now
from labsync.web.server import serve_web
from tests.labsync.catalog.inline import inline_lab
from tests.labsync.service.test_earthquake_reports import STATIONS, evt

pytestmark = pytest.mark.slow

MAIN = (now() - timedelta(hours=30)).replace(second=30, microsecond=0)
# Hours after the main shock, latitude, magnitude, and the peak at station A.
QUAKES = [
    (-2, 16.7, 5.0, None),
    (0, 16.7, 7.4, 500),
    (1, 16.6, 3.1, None),
    (28, 16.7, 5.6, 60),
    (29, 21.0, 5.5, None),  # elsewhere
]


def name(hours):
    return f"{MAIN + timedelta(hours=hours):%Y%m%d%H%M%S}"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with inline_lab(tmp_path_factory.mktemp("lab")) as lab, serve_web(lab.lab, 0, list) as port:
        lab.load(STATIONS)
        for hours, latitude, magnitude, gal in QUAKES:
            time = MAIN + timedelta(hours=hours)
            lab.load(f"time,lat,lon,depth,mag\n{time.isoformat()},{latitude},-99.9,12,{magnitude}")
            if gal:
                lab.deliver("A", evt("A", gal, time))
        lab.settle()
        yield f"http://127.0.0.1:{port}"


def test_the_main_shock_leads_the_now_page_which_links_to_its_sequence(chromium, site):
    page = chromium.new_page(base_url=site, viewport={"width": 390, "height": 800})
    errors = []
    page.on("pageerror", errors.append)
    page.goto("/?lang=en")
    expect(page.locator("#leading h1")).to_contain_text("Magnitude 7.4")
    expect(page.locator("#sequence")).to_contain_text(
        "Aftershocks: 2. The largest aftershock is of magnitude 5.6"
    )
    page.get_by_role("link", name="See the sequence").click()
    expect(page.locator("#magnitudes .point")).to_have_count(4)
    expect(page.locator("#shaking .point")).to_have_count(2)
    expect(page.locator("#map a[href^='/earthquakes/']")).to_have_count(4)
    links = page.locator("#strongest td:first-child a")
    assert [link.get_attribute("href") for link in links.all()] == [
        f"/earthquakes/{name(hours)}" for hours in (0, 28, -2, 1)
    ]
    assert (errors, page.evaluate("document.documentElement.scrollWidth")) == ([], 390)

    page.goto(f"/earthquakes/{name(1)}?lang=es")
    expect(page.get_by_role("link", name="Ver la secuencia")).to_have_attribute(
        "href", f"/earthquakes/{name(0)}/sequence"
    )
    assert "/sequence" not in page.request.get(f"/earthquakes/{name(29)}").text()
    found = page.request.get(f"/api/earthquakes/{name(-2)}/sequence").json()
    assert (found["main"]["id"], found["main"]["station"]) == (name(0), "A")
    assert [each["id"] for each in found["aftershocks"]] == [name(1), name(28)]
