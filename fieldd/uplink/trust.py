"""Which lab's signature the station trusts.

It is the key of lab.fingerprint, unless another is pinned in lab.pin: a file of its own, so that it
outlives the ledger. A pin is void once lab.fingerprint changes.
"""

import re

from fieldd.common.durable import write_durably
from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.config import FINGERPRINT, Station
from fieldd.finding import Finding, FindingKind

PIN_NAME = "lab.pin"

_UNREADABLE = f"? ({PIN_NAME})"  # it matches no key, so that nobody is trusted

PINNED = FindingKind(
    "receipt.lab_pinned",
    "info",
    "From now on this station trusts only the lab that signs as {signer}. If `labsync init` at "
    "your lab prints another fingerprint, run `fieldd trust` with that one.",
)
FOREIGN = FindingKind(
    "receipt.other_lab",
    "error",
    "Receipts signed by {signer} were not trusted: this station's lab is {lab}. Nothing is lost. "
    "Only if `labsync init` at your lab prints the first, run `fieldd trust {signer}`.",
)
UNSIGNED = FindingKind(
    "receipt.unsigned",
    "warning",
    "Receipts with no signature were not trusted, so their files are kept and nothing is erased. "
    "Upgrade labsync at the lab.",
)


def trusted_lab(station: Station) -> str | None:
    """Return the fingerprint of the trusted lab's key.

    It is None until a station with no configured lab first hears from one.
    """
    return _pin_of(station) or _host_key(station) or None


def pin(station: Station, signer: str) -> None:
    if not re.fullmatch(FINGERPRINT, signer):
        raise UsageProblem(tr("fingerprint must be the SHA256:… text that `labsync init` prints"))
    write_durably(station.home / PIN_NAME, f"{signer} {_host_key(station)}\n".encode())


def judge(station: Station, signer: str | None, over_link: bool) -> tuple[bool, Finding | None]:
    """Return whether to trust a document with this signer, and any finding to show.

    Behind OpenSSH, labsync's key is not the host key. But the link has proved whose server it is,
    so the first signer heard on it is the lab.
    """
    if signer is None:
        return False, UNSIGNED()
    if not _pin_of(station) and (over_link or not _host_key(station)):
        pin(station, signer)
        return True, None if signer == _host_key(station) else PINNED(signer=signer)
    if signer != (lab := trusted_lab(station)):
        return False, FOREIGN(signer=signer, lab=lab)
    return True, None


def _host_key(station: Station) -> str:
    return station.config.lab.fingerprint if station.config.lab else ""


def _pin_of(station: Station) -> str | None:
    try:
        text = (station.home / PIN_NAME).read_text("latin-1")
    except FileNotFoundError:
        return None
    except OSError:
        return _UNREADABLE
    if not (found := re.fullmatch(rf"({FINGERPRINT})\s*({FINGERPRINT}|)\s*", text)):
        return _UNREADABLE
    return found[1] if _host_key(station) in ("", found[2]) else None
