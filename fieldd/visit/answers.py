"""Answers that are not typed at the prompt: from the recorder, and from a file."""

import csv
import difflib
import json
import re
from collections.abc import Mapping
from datetime import timedelta

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.text import decode_text
from fieldd.common.times import short_time
from fieldd.documents import ClockCheck
from fieldd.forms.form import ARRIVAL, EQUIPMENT, FIELDS, SLOTS, parse_answer
from fieldd.forms.outcome import check_equipment
from fieldd.forms.spellings import today
from fieldd.status import Status

_LINE = re.compile(r"""["']?([\w -]+?)["']?\s*([=:;,\t])\s*(.*)""")


def from_status(status: Status, suffix: str) -> dict[str, str]:
    """Return the form's answers that a status gives, on arrival or on departure."""
    told: dict[str, object] = {
        **{name + suffix: value for name, value in (status.settings | status.power).items()},
        "battery" + suffix: status.battery_v,
        "clock" + suffix: status.clock and short_time(status.clock),
    }
    if status.slots:  # then a slot that is not listed is empty
        by_number = {slot.number: slot for slot in status.slots}
        for number in SLOTS:
            slot = by_number.get(number)
            share = "use" if suffix == ARRIVAL else "fill"
            told[f"card{number}_{share}"] = slot.fill_percent if slot else ""
            if suffix == ARRIVAL:
                told[f"card{number}_serial"] = slot.serial if slot else ""
                told["cards_used"] = sum(slot.fill_percent > 0 for slot in status.slots)
    if suffix == ARRIVAL:
        told |= {lamp: "on" if lit else "off" for lamp, lit in status.lamps.items()}
        told |= {"site_counter": status.serial, "event_counter": status.events}
    else:
        told["event_count"] = status.events
    answers = {}
    for key in told.keys() & FIELDS.keys():
        try:
            if told[key] is not None:
                answers[key] = parse_answer(FIELDS[key], str(told[key]))
        except ValueError:
            continue  # a reply that the profile misreads: the technician is asked
    return answers


def from_clock_check(check: ClockCheck) -> dict[str, str]:
    side = "fast" if check.offset_s > 0 else "slow"
    return {
        "reference_time": short_time(check.time),
        "recorder_time": short_time(check.time + timedelta(seconds=check.offset_s)),
        "clock_reference": check.reference,
        "clock_state": "ok" if check.verdict == "ok" else side,
        "clock_seconds": f"{check.offset_s:+.2f}",
    }


def from_file(name: str, content: bytes) -> dict[str, str]:
    """Read `key = value` lines, two columns saved from a spreadsheet, or a JSON object."""
    answers = {}
    for place, key, value in _pairs(name, decode_text(content)):
        key = re.sub(r"[ -]+", "_", key.strip().lower())
        key = re.sub(r"^(sensor|card)_?(\d?)_", lambda m: f"{m[1]}{m[2] or 1}_", key)
        if key in ("key", "field", "campo", "clave"):
            continue
        if key not in FIELDS:
            close = (
                ", ".join(difflib.get_close_matches(key, FIELDS, n=2)) or "`fieldd visit --blank`"
            )
            raise UsageProblem(
                tr(
                    "{place}: the form has no field {key}. See: {close}.",
                    place=place,
                    key=key,
                    close=close,
                )
            )
        try:
            answers[key] = parse_answer(FIELDS[key], value)
        except ValueError as error:
            raise UsageProblem(f"{place}: {key} = {value}. {error}") from None
    if not answers:
        raise UsageProblem(
            tr("{name}: it holds no answers. Start from `fieldd visit --blank`.", name=name)
        )
    try:
        _check_actions(answers)
    except ValueError as error:
        raise UsageProblem(f"{name}: {error}") from None
    return answers


def paper_date(option: str | None, given: Mapping[str, str], has_no_cable: bool) -> str:
    """Return the date of a paper form that is typed in later, or blank for a visit made now."""
    try:
        chosen = parse_answer(FIELDS["date"], option or "")
    except ValueError as error:
        raise UsageProblem(f"--date {option}: {error}") from None
    day = given.get("date") or chosen or today().isoformat()
    if chosen not in ("", day):
        raise UsageProblem(
            tr(
                "--date is {chosen}, and the file says {day}. Give one date.",
                chosen=chosen,
                day=day,
            )
        )
    is_over = day != today().isoformat() or (has_no_cable and given.get("arrived"))
    return day if chosen or is_over else ""


def _check_actions(answers: dict[str, str]) -> None:
    """Raise ValueError for a detail of equipment that would be lost, or that cannot be right."""
    for field in EQUIPMENT.fields:
        if (
            field.only_if
            and answers.get(field.key)
            and answers.get(field.only_if) not in field.when
        ):
            raise ValueError(
                tr(
                    "{key} needs {other} to be one of: {options}.",
                    key=field.key,
                    other=field.only_if,
                    options=", ".join(field.when),
                )
            )
    check_equipment(answers, FIELDS)


def _pairs(name: str, text: str) -> list[tuple[str, str, str]]:
    if text.lstrip().startswith("{"):
        try:
            return [(name, k, "" if v is None else str(v)) for k, v in json.loads(text).items()]
        except ValueError as error:
            raise UsageProblem(
                tr(
                    "{name}: line {number} is not valid JSON. Check its quotes and commas.",
                    name=name,
                    number=getattr(error, "lineno", 1),
                )
            ) from None
    pairs = []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line.strip(',;\t "') or line.startswith(("#", "[", "sep=")):
            continue
        if not (match := _LINE.fullmatch(line)):
            advice = tr("Write key = value.")
            raise UsageProblem(f"{name}:{number}: {line!r}. {advice}")
        key, separator, value = match.groups()
        if separator in ",;\t":
            value = value.rstrip(separator)
        if value.startswith('"'):
            value = next(csv.reader([value], delimiter="#"))[0]
        pairs.append((f"{name}:{number}", key, re.sub(r"^'(.*)'$", r"\1", value)))
    return pairs


def blank_file() -> str:
    lines = []
    for key, field in FIELDS.items():
        if field.asked or field.from_paper:
            hint = " / ".join(field.choices or ()) or field.hint or field.unit
            lines.append(f"# {field.label}{f' ({hint})' if hint else ''}\n{key} =")
    return "\n".join(lines)
