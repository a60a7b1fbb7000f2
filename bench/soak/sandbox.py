"""Namespaces of the campaign's own, for mounts, processes and a network with only loopback.

However it ends, even by SIGKILL, the kernel ends its processes, unmounts its disks and frees their
loop devices.
"""

import ctypes
import fcntl
import os
import shutil
import signal
import socket
import struct
import subprocess
import sys
from pathlib import Path

NEEDS = (
    "It needs Linux, root (in a container, a privileged one), loop devices, ext4, and the packages "
    "mount and e2fsprogs. Try `sudo make soak`."
)

_NEW_MOUNTS, _NEW_PROCESSES, _NEW_NETWORK = 0x20000, 0x20000000, 0x40000000
_SET_PARENT_DEATH_SIGNAL = 1
_SET_INTERFACE_FLAGS, _UP = 0x8914, 1
_SCRATCH = Path("/dev/shm")  # covered, so that the semaphores of killed programs vanish too


class CannotRun(Exception):
    pass


def lacking(reason: object) -> CannotRun:
    return CannotRun(f"{reason}. {NEEDS}")


def system(*words: object) -> None:
    path = f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin"
    if (program := shutil.which(str(words[0]), path=path)) is None:
        raise lacking(f"{words[0]} is not installed")
    command = [program, *map(str, words[1:])]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise lacking(f"`{' '.join(command)}` said: {done.stderr.strip().rstrip('.')}")


def enter() -> Path:
    """Enter the namespaces, and return an empty folder in memory.

    It returns in a child process. The parent only waits for that.
    """
    if sys.platform != "linux":
        raise lacking("this is not Linux")
    libc = ctypes.CDLL(None, use_errno=True)
    if libc.unshare(_NEW_MOUNTS | _NEW_PROCESSES | _NEW_NETWORK):
        raise lacking(f"no namespace could be made ({os.strerror(ctypes.get_errno())})")
    if child := os.fork():
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        os._exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) & 0xFF)
    libc.prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    system("mount", "--make-rprivate", "/")
    system("mount", "-t", "tmpfs", "soak", _SCRATCH)
    with socket.socket() as any_socket:
        fcntl.ioctl(any_socket, _SET_INTERFACE_FLAGS, struct.pack("16sh22x", b"lo", _UP))
    os.environ |= {"TMPDIR": str(_SCRATCH), "OPENBLAS_NUM_THREADS": "1"}
    return _SCRATCH
