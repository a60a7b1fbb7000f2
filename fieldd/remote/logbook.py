"""The station's own copy of its log. The service's user may not read systemd's journal."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging.handlers import RotatingFileHandler
from pathlib import Path

NAME = "fieldd.log"

_KEPT_BYTES = 256_000  # in each of two files; chosen to spare the flash card
_SENT_BYTES = 64_000  # chosen to suit a slow link


class _File(RotatingFileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """Ignore a failed write: a full disk has its own alarm, and the journal has the line."""


@contextmanager
def kept_in(home: Path) -> Iterator[None]:
    logger, formatter = logging.getLogger("fieldd"), logging.Formatter("%(asctime)sZ %(message)s")
    formatter.converter, formatter.datefmt = time.gmtime, "%Y-%m-%d %H:%M:%S"
    handler = _File(home / NAME, "a", _KEPT_BYTES, 1, "utf-8", True, "backslashreplace")
    handler.setFormatter(formatter)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        with suppress(OSError):
            handler.close()


def tail(home: Path) -> str:
    data = b""
    for name in (f"{NAME}.1", NAME):
        with suppress(FileNotFoundError):
            data += (home / name).read_bytes()
    if len(data) > _SENT_BYTES:
        data = data[-_SENT_BYTES:].partition(b"\n")[2]
    return data.decode(errors="replace")
