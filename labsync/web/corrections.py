"""Correcting mistakes, from a page's form or from the API."""

from collections.abc import Mapping
from typing import Any

from flask import Blueprint, Response, g, redirect, request, url_for
from flask.typing import ResponseReturnValue

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from labsync.catalog import records
from labsync.catalog.editing import edit_log
from labsync.intake import confirming, editing, locating, requesting, reviewing
from labsync.products.text.history import history
from labsync.web import pages, refiltering, remote
from labsync.web.api import json_body
from labsync.web.context import db, json_reply, lab, query_from_url

blueprint = Blueprint("corrections", __name__)


@blueprint.get("/api/history")
def entries() -> Response:
    query = query_from_url()
    lines = history(db(), query.limit, query.offset)
    return json_reply({"total": edit_log.count(db()), "history": lines})


@blueprint.post("/api/<any(rename, undo, withdraw):action>")
def by_api(action: str) -> Response:
    _correct(action, json_body())
    return json_reply(history(db(), 1)[0])


@blueprint.post("/history")
def undo() -> ResponseReturnValue:
    return redirect(_correct("undo", request.form), 303)


@blueprint.post("/records/<name>")
def record(name: str) -> ResponseReturnValue:
    given = request.form
    reviewing.check_lowpass(db(), records.find(db(), name), given)
    if "preview" in given:
        return pages.record(name, refiltering.preview_of(name, given))
    if (action := given.get("action", "")) == "withdraw":
        return redirect(_correct(action, given.to_dict() | {"record": name}), 303)
    ask = confirming.on_form(given)
    changed = editing.change_record(lab(), db(), name, action, given, g.operator, ask)
    return redirect(url_for("pages.record", name=changed), 303)


@blueprint.post("/earthquakes/<name>")
def earthquake(name: str) -> ResponseReturnValue:
    if request.form.get("action") == "withdraw":
        return redirect(_correct("withdraw", request.form.to_dict() | {"earthquake": name}), 303)
    located = locating.locate(lab(), db(), name, request.form, g.operator)
    return redirect(url_for("pages.earthquake", name=located), 303)


@blueprint.post("/stations/<code>")
def station(code: str) -> ResponseReturnValue:
    if (action := request.form.get("action", "")) in ("rename", "withdraw"):
        return redirect(
            _correct(action, request.form.to_dict() | {"old": code, "station": code}), 303
        )
    if action == "cancel":
        remote.cancel(request.form.get("number", 0, int))
    else:
        requesting.leave(lab(), db(), code, action, request.form, g.operator)
    return redirect(url_for("pages.station", code=code, _anchor="requests"), 303)


def _correct(action: str, given: Mapping[str, Any]) -> str:
    """Rename, undo or withdraw, and return the page that shows the result."""
    text = {key: str(value).strip() for key, value in given.items() if value not in (None, "")}
    signed = g.operator, text.get("why", "")
    if action == "rename":
        ask = confirming.without_asking if request.is_json else confirming.on_form(text)
        code = editing.rename_station(
            lab(), db(), text.get("old", ""), text.get("new", ""), *signed, ask
        )
        return url_for("pages.station", code=code)
    if action == "undo":
        number = text.get("number", "")
        if not (number.isascii() and number.isdigit() and len(number) < 10):
            raise UsageProblem(tr("{name} must be a number.", name="number"))
        editing.undo(lab(), db(), int(number), *signed)
    elif "earthquake" in text:
        editing.withdraw_earthquake(lab(), db(), text["earthquake"], *signed)
    elif "station" in text:
        editing.withdraw_rows(lab(), db(), text["station"], text.get("from"), *signed)
    elif name := text.get("file") or text.get("record"):
        editing.withdraw_file(lab(), db(), name, *signed, whole_record="file" not in text)
    else:
        raise UsageProblem(tr("Name one thing: an earthquake, a record, a file or a station."))
    return url_for("pages.history")
