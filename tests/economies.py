"""A plugin for `make test`. It spares each test the work that a lab does only once.

The slow tests, a test that is run by hand, and the programs that a test starts get none of this.
"""

import gc
import os
import shutil
import tempfile
from contextlib import closing, suppress
from functools import cache, partial
from pathlib import Path

import pytest
from flask import Flask
from jinja2 import BytecodeCache
from werkzeug import security

import labsync.catalog
from fieldd.common.database import open_database
from labsync.catalog.database import measure_columns
from labsync.service import workers

MEMORY = Path("/dev/shm")
ROOM_BYTES = 4 << 30  # the tests leave about 1 GB


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    """Keep the tests' files in memory. Only the soak cuts the power, and could see an fsync."""
    gc.set_threshold(50_000)
    workers._keep_freed_memory()
    has_room = MEMORY.is_dir() and shutil.disk_usage(MEMORY).free > ROOM_BYTES
    if has_room and not config.option.basetemp:
        config.option.basetemp = folder = tempfile.mkdtemp(prefix="pytest-", dir=MEMORY)
        config.add_cleanup(partial(shutil.rmtree, folder, ignore_errors=True))


def pytest_collection_finish():
    gc.freeze()  # or each full collection would scan all the modules again


class CompiledTemplates(BytecodeCache):
    def __init__(self):
        self._kept = {}

    def load_bytecode(self, bucket):
        bucket.code = self._kept.get((bucket.key, bucket.checksum))

    def dump_bytecode(self, bucket):
        self._kept[bucket.key, bucket.checksum] = bucket.code


@pytest.fixture(scope="session", autouse=True)
def economies(tmp_path_factory):
    spares = tmp_path_factory.mktemp("catalogs")

    @cache
    def empty_catalog(migrations, _measures):
        with closing(open_database(path := spares / os.urandom(8).hex(), migrations)) as db:
            measure_columns.add_missing(db)
        return path.read_bytes()

    def open_a_copy(path, migrations):
        """Begin a new catalog as a copy of an empty one that has been through the migrations."""
        if not (path.exists() or Path(f"{path}-wal").exists()):
            empty = empty_catalog(migrations, tuple(measure_columns.SCALARS))
            (copy := spares / os.urandom(8).hex()).write_bytes(empty)
            with suppress(OSError):  # such as when another thread came first
                os.link(copy, path)
            copy.unlink()
        return open_database(path, migrations)

    quick_hash = partial(security.generate_password_hash, method="scrypt:1024:8:1")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(labsync.catalog, "open_database", open_a_copy)
        patch.setattr(Flask, "jinja_options", {"bytecode_cache": CompiledTemplates()})
        patch.setattr(security, "generate_password_hash", quick_hash)
        yield
