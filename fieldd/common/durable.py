"""Writes that survive a power cut: once a function here returns, the disk has the change."""

import hashlib
import os
import secrets
from pathlib import Path

from fieldd.common import platform

TEMPORARY_SUFFIX = ".tmp"


def sha256_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def write_durably(path: Path, data: bytes, mode: int = 0o644) -> None:
    """Replace a file whole or not at all."""
    make_folder(path.parent)
    temporary = path.with_name(f".{secrets.token_hex(8)}{TEMPORARY_SUFFIX}")
    try:
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
        with os.fdopen(os.open(temporary, flags, platform.file_mode(mode)), "wb") as file:
            file.write(data)
            file.flush()
            platform.sync_file(file.fileno())
        platform.rename(temporary, path)
    except BaseException:
        temporary.unlink(missing_ok=True)
        raise
    sync_folder(path.parent)


def ensure_stored(path: Path, data: bytes) -> None:
    """Store an original, read-only. A copy already there is checked, and repaired if corrupt."""
    if path.is_file() and path.read_bytes() == data:
        sync_folder(path.parent)  # its writer may have been killed just after the rename
    else:
        write_durably(path, data, mode=0o444)


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync_folder(folder.parent)


def sync_folder(folder: Path) -> None:
    platform.sync_folder(folder)
