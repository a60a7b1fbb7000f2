"""What a recorder's monitor says between commands: its prompt, its pager and its questions."""

import re
from enum import Enum, auto

_INVISIBLE = re.compile(r"\x1b\[[\d;?]*[A-Za-z]|[\x00\x07\x08\x11\x13\x7f]")
_TO_COLUMN = re.compile(r"\x1b\[\d*[CG]")
_NEW_LINES = re.compile(r"[\r\n\f]+")
_VARYING = re.compile(r"(\b[A-Za-z]:[\w\\/.]*|[\\/][\w\\/.]*|\d+)")  # a folder, or a time
_PAGER = re.compile(
    r"(?i)\b(more|press|hit|strike|any key|continue|paused?|next page|go(es)? on)\b"
    r"|[\[(<]\w[\])>](ext|ore|ontinue)\b"
)
_WAY_OUT = re.compile(r"(?i)\b(q\W?uit|stop|abort|exit|cancel)")
_LETTER_KEY = re.compile(
    r"(?i)\b([NMC])(?:[\])>](?:ext|ore|ontinue)|\W*(?:=|for|to) *(?:next|more|continue))"
)
_ASKS_TO_SEND = re.compile(
    r"(?i)(ready to |ok to |start |begin )?(send|transmit|transfer)( the| this)?( file)?"
    r"( [\w:\\]+\.EVT)?( now)?\W*y(es)?\W+no?\W*"
)
_DENIAL = re.compile(
    r"(?i)denied|denegad|prohibi|forbidden|restricted|unauthori|log ?in (first|required)"
    r"|(wrong|bad|invalid|incorrect|enter|needs?) pass ?word|pass ?word (required|needed|incorrect)"
)
_PASSWORD = re.compile(r"(?i)pass ?(word|code).{0,30}[:?>=] *$|(enter|type) .{0,20}pass ?word")
_LIKE_A_PROMPT = re.compile(r"[^*]{0,60}\*[^*]{0,40}|[^<]{0,60}[>#] ?")
_REFUSAL = re.compile(
    r"(?im)invalid|not found|not ready|error|denied|unknown|unrecogni|illegal|\bbad\b|no such"
    r"|can ?not|can't|unable|fail|syntax|usage|required|\blocked|wrong|incorrect"
    r"|not (allowed|supported|permitted|exist)|\? *$"
)
_LONGEST_QUOTE = 240  # characters; chosen to keep an alarm readable


class Ending(Enum):
    PROMPT = auto()
    LIKE_A_PROMPT = auto()  # not the one that we know, so it counts only after a silence
    PAGER = auto()
    PASSWORD = auto()


class Prompt:
    def __init__(self, idle: str) -> None:
        """Learn the prompt from `idle`, the whole reply to an empty line."""
        lines = idle.lstrip("\n").splitlines(keepends=True) or ["* "]
        spoken = [index for index, line in enumerate(lines) if line.strip()] or [0]
        starred = [index for index in spoken if "*" in lines[index]]
        at = starred[-1] if starred and lines[spoken[-1]].endswith("\n") else spoken[-1]
        self.text = "".join(lines[at:]).lstrip(" ")
        self._whole = re.compile(rf"(?:^|\n) *{_loosely(self.text)}\Z")
        self._own_line = re.compile(_loosely(lines[at].strip()))
        self._any_line = re.compile("|".join(_loosely(lines[index].strip()) for index in spoken))

    def ending_of(self, text: str) -> Ending | None:
        """Return what the recorder would be waiting for, if it stopped after this tidy text."""
        if self._whole.search(text):
            return Ending.PROMPT
        *before, last = text.rstrip().split("\n")
        if _PASSWORD.search(last):
            return Ending.PASSWORD
        if _PAGER.search(last):
            return Ending.PAGER
        is_open = not text.rstrip(" ").endswith("\n")
        if is_open and _LIKE_A_PROMPT.fullmatch(last):
            return Ending.LIKE_A_PROMPT
        is_buried = any(self._own_line.fullmatch(line.strip()) for line in (*before[-2:], last))
        return Ending.LIKE_A_PROMPT if is_buried else None

    def resembles(self, text: str) -> bool:
        """Return whether text ends with this prompt's sign, whatever words go with it."""
        lines = text.rstrip().split("\n")
        has_sign = any(sign in self.text and sign in lines[-1] for sign in "*>#")
        return has_sign or any(self._own_line.fullmatch(line.strip()) for line in lines[-3:])

    def answer_in(self, text: str, typed: str) -> str:
        """Return a tidy reply without the echo, the prompt, and the lines that come with it."""
        lines = [line for line in self._whole.sub("", text).split("\n") if line.strip()]
        if lines and is_echo(lines[0], typed):
            del lines[0]
        usual = self._any_line.fullmatch
        return "\n".join(
            line for line in lines if line.strip().isalnum() or not usual(line.strip())
        )


def _loosely(text: str) -> str:
    pieces = enumerate(_VARYING.split(text))
    return "".join(r"[\w:\\/.]*" if index % 2 else re.escape(piece) for index, piece in pieces)


def is_echo(line: str, typed: str) -> bool:
    """Return whether a line echoes what was typed. It may follow a leftover prompt."""
    pattern = rf"(.*[*>])?\W*{re.escape(typed)}\W*"
    return (
        bool(typed) and re.fullmatch(pattern, line, re.IGNORECASE) is not None and "<" not in line
    )


def tidy(text: str) -> str:
    """Return text with one kind of line end, no empty lines, and no terminal control codes."""
    return _NEW_LINES.sub("\n", _INVISIBLE.sub("", _TO_COLUMN.sub(" ", text)))


def is_legible(text: str) -> bool:
    """Return whether tidy text ends as a monitor's would. At a wrong baud rate it does not."""
    last = text.strip().rpartition("\n")[2]
    is_text = last.isascii() and last.expandtabs().isprintable()
    return is_text and bool(re.search(r"[*>#]|[A-Za-z]{3}", last))


def is_refusal(text: str) -> bool:
    return _REFUSAL.search(text) is not None or is_denial(text)


def is_denial(text: str) -> bool:
    """Return whether text is a refusal that a password might lift."""
    return _DENIAL.search(text) is not None


def asks_to_send(text: str) -> bool:
    """Return whether text ends by asking only if a file is to be sent."""
    return _ASKS_TO_SEND.fullmatch(text.strip().rpartition("\n")[2].strip()) is not None


def keys_for(pager: str) -> str:
    """Return the keys that may turn a page, likeliest first."""
    return named_keys(pager) or " \r"


def named_keys(pager: str) -> str:
    """Return the keys that a pager's text names, if any. Only `More` is answered with yes."""
    if re.fullmatch(r"(?i)\W*more\W*y\W*n\W*", pager):
        return "Y\r"
    onward = " ".join(part for part in re.split(r"[,;/]| or ", pager) if not _WAY_OUT.search(part))
    if letter := _LETTER_KEY.search(onward):
        return f"{letter[1]}\r"
    if re.search(r"(?i)\b(enter|return|cr)\b", onward):
        return "\r "
    return " \r" if re.search(r"(?i)any key|space", onward) or is_bare_pager(onward) else ""


def is_bare_pager(text: str) -> bool:
    """Return whether a pager names no key. A space is usual, but some quit at all but Return."""
    return re.fullmatch(r"(?i)\W*more\W*", text) is not None


def quote(text: str) -> str:
    """Return a recorder's text on one printable line, to quote in an alarm."""
    lines = (" ".join(line.split()) for line in _NEW_LINES.split(text))
    shown = re.sub(r"[^ -~]", lambda odd: f"\\x{ord(odd[0]):02x}", " | ".join(filter(None, lines)))
    if len(shown) > _LONGEST_QUOTE:
        shown = f"{shown[: _LONGEST_QUOTE // 2]} … {shown[-_LONGEST_QUOTE // 2 :]}"
    return f"«{shown}»"
