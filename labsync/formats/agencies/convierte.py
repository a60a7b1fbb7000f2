"""CENAPRED's CONVIERTE ASCII: a file for each channel, with 19 lines of text and one of numbers."""

import re
from collections.abc import Iterator

import numpy as np

from fieldd.common.dates import moment_or_none
from fieldd.common.text import ascii_form
from fieldd.finding import Finding
from fieldd.record import Channel, Owner, Record, Sensor
from labsync.formats import credit
from labsync.formats.base import Export, ReadOptions, in_rows, one_line
from labsync.formats.checks.stated import ParsedFile, Stated, printed_peak
from labsync.formats.text.blocks import fixed, read_block
from labsync.notation.codes import code_from_name
from labsync.notation.header_values import degrees, stamp
from labsync.notation.labels import Labels
from labsync.notation.numbers import first_number, to_float
from labsync.notation.orientation import label_of, orient, parse_direction

_TEXT_LINES = 19
_WIDTH = 8
_AXES = {"N": "Norte", "E": "Este", "V": "Vertical", "L": "Longitudinal", "T": "Transversal"}


def sniff(head: str) -> bool:
    return _parameters(head.split("\n", _TEXT_LINES + 1)) is not None


def _parameters(lines: list[str]) -> tuple[int, float] | None:
    """Return the count and the rate, from line 20, if its rate and interval agree."""
    line = lines[_TEXT_LINES] if len(lines) > _TEXT_LINES + 1 else ""
    parts = line.split()
    if len(parts) != 3:
        parts = [line[at : at + _WIDTH] for at in range(0, len(line.rstrip()), _WIDTH)]
    count, rate, interval = map(to_float, parts) if len(parts) == 3 else (None, None, None)
    if not (count and rate and interval) or count % 1 or rate < 1:
        return None
    return (int(count), rate) if abs(rate * interval - 1) < 0.05 else None


def read(text: str, options: ReadOptions) -> ParsedFile:
    lines = text.split("\n")
    count, rate = _parameters(lines) or (0, 0.0)
    head = Labels(lines[:_TEXT_LINES])
    findings: list[Finding] = []
    name = head.get("(nombredel)?canal$")
    gal = read_block(lines[_TEXT_LINES + 1 :], _TEXT_LINES + 2, findings, _WIDTH)
    channel = Channel(name or "C1", gal)
    extremes = (head.field(f"aceleracion{end}") for end in ("maxima", "minima"))
    peaks = [peak for label, text in extremes if (peak := printed_peak(text, _bracketed(label)))]
    # Only the two extremes together give the peak.
    stated = Stated(samples=count, peak=max(peaks) if len(peaks) == 2 else None)
    axis = re.search("|".join(_AXES.values()), name, re.IGNORECASE)
    direction = parse_direction(head.get("orientacion") or (axis[0] if axis else name))
    channels, notes = orient([channel], [direction])
    start = stamp(*head.field("hora"), day=moment_or_none(head.get("fecha"), "dmy"))
    record = Record(
        format="convierte",
        station=head.get("clavedelaestacion") or code_from_name(head.get("estacion")),
        start=start.time,
        sample_rate=rate,
        channels=channels,
        header=head.values | {"position": first_number(head.get("numerodecanal"))},
        findings=(*findings, *notes),
        station_name=head.get("(nombredela)?estacion"),
        latitude=degrees(*head.field("latitud")),
        longitude=degrees(*head.field("longitud$")),
        instrument=head.get("acelerografo"),
        serial=head.get("numerodeserie"),
        corrected=head.get("correccion").startswith("filtrado"),
        owner=Owner(head.get("institucion").partition(credit.BAR)[0]),
    )
    return ParsedFile(record, [stated], start)


def _bracketed(label: str) -> str:
    return re.split(r"[(\[]", label)[-1]


def write(export: Export) -> dict[str, bytes]:
    """Write a file for each channel.

    Its name is the sensor's code, month and day, then the year's last digit, the axis and the
    earthquake's number that day, like the recorder's own IMP30531.0S1.
    """
    record, day, files = export.record, export.time, {}
    for number, channel in enumerate(export.channels, 1):
        sensor = export.sensor_of(channel)
        code = re.sub(r"\W", "", ascii_form(sensor.code))
        code = code or export.code + (str(channel.sensor + 1) if channel.sensor else "")
        axis = _axis(channel) or str(number)
        stem = f"{code}{day:%m%d}.{day.year % 10}{axis}" if day else f"{code}.0{axis}"
        name = next(name for n in range(1, 99) if (name := f"{stem}{n}") not in files)
        widest = fixed(-(channel.peak_gal or 0) - 0.01, _WIDTH, 4)  # it has the fewest decimals
        step = 10.0 ** -len(widest.partition(".")[2])
        interval, gal = 1 / record.sample_rate, export.rounded(channel.gal, step).tolist()
        lines = [
            *_header(export, channel, sensor, number),
            f"{len(gal):8}{fixed(record.sample_rate, 8, 3 * bool(record.sample_rate % 1))}"
            + fixed(interval, _WIDTH, 5),
            *in_rows([fixed(value, _WIDTH, 4) for value in gal], 10),
        ]
        files[name] = "\r\n".join([*lines, ""]).encode("cp1252", errors="replace")
    return files


def _axis(channel: Channel) -> str | None:
    return {0.0: "N", 90.0: "E", None: channel.component}.get(channel.azimuth, channel.component)


def _channel_name(channel: Channel, sensor: Sensor) -> str:
    """Name a channel as CENAPRED does: Canal Norte de Pozo de 70 m."""
    places = {
        "surface": "Superficie",
        "borehole": "Pozo" + (f" de {sensor.depth_m:g} m." if sensor.depth_m else ""),
        "base": "la Base del Edificio",
        "roof": "la Azotea del Edificio",
        "structure": "la Estructura",
    }
    place = (
        places[sensor.place]
        if sensor.code or not channel.sensor
        else f"Sensor {channel.sensor + 1}"
    )
    return f"Canal {_AXES.get(_axis(channel) or '', channel.name)} de {place}"


def _header(export: Export, channel: Channel, sensor: Sensor, number: int) -> Iterator[str]:
    record, start = export.record, export.record.start
    good = np.nan_to_num(channel.gal)
    lead = f", con {export.lead_s:g} s antes de lo registrado" if export.lead_s else ""
    fields = {
        "INSTITUCION": export.institution + credit.after_bars(export, credit.SPANISH),
        "ESTACION": record.station_name,
        "CLAVE DE LA ESTACION": record.station,
        "LATITUD": record.latitude,
        "LONGITUD": record.longitude,
        "ACELEROGRAFO": record.instrument,
        "NUMERO DE SERIE": record.serial,
        "CLAVE DEL APARATO": record.header.get("key"),
        "NUMERO DE CANAL": number,
        "NOMBRE DEL CANAL": _channel_name(channel, sensor),
        "ORIENTACION": label_of(channel),
        "FECHA DEL EVENTO [GMT]": start and f"{start:%Y/%m/%d}",
        "HORA DE LA PRIMERA MUESTRA [GMT]": start and f"{start:%H:%M:%S.%f}"[:-3],
        "DURACION [SEG]": f"{len(channel.gal) / record.sample_rate:g}",
        "ACELERACION MAXIMA [GAL]": f"{good.max():.4f}",
        "ACELERACION MINIMA [GAL]": f"{good.min():.4f}",
        "CORRECCION": "filtrado" + lead if record.corrected else "ninguna",
        "ORIGEN": "SINTETICO" if record.synthetic else record.format,
        "FORMATO": "muestras, muestras/s, intervalo; luego 10 valores en gal de 8 columnas",
    }
    for label, value in fields.items():
        yield f"{label:<33}: {one_line('' if value is None else value)}".rstrip()
