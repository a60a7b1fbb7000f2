import json
import os
import shutil
from contextlib import nullcontext

import pytest

from fieldd import documents
from fieldd.common.durable import sha256_of
from fieldd.common.keys import ensure_key
from fieldd.documents import Manifest, Reading, StatusReport
from fieldd.record import Origin
from fieldd.status import Status
from labsync.archive import earthquake_reports
from labsync.archive.earthquake_reports import EarthquakeReport
from labsync.catalog.indexing.rebuilding import open_for_writing
from labsync.config import Lab
from labsync.intake.receive import take_delivery
from labsync.rules.revisions import ReportFacts
from labsync.service import serve, workers
from labsync.service.workers import Pool
from tests.labsync.catalog.inline import _submit
from tests.support import WHEN, Home, synthetic_evt

RECORD = synthetic_evt(seconds=12)
REPORT = documents.encode(
    StatusReport(version=1, created=WHEN, readings=(Reading(WHEN, "r0", Status(battery_v=12.5)),))
)
KINDS = ("originals", "arrivals", "reports", "edits")


class Kept(Home):
    """A home with a file of each kind, and its backup."""

    def __init__(self, folder, name="lab"):
        super().__init__(folder)
        self.path, self.copy = folder / name, folder / "copy"

    def other(self, name):
        return Kept(self.folder, name)

    def deliver(self, data, kind="record"):
        with open_for_writing(lab := Lab.load(self.path)) as db:
            take_delivery(lab, db, "SYN", data, Manifest(version=1, kind=kind, name="A.EVT"))

    def name_station(self, code, name):
        self.load(f"code,name\n{code},{name}\n")

    def enrol(self, code, key="first"):
        self("enrol", code, ensure_key(self.folder / f"{code}.{key}"))

    def facts(self):
        """What the catalog says that depends on each kind of file."""
        [record], [status] = self.records(), self("status", "--json")
        return (
            [record[key] for key in ("status", "name", "sender", "station", "pga")],
            [r["battery_v"] for station in status["stations"] for r in station["recorders"]],
            json.dumps(self("stations", "--json")).count("Acapulco"),
        )


def last_of(home, kind):
    return max(path for path in (home / "archive" / kind).rglob("*") if path.is_file())


def alter(path):
    """One character, so that a document stays valid; its size and time stay too."""
    status, data = path.stat(), path.read_bytes()
    words = [word for word in (b"Acapulco", b"A.EVT", b"12.5") if word in data]
    at = data.index(words[0]) if words and path.suffix == ".json" else len(data) // 2
    path.chmod(0o644)
    path.write_bytes(data[:at] + bytes([data[at] ^ 2]) + data[at + 1 :])
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


@pytest.fixture(scope="package")
def model(tmp_path_factory):
    home = Kept(tmp_path_factory.mktemp("model"))
    home("init", "--address", "127.0.0.1")
    (home.path / "labsync.toml").write_text("workers = 1\n")
    home.enrol("SYN")
    home.deliver(RECORD)
    home.deliver(REPORT, "report")
    home.name_station("SYN", "Acapulco")
    return home


@pytest.fixture
def kept(model, tmp_path, monkeypatch):
    """Its jobs are done in this process: starting workers would take most of each test's time."""
    for module in (workers, serve):
        monkeypatch.setattr(module, "open_pool", lambda *_, **__: nullcontext(Pool(_submit, 2)))
    shutil.copytree(model.folder, tmp_path, dirs_exist_ok=True)
    home = Kept(tmp_path)
    home("backup", home.copy)
    return home


def issue_report(lab, text="Strong shaking."):
    """Store a report as the service does once it is sent, and return it."""
    facts = ReportFacts("20210304050607", "provisional", Origin(time=WHEN), {}, {})
    pdf = b"%PDF-1.4 " + text.encode()
    report = EarthquakeReport(
        *(f"20210304050607-{'1' * 20}", 1, WHEN, facts, (), ()),
        subject="Acapulco",
        text=text,
        url="/",
        is_synthetic=False,
        pdf_sha256=sha256_of(pdf),
        recipients=("webhook",),
    )
    earthquake_reports.store(lab, report, pdf)
    earthquake_reports.note_delivery(lab, report.name, "webhook")
    return report
