"""The reports that were issued, each kept as it was sent. Files here are only ever added.

They alone say what people were told, so no rebuild of the catalog can repeat or lose one.
"""

import logging
import os
import re
from collections.abc import Iterable
from contextlib import AbstractContextManager, suppress
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path

import msgspec

from fieldd.common import locks
from fieldd.common.durable import sha256_of, write_durably
from fieldd.common.times import now
from labsync.archive import checksum_list, damage
from labsync.archive.checksum_list import HELD, ChecksumLine
from labsync.archive.files import keep_aside, read_or_none
from labsync.archive.home_files import SUPERSEDED
from labsync.archive.layout import EARTHQUAKE_REPORTS, WATCH
from labsync.config import Lab
from labsync.rules.revisions import Issued, ReportFacts, Threshold

log = logging.getLogger(__name__)

_STAMP = "%Y%m%d%H%M%S"
_NOTE = re.compile(r"[0-9]{14}-[0-9]{20}-[0-9]{3,}\.json")


class EarthquakeReport(Issued, frozen=True, kw_only=True):
    subject: str
    text: str
    url: str
    is_synthetic: bool
    pdf_sha256: str | None
    recipients: tuple[str, ...] = msgspec.field(name="receivers")  # the keys of their queues
    paragraphs: tuple[str, ...] = ()  # the lab's own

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
    name, note = f"{EARTHQUAKE_REPORTS}/{report.name}.json", msgspec.json.encode(report)
    keep_aside(lab.home / SUPERSEDED, lab.home / name)
    write_durably(lab.home / name, note, 0o444)
    lines = ChecksumLine(HELD, sha256_of(note), name), pdf_line(name, note)
    checksum_list.try_to_add(lab, filter(None, lines))


def between(lab: Lab, first: datetime, last: datetime) -> list[EarthquakeReport]:
    """Return the reports on the earthquakes of this span, in the order issued."""
    try:
        names = os.listdir(_folder(lab))  # noqa: PTH208  # many times quicker
    except FileNotFoundError:
        return []
    low, high = _stamp(first), _stamp(last)
    chosen = (name for name in names if low <= name[:14] <= high and _NOTE.fullmatch(name))
    found = filter(None, (_read(lab, name) for name in chosen))
    return sorted(found, key=lambda report: report.time)


def of_signed_series(lab: Lab, since: datetime) -> list[EarthquakeReport]:
    """Return the reports of each series that had a final one since then, however old it is."""
    try:
        every = _every(_folder(lab), _folder(lab).stat().st_mtime_ns, len(os.listdir(_folder(lab))))  # noqa: PTH208
    except FileNotFoundError:
        return []
    signed = {each.series for each in every if each.analyst and each.time >= since}
    return [each for each in every if each.series in signed]


@lru_cache(maxsize=1)
def _every(folder: Path, *_version: int) -> list[EarthquakeReport]:
    """Return all the reports. The alerts' loop asks twice a second, and they seldom change."""
    notes = (path for path in folder.iterdir() if _NOTE.fullmatch(path.name))
    return list(filter(None, (_read_as_of(path, path.stat().st_ctime_ns) for path in notes)))


def numbering(lab: Lab) -> AbstractContextManager[None]:
    """Return the lock under which a revision's number is checked and the revision is stored."""
    return locks.hold(lab.home / "run" / "reports", wait=True)


def named(lab: Lab, name: str) -> EarthquakeReport | None:
    return _read(lab, note) if _NOTE.fullmatch(note := f"{name}.json") else None


def latest_revisions(issued: Iterable[EarthquakeReport]) -> list[EarthquakeReport]:
    """Return the last report of each series that was not merged into another."""
    in_order = sorted(issued, key=lambda report: report.number)
    ended = {series for report in in_order for series in report.absorbed}
    return list({each.series: each for each in in_order if each.series not in ended}.values())


def pdf_of(lab: Lab, report: EarthquakeReport) -> bytes | None:
    """Return a report's PDF, or None unless it is exactly what was issued."""
    data = read_or_none(lab.home / (name := f"{EARTHQUAKE_REPORTS}/{report.name}.pdf"))
    if data is not None and sha256_of(data) == report.pdf_sha256:
        return data
    if report.pdf_sha256:
        _note_damage(lab, name)
    return None


def is_well_formed(name: str, data: bytes) -> bool:
    """Return whether a note or a receipt that the checksum list lacks fits its own name."""
    if name.endswith(".json"):
        return bool((report := _decode(data)) and name.endswith(f"/{report.name}.json"))
    return data.endswith(b"\n") and name.endswith(f".{sha256_of(data[:-1])[:12]}")


def pdf_line(name: str, note: bytes) -> ChecksumLine | None:
    """Return the checksum of the PDF that a note describes, if this is a note and has a PDF."""
    if name.endswith(".json") and (report := _decode(note)) and report.pdf_sha256:
        return ChecksumLine(HELD, report.pdf_sha256, f"{name.removesuffix('.json')}.pdf")
    return None


def note_of(receipt: str) -> str:
    """Return the name of the note of the report that a receipt is for."""
    return f"{EARTHQUAKE_REPORTS}/{Path(receipt).stem}.json"


def note_delivery(lab: Lab, name: str, receiver: str) -> None:
    write_durably(path := _receipt(lab, name, receiver), data := f"{receiver}\n".encode())
    checksum_list.add_file(lab, path.relative_to(lab.home).as_posix(), data)


def was_delivered(lab: Lab, name: str, receiver: str) -> bool:
    return _receipt(lab, name, receiver).exists()


def watched_since(lab: Lab) -> datetime:
    """Return when a service first ran here with this threshold. What came before is not news."""
    path, threshold = lab.home / WATCH, threshold_of(lab)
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


def _read(lab: Lab, note: str) -> EarthquakeReport | None:
    if not (path := _folder(lab) / note).exists():
        return None
    if (report := _read_as_of(path, path.stat().st_ctime_ns)) is None:
        _note_damage(lab, f"{EARTHQUAKE_REPORTS}/{note}")
    return report


@lru_cache(maxsize=4096)
def _read_as_of(path: Path, version: int) -> EarthquakeReport | None:
    if (report := _decode(read_or_none(path) or b"")) is None:
        log.error("%s is damaged, so its report may be issued again.", path)
    return report


def _decode(note: bytes) -> EarthquakeReport | None:
    try:
        return msgspec.json.decode(note, type=EarthquakeReport)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None


def _note_damage(lab: Lab, name: str) -> None:
    if not checksum_list.about(lab, name).is_written_off(name):
        damage.note(lab, [name])
