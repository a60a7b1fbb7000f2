"""A lab alarm is open exactly while its fault stands, and is the same alarm under any code."""

import shutil
from datetime import timedelta

import pytest

from fieldd.common.keys import ensure_key
from fieldd.common.times import now
from fieldd.documents import Visit
from labsync.archive.enrolment import enrol
from labsync.catalog.alerting import alarms, faults, news
from labsync.catalog.editing import edit_log
from labsync.config import Lab
from labsync.intake import editing
from labsync.service import lab_alarms
from tests.labsync.catalog.inline import inline_lab
from tests.support import run_labsync

DAY = timedelta(days=1)


class Watch:
    """A lab whose station A has been silent for a day, or else was last visited long ago."""

    def __init__(self, lab):
        self.lab, self.db = lab.lab, lab.db

    def look(self, listening=2 * DAY, settings=""):
        """Return the open alarms with who acknowledged each, and what is alerted."""
        (self.lab.home / "labsync.toml").write_text(f"[watch]\n{settings}\n")
        lab_alarms.look(Lab.load(self.lab.home), self.db, now() - listening)
        shown = [(a.station, a.acknowledged and a.acknowledged.who) for a in alarms.shown(self.db)]
        return shown, ["cleared" if a.cleared else "raised" for a in news.take(self.db)[0]]

    def acknowledge(self, who):
        editing.acknowledge(self.lab, self.db, alarms.shown(self.db)[0].id, who)

    def rename(self, old, new):
        editing.rename_station(self.lab, self.db, old, new, "duty", "why")

    def undo(self):
        editing.undo(self.lab, self.db, edit_log.count(self.db), "duty", "why")


@pytest.fixture(params=["silent", "overdue"])
def watch(request, tmp_path, monkeypatch):
    with inline_lab(tmp_path / "lab") as lab:
        then = now() - (DAY if request.param == "silent" else 400 * DAY)
        monkeypatch.setattr("labsync.intake.receive.now", lambda: then)
        if request.param == "silent":
            enrol(lab.lab, "A", ensure_key(tmp_path / "key"))
        lab.report("A", then, visits=(Visit("v", "r", "smac", then, {}),))
        yield Watch(lab)


def test_an_alarm_and_its_first_acknowledgement_outlast_a_renaming_and_its_undoing(watch):
    watch.rename("A", "B")
    assert watch.look() == ([("B", None)], ["raised"])
    watch.acknowledge("first")
    watch.acknowledge("second")
    watch.rename("B", "C")
    assert watch.look(listening=timedelta()) == ([("C", "first")], [])
    watch.undo()
    assert watch.look() == ([("B", "first")], [])
    editing.undo(watch.lab, watch.db, 1, "duty", "why")
    assert watch.look() == ([("A", "first")], [])


def test_an_alarm_follows_its_limit_both_ways(watch):
    watch.look()
    watch.acknowledge("first")
    assert watch.look(settings="silent_h = 12\nvisit_days = 300") == ([("A", "first")], [])
    assert watch.look(settings="silent_h = 48\nvisit_days = 500") == ([], ["cleared"])
    assert watch.look(listening=timedelta()) == ([("A", "first")], ["raised"])


def test_an_alarm_outlasts_a_rebuild_and_is_not_alerted_again(watch):
    watch.look()
    watch.acknowledge("first")
    watch.rename("A", "B")
    before, home = alarms.shown(watch.db), watch.lab.home.with_name("copy")
    shutil.copytree(watch.lab.home, home)
    run_labsync("rebuild", "--home", home)
    with inline_lab(home) as lab:
        assert alarms.shown(lab.db) == before
        assert Watch(lab).look(listening=timedelta()) == ([("B", "first")], [])


def test_a_fault_with_no_occasion_is_new_each_time(tmp_path):
    with inline_lab(tmp_path) as lab:
        fault = faults.Fault("mail:duty@lab", lab_alarms.SILENT(time="noon"))
        faults.follow(lab.db, [fault], "alerts")
        editing.acknowledge(lab.lab, lab.db, alarms.shown(lab.db)[0].id, "duty")
        for standing, acknowledged in (([fault], [True]), ([], []), ([fault], [False])):
            faults.follow(lab.db, standing, "alerts")
            assert [bool(alarm.acknowledged) for alarm in alarms.shown(lab.db)] == acknowledged
