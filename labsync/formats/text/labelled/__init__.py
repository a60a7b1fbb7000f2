"""The reader of `label: value` lines over rows of numbers, which many networks and people write.

One vocabulary of labels serves all; a Dialect rewords what is peculiar to its network.
"""

import re
from dataclasses import replace

import numpy as np

from fieldd.finding import Finding, FindingKind, Unreadable
from fieldd.record import GAL_PER_G, Channel, Record
from labsync.formats import base
from labsync.formats.base import ReadOptions
from labsync.formats.checks.stated import ParsedFile, Stated, printed_peak
from labsync.formats.text import layout
from labsync.formats.text.fill import without_fill
from labsync.formats.text.labelled.body import head_and_table, oriented_count
from labsync.formats.text.labelled.header import (
    CHANNELS,
    COUNT,
    DURATION,
    STATION,
    ZONE_NOTE,
    Dialect,
    earthquake_of,
    interval_of,
    other_time,
    station_position,
    times_of,
)
from labsync.formats.text.labelled.scale import (
    UNAPPLIED_SCALE,
    headed_unit,
    overruled_units,
    stated_scale,
    unit_flag,
    units_of,
)
from labsync.formats.text.layout import NumberTable
from labsync.formats.text.titles import Heading
from labsync.notation.labels import Labels
from labsync.notation.locations import sensor_at_depth
from labsync.notation.numbers import NUMBER, first_number
from labsync.notation.orientation import orient

__all__ = ["Dialect", "read"]

_IN_ROCK = re.compile(r"\(\s*R\s*\)", re.IGNORECASE)

GAPS = FindingKind(
    "columns.gaps",
    "warning",
    "{count} sample(s) are blank or missing, the first at {time:.2f} s. They are left as gaps.",
)
OTHER_TIME = FindingKind(
    "time.not_first_sample",
    "info",
    "The header says {text!r}, but not that this is the first sample's time. If it is, give it in "
    "UTC with --start.",
)
ZONE_OF_NOTE = FindingKind(
    "time.zone_of_note",
    "info",
    "The header's times are converted to UTC by its note {text!r}. If that is wrong, give the "
    "first sample's time in UTC with --start.",
)
_SAME_INTERVAL = 0.005  # chosen: a header may round 1/128 s to 0.0078


def read(text: str, options: ReadOptions, dialect: Dialect) -> ParsedFile:
    """Read a labelled text file.

    A network's own header outranks the options; for any other columns the options decide.
    """
    findings: list[Finding] = []
    is_network = bool(dialect.signs)
    given = ReadOptions() if is_network else options
    head, table = head_and_table(text, given, dialect, findings)
    first_time = table.first_time
    table = layout.without_other_quantities(table, findings)
    table = replace(table, values=without_fill(table.values, findings))
    table, interval, other_interval = _sampled(table, head, options, dialect, findings)
    table = layout.only_acceleration(table, interval, findings)
    if table.values.shape[1] == 1 and (component := head.get("component|stream")):
        table = replace(table, headings=[Heading(component, table.headings[0].unit)])
    is_velocity = re.fullmatch(r"[cm]?m/s(e[cg])?", (headed := headed_unit(head)).lower())
    if is_velocity and not is_network and not any(title.unit for title in table.headings):
        raise Unreadable(base.NOT_ACCELERATION(what=headed))
    units = units_of(table, head, options, is_network)
    if not all(units):
        raise Unreadable(base.NEEDS(flags=unit_flag(table, head)))
    if (scale := stated_scale(table, head)) and not options.gal_per_count:
        findings.append(UNAPPLIED_SCALE(text=scale[:60]))
    if len(lost := np.flatnonzero(np.isnan(table.values).any(axis=1))):
        findings += [GAPS(count=int(np.isnan(table.values).sum()), time=lost[0] * interval)]
    peaks = re.findall(NUMBER, head.get("maximumacceleration|peak$") * is_network, re.ASCII)
    shared = Stated(
        other_unit="" if is_network or given.units or given.gal_per_count else headed,
        samples=first_number(head.get(COUNT)),
        duration_s=first_number(head.get(DURATION)) if is_network else None,
        rate=other_interval and 1 / other_interval,
    )
    stated = [
        replace(
            shared,
            unit=unit,
            overruled_unit=own,
            gal_per_count=options.gal_per_count if unit == "counts" else None,
            peak=printed_peak(peak, head.get("peakunit") or None),
        )
        for unit, own, peak in zip(
            units,
            overruled_units(table, head, given),
            peaks if len(peaks) == len(units) else [""] * len(units),
            strict=True,
        )
    ]
    when, start, second_start = times_of(head, first_time, dialect)
    if (note := head.get(ZONE_NOTE)) and not options.start:
        unshifted = times_of(head, first_time, dialect, heeds_note=False)
        if (when.time, start.time) != (unshifted[0].time, unshifted[1].time):
            findings.append(ZONE_OF_NOTE(text=note[:200]))
    channels, notes = _channels(table, first_number(head.get("escalamaximag")))
    low, high = (first_number(head.get(f"{side}cutfrequency")) for side in ("low", "high"))
    depth_m = first_number(head.get("sensordepthm$"))
    latitude, longitude = station_position(head)
    if not (start.text or options.start or is_network) and (other := other_time(head)):
        findings.append(OTHER_TIME(text=other[:80]))
    record = Record(
        format=dialect.name,
        station=head.get(STATION).removeprefix("'"),
        start=start.time,
        sample_rate=base.rate_from(interval),
        channels=channels,
        header=head.values,
        findings=(*findings, *notes),
        sensors=(sensor_at_depth(depth_m),) if depth_m and depth_m > 0 else (),
        station_name=head.get("stationn(ame|ombre)|nombredelaestacion"),
        latitude=latitude,
        longitude=longitude,
        elevation_m=first_number(head.get("(station|site)?(altitud|elevation|elevacion)")),
        instrument=head.get("tipodeequipo|instrument(kind)?$"),
        corrected=head.get("corrected") == "yes" or bool(low and high),
        band_hz=(low, high) if low and high else None,
        synthetic=head.get("synthetic") == "yes",
        origin=earthquake_of(head, when),
    )
    km = first_number(head.get("distanciaepicentral|epicentraldistance"))
    return ParsedFile(record, stated, start, second_start, km, bool(given.units), origin_time=when)


def _sampled(
    table: NumberTable,
    head: Labels,
    options: ReadOptions,
    dialect: Dialect,
    findings: list[Finding],
) -> tuple[NumberTable, float, float | None]:
    """Return the channels, their interval, and the interval that the file gives besides."""
    headed = interval_of(head, findings)
    if dialect.channels is None:
        table = layout.without_time(table, findings)
        table = layout.on_time_base(table, bool(headed or options.interval))
    ranked = [table.interval, headed]
    ranked.insert(2 * bool(dialect.signs), options.interval)
    if not any(ranked):
        lacks_unit = not all(units_of(table, head, options, bool(dialect.signs)))
        flags = ["--interval", *[unit_flag(table, head)] * lacks_unit]
        raise Unreadable(base.NEEDS(flags=", ".join(flags)))
    asked = dialect.channels or (None if dialect.signs else options.channels)
    stated, hinted = _stated_channels(table, head, headed), oriented_count(options)
    if asked and not dialect.channels and (own := layout.titled_count(table) or stated):
        overruled = base.OPTION_OVERRULES(flag="--channels", stated=own, given=asked)
        findings += [overruled] * (own != asked)
    if options.fortran and not dialect.signs and table.marks is None:
        stated = stated or hinted or 1
    dealt = layout.in_channels(table, asked, stated, hinted)
    if options.interval and not dialect.signs:
        findings += _against_interval(options.interval, dealt.interval, headed)
        return replace(dealt, times=None), options.interval, dealt.interval
    chosen = dealt.interval or headed or options.interval
    assert chosen
    return dealt, chosen, headed


def _against_interval(given: float, *stated: float | None) -> list[Finding]:
    """Name a stated interval that the option replaces. If another fits, the option only chose."""
    own = list(filter(None, stated))
    others = [each for each in own if abs(each / given - 1) > _SAME_INTERVAL]
    if not others:
        return []
    found = base.OPTION_OVERRULES(flag="--interval", stated=f"{others[0]:g} s", given=f"{given:g}")
    return [found if others == own else found.weighed(())]


def _stated_channels(table: NumberTable, head: Labels, interval: float | None) -> int | None:
    """Return the number of channels that the header gives, or that its number of samples shows."""
    rows, width = len(table.values), len(table.headings)
    if (count := first_number(head.get(CHANNELS))) == width:
        return width
    seconds = first_number(head.get(DURATION))
    samples = first_number(head.get(COUNT)) or (seconds and interval and seconds / interval)
    if samples and abs(samples - rows) <= 1:
        return width
    is_one = count == 1 or (samples and not count and abs(samples - rows * width) <= width)
    return 1 if is_one and (table.marks is None or count) else None


def _channels(
    table: NumberTable, full_scale_g: float | None
) -> tuple[tuple[Channel, ...], list[Finding]]:
    """Return the oriented channels.

    Columns marked (R) are a second sensor, in rock, wherever they stand.
    """
    channels = [
        Channel(
            name=title.name or f"C{at + 1}",
            gal=table.values[:, at].copy(),
            times=table.times,
            full_scale_gal=full_scale_g * GAL_PER_G if full_scale_g else None,
        )
        for at, title in enumerate(table.headings)
    ]
    order = sorted(range(len(channels)), key=lambda at: bool(_IN_ROCK.search(channels[at].name)))
    oriented, notes = orient(
        [channels[at] for at in order], [table.headings[at].direction for at in order]
    )
    return tuple(oriented[order.index(at)] for at in range(len(channels))), notes
