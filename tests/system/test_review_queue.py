"""The review queue in Chromium, in both languages, against the real web server."""

from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from labsync.archive import accounts
from labsync.intake import editing
from labsync.products.text.history import history
from labsync.web.server import serve_web
from tests.labsync.catalog.inline import inline_lab
from tests.labsync.catalog.test_review import spiked

pytestmark = pytest.mark.slow

PASSWORD = "a long password"
WORDS = {
    "en": SimpleNamespace(
        accept="Accept",
        harmless="The flag is harmless",
        faulty="The sensor is faulty",
        changed="changed while you looked",
        empty="No record needs review.",
        window="The window must lie",
    ),
    "es": SimpleNamespace(
        accept="Aceptar",
        harmless="Lo señalado no afecta",
        faulty="El sensor falla",
        changed="cambió mientras usted lo miraba",
        empty="Ningún registro necesita revisión.",
        window="La ventana debe estar",
    ),
}
OVERFLOW = (
    "(({scrollWidth, scrollHeight}) => [scrollWidth, scrollHeight])(document.documentElement)"
)


class Analyst:
    """An operator at the queue. Nothing is processed until `rows` is called."""

    def __init__(self, lab, page, language):
        self.lab, self.page, self.words = lab, page, WORDS[language]
        self.ids = [
            item.get_attribute("data-record") for item in page.locator("#queue [data-record]").all()
        ]

    def sees(self, position):
        shown = f"#screen[data-record='{self.ids[position]}']:not([aria-busy])"
        expect(self.page.locator(shown)).to_be_visible()

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)

    def rows(self):
        by_id = {row.sha256: row for row in self.lab.records()}
        return [by_id[record] for record in self.ids]


@pytest.fixture(params=WORDS)
def analyst(request, chromium, tmp_path):
    with inline_lab(tmp_path) as lab, serve_web(lab.lab, 0, list) as port:
        for station in "ABC":
            lab.ingest(spiked(station, channels=(0, 2) if station == "A" else (0,)))
        lab.settle()
        lab.db.execute("UPDATE records SET ground_pga = 100 - unicode(station)")
        accounts.set_password(lab.lab, "duty", PASSWORD)
        size = {"width": 1366, "height": 768}
        context = chromium.new_context(base_url=f"http://127.0.0.1:{port}", viewport=size)
        page, trouble, loads = context.new_page(), [], []
        assert context.request.get(f"/api/review/{lab.records()[0].sha256}").status == 401
        page.goto(f"/review?lang={request.param}")
        page.locator("[name=name]").fill("duty")
        page.locator("[type=password]").fill(PASSWORD)
        page.on("pageerror", lambda error: trouble.append(error))
        page.keyboard.press("Enter")
        page.wait_for_url(lambda url: "/login" not in url)
        page.on("load", lambda _: loads.append(page.url))
        (analyst := Analyst(lab, page, request.param)).sees(0)
        yield analyst
        assert (trouble, loads, page.evaluate(OVERFLOW)) == ([], [], [1366, 768])
        context.close()


def test_keys_and_buttons_judge_the_whole_queue_and_undo(analyst):
    page, words = analyst.page, analyst.words
    expect(page.locator("#review-count")).to_have_text("3")
    flagged = page.evaluate("acceleration.layout.shapes.map((shape) => shape.x0)")
    assert [round(seconds) for seconds in flagged] == [27, 27]
    assert page.evaluate("[displacement, spectra].map((plot) => plot.data.length)") == [3, 3]

    expect(page.locator("#lower-bound")).to_be_hidden()
    analyst.press("5", "Shift+R")  # the first doubted channel is chosen already
    expect(page.locator("#channels .rejected")).to_have_count(1)
    analyst.sees(0)
    analyst.press("a")  # the other channels
    analyst.sees(1)
    analyst.press("ArrowRight")
    analyst.sees(2)
    analyst.press("w")
    page.keyboard.type("<b>a truck</b>\n")
    analyst.press("r")
    analyst.sees(1)
    expect(page.locator("#said")).to_contain_text("<b>a truck</b>")
    analyst.press("u")
    analyst.sees(2)
    assert [row.needs_review for row in analyst.rows()] == [False, True, True]
    analyst.press("r")
    analyst.sees(1)
    page.get_by_role("button", name=f"A {words.accept}", exact=True).click()
    expect(page.locator("#finished")).to_have_text(words.empty)
    expect(page.locator("#review-count")).to_have_text("")

    first, second, third = analyst.rows()
    assert [(r.channel_number, r.verdict, r.who, r.why) for r in first.reviews] == [
        (1, "rejected", "duty", words.faulty),
        (2, "accepted", "duty", words.harmless),
        (3, "accepted", "duty", words.harmless),
    ]
    assert (second.review, second.quality, third.quality) == ("accepted", "good", "rejected")


def test_a_verdict_is_for_the_corners_and_window_on_the_screen(analyst):
    page, lab = analyst.page, analyst.lab
    box = page.locator("#acceleration .nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + box["width"] * 25 / 30, box["y"] + 9)
    analyst.press("o", "f", "f", "a")  # without waiting for the preview
    analyst.sees(1)

    page.locator("#to").fill("0,2")
    analyst.press("Enter")
    expect(page.locator("#said.wrong")).to_contain_text(analyst.words.window)
    analyst.sees(1)
    page.mouse.move(box["x"] + box["width"] / 30, box["y"] + 9)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 26 / 30, box["y"] + 9, steps=3)
    page.mouse.up()
    analyst.press("s")
    expect(page.locator("#heading .badge.pending")).to_be_visible()
    analyst.sees(1)
    analyst.press("a")  # while the new result is still not stored
    analyst.sees(2)

    editing.change_record(
        lab.lab, lab.db, analyst.ids[2], "refilter", {"highpass": 0.9, "why": "x"}, "eva"
    )
    analyst.press("a")
    expect(page.locator("#said.wrong")).to_contain_text(analyst.words.changed)
    expect(page.locator("#highpass")).to_have_value("0.9")

    assert [row.review for row in analyst.rows()] == ["accepted", "accepted", None]
    # The first verdict came with its window, so the two are one entry.
    assert [line.kind for line in history(lab.db)] == ["refilter", "review"] * 2
    cuts = [page.request.get(f"/api/records/{key}").json()["edits"][0] for key in analyst.ids]
    assert cuts[0]["highpass"] and cuts[0]["window_s"] == pytest.approx([0, 25], abs=0.2)
    assert cuts[1]["window_s"] == pytest.approx([1, 26], abs=0.2)
