"""The lab's word on whether the other copies of a file may be erased."""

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

_CLOCK_SLACK = timedelta(minutes=5)  # a word dated later than this shows a clock that has jumped

NOT_ASKED = FindingKind(
    "custody.not_asked",
    "warning",
    "The lab could not be asked now. {reason}",
)
NO_ANSWER = FindingKind(
    "custody.no_answer",
    "warning",
    "The lab's server took the question, and no answer from the lab came. Check that "
    "`labsync serve` is running there, and is up to date.",
)


@dataclass
class Confirmations:
    on: dict[str, Confirmation] = field(
        default_factory=dict
    )  # a file with no fresh word is left out
    oldest: datetime | None = None  # of those that were not given just now
    findings: list[Finding] = field(default_factory=list)
    why_not_asked: Finding | None = None


def fresh_confirmations(
    station: Station, spool: Spool, hashes: Sequence[str], attended: bool
) -> Confirmations:
    """Ask the lab now. Failing that, use what it said within `fresh_word_days`.

    Unattended, that must have come by stick: a link that has gone quiet may mean a lab that has
    lost its disk.
    """
    words, just_now = Confirmations(), set[str]()
    if hashes and (lab := station.config.lab):
        from fieldd.uplink import push, sftp  # a station with no link need not load SSH

        try:
            meeting = push.ask_now(station, lab, spool, hashes)
        except sftp.LinkProblem as error:
            words.why_not_asked = NOT_ASKED(reason=error)
        else:
            just_now = {sha256 for answer in meeting.answers.values() for sha256 in answer.words}
            words.findings += meeting.delivery.findings
            words.why_not_asked = None if just_now else NO_ANSWER()
        words.findings += filter(None, [words.why_not_asked])
    limit, believed = timedelta(days=station.config.fresh_word_days), trust.believed_lab(station)
    for said in delivered_files.confirmations_of(spool.db, hashes):
        if said.sha256 in just_now:
            words.on[said.sha256] = said.word
        elif said.lab != believed or not -_CLOCK_SLACK <= now() - said.asked <= limit:
            delivered_files.forget_confirmation(spool.db, said.sha256)
        elif attended or said.route == "stick":
            words.on[said.sha256] = said.word
            words.oldest = min(words.oldest or said.asked, said.asked)
    if "safe" in words.on.values() and delivered_files.lab_has_no_backup(spool.db):
        words.findings.append(NO_BACKUP())
    return words
