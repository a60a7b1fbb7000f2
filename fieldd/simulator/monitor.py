"""A simulated ETNA's monitor mode: its commands, in one of the dialects that it may speak."""

import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime

from fieldd.simulator.dialect import PASSWORD, MonitorDialect
from fieldd.simulator.recorder import SimulatedRecorder, StoredEvent
from fieldd.simulator.sender import send_file
from fieldd.wire.xmodem import TransferFailed

Path = tuple[str, ...]

_PAGE_LINES = 2
_PAGER_PATIENCE_S = 30


class SimulatedMonitor:
    def __init__(
        self, recorder: SimulatedRecorder, dialect: MonitorDialect, stream: Callable[[], None]
    ) -> None:
        """Make a monitor. `stream` sends a packet of samples, if this recorder streams."""
        self._recorder = recorder
        self._wire = recorder.wire
        self._dialect = dialect
        self._stream = stream
        self._drive = f"{dialect.drives[0]}:"
        self._folders: dict[str, Path] = {f"{drive}:": (f"{drive}:",) for drive in dialect.drives}
        self._is_unlocked = False
        self._awaits_password = False

    def run(self, line: str) -> bool:
        """Carry out a line. Return True if it was BLOCK, and was obeyed."""
        dialect = self._dialect
        verb, _, argument = line.upper().partition(" ")
        if verb == "CLOCK" and argument:  # before the echo, which takes time
            with suppress(ValueError):
                self._recorder.clock.set(datetime.fromisoformat(argument).replace(tzinfo=UTC))
        if dialect.echoes:
            self._say(("*" * len(line) if self._awaits_password else line) + dialect.line_end)
        reply = ""
        if self._awaits_password:
            self._awaits_password, reply = False, self._unlock(line)
        elif verb == "PASSWORD" and dialect.asks_password and not argument:
            self._awaits_password = True
            self._say("Enter password: ")
            return False
        elif verb == "PASSWORD" and not dialect.asks_password:
            reply = self._unlock(line.partition(" ")[2]) if dialect.guarded else ""
        elif verb in dialect.guarded and not self._is_unlocked:
            reply = dialect.denial
        elif verb == "BLOCK":
            self._is_unlocked = False
            return True
        elif verb not in ("", "CLOCK"):
            reply = self._command(verb, argument)
        self._say(reply + dialect.line_end + dialect.prompt.format(folder=_shown(self._here)))
        return False

    @property
    def _here(self) -> Path:
        return self._folders[self._drive]

    def _command(self, verb: str, argument: str) -> str:
        dialect, path = self._dialect, self._resolve(argument)
        event = self._files_in(path[:-1]).get(path[-1].removesuffix(".EVT"))
        if path[-1] == dialect.closed:
            return dialect.not_found
        if verb == "CD" and self._may_change_to(argument) and path in self._all_folders():
            self._folders[path[0]] = path
            self._drive = path[0] if dialect.cd_changes_drive else self._drive
        elif verb in self._folders and dialect.has_drive_command:
            self._drive = verb
        elif verb == "DIR" and path in self._all_folders():
            self._list(path)
        elif verb in dialect.verbs and event:
            self._send(path[-1], event, verb == "YTX")
        elif verb == "DEL" and event:
            self._recorder.erase(event)
        else:
            is_known = verb in ("CD", "DIR", "DEL", *dialect.verbs)
            return dialect.not_found if is_known else "Invalid command"
        return ""

    def _unlock(self, password: str) -> str:
        self._is_unlocked = password == PASSWORD
        return "" if self._is_unlocked else "Wrong password"

    def _may_change_to(self, argument: str) -> bool:
        if ":" in argument and not self._dialect.cd_takes_drive:
            return False
        return self._dialect.cd_levels > 1 or not {":", "\\"} & set(argument)

    def _resolve(self, argument: str) -> Path:
        drive, colon, rest = argument.rpartition(":")
        path = self._folders.get(drive + colon or self._drive, (drive + colon,))
        path = path[:1] if rest.startswith("\\") else path
        for name in filter(None, rest.split("\\")):
            path = path[:-1] if name == ".." and len(path) > 1 else (*path, name)
        return path

    def _all_folders(self) -> set[Path]:
        top = tuple(self._dialect.home.split("\\")[:1]) if "EVT" in self._dialect.home else ()
        homes = [self._dialect.folder_of(event) for event in self._recorder.events]
        homes += [(drive, *top) for drive in self._folders]
        return {home[:depth] for home in homes for depth in range(1, len(home) + 1)}

    def _files_in(self, folder: Path) -> dict[str, StoredEvent]:
        events = (e for e in self._recorder.events if self._dialect.folder_of(e) == folder)
        return {f"SM{event.number:03}": event for event in events}

    def _list(self, folder: Path) -> None:
        dialect = self._dialect
        names = sorted(path[-1] for path in self._all_folders() if path[:-1] == folder)
        lines = [dialect.folder_line.format(name=name) for name in names]
        lines += [dialect.line_for(*file) for file in self._files_in(folder).items()]
        tick = time.monotonic_ns() // 10**6
        footer = dialect.footer.format(count=len(lines), time=datetime.now(UTC), tick=tick)
        time.sleep(dialect.listing_delay_s)
        for number, line in enumerate([dialect.heading.format(folder=_shown(folder)), *lines], 1):
            self._say(line + dialect.line_end)
            if dialect.pager and number % _PAGE_LINES == 0:
                self._say(dialect.pager)
                while (key := self._wire.read(_PAGER_PATIENCE_S)) and key not in dialect.page_keys:
                    if dialect.other_keys_quit:
                        return
        self._say(footer)

    def _send(self, name: str, event: StoredEvent, ymodem: bool) -> None:
        dialect = self._dialect
        if dialect.question:
            self._say(dialect.question)
            if not self._wire.read(_PAGER_PATIENCE_S).startswith(b"Y"):
                return
        if dialect.banner:
            self._say(dialect.banner + dialect.line_end)
        time.sleep(dialect.sender_delay_s)
        label = f"{name}\0{len(event.written) if dialect.states_size else ''}" if ymodem else None
        self._recorder.on_download(event)
        with suppress(TransferFailed):
            send_file(self._wire, label, event.written, dialect.has_crc, self._stream)

    def _say(self, text: str) -> None:
        data = text.encode("latin-1")
        self._wire.write(data[:7])
        self._stream()  # in the middle of a word, which is the worst place
        self._wire.write(data[7:])


def _shown(folder: Path) -> str:
    return "\\".join(folder) + "\\" * (len(folder) == 1)
