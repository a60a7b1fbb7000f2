"""The accounts of the web site, with their passwords' hashes.

An operator sees and changes everything. A reader changes nothing, and sees what it was granted.
Readers have a file of their own, because older releases take every name in theirs for an operator.
"""

import json
from typing import Literal, NamedTuple

from fieldd.common.durable import write_durably
from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from labsync.config import Lab

Role = Literal["operator", "reader"]

# Operators come last, and so win if an older release or a restore has left a name in both.
FILES: dict[Role, str] = {"reader": "readers.json", "operator": "operators.json"}
# Chosen: a common minimum. Guessing is also slowed.
SHORTEST_PASSWORD = 8


class Account(NamedTuple):
    name: str
    role: Role
    password_hash: str


def every(lab: Lab) -> dict[str, Account]:
    """Return the accounts, by name."""
    return {
        name: Account(name, role, stored)
        for role in FILES
        for name, stored in _hashes(lab, role).items()
    }


def names(lab: Lab, role: Role) -> list[str]:
    return sorted(name for name, account in every(lab).items() if account.role == role)


def set_password(lab: Lab, name: str, password: str, role: Role | None = None) -> Role:
    """Set an account's password, and return its role.

    With no role, an account keeps its own, and a new one is an operator's.
    """
    from werkzeug.security import generate_password_hash

    if not (name and name == name.strip() and name.isprintable()):
        raise UsageProblem(tr("{name!r} cannot be typed as a name on the login page.", name=name))
    if len(password) < SHORTEST_PASSWORD:
        raise UsageProblem(
            tr("Use {shortest_password} characters or more.", shortest_password=SHORTEST_PASSWORD)
        )
    if (known := every(lab).get(name)) and role not in (None, known.role):
        raise UsageProblem(
            tr(
                "{name} already has an account of the other kind. Choose another name, or first "
                "remove that account with --remove.",
                name=name,
            )
        )
    role = known.role if known else role or "operator"
    _store(lab, role, _hashes(lab, role) | {name: generate_password_hash(password)})
    return role


def remove(lab: Lab, name: str) -> Role:
    """Remove an account, and return the role that it had."""
    if not (known := every(lab).get(name)):
        raise UsageProblem(tr("There is no operator or reader {name}.", name=name))
    for role in FILES:
        if (stored := _hashes(lab, role)).pop(name, None) is not None:
            _store(lab, role, stored)
    return known.role


def opened_by(lab: Lab, name: str, password: str) -> Account | None:
    """Return the account that has this name and password."""
    from werkzeug.security import check_password_hash

    account = every(lab).get(name)
    return account if account and check_password_hash(account.password_hash, password) else None


def _hashes(lab: Lab, role: Role) -> dict[str, str]:
    path = lab.home / FILES[role]
    return dict(json.loads(path.read_bytes())) if path.exists() else {}


def _store(lab: Lab, role: Role, hashes: dict[str, str]) -> None:
    write_durably(lab.home / FILES[role], json.dumps(hashes).encode(), mode=0o600)
