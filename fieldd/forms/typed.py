"""The alarms that a visit's typed readings imply. Station and lab work them out alike."""

from collections.abc import Mapping
from datetime import datetime

from fieldd.checks import directory, health
from fieldd.checks.limits import Limits
from fieldd.documents import Checkup, Visit
from fieldd.finding import Finding, FindingKind
from fieldd.forms.form import ARRIVAL, DEPARTURE, FIELDS, SLOTS, number_in, swapped
from fieldd.status import POWER_RANGES, Slot, Status

BAD_STATE = FindingKind(
    "visit.bad_state",
    "error",
    "The last visit found the recorder's general state bad. Read that visit's form.",
)
BATTERY_HIGH = FindingKind(
    "visit.battery_high",
    "warning",
    "The last visit left the battery at {volts:.1f} V, over the limit of {limit:.1f} V. Check the "
    "charger: overcharging ruins a battery.",
)

HIGHEST_V = (FIELDS["battery" + ARRIVAL].limits or (0, 0))[1]


def typed_status(visit: Visit) -> Status:
    """Return the readings that the technician typed, as they were on leaving."""
    typed = _typed(visit)
    cards = [(slot, number_in(typed, f"card{slot}_fill")) for slot in SLOTS]
    power = {name: _last(typed, name) for name in POWER_RANGES}
    lamps = ["ACCIDENT"] if swapped(visit.answers) else ["ACCIDENT", "FULL"]
    supply = _last(typed, "input")
    return Status(
        charging=None if supply is None else abs(supply) >= Limits().battery_v,  # less charges none
        battery_v=_last(typed, "battery"),
        power={name: level for name, level in power.items() if level is not None},
        slots=tuple(Slot(slot, "", fill) for slot, fill in cards if fill is not None),
        lamps={key: typed[key] == "on" for key in typed.keys() & {"lamp_accident"}},
        faults=tuple(lamp for lamp in lamps if typed.get(f"lamp_{lamp.lower()}") == "on"),
    )


def typed_on_visit(visit: Visit, time: datetime) -> tuple[list[Finding], list[Checkup]]:
    """Return the faults that the typed readings show, and checkups for what they cover."""
    status, state = typed_status(visit), _typed(visit).get("general_state")
    wrong = [*health.conditions(status, Limits(), ()), *directory.card_full([], status, Limits())]
    wrong += [BAD_STATE()] * (state == "bad")
    volts = _last(visit.answers, "battery")  # typed or not: a recorder's poll has no upper limit
    wrong += [BATTERY_HIGH(volts=volts, limit=HIGHEST_V)] if volts and volts > HIGHEST_V else []
    raised_already = {finding.code for finding in visit.findings}
    unknown = {
        "health": health.unknown(status),
        "directory": directory.unknown(status),
        "visit": (BAD_STATE.code,) * (not state) + (BATTERY_HIGH.code,) * (volts is None),
    }
    return (
        [finding for finding in wrong if finding.code not in raised_already],
        [
            Checkup(time, visit.recorder, topic, (*codes, *sorted(raised_already)))
            for topic, codes in unknown.items()
        ],
    )


def _typed(visit: Visit) -> dict[str, str]:
    return {key: text for key, text in visit.answers.items() if key not in visit.measured}


def _last(answers: Mapping[str, str], name: str) -> float | None:
    """Return a reading on leaving, or else on arrival: a replaced battery is no longer low."""
    on_leaving = number_in(answers, name + DEPARTURE)
    return number_in(answers, name + ARRIVAL) if on_leaving is None else on_leaving
