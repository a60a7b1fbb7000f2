"""Backing up a home. The backup is a whole home, and files are only added to it."""

import logging
from contextlib import suppress
from pathlib import Path

from fieldd.common.durable import ensure_stored, make_folder
from fieldd.common.errors import Problem, describe, os_reason
from fieldd.common.language import Phrase, PhraseList, about, text_in
from fieldd.common.times import now
from labsync.archive import Progress, copying, damage, divergence, home_files, layout, targets
from labsync.archive.copying import CatalogCopier, CopyOutcome
from labsync.archive.files import walk
from labsync.archive.verify import Cataloged, Verification, survey
from labsync.config import Lab

log = logging.getLogger(__name__)


def backup(
    lab: Lab,
    folder: Path,
    copy_catalog: CatalogCopier,
    progress: Progress,
    thorough: bool = True,
    is_new: bool = False,
) -> CopyOutcome:
    """Copy to the backup in `folder` what it lacks.

    Unless `thorough`, files that both sides have already are not read again.
    """
    try:
        targets.check_apart(lab, folder, walk(lab.archive).folders)
        targets.check_target(lab, folder, is_new)
        outcome = _copy(lab, Lab(folder.absolute(), lab.config), copy_catalog, progress, thorough)
    except (Problem, OSError) as error:
        _note(lab, folder, error, thorough)
        raise
    _note(lab, folder, outcome, thorough)
    return outcome


def _copy(
    lab: Lab, copy: Lab, copy_catalog: CatalogCopier, progress: Progress, thorough: bool
) -> CopyOutcome:
    outcome, rehash = CopyOutcome(), layout.KINDS if thorough else ()
    _copy_home_files(lab, copy, outcome)
    # The snapshot comes first, so that the archive holds all that it names.
    with copy_catalog(lab, copy, lambda: fork is None) as cataloged:
        ours = survey(lab, cataloged or Cataloged(), progress, rehash).keep()
        fork = divergence.fork(ours, copy)
        entries = divergence.entries_before(ours.checksums, fork)
        theirs = survey(copy, progress=progress, rehash=rehash, also=entries)
        if thorough:
            _discount_links(ours, theirs)
        names = (name for name in ours.intact if not divergence.is_past(name, fork))
        copying.copy_archive(ours, theirs, names, outcome, progress)
        damage.forget(copy, theirs.intact)
        copying.copy_strays(ours, copy, outcome)
        if fork:
            divergence.keep_apart(ours, fork, copy)
            outcome.failures.append(_forked(fork, copy.home))
        copying.merge_checksum_lists(copy, divergence.entries_before(theirs.checksums, fork))
        if cataloged and not fork:
            outcome.copied += copying.copy_products(lab, copy, thorough, progress)
    if cataloged is None and ours.intact:
        outcome.notes.append(
            Phrase(
                "The catalog is missing or damaged, and was not copied. It is only an index: "
                "`labsync rebuild` makes it again."
            )
        )
    _summarize(ours, theirs, outcome)
    return outcome


def _discount_links(ours: Verification, theirs: Verification) -> None:
    """Count as absent each file of the backup that is only a link to the home's own."""
    for name in ours.intact & theirs.intact:
        path, original = theirs.lab.archive / name, ours.lab.archive / name
        with suppress(OSError):
            if path.samefile(original):
                theirs.intact.remove(name)


def _copy_home_files(lab: Lab, copy: Lab, outcome: CopyOutcome) -> None:
    """Copy the keys and settings.

    The host key goes first, because it identifies the backup even if this run is interrupted.
    """
    if not (copy.home / targets.MARK).exists():
        # Revoking a key once left no trace but its absence.
        for path in copy.home.glob("keys/*.pub"):
            if (lab.home / "keys").is_dir() and not (lab.home / "keys" / path.name).exists():
                home_files.retire(copy, path)
    if not copy.home.exists():
        make_folder(copy.home)
        with suppress(OSError):  # FAT has no permissions
            copy.home.chmod(0o750)
    done = home_files.copy(lab, copy, replace=True)
    make_folder(copy.archive)
    ensure_stored(copy.home / targets.MARK, targets.MARK_TEXT.encode())
    outcome.copied += len(done.names)
    outcome.refused |= home_files.faults(lab)
    outcome.failures += (
        Phrase(
            "The backup knows that the key of {code} was revoked, but it is in use here. Run "
            "`labsync revoke {code}`.",
            code=code,
        )
        for code in done.revoked
    )


def _summarize(ours: Verification, theirs: Verification, outcome: CopyOutcome) -> None:
    lab, copy = ours.lab, theirs.lab
    damage.note(lab, ours.wrong)
    outcome.refused |= {lab.archive / name: reason for name, reason in ours.wrong.items()}
    outcome.wrong |= {
        copy.archive / name: reason
        for name, reason in theirs.wrong.items()
        if name not in ours.wrong and layout.kind_of(name) != "inventory"
    }
    outcome.notes += ours.remarks()
    here = home_files.check(lab)
    extra = [*(theirs.intact - ours.intact - ours.wrong.keys())]
    if count := len(extra) + sum(name not in here for name in home_files.check(copy)):
        outcome.notes.append(
            Phrase(
                "The backup holds {count} file(s) that this home lacks. `labsync restore {folder}` "
                "brings them in.",
                count=count,
                folder=copy.home,
            )
        )
    if targets.shares_disk(lab, copy.home):
        outcome.notes.append(
            Phrase("The backup is on the same disk as the archive, and would be lost with it.")
        )


def _forked(number: int, folder: Path) -> Phrase:
    return Phrase(
        "From number {number} on, the backup has other edits than this home. Both are kept. To "
        "join them, stop the service and run `labsync restore {folder}`.",
        number=number,
        folder=folder,
    )


def _note(lab: Lab, folder: Path, result: CopyOutcome | Exception, thorough: bool) -> None:
    """Record how a backup went, for the Now page.

    A failure at an unknown folder is not recorded: the folder may be mistyped.
    """
    is_known = targets.key_of(folder) in map(targets.key_of, targets.known_folders(lab))
    if not (is_known or isinstance(result, CopyOutcome)):
        return
    try:
        with targets.noting(lab, folder) as target:
            target.tried, reason = now(), _failure(result)
            target.was_absent = isinstance(result, targets.Absent)
            target.failure = (text_in("en", reason), text_in("es", reason)) if reason else None
            if isinstance(result, CopyOutcome):
                target.mount = targets.mount_of(folder)
                target.shares_disk = targets.shares_disk(lab, folder)
                target.succeeded = target.succeeded if reason else target.tried
                target.scrubbed = target.tried if thorough else target.scrubbed
    except OSError as error:
        log.warning("The backup could not be noted in the home: %s", describe(error))


def _failure(result: CopyOutcome | Exception) -> object | None:
    if isinstance(result, OSError):
        reason = os_reason(result)
        return PhraseList((about(result.filename, reason) if result.filename else reason, "."), "")
    if isinstance(result, Exception):
        return result
    if count := len(result.refused) + len(result.wrong):
        return Phrase("{count} file(s) are missing, altered or unreadable.", count=count)
    return next(iter(result.failures), None)
