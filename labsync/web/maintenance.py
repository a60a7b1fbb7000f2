"""The maintenance page, the trip's sheets, and the operators' page of a station's file."""

from itertools import chain

from flask import Blueprint, Response, abort, g, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from fieldd.common.errors import refusal
from fieldd.common.language import tr
from fieldd.common.limits import MIB
from labsync.archive.contents import read_photo
from labsync.catalog.queries import search
from labsync.catalog.queries.maintenance import station_needs
from labsync.catalog.stations import station_files
from labsync.catalog.stations.known import as_known
from labsync.catalog.stations.station_table import latest_epochs, station_table
from labsync.formats.photos import MAX_PHOTO_BYTES, small_copy
from labsync.intake import filing
from labsync.model.epochs import StationEpoch
from labsync.model.station_files import StationFile
from labsync.products.trip import trip_sheets
from labsync.web import bulk
from labsync.web.context import db, json_reply, lab

blueprint = Blueprint("maintenance", __name__)

_CLOSED_SHOWN = 10  # chosen; the history has them all


@blueprint.app_template_global()
def file_of(code: str) -> StationFile:
    return station_files.station_file(db(), code)


@blueprint.get("/maintenance")
def page() -> str:
    placed = (as_known(db(), StationEpoch(code)) for code in search.station_codes(db()))
    has_map = any(row.latitude is not None for row in chain(station_table(db()), placed))
    return render_template("maintenance.html", stations=station_needs(lab(), db()), has_map=has_map)


@blueprint.get("/api/maintenance")
def needs() -> Response:
    return json_reply({"stations": station_needs(lab(), db())})


@blueprint.get("/trip")
def trip() -> Response:
    codes = request.args.getlist("station")
    return Response(trip_sheets(lab(), db(), codes, only_due=not codes))


@blueprint.get("/station-file")
def station_file() -> str:
    code = filing.station_called(lab(), db(), request.args.get("code", ""))
    tasks = station_files.tasks(db(), code)
    return render_template(
        "station_file.html",
        code=code,
        photo_mib=MAX_PHOTO_BYTES // MIB,
        row=latest_epochs(db()).get(code),
        file=file_of(code),
        tasks=[each.note for each in tasks if not each.closing],
        closed=[each for each in tasks if each.closing][::-1][:_CLOSED_SHOWN],
    )


@blueprint.post("/station-file")
def change() -> ResponseReturnValue:
    given, code = request.form, request.args.get("code", "")
    about, signed = (lab(), db(), code), (g.operator, given.get("why", ""))
    match given.get("action"):
        case "task":
            filing.open_task(*about, given.get("task", ""), *signed)
        case "close":
            filing.close_tasks(*about, given.getlist("task"), *signed)
        case "owner":
            filing.set_owner(*about, given.get("owner", ""), *signed)
        case "out" | "back" as action:
            reason = given.get("out_of_service", "") if action == "out" else None
            filing.set_service(*about, reason, given.get("since", ""), *signed)
        case "photos":
            if not (files := [file for file in request.files.getlist("files") if file.filename]):
                raise refusal(files=tr("Choose a file."))
            bulk.check(files)
            sent = ((file.filename or "", file.read()) for file in files)
            filing.add_photos(*about, sent, given.get("caption", ""), *signed)
        case "drop":
            filing.drop_photo(*about, given.get("photo", ""), *signed)
        case "describe":
            filing.describe(*about, given, *signed)
        case _:
            abort(400)
    return redirect(url_for(".station_file", code=code), 303)


@blueprint.get("/photos/<sha256>")
def photo(sha256: str) -> Response:
    """Serve a photo that is in some station's file, only ever as the picture that it was found."""
    files = station_files.station_files(db()).values()
    if not (found := [each for file in files for each in file.photos if each.sha256 == sha256]):
        abort(404)
    if sha256 in request.if_none_match:
        return Response(status=304)
    data, kind = read_photo(lab(), sha256), found[0].format
    if "small" in request.args:
        data, kind = small_copy(data), "jpeg"
    response = Response(data, mimetype=f"image/{kind}")
    response.headers["Content-Disposition"] = f"inline; filename={sha256[:10]}.{kind}"
    response.set_etag(sha256)
    return response
