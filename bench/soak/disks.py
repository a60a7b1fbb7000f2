"""Real ext4 file systems on loop files, which can fill, lose power and be replaced."""

import errno
import fcntl
import os
import struct
import time
from contextlib import suppress
from pathlib import Path

from bench.soak.sandbox import CannotRun, lacking, system

_SHUT_DOWN, _WITHOUT_FLUSHING_THE_LOG = 0x8004587D, 2  # as `xfs_io -c shutdown` does
# ext4 must not save a program that forgot to sync: no timely commit, and no flush at a rename.
_OPTIONS = "loop,noatime,commit=600,noauto_da_alloc"
_BLOCK = 4096
_WORKER_ENDS_S = 120


class Disk:
    def __init__(self, path: Path, megabytes: int) -> None:
        self.path, self.is_full = path, False
        self._image, self._filler = path.with_suffix(".img"), path / "filler"
        self._bytes = megabytes << 20
        path.mkdir()
        self._format()

    def _format(self) -> None:
        with self._image.open("xb") as image:
            image.truncate(self._bytes)
        system("mkfs.ext4", "-q", "-m", 0, "-b", _BLOCK, "-i", 2 * _BLOCK, self._image)
        self._mount()

    def _mount(self) -> None:
        system("mount", "-t", "ext4", "-o", _OPTIONS, self._image, self.path)

    def _stop(self) -> None:
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            fcntl.ioctl(descriptor, _SHUT_DOWN, struct.pack("I", _WITHOUT_FLUSHING_THE_LOG))
        finally:
            os.close(descriptor)
        # A dead lab's worker may still hold a file, to which it can no longer write.
        for _ in range(_WORKER_ENDS_S * 10):
            with suppress(CannotRun):
                return system("umount", self.path)
            time.sleep(0.1)
        return system("umount", self.path)

    def cut_power(self) -> None:
        """Lose whatever had not reached the device, whichever program or library wrote it."""
        self._stop()
        self._mount()

    def replace(self) -> None:
        self._stop()
        self._image.unlink()
        self._format()
        self.is_full = False

    def fill(self, spare_blocks: int) -> None:
        """Fill the disk until the kernel says ENOSPC.

        The spare blocks let that happen in the middle of a job.
        """
        self.is_full = True
        with self._filler.open("wb") as filler:
            try:
                os.posix_fallocate(filler.fileno(), 0, self._bytes)  # it keeps what it could get
            except OSError as error:
                if error.errno != errno.ENOSPC:
                    raise
            if os.statvfs(self.path).f_bavail:
                raise lacking(f"{self.path} could not be filled")
            filler.truncate(os.fstat(filler.fileno()).st_size - spare_blocks * _BLOCK)
            os.fsync(filler.fileno())

    def make_room(self) -> None:
        self._filler.unlink(missing_ok=True)
        sync(self.path)
        self.is_full = False

    def prove_power_cuts(self) -> None:
        """Check that a power cut loses unsynced data, or a campaign would pass for no reason."""
        synced, unsynced = self.path / "synced", self.path / "unsynced"
        for path in (synced, unsynced):
            path.write_text("written")
        sync(synced)
        try:
            self.cut_power()
        except OSError as error:
            raise lacking(f"ext4 could not be shut down ({error.strerror})") from None
        if [path for path in (synced, unsynced) if path.exists() and path.read_text()] != [synced]:
            raise lacking("shutting ext4 down does not lose just what was not synced")


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
