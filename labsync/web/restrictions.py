"""The operators' page of restrictions and grants, and the badge of what is restricted."""

from typing import Literal

from flask import Blueprint, g, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from fieldd.common.errors import refusal
from fieldd.common.language import tr
from fieldd.common.times import now
from labsync.archive import accounts
from labsync.catalog import access, restrictions
from labsync.catalog.queries import search
from labsync.intake import confirming, restricting
from labsync.products.text import access_wording
from labsync.web.context import db, lab

blueprint = Blueprint("restrictions", __name__)


@blueprint.app_template_global()
def restriction_of(kind: Literal["station", "earthquake", "record"], name: str) -> str:
    return access_wording.badge(access.restrictions_on(db(), kind, name, now()))


@blueprint.get("/restrictions")
def page() -> str:
    return render_template(
        "restrictions.html",
        rules=access_wording.listed_rules(db(), now()),
        kinds=access_wording.KINDS,
        readers=accounts.names(lab(), "reader"),
        stations=search.station_codes(db()),
        networks=dict.fromkeys([lab().config.network, *restrictions.networks(db())]),
    )


@blueprint.post("/restrictions")
def change() -> ResponseReturnValue:
    given = {name: request.form.get(name, "") for name in ("action", "reader", "name", "why")}
    kind = next((each for each in access_wording.KINDS if each == request.form.get("kind")), None)
    if kind is None:
        raise refusal(kind=tr("Choose a station, a network, an earthquake or a record."))
    said, ask = (kind, given["name"], g.operator, given["why"]), confirming.on_form(request.form)
    match given["action"]:
        case "lift":
            restricting.lift(lab(), db(), *said)
        case "grant":
            restricting.grant(lab(), db(), given["reader"], *said, ask)
        case "revoke":
            restricting.revoke(lab(), db(), given["reader"], *said)
        case _:
            restricting.restrict(lab(), db(), *said, _until(), ask)
    return redirect(url_for(".page"), 303)


def _until() -> str:
    """Return the form's term. A date beside another choice is a slip, in one or the other."""
    term, date = request.form.get("term", ""), request.form.get("until", "").strip()
    if (term == "date") != bool(date):
        raise refusal(until=tr("A date and the choice “until a date” go together."))
    return "reviewed" if term == "reviewed" else date
