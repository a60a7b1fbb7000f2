"""Downloading one file from an Altus, by whichever transfer protocol it has."""

import time
from collections.abc import Callable, Iterator

from fieldd.common.language import Phrase, PhraseList, about
from fieldd.common.limits import MAX_FILE_BYTES
from fieldd.finding import Unreadable, has_error
from fieldd.formats import evt, read_record
from fieldd.instruments import DownloadFailed, Interrupted
from fieldd.instruments.altus.monitor import Monitor
from fieldd.instruments.line import Line
from fieldd.profiles import AltusProfile, fill, is_edited
from fieldd.status import Discovered, Entry
from fieldd.wire import xmodem
from fieldd.wire.listing import counts_bytes
from fieldd.wire.xmodem import NAK, WANT_CRC, NotStarted, Receiver, TransferFailed

Arrived = Callable[[bytearray], None]  # called with the download so far; may raise Interrupted

_DOWNLOADS = 4  # chosen: enough for two to agree on a noisy line
_LARGEST_BLOCK = 1024  # of YMODEM and XMODEM-1K
_PAD = b"\x1a"


class Downloader:
    def __init__(
        self, line: Line, monitor: Monitor, profile: AltusProfile, found: Discovered
    ) -> None:
        self._line = line
        self._monitor = monitor
        self._profile = profile
        self._found = found

    def fetch(self, entry: Entry, reach: Callable[[], str], arrived: Arrived) -> bytes:
        """Download an event's file.

        A download counts if its own checks pass, or if two agree: then the file itself is damaged.
        `reach` goes to the file's folder, and returns the name to ask for from there.
        """
        earlier: list[bytes] = []
        reasons: dict[str, object] = {}
        for verb, offers in self._attempts(lambda: bool(earlier)):
            refusals = 0
            for _ in range(_DOWNLOADS):
                try:
                    receiver = self._download(verb, offers, reach(), arrived)
                except TransferFailed as error:
                    reasons[verb] = error
                    refusals += isinstance(error, NotStarted)
                    if refusals > isinstance(error, _Refused):  # noise can cause one
                        break
                    continue
                is_exact = counts_bytes(self._found.listing or "")
                data = without_padding(receiver, entry.size, is_exact)
                is_short = len(data) + _LARGEST_BLOCK < (entry.size or 0)
                if _is_whole(data) or (data in earlier and not is_short):
                    self._note_what_works(verb, receiver)
                    return data
                reasons[verb] = Phrase("no two downloads agree")
                if data in earlier:
                    reasons[verb] = Phrase(
                        "{size} bytes are listed, and only {count} come",
                        size=entry.size,
                        count=len(data),
                    )
                    break
                earlier.append(data)
        raise DownloadFailed(about(entry.name, PhraseList(reasons.values(), "; ")))

    def _note_what_works(self, verb: str, receiver: Receiver) -> None:
        self._found.transfer, self._found.crc = verb, receiver.crc
        self._monitor.confirm_login()

    def _attempts(self, has_sent: Callable[[], bool]) -> Iterator[tuple[str, bytes]]:
        """Yield each transfer command with its requests to begin, likeliest first.

        They are then repeated with the password given the other way. An old sender may give up at a
        C, so NAK is also tried first.
        """
        profile, found = self._profile, self._found
        verbs = [profile.transfer]
        if not is_edited(profile, "transfer"):
            verbs = sorted(
                ("ymodem", "xmodem"),
                key=lambda verb: (
                    not is_edited(profile, f"commands.{verb}"),
                    verb != found.transfer,
                ),
            )
        offers = {"ymodem": [WANT_CRC * 2 + NAK], "xmodem": [WANT_CRC + NAK, NAK + WANT_CRC]}
        if found.crc is False:
            offers["xmodem"].reverse()
        attempts = [(verb, offer) for verb in verbs for offer in offers[verb]]
        yield from attempts
        if not has_sent() and self._monitor.change_login():
            yield from attempts
            self._monitor.change_login()

    def _download(self, verb: str, offers: bytes, name: str, arrived: Arrived) -> Receiver:
        line, monitor, reply_s = self._line, self._monitor, self._profile.reply_s
        command = fill(getattr(self._profile.commands, verb), name=name)
        # Ask only after its greeting: a C typed at a prompt would corrupt the next command.
        greeting, has_left = monitor.start(command, reply_s / (100 if self._found.transfer else 20))
        if not has_left:
            raise _Refused(_answered(command, line.quote(greeting)))
        receiver = Receiver(offers, MAX_FILE_BYTES)
        try:
            receive(line, receiver, reply_s, arrived, monitor.is_prompt)
        except Interrupted:
            line.write(xmodem.ABORT)
            monitor.resume(b"")
            monitor.is_open = False  # waking it again clears what it has not read of the abort
            self._note_what_works(verb, receiver)
            raise
        except TransferFailed as error:
            line.write(xmodem.ABORT)  # at a prompt, it keeps our requests from making a command
            if not monitor.is_prompt(receiver.words):
                monitor.drain(reply_s / 5)
            words = line.quote(f"{greeting}\n{receiver.words.decode('latin-1')}")
            raise type(error)(PhraseList((_answered(command, words), error))) from None
        if not monitor.is_prompt(receiver.words):  # if it left early, our last bytes need clearing
            monitor.resume(receiver.words)
        if receiver.has_waited:
            line.write(xmodem.ABORT)
            monitor.is_open = False
        return receiver


class _Refused(NotStarted):
    """The recorder refused the command, and showed its prompt again."""


def _answered(command: str, words: str) -> Phrase:
    return Phrase("to {command} the recorder answers {words}", command=command, words=words)


def receive(
    line: Line,
    receiver: Receiver,
    reply_s: float,
    arrived: Arrived,
    is_prompt: Callable[[bytes], bool] = lambda words: False,
) -> None:
    """Take one file from a sender that has just been started.

    With the usual `reply_s` the waits are the standard's: 1 s within a block, and 10 s for one to
    begin. Asking sooner would leave requests that a late sender takes for refusals.
    """
    patience_s = 2 * reply_s + line.seconds_for(_LARGEST_BLOCK + 5)
    size, asked = 0, time.monotonic()
    progressed = asked
    line.write(receiver.start())
    while not receiver.done:
        words = receiver.words
        is_at_prompt = bool(words) and is_prompt(words)
        data = line.read(reply_s / (25 if is_at_prompt else 5))
        is_late = receiver.has_asked_again
        reply = receiver.feed(data)
        if reply and is_late:
            # Each request that waited brings the first block again. To answer every copy would
            # put the sender ahead of our answers for the rest of the file.
            deadline = time.monotonic() + patience_s
            while time.monotonic() < deadline and (copy := line.read(reply_s / 5)):
                reply += receiver.feed(copy)
            reply = reply[max(reply.rfind(xmodem.ACK), 0) :]
        if is_at_prompt and words == receiver.words and not (data and receiver.mid_block):
            receiver.sender_left()
        elif not reply and (
            (not data and receiver.is_impatient) or time.monotonic() > asked + patience_s
        ):
            reply = receiver.silence()
        if len(receiver.received) > size:
            size, progressed = len(receiver.received), time.monotonic()
            arrived(receiver.received)  # before the reply, so that a waiting sender hears an abort
        if reply:
            line.write(reply)
            asked = time.monotonic()
        if time.monotonic() > progressed + 12 * patience_s:
            raise TransferFailed(Phrase("the line carries no intact blocks"))


def without_padding(receiver: Receiver, listed_size: int | None, is_exact: bool = False) -> bytes:
    """Return the file as it is on the card, without the last block's padding.

    It cannot end before its last frame. A listed size is trusted only if all that lies beyond it is
    padding. A listed size that `is_exact` overrules YMODEM's, if the bytes received agree with it.
    """
    data = bytes(receiver.received)
    frames_end = max((at + len(piece) for at, piece in evt.cut(data)), default=0)
    if not _is_whole(data[:frames_end]):
        frames_end = 0  # if it is cut short in a frame, the padding would pass for samples

    def fits(size: int) -> bool:
        is_near = frames_end <= size <= len(data) < size + _LARGEST_BLOCK
        return is_near and data[size:].strip(data[-1:]) == b""

    stated = receiver.stated_size or 0
    listed = listed_size or 0
    if is_exact and 0 < stated < listed and fits(listed) and not data[:listed].endswith(_PAD):
        return data[:listed]
    is_understated = data.endswith(_PAD) and stated < len(data.rstrip(_PAD))
    if (
        max(frames_end, len(data) - _LARGEST_BLOCK + 1, 1) <= stated <= len(data)
        and not is_understated
    ):
        return data[:stated]
    # A round size may be a count of KB or of sectors.
    round_to = 128 if data.endswith(_PAD) else 1024
    if listed_size and listed_size % round_to and fits(listed_size):
        return data[:listed_size]
    return data[: max(frames_end, len(data.rstrip(_PAD)))]


def _is_whole(data: bytes) -> bool:
    """Return whether every checksum holds, and the file has all the samples in its header."""
    try:
        record = read_record(data)
    except Unreadable:
        return False
    samples = len(record.channels[0].gal)
    return not has_error(record.findings) and record.header.get("scans", samples) == samples
