"""Directory listings in the style of DOS, read tolerantly: the Altus manual was not available."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime

from fieldd.common.times import full_year

_NAME = re.compile(r"\s*([\w$~-]{1,8})(?:(?:\.| +)([A-Za-z]\w{0,2}))?(?=\s|$)", re.ASCII)
_DATE = re.compile(r"(\d{1,4})[-/.](\d{1,2})[-/.](\d{2,4})")
_TIME = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d))?(?: ?([ap])m?\b)?", re.IGNORECASE)
_SIZE = re.compile(r"(?<!\S)\d[\d,.]{0,14}(?!\S)", re.ASCII)


@dataclass(frozen=True)
class Listed:
    name: str
    is_folder: bool
    size: int | None
    time: datetime | None


def parse_listing(text: str, date_order: str = "mdy") -> list[Listed]:
    """The folders, and the files that have an extension. Headings and totals are passed over."""
    found = []
    for line in text.splitlines():
        if not (name := _NAME.match(line)):
            continue
        rest = line[name.end() :]
        size = _SIZE.search(_TIME.sub(" ", _DATE.sub(" ", rest)))
        is_folder = "<DIR>" in rest.upper()
        if is_folder or (name[2] and ("." in name[0] or name[2].isupper())):
            found.append(
                Listed(
                    name=".".join(filter(None, name.groups())).upper(),
                    is_folder=is_folder,
                    size=int(re.sub(r"\D", "", size[0])) if size and not is_folder else None,
                    time=_time(rest, date_order),
                )
            )
    return found


def _time(text: str, date_order: str) -> datetime | None:
    date, time = _DATE.search(text), _TIME.search(text)
    if not (date and time):
        return None
    order = "ymd" if len(date[1]) == 4 else date_order
    part = dict(zip(order, map(int, date.groups()), strict=True))
    hour = int(time[1]) % 12 + 12 * (time[4].lower() == "p") if time[4] else int(time[1])
    try:
        day = full_year(part["y"]), part["m"], part["d"]
        return datetime(*day, hour, int(time[2]), int(time[3] or 0), tzinfo=UTC)
    except ValueError:
        return None
