"""What a home needs besides its archive: its key, its settings, passwords and the stations' keys.

These do change, so whatever a copy replaces is kept in superseded/.
"""

from dataclasses import dataclass, field
from pathlib import Path

import msgspec
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import load_ssh_public_key

from fieldd.common.durable import sync_folder, write_durably
from fieldd.common.errors import UsageProblem, os_reason
from fieldd.common.keys import ensure_key
from fieldd.common.language import Phrase, tr
from fieldd.common.settings import load_settings
from labsync.archive.files import keep_aside, read_or_none, walk, write_like
from labsync.config import CONFIG_NAME, Lab, LabConfig

HOST_KEY = "host.key"
PUBLIC_KEY = "host.key.pub"  # also shows that there was a key, once that is lost
SUPERSEDED, DAMAGED = "superseded", "damaged"
REVOKED = "keys/revoked"
EARTHQUAKE_REPORTS = "bulletins"

_BAD = (ValueError, UnsupportedAlgorithm, UsageProblem, msgspec.DecodeError)


@dataclass
class Copied:
    names: list[str] = field(default_factory=list)
    revoked: list[str] = field(default_factory=list)  # keys that the other side knows to be dead


def load_anyway(home: Path) -> Lab:
    """For a rescue, which damaged settings must not prevent. `faults` names them."""
    if (home / "archive").is_dir() and _fault(home / CONFIG_NAME):
        return Lab(home.absolute(), LabConfig())
    return Lab.load(home)


def host_identity(home: Path) -> str | None:
    """The public half of its host key, if that can be read."""
    try:
        return ensure_key(home / HOST_KEY) if (home / HOST_KEY).is_file() else None
    except (OSError, *_BAD):
        return None


def ensure_host_key(lab: Lab) -> str:
    """Its public half. Only a home that never had one is given one: stations know no other."""
    if HOST_KEY in _missing(lab):
        raise UsageProblem(
            tr(
                "{path} is missing, and the stations trust no other key. `labsync verify --repair` "
                "brings it back from the backup. To give the lab a new key instead, delete "
                "{public} and run `labsync init`.",
                path=lab.host_key_path,
                public=PUBLIC_KEY,
            )
        )
    line = f"{ensure_key(lab.host_key_path)}\n"
    if read_or_none(lab.home / PUBLIC_KEY) != line.encode():
        write_durably(lab.home / PUBLIC_KEY, line.encode())
    return line.strip()


def _missing(lab: Lab) -> list[str]:
    has_lost_key = (lab.home / PUBLIC_KEY).exists() and not lab.host_key_path.exists()
    return [HOST_KEY] * has_lost_key + [CONFIG_NAME] * lab.has_lost_settings


def check(lab: Lab) -> dict[str, object | None]:
    """Each that the home has, by its name there, with what is wrong with it, if anything is."""
    keys, base_map = walk(lab.home / "keys"), lab.config.web.base_map
    names = [HOST_KEY, CONFIG_NAME, "operators.json", *(f"keys/{name}" for name in keys.files)]
    if base_map and not Path(base_map).is_absolute() and ".." not in Path(base_map).parts:
        names.append(base_map)
    found = {name: _fault(lab.home / name) for name in names if (lab.home / name).exists()}
    found |= dict.fromkeys(_missing(lab), Phrase("missing"))
    return found | {f"keys/{name}": reason for name, reason in keys.unreadable.items()}


def faults(lab: Lab) -> dict[Path, object]:
    return {lab.home / name: fault for name, fault in check(lab).items() if fault}


def copy(source: Lab, target: Lab, replace: bool) -> Copied:
    """Add the sound ones that the target lacks. With `replace`, also those that differ.

    A key that either side has revoked is dead unless the side that holds it knew of that, and so
    enrolled it again.
    """
    done, dead_here, dead_there = Copied(), _news(target, source), _news(source, target)
    for path in sorted(target.home.glob("keys/*.pub")):
        theirs = read_or_none(source.home / "keys" / path.name)
        if (key := read_or_none(path)) != theirs and (path.stem, key) in dead_there:
            retire(target, path)
    held = check(target)
    for name, fault in check(source).items():
        path, to = source.home / name, target.home / name
        if fault or (data := read_or_none(path)) is None or data == read_or_none(to):
            continue
        if name == f"keys/{path.name}" and (path.stem, data) in dead_here:
            done.revoked.append(path.stem)
        elif replace or name not in held or held[name]:
            keep_aside(target.home / SUPERSEDED, to)
            write_like(path, to, data)
            done.names.append(name)
    for folder in (SUPERSEDED, DAMAGED, EARTHQUAKE_REPORTS):  # whose files never change
        for name in walk(source.home / folder).files:
            path, to = source.home / folder / name, target.home / folder / name
            if not to.exists() and (data := read_or_none(path)) is not None:
                write_like(path, to, data)
    return done


def retire(lab: Lab, path: Path) -> None:
    keep_aside(lab.home / SUPERSEDED, path)
    path.unlink()
    sync_folder(path.parent)


def _news(knower: Lab, other: Lab) -> set[tuple[str, bytes | None]]:
    """The stations' keys whose revocation only the first has heard of."""
    return {
        (name.partition(".")[0], read_or_none(knower.home / REVOKED / name))
        for name in walk(knower.home / REVOKED).files
        if not (other.home / REVOKED / name).exists()
    }


def _fault(path: Path) -> object | None:
    try:
        data = path.read_bytes()
        if path.name == HOST_KEY:
            ensure_key(path)
        elif path.name == CONFIG_NAME:
            load_settings(path, LabConfig)
        elif path.name == "operators.json":
            msgspec.json.decode(data, type=dict[str, str])
        elif path.suffix == ".pub":
            load_ssh_public_key(data)
    except OSError as error:
        return os_reason(error)
    except _BAD:
        return Phrase("altered")
    return None
