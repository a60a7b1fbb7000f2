"""Asking before an edit that may be a slip. A form asks on its page, a command at its terminal."""

from collections.abc import Callable, Mapping

from fieldd.common.durable import sha256_of
from fieldd.common.errors import UsageProblem

# What to tell before saving, by the field that may hold a slip. Under "" is the edit's outcome.
Doubts = Mapping[str, str]
Ask = Callable[[Doubts], None]  # it returns only if the edit is to be made


class NeedsYes(str):
    """A doubt that could publish restricted records. Even a script must confirm it."""


class Unconfirmed(UsageProblem):
    """The form must be sent again, with this `answer` as its field "insist"."""

    def __init__(self, doubts: Doubts, answer: str) -> None:
        super().__init__(" ".join(doubts.values()))
        self.fields, self.answer = doubts, answer


def without_asking(doubts: Doubts) -> None:
    """Go ahead. A program cannot answer, and means what it sends."""


def on_form(given: Mapping[str, str]) -> Ask:
    """Ask on a form. An answer holds only for the doubts that were shown, not for later ones."""

    def ask(doubts: Doubts) -> None:
        answered = set(given.get("insist", "").split("_")) - {""}
        shown = {sha256_of(repr(doubt).encode())[:16] for doubt in doubts.items()}
        if not shown <= answered:  # earlier answers are kept, since an edit may ask twice
            raise Unconfirmed(doubts, "_".join(sorted(shown | answered)))

    return ask
