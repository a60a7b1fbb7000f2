"""Each record's corrected series and spectra, stored as one .npz file."""

import io
import zipfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from fieldd.common.durable import write_durably
from fieldd.common.errors import Problem
from fieldd.common.language import tr
from fieldd.record import Samples
from labsync.archive import Progress, damage
from labsync.archive.files import read_or_none
from labsync.config import Lab


def path_of(lab: Lab, record: str) -> Path:
    return lab.products / record[:2] / f"{record}.npz"


def store(lab: Lab, record: str, packed: bytes | None) -> None:
    if packed is None:
        path_of(lab, record).unlink(missing_ok=True)
    else:
        write_durably(path_of(lab, record), packed)


def load(lab: Lab, record: str, *kinds: str) -> dict[str, Samples]:
    """Return the arrays whose names begin with any of `kinds`, such as "velocity/" or "sa/"."""
    try:
        with np.load(path_of(lab, record)) as packed:
            return {name: packed[name].astype(float) for name in packed if name.startswith(kinds)}
    except Exception:  # zipfile and NumPy raise a dozen kinds for a damaged file
        damage.note(lab, products=[record])
        raise Problem(
            tr(
                "The stored results of record {record} are missing or damaged. The service makes "
                "them again in a moment; so does `labsync verify`.",
                record=record[:12],
            )
        ) from None


def is_intact(packed: bytes) -> bool:
    """Return whether each array in an .npz file matches the CRC that it carries."""
    try:
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            return bool(archive.namelist()) and archive.testzip() is None
    except Exception:
        return False


def damaged(lab: Lab, records: Iterable[str], progress: Progress) -> list[str]:
    """Return those of these records whose arrays are missing or altered."""
    chosen, found = sorted(records), []
    for done, record in enumerate(chosen, 1):
        if not is_intact(read_or_none(path_of(lab, record)) or b""):
            found.append(record)
        progress(done, len(chosen) - done)
    return found
