"""The station's description of itself, which goes in every status report."""

import msgspec
from sqlite_utils import Database

from fieldd import __version__
from fieldd.common import locks
from fieldd.config import Station
from fieldd.documents import About, AboutRecorder
from fieldd.instruments import discovered
from fieldd.store.ledger import ABOUT, recall, remember


def refresh(station: Station, db: Database) -> bool:
    """Store the current description, and return whether it replaces a different one."""
    lab, is_running = station.config.lab, locks.is_held(station.home / "run" / "daemon")
    about = About(
        version=__version__,
        calls_every_s=lab.report_s + lab.push_s if lab and is_running else None,
        limits=msgspec.structs.asdict(station.config.limits),
        recorders=tuple(
            AboutRecorder(
                recorder.name,
                recorder.kind,
                recorder.accept_profile,
                msgspec.structs.asdict(discovered.recall(station, recorder)),
            )
            for recorder in station.config.recorders
        ),
    )
    before = recall(db, ABOUT, About)
    remember(db, ABOUT, about)
    return before not in (None, recall(db, ABOUT, About))
