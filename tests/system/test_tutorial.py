import re
import shlex
import subprocess
from pathlib import Path
from urllib.request import urlopen

import pytest

from tests.support import ROOT, process, run_labsync

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("page", "language"), [("tutorial.md", "en"), ("es/tutorial.md", "es")])
def test_the_tutorial_runs_as_written_and_prints_what_it_shows(
    page, language, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / page).read_text()
    *steps, (serve, _) = re.findall(
        r"```sh\nlabsync (.*?)\n```(?:\n\n```text\n(.*?)\n```)?", text, re.DOTALL
    )
    assert (len(steps) + 1, sum(bool(shown) for _, shown in steps)) == (text.count("```sh"), 5)
    for command, shown in steps:
        printed = run_labsync(*shlex.split(command), "--lang", language)
        assert not shown or f"\n{printed}".rstrip().endswith(f"\n{shown}"), (
            command
        )  # after progress
    assert Path(re.search(r"`(\S+\.pdf)`", text)[1]).read_bytes().startswith(b"%PDF")

    any_ports = "--port", 0, "--sftp-port", 0
    with process("labsync", *shlex.split(serve), *any_ports, stdout=subprocess.PIPE) as service:
        address = re.search(r"http://127\.0\.0\.1:\d+/", service.stdout.readline())[0]
        with urlopen(f"{address}earthquakes/20240315143000") as reply:
            assert "CTIMI" in reply.read().decode()


def test_the_example_never_writes_among_other_files(tmp_path):
    (tmp_path / "stations.csv").write_text("mine")
    assert "is not empty" in run_labsync("example", tmp_path, exits=2)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
