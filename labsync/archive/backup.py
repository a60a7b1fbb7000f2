"""Backing up a home. The backup is a whole home, and files are only added to it."""

import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fieldd.common.durable import ensure_stored, make_folder
from fieldd.common.errors import Problem, describe, os_reason
from fieldd.common.language import Phrase, PhraseList, about, text_in
from fieldd.common.times import now
from labsync.archive import (
    Progress,
    copying,
    damage,
    divergence,
    home_files,
    layout,
    sections,
    targets,
    unchanged,
    unfinished,
)
from labsync.archive.copying import CatalogCopier, CopyOutcome
from labsync.archive.files import read_or_none
from labsync.archive.layout import path_of
from labsync.archive.unchanged import Side, list_stamp
from labsync.archive.verify import Cataloged, Verification, Verifier
from labsync.config import Lab

log = logging.getLogger(__name__)

_CATALOG_AN_HOUR = 200_000_000  # bytes; chosen so that ten years of 60 stations go about daily


def backup(
    lab: Lab,
    folder: Path,
    copy_catalog: CatalogCopier,
    progress: Progress,
    thorough: bool = True,
    is_new: bool = False,
) -> CopyOutcome:
    """Copy to the backup in `folder` what it lacks.

    Unless `thorough`, it passes over the sections that have not changed on either side, and in
    the others it does not read again the files that both sides have.
    """
    copy = Lab(folder.absolute(), lab.config)
    try:
        if why := unfinished.finding(lab):
            raise Problem(why.text)
        here, there = unchanged.load(lab, copy)
        ours = Verifier(lab, progress=progress, known={} if thorough else here.folders)
        targets.check_apart(lab, folder, ours.outline.roots())
        targets.check_target(lab, folder, is_new)
        outcome = _Backup(ours, copy, (here, there), progress, thorough).run(copy_catalog)
    except (Problem, OSError) as error:
        _note(lab, folder, error, thorough)
        raise
    _note(lab, folder, outcome, thorough)
    return outcome


class _Backup:
    def __init__(
        self,
        ours: Verifier,
        copy: Lab,
        sides: tuple[Side, Side],
        progress: Progress,
        thorough: bool,
    ) -> None:
        self._ours, self._progress, self._thorough = ours, progress, thorough
        self._lab, self._copy, (self._here, self._there) = ours.lab, copy, sides
        self._outcome, self._extra = CopyOutcome(), 0
        self._fork: int | None = None
        _copy_home_files(ours.lab, copy, self._outcome)
        self._theirs = Verifier(copy, None, progress, {} if thorough else self._there.folders)

    def run(self, copy_catalog: CatalogCopier) -> CopyOutcome:
        lab, copy, ours, theirs = self._lab, self._copy, self._ours, self._theirs
        changed = self._here.changed(lab, ours.outline) | self._there.changed(copy, theirs.outline)
        due = changed | ours.suspect_sections() | theirs.suspect_sections()
        takes_catalog = self._thorough or _is_catalog_due(lab, copy, bool(changed))
        was_incomplete = [home for home in (lab, copy) if damage.listed(home).is_incomplete]
        is_wanted = (lambda: self._fork is None) if takes_catalog else None
        # The snapshot comes first, so that the archive holds all that it names.
        with copy_catalog(lab, copy, is_wanted) as cataloged:
            ours.cataloged = cataloged or Cataloged()
            if takes_catalog:
                ours.outline = sections.outline(lab, ours.outline.folders)
                due |= self._here.changed(lab, ours.outline)
                due |= ours.cataloged.sections() - self._here.whole.keys()
            if self._thorough:
                due |= self._here.whole.keys()
            for section in sorted(due, key=lambda name: (not name.startswith("records"), name)):
                self._copy_section(section)  # the records first: nothing else can replace them
            if takes_catalog and cataloged and not self._fork:
                self._outcome.copied += copying.copy_products(
                    lab, copy, self._thorough, self._progress
                )
            unfinished.end(copy)
        for home in was_incomplete:
            damage.note_complete(home)
        found = ours.outline.folders, theirs.outline.folders
        if due != {layout.OTHER} or found != (self._here.folders, self._there.folders):
            self._here.folders = sections.outline(lab, found[0]).folders
            self._there.folders = sections.outline(copy, found[1]).folders
            unchanged.store(lab, copy, self._here, self._there)
        has_files = ours.outline.count() > 0
        self._outcome.notes += _notes(lab, copy, self._extra, has_files and not cataloged)
        return self._outcome

    def _copy_section(self, section: str) -> None:
        lab, copy, outcome = self._lab, self._copy, self._outcome
        rehash, stamp = layout.KINDS if self._thorough else (), list_stamp(lab, section)
        ours = self._ours.check(section, rehash).keep()
        fork = divergence.fork(ours, copy)
        theirs = self._theirs.check(
            section, rehash, divergence.entries_before(ours.checksums, fork)
        )
        if self._thorough:
            _discount_links(ours, theirs)
        _discount_reissued(ours, theirs)
        names = (name for name in ours.intact if not divergence.is_past(name, fork))
        copying.copy_archive(ours, theirs, names, outcome, self._progress)
        damage.forget(copy, theirs.intact)
        copying.copy_strays(ours, copy, outcome)
        if fork:
            self._fork = fork
            divergence.keep_apart(ours, fork, copy)
            outcome.failures.append(_forked(fork, copy.home))
        copying.merge_checksum_lists(copy, divergence.entries_before(theirs.checksums, fork))
        damage.note(lab, ours.wrong)
        wrong = theirs.wrong.keys() - ours.wrong.keys() - theirs.checksums.corrupt
        damage.note(copy, wrong)  # or a quick backup, which reads only new files, would pass them
        outcome.refused |= {path_of(lab, name): reason for name, reason in ours.wrong.items()}
        outcome.wrong |= {path_of(copy, name): theirs.wrong[name] for name in wrong}
        outcome.notes += ours.remarks()
        self._extra += len(theirs.intact - ours.intact - ours.wrong.keys())
        if section == layout.OTHER:
            return
        stamp = list_stamp(lab, section) if ours.unlisted else stamp
        is_whole = not (fork or wrong or ours.wrong) and ours.intact <= theirs.intact
        self._here.whole[section] = (sections.digest(ours.present), stamp) if is_whole else (-1, ())
        held = sections.digest(theirs.present | theirs.intact)
        self._there.whole[section] = held, list_stamp(copy, section)


def _is_catalog_due(lab: Lab, copy: Lab, has_news: bool) -> bool:
    """Return whether a quick backup copies the catalog and the products.

    They can be made again from the archive, so the larger the catalog, the less often it is copied.
    """
    try:
        age_s = abs(time.time() - copy.catalog_path.stat().st_mtime)
        return has_news and age_s >= lab.catalog_path.stat().st_size // _CATALOG_AN_HOUR * 3600
    except OSError:
        return True


def _discount_reissued(ours: Verification, theirs: Verification) -> None:
    """Count as absent each report that a restored lab has issued anew under the same number."""
    for name in theirs.intact.intersection(ours.intact_of("bulletins")):
        if read_or_none(path_of(ours.lab, name)) != read_or_none(path_of(theirs.lab, name)):
            theirs.intact.remove(name)


def _discount_links(ours: Verification, theirs: Verification) -> None:
    """Count as absent each file of the backup that is only a link to the home's own."""
    for name in ours.intact & theirs.intact:
        path, original = path_of(theirs.lab, name), path_of(ours.lab, name)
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
    if not targets.holds_archive(copy.home):
        unfinished.begin(copy, copy.home, is_restore=False)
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


def _notes(lab: Lab, copy: Lab, extra: int, lacks_catalog: bool) -> Iterator[Phrase]:
    if lacks_catalog:
        yield Phrase(
            "The catalog is missing or damaged, and was not copied. It is only an index: "
            "`labsync rebuild` makes it again."
        )
    if count := extra + len(home_files.check(copy).keys() - home_files.check(lab).keys()):
        yield Phrase(
            "The backup holds {count} file(s) that this home lacks. `labsync restore {folder}` "
            "brings them in.",
            count=count,
            folder=copy.home,
        )
    if targets.shares_disk(lab, copy.home):
        yield Phrase("The backup is on the same disk as the archive, and would be lost with it.")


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
