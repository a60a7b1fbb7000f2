"""`labsync demo --once`, which ends by itself."""

import subprocess

import pytest

from fieldd.common.durable import sha256_of
from tests.support import SMAC, SOUND_EVT, process, real, run_labsync


@pytest.mark.slow
def test_real_files_are_replayed_to_the_catalog_byte_for_byte(tmp_path):
    files = [real(name) for name in SOUND_EVT + SMAC]
    with process("labsync", "demo", "--once", "--home", tmp_path, "--replay", *files) as running:
        assert running.wait() == 0
    found = {
        row["sha256"]: row["status"] for row in run_labsync("records", "--home", tmp_path, "--json")
    }
    assert found == {sha256_of(path.read_bytes()): "processed" for path in files}
    assert {path.read_bytes() for path in tmp_path.glob("archive/originals/*/*")} == {
        path.read_bytes() for path in files
    }


def test_the_demo_stays_out_of_a_real_lab(tmp_path):
    run_labsync("ingest", real(SOUND_EVT[0]), "--home", tmp_path)
    with process(
        "labsync", "demo", "--once", "--home", tmp_path, stderr=subprocess.PIPE
    ) as running:
        assert ("real lab" in running.stderr.read(), running.wait()) == (True, 2)
