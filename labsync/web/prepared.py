"""How a long download reaches its reader: a browser watches a page, and a program just waits."""

import mimetypes
from collections.abc import Iterator
from typing import cast

from flask import (
    Blueprint,
    Response,
    abort,
    current_app,
    g,
    redirect,
    render_template,
    request,
    send_file,
    url_for,
)
from flask.typing import ResponseReturnValue

from fieldd.common.errors import Problem
from fieldd.common.language import current_language, tr
from fieldd.common.limits import MIB
from labsync.catalog import access
from labsync.catalog.queries.details import state_digest
from labsync.products.exporting.orders import Order
from labsync.web.background import Download, Downloads
from labsync.web.context import close_db, db

blueprint = Blueprint("prepared", __name__, url_prefix="/prepared")
blueprint.record_once(
    lambda state: state.app.extensions.update(downloads=Downloads(state.app.config["LAB"]))
)

# How long to wait for the whole file. Both chosen: the second is less than proxies wait.
BROWSER_WAIT_S, PROGRAM_WAIT_S = 3.0, 20.0
_POLL_S = 0.5


def is_browser(accept: str) -> bool:
    """Return whether an Accept header is a browser's. Java's client also names text/html."""
    return "application/xhtml+xml" in accept


def deliver(order: Order) -> ResponseReturnValue:
    """Have a file made in the background, and answer with it or with the page of its progress."""
    downloads, basis = _downloads(), state_digest(db(), order.records)
    download = downloads.ask(Download(order, g.operator, current_language(), basis, g.reader))
    close_db()  # a limited connection holds its view of the catalog, and the wait may be long
    if is_browser(request.headers.get("Accept", "")):
        if not downloads.wait(download, BROWSER_WAIT_S) or download.problem:
            return redirect(url_for("downloads.prepared.page", token=download.token))
    elif not downloads.wait(download, PROGRAM_WAIT_S):
        while not (downloads.wait(download, _POLL_S) or downloads.percent_done(download)):
            pass
        if not download.has_ended:
            return _as_it_grows(downloads, download)
    return _file_of(download)


@blueprint.get("/<token>")
def page(token: str) -> ResponseReturnValue:
    download, downloads = _own(token), _downloads()
    is_ready = download.state == "ready"
    shown = render_template(
        "prepared.html",
        download=download,
        ahead=downloads.ahead_of(download),
        percent=downloads.percent_done(download),
        mib=downloads.path_of(download).stat().st_size / MIB if is_ready else None,
    )
    headers = {"Cache-Control": "no-store"}
    if is_ready and not download.is_fetched:
        headers["Refresh"] = f"0; url={url_for('downloads.prepared.file', token=token)}"
    elif not is_ready and not download.problem:
        headers["Refresh"] = "2"
    return shown, headers


@blueprint.get("/<token>/file")
def file(token: str) -> ResponseReturnValue:
    if not (download := _own(token)).has_ended:
        return redirect(url_for("downloads.prepared.page", token=token))
    return _file_of(download)


def _downloads() -> Downloads:
    return cast(Downloads, current_app.extensions["downloads"])


def _own(token: str) -> Download:
    download = _downloads().named(token)
    if not (
        download
        and (download.asker, download.reader) == (g.operator, g.reader)
        and access.shows_all(db(), download.order.records)  # or one was restricted since
    ):
        abort(410, tr("This download has expired, or is somebody else's. Ask for it again."))
    return download


def _file_of(download: Download) -> Response:
    if download.problem:
        raise Problem(download.problem)
    path = _downloads().path_of(download)
    response = send_file(path, as_attachment=True, download_name=download.order.name)
    response.cache_control.private = True
    if request.method == "GET":
        _downloads().note_fetched(download)
    return response


def _as_it_grows(downloads: Downloads, download: Download) -> Response:
    """Send a file while it is being written, so that no client or proxy stops waiting."""

    def pieces() -> Iterator[bytes]:
        with downloads.path_of(download).open("rb") as file:
            has_ended = False
            while not has_ended:
                has_ended = downloads.wait(download, _POLL_S)
                if download.problem:  # this breaks the connection, so the client knows
                    raise Problem(download.problem)
                yield from iter(lambda: file.read(MIB), b"")
        downloads.note_fetched(download)

    response = Response(pieces(), mimetype=mimetypes.guess_type(download.order.name)[0])
    response.headers.set("Content-Disposition", "attachment", filename=download.order.name)
    return response
