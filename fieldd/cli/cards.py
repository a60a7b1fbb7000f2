"""`fieldd card`: the log of IC cards."""

import logging
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import click

from fieldd.cli.laptop import where_options
from fieldd.cli.shared import home_option, open_station
from fieldd.common import platform
from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.program import Group
from fieldd.common.terminal import Place, json_option, print_json, print_table, say, start_logging
from fieldd.common.times import iso, now, short_time

if TYPE_CHECKING:
    from fieldd.visit.station_finder import StationOptions

_DATE = click.DateTime(["%Y-%m-%d", "%Y-%m-%d %H:%M", "%Y/%m/%d"])


@click.group(cls=Group)
def card() -> None:
    """Import, list and print IC cards, and check them before erasing."""


@card.command("import")
@click.argument("path", type=Place(exists=True, path_type=Path))
@home_option
@where_options
@click.option("--serial", help="The number on the card. Default: the name of PATH.")
@click.option("--slot", type=click.IntRange(1, 4), help="The slot that it was in.")
@click.option("--installed", type=_DATE, help="When it went in, UTC.")
@click.option("--collected", type=_DATE, help="When it came out, UTC. Default: now.")
@click.option(
    "--clock-offset",
    metavar="SECONDS",
    help="The recorder's clock offset when the card came out; positive if fast.",
)
@click.option("--all", "everything", is_flag=True, help="Also take the files that are not records.")
@json_option
def import_(
    path: Path,
    home: Path,
    args: "StationOptions",
    serial: str | None,
    slot: int | None,
    installed: datetime | None,
    collected: datetime | None,
    clock_offset: str | None,
    everything: bool,
    as_json: bool,
) -> None:
    """Log and spool the events on a mounted card or in its image."""
    from fieldd.files.reading import display_name
    from fieldd.finding import has_error
    from fieldd.forms import printed
    from fieldd.forms.form import FIELDS, parse_answer
    from fieldd.inspection.card_import import import_card
    from fieldd.store.cards import card_log
    from fieldd.visit.reference import whole_hours
    from fieldd.visit.station_finder import StationFinder

    try:
        offset = parse_answer(FIELDS["clock_seconds"], clock_offset or "")
    except ValueError as error:
        raise UsageProblem(f"--clock-offset: {error}") from None
    dates = [date.replace(tzinfo=UTC) for date in (installed, collected) if date]
    if (dates := [*dates, now() + timedelta(days=1)]) != sorted(dates):
        raise UsageProblem(
            tr("Check --installed and --collected: neither may be in the future or out of order.")
        )
    facts = {
        "slot": slot,
        "installed": installed and iso(installed.replace(tzinfo=UTC)),
        "collected": collected and iso(collected.replace(tzinfo=UTC)),
        "clock_offset_s": float(offset) if offset else None,
    }
    known = {key: value for key, value in facts.items() if value is not None}
    serial = serial or display_name(platform.volume_name(path))
    with open_station(home) as (computer, spool):
        finder = StationFinder(computer, spool.db, args, may_ask=not as_json)
        done = import_card(
            spool, *finder.one(finder.by_card(path)), path, serial, known, everything
        )
        log = card_log(spool.db, done.card)
    if offset and (hours := whole_hours(float(offset))):
        warning = tr(
            "Warning: --clock-offset is about {hours} whole hour(s), and the times of this card's "
            "records will be moved by {seconds:+.1f} s. That is right only if the recorder itself "
            "was that far from UTC, as on local time. If your reference was not in UTC, import the "
            "card again with --clock-offset {rest:g}.",
            hours=abs(hours),
            seconds=-float(offset),
            rest=round(float(offset) - 3600 * hours, 3),
        )
        say(warning, err=True)
    findings = [item.finding for item in done.left if item.finding]
    if has_error(findings):
        click.get_current_context().meta["failed"] = True
    if as_json:
        left = [{"file": item.name, "finding": item.finding} for item in done.left]
        print_json({"found": done.found, "new": done.new, "card": log, "left": left})
        return
    print_table(printed.card_headings(), printed.card_rows(log))
    for item in done.left:
        say(tr("Not taken: {what}", what=item))
    say(
        tr(
            "Card {serial}: {found} event(s), {new} new.",
            serial=serial,
            found=done.found,
            new=done.new,
        )
    )


@card.command("list")
@home_option
@json_option
def list_(home: Path, as_json: bool) -> None:
    """List each period that a card spent in a recorder."""
    from fieldd.documents import station_of
    from fieldd.store.cards import all_logs

    with open_station(home) as (computer, spool):
        logs = all_logs(spool.db)
    if as_json:
        print_json(*logs)
        return
    headings = tr("station,card,slot,installed,collected,fill,events,backed up")
    body = (
        (
            station_of(log.recorder) or computer.code,
            *(log.serial, log.slot, short_time(log.installed), short_time(log.collected)),
            None if log.fill_percent is None else f"{log.fill_percent:.0f} %",
            *(len(log.events), sum(event.backed_up for event in log.events)),
        )
        for log in logs
    )
    print_table(headings.split(","), body)


@card.command("print")
@click.argument("serial")
@home_option
@click.option("--station", "code", help="On a laptop: the station whose card it is.")
@click.option("--out", type=click.File("wb"), default="-", help="Default: standard output.")
def print_(serial: str, home: Path, code: str | None, out: BinaryIO) -> None:
    """Write a card's form as HTML."""
    from fieldd.documents import station_of
    from fieldd.forms.printed import card_page
    from fieldd.store.cards import all_logs

    with open_station(home) as (computer, spool):
        logs = [log for log in all_logs(spool.db) if log.serial == serial]
    latest = {station_of(log.recorder) or computer.code: log for log in logs}
    found = [each for each in latest if code is None or each == code.upper()]
    if not found:
        raise UsageProblem(tr("{serial}: no such card; see `fieldd card list`.", serial=serial))
    if len(found) > 1:
        raise UsageProblem(tr("Say which station this is, with --station CODE."))
    out.write(card_page(found[0], latest[found[0]]).encode())


@card.command()
@click.argument("which", metavar="PATH", type=Place(readable=False, path_type=str))
@home_option
@json_option
def safe(which: str, home: Path, as_json: bool) -> None:
    """Say whether a card may be erased.

    The exit status is 0 only if the lab has recently confirmed that it has everything on the card.
    """
    from fieldd.files.card import print_verdict
    from fieldd.files.reading import display_name
    from fieldd.inspection.card_import import judge_card

    start_logging(logging.ERROR)
    with open_station(home) as (station, spool):
        verdict = judge_card(station, spool, which)
    advice = tr(
        "Import it with `fieldd card import PATH`, adding --all for files that are not records. "
        "Deliver with `fieldd push`, or carry a USB drive to the lab and back. Then ask again."
    )
    print_verdict(display_name(which), verdict, advice, as_json)
    raise SystemExit(int(bool(verdict.reasons)))


COMMANDS = [card]
