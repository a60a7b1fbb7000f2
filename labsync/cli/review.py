"""The command with which an analyst reviews records."""

from pathlib import Path

import click

from fieldd.common.language import tr
from fieldd.common.terminal import json_option, print_json, print_table, say
from labsync.cli.opening import changing, process_pending, reading
from labsync.cli.options import home_option, who_option


@click.command()
@click.argument("record", required=False)
@click.argument("action", type=click.Choice(["accept", "reject"]), required=False)
@home_option
@click.option(
    "--channel",
    "channels",
    multiple=True,
    metavar="NAME",
    help="Only this channel, by its name or its number from 1. May be given several times.",
)
@click.option("--highpass", metavar="HZ", help="First move the high-pass corner, or write auto.")
@click.option("--lowpass", metavar="HZ", help="First move the low-pass corner, or write auto.")
@click.option("--from", metavar="SECONDS", help="First cut the window: its start, or auto.")
@click.option("--to", metavar="SECONDS", help="First cut the window: its end, or auto.")
@click.option("--why", help="The reason, which is kept with the verdict.")
@who_option
@click.option("--earthquake", help="With no record: list only this earthquake's records.")
@json_option
def review(
    record: str | None,
    action: str | None,
    home: Path,
    channels: tuple[str, ...],
    who: str,
    earthquake: str | None,
    as_json: bool,
    **typed: str | None,
) -> None:
    """Accept or reject a record, or list the review queue.

    A verdict outranks the automatic one. It lapses if the record's samples, corners or window
    change afterwards.
    """
    from labsync.catalog.queries import details, search
    from labsync.intake import reviewing
    from labsync.products.text import review_wording
    from labsync.products.text.history import history

    given = {name: text for name, text in typed.items() if text is not None}
    if not (record or channels or given):
        _print_queue(home, earthquake, as_json)
        return
    if earthquake or not (record and (action or (given.keys() - {"why"} and not channels))):
        raise click.UsageError(
            tr("Write `labsync review RECORD accept --why TEXT`, or reject, or no record at all.")
        )
    with changing(home) as (lab, db):
        process_pending(lab, db)
        before = search.record_named(db, record)
        numbers = reviewing.review(lab, db, record, action, channels, given, who)
        process_pending(lab, db)
        row, lines = search.record_named(db, record), history(db, len(numbers))
        warnings = [*review_wording.window_warnings(row, given.get("to"))]
        if action == "accept" and row.status == "processed":
            warnings.append(review_wording.now_exact(details.processed(db, row.sha256)))
    for warning in filter(None, warnings):
        say(warning, err=True)
    if as_json:
        print_json(row)
        return
    say(review_wording.peak_change(before, row))
    if not lines:
        say(tr("The record has those corners and that window already."))
    for line in reversed(lines):
        say(
            tr(
                "{what}. `labsync undo {number} --why TEXT` takes it back.",
                what=line.what,
                number=line.number,
            )
        )


def _print_queue(home: Path, earthquake: str | None, as_json: bool) -> None:
    from labsync.catalog.queries import review_queue
    from labsync.processing.standard import OLDER_METHODS
    from labsync.products.text.review_wording import reasons
    from labsync.products.text.wording import figure, marked, start_of

    with reading(home) as (_, db):
        found = review_queue.page(db, earthquake).records
    if as_json:
        for row in found:
            print_json(row)
    elif found:
        body = (
            (
                *(row.sha256[:10], row.earthquake, start_of(row), row.station),
                marked(figure(row.ground_pga), row.ground_mark),
                " ".join(dict.fromkeys(finding.code for finding in reasons(row))),
            )
            for row in found
        )
        headings = tr("id,earthquake,start (UTC),station,PGA (gal),findings")
        print_table(headings.split(","), body)
        if any(f.code == OLDER_METHODS.code for row in found for f in row.findings):
            say(
                tr(
                    "Some of these results predate the present methods. Run `labsync reprocess "
                    "--older` first: some records may then need no review."
                )
            )
    else:
        say(tr("No record needs review."))


COMMANDS = [review]
