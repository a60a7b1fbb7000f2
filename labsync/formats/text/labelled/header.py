"""The `label: value` lines: their vocabulary, and the times and places that they give."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from fieldd.finding import Finding
from fieldd.record import Origin
from labsync.formats.base import DISAGREES
from labsync.notation import header_values
from labsync.notation.dates import moment_or_none
from labsync.notation.header_values import Stamp
from labsync.notation.labels import Labels, plain
from labsync.notation.numbers import first_number

# Each is matched at the start of a label's letters and digits.
STATION = r"(codigo|clave)(de|dela)?estacion|station(code|id|codigo)?$|estacion$"
_OF_STATION = r"(station|estacion){0}|{0}\w*(estacion|station)"
_OF_EVENT = r"(event|epicent)\w*{0}|{0}\w*(evento|epicentro|sismo)"
_START_CLOCK = (
    r"starttime|(hora|tiempo)(de)?inicio|recordtime|horadel?registro|hora\w*primera?muestra"
)
_START = r"start|(fecha(yhora)?(de)?)?inicio|\w*(primeramuestra|firstsample$)"
DURATION = r"duracion|duration"
_INTERVAL = r"intervalo|samplinginterval|dt(s|ms|seg|sec)?$|deltat"
_RATE = r"((frecuencia|tasa|velocidad)de)?muestreo|sampl(e|ing)(rate|freq)"
COUNT = r"numero(total)?de(datos|muestras)|numberof(samples|data)|npts|ndata"
UNIT = r"unidad|(data|amplitude)?units?"
_ZONE = r"timezone|zonahoraria|huso|(utc|gmt)offset|desfase(utc|horario)|tz$"
SCALE = r"scal(e|ing)(factor|$)|factor(de)?(escala|conversion|$)|conversionfactor|multipli|escala$"
_ZONE_IN_PROSE = re.compile(
    r"^(?!.*\d:\d\d:)(?:(?:not[ae]s?|comment|comentario)\s*:)?([^:\n]*\b(?:(?:UTC|GMT) ?[-+] ?\d"
    r"|(?:hora|tiempo)s? (?:local|del centro)|local time|times (?:are|in) local)"
    r"[^:\n]*(?::\d\d\W*)?)$",
    re.IGNORECASE | re.MULTILINE,
)
_EARTHQUAKE_WORDS = re.compile("epicent|h[iy]pocent|magnitud|profundidad|depth")
_SECTION = re.compile(r"\W*\d\.\s+[^:]*$")


@dataclass(frozen=True)
class Dialect:
    name: str
    signs: Sequence[str] = ()  # labels that together only this network writes; none for anyone's
    rewordings: Sequence[tuple[str, str]] = ()  # patterns in the header, and their replacements
    local_h: float | None = None  # what "local" means there
    channels: int | None = None  # 1 if the numbers on a line are consecutive


def labels_of(lines: Sequence[str], dialect: Dialect) -> Labels:
    text = "\n".join(re.sub(r'^["#%\s]+', "", line[:500]).rstrip('",;\t ') for line in lines)
    for pattern, replacement in dialect.rewordings:
        text = re.sub(pattern, replacement, text, flags=re.IGNORECASE | re.MULTILINE)
    if not dialect.signs:
        text += "".join(f"\nTime zone: {said}" for said in _ZONE_IN_PROSE.findall(text))
    text = re.sub(r"(?m)^([^:=\n]+)=([^:\n]*)$", r"\1:\2", text)
    return Labels(_by_section(text.split("\n")))


def _by_section(lines: Sequence[str]) -> Iterator[str]:
    """Mark each bare label as the station's or the earthquake's, by the numbered title above it."""
    owner = ""
    for line in lines:
        words = plain(line)
        if _SECTION.match(line):
            is_event = re.search("earthquake|sismo|event", words)
            owner = (
                "STATION " if re.search("station|estacion", words) else "EVENT " * bool(is_event)
            )
        is_bare = re.match("(latitud|longitud|date|fecha|codigo|nombre)(?!delaestacion)", words)
        yield owner + line if is_bare else line


def station_degrees(head: Labels, word: str) -> float | None:
    """Return the station's latitude or longitude.

    A bare label is the station's only if it is alone, and no earthquake is described.
    """
    label, value = head.field(_OF_STATION.format(word))
    bare = rf"{word}e?(n|s|e|w|o|sur|norte|oeste|grados|deg\w*|wgs84)?\d?$"
    if not value and len(head.all(bare)) == 1:
        is_ambiguous = _EARTHQUAKE_WORDS.search(plain(" ".join(head.values))) and not head.get(
            _OF_EVENT.format(word)
        )
        label, value = ("", "") if is_ambiguous else head.field(bare)
    return header_values.degrees(label, value)


def interval_of(head: Labels, findings: list[Finding]) -> float | None:
    """Return the header's sampling interval, in seconds.

    Some writers put the rate in the interval's place. The count and the duration show it.
    """
    label, value = head.field(_INTERVAL)
    if not (interval := first_number(value)):
        rate = first_number(head.get(_RATE))
        return rate and 1 / rate
    if re.search(r"(?<![a-z])ms(ec|eg)?\b", f"{label} {value}".lower()):
        return interval / 1000
    count, seconds = first_number(head.get(COUNT)), first_number(head.get(DURATION))
    if interval > 2 and count and seconds and abs(count / seconds / interval - 1) < 0.02:
        findings.append(DISAGREES(field=label, stated=value, found=f"{1 / interval:g}"))
        return 1 / interval
    return interval


def times_of(
    head: Labels, first_time: tuple[str, str], dialect: Dialect
) -> tuple[Stamp, Stamp, datetime | None]:
    """Return the times of the earthquake and the first sample, and the first row's as a check."""
    order = "dmy" if dialect.signs else None
    day = moment_or_none(head.get("(event|start)?(date|fecha)"), order)

    def stamp(label: str, value: str) -> Stamp:
        return header_values.stamp(
            label, value, order, day=day, local_h=dialect.local_h, file_zone=head.get(_ZONE)
        )

    when = stamp(*head.field("origintime|eventtime|horadeorigen"))
    headed = stamp(*head.field(_START_CLOCK if head.get(_START_CLOCK) else _START))
    in_rows = stamp(*first_time)
    start = headed if headed.time or not in_rows.text else in_rows
    second = in_rows.time if start is headed else None
    if not re.search(r"\d\D+\d\d?:\d\d?:", start.text):  # it has no date of its own
        start = header_values.on_nearest_day(start, when.time)
    return when, start._replace(zone=start.zone or when.zone), second


def earthquake_of(head: Labels, when: Stamp) -> Origin | None:
    label, size = head.field("magnitud")
    magnitude, kind = header_values.magnitude(f"{size} {label}")
    origin = Origin(
        time=when.time,
        latitude=header_values.degrees(*head.field(_OF_EVENT.format("latitud"))),
        longitude=header_values.degrees(*head.field(_OF_EVENT.format("longitud"))),
        depth_km=first_number(head.get("(event)?(depth|profundidad)")),
        magnitude=magnitude,
        magnitude_type=kind,
        name=head.get("eventname"),
    )
    is_known = origin.time or origin.latitude is not None
    return origin if is_known else None
