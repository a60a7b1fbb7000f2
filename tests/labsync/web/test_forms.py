"""Errors beside their fields, and the preview of a refiltering."""

import json
import re

import numpy as np
import pytest

from fieldd.common.keys import ensure_key
from fieldd.simulator.files import write_evt
from labsync.archive.enrolment import enrol
from tests.labsync.web.desk import desk_at, errors, kept
from tests.support import WHEN

RECORD, NOISE_GAL = "/records/{}", 0.01


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """Its record is white noise, which after 20 s grows a hundredfold."""
    gal = np.random.default_rng(0).normal(0, NOISE_GAL, (3, 6000))
    gal[:, 2000:] *= 100
    with desk_at(tmp_path_factory.mktemp("forms")) as desk:
        desk.lab.report("A")
        desk.lab.ingest(write_evt(gal, 100, WHEN, station="A"))
        desk.record = desk.lab.records()[0].sha256
        yield desk


@pytest.mark.parametrize(
    ("path", "form", "field", "typed", "status", "said"),
    [
        (RECORD, "attach", "earthquake", "1999", 404, "«Sismos»"),
        (RECORD, "retime", "start", 'ayer "<b>', 400, "primera muestra"),
        (RECORD, "retime", "shift", "1 min", 400, "en segundos"),
        (RECORD, "move", "station", "A B", 400, "no es"),
        (RECORD, "reclassify", "why", " ", 400, "motivo"),
        (RECORD, "refilter", "highpass", "bajo", 400, "no es un número"),
        (RECORD, "refilter", "highpass", "-1", 400, "filtro"),
        (RECORD, "refilter", "lowpass", "-1", 400, "filtro"),
        (RECORD, "refilter", "lowpass", "80", 400, "menos de 50 Hz"),
        (RECORD, "refilter", "highpass", "45", 400, "menor que el pasabajas"),
        (RECORD, "refilter", "order", "2,5", 400, "de 1 a 12"),
        ("/stations/A", "rename", "new", "b", 400, "«Retirar»"),
        ("/stations/A", "resend", "event", "", 400, "en blanco"),
        ("/history", "undo-1", "why", " ", 400, "motivo"),
    ],
)
def test_a_refused_form_comes_back_as_it_was_typed(desk, path, form, field, typed, status, said):
    if form == "resend":  # only a station with a computer takes requests
        enrol(desk.lab.lab, "A", ensure_key(desk.lab.lab.home.parent / "key"))
    given, entries = {"action": form, "number": 1, field: typed}, desk.history()
    reply = desk.send(path.format(desk.record), form, language="es", **given)
    [(beside, text)] = errors(reply).items()
    assert (reply.status_code, beside, kept(reply, beside)) == (status, f"{form}-{field}", typed)
    assert said in text and desk.history() == entries


def test_a_refusal_is_not_lost_with_its_form(desk):
    reply = desk.send(RECORD.format(desk.record), "hours", action="hours")
    assert (reply.status_code, "not whole hours" in reply.text) == (400, True)


def test_a_search_names_all_its_wrong_fields(desk):
    for path in ("/records", "/earthquakes"):
        reply = desk.site.get(f"{path}?date=ayer&min_magnitude=mucho&text=x")
        assert errors(reply).keys() == {"search-date", "search-min_magnitude"}
        assert (reply.status_code, kept(reply, "search-text")) == (400, "x")
    assert desk.site.get("/records?limit=5000").status_code == 413


def test_only_years_with_records_are_offered_for_printing(desk):
    assert re.findall(r">(\d{4})</option>", desk.site.get("/records").text) == ["2021"]


def test_a_preview_stores_nothing_and_is_what_reprocessing_gives(desk):
    path, before = RECORD.format(desk.record), desk.stored()
    corners = {"highpass": "0,5", "lowpass": "10"}
    page = desk.send(path, "refilter", preview="yes", why="", **corners).text
    assert desk.stored() == before
    shown = json.loads(re.search(r'id="preview">\s*<script.*?>(.*?)</script>', page)[1])
    hz = np.array(shown["hz"])
    for channel in shown["channels"]:
        # White noise of T seconds has a mean Fourier amplitude of σ √(π T Δt) ÷ 2.
        levels = [
            np.array(channel[name], float)[(hz > 2) & (hz < 40)] for name in ("noise", "signal")
        ]
        expected = NOISE_GAL * np.sqrt(np.pi * 40 * 0.01) / 2
        assert np.mean(levels, 1) == pytest.approx([expected, 100 * expected], rel=0.1)

    desk.send(path, "refilter", action="refilter", **corners)
    desk.lab.settle()
    stored = desk.site.get(f"/api{path}").json["channels"]
    for new, done in zip(shown["channels"], stored, strict=True):
        assert (new["band_hz"], new["usable_hz"]) == ([0.5, 10], done["usable_hz"])
        assert new["displacement"]["new"]["peak"] == abs(done["measures"]["pgd"]["value"])
        assert new["displacement"]["old"]["peak"] != new["displacement"]["new"]["peak"]
