"""Events on a networked recorder's own SFTP server. Nothing here can write to it."""

import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from fnmatch import fnmatch
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import paramiko

from fieldd.common.errors import Problem, os_reason
from fieldd.common.language import Phrase, about
from fieldd.common.limits import MAX_FILE_BYTES, MIB
from fieldd.config import RecorderConfig
from fieldd.files.reading import CANNOT_LIST, CANNOT_OPEN, LINK_NOT_FOLLOWED, TOO_LARGE
from fieldd.finding import Finding, Unreadable
from fieldd.formats import is_record, standard, stationxml
from fieldd.formats.contents import parts_of
from fieldd.formats.preview import PREVIEW_BYTES, Preview, preview
from fieldd.instruments import DownloadFailed, Progress, RecorderProblem
from fieldd.instruments.files import GROWING, Files, Version, read_stationxml
from fieldd.status import Entry
from fieldd.uplink import sftp

_STALL_S = 60.0  # chosen for a local network
_BLOCK_BYTES = 32768  # the largest packet that every SFTP server must accept
_DEEPEST = 12  # folders; chosen to end a loop of links


class _Head(NamedTuple):
    """What a file's first bytes showed."""

    not_an_event: Finding | None = None
    start: datetime | None = None
    station: str = ""
    excerpts: dict[str, str] | None = None


class Server(Files):
    def __init__(self, recorder: RecorderConfig, key_path: Path, moved: Callable[[], None]) -> None:
        super().__init__(recorder.settle_s)
        self._recorder, self._key_path, self._moved = recorder, key_path, moved
        self._heads: dict[Version, _Head] = {}

    @contextmanager
    def opened(self) -> Iterator[None]:
        host, port = self._recorder.address
        try:
            with sftp.session(
                host, port, _STALL_S, self._log_in, self._explain, self._moved
            ) as self._client:
                yield
        except sftp.LinkProblem as error:
            raise RecorderProblem(*error.args) from None

    def directory(self) -> list[Entry]:
        self._begin_listing()
        versions = list(self._walk(PurePosixPath(self._recorder.path), set()))
        # Its clock may be years out, so a file's age is counted from its newest neighbour's date.
        self._watch(versions, max((version.modified for version in versions), default=0))
        heads = {}
        for version in versions:
            try:
                heads[version] = self._heads.get(version) or self._read_head(version)
            except Unreadable as error:
                self.unreadable.append(Problem(about(version.path, error)))
        self._heads, entries = heads, []
        self._excerpts = [head.excerpts for head in heads.values() if head.excerpts]
        for version, head in heads.items():
            if head.not_an_event:
                self.passed_over.append((version.path, head.not_an_event))
            elif head.excerpts is None:
                key = self._key("|".join(map(str, version)), head.station)
                name = PurePosixPath(version.path).name
                self._versions[key] = version
                entries.append(Entry(key, name, version.path, version.size, head.start))
        return entries

    def preview(self, entry: Entry, progress: Progress) -> Preview | None:
        if self._heads[version := self._versions[entry.key]].station:
            return None  # miniSEED has no peaks in its headers
        try:
            return preview(self._read(version, PREVIEW_BYTES, progress))
        except Unreadable as error:
            raise DownloadFailed(about(entry.name, error)) from None

    def fetch(self, entry: Entry, progress: Progress) -> bytes | None:
        version = self._versions[entry.key]
        try:
            data = self._read(version, version.size, progress)
            with self._refusal_as_a_finding():
                after = _version(version.path, self._client.stat(version.path))
        except Unreadable as error:
            raise DownloadFailed(about(entry.name, error)) from None
        if after != version:
            self.growing.append(GROWING(name=entry.name))
            return None
        if len(data) != version.size:
            raise DownloadFailed(
                Phrase(
                    "{name}: the server lists {size} bytes, and gave {count}",
                    name=entry.name,
                    size=version.size,
                    count=len(data),
                )
            )
        return data if self._is_finished(version, entry.name, data) else None

    def _walk(self, folder: PurePosixPath, above: set[str]) -> Iterator[Version]:
        try:
            real = self._client.normalize(str(folder))
            if real in above or len(above) > _DEEPEST:
                self.passed_over.append((str(folder), LINK_NOT_FOLLOWED(target=real)))
                return
            items = self._client.listdir_attr(str(folder))
        except (OSError, UnicodeError) as error:
            self._raise_if_cut(error)
            why = about(folder, Unreadable(CANNOT_LIST(reason=os_reason(error))))
            if not above:
                raise RecorderProblem(why) from None
            self.unreadable.append(Problem(why))
            return
        for item in sorted(items, key=lambda item: item.filename):
            path = folder / item.filename
            try:
                with self._refusal_as_a_finding():
                    is_link = stat.S_ISLNK(item.st_mode or 0)
                    facts = self._client.stat(str(path)) if is_link else item
            except Unreadable as error:
                self.unreadable.append(Problem(about(path, error)))
                continue
            if stat.S_ISDIR(facts.st_mode or 0):
                yield from self._walk(path, above | {real})
            elif stat.S_ISREG(facts.st_mode or stat.S_IFREG) and self._is_wanted(path.name):
                yield _version(str(path), facts)

    def _is_wanted(self, name: str) -> bool:
        patterns = (*self._recorder.match, "*.xml") if self._recorder.match else ("*",)
        return any(fnmatch(name.lower(), pattern.lower()) for pattern in patterns)

    def _read_head(self, version: Version) -> _Head:
        head, name = self._read(version, standard.HEAD_BYTES), PurePosixPath(version.path).name
        if stationxml.sniff(head):
            return _Head(excerpts=read_stationxml(self._read(version, version.size)))
        if found := standard.outline(head):
            return _Head(start=found.start, station=found.station)
        if is_record(head) or standard.is_one(name, head):
            return _Head()
        parts = parts_of(name, head)
        return _Head() if any(part.is_evidence for part in parts) else _Head(parts[0].finding)

    def _read(self, version: Version, most: int, progress: Progress = lambda size: None) -> bytes:
        if (size := min(version.size, most)) > MAX_FILE_BYTES:
            raise Unreadable(TOO_LARGE(limit=MAX_FILE_BYTES // MIB))
        data = bytearray()
        with self._refusal_as_a_finding(), self._client.open(version.path, "rb") as file:
            while len(data) < size and (block := file.read(min(size - len(data), _BLOCK_BYTES))):
                data += block
                progress(len(data))
        return bytes(data)

    @contextmanager
    def _refusal_as_a_finding(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._raise_if_cut(error)
            raise Unreadable(CANNOT_OPEN(reason=os_reason(error))) from None

    def _raise_if_cut(self, error: Exception) -> None:
        """Raise the error if the link is dead. paramiko also raises OSError for a refused file."""
        channel = self._client.get_channel()
        if channel is None or channel.closed:
            raise error

    def _log_in(self, transport: paramiko.Transport) -> None:
        recorder = self._recorder
        found = transport.get_remote_server_key().fingerprint
        if found != recorder.fingerprint:  # before any password is sent
            raise RecorderProblem(
                Phrase(
                    "{host}: the host key is {found}, not the pinned {fingerprint}. Nothing was "
                    "read. If the recorder was replaced, put the new key in its fingerprint in "
                    "fieldd.toml.",
                    host=recorder.host,
                    found=found,
                    fingerprint=recorder.fingerprint,
                )
            )
        try:
            if recorder.password:
                transport.auth_password(recorder.user, recorder.password)
            else:
                transport.auth_publickey(recorder.user, sftp.load_key(self._key_path))
        except paramiko.AuthenticationException:
            if not transport.is_active():
                raise
            raise RecorderProblem(
                Phrase(
                    "{host} refused the login of {user}. Give the recorder's password in "
                    "fieldd.toml, or authorise there the key that `fieldd key` shows.",
                    host=recorder.host,
                    user=recorder.user,
                )
            ) from None

    def _explain(self, error: Exception, watch: sftp.Watch | None) -> Phrase:
        return Phrase(
            "{reason}. Check the recorder's power and network, and its host in fieldd.toml.",
            reason=Phrase("timed out") if watch and watch.stalled else os_reason(error),
        )


def _version(path: str, facts: paramiko.SFTPAttributes) -> Version:
    return Version(path, facts.st_size or 0, facts.st_mtime or 0)
