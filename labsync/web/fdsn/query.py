"""Reading a request, and testing things against it."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from typing import Any

from flask import abort, request

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from labsync.formats.waveforms.seed_inventory import east_of_greenwich
from labsync.web.context import within
from labsync.web.fdsn.parameters import CODES, SERVICES, SPAN, Parameter

# Both chosen to bound the work of one request.
MAX_LINES = 1000
MAX_ADDRESS_BYTES = 8000

EARLIEST, LATEST = (datetime(year, 1, 1, tzinfo=UTC) for year in (1000, 3000))

_RANGES = (
    *((f"min{name}", f"max{name}") for name in ("latitude", "radius", "depth", "magnitude")),
    ("startafter", "startbefore"),
    ("endafter", "endbefore"),
)


@dataclass(frozen=True)
class Selection:
    codes: tuple[str, ...]  # patterns for network, station, location and channel
    start: datetime
    end: datetime

    def takes(self, *codes: str | None) -> bool:
        """Return whether the first few codes fit. None fits anything."""
        pairs = zip(codes, self.codes, strict=False)
        return all(code is None or matches(code or "--", pattern) for code, pattern in pairs)

    def meets(self, start: datetime, end: datetime | None) -> bool:
        return start <= self.end and (end is None or end >= self.start)

    @property
    def names_channels(self) -> bool:
        return any(pattern.strip("*") for pattern in self.codes[2:])


@dataclass(frozen=True)
class FdsnQuery:
    values: dict[str, Any]  # by their long names, with defaults
    selections: list[Selection]  # one by GET, or a line each by POST

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def is_between(self, name: str, value: float | None) -> bool:
        low, high = self[f"min{name}"], self[f"max{name}"]
        if value is None:
            return low is None and high is None
        return bool((low is None or value >= low) and (high is None or value <= high))

    def is_in_area(self, latitude: float, longitude: float) -> bool:
        from obspy.geodetics import locations2degrees

        west, east = self["minlongitude"], self["maxlongitude"]
        at = east_of_greenwich(longitude)
        is_in_strip = west <= at <= east if west <= east else not east < at < west
        radius = locations2degrees(self["latitude"], self["longitude"], latitude, longitude)
        return (
            is_in_strip
            and self.is_between("latitude", latitude)
            and self.is_between("radius", round(float(radius), 9))
        )


def matches(text: str, patterns: str) -> bool:
    """Return whether a text fits any of the patterns, in any case. Only ? and * are wildcards."""
    options = (option.strip().replace("[", "[[]") for option in patterns.upper().split(","))
    return any(fnmatchcase(text.upper(), option or "--") for option in options)


def read_query(service: str) -> FdsnQuery:
    if len(request.query_string) > MAX_ADDRESS_BYTES:
        abort(414, tr("The address is over {most} bytes. Use POST.", most=MAX_ADDRESS_BYTES))
    parameters = SERVICES[service].parameters
    pairs, lines = _posted() if request.method == "POST" else ([], [])
    given = _by_long_name([*request.args.items(multi=True), *pairs], parameters)
    values = {each.name: _value(each, given.get(each.name, each.default)) for each in parameters}
    for low, high in _RANGES:
        _check_order(low, values.get(low), high, values.get(high))
    if not lines:
        if request.method == "POST" and not given:
            raise UsageProblem(tr("The request is empty."))
        codes = (values.get(each.name) or "*" for each in CODES)
        return FdsnQuery(values, [_selection(codes, values["starttime"], values["endtime"])])
    if unusable := [each.name for each in (*SPAN, *CODES) if each.name in given]:
        raise UsageProblem(
            tr("With lines of channels, {name} belongs in each line.", name=unusable[0])
        )
    return FdsnQuery(values, [_line(line) for line in lines])


def _posted() -> tuple[list[tuple[str, str]], list[str]]:
    pairs, lines = [], []
    for line in request.get_data().decode("utf-8-sig", "replace").splitlines():
        name, equals, text = line.partition("=")
        if equals:
            pairs.append((name.strip(), text.strip()))
        elif line.strip():
            lines.append(line)
    within(len(lines), MAX_LINES, tr("lines"))
    return pairs, lines


def _by_long_name(
    pairs: Iterable[tuple[str, str]], parameters: Iterable[Parameter]
) -> dict[str, str]:
    names = {name: each.name for each in parameters for name in (each.name, each.alias) if name}
    given: dict[str, str] = {}
    for name, text in pairs:
        if name not in names:
            known = ", ".join(dict.fromkeys(names.values()))
            raise UsageProblem(
                tr("Unknown parameter {name!r}. There are: {known}.", name=name[:60], known=known)
            )
        if given.setdefault(names[name], text) != text:
            raise UsageProblem(tr("{name} is given twice.", name=names[name]))
    return given


def _line(line: str) -> Selection:
    if len(words := line.split()) != 6:
        raise UsageProblem(
            tr("Each line must be NET STA LOC CHA START END, but one is {line!r}.", line=line[:120])
        )
    start, end = (
        None if word == "*" else _time(each.name, word)
        for each, word in zip(SPAN, words[4:], strict=True)
    )
    return _selection(words[:4], start, end)


def _selection(codes: Iterable[str], start: datetime | None, end: datetime | None) -> Selection:
    _check_order("starttime", start, "endtime", end)
    return Selection(tuple(codes), start or EARLIEST, end or LATEST)


def _check_order(low_name: str, low: Any, high_name: str, high: Any) -> None:
    if low is not None and high is not None and low > high:
        raise UsageProblem(
            tr("{low} is beyond {high}, so nothing could fit.", low=low_name, high=high_name)
        )


def _value(parameter: Parameter, text: str | None) -> Any:
    if text is None:
        return None
    name, kind = parameter.name, parameter.kind
    if options := ("true", "false") if kind == "boolean" else parameter.options:
        chosen = next((option for option in options if option.lower() == text.lower()), None)
        if chosen is None:
            choices = ", ".join(options)
            raise UsageProblem(tr("{key} must be one of {choices}", key=name, choices=choices))
        text = chosen
    if kind == "string":
        return text
    if kind == "boolean":
        return text == "true"
    return _time(name, text) if kind == "dateTime" else _number(parameter, text.strip())


def _time(name: str, text: str) -> datetime:
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise UsageProblem(
            tr("{name} must be a time such as 2017-09-19T18:14:40.", name=name)
        ) from None
    return min(max(time if time.tzinfo else time.replace(tzinfo=UTC), EARLIEST), LATEST)


def _number(parameter: Parameter, text: str) -> float:
    name, (low, high) = parameter.name, parameter.limits
    if parameter.kind == "int" and not re.fullmatch("[-+]?[0-9]{1,18}", text):
        raise UsageProblem(tr("{name} must be a whole number.", name=name))
    try:
        number = int(text) if parameter.kind == "int" else float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise UsageProblem(tr("{name} must be a number.", name=name))
    if high == math.inf and number < low:
        raise UsageProblem(tr("{name} must be {low} or more.", name=name, low=low))
    if not low <= number <= high:
        raise UsageProblem(
            tr("{name} must be from {low} to {high}.", name=name, low=low, high=high)
        )
    return number
