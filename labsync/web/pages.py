"""The pages. Tables are rendered here; plots are drawn in the browser from the API."""

from typing import Any

from flask import Blueprint, Response, abort, g, redirect, render_template, request
from flask.typing import ResponseReturnValue
from msgspec.structs import asdict

from fieldd.finding import MOTION, Finding
from fieldd.forms import printed
from labsync.catalog import owners, records
from labsync.catalog.earthquakes import find, get, nearest_in_time
from labsync.catalog.editing import edit_log
from labsync.catalog.queries import (
    design,
    details,
    earthquake_search,
    overview,
    search,
    station_details,
    timeline,
    waveforms,
)
from labsync.catalog.queries.sequences import sequence_details
from labsync.catalog.stations.station_table import site_classes
from labsync.catalog.stations.visits import visits_of
from labsync.intake import editing
from labsync.model.soils import SOIL_WORDS
from labsync.notation.codes import seed_code
from labsync.processing.peaks import REASONS
from labsync.products import site_effects
from labsync.products.exporting import exports
from labsync.products.exporting.exports import network_code
from labsync.products.report.banner import banner, issued_on
from labsync.products.report.changes import CHANGES
from labsync.products.report.exceedances import design_summary
from labsync.products.report.situation import situation_of
from labsync.products.searching import why_empty
from labsync.products.text import history as edits
from labsync.products.text.credits import credits_of, processed_by
from labsync.products.text.earthquake_names import earthquake_name
from labsync.products.text.remarks import without_advice
from labsync.products.text.site_wording import period_text
from labsync.web import downloads, engineering, forms, remote
from labsync.web.auth import local_path
from labsync.web.context import db, lab, query_from_url

blueprint = Blueprint("pages", __name__)
blueprint.add_app_template_global(earthquake_name)
blueprint.add_app_template_global(why_empty)
blueprint.add_app_template_global(design_summary)
blueprint.add_app_template_global(lambda kind: SOIL_WORDS.get(kind, ""), "soil_word")

_STRONGEST = 20  # of a sequence, in its table; chosen to fit a screen


@blueprint.app_template_global()
def earthquake_called(identifier: str | None) -> str:
    return earthquake_name(quake) if (quake := get(db(), identifier)) else ""


@blueprint.app_template_filter()
def for_reader(finding: Finding) -> str:
    """Return a finding's text. Only an operator can follow its advice."""
    return finding.text if g.operator else without_advice(finding)


@blueprint.get("/")
def now() -> str:
    template = "_now.html" if "fragment" in request.args else "now.html"
    state = overview.overview(lab(), db())
    leading = banner(lab(), db(), state.preliminary)
    return render_template(template, banner=leading, **asdict(state))


@blueprint.get("/stations")
def stations() -> str:
    return render_template("stations.html", stations=station_details.station_list(lab(), db()))


@blueprint.get("/stations/<code>")
def station(code: str) -> str:
    found = station_details.station_details(lab(), db(), code)
    seed = network_code(lab(), found.network, found.code), seed_code(found.code)
    return render_template(
        "station.html",
        station=found,
        spectrum=design.design_spectrum_for(db(), found),
        seed=seed,
        has_untimed=waveforms.has_untimed(db(), found.code),
        **remote.for_page(found.code),
    )


@blueprint.get("/stations/<code>/visits/<path:name>")
def visit(code: str, name: str) -> Response:
    found = [visit for visit in visits_of(db(), code) if visit.id == name]
    return Response(printed.visit_page(code, found[0])) if found else abort(404)


@blueprint.get("/stations/<code>/cards/<path:name>")
def card(code: str, name: str) -> Response:
    found = [card for card in station_details.cards_of(lab(), db(), code) if card.id == name]
    if not found:
        abort(404)
    return Response(printed.card_page(code, station_details.verified(lab(), found[0])))


@blueprint.get("/records")
def catalog() -> ResponseReturnValue:
    query = forms.search_query()
    page = render_template(
        "catalog.html",
        query=query,
        codes=search.station_codes(db()),
        classes=site_classes(db()),
        **owners.choices(db()),
        measure_bounds=search.MEASURE_BOUNDS,
        years=records.earthquake_years(db()),
        formats=exports.FORMATS,
        most_zipped=downloads.MAX_RECORDS,
        **asdict(search.page_of_records(db(), query) if query else search.Page(0, [])),
    )
    return page, 200 if query else 400


@blueprint.get("/records/<name>")
def record(name: str, preview: dict[str, Any] | None = None) -> str:
    found = details.record_details(db(), name)
    whole = details.processed(db(), found.sha256) if found.channels else None
    nearby = nearest_in_time(db(), found.time, 20) if g.operator else []
    return render_template(
        "record.html",
        record=found,
        check=design.check_record(lab(), db(), whole) if whole else None,
        preview=preview,
        has_wrong_time=timeline.has_wrong_time(found),
        has_use_left=any(
            c.marks.get(use) != "unreliable" for c in found.channels for use in MOTION
        ),
        formats=exports.FORMATS,
        nearby=nearby,
        codes=search.station_codes(db()) if g.operator else [],
        change=edits.record_change,
        recipes=lab().config.all_recipes,
    )


@blueprint.post("/acknowledge")
def acknowledge() -> ResponseReturnValue:
    editing.acknowledge(lab(), db(), request.form.get("alarm", ""), g.operator)
    return redirect(local_path(request.form.get("next")), 303)


@blueprint.get("/history")
def history() -> str:
    query = query_from_url()
    lines = edits.history(db(), query.limit, query.offset)
    return render_template("history.html", query=query, total=edit_log.count(db()), lines=lines)


@blueprint.get("/earthquakes")
def earthquakes() -> ResponseReturnValue:
    if (query := forms.search_query()) is None:
        return render_template("earthquakes.html", query=None), 400
    found = earthquake_search.page_of_earthquakes(db(), query)
    return render_template("earthquakes.html", query=query, **asdict(found))


@blueprint.get("/earthquakes/<name>")
def earthquake(name: str) -> str:
    situation = situation_of(lab(), db(), name)
    key = situation.quake.id
    rows = [*records.of_earthquake(db(), key), *records.perhaps_of_earthquake(db(), key)]
    return render_template(
        "earthquake.html",
        quake=details.earthquake_details(db(), name),
        situation=situation,
        recorded={row.id: row for row in rows},
        credits=credits_of(lab(), rows),
        processed_by=processed_by(lab()),
        formats=exports.FORMATS,
        issued=issued_on(lab(), db(), name),
        changes=CHANGES,
        checks=engineering.design_checks(situation.quake.id),
        sequence=situation.sequence,
    )


@blueprint.get("/earthquakes/<name>/sequence")
def sequence(name: str) -> str:
    found = sequence_details(lab(), db(), find(db(), name))
    return render_template("sequence.html", sequence=found, strongest=found.strongest(_STRONGEST))


@blueprint.get("/site-effects")
def site() -> str:
    stations = {each.code: each for each in station_details.station_list(lab(), db())}
    chosen = search.station_named(db(), request.args.get("station", ""))
    choices = [
        each
        for code, each in stations.items()
        if code == chosen or (not each.is_rock and records.has_earthquake_record(db(), code))
    ]
    chosen = chosen or next((each.code for each in choices), "")
    functions = site_effects.transfer_functions(lab(), db(), chosen) if chosen else []
    return render_template(
        "site.html",
        choices=choices,
        chosen=chosen,
        station=stations.get(chosen),
        site=site_effects.as_json(chosen, functions),
        reasons=REASONS,
        period_text=lambda found: period_text(**found),
    )
