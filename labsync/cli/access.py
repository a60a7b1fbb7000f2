"""Commands that say who may see which records."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.terminal import cell_text, json_option, print_json, print_table, say
from fieldd.common.times import now
from labsync.cli.asking import asking, yes_option
from labsync.cli.opening import changing, reading
from labsync.cli.options import home_option, who_option, why_option

if TYPE_CHECKING:
    from sqlite_utils import Database

    from labsync.model.access import ScopeKind

_kind_argument = click.argument(
    "kind", type=click.Choice(["network", "station", "earthquake", "record"], case_sensitive=False)
)


@click.command()
@_kind_argument
@click.argument("name")
@home_option
@click.option(
    "--until",
    metavar="DATE",
    default="",
    help="It ends as that day begins, in UTC. With the word reviewed, it ends for each record "
    "when an analyst reviews it.",
)
@click.option("--lift", is_flag=True, help="End the restriction now.")
@why_option
@who_option
@yes_option
def restrict(
    kind: "ScopeKind", name: str, home: Path, until: str, lift: bool, why: str, who: str, yes: bool
) -> None:
    """Keep records from the public.

    NAME is a network's code or its owner, a station's code, or an id. Records that arrive later
    are covered too. Operators see everything, and alerts still go to the lab's recipients.
    """
    from labsync.intake import restricting

    if lift and until:
        raise UsageProblem(tr("Give --until or --lift, not both."))
    with changing(home) as (lab, db):
        if lift:
            restricting.lift(lab, db, kind, name, who, why)
        else:
            restricting.restrict(lab, db, kind, name, who, why, until, asking(yes))
        _tell(db)


@click.command()
@click.argument("reader")
@_kind_argument
@click.argument("name")
@home_option
@click.option("--revoke", is_flag=True, help="Take the grant away.")
@why_option
@who_option
@yes_option
def grant(
    reader: str,
    kind: "ScopeKind",
    name: str,
    home: Path,
    revoke: bool,
    why: str,
    who: str,
    yes: bool,
) -> None:
    """Let a reader's account see restricted records.

    A grant of a network or an earthquake opens only what its own restriction closes. A grant of a
    station or a record opens it, whatever restricts it.
    """
    from labsync.intake import restricting

    with changing(home) as (lab, db):
        if revoke:
            restricting.revoke(lab, db, reader, kind, name, who, why)
        else:
            restricting.grant(lab, db, reader, kind, name, who, why, asking(yes))
        _tell(db)


def _tell(db: "Database") -> None:
    """Print the last entry, and how many records it closes or opens."""
    from labsync.products.text.access_wording import listed_rules
    from labsync.products.text.history import history

    [line] = history(db, 1)
    say(cell_text(f"{line.what}."))
    for rule in listed_rules(db, now()):
        if rule.number == line.number:
            say(tr("It covers {count} restricted record(s) now.", count=rule.records))
            if count := rule.still_closed:
                say(tr("{count} more stay closed, and need a grant of their own.", count=count))


@click.command()
@home_option
@json_option
def restrictions(home: Path, as_json: bool) -> None:
    """List the restrictions and the readers' grants."""
    from labsync.products.text.access_wording import KINDS, listed_rules

    with reading(home) as (_, db):
        rules = listed_rules(db, now())
    if as_json:
        print_json(*rules)
        return
    closing = [rule for rule in rules if not rule.reader]
    if not closing:
        say(tr("Nothing is restricted."))
    granted = [rule for rule in rules if rule.reader]
    for heading, some in ((tr("For how long"), closing), (tr("Reader"), granted)):
        if some:
            if some is granted:
                say()
            print_table(
                [tr("No."), tr("What"), tr("Name"), heading, tr("Records"), tr("Why")],
                (
                    (
                        rule.number,
                        KINDS[rule.kind],
                        rule.name[:10] if rule.kind == "record" else rule.name,
                        rule.reader or rule.term,
                        rule.records,
                        rule.why,
                    )
                    for rule in some
                ),
            )


@click.command()
@home_option
@json_option
def owners(home: Path, as_json: bool) -> None:
    """List the owners, with their licences and citations."""
    from labsync.catalog.owners import listed_owners

    with reading(home) as (_, db):
        found = listed_owners(db)
    if as_json:
        print_json(*found)
    elif not found:
        say(tr("No record has an owner, and no table of owners was imported."))
    for row in () if as_json else found:
        values = {
            tr("Network"): row.network,
            tr("Other names"): "; ".join(row.other_names),
            tr("Licence"): row.licence,
            tr("Citation"): row.citation,
            tr("Records"): str(row.records),
        }
        note = "" if row.in_table else f" ({tr('not in the table of owners')})"
        say(cell_text(row.owner or row.network) + note)
        for label in filter(values.__getitem__, values):
            say(f"  {label}: {cell_text(values[label])}")


COMMANDS = [restrict, grant, restrictions, owners]
