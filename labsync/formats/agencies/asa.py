"""ASA 2.0, the Mexican standard file of acceleration."""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from fieldd.common.dates import moment_or_none, order_in
from fieldd.finding import MOTION, Finding, FindingKind, Unreadable
from fieldd.formats.evt import SYNTHETIC_LABEL
from fieldd.record import GAL_PER_G, Channel, Origin, Owner, Record, Samples
from labsync.formats import base
from labsync.formats.base import ReadOptions
from labsync.formats.checks.stated import ParsedFile, Stated, printed_peak
from labsync.formats.text.blocks import count_columns, fortran_format, read_block
from labsync.formats.text.even_rows import read_even_rows
from labsync.notation.header_values import degrees, magnitude, on_nearest_day, stamp
from labsync.notation.labels import Labels, plain
from labsync.notation.numbers import first_number
from labsync.notation.orientation import orient_by_name, parse_direction

MOST_CHANNELS = 12  # the header has fields for C1 to C12
_TITLE = "archivoestandardeaceleracion"
_HEADER_LINES = 400  # chosen: the standard header has 109, and comments can add more
CORRECTED = "ACELERACION CORREGIDA (FILTRADA)"
# We write these beside a stand-in, for the two fields that gmprocess cannot do without.
NO_ELEVATION = "ALTITUD DESCONOCIDA: SE DA CERO"
NO_EARTHQUAKE = "SIN HORA DE ORIGEN: SE DA LA DE LA PRIMERA MUESTRA"
_RULE = re.compile(r"\s*-{5,}\+")

UNREAD_PLACE = FindingKind(
    "asa.place",
    "warning",
    "{field}: {text!r} is not used, since it does not say which is the latitude and which the "
    "longitude. Write it as 19.33 LAT. N, 99.18 LONG. W, or import it from a table.",
    ("position",),
)
TITLE_DISAGREES = FindingKind(
    "orientation.disagrees",
    "warning",
    "Channel {number} is {stated} in the header, which is used, but {title} over its column. If "
    "the title is right, give --orientation.",
)
OWN_RATE = FindingKind(
    "text.own_rate",
    "info",
    "{channel} is read at its own {own:g} samples a second; processing resamples it to {rate:g}.",
)
RATES_DISAGREE = FindingKind(
    "gate.two_rates",
    "warning",
    "{channel} is read at the {own:g} samples a second that the header gives it, and so lasts "
    "{seconds:.1f} s, but the first channel lasts {first:.1f} s. Correct the wrong rate in the "
    "file.",
    MOTION,
)


def sniff(head: str) -> bool:
    if _TITLE in plain(head[:2000]):
        return True
    text = plain(head)
    return _TITLE in text or (
        "clavedelaestacion" in text and "canal1" in text and "formatodatos" in text
    )


def read(text: str, options: ReadOptions) -> ParsedFile:
    lines = text.split("\n", _HEADER_LINES)
    rules = [number for number, line in enumerate(lines[:_HEADER_LINES]) if _RULE.match(line)]
    if not rules:
        raise Unreadable(base.MISSING(field="DATOS DE ACELERACION"))
    head = Labels(lines[: rules[0]])
    findings: list[Finding] = []
    layout, rows = fortran_format(head.get("formatodatos")), "\n".join(lines[rules[-1] + 1 :])
    width = layout[1] if layout else 10
    count = count_columns((row[0] for row in re.finditer(".+", rows)), width)
    if not 1 <= count <= MOST_CHANNELS:
        raise Unreadable(base.MISSING(field="DATOS DE ACELERACION"))
    if (stated := first_number(head.get("numerodecanales"))) and stated != count:
        findings.append(base.DISAGREES(field="NUMERO DE CANALES", stated=stated, found=count))
    if (table := read_even_rows(rows, width, count)) is None:
        values = read_block(rows.split("\n"), rules[-1] + 2, findings, width, count)
        table = values[: len(values) // count * count].reshape(-1, count)
    names = _names(head, lines[rules[0] + 1 : rules[-1]], count, findings)
    rate = _rates(head, 0)[0] or base.rate_from(options.interval)
    channels, all_stated = zip(
        *(_channel(head, i, names[i], table[:, i].copy(), rate) for i in range(count)), strict=True
    )
    findings += _other_rates(channels, rate)
    oriented, notes = orient_by_name(channels)
    day = _day(*head.field("fechadelsismo"))
    when = stamp(*head.field("hora(del)?epicentro|horadeorigen"), day=day)
    start = on_nearest_day(stamp(*head.field("hora(dela|del)?primera?muestra"), day=day), when.time)
    latitude, longitude = _place(*head.field("coordenadasdelaestacion"), findings)
    if NO_EARTHQUAKE in head.get("fuentedelosdatos"):
        when = when._replace(time=None)
    origin = _origin(head, when.time, findings)
    record = Record(
        format="asa",
        station=head.get("clavedelaestacion"),
        start=start.time,
        sample_rate=rate,
        channels=oriented,
        header=head.values,
        findings=(*findings, *notes),
        station_name=head.get("nombredelaestacion"),
        latitude=latitude,
        longitude=longitude,
        elevation_m=None
        if NO_ELEVATION in head.get("localizacion")
        else first_number(head.get("altitud")),
        instrument=head.get("modelodelacelerografo"),
        serial=head.get("numerodeserie"),
        pre_event_s=first_number(head.get("memoriadepreevento")),
        synthetic=SYNTHETIC_LABEL in lines[: rules[0]],
        corrected=CORRECTED in lines[: rules[0]],
        origin=origin,
        owner=Owner(head.get("institucionresponsable")),
    )
    return ParsedFile(
        record, all_stated, start._replace(zone=start.zone or when.zone), origin_time=when
    )


def _cell(head: Labels, pattern: str, index: int) -> str:
    """Return a channel's value, of those that follow slashes."""
    given = (value.strip().removeprefix("/") for value in head.all(pattern) if value.strip("/ "))
    cells = [part.strip() for value in given for part in value.removesuffix("/").split("/")]
    return cells[index] if index < len(cells) else ""


def _names(head: Labels, titles: list[str], count: int, findings: list[Finding]) -> list[str]:
    """Return the header's orientations, or the column titles where it gives none."""
    rows = (line.split() for line in titles if "canal" not in line.lower())
    titled = next((row for row in rows if len(row) == count), [""] * count)
    names = []
    for index, title in enumerate(titled):
        name = _cell(head, "orientacion", index)
        stated, shown = parse_direction(name), parse_direction(title)
        if stated and shown and (stated.component == "V") != (shown.component == "V"):
            findings.append(TITLE_DISAGREES(number=index + 1, stated=name, title=title))
        names.append(title if shown and not stated else name or f"C{index + 1}")
    return names


def _rates(head: Labels, index: int) -> tuple[float | None, float | None]:
    """Return the rate to use, and the other that the header gives.

    If they disagree, the duration decides.
    """
    rate, interval, count, seconds = (
        first_number(_cell(head, label, index))
        for label in ("vel\\w*demuestreo", "intervalodemuestreo", "numtotal", "duraciondelregistro")
    )
    other = base.rate_from(interval) if interval else None
    if rate and other and count and seconds and abs(rate / other - 1) > 0.05:
        if abs(count / seconds / other - 1) < 0.02:  # decimated, with the recorder's rate left in
            return other, None if first_number(head.get("factordedecimacion")) != 1 else rate
        if abs(count / seconds / rate - 1) < 0.02:  # an interval printed with too few decimals
            return rate, None
    return rate or other, other


def _other_rates(channels: Sequence[Channel], rate: float) -> Iterator[Finding]:
    first = len(channels[0].gal) / rate
    for channel in channels:
        if channel.times is not None and len(channel.times) > 1:
            own = 1 / float(channel.times[1])
            if abs((seconds := len(channel.gal) / own) - first) > 0.05 * first:
                yield RATES_DISAGREE(channel=channel.name, own=own, seconds=seconds, first=first)
            else:
                yield OWN_RATE(channel=channel.name, own=own, rate=rate)


def _channel(
    head: Labels, index: int, name: str, samples: Samples, rate: float
) -> tuple[Channel, Stated]:
    def number(pattern: str) -> float | None:
        return first_number(_cell(head, pattern, index))

    if (length := number("numtotaldemuestras")) and np.isnan(samples[int(length) :]).all():
        samples = samples[: int(length)]
    (own_rate, other_rate), scale = _rates(head, index), number("esccompleta")
    is_apart = own_rate and own_rate != rate and own_rate > 0 and len(samples)
    channel = Channel(
        name=name,
        gal=samples,
        times=np.arange(len(samples), dtype=float) / own_rate if own_rate and is_apart else None,
        full_scale_gal=scale * GAL_PER_G if scale else None,
        natural_frequency_hz=number("frecnat"),
        damping=number("amortiguamiento"),
    )
    return channel, Stated(
        unit=head.get("unidadesdelosdatos") or "gal",
        peak=printed_peak(_cell(head, "acelmaxgal", index), "gal"),
        samples=length,
        duration_s=number("duraciondelregistro"),
        rate=other_rate,
    )


def _day(label: str, text: str) -> datetime | None:
    """Read a date.

    The standard puts the year first; with a month's name or a four-digit year it comes last.
    """
    is_standard = re.fullmatch(r"\d\d\W\d\d?\W\d\d?", text)
    order = order_in(label) or ("ymd" if is_standard else "dmy")
    return moment_or_none(text, order) or moment_or_none(text, "dmy")


def _place(label: str, text: str, findings: list[Finding]) -> tuple[float | None, float | None]:
    """Read a latitude and a longitude. West longitudes are written positive."""
    angle = r"([-+]?[.,]?\d[^A-Z]*)"
    pattern = rf"\D*?{angle}LAT\w*\W*([NS])?\D*?{angle}LON\w*\W*([EWO])?"
    if not (match := re.match(pattern, text.upper()[:200], re.ASCII)):
        if re.search("[1-9]", text):
            findings.append(UNREAD_PLACE(field=label, text=text[:60]))
        return None, None
    latitude, longitude = degrees("", match[1]), degrees("", match[3])
    if latitude is None or longitude is None or not (latitude or longitude):
        return None, None
    longitude = abs(longitude) if match[4] == "E" else -abs(longitude)
    return -abs(latitude) if match[2] == "S" else latitude, longitude


def _origin(head: Labels, time: datetime | None, findings: list[Finding]) -> Origin | None:
    latitude, longitude = _place(*head.field("coordenadasdelepicentro"), findings)
    size, kind = magnitude(head.get("magnitud"))
    if time is None and latitude is None and size is None:
        return None
    return Origin(
        time=time,
        latitude=latitude,
        longitude=longitude,
        depth_km=first_number(head.get("profundidadfocal")),
        magnitude=size,
        magnitude_type=kind,
        agency=head.get("fuentedelosdatos")
        .removesuffix(NO_EARTHQUAKE)
        .partition(" ")[0]
        .strip(","),
    )
