"""Commands for the stations' files, their tasks, and a maintenance trip."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.terminal import FILE, json_option, print_json, print_table, say
from labsync.cli.asking import opening_yes_option
from labsync.cli.opening import changing, reading
from labsync.cli.options import home_option, who_option

if TYPE_CHECKING:
    from sqlite_utils import Database

    from fieldd.documents import Task
    from labsync.config import Lab

_why_option = click.option("--why", default="", help="The reason, for the history.")


@click.command()
@home_option
@json_option
def maintenance(home: Path, as_json: bool) -> None:
    """List what each station needs, the most urgent first."""
    from labsync.catalog.queries.maintenance import station_needs
    from labsync.products.text.wording import word

    with reading(home) as (lab, db):
        found = station_needs(lab, db)
    if as_json:
        for one in found:
            print_json(one)
        return
    print_table(
        tr("station,state,last visit,visit due,alarms,tasks").split(","),
        (
            (
                *(one.code, word(one.state)),
                *(day and day[:10] for day in (one.last_visit, one.visit_due)),
                *(len(one.alarms), len(one.tasks)),
            )
            for one in found
        ),
    )
    for one in (one for one in found if one.out_of_service or one.alarms or one.tasks):
        say(f"\n{one.code} {one.name}".rstrip())
        if one.out_of_service:
            say(f"  {tr('Out of service')}: {one.out_of_service}")
        for finding in one.alarms:
            say(f"  ! {finding.text}")
        _print_tasks(one.tasks)


@click.command()
@click.argument("codes", metavar="[CODE]...", nargs=-1)
@home_option
@click.option("--out", type=FILE, required=True, help="The HTML file to write.")
@click.option("--due", is_flag=True, help="Only the stations that need a visit.")
def trip(codes: tuple[str, ...], home: Path, out: Path, due: bool) -> None:
    """Write the sheets for a maintenance trip.

    There is one list of what to bring, and a page for each station, in the order given. With no
    CODE it has every station, the most urgent first.
    """
    from labsync.products.trip import trip_sheets

    with reading(home) as (lab, db):
        out.write_bytes(trip_sheets(lab, db, codes, due).encode())
    say(tr("Wrote {path}. It holds contacts and access notes: do not publish it.", path=out))


@click.command()
@click.argument("code")
@click.argument("text", required=False)
@home_option
@click.option(
    "--close", metavar="ID", multiple=True, help="Close this task, or with `all` every one."
)
@_why_option
@who_option
@json_option
def task(
    code: str,
    text: str | None,
    home: Path,
    close: tuple[str, ...],
    why: str,
    who: str,
    as_json: bool,
) -> None:
    """Add, close or list a station's tasks."""
    from labsync.catalog.stations.station_files import open_tasks
    from labsync.intake import filing

    if text is not None and close:
        raise UsageProblem(tr("Give a new task or --close, not both."))
    with (reading if text is None and not close else changing)(home) as (lab, db):
        if close:
            filing.close_tasks(lab, db, code, close, who, why)
        elif text is not None:
            filing.open_task(lab, db, code, text, who, why)
        tasks = open_tasks(db, filing.station_called(lab, db, code))
    if as_json:
        for each in tasks:
            print_json(each)
    else:
        _print_tasks(tasks) if tasks else say(tr("No task is open."))


@click.command()
@click.argument("code")
@home_option
@click.option(
    "--owner",
    help="The owner of its records, not of the site. The public credits then name this owner, and "
    "drop the former one's licence and citation.",
)
@click.option("--contacts", help="Whom to call.")
@click.option("--access", help="How to get in.")
@click.option("--remarks", help="Anything else to keep in its file.")
@click.option("--number", help="Its number in the lab's own list.")
@click.option(
    "--out-of-service", "reason", metavar="TEXT", help="Put it out of service, for this reason."
)
@click.option("--in-service", is_flag=True, help="Put it back in service.")
@click.option("--since", metavar="DATE", default="", help="When its state changed. Default: now.")
@click.option("--photo", "photos", type=FILE, multiple=True, help="Add a JPEG, PNG or WebP photo.")
@click.option("--caption", default="", help="Of the photos that are added.")
@click.option("--drop-photo", metavar="ID", help="Take a photo out of the file.")
@_why_option
@who_option
@opening_yes_option
@json_option
def station(
    code: str,
    home: Path,
    owner: str | None,
    reason: str | None,
    in_service: bool,
    since: str,
    photos: tuple[Path, ...],
    caption: str,
    drop_photo: str | None,
    why: str,
    who: str,
    as_json: bool,
    **texts: str | None,
) -> None:
    """Show a station's file, or change it.

    Only operators see its contacts, access notes, remarks and photos. An empty text clears one.
    """
    from fieldd.files.reading import read_file
    from labsync.intake import filing

    is_service = in_service or reason is not None
    if (in_service and reason is not None) or (since and not is_service):
        raise UsageProblem(tr("Give either --out-of-service or --in-service."))
    if caption and not photos:
        raise UsageProblem(tr("--caption goes with --photo."))
    is_described = any(text is not None for text in texts.values())
    is_changed = is_described or is_service or photos or (owner, drop_photo) != (None, None)
    with (changing if is_changed else reading)(home) as (lab, db):
        if owner is not None:  # first, since it may be declined
            filing.set_owner(lab, db, code, owner, who, why)
        if photos:
            files = [(path.name, read_file(path)) for path in photos]
            filing.add_photos(lab, db, code, files, caption, who, why)
        if drop_photo is not None:
            filing.drop_photo(lab, db, code, drop_photo, who, why)
        if is_service:
            filing.set_service(lab, db, code, reason, since, who, why)
        if is_described:
            filing.describe(lab, db, code, texts, who, why)
        _print_file(lab, db, filing.station_called(lab, db, code), as_json)


def _print_file(lab: "Lab", db: "Database", code: str, as_json: bool) -> None:
    from labsync.catalog.queries.station_details import station_fields
    from labsync.catalog.stations.station_files import open_tasks, station_file
    from labsync.products.text.station_file_wording import values_of
    from labsync.tables.labels import LABELS

    file, tasks, row = station_file(db, code), open_tasks(db, code), station_fields(lab, db, code)
    values = {"name": row["name"], "owner": row["owner"]} | values_of(file)
    if as_json:
        print_json({"code": code} | values | {"tasks": tasks, "photos": file.photos})
        return
    say(code)
    for name in filter(values.__getitem__, values):
        say(f"  {LABELS[name]}: {values[name]}".replace("\n", "\n    "))
    for photo in file.photos:
        say(f"  {tr('Photo')} [{photo.sha256[:10]}] {photo.caption}")
    _print_tasks(tasks)


def _print_tasks(tasks: Iterable["Task"]) -> None:
    for each in tasks:
        noted = f"{each.opened:%Y-%m-%d} {each.who}".strip() if each.opened else each.who
        say(f"  [{each.id}] {each.text} ({noted})".replace("\n", "\n    "))


COMMANDS = [maintenance, trip, station, task]
