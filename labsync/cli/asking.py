"""Asking at a terminal before an edit that may be a slip."""

import sys
from collections.abc import Callable, Mapping

import click

from fieldd.common.errors import Problem
from fieldd.common.language import tr
from fieldd.common.terminal import say

yes_option = click.option(
    "--yes", is_flag=True, help="Do not ask first. It asks only at a terminal."
)


def asking(yes: bool) -> Callable[[Mapping[str, str]], None]:
    """Return a function that prints an edit's doubts, and asks if one is about a field.

    A script gets the warnings, and no question.
    """

    def ask(doubts: Mapping[str, str]) -> None:
        for doubt in doubts.values():
            say(doubt, err=True)
        if any(doubts) and not yes and _has_a_person():
            answer = click.prompt(tr("Go on? (y/N)"), "", show_default=False, err=True)
            if answer.strip().lower() not in ("y", "yes", "s", "si", "sí"):
                raise Problem(tr("Nothing was saved."))

    return ask


def _has_a_person() -> bool:
    return all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout, sys.stderr))
