"""The pages on which an operator brings in an epicentre, a table or records."""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from typing import Any

import msgspec
from flask import Blueprint, abort, g, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from werkzeug.datastructures import FileStorage

from fieldd.common.durable import sha256_of
from fieldd.common.errors import Problem, concerning, refusal
from fieldd.common.language import Phrase, tr
from labsync import tables
from labsync.archive.edit_kinds import Upload, UploadedFile
from labsync.catalog.editing import edit_log, edits, uploads
from labsync.intake import confirming, editing, locating, slips, table_import, uploading
from labsync.notation.units import GAL_PER_UNIT
from labsync.products.text import import_changes
from labsync.tables import zones
from labsync.web import advice, bulk, forms
from labsync.web.context import db, lab, number

blueprint = Blueprint("entering", __name__)

# Chosen to keep the preview quick to load and to read.
MOST_ROWS_SHOWN = 300

_WORST_FIRST = ("refused", "skipped", "taken", "reread", "used", "known")
_SPELLED = {  # a zone's name is English, and has no accents
    "Mexico City": Phrase("Mexico City"),
    "Panama": Phrase("Panama"),
    "Bogota": "Bogotá",
    "Bahia Banderas": "Bahía de Banderas",
    "Cancun": "Cancún",
    "Ciudad Juarez": "Ciudad Juárez",
    "Mazatlan": "Mazatlán",
    "Merida": "Mérida",
}


@blueprint.app_template_global()
def zone_choices() -> list[tuple[str, str]]:
    """Return the time zones to choose from. The lab's own is the first local one."""
    local = dict.fromkeys(filter(None, (lab().config.report.timezone, *zones.USUAL)))
    places = {zone: zone.rpartition("/")[2].replace("_", " ") for zone in local if "/" in zone}
    names = {
        zone: tr("local, {place}", place=_SPELLED.get(place, place))
        for zone, place in places.items()
    }
    offsets = {f"UTC-{hours}": f"UTC−{hours}" for hours in range(3, 9)}  # Chile to Baja California
    return list(({"UTC": "UTC"} | names | offsets).items())


@blueprint.get("/earthquakes/new")
def epicentre() -> str:
    return render_template("epicentre.html", quake=None)


@blueprint.post("/earthquakes/new")
def add_epicentre() -> ResponseReturnValue:
    name = locating.locate(lab(), db(), None, request.form, g.operator)
    return redirect(url_for("pages.earthquake", name=name), 303)


@blueprint.get("/import")
def table(**shown: Any) -> str:
    known = {"kinds": table_import.KINDS, "changes": import_changes, "most_shown": MOST_ROWS_SHOWN}
    return render_template("import.html", units=GAL_PER_UNIT, **known, **shown)


@blueprint.post("/import")
def import_table() -> ResponseReturnValue:
    """Preview or import a table.

    Only what the preview showed is imported: if the plan differs, it is shown again.
    """
    given, [file] = request.form, _files()
    contents = _read_table(file)
    is_meant, why, numbers = given.get("action") == "import", given.get("why", "").strip(), None
    with concerning("files"):
        opening = slips.of_opening(table_import.opened_by_tables(lab(), db(), [contents]))
    try:
        confirming.on_form(given)({**slips.of_table(db(), contents.rows), **opening})
    except confirming.Unconfirmed as doubts:
        forms.show_doubts(doubts)
        is_meant = False
    with edits.planning(lab(), db()) if is_meant else nullcontext():
        with concerning("files"):
            plans = table_import.plan_table(db(), contents.rows, contents.rejected)
        digest = sha256_of(msgspec.json.encode([plan.changes for plan in plans]))
        if (is_confirmed := is_meant and given.get("previewed") == digest) and why:
            numbers = table_import.carry_out(lab(), db(), plans, g.operator, why)
    left = [*(line for plan in plans for line in plan.outcome.unused), *contents.left.lines()]
    shown = {"name": file.filename, "plans": plans, "left": left, "digest": digest}
    if not is_confirmed:
        return table(**shown, is_stale=is_meant)
    if numbers is None:
        forms.keep("import", given, {"why": str(editing.NO_REASON)})
        return table(**shown), 400
    forms.forget()
    return table(**shown, numbers=numbers)


def _read_table(file: FileStorage) -> tables.Contents:
    hints = table_import.hints_from(request.form)
    try:
        return tables.read_file(file.read(), hints)
    except Problem as problem:
        asked = advice.fields_named(str(problem))
        problem.fields = {"files": str(problem)} | dict.fromkeys(asked, tr("The table needs this."))
        raise


@blueprint.get("/upload")
def upload() -> str:
    if not (wanted := int(number("entry", 0))):
        return _upload_page(())
    if not ((entry := edit_log.entry(db(), wanted)) and isinstance(entry.edit, Upload)):
        abort(404)
    return _upload_page(entry.edit.files, entry.number)


@blueprint.post("/upload")
def take_upload() -> str:
    sent = [(file.filename or "", file.stream) for file in _files()]
    confirming.on_form(request.form)(slips.of_files(lab(), db(), request.form.get("station")))
    done = uploading.upload(lab(), db(), sent, request.form, g.operator)
    settled = [at for at, own in enumerate(done.fates) if all(map(_is_settled, own))]
    if len(settled) == len(sent):
        forms.forget()
    return _upload_page((file for own in done.fates for file in own), done.number, settled)


def _is_settled(file: UploadedFile) -> bool:
    """Return whether a file need not be sent again.

    It must be if it lacked something that the form can give.
    """
    return bool(file.sha256) or not (file.finding and advice.fields_named(file.finding.message))


def _upload_page(
    files: Iterable[UploadedFile], number: int | None = None, settled: Sequence[int] = ()
) -> str:
    fates = sorted(files, key=lambda file: _WORST_FIRST.index(file.fate))
    return render_template(
        "upload.html",
        fates=fates,
        filed=uploads.filed(db(), (file.sha256 for file in fates)),
        entry=edit_log.entry(db(), number) if number else None,
        settled=settled,
        needs_options=not all(map(_is_settled, fates)),
        units=GAL_PER_UNIT,
    )


def _files() -> list[FileStorage]:
    if not (files := [file for file in request.files.getlist("files") if file.filename]):
        raise refusal(files=tr("Choose a file."))
    bulk.check(files)
    return files
