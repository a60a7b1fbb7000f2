"""Serving the site with Waitress."""

import copy
import re
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from flask import Flask
from waitress.channel import HTTPChannel
from waitress.parser import HTTPRequestParser
from waitress.server import create_server
from waitress.task import ThreadedTaskDispatcher

from fieldd.common.errors import UsageProblem, os_reason
from fieldd.common.language import tr
from labsync.config import Lab
from labsync.products import searching
from labsync.products.geography.towns import gazetteer
from labsync.web import auth, bulk, prepared
from labsync.web.app import create_app
from labsync.web.background import Runner, in_this_thread

# Each kind of request has its own threads, and waits for one in order of arrival. So no number of
# downloads keeps a page waiting. The numbers of threads are chosen.
_LANES = (
    # Programs that wait while their file is made in the background. These threads mostly sleep.
    (re.compile(r"/download/(catalog\.pdf|flatfile\.csv|records\.zip|.*/bundle\.zip)$"), False, 32),
    (re.compile(r"/download/(?!prepared/)|.*/(report\.pdf|final)$"), True, 3),
    (re.compile(r"/fdsnws/dataselect/1/query"), True, 2),
    (re.compile(r"/fdsnws/\w+/1/query"), True, 2),
    (re.compile(""), True, 8),
)
_CONNECTIONS = 500


class _Lanes:
    """Waitress's dispatcher of requests, with a queue and threads for each lane."""

    def __init__(self) -> None:
        self._dispatchers = [ThreadedTaskDispatcher() for _ in _LANES]
        for dispatcher, (*_, threads) in zip(self._dispatchers, _LANES, strict=True):
            dispatcher.set_thread_count(threads)

    def add_task(self, channel: Any) -> None:
        request = channel.requests[0]
        path = getattr(request, "path", "")  # a request that cannot be parsed has none
        is_browser = prepared.is_browser(request.headers.get("ACCEPT", ""))
        for dispatcher, (paths, takes_browsers, _) in zip(self._dispatchers, _LANES, strict=True):
            if paths.match(path) and (takes_browsers or not is_browser):
                dispatcher.add_task(channel)
                return

    def shutdown(self) -> None:
        for dispatcher in self._dispatchers:
            dispatcher.shutdown()


@contextmanager
def serve_web(
    lab: Lab, port: int, stalled: Callable[[], list[str]], run: Runner = in_this_thread
) -> Iterator[int]:
    """Serve from a thread, and give the port. `run` makes the long downloads."""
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
    searching.prepare(lab)
    channels: dict[int, Any] = {}
    server: Any = create_server(
        app := create_app(lab, stalled),
        map=channels,
        sockets=[listener],
        _dispatcher=_Lanes(),  # type: ignore[arg-type]
        channel_request_lookahead=1,  # so that nothing is made for a client that has left
        connection_limit=_CONNECTIONS,
        max_request_body_size=10 * bulk.MAX_REQUEST_BYTES,
        asyncore_use_poll=True,  # select() fails once the stations' sockets pass 1024
        ident="labsync",
        trusted_proxy=lab.config.web.proxy_address,
        trusted_proxy_headers="x-forwarded-for",  # of which only the last entry is the proxy's own
    )
    server.channel_class = _channel_for(app)
    thread = threading.Thread(target=server.run, name="web", daemon=True)
    try:
        with app.extensions["downloads"].running(run):
            thread.start()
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
