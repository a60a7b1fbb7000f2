import socket
import sqlite3
import subprocess
from contextlib import closing
from datetime import timedelta

import pytest

from tests.support import WHEN, Home, eventually, process, synthetic_evt

COUNT = 40


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = Home(tmp_path_factory.mktemp("cluster"))
    home.ingest(
        *(synthetic_evt(WHEN + timedelta(days=n), seed=n, seconds=90) for n in range(COUNT))
    )
    return home


def results(home):
    with closing(sqlite3.connect(home.path / "catalog.db")) as db:
        stored = dict(
            db.execute(
                "SELECT id, body FROM results JOIN records USING (id) WHERE status = 'processed'"
            )
        )
    return stored, {path.name: path.read_bytes() for path in home.path.glob("products/*/*.npz")}


def is_midway(home):
    try:
        with closing(sqlite3.connect(f"file:{home.path}/catalog.db?mode=ro", uri=True)) as db:
            return (
                2
                <= db.execute("SELECT count(*) FROM records WHERE status = 'processed'").fetchone()[
                    0
                ]
                < COUNT
            )
    except sqlite3.Error:
        return False


@pytest.mark.slow
def test_dask_with_a_worker_killed_midway_gives_the_local_results(tmp_path, stack, home):
    local = results(home)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    quiet, address = {"cwd": tmp_path, "stderr": subprocess.DEVNULL}, f"tcp://127.0.0.1:{port}"
    loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    stack.enter_context(
        process("distributed.cli.dask_scheduler", "--port", port, *loopback, **quiet)
    )
    workers = [
        stack.enter_context(
            process(
                "distributed.cli.dask_worker",
                address,
                "--no-nanny",
                "--nthreads",
                1,
                *loopback,
                cwd=tmp_path,
                stderr=subprocess.PIPE,
            )
        )
        for _ in range(2)
    ]
    for worker in workers:
        assert any("Registered to" in line for line in worker.stderr)
    with process("labsync", "rebuild", "--scheduler", address, "--home", home.path) as rebuild:
        eventually(lambda: is_midway(home))
        workers[0].kill()
        assert rebuild.wait() == 0
    assert results(home) == local
    assert f"{COUNT} record(s)" in home("reprocess", "--scheduler", address)
    assert results(home) == local


@pytest.mark.parametrize("command", ["rebuild", "reprocess"])
@pytest.mark.slow
def test_an_interrupted_run_resumes(home, command):
    before = results(home)
    with process("labsync", command, "--home", home.path):
        eventually(lambda: is_midway(home))
    assert 0 < int(home(command).splitlines()[-1].split()[0]) < COUNT
    assert results(home) == before
