"""Installing a program as a systemd service: a plan of steps, which can be shown or run."""

import os
import shlex
import shutil
import stat
import subprocess
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from fieldd.common import platform
from fieldd.common.durable import make_folder, write_durably
from fieldd.common.errors import Problem, UsageProblem
from fieldd.common.language import tr
from fieldd.common.terminal import say

_LIVE = Path("/")
_USUAL_SCRIPTS = "/opt/fieldd-labsync/bin"  # as the shipped units have it
_PRIVATE = (Path("/tmp"), Path("/var/tmp"))  # a service is given empty ones


@dataclass(frozen=True)
class Write:
    path: Path
    text: str

    def __str__(self) -> str:
        return tr("Write {path}", path=self.path)

    def do(self) -> None:
        write_durably(self.path, self.text.encode())
        self.path.chmod(0o644)  # whatever root's umask


@dataclass(frozen=True)
class Symlink:
    path: Path
    target: Path

    def __str__(self) -> str:
        return tr("Link {path} to {target}", path=self.path, target=self.target)

    def do(self) -> None:
        make_folder(self.path.parent)
        self.path.unlink(missing_ok=True)
        self.path.symlink_to(self.target)


@dataclass(frozen=True)
class Run:
    words: tuple[str, ...]

    def __str__(self) -> str:
        return tr("Run {command}", command=shlex.join(self.words))

    def do(self) -> None:
        done = subprocess.run(self.words, capture_output=True, text=True, errors="replace")
        if done.returncode:
            raise Problem(
                tr(
                    "`{command}` failed: {said}. Correct that and install again, which is safe.",
                    command=shlex.join(self.words),
                    said=done.stderr.strip().rstrip(".") or done.returncode,
                )
            )


Step = Write | Symlink | Run


def install_options(command: Callable[..., Any]) -> Callable[..., Any]:
    dry_run = click.option("--dry-run", is_flag=True, help="Show each step, and change nothing.")
    root = click.option(
        "--root",
        type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
        default="/",
        help="Set up the system that is mounted here instead, and start nothing.",
    )
    return dry_run(root(command))


def home_of(program: str, root: Path) -> Path:
    return root / "var/lib" / program


def install(program: str, root: Path, dry_run: bool, writable: Iterable[Path] = ()) -> None:
    """Install a program's service. `writable` are folders outside its home that it must change."""
    if not platform.LINUX:
        raise UsageProblem(
            tr(
                "`{program} install` sets up a systemd service, so it cannot work on this system. "
                "Nothing needs installing here: begin with `{program} init`.",
                program=program,
            )
        )
    scripts = Path(sysconfig.get_path("scripts"))
    steps = list(_plan(program, scripts, root, writable))
    obstacles = list(_obstacles(program, scripts, root, steps))
    if obstacles and not dry_run:
        raise UsageProblem("\n".join(obstacles))
    for step in steps:
        say(str(step))
        if not dry_run:
            step.do()
        elif isinstance(step, Write):
            say("\n".join(f"    {line}".rstrip() for line in step.text.splitlines()))
    if dry_run:
        say(tr("Nothing was changed."))
        for obstacle in obstacles:
            say(tr("Before a real run: {obstacle}", obstacle=obstacle), err=True)
    elif root == _LIVE:
        os.sync()  # the tools do not, and the next thing that happens to a station is a power cut


def _plan(program: str, scripts: Path, root: Path, writable: Iterable[Path]) -> Iterator[Step]:
    etc, unit = root / "etc", f"{program}.service"
    users, folders = (etc / kind / f"{program}.conf" for kind in ("sysusers.d", "tmpfiles.d"))
    home, is_station = home_of(program, _LIVE), program == "fieldd"
    elsewhere = () if root == _LIVE else (f"--root={root}",)
    accounts = _shipped("fieldd-labsync.sysusers").splitlines(keepends=True)
    yield Write(users, "".join(line for line in accounts if line.split()[1:2] == [program]))
    yield Run(("systemd-sysusers", *elsewhere, users.name))
    # Z hands back whatever a command run as root has left there. A lab's home is too large for it.
    owned = f"d {home} 0750 {program} {program}\n"
    yield Write(folders, owned + f"Z {home} - {program} {program}\n" * is_station)
    yield Run(("systemd-tmpfiles", *elsewhere, "--create", folders.name))
    command = _quoted(scripts / program).replace("$", "$$")
    text = _shipped(unit).replace(f"{_USUAL_SCRIPTS}/{program}", command)
    more = "".join(f"ReadWritePaths={_quoted(folder, '-')}\n" for folder in writable)
    yield Write(etc / "systemd/system" / unit, text.replace("\n[Install]", f"{more}\n[Install]"))
    if scripts != Path("/usr/local/bin"):
        yield Symlink(root / "usr/local/bin" / program, scripts / program)
    if is_station:
        yield Write(etc / "udev/rules.d/70-fieldd.rules", _shipped("70-fieldd.rules"))
    yield Run(("systemctl", *elsewhere, "enable", unit))
    if elsewhere:
        return
    if is_station:
        yield Run(("udevadm", "control", "--reload"))
        yield Run(("udevadm", "trigger", "--subsystem-match=tty", "--settle"))
    yield Run(("systemctl", "daemon-reload"))
    yield Run(("systemctl", "try-restart", unit))


def _obstacles(program: str, scripts: Path, root: Path, steps: list[Step]) -> Iterator[str]:
    if not platform.is_root():
        yield tr("Only root can install. Run: sudo {script} install", script=scripts / program)
    tools = sorted({step.words[0] for step in steps if isinstance(step, Run)})
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        yield tr("This computer lacks {tools}. Install systemd and udev.", tools=", ".join(missing))
    if root != _LIVE:
        return
    if not Path("/run/systemd/system").is_dir():
        yield tr("systemd is not running on this computer, so it cannot keep a service going.")
    for path in (scripts / program, Path(sys.executable).resolve(), Path(__file__)):
        if not _is_open_to_a_service(path):
            yield tr(
                "The service's user could not read {path}. Install the package under "
                "/opt/fieldd-labsync, with the system's Python and umask 022.",
                path=path,
            )
            break


def _is_open_to_a_service(path: Path) -> bool:
    if not path.exists() or any(map(path.is_relative_to, _PRIVATE)):
        return False
    can_enter = all(folder.stat().st_mode & stat.S_IXOTH for folder in path.parents)
    return can_enter and bool(path.stat().st_mode & stat.S_IROTH)


def _quoted(path: Path, prefix: str = "") -> str:
    """Return a path quoted as one word of a unit file."""
    text = prefix + str(path).replace("%", "%%")
    escaped = text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return text if shlex.quote(text) == text else f'"{escaped}"'


def _shipped(name: str) -> str:
    # A wheel carries systemd/ inside the package.
    places = (Path(__file__).parent / "units", Path(__file__).parents[2] / "systemd")
    return (next(filter(Path.is_dir, places)) / name).read_text(encoding="utf-8")
