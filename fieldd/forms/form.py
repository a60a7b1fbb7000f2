"""The station inspection form as a table of fields, and the reading of what a person types."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from fieldd.common.language import LANGUAGES, Phrase, tr
from fieldd.common.text import ascii_form
from fieldd.finding import Finding, FindingKind
from fieldd.forms import spellings
from fieldd.status import POWER_RANGES

ARRIVAL, DEPARTURE = "_in", "_out"
SLOTS = (1, 2, 3, 4)
SENSORS = (1, 2, 3, 4)
# The equipment that has fields of its own, with its kind and position. Cards have the swaps.
ITEMS = {
    "recorder": ("recorder", 1),
    **{f"sensor{number}": ("sensor", number) for number in SENSORS},
    "battery": ("battery", 1),
}
LAMPS = ("DC", "POWER", "FULL", "ACCIDENT")

Choices = Mapping[str, Phrase]

YES_NO: Choices = {"yes": Phrase("yes"), "no": Phrase("no")}
OK_BAD: Choices = {"ok": Phrase("OK"), "bad": Phrase("bad")}
ON_OFF: Choices = {"on": Phrase("ON"), "off": Phrase("OFF")}
CLOCK_STATES: Choices = {
    "ok": Phrase("OK"),
    "slow": Phrase("slow"),
    "fast": Phrase("fast"),
}
REFERENCES: Choices = {
    "radio": Phrase("radio"),
    "hand": Phrase("hand"),
    "computer": Phrase("computer"),
}
NO_CARD = Phrase("none")  # typed as a slot's new card, when it is left empty
_ACTIONS: Choices = {
    "replace": Phrase("replaced"),
    "install": Phrase("installed"),
    "remove": Phrase("removed"),
    "turn": Phrase("turned"),
    "no": YES_NO["no"],
}
_SYNONYMS = {
    "true": "yes",
    "false": "no",
    "bien|good": "ok",
    "encendido": "on",
    "(reemplaz|cambi)(ar|ad[oa]|o)|sustitui(r|d[oa])|swap(ped)?|changed?": "replaced",
    "instal(ar|ad[oa])": "installed",
    "(retir|quit)(ar|ad[oa]|o)": "removed",
    "(gir|rot|reorient)(ar|ad[oa]|o)|rotated?": "turned",
    "sensor(e?s)": "sensor",
}

OUT_OF_RANGE = FindingKind(
    "visit.out_of_range",
    "warning",
    "{field}: {value} is outside {low:g} to {high:g} {unit}.",
)
CHANGED = FindingKind(
    "visit.changed",
    "info",
    "{field} changed during the visit, from {before} to {after}.",
)


@dataclass(frozen=True)
class Field:
    key: str
    name: Phrase
    kind: Literal["text", "number", "time", "date", "local_time"] = "text"
    choices: Choices | None = None
    unit: str = ""
    limits: tuple[float, float] | None = None
    is_strict: bool = False  # a number beyond the limits is refused, not only questioned
    hint: Phrase | None = None
    asked: bool = True  # False if the program works it out
    from_paper: bool = False  # asked all the same of a paper form that is typed in later
    smac_only: bool = False
    only_if: str = ""  # asked only if this field's answer is one of `when`
    when: tuple[str, ...] = ("yes",)
    lasts: bool = False  # a setting, which last time's answer can stand for; never a measurement
    screen_only: bool = False  # not asked of piped input, whose lines are known by their order

    @property
    def label(self) -> str:
        return str(self.name)

    def applies(self, answers: Mapping[str, str]) -> bool:
        """Return False if another answer rules this field out."""
        return self.only_if not in answers or answers[self.only_if] in self.when

    def shown(self, value: str) -> str:
        return str(self.choices[value]) if self.choices and value in self.choices else value

    def with_unit(self, value: str) -> str:
        return f"{self.shown(value)} {self.unit}".strip() if value else ""


@dataclass(frozen=True)
class Section:
    name: Phrase
    fields: tuple[Field, ...]
    stage: Literal["arrival", "both", "departure"]  # "both" has each field twice
    needs: str = ""  # skipped after a no to this field

    @property
    def title(self) -> str:
        return str(self.name)

    def fields_at(self, suffix: str) -> list[Field]:
        """Return the fields filled in on arrival or on departure, under their full keys."""
        if self.stage == "both":
            return [replace(field, key=field.key + suffix) for field in self.fields]
        return list(self.fields) if (self.stage == "arrival") == (suffix == ARRIVAL) else []


def _smac(*fields: Field) -> tuple[Field, ...]:
    return tuple(replace(field, smac_only=True) for field in fields)


def _lasting(*fields: Field) -> tuple[Field, ...]:
    return tuple(replace(field, lasts=True) for field in fields)


def _equipment(key: str, name: Phrase) -> Field:
    return Field(key, name, choices=YES_NO, lasts=True, screen_only=True)


def _reading(key: str, name: Phrase, unit: str) -> Field:
    return Field(key, name, "number", unit=unit, limits=POWER_RANGES.get(key))


def _card_fields(slot: int) -> tuple[Field, ...]:
    fields = (
        Field(f"card{slot}_serial", Phrase("Card {slot}, serial number", slot=slot), lasts=True),
        Field(
            f"card{slot}_use",
            Phrase("Card {slot}, used", slot=slot),
            "number",
            unit="%",
            limits=(0, 100),
        ),
    )
    return fields if slot == 1 else _smac(*fields)


def _swap_fields(slot: int) -> tuple[Field, ...]:
    swapped = f"card{slot}_swapped"
    fields = (
        Field(swapped, Phrase("Card {slot} swapped", slot=slot), choices=YES_NO),
        Field(
            f"card{slot}_new", Phrase("Card {slot}, new serial number", slot=slot), only_if=swapped
        ),
    )
    return fields if slot == 1 else _smac(*fields)


def _action_fields(item: str) -> tuple[Field, ...]:
    kind, number = ITEMS[item]
    name = {
        "recorder": Phrase("Recorder"),
        "sensor": Phrase("Sensor {number}", number=number),
        "battery": Phrase("Battery"),
    }[kind]
    choices = {key: word for key, word in _ACTIONS.items() if key != "turn" or kind == "sensor"}
    action = Field(f"{item}_action", name, choices=choices, screen_only=True)

    def detail(key: str, label: Phrase, *when: str) -> Field:
        return Field(f"{item}_{key}", label, only_if=action.key, when=when, screen_only=True)

    put_in = ("install", "replace")
    azimuth = replace(
        detail("azimuth", Phrase("{item}, azimuth as left", item=name), *put_in, "turn"),
        kind="number",
        unit="°",
        limits=(0, 360),
        is_strict=True,
        hint=Phrase("degrees east of north of its L axis"),
    )
    return (
        action,
        detail("old_serial", Phrase("{item}, old serial number", item=name), "remove", "replace"),
        detail("model", Phrase("{item}, new model", item=name), *put_in),
        detail("serial", Phrase("{item}, new serial number", item=name), *put_in),
        *[azimuth] * (kind == "sensor"),
    )


def _paper(key: str, name: Phrase, kind: Literal["date", "local_time"]) -> Field:
    hint = Phrase("only for a paper form that is typed in later") if kind == "date" else None
    return Field(key, name, kind, hint=hint, asked=False, from_paper=True, screen_only=True)


def _fill_field(slot: int) -> Field:
    name = Phrase("Card {slot}, left at", slot=slot)
    return Field(f"card{slot}_fill", name, "number", unit="%", limits=(0, 100), smac_only=slot > 1)


SUMMARY = Section(
    Phrase("Summary"),
    (
        Field("result", Phrase("Station"), choices=OK_BAD, asked=False),
        Field("has_event", Phrase("Event"), choices=YES_NO, asked=False),
        Field("time_result", Phrase("Time"), choices=OK_BAD, asked=False),
    ),
    "departure",
)
VISIT = Section(
    Phrase("Visit"),
    (
        Field("station", Phrase("Station"), asked=False),
        Field("site_number", Phrase("Site number"), lasts=True),
        _paper("date", Phrase("Date"), "date"),
        Field("inspector", Phrase("Inspector")),
        _paper("arrived", Phrase("Local time in"), "local_time"),
        _paper("left", Phrase("Local time out"), "local_time"),
        _equipment("has_telemetry", Phrase("It has a telemetry unit")),
        _equipment("has_radio", Phrase("It has a time-signal radio")),
    ),
    "arrival",
)
RECORDER = Section(
    Phrase("I. Recorder"),
    (
        Field("general_state", Phrase("General state"), choices=OK_BAD),
        Field("reference_time", Phrase("Reference time, UTC"), "time"),
        Field("recorder_time", Phrase("Recorder's time"), "time"),
        Field(
            "clock_reference",
            Phrase("Checked against"),
            choices=REFERENCES,
            lasts=True,
            screen_only=True,
        ),
        Field("clock_state", Phrase("Clock"), choices=CLOCK_STATES, asked=False),
        Field("clock_seconds", Phrase("Clock offset"), "number", unit="s", asked=False),
        *_smac(
            *(
                Field(f"lamp_{name.lower()}", Phrase("{name} lamp", name=name), choices=ON_OFF)
                for name in LAMPS
            )
        ),
        Field("site_counter", Phrase("SITE (serial number)"), lasts=True),
        Field("event_counter", Phrase("EVENT counter"), "number"),
        *_smac(Field("cards_used", Phrase("Cards used"), "number", limits=(0, 4))),
        *(field for slot in SLOTS for field in _card_fields(slot)),
    ),
    "arrival",
)
SETTINGS = Section(
    Phrase("Settings"),
    (
        Field("clock", Phrase("Clock"), "time"),
        *_lasting(
            Field("trigger_level", Phrase("Trigger level"), "number", unit="gal"),
            Field("record_time", Phrase("Record time"), "number", unit="s"),
            *_smac(
                Field(
                    "auto_calibration",
                    Phrase("Automatic calibration"),
                    choices=ON_OFF,
                ),
                Field("eq_cal", Phrase("EQ/CAL"), choices=ON_OFF),
                Field("cal2", Phrase("CAL2"), choices=ON_OFF),
                *(
                    Field(f"amplifier_{c.lower()}", Phrase("Amplifier {letter}", letter=c))
                    for c in "ABCDEFGHI"
                ),
            ),
            Field("pre_event", Phrase("Pre-event memory"), "number", unit="s"),
            Field("sample_rate", Phrase("Sample rate"), "number", unit="Hz"),
            Field("baud", Phrase("Baud rate"), "number"),
        ),
    ),
    "both",
)
POWER = Section(
    Phrase("Power"),
    (
        Field("battery", Phrase("Battery"), "number", unit="V", limits=(11.0, 15.0)),
        _reading("input", Phrase("Input"), "V"),
        *_smac(
            _reading("plus_11", Phrase("+11 V"), "V"),
            _reading("minus_11", Phrase("−11 V"), "V"),
            _reading("plus_5", Phrase("+5 V"), "V"),
            _reading("plus_18", Phrase("+18 V"), "V"),
            _reading("current", Phrase("Current"), "mA"),
        ),
    ),
    "both",
)
_SWITCH: Choices = {"local": Phrase("local"), "remote": Phrase("remote")}
TELEMETRY = Section(
    Phrase("II. Telemetry unit"),
    (Field("switch", Phrase("LOC/REM switch"), choices=_SWITCH, lasts=True),),
    "both",
    needs="has_telemetry",
)
VOICE = Section(
    Phrase("Voice contact"),
    (
        Field("voice", Phrase("Contact made"), choices=YES_NO),
        Field("voice_quality", Phrase("Quality"), choices=OK_BAD, only_if="voice"),
        Field("voice_with", Phrase("With whom"), only_if="voice", lasts=True),
    ),
    "arrival",
    needs="has_telemetry",
)
RADIO = Section(
    Phrase("III. Time-signal radio"),
    _lasting(
        Field("radio_frequency", Phrase("Tuned to 15325 kHz"), choices=YES_NO),
        Field("radio_volume", Phrase("Volume set"), choices=YES_NO),
    ),
    "arrival",
    needs="has_radio",
)
_METHOD: Choices = {"blow": Phrase("blow"), "calibration": Phrase("calibration")}
WORK = Section(
    Phrase("Work done"),
    (
        Field("synchronised", Phrase("Clock synchronised"), choices=YES_NO),
        Field("calibrated", Phrase("Manual calibration"), choices=YES_NO),
        Field("calibrated_at", Phrase("Calibrated at"), "time", only_if="calibrated"),
        *(field for slot in SLOTS for field in _swap_fields(slot)),
        Field("triggered", Phrase("Manual trigger made"), choices=YES_NO),
        Field("triggered_by", Phrase("Triggered by"), choices=_METHOD, only_if="triggered"),
        Field("triggered_at", Phrase("Triggered at"), "time", only_if="triggered"),
        Field("trigger_erased", Phrase("Erased"), choices=YES_NO, only_if="triggered"),
        Field(
            "tasks_done",
            Phrase("Tasks done"),
            hint=Phrase("some words of each, with ; between"),
            screen_only=True,
        ),
    ),
    "arrival",
)
EQUIPMENT = Section(
    Phrase("Changes of equipment"),
    tuple(field for item in ITEMS for field in _action_fields(item)),
    "arrival",
)
CLOSING = Section(
    Phrase("Closing"),
    (
        *(_fill_field(slot) for slot in SLOTS),
        Field("event_count", Phrase("EVENT counter on leaving"), "number"),
        Field("notes", Phrase("Notes"), hint=Phrase("they become a task for the next trip")),
    ),
    "departure",
)
SECTIONS = (
    *(SUMMARY, VISIT, RECORDER, SETTINGS, POWER, TELEMETRY, VOICE, RADIO),
    *(WORK, EQUIPMENT, CLOSING),
)
FIELDS = {
    field.key: field
    for section in SECTIONS
    for suffix in (ARRIVAL, DEPARTURE)
    for field in section.fields_at(suffix)
}


def parse_answer(field: Field, typed: str) -> str:
    """Return the stored form of an answer. Raise ValueError, saying what is valid."""
    text = typed.strip()
    if not text:
        return ""
    if field.choices:
        return parse_choice(field.choices, text)
    if field.kind == "number":
        bare = text.replace("−", "-").replace("º", "°").lower()
        bare = bare.removesuffix(field.unit.lower()).strip()
        if not re.fullmatch(r"[-+]?(\d{1,12}([.,]\d*)?|[.,]\d+)", bare, re.ASCII):
            raise ValueError(tr("Type a number, such as 12.6 or 12,6."))
        number, (low, high) = float(bare.replace(",", ".")), field.limits or (0, 0)
        if field.is_strict and not low <= number <= high:
            raise ValueError(tr("Type a number from {low:g} to {high:g}.", low=low, high=high))
        return f"{number:.10g}"
    readers = {
        "time": spellings.clock_time,
        "date": spellings.past_date,
        "local_time": spellings.local_time,
    }
    return readers.get(field.kind, str)(text)


def parse_choice(choices: Choices, text: str) -> str:
    word = ascii_form(text).lower()
    word = next((same for words, same in _SYNONYMS.items() if re.fullmatch(words, word)), word)
    fits = {
        value
        for value, name in choices.items()
        for language in LANGUAGES
        if word and ascii_form(name.in_language(language)).lower().startswith(word)
    }
    if len(fits) != 1:
        options = ", ".join(map(str, choices.values()))
        raise ValueError(tr("Type one of: {options}.", options=options))
    return fits.pop()


def range_finding(field: Field, value: str) -> Finding | None:
    if not (field.limits and re.fullmatch(r"-?\d+(\.\d+)?", value)):
        return None
    low, high = field.limits
    if low <= abs(float(value)) <= high:
        return None
    return OUT_OF_RANGE(field=field.name, value=value, low=low, high=high, unit=field.unit)


def review(answers: Mapping[str, str]) -> Iterator[Finding]:
    """Yield findings on values out of range, and on settings that changed during the visit."""
    for key, field in FIELDS.items():
        if finding := range_finding(field, answers.get(key, "")):
            yield finding
    for field in (*SETTINGS.fields, *TELEMETRY.fields):
        before, after = (answers.get(field.key + suffix) for suffix in (ARRIVAL, DEPARTURE))
        if before and after and before != after and field.kind != "time":
            yield CHANGED(field=field.name, before=before, after=after)


def number_in(answers: Mapping[str, str], key: str) -> float | None:
    """Return an answer as a number, or None if it is blank or impossibly large."""
    try:
        number = float(answers.get(key, ""))
    except ValueError:
        return None
    return number if abs(number) < 1e6 else None


def swapped(answers: Mapping[str, str]) -> list[int]:
    return [slot for slot in SLOTS if answers.get(f"card{slot}_swapped") == "yes"]


def new_card(answers: Mapping[str, str], slot: int) -> str | None:
    """Return the serial number of the card put in a slot: blank if unknown, None for no card."""
    typed = answers.get(f"card{slot}_new", "")
    return None if typed.lower() in map(NO_CARD.in_language, LANGUAGES) else typed
