"""Erasing events from a recorder, where that is allowed, after the lab confirms them."""

import logging
import time
from collections.abc import Callable, Iterable, Mapping

from fieldd.common.database import transaction
from fieldd.common.durable import sha256_of
from fieldd.common.language import Phrase, about
from fieldd.config import RecorderConfig, Station
from fieldd.documents import Confirmation
from fieldd.files.card import WHY_KEEP
from fieldd.finding import Finding, FindingKind
from fieldd.inspection.collect import Observer
from fieldd.instruments import DownloadFailed, Recorder
from fieldd.status import Entry
from fieldd.store import alarms, events, listing
from fieldd.store.spool import Spool
from fieldd.uplink.confirmation import fresh_confirmations

log = logging.getLogger(__name__)

# Chosen. Reading events again is slow, so a long list needs several confirmations.
_FRESH_FOR_S = 600
_LONGEST_PAUSE_S = 3600  # chosen: the lab is asked at least hourly

ERASED = FindingKind(
    "download.erased",
    "info",
    "fieldd erased event {name}, which the lab has receipted.",
)
KEPT = FindingKind(
    "download.not_erased",
    "info",
    "{count} receipted event(s) are not erased yet. {reason}",
)
_LOOKALIKE = Phrase("Noise on the cable could turn its name into that of one that must be kept.")


def _garbled(entry: Entry) -> set[str]:
    """Return what one flipped bit or lost character can make of the entry's name or number."""
    return {
        text[:at] + instead + text[at + 1 :]
        for text in _spellings(entry)
        for at, character in enumerate(text)
        for instead in ("", *(chr(ord(character) ^ 1 << bit) for bit in range(7)))
    }


def _spellings(entry: Entry) -> set[str]:
    return {entry.name} if entry.number is None else {entry.name, str(entry.number)}


def _reasons_to_keep(
    listed: Iterable[Entry],
    receipted: Mapping[Entry, str],
    fresh: Mapping[str, Confirmation],
) -> dict[Entry, Phrase]:
    """Return the receipted entries that must not be erased, each with its reason.

    The erase command has no checksum, so whatever noise could turn it into must be safe to erase
    too.
    """
    safe = [entry for entry, sha256 in receipted.items() if fresh.get(sha256) == "safe"]
    at_risk = {text for entry in set(listed).difference(safe) for text in _spellings(entry)}
    unsafe = {e: WHY_KEEP[fresh.get(h)] for e, h in receipted.items() if fresh.get(h) != "safe"}
    # Its own name is at risk too, in a folder to which a garbled CD could lead.
    return unsafe | {e: _LOOKALIKE for e in safe if {e.name, *_garbled(e)} & at_risk}


class Eraser:
    """Erases confirmed events. Across polls, it asks less and less often about the others."""

    def __init__(self, station: Station, recorder: RecorderConfig, observer: Observer) -> None:
        self._station, self._name, self._observer = station, recorder.name, observer
        self._poll_s = self._pause_s = recorder.poll_s
        self._tried: set[str] = set()
        self._asked_at = 0.0

    def is_due(self, spool: Spool) -> bool:
        hashes = set(listing.receipted(spool.db, self._name).values())
        has_paused = time.monotonic() - self._asked_at >= self._pause_s
        return bool(hashes - self._tried or (hashes and has_paused))

    def erase(
        self, spool: Spool, recorder: Recorder, has_unlisted: Callable[[], bool]
    ) -> list[Finding]:
        """Erase the events that the lab confirms, and return the reasons for keeping any.

        `has_unlisted` asks the recorder whether an event has begun since the listing, because no
        other check has seen that event's name.
        """
        receipted = listing.receipted(spool.db, self._name)
        fresh = fresh_confirmations(self._station, spool, list(receipted.values()), attended=False)
        self._asked_at = time.monotonic()
        kept = _reasons_to_keep(listing.listed(spool.db, self._name), receipted, fresh.on)
        is_as_before = self._tried.issuperset(receipted.values())
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S) if is_as_before else self._poll_s
        self._tried = {receipted[entry] for entry in kept}
        for entry, sha256 in receipted.items():
            if self._observer.should_stop() or time.monotonic() - self._asked_at > _FRESH_FOR_S:
                break
            if entry in kept:
                continue
            try:
                if self._is_unchanged(spool, recorder, entry, sha256):
                    if has_unlisted():
                        break
                    self._erase_one(spool, recorder, entry, sha256)
            except DownloadFailed as error:
                log.warning("%s: %s", self._name, error)
            self._tried.add(sha256)
        notes = fresh.findings
        for entry, reason in list(kept.items())[:1]:
            notes.append(KEPT(count=len(kept), reason=about(entry.name, reason)))
        for note in notes * (not is_as_before):
            log.info("%s: %s", self._name, note.text)
        return notes

    def _is_unchanged(self, spool: Spool, recorder: Recorder, entry: Entry, sha256: str) -> bool:
        """Download the event again, and return whether it is still the file that the lab has."""
        data = recorder.fetch(entry, lambda size: None)
        if data is not None and sha256_of(data) == sha256:
            return True
        listing.mark_fetched(spool.db, self._name, entry, None)
        return False

    def _erase_one(self, spool: Spool, recorder: Recorder, entry: Entry, sha256: str) -> None:
        recorder.erase(entry)
        with transaction(spool.db):
            events.mark_erased(spool.db, sha256)
            alarms.note_happenings(spool.db, self._name, [ERASED(name=entry.name)])
