"""The `label: value` lines: their vocabulary, and the times and places that they give."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from fieldd.common.dates import CLOCK, moment_or_none, order_in, respelled
from fieldd.common.zones import fixed_zone
from fieldd.finding import Finding
from fieldd.record import Origin
from labsync.formats.base import DISAGREES
from labsync.formats.text.labelled import free_form
from labsync.notation import header_values
from labsync.notation.header_values import Stamp
from labsync.notation.labels import Labels, plain
from labsync.notation.numbers import NUMBER, first_number, to_float

# Each is matched at the start of a label's letters and digits.
STATION = r"(codigo|clave)(de|dela)?estacion|station(code|id|codigo)?$|estacion$"
_OF_STATION = r"(station|estacion|site|sitio|sensor|sta?){0}|{0}\w*(estacion|station|site|sitio)"
_OF_EVENT = r"(event|earthquake|epicent|h[iy]pocent)\w*{0}|{0}\w*(event|(epi|hipo)cent|sismo)"
_LATITUDE, _LONGITUDE = "lat(itude?)?(?!i|e|lon|ylon)", "lon(g(itude?)?)?(?!g|i|lat|ylat)"
_PLACE = r"(coord|position|posicion|location|ubicacion|localizacion|gps|lat\w*lon|lon\w*lat)"
_ASIDE = r"(n|s|e|w|o|sur|norte|oeste|north|south|east|west|grados|deg\w*|wgs84)?\d?$"
_START_CLOCK = (
    r"(record(ing)?)?start(ing)?time|(hora|tiempo)(de)?(inicio|inicial|comienzo)|recordtime"
    r"|horadel?registro|hora\w*primera?muestra|(begin|initial)time"
)
_START_DAY = r"(record(ing)?)?startdate|recorddate|fecha(del?)?(inicio|inicial|registro)"
_START = (
    r"(record(ing)?)?start|(fecha(y?hora)?(de)?)?inicio|fechay?horadel?registro"
    r"|\w*(primera?muestra|firstsample(time|utc|gmt|local|$))"
)
_EVENT_DAY = r"(event|earthquake|origin)(date|fecha)|fecha(del?)?(sismo|evento|origen)"
_ORIGIN = r"(origin|event|earthquake)time|hora(del?)?(origen|sismo|evento)"
DURATION = r"duracion|duration"
_INTERVAL = r"intervalo|sampl(e|ing)(interval|period|step|spacing)|dt(s|ms|seg|sec)?$|deltat"
_RATE = (
    r"((frec(uencia)?|tasa|velocidad|razon|taxa|frequencia)(de)?)?(muestreo|amostragem)"
    r"|sampl(e|ing)(rate|freq)|(samples|muestras)(per|por)?se[cg]|[sm]ps$"
)
# These may also be a duration, a distance or a full scale, so their values must fit too.
_PERHAPS_INTERVAL = (
    r"(delta|samplingtime|(time)?(step|increment|interval)(size|dt)?|(periodo|tiempo)demuestreo"
    r"|(paso|incremento)(de)?(tiempo|temporal|muestreo)?)"
    r"(in|en)?([mu]?s|[mu]?se[cg]s?|(mill?i|micro)?(seconds|segundos))?$"
)
_PERHAPS_RATE = r"(fs|(data)?rate)(k?hz|sps)?$"
_OF_TIME = re.compile(r"[\d.,e/ -]+($|\(|(m|mill?i|u|micro)?s|k?hz|m(ps|uestras))", re.IGNORECASE)
_SLOWEST_S = 0.1  # chosen: no accelerograph samples more slowly
COUNT = r"numero(total)?de(datos|muestras|puntos)|n(umber|o)of(samples|data|points)|npts|ndata"
CHANNELS = r"(numerode|n(umber|o)of|n)?(canales|channels)$"
UNIT = r"unidad|(data|amplitude|acc(el(eration)?)?|output|physical|signal|measurement)?units?"
PEAK = r"(raw)?pga|peak|max(imum)?acc|acel\w*max|(valor(es)?)?(maxim|pico)"
_ZONE = r"timezone|zonahoraria|huso|(utc|gmt)offset|desfase(utc|horario)|tz$"
_BARE = r"(utc|gmt|local|[dmya]{6,}|h+m+s*|\d)*$"
ZONE_NOTE = "noteonthezone"
SCALE = r"scal(e|ing)(factor|$)|factor(de)?(escala|conversion|$)|conversionfactor|multipli|escala$"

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
    notes = "\n".join(free_form.notes_in(text.split("\n")))
    for pattern, replacement in dialect.rewordings:
        text = re.sub(pattern, replacement, text, flags=re.IGNORECASE | re.MULTILINE)
    text = free_form.with_colons(text)
    if not dialect.signs:
        text = free_form.with_plain_labels(text, notes)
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


def station_position(head: Labels) -> tuple[float | None, float | None]:
    latitude, longitude = _position(head, _OF_STATION)
    # A bare label is the station's only if it is alone, and no earthquake could be meant.
    is_of_earthquake = _EARTHQUAKE_WORDS.search(plain(" ".join(head.values)))
    if latitude is not None or (is_of_earthquake and _position(head, _OF_EVENT)[0] is None):
        return latitude, longitude
    if all(len(head.all(word + _ASIDE)) <= 1 for word in (_LATITUDE, _LONGITUDE)):
        return _position(head, "{0}" + _ASIDE, rf"{_PLACE}(?!\w*(event|cent|sismo|quake))")
    return None, None


def _position(head: Labels, labels: str, of_both: str = "") -> tuple[float | None, float | None]:
    """Return a position from one label or from two. `labels` has {0} for the quantity's word."""
    pairs = (header_values.position(*f) for f in head.fields(of_both or labels.format(_PLACE)))
    if pair := next((pair for pair in pairs if pair[0] is not None), None):
        return pair
    latitude, longitude = (head.field(labels.format(word)) for word in (_LATITUDE, _LONGITUDE))
    return header_values.degrees(*latitude), header_values.degrees(*longitude)


def _seconds_in(label: str, value: str, is_rate: bool) -> float | None:
    """Return the interval that a field gives. Its unit outranks what its label calls it."""
    number = re.search(rf"({NUMBER})(?: ?/ ?({NUMBER}))?", value, re.ASCII)
    if not number or not (size := (to_float(number[1]) or 0) / (to_float(number[2] or "1") or 1)):
        return None
    after = re.split(r"[(,;=]", value[number.end() :].strip(" ([") + " ")[0]
    for text in (after.lower(), label.lower()):
        if re.search(r"hz|\b[sm]ps\b|(/|\bp[eo]r) ?s(e[cg]\w*)?\b", text):
            return 1 / (size * (1000 if "khz" in text else 1))
        if unit := re.search(
            r"(?<![a-z])(m|mill?i|[uµμ]|micro|)s(e[cg](s|onds?|undos?)?)?\b", text
        ):
            if is_rate and size > 2 and not unit[1]:  # no record is so slow: it is "per second"
                break
            return size / (1e3 if unit[1] in ("m", "mili", "milli") else 1e6 if unit[1] else 1)
    return 1 / size if is_rate else size


def interval_of(head: Labels, findings: list[Finding]) -> float | None:
    """Return the header's sampling interval, in seconds.

    Some writers put the rate in the interval's place. The count and the duration show it.
    """
    label, value = head.field(_INTERVAL)
    if not (interval := _seconds_in(label, value, is_rate=False)):
        perhaps = (
            _seconds_in(*field, is_rate=labels is _PERHAPS_RATE)
            for labels in (_PERHAPS_INTERVAL, _PERHAPS_RATE)
            for field in head.fields(labels)
            if _OF_TIME.match(field[1])
        )
        fitting = (each for each in perhaps if each and 0 < each <= _SLOWEST_S)
        return _seconds_in(*head.field(_RATE), is_rate=True) or next(fitting, None)
    count, seconds = first_number(head.get(COUNT)), first_number(head.get(DURATION))
    if interval > 2 and count and seconds and abs(count / seconds / interval - 1) < 0.02:
        findings.append(DISAGREES(field=label, stated=value, found=f"{1 / interval:g}"))
        return 1 / interval
    return interval


def times_of(
    head: Labels, first_time: tuple[str, str], dialect: Dialect, heeds_note: bool = True
) -> tuple[Stamp, Stamp, datetime | None]:
    """Return the times of the earthquake and the first sample, and the first row's as a check."""
    said = order_in(" ".join(head.all(r"\w*format|not[ae]|comment|comentario")))
    order = said or ("dmy" if dialect.signs else None)
    bare = "(date|fecha)(?!timefirst|format)"
    # A note's zone is the last, after any that has a line of its own.
    zones = head.all(_ZONE)[: -1 if head.get(ZONE_NOTE) and not heeds_note else None]
    file_zone = head.get(_ZONE) if zones else ""

    def day_of(*labels: str) -> datetime | None:
        label, value = next(filter(all, map(head.field, labels)), ("", ""))
        return moment_or_none(CLOCK.split(respelled(value))[0], order_in(label) or order)

    def stamp(label: str, value: str, day: datetime | None) -> Stamp:
        return header_values.stamp(
            label, value, order, day=day, local_h=dialect.local_h, file_zone=file_zone
        )

    day, own_day = day_of(_EVENT_DAY, bare, _START_DAY), day_of(_START_DAY)
    when = stamp(*head.field(_ORIGIN if head.get(_ORIGIN) else _EVENT_DAY), day)
    if day and not head.get(_ORIGIN) and not when.time:  # a date alone, which was read
        when = Stamp()
    day = own_day or (None if head.get(_START_DAY) else day or _midnight(when.time))
    field = head.field(_START_CLOCK if head.get(_START_CLOCK) else _START)
    if not (field[1] or first_time[1] or dialect.signs):
        field = _only_time(head)
    headed, in_rows = stamp(*field, day), stamp(*first_time, day)
    start = headed if headed.time or not in_rows.text else in_rows
    second = in_rows.time if start is headed else None
    if not own_day:
        start = header_values.on_nearest_day(start, when.time)
    is_zoned = start is headed and any(map(fixed_zone, (field[0], field[1][len(start.text) :])))
    return when, start if is_zoned else start._replace(zone=start.zone or when.zone), second


def _only_time(head: Labels) -> tuple[str, str]:
    """Return a plain `Date` with its `Time`, if the header has no other time and no earthquake."""
    words = plain(" ".join(head.values))
    if _EARTHQUAKE_WORDS.search(words) or re.search("event|earthquake|sismo|origi|orige", words):
        return "", ""
    both = head.fields(f"(date(and)?time|fechay?hora){_BARE}")
    days, clocks = (head.fields(f"({names}){_BARE}") for names in ("date|fecha", "time|hora"))
    fields = both or (days + clocks if len(days) == len(clocks) == 1 else [])
    if not fields or len(both) > 1 or any(f not in fields for f in _other_times(head)):
        return "", ""
    label, value = map(" ".join, zip(*fields, strict=True))
    return (label, value) if CLOCK.search(respelled(value)) else ("", "")


def _midnight(time: datetime | None) -> datetime | None:
    return time and time.replace(hour=0, minute=0, second=0, microsecond=0)


def other_time(head: Labels) -> str:
    """Return the header's dates and times that are not said to be of anything that we read."""
    return "; ".join(map(": ".join, _other_times(head)))


def _other_times(head: Labels) -> list[tuple[str, str]]:
    fields = head.fields(rf"(?!{_EVENT_DAY}|{_ORIGIN}|{_ZONE})\w*(date|fecha|time|hora)")
    return [f for f in fields if re.search(r"\d[-/.:]\w+[-/.:]\d|\d{8}|\d:\d\d", f[1])]


def earthquake_of(head: Labels, when: Stamp) -> Origin | None:
    label, size = head.field("(event|earthquake)?magnitud")
    magnitude, kind = header_values.magnitude(f"{size} {label}")
    latitude, longitude = _position(head, _OF_EVENT)
    origin = Origin(
        time=when.time,
        latitude=latitude,
        longitude=longitude,
        depth_km=first_number(head.get("(event|earthquake)?(depth|profundidad)")),
        magnitude=magnitude,
        magnitude_type=kind,
        name=head.get("eventname"),
    )
    is_known = origin.time or origin.latitude is not None
    return origin if is_known else None
