"""The station inspection form as a table of fields, and the reading of what a person types."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from fieldd.common.language import tr
from fieldd.common.text import ascii_form
from fieldd.finding import Finding, FindingKind
from fieldd.status import POWER_RANGES

ARRIVAL, DEPARTURE = "_in", "_out"
SLOTS = (1, 2, 3, 4)

Words = tuple[str, str]  # English, Spanish
Choices = Mapping[str, Words]

YES_NO: Choices = {"yes": ("yes", "sí"), "no": ("no", "no")}
OK_BAD: Choices = {"ok": ("OK", "OK"), "bad": ("bad", "mal")}
ON_OFF: Choices = {"on": ("ON", "ON"), "off": ("OFF", "OFF")}
CLOCK_STATES: Choices = {
    "ok": ("OK", "OK"),
    "slow": ("slow", "atrasado"),
    "fast": ("fast", "adelantado"),
}
_SYNONYMS = {"true": "yes", "false": "no", "bien": "ok", "good": "ok", "encendido": "on"}

OUT_OF_RANGE = FindingKind(
    "visit.out_of_range",
    "warning",
    "{english}: {value} is outside {low:g} to {high:g} {unit}.",
    "{spanish}: {value} está fuera de {low:g} a {high:g} {unit}.",
)
CHANGED = FindingKind(
    "visit.changed",
    "info",
    "{english} changed during the visit, from {before} to {after}.",
    "{spanish} cambió durante la visita, de {before} a {after}.",
)


@dataclass(frozen=True)
class Field:
    key: str
    english: str
    spanish: str
    kind: Literal["text", "number", "time"] = "text"
    choices: Choices | None = None
    unit: str = ""
    limits: tuple[float, float] | None = None
    asked: bool = True  # False if the program works it out
    smac_only: bool = False
    only_if: str = ""  # asked only after a yes to this field

    @property
    def label(self) -> str:
        return tr(self.english, self.spanish)

    def shown(self, value: str) -> str:
        return tr(*self.choices[value]) if self.choices and value in self.choices else value


@dataclass(frozen=True)
class Section:
    english: str
    spanish: str
    fields: tuple[Field, ...]
    stage: Literal["arrival", "both", "departure"]  # "both" has each field twice

    @property
    def title(self) -> str:
        return tr(self.english, self.spanish)

    def fields_at(self, suffix: str) -> list[Field]:
        """The fields filled in on arrival or on departure, under their full keys."""
        if self.stage == "both":
            return [replace(field, key=field.key + suffix) for field in self.fields]
        return list(self.fields) if (self.stage == "arrival") == (suffix == ARRIVAL) else []


def _smac(*fields: Field) -> tuple[Field, ...]:
    return tuple(replace(field, smac_only=True) for field in fields)


def _reading(key: str, english: str, spanish: str, unit: str) -> Field:
    return Field(key, english, spanish, "number", unit=unit, limits=POWER_RANGES.get(key))


def _card_fields(slot: int) -> tuple[Field, ...]:
    en, es = f"Card {slot}", f"Tarjeta {slot}"
    fields = (
        Field(f"card{slot}_serial", f"{en}, serial number", f"{es}, N/S"),
        Field(
            f"card{slot}_use", f"{en}, used", f"{es}, usada", "number", unit="%", limits=(0, 100)
        ),
    )
    return fields if slot == 1 else _smac(*fields)


def _swap_fields(slot: int) -> tuple[Field, ...]:
    en, es, swapped = f"Card {slot}", f"Tarjeta {slot}", f"card{slot}_swapped"
    fields = (
        Field(swapped, f"{en} swapped", f"{es} cambiada", choices=YES_NO),
        Field(f"card{slot}_new", f"{en}, new serial number", f"{es}, nuevo N/S", only_if=swapped),
    )
    return fields if slot == 1 else _smac(*fields)


def _fill_field(slot: int) -> Field:
    words = f"Card {slot}, left at", f"Tarjeta {slot}, queda al"
    return Field(
        f"card{slot}_fill", *words, "number", unit="%", limits=(0, 100), smac_only=slot > 1
    )


SUMMARY = Section(
    "Summary",
    "Resumen",
    (
        Field("result", "Station", "Estación", choices=OK_BAD, asked=False),
        Field("has_event", "Event", "Evento", choices=YES_NO, asked=False),
        Field("time_result", "Time", "Tiempo", choices=OK_BAD, asked=False),
    ),
    "departure",
)
VISIT = Section(
    "Visit",
    "Visita",
    (
        Field("station", "Station", "Estación", asked=False),
        Field("site_number", "Site number", "No. de sitio"),
        Field("date", "Date", "Fecha", asked=False),
        Field("inspector", "Inspector", "Revisó"),
        Field("arrived", "Local time in", "Hora local de entrada", asked=False),
        Field("left", "Local time out", "Hora local de salida", asked=False),
    ),
    "arrival",
)
RECORDER = Section(
    "I. Recorder",
    "I. Revisión del registrador",
    (
        Field("general_state", "General state", "Estado general", choices=OK_BAD),
        Field("reference_time", "Reference time, UTC", "Hora de referencia, UTC", "time"),
        Field("recorder_time", "Recorder's time", "Hora del registrador", "time"),
        Field("clock_state", "Clock", "Reloj", choices=CLOCK_STATES, asked=False),
        Field("clock_seconds", "Clock offset", "Corrimiento", "number", unit="s", asked=False),
        *_smac(
            *(
                Field(f"lamp_{name.lower()}", f"{name} lamp", f"Luz {name}", choices=ON_OFF)
                for name in ("DC", "POWER", "FULL", "ACCIDENT")
            )
        ),
        Field("site_counter", "SITE (serial number)", "SITE (número de serie)"),
        Field("event_counter", "EVENT counter", "Contador EVENT", "number"),
        *_smac(Field("cards_used", "Cards used", "Tarjetas usadas", "number", limits=(0, 4))),
        *(field for slot in SLOTS for field in _card_fields(slot)),
    ),
    "arrival",
)
SETTINGS = Section(
    "Settings",
    "Ajustes",
    (
        Field("clock", "Clock", "Reloj", "time"),
        Field("trigger_level", "Trigger level", "Nivel de disparo", "number", unit="gal"),
        Field("record_time", "Record time", "Tiempo de registro", "number", unit="s"),
        *_smac(
            Field(
                "auto_calibration",
                "Automatic calibration",
                "Calibración automática",
                choices=ON_OFF,
            ),
            Field("eq_cal", "EQ/CAL", "EQ/CAL", choices=ON_OFF),
            Field("cal2", "CAL2", "CAL2", choices=ON_OFF),
            *(
                Field(f"amplifier_{c.lower()}", f"Amplifier {c}", f"Amplificador {c}")
                for c in "ABCDEFGHI"
            ),
        ),
        Field("pre_event", "Pre-event memory", "Memoria de preevento", "number", unit="s"),
        Field("sample_rate", "Sample rate", "Muestreo", "number", unit="Hz"),
        Field("baud", "Baud rate", "Baudios", "number"),
    ),
    "both",
)
POWER = Section(
    "Power",
    "Alimentación",
    (
        Field("battery", "Battery", "Batería", "number", unit="V", limits=(11.0, 15.0)),
        _reading("input", "Input", "Entrada", "V"),
        *_smac(
            _reading("plus_11", "+11 V", "+11 V", "V"),
            _reading("minus_11", "−11 V", "−11 V", "V"),
            _reading("plus_5", "+5 V", "+5 V", "V"),
            _reading("plus_18", "+18 V", "+18 V", "V"),
            _reading("current", "Current", "Corriente", "mA"),
        ),
    ),
    "both",
)
_SWITCH: Choices = {"local": ("local", "local"), "remote": ("remote", "remoto")}
TELEMETRY = Section(
    "II. Telemetry unit",
    "II. Revisión de la unidad de transmisión",
    (Field("switch", "LOC/REM switch", "Interruptor LOC/REM", choices=_SWITCH),),
    "both",
)
VOICE = Section(
    "Voice contact",
    "Comunicación por voz",
    (
        Field("voice", "Contact made", "Comunicación establecida", choices=YES_NO),
        Field("voice_quality", "Quality", "Calidad", choices=OK_BAD, only_if="voice"),
        Field("voice_with", "With whom", "Con quién", only_if="voice"),
    ),
    "arrival",
)
RADIO = Section(
    "III. Time-signal radio",
    "III. Revisión de radio",
    (
        Field("radio_frequency", "Tuned to 15325 kHz", "Sintonizado en 15325 kHz", choices=YES_NO),
        Field("radio_volume", "Volume set", "Volumen ajustado", choices=YES_NO),
    ),
    "arrival",
)
_METHOD: Choices = {"blow": ("blow", "golpe"), "calibration": ("calibration", "calibración")}
WORK = Section(
    "Work done",
    "Trabajo realizado",
    (
        Field("synchronised", "Clock synchronised", "Reloj sincronizado", choices=YES_NO),
        Field("calibrated", "Manual calibration", "Calibración manual", choices=YES_NO),
        Field(
            "calibrated_at", "Calibrated at", "Hora de calibración", "time", only_if="calibrated"
        ),
        *(field for slot in SLOTS for field in _swap_fields(slot)),
        Field("triggered", "Manual trigger made", "Disparo manual", choices=YES_NO),
        Field("triggered_by", "Triggered by", "Disparo por", choices=_METHOD, only_if="triggered"),
        Field("triggered_at", "Triggered at", "Hora del disparo", "time", only_if="triggered"),
        Field("trigger_erased", "Erased", "Borrado", choices=YES_NO, only_if="triggered"),
    ),
    "arrival",
)
CLOSING = Section(
    "Closing",
    "Cierre",
    (
        *(_fill_field(slot) for slot in SLOTS),
        Field("event_count", "EVENT counter on leaving", "Contador EVENT al salir", "number"),
        Field("notes", "Notes", "Observaciones"),
    ),
    "departure",
)
SECTIONS = (SUMMARY, VISIT, RECORDER, SETTINGS, POWER, TELEMETRY, VOICE, RADIO, WORK, CLOSING)
FIELDS = {
    field.key: field
    for section in SECTIONS
    for suffix in (ARRIVAL, DEPARTURE)
    for field in section.fields_at(suffix)
}


def parse_answer(field: Field, typed: str) -> str:
    """The stored form of an answer. Raises ValueError, saying what would do."""
    text = typed.strip()
    if not text:
        return ""
    if field.choices:
        return _choice(field.choices, text)
    if field.kind == "number":
        bare = text.replace("−", "-").lower().removesuffix(field.unit.lower()).strip()
        if not re.fullmatch(r"[-+]?(\d{1,12}([.,]\d*)?|[.,]\d+)", bare, re.ASCII):
            raise ValueError(
                tr("Type a number, such as 12.6 or 12,6.", "Escriba un número, como 12,6.")
            )
        return f"{float(bare.replace(',', '.')):.10g}"
    if field.kind == "time":
        return _time(text)
    return text


def _choice(choices: Choices, text: str) -> str:
    word = ascii_form(text).lower()
    word = _SYNONYMS.get(word, word)
    fits = {
        value
        for value, words in choices.items()
        if word and any(ascii_form(spelling).lower().startswith(word) for spelling in words)
    }
    if len(fits) != 1:
        options = ", ".join(tr(*words) for words in choices.values())
        raise ValueError(tr(f"Type one of: {options}.", f"Escriba una de estas: {options}."))
    return fits.pop()


def _time(text: str) -> str:
    date = r"(?:(\d{4})[-/](\d\d?)[-/](\d\d?)[ T]+)?"
    match = re.fullmatch(
        date + r"([01]?\d|2[0-3])[:.]([0-5]\d)(?:[:.]([0-5]\d))?Z?", text, re.ASCII
    )
    if not match or not (1 <= int(match[2] or 1) <= 12 and 1 <= int(match[3] or 1) <= 31):
        raise ValueError(
            tr(
                "Type a time as 14:05:30, or with its date as 2026-03-21 14:05:30.",
                "Escriba la hora como 14:05:30, o con su fecha como 2026-03-21 14:05:30.",
            )
        )
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups())
    return (
        f"{year:04}-{month:02}-{day:02} " if year else ""
    ) + f"{hour:02}:{minute:02}:{second:02}"


def range_finding(field: Field, value: str) -> Finding | None:
    if not (field.limits and re.fullmatch(r"-?\d+(\.\d+)?", value)):
        return None
    low, high = field.limits
    if low <= abs(float(value)) <= high:
        return None
    words = {"english": field.english, "spanish": field.spanish}
    return OUT_OF_RANGE(**words, value=value, low=low, high=high, unit=field.unit)


def review(answers: Mapping[str, str]) -> Iterator[Finding]:
    """Values out of range, and settings that differ between arrival and departure."""
    for key, field in FIELDS.items():
        if finding := range_finding(field, answers.get(key, "")):
            yield finding
    for field in (*SETTINGS.fields, *TELEMETRY.fields):
        before, after = (answers.get(field.key + suffix) for suffix in (ARRIVAL, DEPARTURE))
        if before and after and before != after and field.kind != "time":
            yield CHANGED(english=field.english, spanish=field.spanish, before=before, after=after)
