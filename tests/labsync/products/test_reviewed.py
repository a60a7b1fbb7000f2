"""What reports, plots and exports say of clipped and reviewed records."""

import re

import pytest
from click.testing import CliRunner
from msgspec.structs import replace

from labsync import formats
from labsync.catalog import records
from labsync.catalog.queries import details, review_queue
from labsync.cli import main
from labsync.intake import reviewing
from labsync.products.exporting import exports
from labsync.products.exporting.shakemap import shakemap_input
from labsync.products.report.document import report_pdf
from labsync.products.report.situation import situation_of
from labsync.products.text.review_wording import reasons
from labsync.web.app import create_app
from tests.labsync.catalog.inline import inline_lab
from tests.labsync.products.test_marks import GAL, ORIGIN, QUAKE, STATIONS, evt
from tests.labsync.products.test_report import pages_of
from tests.labsync.web.desk import Desk


@pytest.fixture
def lab(tmp_path):
    with inline_lab(tmp_path / "lab") as lab:
        lab.load(STATIONS)
        lab.load(f"time,lat,lon,depth,mag\n{ORIGIN:%Y-%m-%d %H:%M:%S},16.9,-99.85,10,5.5\n")
        for code in ("AAA", "BBB", "CLIP"):
            lab.ingest(evt(code, GAL[code]))
        lab.ids = {row.station: row.sha256 for row in lab.records()}
        yield lab


def give(lab, station, action, *channels):
    reviewing.review(lab.lab, lab.db, lab.ids[station], action, channels, {"why": "loose"}, "ana")
    lab.settle()


def report_text(lab, path):
    path.write_bytes(report_pdf(lab.lab, lab.db, situation_of(lab.lab, lab.db, QUAKE)))
    return " ".join(" ".join(pages_of(path)).split())


def test_a_row_with_a_ground_peak_that_its_result_denies_stops_no_reader(lab, tmp_path):
    lab.load("code,lat,lon,sensors\nAAA,17,-99.9,roof\n")
    lab.settle()
    assert not details.processed(lab.db, lab.ids["AAA"]).ground
    lab.db.execute("UPDATE records SET ground_pga = pga, ground_pgv = pgv WHERE station = 'AAA'")
    made = shakemap_input(lab.lab, lab.db, situation_of(lab.lab, lab.db, QUAKE))
    assert "AAA: left out; it has no usable peak at ground level." in made.left_out
    assert b'"BBB"' in made.files["labsync_dat.xml"]
    assert "could not be drawn: AAA." in report_text(lab, tmp_path / "report.pdf")
    site = create_app(lab.lab).test_client()
    assert site.get(f"/api/earthquakes/{QUAKE}/traces?component=peak").status_code == 200
    for quantity in ("pgd", "period_s"):
        assert site.get(f"/api/maps/earthquakes/{QUAKE}?quantity={quantity}").status_code == 200


def test_exports_name_the_clipped_and_the_unreliable_channels(lab):
    def headers(name):
        files = exports.files_of(lab.lab, lab.db, lab.ids["CLIP"], name, exports.Wanted())
        assert all(formats.read(data).channels for data in files.values())
        return [data.decode("latin-1") for data in files.values()]

    for name in ("asa", "at2", "cosmos", "csv", "lis"):
        for text in headers(name):
            assert "Clipped in channel 1 (" in text and "Unreliable peaks / spectra" in text
    [asa] = headers("asa")
    assert "SATURADO EN EL CANAL 1" in asa.partition("CALIDAD")[2].partition("COMENTARIOS")[0]
    [plain] = exports.files_of(lab.lab, lab.db, lab.ids["AAA"], "asa", exports.Wanted()).values()
    assert b"Clipped" not in plain and plain.count(b"\n") == asa.count("\n")
    give(lab, "CLIP", "accept")
    [accepted] = headers("csv")
    assert "Clipped in channel" in accepted and "Unreliable" not in accepted


def test_a_stations_trace_is_at_least_if_its_other_horizontal_is_rejected(lab):
    give(lab, "AAA", "reject", "L")
    site = create_app(lab.lab).test_client()
    for component, mark in (("peak", "at_least"), ("T", None)):
        traces = site.get(f"/api/earthquakes/{QUAKE}/traces?component={component}").json["traces"]
        assert [t["marks"].get("peaks") for t in traces if t["station"] == "AAA"] == [mark]


def run(lab, *words):
    done = CliRunner().invoke(main, [*words, "--home", str(lab.lab.home)])
    assert done.exit_code == 0, done.output
    return done.output


def test_the_command_says_that_an_accepted_lower_bound_becomes_exact(lab):
    said = run(lab, "review", lab.ids["CLIP"], "accept", "--why", "real")
    assert "The peak was at least " in said and "is now shown as exact" in said
    assert "exact" not in run(lab, "review", lab.ids["AAA"], "accept", "--why", "real")


def test_the_command_and_the_preview_say_what_a_window_loses(lab):
    cut = ("--from", "20", "--to", "900", "--why", "a slip")
    said = run(lab, "review", lab.ids["AAA"], "accept", *cut)
    for words in ("lasts 25 s", "leaves out the strongest", "window is accepted", "and is now"):
        assert words in said
    assert "leaves out the strongest" in run(lab, "edit", lab.ids["BBB"], "refilter", *cut)
    lab.db.execute("UPDATE records SET out_of_line = 1 WHERE station = 'BBB'")
    records.refresh(lab.lab, lab.db, lab.ids["BBB"])
    site = Desk(lab).site
    for query, is_warned in (("", True), ("highpass=0.5", True), ("from=&to=", False)):
        screen = site.get(f"/api/review/{lab.ids['BBB']}?{query}").json
        assert ("leaves out the strongest" in screen["heading"]) == is_warned
        assert ("25 times" in screen["heading"]) == is_warned
        assert bool(screen["channels"][0]["marks"]["peaks"]) == is_warned, screen["heading"]


def test_the_queue_gives_reasons_for_a_row_that_does_not_say_what_is_unreliable(lab):
    [row] = review_queue.page(lab.db).records
    assert "quality.clipped" in {f.code for f in reasons(replace(row, unreliable=[]))}


def test_the_report_says_what_was_rejected_but_not_by_whom_or_why(lab, tmp_path):
    give(lab, "AAA", "reject", "L", "T")
    give(lab, "BBB", "reject", "L")
    text = report_text(lab, tmp_path / "report.pdf")
    assert "An analyst rejected its horizontals" in text
    assert "an analyst rejected a channel, which is left out: BBB." in text
    assert not {"ana", "loose"} & set(re.findall(r"\w+", text))
    assert "no horizontal" not in text and "nobody" not in text


def test_a_rejected_station_is_counted_even_if_the_table_lacks_it(lab):
    lab.ingest(evt("NEW", GAL["AAA"]))
    lab.ids = {row.station: row.sha256 for row in lab.records()}
    before = situation_of(lab.lab, lab.db, QUAKE)
    give(lab, "NEW", "reject")
    after = situation_of(lab.lab, lab.db, QUAKE)
    assert (
        f"{len(before.stations) - 1} of {len(before.stations + before.lacking)}."
        in after.coverage()
    )
    assert (
        "rejected the record of 1 station, so the shaking there is unknown: NEW." in after.summary()
    )
