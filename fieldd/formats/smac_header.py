"""The 36-byte BOF header that begins every SMAC-MD record.

The fields and their legal values are from CENAPRED's 1990 report on its processing laboratory.
"""

from dataclasses import dataclass
from datetime import UTC, datetime

from fieldd.common.times import full_year
from fieldd.finding import MOTION, Finding, FindingKind

MARK = b"****"
BOF_BYTES = 36
DATA_OFFSET = 2048
CHANNEL_COUNTS = (3, 6, 9)
SAMPLE_RATES = (50, 100, 200)
TRIGGER_LEVELS_GAL = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0)
FULL_SCALE_GAL = 1000.0

BAD_FIELD = FindingKind(
    "smac.bad_field",
    "error",
    "The BOF field {field}, at byte {offset}, holds {found}; it must be {legal}.",
    ("time", *MOTION),
)
ODD_COUNTER = FindingKind(
    "smac.counter",
    "warning",
    "The BOF counter {field}, at byte {offset}, holds {found}, which is not BCD; read as binary.",
)


@dataclass(frozen=True)
class Bof:
    """A decoded BOF header. A field that holds no legal value is None."""

    identification: int
    channels: int | None
    key: int
    earthquake_triggers: int
    calibrations: int
    trigger_level_gal: float | None
    start: datetime | None
    sample_rate: int | None
    control_word: int
    top_address: int
    last_address: int
    peaks_gal: tuple[float, ...]
    findings: tuple[Finding, ...]

    @property
    def data_bytes(self) -> int:
        return max(self.last_address - self.top_address, 0)

    @property
    def record_bytes(self) -> int:
        return DATA_OFFSET + self.data_bytes


def parse_bof(bof: bytes) -> Bof:
    """Decode a header of BOF_BYTES bytes, with a finding for each illegal field."""
    findings: list[Finding] = []

    def number(offset: int, size: int) -> int:
        return int.from_bytes(bof[offset : offset + size])

    def refuse(field: str, offset: int, size: int, legal: str) -> None:
        found = "0x" + bof[offset : offset + size].hex().upper()
        findings.append(BAD_FIELD(field=field, offset=offset, found=found, legal=legal))

    def counter(field: str, offset: int) -> int:
        digits = bof[offset : offset + 2].hex()
        if digits.isdigit():
            return int(digits)
        findings.append(ODD_COUNTER(field=field, offset=offset, found="0x" + digits.upper()))
        return number(offset, 2)

    if not bof.startswith(MARK):
        refuse("mark", 0, 4, "****")
    channels = bof[6] if bof[6] in CHANNEL_COUNTS else None
    if channels is None:
        refuse("channels", 6, 1, "3, 6, 9")
    level = {f"{round(gal * 10):04}": gal for gal in TRIGGER_LEVELS_GAL}.get(bof[12:14].hex())
    if level is None:
        refuse("trigger_level", 12, 2, "0.5, 1, 2, 4, 8, 16, 32 gal")
    start = _time(bof[14:20])
    if start is None:
        refuse("start", 14, 6, "YYMMDDhhmmss (BCD)")
    rate = {f"{rate:04}": rate for rate in SAMPLE_RATES}.get(bof[20:22].hex())
    if rate is None:
        refuse("sample_rate", 20, 2, "50, 100, 200")
    top, last = number(24, 3), number(27, 3)
    scan_bytes = 2 * (channels or 3)
    if last <= top or (last - top) % scan_bytes:
        refuse("last_address", 27, 3, f"top_address ({top}) + n × {scan_bytes}")
    peaks = [number(offset, 2) for offset in (30, 32, 34)]
    return Bof(
        identification=number(4, 2),
        channels=channels,
        key=bof[7],
        earthquake_triggers=counter("earthquake_triggers", 8),
        calibrations=counter("calibrations", 10),
        trigger_level_gal=level,
        start=start,
        sample_rate=rate,
        control_word=number(22, 2),
        top_address=top,
        last_address=last,
        peaks_gal=tuple((p - 0x10000 * (p > 0x8000)) / 32767 * FULL_SCALE_GAL for p in peaks),
        findings=tuple(findings),
    )


def _time(bcd: bytes) -> datetime | None:
    try:
        year, month, day, hour, minute, second = (int(f"{byte:02x}") for byte in bcd)
        return datetime(full_year(year), month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        return None
