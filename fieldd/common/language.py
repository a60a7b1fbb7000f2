"""English and Spanish. Each text is written in both, side by side, where it is used."""

import os
from contextvars import ContextVar

LANGUAGES = ("en", "es")

_chosen: ContextVar[str | None] = ContextVar("language", default=None)


def choose_language(language: str | None) -> None:
    """Set the language of this thread; None follows the locale."""
    _chosen.set(language)


def current_language() -> str:
    if chosen := _chosen.get():
        return chosen
    settings = (os.environ.get(name) for name in ("LANGUAGE", "LC_ALL", "LC_MESSAGES", "LANG"))
    return "es" if next(filter(None, settings), "").startswith("es") else "en"


def tr(english: str, spanish: str) -> str:
    return spanish if current_language() == "es" else english
