"""The files that take long to make: a zip, a flatfile or a yearbook."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO, Literal

from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.errors import Problem
from labsync.catalog.queries.details import Processed, processed
from labsync.config import Lab
from labsync.products.exporting.bundles import Bundle
from labsync.products.exporting.exports import Wanted
from labsync.products.exporting.flatfile import flatfile


class Order(Struct, frozen=True):
    """A file that somebody has asked for."""

    kind: Literal["zip", "flatfile", "yearbook"]
    name: str
    records: list[str]
    formats: list[str] = []
    wanted: Wanted = Wanted()
    year: int = 0


def write_order(
    lab: Lab, db: Database, order: Order, out: IO[bytes], progress: Callable[[int, int], None]
) -> None:
    """Write the file. `progress` is told how many records are done, and how many are left."""
    count = len(order.records)

    def with_results() -> Iterator[Processed]:
        for done, record in enumerate(order.records):
            progress(done, count - done)
            with suppress(Problem):
                yield processed(db, record)

    if order.kind == "zip":
        pieces = Bundle(lab, order.records, order.formats, order.wanted).pieces(db)
        for done, piece in enumerate(pieces, 1):  # one for each record, and one for the index
            out.write(piece)
            progress(min(done, count), max(count - done, 0))
    elif order.kind == "flatfile":
        out.write(flatfile(lab, with_results()))
    else:
        from labsync.products.printing.yearbook import records_of_year, year_pdf

        year_pdf(lab, db, order.year, records_of_year(db, order.year), out, progress)
