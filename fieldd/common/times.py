"""Times are UTC, and are stored as text that sorts in time order."""

from datetime import UTC, datetime
from typing import overload

END_OF_TIME = "~"  # as text, it sorts after every time


def now() -> datetime:
    return datetime.now(UTC)


@overload
def iso(time: datetime) -> str: ...
@overload
def iso(time: None) -> None: ...
def iso(time: datetime | None) -> str | None:
    if time is None:
        return None
    return time.astimezone(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")


def short_time(time: datetime | str | None) -> str:
    """Return a time to the second, for people to read."""
    text = iso(time) if isinstance(time, datetime) else time
    return text[:19].replace("T", " ") if text else "—"


def full_year(year: int) -> int:
    """Expand a recorder's two-digit year."""
    return year if year >= 100 else year + (1900 if year >= 80 else 2000)
