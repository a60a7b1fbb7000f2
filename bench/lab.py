"""The lab at a national network's size."""

import json
import statistics
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

from sqlite_utils import Database

from bench import rig
from bench.figures import Figure
from fieldd import documents
from fieldd.common.database import column, transaction
from fieldd.common.durable import sha256_of
from fieldd.common.times import now
from fieldd.config import Station
from fieldd.documents import ClockCheck, Manifest, Reading, StatusReport
from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.files import write_evt
from fieldd.status import Status
from fieldd.uplink import sftp
from labsync.catalog import access, open_catalog
from labsync.catalog.indexing import association
from labsync.config import Lab
from labsync.intake import restricting, table_import
from labsync.intake.receive import take_delivery
from labsync.model.epochs import StationEpoch
from labsync.service.pipeline import Pipeline
from labsync.service.workers import open_pool
from tools.waiting import wait_for

STATIONS = 200
RECORDS = 100_000

# A process of its own, so that the stations' threads here do not slow its stopwatch.
_VISITOR = """
import sys, time, urllib.request
for _ in range(1000):
    began = time.monotonic()
    urllib.request.urlopen(sys.argv[1]).read()
    print(time.monotonic() - began, flush=True)
    time.sleep(0.5)
"""


def two_minute_record(number: int, days_ago: float = 0) -> bytes:
    gal = ground_motion(Shaking(7.0, 60 + number, 0.3 + number / 100, number), 200, 15, 120)
    return write_evt(gal, 200, now() - timedelta(days=days_ago, minutes=3), station=f"S{number}")


def get(url: str) -> bytes:
    return urllib.request.urlopen(url).read()


def station_table() -> list[StationEpoch]:
    places = ((4 + number % 15 / 10, -75 + number // 15 / 10) for number in range(STATIONS))
    return [
        StationEpoch(f"S{n}", f"Station {n}", "", *place, geology="soil" if n % 9 else "rock")
        for n, place in enumerate(places)
    ]


def latency(folder: Path) -> Iterator[Figure]:
    with rig.serving(folder) as served:
        station, times = served.station("S"), []
        time.sleep(5)  # idle: its workers have started
        with sftp.connect(station.config.lab, "S", station.key_path) as remote:
            for number in range(5):
                stem = (
                    f"incoming/{(sha256 := sha256_of(data := two_minute_record(number, number)))}"
                )
                remote.write(f"{stem}.data", data)
                remote.write(f"{stem}.part", b'{"version": 1}')
                remote.rename(f"{stem}.part", f"{stem}.json")

                def is_shown(sha256: str = sha256) -> bool:
                    page = get(f"{served.url}/?fragment").decode()
                    return sha256 in page and "badge pending" not in page

                times.append(wait_for(is_shown, every=0.05))
                time.sleep(1)
    yield Figure(
        "upload finished → processed record on the page, worst of 5",
        max(times),
        "s",
        at_most=2,
        note="an open page asks every second",
    )


def all_at_once(folder: Path) -> Iterator[Figure]:
    with rig.serving(folder) as served:
        with open_catalog(served.lab) as db:
            table_import.import_table(served.lab, db, station_table(), "bench", "")
        stations = [served.station(f"S{number}") for number in range(STATIONS)]
        for number, station in enumerate(stations):
            rig.spool(station, two_minute_record(number))

        def send(station: Station) -> None:
            for _ in range(20):
                if rig.push(station).receipted:
                    receipted.append(time.monotonic() - began)
                    return

        receipted: list[float] = []
        threads = [threading.Thread(target=send, args=(station,)) for station in stations]
        with subprocess.Popen(
            [sys.executable, "-c", _VISITOR, served.url], stdout=subprocess.PIPE
        ) as visitor:
            began = time.monotonic()
            for thread in threads:
                thread.start()
            for thread in threads:
                thread.join()
            wait_for(
                lambda: (
                    json.loads(get(f"{served.url}/api/records?status=processed&limit=1"))["total"]
                    == STATIONS
                ),
                every=0.5,
            )
            processed = time.monotonic() - began
            visitor.terminate()
            pages = [float(line) for line in visitor.stdout]
    assert len(receipted) == STATIONS
    yield Figure(
        "200 stations at once: all hold their receipt",
        max(receipted),
        "s",
        at_most=30,
        note="stations and lab share the cores",
    )
    yield Figure("200 stations at once: all processed", processed, "s", at_most=90)
    yield Figure(
        "the Now page meanwhile, slowest",
        max(pages),
        "s",
        note=f"median {statistics.median(pages):.2f} s of {len(pages)}",
    )


def _clone(db: Database, table: str, count: int, **changes: str) -> None:
    """Repeat a table's rows `count` times, with these SQL expressions of the counter `i`."""
    values = ", ".join(changes.get(name, name) for name in db[table].columns_dict)
    counter = f"WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {count})"
    db.execute(f"CREATE TEMP TABLE seed AS SELECT * FROM {table}")
    db.execute(f"{counter} INSERT INTO {table} SELECT {values} FROM n, seed")
    db.execute("DROP TABLE seed")


def _fill(lab: Lab) -> str:
    """One record really processed, and its rows repeated: ten to an earthquake, over 27 years."""
    key, quake = "printf('%064x', i)", "strftime('%Y%m%d%H%M%S', 'now', -(i / 10) || ' days')"
    when = "strftime('%Y-%m-%dT%H:%M:%S.000000Z', 'now', -(i / 10) || ' days')"
    with open_catalog(lab, create=True) as db, open_pool(1) as pool:
        table_import.import_table(lab, db, station_table(), "bench", "")
        take_delivery(lab, db, "S1", two_minute_record(1), Manifest(version=1))
        Pipeline(lab, db, pool).drain()
        reading = Reading(now(), "r", Status(battery_v=13.2, temperature_c=20, free_bytes=10**7))
        report = StatusReport(
            version=1,
            created=now(),
            readings=(reading,),
            clock_checks=(ClockCheck(now(), "r", 0.1, 0.03, "computer", "ok"),),
        )
        for number in range(STATIONS):
            take_delivery(
                lab, db, f"S{number}", documents.encode(report), Manifest(version=1, kind="report")
            )
        [seed] = column(db, str, "SELECT id FROM records")
        with transaction(db):
            # The clock check has queued the record, and the service would associate each copy.
            association.associate_changed(lab, db)
            db.execute(
                f"INSERT INTO earthquakes SELECT 'seed', 'table', {when}, 4, -74, 10, 5, 'Mw', '', "
                "'Place', NULL FROM (SELECT 0 AS i)"
            )
            _clone(
                db,
                "earthquakes",
                RECORDS // 10,
                id=quake.replace("i / 10", "i"),
                time=when.replace("i / 10", "i"),
                name="iif(i % 2, 'Place ' || i, '')",
                latitude="3 + i * 37 % 4001 / 1000.0",
                longitude="-77 + i * 53 % 4003 / 1000.0",
            )
            numbers = {
                "pga": "i * 7919 % 5000 / 10.0",
                "ground_pga": "i * 7919 % 5000 / 11.0",
                "magnitude": "3 + i / 10 % 50 / 10.0",
                "epicentral_km": "i * 31 % 400",
                "arias_cm_s": "i * 7919 % 5000 / 20.0",
                "duration_5_95_s": "i * 37 % 900 / 10.0",
                "needs_review": "i % 5 < 2",
                "review": "iif(i % 10 = 9, 'accepted', NULL)",
                "station_name": "'Station ' || (i % 200)",
                "soil": "iif(i % 200 % 9 OR i < 1000, 'Arcilla, zona de lago', 'Roca')",
                "soil_kind": "iif(i % 200 % 9 OR i < 1000, 'soft', 'rock')",
                "latitude": "4 + i % 200 % 15 / 10.0",
                "longitude": "-75 + i % 200 / 15 / 10.0",
                "vs30": "100 + i % 200 * 5",
                "site_class": "substr('EDCB', 1 + i % 200 / 50, 1)",
            }
            times = dict.fromkeys(("time", "start", "received"), when)
            _clone(
                db,
                "records",
                RECORDS,
                id=key,
                station="'S' || (i % 200)",
                earthquake=quake,
                needs_alert="0",
                **numbers,
                **times,
            )
            _clone(db, "results", RECORDS, id=key)
            _clone(db, "files", RECORDS, sha256=key, record=key)
            _clone(db, "channels", RECORDS, record=key)
            db.execute(
                """
                WITH RECURSIVE n(i) AS (SELECT 52560 UNION ALL SELECT i - 1 FROM n WHERE i > 1)
                INSERT INTO series
                SELECT station, quantity, recorder, time - 600 * i, value + i % 144 / 200.0
                FROM (SELECT * FROM series LIMIT -1 OFFSET 0) CROSS JOIN n
                """
            )
        db.execute("INSERT OR REPLACE INTO meta VALUES ('indexed', 'yes')")
    return seed


def large_catalog(folder: Path) -> Iterator[Figure]:
    lab = Lab.ensure(folder / "lab")
    with rig.serving(folder):
        pass  # so that the catalog is marked as up to date before it is filled
    record = _fill(lab)
    year = now().year - 5
    searches = [
        *(
            "",
            "offset=99000",
            f"date={year}",
            "station=S77",
            "min_pga=400&max_distance=50",
            "text=place+77",
            "text=nothing",
        ),
        *("text=bogota", "text=roca&sort=-pga", "soil=soft", f"text=ibague+roca+M5+{year}"),
        *(f"date=7/9/{year}", "text=19+de+septiembre", "text=station+bogota+lima", "sort=file"),
        *("quality=doubtful", "link=doubtful", "min_magnitude=5&sort=-pga"),
        *("review=needed", "review=accepted", "review=none"),
        *("min_vs30=360&max_vs30=760", "site_class=d&sort=distance", "max_vs30=90&sort=-pga"),
        *("min_arias_cm_s=1&sort=-pga", "min_arias_cm_s=249&max_duration_5_95_s=10"),
        *("min_ground_pga=400&max_distance=50", "min_magnitude=5&sort=-ground_pga"),
        *(
            f"sort={name}&offset=5000"
            for name in ("-pga", "station", "magnitude", "distance", "-received")
        ),
    ]
    paths = [
        *("/", "/stations", "/api/stations", "/stations/S77", "/api/stations/S77/health?days=366"),
        *(
            "/earthquakes",
            "/earthquakes?text=77&offset=100",
            *("/earthquakes?text=bogota+M5", "/earthquakes?sort=-ground_pga"),
            f"/earthquakes/{now() - timedelta(days=400):%Y%m%d}",
            f"/api/maps/earthquakes/{now() - timedelta(days=400):%Y%m%d}",
            "/api/maps/stations?width=830",
            f"/records/{record}",
            "/api/review",
            "/metrics",
        ),
        *(f"/records?{search}" for search in searches),
    ]
    size = lab.catalog_path.stat().st_size / 1e9
    title = "100,000 records, a year of readings"
    yield from _pages(folder, paths, title, "", f"catalog of {size:.1f} GB")
    with open_catalog(lab) as db:
        for number in range(0, STATIONS, 2):  # S1 and S77, whose pages are timed, stay public
            restricting.restrict(lab, db, "station", f"S{number}", "bench", "a client's")
        closed = len(access.closed_to(db, None, now()).rowids)
    assert closed == RECORDS // 2, f"{closed} are closed: were the repeated rows derived again?"
    title = "the same for a stranger, half restricted"
    yield from _pages(folder, paths, title, "restricted: ", f"{closed:,} records are closed")


def _pages(folder: Path, paths: list[str], title: str, mark: str, note: str) -> Iterator[Figure]:
    """Yield the median time of these pages, and the slowest ones."""
    with rig.serving(folder) as served:
        time.sleep(5)
        found = {
            path: statistics.median(wait_for(lambda p=path: get(served.url + p)) for _ in range(5))
            for path in paths
        }
    median = 1000 * statistics.median(found.values())
    yield Figure(f"{title}: median of {len(paths)} pages", median, "ms", note=note)
    for path in sorted(found, key=found.get)[-4:]:
        yield Figure(f"  {mark}{path}"[:62], 1000 * found[path], "ms", at_most=200)


MEASUREMENTS = [latency, all_at_once, large_catalog]
