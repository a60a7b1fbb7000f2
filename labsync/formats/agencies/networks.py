"""The text files of national networks. Each is known by its labels, not by its title line."""

import re
from dataclasses import replace

from fieldd.finding import Unreadable
from fieldd.record import Owner
from labsync.formats import base
from labsync.formats.base import ReadOptions
from labsync.formats.checks.stated import ParsedFile
from labsync.formats.text import labelled
from labsync.formats.text.labelled import Dialect
from labsync.notation.labels import Labels, plain

_HEAD = 4000  # characters, chosen to hold any of these headers

_FILTER_CORNERS = (
    (r"^(Tipo\s+de\s+filtro.*\blfc\s*:\s*([\d.]+).*)", r"\1\nLow cut frequency: \2"),
    (r"^(Tipo\s+de\s+filtro.*\bhfc\s*:\s*([\d.]+).*)", r"\1\nHigh cut frequency: \2"),
    (r"^(Low cut frequency.*)", r"\1\nCorrected: yes"),
)
_PAIR = r"[^:\n]*:\s*(-?[\d.]+)[^-\d\n]+(-?[\d.]+).*"
_LATER_RENAC = (
    (r"^Nombre\s+de\s+la\s+estaci\S{1,2}n|^Estaci\S{1,2}n(?=\s*:)", "Station"),
    (
        rf"^(?:Coordenadas|Latitud,\s*longitud)\s+de\s+la\s+estaci{_PAIR}",
        r"Station latitude: \1\nStation longitude: \2",
    ),
    (
        rf"^(?:Coordenadas|Latitud,\s*longitud)\s+del\s+(?:sismo|evento){_PAIR}",
        r"Event latitude: \1\nEvent longitude: \2",
    ),
    (r"^Fecha/Hora\s+del\s+Sismo\s*(\(.*?\))?|^Tiempo\s+de\s+Origen[^:]*", "Origin time"),
    (r"^Tiempo\s+de\s+referencia[^:]*", "Start"),
    (r"^Modelo\s+del[^:]*", "Instrument"),
    *_FILTER_CORNERS,
)

DIALECTS = (
    # Servicio Geológico Colombiano. It gives no first-sample time.
    Dialect(
        "sgc",
        signs=("latituddelevento", "codigodelaestacion", "intervalodemuestreo"),
        rewordings=(
            (
                r"^SISMO(?:\s+DEL?\b)?\s*(.*?)\s*(\d+[/-]\d+[/-]\d+\s+\d+:\d.*?)"
                r"(?:\s+(M\w*\s*[= ]\s*\d.*))?$",
                r"Event name: \1\nOrigin time: \2\nMagnitude: \3",
            ),
            (r"^Estaci.n\s*:", "Station name:"),
            (r"[ \t]+(?=(Geol|Topo)\w*\s*:)", "\n"),
            (r"^(TIPO\s+DE\s+DATOS\s*:\s*CORREGIDO.*)", r"\1\nCorrected: yes"),
        ),
        local_h=-5,
    ),
    # Ecuador's Red Nacional de Acelerógrafos. Its UTM means UTC; an event's name is its time.
    Dialect(
        "renac",
        signs=("fechadelevento", "horadelregistro", "componente", "frecuenciademuestreo"),
        rewordings=(
            (r"^Evento\s*:\s*(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)\b", r"Origin time: \1-\2-\3 \4:\5"),
            (r"^(Fecha\s+del\s+evento.*:)\s*(\d\d)[ \t]", r"\1 20\2 "),
            (r"^Hora\s+del\s+registro(.*):\s*(\d+)\s+(\d+)\s+([\d.]+)", r"Start\1: \2:\3:\4"),
            (r"^Estaci\S{1,2}n\s*:", "Station:"),
        ),
        local_h=-5,
        channels=1,
    ),
    # Its two later headers, which give both positions and the filter.
    *(
        Dialect("renac", ("renac", "codigoevento", "componente", sign), _LATER_RENAC, channels=1)
        for sign in ("horadelaprimeramuestra", "tiempodereferencia")
    ),
    # Peru's IGP. The earthquake's time is local, and the record's UTC.
    Dialect(
        "igp",
        signs=("estacionsismica", "registrodeaceleracion", "tiempodeinicio", "muestreo"),
        rewordings=(
            (r"^HORA\s+(LOCAL|UTC)", r"Origin time (\1)"),
            (r"^DIST\W+EPICENTRAL", "Epicentral distance"),
            (r"^PGA\b", "Peak"),
        ),
        local_h=-5,
    ),
    # Peru's CISMID, in five numbered sections.
    Dialect(
        "cismid",
        signs=("stationcode", "samplingfrequency", "numberofsamples", "dataunits"),
        rewordings=((r"^(?!.*\b(?:NO|NOT|NON)\b)([^:\n]*\bFILTER.*)", r"\1\nCorrected: yes"),),
        local_h=-5,
    ),
    # Chile's Centro Sismológico Nacional. Its "origin" is the first sample.
    Dialect(
        "csn",
        signs=("tiempodeorigen", "tasademuestreo", "componente"),
        rewordings=(
            (r"^Tiempo\s+de\s+Origen", "Start"),
            (r"[ \t]+(?=(Componente|Longitud)\s*:)", "\n"),
        ),
        channels=1,
    ),
    # Türkiye's AFAD. Only the line of its peaks gives the unit.
    Dialect(
        "afad",
        signs=("epicentercoordinates", "stationcoordinates", "recordertype", "pgavalues"),
        rewordings=(
            (r"^PLACE", "Station name"),
            (r"^RECORDER\s+TYPE", "Instrument"),
            (r"^.*PGA\s+VALUES\s*\((.*?)\)", r"Unit: \1\nPeak"),
        ),
    ),
    # The Japan Meteorological Agency. The station's name follows its code with no space.
    Dialect(
        "jma",
        signs=("sitecode", "samplingrate", "initialtime"),
        rewordings=(
            (r"^SITE\s+CODE\s*=\s*((?a:\w*)).*", r"Station: \1"),
            (r"^LAT\.\s*=(?=.*[1-9])", "Station latitude:"),
            (r"^LON\.\s*=(?=.*[1-9])", "Station longitude:"),
            (r"^INITIAL\s+TIME\s*=" + r"\s*(\d+)" * 6, r"Start (JST): \1-\2-\3 \4:\5:\6"),
        ),
    ),
    # The European and Italian databases, ESM and ITACA.
    Dialect(
        "esm",
        signs=("eventdateyyyymmdd", "samplingintervals", "ndata"),
        rewordings=(
            (r"^EVENT_TIME_HHMMSS", "Origin time"),
            (r"^DATE_TIME_FIRST_SAMPLE_Y\w+", "Start"),
            (r"^(LOCATION:[ \t]*(\w\w)\b[\s\S]*?^STREAM:[ \t]*)", r"\1\2."),
            (r"^MAGNITUDE_([WL]):[ \t]*(?=\d)", r"Magnitude: M\1="),
            (r"^MAGNITUDE_(\w_REFERENCE)", r"M\1"),
            (r"^PGA_(CM/S\^2):", r"Peak unit: \1\nPeak:"),
        ),
        channels=1,
    ),
)

# The network's FDSN code, where it has just one, and the institution, that a dialect implies.
_OWNERS = {
    "sgc": ("CM", "Servicio Geológico Colombiano"),
    "renac": ("EC", "Instituto Geofísico, Escuela Politécnica Nacional"),
    "igp": ("", "Instituto Geofísico del Perú"),
    "cismid": ("", "CISMID"),
    "csn": ("", "Centro Sismológico Nacional, Universidad de Chile"),
    "afad": ("TK", "AFAD"),
    "jma": ("", "Japan Meteorological Agency"),
}


def sniff(head: str) -> bool:
    return _dialect(head) is not None


def _dialect(head: str) -> Dialect | None:
    text = plain(head[:_HEAD])
    return next((each for each in DIALECTS if all(sign in text for sign in each.signs)), None)


def read(text: str, options: ReadOptions) -> ParsedFile:
    dialect = _dialect(text)
    assert dialect
    kind = re.search(r"^DATA_TYPE:\s*(VELOC.*|DISPL.*|.*SPECTRUM)", text[:_HEAD], re.MULTILINE)
    if kind:
        raise Unreadable(base.NOT_ACCELERATION(what=kind[1][:40].strip()))
    parsed = labelled.read(text, options, dialect)
    network, owner = _owner(dialect, Labels(text[: 2 * _HEAD].split("\n")))
    return replace(parsed, record=replace(parsed.record, network=network, owner=owner))


def _owner(dialect: Dialect, head: Labels) -> tuple[str, Owner]:
    """Return the network and the owner.

    ESM and ITACA hold many networks' records, and ask that their creators be cited with them.
    """
    if dialect.name in _OWNERS:
        network, name = _OWNERS[dialect.name]
        return network, Owner(name)
    citations = (head.get("originaldatacreatorcitation"), head.get("datacitation"))
    return head.get("network$"), Owner(
        name=head.get("originaldatacreator$") or head.get("datacreator"),
        licence=head.get("datalicense"),
        citation="; ".join(filter(None, citations)),
    )
