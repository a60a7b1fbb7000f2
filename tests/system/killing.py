"""Running a command in a forked process that dies just before its nth write."""

import os
import sqlite3
import stat
import traceback
from functools import partial
from pathlib import Path

_DIED = 137


class _Fuse:
    def __init__(self, writes):
        self.left = writes

    def burn(self):
        self.left -= 1
        if self.left == 0:
            os._exit(_DIED)  # nothing unwinds, closes or rolls back

    def before(self, action):
        def write(*arguments, **options):
            self.burn()
            return action(*arguments, **options)

        return write

    def fsync(self, descriptor):
        """Count an append. A temporary file counts when it is renamed, and no disk is awaited."""
        is_temporary = Path(f"/proc/self/fd/{descriptor}").readlink().suffix == ".tmp"
        if stat.S_ISREG(os.fstat(descriptor).st_mode) and not is_temporary:
            self.burn()

    def connect(self, connect, *arguments, **options):
        def trace(sql):
            word = sql.split(None, 1)[0].upper()
            is_alone = word in ("INSERT", "UPDATE", "DELETE") and not connection.in_transaction
            if word == "COMMIT" or is_alone:
                self.burn()

        connection = connect(*arguments, **options)
        connection.set_trace_callback(trace)
        return connection


def is_killed(command, at_write):
    """Run `command`, and return whether it got as far as that write."""
    if child := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in (0, _DIED), "the command failed by itself"
        return status == _DIED
    try:
        fuse = _Fuse(at_write)
        for name in ("replace", "rename", "unlink", "rmdir"):
            setattr(os, name, fuse.before(getattr(os, name)))
        os.fsync, sqlite3.connect = fuse.fsync, partial(fuse.connect, sqlite3.connect)
        command()
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)
