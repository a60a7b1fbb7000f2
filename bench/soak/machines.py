"""A computer: its disks, and a service that is started again whenever it dies, as systemd would."""

import multiprocessing
import os
import sys
import time
from multiprocessing import forkserver
from multiprocessing.process import BaseProcess
from pathlib import Path

from bench import puppet
from bench.soak import tampering
from bench.soak.disks import Disk

_RESTART_S = 0.3  # between two starts, for a program that dies at once

_forking = multiprocessing.get_context("forkserver")


def start_fork_server() -> None:
    _forking.set_forkserver_preload(["bench.soak.warm"])
    forkserver.ensure_running()


def _share_fork_server(address: str) -> None:
    """Make the lab use our fork server. Its own would load SciPy at every restart."""
    forkserver._forkserver._forkserver_address = address
    forkserver._forkserver.ensure_running = lambda: None


def _play(words: list[str], orders: Path, log: Path, sabotage: str | None, server: str) -> None:
    with log.open("ab") as file:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())
    print(f"--- {time.strftime('%T')}", *words, flush=True)
    _share_fork_server(server)
    tampering.let_uploads_be_corrupted(puppet.orders)
    if sabotage:
        tampering.SABOTAGES[sabotage]()
    puppet.play(orders, *words)


class Machine:
    def __init__(
        self, name: str, logs: Path, sabotage: str | None, disks: list[Disk], *service: object
    ) -> None:
        self.name, self.disks, self.starts = name, disks, 0
        self.is_in_repair = False  # then its service stays down
        self._log, self._orders = logs / f"{name}.log", logs / f"{name}.orders"
        self._sabotage, self._words = sabotage, service
        self._service: BaseProcess | None = None
        self._commands: list[BaseProcess] = []
        self._started = 0.0

    def _start(self, orders: Path, words: tuple[object, ...]) -> BaseProcess:
        server = forkserver._forkserver._forkserver_address
        arguments = [*map(str, words)], orders, self._log, self._sabotage, server
        (process := _forking.Process(target=_play, args=arguments)).start()
        return process

    def run(self, *words: object, **orders: float) -> BaseProcess:
        """Start a command beside the service."""
        path = self._orders.with_name(f"{self.name}-{time.monotonic_ns()}.orders")  # its own
        if orders:
            puppet.give_orders(path, **orders)
        self._commands = [*filter(BaseProcess.is_alive, self._commands), self._start(path, words)]
        return self._commands[-1]

    def order(self, **orders: float) -> None:
        puppet.give_orders(self._orders, **orders)

    @property
    def is_up(self) -> bool:
        return bool(self._service and self._service.is_alive())

    def revive(self) -> None:
        if not (self.is_up or self.is_in_repair or time.monotonic() < self._started + _RESTART_S):
            self._service, self._started = self._start(self._orders, self._words), time.monotonic()
            self.starts += 1

    def kill(self) -> None:
        if self._service:
            self._service.kill()
            self._service.join()

    def halt(self) -> None:
        for command in self._commands:
            command.kill()
            command.join()
        self.kill()
