import subprocess

import pytest

from fieldd.common.durable import sha256_of
from fieldd.common.locks import is_held
from fieldd.formats import read_record
from fieldd.instruments.line import open_line
from fieldd.instruments.listener import listen
from fieldd.simulator import monitor
from fieldd.simulator.earthquake import Shaking
from fieldd.simulator.recorder import DriftingClock
from fieldd.simulator.smac import SmacMd
from fieldd.simulator.wire import Wire
from fieldd.store.spool import Spool
from fieldd.wire.block import BlockRequest
from tests.support import (
    SOUND_EVT,
    codes,
    eventually,
    process,
    program,
    real,
    run_fieldd,
    synthetic_evt,
)

SMALL = Shaking(4.0, 10)


def poll(station, exits=0):
    [outcome] = run_fieldd("poll", "--home", station.home, "--json", exits=exits)
    return outcome


def spooled(station):
    return {path.read_bytes() for path in station.home.glob("spool/*.data")}


def edit_profile(station, **values):
    path = station.home / station.config.recorders[0].profile
    lines = path.read_text().splitlines()
    path.write_text(
        "\n".join(
            next((f"{k} = {v}" for k, v in values.items() if line.startswith(f"{k} =")), line)
            for line in lines
        )
    )


@pytest.mark.parametrize("transfer", ["xmodem", "ymodem"])
def test_real_files_arrive_byte_for_byte_once_and_strongest_first(etna, make_station, transfer):
    files = [real(name).read_bytes() for name in SOUND_EVT[::2]]
    for data in files:
        etna.store(data)
    edit_profile(station := make_station(etna), transfer=f'"{transfer}"')
    files.sort(key=lambda data: -max(c.peak_gal for c in read_record(data).channels))
    assert poll(station)["fetched"] == [sha256_of(data) for data in files]
    assert spooled(station) == set(files)
    assert poll(station)["fetched"] == []
    assert sum("TX " in command for command in etna.commands) == 4  # each header, and each file


def test_a_poll_sends_nothing_that_changes_the_recorder(etna, make_station):
    etna.shake(SMALL, duration_s=2)
    etna.clock = DriftingClock(offset_s=500)
    poll(make_station(etna))
    assert {command.partition(" ")[0] for command in etna.commands} == {
        "",
        "A:",
        "BLOCK",
        "CD",
        "DIR",
        "YTX",
    }
    assert set(BlockRequest) == {0x01, 0x03, 0x08, 0x1E}


@pytest.mark.parametrize("kind", ["etna", "smac"])
def test_line_noise_alters_nothing(request, make_station, kind):
    recorder = request.getfixturevalue(kind)
    files = {recorder.shake(Shaking(4.0, 10, seed=seed), duration_s=8).data for seed in range(3)}
    edit_profile(station := make_station(recorder), reply_s=0.5)
    recorder.wire.noise = 1.2e-4 if kind == "smac" else 4e-4

    def fetched_all():
        try:
            poll(station)
        except AssertionError:
            return False
        return len(spooled(station)) >= 3

    eventually(fetched_all)
    assert recorder.wire.bytes_damaged > 0
    assert spooled(station) == files


def test_a_download_that_fails_validation_is_retried(etna, make_station, monkeypatch):
    data, send, sent = etna.store(synthetic_evt(seconds=2)).data, monitor.send_file, []

    def damage_the_first(wire, name, content, *more):
        sent.append(name)
        send(wire, name, content[:-1] + b"?" if len(sent) == 1 else content, *more)

    monkeypatch.setattr(monitor, "send_file", damage_the_first)
    poll(station := make_station(etna))
    assert (spooled(station), len(sent)) == ({data}, 2)


def test_a_file_damaged_on_the_card_is_kept_and_flagged(etna, make_station):
    data = etna.store(synthetic_evt(seconds=2)[:-50]).data
    poll(station := make_station(etna))
    [event] = run_fieldd("events", "--home", station.home, "--json")
    assert (spooled(station), "evt.truncated" in codes(event["findings"])) == ({data}, True)


@pytest.mark.parametrize("kind", ["etna", "smac"])
def test_an_event_being_recorded_waits(request, make_station, kind):
    recorder = request.getfixturevalue(kind)
    done, growing = (recorder.shake(Shaking(4.0, 10, seed=seed), duration_s=2) for seed in (1, 2))
    growing.is_recording = True
    poll(station := make_station(recorder))
    assert spooled(station) == {done.data}
    growing.is_recording = False
    assert codes(poll(station)["findings"]) == {"directory.new"}
    assert spooled(station) == {done.data, growing.data}


def test_a_name_reused_after_formatting_is_a_new_event(etna, make_station):
    first = etna.shake(SMALL, 1.7e9, duration_s=2).data
    poll(station := make_station(etna))
    etna.format_card()
    second = etna.shake(SMALL, 1.7e9 + 60, duration_s=2).data
    assert codes(poll(station)["findings"]) == {"directory.new"}
    assert spooled(station) == {first, second}
    assert {event["name"] for event in run_fieldd("events", "--home", station.home, "--json")} == {
        "SM001.EVT"
    }


def test_a_full_disk_leaves_the_event_on_the_recorder(etna, make_station, monkeypatch):
    data, station = etna.shake(SMALL, duration_s=2).data, make_station(etna)
    with monkeypatch.context() as patch:
        patch.setattr(Spool, "free_bytes", lambda self: 1000)
        assert {"download.failed", "computer.disk_low"} <= codes(poll(station, exits=1)["findings"])
    assert (poll(station)["findings"], spooled(station)) == ([], {data})


def test_a_folder_gives_records_and_passes_over_other_files(make_station):
    station, good = make_station(), synthetic_evt(seconds=2)
    (station.home / "inbox" / "day").mkdir()
    (station.home / "inbox" / "day" / "anything.dat").write_bytes(good)
    (station.home / "inbox" / "notes.txt").write_text("**** notes")
    (copying := station.home / "inbox" / "B.EVT").write_bytes(synthetic_evt(seed=1)[:9000])
    poll(station)
    assert spooled(station) == {good}
    copying.write_bytes(synthetic_evt(seed=1))
    poll(station)
    assert spooled(station) == {good, synthetic_evt(seed=1)}


@pytest.mark.parametrize(
    "geometry", ["-f 1440", "-T 40000 -h 4 -s 32", "-F -T 70000 -h 4 -s 32 -c 1"]
)
def test_a_fat_image_made_by_mtools(tmp_path, make_station, geometry):
    station, files = (
        make_station(),
        [synthetic_evt(seed=n, seconds=3 + 9 * n) + b"\0" * 50 for n in range(3)],
    )
    image = ["-i", station.home / "inbox" / "card.img"]
    for number, data in enumerate(files):
        (tmp_path / f"GX{number}.EVT").write_bytes(data)
    for words in (
        ["mformat", *image, "-C", *geometry.split(), "::"],
        ["mmd", *image, "::EVT"],
        ["mcopy", *image, "GX0.EVT", "GX1.EVT", "::EVT"],
        ["mdel", *image, "::EVT/GX0.EVT"],  # so that the next file is stored in pieces
        ["mcopy", *image, "GX2.EVT", "::EVT"],
    ):
        subprocess.run([program(words[0]), *words[1:]], cwd=tmp_path, check=True)
    poll(station)
    assert spooled(station) == set(files[1:])


def test_listening_cuts_records_out_of_what_the_recorder_sends(tmp_path, stack, make_station):
    recorder = stack.enter_context(SmacMd(Wire(tmp_path / "tty", 921600), broadcasts=True))
    recorder.state.hangs = True
    station = make_station(recorder, each={"kind": "smac-listen"})
    edit_profile(station, quiet_s=0.3)
    stack.enter_context(process("fieldd", "run", "--home", station.home))
    eventually((station.home / "captures" / "r0").exists)
    eventually(lambda: is_held(station.home / "run" / "r0.port"))
    files = {recorder.shake(Shaking(5.0, 10, seed=seed), duration_s=5).data for seed in (1, 2)}
    recorder.state.hangs = False
    eventually(lambda: spooled(station) == files)
    eventually(lambda: not list(station.home.glob("captures/r0/*")))


def test_a_transmission_cut_by_a_kill_is_kept(tmp_path, smac):
    (tmp_path / "r0.listening.part").write_bytes(b"half a record")
    with open_line(str(smac.wire.link), smac.wire.baud) as line:
        listen(line, tmp_path / "r0", 1.0, should_stop=lambda: True)
    assert [path.read_bytes() for path in tmp_path.glob("r0/*")] == [b"half a record"]


@pytest.mark.parametrize("kind", ["etna", "smac"])
def test_a_probes_transcript_replays_without_the_recorder(request, tmp_path, make_station, kind):
    recorder = request.getfixturevalue(kind)
    recorder.shake(SMALL, duration_s=2)
    home = ["--home", make_station(recorder, each={"password": "s3cret"}).home, "--json"]
    [live] = run_fieldd("probe", "--out", tmp_path / "t.jsonl", "--listen", 0, *home)
    recorder.wire.unplug()
    assert len(live["directory"]) == 1
    assert run_fieldd("probe", "--replay", tmp_path / "t.jsonl", *home) == [live]
    assert "s3cret" not in (tmp_path / "t.jsonl").read_text()
