"""Changing a limit in fieldd.toml itself, so that the file stays the only source."""

import re
import tomllib

import msgspec

from fieldd.checks.limits import parse_limit
from fieldd.common.durable import write_durably
from fieldd.common.errors import Problem
from fieldd.common.language import Phrase
from fieldd.common.text import decode_text
from fieldd.config import CONFIG_NAME, Station


def change(station: Station, name: str, typed: str) -> Phrase:
    key, value = parse_limit(name, typed)
    before = getattr(Station.load(station.home).config.limits, key)
    text = decode_text((path := station.home / CONFIG_NAME).read_bytes()).replace("\r\n", "\n")
    changed, wanted = _with_setting(text, key, _toml(value)), tomllib.loads(text)
    wanted.setdefault("limits", {})[key] = msgspec.json.decode(_toml(value))
    try:
        is_right = tomllib.loads(changed) == wanted
    except tomllib.TOMLDecodeError:
        is_right = False
    if not is_right:
        raise Problem(
            Phrase("Nothing was changed: fieldd.toml does not have its limits under [limits].")
        )
    write_durably(path, changed.encode(), mode=path.stat().st_mode & 0o777)
    return Phrase("{key} was {old}, and is {new}.", key=key, old=_toml(before), new=_toml(value))


def refreshed(station: Station) -> Station:
    """Return the station with the limits now in its file. Other changes wait for a restart."""
    try:
        limits = Station.load(station.home).config.limits
    except Problem:
        return station
    return Station(station.home, msgspec.structs.replace(station.config, limits=limits))


def _toml(value: object) -> str:
    return msgspec.json.encode(value).decode().replace(",", ", ")


def _with_setting(text: str, key: str, value: str) -> str:
    """Return the TOML text with one limit set. Every other line and comment is kept."""
    heading = re.search(r"(?m)^[ \t]*\[[ \t]*limits[ \t]*\].*$", text)
    if heading is None:
        return f"{text.rstrip()}\n\n[limits]\n{key} = {value}\n"
    start, rest = text[: heading.end()], text[heading.end() :]
    setting = rf"(?m)^([ \t]*{key}[ \t]*=[ \t]*)(\[[^\]]*\]|[^\s#]+)"
    rest, found = re.subn(setting, lambda old: old[1] + value, rest, count=1)
    return start + rest if found else f"{start}\n{key} = {value}{rest}"
