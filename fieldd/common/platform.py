"""All that differs between Linux, macOS and Windows. No other module of the station asks which."""

import errno
import io
import os
import re
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

WINDOWS, LINUX = sys.platform == "win32", sys.platform == "linux"

if sys.platform == "win32":
    PORT_ERRORS: tuple[type[Exception], ...] = (OSError,)
    STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGBREAK)
else:
    import fcntl
    import termios

    PORT_ERRORS = (OSError, termios.error)
    STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

_SCANNER_PATIENCE_S = 2.0  # chosen: a virus scanner or the indexer holds each new file briefly
_PROBE_PATIENCE_S = 0.05  # chosen: longer than `is_held` keeps a lock
_UNSYNCHRONISED_S = 16.0  # where NTP's bound on the error starts, and where it stops growing
_STA_NANO = 0x2000
_FREE_RUNNING = 50e-6  # assumed of a laptop's crystal
_WINDOWS_TICK_S = 0.016  # the step of time.time() there
_PORT_FAULTS = {
    errno.ENOENT: "missing",
    errno.EACCES: "forbidden",
    errno.EBUSY: "busy",
    errno.EAGAIN: "busy",
}
# Windows' numbers: 2 and 3, not found; 5, access denied; 22, bad command; 31, the device is not
# functioning; 433, no such device; 1167, the device is not connected.
_WINDOWS_DEVICE_GONE = (5, 22, 433, 1167)
_WINDOWS_OPENING_FAULTS = dict.fromkeys(_WINDOWS_DEVICE_GONE, "unplugged") | {
    2: "missing",
    3: "missing",
    5: "busy",
    31: "driver",
}


# Files


def sync_file(descriptor: int) -> None:
    os.fsync(descriptor)
    if sys.platform == "darwin":  # where fsync leaves the data in the drive's cache
        with suppress(OSError):  # not every file system has it
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def sync_folder(folder: Path) -> None:
    """Flush a folder's entries to disk. On Windows, which cannot, `rename` flushes the file."""
    if not WINDOWS:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync_file(descriptor)
        finally:
            os.close(descriptor)


def rename(source: Path, target: Path) -> None:
    """Rename a file, replacing any file of the new name."""
    if not WINDOWS:
        source.replace(target)
        return
    _patiently(lambda: source.replace(target))
    with _patiently(lambda: target.open("r+b")) as file:
        sync_file(file.fileno())


def _patiently(action: Callable[[], Any]) -> Any:
    deadline = time.monotonic() + _SCANNER_PATIENCE_S
    while time.monotonic() < deadline:
        with suppress(PermissionError):
            return action()
        time.sleep(0.05)
    return action()


def file_mode(mode: int) -> int:
    """Return the mode for a new file. It is writable on Windows, which cannot delete otherwise."""
    return mode | 0o200 if WINDOWS else mode


def others_can_read(path: Path) -> bool:
    """Return whether other users may access a file. Windows protects a user's whole folder."""
    return not WINDOWS and bool(path.stat().st_mode & 0o077)


def is_root() -> bool:
    return sys.platform != "win32" and os.geteuid() == 0


def owner_of(path: Path) -> str | None:
    if sys.platform != "win32":
        with suppress(KeyError, OSError):
            return path.owner()
    return None


@contextmanager
def locked(descriptor: int, wait: bool, shared: bool) -> Iterator[None]:
    """Lock an open file, or raise BlockingIOError. The caller closes the descriptor afterwards.

    On Windows every lock is exclusive: only the lab, on Linux, holds a shared one for long.
    """
    if sys.platform == "win32":
        from filelock import lock_descriptor, unlock_descriptor

        deadline = time.monotonic() + _PROBE_PATIENCE_S  # its holder may only be looking
        while not lock_descriptor(descriptor, blocking=wait):
            if time.monotonic() > deadline:
                raise BlockingIOError
            time.sleep(0.01)
        try:
            yield
        finally:
            unlock_descriptor(descriptor)  # Windows takes its time to free that of a closed file
    else:
        kind = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
        fcntl.flock(descriptor, kind | (0 if wait else fcntl.LOCK_NB))
        yield


# Places


def default_home(program: str) -> Path:
    """Return a program's default home.

    On Windows it is not under AppData, which is hidden, nor Documents, which OneDrive copies while
    it is open.
    """
    system = Path("/var/lib") / program
    return system if not WINDOWS and system.is_dir() else Path.home() / program


def typed_path(text: str) -> Path:
    """Return a typed path. `E:` means the whole drive, not the folder last used on it."""
    drive = re.fullmatch(r'([A-Za-z]:)"?', text)  # "E:\" reaches a program as E:"
    return Path(drive[1] + "\\" if WINDOWS and drive else text)


def volume_name(path: Path) -> str:
    """Return the name of a card or an image: its own name or, for a drive letter, its label."""
    path = path.resolve()
    if sys.platform == "win32" and not path.stem:
        import ctypes

        label, number = ctypes.create_unicode_buffer(261), ctypes.c_uint32()
        if ctypes.windll.kernel32.GetVolumeInformationW(
            str(path), label, len(label), ctypes.byref(number), None, None, None, 0
        ):
            return label.value or f"{number.value >> 16:04X}-{number.value & 0xFFFF:04X}"
    return path.stem


def quoted(argument: str) -> str:
    """Quote an argument for a command that a person will type on this computer."""
    if re.fullmatch(r"[\w./:\\=+-]+", argument):
        return argument
    return f'"{argument}"' if WINDOWS else "'{}'".format(argument.replace("'", "'\\''"))


# Serial ports


def com_ports() -> list[str]:
    """Return Windows' serial ports, adapters first, without Bluetooth's, which are slow to fail."""
    devices: dict[str, str] = {}
    if sys.platform == "win32":
        import winreg

        where = r"HARDWARE\DEVICEMAP\SERIALCOMM"  # which exists only once there is a port
        with suppress(OSError), winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, where) as key:
            for index in range(winreg.QueryInfoKey(key)[1]):
                device, port, _ = winreg.EnumValue(key, index)
                devices[str(port).strip("\0")] = device.lower()
    wired = (port for port, device in devices.items() if "bthmodem" not in device)
    return sorted(wired, key=lambda port: (r"\device\serial" in devices[port], port))


@contextmanager
def reserved(port: Any) -> Iterator[None]:
    """Keep other programs off an open device: pyserial's lock binds only those that ask for it.

    Windows does so by itself. A pseudo-terminal is spared: there this would outlive a kill.
    """
    if sys.platform != "win32" and not os.ttyname(port.fileno()).startswith("/dev/pts/"):
        fcntl.ioctl(port.fileno(), termios.TIOCEXCL)
        try:
            yield
        finally:
            with suppress(*PORT_ERRORS):
                fcntl.ioctl(port.fileno(), termios.TIOCNXCL)
    else:
        yield


def read_byte(port: Any) -> bytes:
    """Read one byte, or none after the timeout, which Windows may report as ERROR_TIMEOUT."""
    try:
        return bytes(port.read(1))
    except OSError as error:
        if WINDOWS and str(error).endswith(", 1460))"):
            return b""
        raise


def port_fault(error: Exception) -> str | None:
    """Return what is wrong with a port: missing, forbidden, busy, driver, unplugged or None.

    On Windows pyserial keeps the cause only in its text: the step that failed, Windows' words in
    its own language, and Windows' number. The exception's name there says little, since numbers
    5, 22 and 31 are all a PermissionError.
    """
    if not (cause := re.search(r", None, (\d+)\)\)?$", text := str(error))):
        return _PORT_FAULTS.get(getattr(error, "errno", None) or 0)
    number = int(cause[1])
    if text.startswith("could not open port"):
        return _WINDOWS_OPENING_FAULTS.get(number)
    is_drivers = text.startswith("Cannot configure port") and number not in _WINDOWS_DEVICE_GONE
    return "driver" if is_drivers else "unplugged"


# The console


def prepare_console() -> None:
    """Make output UTF-8 on Windows, whose code page for redirected output lacks ✓ and ⚠."""
    for stream in (sys.stdout, sys.stderr) if WINDOWS else ():
        if isinstance(stream, io.TextIOWrapper) and stream.encoding.lower() != "utf-8":
            stream.reconfigure(encoding="utf-8", errors="replace")


def console() -> dict[str, Any]:
    """Return prompt_toolkit's options. On Windows they use the console API, not escape codes."""
    if sys.platform == "win32":
        from prompt_toolkit.input.win32 import ConsoleInputReader, Win32Input
        from prompt_toolkit.output.win32 import Win32Output

        keys = Win32Input(sys.stdin)
        keys._use_virtual_terminal_input = False
        keys.console_input_reader = ConsoleInputReader(
            recognize_paste=False
        )  # or a quick Enter is text
        return {"input": keys, "output": Win32Output(sys.stdout)}
    return {}


@cache
def system_language() -> str:
    """Return the user's language on Windows, which sets no LANG. It is blank elsewhere."""
    if sys.platform == "win32":
        import ctypes
        import locale

        return locale.windows_locale.get(ctypes.windll.kernel32.GetUserDefaultUILanguage(), "")
    return ""


# The clock


def clock_error_s() -> float | None:
    """Return how far this computer's clock may be from UTC, or None if it is not synchronised."""
    if WINDOWS:
        return w32tm_bound(_ask_w32tm(minute=int(time.monotonic() // 60)))
    if state := _ask_the_kernel():
        # Not by STA_UNSYNC, which chrony leaves set unless it has `rtcsync`, nor by esterror, which
        # timesyncd leaves at 0 however long ago it heard a server. It also zeroes maxerror while
        # `offset` is still being slewed away.
        slewing_s = abs(state.offset) / (1e9 if state.status & _STA_NANO else 1e6)
        is_set = state.maxerror / 1e6 < _UNSYNCHRONISED_S
        return float(state.maxerror / 1e6 + slewing_s) if is_set else None
    return None


def _ask_the_kernel() -> Any:
    if not LINUX:
        return None
    import ctypes

    class Timex(ctypes.Structure):
        _fields_ = [  # the head of struct timex, and room for the rest
            ("modes", ctypes.c_uint),
            *((name, ctypes.c_long) for name in ("offset", "frequency", "maxerror", "esterror")),
            ("status", ctypes.c_int),
            ("rest", ctypes.c_byte * 256),
        ]

    state = Timex()
    return None if ctypes.CDLL(None).adjtimex(ctypes.byref(state)) == -1 else state


@lru_cache(maxsize=1)
def _ask_w32tm(minute: int) -> str:
    import subprocess

    program = Path(os.environ.get("SYSTEMROOT", r"C:\Windows"), "System32", "w32tm.exe")
    try:
        command = [str(program), "/query", "/status", "/verbose"]
        done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, timeout=10)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return "" if done.returncode else done.stdout.decode("latin-1")


def w32tm_bound(report: str) -> float | None:
    """Return the clock's error bound from the output of `w32tm /query /status /verbose`.

    Values are found by their order, because the labels are translated.
    """
    whole = re.findall(r"(?m)^[^:\n]+: *(\d+) ?\(", report)
    seconds = re.findall(r"(?m)^[^:\n]+: *([-+]?\d+[.,]\d+) ?s\s*$", report)
    if len(whole) < 2 or len(seconds) != 5:
        return None
    leap, stratum = map(int, whole[:2])
    delay, dispersion, phase, _, age = (abs(float(text.replace(",", "."))) for text in seconds)
    is_its_own_source = "0x4C4F434C" in report  # "LOCL"
    bound = delay / 2 + dispersion + phase + age * _FREE_RUNNING + _WINDOWS_TICK_S
    is_set = leap != 3 and 1 <= stratum <= 15 and not is_its_own_source
    return bound if is_set and bound < _UNSYNCHRONISED_S else None
