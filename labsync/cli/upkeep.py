"""Commands that make the catalog and the products again."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fieldd.common.errors import Problem
from fieldd.common.language import tr
from fieldd.common.terminal import say, start_logging
from labsync.cli.opening import changing, process_pending, proven_pool
from labsync.cli.options import home_option, query_options
from labsync.cli.progress import progress

if TYPE_CHECKING:
    from labsync.catalog.queries.search import Query

_scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")


@click.command()
@home_option
@_scheduler_option
def rebuild(home: Path, scheduler: str | None) -> None:
    """Restore the catalog and products from the archive. Run it again to resume."""
    from labsync.archive.backup_state import count_damaged
    from labsync.catalog.indexing.rebuilding import open_for_rebuilding
    from labsync.config import Lab

    start_logging(logging.WARNING)
    lab = Lab.load(home)
    with (
        proven_pool(lab, scheduler) as pool,
        progress(tr("Indexing")) as show,
        open_for_rebuilding(lab, show) as db,
    ):
        say(tr("{count} record(s) processed.", count=process_pending(lab, db, pool)))
    if count := count_damaged(lab):
        raise Problem(
            tr(
                "The catalog lacks the contents of {count} missing or altered file(s). `labsync "
                "verify --repair` names them, and repairs those that it can.",
                count=count,
            )
        )


@click.command()
@home_option
@query_options
@click.option(
    "--older", is_flag=True, help="Only records whose results predate the present methods."
)
@click.option(
    "--owners",
    is_flag=True,
    help="Only read the network and the owner of records that an earlier release stored. No "
    "number changes.",
)
@_scheduler_option
def reprocess(home: Path, query: "Query", older: bool, owners: bool, scheduler: str | None) -> None:
    """Process every record again, or those that a search finds. Run it again to resume."""
    from labsync.catalog.indexing import queue
    from labsync.catalog.indexing.stated_owners import read_owners

    start_logging(logging.WARNING)
    if owners and not older:  # which reads them anyway
        with changing(home) as (lab, db), progress(tr("Reading")) as show:
            count, faults = read_owners(lab, db, query, show)
        say(tr("{count} record(s) read.", count=count))
        if faults:
            raise Problem("\n".join(faults))
        return
    with changing(home) as (lab, db), proven_pool(lab, scheduler) as pool:
        (queue.queue_older if older else queue.begin_reprocessing)(db, query)
        say(tr("{count} record(s) processed.", count=process_pending(lab, db, pool)))
        queue.end_reprocessing(db)


COMMANDS = [rebuild, reprocess]
