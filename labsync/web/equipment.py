"""The operators' pages of equipment, and the proposals that wait for them."""

from flask import Blueprint, g, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from fieldd.common.errors import refusal
from fieldd.common.language import tr
from labsync.catalog.queries import equipment, search
from labsync.catalog.queries.station_details import known_station
from labsync.intake import confirming, equipping
from labsync.notation.labels import plain
from labsync.products.text import equipment_wording as words
from labsync.rules.proposals import Proposal
from labsync.web.auth import local_path
from labsync.web.context import db, lab

blueprint = Blueprint("equipment", __name__)
blueprint.record(lambda state: state.app.jinja_env.globals.update(equipment_words=words))

_MOST_ITEMS = 500  # chosen to keep the list quick
_ITEM = "/equipment/<any(recorder, sensor, battery, card):kind>"


@blueprint.app_template_global()
def waiting_proposals(code: str | None = None) -> list[Proposal]:
    return equipment.waiting(db(), code) if g.operator else []


@blueprint.app_template_global()
def equipment_at(code: str) -> tuple[list[equipment.EquipmentItem], list[equipment.Applied]]:
    return equipment.items(db(), code), equipment.calibrations(db(), station=code)


@blueprint.get("/equipment")
def listed() -> str:
    typed = request.args.get("station", "").strip()
    code = known_station(lab(), db(), typed)[0] if typed else None
    kind, sought = request.args.get("kind"), request.args.get("text", "").split()
    found = [each for each in equipment.items(db(), code) if not kind or each.kind == kind]
    for word in map(plain, sought):
        found = [i for i in found if word in plain(f"{i.serial} {i.model} {words.place_of(i.now)}")]
    return render_template(
        "equipment.html",
        code=code,
        items=found[:_MOST_ITEMS],
        total=len(found),
        calibrations=equipment.calibrations(db(), station=code or ""),
        stations=search.station_codes(db()),
    )


@blueprint.get(_ITEM)
def item(kind: str) -> str:
    found = equipment.item_named(db(), kind, request.args.get("serial", ""))
    return render_template(
        "equipment_item.html",
        item=found,
        turns=equipment.turns_of(db(), found),
        calibrations=equipment.calibrations(db(), serial=found.serial * (kind == "sensor")),
        stations=search.station_codes(db()),
    )


@blueprint.post("/equipment")
@blueprint.post(_ITEM)
def change(kind: str = "") -> ResponseReturnValue:
    given, back = request.form, request.full_path.removesuffix("?")
    match action := given.get("action"):
        case "accept" | "decline":
            equipping.decide(lab(), db(), given.get("proposal", ""), action == "accept", g.operator)
            back = local_path(given.get("back") or url_for(".listed"))
        case "calibrate":
            equipping.calibrate(lab(), db(), given, g.operator)
        case "turn":
            equipping.turn(lab(), db(), given, g.operator)
        case _:
            if not given.get("station", "").strip():
                raise refusal(station=tr("Give a station's code, or choose the shelf."))
            equipping.move(lab(), db(), given, g.operator, confirming.on_form(given))
    return redirect(back, 303)
