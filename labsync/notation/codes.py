"""Station codes, as files spell them."""

import re
import zlib

import numpy as np

from fieldd.common.text import ascii_form


def seed_code(station: str) -> str:
    """Return a code of up to five ASCII letters and digits.

    A longer code keeps three, and two from its checksum.
    """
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
