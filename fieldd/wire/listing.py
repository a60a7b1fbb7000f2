"""Directory listings in any style: the Altus manual was not available.

No column is assumed. An event is known by its name, and its size and date are hints. Whatever
could be a folder is offered as one, since only entering it can tell.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import pairwise
from typing import TypeVar

from fieldd.common.times import full_year
from fieldd.wire.talk import is_refusal

DATE_ORDERS = ("mdy", "dmy", "ymd")

T = TypeVar("T")

_MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[A-Z]{{0,6}}\.?"
_DATES = [
    re.compile(rf"(?:(?:MON|TUE|WED|THU|FRI|SAT|SUN),? +)?(?<![\w.:]){date}(?![\d:])")
    for date in (
        r"(?P<a>\d{1,4})[-/.] ?(?P<b>\d\d?)[-/.] ?(?P<c>\d{1,4})T?",
        rf"(?P<a>\d{{1,4}})[-/]?{_MONTH}[-/]?(?P<c>\d{{2,4}})",
        rf"{_MONTH}[-/ ] ?(?P<a>\d\d?),?[-/ ] *(?P<c>\d{{4}})",
        rf"(?P<a>\d\d?) {_MONTH} (?P<c>\d{{4}}|\d\d)",
        rf"{_MONTH} +\d\d?",
    )
]
_TIME = re.compile(r"(?<![\d:])(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?(?: ?([AP])M?\b|Z| UTC| GMT)?")
_STEM = r"(?<![^\s\\/|,;:\"'\[(])([\w$~-]{1,32})"
_EVENT = re.compile(rf"{_STEM} *\. *EVT\b", re.ASCII)
_DOTLESS_EVENT = re.compile(rf"{_STEM} +EVT(?![^\s|,;])", re.ASCII)
_FULL_NAME = re.compile(r"(?<![^\s|])(?=\w*\d)(\w{8})(?=EVT(?!\S))")  # no room for a space
_UNIX_FOLDER = re.compile(r"^D[-RWX]{9}\s.*\s(\S+)$")
_CUT_SHORT = re.compile(r"\b(\d{1,5}) +(?:MORE|OTHERS?|NOT (?:SHOWN|LISTED))\b(?!.*\b(?:FREE|FIT))")
_NARROWEST_COLUMN = 9  # assumed: an eight-letter name and a space
_OTHER_FILE = re.compile(r"[\w$~-]+ *\.[A-Z]\w{0,2}\b")
_FOLDER_NAME = re.compile(r"\w[\w$~-]{0,11}(\.\w{1,3})?", re.ASCII)
_LONE_NAME = re.compile(r"[\w$~#@!&%+'().-]{1,64}")  # on a line that is plainly an entry's
_DATED_NAME = re.compile(rf"(?=.*\d\d)(?:[\d._-]|{'|'.join(_MONTHS)})+")
_SIZE = re.compile(r"(?<![\w:.-])(\d(?:[\d,.']{0,13}\d)?) ?(?:([KM])I?B?|B|BYTES?)?(?![\w:-])")
_SURE_MARK = re.compile(r"[<\[(] *(?:SUB-?)?(?:DIR\w*|FOLDER|D) *[>\])]")
_WORD_MARK = re.compile(r"\b(?:(?:SUB-?)?DIR(?:ECTORY)?|FOLDER)\b")
_ATTRIBUTES = re.compile(r"(?=.*[-._])[-._RWXAHSDV]+|[RWAHSD]{1,2}|D[RWX]+")
_PLACE = re.compile(
    r"(?:(?:DIRECTORY|DIR|FOLDER|PATH|LISTING|CONTENTS)\b.*?\s|^\s*|\s(?=[A-Z]:\\))"
    r"(?:(?P<drive>[A-Z]:)(?=[\\/]|\s*$)|(?<=OF )(?=\\))(?P<path>[\\/][^\s*]*)?"
)
_FURNITURE = re.compile(
    r"\b(VOLUME|FILES?|ENTRIES|DIRS|DIRECTORIES|FOLDERS|FREE|TOTAL|USED|EMPTY)\b|\(S\)"
    r"|\bNAME\b.*\b(SIZE|DATE|EXT)|\bEND OF\b"
)
_TOTALS = [
    re.compile(
        rf"(?<![\d,.:/-])(?<!MAX )(?<!OF )(\d{{1,5}}) +(?:{what})\b(?!\S* +(?:FREE|LEFT|AVAIL|MAX))"
        rf"|(?<![A-Z] )\b(?:TOTAL )?(?:{what})(?:\(S\))? *[:=] *(\d{{1,5}})\b"
    )
    for what in ("FILES?|ENTRIES|EVENTS?", "DIRS?|DIRECTORIES|FOLDERS?")
]
_DOTS = re.compile(
    r"(?<![^\s\[])\.\.(?![^\s\]\\/])|^\s*\[?\.(?![^\s\]\\/])|^[^A-Z]*<DIR>[^A-Z]* \.$"
)
_EMPTY = re.compile(r"(?i)\bno (files?|entries|events)\b|file not found|\bempty\b|\b0 file")


@dataclass(frozen=True)
class File:
    name: str
    size: int | None  # only near, if it was listed in KB
    times: tuple[datetime | None, ...]  # its date as each of DATE_ORDERS reads it
    line: str = field(default="", compare=False)


@dataclass(frozen=True)
class FolderLine:
    """A line that may be a folder's, and the words on it that may be the name."""

    names: tuple[str, ...]
    is_marked: bool
    is_file_like: bool = False  # it has a size or an extension, and nothing like a mark

    @property
    def is_expected(self) -> bool:
        """Whether it is marked or named like a folder of events, so must be entered."""
        is_dated = all(map(_DATED_NAME.fullmatch, self.names))
        may_be_a_file = len(self.names) > 1 and "." in "".join(self.names)  # with its size
        return self.is_marked or "EVT" in self.names or (is_dated and not may_be_a_file)


@dataclass(frozen=True)
class DirectoryListing:
    events: tuple[File, ...] = ()
    folders: tuple[FolderLine, ...] = ()
    drive: str | None = None  # this and the path are what its heading says, if it has one
    path: tuple[str, ...] | None = None
    other_files: int = 0
    unread: tuple[str, ...] = ()  # lines that give no name, and may stand for events
    omitted: int = 0  # how many more entries its totals count than it shows
    is_familiar: bool = field(default=False, compare=False)  # it has a heading, totals or dots
    text: str = field(default="", compare=False)

    @property
    def has_entries(self) -> bool:
        return bool(self.events or self.other_files or any(f.is_marked for f in self.folders))

    @property
    def says_empty(self) -> bool:
        return _EMPTY.search(self.text) is not None


def parse_listing(text: str) -> DirectoryListing:
    events: list[File] = []
    folders, unread, other_files, left_out = [], [], 0, 0
    heading, remarks = None, []
    # The end of a pager's line can run into the next one.
    for line in filter(None, (line.strip().lstrip("-*= ") for line in text.split("\n"))):
        upper = line.upper()
        if found := _events_on(line):
            folders += (beside := _folders_in_columns(upper))
            events += [replace(file, size=None) for file in found] if beside else found
        elif unix := _UNIX_FOLDER.match(upper):
            folders += [FolderLine((unix[1],), is_marked=True)] * bool(unix[1].strip("."))
        elif cut := _CUT_SHORT.search(upper):
            left_out += int(cut[1])
        elif not _SURE_MARK.search(upper) and (place := _PLACE.search(upper)):
            heading = heading or place
        elif re.search(r"(?<!\*)\.EVT", upper):
            unread.append(line)
        elif _DOTS.search(upper) or (_FURNITURE.search(upper) and not _SURE_MARK.search(upper)):
            remarks.append(upper)
        elif (other := _OTHER_FILE.search(upper)) and not _SURE_MARK.search(upper):
            other_files += len(_OTHER_FILE.findall(upper))
            has_size = _size(_take_time(upper.replace(other[0], " "))[0])
            if (not has_size or _DATED_NAME.fullmatch(other[0])) and (folder := _folder_on(line)):
                folders.append(folder)
        elif is_refusal(line) and re.fullmatch(r"[^\d<\[]+ [^\d<\[]+", line):
            unread.append(line)  # it broke off
        elif folder := _folder_on(line):
            folders.append(folder)
        elif _SURE_MARK.search(upper):
            unread.append(line)
    path = heading and heading["path"]
    files = len(events) + other_files + len(unread)
    return DirectoryListing(
        events=tuple(events),
        folders=tuple(folders),
        drive=heading["drive"] if heading else None,
        path=tuple(re.findall(r"[^\\/]+", path)) if path else None,
        other_files=other_files,
        unread=tuple(unread),
        omitted=max(left_out, _omitted("\n".join(remarks), files, folders)),
        is_familiar=bool(heading or remarks),
        text=text,
    )


def _omitted(remarks: str, files: int, folders: Sequence[FolderLine]) -> int:
    """Return how many more entries the totals count than the listing shows.

    A total of files may include the folders and the dots, unless those have their own.
    """
    counted, counted_folders = (
        next((int(found[1] or found[2]) for found in total.finditer(remarks)), None)
        for total in _TOTALS
    )
    if counted is None:
        return 0
    dots = len(re.findall(r"(?<![^\s\[])\.\.?(?![^\s\]\\/])", remarks))
    shown = files + dots + sum(len(folder.names) for folder in folders)
    short = counted + (counted_folders or 0) - shown
    if counted_folders is not None:
        short = max(short, counted - files - sum(not folder.is_marked for folder in folders))
    return max(short, 0)


def agreed(reads: Sequence[DirectoryListing]) -> DirectoryListing | None:
    """Return the listing on which the reads agree, or None if they do not yet.

    A listing has no checksum, so two reads must have the same entries, whatever their other lines
    say. Where three have the same names, a size or a date that keeps changing is left out.
    """
    last = reads[-1]
    if last in reads[:-1]:
        return last
    names = [file.name for file in last.events]
    alike = [read for read in reads if [file.name for file in read.events] == names]
    if len(alike) < 3:
        return None
    events = tuple(
        replace(
            copies[-1],
            size=next(iter(_repeated(copy.size for copy in copies)), None),
            times=next(iter(_repeated(copy.times for copy in copies)), (None,) * len(DATE_ORDERS)),
        )
        for copies in zip(*(read.events for read in alike), strict=True)
    )
    folders = _repeated(folder for read in alike for folder in dict.fromkeys(read.folders))
    drive, path = next(iter(_repeated((read.drive, read.path) for read in alike)), (None, None))
    unread = last.unread if all(read.unread for read in alike) else ()
    last = replace(last, unread=unread, omitted=min(read.omitted for read in alike))
    return replace(last, events=events, folders=tuple(folders), drive=drive, path=path)


def _repeated(values: Iterable[T]) -> list[T]:
    return [value for value, count in Counter(values).items() if count > 1]


def _events_on(line: str) -> list[File]:
    upper = line.upper()
    upper = upper if _SURE_MARK.search(upper) else _FULL_NAME.sub(r"\1.", upper)
    stems = _EVENT.findall(upper)
    rest, times = _take_time(_EVENT.sub(" ", upper))
    if not stems and not (_SURE_MARK.search(rest) or _WORD_MARK.search(rest)):
        # Without a dot, `0 EVT` and `D EVT` are the folder, after its size or its attribute.
        stems = [
            match[1]
            for match in _DOTLESS_EVENT.finditer(rest)
            if re.search(r"[A-Z]\d|\d{5}", match[1])
            or (match[1].isalpha() and len(match[1]) > 2 and _size(rest[match.end() :]))
        ]
        rest = _DOTLESS_EVENT.sub(" ", rest)
    if len(stems) > 1:  # in columns
        return [File(f"{stem}.EVT", None, (None,) * len(DATE_ORDERS), line) for stem in stems]
    return [File(f"{stem}.EVT", _size(rest), times, line) for stem in stems]


def _folders_in_columns(line: str) -> list[FolderLine]:
    """Return the folders on a line of events: names in brackets, or in columns of one width."""
    words = list(re.finditer(r"\S+", line))
    is_only_names = all(re.fullmatch(r"\[?[\w$~-][\w$~.-]*\]?", word[0]) for word in words)
    if not (is_only_names and re.search(r"\w\.EVT", line)):
        return []
    steps = {after.start() - before.start() for before, after in pairwise(words)}
    others = [word[0] for word in words if not _OTHER_FILE.fullmatch(word[0])]
    # A lone event may have its size on either side, and other numbers after it.
    is_row = len(words) - len(others) == 1 and (
        words[0][0] not in others or (len(others) == 1 and others[0].isdigit())
    )
    is_wide = len(steps) == 1 and min(steps) >= _NARROWEST_COLUMN and not is_row
    names = (word.strip("[]") for word in others if is_wide or word.startswith("["))
    return [
        FolderLine((name,), is_marked=False, is_file_like=True)
        for name in names
        if _FOLDER_NAME.fullmatch(name) and not _ATTRIBUTES.fullmatch(name)
    ]


def _folder_on(line: str) -> FolderLine | None:
    upper = re.sub(r"(?<=\w) +(?=\.\w)", "", line.upper())
    bare = _WORD_MARK.sub(" ", _SURE_MARK.sub(" ", upper))
    rest = _take_time(bare)[0]
    if not (_TIME.search(bare) or re.search(r"\d{4}(?![-/])|EVT", rest)):
        rest = bare  # what looked like its date may be its name
    words = re.sub(r"\b\d+ ?(BYTES?|KB?)\b|[|,;]", " ", rest).split()
    flags = [word for word in words if _ATTRIBUTES.fullmatch(word)]
    is_sure = _SURE_MARK.search(upper) is not None
    # A marked folder may be called D, or 0.
    words = [word for word in words if word not in flags and word != "0"] or words * is_sure
    is_bracketed = any(re.fullmatch(r"[<\[]\w+[>\]]|\w+[\\/]", word) for word in words)
    words = [re.split(r"[\\/]", word.strip("<>[]\\/."))[-1] for word in words]
    words = [word for word in words if word]
    has_mark = is_bracketed or bool(_WORD_MARK.search(upper)) or "D" in "".join(flags)
    is_entry = len(words) == 1 and (is_sure or has_mark or any(_take_time(bare)[1]))
    names = tuple(filter((_LONE_NAME if is_entry else _FOLDER_NAME).fullmatch, words))
    # Folders are listed in capitals, or alone: anything else is a sentence.
    is_prose = len(words) > 1 and any(w.strip(":") not in line and w != "EVT" for w in words)
    if not names or (is_prose and not is_sure):
        return None
    return FolderLine(
        names,
        is_marked=is_sure or (has_mark and bool(re.search(r"\d\d|EVT", " ".join(names)))),
        is_file_like=not has_mark and bool(_size(rest) or _OTHER_FILE.search(rest)),
    )


def counts_bytes(line: str) -> bool:
    """Return whether an event's line gives its size exactly, and not in KB."""
    return not any(unit for _, unit in _SIZE.findall(line.upper()))


def _size(text: str) -> int | None:
    sizes = []
    for digits, unit in _SIZE.findall(text):
        if unit and re.fullmatch(r"\d+([.,]\d\d?)?", digits):
            number = float(digits.replace(",", "."))
        else:
            number = int(re.sub(r"\D", "", digits))
        sizes.append(round(number * {"K": 2**10, "M": 2**20, "": 1}[unit]))
    return max(sizes, default=None)


def _take_time(text: str) -> tuple[str, tuple[datetime | None, ...]]:
    """Return the text without its date and time, and that time as each date order reads it."""
    time = _TIME.search(text)
    date = min(
        (date for pattern in _DATES for date in pattern.finditer(text)),
        key=lambda d: max(d.start() - time.end() + 0.5, time.start() - d.end()) if time else 0,
        default=None,
    )
    if date:
        text = f"{text[: date.start()]} {text[date.end() :]}"
    times = tuple(_moment(date, time, order) if date and time else None for order in DATE_ORDERS)
    return _TIME.sub(" ", text), times


def _moment(date: re.Match[str], time: re.Match[str], order: str) -> datetime | None:
    parts = date.groupdict()
    if "a" not in parts:
        return None  # it has no year
    middle = _MONTHS.index(parts["month"]) + 1 if "month" in parts else int(parts["b"])
    order = "ymd" if len(parts["a"]) == 4 else "dmy" if "month" in parts else order
    value = dict(zip(order, (int(parts["a"]), middle, int(parts["c"])), strict=True))
    hour = int(time[1]) % 12 + 12 * (time[4] == "P") if time[4] else int(time[1])
    with suppress(ValueError):
        day = full_year(value["y"]), value["m"], value["d"]
        return datetime(*day, hour, int(time[2]), int(time[3] or 0), tzinfo=UTC)
    return None
