"""Upkeep as the years pass: backups, the scrub, the service's start and its pages."""

import multiprocessing
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psutil

from bench import rig
from bench.figures import Figure
from bench.lab import get, station_table, two_minute_record
from fieldd import documents
from fieldd.common.database import transaction
from fieldd.common.durable import sha256_of
from fieldd.common.keys import ensure_key
from fieldd.common.times import now
from fieldd.documents import ClockCheck, Manifest, Reading, StatusReport
from fieldd.status import Status
from labsync.archive import checksum_list, quietly
from labsync.archive.backup import backup
from labsync.archive.checksum_list import HELD, ChecksumLine
from labsync.archive.contents import status_report_name
from labsync.archive.enrolment import enrol
from labsync.archive.home_files import ensure_host_key
from labsync.catalog import open_catalog
from labsync.catalog.database import snapshot
from labsync.catalog.indexing.rebuilding import open_for_writing
from labsync.config import Lab
from labsync.intake import table_import
from labsync.intake.receive import take_delivery
from labsync.service.upkeep import repair_archive

CODES = [f"S{number}" for number in range(60)]
HOURS = 87_660  # in ten years


def _report(time: datetime) -> bytes:
    reading = Reading(time, "r", Status(battery_v=13.2, temperature_c=20, free_bytes=10**7))
    check = ClockCheck(time, "r", 0.1, 0.03, "computer", "ok")
    report = StatusReport(version=1, created=time, readings=(reading,), clock_checks=(check,))
    return documents.encode(report)


def _new_lab(home: Path) -> Lab:
    ensure_host_key(lab := Lab.ensure(home))
    with open_for_writing(lab) as db:
        table_import.import_table(lab, db, station_table()[: len(CODES)], "bench", "")
        for code in CODES:
            enrol(lab, code, ensure_key(home.parent / "keys" / code))
            take_delivery(lab, db, code, _report(now()), Manifest(version=1, kind="report"))
    return lab


def _store_reports(lab: Lab, copy: Path, times: list[datetime]) -> None:
    """Put a report of each station and time in the archive and the backup, without syncing each."""
    lines = []
    for moment in times:
        sha256 = sha256_of(data := _report(moment))
        for name in (status_report_name(code, moment, sha256, "own") for code in CODES):
            lines.append(ChecksumLine(HELD, sha256, name))
            for path in (lab.archive / name, copy / "archive" / name):
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(data)
    checksum_list.add(lab, lines)


def _hourly(home: Path, copy: Path) -> None:
    assert backup(Lab.load(home), copy, snapshot.copying, quietly, thorough=False).is_whole


def _scrub(home: Path, copy: Path) -> None:
    repair_archive(lab := Lab.load(home), copy, quietly, thorough=True)
    assert backup(lab, copy, snapshot.copying, quietly).is_whole


def _measured(
    work: Callable[[Path, Path], None], repeats: int, *homes: Path
) -> tuple[float, float]:
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work(*homes)
        times.append(time.process_time() - began)
    status = Path("/proc/self/status").read_text()
    return statistics.median(times), int(status.partition("VmHWM:")[2].split()[0]) / 1000


def _apart(work: Callable[[Path, Path], None], repeats: int, *homes: Path) -> tuple[float, float]:
    """Return the median processor time of some work, and the peak MB of a new process doing it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, work, repeats, *homes).result()


def backups(folder: Path) -> Iterator[Figure]:
    """Every folder and checksum file of one year and then of ten, with a report a week in each."""
    homes = (lab := _new_lab(folder / "lab")).home, folder / "copy"
    _hourly(*homes)
    end, found = datetime(now().year, 1, 1, tzinfo=UTC), []
    for weeks in (range(1, 53), range(53, 521)):
        _store_reports(lab, homes[1], [end - timedelta(weeks=week) for week in weeks])
        _hourly(*homes)
        found.append(_apart(_hourly, 7, *homes))
    (one_s, _), (ten_s, ten_mb) = found
    note = f"{1000 * ten_s:.0f} ms against {1000 * one_s:.0f}"
    yield Figure(
        "hourly backup, nothing new: ten years against one",
        ten_s / one_s,
        "×",
        at_most=2,
        note=note,
    )
    yield Figure("  its peak memory", ten_mb, "MB", at_most=200)
    _store_reports(lab, homes[1], [end - timedelta(hours=hour + 0.5) for hour in range(31 * 24)])
    _hourly(*homes)
    yield Figure(
        "  with a full month of hourly reports added", 1000 * _apart(_hourly, 7, *homes)[0], "ms"
    )
    _store_reports(lab, homes[1], [end - timedelta(minutes=1)])
    news_s, news_mb = _apart(_hourly, 1, *homes)
    yield Figure(
        "hourly backup with news in that month: peak memory",
        news_mb,
        "MB",
        at_most=200,
        note=f"{news_s:.1f} s",
    )
    files = sum(1 for _ in lab.archive.glob("reports/*/*/*"))
    scrub_s, scrub_mb = _apart(_scrub, 1, *homes)
    note = f"{scrub_s:.0f} s for {files:,} files on each side"
    yield Figure("scrub: peak memory", scrub_mb, "MB", note=note)


def _add_ten_years(lab: Lab) -> None:
    """Repeat each station's rows for every earlier hour, in the order of their tables' keys."""
    hours = f"WITH RECURSIVE n(i) AS (SELECT {HOURS} UNION ALL SELECT i - 1 FROM n WHERE i > 1)"
    earlier = "strftime('%Y-%m-%dT%H:%M:%S.000000Z', received, -i || ' hours')"
    repeated = {
        "deliveries": f"station, printf('%064x', {HOURS} - i), {earlier}, size, via",
        "series": "station, quantity, recorder, time - 3600 * i, value + i % 24 / 50.0",
        "clock_checks": "clock, time - 3600 * i, card, shown - 3600 * i, body",
    }
    with open_catalog(lab) as db:
        db.execute("PRAGMA journal_mode = OFF")
        with transaction(db):
            for table, values in repeated.items():
                seed = f"(SELECT * FROM {table} LIMIT -1 OFFSET 0)"
                db.execute(f"{hours} INSERT INTO {table} SELECT {values} FROM {seed} CROSS JOIN n")
            db.execute("UPDATE contacts SET first = (SELECT min(received) FROM deliveries)")
            for code in CODES[:3]:
                take_delivery(lab, db, code, two_minute_record(int(code[1:])), Manifest(version=1))


def service(folder: Path) -> Iterator[Figure]:
    _add_ten_years(lab := _new_lab(folder / "lab"))
    paths = ("/", "/?fragment", "/stations", "/api/stations", "/metrics", "/records", "/history")
    paths += ("/stations/S1", "/stations/S1?days=366", "/api/stations/S1/health?days=366")
    with rig.serving(folder) as served:
        process = psutil.Process(served.pid)
        size = f"catalog of {lab.catalog_path.stat().st_size / 1e9:.1f} GB"
        started_s = sum(process.cpu_times()[:2])
        yield Figure(
            "ten years of 60 stations: the service starts", started_s, "s", at_most=10, note=size
        )
        while process.cpu_percent(2) > 10:  # it checks so large a catalog after it has started
            pass

        def cost_ms(path: str) -> float:
            get(served.url + path)
            began = sum(process.cpu_times()[:2])
            for _ in range(5):
                get(served.url + path)
            return 200 * (sum(process.cpu_times()[:2]) - began)

        found = {path: cost_ms(path) for path in paths}
        yield Figure(
            "  idle",
            process.cpu_percent(15),
            "% core",
            note=f"{process.memory_info().rss / 1e6:.0f} MB",
        )
    for path in sorted(found, key=found.get)[-3:]:
        yield Figure(f"  {path}", found[path], "ms", at_most=200)


MEASUREMENTS = [backups, service]
