"""The station: its serial line, its uplink, and what it costs when idle."""

import random
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from bench import rig
from bench.figures import Figure, best_of
from bench.link import Link
from fieldd.common.durable import sha256_of
from fieldd.common.keys import ensure_key
from fieldd.common.settings import load_settings
from fieldd.instruments.altus import Altus
from fieldd.instruments.line import open_line
from fieldd.profiles import SHIPPED, AltusProfile
from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.etna import Etna
from fieldd.simulator.wire import Wire
from fieldd.uplink.sftp import LinkProblem
from fieldd.wire.block import BlockRequest
from labsync.archive.contents import original_path
from tools.waiting import wait_for


def serial_line(folder: Path) -> Iterator[Figure]:
    for baud, seconds in ((9600, 12), (115200, 60)):
        with Etna(Wire(folder / "tty", baud)) as etna, open_line(str(folder / "tty"), baud) as line:
            data = etna.shake(Shaking(), duration_s=seconds).data
            recorder = Altus(line, load_settings(SHIPPED / "altus.toml", AltusProfile))
            [entry] = recorder.survey().entries
            began = time.monotonic()
            assert recorder.fetch(entry, lambda size: None) == data
            share = line.seconds_for(len(data)) / (time.monotonic() - began)
        yield Figure(
            f"download at {baud} baud, of the line's capacity",
            100 * share,
            "%",
            at_least=90,
            note=f"{len(data) // 1000} KB, YMODEM",
        )


def upload(folder: Path) -> Iterator[Figure]:
    """Time an upload, from connecting until the lab has archived the file.

    The client that it is compared with makes the same renames and writes the same manifest.
    """
    chance = random.Random(0)
    with rig.serving(folder) as served:
        for number, (size, rate) in enumerate(
            ((280_000, 125_000), (280_000, None), (20_000_000, None))
        ):
            with Link(served.sftp_port, 0.3, rate) as link:
                station = served.station(f"S{number}", uplink={"port": link.port})
                sha256 = rig.spool(station, chance.randbytes(size))
                (pushing := threading.Thread(target=rig.push, args=(station,))).start()
                ours = wait_for(original_path(served.lab, sha256).exists)
                pushing.join()

                (folder / "data").write_bytes(data := chance.randbytes(size))
                (folder / "manifest").write_text('{"version": 1}')
                (folder / "known").write_text(
                    f"[127.0.0.1]:{link.port} {ensure_key(served.lab.host_key_path)}"
                )
                stem = f"incoming/{sha256_of(data)}"
                steps = [
                    f"put data {stem}.part",
                    f"rename {stem}.part {stem}.data",
                    f"put manifest {stem}.new",
                    f"rename {stem}.new {stem}.json",
                ]
                (folder / "batch").write_text("\n".join(steps))
                options = [
                    "-F",
                    "none",
                    "-oUserKnownHostsFile=known",
                    "-oIdentitiesOnly=yes",
                    "-i",
                    station.key_path,
                    "-P",
                    str(link.port),
                ]
                with subprocess.Popen(
                    ["sftp", *options, "-b", "batch", f"{station.code}@127.0.0.1"],
                    cwd=folder,
                    stdout=subprocess.DEVNULL,
                ):
                    theirs = wait_for(original_path(served.lab, sha256_of(data)).exists)
            what = f"upload of {size / 1e6:g} MB, 300 ms{', 1 Mbit/s' * bool(rate)}, against sftp"
            yield Figure(
                what, theirs / ours, "×", at_least=0.9, note=f"{ours:.1f} s against {theirs:.1f}"
            )


def resumption(folder: Path) -> Iterator[Figure]:
    with rig.serving(folder) as served, Link(served.sftp_port, 0.3, 250_000) as link:
        station, carried = served.station("S", uplink={"port": link.port}), []
        for seed, cut_at in enumerate((None, 600_000)):
            sha256 = rig.spool(station, random.Random(seed).randbytes(1_000_000))
            link.carried_up, link.cut_after = 0, cut_at
            with suppress(LinkProblem):
                rig.push(station)
            link.cut_after = None
            if cut_at:
                rig.push(station)
            assert original_path(served.lab, sha256).exists()
            carried.append(link.carried_up)
    yield Figure(
        "bytes that crossed the link again after a cut",
        (carried[1] - carried[0]) / 1024,
        "KB",
        at_most=64,
        note="with the new login",
    )


class _CountingEtna(Etna):
    polls = glances = 0
    _asked_at = 0.0

    def _answer(self, request) -> None:
        # A glance is a request for the status that comes out of a long silence.
        self.glances += (
            request.kind == BlockRequest.STATUS and time.monotonic() - self._asked_at > 2
        )
        self._asked_at = time.monotonic()
        self.polls += request.data == b"fieldd"  # each poll begins with one ping
        super()._answer(request)

    def _run(self, line: str) -> None:
        super()._run(line)
        self._asked_at = time.monotonic()


def _table(etna: Etna, poll_s: float) -> list[dict]:
    return [
        {
            "name": "etna",
            "kind": "altus",
            "port": str(etna.wire.link),
            "baud": etna.wire.baud,
            "poll_s": poll_s,
        }
    ]


def preliminary_peaks(folder: Path) -> Iterator[Figure]:
    """Time a trigger notice and preliminary peaks, from the recorder to the lab's page.

    The intervals are the defaults, the card has 30 days' folders, and the link takes 300 ms. The
    file closes just after a look at the status, which is the worst moment.
    """
    with (
        rig.serving(folder) as served,
        Link(served.sftp_port, 0.3, 125_000) as link,
        _CountingEtna(Wire(folder / "tty", 4_000_000)) as etna,
    ):
        for day in range(30, 0, -1):
            etna.shake(Shaking(4, 30, seed=day), time.time() - day * 86400, duration_s=1)
        station = served.station("S", _table(etna, 60), {"port": link.port})
        with rig.running("fieldd", "poll", "--home", station.home) as backlog:
            backlog.communicate()
        rig.push(station)
        etna.wire.baud = 9600
        (station.home / "discovered-etna.json").unlink()
        config = station.home / "fieldd.toml"
        config.write_text(config.read_text().replace("4000000", "9600"))

        def shows(words: str) -> bool:
            with urllib.request.urlopen(f"{served.url}/?fragment") as page:
                return words in page.read().decode()

        def after_a_glance() -> None:
            glances = etna.glances
            wait_for(lambda: etna.glances > glances)
            time.sleep(0.1)

        with rig.running("fieldd", "run", "--home", station.home):
            after_a_glance()
            after_a_glance()
            gal = ground_motion(Shaking(6, 20), etna.rate, 10, 87)
            data = etna.encode(gal, etna.clock.at(time.time() - 10))
            after_a_glance()
            event = etna.store(data, is_recording=True)
            triggered = wait_for(lambda: shows(">triggered<"), every=0.25)
            after_a_glance()
            event.is_recording = False
            peaks = wait_for(lambda: shows(">preliminary<"), every=0.25)
    yield Figure("from a trigger to the lab's page, 9600 baud", triggered, "s")
    note = f"{len(data) // 1000} KB, which takes {len(data) / 960:.0f} s to come"
    yield Figure("from a file's closing to its peak on the lab's page", peaks, "s", None, 20, note)


def idle(folder: Path) -> Iterator[Figure]:
    with rig.serving(folder) as served, _CountingEtna(Wire(folder / "tty", 9600)) as etna:
        station = served.station("S", _table(etna, 60))
        with rig.running("fieldd", "run", "--home", station.home) as daemon:
            time.sleep(30)  # past its start, its first poll and its first push
            process = psutil.Process(daemon.pid)
            before = sum(process.cpu_times()[:2])
            time.sleep(120)
            yield Figure(
                "idle station, default intervals, 9600 baud: processor",
                (sum(process.cpu_times()[:2]) - before) / 1.2,
                "%",
                at_most=1,
            )
            yield Figure(
                "idle station: resident memory", process.memory_info().rss / 1e6, "MB", at_most=80
            )


def daily_cost(folder: Path) -> Iterator[Figure]:
    """Measure a day's traffic and disk writes at an idle station.

    It simulates two hours, with every interval a hundredth of its default, and scales them to a
    day.
    """
    with (
        rig.serving(folder) as served,
        Link(served.sftp_port) as link,
        Etna(Wire(folder / "tty", 921600)) as etna,
    ):
        station = served.station(
            "S", _table(etna, 0.6), {"port": link.port, "push_s": 0.3, "report_s": 36}, reading_s=6
        )
        with rig.running("fieldd", "run", "--home", station.home) as daemon:

            def used() -> tuple[int, int]:
                return link.carried_up + link.carried_down, psutil.Process(
                    daemon.pid
                ).io_counters().write_bytes

            time.sleep(18)
            before = used()
            time.sleep(72)
            traffic, writes = (
                12 * (now - then) / 1e6 for now, then in zip(used(), before, strict=True)
            )
    yield Figure("idle station: link traffic, without TCP/IP headers", traffic, "MB/day")
    yield Figure("idle station: disk writes", writes, "MB/day")


def growth(folder: Path) -> Iterator[Figure]:
    with rig.serving(folder) as served, _CountingEtna(Wire(folder / "tty", 4_000_000)) as etna:
        station = served.station(
            "S", _table(etna, 0.004), {"push_s": 1, "report_s": 5}, reading_s=10
        )
        with rig.running("fieldd", "run", "--home", station.home) as daemon:
            process, seen = psutil.Process(daemon.pid), []
            for polls in (6000, 16_000):  # the heap takes its last step within the first 5,000
                wait_for(lambda polls=polls: etna.polls >= polls, 900, 0.5)
                between_polls = min(process.num_fds() for _ in range(2000))
                seen.append((process.memory_info().rss / 1e6, between_polls))
    note = f"{seen[0][0]:.1f} → {seen[1][0]:.1f} MB; {seen[0][1]} → {seen[1][1]} open files"
    yield Figure("growth over 10,000 polls", seen[1][0] - seen[0][0], "MB", at_most=1, note=note)


def help_time(folder: Path) -> Iterator[Figure]:
    for name in ("fieldd", "labsync"):
        command = [Path(sys.executable).with_name(name), "--help"]
        seconds, _ = best_of(5, lambda command=command: subprocess.check_output(command))
        yield Figure(f"{name} --help", seconds, "s", at_most=0.3)


MEASUREMENTS = [
    serial_line,
    upload,
    resumption,
    preliminary_peaks,
    idle,
    daily_cost,
    growth,
    help_time,
]
