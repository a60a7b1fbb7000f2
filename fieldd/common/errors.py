"""Errors that a person can correct. Each message names the cause and the remedy."""

import errno
import os
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from fieldd.common.language import Phrase

_OS_REASONS = {
    errno.ENOENT: Phrase("No such file or directory"),
    errno.EACCES: Phrase("Permission denied"),
    errno.EPERM: Phrase("Operation not permitted"),
    errno.ENOSPC: Phrase("No space left on device"),
    errno.EROFS: Phrase("Read-only file system"),
    errno.EIO: Phrase("Input/output error"),
    errno.EISDIR: Phrase("Is a directory"),
    errno.ENOTDIR: Phrase("Not a directory"),
    errno.EEXIST: Phrase("File exists"),
    errno.EADDRINUSE: Phrase("Address already in use"),
    errno.ECONNREFUSED: Phrase("Connection refused"),
    errno.ECONNRESET: Phrase("Connection reset by peer"),
    errno.EHOSTUNREACH: Phrase("No route to host"),
    errno.ENETUNREACH: Phrase("Network is unreachable"),
    errno.EADDRNOTAVAIL: Phrase("Cannot assign requested address"),
    errno.ENAMETOOLONG: Phrase("File name too long"),
    errno.ELOOP: Phrase("Too many levels of symbolic links"),
    errno.EDQUOT: Phrase("Disk quota exceeded"),
    errno.EFBIG: Phrase("File too large"),
    errno.EMFILE: Phrase("Too many open files"),
    errno.ENODEV: Phrase("No such device"),
    errno.EBUSY: Phrase("Device or resource busy"),
    socket.EAI_NONAME: Phrase("Name or service not known"),
    socket.EAI_AGAIN: Phrase("Temporary failure in name resolution"),
}
LOCKED = Phrase(
    "Another command, or the service, has kept the database locked for a minute. Nothing is "
    "damaged. Try again when it has finished."
)


class Problem(Exception):
    """Something could not be done; the command prints the message and exits 1."""

    fields: Mapping[str, str] = {}  # for a form: what to say beside each field that caused it


class UsageProblem(Problem):
    """Wrong usage or configuration; the command prints the message and exits 2."""


def refusal(**fields: str) -> UsageProblem:
    """Return a UsageProblem that holds a message for each named field of a form."""
    problem = UsageProblem(" ".join(fields.values()))
    problem.fields = fields
    return problem


@contextmanager
def concerning(field: str) -> Iterator[None]:
    """Attach any Problem raised inside the block to this field of a form."""
    try:
        yield
    except Problem as problem:
        problem.fields = problem.fields or {field: str(problem)}
        raise


def os_reason(error: Exception) -> object:
    """Return an error's reason, translatable if it is one of the system's English reasons."""
    if isinstance(wrapped := getattr(error, "reason", None), OSError):  # by urllib
        error = wrapped
    if isinstance(error, TimeoutError):
        return Phrase("timed out")
    if isinstance(error, PermissionError) and error.strerror != os.strerror(error.errno or 0):
        return error.strerror or error  # a server's own words, which say more
    if isinstance(error, OSError) and (reason := _OS_REASONS.get(error.errno or 0, error.strerror)):
        return reason
    return error if str(error) else type(error).__name__


def with_os_reason_translated(text: str) -> str:
    """Translate the system's English reason at the end of a library's message."""
    start, colon, end = text.rpartition(": ")
    reason = next((known for known in _OS_REASONS.values() if known.message == end), end)
    return f"{start}{colon}{reason}"


def describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {os_reason(error)}."
    return str(os_reason(error))
