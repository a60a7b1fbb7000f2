"""Files to download. Each is made from the catalog; no path comes from the request."""

import io
import zipfile

from flask import Blueprint, Response, request, send_file
from flask.typing import ResponseReturnValue

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from labsync.catalog import NotFound, earthquakes, records
from labsync.catalog.queries import details, search
from labsync.products import site_effects
from labsync.products.exporting import exports, site_tables
from labsync.products.exporting.orders import Order
from labsync.products.exporting.spectra_tables import KINDS, spectra_tables
from labsync.products.text.credits import credits_file
from labsync.web import maps, prepared
from labsync.web.context import choice, db, lab, query_from_url, within

blueprint = Blueprint("downloads", __name__, url_prefix="/download")

blueprint.register_blueprint(prepared.blueprint)

# Chosen to bound the memory that an index takes. The commands have no such limit.
MAX_RECORDS = 10_000


def _attachment(name: str, content: bytes) -> Response:
    kind = None if name.endswith((".pdf", ".zip", ".png", ".csv")) else "application/octet-stream"
    return send_file(
        io.BytesIO(content), kind, as_attachment=True, download_name=exports.safe_name(name)
    )


def zip_attachment(name: str, files: dict[str, bytes]) -> Response:
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for path, content in files.items():
            archive.writestr(path, content)
    return _attachment(name, out.getvalue())


def _found(query: search.Query, command: str) -> list[str]:
    found = search.record_ids(db(), query)
    within(len(found), MAX_RECORDS, tr("records here; `labsync {name}` has none", name=command))
    return found


def _wanted(*samples: str) -> exports.Wanted:
    """Return the export options in the address.

    The unit that a reader has chosen for pages changes no file.
    """
    corrected = {"default": None, "corrected": True, "recorded": False}
    return exports.Wanted(
        corrected[choice("samples", samples or tuple(corrected))], choice("units", ("gal", "g"))
    )


@blueprint.get("/records/<name>/<kind>")
def record(name: str, kind: str) -> Response:
    found, wanted = records.find(db(), name), _wanted()
    if kind not in exports.FORMATS:
        raise NotFound(f"{kind}? {', '.join(exports.FORMATS)}.")
    files = exports.files_of(lab(), db(), found, kind, wanted)
    if len(files) == 1:
        return _attachment(*files.popitem())
    row = search.record_named(db(), found)
    files = credits_file(lab(), [row]) | files
    return zip_attachment(wanted.zip_name(f"{exports.stem_of(row)}_{kind}"), files)


@blueprint.get(f"/records/<name>/spectra/<any({', '.join(KINDS)}):kind>.csv")
def spectra(name: str, kind: str) -> Response:
    found = details.processed(db(), records.find(db(), name))
    if not (table := spectra_tables(lab(), db(), found).get(kind)):
        raise NotFound(
            found.missing(kind)
            or tr("Rotation needs two horizontal channels with one sample rate.")
        )
    return _attachment(f"{exports.stem_of(found.row)}_{kind}.csv", table)


@blueprint.get(f"/stations/<code>/site-effects/<any({', '.join(site_tables.TABLES)}):kind>.csv")
def site_table(code: str, kind: str) -> Response:
    code = search.station_named(db(), code)
    if not (functions := site_effects.transfer_functions(lab(), db(), code)):
        raise NotFound(
            tr("Site effects need an earthquake record from the surface of a soil station.")
        )
    return _attachment(
        f"{code}_site_{kind}.csv", site_tables.TABLES[kind](lab(), db(), code, functions)
    )


@blueprint.get("/earthquakes/<name>/bundle.zip")
def bundle(name: str) -> ResponseReturnValue:
    quake = earthquakes.find(db(), name).id
    found = _found(search.Query(earthquake=quake, sort="distance"), "bundle")
    return _zip_of(found, _wanted(), quake)


@blueprint.get("/records.zip")
def found_records() -> ResponseReturnValue:
    if not (found := _found(query_from_url("format", "units", "samples", paged=False), "zip")):
        raise NotFound(tr("No records."))
    return _zip_of(found, _wanted("corrected", "recorded"), "records")


def _zip_of(found: list[str], wanted: exports.Wanted, stem: str) -> ResponseReturnValue:
    named = ",".join(request.args.getlist("format")).lower().replace(",", " ").split()
    if not set(named) <= set(exports.FORMATS):
        raise UsageProblem(f"format: {', '.join(exports.FORMATS)}.")
    kinds = list(dict.fromkeys(named)) or ["asa"]
    return prepared.deliver(Order("zip", wanted.zip_name(stem), found, kinds, wanted))


@blueprint.get("/earthquakes/<name>/map.<any(png, pdf):kind>")
def earthquake_map(name: str, kind: str) -> Response:
    from labsync.products.maps import pictures

    quake, measure = earthquakes.find(db(), name), maps.chosen_measure()
    picture = pictures.earthquake_map(lab(), db(), quake, measure, kind)
    part = "" if measure.component == "peak" else f"_{measure.component}"
    part += "_g" * (measure.scale.unit == "g")
    return _attachment(f"{quake.id}_{measure.quantity}{part}.{kind}", picture)


@blueprint.get("/flatfile.csv")
def search_flatfile() -> ResponseReturnValue:
    found = _found(query_from_url(paged=False), "flatfile")
    return prepared.deliver(Order("flatfile", "flatfile.csv", found))


@blueprint.get("/catalog.pdf")
def year() -> ResponseReturnValue:
    text = request.args.get("year", "")
    if not (len(text) == 4 and text.isascii() and text.isdigit()):
        raise UsageProblem(tr("Give the year in four digits."))
    if not (found := _found(search.Query(date=text, attribute="earthquake"), "yearbook")):
        raise NotFound(tr("No earthquake record dates from {year}.", year=text))
    return prepared.deliver(Order("yearbook", f"catalog-{text}.pdf", found, year=int(text)))
