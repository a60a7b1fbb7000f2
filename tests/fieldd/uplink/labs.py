"""The lab's side of delivery, without the processing and the site that these tests do not need."""

import shutil
import threading
from contextlib import contextmanager

from fieldd.common.keys import ensure_key, fingerprint
from labsync.catalog.indexing.rebuilding import open_for_writing
from labsync.config import Lab
from labsync.formats.base import ReadOptions
from labsync.intake import disk, inbox
from labsync.intake.sftp import serve_sftp
from tests.support import run_fieldd


@contextmanager
def answering_stations(lab):
    stop = threading.Event()

    def run():
        with open_for_writing(lab) as db:
            while not stop.wait(0.02):
                list(inbox.sweep(lab, db))

    (thread := threading.Thread(target=run)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


class Desk:
    """A lab that takes USB drives, or the link while `serving`, and whose disk can die."""

    def __init__(self, home, config=""):
        home.mkdir()
        (home / "labsync.toml").write_text(config)
        self.home, self.lab, self.port = home, Lab.ensure(home), 0
        self.signer = fingerprint(ensure_key(self.lab.host_key_path))

    @property
    def uplink(self):
        if not self.port:
            with self.serving():
                pass
        return {"host": "127.0.0.1", "port": self.port, "fingerprint": self.signer}

    @contextmanager
    def serving(self):
        with (
            serve_sftp(self.lab, self.port, lambda: None) as self.port,
            answering_stations(self.lab),
        ):
            yield

    def ingest(self, path):
        with open_for_writing(self.lab) as db:
            return disk.ingest(self.lab, db, [path], ReadOptions())

    def carry(self, station):
        """Carry a USB drive from the station and back, and return the last export's result."""
        export(station)
        self.ingest(drive_of(station))
        return export(station)

    def snapshot(self):
        """Return a function that puts the home back as it is now."""
        shutil.copytree(self.home, copy := self.home.with_name("snapshot"))

        def restore():
            shutil.rmtree(self.home)
            copy.rename(self.home)

        return restore

    def originals(self):
        return {path.read_bytes() for path in self.home.glob("archive/originals/*/*")}

    def reports(self):
        return sorted(self.home.glob("archive/reports/*/*/*"))


def drive_of(station):
    (drive := station.home.with_name("usb")).mkdir(exist_ok=True)
    return drive


def export(station, exits=0):
    return run_fieldd("export", drive_of(station), "--home", station.home, "--json", exits=exits)[0]
