"""What a laptop delivers: for which station, and whether it may."""

from sqlite_utils import Database

from fieldd import documents
from fieldd.common.durable import ensure_stored, sha256_of, write_durably
from fieldd.common.errors import UsageProblem
from fieldd.common.language import Phrase
from fieldd.common.settings import station_code
from fieldd.documents import INCOMING, USB_FOLDER, Manifest
from labsync.archive import enrolment
from labsync.catalog.stations.station_table import renames
from labsync.config import Lab

HELD = "held"


class NotAllowed(Exception):
    """A laptop may not deliver this file. It will offer it again, and the lab holds a copy."""


def is_laptop(lab: Lab, sender: str, manifest: Manifest) -> bool:
    return manifest.role == "laptop" or enrolment.stations_of(lab, sender) is not None


def limits_of(lab: Lab, laptop: str) -> list[str]:
    """Return the stations that a laptop may deliver for; empty for all. Raises NotAllowed.

    As with a station, a USB drive needs no enrolment: an operator has put it in. It is refused
    once the key has been revoked.
    """
    only = enrolment.stations_of(lab, laptop)
    if only is None and enrolment.key_of(lab, laptop):
        raise NotAllowed(
            Phrase(
                "{name} is enrolled as a station, and may deliver only its own files. If it is a "
                "laptop, revoke it, and enrol it with --laptop",
                name=laptop,
            )
        )
    if only is None and enrolment.was_revoked(lab, laptop):
        raise NotAllowed(Phrase("the key of {name} is revoked", name=laptop))
    return only or []


def station_for(lab: Lab, db: Database, laptop: str, typed: str) -> str | None:
    """Return the station that a laptop names, or None if it names none. Raises NotAllowed."""
    only = limits_of(lab, laptop)
    try:
        code = station_code(typed)
    except UsageProblem:
        return None
    if code != typed:  # fieldd writes a code in only one way
        return None
    retired = renames(db)
    if only and retired.get(code, code) not in {retired.get(each, each) for each in only}:
        raise NotAllowed(
            Phrase(
                "{name} may not deliver for {code}. Enrol it again, with other --stations",
                name=laptop,
                code=code,
            )
        )
    return code


def hold(lab: Lab, laptop: str, data: bytes, manifest: Manifest) -> None:
    """Keep a refused file outside the archive, laid out as on a USB drive for `labsync ingest`."""
    stem = lab.home / HELD / USB_FOLDER / laptop / INCOMING / sha256_of(data)
    ensure_stored(stem.with_suffix(".data"), data)
    write_durably(stem.with_suffix(".json"), documents.encode(manifest))
