"""An analyst's verdict, from the site, the API or the command line, as an edit."""

from collections.abc import Sequence

from sqlite_utils import Database

from fieldd.common.errors import Problem, refusal
from fieldd.common.language import tr
from labsync.archive.edit_kinds import Reviewing
from labsync.catalog import records
from labsync.catalog.editing import edits
from labsync.catalog.queries import details
from labsync.config import Lab
from labsync.intake.editing import signed
from labsync.jobs.results import basis_of
from labsync.model.review import Decision

DECISIONS: dict[str, Decision] = {"accept": "accepted", "reject": "rejected"}


def give_verdict(
    lab: Lab, db: Database, name: str, action: str, channels: Sequence[str], who: str, why: str
) -> list[int]:
    """Accept or reject a record or some of its channels. Return the numbers of the edits."""
    signature, found = signed(who, why), details.processed(db, records.find(db, name))
    if found.row.status == "pending":
        raise Problem(tr("Record {record} has not been processed.", record=found.id[:12]))
    basis = basis_of(found.summary, found.analysis)
    names = {index: found.summary.channel_names[index] for index in basis.corners}
    chosen = tuple(sorted({_channel(typed.strip(), names) for typed in channels}))
    verdict = Reviewing(
        **signature, record=found.id, verdict=DECISIONS[action], channels=chosen, basis=basis
    )
    return [edits.make(lab, db, verdict)]


def _channel(typed: str, names: dict[int, str]) -> int:
    """Return the index of the channel with this number, counted from 1, or else with this name."""
    found = [index for index in names if typed == str(index + 1)]
    found = found or [index for index, name in names.items() if name.lower() == typed.lower()]
    if len(found) == 1:
        return found[0]
    listed = ", ".join(f"{index + 1} ({name})" for index, name in names.items())
    raise refusal(
        channel=tr(
            "{typed!r} does not name exactly one channel. Give its number: {listed}.",
            typed=typed,
            listed=listed,
        )
    )
