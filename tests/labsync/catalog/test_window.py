"""A window limits processing to a part of a record, and every time stays true to the clock."""

import json
import re
from datetime import timedelta

import numpy as np
import pytest
from click.testing import CliRunner

from fieldd.common.errors import Problem, UsageProblem
from labsync import formats
from labsync.archive.contents import decode_edit, encode_edit
from labsync.catalog import records
from labsync.catalog.queries import details
from labsync.cli import main
from labsync.intake import reviewing
from labsync.jobs.results import basis_of
from labsync.products.exporting import exports
from labsync.products.printing.charts import Chart
from labsync.products.printing.sheet import sheets
from labsync.products.text.history import history
from labsync.web.app import create_app
from tests.labsync.catalog.test_review import give, lab, refilter, undo_last
from tests.support import WHEN, codes

__all__ = ["lab"]


def peak_of(lab, channel=1):
    return details.processed(lab.db, lab.id).analysis.channels[channel].measures.pga


def test_a_spike_outside_the_window_no_longer_counts(lab):
    [before] = lab.records()
    row = refilter(lab, to="26")
    assert (row.quality, row.peak_mark, row.duration_s) == ("good", None, before.duration_s)
    assert "quality.spike" not in codes(row.findings) and "processing.window" in codes(row.findings)
    assert history(lab.db)[0].what.endswith("from 0 s, to 26 s")
    assert undo_last(lab).findings == before.findings


def test_a_window_that_loses_the_shaking_is_unreliable_until_it_is_accepted(lab):
    whole = abs(peak_of(lab).value)
    row = refilter(lab, **{"from": "1", "to": "4"})
    [lost] = (f for f in row.findings if f.code == "processing.window_loses_shaking")
    outside, inside = map(float, re.findall(r"(\S+) gal", lost.message))
    assert outside > 0.9 * whole and inside < whole / 10
    assert (lost.channels, row.ground_mark, row.needs_review) == ((0, 1, 2), "unreliable", True)
    assert give(lab, "accept").ground_mark is None


def test_peaks_findings_plots_and_exports_keep_their_times(lab, monkeypatch):
    before = peak_of(lab)
    row = refilter(lab, **{"from": "2,5"})
    assert peak_of(lab).time_s == pytest.approx(before.time_s)
    [(first, last)] = [f.span_s for f in row.findings if f.code == "quality.spike"]
    assert first <= 27 <= last < 27.5
    site = create_app(lab.lab).test_client()
    for zoom in ("", "from=26&to=28"):
        plotted = site.get(f"/api/records/{lab.id}/series?{zoom}").json["channels"][0]
        assert plotted["times"][np.argmax(plotted["values"])] == pytest.approx(27)
    for corrected in (False, True):
        [data] = exports.files_of(
            lab.lab, lab.db, lab.id, "csv", exports.Wanted(corrected)
        ).values()
        read = formats.read(data)
        spike = timedelta(seconds=int(np.argmax(read.channels[0].gal)) / read.sample_rate)
        assert read.start + spike == WHEN + timedelta(seconds=27)
    rings = []
    monkeypatch.setattr(Chart, "ring", lambda chart, time_s, *_: rings.append(time_s))
    next(sheets(lab.lab, lab.db, details.processed(lab.db, lab.id)))
    assert rings[0] == pytest.approx(27)


@pytest.mark.parametrize(
    "given", [{"from": "-1"}, {"from": "29.9"}, {"from": "9", "to": "3"}, {"to": "0"}, {"to": "x"}]
)
def test_an_impossible_window_is_refused(lab, given):
    with pytest.raises(UsageProblem):
        refilter(lab, **given)
    assert not history(lab.db)


def test_a_filter_stored_with_no_window_is_encoded_as_it_was(lab):
    refilter(lab, highpass="0.3")
    [data] = (path.read_bytes() for path in lab.lab.archive.glob("edits/*"))
    assert b"window" not in data and encode_edit(decode_edit(data)) == data


def test_a_verdict_given_before_the_new_result_is_stored_applies_to_it(lab):
    reviewing.review(lab.lab, lab.db, lab.id, None, [], {"to": "28", "why": "x"}, "ana")
    assert records.get(lab.db, lab.id).status == "pending"
    assert give(lab, "accept").review == "accepted"
    assert give(lab, "reject", highpass="0.6").review == "rejected"
    assert reviewing.asked_for(lab.db, lab.id) == {"highpass": "0.6", "to": "28.0"}
    assert give(lab, None, to="auto").reviews[0].lapsed == "window"


def test_a_verdict_on_a_result_that_has_changed_is_refused(lab):
    found = details.processed(lab.db, lab.id)
    settings = records.settings_for(lab.lab, lab.db, lab.id)
    seen = reviewing.fingerprint(basis_of(found.summary, found.analysis), settings)
    assert give(lab, "accept", seen=seen).review == "accepted"
    refilter(lab, order="2")
    with pytest.raises(Problem, match="changed while you looked"):
        give(lab, "reject", seen=seen)
    assert len(history(lab.db)) == 2


def test_the_command_lists_the_queue_cuts_and_accepts(lab):
    def run(*words):
        return CliRunner().invoke(main, ["review", *words, "--home", str(lab.lab.home)])

    assert "quality.spike" in run().stdout
    assert json.loads(run("--json").stdout)["sha256"] == lab.id
    for wrong in ([lab.id], [lab.id, "accept"], [lab.id, "--channel", "1", "--to", "9"]):
        assert run(*wrong).exit_code == 2
    done = run(lab.id[:8], "accept", "--to", "28", "--why", "sound", "--who", "eva", "--json")
    row = json.loads(done.stdout)
    assert (row["review"], row["reviews"][0]["who"], row["status"]) == (
        "accepted",
        "eva",
        "processed",
    )
    assert run().stdout == "No record needs review.\n"
