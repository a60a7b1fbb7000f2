"""An analyst's verdict outranks the automatic one, until the record's result changes."""

import csv
import io
from datetime import timedelta

import numpy as np
import pytest

from fieldd.common.errors import UsageProblem
from fieldd.finding import MOTION
from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.files import write_evt
from labsync import formats
from labsync.archive.contents import decode_edit, encode_edit
from labsync.catalog.editing import edit_log
from labsync.catalog.indexing import queue
from labsync.catalog.queries import details, review_queue, search
from labsync.formats.base import Export, ReadOptions
from labsync.intake import editing, reviewing
from labsync.products.exporting import exports, flatfile
from labsync.products.text.history import history
from tests.labsync.catalog.inline import inline_lab
from tests.support import WHEN, codes, synthetic_evt


def spiked(station="SYN", start=WHEN, times=4.0, channels=(0,)):
    """A record whose peak is a spike at 27 s, long after the shaking."""
    gal = np.array(ground_motion(Shaking(5.0, 30, None, 0), 100, 5, 30))
    gal[list(channels), 2700] = times * np.abs(gal).max()
    return write_evt(gal, 100, start, station=station, pre_event_s=5)


@pytest.fixture
def lab(tmp_path):
    with inline_lab(tmp_path / "lab") as lab:
        lab.ingest(spiked())
        lab.id = lab.records()[0].sha256
        yield lab


def give(lab, action, *channels, why="I looked", **given):
    reviewing.review(lab.lab, lab.db, lab.id, action, channels, given | {"why": why}, "ana")
    return lab.records()[0]


def refilter(lab, **given):
    editing.change_record(lab.lab, lab.db, lab.id, "refilter", given | {"why": "a test"}, "ana")
    return lab.records()[0]


def undo_last(lab):
    editing.undo(lab.lab, lab.db, history(lab.db)[0].number, "ana", "a slip")
    return lab.records()[0]


def of_motion(row):
    return {(each.channel, each.code) for each in row.unreliable if each.use in MOTION}


def found_by(lab):
    kinds = ("accepted", "rejected", "none", "needed")
    return [kind for kind in kinds if search.record_ids(lab.db, search.Query(review=kind))]


def test_accepting_clears_the_doubts_keeps_the_findings_and_can_be_undone(lab):
    [before] = lab.records()
    assert (before.quality, before.review, found_by(lab)) == ("doubtful", None, ["none", "needed"])
    row = give(lab, "accept")
    assert (row.quality, row.review, found_by(lab)) == ("good", "accepted", ["accepted"])
    assert (of_motion(row), row.peak_mark) == (set(), None) and row.pga > 3 * before.pga
    assert set(before.findings) < set(row.findings)
    assert [(r.verdict, r.channel, r.who, r.why) for r in row.reviews] == [
        ("accepted", None, "ana", "I looked")
    ]
    assert history(lab.db)[0].what.endswith("accepted the record")
    assert undo_last(lab) == before
    assert undo_last(lab) == row


def test_accepting_does_not_settle_the_time(tmp_path):
    with inline_lab(tmp_path) as lab:
        lab.ingest(spiked(start=WHEN.replace(year=1980, month=1, day=1)))
        lab.id = lab.records()[0].sha256
        assert {each.use for each in give(lab, "accept").unreliable} >= {"time"}


def test_a_rejected_channel_is_in_no_peak_and_the_later_verdict_wins(lab):
    names = details.processed(lab.db, lab.id).summary.channel_names
    accepted = give(lab, "accept")
    row = give(lab, "reject", names[0].lower())
    assert (row.quality, row.review, row.needs_review) == ("doubtful", "accepted", False)
    assert of_motion(row) == {(names[0], "review.rejected"), (names[0], "quality.spike")}
    assert row.pga < accepted.pga / 3
    row = give(lab, "reject")
    assert (row.quality, found_by(lab), len(row.reviews)) == ("rejected", ["rejected"], 1)
    row = give(lab, "accept", "2")
    assert (row.quality, row.review) == ("doubtful", None)
    assert {name for name, code in of_motion(row) if code == "review.rejected"} == {*names[::2]}
    assert give(lab, "accept").pga == accepted.pga


def test_a_verdict_on_one_channel_leaves_the_others_in_the_queue(tmp_path):
    with inline_lab(tmp_path) as lab:
        lab.ingest(spiked(channels=(0, 2)))
        lab.id = lab.records()[0].sha256
        assert give(lab, "accept", "1").needs_review
        assert not give(lab, "reject", "3").needs_review
        assert give(lab, "reject", "1", "2").quality == "rejected"


def test_new_corners_lapse_a_verdict_and_reprocessing_does_not(lab):
    give(lab, "accept")
    queue.begin_reprocessing(lab.db, search.Query())
    assert lab.records()[0].review == "accepted"
    row = refilter(lab, highpass="0.77")
    assert (row.review, row.quality, row.reviews[0].lapsed) == (None, "doubtful", "corners")
    assert "review.lapsed" in codes(row.findings) and review_queue.count(lab.db) == 1
    assert undo_last(lab).review == "accepted"
    refilter(lab, highpass="0.77")
    assert not give(lab, "accept", "1", "2", "3").needs_review


def test_new_samples_lapse_a_verdict_on_a_good_record(tmp_path):
    gal = np.array(ground_motion(Shaking(5.0, 30, None, 0), 100, 5, 40))
    with inline_lab(tmp_path) as lab:
        lab.ingest(write_evt(gal[:, :3000], 100, WHEN, station="SYN"))
        lab.id = lab.records()[0].sha256
        give(lab, "reject")
        lab.ingest(write_evt(gal[:, 2500:], 100, WHEN + timedelta(seconds=25), station="SYN"))
        [row] = lab.records()
        assert (row.quality, row.needs_review, row.reviews[0].lapsed) == ("good", True, "samples")


def test_the_same_edits_give_the_same_catalog_when_they_arrive_before_the_record(lab, tmp_path):
    refilter(lab, highpass="0.3")
    give(lab, "reject")
    undo_last(lab)
    give(lab, "reject", "1")
    for path in (stored := sorted(lab.lab.archive.glob("edits/*"))):
        assert encode_edit(decode_edit(path.read_bytes())) == path.read_bytes()
    (copy := tmp_path / "other" / "archive" / "edits").mkdir(parents=True)
    for path in stored:
        (copy / path.name).write_bytes(path.read_bytes())
    with inline_lab(tmp_path / "other") as other:
        other.ingest(spiked())
        [ours], [theirs] = lab.records(), other.records()
        assert (theirs.reviews, theirs.unreliable) == (ours.reviews, ours.unreliable)
        assert edit_log.summaries(other.db) == edit_log.summaries(lab.db)


@pytest.mark.parametrize(
    ("channels", "why", "said"),
    [(["4"], "x", "Give its number: 1 "), (["nope"], "x", "exactly one"), ([], " ", "Say why")],
)
def test_a_verdict_needs_a_real_channel_and_a_reason(lab, channels, why, said):
    with pytest.raises(UsageProblem, match=said):
        give(lab, "accept", *channels, why=why)
    assert not history(lab.db)


def test_a_channel_is_also_named_by_its_component(tmp_path):
    with inline_lab(tmp_path) as lab:
        record = formats.read(spiked(), ReadOptions(orientation="N90E,V,N00E"))
        lab.ingest(*formats.write(Export(record), "asa").values())
        lab.id = lab.records()[0].sha256
        for channel in details.processed(lab.db, lab.id).analysis.channels:
            verdict = give(lab, "accept", channel.component.lower()).reviews[-1]
            assert verdict.channel_number == channel.index + 1
            assert verdict.channel not in ("L", "T")


def test_a_lowpass_corner_that_the_sampling_cannot_hold_is_refused(lab):
    with pytest.raises(UsageProblem, match="less than 50 Hz"):
        give(lab, "accept", lowpass="80")
    assert not history(lab.db)


def test_the_flatfile_and_the_exports_say_what_was_reviewed(lab):
    give(lab, "accept", why="=1+1")
    give(lab, "reject", "2", why="loose")
    table = flatfile.flatfile(lab.lab, [details.processed(lab.db, lab.id)]).decode("utf-8-sig")
    [row] = csv.DictReader(io.StringIO(table))
    said = [row[name] for name in ("review", "reviewed_channels", "reviewed_by", "review_reason")]
    assert said == ["accepted", "2:rejected", "ana", "'=1+1 / loose"]
    for name in ("asa", "csv", "cosmos", "at2", "lis"):
        for corrected in (False, True):
            wanted = exports.Wanted(corrected)
            data, *_ = exports.files_of(lab.lab, lab.db, lab.id, name, wanted).values()
            assert b"Reviewed:" in data and formats.read(data).channels


def test_the_queue_keeps_an_earthquake_together_behind_its_strongest_record(tmp_path):
    with inline_lab(tmp_path) as lab:
        for station, days, times in (("A", 0, 4), ("B", 0, 9), ("C", 1, 6), ("D", 1, 5)):
            lab.ingest(spiked(station, WHEN + timedelta(days), times))
        lab.ingest(synthetic_evt(station="GOOD"))
        lab.settle()
        for row in lab.records():
            lab.db.execute(
                "UPDATE records SET ground_pga = ? WHERE id = ?",
                [{"A": 1, "B": 9, "C": 5, "D": 6, "GOOD": 99}[row.station], row.sha256],
            )
        page = review_queue.page(lab.db)
        assert [row.station for row in page.records] == ["B", "A", "D", "C"]
        assert review_queue.page(lab.db, limit=2, offset=1) == search.Page(4, page.records[1:3])
        assert review_queue.page(lab.db, page.records[2].earthquake).records == page.records[2:]
