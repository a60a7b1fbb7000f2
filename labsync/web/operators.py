"""The operators who may log in to the web site, with their passwords' hashes."""

import json

from werkzeug.security import check_password_hash, generate_password_hash

from fieldd.common.durable import write_durably
from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from labsync.config import Lab

# Chosen: a common minimum. Guessing is also slowed.
SHORTEST_PASSWORD = 8


def hashes(lab: Lab) -> dict[str, str]:
    path = lab.home / "operators.json"
    return dict(json.loads(path.read_bytes())) if path.exists() else {}


def set_password(lab: Lab, name: str, password: str | None) -> None:
    """Set an operator's password. None removes the operator."""
    known = hashes(lab)
    if password is None:
        if known.pop(name, None) is None:
            raise UsageProblem(tr("There is no operator {name}.", name=name))
    elif not (name and name == name.strip() and name.isprintable()):
        raise UsageProblem(tr("{name!r} cannot be typed as a name on the login page.", name=name))
    elif len(password) < SHORTEST_PASSWORD:
        raise UsageProblem(
            tr("Use {shortest_password} characters or more.", shortest_password=SHORTEST_PASSWORD)
        )
    else:
        known[name] = generate_password_hash(password)
    write_durably(lab.home / "operators.json", json.dumps(known).encode(), mode=0o600)


def is_right(lab: Lab, name: str, password: str) -> bool:
    stored = hashes(lab).get(name)
    return stored is not None and check_password_hash(stored, password)
