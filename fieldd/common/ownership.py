"""Advice for a home that the wrong user owns."""

import getpass
import os
from contextlib import suppress
from pathlib import Path

from fieldd.common import platform
from fieldd.common.language import tr


def ownership_advice(program: str, home: Path) -> str:
    """Return how to correct a home's ownership, or blank if ownership is not at fault.

    It never advises running as root, which would only make more of root's files.
    """
    paths = [home]
    with suppress(OSError):
        paths += [*home.iterdir(), *home.glob("run/*")]
    paths = [path for path in paths if path.name != "lost+found"]
    if (owner := platform.owner_of(home)) is None:
        return ""
    user = owner
    if owner == "root":
        user = program if home == Path("/var/lib") / program else getpass.getuser()
    # A service's settings may well be root's, so long as it can read them.
    roots = (p for p in paths if platform.owner_of(p) == "root" and not _is_for_reading(p))
    if user != "root" and (path := next(roots, None)):
        return tr(
            "{path} belongs to root, as after a command run with sudo. Give it back: "
            "sudo chown -R {user}: {home}",
            path=path,
            user=user,
            home=platform.quoted(str(home)),
        )
    if not os.access(home, os.R_OK | os.W_OK) and owner not in ("root", getpass.getuser()):
        return tr(
            "This user cannot write {path}. Run as its owner: sudo -u {owner} …",
            path=home,
            owner=owner,
        )
    return ""


def _is_for_reading(path: Path) -> bool:
    return path.suffix == ".toml" and os.access(path, os.R_OK)
