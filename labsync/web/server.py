"""Serving the site with Waitress."""

import copy
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from flask import Flask
from waitress.channel import HTTPChannel
from waitress.parser import HTTPRequestParser
from waitress.server import create_server

from fieldd.common.errors import UsageProblem, os_reason
from fieldd.common.language import tr
from labsync.config import Lab
from labsync.products.geography.towns import gazetteer
from labsync.web import auth, bulk
from labsync.web.app import create_app

# Chosen so that pages still answer while three long downloads are being made.
_THREADS = 8
_CONNECTIONS = 200


@contextmanager
def serve_web(lab: Lab, port: int, stalled: Callable[[], list[str]]) -> Iterator[int]:
    """Serve from a thread, and give the port."""
    host = lab.config.web.host
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise UsageProblem(
            tr(
                "The site cannot listen on {host}:{port}: {reason}. Try another --port.",
                host=host,
                port=port,
                reason=os_reason(error),
            )
        ) from None
    gazetteer()  # read now, so that no page waits for it
    channels: dict[int, Any] = {}
    server: Any = create_server(
        app := create_app(lab, stalled),
        map=channels,
        sockets=[listener],
        threads=_THREADS,
        connection_limit=_CONNECTIONS,
        max_request_body_size=10 * bulk.MAX_REQUEST_BYTES,
        asyncore_use_poll=True,  # select() fails once the stations' sockets pass 1024
        ident="labsync",
        trusted_proxy=lab.config.web.proxy_address,
        trusted_proxy_headers="x-forwarded-for",  # of which only the last entry is the proxy's own
    )
    server.channel_class = _channel_for(app)
    thread = threading.Thread(target=server.run, name="web", daemon=True)
    thread.start()
    try:
        yield listener.getsockname()[1]
    finally:
        server.task_dispatcher.shutdown()
        server.trigger.pull_trigger(
            lambda: server.asyncore.close_all(channels)
        )  # which ends its loop
        thread.join(5)


def _channel_for(app: Flask) -> type[HTTPChannel]:
    """Return a connection class that takes large bodies only from operators.

    Waitress stores a whole body before the site sees it.
    """

    class Parser(HTTPRequestParser):
        path: str

        def parse_header(self, header_plus: bytes) -> None:
            super().parse_header(header_plus)
            limit = bulk.LIMITS.get(self.path)
            if limit and auth.is_operators_cookie(app, self.headers.get("COOKIE", "")):
                self.adj = copy.copy(self.adj)
                self.adj.max_request_body_size = 2 * limit.request_size  # the site says it better

    class LimitedChannel(HTTPChannel):
        parser_class = Parser

    return LimitedChannel
