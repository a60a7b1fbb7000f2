"""Remote requests: what a station's page shows of them, and their API."""

from typing import Any

from flask import Blueprint, Response, abort, g, render_template
from msgspec.structs import replace

from fieldd.common.errors import Problem
from fieldd.common.language import tr
from labsync.archive.enrolment import enrolled
from labsync.catalog.queries import station_details
from labsync.catalog.stations import remote
from labsync.catalog.stations.station_table import renames
from labsync.intake import editing, requesting
from labsync.products.text import remote as wording
from labsync.web.api import json_body
from labsync.web.context import db, json_reply, lab

blueprint = Blueprint("remote", __name__)

_SHOWN = 12


def for_page(code: str) -> dict[str, Any]:
    computer = remote.computer_of(db(), code)
    enrolled_as = {renames(db()).get(name, name) for name in enrolled(lab())}
    return {
        "code": code,
        "takes_requests": bool(computer) or code in enrolled_as,
        "computer": computer,
        "requests": remote.requests(db(), code, _SHOWN),
        "remote": wording,
    }


def cancel(number: int) -> None:
    left = remote.request(db(), number)
    if left is None or left.state != "requested":
        raise Problem(tr("Request {number} is no longer waiting.", number=number))
    editing.undo(lab(), db(), number, g.operator, tr("Cancelled while it waited."))


@blueprint.get("/stations/<code>/requests")
def asked(code: str) -> str:
    """Serve the table of requests alone, which a station's page follows while one waits."""
    return render_template("_requests.html", **for_page(code))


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
    left = remote.request(db(), number)
    if not (left and left.reply):
        abort(404)
    return Response(left.reply.text, content_type="text/plain; charset=utf-8")


def _without_texts(left: remote.Left) -> remote.Left:
    reply = left.reply and replace(left.reply, text="")
    return replace(left, request=replace(left.request, profile=""), reply=reply)
