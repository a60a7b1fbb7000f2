"""K-NET and KiK-net ASCII, of Japan's NIED: one channel of counts under 17 labelled lines."""

import re
from datetime import timedelta

from fieldd.finding import Finding, Unreadable
from fieldd.record import Channel, Origin, Owner, Record, Sensor
from labsync.formats import base
from labsync.formats.base import ReadOptions
from labsync.formats.checks.stated import ParsedFile, Stated, printed_peak
from labsync.formats.text.blocks import read_block
from labsync.notation.header_values import stamp
from labsync.notation.labels import Labels, plain
from labsync.notation.numbers import NUMBER, first_number, to_float
from labsync.notation.orientation import orient, parse_direction
from labsync.notation.units import gal_per

_HEADER_LINES = 17
_LABEL_COLUMNS = 18
_TRIGGER_DELAY = timedelta(seconds=15)  # which "Record Time" includes
_KIK_AXES = ("N-S", "E-W", "U-D")  # numbered 1 to 3 in the borehole, and 4 to 6 at the surface


def sniff(head: str) -> bool:
    text = plain(head[:800])
    return text.startswith("origintime") and "scalefactor" in text and "samplingfreqhz" in text


def read(text: str, options: ReadOptions) -> ParsedFile:
    lines = text.lstrip().split("\n")
    head = Labels(
        f"{line[:_LABEL_COLUMNS]}:{line[_LABEL_COLUMNS:]}" for line in lines[:_HEADER_LINES]
    )

    def number(label: str) -> float | None:
        return first_number(head.get(label))

    factor = re.match(rf"({NUMBER})\s*\((.+)\)\s*/\s*({NUMBER})", head.get("scalefactor"), re.ASCII)
    gal, counts = (gal_per(factor[2]), to_float(factor[3])) if factor else (None, None)
    if not (factor and gal and counts and (scale := (to_float(factor[1]) or 0) * gal / counts)):
        raise Unreadable(base.MISSING(field="Scale Factor"))
    findings: list[Finding] = []
    name = axis = head.get("dir")
    position = int(name) if name in tuple("123456") else None
    if position:
        axis = _KIK_AXES[(position - 1) % 3]
        name = f"{(position + 2) // 3}.{axis}"
    samples = read_block(lines[_HEADER_LINES:], _HEADER_LINES + 1, findings)
    channels, notes = orient([Channel(name or "C1", samples)], [parse_direction(axis)])
    start, rate = stamp("JST", head.get("recordtime")), number("samplingfreq")
    when = stamp("JST", head.get("origintime"))
    record = Record(
        format="knet",
        station=head.get("stationcode"),
        start=start.time and start.time - _TRIGGER_DELAY,
        sample_rate=base.rate_from(rate and 1 / rate),
        channels=channels,
        header=head.values | {"position": position},
        findings=(*findings, *notes),
        sensors=(Sensor(place="borehole"),) if position and position <= 3 else (),
        latitude=number("stationlat"),
        longitude=number("stationlong"),
        elevation_m=number("stationheight"),
        origin=Origin(
            time=when.time,
            latitude=number("lat"),
            longitude=number("long"),
            depth_km=number("depth"),
            magnitude=number("mag"),
            magnitude_type="Mj",
        ),
        network="BO",
        owner=Owner("NIED"),
    )
    stated = Stated(
        gal_per_count=scale,
        peak=printed_peak(head.get("maxacc"), "gal"),
        samples=(number("durationtime") or 0) * record.sample_rate,
    )
    return ParsedFile(record, [stated], start, origin_time=when)
