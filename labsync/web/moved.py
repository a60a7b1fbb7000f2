"""The addresses of an earthquake that is gone: each leads to its records, or says so."""

from datetime import UTC, datetime, timedelta

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from labsync.archive import earthquake_reports
from labsync.catalog import access, earthquakes
from labsync.catalog.queries import recent
from labsync.rules.revisions import ReportFacts
from labsync.web.context import db, lab

blueprint = Blueprint("moved", __name__)

# Assumed: no revision moves an origin time by more than this.
_RETIMED_WITHIN = timedelta(days=1)


@blueprint.before_app_request
def to_successor() -> ResponseReturnValue | None:
    if request.method == "POST" or "/earthquakes/<name>" not in str(request.url_rule):
        return None
    assert request.view_args
    if quake := earthquakes.successor(db(), name := request.view_args["name"]):
        return _lead_to(quake.id)
    if request.path.startswith("/api/") or earthquakes.get(db(), name):
        return None
    # An import that was undone leaves no withdrawal, but its report may have gone out.
    reported = _last_reported(name)
    if (
        origin := reported.origin if reported else earthquakes.withdrawn_origin(db(), name)
    ) is None:
        return None
    own = reported.records if reported and reported.records else recent.triggered_by(db(), origin)
    if quake := recent.holder_of(db(), own):
        return _lead_to(quake.id)
    if access.is_limited(db()):  # the earthquake of a report may be hidden, and not withdrawn
        origin = earthquakes.withdrawn_origin(db(), name)
    return (render_template("withdrawn.html", origin=origin), 410) if origin else None


def _lead_to(name: str) -> ResponseReturnValue:
    assert request.endpoint and request.view_args
    request.view_args["name"] = name
    path = url_for(request.endpoint, **request.view_args)
    query = request.query_string.decode("latin-1")
    return redirect(f"{path}?{query}" if query else path)  # not for good: an undo brings it back


def _last_reported(name: str) -> ReportFacts | None:
    try:
        time = datetime.strptime(name[:14], "%Y%m%d%H%M%S").replace(tzinfo=UTC)
        near = earthquake_reports.between(lab(), time - _RETIMED_WITHIN, time + _RETIMED_WITHIN)
    except (ValueError, OverflowError):
        return None
    return next((each.facts for each in reversed(near) if each.facts.earthquake == name), None)
