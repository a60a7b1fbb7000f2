"""What a laptop adds: the options that name the station, and `fieldd round`."""

import functools
import shutil
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fieldd.cli.shared import home_option, open_station, recorder_option
from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.terminal import FILE, json_option, print_json, say

if TYPE_CHECKING:
    from fieldd.forms.round_sheet import Progress

Command = Callable[..., Any]

port_option = click.option(
    "--port", help="On a laptop: the serial port, or none for no cable. Default: it is found."
)


def where_options(command: Command) -> Command:
    """Give the command one `args` for --station, --recorder, --anyway and any --port."""

    @click.option("--station", "code", help="On a laptop: the station. Default: it is recognised.")
    @recorder_option
    @click.option("--anyway", is_flag=True, help="Keep --station though the evidence disagrees.")
    @functools.wraps(command)
    def gathered(code: str | None, name: str | None, anyway: bool, **others: Any) -> Any:
        from fieldd.visit.station_finder import StationOptions

        return command(args=StationOptions(code, name, others.pop("port", None), anyway), **others)

    return gathered


@click.command("round")
@click.argument("codes", metavar="[CODE]...", nargs=-1)
@home_option
@click.option("--out", type=FILE, help="Also write it as HTML.")
@json_option
def round_(codes: tuple[str, ...], home: Path, out: Path | None, as_json: bool) -> None:
    """Print the day's sheet: to do, done, and undelivered.

    The stations given become the round. With none, it shows the round so far.
    """
    from fieldd.forms import round_sheet
    from fieldd.store.rounds import station_list
    from fieldd.visit.round import progress

    with open_station(home) as (laptop, spool):
        if not laptop.is_laptop:
            raise UsageProblem(tr("A round needs a laptop's home: `fieldd init --laptop NAME`."))
        stations, listed = progress(spool, codes), station_list(spool.db)
    if out:
        out.write_bytes(round_sheet.round_page(laptop.code, stations, listed).encode())
    if as_json:
        for one in stations:
            print_json(_as_json(one))
        return
    for one in stations:
        say(one.title)
        print_facts(round_sheet.facts(one))
        say()
    say("\n".join(round_sheet.summary(stations, listed)))


def print_facts(facts: Sequence[tuple[str, str]]) -> None:
    width = max(shutil.get_terminal_size().columns - 1, 60)
    margin = max((len(label) for label, _ in facts), default=0) + 4
    for label, text in facts:
        first = f"  {label}".ljust(margin)
        say(textwrap.fill(text, width, initial_indent=first, subsequent_indent=" " * margin))


def _as_json(one: "Progress") -> dict[str, object]:
    from fieldd.forms.round_sheet import to_bring

    return {
        "station": one.stop.code,
        "name": one.stop.name,
        "listed": one.is_listed,
        "recorders": one.stop.recorders,
        "last_visit": one.last_visit,
        "cards": {log.slot: log.serial for log in one.cards},
        "due": one.stop.due,
        "alarms": one.found if one.is_done else one.stop.alarms,
        "bring": to_bring([one]),
        "visited": one.is_done,
        "unfinished": one.is_unfinished,
        "fetched": one.fetched,
        "cards_to_import": one.cards_to_import,
        "undelivered": {"records": one.records_undelivered, "reports": one.reports_undelivered},
        "refusals": one.refusals,
        "out_of_service": one.stop.out_of_service,
        "owner": one.stop.owner,
        "contacts": one.stop.contacts,
        "access": one.stop.access,
        "remarks": one.stop.remarks,
        "equipment": one.stop.equipment,
        "tasks": one.stop.tasks,
    }


COMMANDS = [round_]
