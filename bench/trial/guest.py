"""The running guest: its power switch, and a root shell on its second serial port."""

import re
import socket
import subprocess
import time
from pathlib import Path

from bench.trial.image import LAB_ADDRESS, Image

_PATIENCE_S = 600


class Failed(Exception):
    pass


class Guest:
    """A QEMU guest with its recorder on an emulated FTDI adapter.

    Its network reaches nothing but the lab.
    """

    def __init__(self, image: Image, recorder: Path, lab_port: int) -> None:
        self._folder = image.disk.parent
        forward = f"tcp:{LAB_ADDRESS}:2222-cmd:socat - TCP:127.0.0.1:{lab_port}"
        self._command = [
            *("qemu-system-x86_64", "-nodefaults", "-display", "none", "-no-reboot"),
            *("-accel", "tcg", "-cpu", "Nehalem", "-smp", "1", "-m", "512"),
            *("-rtc", "base=2000-01-01"),  # a Pi has no battery clock
            *("-kernel", image.kernel, "-initrd", image.initrd, "-append"),
            "root=/dev/vda console=ttyS0 systemd.debug_shell=ttyS1 mitigations=off panic=-1 "
            "systemd.mask=serial-getty@ttyS0.service systemd.mask=getty.target",
            *("-drive", f"file={image.disk},format=raw,if=virtio"),
            *("-device", "virtio-rng-pci", "-device", "qemu-xhci"),
            *("-netdev", f"user,id=net,restrict=on,ipv6=off,guestfwd={forward}"),
            *("-device", "virtio-net-pci,netdev=net,romfile="),
            *("-chardev", f"serial,id=recorder,path={recorder}"),
            *("-device", "usb-serial,chardev=recorder,serial=TRIAL"),
            *("-chardev", f"file,id=console,append=on,path={self._folder / 'console.log'}"),
            *("-serial", "chardev:console", "-serial", f"unix:{self._folder / 'shell'}"),
        ]
        self._process: subprocess.Popen[bytes] | None = None

    def power_on(self) -> None:
        (self._folder / "shell").unlink(missing_ok=True)
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(str(self._folder / "shell"))
            listener.listen()
            listener.settimeout(30)
            self._process = subprocess.Popen(self._command, stdin=subprocess.DEVNULL)
            self._shell, _ = listener.accept()
        self._read_until(rb"# $")
        self.run("stty -echo cols 200; set +o emacs; PS1=; export SYSTEMD_PAGER= TERM=dumb")
        self.run("until [ -S /run/dbus/system_bus_socket ]; do sleep 2; done")
        self.run("systemctl is-system-running --wait")
        self._give_the_time()

    def _give_the_time(self) -> None:
        """Start the time server after the boot, as when a station's link is slow to come up."""
        guesses = []
        for _ in range(8):
            asked = time.time()
            uptime_s = float(self.run("read up rest < /proc/uptime; echo $up"))
            guesses.append((time.time() - asked, (asked + time.time()) / 2 - uptime_s))
        self.run(f"systemd-run python3 /root/time_server.py {min(guesses)[1]}")
        self.run("systemctl restart systemd-timesyncd")
        self.run("until [ -e /run/systemd/timesync/synchronized ]; do sleep 2; done")

    def cut_power(self) -> None:
        """Kill the guest, losing whatever its kernel had not yet handed to the disk."""
        if self._process:
            self._process.kill()
            self._process.wait()
            self._shell.close()
        self._process = None

    def run(self, command: str, may_fail: bool = False) -> str:
        self._shell.sendall(f"echo BEGIN$$; {command}; echo END$?.\n".encode())
        found = self._read_until(rb"(?s)BEGIN\d+\r\n(.*)END(\d+)\.")
        said = found[1].decode(errors="replace").replace("\r", "").strip()
        with (self._folder / "shell.log").open("a") as log:
            log.write(f"# {command}\n{said}\n")
        if int(found[2]) and not may_fail:
            raise Failed(f"`{command}` exits with {int(found[2])}:\n{said}")
        return said

    def _read_until(self, pattern: bytes) -> re.Match[bytes]:
        heard, deadline = b"", time.monotonic() + _PATIENCE_S
        while not (found := re.search(pattern, heard)):
            self._shell.settimeout(max(deadline - time.monotonic(), 0.01))
            try:
                more = self._shell.recv(65536)
            except TimeoutError:
                more = b""
            if not more:
                raise Failed(f"The guest has stopped answering, after {heard[-500:]!r}")
            heard += more
        return found
