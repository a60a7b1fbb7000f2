"""Files to download. Each is made from the catalog; no path comes from the request."""

import io
import threading
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from flask import Blueprint, Response, abort, request, send_file

from fieldd.common.errors import UsageProblem
from fieldd.common.language import current_language, speaking, tr
from labsync.catalog import NotFound, earthquakes, open_catalog, records
from labsync.catalog.queries import details, search
from labsync.products.exporting import exports
from labsync.products.exporting.bundles import Bundle
from labsync.products.exporting.flatfile import flatfile
from labsync.products.exporting.spectra_tables import KINDS, spectra_tables
from labsync.web import maps
from labsync.web.context import choice, db, lab, query_from_url, within

blueprint = Blueprint("downloads", __name__, url_prefix="/download")

# Chosen so that no download holds a thread for long. The commands have no such limits.
MAX_BUNDLE_FILES = 600  # records × formats
MAX_FLATFILE_ROWS = 10_000
MAX_YEAR_RECORDS = 60

_heavy_work = threading.BoundedSemaphore(3)


@contextmanager
def heavy() -> Iterator[None]:
    """Take one of the few places for long downloads, so that pages still have threads to answer."""
    if not _heavy_work.acquire(blocking=False):
        abort(
            503,
            tr("Other downloads are being made. Try again shortly."),
        )
    try:
        yield
    finally:
        _heavy_work.release()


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


def _count(query: search.Query) -> int:
    beyond_offset = max(search.count_records(db(), query) - query.offset, 0)
    return beyond_offset if query.limit is None else min(beyond_offset, query.limit)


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
    with heavy():
        files = exports.files_of(lab(), db(), found, kind, wanted)
    if len(files) == 1:
        return _attachment(*files.popitem())
    stem = exports.stem_of(search.record_named(db(), found))
    return zip_attachment(wanted.zip_name(f"{stem}_{kind}"), files)


@blueprint.get(f"/records/<name>/spectra/<any({', '.join(KINDS)}):kind>.csv")
def spectra(name: str, kind: str) -> Response:
    found = details.processed(db(), records.find(db(), name))
    if not (table := spectra_tables(lab(), db(), found).get(kind)):
        raise NotFound(
            found.missing(kind)
            or tr("Rotation needs two horizontal channels with one sample rate.")
        )
    return _attachment(f"{exports.stem_of(found.row)}_{kind}.csv", table)


@blueprint.get("/earthquakes/<name>/bundle.zip")
def bundle(name: str) -> Response:
    quake = earthquakes.find(db(), name).id
    limit = tr("records × formats here; `labsync bundle` has none")
    return _zip_of(search.Query(earthquake=quake, sort="distance"), _wanted(), quake, limit)


@blueprint.get("/records.zip")
def found_records() -> Response:
    query = query_from_url("format", "units", "samples", paged=False)
    if not _count(query):
        raise NotFound(tr("No records."))
    limit = tr("records × formats here; `labsync zip` has none")
    return _zip_of(query, _wanted("corrected", "recorded"), "records", limit)


def _zip_of(query: search.Query, wanted: exports.Wanted, stem: str, limit: str) -> Response:
    """Return a zip that is sent as it is made, so that no proxy stops waiting and no disk fills."""
    kinds = list(dict.fromkeys(request.args.getlist("format"))) or ["asa"]
    if not set(kinds) <= set(exports.FORMATS):
        raise UsageProblem(f"format: {', '.join(exports.FORMATS)}.")
    within(_count(query) * len(kinds), MAX_BUNDLE_FILES, limit)
    found = search.record_ids(db(), query)
    made, language, held = Bundle(lab(), found, kinds, wanted), current_language(), ExitStack()
    held.enter_context(heavy())

    def pieces() -> Iterator[bytes]:
        with held, speaking(language), open_catalog(made.lab) as own:  # the request's has closed
            yield from made.pieces(own)

    response = Response(pieces(), mimetype="application/zip")
    response.headers.set("Content-Disposition", "attachment", filename=wanted.zip_name(stem))
    response.call_on_close(held.close)  # even if it is never read
    return response


@blueprint.get("/earthquakes/<name>/map.<any(png, pdf):kind>")
def earthquake_map(name: str, kind: str) -> Response:
    from labsync.products.maps import pictures

    quake, measure = earthquakes.find(db(), name), maps.chosen_measure()
    with heavy():
        picture = pictures.earthquake_map(lab(), db(), quake, measure, kind)
    part = "" if measure.component == "peak" else f"_{measure.component}"
    return _attachment(f"{quake.id}_{measure.quantity}{part}.{kind}", picture)


@blueprint.get("/flatfile.csv")
def search_flatfile() -> Response:
    query = query_from_url(paged=False)
    within(_count(query), MAX_FLATFILE_ROWS, tr("rows here; `labsync flatfile` has none"))
    with heavy():
        return _attachment("flatfile.csv", flatfile(lab(), details.processed_among(db(), query)))


@blueprint.get("/catalog.pdf")
def year() -> Response:
    from labsync.products.printing.yearbook import records_of_year, year_pdf

    text = request.args.get("year", "")
    if not (len(text) == 4 and text.isascii() and text.isdigit()):
        raise UsageProblem(tr("Give the year in four digits."))
    count = search.count_records(db(), search.Query(date=text, attribute="earthquake"))
    within(count, MAX_YEAR_RECORDS, tr("records here; `labsync yearbook` has none"))
    with heavy():
        year_pdf(lab(), db(), int(text), records_of_year(db(), int(text)), out := io.BytesIO())
    return _attachment(f"catalog-{text}.pdf", out.getvalue())
