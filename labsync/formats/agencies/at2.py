"""PEER's AT2: one channel, in g, under four lines of header."""

import re

from fieldd.common.text import ascii_form
from fieldd.common.times import iso
from fieldd.finding import Finding, Unreadable
from fieldd.record import GAL_PER_G, Channel, Origin, Owner, Record
from labsync.formats import base, credit
from labsync.formats.base import Export, ReadOptions, one_line
from labsync.formats.checks.stated import ParsedFile, Stated
from labsync.formats.text.blocks import read_block
from labsync.notation.codes import code_from_name
from labsync.notation.header_values import stamp
from labsync.notation.numbers import NUMBER, number_after, to_float
from labsync.notation.orientation import orient_by_name

_COUNTS = re.compile(r"^.{0,40}NPTS.{0,30}DT.*$", re.IGNORECASE | re.MULTILINE)
_DATE = re.compile(r"\b\d\d?/\d\d?/\d{2,4}\b")
# The format has no place for these two, so our first line says them.
_UNFILTERED = "UNCORRECTED"
_FIRST_SAMPLE = "FIRST SAMPLE AT "
# OpenSees' scripts take each line for a Tcl list, in which a quote or a brace is syntax.
_PLAIN = str.maketrans('"{}', "'()")


def sniff(head: str) -> bool:
    return _COUNTS.search(head[:4000]) is not None


def read(text: str, options: ReadOptions) -> ParsedFile:
    lines = text.split("\n")
    at = next(number for number, line in enumerate(lines) if _COUNTS.match(line))
    head = [line.strip() for line in lines[:at] if line.strip()]
    words = "\n".join(line.partition(credit.BAR)[0] for line in head).upper()
    if other := re.search("^(VELOCITY|DISPLACEMENT)", words, re.MULTILINE):
        raise Unreadable(base.NOT_ACCELERATION(what=other[1]))
    # Older files put the two numbers first, and their names after.
    bare = [*map(to_float, re.findall(NUMBER, lines[at].replace(",", " "), re.ASCII)), None, None]
    count = number_after("NPTS", lines[at]) or bare[0]
    interval = number_after("DT", lines[at]) or bare[1]
    event, station, component = _title(head[1] if len(head) > 1 else "")
    findings: list[Finding] = []
    samples = read_block(lines[at + 1 :], at + 2, findings)
    channels, notes = orient_by_name([Channel(component or "C1", samples)])
    start = stamp("", words.partition(_FIRST_SAMPLE)[2].partition("\n")[0].partition(";")[0])
    unit = re.search(r"UNITS\s+OF\s+(.*)", words)
    record = Record(
        format="at2",
        station=code_from_name(station),
        start=start.time,
        sample_rate=base.rate_from(interval),
        channels=channels,
        header={"text": head, "event": event},
        findings=(*findings, *notes),
        station_name=station,
        corrected=_UNFILTERED not in words,
        owner=_owner(head) if words.startswith("PEER") else None,
    )
    return ParsedFile(record, [Stated(unit[1] if unit else "g", samples=count)], start)


def _owner(head: list[str]) -> Owner:
    """Return PEER, or the agency that its older titles name: "(USGS STATION 117)"."""
    agency = re.search(r"\(([A-Z/]+) STATION\b", " ".join(head[1:2]))
    return Owner(agency[1] if agency else "PEER", citation=re.split(r"\.\s", head[0])[0])


def _title(line: str) -> tuple[str, str, str]:
    """Split a title into earthquake and date, station, and component.

    Either name may have commas of its own.
    """
    *parts, component = (part.strip() for part in re.sub(r" \([^()]*\)$", "", line).split(","))
    dated = next((n for n, part in enumerate(parts[:-1]) if _DATE.search(part)), len(parts) - 2)
    station = ", ".join(parts[dated + 1 :]) if len(parts) > 1 else ""
    return ", ".join(parts[: dated + 1]), station, component


def write(export: Export) -> dict[str, bytes]:
    """Write a file for each channel."""
    record, day, files = export.record, export.time, {}
    whose = credit.after_bars(export)[:2000]
    remarks = (
        export.agency if export.agency and not whose else "STRONG MOTION RECORD",
        "" if record.corrected else _UNFILTERED,
        f"{_FIRST_SAMPLE}{iso(record.start)}" if record.start else "",
        export.comment,
    )
    event = one_line((record.origin or Origin()).name).replace(",", "")[:80] or "Earthquake"
    date = f"{day.month}/{day.day}/{day.year}" if day else "0/0/0000"
    for number, channel in enumerate(export.channels, 1):
        label, g = _component(channel) or f"C{number}", (channel.gal / GAL_PER_G).tolist()
        sensor = f"LOCATION: {place.upper()}" if (place := export.place_of(channel)) else ""
        said = "; ".join(one_line(remark)[:300] for remark in (*remarks, sensor) if remark)
        lines = [
            ascii_form(said.replace("|", "/") + whose).translate(_PLAIN),
            ascii_form(f"{event}, {date}, {export.code}, {label}").translate(_PLAIN),
            "ACCELERATION TIME SERIES IN UNITS OF G",
            f"NPTS= {len(g):6}, DT= {_interval(record.sample_rate):>7} SEC",
            *base.in_rows([f"{value:15.7E}" for value in g], 5),
        ]
        stem = export.stem + (f"-{channel.sensor + 1}" if channel.sensor else "") + f"_{label}"
        name = f"{stem}.AT2" if f"{stem}.AT2" not in files else f"{stem}_{number}.AT2"
        files[name] = ascii_form("\n".join([*lines, ""])).encode()
    return files


def _interval(rate: float) -> str:
    """Return DT so that PEER's seven columns, which some programs cut, hold its first digits."""
    text = f"{1 / rate:.12f}".rstrip("0")
    return text if len(text) <= 7 else text.removeprefix("0")


def _component(channel: Channel) -> str | None:
    if channel.component == "V":
        return "DWN" if channel.downward else "UP"
    return channel.component if channel.azimuth is None else f"{channel.azimuth:03g}"
