"""Instrument profiles: every assumed command and reply lives in one, where a user can edit it."""

import re
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Literal

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.settings import Positive, Settings, load_settings
from fieldd.formats.smac import LAYOUTS

SHIPPED = Path(__file__).parent


class AltusCommands(Settings, frozen=True):
    change_folder: str
    list: str
    xmodem: str
    ymodem: str
    erase: str
    set_clock: str
    password: str
    change_drive: str = "{drive}"


class AltusProfile(Settings, frozen=True):
    baud: int
    reply_s: Positive
    transfer: Literal["xmodem", "ymodem"]
    folders: tuple[str, ...]
    date_order: Literal["mdy", "dmy", "ymd"]
    refusal: str
    commands: AltusCommands
    discover: bool = True
    version: int = 1

    def __post_init__(self) -> None:
        _check_pattern("refusal", self.refusal)


class SmacCommands(Settings, frozen=True):
    clock: str
    status: str
    directory: str
    dump: str
    set_clock: str
    erase: str = ""


class SmacProfile(Settings, frozen=True):
    baud: int
    reply_s: Positive
    quiet_s: Positive
    line_end: str
    end_of_reply: str
    time_format: str
    commands: SmacCommands
    replies: dict[str, str]
    settings: dict[str, str]
    layout: str | None = None
    version: int = 1

    def __post_init__(self) -> None:
        for key, pattern in {"end_of_reply": self.end_of_reply, **self.replies}.items():
            _check_pattern(key, pattern)
        for key, pattern in self.settings.items():
            _check_pattern(key, pattern, groups=1)
        if missing := {"clock", "event"} - self.replies.keys():
            raise ValueError(tr("[replies] needs {keys}", keys=", ".join(sorted(missing))))
        if self.layout not in (None, *LAYOUTS):
            raise ValueError(
                tr("{key} must be one of {choices}", key="layout", choices=", ".join(LAYOUTS))
            )


def is_edited(profile: AltusProfile | SmacProfile, key: str) -> bool:
    """Return whether a person chose this value, such as `baud` or `commands.list`.

    Discovery leaves such a value alone. Values are compared, not files, so a copy of the shipped
    profile chooses nothing.
    """
    if not getattr(profile, "discover", True):
        return True
    return bool(
        attrgetter(key)(profile) != attrgetter(key)(_shipped(isinstance(profile, AltusProfile)))
    )


@cache
def _shipped(is_altus: bool) -> AltusProfile | SmacProfile:
    if is_altus:
        return load_settings(SHIPPED / "altus.toml", AltusProfile)
    return load_settings(SHIPPED / "smac.toml", SmacProfile)


def fill(command: str, **values: object) -> str:
    """Put values into a profile's command."""
    try:
        return command.format(**values)
    except (KeyError, IndexError, ValueError):
        names = ", ".join(f"{{{name}}}" for name in values)
        raise UsageProblem(
            tr(
                "The profile's command {command!r} may use only {names}.",
                command=command,
                names=names,
            )
        ) from None


def _check_pattern(key: str, pattern: str, groups: int = 0) -> None:
    try:
        if re.compile(pattern).groups < groups:
            raise ValueError(tr("{key} needs a group in parentheses around its value", key=key))
    except re.error as error:
        raise ValueError(
            tr("{key} is not a regular expression: {error}", key=key, error=error)
        ) from None
