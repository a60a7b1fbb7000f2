"""Commands that correct mistakes. Each adds an edit to the archive."""

from pathlib import Path

import click

from fieldd.common.language import tr
from fieldd.common.terminal import cell_text, json_option, print_json, say
from fieldd.common.times import short_time
from labsync.cli.asking import asking, opening_yes_option, yes_option
from labsync.cli.opening import changing, process_pending
from labsync.cli.options import home_option, who_option, why_option

_OPTIONS_OF = {
    "attach": {"earthquake"},
    "reclassify": {"attribute"},
    "retime": {"start", "shift"},
    "hours": {"all"},
    "move": {"station"},
    "refilter": {"recipe", "highpass", "lowpass", "order", "from", "to"},
}


@click.command()
@click.argument("record")
@click.argument(
    "action",
    type=click.Choice(
        ["attach", "detach", "automatic", "reclassify", "retime", "hours", "refilter", "move"]
    ),
)
@home_option
@click.option("--earthquake", help="attach: the earthquake's id.")
@click.option(
    "--attribute",
    type=click.Choice(["earthquake", "calibration", "test", "noise"]),
    help="reclassify: the record type.",
)
@click.option("--start", metavar="TIME", help="retime: the first sample's true UTC time.")
@click.option("--shift", metavar="SECONDS", help="retime: add this to the recorded time.")
@click.option("--all", is_flag=True, help="hours: every record that needs the same correction.")
@click.option("--station", metavar="CODE", help="move: where it was recorded.")
@click.option("--recipe", help="refilter: the recipe's name.")
@click.option("--highpass", metavar="HZ", help="refilter: the high-pass corner.")
@click.option("--lowpass", metavar="HZ", help="refilter: the low-pass corner.")
@click.option("--order", metavar="N", help="refilter: the filter's order.")
@click.option("--from", metavar="SECONDS", help="refilter: process only from this time on.")
@click.option("--to", metavar="SECONDS", help="refilter: process only up to this time.")
@why_option
@who_option
@yes_option
def edit(
    record: str, action: str, home: Path, who: str, yes: bool, **given: str | bool | None
) -> None:
    """Change a record's station, earthquake, type, time or filter.

    With no value, retime and refilter go back to the automatic choice. The action hours corrects a
    clock that is wrong by whole hours, judged by the earthquake in the header.
    """
    from labsync.catalog.queries import search
    from labsync.intake import editing
    from labsync.model.reliability import for_people
    from labsync.products.text.history import history
    from labsync.products.text.review_wording import window_warnings

    ask, used = asking(yes), {"why", *_OPTIONS_OF.get(action, ())}
    ask(
        {
            name: tr("{action} does not use --{name}.", action=action, name=name)
            for name, value in given.items()
            if value and name not in used
        }
    )
    with changing(home) as (lab, db):
        known = set(search.station_codes(db))
        changed = editing.change_record(lab, db, record, action, given, who, ask)
        [entry], new = history(db, 1), set(search.station_codes(db)) - known
        if action == "refilter" and (given["from"] or given["to"]):
            process_pending(lab, db)
            for warning in window_warnings(search.record_named(db, record), str(given["to"] or "")):
                say(warning, err=True)
        if action in ("hours", "retime", "attach"):
            process_pending(lab, db)
            for finding in for_people(search.record_named(db, changed).findings):
                if "time" in (finding.affects or ()):
                    say(finding.text)
    if action == "hours" or new:
        say(
            tr(
                "{what}. `labsync undo {number} --why TEXT` takes it back.",
                what=entry.what,
                number=entry.number,
            )
        )
    say(tr("Done."))


@click.command()
@click.argument("old")
@click.argument("new")
@home_option
@why_option
@who_option
@yes_option
def rename(old: str, new: str, home: Path, why: str, who: str, yes: bool) -> None:
    """Rename a station, with its records, rows and history.

    Its computer needs no change: whatever comes under the old code is filed under the new.
    """
    from labsync.intake import editing

    with changing(home) as (lab, db):
        editing.rename_station(lab, db, old, new, who, why, asking(yes))
    say(tr("Done."))


@click.command()
@click.argument("earthquake", required=False)
@home_option
@click.option("--record", metavar="ID", help="All the files of this record.")
@click.option("--file", metavar="ID", help="One file of a record, by its SHA-256.")
@click.option("--station", metavar="CODE", help="This station's rows in the table.")
@click.option(
    "--from",
    "start",
    metavar="DATE",
    help="Only the station's row that begins on this date; write none for the row with no date.",
)
@why_option
@who_option
@opening_yes_option
def withdraw(
    earthquake: str | None,
    home: Path,
    record: str | None,
    file: str | None,
    station: str | None,
    start: str | None,
    why: str,
    who: str,
) -> None:
    """Take out a wrong earthquake, file or station row.

    Originals stay in the archive, and an earthquake's records stay in the catalog.
    """
    from labsync.intake import editing

    if sum(map(bool, (earthquake, record, file, station))) != 1 or (start and not station):
        raise click.UsageError(tr("Name one thing: an earthquake, --record, --file or --station."))
    with changing(home) as (lab, db):
        if earthquake:
            editing.withdraw_earthquake(lab, db, earthquake, who, why)
        elif station:
            editing.withdraw_rows(lab, db, station, start, who, why)
        else:
            editing.withdraw_file(lab, db, record or file or "", who, why, bool(record))
    say(tr("Done."))


@click.command()
@home_option
@click.option("--limit", type=click.IntRange(0, 10**9))
@json_option
def history(home: Path, limit: int | None, as_json: bool) -> None:
    """List every import and edit, newest first."""
    from labsync.catalog.indexing.rebuilding import open_for_writing
    from labsync.config import Lab
    from labsync.products.text.history import change_lines, history

    with open_for_writing(Lab.load(home)) as db:  # which first reads any that the catalog lacks
        lines = history(db, limit)
    if as_json:
        print_json(*lines)
        return
    for line in lines:
        undone = tr("Undone by entry {number}", number=line.undone_by) if line.undone_by else ""
        heading = f"{line.number}", f"{short_time(line.time)} UTC", line.who, line.why, undone
        say(cell_text("  ".join(filter(None, heading))))
        for text in (line.what, *change_lines(line)):
            say(f"    {cell_text(text)}")
    if not lines and limit != 0:
        say(tr("Nothing has been imported or edited."))


@click.command()
@click.argument("number", type=click.IntRange(1))
@home_option
@why_option
@who_option
@opening_yes_option
def undo(number: int, home: Path, why: str, who: str) -> None:
    """Take back an import or an edit, by its number in the history."""
    from labsync.intake import editing
    from labsync.products.text.history import change_lines, history

    with changing(home) as (lab, db):
        editing.undo(lab, db, number, who, why)
        [line] = history(db, 1)
    say("\n    ".join((line.what, *change_lines(line))))
    say(tr("Done."))


COMMANDS = [edit, rename, withdraw, history, undo]
