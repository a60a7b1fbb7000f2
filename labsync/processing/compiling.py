"""Compile with numba. If its cache is damaged, compile again."""

import hashlib
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.serialize import dumps

log = logging.getLogger(__name__)

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compile a function. Cache it beside the source or, if that is read-only, in the user's cache
    folder.
    """
    options = {"fastmath": True, "nogil": True, "error_model": "numpy"}
    try:
        kernel = numba.njit(cache=True, **options)(function)
        kernel._cache._cache_file = _CheckedFiles(kernel._cache._cache_file)
    except (RuntimeError, AttributeError):  # nowhere to keep a cache, or no way to check it
        kernel = numba.njit(**options)(function)
    return cast(F, kernel)


class _CheckedFiles:
    """Checks numba's cache files against a checksum before numba uses them.

    numba writes them without fsync and trusts what it reads, so after a power cut every call would
    raise, or run corrupt machine code.
    """

    def __init__(self, files: Any) -> None:
        self._files = files

    def load(self, key: object) -> object:
        try:
            if (entry := self._files.load(key)) is None:
                return None
            digest, packed = entry
            if digest == _digest(key, packed):
                return pickle.loads(packed)
        except Exception as error:  # unpickling rubbish can raise anything
            log.debug("Reading the kernel cache: %r", error)
        log.warning("A cached kernel is damaged, and is compiled again.")
        self.flush()
        return None

    def save(self, key: object, code: object) -> None:
        packed = dumps(code)
        with suppress(Exception):  # a full or read-only disk: the kernel works all the same
            self._files.save(key, (_digest(key, packed), packed))

    def flush(self) -> None:
        with suppress(OSError):
            self._files.flush()


def _digest(key: object, packed: bytes) -> bytes:
    """Return a checksum of the code and its key.

    The key is included because two processes that save at once can mismatch index and data.
    """
    return hashlib.sha256(repr(key).encode() + packed).digest()
