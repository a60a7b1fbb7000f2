"""An Altus at its prompt: waking it, giving the password, and reading a reply to its end."""

import re
import time

from fieldd.instruments.line import Line, no_answer
from fieldd.profiles import AltusProfile, fill, is_edited
from fieldd.status import Discovered
from fieldd.wire import block, talk
from fieldd.wire.talk import Ending, Prompt

_ESCAPE = b"\\" * 4
# As k2ew's: backslashes and line ends, in either order. The last has every form.
WAKES = (
    _ESCAPE + b"\r",
    b"\r" + _ESCAPE + b"\r",
    b"\n\r\n\r",
    _ESCAPE[1:] + b"\r",
    b"\r\n" + _ESCAPE + b"\r\r\n",
    _ESCAPE + b"\r\n\r" + _ESCAPE + b"\r\n\r\r",
)
WITH_COMMAND, OWN_LINE = "with the command", "on its own line"

_LONGEST_REPLY = 1 << 18  # bytes; chosen to end a reply that never stops
_LONGEST_LISTING_S = 900  # chosen: longer than the longest reply takes at 9600 baud
_LISTING_PATIENCE = 12  # times reply_s, of silence; chosen for a slow card
_TAIL = 400  # characters that can bear on how a reply ends


class Monitor:
    """The dialogue with an Altus in monitor mode."""

    def __init__(
        self, line: Line, profile: AltusProfile, found: Discovered, password: str | None
    ) -> None:
        self.is_open = False
        self.wakes = 0  # after each, the mode and the folder are not what they were
        self.notices: list[bytes] = []  # the text packets that came unasked
        self.login_refusal = ""
        self.stopped_at = ""  # the line where the last listing waited, and ended at a guessed key
        self._line = line
        self._profile = profile
        self._reply_s = profile.reply_s
        self._found = found
        self._password = line.secret = password
        self._login = found.password or WITH_COMMAND
        self._prompt = Prompt(found.prompt or "")
        self._splitter = block.TextSeparator()
        self._echoes = False
        self._is_blind = False  # it answers commands, and shows no prompt
        self._space_may_quit = False  # the last listing ended at a space given to a bare `More`
        self._prefers_return = False

    def open(self) -> None:
        if self.is_open:
            return
        self._line.heard = b""
        self._is_blind = not any(self.wake(turn, self._reply_s / 3) for turn in range(len(WAKES)))
        if self._is_blind:
            self._type(self._profile.commands.list)
            if not talk.is_legible(self._read(self._reply_s)[0]):
                raise no_answer(self._line)
        self.log_in()

    def wake(self, turn: int, wait_s: float) -> bool:
        """Send one of the wake strings, and return whether the monitor answered."""
        self.wakes += 1
        self.is_open = self._is_blind = False
        self._splitter = block.TextSeparator()
        self.drain(0)
        began = time.monotonic()
        self._line.write(WAKES[turn])
        text, ending = self._read(wait_s)
        if not (ending or text.strip("\\\n ")) and text:
            ending = Ending.LIKE_A_PROMPT  # only our echo: an empty line may bring more
        if not (ending or talk.is_legible(text)):
            return False
        # Each line end may bring a prompt of its own, as slowly as the first.
        self.drain(min(0.02 + 1.5 * (time.monotonic() - began), self._reply_s / 5))
        if ending is Ending.PROMPT and self._found.prompt:
            return True
        return self._learn_prompt(wait_s) or talk.is_legible(text)

    def log_in(self) -> None:
        self.is_open = True
        if not self._password:
            return
        if self._login == WITH_COMMAND:
            command = fill(self._profile.commands.password, password=self._password)
            self._type(command)
            text, ending = self._read(self._reply_s)
            said = self._prompt.answer_in(text, command)
            is_refused = ending is None or self.refuses(said)
            self.login_refusal = said if talk.is_denial(said) else ""
            if not is_refused or self._found.password or not self._may_vary_login:
                return
        self._type(fill(self._profile.commands.password, password="").strip())
        self._read(self._reply_s / 5, answers=0)
        self._type(self._password)
        text, ending = self._read(self._reply_s, answers=0)
        said = self._prompt.answer_in(text, self._password)
        if ending and not self.refuses(said):
            self._login, self.login_refusal = OWN_LINE, ""
        elif talk.is_denial(said):
            self.login_refusal = said

    def change_login(self) -> bool:
        """Give the password the other way from now on. Return False if there is no other way."""
        if self._may_vary_login:
            self._login = OWN_LINE if self._login == WITH_COMMAND else WITH_COMMAND
            self.is_open = False
        return self._may_vary_login

    def confirm_login(self) -> None:
        """Note how the password was given. Only a received file proves that it was accepted."""
        self._found.password = self._login if self._password else None

    def command(self, text: str, is_listing: bool = False) -> str | None:
        """Send a command. Return the reply without echo and prompt, or None if it never ended."""
        reply = self._reply_to(text, is_listing)
        if reply is not None and self._space_may_quit:
            self._prefers_return = True
            other = self._reply_to(text, is_listing) or ""
            self._prefers_return = other.count("\n") > reply.count("\n")
            return other if self._prefers_return else reply
        return reply

    def _reply_to(self, text: str, is_listing: bool) -> str | None:
        self.open()
        self._type(text)
        patience = 1 / 5 if self._is_blind else _LISTING_PATIENCE if is_listing else 1
        reply, ending = self._read(patience * self._reply_s, text, is_listing)
        self._echoes |= reply.lstrip().partition("\n")[0].strip().upper() == text.upper()
        self._found.echo = self._echoes
        if ending is None and not self._is_blind:
            self.is_open = False
            return None
        return self._prompt.answer_in(reply, text)

    def start(self, text: str, quiet_s: float) -> tuple[str, bool]:
        """Type a command that leaves the monitor. Return its greeting, and whether it left."""
        self._type(text)
        reply, ending = self._read(quiet_s, text)
        if talk.asks_to_send(reply):
            self._line.write(typed("Y"))
            reply, ending = self._read(quiet_s, text, text=reply)
        self.is_open = self.is_open and ending is Ending.PROMPT
        said = self._prompt.answer_in(reply, text)
        has_stayed = ending in (Ending.PROMPT, Ending.PASSWORD) or (ending and self.refuses(said))
        return said, not has_stayed

    def resume(self, heard: bytes) -> None:
        """Wait for the prompt after a transfer, of which `heard` may be the beginning."""
        said = self._splitter.feed(heard)[0].decode("latin-1")
        self.is_open = self._read(self._reply_s / 5, text=said)[1] is not None

    def is_prompt(self, heard: bytes) -> bool:
        ending = self._prompt.ending_of(talk.tidy(heard.decode("latin-1")))
        return ending in (Ending.PROMPT, Ending.LIKE_A_PROMPT)

    def refuses(self, reply: str | None) -> bool:
        if reply is None or re.search(self._profile.refusal, reply):
            return True
        return not is_edited(self._profile, "refusal") and talk.is_refusal(reply)

    def drain(self, quiet_s: float) -> str:
        """Read until the recorder falls silent, and return the text."""
        text, deadline = "", time.monotonic() + self._reply_s
        while (more := self._hear(quiet_s)) and time.monotonic() < deadline:
            text += more
        return text

    @property
    def _may_vary_login(self) -> bool:
        return bool(self._password) and not is_edited(self._profile, "commands.password")

    def _learn_prompt(self, wait_s: float) -> bool:
        self._type("")
        idle = talk.tidy(self._read(wait_s)[0] + self.drain(self._reply_s / 50))
        if not talk.is_legible(idle):
            return False
        if self._prompt.ending_of(idle) is not Ending.PASSWORD:
            self._found.prompt, self._prompt = idle.lstrip("\n"), Prompt(idle)
        return True

    def _type(self, text: str) -> None:
        self.drain(0)
        self._line.write(typed(text))

    def _hear(self, wait_s: float) -> str:
        """Return text as soon as there is any. Streamed packets are not text."""
        deadline = time.monotonic() + wait_s
        latest = deadline + self._line.seconds_for(block.MAX_DATA_BYTES)
        while True:
            grace_s = 0.1 if self._splitter.is_inside_packet else 0
            data = self._line.read(max(deadline - time.monotonic(), grace_s))
            if not data and self._splitter.is_inside_packet:
                self._splitter = block.TextSeparator()  # it was noise
            text, packets = self._splitter.feed(data)
            self.notices += [packet.data for packet in packets if packet.kind == block.TEXT]
            if text or time.monotonic() >= (
                latest if self._splitter.is_inside_packet else deadline
            ):
                return text.decode("latin-1")

    def _read(
        self,
        patience_s: float,
        echo: str = "",
        is_listing: bool = False,
        answers: int = 2,
        text: str = "",
    ) -> tuple[str, Ending | None]:
        """Read to the prompt, turning pages and answering a request for the password."""
        deadline = time.monotonic() + (_LONGEST_LISTING_S if is_listing else 3 * self._reply_s)
        keys: str | None = None  # still to try, while a listing stands still
        has_guessed = False
        self.stopped_at, guessed_at, guessed_from = "", "", 0
        self._space_may_quit = gave_space = False
        while len(text) < _LONGEST_REPLY and time.monotonic() < deadline:
            tail = talk.tidy(text[-_TAIL:])
            ending = self._prompt.ending_of(tail)
            if ending is Ending.PROMPT and self._echoes and echo.upper() not in text.upper():
                ending = Ending.LIKE_A_PROMPT  # it may be left over from the last command
            if ending is Ending.PAGER and not is_listing:
                ending = None
            if ending is Ending.LIKE_A_PROMPT and is_listing and not self._prompt.resembles(tail):
                ending = None
            # A listing may also wait for a key without saying so in words that we know.
            may_wait = is_listing and keys != "" and bool(self._prompt.answer_in(tail, echo))
            if ending:
                quiet_s = self._quiet_after(ending)
            elif keys:
                quiet_s = self._reply_s / 5
            else:
                stall_s = self._reply_s * (3 if tail.endswith("\n") else 1)
                quiet_s = min(stall_s, patience_s) if may_wait else patience_s
            if more := self._hear(quiet_s):
                text += more
                keys = None if more.strip() else keys
            elif ending is Ending.PASSWORD and answers and self._password:
                answers -= 1
                self._line.write(typed(self._password))
                text = _without_last_line(text)
                deadline += self._reply_s
            elif ending is Ending.PAGER or (ending is None and may_wait):
                has_guessed |= ending is None or keys is not None
                keys = self._turn_page(tail if ending else None, keys)
                last = tail.strip().rpartition("\n")[2]
                gave_space = bool(ending) and keys == "\r" and talk.is_bare_pager(last)
                is_mid_name = re.search(r"(^|\n) *[A-Z0-9_.]+\Z", tail)
                text = _without_last_line(text) if ending else text + "\n" * (not is_mid_name)
                guessed_at = "" if ending and talk.named_keys(last) else last
                guessed_from = len(text)
            else:
                if ending and not self._prompt.answer_in(talk.tidy(text[guessed_from:]), ""):
                    self.stopped_at, self._space_may_quit = guessed_at, gave_space
                if has_guessed and ending:  # a key that was not waited for is still to come back
                    self._line.write(b"\r")
                    self.drain(self._reply_s / 10)
                return talk.tidy(text), ending
        return talk.tidy(text), None

    def _quiet_after(self, ending: Ending) -> float:
        if ending is Ending.PROMPT:  # a lone star may be the first of a row
            return self._line.seconds_for(10) + (0.003 if len(self._prompt.text) > 1 else 0.04)
        return self._line.seconds_for(10) + self._reply_s / (
            10 if ending is Ending.LIKE_A_PROMPT else 50
        )

    def _turn_page(self, pager: str | None, keys: str | None) -> str:
        """Press the next key at a pager, and return the keys left to try.

        A prompt that is not understood gets only a space, because a line end could mean yes.
        """
        if keys is None:
            keys = talk.keys_for(pager.strip().rpartition("\n")[2]) if pager else " "
            keys = "\r " if self._prefers_return and keys == " \r" else keys
        if pager:
            self._found.pager = pager.strip().rpartition("\n")[2]
        self._line.write(keys[:1].encode())
        return keys[1:]


def typed(text: str) -> bytes:
    return text.encode("latin-1", errors="replace") + b"\r"


def _without_last_line(text: str) -> str:
    return re.sub(r"[^\r\n]*\Z", "\n", text.rstrip(), count=1)
