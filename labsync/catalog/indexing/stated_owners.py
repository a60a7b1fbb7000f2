"""Reading from the originals the network and the owner that a release's results did not keep."""

from collections.abc import Callable

from sqlite_utils import Database

from fieldd.common.database import transaction
from fieldd.common.errors import Problem
from fieldd.finding import Unreadable
from labsync.catalog import files, records
from labsync.catalog.queries import search
from labsync.catalog.stations.station_table import station_table
from labsync.config import Lab
from labsync.jobs import work


def read_owners(
    lab: Lab, db: Database, query: search.Query, progress: Callable[[int, int], None]
) -> tuple[int, list[str]]:
    """Return how many records were read, and why each of the others was not. It can be resumed."""
    chosen = sorted({*records.lacking_owner(db)} & {*search.record_ids(db, query)})
    faults = []
    for done, record in enumerate(chosen):
        progress(done, len(chosen) - done)
        try:
            if parts := files.load_parts(lab, files.files_of(db, record)):  # unless just regrouped
                read, _ = work.load(parts, station_table(db))
                with transaction(db):
                    records.store_owner(lab, db, record, read)
        except (Problem, Unreadable, OSError) as error:
            faults.append(f"{record[:12]}: {error}")
    return len(chosen) - len(faults), faults
