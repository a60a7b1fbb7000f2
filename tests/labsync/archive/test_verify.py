import shutil
from functools import partial
from pathlib import Path

import pytest

from fieldd.common.durable import sha256_of
from fieldd.common.errors import Problem
from fieldd.common.times import now
from labsync.archive import arrays, checksum_list, custody, damage
from labsync.archive.verify import Verifier
from labsync.catalog.indexing import queue, recovery
from labsync.catalog.queries import search
from labsync.config import Lab
from labsync.service import lab_alarms
from tests.labsync.archive.conftest import KINDS, RECORD, REPORT, alter, last_of
from tests.labsync.catalog.inline import inline_lab
from tests.support import codes


@pytest.mark.parametrize("harm", [alter, Path.unlink])
@pytest.mark.parametrize("kind", KINDS)
def test_harm_outlives_a_lost_catalog_and_a_rebuild_and_is_repaired(kept, model, kind, harm):
    intact = (path := last_of(kept.path, kind)).read_bytes()
    harm(path)
    (kept.path / "catalog.db").unlink()
    assert "1 missing or altered" in kept("rebuild", exits=1)
    assert kept.facts() != model.facts()
    assert "Ccapulco" not in kept("stations")
    assert f"{'altered' if harm is alter else 'missing'}: {path}" in kept("verify", exits=1)
    assert f"repaired: {path}" in kept("verify", "--repair")
    assert (path.read_bytes(), kept.facts()) == (intact, model.facts())
    assert kept("status", "--json")[0]["backup"]["damaged"] == 0


def test_a_file_copied_back_by_hand_revives_its_record_at_the_next_change(kept):
    alter(path := last_of(kept.path, "originals"))
    kept("rebuild", exits=1)
    assert kept.records()[0]["status"] == "failed"
    path.write_bytes(RECORD)
    kept.name_station("ZZZ", "Other")
    assert kept.records()[0]["status"] == "processed"


def test_a_rebuild_spares_the_catalog_that_can_repair_an_edit(kept, model):
    shutil.rmtree(kept.copy)
    alter(last_of(kept.path, "edits"))
    assert "The catalog was kept" in kept("rebuild", exits=1)
    assert "repaired" in kept("verify", "--repair")
    assert kept.facts() == model.facts()


@pytest.mark.parametrize("kind", ["reports", "edits"])
def test_with_no_checksum_list_yet_the_catalog_shows_the_loss(kept, kind):
    shutil.rmtree(kept.path / "archive" / "inventory")
    last_of(kept.path, kind).unlink()
    assert f"missing: {kept.path / 'archive' / kind}" in kept("verify", exits=1)


@pytest.mark.parametrize(
    ("kind", "data"), [("originals", RECORD), ("reports", REPORT)], ids=["record", "report"]
)
def test_with_no_backup_the_station_is_asked_and_its_file_taken_back(kept, kind, data):
    shutil.rmtree(kept.copy)
    alter(path := last_of(kept.path, kind))
    assert "Waiting for SYN" in kept("verify", "--repair", exits=1)
    assert custody.known_damaged(lab := Lab.load(kept.path)) == {sha256_of(data)}
    kept.deliver(data, "report" if kind == "reports" else "record")
    assert (path.read_bytes(), custody.known_damaged(lab)) == (data, set())
    assert last_of(kept.path, kind) == path
    kept("verify")


def test_what_is_written_off_stays_so_and_its_number_is_not_used_again(kept):
    shutil.rmtree(kept.copy)
    alter(path := last_of(kept.path, "edits"))
    altered = path.read_bytes()
    (kept.path / "catalog.db").unlink()
    assert "--why" in kept("verify", "--write-off", exits=2)
    said = kept("verify", "--write-off", "--why", "no copy\tleft", exits=1)
    assert f"written off: {path}" in said
    assert "`labsync rebuild` makes it again" in said
    assert [file.read_bytes() for file in (kept.path / "damaged").iterdir()] == [altered]
    kept("rebuild")
    kept.name_station("SYN", "Acapulco")
    assert [entry["number"] for entry in kept("history", "--json")] == [2]
    assert "1 file(s) have been written off" in kept("verify")


def test_a_torn_line_of_the_checksum_list_is_harmless_and_a_corrupt_one_is_named(kept):
    intact = (path := kept.path / "archive" / checksum_list.EDITS).read_bytes()
    path.write_bytes(intact[:40])
    kept("verify")
    assert path.read_bytes() == intact
    alter(path)
    assert f"altered: {path}" in kept("verify", exits=1)
    kept("verify", "--repair")
    assert path.read_bytes() == intact


def test_a_walk_names_loops_strays_and_broken_links(kept):
    archive = kept.path / "archive"
    (archive / "reports" / "round").symlink_to(archive)
    (archive / "edits" / "notes.txt").write_text("mine")
    said = kept("verify")
    assert f"not followed: {archive}/reports/round" in said
    assert f"not checked: {archive}/edits/notes.txt" in said
    (archive / "originals").rename(kept.folder / "away")
    (archive / "originals").symlink_to(kept.folder / "unmounted")
    assert f"directory: {archive}/originals\n" in kept("verify", "--repair", exits=1)
    assert "Nothing was written off" in kept("verify", "--write-off", "--why", "x", exits=1)
    assert "The catalog was kept" in kept("rebuild", exits=1)


def test_damaged_products_are_made_again(kept):
    [path], [record] = kept.path.glob("products/*/*"), kept.records()
    read = partial(arrays.load, Lab.load(kept.path), record["sha256"], "velocity/")
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(Problem, match="missing or damaged"):
        read()
    kept.name_station("ZZZ", "Other")
    assert len(read()) == 3
    path.write_bytes(path.read_bytes()[:400] + b"samples!" + path.read_bytes()[408:])
    assert "1 record(s) must be made again" in kept("verify")
    assert arrays.is_intact(path.read_bytes())


@pytest.mark.parametrize(
    ("side", "is_there", "status"),
    [("lab", True, 1), ("lab", False, 1), ("copy", True, 1), ("copy", False, 0)],
)
def test_a_damaged_catalog_fails_the_check_and_only_a_backup_can_do_without(
    kept, side, is_there, status
):
    (path := kept.folder / side / "catalog.db").unlink()
    if is_there:
        path.write_bytes(b"x" * 8192)
    assert "catalog is missing or damaged" in kept.other(side)("verify", exits=status)


@pytest.mark.parametrize("left", [b"", b'{"files": ["orig', b"[]"])
def test_an_unreadable_list_of_damage_is_unknown_until_every_file_is_hashed(kept, left):
    alter(last_of(kept.path, "originals"))
    (kept.path / "damage.json").write_bytes(left)
    damage.note(Lab.load(kept.path), products=["another"])

    def shown():
        with inline_lab(kept.path) as lab:
            lab_alarms.look(lab.lab, lab.db, now())
        return codes(kept("status", "--json")[0]["alarms"])

    assert "state is unknown" in kept("status")
    assert shown() == {"lab.damage_unknown"}
    Verifier(Lab.load(kept.path)).check_all()
    assert shown() == {"lab.damaged_files"}


def test_a_list_of_damage_that_cannot_be_made_again_fails_the_check(kept):
    (kept.path / "damage.json").mkdir()
    assert "damage.json cannot be read" in kept("verify", exits=1)


@pytest.mark.parametrize("how", ["sent again", "copied back"])
def test_a_record_that_kept_its_results_is_renewed_when_its_original_returns(kept, how):
    with inline_lab(kept.path) as lab:
        alter(path := last_of(kept.path, "originals"))
        queue.begin_reprocessing(lab.db, search.Query())
        [record] = lab.records()
        assert (record.status, "archive.rotten" in codes(record.findings)) == ("processed", True)
        if how == "sent again":
            lab.deliver("SYN", RECORD)
        else:
            path.write_bytes(RECORD)
            recovery.recover(lab.lab, lab.db)
        assert "archive.rotten" not in codes(lab.records()[0].findings)
        assert not queue.count_faulted(lab.db)
