"""The order of the lab's queues: the inbox, processing, and each recipient's messages."""

import os
from datetime import timedelta

from fieldd import documents
from fieldd.common.durable import sha256_of
from fieldd.documents import Manifest
from labsync.catalog.indexing import queue
from labsync.catalog.queries.search import Query
from labsync.intake import inbox
from tests.labsync.catalog.inline import inline_lab
from tests.labsync.service.test_earthquake_reports import ORIGIN, duty, evt  # noqa: F401


def at(minutes):
    return ORIGIN + timedelta(minutes=minutes)


def test_the_inbox_gives_status_reports_and_then_the_strongest_records(tmp_path):
    uploads = {
        "weak by its header": (evt("A", 3, at(1)), {}),
        "unknown": (b"no header that gives a peak", {}),
        "strong by its header": (evt("A", 300, at(2)), {}),
        "strongest by its manifest": (b"a SMAC record", {"peak_gal": 700.0}),
        "first status report": (b"{}", {"kind": "report"}),
        "second status report": (b"{ }", {"kind": "report"}),
    }
    (tmp_path / "incoming").mkdir()
    for second, (data, fields) in enumerate(uploads.values()):
        stem = tmp_path / "incoming" / sha256_of(data)
        stem.with_suffix(".data").write_bytes(data)
        stem.with_suffix(".json").write_bytes(documents.encode(Manifest(version=1, **fields)))
        os.utime(stem.with_suffix(".json"), (second, second))
    names = {sha256_of(data): name for name, (data, _) in uploads.items()}
    assert [names[each] for each in inbox.ready(tmp_path)] == [
        "first status report",
        "second status report",
        "strongest by its manifest",
        "strong by its header",
        "unknown",
        "weak by its header",
    ]


def test_deliveries_are_processed_strongest_first_and_before_a_reprocessing(tmp_path):
    old, strong, middle, weak, ingested = (
        evt("A", gal, at(10 * n)) for n, gal in enumerate((900, 300, 40, 2, 500))
    )
    with inline_lab(tmp_path) as lab:
        lab.deliver("A", old)
        lab.settle()
        queue.begin_reprocessing(lab.db, Query())
        for data in (middle, strong, weak):
            lab.deliver("A", data)
        lab.ingest(ingested)
        expected = [sha256_of(data) for data in (strong, middle, weak, ingested, old)]
        assert queue.pending_records(lab.db, 9) == expected
        assert queue.pending_records(lab.db, 2) == expected[:2]


def test_a_recipient_that_was_down_gets_the_strongest_first(duty):  # noqa: F811
    duty.chat.refuses = duty.webhook.refuses = lambda message: True
    for minutes, gal in ((-30, 30), (0, 600)):
        duty.locate(at(minutes))
        # At one station, noise that is scaled with the peak would raise an alarm too.
        duty.record("A" if minutes else "B", gal, at(minutes))
        duty.wait(60)
    duty.chat.refuses = duty.webhook.refuses = lambda message: False
    main, foreshock = (f"{at(minutes):%Y%m%d%H%M%S}" for minutes in (0, -30))
    assert [each.document["earthquake"] for each in duty.wait(0)] == [main, foreshock]
    assert [each.document.get("earthquake") for each in duty.webhook.got[::2]] == [main, foreshock]
