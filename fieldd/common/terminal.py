"""What the two command lines share: options, tables, JSON lines and logging."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Container, Iterable, Sequence
from pathlib import Path
from typing import Any

import click
import msgspec

from fieldd.common import platform
from fieldd.common.text import printable

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line.")

FILE = click.Path(dir_okay=False, path_type=Path)
EXISTING_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)


class Place(click.Path):
    """A path that may be a bare drive letter."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return super().convert(platform.typed_path(str(value)), param, ctx)


def home_option_for(program: str, owner: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    variable, system = f"{program.upper()}_HOME", f"/var/lib/{program}"

    def note(ctx: click.Context, _: object, home: Path) -> Path:
        ctx.meta["home"] = program, home  # for the advice that follows a refusal
        return home

    return click.option(
        "--home",
        type=FOLDER,
        envvar=variable,
        callback=note,
        default=lambda: platform.default_home(program),
        help=f"The {owner}'s folder. Default: ${variable}, {system} if it exists, or ~/{program}.",
    )


def say(text: str = "", err: bool = False) -> None:
    click.echo(printable(text), err=err)


def print_json(*values: Any) -> None:
    for value in values:
        click.echo(msgspec.json.encode(value))


def print_table(
    headings: Sequence[str], body: Iterable[Sequence[Any]], to_the_right: Container[int] = ()
) -> None:
    """Align columns. Those of numbers, and those in `to_the_right`, go to the right."""
    values = [list(row) for row in body]
    numeric = [
        i in to_the_right or any(isinstance(row[i], int | float) for row in values)
        for i in range(len(headings))
    ]
    lines = [list(headings), *([cell_text(value) for value in row] for row in values)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = zip(line, widths, numeric, strict=True)
        say("  ".join(c.rjust(w) if right else c.ljust(w) for c, w, right in cells).rstrip())


def cell_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.3f}" if value == 0 or abs(value) >= 0.01 else f"{value:.2e}"
    return "—" if value is None else str(value).replace("\n", " ")


def start_logging(level: int = logging.INFO) -> None:
    logging.Formatter.converter = time.gmtime
    logging.basicConfig(level=level, format="%(asctime)sZ %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    for library in ("apscheduler", "asyncssh", "fontTools", "paramiko", "waitress.queue"):
        logging.getLogger(library).setLevel(logging.CRITICAL)


def stop_on_signal() -> threading.Event:
    """Return an event that Ctrl-C, a closed terminal or a service manager's stop request sets."""
    stop = threading.Event()
    for number in platform.STOP_SIGNALS:
        # From a thread: the handler may interrupt code that holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop
