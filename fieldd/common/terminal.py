"""What the two command lines share: errors without tracebacks, tables, JSON lines, logging."""

import logging
import signal
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import click
import msgspec

from fieldd.common.errors import Problem, UsageProblem
from fieldd.common.language import LANGUAGES, choose_language, tr
from fieldd.common.text import printable

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line.")


def home_option_for(program: str, owner: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    variable, system = f"{program.upper()}_HOME", Path("/var/lib") / program
    return click.option(
        "--home",
        type=click.Path(file_okay=False, path_type=Path),
        envvar=variable,
        default=lambda: system if system.is_dir() else Path.home() / program,
        help=f"The {owner}'s folder. Default: ${variable}, {system} if it exists, or ~/{program}.",
    )


def _language_option() -> click.Option:
    return click.Option(
        ["--lang"],
        type=click.Choice(LANGUAGES, case_sensitive=False),
        is_eager=True,
        expose_value=False,
        callback=lambda context, option, value: choose_language(value) if value else None,
        help="English or Spanish. Default: the locale's.",
    )


class Program(click.Group):
    """A command line on which no user's mistake ends in a traceback."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, context_settings={"help_option_names": ["-h", "--help"]}, **kwargs)
        self.params.append(_language_option())

    def add_commands(self, commands: Iterable[click.Command]) -> None:
        for command in commands:
            for leaf in getattr(command, "commands", {"": command}).values():
                leaf.params.append(_language_option())
            self.add_command(command)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            super().invoke(ctx)
            if ctx.meta.get("failed"):  # a command gave its result, from a file with an error
                ctx.exit(1)
        except BrokenPipeError:
            raise
        except (Problem, OSError, sqlite3.DatabaseError) as error:
            failure = click.ClickException(printable(_explain(error)))
            failure.exit_code = 2 if isinstance(error, UsageProblem) else 1  # type: ignore[misc]
            raise failure from None
        finally:
            choose_language(None)


def _explain(error: Exception) -> str:
    if isinstance(error, sqlite3.DatabaseError):
        return tr(
            f"The database failed: {error}. Check the disk's space and permissions. If it is "
            "damaged, `fieldd run` restores a ledger and `labsync rebuild` a catalog.",
            f"Falló la base de datos: {error}. Revise el espacio y los permisos del disco. Si está "
            "dañada, `fieldd run` restaura la bitácora y `labsync rebuild` el catálogo.",
        )
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return str(error)


def say(text: str = "", err: bool = False) -> None:
    click.echo(printable(text), err=err)


def print_json(value: Any) -> None:
    click.echo(msgspec.json.encode(value))


def print_table(headings: Sequence[str], body: Iterable[Sequence[Any]]) -> None:
    """Align columns; a column of numbers goes to the right."""
    values = [list(row) for row in body]
    numeric = [any(isinstance(row[i], int | float) for row in values) for i in range(len(headings))]
    lines = [list(headings), *([_cell(value) for value in row] for row in values)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = zip(line, widths, numeric, strict=True)
        say("  ".join(c.rjust(w) if right else c.ljust(w) for c, w, right in cells).rstrip())


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.3f}" if value == 0 or abs(value) >= 0.01 else f"{value:.2e}"
    return "—" if value is None else str(value).replace("\n", " ")


def start_logging(level: int = logging.INFO) -> None:
    logging.Formatter.converter = time.gmtime
    logging.basicConfig(level=level, format="%(asctime)sZ %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    for library in ("apscheduler", "asyncssh", "paramiko", "waitress.queue"):
        logging.getLogger(library).setLevel(logging.CRITICAL)


def stop_on_signal() -> threading.Event:
    """An event that Ctrl-C, a closed terminal or a service manager's stop request sets."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        # From a thread: the handler may interrupt code that holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop
