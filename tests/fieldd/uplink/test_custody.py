"""Which lab a station trusts, and what it does when the lab has lost something."""

import json
import shutil
from datetime import timedelta

import pytest
import time_machine

from bench.link import Link
from fieldd import documents
from fieldd.common.database import transaction
from fieldd.common.durable import sha256_of, write_durably
from fieldd.common.times import now
from fieldd.documents import Manifest, Receipt
from fieldd.simulator.earthquake import Shaking
from fieldd.store import spool as spool_module
from fieldd.store.ledger import open_ledger
from fieldd.store.spool import Spool
from fieldd.uplink.push import deliver
from labsync.archive import damage
from labsync.archive.contents import original_path
from labsync.intake import inbox
from labsync.intake.sync_replies import confirmations_of
from tests.fieldd.uplink.labs import Desk, drive_of, export
from tests.support import codes, run_fieldd, run_labsync, synthetic_evt

RECORD = synthetic_evt(seconds=1)
SHA256 = sha256_of(RECORD)
ERASING = {"erase_after_receipt": True}
pytestmark = pytest.mark.usefixtures("no_wait_for_the_tick")


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path / "lab")


def fieldd(station, *words, exits=0):
    return run_fieldd(*words, "--home", station.home, "--json", exits=exits)


def take_card(station, *records):
    (card := station.home / "card").mkdir(exist_ok=True)
    for data in records or [RECORD]:
        (card / f"{sha256_of(data)[:4]}.EVT").write_bytes(data)
    fieldd(station, "card", "import", card, "--serial", 17)
    return card


def is_safe(station, card, expected):
    return fieldd(station, "card", "safe", card, exits=int(not expected))[0]["safe"] == expected


def empty_the_spool(station):
    with open_ledger(station.home) as db:
        Spool(station.home, db).prune(0, 0)


def told(desk, section):
    return [item for path in desk.reports() for item in json.loads(path.read_bytes())[section]]


def test_a_home_that_ingest_made_gives_no_receipts_and_says_why(
    tmp_path, desk, make_station, monkeypatch
):
    card = take_card(station := make_station())
    export(station)
    monkeypatch.setattr(
        "labsync.catalog.indexing.queue.pending_count", lambda db: 0
    )  # spares a worker
    said = run_labsync("ingest", drive_of(station), "--home", tmp_path / "typo")
    assert "No receipts were written" in said
    assert (SHA256 in export(station)["sent"], is_safe(station, card, False)) == (True, True)
    assert SHA256 in desk.carry(station)["receipted"]


@pytest.mark.parametrize("known_by", ["config", "pin"])
def test_another_labs_receipts_are_not_trusted(tmp_path, desk, make_station, known_by):
    station = make_station(uplink=desk.uplink if known_by == "config" else None)
    if known_by == "pin":
        [said] = desk.carry(station)["findings"]
        assert (said["code"], desk.signer in said["message"]) == ("receipt.lab_pinned", True)
        (station.home / "ledger.db").unlink()  # the pin outlives it
    card, other = take_card(station), Desk(tmp_path / "other")
    export(station)
    other.ingest(drive_of(station))
    back = export(station, exits=1)
    assert (back["receipted"], codes(back["findings"])) == ([], {"receipt.other_lab"})
    assert is_safe(station, card, False)
    desk.ingest(drive_of(station))
    assert SHA256 in export(station)["receipted"]
    assert is_safe(station, card, True)
    run_fieldd("trust", other.signer, "--home", station.home)
    assert is_safe(station, card, False)  # the confirmation was the former lab's
    other.carry(station)
    assert is_safe(station, card, True)


def test_a_damaged_pin_lets_no_other_lab_in(desk, make_station):
    take_card(station := make_station())
    (station.home / "lab.pin").write_bytes(bytes(60))
    export(station)
    desk.ingest(drive_of(station))
    assert export(station, exits=1)["receipted"] == []


@pytest.mark.parametrize("forgery", ["unsigned", "altered", "renamed"])
def test_a_receipt_that_the_lab_did_not_write_is_not_trusted(desk, make_station, forgery):
    take_card(station := make_station())
    export(station)
    folder, other = drive_of(station) / "fieldd-labsync" / "STA", "0" * 64
    inbox.write_receipt(desk.lab, folder, Receipt(version=1, sha256=other, status="stored"))
    signed = (folder / "receipts" / f"{other}.json").read_bytes()
    forged = {
        "unsigned": documents.encode(Receipt(version=1, sha256=SHA256, status="stored")),
        "altered": signed.replace(other.encode(), SHA256.encode()),
        "renamed": signed,
    }
    (folder / "receipts" / f"{SHA256}.json").write_bytes(forged[forgery])
    back = export(station)
    assert (back["receipted"], len(back["findings"]), SHA256 in back["sent"]) == ([], 1, True)


def test_a_lab_that_signs_nothing_gets_each_file_once_and_frees_none(
    desk, make_station, monkeypatch
):
    def write_unsigned(lab, folder, receipt):
        write_durably(folder / "receipts" / f"{receipt.sha256}.json", documents.encode(receipt))

    take_card(station := make_station(lab=desk))
    with monkeypatch.context() as patch, desk.serving():
        patch.setattr(inbox, "write_receipt", write_unsigned)
        patch.setattr(inbox, "_take_sync_request", lambda lab, folder, path: None)
        patch.setattr("fieldd.uplink.push._RECEIPT_WAIT_S", 0.5)
        said = ""
        while "Upgrade labsync" not in said or RECORD not in desk.originals():
            said += run_fieldd("push", "--home", station.home)
        assert SHA256 not in fieldd(station, "push")[0]["sent"]
    empty_the_spool(station)
    [status] = fieldd(station, "status")
    assert (status["backlog"], status["alarms"][0]["finding"]["code"]) == (1, "receipt.unsigned")
    assert (station.home / "spool" / f"{SHA256}.data").exists()
    with desk.serving():
        assert SHA256 not in fieldd(station, "push")[0]["sent"] + fieldd(station, "push")[0]["sent"]
    [status] = fieldd(station, "status")
    assert (status["backlog"], status["alarms"]) == (0, [])


@pytest.mark.parametrize("route", ["link", "stick"])
def test_a_lab_restored_from_an_old_copy_regains_every_file(desk, make_station, route):
    station = make_station(lab=desk if route == "link" else None)

    def meet():
        if route == "stick":
            return desk.carry(station)
        with desk.serving():
            return fieldd(station, "push")[0]

    take_card(station)
    meet()
    restore = desk.snapshot()
    take_card(station, later := synthetic_evt(seconds=1, seed=1))
    delivered = meet()["receipted"]
    reports = {path.read_bytes() for path in desk.reports()}
    restore()
    assert sorted(meet()["lost"]) == sorted(delivered)
    assert (meet()["lost"], desk.originals()) == ([], {RECORD, later})
    assert {path.read_bytes() for path in desk.reports()} == reports


@pytest.mark.parametrize("loss", ["original", "arrival", "report", "gone arrival", "gone report"])
def test_what_the_lab_finds_corrupt_or_gone_comes_back_in_its_place(desk, make_station, loss):
    take_card(station := make_station())
    desk.carry(station)
    paths = {
        "original": original_path(desk.lab, SHA256),
        "arrival": next(desk.home.glob("archive/arrivals/*/*")),
    }
    intact = (path := paths.get(loss.split()[-1], desk.reports()[0])).read_bytes()
    path.unlink()
    if "gone" not in loss:
        path.write_bytes(intact[:-1] + b"?")
    if loss in ("arrival", "report"):  # as the scrub does; an original is hashed when asked about
        damage.note(desk.lab, [path.relative_to(desk.lab.archive).as_posix()])
    assert len(desk.carry(station)["lost"]) == 1
    assert desk.carry(station)["waiting"] == 0
    assert path.read_bytes() == intact or (
        "arrival" in loss and json.loads(path.read_bytes())["manifest"]
    )
    assert len(desk.reports()) == 1


def test_a_computer_that_moves_leaves_its_status_reports_with_the_former_station(
    desk, make_station
):
    take_card(station := make_station())
    desk.carry(station)
    config = station.home / "fieldd.toml"
    config.write_text(config.read_text().replace('"STA"', '"NEW"'))
    back = desk.carry(station)
    assert (back["compared"], back["lost"], back["sent"]) == (True, [], [])


def test_what_the_spool_has_dropped_comes_from_the_recorder_and_the_ledger(
    tmp_path, etna, desk, make_station
):
    etna.store(RECORD)
    station, restore = make_station(etna), desk.snapshot()
    (tmp_path / "answers").write_text("inspector = technician\n")
    run_fieldd("visit", "--answers", tmp_path / "answers", "--home", station.home)
    take_card(station, on_card := synthetic_evt(seconds=1, seed=1))
    desk.carry(station)
    before = {section: told(desk, section) for section in ("visits", "cards", "clock_checks")}
    empty_the_spool(station)
    restore()
    [missing] = [f for f in desk.carry(station)["findings"] if f["code"] == "custody.missing"]
    assert "2 record(s)" in missing["message"]
    assert fieldd(station, "poll")[0]["fetched"] == [SHA256]
    desk.carry(station)
    assert desk.originals() == {RECORD}
    assert told(desk, "visits") == before["visits"] != []
    assert told(desk, "cards")[-1]["id"] == before["cards"][-1]["id"]
    assert all(before["clock_checks"][end] in told(desk, "clock_checks") for end in (0, -1))
    take_card(station, on_card)
    assert (desk.carry(station)["findings"], desk.originals()) == ([], {RECORD, on_card})


def test_comparing_costs_the_same_however_much_was_delivered(desk, stack, make_station):
    link = stack.enter_context(Link(desk.uplink["port"]))
    station = make_station(lab=desk, uplink={"port": link.port})
    db = stack.enter_context(open_ledger(station.home))
    spool, costs = Spool(station.home, db), []
    (year := desk.lab.archive / "reports" / "STA" / "2020").mkdir(parents=True)
    with desk.serving():
        for hashes in ([], [], [sha256_of(b"%d" % n) for n in range(1000)], []):
            with transaction(db):
                for sha256 in hashes:
                    spool.add_row(sha256, Manifest(version=1, kind="report"), None)
                    spool.mark_receipted(sha256)
                    (year / f"20200101T000000.000000+0000_{sha256}.json").touch()
            link.carried_up = link.carried_down = 0
            done = deliver(station, station.config.lab, spool)
            assert (done.compared, done.lost) == (True, [])
            costs.append(link.carried_up + link.carried_down)
        shutil.rmtree(desk.home / "run" / "holdings")
        assert deliver(station, station.config.lab, spool).compared
    assert costs[2] > 64_000 > 16_000 > max(costs[1], costs[3])


def test_old_status_reports_are_dropped_and_the_lists_still_agree(desk, make_station, monkeypatch):
    monkeypatch.setattr(spool_module, "_REPORTS_KEPT", 1)
    monkeypatch.setattr(spool_module, "_REPORTS_LISTED", (1, 2))
    station = make_station(lab=desk)
    with desk.serving():
        for _ in range(5):
            fieldd(station, "poll")
            [done] = fieldd(station, "push")
            assert (len(done["sent"]), done["compared"], done["lost"]) == (1, True, [])
    with open_ledger(station.home) as db:
        assert len(Spool(station.home, db).known_hashes()) == 3
    assert len(list(station.home.glob("spool/*.data"))) == 1


def test_erasing_asks_the_lab_first_and_waits_for_its_backup(tmp_path, etna, make_station):
    desk = Desk(tmp_path / "lab", f'[backup]\nfolder = "{tmp_path}/backup"\n')
    event = etna.shake(Shaking(4, 10), duration_s=1)
    station = make_station(etna, lab=desk, each=ERASING)
    restore = desk.snapshot()

    def poll():
        return " ".join(finding["message"] for finding in fieldd(station, "poll")[0]["findings"])

    poll()
    with desk.serving():
        fieldd(station, "push")
        assert "backup does not yet" in poll()
        shutil.copytree(desk.home, tmp_path / "backup", ignore=shutil.ignore_patterns("catalog*"))
        fieldd(station, "push")  # which takes the lab's confirmation that all is safe
    assert "could not be asked" in poll()
    restore()
    with desk.serving():
        assert "does not have it" in poll()
        assert etna.events == [event]
        fieldd(station, "push")
        assert "erased event" in poll()
    assert (etna.events, desk.originals()) == ([], {event.data})


@pytest.mark.parametrize(
    ("side", "fate", "confirmation"),
    [
        ("lab", "altered", "lacking"),
        ("backup", "altered", "not_backed_up"),
        ("backup", "missing", "not_backed_up"),
    ],
)
def test_the_lab_confirms_only_with_an_intact_delivery_note_on_both_disks(
    tmp_path, make_station, side, fate, confirmation
):
    desk = Desk(tmp_path / "lab", f'[backup]\nfolder = "{tmp_path}/backup"\n')
    take_card(station := make_station())
    desk.carry(station)
    run_labsync("backup", "--home", desk.home)
    assert confirmations_of(desk.lab, [SHA256]) == {SHA256: "safe"}
    [note] = (tmp_path / side).glob("archive/arrivals/*/*")
    said = json.loads(note.read_bytes())
    note.unlink()
    if fate == "altered":
        note.write_text(json.dumps(said | {"sender": "OTHER"}))
    assert confirmations_of(desk.lab, [SHA256]) == {SHA256: confirmation}
    desk.carry(station)
    desk.carry(station)
    run_labsync("backup", "--home", desk.home)
    assert confirmations_of(desk.lab, [SHA256]) == {SHA256: "safe"}
    assert json.loads(note.read_bytes())["sender"] == station.code


def test_one_flipped_bit_in_a_command_cannot_erase_an_event_that_the_lab_lacks(
    etna, desk, make_station, monkeypatch
):
    first, second = (etna.shake(Shaking(4, 10, seed=n), duration_s=1) for n in (1, 2))
    station = make_station(etna, each=ERASING)
    fieldd(station, "poll")
    desk.carry(station)
    third, run = etna.shake(Shaking(4, 10, seed=3), duration_s=1), etna._run
    with monkeypatch.context() as noise:
        noise.setattr(etna, "_run", lambda line: run(line.replace("DEL SM002", "DEL SM003")))
        said = fieldd(station, "poll")[0]["findings"]
    assert etna.events == [first, second, third]  # both are one bit from the third
    assert any("Noise on the cable" in finding["message"] for finding in said)
    desk.carry(station)
    fieldd(station, "poll")
    assert etna.events == []


@pytest.mark.parametrize(("counts", "is_recording"), [(True, False), (True, True), (False, False)])
def test_a_garbled_command_cannot_erase_an_event_that_began_after_the_listing(
    etna, desk, make_station, monkeypatch, counts, is_recording
):
    etna.store(RECORD)
    etna.state.counter, etna.state.next_number = int(counts), 3
    station, run = make_station(etna, each=ERASING), etna._run
    fieldd(station, "poll")
    desk.carry(station)

    def shaken_and_noisy(line):
        if line.startswith("YTX") and len(etna.events) == 1:  # the reading before the erasure
            etna.store(synthetic_evt(seconds=1, seed=1), is_recording)
            etna.state.counter = 1 + (not is_recording) if counts else 0
        run(line.replace("DEL SM001", "DEL SM003"))

    monkeypatch.setattr(etna, "_run", shaken_and_noisy)
    fieldd(station, "poll")
    assert [event.number for event in etna.events] == [1, 3]


def test_a_confirmation_by_usb_drive_serves_once_and_not_for_long(etna, desk, make_station):
    etna.store(RECORD)
    station, restore = make_station(etna, each=ERASING), desk.snapshot()
    fieldd(station, "poll")
    card, drive = take_card(station), drive_of(station)
    export(station)
    desk.ingest(drive)
    old = shutil.copytree(drive, drive.with_name("old"))
    export(station)
    for days, safe in ((6, True), (8, False)):
        with time_machine.travel(now() + timedelta(days=days)):
            assert is_safe(station, card, safe)
    restore()
    desk.carry(station)
    shutil.copytree(old, drive, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.data"))
    export(station)
    fieldd(station, "poll")
    assert (len(etna.events), is_safe(station, card, False)) == (1, True)
    desk.carry(station)
    desk.carry(station)
    with time_machine.travel(now() - timedelta(days=1)):  # after a clock jump none is recent
        assert is_safe(station, card, False)
    desk.carry(station)
    fieldd(station, "poll")
    assert (etna.events, desk.originals()) == ([], {RECORD})


def test_card_safe_asks_the_lab_now_if_it_can(desk, make_station):
    station = make_station(lab=desk)
    card, restore = take_card(station), desk.snapshot()
    with desk.serving():
        fieldd(station, "push")
    assert (
        "based on the lab's confirmation" in fieldd(station, "card", "safe", card)[0]["notes"][-1]
    )
    restore()
    with desk.serving():
        assert is_safe(station, card, False)
    assert is_safe(station, card, False)


@pytest.mark.parametrize("has_backup", [False, True])
def test_card_safe_says_if_the_lab_keeps_no_backup(tmp_path, make_station, has_backup):
    desk = Desk(tmp_path / "lab", f'[backup]\nfolder = "{tmp_path}/backup"\n' * has_backup)
    card = take_card(station := make_station())
    desk.carry(station)
    if has_backup:
        run_labsync("backup", "--home", desk.home)
        desk.carry(station)
    for run, home in ((run_fieldd, station.home), (run_labsync, desk.home)):
        said = run("card", "safe", card, "--home", home)
        assert ("safe to erase" in said, "no backup" in said) == (True, not has_backup)
