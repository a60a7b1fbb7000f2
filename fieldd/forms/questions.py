"""Which question comes next, and how its answer is read."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from fieldd.common.language import Phrase, tr
from fieldd.documents import Task
from fieldd.forms import form, tasks
from fieldd.forms.filling import (
    AS_LAST_TIME,
    GROUPS,
    JOBS,
    KEPT,
    KINDS_TOUCHED,
    SAME_ON_LEAVING,
    SENSORS_TOUCHED,
    WORK_DONE,
    Filling,
)
from fieldd.forms.form import ARRIVAL, DEPARTURE, YES_NO, Choices, Field, Section, parse_answer

NOTHING = "-"  # typed for a blank, where Enter would give something else

_LAMPS: Choices = {name.lower(): Phrase("{name}", name=name) for name in form.LAMPS}


@dataclass(frozen=True)
class Question:
    label: str
    hint: str
    read: Callable[[str], dict[str, str]]  # raises ValueError, saying what would do
    heading: str = ""
    offered: str = ""  # what Enter gives, as it is shown
    on_enter: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # shown first


def about(one: Field, offered: str = "") -> Question:
    return Question(
        one.label,
        _hint(one.choices or {}) or str(one.hint or one.unit),
        lambda typed: {one.key: parse_answer(one, typed)},
        offered=one.shown(offered),
        on_enter={one.key: offered} if offered else {},
    )


def about_tasks(listed: Sequence[Task]) -> Question:
    return Question(
        form.FIELDS[tasks.DONE].label,
        tr("their numbers"),
        lambda typed: {tasks.DONE: tasks.by_numbers(listed, _words(typed.replace(",", " ")))},
        notes=tasks.numbered(listed),
    )


def next_question(filling: Filling, suffix: str) -> Question | None:
    """Return the next question on arrival or on leaving, or None if all are answered."""
    filled = filling.filled()
    groups = [group for group in GROUPS if any(_to_carry(filling, group))]
    if len(groups) > 1 and AS_LAST_TIME not in filled:
        return _as_last_time(filling, AS_LAST_TIME, groups)
    for section in form.SECTIONS:
        pending = [
            each
            for each in filling.fields(section, suffix)
            if filling.is_asked(each) and each.key not in filled and each.applies(filled)
            if filling.on_screen or not each.screen_only
        ]
        if filling.on_screen:  # every card's number, before the one line that has their use
            pending.sort(key=lambda each: each.key.endswith("_use"))
        if pending:
            question = next(_ways_to_ask(filling, filled, section, pending))
            return replace(question, heading=question.heading or heading(section, suffix))
    return None


def heading(section: Section, suffix: str) -> str:
    when = tr("on arrival") if suffix == ARRIVAL else tr("on leaving")
    return section.title + f", {when}" * (section.stage == "both")


def _ways_to_ask(
    filling: Filling, filled: Mapping[str, str], section: Section, pending: list[Field]
) -> Iterator[Question]:
    """Yield the ways to ask for the pending fields, the briefest first."""
    first, is_leaving = pending[0], pending[0].key.endswith(DEPARTURE)
    if is_leaving and section is form.SETTINGS and SAME_ON_LEAVING not in filled:
        is_declared = "settings" in filled.get(WORK_DONE, "").split()
        if sum(each.lasts for each in pending) > 1 and not is_declared:
            words = Phrase("Other settings same as on arrival?")
            yield about(Field(SAME_ON_LEAVING, words, choices=YES_NO))
    if filling.on_screen:
        for group, (_, sections) in GROUPS.items():
            key = f"{AS_LAST_TIME}/{group}"
            is_open = section in sections and key not in filled and any(_to_carry(filling, group))
            if is_open and first.lasts and not is_leaving:
                yield _as_last_time(filling, key, [group])
        if section is form.WORK and WORK_DONE not in filled:
            yield _work_done(filling)
        if first.key == tasks.DONE:
            yield about_tasks(filling.tasks)
        if section is form.EQUIPMENT and not filled.get(WORK_DONE) and KINDS_TOUCHED not in filled:
            kinds = {kind: JOBS[kind] for kind, _ in form.ITEMS.values()}
            yield _which(KINDS_TOUCHED, tr("Equipment that was changed"), kinds, "none")
        if re.fullmatch(r"sensor\d_action", first.key) and SENSORS_TOUCHED not in filled:
            numbers = {str(number): Phrase("{name}", name=number) for number in form.SENSORS}
            yield _which(SENSORS_TOUCHED, tr("Which sensors?"), numbers, "1")
        if first.key == "recorder_old_serial":
            yield about(
                first, filling.last_time.get("site_counter") or filled.get("site_counter", "")
            )
        yield from _on_one_line(filled, pending)
    if is_leaving:
        on_arrival = filled.get(first.key.removesuffix(DEPARTURE) + ARRIVAL, "")
        yield about(first, "" if first.kind == "time" else on_arrival)
    if last := filling.last_time.get(first.key):
        yield replace(about(first, last), on_enter={first.key: last, KEPT + first.key: "yes"})
    yield about(first, filling.inspector if first.key == "inspector" else "")


def _to_carry(filling: Filling, group: str) -> Iterator[Field]:
    """Yield a group's fields to carry over, except for equipment that the station lacks."""
    known = filling.last_time | filling.answers
    lacking = [section for section in GROUPS[group][1] if known.get(section.needs) == "no"]
    skipped = {each.key for section in lacking for each in section.fields_at(ARRIVAL)}
    return (each for each in filling.lasting(group) if each.key not in skipped)


def _as_last_time(filling: Filling, key: str, groups: Sequence[str]) -> Question:
    notes = tuple(
        f"{each.label}: {each.with_unit(filling.last_time.get(each.key, '')) or '—'}"
        for group in groups
        for each in _to_carry(filling, group)
    )
    title = ", ".join(str(GROUPS[group][0]) for group in groups)
    question = about(Field(key, Phrase("All as last time?"), choices=YES_NO), "yes")
    return replace(question, heading=title, notes=notes)


def _work_done(filling: Filling) -> Question:
    """Return the question on the work done. Left blank on a first visit, each field is asked.

    It takes the numbers of the tasks done too, so that open tasks cost no further answer.
    """
    is_routine, listed = bool(filling.last_time), filling.tasks

    def read(typed: str) -> dict[str, str]:
        words = _words(typed.replace(",", " "))
        numbers = [word for word in words if word.isdecimal() and listed]
        jobs = [form.parse_choice(JOBS, word) for word in words if word not in numbers]
        if not words:
            return {WORK_DONE: ""}
        return {WORK_DONE: " ".join(jobs) or "none", tasks.DONE: tasks.by_numbers(listed, numbers)}

    return Question(
        tr("What did the work touch?")
        if filling.is_paper
        else tr("Do the work now. What did it touch?"),
        tr("words from that list") + f", {tr('and the number of each task done')}" * bool(listed),
        read,
        offered=str(JOBS["none"]) if is_routine else "",
        on_enter=read("none") if is_routine else {},
        notes=(*tasks.numbered(listed), _hint(JOBS, " ")),
    )


def _which(key: str, label: str, options: Choices, offered: str) -> Question:
    choices = {**options, "none": JOBS["none"]}
    return Question(
        label,
        _hint(choices, " "),
        lambda typed: {key: " ".join(_several(choices, typed.replace(",", " ")))},
        offered=str(choices[offered]),
        on_enter={key: offered},
    )


def _on_one_line(filled: Mapping[str, str], pending: list[Field]) -> Iterator[Question]:
    """Yield a question for a whole row at once, such as the lamps or the cards."""

    def kind(one: Field) -> str:
        return re.sub(r"\d|(?<=lamp_).*", "", one.key)

    row = [each for each in pending if kind(each) == kind(pending[0])]
    slots = " ".join(re.sub(r"\D", "", each.key) for each in row)
    if kind(row[0]) == "card_swapped" and "cards" in filled.get(WORK_DONE, "").split():
        words = tr("Number of the new card in slot {slots}", slots=slots)
        yield Question(
            words,
            tr("- if it stays, {none} if it is left empty", none=form.NO_CARD),
            lambda typed: _new_cards(row, typed),
        )
    elif kind(row[0]) == "lamp_":
        choices = {**_LAMPS, "none": JOBS["none"]}
        yield Question(tr("Lamps lit"), _hint(choices, " "), lambda t: _lamps(row, choices, t))
    elif kind(row[0]) == "voice":
        choices = {**form.OK_BAD, "no": YES_NO["no"]}
        yield Question(
            tr("Contact made, and its quality"), _hint(choices), lambda t: _voice(choices, t)
        )
    elif kind(row[0]) == "card_use" and len(row) > 1:
        yield Question(tr("Use of cards {slots}", slots=slots), "%", lambda t: _each(row, t))
    elif kind(row[0]) == "card_fill" and len(row) > 1:
        yield Question(tr("Cards {slots}, left at", slots=slots), "%", lambda t: _each(row, t))


def _lamps(row: list[Field], choices: Choices, typed: str) -> dict[str, str]:
    lit = {f"lamp_{name}" for name in _several(choices, typed)}
    return {each.key: "on" if each.key in lit else "off" if lit else "" for each in row}


def _voice(choices: Choices, typed: str) -> dict[str, str]:
    answer = typed and form.parse_choice(choices, typed)
    is_made = answer in form.OK_BAD
    return {"voice": "yes" if is_made else answer, "voice_quality": answer if is_made else ""}


def _new_cards(row: list[Field], typed: str) -> dict[str, str]:
    told: dict[str, str] = {}
    for key, serial in _each([replace(each, choices=None) for each in row], typed).items():
        told |= {key: "yes" if serial else "no", key.replace("swapped", "new"): serial}
    return told


def _each(row: list[Field], typed: str) -> dict[str, str]:
    words = _words(typed.replace("%", " ")) if len(row) > 1 else [typed.strip()]
    if len(words) > len(row):
        raise ValueError(tr("Type up to {count}, with spaces between.", count=len(row)))
    words += [NOTHING] * (len(row) - len(words))
    return {
        each.key: "" if word == NOTHING else parse_answer(each, word)
        for each, word in zip(row, words, strict=True)
    }


def _several(choices: Choices, typed: str) -> list[str]:
    return [form.parse_choice(choices, word) for word in _words(typed)]


def _words(typed: str) -> list[str]:
    """Split typed text into words. One comma between digits is a decimal comma."""
    words = [word for word in re.split(r"[\s;]+|(?<!\d),|,(?!\d)", typed) if word]
    return [part for word in words for part in (word.split(",") if word.count(",") > 1 else [word])]


def _hint(choices: Choices, separator: str = "/") -> str:
    return separator.join(map(str, choices.values()))
