"""An analyst's verdict, and the corners and window that go with it, as edits."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import partial

import msgspec
from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.errors import Problem, UsageProblem, refusal
from fieldd.common.language import tr
from labsync.archive.edit_kinds import Refiltering, Reviewing, as_one, last_of
from labsync.catalog import records
from labsync.catalog.editing import edits
from labsync.catalog.editing.edit_log import edits_of, settings_in
from labsync.catalog.files import files_of, load_parts
from labsync.catalog.queries import details
from labsync.catalog.stations.station_table import station_table
from labsync.config import Lab
from labsync.intake import editing
from labsync.jobs.preview import FilterPreview, preview
from labsync.jobs.results import JobSettings, basis_of
from labsync.model.review import Basis, Decision
from labsync.notation.numbers import to_float

DECISIONS: dict[str, Decision] = {"accept": "accepted", "reject": "rejected"}
ADJUSTABLE = ("highpass", "lowpass", "from", "to")


def review(
    lab: Lab,
    db: Database,
    name: str,
    action: str | None,
    channels: Sequence[str],
    given: Mapping[str, str],
    who: str,
) -> list[int]:
    """Store new corners or a new window, a verdict, or both. Return the entry's number, if any.

    `given` holds "why", any of `ADJUSTABLE`, and perhaps "seen": the `fingerprint` of the result
    that the analyst looked at. The verdict is for the new result, even before that is stored.
    """
    signature = editing.signed(who, given.get("why", ""))
    found = details.processed(db, records.find(db, name))
    adjust = partial(adjustment, lab, db, found.id, given, with_verdict=bool(action))
    adjusted = adjust()
    settings = records.settings_for(lab, db, found.id, adjusted)
    if adjusted or found.row.status == "pending":
        basis = preview_with(lab, db, found.id, settings).basis
    else:
        basis = basis_of(found.summary, found.analysis)
    changed = tr("This record changed while you looked at it, so nothing was stored. Look again.")
    if given.get("seen") and given["seen"] != fingerprint(basis, settings):
        raise Problem(changed)
    made: list[Refiltering | Reviewing] = [replace(adjusted, **signature)] if adjusted else []
    if action:
        stated = dict(enumerate(found.summary.channel_names))
        components = {channel.index: channel.component for channel in found.analysis.channels}
        names = {at: (stated.get(at, ""), components.get(at) or "") for at in basis.corners}
        chosen = tuple(sorted({_channel(typed.strip(), names) for typed in channels}))
        verdict = DECISIONS[action]
        made.append(
            Reviewing(**signature, record=found.id, verdict=verdict, channels=chosen, basis=basis)
        )
    with edits.planning(lab, db):  # only now, since the preview is slow
        if records.settings_for(lab, db, found.id, adjust()) != settings:
            raise Problem(changed)
        return [edits.make(lab, db, as_one(made[::-1]))] if made else []


def asked_for(db: Database, record: str) -> dict[str, str]:
    """Return a record's own recipe, corners and window, as they would be typed."""
    return _typed(last_of(edits_of(db, record), Refiltering))


def _typed(edit: Refiltering | None) -> dict[str, str]:
    return {name: str(value) for name, value in settings_in(edit).items() if value}


def adjustment(
    lab: Lab, db: Database, record: str, given: Mapping[str, str], with_verdict: bool = False
) -> Refiltering | None:
    """Return an unsigned edit that changes only the given values, or None if none changes.

    A value that is blank or "auto" goes back to the automatic choice. A verdict keeps the values
    that came with it even if they change nothing, since the entry that set them may be undone.
    """
    before = asked_for(db, record)
    changes = {name: given[name].replace("auto", "") for name in ADJUSTABLE if name in given}
    check_lowpass(db, record, changes)
    edit = editing.refiltering(lab, db, record, before | changes) if changes else None
    if edit is None or (_typed(edit) == before and not (with_verdict and any(changes.values()))):
        return None
    return replace(edit, kept=tuple(name for name in settings_in(edit) if name not in changes))


def check_lowpass(db: Database, record: str, given: Mapping[str, str]) -> None:
    """Refuse a low-pass corner at or above half the sampling rate.

    A recipe's corner is lowered, with a finding; in a form or a review it is a typing mistake.
    """
    row, hz = records.get(db, record), to_float(given.get("lowpass", "").strip())
    if row and row.sample_rate and hz and hz >= row.sample_rate / 2:
        said = tr(
            "Write less than {limit:g} Hz, which is half of this record's sampling rate.",
            limit=row.sample_rate / 2,
        )
        raise refusal(lowpass=said)


def preview_with(lab: Lab, db: Database, record: str, settings: JobSettings) -> FilterPreview:
    try:
        return preview(load_parts(lab, files_of(db, record)), station_table(db), settings)
    except ValueError as error:
        raise UsageProblem(tr("That filter cannot be used: {error}", error=error)) from None


def fingerprint(basis: Basis, settings: JobSettings) -> str:
    """Return a hash that changes with a result's samples, corners, window or recipe."""
    shown = basis, settings.asked or settings.default
    return hashlib.sha256(msgspec.json.encode(shown)).hexdigest()[:16]


def _channel(typed: str, names: Mapping[int, tuple[str, str]]) -> int:
    """Return the index of the channel with this number from 1, or else name, or else component."""
    found = [index for index in names if typed == str(index + 1)]
    for kind in (0, 1):
        found = found or [at for at in names if typed and names[at][kind].lower() == typed.lower()]
    if len(found) == 1:
        return found[0]
    listed = ", ".join(f"{index + 1} ({name})" for index, (name, _) in names.items())
    raise refusal(
        channel=tr(
            "{typed!r} does not name exactly one channel. Give its number: {listed}.",
            typed=typed,
            listed=listed,
        )
    )
