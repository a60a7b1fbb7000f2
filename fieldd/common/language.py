"""Translation of messages. The code holds the English; other languages are gettext catalogs."""

import gettext
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path

from fieldd.common.platform import system_language

CATALOGS = Path(__file__).parent / "locale"
LANGUAGES = ("en", *sorted(path.stem for path in CATALOGS.glob("*.mo")))

_chosen: ContextVar[str | None] = ContextVar("language", default=None)


def choose_language(language: str | None) -> None:
    """Set the language of this thread; None follows the locale."""
    _chosen.set(language)


@contextmanager
def speaking(language: str | None) -> Iterator[None]:
    token = _chosen.set(language)
    try:
        yield
    finally:
        _chosen.reset(token)


def current_language() -> str:
    if chosen := _chosen.get():
        return chosen
    settings = (os.environ.get(name) for name in ("LANGUAGE", "LC_ALL", "LC_MESSAGES", "LANG"))
    wanted = next(filter(None, settings), system_language())[:2]
    return wanted if wanted in LANGUAGES else "en"


@cache
def catalog(language: str) -> gettext.NullTranslations:
    if language == "en":
        return gettext.NullTranslations()
    with (CATALOGS / f"{language}.mo").open("rb") as file:
        return gettext.GNUTranslations(file)


def tr(message: str, /, **values: object) -> str:
    """Return the message in the reader's language, with its {placeholders} filled."""
    text = message and catalog(current_language()).gettext(message)
    return text.format(**values) if values else text


class Phrase:
    """A message that is translated each time it is shown.

    Use it in tables of labels, and for a value inside a finding, which is stored in both languages.
    """

    def __init__(self, message: str, /, **values: object) -> None:
        self.message, self._values = message, values

    def __str__(self) -> str:
        return tr(self.message, **self._values)

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)

    def in_language(self, language: str) -> str:
        return text_in(language, self)


class PhraseList:
    """Several values as one, each of which may be a Phrase."""

    def __init__(self, items: Iterable[object], separator: str = ", ") -> None:
        self._items, self._separator = tuple(items), separator

    def __str__(self) -> str:
        return self._separator.join(map(str, self._items))


def about(subject: object, words: object) -> PhraseList:
    """Return `subject: words`, translated each time it is shown."""
    return PhraseList((subject, words), ": ")


def text_in(language: str, words: object) -> str:
    """Return the text of a Phrase, a PhraseList, or an exception that holds one, in a language."""
    with speaking(language):
        return str(words)
