"""The lab's confirmation that the other copies of a file may be erased."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from fieldd.common.times import now
from fieldd.config import Station
from fieldd.documents import Confirmation
from fieldd.files.card import NO_BACKUP
from fieldd.finding import Finding, FindingKind
from fieldd.store import delivered_files
from fieldd.store.spool import Spool
from fieldd.uplink import trust

# A confirmation dated further ahead than this shows that the clock has jumped. The value is chosen.
_CLOCK_SLACK = timedelta(minutes=5)

NOT_ASKED = FindingKind(
    "custody.not_asked",
    "warning",
    "The lab could not be asked now. {reason}",
)
NO_REPLY = FindingKind(
    "custody.no_answer",
    "warning",
    "The lab's server took the sync request, but the lab did not reply. Check that "
    "`labsync serve` is running there, and is up to date.",
)


@dataclass
class Confirmations:
    """The lab's recent confirmations by SHA-256. A file that has none is left out."""

    on: dict[str, Confirmation] = field(default_factory=dict)
    oldest: datetime | None = None  # of those that were not given just now
    findings: list[Finding] = field(default_factory=list)
    why_not_asked: Finding | None = None


def fresh_confirmations(
    station: Station, spool: Spool, hashes: Sequence[str], attended: bool
) -> Confirmations:
    """Ask the lab to confirm files now, or else use its confirmations within `fresh_word_days`.

    When nobody attends, an earlier confirmation counts only if it came by USB drive: a silent link
    may mean that the lab has lost its disk.
    """
    confirmations, just_now = Confirmations(), set[str]()
    if hashes and (lab := station.config.lab):
        from fieldd.uplink import push, sftp  # a station with no link need not load SSH

        try:
            sync = push.confirm_now(station, lab, spool, hashes)
        except sftp.LinkProblem as error:
            confirmations.why_not_asked = NOT_ASKED(reason=error)
        else:
            just_now = {sha256 for reply in sync.replies.values() for sha256 in reply.words}
            confirmations.findings += sync.delivery.findings
            confirmations.why_not_asked = None if just_now else NO_REPLY()
        confirmations.findings += filter(None, [confirmations.why_not_asked])
    limit, trusted = timedelta(days=station.config.fresh_word_days), trust.trusted_lab(station)
    for earlier in delivered_files.confirmations_of(spool.db, hashes):
        if earlier.sha256 in just_now:
            confirmations.on[earlier.sha256] = earlier.word
        elif earlier.lab != trusted or not -_CLOCK_SLACK <= now() - earlier.asked <= limit:
            delivered_files.forget_confirmation(spool.db, earlier.sha256)
        elif attended or earlier.route == "stick":
            confirmations.on[earlier.sha256] = earlier.word
            confirmations.oldest = min(confirmations.oldest or earlier.asked, earlier.asked)
    if "safe" in confirmations.on.values() and delivered_files.lab_has_no_backup(spool.db):
        confirmations.findings.append(NO_BACKUP())
    return confirmations
