"""The trial's figures: what the lab holds and mailed, against what the recorders truly recorded."""

import sys
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlite_utils import Database

from bench.figures import Figure
from bench.sequence.earthquakes import BEGINS, MAIN_SHOCK
from bench.sequence.stations import Recorded, Station
from fieldd.common.durable import sha256_of
from labsync.archive import earthquake_reports
from labsync.archive.earthquake_reports import EarthquakeReport
from labsync.catalog import open_catalog
from labsync.config import Lab
from labsync.demo.postbox import Letter

_STRONG_GAL = 20
_MOST_NAMED = 10  # of the cases behind one figure

_CATALOGED = """
    SELECT sha256, records.id, records.station, status, agency_id, records.link, files.received
    FROM files JOIN records ON records.id = files.record
    LEFT JOIN earthquakes ON earthquakes.id = records.earthquake
"""


class Outage(NamedTuple):
    station: Station
    lost: str  # "link" or "power"
    began: float
    ended: float


class _Row(NamedTuple):
    """What the catalog says of one file."""

    record: str = ""
    station: str = ""
    status: str = ""
    earthquake: str | None = None  # the agency's id
    link: str | None = None
    received: str = "9999-01-01T00:00Z"

    @property
    def received_at(self) -> float:
        return datetime.fromisoformat(self.received).timestamp()


def figures(
    lab: Lab, stations: Sequence[Station], outages: Sequence[Outage], letters: Sequence[Letter]
) -> Iterator[Figure]:
    with open_catalog(lab) as db:
        found = {sha256: _Row(*values) for sha256, *values in db.execute(_CATALOGED)}
        rows = {each: found.get(each.sha256, _Row()) for s in stations for each in s.recorded}
        yield from _losses(lab, stations, rows)
        yield from _main_report(lab, db, rows, letters)
    yield from _association(rows)
    yield Figure("Messages to the recipient", len(letters), "", at_most=30)
    yield from _returns(outages, rows)


def _count(what: str, cases: Sequence[object], note: str = "") -> Figure:
    """Return a figure that must be zero, and name its first cases on standard error."""
    for case in cases[:_MOST_NAMED]:
        print(f"{what.strip()}: {case}", file=sys.stderr)
    return Figure(what, len(cases), "", at_most=0, note=note)


def _losses(lab: Lab, stations: Sequence[Station], rows: dict[Recorded, _Row]) -> Iterator[Figure]:
    held = {sha256_of(path.read_bytes()) for path in lab.archive.glob("originals/*/*")}
    lost = [
        each
        for each, row in rows.items()
        if each.sha256 not in held or (row.station, row.status) != (each.station, "processed")
    ]
    yield _count("Records not archived and processed under their station", lost, f"of {len(rows)}")
    yield Figure("  erased from small cards", sum(len(each.erased) for each in stations), "")
    yield Figure("  triggers that found a card full", sum(s.unrecorded for s in stations), "")


def _main_report(
    lab: Lab, db: Database, rows: dict[Recorded, _Row], letters: Sequence[Letter]
) -> Iterator[Figure]:
    issued = earthquake_reports.between(lab, BEGINS - timedelta(1), BEGINS + timedelta(3))
    by_name = {each.pdf_name: each for each in issued}
    mailed = [by_name[name] for letter in letters for name in letter.attachments]
    ids = db.execute("SELECT id FROM earthquakes WHERE agency_id = ?", [MAIN_SHOCK]).fetchall()
    own = _with_earlier([each for each in mailed if (each.facts.earthquake,) in ids], mailed)
    before = mailed[: mailed.index(own[0])] if own else [*mailed, "the M8 has no report"]
    after_s = f"it left {(own[0].time - BEGINS).total_seconds():.0f} s after the M8" if own else ""
    subjects = [getattr(each, "subject", each) for each in before]
    yield _count("Reports mailed before the M8's", subjects, after_s)
    main = [each for each in rows if each.earthquake == MAIN_SHOCK]
    held = own[-1].facts.records if own else {}
    missing = [(each, rows[each]) for each in main if rows[each].record not in held]
    yield _count("Records of the M8 that its last report lacks", missing, f"of {len(main)}")


def _with_earlier(
    last: list[EarthquakeReport], mailed: list[EarthquakeReport]
) -> list[EarthquakeReport]:
    """Return these reports with their revisions, such as one from before the agency's origin."""
    series = {each.series for each in last}
    return [each for each in mailed if each.series in series]


def _association(rows: dict[Recorded, _Row]) -> Iterator[Figure]:
    wrong = [pair for pair in rows.items() if pair[1].earthquake not in (None, pair[0].earthquake)]
    yield _count("Records under a wrong earthquake", wrong, f"of {len(rows)}")
    strong = [row for each, row in rows.items() if each.peak_gal > _STRONG_GAL]
    unsure = sum(row.earthquake is None for row in strong)
    what = f"Records over {_STRONG_GAL} gal that are ambiguous, or under none listed"
    yield Figure(
        what, 100 * unsure / len(strong), "%", at_most=5, note=f"{unsure} of {len(strong)}"
    )
    unsure = sum(row.earthquake is None for row in rows.values())
    yield Figure("  of all records", 100 * unsure / len(rows), "%")


def _returns(outages: Sequence[Outage], rows: dict[Recorded, _Row]) -> Iterator[Figure]:
    """Judge where the strongest of each backlog came, among the records after the outage."""
    places, backlogs = [], []
    for station, _, _, ended in outages:
        later = [each for each in station.recorded if rows[each].received_at >= ended]
        if backlog := [each for each in later if each.ended < ended]:
            strongest = rows[max(backlog, key=lambda each: each.peak_gal)]
            places.append(sum(rows[each].received_at <= strongest.received_at for each in later))
            backlogs.append(len(backlog))
    note = f"{len(places)} returns, with up to {max(backlogs, default=0)} records waiting"
    what = "A returning station's strongest record: its worst place"
    yield Figure(what, max(places, default=0), "", at_least=1, at_most=2, note=note)
