"""Networked recorders' files, from a watched folder and from OpenSSH. ObsPy writes them."""

import asyncio
import getpass
import gzip
import io
import os
import re
import socket
import subprocess
import time
from pathlib import Path

import asyncssh
import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.core import inventory

from fieldd.common.durable import sha256_of
from fieldd.common.keys import ensure_key, fingerprint
from fieldd.config import Station
from fieldd.formats import standard
from fieldd.inspection.collect import Observer
from fieldd.inspection.poll import Poller
from fieldd.store.ledger import open_ledger
from tests.support import WHEN, codes, program, real, run_fieldd, synthetic_evt

COUNTS = (np.random.default_rng(0).normal(size=3000) * np.hanning(3000) * 2e4).astype(np.int32)
COUNTS_PER_M_S2 = 4e5


def written(thing, kind, **options):
    thing.write(out := io.BytesIO(), format=kind, **options)
    return out.getvalue()


def stream(channels="ZNE"):
    stats = {"network": "MX", "station": "STA", "sampling_rate": 100, "starttime": WHEN}
    return obspy.Stream([obspy.Trace(COUNTS, stats | {"channel": f"HN{c}"}) for c in channels])


def stationxml():
    response = inventory.Response.from_paz(
        [], [], COUNTS_PER_M_S2, input_units="M/S**2", output_units="COUNTS"
    )
    channels = [
        inventory.Channel(f"HN{c}", "", 19, -99, 0, 0, azimuth, dip, response=response)
        for c, azimuth, dip in (("Z", 0, -90), ("N", 0, 0), ("E", 90, 0))
    ]
    stations = [inventory.Station(code, 19, -99, 0, channels) for code in ("OTHER", "STA")]
    return written(inventory.Inventory([inventory.Network("MX", stations)]), "STATIONXML")


MSEED, SAC = written(stream(), "MSEED", reclen=512), written(stream("Z"), "SAC")


def cosmos(name):
    return (real().parent / name).read_bytes()


@pytest.mark.parametrize(
    ("data", "kind", "start"),
    [
        (lambda: MSEED, "miniSEED", "2021-03-04T05:06:07"),
        (lambda: written(stream(), "MSEED", byteorder="<"), "miniSEED", "2021-03-04T05:06:07"),
        (lambda: SAC, "SAC", "2021-03-04T05:06:07"),
        (lambda: written(stream("Z"), "SAC", byteorder=">"), "SAC", "2021-03-04T05:06:07"),
        (lambda: cosmos("cases/cosmos/Cosmos12TimeSeriesTest.v1"), "COSMOS", "2005-06-16T20:53:04"),
        (lambda: cosmos("cases/cosmos/NP8040-n.1000hyfh.HNE.01.V0c"), "COSMOS", "2018-11-30T17:29"),
        (lambda: cosmos("data/csmip/CE89146.V2"), "COSMOS", ""),
    ],
)
def test_a_file_is_known_with_its_start_and_so_is_one_cut_short(data, kind, start):
    found = standard.outline(data := data())
    assert (found.format, found.is_whole) == (kind, True)
    assert not start or found.start.isoformat().startswith(start)
    for size in (1001, len(data) // 2 + 1, len(data) - 384):
        cut = standard.outline(data[:size])
        assert (cut.format, cut.is_whole) == (kind, False)


@given(
    st.sampled_from([MSEED, SAC]), st.integers(0, 700), st.binary(max_size=8), st.integers(0, 999)
)
def test_no_damage_breaks_the_outline(data, at, rubbish, size):
    found = standard.outline((data[:at] + rubbish + data[at + len(rubbish) :])[:size])
    assert found is None or found.format in ("miniSEED", "SAC")


@pytest.fixture(scope="module")
def sshd(tmp_path_factory):
    """Run a read-only SFTP server, so that any attempt to write would fail a test."""
    Path("/run/sshd").mkdir(exist_ok=True)
    folder = tmp_path_factory.mktemp("sshd")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    pinned = fingerprint(ensure_key(folder / "key"))
    (folder / "config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/key\nPidFile none\nStrictModes no\n"
        f"AuthorizedKeysFile {folder}/authorised\nPasswordAuthentication no\n"
        "Subsystem sftp internal-sftp\nForceCommand internal-sftp -R\n"
    )
    words = [program("sshd"), "-D", "-e", "-f", folder / "config"]
    with subprocess.Popen(words, stderr=subprocess.PIPE) as server:
        assert b"listening" in server.stderr.readline()
        yield f"{getpass.getuser()}@127.0.0.1:{port}", pinned, folder / "authorised"
        server.terminate()


class Site:
    def __init__(self, folder, kind, sshd, settle_s):
        self.home, self.files = folder / "STA", folder / "events"
        self.files.mkdir()
        server, pinned, authorised = sshd
        remote = ("--server", server, "--server-key", pinned) if kind == "sftp" else ()
        run_fieldd("init", "--station", "STA", "--path", self.files, *remote, "--home", self.home)
        authorised.write_text(ensure_key(self.home / "station.key"))
        self.config = self.home / "fieldd.toml"
        self.config.write_text(f"{self.config.read_text()}settle_s = {settle_s}\n")

    def put(self, name, data):
        (self.files / name).parent.mkdir(parents=True, exist_ok=True)
        (self.files / name).write_bytes(data)

    def poll(self, exits=0):
        return run_fieldd("poll", "--home", self.home, "--json", exits=exits)[0]

    def poller(self, observer=None):
        station = Station.load(self.home)
        poller = Poller(station, station.recorder(None), observer)

        def poll():
            with open_ledger(self.home) as db:
                return poller.poll(db)

        return poll


BOTH = pytest.mark.parametrize("kind", ["folder", "sftp"])


@BOTH
def test_each_format_is_taken_once_byte_for_byte_and_the_rest_is_named(tmp_path, sshd, kind):
    site = Site(tmp_path, kind, sshd, settle_s=0.2)
    files = {
        "2021/063/a": MSEED,
        "ñ b.SAC": SAC,
        "c.evt": synthetic_evt(seconds=2),
        "d.V0c": cosmos("cases/cosmos/NP8040-n.1000hyfh.HNE.01.V0c"),
    }
    for name, data in (files | {"notes.txt": b"battery changed"}).items():
        site.put(name, data)
    (site.files / "2021" / "loop").symlink_to(site.files)
    first = site.poll()
    assert sorted(first["fetched"]) == sorted(map(sha256_of, files.values()))
    said = " ".join(finding["message"] for finding in first["findings"])
    assert "notes.txt" in said and "loop" in said
    assert site.poll()["fetched"] == []
    events = {event["name"]: event for event in run_fieldd("events", "--home", site.home, "--json")}
    assert events["a"]["start"].startswith("2021-03-04T05:06:07") and not events["a"]["findings"]
    assert {name: (site.files / name).read_bytes() for name in files} == files


@BOTH
def test_a_file_waits_while_it_grows_whatever_its_date(tmp_path, sshd, kind, monkeypatch):
    site, ahead_s, monotonic = Site(tmp_path, kind, sshd, settle_s=100), [0], time.monotonic
    clock = type("Clock", (), {"monotonic": lambda: monotonic() + ahead_s[0]})
    monkeypatch.setattr("fieldd.instruments.files.time", clock)
    poll = site.poller()
    site.put("short.sac", SAC[:-100])
    for size in (1024, 1500, 2048, len(MSEED)):
        site.put("a.mseed", MSEED[:size])
        if size > 1024:
            os.utime(site.files / "a.mseed", (size, size))
        assert ((outcome := poll()).fetched, codes(outcome.notes)) == ([], {"download.growing"})
        ahead_s[0] += 30
    ahead_s[0] += 71
    assert poll().fetched == [sha256_of(MSEED)]
    ahead_s[0] += 10
    assert poll().fetched == [sha256_of(SAC[:-100])]
    events = {event["name"]: event for event in run_fieldd("events", "--home", site.home, "--json")}
    assert codes(events["short.sac"]["findings"]) == {"file.stops_short"}


@BOTH
def test_damaged_and_packed_files_are_alarms_and_prove_nothing(tmp_path, sshd, kind):
    site = Site(tmp_path, kind, sshd, settle_s=0)
    files = {"cut.sac": SAC[:1500], "cut.ms": MSEED[:1300], "head.ms": bytes(512) + MSEED[512:]}
    for name, data in files.items():
        site.put(name, data)
    assert "None of the 3 file(s)" in run_fieldd("doctor", "--home", site.home, exits=1)
    site.put("whole.sac", SAC)
    site.put("ev.mseed.gz", gzip.compress(MSEED))
    found = {each["code"]: each["message"] for each in site.poll(exits=1)["findings"]}
    assert all(name in found["folder.damaged"] for name in files)
    assert "whole.sac" not in found["folder.damaged"] and "ev.mseed.gz" in found["folder.packed"]


def test_a_file_that_changes_while_it_is_pulled_is_not_kept(tmp_path, sshd):
    site = Site(tmp_path, "sftp", sshd, settle_s=0)
    site.put("a.mseed", MSEED[:1024])
    poll = site.poller(
        Observer(progress=lambda entry, size: size > 1024 or site.put("a.mseed", MSEED))
    )
    assert poll().fetched == []
    assert poll().fetched == [sha256_of(MSEED)]


@pytest.mark.parametrize("is_late", [False, True])
def test_miniseed_reaches_the_lab_with_the_scale_in_its_stationxml(tmp_path, sshd, home, is_late):
    site = Site(tmp_path, "sftp" if is_late else "folder", sshd, settle_s=0)
    (drive := tmp_path / "usb").mkdir()
    home("init")

    def carry(exits=0):
        site.poll()
        run_fieldd("export", drive, "--home", site.home)
        home("ingest", drive, exits=exits)
        run_fieldd("export", drive, "--home", site.home)

    site.put("day/a.mseed", MSEED)
    if is_late:
        carry(exits=1)
        assert home.records()[0]["pga"] is None
    site.put("station.xml", stationxml())
    carry()
    [record] = home.records()
    assert record["pga"] == pytest.approx(abs(COUNTS).max() / COUNTS_PER_M_S2 * 100, rel=0.15)
    sent = (site.home / "spool" / f"{sha256_of(MSEED)}.json").read_text()
    assert "InstrumentSensitivity" in sent and "OTHER" not in sent and "<Stage" in sent


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (r'fingerprint = ".*"', f'fingerprint = "SHA256:{"A" * 43}"', "not the pinned"),
        (r'(user = ".*")', r'\1\npassword = "wrong"', "refused the login"),
        (r'events"', 'elsewhere"', "No such file"),
    ],
)
def test_a_server_that_cannot_be_read_is_an_alarm_until_it_can(tmp_path, sshd, old, new, words):
    site = Site(tmp_path, "sftp", sshd, settle_s=0)
    site.put("a.sac", SAC)
    site.config.write_text(re.sub(old, new, right := site.config.read_text()))
    [alarm] = (polled := site.poll(exits=1))["findings"]
    assert (polled["fetched"], alarm["code"]) == ([], "recorder.unreachable")
    assert words in alarm["message"]
    assert words in run_fieldd("doctor", "--home", site.home, exits=1)
    site.config.write_text(right)
    assert ((polled := site.poll())["fetched"], polled["findings"]) == ([sha256_of(SAC)], [])


def test_a_password_opens_the_pinned_server_and_is_told_to_no_other(tmp_path):
    heard = []

    class Gate(asyncssh.SSHServer):
        def password_auth_supported(self):
            return True

        def validate_password(self, user, password):
            heard.append(password)
            return password == "año 1"

    async def visit():
        pinned = fingerprint(ensure_key(key := tmp_path / "key"))
        options = {"server_host_keys": [str(key)], "sftp_factory": True, "gss_host": None}
        async with asyncssh.listen("127.0.0.1", 0, server_factory=Gate, **options) as server:
            address = f"admin@127.0.0.1:{server.get_port()}"
            site = Site(tmp_path, "sftp", (address, pinned, tmp_path / "unused"), settle_s=0)
            site.put("a.sac", SAC)
            right = site.config.read_text() + 'password = "año 1"'
            site.config.write_text(right.replace(pinned, f"SHA256:{'A' * 43}"))
            assert ((await asyncio.to_thread(site.poll, 1))["fetched"], heard) == ([], [])
            site.config.write_text(right)
            assert (await asyncio.to_thread(site.poll))["fetched"] == [sha256_of(SAC)]

    asyncio.run(visit())


@BOTH
def test_what_cannot_be_read_is_an_alarm_and_stops_nothing_else(tmp_path, sshd, kind):
    site = Site(tmp_path, kind, sshd, settle_s=0)
    site.put("a.sac", SAC)
    site.put("station.xml", stationxml()[:500])
    (site.files / "gone.evt").symlink_to("nowhere")
    polled = site.poll(exits=1)
    said = " ".join(f["message"] for f in polled["findings"] if f["level"] == "error")
    assert polled["fetched"] == [sha256_of(SAC)] and "gone.evt" in said and "station.xml" in said


def test_only_the_names_asked_for_are_pulled(tmp_path, sshd):
    site = Site(tmp_path, "sftp", sshd, settle_s=0)
    site.config.write_text(site.config.read_text() + 'match = ["*.sac"]')
    site.put("A.SAC", SAC)
    site.put("continuous.mseed", MSEED)
    assert site.poll()["fetched"] == [sha256_of(SAC)]
