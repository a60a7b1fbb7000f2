"""A station's open tasks on the form. The answer holds the ids of those that were done."""

import re
from collections.abc import Sequence

from fieldd.common.language import tr
from fieldd.common.text import ascii_form
from fieldd.documents import Task

DONE = "tasks_done"


def numbered(tasks: Sequence[Task]) -> tuple[str, ...]:
    return tuple(
        tr("Task {number}: {text}", number=number, text=task.text)
        for number, task in enumerate(tasks, 1)
    )


def done(tasks: Sequence[Task], answer: str) -> tuple[Task, ...]:
    return tuple(task for task in tasks if task.id in answer.split())


def numbers(tasks: Sequence[Task], answer: str) -> str:
    return " ".join(str(n) for n, task in enumerate(tasks, 1) if task.id in answer.split())


def by_numbers(tasks: Sequence[Task], words: Sequence[str]) -> str:
    """Return the answer for numbers of the list that `numbered` shows. Raises ValueError."""
    ids = {str(number): task.id for number, task in enumerate(tasks, 1)}
    if not ids.keys() >= set(words):
        raise ValueError(_no_such(" ".join(w for w in words if w not in ids), numbered(tasks)))
    return " ".join(dict.fromkeys(ids[word] for word in words))


def by_words(tasks: Sequence[Task], text: str, newer: Sequence[Task] = ()) -> str:
    """Return the answer for tasks given by ids or by their words, between semicolons.

    A file cannot use their numbers, which may have changed since it was written. `newer` are
    the open tasks that were noted after the form's date.
    """

    def named(part: str, tasks: Sequence[Task] = tasks) -> list[str]:
        ids = re.split(r"[\s,]+", part.strip().lower())
        if set(ids) <= {task.id for task in tasks}:
            return ids
        found = [task.id for task in tasks if _plain(part) == _plain(task.text)]
        if not found and re.search("[a-z]{3}", _plain(part)):
            found = [task.id for task in tasks if _plain(part) in _plain(task.text)]
        return found if len(found) == 1 else []

    parts = [text] if named(text) else [part for part in text.split(";") if part.strip()]
    for part in (part for part in parts if not named(part)):
        late = named(part, [*tasks, *newer])
        for task in (task for task in newer if task.id in late and task.opened):
            raise ValueError(
                tr(
                    "The task “{text}” is newer than this form: it was opened on {day:%Y-%m-%d}. "
                    "Check the form's date, or leave the task out and close it at the lab.",
                    text=task.text,
                    day=task.opened and task.opened.astimezone(),
                )
            )
        if newer and not tasks:
            raise ValueError(tr("All of the station's open tasks are newer than this form."))
        raise ValueError(_no_such(part.strip(), [f"{task.id} {task.text}" for task in tasks]))
    return " ".join(dict.fromkeys(each for part in parts for each in named(part)))


def _plain(text: str) -> str:
    return " ".join(re.findall(r"\w+", (ascii_form(text).strip() or text).casefold()))


def _no_such(typed: str, lines: Sequence[str]) -> str:
    if not lines:
        return tr("This computer knows no open task of the station. A laptop gets them at a sync.")
    return "\n    ".join([tr("{typed} is not exactly one of these tasks:", typed=typed), *lines])
