import getpass
import os
import random
import shutil
import socket
import subprocess

from bench.link import Link
from fieldd.common.durable import sha256_of
from fieldd.common.keys import ensure_key, fingerprint
from fieldd.documents import Manifest, Receipt
from fieldd.simulator.earthquake import Shaking
from fieldd.store.ledger import open_ledger
from fieldd.store.spool import Spool
from labsync.archive.contents import original_path
from labsync.archive.enrolment import enrol
from labsync.catalog.indexing.rebuilding import open_for_writing
from labsync.config import Lab
from labsync.intake import inbox
from tests.fieldd.uplink.labs import answering_stations
from tests.support import eventually, program, real, run_fieldd, run_labsync, synthetic_evt


def spool(station, data):
    with open_ledger(station.home) as db:
        return Spool(station.home, db).add_event(
            data, Manifest(version=1, name="A.EVT", recorder="r0")
        )[0]


def push(station, exits=0):
    return run_fieldd("push", "--home", station.home, "--json", exits=exits)[0]


def receipted(station):
    return [
        event["sha256"]
        for event in run_fieldd("events", "--home", station.home, "--json")
        if event["receipted"]
    ]


def test_our_uplink_against_opensshs_sshd(tmp_path, stack, make_station, monkeypatch):
    if os.geteuid() == 0:
        os.makedirs("/run/sshd", exist_ok=True)  # noqa: PTH103
    lab, port = (
        Lab.ensure(tmp_path / "lab"),
        socket.create_server(("127.0.0.1", 0)).getsockname()[1],
    )
    uplink = {
        "host": "127.0.0.1",
        "port": port,
        "user": getpass.getuser(),
        "folder": str(lab.inbox / "STA"),
    }
    signer, sshds = (fingerprint(ensure_key(key)) for key in (lab.host_key_path, tmp_path / "key"))
    station = make_station(uplink=uplink | {"fingerprint": sshds})
    enrol(lab, "STA", ensure_key(station.key_path))
    (tmp_path / "sshd_config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {tmp_path}/key\nPidFile none\nStrictModes "
        "no\n"
        f"AuthorizedKeysFile {lab.home}/keys/STA.pub\nSubsystem sftp internal-sftp\nForceCommand "
        "internal-sftp\n"
    )
    sshd = subprocess.Popen(
        [program("sshd"), "-D", "-e", "-f", tmp_path / "sshd_config"], stderr=subprocess.PIPE
    )
    stack.callback(sshd.wait)
    stack.callback(sshd.terminate)
    assert b"listening" in sshd.stderr.readline()
    sha256 = spool(station, data := synthetic_evt(seconds=120))
    (lab.inbox / "STA" / "incoming" / f"{sha256}.part").write_bytes(data[:50_000])
    with monkeypatch.context() as patch:
        patch.setattr("fieldd.uplink.push._RECEIPT_WAIT_S", 0.1)
        assert push(station)["sent"] == [sha256]
    assert receipted(station) == []  # an SFTP success is not delivery
    with open_for_writing(lab) as db:
        assert [receipt.status for receipt in inbox.sweep(lab, db)] == ["stored"]
    stack.enter_context(answering_stations(lab))
    first = push(station)
    assert (first["receipted"], first["compared"]) == ([sha256], True)
    assert [signer in finding["message"] for finding in first["findings"]] == [True]
    original_path(lab, sha256).unlink()
    assert push(station)["lost"] == [sha256]
    assert original_path(lab, sha256).read_bytes() == data


def test_an_upload_resumes_after_a_cut(lab, stack, make_station):
    link = stack.enter_context(Link(lab.service.sftp_port, bytes_per_s=2e6))
    station = make_station(lab=lab, uplink={"port": link.port})
    sha256 = spool(station, data := random.Random(0).randbytes(2_000_000))
    link.cut_after = 1_200_000
    assert "Check the network" in run_fieldd("push", "--home", station.home, exits=1)
    link.cut_after, link.carried_up = None, 0
    arrived = eventually((lab.lab.inbox / "STA" / "incoming" / f"{sha256}.part").stat).st_size
    eventually(lambda: push(station) and receipted(station))
    assert original_path(lab.lab, sha256).read_bytes() == data
    assert arrived > 65536
    assert link.carried_up < len(data) - arrived + 65536


def test_a_stalled_link_is_closed(lab, stack, make_station):
    link = stack.enter_context(Link(lab.service.sftp_port))
    station = make_station(lab=lab, uplink={"port": link.port, "stall_s": 2})
    spool(station, random.Random(0).randbytes(500_000))
    link.stall_after = 100_000
    assert "nothing moved for 2 s" in run_fieldd("push", "--home", station.home, exits=1)


def test_a_corrupt_upload_is_asked_for_again(lab, make_station):
    sha256 = spool(station := make_station(lab=lab), data := synthetic_evt())
    (lab.lab.inbox / "STA" / "incoming" / f"{sha256}.part").write_bytes(b"wrong")
    assert "SHA-256" in push(station, exits=1)["refused"][0]["reason"]
    assert not original_path(lab.lab, sha256).exists()
    assert push(station)["receipted"] == [sha256]
    assert original_path(lab.lab, sha256).read_bytes() == data


def test_a_changed_host_key_stops_the_upload(tmp_path, lab, make_station):
    station = make_station(
        lab=lab, uplink={"fingerprint": fingerprint(ensure_key(tmp_path / "other"))}
    )
    spool(station, synthetic_evt())
    assert "not the pinned" in run_fieldd("push", "--home", station.home, exits=1)
    assert not list(lab.home.glob("inbox/STA/incoming/*"))


def test_a_revoked_key_is_refused(lab, make_station):
    station = make_station(lab=lab)
    run_labsync("revoke", "sta", "--home", lab.home)
    assert "refused the key" in run_fieldd("push", "--home", station.home, exits=1)


def test_readings_go_ahead_of_records_and_the_newest_of_equal_records_first(
    etna, lab, make_station
):
    hashes = [
        sha256_of(etna.shake(Shaking(4, 10), 1.7e9 + day * 86400, 1).data) for day in range(3)
    ]
    run_fieldd("poll", "--home", (station := make_station(etna, lab=lab)).home)
    report, *records = push(station)["sent"]
    assert (report not in hashes, records) == (True, hashes[::-1])


def test_erasing_is_off_by_default_and_waits_for_the_receipt(etna, lab, make_station):
    etna.shake(Shaking(4, 10), duration_s=1)
    careful, eraser = (
        make_station(etna, lab=lab),
        make_station(etna, lab=lab, code="B", each={"erase_after_receipt": True}),
    )
    for station, commands in (
        (careful, ("poll", "push", "poll")),
        (eraser, ("poll", "poll", "push")),
    ):
        for command in commands:
            run_fieldd(command, "--home", station.home)
    assert len(etna.events) == 1
    assert "erased" in run_fieldd("poll", "--home", eraser.home)
    assert etna.events == []


def test_a_different_file_under_a_receipted_name_is_not_erased(etna, lab, make_station):
    event = etna.store(synthetic_evt(seconds=1))
    station = make_station(etna, lab=lab, each={"erase_after_receipt": True})
    run_fieldd("poll", "--home", station.home)
    push(station)
    event.data = synthetic_evt(seconds=1, seed=9)
    for _ in range(2):
        run_fieldd("poll", "--home", station.home)
    assert etna.events == [event]
    assert (station.home / "spool" / f"{sha256_of(event.data)}.data").exists()


def test_the_spool_drops_only_receipted_files(make_station):
    station = make_station()
    kept, dropped = (spool(station, synthetic_evt(seed=seed)) for seed in (1, 2))
    with open_ledger(station.home) as db:
        store = Spool(station.home, db)
        store.take_receipt(Receipt(version=1, sha256=dropped, status="stored"))
        store.take_receipt(Receipt(version=1, sha256=kept, status="resend"))
        store.prune(keep_bytes=0, wanted_free_bytes=1e30)
    assert [path.stem for path in station.home.glob("spool/*.data")] == [kept]


def test_a_ruined_ledger_is_restored_from_the_spool(lab, make_station):
    sha256 = spool(station := make_station(lab=lab), synthetic_evt())
    (station.home / "ledger.db").write_bytes(b"not a database" * 100)
    assert "rebuilt from the spool" in run_fieldd("status", "--home", station.home)
    assert push(station)["receipted"] == [sha256]


def test_a_corrupt_spool_file_is_fetched_again(etna, lab, make_station):
    sha256 = sha256_of(data := etna.shake(Shaking(4, 10), duration_s=1).data)
    run_fieldd("poll", "--home", (station := make_station(etna, lab=lab)).home)
    (path := station.home / "spool" / f"{sha256}.data").chmod(0o644)
    path.write_bytes(data[:-9] + b"rot" * 3)
    assert sha256 not in push(station)["sent"]
    run_fieldd("poll", "--home", station.home)
    assert sha256 in push(station)["receipted"]


def test_a_card_is_logged_once_and_safe_only_after_its_receipts(tmp_path, make_station):
    home, lab_home, drive = (
        ["--home", make_station().home],
        ["--home", tmp_path / "lab"],
        tmp_path / "usb",
    )
    drive.mkdir()
    run_labsync("init", *lab_home)
    image = real("smac/card.img")
    assert "Import it" in run_fieldd("card", "safe", image, *home, exits=1)
    for new in (3, 0):
        [done] = run_fieldd(
            "card",
            "import",
            real("smac/card.img"),
            "--serial",
            17,
            "--clock-offset",
            "-2,5",
            *home,
            "--json",
        )
        assert (done["found"], done["new"]) == (3, new)
    [card] = run_fieldd("card", "list", *home, "--json")
    assert [(e["number"], e["duration_s"], e["backed_up"]) for e in card["events"]] == [
        (n, 71.68, False) for n in (1, 2, 3)
    ]
    assert (card["clock_offset_s"], card["fill_percent"]) == (-2.5, 51.6)
    run_fieldd("export", drive, *home)
    assert "DO NOT ERASE" in run_fieldd("card", "safe", image, *home, exits=1)
    assert "3 file(s) taken, 1 status report" in run_labsync("ingest", drive, *lab_home)
    assert {row["station"] for row in run_labsync("records", *lab_home, "--json")} == {"STA"}
    run_fieldd("export", drive, *home)
    assert not list(drive.glob("*/*/*/*"))
    assert "safe to erase" in run_fieldd("card", "safe", image, *home)
    assert "never enough" in run_fieldd("card", "safe", "17", *home, exits=1)
    assert run_fieldd("card", "print", "17", *home).count("no; the lab has it") == 3


def test_a_card_with_data_outside_any_record_is_kept_whole(tmp_path, make_station):
    image = bytearray(real("smac/card.img").read_bytes())
    image[45056 : 45056 + 36] = bytes(36)
    (tmp_path / "9.img").write_bytes(image)
    run_fieldd("card", "import", tmp_path / "9.img", "--home", home := make_station().home)
    assert (home / "spool" / f"{sha256_of(bytes(image))}.data").exists()


def test_a_file_damaged_on_the_usb_drive_gets_no_receipt(tmp_path, make_station):
    sha256 = spool(station := make_station(), synthetic_evt())
    (drive := tmp_path / "usb").mkdir()
    run_fieldd("export", drive, "--home", station.home)
    [path] = drive.glob(f"*/*/*/{sha256}.data")
    shutil.copy(station.key_path.with_name("fieldd.toml"), path.with_suffix(".new"))
    path.with_suffix(".new").replace(path)
    assert "It was damaged on the USB drive" in run_labsync(
        "ingest", drive, "--home", tmp_path / "lab", exits=1
    )
    assert run_fieldd("export", drive, "--home", station.home, "--json")[0]["sent"] == [sha256]
    assert receipted(station) == []
