"""The pages. Tables are rendered here; plots are drawn in the browser from the API."""

from flask import Blueprint, Response, abort, g, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from fieldd.common.database import rows
from fieldd.uplink.documents import Visit
from fieldd.visit import printed
from labsync import changes
from labsync.catalog import details, overview, records, search
from labsync.products import exports, site_effects
from labsync.web.auth import local_path
from labsync.web.context import db, lab, query_from_url

blueprint = Blueprint("pages", __name__)


@blueprint.get("/")
def now() -> str:
    template = "_now.html" if "fragment" in request.args else "now.html"
    return render_template(template, **overview.overview(lab(), db()))


@blueprint.get("/stations")
def stations() -> str:
    return render_template("stations.html", stations=overview.station_list(lab(), db()))


@blueprint.get("/stations/<code>")
def station(code: str) -> str:
    return render_template("station.html", station=overview.station_details(lab(), db(), code))


@blueprint.get("/stations/<code>/visits/<path:name>")
def visit(code: str, name: str) -> Response:
    found = [
        visit for visit in overview.documents_of(db(), code, "visit", Visit) if visit.id == name
    ]
    return Response(printed.visit_page(code, found[0])) if found else abort(404)


@blueprint.get("/stations/<code>/cards/<path:name>")
def card(code: str, name: str) -> Response:
    found = [card for card in overview.cards_of(db(), code) if card.id == name]
    return Response(printed.card_page(code, found[0])) if found else abort(404)


@blueprint.get("/records")
def catalog() -> str:
    query = query_from_url()
    return render_template(
        "catalog.html",
        query=query,
        codes=search.station_codes(db()),
        **search.page_of_records(db(), query),
    )


@blueprint.get("/records/<name>")
def record(name: str) -> str:
    found = details.record_details(db(), records.find(db(), name))
    nearby = []
    if g.operator:
        sql = "SELECT * FROM earthquakes ORDER BY abs(julianday(time) - julianday(?)) LIMIT 20"
        nearby = rows(db(), sql, [found["time"]])
    return render_template(
        "record.html",
        record=found,
        formats=exports.FORMATS,
        nearby=nearby,
        recipes=lab().config.all_recipes,
    )


@blueprint.post("/records/<name>")
def edit(name: str) -> ResponseReturnValue:
    changed = changes.change_record(
        lab(), db(), name, request.form.get("action", ""), request.form, g.operator
    )
    return redirect(url_for(".record", name=changed), 303)


@blueprint.post("/acknowledge")
def acknowledge() -> ResponseReturnValue:
    changes.acknowledge(lab(), db(), request.form.get("alarm", ""), g.operator)
    return redirect(local_path(request.form.get("next")), 303)


@blueprint.get("/earthquakes")
def earthquakes() -> str:
    query = query_from_url()
    total, found = search.count_earthquakes(db(), query), search.find_earthquakes(db(), query)
    return render_template("earthquakes.html", query=query, total=total, earthquakes=found)


@blueprint.get("/earthquakes/<name>")
def earthquake(name: str) -> str:
    return render_template(
        "earthquake.html", quake=details.earthquake_details(db(), name), formats=exports.FORMATS
    )


@blueprint.get("/site-effects")
def site() -> str:
    recorded = "SELECT 1 FROM records WHERE station = ? AND attribute = 'earthquake' LIMIT 1"
    codes = [code for code in site_effects.soil_stations(db()) if rows(db(), recorded, [code])]
    chosen = search.station_named(db(), request.args.get("station") or next(iter(codes), ""))
    functions = site_effects.transfer_functions(lab(), db(), chosen) if chosen else []
    return render_template(
        "site.html", codes=codes, chosen=chosen, site=site_effects.as_json(chosen, functions)
    )
