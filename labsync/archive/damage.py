"""What was found missing or altered. It stays listed until the catalog has recovered from it."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import msgspec
from msgspec import Struct

from fieldd.common.durable import write_durably
from fieldd.common.errors import describe
from labsync.archive.files import locked
from labsync.config import Lab

log = logging.getLogger(__name__)

NAME = "damage.json"


class Damage(Struct):
    files: set[str] = set()  # names in the archive
    products: set[str] = set()  # the records whose stored arrays must be made again
    is_incomplete: bool = False  # the list was once unreadable, and nothing has made it again


def listed(lab: Lab) -> Damage:
    try:
        return msgspec.json.decode((lab.home / NAME).read_bytes(), type=Damage)
    except (FileNotFoundError, NotADirectoryError):
        return Damage()
    except (OSError, msgspec.DecodeError, UnicodeDecodeError):
        return Damage(is_incomplete=True)


def note_complete(lab: Lab) -> None:
    """Mark the list as complete, once every file has been hashed and the damage noted."""
    with _changing(lab) as damage:
        damage.is_incomplete = False


def note(lab: Lab, files: Iterable[str] = (), products: Iterable[str] = ()) -> None:
    with _changing(lab) as damage:
        damage.files.update(files)
        damage.products.update(products)


def forget(lab: Lab, files: Iterable[str] = (), products: Iterable[str] = ()) -> None:
    with _changing(lab) as damage:
        damage.files.difference_update(files)
        damage.products.difference_update(products)


@contextmanager
def _changing(lab: Lab) -> Iterator[Damage]:
    with locked(lab.home):
        damage = listed(lab)
        yield damage
        if damage != listed(lab):
            try:
                write_durably(lab.home / NAME, msgspec.json.encode(damage, order="sorted"))
            except OSError as error:  # a disk that is failing must still be verified and rescued
                log.warning("The damage could not be noted: %s", describe(error))
