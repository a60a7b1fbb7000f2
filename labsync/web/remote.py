"""Remote requests: what a station's page shows of them, and their API."""

from typing import Any

from flask import Blueprint, Response, abort, g
from msgspec.structs import replace
from werkzeug.exceptions import Unauthorized

from fieldd.common.language import tr
from labsync.catalog.queries import station_details
from labsync.catalog.stations import remote
from labsync.intake import requesting
from labsync.products.text import remote as wording
from labsync.web.api import json_body
from labsync.web.context import db, json_reply, lab

blueprint = Blueprint("remote", __name__)

_SHOWN = 12


def for_page(code: str) -> dict[str, Any]:
    return {
        "computer": remote.computer_of(db(), code),
        "requests": remote.requests(db(), code, _SHOWN),
        "remote": wording,
    }


@blueprint.get("/api/stations/<code>/requests")
def listing(code: str) -> Response:
    code = station_details.known_station(lab(), db(), code)[0]
    computer = remote.computer_of(db(), code)
    return json_reply(
        {
            "about": computer.about if computer else None,
            "next_call": computer.next_call if computer else None,
            "requests": [_without_texts(left) for left in remote.requests(db(), code)],
        }
    )


@blueprint.post("/api/stations/<code>/requests")
def by_api(code: str) -> Response:
    given = json_body()
    return json_reply(
        requesting.leave(lab(), db(), code, str(given.get("action")), given, g.operator)
    )


@blueprint.get("/api/requests/<int:number>/text")
def text(number: int) -> Response:
    """Serve the text of a reply. It is only for operators, because a log names paths and hosts."""
    if not g.operator:
        raise Unauthorized(tr("Log in first."))
    left = remote.request(db(), number)
    if not (left and left.reply):
        abort(404)
    return Response(left.reply.text, content_type="text/plain; charset=utf-8")


def _without_texts(left: remote.Left) -> remote.Left:
    reply = left.reply and replace(left.reply, text="")
    return replace(left, request=replace(left.request, profile=""), reply=reply)
