"""The review queue's page, and all that its screen shows of one record."""

from typing import Any

from flask import Blueprint, Response, render_template, request

from fieldd.common.database import from_json
from fieldd.common.language import tr
from fieldd.finding import MOTION, Finding
from labsync.archive import arrays
from labsync.catalog import records
from labsync.catalog.queries import details, review_queue, search
from labsync.formats.checks.plausibility import UNLIKE_EARTHQUAKE
from labsync.intake import reviewing
from labsync.jobs import window
from labsync.jobs.preview import FilterPreview
from labsync.jobs.results import basis_of
from labsync.model.marks import mark_of
from labsync.model.reliability import Unreliable, for_people, unreliable
from labsync.model.review import Review
from labsync.processing.correction import Corrected
from labsync.processing.operations import even_steps, median
from labsync.rules import review
from labsync.rules.outliers import OUT_OF_LINE
from labsync.web import refiltering
from labsync.web.context import db, json_reply, lab, query_from_url, within

blueprint = Blueprint("review", __name__)

_MOTIONS = ("acceleration", "displacement")
# These compare the stored peak with other stations or the earthquake. Another window has another.
_OF_STORED_PEAK = {OUT_OF_LINE.code, UNLIKE_EARTHQUAKE.code}


@blueprint.app_template_global()
def review_count() -> int:
    return review_queue.count(db())


@blueprint.get("/review")
def page() -> str:
    """Show the queue, or only the record that `record` names."""
    query = query_from_url("record", "fragment")
    if name := request.args.get("record"):
        listed = [search.record_named(db(), name)]
    else:
        listed = review_queue.page(db(), query.earthquake, query.limit, query.offset).records
    template = "_review_queue.html" if "fragment" in request.args else "review.html"
    return render_template(template, records=listed)


@blueprint.get("/api/review/<name>")
def screen(name: str) -> Response:
    """Return a record's stored result, or a preview if that is out of date or others are tried."""
    found = details.processed(db(), records.find(db(), name))
    within(found.summary.duration_s, refiltering.MAX_SECONDS, tr("seconds of record for a preview"))
    trial = reviewing.adjustment(lab(), db(), found.id, request.args)
    settings = records.settings_for(lab(), db(), found.id, trial)
    # The noise spectra are never stored.
    made = reviewing.preview_with(lab(), db(), found.id, settings)
    findings = [f for f in for_people(found.row.findings) if not f.code.startswith("review.")]
    if trial or found.row.status == "pending":
        replaced = {*found.analysis.findings}
        stale = {*window.CODES}
        if made.basis.window_s != found.analysis.window_s:
            stale |= _OF_STORED_PEAK - {finding.code for finding in made.whole.findings}
        findings = [f for f in findings if f not in replaced and f.code not in stale]
        findings, basis, first_s = [*made.findings, *findings], made.basis, made.first_s
        series = {
            f"{motion}/{item.index}": getattr(item.motion, motion)
            for item, _ in made.channels
            for motion in _MOTIONS
        }
    else:
        basis, first_s = basis_of(found.summary, found.analysis), found.analysis.first_s
        series = arrays.load(lab(), found.id, *_MOTIONS)
    row = records.get(db(), found.id)
    reviews = review.latest(from_json(row.reviews_json, list[Review]) if row else [], basis)
    doubts = review.judge(None, unreliable(findings), reviews, basis.corners).unreliable
    findings = [*review.findings_of(reviews, found.summary.channel_names), *findings]
    channels = [
        refiltering.spectra_of(item, usable)
        | _judged(item, found, doubts, reviews)
        | {"band_hz": basis.corners[item.index], "recorded": _outside_window(item, made)}
        | {
            motion: refiltering.thinned(series[f"{motion}/{item.index}"], item.motion.dt, first_s)
            for motion in _MOTIONS
        }
        for item, usable in made.channels
        if item.index in basis.corners
    ]
    findings.sort(key=_importance)
    return json_reply(
        refiltering.spectral_axes()
        | {
            "heading": render_template("_review_record.html", found=found, findings=findings),
            "seen": reviewing.fingerprint(basis, settings),
            "is_trial": bool(trial),
            "asked": reviewing.asked_for(db(), found.id),
            "duration_s": found.summary.duration_s,
            "sample_rate": found.summary.sample_rate,
            "window_s": basis.window_s,
            "findings": [finding for finding in findings if finding.span_s],
            "channels": channels,
        }
    )


def _importance(finding: Finding) -> int:
    """Return a sort key: verdicts, what made the record doubtful, other warnings, then notes."""
    if finding.code.startswith("review."):
        return 0
    if any(each.use in ("peaks", "spectra") for each in unreliable([finding])):
        return 1
    return 3 if finding.level == "info" else 2


def _judged(
    item: Corrected, found: details.Processed, doubts: list[Unreliable], reviews: list[Review]
) -> dict[str, Any]:
    """Return a channel's name for readers, its marks, and the last verdict on it alone."""
    own = next((each for each in reversed(reviews) if item.index in each.channels), None)
    sensor = item.channel.sensor
    has_several = any(channel.sensor for channel in found.analysis.channels)
    return {
        "sensor": sensor,
        "place": details.sensor_label(found.station.sensors, sensor) if has_several else "",
        "marks": {use: mark_of(doubts, use, [item.index]) for use in MOTION},
        "verdict": own and own.verdict,
        "has_lapsed": bool(own and own.lapsed),
    }


def _outside_window(item: Corrected, made: FilterPreview) -> dict[str, Any] | None:
    """Return the whole channel as recorded, so that an analyst sees what a window leaves out."""
    if made.basis.window_s is None:
        return None
    channel = made.whole.channels[item.index]
    samples = even_steps(channel.gal, item.motion.dt, channel.times)
    return refiltering.thinned(samples - median(samples), item.motion.dt, 0.0)
