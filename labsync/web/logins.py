"""The logins in force. Each is a file, so that one that has ended stays ended after a restart."""

import secrets
from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

from fieldd.common.durable import make_folder, sha256_of, sync_folder, write_durably
from fieldd.common.times import now
from labsync.archive import accounts
from labsync.archive.accounts import Account
from labsync.config import Lab

_LONGEST = timedelta(days=31)  # Flask's own limit on the age of a cookie
_NAME = "operator"  # in the cookie, for a reader too. Only the account says which it is.


def begin(lab: Lab, name: str) -> dict[str, str]:
    """Log an account in, and return what the cookie must hold."""
    cookie = {_NAME: name, "login": secrets.token_urlsafe()}
    make_folder((path := _path(lab, cookie, accounts.every(lab)[name])).parent)
    for old in path.parent.iterdir():
        with suppress(FileNotFoundError):
            if old.stat().st_mtime < (now() - _LONGEST).timestamp():
                old.unlink()
    write_durably(path, b"", mode=0o600)
    return cookie


def account_of(lab: Lab, cookie: Mapping[str, Any]) -> Account | None:
    account = accounts.every(lab).get(cookie[_NAME]) if "login" in cookie else None
    return account if account and _path(lab, cookie, account).exists() else None


def end(lab: Lab, cookie: Mapping[str, Any]) -> None:
    if account := account_of(lab, cookie):
        (path := _path(lab, cookie, account)).unlink(missing_ok=True)
        sync_folder(path.parent)


def _path(lab: Lab, cookie: Mapping[str, Any], account: Account) -> Path:
    """Return a login's file. Its name depends on the password, so a new one ends every login."""
    return lab.home / "logins" / sha256_of(f"{cookie['login']} {account.password_hash}".encode())
