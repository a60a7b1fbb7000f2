"""Commands that verify the archive, back it up and restore it."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.terminal import FOLDER, say, start_logging
from fieldd.common.times import iso, now
from labsync.cli.opening import changing, process_pending
from labsync.cli.options import home_option, who_option
from labsync.cli.progress import progress

if TYPE_CHECKING:
    from labsync.archive.copying import CopyOutcome
    from labsync.archive.verify import ArchiveCheck
    from labsync.config import Lab


@click.command()
@home_option
@click.option("--repair", is_flag=True, help="Repair from the backup, or else ask the station.")
@click.option(
    "--from",
    "sources",
    type=FOLDER,
    multiple=True,
    metavar="BACKUP",
    help="Repair from this backup, before those that the home knows.",
)
@click.option(
    "--write-off", is_flag=True, help="Repair, and declare lost the files that cannot be repaired."
)
@click.option("--why", default="", help="The reason for --write-off, which is stored.")
@who_option
def verify(
    home: Path, repair: bool, sources: tuple[Path, ...], write_off: bool, why: str, who: str
) -> None:
    """Re-hash the archive, and name what is altered or missing."""
    from labsync.archive import arrays, damage, home_files, layout, targets, unfinished
    from labsync.archive import repair as repairing
    from labsync.archive.verify import Verifier
    from labsync.catalog.database import snapshot
    from labsync.config import Lab

    if write_off and not why.strip():
        raise UsageProblem(tr("Say with --why what became of the files that are written off."))
    start_logging(logging.ERROR)
    lab, repair = Lab.load(home), repair or write_off or bool(sources)
    backups = _backups(lab, sources) if repair else []
    readable = snapshot.cataloged(lab)
    with progress(tr("Verifying")) as show:
        found = (verifier := Verifier(lab, readable, show)).check_all(layout.KINDS)
        stale = arrays.damaged(lab, verifier.cataloged.processed(), show)
        repaired = repairing.repair(verifier, backups, thorough=True) if repair else []
        lines = [f"{tr('repaired')}: {path}" for path in repaired]
        if remark := f"{iso(now())} {who}: {why}" if write_off else None:
            given_up = repairing.write_off(verifier, remark)
            lines += (f"{tr('written off')}: {path}" for path in given_up)
        found = verifier.check_all() if repair else found
    unfinished.end_after_repair(lab, backups, remark)
    for line in lines:
        say(line)
    wrong = _say_findings(lab, found, home_files.faults(lab), repair)
    if interrupted := unfinished.finding(lab):
        say(interrupted.text)
        raise SystemExit(1)
    if damage.listed(lab).is_incomplete:
        wrong = True
        say(tr("{path} cannot be read or written again. Remove it.", path=lab.home / damage.NAME))
    if stale:
        damage.note(lab, products=stale)
        say(tr("The stored results of {count} record(s) must be made again.", count=len(stale)))
    if found.is_ahead_of_catalog and not targets.is_backup(lab):
        say(tr("The catalog lacks part of the archive, and is indexing it now."))
        snapshot.mark_unindexed(lab)
        with changing(lab.home):
            pass
    if readable:
        is_recovered = _recover(lab)
        wrong |= bool(stale) and not is_recovered
    elif targets.is_backup(lab):  # which is whole with no catalog, since a restore makes one
        wrong |= lab.catalog_path.exists()
        say(tr("The backup's catalog is missing or damaged. The next backup copies it again."))
    elif found.intact or lab.catalog_path.exists():
        wrong = True
        say(tr("The catalog is missing or damaged. `labsync rebuild` makes it again."))
    raise SystemExit(int(wrong))


def _backups(lab: "Lab", given: tuple[Path, ...]) -> list["Lab"]:
    from labsync.archive import targets
    from labsync.archive.repair import usable_backups

    found = []
    for folder in dict.fromkeys((*given, *targets.known_folders(lab))):
        found += (usable := usable_backups(lab, [folder]))
        if not usable:
            words = tr("There is no backup of this lab in {folder}.", folder=folder)
            if folder in given:
                raise UsageProblem(words)
            say(words)
    return found


def _say_findings(
    lab: "Lab", found: "ArchiveCheck", others: Mapping[Path, object], repaired: bool
) -> bool:
    """Print what the verification found, and return whether anything is wrong."""
    from labsync.archive import targets
    from labsync.archive.layout import path_of
    from labsync.archive.repair import senders

    is_backup = targets.is_backup(lab)
    for remark in found.remarks:
        say(str(remark))
    for name, reason in found.wrong.items():
        say(f"{reason}: {path_of(lab, name)}")
        if not is_backup and (stations := ", ".join(senders(lab, name))):
            say("  " + tr("Waiting for {stations} to send it again.", stations=stations))
    for path, reason in others.items():
        say(f"{reason}: {path}")
    wrong = len(found.wrong) + len(others)
    say(tr("{count} file(s) checked, {wrong} wrong.", count=found.intact + wrong, wrong=wrong))
    if found.written_off:
        say(tr("{count} file(s) have been written off.", count=found.written_off))
    if found.wrong and is_backup:
        say(tr("This is a backup. To repair it, run `labsync backup` at the lab."))
    elif found.wrong and not repaired:
        say(tr("`labsync verify --repair` repairs them from the backup."))
    elif found.wrong:
        say(
            tr(
                "No intact copy of these files was found. Name another backup with --from, or "
                "ingest the files again. If they are lost for good, add --write-off."
            )
        )
    if others:
        say(tr("`labsync restore BACKUP` brings damaged keys and passwords back from a backup."))
    return bool(wrong)


def _recover(lab: "Lab") -> bool:
    from labsync.catalog.indexing import recovery

    if is_due := os.access(lab.home, os.W_OK) and recovery.is_due(lab):
        with changing(lab.home):
            say(tr("The catalog is indexing what was repaired."))
    return is_due


@click.command()
@click.argument("target", type=FOLDER, required=False)
@home_option
@click.option(
    "--new", "is_new", is_flag=True, help="Start a new backup in a folder whose backup is gone."
)
def backup(target: Path | None, home: Path, is_new: bool) -> None:
    """Bring a copy of the home up to date in TARGET. Safe while serving.

    The default TARGET is the folder in the settings. Both sides are re-hashed, and the copy is
    repaired.
    """
    from labsync.archive.backup import backup
    from labsync.archive.home_files import load_anyway
    from labsync.catalog.database import snapshot

    start_logging(logging.ERROR)
    lab = load_anyway(home)
    if (target := target or lab.backup_folder) is None:
        raise UsageProblem(tr("Name the backup's folder, or set backup.folder in labsync.toml."))
    with progress(tr("Copying")) as show:
        outcome = backup(lab, target, snapshot.copying, show, is_new=is_new)
    _say_outcome(outcome, target)
    if outcome.refused:
        say(tr("`labsync verify --repair` repairs them from the backup."))
    raise SystemExit(int(not outcome.is_whole))


@click.command()
@click.argument("source", metavar="BACKUP", type=FOLDER)
@home_option
def restore(source: Path, home: Path) -> None:
    """Make a working home from a backup.

    A home of the same lab gains what it lacks, and loses nothing. Run it again to resume.
    """
    from fieldd.common.keys import fingerprint
    from labsync.archive import enrolment, home_files, unfinished
    from labsync.archive import restore as restoring
    from labsync.catalog.database import snapshot
    from labsync.catalog.indexing import queue, rebuilding
    from labsync.config import Lab, LabConfig

    start_logging(logging.ERROR)
    is_blank, lab = restoring.prepare(source, home), Lab(home.absolute(), LabConfig())
    with rebuilding.alone(lab), progress(tr("Copying")) as show:
        copy = home_files.load_anyway(source)
        outcome = restoring.restore(copy, lab, is_blank, snapshot.copying, snapshot.drop, show)
    _say_outcome(outcome, home)
    if key := home_files.host_identity(home):
        say(tr("The lab's fingerprint is {fingerprint}.", fingerprint=fingerprint(key)))
    else:
        say(tr("The backup has no host key. `labsync init` makes a new one for the stations."))
    names = [*enrolment.enrolled(lab), *enrolment.laptops(lab)]
    say(tr("Enrolled: {stations}.", stations=", ".join(names) or "—"))
    with changing(home, create=True) as (restored, db):
        process_pending(restored, db)
        faulted = queue.count_faulted(db)
    unfinished.end_restore(lab)
    if doubt := unfinished.finding(lab):
        say(doubt.text)
    elif not outcome.is_whole:
        say(tr("Some files could not be restored. `labsync verify --repair` says what to do."))
    elif faulted:
        say(
            tr(
                "Every file is restored, but {count} record(s) could not be processed.",
                count=faulted,
            )
        )
    elif key:
        say(tr("The home is ready. Start the service: stations send again what it lacks."))
    raise SystemExit(int(not outcome.is_whole or faulted > 0))


def _say_outcome(outcome: "CopyOutcome", target: Path) -> None:
    for path in outcome.repaired:
        say(f"{tr('repaired')}: {path}")
    for path, reason in sorted(outcome.refused.items()):
        say(tr("{reason}, so not copied: {path}", reason=reason, path=path))
    for path, reason in sorted(outcome.wrong.items()):
        say(tr("{reason}, with no intact copy to repair it: {path}", reason=reason, path=path))
    for words in (*outcome.notes, *outcome.failures):
        say(str(words))
    say(tr("{copied} file(s) copied to {target}.", copied=outcome.copied, target=target))


COMMANDS = [verify, backup, restore]
