"""What a file's name says of it. A name here is a path within the archive, with forward slashes.

Earthquake reports lie beside the archive, in bulletins/, and are guarded as part of it.
"""

import re
from pathlib import Path
from typing import Literal

from labsync.config import Lab

Kind = Literal[
    "originals", "arrivals", "reports", "edits", "diverged", "inventory", "bulletins", "photos"
]

EARTHQUAKE_REPORTS = "bulletins"
WATCH = "bulletins/watch.json"  # it changes, so it is copied as the settings are
EDITS, OTHER = "edits", "other"  # two sections; the second has all that labsync did not put there

_BY_HASH = r"(?P<ab>(?P<key>.).)/(?P<sha256>(?=(?P=ab))[0-9a-f]{64})"
# Each kind's names, and its section. The group `key` completes the section's name.
_PATTERNS: dict[str, tuple[Kind, str, re.Pattern[str]]] = {
    "originals": ("originals", "records-", re.compile(f"originals/{_BY_HASH}")),
    "arrivals": ("arrivals", "records-", re.compile(rf"arrivals/{_BY_HASH}\.[0-9a-f]{{8}}\.json")),
    "reports": (
        "reports",
        "reports-",
        re.compile(
            r"reports/[^/\n]+/(?P<year>\d{4})/(?P<key>(?P=year)\d\d)\d\dT\d{6}\.\d{6}[+-]\d{4}_"
            r"(?P<sha256>[0-9a-f]{64})(\.[a-z]+)?\.json"
        ),
    ),
    "edits": ("edits", EDITS, re.compile(r"edits/(?P<key>)[0-9]{8}\.json")),
    "photos": (
        "photos",
        "photos",
        re.compile(r"photos/(?P<key>)(?P<ab>..)/(?P<sha256>(?=(?P=ab))[0-9a-f]{64})"),
    ),
    "diverged": (
        "diverged",
        EDITS,
        re.compile(r"diverged/(?P<key>)[0-9a-f]{12}/[0-9]{8}\.(?P<sha256>[0-9a-f]{64})\.json"),
    ),
    "inventory": (
        "inventory",
        "",
        re.compile(
            r"inventory/(?P<key>edits|photos|(originals|arrivals)-[0-9a-f]|(reports|bulletins)-\d{6})\.txt"
        ),
    ),
    "bulletins": (
        "bulletins",
        "bulletins-",
        re.compile(
            r"bulletins/(?P<sent>delivered/)?(?P<key>\d{6})\d{8}-\d{20}-\d{3,}"
            r"\.(?(sent)[0-9a-f]{12}|(json|pdf))"
        ),
    ),
}
KINDS = tuple(_PATTERNS)


def _parse(name: str) -> tuple[Kind, str, re.Match[str]] | None:
    if known := _PATTERNS.get(name.partition("/")[0]):
        kind, section, pattern = known
        if match := pattern.fullmatch(name):
            return kind, section, match
    return None


def path_of(lab: Lab, name: str) -> Path:
    return (lab.home if name.partition("/")[0] == EARTHQUAKE_REPORTS else lab.archive) / name


def kind_of(name: str) -> Kind | None:
    """Return the kind of an archived file, or None if labsync did not put it there."""
    return parsed[0] if (parsed := _parse(name)) else None


def section_of(name: str) -> str:
    """Return the section of the archive that a file is checked and copied with."""
    if (parsed := _parse(name)) is None:
        return OTHER
    _, start, match = parsed
    return start + match["key"] if start else re.sub("originals|arrivals", "records", match["key"])


def parts_of(section: str) -> list[str]:
    """Return the files of the checksum list that hold a section's lines."""
    if section.startswith("records-"):
        return [f"inventory/{kind}-{section[-1]}.txt" for kind in ("arrivals", "originals")]
    return [] if section == OTHER else [f"inventory/{section}.txt"]


def hash_in(name: str) -> str:
    """Return the SHA-256 in a name, or a blank. In a delivery note's name it is its original's."""
    return parsed[2].groupdict().get("sha256", "") if (parsed := _parse(name)) else ""


def own_hash(name: str) -> str:
    """Return the SHA-256 that a file must have according to its name, or a blank."""
    return "" if name.startswith("arrivals/") else hash_in(name)


def original_name(sha256: str) -> str:
    return f"originals/{sha256[:2]}/{sha256}"


def photo_name(sha256: str) -> str:
    return f"photos/{sha256[:2]}/{sha256}"


def edit_name(number: int) -> str:
    return f"edits/{number:08}.json"


def edit_number(name: str) -> int:
    return int(name.rpartition("/")[2][:8])
