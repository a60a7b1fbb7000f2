"""Writing ASA 2.0, with the 109 lines of header that older programs expect.

The labels are UNAM's to the comma, since gmprocess finds a field only by its exact label.
"""

import textwrap
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime

import numpy as np

from fieldd.formats.evt import SYNTHETIC_LABEL
from fieldd.record import GAL_PER_G, Channel, Origin, Sensor
from labsync.formats import base, credit
from labsync.formats.agencies.asa import CORRECTED, MOST_CHANNELS, NO_EARTHQUAKE, NO_ELEVATION
from labsync.formats.base import Export, one_line
from labsync.formats.text.blocks import fixed
from labsync.notation.orientation import label_of

_PLACES = {
    "surface": "SUPERFICIE",
    "borehole": "POZO",
    "base": "BASE",
    "roof": "AZOTEA",
    "structure": "PISO",
}


def write(export: Export) -> dict[str, bytes]:
    files = {}
    channels = [
        replace(c, gal=export.rounded(c.gal, 10.0 ** -_decimals(c))) for c in export.channels
    ]
    day = export.time
    for part, first in enumerate(range(0, len(channels), MOST_CHANNELS), 1):
        chosen = channels[first : first + MOST_CHANNELS]
        name = f"{export.code}{day:%y%m.%d}{part}" if day else f"{export.code}.{part:03}"
        rule = "---------+" * max(len(chosen), 8)
        lines = [
            *_header(export, chosen, name),
            *("DATOS DE ACELERACION:", rule),
            "".join(f"CANAL-{i + 1}".rjust(10) for i in range(len(chosen))),
            "".join(label_of(channel).rjust(10) for channel in chosen),
            rule,
            *(
                "".join(" " + fixed(value, 9, 4) for value in row)
                for row in base.as_table(chosen).tolist()
            ),
        ]
        files[name] = "\r\n".join([*lines, ""]).encode(errors="replace")
    return files


def _decimals(channel: Channel) -> int:
    """Return the decimals that leave a space between columns, for programs that split at it."""
    return len(fixed(-(channel.peak_gal or 0) - 0.01, 9, 4).partition(".")[2])


def _orientation(channel: Channel) -> str:
    """Return a direction whose number is an azimuth of its axis, which is how gmprocess reads it.

    So N14W becomes N346E, and an L or T of unknown azimuth gives its angle from L.
    """
    label = label_of(channel)
    if channel.azimuth is not None and round(channel.azimuth, 1) % 180 > 90:
        return f"N{round(channel.azimuth % 360, 1):g}E"
    return {"L": "L;0", "T": "T;90"}.get(label, label)


def _places(export: Export, channels: list[Channel]) -> list[str]:
    """Return four lines that say where each channel is, as C4 C5 C6 EN POZO A 83 m."""
    numbers: dict[Sensor, list[str]] = {}
    for number, channel in enumerate(channels, 1):
        numbers.setdefault(export.sensor_of(channel), []).append(f"C{number}")
    said = [
        f"{' '.join(names)} EN {_PLACES[sensor.place]}"
        + (f" A {sensor.depth_m:g} m" if sensor.depth_m else "")
        + ("" if sensor.floor is None else f" {sensor.floor}")
        for sensor, names in numbers.items()
        if any(each.place != "surface" for each in numbers)
    ]
    return [", ".join(said[line::4]) for line in range(4)]


def _header(export: Export, channels: list[Channel], name: str) -> Iterator[str]:
    record, origin = export.record, export.record.origin or Origin()
    rate = record.sample_rate

    def field(label: str, value: object = None) -> str:
        return f"{label:<39}: {one_line('' if value is None else value)}".rstrip()

    def section(title: str) -> list[str]:
        return ["", "=" * 80, f"{title}:"]

    def each(
        label: str, value: Callable[[Channel], object], spans: tuple[str, str] = ("C1-C6", "C7-C12")
    ) -> Iterator[str]:
        for span, group in zip(spans, (channels[:6], channels[6:]), strict=True):
            cells = (value(channel) for channel in group)
            texts = (" " if v is None else f"{v:.7g}" if isinstance(v, float) else v for v in cells)
            yield field(label.format(span), "".join(f"/{text}" for text in texts))

    def place(label: str, latitude: float | None, longitude: float | None) -> list[str]:
        if latitude is None or longitude is None:
            return [field(label), field("")]
        return [
            field(label, f"{abs(latitude):.6f} LAT. {'NS'[latitude < 0]}"),
            field("", f"{abs(longitude):.6f} LONG. {'EW'[longitude < 0]}"),
        ]

    def peak_at(channel: Channel) -> int:
        return int(np.argmax(np.abs(np.nan_to_num(channel.gal))))

    def clock(moment: datetime | None) -> str | None:
        return f"{moment:%H:%M:%S.%f}"[:-3] if moment else None

    # gmprocess dates a record by its origin time, and refuses a file with none.
    day, stand_in = origin.time or record.start, bool(record.start and not origin.time)
    yield from ("*" * 80, *["", export.institution.center(80).rstrip(), "", ""], "*" * 80)
    yield "ARCHIVO ESTANDAR DE ACELERACION:"
    yield field("VERSION DEL FORMATO", "2.0")
    yield field("NOMBRE DEL ARCHIVO", name)
    yield field("FECHA Y HORA DE CREACION")
    yield from (field("REF. CATALOGO ACELEROGRAMAS, SMIS 1995"), "")
    yield from section("DATOS DE LA ESTACION")
    yield field("NOMBRE DE LA ESTACION", record.station_name)
    yield field("CLAVE DE LA ESTACION", record.station)
    yield from map(field, ("LOCALIZACION DE LA ESTACION", "", "", ""), _places(export, channels))
    yield field("", NO_ELEVATION * (record.elevation_m is None))
    yield from place("COORDENADAS DE LA ESTACION", record.latitude, record.longitude)
    yield field("ALTITUD (msnm)", record.elevation_m or 0)
    yield from (field("TIPO DE SUELO", export.soil), field(""), field(""))
    yield from (field("INSTITUCION RESPONSABLE", export.institution), field(""))
    yield from section("DATOS DEL ACELEROGRAFO")
    yield field("MODELO DEL ACELEROGRAFO", record.instrument)
    yield field("NUMERO DE SERIE DEL ACELEROGRAFO", record.serial)
    yield field("NUMERO DE CANALES", len(channels))
    yield from each("ORIENTACION {} (rumbo;orientacion)", _orientation)
    yield from each("VEL. DE MUESTREO, {} (muestras/s)", lambda c: rate)
    yield from each(
        "ESC. COMPLETA DE SENSORES, {} (g)",
        lambda c: c.full_scale_gal and c.full_scale_gal / GAL_PER_G,
        ("C1-C6,", "C7-C12"),
    )
    yield from each(
        "FREC. NAT. DE SENSORES, {} (Hz)",
        lambda c: c.natural_frequency_hz or None,
        ("C1-C6,", "C7-C12"),
    )
    yield from each("AMORTIGUAMIENTO DE SENSORES, {}", lambda c: c.damping)
    yield from each("INTERVALO DE MUESTREO, {} (s)", lambda c: 1 / rate)
    yield from each("UMBRAL DE DISPARO, {} (Gal)", lambda c: record.header.get("trigger_level_gal"))
    yield from (
        field("MEMORIA DE PREEVENTO (s)", record.pre_event_s),
        field("TIEMPO DE POSEVENTO (s)"),
        "",
    )
    yield from section("DATOS DEL SISMO")
    yield field("FECHA DEL SISMO [GMT]", day and f"{day:%Y/%m/%d}")
    yield field("HORA EPICENTRO (GMT)", clock(day))
    yield field(
        "MAGNITUD(ES)", origin.magnitude and f"/{origin.magnitude_type or 'M'}={origin.magnitude:g}"
    )
    yield from place("COORDENADAS DEL EPICENTRO", origin.latitude, origin.longitude)
    yield field("PROFUNDIDAD FOCAL (Km)", origin.depth_km)
    yield from (
        field("FUENTE DE LOS DATOS EPICENTRALES", origin.agency),
        field("", NO_EARTHQUAKE * stand_in),
    )
    yield from section("DATOS DE ESTE REGISTRO")
    yield field("HORA DE LA PRIMERA MUESTRA (GMT)", clock(record.start))
    yield field("EXACTITUD DEL TIEMPO (s)")
    yield from each("DURACION DEL REGISTRO (s), {}", lambda c: len(c.gal) / rate)
    yield from each("NUM. TOTAL DE MUESTRAS, {}", lambda c: len(c.gal))
    peaks = each("ACEL. MAX.(Gal), {}", lambda c: f"{c.gal[peak_at(c)]:.4f}")
    places = each("ACEL. MAX., {}EN LA MUESTRA", lambda c: peak_at(c) + 1, ("C1-C6, ", "C7-C12,"))
    yield from (line for pair in zip(peaks, places, strict=True) for line in pair)
    yield field("UNIDADES DE LOS DATOS", "Gal (cm/s/s)")
    yield field("FACTOR DE DECIMACION", 1)
    yield from (field("FORMATO DATOS (FORTRAN,10 campos/dato)", f"{len(channels)}F10.4"), "")
    quality = textwrap.wrap(export.quality.upper(), 80, max_lines=5) or [""]
    yield from (*section("CALIDAD DEL ACELEROGRAMA"), CORRECTED * record.corrected, *quality)
    # Blank comment lines bring the header to the 109 lines that older programs skip.
    yield from (*section("COMENTARIOS"), SYNTHETIC_LABEL * record.synthetic)
    lead = f"EMPIEZA {export.lead_s or 0:g} s ANTES DE LO REGISTRADO, PARA INTEGRAR DESDE EL REPOSO"
    # The comment begins with that same sentence in English.
    comment = export.comment.partition(". ")[2] if export.lead_s else export.comment
    whose = [field(*each) for each in credit.fields(export, credit.SPANISH).items()]
    room = 13 - len(quality)
    remarks = [*textwrap.wrap(comment, max_lines=max(room - len(whose), 1)), *whose]
    yield from (lead * bool(export.lead_s), *remarks, *[""] * (room - len(remarks)), "=" * 80)
