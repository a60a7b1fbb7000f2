"""After a great earthquake, the main shock comes first in every queue of the station."""

import errno
import threading
from datetime import timedelta

import numpy as np
import pytest
from msgspec.structs import replace

from fieldd import documents
from fieldd.common.database import bodies
from fieldd.common.durable import sha256_of
from fieldd.common.times import now
from fieldd.config import SpoolConfig, Station
from fieldd.daemon import Daemon
from fieldd.documents import Manifest, PreliminaryPeaks, StatusReport
from fieldd.inspection.card_import import import_card
from fieldd.inspection.collect import Observer
from fieldd.inspection.poll import Poller
from fieldd.instruments import altus
from fieldd.simulator.files import write_evt
from fieldd.store import listing
from fieldd.store.ledger import open_ledger, tell_lab
from fieldd.store.spool import Spool
from fieldd.uplink import push, sftp, usb_drive
from tests.fieldd.uplink.labs import Desk, export
from tests.support import codes

pytestmark = pytest.mark.usefixtures("no_wait_for_the_tick")


def motion(gal, seconds=10):
    return gal * np.sin(np.linspace(0, 4 * np.pi * seconds, 100 * seconds)) * np.ones((3, 1))


def evt(gal, seconds=10, hours_ago=6):
    return write_evt(motion(gal, seconds), 100, now() - timedelta(hours=hours_ago))


def hashes(*files):
    return [sha256_of(data) for data in files]


def told(db):
    sent = bodies(db, PreliminaryPeaks, "SELECT body FROM outbox WHERE section = 'first_words'")
    return [round(max(each.peaks_gal.values())) for each in sent if each.peaks_gal]


@pytest.fixture
def opened(make_station, stack):
    def make(*recorders, **given):
        station = make_station(*recorders, **given)
        return station, Spool(station.home, stack.enter_context(open_ledger(station.home)))

    return make


def poller_of(station, **observer):
    return Poller(station, station.config.recorders[0], Observer(**observer))


def add(spool, data):
    return spool.add_event(data, Manifest(version=1, name="A.EVT", recorder="r0"))[0]


@pytest.mark.parametrize("kind", ["etna", "smac", "folder"])
def test_a_backlog_is_fetched_by_strength_after_its_large_peaks_are_told(kind, request, opened):
    recorder = None if kind == "folder" else request.getfixturevalue(kind)
    station, spool = opened(*filter(None, [recorder]))
    files, at_first_fetch = {}, []
    for count, gal in enumerate((2, 400, 8, 60, 4)):
        start = now() - timedelta(hours=6 - count)
        if recorder:
            files[gal] = recorder.store(recorder.encode(motion(gal), start)).data
        else:
            files[gal] = write_evt(motion(gal), 100, start)
            (station.home / "inbox" / f"{count}.EVT").write_bytes(files[gal])
    poller = poller_of(station, fetched=lambda _: at_first_fetch.append(sorted(told(spool.db))))
    by_strength = hashes(*(files[gal] for gal in (400, 60, 8, 4, 2)))
    assert poller.poll(spool.db).fetched == by_strength
    assert at_first_fetch[0] == sorted(told(spool.db)) == [60, 400]
    assert [file.sha256 for file in spool.waiting()] == by_strength
    assert spool.files.manifest(by_strength[0]).peak_gal == pytest.approx(400, rel=0.01)


def test_an_smac_md_backlog_costs_no_extra_dump(smac, opened):
    dumped, (station, spool) = [], opened(smac)
    smac.on_download = lambda event: dumped.append(event.number)
    for gal in (300, 3):
        smac.store(smac.encode(motion(gal), now()))
    poller_of(station).poll(spool.db)
    assert dumped == [2, 1, 1, 2]


def test_peaks_are_read_once_from_a_few_blocks_and_survive_a_restart(etna, opened):
    files, (station, spool) = [evt(300, 60, 6), evt(3, 60, 5), evt(9, 60, 4)], opened(etna)
    for data in files:
        etna.store(data)
    heard = []
    observer = Observer(should_stop=lambda: bool(told(spool.db)))
    first = Poller(station, station.config.recorders[0], observer, lambda _, b: heard.append(b))
    assert first.poll(spool.db).fetched == []
    assert [round(entry.peak_gal) for entry in listing.unfetched(spool.db, "r0")] == [9, 3, 300]
    assert len(b"".join(heard)) < len(files[0]) / 2
    etna.commands = []
    assert poller_of(station).poll(spool.db).fetched == hashes(files[0], files[2], files[1])
    assert sum("TX " in command for command in etna.commands) == 3


def test_a_listing_stored_without_peaks_gains_them(etna, opened):
    files, (station, spool) = [evt(300), evt(3, hours_ago=5)], opened(etna)
    for data in files:
        etna.store(data)
    poller_of(station, should_stop=lambda: True).poll(spool.db)
    spool.db.execute("UPDATE listing SET entry = json_remove(entry, '$.peak_gal')")
    assert poller_of(station).poll(spool.db).fetched == hashes(*files)


def test_an_event_with_no_readable_peak_waits_only_for_strong_ones(etna, opened):
    damaged = bytearray(evt(5, hours_ago=7))
    damaged[200] ^= 1  # in the header
    files, (station, spool) = [bytes(damaged), evt(300), evt(9, hours_ago=5)], opened(etna)
    for data in files:
        etna.store(data)
    assert poller_of(station).poll(spool.db).fetched == hashes(files[1], files[0], files[2])
    unreadable = add(spool, b"no record")
    assert [file.sha256 for file in spool.waiting()][:2] == [sha256_of(files[1]), unreadable]


def test_a_long_strong_record_does_not_wait_for_many_headers(opened):
    (station, spool), previewed = opened(), []
    for count, data in enumerate([evt(300, 30), *(evt(50 + n, 2, n + 7) for n in range(12))]):
        (station.home / "inbox" / f"{count}.EVT").write_bytes(data)
    poller_of(station, fetched=lambda _: previewed.append(len(told(spool.db)))).poll(spool.db)
    assert previewed == [1] + [13] * 12


def test_a_long_weak_download_gives_way_to_a_new_strong_event(etna, opened, monkeypatch):
    monkeypatch.setattr(altus, "_FIRST_PATIENCE_S", 0.02)
    weak, strong = evt(3, 120, 1), evt(500, hours_ago=0.01)
    station, spool = opened(etna, each={"watch_s": 0.01, "poll_s": 600})
    etna.store(weak)
    etna.on_download = lambda event: len(etna.events) == 1 and etna.store(strong)
    poller = poller_of(station)
    assert poller.attend(spool.db).fetched == []
    assert poller.attend(spool.db).fetched == hashes(strong, weak)


def test_weak_events_do_not_take_the_room_that_a_strong_one_needs(opened, monkeypatch):
    station, spool = opened()
    station = Station(station.home, replace(station.config, spool=SpoolConfig(0, 0)))
    strong, weak = evt(300, 20), evt(3, 2)
    disk = len(strong) + len(weak)
    monkeypatch.setattr(Spool, "free_bytes", lambda self: disk - self.used_bytes())
    undelivered = add(spool, evt(2, 10))
    for count, data in enumerate((strong, weak, evt(900, 60))):  # the last can never fit
        (station.home / "inbox" / f"{count}.EVT").write_bytes(data)
    assert poller_of(station).poll(spool.db).fetched == []
    spool.mark_receipted(undelivered)
    assert poller_of(station).poll(spool.db).fetched == hashes(strong, weak)
    for sha256 in hashes(strong, weak):
        spool.mark_receipted(sha256)
    assert [file.sha256 for file in spool.kept("record")] == hashes(weak, strong)


def test_a_card_is_copied_strongest_first(opened, tmp_path):
    (station, spool), files = opened(), [evt(3), evt(300), evt(30)]
    (card := tmp_path / "card").mkdir()
    for count, data in enumerate(files):
        (card / f"{count}.EVT").write_bytes(data)
    import_card(spool, station, station.config.recorders[0], card, "7", {})
    copied = [sha256 for (sha256,) in spool.db.execute("SELECT sha256 FROM files ORDER BY rowid")]
    assert copied == hashes(files[1], files[2], files[0])


@pytest.mark.parametrize("is_rescue", [False, True])
def test_a_usb_drive_that_fills_holds_the_strongest(is_rescue, opened, tmp_path, monkeypatch):
    station, spool = opened()
    spooled, stored = [add(spool, evt(gal)) for gal in (3, 300, 9, 30, 5)], []
    store = usb_drive.ensure_stored

    def store_two(path, data):
        if path.stem in spooled and len(stored) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        stored.extend({path.stem} & set(spooled))
        store(path, data)

    monkeypatch.setattr(usb_drive, "ensure_stored", store_two)
    if is_rescue:
        delivery = usb_drive.rescue(station.home, tmp_path / "drive", OSError("read-only"))
        assert [finding.code for finding in delivery.findings] == ["stick.rescue", "stick.full"]
    else:
        assert codes(export(station, exits=1)["findings"]) == {"stick.full"}
    assert (stored, spool.backlog()) == ([spooled[1], spooled[3]], 5)


def test_a_long_weak_upload_gives_way_and_then_resumes(opened, tmp_path, monkeypatch):
    desk, weak, strong = Desk(tmp_path / "lab"), evt(3, 200), evt(300)
    (station, spool), written = opened(lab=desk), []
    write = sftp.Remote.write

    def shake_during_upload(remote, path, data, offset=0):
        write(remote, path, data, offset)
        if path.endswith(f"{sha256_of(weak)}.part"):
            written.append(len(data) - offset)
            add(spool, strong)

    monkeypatch.setattr(sftp.Remote, "write", shake_during_upload)
    add(spool, weak)
    with desk.serving():
        assert push.deliver(station, station.config.lab, spool).sent == hashes(strong, weak)
    assert (desk.originals(), sum(written)) == ({weak, strong}, len(weak))


def test_after_a_dead_link_the_peaks_go_first_in_few_files(opened, tmp_path):
    desk = Desk(tmp_path / "lab")
    station, spool = opened(lab=desk)
    daemon = Daemon(station, threading.Event())
    daemon._ledger_inode, job = daemon._present_inode(), daemon._push_job(station.config.lab)
    for count in range(20):
        start = now() - timedelta(hours=6, minutes=-count)
        tell_lab(spool.db, PreliminaryPeaks("r0", start, start, start, {"L": 100.0 - count}))
        add(spool, evt(100 - count, 1))
        daemon._want_push()
        job(spool.db)
    with desk.serving():
        daemon._want_push()
        job(spool.db)
    sent = [documents.decode(path.read_bytes(), StatusReport) for path in desk.reports()]
    assert sorted(len(report.first_words) for report in sent) == [1, 19]
    assert len(desk.originals()) == 20
