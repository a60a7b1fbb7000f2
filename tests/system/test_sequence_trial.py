"""The trial of a great earthquake and its aftershocks, at a small size."""

import subprocess
import sys

import pytest

from tests.support import ROOT


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_small_sequence_meets_every_target():
    command = [sys.executable, "-m", "bench.sequence", "--stations", "4", "--aftershocks", "60"]
    done = subprocess.run(
        [*command, "--patience", "800"], cwd=ROOT, capture_output=True, text=True, check=False
    )
    verdicts = [line[:4].strip() for line in done.stdout.splitlines()]
    assert (done.returncode, verdicts.count("ok")) == (0, 8), done.stdout + done.stderr
