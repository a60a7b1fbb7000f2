"""The guest's disk. What needs the network, or is slow when emulated, is done from this side."""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[2]
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "fieldd-trial"
LAB_NAME, LAB_ADDRESS = "lab.example.org", "10.0.2.100"  # which exists only inside QEMU

_PACKAGES = (
    "systemd-sysv,systemd-timesyncd,udev,dbus,kmod,sudo,python3-venv,e2fsprogs,zstd,"
    "initramfs-tools,linux-image-amd64"
)
_BEFORE_THE_KERNEL = {
    "etc/initramfs-tools/conf.d/trial": "MODULES=list\nCOMPRESS=zstd\nCOMPRESSLEVEL=1\n",
    "usr/share/initramfs-tools/modules.d/trial": "virtio_pci\nvirtio_blk\next4\ncrc32c_generic\n",
}
# No time server can be reached, so timesyncd asks one in the guest, which is told when it booted.
_TIME_SERVER = """
import socket, struct, sys, time
server = socket.socket(type=socket.SOCK_DGRAM)
server.bind(("127.0.0.1", 123))
while True:
    request, client = server.recvfrom(99)
    since_1900 = 2208988800 + float(sys.argv[1]) + time.clock_gettime(time.CLOCK_BOOTTIME)
    now = struct.pack(">Q", int(since_1900 * 2**32))
    head = bytes.fromhex("240106ec") + bytes(8) + b"LOCL"
    server.sendto(head + now + request[40:48] + now + now, client)
"""
_SETTINGS = {
    "etc/hostname": "station\n",
    "etc/hosts": f"127.0.0.1 localhost station\n{LAB_ADDRESS} {LAB_NAME}\n",
    "etc/resolv.conf": "",
    "etc/fstab": "/dev/vda / ext4 defaults,noatime 0 1\n",
    "etc/systemd/network/wired.network": "[Match]\nType=ether\n[Network]\nAddress=10.0.2.15/24\n",
    "etc/systemd/timesyncd.conf": "[Time]\nNTP=127.0.0.1\nFallbackNTP=\nConnectionRetrySec=5\n",
    "root/time_server.py": _TIME_SERVER,
}


@dataclass(frozen=True)
class Image:
    kernel: Path
    initrd: Path
    disk: Path


def build(folder: Path, commands: list[str]) -> Image:
    """Build the guest's disk. `commands` are run in it first, in a folder that holds our wheel."""
    root = _debian()
    _write(root, _SETTINGS)
    _run("systemctl", f"--root={root}", "-q", "enable", "systemd-networkd")
    for left in ("opt/fieldd-labsync", "opt/lab", "root/dist", "root/wheels"):
        shutil.rmtree(root / left, ignore_errors=True)
    [wheel] = WheelBuilder(str(ROOT)).build(
        directory=str(root / "root/dist"), versions=["standard"]
    )
    _run(
        *(sys.executable, "-m", "pip", "download", "--quiet", "--quiet", f"{wheel}[lab]"),
        *("--constraint", ROOT / "requirements.lock", "--dest", root / "root/wheels"),
        *("--only-binary=:all:", "--python-version", "3.11"),
    )
    offline = ("PIP_NO_INDEX=1", "PIP_FIND_LINKS=/root/wheels", "PIP_QUIET=1")
    for command in commands:
        _run("chroot", root, "env", "-iC/root/dist", "PATH=/usr/bin", *offline, "sh", "-c", command)
    _run(
        "mke2fs", "-q", "-t", "ext4", "-E", "lazy_itable_init=0", "-d", root, folder / "disk", "3G"
    )
    [kernel], [initrd] = (root.glob(f"boot/{name}-*") for name in ("vmlinuz", "initrd.img"))
    return Image(kernel, initrd, folder / "disk")


def _debian() -> Path:
    base, unfinished = CACHE / "bookworm", CACHE / "bookworm.part"
    if not base.is_dir():
        _write(unfinished, _BEFORE_THE_KERNEL)
        _run("debootstrap", "--variant=minbase", f"--include={_PACKAGES}", "bookworm", unfinished)
        shutil.rmtree(unfinished / "var/cache/apt")
        unfinished.rename(base)
    return base


def _write(root: Path, files: dict[str, str]) -> None:
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).unlink(missing_ok=True)  # a link would lead out of the image
        (root / name).write_text(text)


def _run(*words: object) -> None:
    subprocess.run([str(word) for word in words], check=True, stdout=subprocess.DEVNULL)
