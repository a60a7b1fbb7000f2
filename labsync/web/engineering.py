"""An earthquake's page for engineers: spectral accelerations, and the peaks against a model."""

import io
from functools import lru_cache

from flask import Blueprint, Response, g, redirect, render_template, request, send_file, url_for
from flask.typing import ResponseReturnValue

from labsync.catalog import earthquakes, records
from labsync.catalog.queries import design, ground_motion
from labsync.catalog.queries.details import state_digest
from labsync.catalog.queries.ground_motion import ModelComparison
from labsync.formats.spreadsheet import write_csv
from labsync.intake import model_choice
from labsync.model.ground_motion import AUTOMATIC, ORDINATES, SPECTRAL
from labsync.products.exporting.residuals import residual_rows
from labsync.products.text import model_wording
from labsync.web.context import db, json_reply, lab

blueprint = Blueprint("engineering", __name__)


def _compared(name: str) -> ModelComparison:
    return ground_motion.comparison(lab(), db(), earthquakes.find(db(), name))


def design_checks(earthquake: str) -> list[design.Check]:
    """Return an earthquake's checks. Each reads a file, so they are kept until anything changes."""
    ids = [row.id for row in records.of_earthquake(db(), earthquake)]
    return _checks(earthquake, (str(lab().home), *ids, state_digest(db(), ids)))


@lru_cache(maxsize=32)
def _checks(earthquake: str, _state: tuple[str, ...]) -> list[design.Check]:
    return design.checks(lab(), db(), earthquake)


@blueprint.get("/earthquakes/<name>/engineering")
def page(name: str) -> str:
    quake, found = earthquakes.find(db(), name), _compared(name)
    return render_template(
        "engineering.html",
        quake=quake,
        found=found,
        checks=design_checks(quake.id),
        plotted=_plotted(found),
        ordinates=ORDINATES,
        spectral=SPECTRAL,
        words=model_wording,
        choices=model_choice.choices(db()) if g.operator else [],
        chosen=ground_motion.chosen_for(db(), quake) or AUTOMATIC,
    )


@blueprint.post("/earthquakes/<name>/engineering")
def choose(name: str) -> ResponseReturnValue:
    typed, why = request.form.get("model", ""), request.form.get("why", "")
    model_choice.choose_model(lab(), db(), name, typed, g.operator, why)
    return redirect(url_for("engineering.page", name=name), 303)


@blueprint.get("/api/earthquakes/<name>/residuals")
def residuals(name: str) -> Response:
    return json_reply(_plotted(_compared(name)))


@blueprint.get("/download/earthquakes/<name>/residuals.csv")
def table(name: str) -> Response:
    rows = residual_rows(lab(), db(), _compared(name))
    content = io.BytesIO(write_csv(list(rows[0]) if rows else ["station"], rows))
    file_name = f"residuals-{earthquakes.find(db(), name).id}.csv"
    return send_file(content, as_attachment=True, download_name=file_name)


def _plotted(found: ModelComparison) -> dict[str, object]:
    return {
        "model": found.model and found.model.name,
        "notes": list(model_wording.about_the_model(found)),
        "curves": {
            name: [{"km": km, **each._asdict()} for km, each in curve]
            for name, curve in found.curves.items()
        },
        "stations": residual_rows(lab(), db(), found),
    }
