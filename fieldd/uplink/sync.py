"""One sync with the lab, by link or USB drive: what the station asks, and what it trusts.

This module does not know where the documents are stored. Anything else that must pass at each sync
is a field of SyncRequest and of SyncReply.
"""

import logging
import secrets
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import TypeVar

from fieldd import documents
from fieldd.common import signing
from fieldd.common.database import transaction
from fieldd.common.durable import sha256_of
from fieldd.common.language import PhraseList
from fieldd.config import Station
from fieldd.documents import BRIEF_HASH, Receipt, RemoteRequest, SyncReply, SyncRequest
from fieldd.finding import Finding, FindingKind
from fieldd.store import alarms, delivered_files, rounds
from fieldd.store.alarms import COMPUTER
from fieldd.store.delivered_files import OpenRequest, Route
from fieldd.store.ledger import tell_lab
from fieldd.store.requests import RequestFolder
from fieldd.store.spool import Spool
from fieldd.uplink import trust

log = logging.getLogger(__name__)

Signed = TypeVar("Signed", Receipt, SyncReply)

_NAMED = 10  # the most file names in one message

UNUSABLE = FindingKind(
    "receipt.spoilt",
    "warning",
    "{name} from the lab was not used: {reason}.",
)
ALTERED = FindingKind(
    "receipt.altered",
    "warning",
    "{name} was not trusted: it has changed since it was signed.",
)
MISADDRESSED = FindingKind(
    "request.misaddressed",
    "warning",
    "A request was not done: it is for another computer, at {station}.",
)
LAB_LOST = FindingKind(
    "custody.lab_lost",
    "warning",
    "The lab no longer has {count} file(s) that it had receipted. They are delivered again.",
)
MISSING = FindingKind(
    "custody.missing",
    "warning",
    "Neither the lab nor the spool has {count} record(s): {names}. They are fetched again if the "
    "recorder still has them. If they are on a card, import it again.",
)


@dataclass
class SyncOutcome:
    """The outcome of one sync. The lists of text hold SHA-256 hashes."""

    sent: list[str] = field(default_factory=list)
    receipted: list[str] = field(default_factory=list)
    refused: list[Receipt] = field(default_factory=list)
    unproven: list[str] = field(default_factory=list)  # taken, with no receipt that we trust
    lost: list[str] = field(default_factory=list)  # once receipted, and now lacking at the lab
    compared: bool = False  # whether the lab compared the list of delivered files with its own
    findings: list[Finding] = field(default_factory=list)


class Sync:
    """The station's side of one sync: it makes the requests, and checks replies and receipts."""

    def __init__(self, station: Station, spool: Spool, route: Route) -> None:
        self.spool, self.delivery = spool, SyncOutcome()
        self.replies: dict[str, SyncReply] = {}  # the trusted ones, by their requests' hashes
        self._station, self._db, self._route = station, spool.db, route

    def request_comparison(self, offered: Iterable[str], confirmed_since: datetime | None) -> bytes:
        """Return a sync request that asks whether the lab has every delivered or `offered` file.

        With `confirmed_since`, it also asks the lab to confirm the records that it has not
        confirmed since that time.
        """
        db = self._db
        with transaction(db):
            delivered_files.extend_list(db, delivered_files.next_sync_request(db), offered)
            # A USB drive has room for the whole list, and a second trip would take days.
            known = 0 if self._route == "stick" else delivered_files.lab_has_list_up_to(db)
            return self._request(
                digest=documents.list_digest(delivered_files.listed(db)),
                files=delivered_files.listed(db, after=known),
                to_confirm=delivered_files.needing_confirmation(db, confirmed_since)
                if confirmed_since
                else (),
                computer=self.spool.computer(),
            )

    def request_confirmation(self, hashes: Collection[str]) -> bytes:
        """Return a sync request that only asks the lab to confirm these files."""
        with transaction(self._db):
            return self._request("", (), hashes)

    def _request(
        self, digest: str, files: Iterable[str], to_confirm: Iterable[str], computer: str = ""
    ) -> bytes:
        request = SyncRequest(
            version=documents.VERSION,
            nonce=secrets.token_hex(16),
            holdings=digest,
            files=tuple(files),
            vouch_for=tuple(to_confirm),
            computer=computer,
            wants_stations=self._station.is_laptop and self._route != "now",
        )
        delivered_files.add_sync_request(
            self._db, sha256_of(data := documents.encode(request)), self._route
        )
        return data

    def take_receipt(self, name: str, content: bytes) -> bool:
        """Apply a receipt, and return whether its file is now known to be delivered."""
        receipt, signer = self._read(name, content, Receipt)
        if receipt is None:
            return False
        if name != f"{receipt.sha256}.json":
            self.note(ALTERED(name=name))
        elif receipt.status == "resend":  # it can do no harm, whoever asks
            self.spool.take_receipt(receipt)
            self.delivery.refused.append(receipt)
            log.warning("The lab asks for %s again: %s", receipt.sha256[:12], receipt.reason)
        elif self._trusts(signer):
            if self.spool.take_receipt(receipt):
                self.delivery.receipted.append(receipt.sha256)
            return True
        elif self._route == "link":
            delivered_files.hand_over(self._db, receipt.sha256)
            self.delivery.unproven.append(receipt.sha256)
        return False

    def take_reply(self, name: str, content: bytes) -> None:
        """Apply a sync reply, if the trusted lab signed it and its request is still open."""
        reply, signer = self._read(name, content, SyncReply)
        if reply is None or not (self._trusts(signer) and signer):
            return
        with transaction(self._db):
            if (asked := delivered_files.close_sync_request(self._db, reply.question)) is None:
                log.info("%s replies to no open sync request, and was not used.", name)
                return
            delivered_files.note_backup(self._db, reply.no_backup)
            delivered_files.note_confirmations(self._db, reply.words, asked, signer)
            if reply.stations:
                rounds.keep_list(self._db, reply.stations)
            lacking = {sha256 for sha256, state in reply.words.items() if state == "lacking"}
            if asked.route != "now":
                lacking |= self._compare(reply, asked, signer)
            self.delivery.lost += [sha256 for sha256 in sorted(lacking) if self.spool.lose(sha256)]
        self.replies[reply.question] = reply
        for request in reply.requests:
            self._take_request(request)

    def _take_request(self, request: RemoteRequest) -> None:
        """Store a remote request if it is for this computer.

        The lab signs for all its stations with one key, so the address must be checked too.
        """
        station, lab = self._station, self._station.config.lab
        codes = (station.code, lab and lab.user and lab.user.upper())
        if request.station not in codes or request.computer != self.spool.computer():
            self.note(MISADDRESSED(station=request.station))
            return
        try:
            if reply := RequestFolder(station.home).take(request):
                tell_lab(self._db, reply)  # which the lab has lost, or not yet had
                self.spool.add_report(routine_too=False)
        except OSError as error:  # the lab offers it again, and receipts must not wait for it
            log.error("Request %s could not be kept: %s", request.id, error)

    def _compare(self, reply: SyncReply, asked: OpenRequest, signer: str) -> set[str]:
        """Apply the lab's comparison of delivered files, and return those that the lab lacks."""
        db = self._db
        if reply.lacking is None:
            delivered_files.send_whole_list(db)
            return set()
        self.delivery.compared = True
        if not delivered_files.note_comparison(db, asked.number):
            return set()
        brief, covered = set(reply.lacking), set(delivered_files.listed(db, up_to=asked.number))
        lacking = {sha256 for sha256 in covered if sha256[:BRIEF_HASH] in brief}
        earlier = delivered_files.confirmations_of(db, lacking)
        confirmed = (file.sha256 for file in earlier if file.word != "lacking")
        delivered_files.note_confirmations(db, dict.fromkeys(confirmed, "lacking"), asked, signer)
        for sha256 in covered.intersection(delivered_files.awaiting_proof(db)) - lacking:
            self.spool.mark_receipted(sha256)
            self.delivery.receipted.append(sha256)
        return lacking

    def note_losses(self) -> None:
        """Update the alarm on missing records, and queue again any status that the lab has lost."""
        names = delivered_files.names_of_missing(self._db)
        found = [MISSING(count=len(names), names=PhraseList(names[:_NAMED]))] if names else []
        if found or alarms.open_alarms(self._db, COMPUTER, "custody"):
            alarms.set_conditions(self._db, COMPUTER, "custody", found)
        if self.delivery.lost:
            self.spool.add_report(routine_too=False)

    def close(self) -> SyncOutcome:
        """Update the alarms, and return the outcome of the sync."""
        delivery, db = self.delivery, self._db
        self.note_losses()
        self.spool.trim_reports()
        if delivery.lost:
            self.note(LAB_LOST(count=len(set(delivery.lost))))
        if self.replies:  # so any unsigned receipt was from before the lab's upgrade
            delivery.findings = [f for f in delivery.findings if f.code != trust.UNSIGNED.code]
        doubts = [
            f for f in delivery.findings if f.code in (trust.FOREIGN.code, trust.UNSIGNED.code)
        ]
        is_settled = self.replies and alarms.open_alarms(db, COMPUTER, "receipt")
        if self._route == "link" and (doubts or is_settled):
            alarms.set_conditions(db, COMPUTER, "receipt", doubts)
        delivery.findings += [a.finding for a in alarms.open_alarms(db, COMPUTER, "custody")]
        return delivery

    def note(self, finding: Finding) -> None:
        if finding not in self.delivery.findings:
            self.delivery.findings.append(finding)
            log.warning("%s [%s]", finding.text, finding.code)

    def _read(self, name: str, data: bytes, kind: type[Signed]) -> tuple[Signed | None, str | None]:
        """Return the document and its signer, or two Nones if it is not intact."""
        try:
            return documents.decode(data, kind), signing.signer_of(data, kind)
        except documents.BadDocument as error:
            self.note(UNUSABLE(name=name, reason=error))
        except signing.BadSignature:
            self.note(ALTERED(name=name))
        return None, None

    def _trusts(self, signer: str | None) -> bool:
        trusted, finding = trust.judge(self._station, signer, self._route != "stick")
        if finding:
            self.note(finding)
        return trusted
