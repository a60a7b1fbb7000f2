"""The SFTP connection to the lab: key login, a pinned host key, and a no-progress deadline."""

import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import paramiko

from fieldd.common.errors import Problem, os_reason
from fieldd.common.language import Phrase, about
from fieldd.common.limits import MAX_DOCUMENT_BYTES
from fieldd.config import UplinkConfig

_BLOCK_BYTES = 32768  # the largest packet that every SFTP server must accept
_SLICE_S = 5.0  # chosen: long beside a round trip, and a short wait for a stronger record
# Each would end a slow login before our own deadline does, and one would blame the key.
_PARAMIKOS_LIMITS = ("banner_timeout", "handshake_timeout", "auth_timeout", "clear_to_send_timeout")


class LinkProblem(Problem):
    """The lab cannot be reached or used now. Nothing is lost: the spool keeps its files."""


class Remote:
    """The station's folder at the lab. Paths are relative to it."""

    def __init__(self, client: paramiko.SFTPClient, folder: str) -> None:
        self._client = client
        self._folder = PurePosixPath(folder)
        self._slice_bytes = _BLOCK_BYTES

    def sizes(self, folder: str) -> dict[str, int]:
        found = self._client.listdir_attr(self._path(folder))
        return {item.filename: item.st_size or 0 for item in found}

    def read(self, path: str) -> bytes:
        with self._client.open(self._path(path), "rb") as file:
            return file.read(MAX_DOCUMENT_BYTES)

    def write(self, path: str, data: bytes, offset: int = 0) -> None:
        """Write data from an offset onwards.

        Writes are pipelined, so a refused block can pass unnoticed. Only the lab's hash check
        proves that the file arrived.
        """
        with self._client.open(self._path(path), "r+b" if offset else "wb", bufsize=0) as file:
            file.set_pipelined(True)
            file.seek(offset)
            for at in range(offset, len(data), _BLOCK_BYTES):
                file.write(data[at : at + _BLOCK_BYTES])

    def write_slice(self, path: str, data: bytes, offset: int) -> int:
        """Write a few seconds' worth of data from an offset, and return the offset reached."""
        end, began = offset + self._slice_bytes, time.monotonic()
        self.write(path, data[:end], offset)
        if end <= len(data):  # a shorter write measures the round trips, and not the speed
            bytes_per_s = self._slice_bytes / max(time.monotonic() - began, 1e-3)
            # It grows by steps, because a link may let a first burst through faster.
            fitting = min(int(bytes_per_s * _SLICE_S), 8 * self._slice_bytes)
            self._slice_bytes = max(fitting, _BLOCK_BYTES)
        return min(end, len(data))

    def rename(self, old: str, new: str) -> None:
        self._client.rename(self._path(old), self._path(new))

    def remove(self, path: str) -> None:
        with suppress(FileNotFoundError):
            self._client.remove(self._path(path))

    def _path(self, path: str) -> str:
        return str(self._folder / path)


class _CountedChannel:
    """A channel that counts the bytes from the SFTP server, including those not yet read."""

    def __init__(self, channel: paramiko.Channel) -> None:
        self._channel, self._read = channel, 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._channel, name)

    def recv(self, size: int) -> bytes:
        data = self._channel.recv(size)
        self._read += len(data)
        return data

    def heard(self) -> int:
        return self._read + len(self._channel.in_buffer)


class Watch:
    """A watchdog that closes the socket when no progress is made, as paramiko can hang for ever.

    Only a step of the login or an SFTP reply is progress. A frozen server still sends keepalives.
    """

    def __init__(self, link: socket.socket, stall_s: float, moved: Callable[[], None]) -> None:
        self.stalled = False
        self.steps = 0
        self.channel: _CountedChannel | None = None
        self._link, self._stall_s, self._on_move = link, stall_s, moved
        self._finished = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def close(self) -> None:
        self._finished.set()
        self._link.close()

    def _watch(self) -> None:
        last, moved_at = 0, time.monotonic()
        while not self._finished.wait(min(self._stall_s / 10, 1)):
            if (done := self.steps + (self.channel.heard() if self.channel else 0)) != last:
                last, moved_at = done, time.monotonic()
                self._on_move()
            elif time.monotonic() - moved_at > self._stall_s:
                self.stalled = True
                with suppress(OSError):
                    self._link.shutdown(socket.SHUT_RDWR)
                return


@contextmanager
def connect(
    lab: UplinkConfig, user: str, key_path: Path, moved: Callable[[], None] = lambda: None
) -> Iterator[Remote]:
    """Log in to the lab with the station's key, after checking the lab's host key."""
    where, key = f"{lab.host}:{lab.port}", load_key(key_path)

    def log_in(transport: paramiko.Transport) -> None:
        _check_host(transport.get_remote_server_key().fingerprint, lab, where)
        _log_in(transport, user, key, where)

    explain = partial(_explain, lab=lab)
    with session(lab.host, lab.port, lab.stall_s, log_in, explain, moved) as client:
        yield Remote(client, lab.folder)


@contextmanager
def session(
    host: str,
    port: int,
    stall_s: float,
    log_in: Callable[[paramiko.Transport], None],
    explain: Callable[[Exception, Watch | None], Phrase],
    moved: Callable[[], None] = lambda: None,
) -> Iterator[paramiko.SFTPClient]:
    """Open an SFTP session. Any failure of the link, here or in the body, is a LinkProblem."""
    watch = None
    try:
        link = socket.create_connection((host, port), timeout=min(stall_s, 30))
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        watch = Watch(link, stall_s, moved)
        with paramiko.Transport(link) as transport:
            for limit in _PARAMIKOS_LIMITS:
                setattr(transport, limit, 2 * stall_s + 5)
            transport.start_client()
            watch.steps += 1
            log_in(transport)
            watch.steps += 1
            channel = transport.open_session()
            channel.invoke_subsystem("sftp")
            watch.channel = _CountedChannel(channel)
            yield paramiko.SFTPClient(watch.channel)  # type: ignore[arg-type]
    except (OSError, EOFError, UnicodeError, paramiko.SSHException, paramiko.SFTPError) as error:
        raise LinkProblem(about(f"{host}:{port}", explain(error, watch))) from None
    finally:
        if watch:
            watch.close()


def load_key(path: Path) -> paramiko.PKey:
    try:
        return paramiko.PKey.from_path(path)
    except (OSError, ValueError, TypeError) as error:
        raise LinkProblem(
            Phrase(
                "{path}: {reason}. `fieldd key` makes a missing key.",
                path=path,
                reason=os_reason(error),
            )
        ) from None


def _log_in(transport: paramiko.Transport, user: str, key: paramiko.PKey, where: str) -> None:
    try:
        transport.auth_publickey(user, key)
    except paramiko.AuthenticationException:
        if not transport.is_active():  # paramiko raises the same for a login that was cut off
            raise
        refused = Phrase(
            "the lab refused the key of {user}. Run at the lab the command that `fieldd key` "
            "prints.",
            user=user,
        )
        raise LinkProblem(about(where, refused)) from None


def _check_host(found: str, lab: UplinkConfig, where: str) -> None:
    if found != lab.fingerprint:
        raise LinkProblem(
            Phrase(
                "{where}: the host key is {found}, not the pinned {fingerprint}. Nothing was sent. "
                "If the lab confirms the new key, put it in lab.fingerprint in fieldd.toml.",
                where=where,
                found=found,
                fingerprint=lab.fingerprint,
            )
        )


def _explain(error: Exception, watch: Watch | None, lab: UplinkConfig) -> Phrase:
    if watch and watch.stalled and not watch.channel:
        return Phrase(
            "the login stood still for {stall_s:g} s. The link or the lab is slow; if that is "
            "usual, raise lab.stall_s.",
            stall_s=lab.stall_s,
        )
    if watch and watch.stalled:
        return Phrase(
            "nothing moved for {stall_s:g} s, so the connection was closed.", stall_s=lab.stall_s
        )
    if isinstance(error, paramiko.AuthenticationException):
        return Phrase("the connection ended during the login. The link or the lab is slow or busy.")
    return Phrase(
        "{reason}. Check the network, lab.host, lab.port and lab.folder, and that the lab is "
        "serving.",
        reason=os_reason(error),
    )
