"""The logins in force. Each is a file, so that one that has ended stays ended after a restart."""

import secrets
from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

from fieldd.common.durable import make_folder, sha256_of, sync_folder, write_durably
from fieldd.common.times import now
from labsync.config import Lab
from labsync.web import operators

_LONGEST = timedelta(days=31)  # Flask's own limit on the age of a cookie


def begin(lab: Lab, name: str) -> dict[str, str]:
    """Log an operator in, and return what the cookie must hold."""
    cookie = {"operator": name, "login": secrets.token_urlsafe()}
    make_folder((path := _path(lab, cookie)).parent)
    for old in path.parent.iterdir():
        with suppress(FileNotFoundError):
            if old.stat().st_mtime < (now() - _LONGEST).timestamp():
                old.unlink()
    write_durably(path, b"", mode=0o600)
    return cookie


def operator_of(lab: Lab, cookie: Mapping[str, Any]) -> str | None:
    return cookie["operator"] if "login" in cookie and _path(lab, cookie).exists() else None


def end(lab: Lab, cookie: Mapping[str, Any]) -> None:
    if operator_of(lab, cookie):
        (path := _path(lab, cookie)).unlink(missing_ok=True)
        sync_folder(path.parent)


def _path(lab: Lab, cookie: Mapping[str, Any]) -> Path:
    """Return a login's file. Its name depends on the password, so a new one ends every login."""
    password = operators.hashes(lab).get(cookie["operator"])
    return lab.home / "logins" / sha256_of(f"{cookie['login']} {password}".encode())
