"""An earthquake's report and its ShakeMap input, made as things stand now; and those issued."""

import io

from flask import Blueprint, Response, abort, redirect, send_file, url_for
from flask.typing import ResponseReturnValue

from fieldd.common.language import tr
from labsync.archive import earthquake_reports
from labsync.catalog import earthquakes
from labsync.catalog.queries import recent
from labsync.products.report.banner import may_see
from labsync.products.report.situation import situation_of
from labsync.products.text.access_wording import WITHHELD
from labsync.web.context import db, lab
from labsync.web.downloads import zip_attachment

blueprint = Blueprint("reports", __name__)


@blueprint.get("/earthquakes/<name>/report.pdf")
def report(name: str) -> Response:
    from labsync.products.report.document import report_pdf

    situation = situation_of(lab(), db(), name)
    content = report_pdf(lab(), db(), situation)
    return send_file(io.BytesIO(content), download_name=f"report-{situation.quake.id}.pdf")


@blueprint.get("/reports/<name>.pdf")
def issued(name: str) -> ResponseReturnValue:
    """Serve a report as it was sent, or lead to today's if the viewer may not see all of it."""
    seen, found = db(), earthquake_reports.named(lab(), name)
    if found is None or found.pdf_sha256 is None:
        abort(404)
    if not may_see(seen, found):
        facts = found.facts
        quake = earthquakes.get(seen, facts.earthquake) or recent.holder_of(seen, facts.records)
        return redirect(url_for("reports.report", name=quake.id)) if quake else abort(404)
    if (content := earthquake_reports.pdf_of(lab(), found)) is None:
        abort(410, tr("This report's file is missing or altered. The backup may have it."))
    return send_file(io.BytesIO(content), download_name=found.pdf_name)


@blueprint.get("/download/earthquakes/<name>/shakemap.zip")
def shakemap(name: str) -> Response:
    from labsync.products.exporting.shakemap import shakemap_input

    situation = situation_of(lab(), db(), name)
    files, left_out = shakemap_input(lab(), db(), situation)
    if left_out := left_out + [str(WITHHELD)] * situation.is_partial:
        files["left-out.txt"] = "".join(f"{line}\n" for line in left_out).encode()
    folder = f"{situation.quake.id}/current"
    inside = {f"{folder}/{file}": content for file, content in files.items()}
    return zip_attachment(f"shakemap-{situation.quake.id}.zip", inside)
