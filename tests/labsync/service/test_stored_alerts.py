"""The table of alerts through an upgrade, a rebuild and the passing of time."""

import json
import tarfile
from contextlib import closing
from datetime import timedelta

import pytest
import time_machine
from sqlite_utils import Database

from fieldd.common.times import iso, now
from labsync.catalog import open_catalog
from labsync.catalog.alerting import alarms
from labsync.config import Lab
from labsync.service.alerts import Alerter
from labsync.service.lab_alarms import SILENT
from tests.labsync.service.test_earthquake_reports import Listener
from tests.support import synthetic_evt
from tools.store_home import HOMES

ALARM = {"id": "A:1", "state": "raised", "station": "A", "time": None, "text": "A: añil"}
ALARM |= {"level": "warning", "code": "c", "message": "m", "message_es": "e"}
SHAKING = ALARM | {"pga": 31.123456789012345, "ground_pga": None, "synthetic": False}
RECORD = SHAKING | {"id": "abc", "record": "abc"}
PRELIMINARY = SHAKING | {"id": "preliminary/A/r/t", "preliminary": True}
REPORT = ALARM | {"id": "s-001", "subject": "M6", "series": "s", "revision": 1, "issued": "12:00"}
REPORT |= {"earthquake": "q", "url": "u", "has_pdf": False, "synthetic": False}


def deliver(lab, *recipients):
    with open_catalog(lab) as db:
        alerter = Alerter(lab, db, recipients)
        while alerter.step():
            pass
    return [[message.document for message in each.got] for each in recipients]


@pytest.fixture
def released(tmp_path):
    """Return a lab whose catalog is at version 2, after adding these rows to its tables."""

    def make(**tables):
        with tarfile.open(HOMES / "ledger2-catalog2.tar.xz") as home:
            home.extractall(tmp_path, filter="data")
        lab = Lab.ensure(tmp_path / "lab")
        with closing(Database(lab.catalog_path)) as db:
            db.executescript("UPDATE alarms SET told = 2; UPDATE records SET needs_alert = 0")
            for name, rows in tables.items():
                db[name].insert_all(rows)
        return lab

    return make


def test_an_upgrade_sends_what_was_waiting_once_and_unchanged(released):
    summaries = [each | {"subject": "Strong"} for each in (RECORD, PRELIMINARY)]
    waiting = [ALARM, RECORD, summaries[0], PRELIMINARY, REPORT, summaries[1]]
    of_the_first_release = {key: RECORD[key] for key in RECORD if key != "ground_pga"}
    bodies = [json.dumps(body) for body in (*waiting, of_the_first_release)]
    lab = released(notices=[{"channel": "webhook", "body": body} for body in bodies])
    assert deliver(lab, Listener("webhook", True)) == [
        [summaries[0], REPORT, summaries[1], ALARM, RECORD, PRELIMINARY, RECORD]
    ]
    assert deliver(lab, Listener("webhook", True)) == [[]]


def test_an_upgrade_knows_which_pending_alerts_were_sent(released):
    def row(key, minutes_ago, is_told, station="A"):
        body = PRELIMINARY | {"id": key, "time": iso(now() - timedelta(minutes=minutes_ago))}
        body["station"] = station
        stored = {"key": key, "station": station, "time": body["time"], "seen": iso(now())}
        return stored | {
            "pga": 31,
            "is_preliminary": 1,
            "is_told": is_told,
            "notice": json.dumps(body),
        }

    lab = released(sightings=[row("sent", 20, 1), row("beside it", 19, 0), row("new", 1, 0, "B")])
    [[summary]] = deliver(lab, Listener("apprise:1"))
    assert (summary["id"], "31" in summary["subject"]) == ("new", True)


def raise_alarm(lab, key):
    with open_catalog(lab) as db, db.conn:
        alarms.raise_alarm(db, key, "A", None, SILENT(time=""), now())


def test_a_rebuild_keeps_what_waits_and_repeats_nothing(home):
    home.ingest(synthetic_evt(seconds=10))
    lab, down = Lab.load(home.path), Listener("apprise:1")
    down.refuses = lambda message: True
    raise_alarm(lab, "silent")
    sent, refused = deliver(lab, Listener("webhook"), down)
    assert (len(sent), refused) == (1, [])
    home("rebuild")
    assert deliver(lab, Listener("webhook"), Listener("apprise:1")) == [[], sent]


def test_a_sent_alert_is_kept_for_a_month_and_a_waiting_one_for_ever(home):
    lab, down = Lab.ensure(home.path), Listener("apprise:1")
    down.refuses = lambda message: True
    for day in (0, 29, 31):
        with time_machine.travel(now() + timedelta(days=day)):
            raise_alarm(lab, f"day {day}")
            deliver(lab, Listener("webhook"), down)
    with open_catalog(lab) as db:
        kept = [(row["key"], row["sent"] is not None) for row in db["alerts"].rows]
    assert [key for key, is_sent in kept if is_sent] == ["day 29", "day 31"]
    assert [key for key, is_sent in kept if not is_sent] == ["day 0", "day 29", "day 31"]
