"""What the three services answer alike: tables, nothing, and errors."""

from collections.abc import Iterable
from datetime import UTC, datetime
from http import HTTPStatus

from flask import Response, abort, request

from fieldd.common.language import tr
from fieldd.common.text import printable
from fieldd.common.times import now
from labsync.formats.base import one_line
from labsync.web.context import lab
from labsync.web.fdsn import access
from labsync.web.fdsn.parameters import SERVICES
from labsync.web.fdsn.query import FdsnQuery

ROOT = "/fdsnws"


def is_ours() -> bool:
    return f"{request.path}/".startswith(f"{ROOT}/")


def public(address: str) -> str:
    """Return an address as clients reach it, which behind a proxy may be by HTTPS."""
    return address.replace("http:", "https:", 1) if lab().config.web.https else address


def address_of(service: str | None) -> str:
    return public(f"{request.url_root[:-1]}{ROOT}/") + (f"{service}/1/" if service else "")


def table(heading: str, rows: Iterable[Iterable[object]]) -> Response:
    lines = ("|".join(map(_cell, row)) for row in rows)
    return Response("\n".join([f"#{heading}", *lines, ""]), mimetype="text/plain")


def _cell(value: object) -> str:
    if isinstance(value, datetime):
        return value.astimezone(UTC).replace(tzinfo=None).isoformat()
    # The format has no quoting, but its readers take a double quote for some.
    text = "" if value is None else printable(one_line(value))
    return text.replace("|", "/").replace('"', "'")


def nothing(query: FdsnQuery, why: str = "") -> Response:
    if query["nodata"] == 404:
        abort(error(404, f"{tr('Nothing fits the request.')} {why}".strip()))
    return Response(status=204)


def error(status: int, message: str) -> Response:
    """Return an error, with the body that the specification lays down."""
    status = 500 if status == 409 else status  # it has no code for "not possible now"
    service = next((name for name in SERVICES if request.path.startswith(f"{ROOT}/{name}")), None)
    paragraphs = (
        f"Error {status}: {HTTPStatus(status).phrase}",
        message,
        f"Usage details are available from {address_of(service)}",
        f"Request:\n{public(request.url)}",
        f"Request Submitted:\n{_cell(now())}",
        f"Service version:\n{SERVICES[service or 'station'].version}",
    )
    response = Response("\n\n".join(paragraphs) + "\n", status, mimetype="text/plain")
    if status == 401:
        response.headers.setlist("WWW-Authenticate", access.challenges())
    return response
