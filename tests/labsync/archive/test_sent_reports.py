"""Earthquake reports as they were sent are guarded as the archive is."""

import shutil
from pathlib import Path

import pytest

from labsync.archive import earthquake_reports, quietly
from labsync.config import Lab
from labsync.service.upkeep import repair_archive
from tests.labsync.archive.conftest import alter, contents, issue_report


def cut_short(path):
    path.chmod(0o644)
    path.write_bytes(path.read_bytes()[:-2])


@pytest.mark.parametrize(
    ("pattern", "harm", "is_listed"),
    [
        ("*.json", alter, True),
        ("*.pdf", Path.unlink, True),
        ("delivered/*", Path.unlink, True),
        ("*.json", cut_short, False),
        ("*.json", Path.unlink, False),
        ("*.pdf", alter, False),
        ("delivered/*", alter, False),
    ],
)
def test_a_ruined_report_is_named_kept_out_of_the_backup_and_repaired(
    kept, pattern, harm, is_listed
):
    issue_report(Lab.load(kept.path))
    kept("backup", kept.copy)
    if not is_listed:  # as a release left them
        for home in (kept.path, kept.copy):
            next(home.glob("archive/inventory/bulletins-*")).unlink()
    intact = contents(kept.path / "bulletins")
    harm(path := next((kept.path / "bulletins").glob(pattern)))
    assert f": {path}\n" in kept("verify", exits=1)
    assert f"not copied: {path}" in kept("backup", kept.copy, exits=1)
    assert f"repaired: {path}" in kept("verify", "--repair")
    assert contents(kept.path / "bulletins") == contents(kept.copy / "bulletins") == intact


def test_a_pdf_that_a_reader_finds_ruined_is_repaired_before_the_next_backup(kept):
    report = issue_report(lab := Lab.load(kept.path))
    kept("backup", kept.copy)
    alter(next(kept.path.glob("bulletins/*.pdf")))
    assert earthquake_reports.pdf_of(lab, report) is None
    repair_archive(lab, kept.copy, quietly, thorough=False)
    assert earthquake_reports.pdf_of(lab, report) == b"%PDF-1.4 Strong shaking."


def test_a_number_that_a_restored_lab_uses_again_loses_neither_report(kept):
    kept("backup", older := kept.folder / "older")
    issue_report(Lab.load(kept.path), "First.")
    kept("backup", kept.copy)
    shutil.rmtree(kept.path)
    kept("restore", older)
    issue_report(Lab.load(kept.path), "Second.")
    kept("backup", kept.copy)
    kept.other("copy")("verify")
    assert contents(kept.copy / "bulletins") == contents(kept.path / "bulletins")
    assert b"%PDF-1.4 First." in contents(kept.copy / "damaged").values()
