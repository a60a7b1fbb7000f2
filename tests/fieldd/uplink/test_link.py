"""Servers that are slow or frozen, and go on sending keepalives."""

import asyncio
import threading

import asyncssh
import paramiko
import pytest

from fieldd.common.keys import ensure_key, fingerprint
from fieldd.config import UplinkConfig
from fieldd.uplink import sftp


@pytest.fixture
def connect(tmp_path, stack):
    def start(login_s=0.0, write_s=0.0, grace_s=60, stall_s=0.5, moved=lambda: None):
        class Gate(asyncssh.SSHServer):
            def public_key_auth_supported(self):
                return True

            async def validate_public_key(self, username, key):
                await asyncio.sleep(login_s)
                return True

        class Folder(asyncssh.SFTPServer):
            async def write(self, file, offset, data):
                await asyncio.sleep(write_s)
                return super().write(file, offset, data)

        async def listen():
            return await asyncssh.listen(
                "127.0.0.1",
                0,
                server_factory=Gate,
                server_host_keys=[str(key)],
                sftp_factory=lambda channel: Folder(channel, chroot=bytes(tmp_path)),
                keepalive_interval=0.05,
                keepalive_count_max=10**6,
                login_timeout=grace_s,
                gss_host=None,
            )

        async def close():
            server.close()
            for task in (tasks := asyncio.all_tasks() - {asyncio.current_task()}):
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

        pinned = fingerprint(ensure_key(key := tmp_path / "key"))
        server = (loop := asyncio.new_event_loop()).run_until_complete(listen())
        (thread := threading.Thread(target=loop.run_forever)).start()
        stack.callback(thread.join)
        stack.callback(loop.call_soon_threadsafe, loop.stop)
        stack.callback(lambda: asyncio.run_coroutine_threadsafe(close(), loop).result())
        lab = UplinkConfig("127.0.0.1", pinned, server.get_port(), stall_s=stall_s)
        return sftp.connect(lab, "STA", key, moved)

    return start


def test_keepalives_neither_hide_a_frozen_upload_nor_feed_the_watchdog(connect):
    fed = []
    with (
        pytest.raises(sftp.LinkProblem, match="nothing moved for 1 s"),
        connect(write_s=3600, stall_s=1, moved=lambda: fed.append(1)) as remote,
    ):
        fed.clear()
        remote.write("file", bytes(100_000))
        remote.rename("file", "whole")
    assert len(fed) <= 2  # for the login and the opening of the file


def test_an_upload_that_crawls_for_longer_than_the_deadline_goes_on(tmp_path, connect):
    with connect(write_s=0.1, stall_s=1) as remote:
        remote.write("file", bytes(13 * 32768))
        assert remote.sizes("")["file"] == 13 * 32768


@pytest.mark.parametrize(
    ("limits", "said"),
    [
        ({"stall_s": 0.5}, "login stood still"),
        ({"grace_s": 0.5, "stall_s": 30}, "during the login"),
    ],
)
def test_a_slow_login_is_not_blamed_on_the_key(connect, limits, said):
    with pytest.raises(sftp.LinkProblem, match=said), connect(login_s=3600, **limits):
        pass


def test_a_login_may_take_longer_than_paramiko_allows(connect, monkeypatch):
    class Impatient(paramiko.Transport):
        def __init__(self, link):
            super().__init__(link)
            self.auth_timeout = 0.01  # stands for its 30 s

    monkeypatch.setattr(paramiko, "Transport", Impatient)
    with connect(login_s=0.3, stall_s=30) as remote:
        assert "key" in remote.sizes("")
