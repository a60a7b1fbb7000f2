"""Loaded once by the fork server, so that a program or a worker starts in milliseconds."""

import errno
import gc
import importlib
import warnings
from multiprocessing import reduction

from fieldd import daemon
from fieldd.inspection import timekeeping
from labsync.jobs import work


def _receive(*arguments, receive=reduction.recvfds):
    """Keep the shared fork server alive when a program is killed while it asks for a worker."""
    try:
        return receive(*arguments)
    except EOFError:
        raise OSError(errno.ECONNABORTED, "the program was killed") from None


reduction.recvfds = _receive
warnings.filterwarnings("ignore", module="asyncssh")
for _module in (
    "bench.soak.machines",
    "fieldd.cli",
    "fieldd.uplink.usb_drive",
    "labsync.archive.restore",
    "labsync.cli",
    "labsync.intake.disk",
    "labsync.intake.reviewing",
    "labsync.products.report.document",
    "labsync.service.serve",
):
    importlib.import_module(_module)
timekeeping._GOOD_ENOUGH_S = 1.0  # or every poll would wait for the recorder's clock to tick
daemon._LONGEST_BACKOFF = 3
work.prove()
gc.freeze()
