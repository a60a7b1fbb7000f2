"""Formats that are known and not read. Taken for columns, their headers would become samples."""

import re

from fieldd.finding import Finding, FindingKind

_SIGNS = {
    "SEED": r"\A\d{6}V 0(0[58]|1[01])",
    "USGS AGRAM": r"^ *YEAR= *\d+ +JULIAN DAY=.*\n *SAMPLES/SEC=",
    "SAC ASCII": r"\A(?=[-+.\de ]{60,80}$)(?s:.{0,1000}?)-12345\.0*\s+-12345\.",
    "GSE1": r"^WID1 +\d{7} ",
    "GSE2": r"^WID2 \d{4}/",
    "SLIST/TSPAIR": r"\ATIMESERIES .*, (SLIST|TSPAIR),",
}

NOT_READ = FindingKind(
    "file.foreign_format",
    "error",
    "This is a {format} file, which labsync does not read. Convert it to miniSEED 2, binary SAC or "
    "COSMOS, or ask its source for one of those.",
)
TAR = FindingKind(
    "file.tar",
    "error",
    "This is a tar archive, which labsync does not open. Unpack it, and give the folder.",
)


def is_tar(data: bytes) -> bool:
    return data[257:262] == b"ustar" and b"\0" in data[:257]


def refusal(head: str) -> Finding | None:
    flags = re.IGNORECASE | re.MULTILINE | re.ASCII
    names = (name for name, sign in _SIGNS.items() if re.search(sign, head[:1500], flags))
    return next((NOT_READ(format=name) for name in names), None)
