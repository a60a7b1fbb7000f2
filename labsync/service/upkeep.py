"""The service's care of the archive: backups and scrubs on their schedule."""

import logging
import threading
import time
from datetime import timedelta
from pathlib import Path

from labsync.archive import Progress, arrays, damage, layout, repair, targets, unchanged
from labsync.archive.backup import backup
from labsync.archive.backup_state import count_damaged, is_older
from labsync.archive.verify import Verifier
from labsync.catalog.database import snapshot
from labsync.config import BackupConfig, Lab

log = logging.getLogger(__name__)

_RETRY_S = 600.0  # chosen: the pause after a backup that failed


class _Stopping(Exception):
    pass


class Keeper:
    def __init__(self, lab: Lab, config: BackupConfig, folder: Path, stop: threading.Event) -> None:
        self._lab, self._config, self._folder, self._stop = lab, config, folder, stop
        self._not_before = 0.0  # holds even if the home's disk is too full to note a try
        self._scrubbed_at: float | None = None

    def step(self) -> None:
        if time.monotonic() < self._not_before:
            return
        config, every_s = self._config, self._config.every_h * 3600
        last = targets.history(self._lab).get(targets.key_of(self._folder), targets.Target())
        if not (last.failure or is_older(last.succeeded, timedelta(seconds=every_s))):
            return
        scrub_every = timedelta(days=config.scrub_days)
        is_scrub = is_older(last.scrubbed, scrub_every)
        pause_s = min(every_s, _RETRY_S)
        try:
            self._look_after(is_scrub, scrub_every.total_seconds())
            pause_s = every_s
        except _Stopping:
            pass
        finally:
            self._not_before = time.monotonic() + pause_s

    def _look_after(self, is_scrub: bool, scrub_every_s: float) -> None:
        # With the backup's disk away the scrub stays due, but the archive's half is done.
        is_done = self._scrubbed_at and time.monotonic() - self._scrubbed_at < scrub_every_s
        if is_scrub and not is_done:
            repair_archive(self._lab, self._folder, self._go_on, thorough=True)
            self._scrubbed_at = time.monotonic()
        elif count_damaged(self._lab):
            repair_archive(self._lab, self._folder, self._go_on, thorough=False)
        outcome = backup(self._lab, self._folder, snapshot.copying, self._go_on, is_scrub)
        for path in outcome.repaired:
            log.warning("Repaired in the backup: %s", path)
        for path, reason in (outcome.refused | outcome.wrong).items():
            log.error("Not backed up: %s: %s", path, reason)
        for note in outcome.notes if is_scrub else ():
            log.warning("%s", note)
        for failure in outcome.failures:
            log.error("%s", failure)
        log.info("%d file(s) backed up to %s", outcome.copied, self._folder)

    def _go_on(self, done: int, left: int) -> None:
        if self._stop.is_set():
            raise _Stopping


def repair_archive(lab: Lab, folder: Path, progress: Progress, thorough: bool) -> None:
    """Verify the archive, and repair it from the backup.

    What stays damaged is listed, which raises an alarm and has the stations send it again.
    """
    known = {} if thorough else unchanged.load(lab, Lab(folder, lab.config))[0].folders
    verifier = Verifier(lab, snapshot.cataloged(lab, check=thorough), progress, known)
    if thorough:
        verifier.check_all(layout.KINDS)
    for path in repair.repair(verifier, repair.usable_backups(lab, [folder]), thorough):
        log.warning("Repaired in the archive: %s", path)
    if thorough:
        damage.note(lab, products=arrays.damaged(lab, verifier.cataloged.processed(), progress))
