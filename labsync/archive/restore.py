"""Making a working home from a backup, or adding to a home of the same lab what it lacks."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from fieldd.common.durable import make_folder
from fieldd.common.errors import UsageProblem
from fieldd.common.language import Phrase, tr
from fieldd.common.times import now
from labsync.archive import (
    Progress,
    arrays,
    copying,
    damage,
    divergence,
    enrolment,
    home_files,
    layout,
    repair,
    targets,
    unfinished,
)
from labsync.archive.copying import CatalogCopier, CopyOutcome
from labsync.archive.layout import path_of
from labsync.archive.verify import Verification, Verifier, is_repaired
from labsync.config import Lab


def prepare(backup: Path, home: Path) -> bool:
    """Check that this backup may be restored there, and return whether the home is empty."""
    if not targets.holds_archive(backup):
        raise UsageProblem(
            tr(
                "There is no backup in {folder}. Mount its disk, and name the folder that holds "
                "`archive`.",
                folder=backup,
            )
        )
    if home.resolve().is_relative_to(backup.resolve()):
        raise UsageProblem(tr("The home must lie outside the backup. Give another --home."))
    if targets.is_blank(home):
        if not home.exists():
            make_folder(home)
            home.chmod(0o750)
        return True
    if not (targets.is_same_lab(home, backup) or targets.share_a_past(home, backup)):
        raise UsageProblem(
            tr(
                "{home} holds another lab's files, and was not changed. Move it away, or give an "
                "empty folder as --home.",
                home=home,
            )
        )
    return False


def restore(
    backup: Lab,
    lab: Lab,
    is_blank: bool,
    copy_catalog: CatalogCopier,
    drop_catalog: Callable[[Lab], None],
    progress: Progress,
) -> CopyOutcome:
    """Copy from a backup all that the home lacks. It only reads the backup, and can be repeated.

    The home is left marked as unfinished, until the caller has brought its catalog up to date.
    """
    outcome, faults, begun = CopyOutcome(), dict[str, object](), unfinished.under_way(lab)
    takes_catalog = is_blank or bool(begun and begun.was_blank and not lab.catalog_path.exists())
    may_lack = bool(unfinished.under_way(backup) and (is_blank or begun))
    unfinished.begin(lab, backup.home, is_restore=True, was_blank=takes_catalog, may_lack=may_lack)
    # Whatever key a new home was given, the stations know the lab by the backup's.
    if home_files.host_identity(backup.home) not in (None, home_files.host_identity(lab.home)):
        with suppress(FileNotFoundError):
            home_files.retire(lab, lab.host_key_path)
    outcome.copied = len(home_files.copy(backup, lab, replace=is_blank).names)
    if home_files.host_identity(lab.home):
        home_files.ensure_host_key(lab)
    make_folder(lab.archive)
    enrolment.make_inboxes(lab)
    with copy_catalog(backup, lab, lambda: takes_catalog) as cataloged:
        theirs, ours = Verifier(backup, cataloged, progress), Verifier(lab, progress=progress)
        for section in sorted(theirs.sections() | ours.sections()):
            there, here = theirs.check(section), ours.check(section, layout.KINDS).keep()
            if fork := divergence.fork(here, backup):
                drop_catalog(lab)
                divergence.free_numbers(here, fork)
                here = ours.check(section)
            _copy_section(there, here, outcome, progress)
            damage.note(lab, there.wrong.keys() - here.intact)
            faults |= there.wrong
            outcome.notes += there.remarks()
        if cataloged and takes_catalog:
            outcome.copied += copying.copy_products(backup, lab, True, progress)
            damage.note(lab, products=arrays.damaged(lab, cataloged.processed(), progress))
            ours.cataloged = cataloged
        repair.repair(ours, [], thorough=False)
        wrong = ours.check_all().wrong
        added = divergence.rejoin(ours.check(layout.EDITS))
    if added:
        outcome.notes.append(
            Phrase(
                "{count} edit(s) had numbers that were taken, and now follow the others, from "
                "number {first}. Look them over with `labsync history`.",
                count=len(added),
                first=added[0],
            )
        )
    for name, reason in faults.items():
        if name in theirs.outline.unreadable or not is_repaired(lab, name):
            outcome.refused[path_of(backup, name)] = reason
    outcome.refused |= home_files.faults(backup)
    outcome.wrong = {path_of(lab, name): why for name, why in wrong.items() if name not in faults}
    if why := unfinished.finding(backup):
        outcome.failures.append(why.text)
    with targets.noting(lab, backup.home) as target:
        target.mount = targets.mount_of(backup.home)
        # Each file of this home has just been read from the backup and checked.
        if takes_catalog and outcome.is_whole and not faults:
            target.succeeded, target.shares_disk = now(), targets.shares_disk(lab, backup.home)
    return outcome


def _copy_section(
    theirs: Verification, ours: Verification, outcome: CopyOutcome, progress: Progress
) -> None:
    copying.merge_checksum_lists(ours.lab, [*theirs.checksums])
    ours.checksums.update(theirs.checksums)
    names = {name for name in theirs.intact if not _has_moved(name, theirs, ours)}
    copying.copy_archive(theirs, ours, names, outcome, progress)
    copying.copy_strays(theirs, ours.lab, outcome)


def _has_moved(name: str, theirs: Verification, ours: Verification) -> bool:
    """Return whether this home has renumbered an edit since the backup was made."""
    held = theirs.checksums.accepted(name)
    return bool(held) and held.isdisjoint(ours.checksums.accepted(name))
