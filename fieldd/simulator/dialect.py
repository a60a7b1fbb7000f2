"""The ways in which a real ETNA's monitor mode might differ from the one that we assume."""

import random
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from fieldd.simulator.recorder import StoredEvent

PASSWORD = "s3cret"


@dataclass(frozen=True)
class MonitorDialect:
    echoes: bool = True
    line_end: str = "\r\n"
    prompt: str = "* "  # may show the {folder}
    pager: str = ""  # shown after every two lines, until a key comes
    page_keys: bytes = b" \r"
    other_keys_quit: bool = False
    listing_delay_s: float = 0.0
    footer: str = "{count:>8} file(s)"  # may show the {time} and a {tick} that changes
    heading: str = " Directory of {folder}"
    streams: bool = False
    baud: int | None = None
    file_line: str = "{stem}.EVT {size:>12}  {time}"
    size_format: str = "{bytes}"
    time_format: str = "%m-%d-%Y  %H:%M:%S"
    folder_line: str = "{name:<12} <DIR>"
    home: str = "EVT\\%Y%m%d"  # of an event, by its time
    drives: str = "A"  # events go to each in turn
    cd_levels: int = 9
    cd_takes_drive: bool = True
    cd_changes_drive: bool = True
    has_drive_command: bool = False
    not_found: str = "Not found"
    closed: str = ""  # a folder that is listed, and then not found
    denial: str = "Access denied"
    question: str = ""  # asked before a file is sent
    verbs: tuple[str, ...] = ("TX", "YTX")
    has_crc: bool = True
    states_size: bool = True
    banner: str = ""
    sender_delay_s: float = 0.0
    guarded: tuple[str, ...] = ()  # the commands that need the password
    asks_password: bool = False  # then it goes on a line of its own
    has_extended_status: bool = True

    def folder_of(self, event: StoredEvent) -> tuple[str, ...]:
        drive = self.drives[(event.number - 1) % len(self.drives)]
        return (f"{drive}:", *filter(None, event.time.strftime(self.home).split("\\")))

    def line_for(self, stem: str, event: StoredEvent) -> str:
        length = len(event.written)
        size = self.size_format.format(bytes=length, kb=-(-length // 1024))
        return self.file_line.format(stem=stem, size=size, time=f"{event.time:{self.time_format}}")


# A recorder has at most one trait of each group.
TRAITS: list[dict[str, dict[str, Any]]] = [
    {"no-echo": {"echoes": False}},
    {"cr-only": {"line_end": "\r"}},
    {
        "bare-prompt": {"prompt": "*"},
        "spaced-prompt": {"prompt": " * "},
        "folder-prompt": {"prompt": "{folder}* "},
        "wordy-prompt": {"prompt": "CAUTION: Acquisition is ON\r\n* "},
        "buried-prompt": {"prompt": "* \r\nMODEM in control and inactive\r\n"},
    },
    {
        "paged": {"pager": "-- More --"},
        "paged-by-return": {"pager": "*** Press RETURN ***", "page_keys": b"\r"},
    },
    {"slow-listing": {"listing_delay_s": 7.0}},
    {
        "changing-line": {"footer": "{count} file(s) at {time:%H:%M:%S.%f}"},
        "changing-remark": {"footer": "Uptime {tick} ms"},
    },
    {"no-heading": {"heading": ""}, "starred-heading": {"heading": "Directory of {folder}\\*.*"}},
    {"streaming": {"streams": True}},
    {f"{baud}-baud": {"baud": baud} for baud in (4800, 19200, 38400, 57600, 115200)},
    {
        "name-last": {"file_line": "{time} {size:>9} {stem}.EVT"},
        "name-padded": {"file_line": "{stem:<8}.EVT {size:>9} {time}"},
        "name-without-dot": {"file_line": "{stem:<8} EVT {size:>9} {time}"},
    },
    {
        "size-with-commas": {"size_format": "{bytes:,}"},
        "size-in-kb": {"size_format": "{kb} KB"},
        "size-in-bare-kb": {"size_format": "{kb}"},
        "no-size": {"size_format": ""},
    },
    {
        "day-first": {"time_format": "%d/%m/%y %H:%M"},
        "iso-date": {"time_format": "%Y-%m-%dT%H:%M:%S"},
        "month-name": {"time_format": "%b %d, %Y %I:%M %p"},
        "no-date": {"time_format": " "},
    },
    {
        "folder-word": {"folder_line": "Folder 01-01-80 00:00 {name}"},
        "folder-attribute": {"folder_line": "D---- 0 {name}"},
        "folder-unmarked": {"folder_line": "{name:<12} 0 01-01-80 00:00"},
    },
    {
        "in-root": {"home": ""},
        "in-evt": {"home": "EVT"},
        "dated-in-root": {"home": "%y%m%d"},
        "nested-dates": {"home": "EVT\\%Y\\%m\\%d"},
    },
    {"drive-b": {"drives": "B"}, "both-drives": {"drives": "AB"}},
    {
        "cd-one-level": {"cd_levels": 1, "has_drive_command": True},
        "cd-no-drive": {"cd_takes_drive": False, "has_drive_command": True},
        "cd-keeps-drive": {"cd_changes_drive": False, "has_drive_command": True},
        "cd-stuck-on-drive": {"cd_changes_drive": False},
    },
    {"odd-refusal": {"not_found": "Eh"}, "silent-refusal": {"not_found": ""}},
    {
        "xmodem-only": {"verbs": ("TX",)},
        "ymodem-only": {"verbs": ("YTX",)},
        "checksum-only": {"verbs": ("TX",), "has_crc": False},
        "ymodem-no-size": {"states_size": False},
    },
    {
        "banner": {"banner": "*** Start your receiver. Ctrl-X cancels ***"},
        "late-sender": {"banner": "Opening the file...", "sender_delay_s": 6.0},
    },
    {
        f"password-to-{purpose}{'-asked' * asks}": {"guarded": guarded, "asks_password": asks}
        for purpose, guarded in (
            ("send", ("TX", "YTX")),
            ("list", ("TX", "YTX", "CD", "DIR")),
            ("block", ("TX", "YTX", "CD", "DIR", "BLOCK")),
        )
        for asks in (False, True)
    },
    {"no-extended-status": {"has_extended_status": False}},
]
NAMED = {name: changes for group in TRAITS for name, changes in group.items()}


def with_traits(names: Iterable[str]) -> MonitorDialect:
    return MonitorDialect(**{key: value for name in names for key, value in NAMED[name].items()})


def draw(seed: int) -> list[str]:
    """Return a random dialect, with a trait from about two groups in five."""
    chance = random.Random(seed)
    return [chance.choice(list(group)) for group in TRAITS if chance.random() < 0.4]
