"""A failure of the program or the machine is never taken for a fact about a record."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from labsync.archive import contents
from labsync.catalog import open_catalog
from labsync.catalog.alerting import alarms, news
from labsync.config import Lab
from labsync.service import pipeline, workers
from tests.support import codes, synthetic_evt

TABLE = "code,lat,lon\nSYN,4.6,-74.1\n"


@pytest.fixture
def breaking(monkeypatch):
    """Jobs run in this process, where a test can break them."""

    @contextmanager
    def in_process(*_):
        with ThreadPoolExecutor(1) as threads:
            yield workers.Pool(threads.submit, 2)

    @contextmanager
    def broken(name):
        def fail(*_):
            raise MemoryError

        with monkeypatch.context() as patch:
            patch.setattr(f"labsync.jobs.work.{name}", fail)
            yield

    monkeypatch.setattr(workers, "open_pool", in_process)
    return broken


def products(home):
    return {path.name: path.read_bytes() for path in home.path.glob("products/*/*")}


def test_good_products_outlive_every_fault_and_the_record_recovers(home, breaking):
    home.ingest(synthetic_evt(seconds=10))
    home.load(TABLE)
    [good], arrays = home.records(), products(home)
    with breaking("analyse"):
        for command in ("rebuild", "reprocess"):
            assert "nothing was changed" in home(command, exits=1)
    assert home.records() == [good]

    @contextmanager
    def lost_original():
        path = contents.original_path(Lab.load(home.path), good["sha256"])
        away = path.rename(home.folder / "away")
        yield
        away.rename(path)

    for fault, code in [
        (breaking("load"), "processing.failed"),
        (lost_original(), "archive.rotten"),
    ]:
        with fault:
            assert good["sha256"][:12] in home("reprocess", exits=1)
            home.load(TABLE)  # an unrelated command, which a known fault does not fail
        [row] = home.records()
        assert (row["pga"], products(home)) == (good["pga"], arrays)
        assert codes(row["findings"]) - codes(good["findings"]) == {code, "processing.kept"}
        home.load(TABLE)
        assert home.records()[0]["findings"] == good["findings"]


def test_a_lost_original_is_repaired_by_a_file_late_in_an_ingest(home, breaking):
    home.ingest(first := synthetic_evt(seconds=10))
    [good] = home.records()
    contents.original_path(Lab.load(home.path), good["sha256"]).unlink()
    home("reprocess", exits=1)
    home.ingest(synthetic_evt(station="OTRA", seconds=10), first)  # it is retried after OTRA
    assert not codes(home.by_station()["SYN"]["findings"]) & {"archive.rotten", "processing.kept"}


def test_ingest_archives_every_file_although_no_result_can_be_stored(home, breaking, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    step = pipeline.Pipeline.batch_step
    monkeypatch.setattr(pipeline.Pipeline, "batch_step", lambda self, _: step(self, 60))
    monkeypatch.setattr("labsync.archive.arrays.store", refuse)
    said = home.ingest(*(synthetic_evt(station=code, seconds=10) for code in "AB"), exits=1)
    assert "Permission denied" in said
    assert [row["status"] for row in home.records()] == ["pending"] * 2


def test_the_service_shows_a_fault_retries_it_and_still_alerts(home, breaking, monkeypatch):
    with breaking("process"):
        home.ingest(synthetic_evt(seconds=10), exits=1)
    lab = Lab.load(home.path)
    with open_catalog(lab) as db, workers.open_pool() as pool:
        monkeypatch.setattr(pipeline, "FIRST_RETRY_S", 1e3)
        service = pipeline.Pipeline(lab, db, pool)

        def settle():
            while service.serve(1.0):
                pass
            return codes(alarms.open_faults(db))

        with breaking("load"):
            assert settle() == {"lab.processing_faults"}
        assert news.take(db)[1] == []
        assert settle() == {"lab.processing_faults"}  # it is not yet time
        service._retry_at = 0
        assert settle() == set()
        assert [row.status for row in news.take(db)[1]] == ["processed"]


def test_a_cluster_without_workers_is_reported_at_the_start_and_later(home, monkeypatch):
    from distributed import LocalCluster

    home.ingest(synthetic_evt(seconds=10))
    before = home.records(), products(home)
    monkeypatch.setattr(workers, "WORKER_WAIT_S", 0.0)
    local = {"processes": False, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, protocol="tcp", **local) as cluster:
        address = cluster.scheduler_address
        assert "has no worker" in home("rebuild", "--scheduler", address, exits=1)
        assert (home.records(), products(home)) == before
        cluster.scale(1)
        cluster.wait_for_workers(1)
        monkeypatch.setattr(workers, "prove", lambda pool: cluster.sync(cluster.workers[0].close))
        assert "has no worker" in home("reprocess", "--scheduler", address, exits=1)
        cluster.scale(0)
    assert products(home) == before[1]
