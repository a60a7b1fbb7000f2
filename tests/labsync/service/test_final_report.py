"""The final report: what it waits for, how it is sent and kept, and what may follow it."""

import re
from datetime import timedelta

import pytest

from fieldd.common.errors import Problem
from labsync.archive import earthquake_reports
from labsync.products.report import document, final
from labsync.products.report.signature import Signature, signature_of
from labsync.service.reporting import drawing, scope
from tests.labsync.catalog.inline import inline_lab
from tests.labsync.products.test_marks import GAL, lab_of
from tests.labsync.products.test_marks import QUAKE as MARKED
from tests.labsync.products.test_report import pages_of
from tests.labsync.service.test_earthquake_reports import ORIGIN, QUAKE, duty, evt, pdfs
from tests.labsync.web.desk import Desk

__all__ = ["duty"]

HOUR = 3600


@pytest.fixture
def reported(duty, monkeypatch):
    """An earthquake with one automatic report. Drawing is tested apart."""
    monkeypatch.setattr(document, "report_pdf", lambda *given, **named: b"%PDF signed")
    duty.locate()
    duty.record("A")
    assert pdfs(duty.wait(0) + duty.wait(60)) == [b"%PDF 1 1"]
    return duty


def sign(duty, *more, quake=QUAKE, out="final.pdf", **options):
    words = "report", quake, "--final", "--by", "Ana Peña", "--out", duty.home.folder / out
    return duty.home(*words, *more, **options)


def test_it_is_sent_once_as_the_next_revision_whatever_befalls_the_lab(reported, tmp_path):
    duty = reported
    duty.stop()
    said = sign(duty, "--text", duty.home.file("Daños por $5 <b>".encode("cp1252")))
    assert "kept as revision 2" in said
    duty.home("backup", tmp_path / "backup")
    duty.home("rebuild")
    duty.start()
    [sent] = duty.wait(1)
    assert sent.subject.endswith("(final report, revision 2)")
    assert "final report. Reviewed by Ana Peña.\n\nDaños por $5 <b>\n\n" in sent.text
    assert pdfs([sent]) == [(duty.home.folder / "final.pdf").read_bytes()]
    assert duty.webhook.got[-1].document["analyst"] == "Ana Peña"
    assert duty.wait(9 * HOUR) == []
    duty.stop()
    duty.home.path = tmp_path / "restored"
    duty.home("restore", tmp_path / "backup")
    duty.start()
    kept = scope.followed(duty.lab.lab)[-1]
    assert (kept.analyst, kept.paragraphs) == ("Ana Peña", ("Daños por $5 <b>",))
    assert earthquake_reports.pdf_of(duty.lab.lab, kept) == b"%PDF signed"


def test_an_earthquake_of_long_ago_gets_one_too(reported):
    reported.locate(long_ago := ORIGIN - timedelta(days=900))
    reported.lab.ingest(evt("B", 100, long_ago))
    reported.lab.settle()
    sign(reported, quake=f"{long_ago:%Y%m%d%H%M%S}")
    [sent] = reported.wait(60)
    assert sent.subject.endswith("(final report, revision 1)")


def test_after_it_weak_shaking_is_shown_to_operators_and_strong_shaking_is_sent(reported):
    duty, site = reported, Desk(reported.lab).site
    sign(duty)
    assert len(duty.wait(1)) == 1
    assert "out of date" not in site.get(f"/earthquakes/{QUAKE}/final").text
    duty.record("B", gal=5)
    assert duty.wait(24 * HOUR) == []
    assert "revision 2, is out of date. More" in site.get(f"/earthquakes/{QUAKE}/final").text
    duty.record("C", gal=90)
    [later] = [each for each in duty.wait(HOUR) if each.attachments]
    assert "Revision 3. More stations are included. This comes after the final" in later.text


def test_the_service_and_an_analyst_never_take_the_same_number(reported, monkeypatch):
    duty = reported

    def draw_while_she_signs(*given):
        sign(duty)
        return b"%PDF late"

    monkeypatch.setattr(drawing, "draw", draw_while_she_signs)
    duty.record("B")
    assert pdfs(duty.wait(HOUR)) == [b"%PDF signed"]

    def draw_while_another_signs(*given):
        monkeypatch.setattr(document, "report_pdf", lambda *given: b"%PDF first")
        sign(duty)
        return b"%PDF second"

    monkeypatch.setattr(document, "report_pdf", draw_while_another_signs)
    signing = final.signing(duty.lab.lab, duty.lab.db, QUAKE, Signature("Luis"))
    with pytest.raises(Problem, match="meanwhile"), signing:
        pass
    assert pdfs(duty.wait(1)) == [b"%PDF first"]


def test_nothing_is_issued_if_the_file_cannot_be_written(reported):
    (reported.home.folder / "taken").write_text("")
    sign(reported, out="taken/final.pdf", exits=1)
    assert reported.wait(60) == []


def test_an_operator_signs_on_the_site_and_a_second_click_sends_nothing(reported):
    desk, path = Desk(reported.lab), f"/earthquakes/{QUAKE}/final"
    assert desk.site.application.test_client().get(path).location.startswith("/login")
    follows = re.search(r'name="follows" value="(.*?)"', desk.site.get(path).text)[1]
    typed = {"follows": follows, "text": "<i>Sin daños", "action": "sign"}
    refused = desk.send(path, "final", by=" ", **typed)
    assert refused.status_code == 400 and "&lt;i&gt;Sin daños</textarea>" in refused.text
    assert desk.send(path, "final", by="Ana", action="preview").mimetype == "application/pdf"
    assert [desk.send(path, "final", by="Ana", **typed).status_code for _ in "12"] == [303, 409]
    [sent] = reported.wait(1)
    assert "<i>Sin daños" in sent.text
    assert "Reviewed by Ana" in desk.site.get(f"/earthquakes/{QUAKE}").text


def test_it_waits_for_the_review_and_then_carries_the_name_and_the_whole_text(tmp_path):
    home = lab_of(tmp_path, {code: GAL[code] for code in ("AAA", "CLIP")})
    text = home.file(("Costó $5 y $6 <b>.\n\n" + "palabra " * 900 + "fin.").encode("utf-16"))
    words = "report", MARKED, "--final", "--by", "Ana $x$", "--out", (out := tmp_path / "f.pdf")
    clipped = home.by_station()["CLIP"]["sha256"]
    assert f"reviewed: 1.\n  {clipped[:12]}  CLIP" in home(*words, exits=1)
    assert not out.exists()
    with inline_lab(home.path) as lab:
        site, page = Desk(lab).site, f"/earthquakes/{MARKED}"
        assert "unreliable peak or spectrum: 1</summary>" in site.get(page).text
        assert 'id="tasks"' not in site.application.test_client().get(page).text
    home("review", clipped, "reject", "--why", "loose")
    home(*words, "--text", text)
    first, *later = pages_of(out)
    assert "Final report, revision 1" in first and "Reviewed by Ana $x$" in first
    assert "automatic" not in first
    assert "Costó $5 y $6 <b>. palabra" in later[0] and " ".join(later).count("palabra") == 900


@pytest.mark.parametrize(
    ("text", "paragraphs"),
    [
        ("One that\r\n  was wrapped.\r\n\r\n\r\nTwo", ("One that was wrapped.", "Two")),
        (
            "Damage:\n- a\twall\n- a roof\n2) a bridge",
            ("Damage:", "- a wall", "- a roof", "2) a bridge"),
        ),
        (" \n", ()),
    ],
)
def test_the_labs_text_keeps_its_paragraphs_and_lists(text, paragraphs):
    assert signature_of("Ana", text).paragraphs == paragraphs


@pytest.mark.parametrize("text", ["PK\x03\x04word/", "{\\rtf1 hola}", "x" * 30_001], ids=len)
def test_a_text_that_cannot_be_printed_is_refused(text):
    with pytest.raises(Problem, match="The lab's text"):
        signature_of("Ana", text)
