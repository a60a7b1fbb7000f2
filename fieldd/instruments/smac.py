"""An SMAC-MD that answers commands. They are all assumed, and come from its profile."""

import re
import time
from collections.abc import Callable
from datetime import UTC, datetime

from msgspec.structs import replace

from fieldd.checks.clock import ClockReading
from fieldd.common.language import Phrase
from fieldd.common.times import full_year
from fieldd.formats.preview import Preview, whole_preview
from fieldd.formats.smac_header import BOF_BYTES, MARK
from fieldd.instruments import DownloadFailed, NoStatus, Progress, Survey
from fieldd.instruments.line import Line, no_answer
from fieldd.profiles import SmacProfile, fill, is_edited
from fieldd.status import POWER_RANGES, Discovered, Entry, Slot, Status
from fieldd.wire import talk

_TRIES = 8  # chosen: enough for two replies to agree on a noisy line
_DUMPS = 5  # chosen likewise, and fewer because a dump is slow
_LONGEST_REPLY = 1 << 18  # bytes; chosen to end a reply that never stops
_LARGEST_DUMP = 1 << 25  # addresses have 24 bits


class Smac:
    def __init__(self, line: Line, profile: SmacProfile, found: Discovered | None = None) -> None:
        self._line = line
        self._profile = profile
        self._found = found or Discovered()
        self._has_answered = False
        self._previewed: dict[str, bytes] = {}  # dumps, by their entries' keys

    def status(self) -> Status:
        return replace(self._reading(), clock=self.read_clock().shown)

    def quick_status(self) -> Status:
        status = self._reading()
        return replace(status, clock=self.read_clock().shown) if status.triggered else status

    def _reading(self) -> Status:
        reply = self._agreed_reply(self._profile.commands.status, self._status_in)
        if (status := self._status_in(reply)) == Status():
            raise self._not_understood(self._profile.commands.status, reply)
        return status

    def _not_understood(self, command: str, reply: str | bytes) -> NoStatus:
        return NoStatus(
            Phrase(
                "{name}: to {command} the recorder answers {words}, which the profile does not "
                "match. Correct the profile, or send the transcript of `fieldd probe`.",
                name=self._line.name,
                command=command,
                words=self._line.quote(reply),
            )
        )

    def _status_in(self, reply: str) -> Status:
        patterns = self._profile.replies
        texts = _values(patterns, reply)
        numbers = {name: float(v) for name, v in texts.items() if re.fullmatch(r"\d+(\.\d*)?", v)}
        on = {name: value.upper() == "ON" for name, value in texts.items()}
        cards = re.finditer(patterns["card"], reply) if "card" in patterns else ()
        return Status(
            serial=texts.get("serial"),
            events=int(numbers["events"]) if "events" in numbers else None,
            acquiring=on.get("acquiring"),
            triggered=on.get("triggered", False),
            battery_v=numbers.get("battery"),
            charging=on.get("lamp_dc"),
            power={name: numbers[name] for name in ("input", *POWER_RANGES) if name in numbers},
            lamps={name: lit for name, lit in on.items() if name.startswith("lamp_")},
            faults=tuple(lamp for lamp in ("ACCIDENT", "FULL") if on.get(f"lamp_{lamp.lower()}")),
            slots=tuple(Slot(int(c["slot"]), c["serial"], float(c["fill"])) for c in cards),
            settings=_values(self._profile.settings, reply),
        )

    def read_clock(self) -> ClockReading:
        command = self._profile.commands.clock
        self._make_contact()
        for _ in range(3):
            sent = time.time()
            reply = self._command(command) or ""
            got = time.time()
            match = re.search(self._profile.replies["clock"], reply)
            if match and (shown := self._time(match[1])):
                after_reading = len(reply) - match.start()
                return self._line.clock_reading(
                    shown, sent, got, len(self._typed(command)), after_reading
                )
        raise self._not_understood(command, reply) if reply else no_answer(self._line)

    def survey(self) -> Survey:
        reply = self._agreed_reply(self._profile.commands.directory, self._entries_in)
        entries, event = self._entries_in(reply), re.compile(self._profile.replies["event"])
        rest = event.sub("", reply)
        # Among lines that were understood, only one with a time or a size could be an event's.
        like_events = re.findall(r".*(?:\d:\d\d|\d{4}).*", rest)
        unread = like_events if entries else re.findall(r".*\d.*", rest)
        is_refused = not entries and _is_refusal(rest)
        survey = Survey(entries, words=self._line.quote(reply))
        words = self._line.quote("\n".join(unread) or reply)
        reason = Phrase("this is not understood: {words}", words=words)
        if is_refused or (unread and not self._is_counted(len(entries))):
            survey.doubts[self._profile.commands.directory] = reason
        elif like_events:
            survey.suspicions[f"{len(like_events)} lines"] = reason
        return survey

    def _is_counted(self, count: int) -> bool:
        """Return whether the recorder has counted no more events than these."""
        try:
            events = self._reading().events
        except NoStatus:
            return False
        return events is not None and events <= count

    def _entries_in(self, reply: str) -> list[Entry]:
        entries = []
        for match in re.finditer(self._profile.replies["event"], reply):
            fields = match.groupdict()
            size, slot = (int(fields[key]) if fields.get(key) else None for key in ("size", "slot"))
            number, started = int(fields["number"]), self._time(fields.get("time") or "")
            key = f"{number}|{size}|{started}"
            entries.append(
                Entry(key, f"{number:03}", str(number), size, started, number, slot=slot)
            )
        return entries

    def preview(self, entry: Entry, progress: Progress) -> Preview | None:
        """Return the peaks of one dump. No command stops a dump, so it is kept for `fetch`."""
        data = self._previewed[entry.key] = self._dump(entry, progress)
        return whole_preview(data, self._profile.layout)

    def fetch(self, entry: Entry, progress: Progress) -> bytes | None:
        """Download an event. The line has no checksum, so two dumps must agree."""
        earlier = [self._previewed.pop(entry.key, b"")]
        for _ in range(_DUMPS):
            data = self._dump(entry, progress)
            if len(data) >= (entry.size or BOF_BYTES) and data in earlier:
                return data
            earlier.append(data)
        raise DownloadFailed(
            Phrase(
                "{name}: no two of {count} dumps agree and are whole; the last, of {size} bytes, "
                "begins {words}",
                name=entry.name,
                count=_DUMPS,
                size=len(data),
                words=self._line.quote(data[:40]),
            )
        )

    def set_clock(self, time: datetime, at: float) -> None:
        self._line.write_at(self._typed(fill(self._profile.commands.set_clock, time=time)), at)
        self._read_reply()

    def erase(self, entry: Entry) -> None:
        command = self._profile.commands.erase
        reply = self._command(fill(command, number=entry.number)) if command else None
        if reply is None or _is_refusal(reply):
            raise DownloadFailed(Phrase("{name}: the recorder could not erase it", name=entry.name))

    def _dump(self, entry: Entry, progress: Progress) -> bytes:
        command = self._typed(fill(self._profile.commands.dump, number=entry.number))
        self._line.discard_input(quiet_s=0.1)
        self._line.write(command)

        def without_echo(reply: bytes) -> bytes:
            return reply[max(reply.find(MARK, 0, len(command) + 80), 0) :]

        def is_whole(reply: bytes) -> bool:
            progress(len(reply))
            size = entry.size or _LARGEST_DUMP
            return len(reply) >= size and len(without_echo(reply)) >= size

        reply = self._line.read_until(is_whole, self._profile.reply_s, _LARGEST_DUMP)
        self._line.discard_input(quiet_s=0.1)
        return without_echo(reply)[: entry.size]

    def _typed(self, text: str) -> bytes:
        return (text + self._profile.line_end).encode("latin-1", errors="replace")

    def _command(self, text: str) -> str | None:
        self._line.discard_input()
        self._line.write(self._typed(text))
        return self._read_reply()

    def _read_reply(self, quiet_s: float | None = None) -> str | None:
        end = re.compile(self._profile.end_of_reply.encode())
        reply = self._line.read_until(end.search, quiet_s or self._profile.reply_s, _LONGEST_REPLY)
        return reply.decode("latin-1") if end.search(reply) else None

    def _make_contact(self) -> None:
        """Find the baud rate, by asking the time at each until a reply comes to its end."""
        if self._has_answered:
            return
        line, first, reply_s = self._line, self._line.baud, self._profile.reply_s
        others = [] if is_edited(self._profile, "baud") else line.other_rates()
        line.heard = b""
        for baud in (first, *others, first, first):
            line.set_baud(baud)
            self._line.discard_input()
            line.write(self._typed(self._profile.commands.clock))
            if self._read_reply(reply_s if baud == first else reply_s / 5) is not None:
                self._has_answered, self._found.baud = True, baud
                return
        raise no_answer(line)

    def _agreed_reply(self, text: str, meaning: Callable[[str], object]) -> str:
        """Send a command until two replies mean the same, because the line has no checksum."""
        self._make_contact()
        self._line.heard = b""
        meanings: list[object] = []
        while len(meanings) < _TRIES and meanings.count(None) < 3:
            reply = self._command(text)
            if reply is not None and meaning(reply) in meanings:
                return reply
            meanings.append(None if reply is None else meaning(reply))
        raise no_answer(self._line)

    def _time(self, text: str) -> datetime | None:
        try:
            shown = datetime.strptime(text, self._profile.time_format).replace(tzinfo=UTC)
        except ValueError:
            return None
        if "%y" in self._profile.time_format:
            return shown.replace(year=full_year(shown.year % 100))
        return shown


def _values(patterns: dict[str, str], reply: str) -> dict[str, str]:
    matches = {name: re.search(pattern, reply) for name, pattern in patterns.items()}
    return {name: match[1] or "" for name, match in matches.items() if match and match.groups()}


def _is_refusal(reply: str) -> bool:
    return bool(talk.is_refusal(reply) or re.search(r"(?m)^NG\b", reply))
