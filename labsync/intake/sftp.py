"""The built-in SFTP server: keys only, no shell, no forwarding, no links, one folder a station."""

import asyncio
import os
import re
import threading
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

import asyncssh
from asyncssh import SFTPAttrs, SFTPFailure, SFTPName, SFTPPermissionDenied

from fieldd.common.errors import UsageProblem, os_reason
from fieldd.common.language import tr
from fieldd.common.limits import MAX_FILE_BYTES
from fieldd.common.settings import station_code
from fieldd.documents import SYNC_REQUEST
from labsync.archive import enrolment
from labsync.archive.home_files import ensure_host_key
from labsync.config import Lab
from labsync.intake.inbox import SMALLEST_CHARGE, has_room

_UPLOAD = re.compile(rb"/incoming/[\w-][\w.-]{0,99}")
_RECEIPT = re.compile(rb"/receipts/[\w-][\w.-]{0,99}")
_MOST_OPEN_FILES = 8  # on one connection; chosen so that no station uses up the lab's descriptors
_LOGIN_S = 120  # OpenSSH's default LoginGraceTime
_KEEPALIVE_S = 120  # chosen: it finds a dead link in minutes, and costs a metered one little

_Connections = dict[asyncssh.SSHServerConnection, str | None]  # each with its station, once known


class _Login(asyncssh.SSHServer):
    """Lets in enrolled stations, within the limits on connections."""

    def __init__(self, lab: Lab, connections: _Connections) -> None:
        self._lab, self._connections = lab, connections

    def connection_made(self, conn: asyncssh.SSHServerConnection) -> None:
        self._connection = conn
        self._connections[conn] = None
        if len(self._connections) > self._lab.config.sftp.connections:
            conn.disconnect(asyncssh.DISC_TOO_MANY_CONNECTIONS, "too many connections; try later")

    def connection_lost(self, exc: Exception | None) -> None:
        self._connections.pop(self._connection, None)

    def public_key_auth_supported(self) -> bool:
        return True

    def validate_public_key(self, username: str, key: asyncssh.SSHKey) -> bool:
        known = enrolment.key_of(self._lab, username)
        if known is None or key.public_data != asyncssh.import_public_key(known).public_data:
            return False
        self._connection.set_extra_info(key=known, open_files=[])
        return True

    def auth_completed(self) -> None:
        """Close the station's oldest connections past its limit: a cut link has left them dead."""
        station = station_code(self._connection.get_extra_info("username"))
        self._connections[self._connection] = station
        own = [connection for connection, owner in self._connections.items() if owner == station]
        for connection in own[: -self._lab.config.sftp.connections_per_station]:
            connection.disconnect(asyncssh.DISC_TOO_MANY_CONNECTIONS, "too many for this station")


class _Folder(asyncssh.SFTPServer):
    """One station's folder. It may list it, write in incoming, and read and remove its receipts."""

    def __init__(
        self,
        channel: asyncssh.SSHServerChannel[bytes],
        lab: Lab,
        used: dict[str, int],
        arrived: Callable[[], None],
    ) -> None:
        self._station = station_code(channel.get_extra_info("username"))
        self._lab, self._used, self._arrived = lab, used, arrived
        self._key = channel.get_extra_info("key")
        self._open_files: list[object] = channel.get_extra_info("open_files")
        self._root = os.fsencode((lab.inbox / self._station).resolve())
        super().__init__(channel, chroot=self._root)

    def map_path(self, path: bytes) -> bytes:
        if enrolment.key_of(self._lab, self._station) != self._key:
            raise SFTPPermissionDenied("this key has been revoked")
        return self._root + self._inside(path)

    def open(self, path: bytes, pflags: int, attrs: SFTPAttrs) -> object:
        if len(self._open_files) >= _MOST_OPEN_FILES:
            raise SFTPFailure("too many open files")
        if pflags == asyncssh.FXF_READ:
            self._check(path, _UPLOAD, _RECEIPT)
        else:
            self._check(path, _UPLOAD)
            self._used[self._station] = self._measure()
            self._charge(SMALLEST_CHARGE)
        file = super().open(path, pflags, SFTPAttrs())
        self._open_files.append(file)
        return file

    def close(self, file_obj: object) -> Any:
        self._open_files.remove(file_obj)
        return super().close(file_obj)

    def write(self, file_obj: Any, offset: int, data: bytes) -> Any:
        status = os.fstat(file_obj.fileno())
        end = (status.st_size if "a" in file_obj.mode else offset) + len(data)
        if end > MAX_FILE_BYTES:
            raise SFTPFailure(f"a file may have at most {MAX_FILE_BYTES} bytes")
        if not status.st_nlink:  # removed while open, it would escape the quota
            raise SFTPFailure("the file has been removed")
        self._charge(max(end - status.st_size, 0))
        written = super().write(file_obj, offset, data)
        file_obj.flush()
        return written

    def rename(self, oldpath: bytes, newpath: bytes) -> Any:
        return self._move(super().rename, oldpath, newpath)

    def posix_rename(self, oldpath: bytes, newpath: bytes) -> Any:
        return self._move(super().posix_rename, oldpath, newpath)

    def remove(self, path: bytes) -> Any:
        self._check(path, _UPLOAD, _RECEIPT)
        return super().remove(path)

    async def scandir(self, path: bytes) -> AsyncIterator[SFTPName]:
        for name, status in _files_in(self.map_path(path)):
            yield SFTPName(name, attrs=SFTPAttrs.from_local(status))

    def _ignore(self, *_: Any) -> None:
        """Ignore the times and modes that clients set.

        None is needed, and a size could evade the quota.
        """

    def _refuse(self, *_: Any) -> NoReturn:
        raise SFTPPermissionDenied("a station may only upload to incoming and collect its receipts")

    setstat = fsetstat = lsetstat = _ignore  # type: ignore[assignment]
    mkdir = rmdir = symlink = link = readlink = open56 = _refuse  # type: ignore[assignment]

    @staticmethod
    def _inside(path: bytes) -> bytes:
        return os.path.normpath(b"/" + path.lstrip(b"/"))

    def _check(self, path: bytes, *allowed: re.Pattern[bytes]) -> None:
        if not any(pattern.fullmatch(self._inside(path)) for pattern in allowed):
            self._refuse()

    def _move(self, rename: Callable[[bytes, bytes], Any], old: bytes, new: bytes) -> None:
        self._check(old, _UPLOAD)
        self._check(new, _UPLOAD)
        rename(old, new)
        if new.endswith((b".json", SYNC_REQUEST.encode())):
            self._arrived()

    def _measure(self) -> int:
        files = (
            file for name in (b"/incoming", b"/receipts") for file in _files_in(self._root + name)
        )
        return sum(max(status.st_size, SMALLEST_CHARGE) for _, status in files)

    def _charge(self, count: int) -> None:
        if not has_room(self._lab, share=1):
            raise SFTPFailure("the lab's disk is full")
        if self._used[self._station] + count > self._lab.config.sftp.quota_mb * 1e6:
            raise SFTPFailure(f"over the quota of {self._lab.config.sftp.quota_mb:g} MB")
        self._used[self._station] += count


def _files_in(folder: bytes) -> Iterator[tuple[bytes, os.stat_result]]:
    """Yield each name in a folder with its status, skipping any that intake removes meanwhile."""
    for entry in list(os.scandir(folder)):
        with suppress(FileNotFoundError):
            yield entry.name, entry.stat(follow_symlinks=False)


@contextmanager
def serve_sftp(lab: Lab, port: int, arrived: Callable[[], None]) -> Iterator[int]:
    """Serve SFTP from a thread, and yield the port."""
    ensure_host_key(lab)
    connections: _Connections = {}
    used: dict[str, int] = {}
    host = lab.config.sftp.host

    async def listen() -> asyncssh.SSHAcceptor:
        return await asyncssh.listen(
            host,
            port,
            server_factory=lambda: _Login(lab, connections),
            server_host_keys=[str(lab.host_key_path)],
            sftp_factory=lambda channel: _Folder(channel, lab, used, arrived),
            backlog=lab.config.sftp.connections,
            reuse_address=True,
            login_timeout=_LOGIN_S,
            keepalive_interval=_KEEPALIVE_S,
            allow_pty=False,
            agent_forwarding=False,
            gss_host=None,
            config=None,
        )

    loop = asyncio.new_event_loop()
    try:
        server = loop.run_until_complete(listen())
    except OSError as error:
        loop.close()
        raise UsageProblem(
            tr(
                "SFTP cannot listen on {host}:{port}: {reason}. Try another --sftp-port.",
                host=host,
                port=port,
                reason=os_reason(error),
            )
        ) from None
    thread = threading.Thread(target=loop.run_forever, name="sftp", daemon=True)
    thread.start()
    try:
        yield server.get_port()
    finally:
        asyncio.run_coroutine_threadsafe(_close(server, connections), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


async def _close(server: asyncssh.SSHAcceptor, connections: _Connections) -> None:
    server.close()
    for connection in list(connections):
        connection.abort()
    if tasks := asyncio.all_tasks() - {asyncio.current_task()}:
        await asyncio.wait(tasks, timeout=5)
