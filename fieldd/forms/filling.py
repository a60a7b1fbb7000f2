"""A form being filled in: what has been answered, and what follows from that.

Only answers are stored. What follows is worked out afresh, so it follows a correction too.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from fieldd.common.language import Phrase, tr
from fieldd.documents import Task
from fieldd.forms import form, outcome, tasks
from fieldd.forms.form import ARRIVAL, DEPARTURE, FIELDS, SLOTS, Choices, Field, Section, swapped

# Answers that are no field of the form.
AS_LAST_TIME = "_as_last_time"  # for the whole form; with /NAME, for one of GROUPS
KEPT = "_kept/"  # before a field's key: last time's answer was accepted for it alone
WORK_DONE = "_work"  # the keys of JOBS, with spaces between
KINDS_TOUCHED = "_kinds"  # of equipment, likewise; asked only if WORK_DONE was left blank
SENSORS_TOUCHED = "_sensors"  # their numbers, likewise
SAME_ON_LEAVING = "_same"

GROUPS = {
    "recorder": (Phrase("Station and recorder"), (form.VISIT, form.RECORDER)),
    "settings": (form.SETTINGS.name, (form.SETTINGS,)),
    "links": (Phrase("Telemetry and radio"), (form.TELEMETRY, form.VOICE, form.RADIO)),
}
JOBS: Choices = {
    "cards": Phrase("cards"),
    "clock": Phrase("clock"),
    "calibration": Phrase("calibration"),
    "trigger": Phrase("trigger"),
    "settings": Phrase("settings"),
    "power": Phrase("power"),
    "recorder": Phrase("recorder"),
    "sensor": Phrase("sensor"),
    "battery": Phrase("battery"),
    "none": Phrase("none"),
}
_FLAGS = {"clock": "synchronised", "calibration": "calibrated", "trigger": "triggered"}


def lasting_answers(answers: Mapping[str, str]) -> dict[str, str]:
    """Return the settings as a visit left them, under the keys of the next visit's arrival."""
    kept = {}
    for key in (key for key in FIELDS if FIELDS[key].lasts and not key.endswith(DEPARTURE)):
        on_leaving = answers.get(key.removesuffix(ARRIVAL) + DEPARTURE)
        kept[key] = on_leaving or answers.get(key, "")
    for slot in swapped(answers):
        kept[f"card{slot}_serial"] = form.new_card(answers, slot) or ""
    if (serial := outcome.new_recorder(answers)) is not None:
        kept["site_counter"] = serial
    return kept


@dataclass
class Filling:
    answers: dict[str, str]  # a blank one has been asked, and is not asked again
    is_altus: bool
    on_screen: bool = False  # piped input gets every question, in the form's order
    last_time: dict[str, str] = field(default_factory=dict)  # empty on a first visit
    inspector: str = ""  # the last at this computer
    is_paper: bool = False  # a form of an earlier time, which is typed in now
    tasks: tuple[Task, ...] = ()  # the station's open ones

    def fields(self, section: Section, suffix: str) -> list[Field]:
        """Return the fields of a section that this station's form has."""
        return [
            each
            for each in section.fields_at(suffix)
            if not (each.smac_only and self.is_altus) and (self.tasks or each.key != tasks.DONE)
        ]

    def is_asked(self, one: Field) -> bool:
        return one.asked or (one.from_paper and self.is_paper)

    def check(self, told: Mapping[str, str]) -> None:
        """Raise ValueError, with the reason, if new answers cannot go with the others."""
        filled = self.filled() | dict(told)
        outcome.check_equipment(filled, told.keys())
        if self.is_paper:
            if not filled.get("date"):
                raise ValueError(tr("A paper form needs its date."))
            outcome.paper_times(filled)

    def lasting(self, group: str) -> Iterator[Field]:
        """Yield a group's settings that can take the last visit's answers."""
        for section in GROUPS[group][1] if self.last_time else ():
            yield from (
                f for f in self.fields(section, ARRIVAL) if f.lasts and f.key not in self.answers
            )

    def filled(self) -> dict[str, str]:
        """Return every answer that was given or follows from the others."""
        known = self._as_last_time() | self.answers
        if not self.on_screen:
            return self._same_on_leaving(known) | known
        known = _told_twice(known) | self._by_the_work_done(known) | _untouched(known) | known
        known = self._same_on_leaving(known) | known
        return known | dict.fromkeys(_ruled_out(known), "")

    def carried(self) -> set[str]:
        """Return the fields whose answer is carried over from the last visit."""
        kept = {key for key in FIELDS if self.answers.get(KEPT + key)}
        filled = self.filled()
        return {key for key in kept | self._as_last_time().keys() if filled.get(key)}

    def _as_last_time(self) -> dict[str, str]:
        return {
            each.key: self.last_time.get(each.key, "")
            for group in GROUPS
            if "yes" in map(self.answers.get, (AS_LAST_TIME, f"{AS_LAST_TIME}/{group}"))
            for each in self.lasting(group)
        }

    def _by_the_work_done(self, known: Mapping[str, str]) -> dict[str, str]:
        if not (jobs := set(known.get(WORK_DONE, "").split())):
            return {}
        follows = {flag: "yes" if job in jobs else "no" for job, flag in _FLAGS.items()}
        if "cards" not in jobs:
            swaps = (f.key for f in self.fields(form.WORK, ARRIVAL) if f.key.endswith("_swapped"))
            follows |= dict.fromkeys(swaps, "no")
        if jobs <= {"none", "clock", "settings", "power", "battery"}:  # the cards gained nothing
            follows |= {f"card{n}_fill": known.get(f"card{n}_use", "") for n in SLOTS}
            follows["event_count"] = known.get("event_counter", "")
        if jobs == {"none"} and self.last_time:  # the last screen offers them
            follows["notes"] = ""
        if not jobs & {"clock", "recorder"}:
            follows["clock" + DEPARTURE] = ""
        if not jobs & {"power", "battery", "recorder"}:  # not measured again, so left blank
            follows |= {f.key: "" for f in form.POWER.fields_at(DEPARTURE)}
        if not jobs & {"settings", "recorder"}:
            follows |= {SAME_ON_LEAVING: "yes", "switch_out": known.get("switch_in", "")}
        return follows

    def _same_on_leaving(self, known: Mapping[str, str]) -> dict[str, str]:
        if known.get(SAME_ON_LEAVING) != "yes":
            return {}
        settings = (f for f in self.fields(form.SETTINGS, DEPARTURE) if f.lasts)
        return {f.key: known.get(f.key.removesuffix(DEPARTURE) + ARRIVAL, "") for f in settings}


def _told_twice(known: Mapping[str, str]) -> dict[str, str]:
    """Return the answers that follow from others, where the paper form asks twice."""
    uses = [float(use) for slot in SLOTS if (use := known.get(f"card{slot}_use"))]
    return {
        "clock" + ARRIVAL: known.get("recorder_time", ""),
        "cards_used": str(sum(use > 0 for use in uses)) if uses else "",
    }


def _untouched(known: Mapping[str, str]) -> dict[str, str]:
    """Return a no for the equipment that the work is said not to have touched."""
    kinds, sensors = known.get(WORK_DONE) or known.get(KINDS_TOUCHED), known.get(SENSORS_TOUCHED)
    return {
        f"{item}_action": "no"
        for item, (kind, number) in form.ITEMS.items()
        if (kinds is not None and kind not in kinds.split())
        or (kind == "sensor" and sensors is not None and str(number) not in sensors.split())
    }


def _ruled_out(known: Mapping[str, str]) -> Iterator[str]:
    for section in form.SECTIONS:
        for each in (*section.fields_at(ARRIVAL), *section.fields_at(DEPARTURE)):
            if known.get(section.needs) == "no" or not each.applies(known):
                yield each.key
    if known.get("reference_time") == "":
        yield "clock_reference"
