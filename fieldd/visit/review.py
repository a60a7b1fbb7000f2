"""The last screen: every answer, to be corrected before the visit is stored."""

from collections.abc import Collection, Iterable, Mapping

from fieldd.common.language import tr
from fieldd.forms import form, questions, tasks
from fieldd.forms.filling import Filling
from fieldd.forms.form import ARRIVAL, DEPARTURE, Field
from fieldd.forms.printed import CARRIED
from fieldd.forms.questions import Question
from fieldd.visit.prompts import show_heading, show_in_columns

MEASURED = "✓"
CHOSEN = "chosen"


def show_answers(
    filling: Filling, answers: Mapping[str, str], measured: Collection[str]
) -> list[Field]:
    """Print the answers, and return the fields that can be corrected, in numbered order."""
    carried, numbered = filling.carried(), list[Field]()
    for suffix in (ARRIVAL, DEPARTURE):
        for section in form.SECTIONS:
            cells = []
            for field in (
                filling.fields(section, suffix) if answers.get(section.needs) != "no" else ()
            ):
                value = answers.get(field.key, "")
                is_asked = filling.is_asked(field)
                if not field.applies(answers) or not (is_asked or value):
                    continue
                if field.key == tasks.DONE:
                    value = "; ".join(task.text for task in tasks.done(filling.tasks, value))
                can_change = is_asked and not (field.key in measured and _is_clock(field))
                numbered += [field] * can_change
                mark = CARRIED * (field.key in carried) + MEASURED * (field.key in measured)
                number = len(numbered) if can_change else ""
                shown = f"{field.with_unit(value)} {mark}".strip() if value else "—"
                cells.append(f"{number:>3} {field.label}: {shown}")
            if cells:
                show_heading(questions.heading(section, suffix))
                show_in_columns(cells)
    return numbered


def _is_clock(field: Field) -> bool:
    """Return whether a field is part of the clock check, which is in the ledger once measured."""
    return field.key in ("reference_time", "recorder_time", "clock_reference")


def show_measured(answers: Mapping[str, str], keys: Iterable[str]) -> None:
    told = [field for key, field in form.FIELDS.items() if key in keys and answers.get(key)]
    show_in_columns([f"{f.label}: {f.with_unit(answers[f.key])} {MEASURED}" for f in told])


def legend() -> str:
    return tr("{measured} measured; {carried} as last time.", measured=MEASURED, carried=CARRIED)


def which_to_correct(fields: list[Field]) -> Question:
    def read(typed: str) -> dict[str, str]:
        if typed and not (typed.isdecimal() and len(typed) < 5 and 1 <= int(typed) <= len(fields)):
            raise ValueError(tr("Type a number from 1 to {last}.", last=len(fields)))
        return {CHOSEN: typed and fields[int(typed) - 1].key}

    notes = tr("{number} for notes", number=fields.index(form.FIELDS["notes"]) + 1)
    return Question(tr("A number to correct, or Enter to store the visit"), notes, read)
