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
from labsync.archive import accounts
from labsync.archive.files import keep_aside, read_or_none, walk, write_like
from labsync.archive.layout import WATCH
from labsync.config import CONFIG_NAME, Lab, LabConfig

HOST_KEY = "host.key"
PUBLIC_KEY = "host.key.pub"  # also shows that there was a key, once that is lost
SUPERSEDED, DAMAGED = "superseded", "damaged"
REVOKED = "keys/revoked"

_BAD = (ValueError, UnsupportedAlgorithm, UsageProblem, msgspec.DecodeError)


@dataclass
class Copied:
    names: list[str] = field(default_factory=list)
    revoked: list[str] = field(default_factory=list)  # keys that the other side knows to be revoked


def load_anyway(home: Path) -> Lab:
    """Load a home for a rescue, even if its settings are damaged. `faults` names the damage."""
    if (home / "archive").is_dir() and _fault(home / CONFIG_NAME):
        return Lab(home.absolute(), LabConfig())
    return Lab.load(home)


def host_identity(home: Path) -> str | None:
    """Return the public half of a home's host key, if that can be read."""
    try:
        return ensure_key(home / HOST_KEY) if (home / HOST_KEY).is_file() else None
    except (OSError, *_BAD):
        return None


def ensure_host_key(lab: Lab) -> str:
    """Return the public half of the host key.

    A new key is made only for a home that never had one, because stations trust no other.
    """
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
    """Return the name of each key and settings file, with what is wrong with it or None."""
    keys, base_map = walk(lab.home / "keys"), lab.config.web.base_map
    names = [HOST_KEY, CONFIG_NAME, *accounts.FILES.values(), WATCH]
    names += (f"keys/{name}" for name in keys.files)
    if base_map and not Path(base_map).is_absolute() and ".." not in Path(base_map).parts:
        names.append(base_map)
    found = {name: _fault(lab.home / name) for name in names if (lab.home / name).exists()}
    found |= dict.fromkeys(_missing(lab), Phrase("missing"))
    return found | {f"keys/{name}": reason for name, reason in keys.unreadable.items()}


def faults(lab: Lab) -> dict[Path, object]:
    return {lab.home / name: fault for name, fault in check(lab).items() if fault}


def copy(source: Lab, target: Lab, replace: bool) -> Copied:
    """Copy the intact files that the target lacks, and with `replace` also those that differ.

    A key that either side has revoked stays revoked, unless the side that holds it knew of that,
    and so enrolled it again.
    """
    done, revoked_here = Copied(), _revoked_only_in(target, source)
    revoked_there = _revoked_only_in(source, target)
    for path in sorted(target.home.glob("keys/*.pub")):
        theirs = read_or_none(source.home / "keys" / path.name)
        if (key := read_or_none(path)) != theirs and (path.stem, key) in revoked_there:
            retire(target, path)
    held = check(target)
    for name, fault in check(source).items():
        path, to = source.home / name, target.home / name
        if fault or (data := read_or_none(path)) is None or data == read_or_none(to):
            continue
        if name == f"keys/{path.name}" and (path.stem, data) in revoked_here:
            done.revoked.append(path.stem)
        elif replace or name not in held or held[name]:
            keep_aside(target.home / SUPERSEDED, to)
            write_like(path, to, data)
            done.names.append(name)
    for folder in (SUPERSEDED, DAMAGED):  # whose files never change
        for name in walk(source.home / folder).files:
            path, to = source.home / folder / name, target.home / folder / name
            if not to.exists() and (data := read_or_none(path)) is not None:
                write_like(path, to, data)
    return done


def retire(lab: Lab, path: Path) -> None:
    keep_aside(lab.home / SUPERSEDED, path)
    path.unlink()
    sync_folder(path.parent)


def _revoked_only_in(lab: Lab, other: Lab) -> set[tuple[str, bytes | None]]:
    """Return the stations' keys that the first home knows to be revoked, and the other does not."""
    return {
        (name.partition(".")[0], read_or_none(lab.home / REVOKED / name))
        for name in walk(lab.home / REVOKED).files
        if not (other.home / REVOKED / name).exists()
    }


def _fault(path: Path) -> object | None:
    try:
        data = path.read_bytes()
        if path.name == HOST_KEY:
            ensure_key(path)
        elif path.name == CONFIG_NAME:
            load_settings(path, LabConfig)
        elif path.name in accounts.FILES.values():
            msgspec.json.decode(data, type=dict[str, str])
        elif path.suffix == ".pub":
            load_ssh_public_key(data)
    except OSError as error:
        return os_reason(error)
    except _BAD:
        return Phrase("altered")
    return None
