"""A migration keeps what a catalog of the release before it holds."""

import tarfile
from contextlib import closing
from datetime import UTC, datetime

import pytest
from sqlite_utils import Database

from fieldd.common.database import column
from labsync.catalog import files, open_catalog
from labsync.catalog.stations import health
from labsync.config import Lab
from tools.store_home import HOMES


@pytest.fixture
def stored(tmp_path):
    """A lab whose catalog is at version 2, and has not been opened since."""
    with tarfile.open(HOMES / "ledger2-catalog2.tar.xz") as home:
        home.extractall(tmp_path, filter="data")
    return Lab.ensure(tmp_path / "lab")


def write(lab, script):
    with closing(Database(lab.catalog_path)) as db:
        assert column(db, int, "PRAGMA user_version") == [2]
        db.executescript(script)


def test_work_that_was_waiting_moves_to_the_queues(stored):
    time = "2021-03-04T05:06:07.000000Z"
    write(stored, f"INSERT INTO meta VALUES ('relink {time}', '{time}'), ('stale abc', 'abc')")
    with open_catalog(stored) as db:
        assert time in column(db, str, "SELECT time FROM association_queue")
        assert "abc" in column(db, str, "SELECT record FROM stale_arrays")
        keys = column(db, str, "SELECT key FROM meta")
    assert "indexed" in keys
    assert not [key for key in keys if key.startswith(("relink", "stale"))]


@pytest.mark.parametrize(
    ("sender", "role", "mark", "via", "options_via", "station"),
    [
        ("sender", "own", "", "station", "station", "UPLOADED"),
        ("sender", "other", "", "laptop", "laptop", "UPLOADED"),
        ("sender", "", "~", "station", "operator", "DELIVERED"),
        ("NULL", "", "~", "operator", "operator", "DELIVERED"),
    ],
)
def test_files_say_how_they_came(stored, sender, role, mark, via, options_via, station):
    """An upload's options, though older, outrank those of a station but not an operator's."""
    write(
        stored,
        f"""
        UPDATE deliveries SET standing = '{role}';
        UPDATE files SET sender = {sender}, options = '{{"station":"DELIVERED"}}',
            options_given = '{mark}2022-01-01';
        DELETE FROM placements;
        INSERT INTO placements (sha256, options, options_given)
            SELECT sha256, '{{"station":"UPLOADED"}}', '~2021-01-01' FROM files;
        """,
    )
    with open_catalog(stored) as db:
        file = files.file_row(db, min(files.all_hashes(db)))
        has_contact = bool(health.last_own_delivery(db, "CNIÑO", datetime(2100, 1, 1, tzinfo=UTC)))
    assert (file.via, file.options_via, file.read_options.station) == (via, options_via, station)
    assert (file.options_given, file.uploaded_at) == ("2022-01-01", "2021-01-01")
    assert has_contact == (role != "other")
