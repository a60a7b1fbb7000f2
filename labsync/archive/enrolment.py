"""Who may deliver: one public key each, in keys/<name>.pub.

A laptop's key has a comment: the word "laptop", and the stations that it is limited to, if any. So
whatever copies, revokes or reads a key, OpenSSH included, treats both kinds alike.
"""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import load_ssh_public_key

from fieldd.common.durable import make_folder, sync_folder, write_durably
from fieldd.common.errors import UsageProblem
from fieldd.common.keys import fingerprint
from fieldd.common.language import tr
from fieldd.common.settings import station_code
from fieldd.common.times import now
from fieldd.documents import INCOMING, RECEIPTS
from labsync.archive.contents import SenderRole
from labsync.archive.home_files import REVOKED
from labsync.config import Lab

_LAPTOP = "laptop"


def _key_path(lab: Lab, code: str) -> Path:
    return lab.home / "keys" / f"{station_code(code)}.pub"


def enrol(lab: Lab, code: str, public_key: str, laptop_for: Sequence[str] | None = None) -> None:
    """Give a station or a laptop its key, in place of any that it had, and its folder.

    For a laptop, `laptop_for` lists its stations, or is empty for all.
    """
    code, key = station_code(code), " ".join(public_key.split()[:2])
    try:
        load_ssh_public_key(key.encode())
    except (ValueError, UnsupportedAlgorithm):
        raise UsageProblem(
            tr("That is not a public key. Copy the whole command that `fieldd key` prints.")
        ) from None
    if others := [other for other in _keys(lab) if other != code and key_of(lab, other) == key]:
        raise UsageProblem(
            tr(
                "That key is {other}'s. Delete station.key at {code}, and run `fieldd key`.",
                other=others[0],
                code=code,
            )
        )
    if laptop_for is None and stations_of(lab, code) is not None:
        raise UsageProblem(tr("{name} is a laptop. Add --laptop, or revoke it first.", name=code))
    comment = [] if laptop_for is None else [_LAPTOP, *sorted({*map(station_code, laptop_for)})]
    _make_inbox(lab, code)
    if key_of(lab, code) not in (None, key):
        _note_revoked(lab, code)
    write_durably(_key_path(lab, code), f"{' '.join([key, *comment])}\n".encode())


def make_inboxes(lab: Lab) -> None:
    """Make each enrolled computer's folder. A backup has the keys, but not the folders."""
    make_folder(lab.inbox)
    for code in _keys(lab):
        _make_inbox(lab, code)


def _make_inbox(lab: Lab, code: str) -> None:
    for name in (INCOMING, RECEIPTS):
        make_folder(lab.inbox / code / name)


def _note_revoked(lab: Lab, code: str) -> None:
    """Keep a copy of a revoked key, so that a backup can tell it from one that was lost."""
    path = _key_path(lab, code)
    write_durably(lab.home / REVOKED / f"{path.stem}.{now():%Y%m%dT%H%M%S%f}", path.read_bytes())


def revoke(lab: Lab, code: str) -> None:
    if key_of(lab, code) is None:
        known = ", ".join(_keys(lab)) or "—"
        raise UsageProblem(tr("{code} has no key. Enrolled: {known}.", code=code, known=known))
    _note_revoked(lab, code)
    _key_path(lab, code).unlink()
    sync_folder(lab.home / "keys")


def _key_fields(lab: Lab, code: str) -> list[str] | None:
    try:
        return _key_path(lab, code).read_text("utf-8", errors="replace").split()
    except (FileNotFoundError, UsageProblem):
        return None


def key_of(lab: Lab, code: str) -> str | None:
    return None if (words := _key_fields(lab, code)) is None else " ".join(words[:2])


def stations_of(lab: Lab, laptop: str) -> list[str] | None:
    """Return a laptop's stations: empty for all, and None if it is not an enrolled laptop."""
    comment = (_key_fields(lab, laptop) or [])[2:]
    return comment[1:] if comment[:1] == [_LAPTOP] else None


def was_revoked(lab: Lab, name: str) -> bool:
    return key_of(lab, name) is None and any(lab.home.glob(f"{REVOKED}/{name}.*"))


def sender_role_of(lab: Lab, code: str, computer: str) -> SenderRole:
    if not (computer and (key := key_of(lab, code))):
        return ""
    return "own" if fingerprint(key) == computer else "other"


def _keys(lab: Lab) -> dict[str, datetime]:
    paths = sorted(lab.home.glob("keys/*.pub"))
    return {path.stem: datetime.fromtimestamp(path.stat().st_mtime, UTC) for path in paths}


def enrolled(lab: Lab) -> dict[str, datetime]:
    """Return each station that has a computer of its own, and when that was enrolled."""
    return {code: since for code, since in _keys(lab).items() if stations_of(lab, code) is None}


def laptops(lab: Lab) -> dict[str, list[str]]:
    """Return each enrolled laptop, with the stations that it is limited to."""
    return {name: only for name in _keys(lab) if (only := stations_of(lab, name)) is not None}
