"""The frame of both command lines: language, help by task, and errors without tracebacks."""

import sqlite3
import sys
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import click

from fieldd import __version__
from fieldd.common import help as help_
from fieldd.common import locks, platform
from fieldd.common.errors import LOCKED, Problem, UsageProblem, describe
from fieldd.common.language import LANGUAGES, Phrase, speaking, tr
from fieldd.common.text import printable


class Group(click.Group):
    """Lists its commands under headings, each with a whole sentence."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._headings: dict[str, Phrase] = {}

    def add_commands(self, heading: Phrase, *groups: Iterable[click.Command]) -> None:
        for command in (command for group in groups for command in group):
            for part in (command, *getattr(command, "commands", {}).values()):
                _speak_both_languages(part)
            self.add_command(command)
            self._headings[str(command.name)] = heading

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        width = max(map(len, self.commands))
        for name, command in self.commands.items():
            heading = str(self._headings.get(name) or tr("Commands"))
            sections.setdefault(heading, []).append((name.ljust(width), help_.summary(command)))
        for heading, lines in sections.items():
            with formatter.section(heading):
                formatter.write_dl(lines)


class Program(Group):
    """A command line on which no user's mistake ends in a traceback."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        settings = {"help_option_names": ["-h", "--help"], "max_content_width": 100}
        settings |= {"color": False} if platform.WINDOWS else {}  # its console may show the codes
        super().__init__(*args, context_settings=settings, **kwargs)
        click.version_option(__version__, help="Show the version and exit.")(self)
        _speak_both_languages(self)

    def main(self, args: Sequence[str] | None = None, *more: Any, **options: Any) -> Any:
        """Choose the language and then run, because help and usage errors precede any option."""
        platform.prepare_console()
        help_.translate_click()
        with speaking(_language_in(sys.argv[1:] if args is None else args)):
            return super().main(args, *more, **options)

    def invoke(self, ctx: click.Context) -> Any:
        token = locks.on_wait.set(_say_waiting)
        try:
            super().invoke(ctx)
            if ctx.meta.get("failed"):  # a command gave its result, from a file with an error
                ctx.exit(1)
        except BrokenPipeError:
            raise
        except (Problem, OSError, sqlite3.DatabaseError) as error:
            failure = click.ClickException(printable(_explain(error) + _whose(ctx, error)))
            failure.exit_code = 2 if isinstance(error, UsageProblem) else 1  # type: ignore[misc]
            raise failure from None
        finally:
            locks.on_wait.reset(token)


def _say_waiting() -> None:
    click.echo(tr("Waiting for a lock that another command, or the service, holds."), err=True)


def _speak_both_languages(command: click.Command) -> None:
    command.context_class = help_.Context
    help_.translate_hints(command)
    click.option(
        "--lang",
        type=click.Choice(LANGUAGES, case_sensitive=False),
        expose_value=False,
        help="English or Spanish. Default: the locale's.",
    )(command)


def _language_in(args: Sequence[str]) -> str | None:
    words = [part for word in args for part in word.lower().split("=", 1)]
    given = [value for flag, value in pairwise(words) if flag == "--lang"]
    return given[-1] if given and given[-1] in LANGUAGES else None


def _whose(ctx: click.Context, error: Exception) -> str:
    from fieldd.common.ownership import ownership_advice

    causes = (error, error.__context__)
    is_refusal = any(isinstance(c, PermissionError | sqlite3.OperationalError) for c in causes)
    advice = ownership_advice(*ctx.meta["home"]) if is_refusal and "home" in ctx.meta else ""
    return advice and f"\n{advice}"


def _explain(error: Exception) -> str:
    from fieldd.common.database import is_busy

    if is_busy(error):
        return str(LOCKED)
    if isinstance(error, sqlite3.DatabaseError):
        return tr(
            "The database failed: {error}. Check the disk's space and permissions. If it is "
            "damaged, run the command again for a ledger, or `labsync rebuild` for a catalog.",
            error=error,
        )
    return describe(error)
