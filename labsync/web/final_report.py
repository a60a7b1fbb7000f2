"""For operators: what to put right in an earthquake's records, and signing its final report."""

import io
from typing import Any

from flask import Blueprint, redirect, render_template, request, send_file, url_for
from flask.typing import ResponseReturnValue

from fieldd.common.errors import Problem
from fieldd.common.language import Phrase, tr
from fieldd.finding import Finding, Use
from labsync.catalog import earthquakes, records
from labsync.catalog.queries.listed_records import record_row
from labsync.catalog.rows import EarthquakeRow, ListedRecord
from labsync.model.reliability import for_people
from labsync.model.review import REJECTED_CODE
from labsync.products.report import final
from labsync.products.report.banner import issued_on
from labsync.products.report.changes import CHANGES
from labsync.products.report.signature import signature_of
from labsync.products.report.situation import situation_of
from labsync.web.context import db, lab

blueprint = Blueprint("final_report", __name__)

_UNCONFIRMED = Phrase("Records that may be of another earthquake")
_DOUBTS: dict[Phrase, tuple[Use, ...]] = {
    Phrase("Records with an unreliable peak or spectrum"): ("peaks", "spectra"),
    Phrase("Records with an unreliable position"): ("position",),
    Phrase("Records with an unreliable time"): ("time",),
}
_Doubted = list[tuple[ListedRecord, list[Finding]]]


@blueprint.app_template_global()
def report_tasks(earthquake: str) -> dict[str, Any]:
    """Return what _report_tasks.html shows."""
    quake = earthquakes.find(db(), earthquake)
    signed = next((each for each in issued_on(lab(), db(), quake.id) if each.analyst), None)
    since = final.changes_since(db(), quake, signed) if signed else []
    return {
        "left": final.remaining(db(), quake),
        "doubts": _doubts(quake),
        "signed": signed,
        "since": [CHANGES[change] for change in since],
    }


def _doubts(quake: EarthquakeRow) -> dict[Phrase, _Doubted]:
    """Return the doubted records by kind of doubt, each with the findings that say what to do."""
    found: dict[Phrase, _Doubted] = {kind: [] for kind in (_UNCONFIRMED, *_DOUBTS)}
    own = [*records.of_earthquake(db(), quake.id), *records.perhaps_of_earthquake(db(), quake.id)]
    doubted = (row for row in own if row.unreliable or not row.earthquake)
    for row in sorted(doubted, key=lambda row: row.station):
        if (record := record_row(db(), row.id)) is None:
            continue
        findings = [each for each in for_people(record.findings) if each.code != REJECTED_CODE]
        if not row.earthquake:
            found[_UNCONFIRMED].append(
                (record, [f for f in findings if f.code.startswith("link.")])
            )
        for kind, uses in _DOUBTS.items():
            codes = {each.code for each in record.unreliable if each.use in uses}
            if reasons := [finding for finding in findings if finding.code in codes]:
                found[kind].append((record, reasons))
    return {kind: listed for kind, listed in found.items() if listed}


@blueprint.get("/earthquakes/<name>/final")
def page(name: str) -> str:
    situation = situation_of(lab(), db(), name)
    return render_template(
        "final_report.html",
        situation=situation,
        quake=situation.quake,
        last=_last_issued(name),
        tasks=report_tasks(name),
    )


@blueprint.post("/earthquakes/<name>/final")
def sign(name: str) -> ResponseReturnValue:
    """Sign and send the final report, or only show how it would look."""
    from labsync.products.report.document import report_pdf

    given = request.form
    signature = signature_of(given.get("by", ""), given.get("text", ""))
    if given.get("action") != "sign":
        situation = situation_of(lab(), db(), name)
        draft = report_pdf(lab(), db(), situation, signature=signature._replace(analyst=""))
        return send_file(io.BytesIO(draft), download_name=f"report-{situation.quake.id}.pdf")
    if given.get("follows", "") != _last_issued(name):  # which also stops a second click
        raise Problem(tr("Another revision was issued meanwhile. Read it, and sign again."))
    with final.signing(lab(), db(), name, signature) as (report, _):
        page = url_for("pages.earthquake", name=report.facts.earthquake, _anchor="issued")
    return redirect(page, 303)


def _last_issued(earthquake: str) -> str:
    return next((each.name for each in issued_on(lab(), db(), earthquake)), "")
