"""OpenSSH's own clients against our server."""

import json
import socket
import subprocess

import pytest

from fieldd.common.durable import sha256_of
from fieldd.common.keys import ensure_key
from fieldd.config import UplinkConfig
from fieldd.uplink import sftp
from labsync.archive.contents import original_path
from labsync.archive.enrolment import enrol, revoke
from tests.support import eventually, program, run_labsync, synthetic_evt


class Client:
    def __init__(self, folder, lab):
        self.folder, self.lab = folder, lab
        for code in ("A", "B"):
            enrol(lab.lab, code, ensure_key(folder / code))
        (folder / "known").write_text(
            f"[127.0.0.1]:{lab.service.sftp_port} {ensure_key(lab.lab.host_key_path)}\n"
        )

    def run(self, name, *words, script="", user="A"):
        options = [
            f"Port={self.lab.service.sftp_port}",
            f"User={user}",
            "UserKnownHostsFile=known",
            "IdentitiesOnly=yes",
            "BatchMode=yes",
        ]
        command = [
            program(name),
            "-F",
            "none",
            "-i",
            "A",
            *(f"-o{option}" for option in options),
            *words,
        ]
        return subprocess.run(
            command, input=script, cwd=self.folder, capture_output=True, text=True, check=False
        )

    def sftp(self, *lines, user="A"):
        return (
            self.run("sftp", "-b", "-", "127.0.0.1", script="\n".join(lines), user=user).returncode
            == 0
        )

    def deliver(self, data, **manifest):
        stem = f"incoming/{sha256_of(data)}"
        (self.folder / "data").write_bytes(data)
        (self.folder / "manifest").write_text(
            json.dumps({"version": 1, "name": "X.EVT"} | manifest)
        )
        return self.sftp(
            f"put data {stem}.part",
            f"rename {stem}.part {stem}.data",
            f"put manifest {stem}.tmp",
            f"rename {stem}.tmp {stem}.json",
        )

    def receipt(self, data):
        eventually(lambda: self.sftp(f"get receipts/{sha256_of(data)}.json receipt"))
        return json.loads((self.folder / "receipt").read_text())

    def connect(self):
        return sftp.connect(UplinkConfig(**self.lab.uplink), "A", self.folder / "A")


@pytest.fixture
def client(tmp_path, lab):
    return Client(tmp_path, lab)


def test_a_delivery_by_hand_is_filed_under_the_folders_station(client, lab):
    assert client.deliver(data := synthetic_evt(station="B"), station="B")
    assert client.receipt(data)["status"] == "stored"
    assert original_path(lab.lab, sha256_of(data)).read_bytes() == data
    [row] = eventually(
        lambda: run_labsync("records", "--status", "processed", "--home", lab.home, "--json")
    )
    assert row["station"] == "A"


def test_a_newer_manifest_is_refused_with_an_explanation(client):
    assert client.deliver(data := synthetic_evt(), version=2)
    assert "upgrade" in client.receipt(data)["reason"]


def test_a_station_is_confined_to_its_folder(client, lab):
    (lab.lab.inbox / "B" / "incoming" / "theirs").write_text("x")
    assert client.sftp("put known incoming/mine", "ls incoming", "reput A incoming/mine")
    for line in (
        "get ../B/incoming/theirs",
        "get incoming/../../B/incoming/theirs",
        "get ../../host.key",
        f"get {lab.lab.host_key_path}",
        "ls ../B",
        "put known ../B/incoming/x",
        "put known receipts/x.json",
        "put known x",
        "rename incoming/mine receipts/mine",
        "rename incoming elsewhere",
        "ln -s /etc incoming/link",
        "ln incoming/mine incoming/hard",
        "mkdir incoming/folder",
        "rmdir receipts",
    ):
        assert not client.sftp(line), line
    assert not client.sftp("ls", user="B")
    assert sorted(path.name for path in lab.lab.inbox.glob("*/*/*")) == ["mine", "theirs"]


def test_no_shell_no_forwarding_and_no_password(client, lab):
    assert client.run("ssh", "127.0.0.1", "true").returncode != 0
    assert client.run("ssh", "-W", f"127.0.0.1:{lab.service.web_port}", "127.0.0.1").returncode != 0
    assert (
        client.run(
            "ssh", "-N", "-oExitOnForwardFailure=yes", "-R", "0:127.0.0.1:1", "127.0.0.1"
        ).returncode
        != 0
    )
    assert "(publickey)" in client.run("ssh", "127.0.0.1", "true", user="NOBODY").stderr


def test_revoking_ends_an_open_connection(client, lab):
    with pytest.raises(sftp.LinkProblem, match="revoked"), client.connect() as remote:
        revoke(lab.lab, "A")
        remote.sizes("incoming")


def test_a_station_cannot_fill_the_disk(tmp_path, start_lab):
    client = Client(tmp_path, lab := start_lab("[sftp]\nquota_mb = 1\ndaily_mb = 0.1"))
    (tmp_path / "big").write_bytes(bytes(2_000_000))
    assert not client.sftp("put big incoming/a")
    assert (lab.lab.inbox / "A" / "incoming" / "a").stat().st_size <= 1e6
    assert client.sftp("rm incoming/a")
    assert not client.sftp(*(f"put known incoming/{number}" for number in range(100)))
    assert client.sftp("rm incoming/*")
    first, second = synthetic_evt(seconds=90), synthetic_evt(seconds=1)
    client.deliver(first)
    client.receipt(first)
    client.deliver(second)
    enrol(lab.lab, "B", ensure_key(tmp_path / "B"))
    (lab.lab.inbox / "B" / "incoming" / f"{'0' * 64}.json").write_text("{}")
    eventually(
        (lab.lab.inbox / "B" / "receipts" / f"{'0' * 64}.json").exists
    )  # intake has been round
    assert not original_path(lab.lab, sha256_of(second)).exists()


def test_a_nearly_full_disk_takes_no_upload(tmp_path, start_lab):
    assert not Client(tmp_path, start_lab("[sftp]\nreserve_mb = 1e12")).sftp("put known incoming/a")


def test_a_station_past_its_connections_loses_the_oldest(tmp_path, start_lab):
    client = Client(tmp_path, start_lab("[sftp]\nconnections_per_station = 1"))
    with pytest.raises(sftp.LinkProblem), client.connect() as oldest, client.connect() as newest:
        assert newest.sizes("incoming") == {}
        oldest.sizes("incoming")


def test_connections_are_limited(tmp_path, start_lab, stack):
    client = Client(tmp_path, start_lab("[sftp]\nconnections = 3"))
    for _ in range(3):
        stack.enter_context(
            socket.create_connection(("127.0.0.1", client.lab.service.sftp_port))
        ).recv(9)
    assert not client.sftp("ls")
