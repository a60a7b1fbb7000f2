"""Making room in the spool.

A receipt may be old and the recorder's copy may be gone, so the lab is asked to confirm a record
before it is dropped.
"""

import math
import sqlite3
import time

from fieldd.common.errors import os_reason
from fieldd.common.language import PhraseList
from fieldd.config import Station
from fieldd.files.card import WHY_KEEP
from fieldd.finding import Finding, FindingKind, Unreadable
from fieldd.store import alarms, delivered_files, events, listing
from fieldd.store.spool import Spool, SpoolFile
from fieldd.uplink.confirmation import NOT_ASKED, Confirmations, fresh_confirmations

_ASKED_AT_ONCE = 50  # records; chosen so that the lab hashes few more than must be dropped
_TIDYING_PAUSE_S = 3600  # chosen; it follows a sync in which the lab confirmed too little
_ASKING_PAUSE_S = 300  # chosen; it follows a failed sync, so no backlog waits on a dead link
_NAMED = 10  # the most file names in one message

UNCONFIRMED = FindingKind(
    "custody.dropped_unvouched",
    "warning",
    "The disk is full, so the spool has dropped {count} receipted record(s) without the lab's "
    "recent confirmation that they are safe: {names}. {reason} Free some of the disk.",
)


class Room:
    """Frees disk space by dropping receipted files from the spool."""

    def __init__(self, station: Station, recorder: str) -> None:
        self._station, self._recorder = station, recorder
        self._tidy_after = self._ask_after = -math.inf
        self._why_not_asked: Finding | None = None

    def tidy(self, spool: Spool) -> None:
        """Drop confirmed files to meet `keep_mb` and `disk_free_mb`.

        Neither limit justifies dropping what may be the last copy of a record.
        """
        config = self._station.config
        keep, wanted = config.spool.keep_mb * 1e6, config.limits.disk_free_mb * 1e6
        if time.monotonic() >= self._tidy_after and spool.excess(keep, wanted):
            self._drop_confirmed(spool, keep, wanted, can_wait=True)
            if spool.excess(keep, wanted):
                self._tidy_after = time.monotonic() + _TIDYING_PAUSE_S
        self.make(spool, 0)

    def make(self, spool: Spool, size: int) -> bool:
        """Drop files until one of this size fits above the reserve, and return whether it does."""
        wanted = self._station.config.spool.reserve_mb * 1e6 + size
        if spool.free_bytes() < wanted:
            self._drop_confirmed(spool, math.inf, wanted, can_wait=False)
            self._drop_unconfirmed(spool, wanted)
        return spool.free_bytes() >= wanted

    def will_fit(self, spool: Spool, size: int) -> bool:
        """Return whether a file of this size will fit once the spool has been delivered."""
        reserve = self._station.config.spool.reserve_mb * 1e6
        return spool.free_bytes() + spool.used_bytes() >= reserve + size

    def _drop_confirmed(self, spool: Spool, keep: float, wanted: float, can_wait: bool) -> None:
        spool.prune(keep, wanted, spool.kept("report"))  # the ledger can rebuild these
        files = spool.kept("record")
        while files and spool.excess(keep, wanted):
            # Confirmations that came by USB drive cost nothing to look up.
            count = _ASKED_AT_ONCE if self._station.config.lab else len(files)
            batch, files = files[:count], files[count:]
            fresh = self._confirmations(spool, batch)
            spool.prune(keep, wanted, [f for f in batch if fresh.on.get(f.sha256) == "safe"])
            # A lab whose backup lags would hash the whole spool for nothing.
            if fresh.why_not_asked or (can_wait and "safe" not in fresh.on.values()):
                return

    def _confirmations(self, spool: Spool, files: list[SpoolFile]) -> Confirmations:
        if time.monotonic() < self._ask_after:
            return Confirmations(why_not_asked=self._why_not_asked)
        try:
            fresh = fresh_confirmations(
                self._station, spool, [f.sha256 for f in files], attended=False
            )
        except (OSError, sqlite3.OperationalError) as error:  # asking takes a little room too
            fresh = Confirmations(why_not_asked=NOT_ASKED(reason=os_reason(error)))
        self._why_not_asked = fresh.why_not_asked
        if fresh.why_not_asked:
            self._ask_after = time.monotonic() + _ASKING_PAUSE_S
        return fresh

    def _drop_unconfirmed(self, spool: Spool, wanted: float) -> None:
        """Drop receipted records with no recent confirmation, because the disk is full.

        Those that the lab last said it has go first; among equals, those that a recorder still
        lists.
        """
        db, files = spool.db, spool.kept("record")
        if not 0 < spool.excess(math.inf, wanted) <= sum(file.size for file in files):
            return  # there is no need, or it would be in vain
        said = {
            v.sha256: v.word
            for v in delivered_files.confirmations_of(db, [file.sha256 for file in files])
        }
        listed = {
            sha256
            for recorder in self._station.config.recorders
            for sha256 in listing.listed(db, recorder.name).values()
        }
        trust = {"safe": 0, "not_backed_up": 1}
        files.sort(key=lambda f: (trust.get(said.get(f.sha256, ""), 2), f.sha256 not in listed))
        if not (dropped := spool.prune(math.inf, wanted, files)):
            return
        names = [event.name for event in events.newest_first(db) if event.sha256 in dropped]
        is_held = all(said.get(sha256) == "not_backed_up" for sha256 in dropped)
        reason: object = WHY_KEEP["not_backed_up" if is_held else None]
        if self._why_not_asked:
            reason = Unreadable(self._why_not_asked)
        finding = UNCONFIRMED(count=len(dropped), names=PhraseList(names[:_NAMED]), reason=reason)
        alarms.note_happenings(db, self._recorder, [finding])
