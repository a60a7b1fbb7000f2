"""The reports that were issued, each kept as it was sent. Files here are only ever added.

They alone say what people were told, so no rebuild of the catalog can repeat or lose one.
"""

import logging
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path

import msgspec

from fieldd.common.durable import sha256_of, write_durably
from fieldd.common.times import now
from labsync.archive.files import keep_aside, read_or_none
from labsync.archive.home_files import EARTHQUAKE_REPORTS, SUPERSEDED
from labsync.config import Lab
from labsync.rules.revisions import Issued, ReportFacts, Threshold

log = logging.getLogger(__name__)

_STAMP = "%Y%m%d%H%M%S"
_NOTE = re.compile(r"[0-9]{14}-[0-9]{20}-[0-9]{3,}\.json")


class EarthquakeReport(Issued, frozen=True):
    subject: str
    text: str
    url: str
    is_synthetic: bool
    pdf_sha256: str | None
    recipients: tuple[str, ...] = msgspec.field(name="receivers")  # the keys of their queues

    @property
    def name(self) -> str:
        return f"{self.series}-{self.number:03}"

    @property
    def pdf_name(self) -> str:
        """Return the file name under which a reader gets the PDF."""
        return f"report-{self.facts.earthquake}-{self.number}.pdf"


class _Watch(msgspec.Struct, frozen=True):
    threshold: Threshold
    since: datetime


def threshold_of(lab: Lab) -> Threshold:
    config = lab.config
    return Threshold(config.report.pga_gal or config.alerts.pga_gal, config.report.magnitude)


def new_series(facts: ReportFacts) -> str:
    """Return an id for a new series of reports.

    It begins with the earthquake's time, so that its files can be found without opening them.
    """
    return f"{_stamp(facts.origin.time or now())}-{now():{_STAMP}%f}"


def store(lab: Lab, report: EarthquakeReport, pdf: bytes | None) -> None:
    """Store an issued report. Its note is written last: until that is there, nothing was issued."""
    if pdf is not None:
        path = _folder(lab) / f"{report.name}.pdf"
        keep_aside(lab.home / SUPERSEDED, path)  # its note may have been lost
        write_durably(path, pdf, 0o444)
    write_durably(_folder(lab) / f"{report.name}.json", msgspec.json.encode(report), 0o444)


def between(lab: Lab, first: datetime, last: datetime) -> list[EarthquakeReport]:
    """Return the reports on the earthquakes of this span, in the order issued."""
    try:
        names = os.listdir(_folder(lab))  # noqa: PTH208  # many times quicker
    except FileNotFoundError:
        return []
    low, high = _stamp(first), _stamp(last)
    chosen = (name for name in names if low <= name[:14] <= high and _NOTE.fullmatch(name))
    found = filter(None, (_read(_folder(lab) / name) for name in chosen))
    return sorted(found, key=lambda report: report.time)


def named(lab: Lab, name: str) -> EarthquakeReport | None:
    return _read(_folder(lab) / note) if _NOTE.fullmatch(note := f"{name}.json") else None


def latest_revisions(issued: Iterable[EarthquakeReport]) -> list[EarthquakeReport]:
    """Return the last report of each series that was not merged into another."""
    in_order = sorted(issued, key=lambda report: report.number)
    ended = {series for report in in_order for series in report.absorbed}
    return list({each.series: each for each in in_order if each.series not in ended}.values())


def pdf_of(lab: Lab, report: EarthquakeReport) -> bytes | None:
    """Return a report's PDF, or None unless it is exactly what was issued."""
    data = read_or_none(_folder(lab) / f"{report.name}.pdf")
    return data if data is not None and sha256_of(data) == report.pdf_sha256 else None


def note_delivery(lab: Lab, name: str, receiver: str) -> None:
    write_durably(_receipt(lab, name, receiver), f"{receiver}\n".encode())


def was_delivered(lab: Lab, name: str, receiver: str) -> bool:
    return _receipt(lab, name, receiver).exists()


def watched_since(lab: Lab) -> datetime:
    """Return when a service first ran here with this threshold. What came before is not news."""
    path, threshold = _folder(lab) / "watch.json", threshold_of(lab)
    with suppress(msgspec.DecodeError):
        watch = msgspec.json.decode(read_or_none(path) or b"", type=_Watch)
        if watch.threshold == threshold and watch.since <= now():
            return watch.since
    write_durably(path, msgspec.json.encode(watch := _Watch(threshold, now())))
    return watch.since


def _folder(lab: Lab) -> Path:
    return lab.home / EARTHQUAKE_REPORTS


def _receipt(lab: Lab, name: str, receiver: str) -> Path:
    return _folder(lab) / "delivered" / f"{name}.{sha256_of(receiver.encode())[:12]}"


def _stamp(time: datetime) -> str:
    return f"{time.astimezone(UTC):{_STAMP}}".zfill(14)


def _read(path: Path) -> EarthquakeReport | None:
    return _read_as_of(path, path.stat().st_ctime_ns) if path.exists() else None


@lru_cache(maxsize=4096)
def _read_as_of(path: Path, version: int) -> EarthquakeReport | None:
    try:
        return msgspec.json.decode(path.read_bytes(), type=EarthquakeReport)
    except (OSError, msgspec.DecodeError) as error:
        log.error("%s is damaged, so its report may be issued again: %s", path, error)
        return None
