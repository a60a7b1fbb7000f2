"""Help, and click's own messages, in the reader's language."""

import copy
import inspect
import re
import sys
from functools import cache
from gettext import gettext, ngettext
from typing import Any

import click

from fieldd.common.errors import with_os_reason_translated
from fieldd.common.language import Phrase, catalog, current_language, tr

PLACEHOLDER = re.compile(r"\b[A-Z]{2,}(?: [A-Z]{2,})*\b")  # in a usage line, such as FILE

_NUMBER_TYPES = {
    "integer": Phrase("integer"),
    "integer range": Phrase("integer"),
    "float": Phrase("number"),
    "float range": Phrase("number"),
}


@cache
def translate_click() -> None:
    """Make click use our catalog. Its own gettext follows the locale alone."""

    def counted(singular: str, plural: str, count: int) -> str:
        return catalog(current_language()).ngettext(singular, plural, count)

    for name, module in sys.modules.copy().items():  # another thread may be importing
        for key, value in list(vars(module).items()) if name.startswith("click.") else ():
            if value is gettext or value is ngettext:
                setattr(module, key, _message if value is gettext else counted)


class _Message(str):
    """One of click's messages. click fills some of them with English words of its own."""

    def format(self, *args: object, **values: object) -> str:
        if kind := _NUMBER_TYPES.get(str(values.get("number_type"))):
            values["number_type"] = kind
        if "filename" in values and "name" in values:  # File, Directory or Path
            values["name"] = tr(str(values["name"]).lower()).capitalize()
        if "message" in values:
            values["message"] = with_os_reason_translated(str(values["message"]))
        return super().format(*args, **values)


def _message(english: str) -> str:
    return _Message(tr(english))


def translate_hints(command: click.Command) -> None:
    """Make errors name an argument as the translated usage line does."""
    parameter: Any
    for parameter in command.params:
        english = parameter.get_error_hint
        parameter.get_error_hint = lambda context, hint=english: _placeholders(hint(context))


class Context(click.Context):
    """A click context that translates a command's English help when it is shown."""

    def get_help(self) -> str:
        return _translated(self).get_help(self)

    def get_usage(self) -> str:
        return _translated(self).get_usage(self)


def description(command: click.Command) -> str:
    return inspect.cleandoc(command.help or "")


def summary(command: click.Command) -> str:
    """Return the whole first sentence of a command's help, translated."""
    first = " ".join(tr(description(command)).partition("\n\n")[0].split())
    return re.split(r"(?<=\.) (?=[A-ZÁÉÍÓÚ])", first)[0]


def _placeholders(text: str) -> str:
    return PLACEHOLDER.sub(lambda match: tr(match[0]), text)


def _translated(context: click.Context) -> click.Command:
    command: Any = copy.copy(context.command)
    command._help_option = None  # click keeps it, in the language in which it was first made
    command.help = tr(description(command))
    command.options_metavar = _placeholders(command.options_metavar)
    if isinstance(command, click.Group):
        command.subcommand_metavar = _placeholders(command.subcommand_metavar)
    command.params = [copy.copy(parameter) for parameter in command.params]
    for parameter in command.params:
        metavar = _placeholders(parameter.make_metavar(context))
        parameter.make_metavar = lambda *_, shown=metavar, **__: shown
        if getattr(parameter, "help", None):
            parameter.help = tr(parameter.help)
    return command  # type: ignore[no-any-return]
