"""Commands that look after the archive and the catalog."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fieldd.common.language import tr
from fieldd.common.terminal import say, start_logging
from labsync.cli.shared import changing, home_option, process_pending, progress, query_options

if TYPE_CHECKING:
    from labsync.catalog.search import Query

_scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")


def _say_processed(count: int) -> None:
    say(tr(f"{count} record(s) processed.", f"{count} registro(s) procesado(s)."))


@click.command()
@home_option
@_scheduler_option
def rebuild(home: Path, scheduler: str | None) -> None:
    """Restore the catalog and products from the archive. Run it again to resume."""
    from labsync.config import Lab
    from labsync.maintenance import open_for_rebuilding

    start_logging(logging.WARNING)
    lab = Lab.load(home)
    with progress(tr("Indexing", "Indexando")) as show, open_for_rebuilding(lab, show) as db:
        _say_processed(process_pending(lab, db, scheduler))


@click.command()
@home_option
@query_options
@_scheduler_option
def reprocess(home: Path, query: "Query", scheduler: str | None) -> None:
    """Process every record again, or those that a search finds. Run it again to resume."""
    from fieldd.common.database import to_json, transaction, update
    from labsync.catalog import get_meta, search, set_meta

    start_logging(logging.WARNING)
    with changing(home) as (lab, db):
        with transaction(db):
            if get_meta(db, "reprocessing") != to_json(query):
                for record in search.record_ids(db, query):
                    update(db, "records", {"id": record}, {"status": "pending"})
                set_meta(db, "reprocessing", to_json(query))
        _say_processed(process_pending(lab, db, scheduler))
        set_meta(db, "reprocessing", None)


@click.command()
@home_option
def verify(home: Path) -> None:
    """Re-hash the archive, and name each file that is altered or missing."""
    from labsync import maintenance
    from labsync.config import Lab

    with progress(tr("Verifying", "Verificando")) as show:
        count, wrong = maintenance.verify(Lab.load(home), show)
    for path, state in wrong:
        say(f"{state}: {path}")
    say(
        tr(
            f"{count} file(s) checked, {len(wrong)} wrong.",
            f"{count} archivo(s) verificado(s), {len(wrong)} con falla.",
        )
    )
    if wrong:
        say(tr("Copy each back from a backup.", "Copie cada uno de vuelta desde un respaldo."))
    raise SystemExit(int(bool(wrong)))


@click.command()
@click.argument("target", type=click.Path(file_okay=False, path_type=Path))
@home_option
def backup(target: Path, home: Path) -> None:
    """Bring a copy of the home up to date in TARGET. Safe while serving."""
    from labsync import maintenance
    from labsync.config import Lab

    with progress(tr("Copying", "Copiando")) as show:
        copied, refused = maintenance.backup(Lab.load(home), target, show)
    for path in refused:
        say(f"{tr('Altered, so not copied', 'Alterado; no se copió')}: {path}")
    say(tr(f"{copied} file(s) copied to {target}.", f"{copied} archivo(s) copiado(s) a {target}."))
    raise SystemExit(int(bool(refused)))


COMMANDS = [rebuild, reprocess, verify, backup]
