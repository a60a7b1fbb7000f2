"""A TCP relay on loopback that behaves like a poor link: slow, cut, stalled or corrupting."""

import socket
import threading
import time
from contextlib import suppress
from queue import SimpleQueue


class Link:
    def __init__(
        self, target_port: int, round_trip_s: float = 0.0, bytes_per_s: float | None = None
    ) -> None:
        self.target_port = target_port
        self.carried_up = self.carried_down = 0
        # Each acts once `carried_up` passes it.
        self.cut_after: int | None = None
        self.stall_after: int | None = None
        self.corrupt_after: int | None = None
        self._delay_s, self._rate = round_trip_s / 2, bytes_per_s
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets: set[socket.socket] = set()
        self.port = self._listener.getsockname()[1]

    def __enter__(self) -> "Link":
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._shut(self._listener, *self._sockets)

    def _shut(self, *ends: socket.socket) -> None:
        for end in ends:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            self._sockets.discard(end)

    def _accept(self) -> None:
        while True:
            try:
                near, _ = self._listener.accept()
            except OSError:
                return
            try:
                far = socket.create_connection(("127.0.0.1", self.target_port))
            except OSError:
                near.close()
                continue
            for source, sink in ((near, far), (far, near)):
                source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._sockets.add(source)
                queue: SimpleQueue[tuple[float, bytes]] = SimpleQueue()
                threading.Thread(target=self._take, args=(source, queue), daemon=True).start()
                threading.Thread(
                    target=self._give, args=(source, sink, queue, source is near), daemon=True
                ).start()

    def _take(self, source: socket.socket, queue: SimpleQueue[tuple[float, bytes]]) -> None:
        free_at = 0.0
        with suppress(OSError):
            while data := source.recv(16384):
                free_at = max(free_at, time.monotonic()) + (
                    len(data) / self._rate if self._rate else 0
                )
                queue.put((free_at + self._delay_s, data))
        queue.put((0.0, b""))

    def _give(
        self,
        source: socket.socket,
        sink: socket.socket,
        queue: SimpleQueue[tuple[float, bytes]],
        is_up: bool,
    ) -> None:
        stalled = False
        with suppress(OSError):
            while (item := queue.get())[1]:
                due, data = item
                time.sleep(max(due - time.monotonic(), 0))
                if is_up and self._passed(self.cut_after):
                    with suppress(OSError):  # what has crossed already still arrives
                        sink.shutdown(socket.SHUT_WR)
                    self._shut(source)
                    return
                if stalled := stalled or (is_up and self._passed(self.stall_after)):
                    continue
                if is_up and self._passed(self.corrupt_after):
                    data, self.corrupt_after = bytes([data[0] ^ 1]) + data[1:], None
                sink.sendall(data)
                self.carried_up += len(data) * is_up
                self.carried_down += len(data) * (not is_up)
        self._shut(source, sink)

    def _passed(self, mark: int | None) -> bool:
        return mark is not None and self.carried_up >= mark
