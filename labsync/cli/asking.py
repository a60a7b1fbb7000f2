"""Asking at a terminal before an edit that may be a slip."""

import sys
from collections.abc import Callable, Mapping
from functools import partial

import click

from fieldd.common.errors import Problem
from fieldd.common.language import tr
from fieldd.common.terminal import say
from labsync.intake.confirming import NeedsYes

_YES, _AGREED = "labsync.yes", "labsync.agreed"


def _note_yes(context: click.Context, _: click.Parameter, yes: bool) -> bool:
    context.meta[_YES] = yes
    return yes


_yes = partial(
    click.option,
    "--yes",
    is_flag=True,
    callback=_note_yes,
    help="Do not ask first. A script needs it only where restricted records could become public.",
)
yes_option = _yes()
opening_yes_option = _yes(expose_value=False)  # for a command whose only doubt is that one


def asking(yes: bool) -> Callable[[Mapping[str, str]], None]:
    """Return a function that prints an edit's doubts, and asks if one is about a field.

    A script gets the warnings, and no question. It is refused if a doubt `NeedsYes`.
    """

    def ask(doubts: Mapping[str, str]) -> None:
        for doubt in doubts.values():
            say(doubt, err=True)
        needs_yes = any(isinstance(doubt, NeedsYes) for doubt in doubts.values())
        if yes or not (needs_yes or any(doubts)):
            return
        if _has_a_person():
            answer = click.prompt(tr("Go on? (y/N)"), "", show_default=False, err=True)
            if answer.strip().lower() not in ("y", "yes", "s", "si", "sí"):
                raise Problem(tr("Nothing was saved."))
        elif needs_yes:
            raise Problem(tr("Nothing was saved. If you mean it, give --yes."))

    return ask


def before_opening(count: int, in_advance: bool = False) -> None:
    """Ask before an edit makes restricted records public, or `in_advance` for several edits."""
    from labsync.intake.slips import of_opening

    meta = click.get_current_context().meta
    if count > (agreed := meta.get(_AGREED, 0)):
        asking(meta.get(_YES, False))(of_opening(count))
    meta[_AGREED] = count if in_advance else max(agreed - count, 0)


def _has_a_person() -> bool:
    return all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout, sys.stderr))
