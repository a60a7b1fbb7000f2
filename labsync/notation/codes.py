"""Station codes, as files spell them."""

import re
import zlib

import numpy as np

from fieldd.common.settings import station_code
from fieldd.common.text import ascii_form

NO_NETWORK = ("", "XX")  # what a recorder writes that was never told its network
_NETWORK = re.compile("[A-Z0-9]{1,8}")
_WITH_NETWORK = re.compile(rf"({_NETWORK.pattern})\.(\w[\w-]*)")


def real_network(text: str) -> str:
    """Return a network's code, or a blank for a placeholder or a name."""
    code = text.strip().upper()
    return code if _NETWORK.fullmatch(code) and code not in NO_NETWORK else ""


def split_code(code: str) -> tuple[str, str]:
    """Return the network and the station of NETWORK.CODE. Most codes have no network."""
    return (match[1], match[2]) if (match := _WITH_NETWORK.fullmatch(code)) else ("", code)


def catalog_code(text: str) -> str:
    """Return a station's code as the catalog stores it, which may be NETWORK.CODE."""
    network, code = split_code(text.strip().upper())
    return f"{network}.{station_code(code)}" if network else station_code(text)


def seed_code(station: str) -> str:
    """Return a code of up to five ASCII letters and digits.

    A longer code keeps three, and two from its checksum. A network that SEED can hold is left
    out, since it has a field of its own.
    """
    network, code = split_code(station)
    station = code if len(network) <= 2 else station
    plain = re.sub(r"[^A-Z0-9]", "", ascii_form(station).upper()) or "NONE"
    if len(plain) <= 5:
        return plain
    return plain[:3] + np.base_repr(zlib.crc32(plain.encode()) % 36**2, 36).zfill(2)


def code_from_name(name: str) -> str:
    return "-".join(re.findall(r"\w+", name.upper()))[:32].strip("-")


def seed_names(comments: str) -> tuple[str, str]:
    """Return the network and the channel, "NP" and "01.HNE", of a comment <SCNL>8040.HNE.NP.01."""
    code = re.search(r"<SCNL>\s*\w*\.(\w+)\.(\w*)\.([\w-]*)", comments, re.IGNORECASE | re.ASCII)
    return (code[2], f"{code[3].strip('-')}.{code[1]}".lstrip(".")) if code else ("", "")
