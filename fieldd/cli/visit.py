"""Commands for a technician at the recorder."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fieldd.cli.laptop import port_option, print_facts, where_options
from fieldd.cli.shared import (
    clock_summary,
    download_display,
    home_option,
    open_station,
)
from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.terminal import (
    EXISTING_FILE,
    json_option,
    print_json,
    print_table,
    say,
    start_logging,
)
from fieldd.common.times import short_time

if TYPE_CHECKING:
    from fieldd.visit.station_finder import StationOptions


@click.command()
@home_option
@where_options
@port_option
@click.option(
    "--answers",
    "answers_path",
    type=EXISTING_FILE,
    help="Take the answers from this file, and ask nothing.",
)
@click.option("--date", metavar="DATE", help="Type in the paper form of a visit made on this date.")
@click.option("--blank", is_flag=True, help="Print an empty file for --answers.")
@click.option("--restart", is_flag=True, help="Drop an interrupted visit instead of resuming it.")
def visit(
    home: Path,
    args: "StationOptions",
    answers_path: Path | None,
    date: str | None,
    blank: bool,
    restart: bool,
) -> None:
    """Fill in the station inspection form."""
    from dataclasses import replace

    import msgspec

    from fieldd.common.durable import write_durably
    from fieldd.config import NO_CABLE
    from fieldd.forms.outcome import new_recorder
    from fieldd.forms.printed import visit_page
    from fieldd.store.ledger import remember
    from fieldd.visit import answers
    from fieldd.visit.interview import Interview, draft_key
    from fieldd.visit.reference import forget_reference
    from fieldd.visit.round import briefing
    from fieldd.visit.station_finder import StationFinder

    if blank:
        say(answers.blank_file())
        return
    start_logging(logging.ERROR)
    given = (
        answers.from_file(str(answers_path), answers_path.read_bytes()) if answers_path else None
    )
    paper = answers.paper_date(date, given or {}, has_no_cable=args.port == NO_CABLE)
    args = replace(args, new_recorder=new_recorder(given or {}))
    with open_station(home) as (computer, spool):
        if computer.is_laptop and paper:  # what is on the cable now is no part of that visit
            args = replace(args, port=NO_CABLE)
        if computer.is_laptop and given:
            args = replace(args, code=args.code or given.get("station") or None)
            given.pop("station", None)
        finder = StationFinder(computer, spool.db, args, may_ask=given is None)
        station, recorder = finder.one(finder.by_cable(or_without=True))
        if restart:
            remember(spool.db, draft_key(recorder, paper), None)
            forget_reference(spool.db)
        if paper:
            recorder = msgspec.structs.replace(recorder, port=NO_CABLE)
            say(tr("Paper form of the visit to {code} on {date}.", code=station.code, date=paper))
        elif recorder.is_absent:
            say(tr("Visit to {code}, with no cable.", code=station.code))
        else:
            say(tr("Visit to {code}. Taking the port…", code=station.code))
        if (stop := finder.listed(station)) and not paper:
            print_facts(briefing(stop))
        if given is None:
            say(tr("After Ctrl-C, the same command resumes."))
        done = Interview(station, recorder, spool.db, download_display(), given, stop, paper).run()
    page = home / "visits" / f"{done.started:%Y%m%d-%H%M}-{done.id[:6]}.html"
    write_durably(page, visit_page(station.code, done).encode())
    say(
        tr(
            "\nThe visit is stored, and goes to the lab with the next push. To print: {page}",
            page=page,
        )
    )


@click.command()
@click.argument("which", metavar="[ID]", required=False)
@home_option
@json_option
def visits(which: str | None, home: Path, as_json: bool) -> None:
    """List past visits, or print the form of one as HTML."""
    from fieldd.forms.form import FIELDS
    from fieldd.forms.printed import visit_page
    from fieldd.store.visits import oldest_first

    with open_station(home) as (station, spool):
        stored = oldest_first(spool.db)
    found = [v for v in stored if v.id.startswith(which or "")]
    if which and len(found) != 1:
        raise UsageProblem(tr("Give an id that `fieldd visits` lists."))
    if as_json:
        print_json(*found)
    elif which:
        click.echo(visit_page(station.code, found[0]))
    else:
        result = FIELDS["result"].shown
        print_table(
            tr("id,station,started (UTC),inspector,result").split(","),
            (
                (
                    v.id,
                    v.answers.get("station"),
                    short_time(v.started),
                    v.answers.get("inspector"),
                    result(v.answers["result"]),
                )
                for v in found
            ),
        )


@click.command()
@home_option
@where_options
@port_option
@click.option(
    "--reference",
    type=click.Choice(["radio", "hand"]),
    help="Mark the time yourself, by a radio time signal or by another clock.",
)
@click.option("--set", "set_it", is_flag=True, help="Also set the recorder's clock.")
@json_option
def clock(
    home: Path, args: "StationOptions", reference: str | None, set_it: bool, as_json: bool
) -> None:
    """Measure the recorder's clock against a reference."""
    from fieldd.visit.clock import check_clock
    from fieldd.visit.station_finder import StationFinder

    start_logging(logging.ERROR)
    with open_station(home) as (computer, spool):
        finder = StationFinder(computer, spool.db, args, may_ask=not as_json)
        station, chosen = finder.one(finder.by_cable())
        check = check_clock(station, chosen, spool.db, reference, set_it, download_display(as_json))
    if as_json:
        print_json(check)
    else:
        say(f"{chosen.name}: {clock_summary(check)}")


COMMANDS = [visit, visits, clock]
