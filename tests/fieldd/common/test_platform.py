"""What differs between systems. `make test-windows` runs these with Windows' Python too."""

import importlib
import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import fieldd
from fieldd.common import locks, platform
from fieldd.common.durable import ensure_stored
from tests.support import ROOT, run_fieldd

only_windows = pytest.mark.skipif(not platform.WINDOWS, reason="`make test-windows` runs it")


def test_every_module_but_the_simulators_wire_loads():
    names = [module.name for module in pkgutil.walk_packages(fieldd.__path__, "fieldd.")]
    for name in set(names) - {"fieldd.__main__", "fieldd.simulator.wire"}:
        importlib.import_module(name)
    assert "fieldd.instruments.line" in names


def test_only_one_module_knows_the_system():
    peculiar = re.compile(
        r"sys\.platform|os\.name\b|os\.fsync|import (fcntl|termios|msvcrt|ctypes)"
    )
    found = {
        path.relative_to(ROOT).as_posix()
        for path in (ROOT / "fieldd").rglob("*.py")
        if peculiar.search(path.read_text(encoding="utf-8"))
    }
    assert found == {"fieldd/common/platform.py", "fieldd/simulator/wire.py"}


def test_a_lock_keeps_another_process_out_and_dies_with_its_holder(tmp_path):
    path = tmp_path / "run" / "port"
    script = (
        "import pathlib, sys; from fieldd.common import locks\n"
        "with locks.hold(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, path], cwd=ROOT, **pipes) as holder:
        holder.stdout.readline()
        assert locks.is_held(path)
        with pytest.raises(locks.Busy), locks.hold(path):
            pass
        holder.kill()
    with locks.hold(path, wait=True):
        assert locks.is_held(path)
    assert not locks.is_held(path)


def test_an_original_keeps_its_line_ends_and_can_be_repaired_and_pruned(tmp_path):
    path, data = tmp_path / "año" / "a.data", b"\n\r\n\x1a\n"
    ensure_stored(path, b"corrupt")
    ensure_stored(path, data)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [data]
    path.unlink()


W32TM = """Indicador de salto: {leap}(ninguna advertencia)\r
Capa: {stratum} (referencia secundaria)\r
Precisi\xa2n: -23 (119.209ns por tic)\r
Demora de ra\xa1z: 0,0400000s\r
Dispersi\xa2n de ra\xa1z: {dispersion}s\r
Id. de referencia: {source} (IP de origen:  192.0.2.1)\r
Ultima sincronizaci\xa2n: 21/03/2026 8:05:00\r
Origen: reloj,0x9\r
Intervalo de sondeo: 10 (1024s)\r
\r
Desfase: -0,0040000s\r
Velocidad: 0,0156250s\r
Estado: 2 (Sincronizado)\r
Error: 0 (Ninguno.)\r
Tiempo desde entonces: {age}s\r
"""


@pytest.mark.parametrize(
    ("told", "bound_s"),
    [
        ({}, 0.1),
        ({"age": "20200.0000000"}, 1.1),  # a morning's drive with no network
        ({"dispersion": "7.7500000"}, 7.8),  # Windows' own doubt after a single sample
        ({"age": "900000.0000000"}, None),
        ({"leap": 3, "stratum": 0}, None),
        ({"stratum": 1, "source": "0x4C4F434C"}, None),
        ({"age": "?"}, None),
    ],
)
def test_windows_clock_in_any_language(told, bound_s):
    usual = {"leap": 0, "stratum": 4, "dispersion": "0,05", "source": "0xC0000201", "age": "200,0"}
    assert platform.w32tm_bound(W32TM.format(**usual | told)) == pytest.approx(bound_s)


@only_windows
def test_redirected_output_is_utf8(tmp_path):
    command = [sys.executable, "-m", "fieldd", "visit", "--blank", "--lang", "es"]
    printed = subprocess.run(command, capture_output=True, check=True).stdout.decode()
    assert "Batería" in printed
    assert "−11 V" in printed  # which no Windows code page has


@only_windows
def test_a_drive_letter_is_the_whole_drive_and_has_a_name():
    drive = os.environ["SYSTEMDRIVE"]
    assert platform.typed_path(drive) == platform.typed_path(f'{drive}"') == Path(drive + "\\")
    assert platform.volume_name(platform.typed_path(drive))
    assert platform.default_home("fieldd") == Path(os.environ["USERPROFILE"], "fieldd")


@only_windows
@pytest.mark.parametrize("command", ["simulate", "install"])
def test_what_cannot_run_says_so(command):
    assert "cannot work on this system" in run_fieldd(command, exits=2)


@only_windows
def test_a_missing_port_is_explained_in_windows_words(make_station):
    station = make_station(each={"kind": "altus", "port": "COM99", "path": None})
    assert "Device Manager" in run_fieldd("poll", "--home", station.home, exits=1)
