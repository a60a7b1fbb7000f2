"""What a station that is short of room drops from its spool."""

import pytest
from msgspec.structs import replace

from fieldd.common.durable import sha256_of
from fieldd.config import SpoolConfig, Station
from fieldd.inspection.room import Room
from fieldd.store import alarms, delivered_files, events
from fieldd.store.ledger import open_ledger
from fieldd.store.spool import Spool
from labsync.archive.contents import original_path
from tests.fieldd.inspection.test_polling import spooled
from tests.fieldd.uplink.labs import Desk
from tests.fieldd.uplink.test_custody import fieldd, take_card
from tests.support import synthetic_evt

RECORDS = OLD, MIDDLE, NEW = [synthetic_evt(seconds=1, seed=seed) for seed in range(3)]
SIZE = len(OLD)


@pytest.fixture
def delivered(tmp_path, stack, make_station, monkeypatch):
    """A station whose disk holds just three records, all of them receipted."""

    def make(is_linked=True, config=""):
        desk = Desk(tmp_path / "lab", config)
        station = make_station(lab=desk if is_linked else None)
        for data in RECORDS:
            take_card(station, data)
        if is_linked:
            with desk.serving():
                fieldd(station, "push")
        else:
            desk.carry(station)
        spool = Spool(station.home, stack.enter_context(open_ledger(station.home)))
        monkeypatch.setattr(spool, "free_bytes", lambda: SIZE * (3 - len(records_of(station))))
        limits = replace(station.config.limits, disk_free_mb=0)
        config = replace(station.config, spool=SpoolConfig(0, 0), limits=limits)
        return desk, station, spool, Room(Station(station.home, config), "r0")

    return make


def records_of(station):
    return spooled(station) & set(RECORDS)


def said(spool):
    return " ".join(alarm.finding.message for alarm in alarms.open_alarms(spool.db, "r0"))


def test_what_the_lab_has_lost_is_kept_and_another_goes(delivered):
    desk, station, spool, room = delivered()
    original_path(desk.lab, sha256_of(OLD)).unlink()
    with desk.serving():
        assert room.make(spool, SIZE)
    assert (records_of(station), said(spool)) == ({OLD, NEW}, "")
    assert sha256_of(OLD) in [file.sha256 for file in spool.waiting()]


def test_with_the_link_down_only_a_full_disk_drops_any_and_it_says_so(delivered):
    _, station, spool, room = delivered()
    delivered_files.forget_confirmation(spool.db, sha256_of(OLD))
    room.tidy(spool)
    assert not room.make(spool, 4 * SIZE)  # to drop them all would not be enough
    assert (records_of(station), said(spool)) == (set(RECORDS), "")
    assert room.make(spool, SIZE)
    assert records_of(station) == {OLD, NEW}
    assert f"{sha256_of(MIDDLE)[:4]}.EVT. The lab could not be asked" in said(spool)


def test_a_record_that_is_in_no_backup_yet_goes_only_for_a_new_one(delivered, tmp_path):
    desk, station, spool, room = delivered(config=f'[backup]\nfolder = "{tmp_path}/backup"\n')
    with desk.serving():
        room.tidy(spool)
        assert records_of(station) == set(RECORDS)
        assert room.make(spool, SIZE)
    assert (records_of(station), "backup does not yet" in said(spool)) == ({MIDDLE, NEW}, True)


def test_a_usb_drive_brings_confirmations_even_of_what_the_recorder_no_longer_has(delivered):
    desk, station, spool, room = delivered(is_linked=False)
    events.mark_erased(spool.db, sha256_of(OLD))
    delivered_files.forget_confirmation(spool.db, sha256_of(OLD))
    desk.carry(station)
    room.tidy(spool)
    assert (records_of(station), said(spool)) == (set(), "")
