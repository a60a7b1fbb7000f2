"""A lab that does its jobs in this process, for tests that make many small changes."""

import dataclasses
from concurrent.futures import Future
from contextlib import contextmanager

import msgspec

from fieldd import documents
from fieldd.documents import Manifest, StatusReport
from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.files import write_evt
from labsync import formats
from labsync.catalog.indexing.rebuilding import open_for_writing
from labsync.catalog.queries import details, earthquake_search, search, station_details
from labsync.config import Lab
from labsync.formats.base import Export, ReadOptions
from labsync.intake.receive import take_delivery, take_file
from labsync.intake.table_import import import_table
from labsync.service.pipeline import Pipeline
from labsync.service.workers import Pool
from labsync.tables import read_table
from tests.support import WHEN

GAL = ground_motion(Shaking(5, 20), 50, 2, 18)

_results = {}


def naming(origin, station, start, gal=GAL):
    """An ASA file, whose header names its earthquake."""
    record = formats.read(write_evt(gal, 50, start, station=station))
    record = dataclasses.replace(record, origin=origin, latitude=17.5, longitude=-99.4)
    [data] = formats.write(Export(record), "asa").values()
    return data


def _submit(job, *arguments):
    """Jobs are pure, so each is done once however many labs ask for it."""
    key = job.__name__, msgspec.msgpack.encode(arguments)
    if key not in _results:
        _results[key] = job(*arguments)
    future = Future()
    future.set_result(_results[key])
    return future


class Inline:
    def __init__(self, lab, db):
        self.lab, self.db = lab, db

    def settle(self):
        Pipeline(self.lab, self.db, Pool(_submit, 2)).drain()

    def ingest(self, data, **options):
        take_file(self.lab, self.db, data, "file", ReadOptions(**options))

    def deliver(self, sender, data, **told):
        take_delivery(self.lab, self.db, sender, data, Manifest(version=1, name="file", **told))

    def report(self, sender, created=WHEN, **sections):
        data = documents.encode(StatusReport(version=1, created=created, **sections))
        take_delivery(self.lab, self.db, sender, data, Manifest(version=1, kind="report"))

    def load(self, table):
        import_table(self.lab, self.db, read_table(table.encode()), "test", "")

    def records(self):
        self.settle()
        return search.find_records(self.db, search.Query(sort="time"))

    def state(self):
        shown = [details.record_details(self.db, row.sha256) for row in self.records()]
        return msgspec.to_builtins(
            (
                [msgspec.structs.replace(row, processed=None) for row in shown],
                earthquake_search.find_earthquakes(self.db, search.Query()),
                station_details.station_list(self.lab, self.db),
            )
        )


@contextmanager
def inline_lab(home):
    with open_for_writing(lab := Lab.ensure(home)) as db:
        yield Inline(lab, db)
