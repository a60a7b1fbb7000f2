"""Asking the technician: in a terminal with line editing, or from piped lines."""

import os
import shutil
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

import click

from fieldd.common import platform
from fieldd.common.language import Phrase
from fieldd.common.terminal import say
from fieldd.forms import questions
from fieldd.forms.form import FIELDS, YES_NO, Field, range_finding
from fieldd.forms.questions import NOTHING, Question

_SAME = ("=", "idem", "ídem", "same")


class GoBack(Exception):
    """The technician wants the question before."""


class Asker:
    def __init__(self, waiting: Callable[[], AbstractContextManager[object]] = nullcontext) -> None:
        """Prepare to ask. `waiting` is a context that surrounds each wait for an answer."""
        self.on_screen = _is_terminal()
        self._waiting = waiting
        self._session: Any = None

    def line(self, prompt: str, text: str = "") -> str:
        """Read one line, with `text` there to be edited. Raises GoBack."""
        with self._waiting():
            if not self.on_screen:
                return str(click.prompt(prompt, default="", show_default=False)).strip()
            self._session = self._session or _session()
            return str(self._session.prompt(f"{prompt}: ", default=text)).strip()

    def ask(
        self,
        question: Question,
        text: str = "",
        check: Callable[[dict[str, str]], None] = lambda told: None,
    ) -> tuple[str, dict[str, str]]:
        """Ask until the answer is valid. Return what was typed and its meaning. Raises GoBack.

        `check` raises ValueError for an answer that cannot go with the others.
        """
        prompt = f"  {question.label}" + (f" ({question.hint})" if question.hint else "")
        prompt += f" [{question.offered}]" if question.offered else ""
        while True:
            text = self.line(prompt, text)
            if question.on_enter and text.lower() in ("", *_SAME):
                return text, question.on_enter
            try:
                told = question.read("" if self.on_screen and text == NOTHING else text)
                check(told)
            except ValueError as error:
                say(f"    {error}")
                text = ""
                continue
            odd = [range_finding(FIELDS[key], told[key]) for key in told if key in FIELDS]
            for finding in filter(None, odd):
                click.secho(f"    ⚠ {finding.text}", fg="yellow")
            if not any(odd) or self.confirm(Phrase("  Keep that value?")):
                return text, told
            text = ""

    def field(self, field: Field, offered: str = "") -> str:
        """Ask for one field, and return its answer. Raises GoBack."""
        return self.ask(questions.about(field, offered))[1][field.key]

    def confirm(self, question: Phrase, offered: str = "") -> bool:
        """Ask yes or no, for a step that cannot be undone. Going back is not allowed."""
        while True:
            with suppress(GoBack):
                return self.field(Field("", question, choices=YES_NO), offered) == "yes"


def _is_terminal() -> bool:
    return sys.stdin.isatty() and sys.stdout.isatty() and os.environ.get("TERM") != "dumb"


def _session() -> Any:
    from prompt_toolkit import PromptSession
    from prompt_toolkit.key_binding import KeyBindings

    os.environ.setdefault("PROMPT_TOOLKIT_NO_CPR", "1")  # only menus need the cursor's position
    keys = KeyBindings()
    keys.add("up")(lambda event: event.app.exit(exception=GoBack))
    return PromptSession(key_bindings=keys, reserve_space_for_menu=0, **platform.console())


def show_heading(text: str) -> None:
    click.secho(f"\n{text}", bold=True)


def show_in_columns(cells: Sequence[str]) -> None:
    """Print cells in as many columns as fit. A long cell takes the room of its neighbours."""
    room = shutil.get_terminal_size().columns - 3
    width = room // max(room // 36, 1)
    line = ""
    for cell in cells:
        if line and len(line) + len(cell) > room:
            say(f"  {line}".rstrip())
            line = ""
        line += cell.ljust((len(cell) // width + 1) * width)
    if line:
        say(f"  {line}".rstrip())
