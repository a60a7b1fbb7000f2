"""Text and tables on printed pages."""

import io
import re
from dataclasses import replace
from datetime import timedelta

import pytest

from fieldd.common.language import LANGUAGES, Phrase
from fieldd.record import Origin
from labsync import formats
from labsync.formats.base import Export
from labsync.products.printing.charts import ChartAxis
from labsync.products.printing.paper import Flow, PrintedColumn, width_of, wrapped, write_pdf
from labsync.products.printing.yearbook import records_of_year, year_pdf
from labsync.products.text.remarks import observation
from tests.labsync.catalog.inline import inline_lab
from tests.labsync.products.test_marks import text_of
from tests.support import WHEN, synthetic_evt
from tools.references import finding_kinds

SOIL = "Terreno blando, material compresible: arcilla/limo " + "W" * 30


@pytest.mark.parametrize("room", [25, 60, 140])
def test_wrapping_loses_no_letter_unless_it_says_so(room):
    lines = wrapped(SOIL, room, 8)
    assert "".join(lines).replace(" ", "") == SOIL.replace(" ", "")
    for most in range(1, len(lines)):
        cut = wrapped(SOIL, room, 8, most=most)
        assert (len(cut), cut[-1][-1]) == (most, "…")
        assert max(width_of(line, 8) for line in lines + cut) <= room


def test_a_long_table_wraps_its_cells_and_repeats_its_headings():
    flow = Flow()
    rows = [(f"S{number}", SOIL) for number in range(30)]
    flow.table([PrintedColumn("Code", 40), PrintedColumn("Ground", 200)], rows)
    assert [page.room >= -5 for page in flow.pages] == [True, True]
    write_pdf((page.figure for page in flow.pages), 2, "Lab", out := io.BytesIO())
    text = text_of(out.getvalue())
    assert (text.count("Ground"), text.count("arcilla"), text.count("W")) == (2, 30, 900)


def test_ticks_stand_at_their_values():
    assert list(ChartAxis(-12, 28).ticks(5)) == [
        (0.05, "−10"),
        (0.3, "0"),
        (0.55, "10"),
        (0.8, "20"),
    ]
    named = {label: share for share, label in ChartAxis(0.01, 10, True).ticks(5) if label}
    assert named == pytest.approx({"0.01": 0, "0.1": 1 / 3, "1": 2 / 3, "10": 1})


def test_no_finding_of_a_record_brings_a_command_to_a_sheet_or_a_visitor():
    of_records = ("gate", "link", "quality", "processing", "text", "time", "parts", "orientation")
    of_records += ("station",)  # which only pages show
    said = [
        observation(Phrase(kind.message).in_language(language))
        for kind in finding_kinds()
        for language in LANGUAGES
        if kind.code.startswith(of_records)
    ]
    assert len(said) > 100 and [text for text in said if re.search(r"`|--[a-z]", text)] == []


def test_a_yearbook_cuts_nothing_and_gives_no_id_command_or_false_start(tmp_path):
    name = "Escuela Secundaria Técnica Número 18, Profesor Rodolfo Menéndez, patio norte"
    origin = Origin(time=WHEN, latitude=4.4, longitude=-74.0, magnitude=5.0)
    with inline_lab(tmp_path) as lab:
        lab.load(f'code,name,lat,lon,soil\nLATE,"{name}",4.6,-74.1,"{SOIL}"\n')
        for seed, (code, start) in enumerate(
            {"LATE": WHEN - timedelta(hours=6), "BARE": None}.items()
        ):
            record = formats.read(synthetic_evt(station=code, seed=seed, seconds=15))
            [data] = formats.write_apart(
                Export(replace(record, start=start, origin=origin)), "asa"
            ).values()
            lab.ingest(data)
        lab.settle()
        year_pdf(lab.lab, lab.db, 2021, records_of_year(lab.db, 2021), out := io.BytesIO())
    text = " ".join(text_of(out.getvalue()).split())
    assert (text.count(name), text.count("material compresible")) == (4, 4)
    assert re.search(r"BARE not stated", text) and text.count("not stated") == 4
    assert text.count("needs +6 h to fit earthquake of 2021-03-04") == 3
    assert not re.search(r"…|`|--|\d{14}", text)
