"""Commands for recorders, sensors, batteries and cards."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fieldd.common.errors import Problem, UsageProblem
from fieldd.common.language import tr
from fieldd.common.program import Group
from fieldd.common.terminal import cell_text, json_option, print_json, print_table, say
from labsync.cli.asking import asking, opening_yes_option, yes_option
from labsync.cli.opening import changing, process_pending, reading
from labsync.cli.options import home_option, who_option

if TYPE_CHECKING:
    from sqlite_utils import Database

    from labsync.catalog.queries.equipment import Applied
    from labsync.config import Lab

_KINDS = click.Choice(["recorder", "sensor", "battery", "card"], case_sensitive=False)
_why_option = click.option("--why", default="", help="The reason, for the history.")
_date_option = click.option(
    "--date", "start", metavar="DATE", default="", help="Since when, in UTC. Default: now."
)
_position_option = click.option(
    "--position", metavar="N", default="", help="Which sensor, or the card's slot. Default: 1."
)


@click.group(cls=Group)
def equipment() -> None:
    """List, move and calibrate equipment."""


@equipment.command("list")
@home_option
@click.option("--station", metavar="CODE", help="Only what this station has, and its calibrations.")
@click.option("--kind", type=_KINDS, help="Only this kind.")
@json_option
def list_(home: Path, station: str | None, kind: str | None, as_json: bool) -> None:
    """List the equipment, and where each item is."""
    from labsync.catalog.queries import equipment as queries
    from labsync.catalog.queries.station_details import known_station
    from labsync.products.text import equipment_wording as words

    with reading(home) as (lab, db):
        code = known_station(lab, db, station)[0] if station else None
        found = [each for each in queries.items(db, code) if kind in (None, each.kind)]
        applied = queries.calibrations(db, station=code or "")
    if as_json:
        print_json(*found)
        return
    rows = [
        (
            *(words.KINDS[i.kind], i.serial, i.model),
            words.place_of(i.now) + f", {tr('removed with a fault')}" * bool(i.fault),
            words.day(i.now.start),
        )
        for i in found
    ]
    headings = tr("Type"), tr("Serial number"), tr("Model"), tr("Place"), tr("Since")
    print_table(headings, rows) if rows else say(tr("No equipment is known."))
    _print_calibrations(applied)


@equipment.command()
@click.argument("kind", type=_KINDS)
@click.argument("serial")
@home_option
@json_option
def show(kind: str, serial: str, home: Path, as_json: bool) -> None:
    """Show an item's history and calibrations."""
    from labsync.catalog.queries import equipment as queries
    from labsync.products.text import equipment_wording as words

    with reading(home) as (_, db):
        item = queries.item_named(db, kind, serial)
        applied = queries.calibrations(db, serial=serial * (kind == "sensor"))
    if as_json:
        print_json({"item": item, "calibrations": applied})
        return
    say(cell_text(words.name_of(item.kind, item.model, item.serial)))
    if item.fault:
        say(words.fault_note(item.fault))
    print_table(
        [tr("Since"), tr("Until"), tr("Place"), tr("According to"), tr("Notes")],
        (
            (
                words.day(s.start),
                words.day(s.end),
                words.place_of(s),
                words.SOURCES[s.source],
                s.note,
            )
            for s in item.history
        ),
    )
    _print_calibrations(applied)


def _print_calibrations(applied: list["Applied"]) -> None:
    from labsync.products.text import equipment_wording as words

    for each in applied:
        own = each.calibration
        say(cell_text(f"{tr('Calibration')}, {words.subject(own)}: {words.calibrated(own)}"))
        for span in each.spans:
            say(cell_text(f"    {span.station} {words.span_of(span)}"))


@equipment.command()
@click.argument("kind", type=_KINDS)
@click.argument("serial")
@click.argument("station", metavar="PLACE")
@home_option
@_date_option
@click.option("--until", "end", metavar="DATE", default="", help="When it left that station.")
@click.option("--model", default="", help="Its make or model.")
@_position_option
@click.option("--azimuth", metavar="DEGREES", default="", help="Of its first horizontal channel.")
@click.option("--note", default="", help="A remark, for its page.")
@_why_option
@who_option
@yes_option
def move(home: Path, who: str, yes: bool, **given: str) -> None:
    """Enter an item, or move it.

    PLACE is a station's code, or the word shelf or retired. Whatever was in its place goes to the
    shelf. A recorder's move writes the station table's dated rows.
    """
    from labsync.intake import equipping

    with changing(home) as (lab, db):
        equipping.move(lab, db, given, who, asking(yes))
        _tell(db)


@equipment.command()
@click.argument("station")
@click.argument("azimuth")
@home_option
@_date_option
@_position_option
@_why_option
@who_option
def turn(home: Path, who: str, **given: str) -> None:
    """Give a sensor a new azimuth, from a date on.

    AZIMUTH is that of its first horizontal channel, in degrees east of north.
    """
    from labsync.intake import equipping

    with changing(home) as (lab, db):
        equipping.turn(lab, db, given, who)
        _tell(db)


@equipment.command()
@home_option
@click.option("--sensor", "serial", metavar="SERIAL", default="", help="It follows this sensor.")
@click.option("--station", metavar="CODE", default="", help="Or else it is of this station.")
@click.option("--channel", default="", help="Its number, or L, V or T. Default: all.")
@click.option("--date", "start", metavar="DATE", required=True, help="It holds from then, in UTC.")
@click.option("--until", "end", metavar="DATE", default="", help="It holds only until then.")
@click.option("--sensitivity", metavar="V/G", default="", help="The true sensitivity.")
@click.option(
    "--old-sensitivity", metavar="V/G", default="", help="The one used by files that state none."
)
@click.option("--factor", metavar="N", default="", help="Or else what to multiply those files by.")
@click.option("--frequency", "frequency_hz", metavar="HZ", default="", help="Natural frequency.")
@click.option("--damping", metavar="N", default="", help="As a fraction of critical.")
@click.option("--certificate", default="", help="Its number or name.")
@_why_option
@who_option
def calibrate(home: Path, who: str, **given: str) -> None:
    """Enter a dated calibration.

    The records that it affects are processed again.
    """
    from labsync.catalog.queries import equipment as queries
    from labsync.catalog.queries import search
    from labsync.intake import equipping
    from labsync.jobs.calibrating import CODES

    with changing(home) as (lab, db):
        calibration = equipping.calibrate(lab, db, given, who)
        _tell(db)
        process_pending(lab, db)
        covered = queries.records_under(db, calibration)
        say(tr("It covers {count} record(s).", count=len(covered)))
        findings = (f for record in covered for f in search.record_named(db, record).findings)
        for text, count in Counter(f.text for f in findings if f.code in CODES).items():
            say(cell_text(f"{tr('{count} record(s)', count=count)}: {text}"))


@equipment.command()
@home_option
@json_option
def proposals(home: Path, as_json: bool) -> None:
    """List the changes that visits propose, oldest first."""
    from labsync.catalog.queries.equipment import waiting
    from labsync.products.text import equipment_wording as words

    with reading(home) as (_, db):
        found = waiting(db)
    if as_json:
        print_json(*found)
    elif found:
        rows = ((p.id, words.day(p.time), p.station, words.proposed(p)) for p in found)
        print_table(["Id", tr("Date"), tr("Station"), tr("What")], rows)
    else:
        say(tr("No proposal is waiting."))


@equipment.command()
@click.argument("ids", nargs=-1)
@home_option
@click.option("--all", "is_all", is_flag=True, help="All that are waiting.")
@_why_option
@who_option
@opening_yes_option
def accept(ids: tuple[str, ...], home: Path, is_all: bool, why: str, who: str) -> None:
    """Accept proposals, oldest first.

    One that is refused is named and keeps waiting. The others go on.
    """
    from labsync.catalog.queries.equipment import waiting

    if bool(ids) == is_all:
        raise UsageProblem(tr("Give ids from `labsync equipment proposals`, or --all."))
    with changing(home) as (lab, db):
        order = {each.id: at for at, each in enumerate(waiting(db))}
        keys = sorted(ids or order, key=lambda key: order.get(key.lower(), -1))
        _decide(lab, db, keys, True, who, why)
        if not order:
            say(tr("No proposal is waiting."))


@equipment.command()
@click.argument("ids", nargs=-1, required=True)
@home_option
@_why_option
@who_option
def decline(ids: tuple[str, ...], home: Path, why: str, who: str) -> None:
    """Decline proposals."""
    with changing(home) as (lab, db):
        _decide(lab, db, ids, False, who, why)


def _decide(
    lab: "Lab", db: "Database", keys: Sequence[str], is_accepted: bool, who: str, why: str
) -> None:
    """Decide all that can be decided, and then raise a Problem that names each of the others."""
    from labsync.catalog import NotFound
    from labsync.catalog.queries.equipment import waiting
    from labsync.intake import equipping
    from labsync.products.text import equipment_wording as words

    named = {p.id: f"{p.id} ({p.station}, {words.proposed(p)})" for p in waiting(db)}
    left, refused = list(keys), dict[str, Problem]()
    while left:  # a later one may remove what stood against an earlier one
        refused = {}
        for key in left:
            try:
                equipping.decide(lab, db, key, is_accepted, who, why)
            except (UsageProblem, NotFound) as problem:
                refused[key] = problem
            else:
                _tell(db)
                process_pending(lab, db)
        left = list(refused) if len(refused) < len(left) else []
    if refused:
        lines = (cell_text(f"{named.get(k.lower(), k)}: {said}") for k, said in refused.items())
        count = tr("{count} proposal(s) could not be decided:", count=len(refused))
        raise Problem("\n    ".join([count, *lines]))


def _tell(db: "Database") -> None:
    from labsync.products.text.history import change_lines, history

    [line] = history(db, 1)
    said = tr("{what}. `labsync undo {number} --why TEXT` takes it back.")
    say(cell_text(said.format(what=line.what, number=line.number)))
    for text in change_lines(line):
        say(f"    {cell_text(text)}")


COMMANDS = [equipment]
