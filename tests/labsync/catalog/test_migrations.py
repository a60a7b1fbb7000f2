"""A migration keeps what a catalog of the release before it holds."""

import tarfile
from contextlib import closing

import pytest
from sqlite_utils import Database

from fieldd.common.database import column
from labsync.catalog import open_catalog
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
