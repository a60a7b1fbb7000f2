"""Replying to a sync request: which delivered files the lab lacks, and which it confirms."""

import logging
import os
import sqlite3
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

from fieldd import documents
from fieldd.common import signing
from fieldd.common.durable import make_folder, sha256_of
from fieldd.common.errors import Problem
from fieldd.common.limits import MAX_DOCUMENT_BYTES
from fieldd.documents import (
    BRIEF_HASH,
    MOST_CONFIRMATIONS,
    SHA256,
    Confirmation,
    RemoteRequest,
    StationList,
    SyncReply,
    SyncRequest,
)
from labsync.archive import contents, custody, damage
from labsync.archive.verify import is_repaired
from labsync.catalog import open_catalog
from labsync.catalog.stations import health, remote
from labsync.catalog.stations.station_list import station_list
from labsync.config import Lab
from labsync.intake import laptops

log = logging.getLogger(__name__)


def reply_to_sync(lab: Lab, station: str, data: bytes) -> bytes:
    """Return the signed reply to a sync request. Raises BadDocument."""
    request = documents.decode(data, SyncRequest)
    # Confirmations come first: hashing may find a corrupt file, which the comparison then knows.
    confirmations = confirmations_of(lab, request.vouch_for[:MOST_CONFIRMATIONS])
    listed = _whole_list(lab, station, request) if request.holdings else None
    lacking = None if listed is None else _lacking(lab, station, listed)
    reply = SyncReply(
        version=documents.VERSION,
        question=sha256_of(data),
        lacking=lacking,
        words=confirmations,
        no_backup=lab.backup_folder is None,
        stations=_stations(lab, station) if request.wants_stations else None,
        requests=_requests(lab, station, request.computer) if request.computer else (),
    )
    return signing.sign(reply, lab.host_key_path)


def _requests(lab: Lab, station: str, computer: str) -> tuple[RemoteRequest, ...]:
    """Return a computer's remote requests. With no catalog they wait, and the reply goes on."""
    try:
        with open_catalog(lab) as db:
            return remote.hand_over(lab, db, station, computer)
    except (Problem, OSError, sqlite3.DatabaseError) as error:
        log.warning("%s: any requests for it wait, because: %s", station, error)
        return ()


def _stations(lab: Lab, laptop: str) -> StationList | None:
    """Return the station list for a laptop, or None. A damaged catalog must not stop the reply."""
    try:
        only = laptops.limits_of(lab, laptop)
        with open_catalog(lab) as db:
            return station_list(lab, db, only)
    except (laptops.NotAllowed, Problem, sqlite3.DatabaseError) as error:
        log.warning("%s gets no list of stations: %s", laptop, error)
        return None


def confirmations_of(lab: Lab, hashes: Iterable[str]) -> dict[str, Confirmation]:
    """Return the lab's confirmation of each file, hashing it and its delivery notes now."""

    def confirm(sha256: str) -> Confirmation:
        if not (custody.has_intact(lab, sha256) and custody.intact_notes(lab, sha256)):
            return "lacking"
        return "not_backed_up" if custody.backup_has(lab, sha256) is False else "safe"

    return {sha256: confirm(sha256) for sha256 in hashes}


def _whole_list(lab: Lab, station: str, request: SyncRequest) -> set[str] | None:
    """Return all of a station's delivered files, or None if our copy of its list is wrong.

    A station sends only what its list has gained. The copy only saves traffic: the digest shows
    whether it is right, so it is not written durably.
    """
    path, given = lab.home / "run" / "holdings" / station, set(request.files)
    known: set[str] = set()
    with suppress(OSError):
        known = set(path.read_text("latin-1").split())
    for listed in (known | given, given):
        if documents.list_digest(listed) == request.holdings:
            listed = {sha256 for sha256 in listed if SHA256.fullmatch(sha256)}
            if listed != known and 65 * len(listed) <= MAX_DOCUMENT_BYTES:
                with suppress(OSError):
                    make_folder(path.parent)
                    path.write_text("\n".join(listed))
            return listed
    return None


def _lacking(lab: Lab, station: str, listed: set[str]) -> tuple[str, ...]:
    """Return the short hashes of the listed files that are absent, or known to be damaged.

    Hashing them all now would take too long.
    """
    noted = _Noted(lab)
    absent = {
        sha256
        for sha256 in listed - _reports_of(lab, station)
        if not (sha256 in noted and os.path.isfile(contents.original_path(lab, sha256)))  # noqa: PTH113
    }
    if absent:
        absent = _not_filed_elsewhere(lab, station, absent)
    return tuple(sorted(h[:BRIEF_HASH] for h in absent | (listed & custody.known_damaged(lab))))


def _reports_of(lab: Lab, station: str) -> set[str]:
    folder = lab.archive / "reports" / station
    names = (name for year in _names_in(folder) for name in _names_in(folder / year))
    return {name.partition("_")[2][:64] for name in names}


def _not_filed_elsewhere(lab: Lab, station: str, hashes: set[str]) -> set[str]:
    """Return the hashes that are no other station's status reports.

    A computer that was moved or cloned lists reports that must stay its former station's.
    """
    left, searched = set(hashes), {station}
    with suppress(Problem, sqlite3.DatabaseError), open_catalog(lab) as db:
        for sha256 in (sha256 for sha256 in hashes if sha256 in left):
            for former in set(health.stations_that_sent(db, sha256)) - searched:
                searched.add(former)
                left -= _reports_of(lab, former)
    return left


class _Noted:
    """The originals that have a delivery note. One without has lost its sender and its clock."""

    def __init__(self, lab: Lab) -> None:
        listed = (name for name in damage.listed(lab).files if name.startswith("arrivals/"))
        corrupt = {name.rpartition("/")[2] for name in listed if not is_repaired(lab, name)}

        @cache
        def under(start: str) -> set[str]:
            return {name[:64] for name in {*_names_in(lab.archive / "arrivals" / start)} - corrupt}

        self._under = under

    def __contains__(self, sha256: str) -> bool:
        return sha256 in self._under(sha256[:2])


def _names_in(folder: Path) -> list[str]:
    """Return the names in a folder. One that cannot be read counts as empty."""
    try:
        return [path.name for path in folder.iterdir()]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        log.error("%s cannot be read: %s", folder, error)
        return []
