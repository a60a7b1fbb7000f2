"""What a file's name says of it. A name here is a path within the archive, with forward slashes."""

import re
from typing import Literal

Kind = Literal["originals", "arrivals", "reports", "edits", "diverged", "inventory"]

_PATTERNS: dict[Kind, re.Pattern[str]] = {
    "originals": re.compile(r"originals/(?P<ab>..)/(?P<sha256>(?=(?P=ab))[0-9a-f]{64})"),
    "arrivals": re.compile(r"arrivals/[0-9a-f]{2}/(?P<sha256>[0-9a-f]{64})\.[0-9a-f]{8}\.json"),
    "reports": re.compile(
        r"reports/[^/\n]+/\d+/\d{8}T\d{6}\.\d{6}[+-]\d{4}_(?P<sha256>[0-9a-f]{64})(\.[a-z]+)?\.json"
    ),
    "edits": re.compile(r"edits/[0-9]{8}\.json"),
    "diverged": re.compile(r"diverged/[0-9a-f]{12}/[0-9]{8}\.(?P<sha256>[0-9a-f]{64})\.json"),
    "inventory": re.compile(r"inventory/(edits|(originals|arrivals)-[0-9a-f]|reports-\d{6})\.txt"),
}
KINDS = tuple(_PATTERNS)


def kind_of(name: str) -> Kind | None:
    """Return the kind of an archived file, or None if labsync did not put it there."""
    return next((kind for kind, pattern in _PATTERNS.items() if pattern.fullmatch(name)), None)


def hash_in(name: str) -> str:
    """Return the SHA-256 in a name, or a blank. In a delivery note's name it is its original's."""
    kind = kind_of(name)
    match = _PATTERNS[kind].fullmatch(name) if kind else None
    return match.groupdict().get("sha256", "") if match else ""


def own_hash(name: str) -> str:
    """Return the SHA-256 that a file must have according to its name, or a blank."""
    return "" if name.startswith("arrivals/") else hash_in(name)


def original_name(sha256: str) -> str:
    return f"originals/{sha256[:2]}/{sha256}"


def edit_name(number: int) -> str:
    return f"edits/{number:08}.json"


def edit_number(name: str) -> int:
    return int(name.rpartition("/")[2][:8])
