"""The JSON API. docs/api.md describes each route."""

from typing import Any

import numpy as np
from flask import Blueprint, Response, g, request
from msgspec.structs import asdict

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.record import Samples
from labsync.archive import arrays
from labsync.catalog import earthquakes, records
from labsync.catalog.queries import (
    design,
    details,
    earthquake_search,
    overview,
    review_queue,
    search,
    station_details,
    timeline,
)
from labsync.catalog.queries.details import ChannelPeak, EarthquakeDetails
from labsync.catalog.queries.sequences import sequence_details
from labsync.intake import editing, reviewing
from labsync.processing.fourier import STANDARD_HZ
from labsync.processing.measures import MEASURES
from labsync.processing.operations import thin
from labsync.processing.spectra import DAMPINGS, PERIODS, pseudo_acceleration
from labsync.processing.standard import ROTD_DAMPING
from labsync.products import site_effects
from labsync.rules.design import curve
from labsync.web.context import choice, db, json_reply, lab, number, query_from_url, within

blueprint = Blueprint("api", __name__, url_prefix="/api")

# Both chosen to keep a reply small enough for a browser to draw quickly.
MAX_POINTS = 20_000
MAX_TRACES = 60
MOTIONS = ("acceleration", "velocity", "displacement")


@blueprint.get("/overview")
def network() -> Response:
    return json_reply(overview.overview(lab(), db()))


@blueprint.get("/stations")
def stations() -> Response:
    return json_reply({"stations": station_details.station_list(lab(), db())})


@blueprint.get("/stations/<code>")
def station(code: str) -> Response:
    return json_reply(station_details.station_details(lab(), db(), code))


@blueprint.get("/stations/<code>/site-effects")
def site(code: str) -> Response:
    code = search.station_named(db(), code)
    return json_reply(
        site_effects.as_json(code, site_effects.transfer_functions(lab(), db(), code))
    )


@blueprint.get("/measures")
def measures() -> Response:
    declared = [
        {"name": m.name, "label": str(m.label), "unit": m.unit, "use": m.use} for m in MEASURES
    ]
    return json_reply({"measures": declared})


@blueprint.get("/records")
def record_list() -> Response:
    page = search.page_of_records(db(), query_from_url())
    return json_reply({"total": page.total, "records": page.records})


@blueprint.get("/records/<name>")
def record(name: str) -> Response:
    return json_reply(details.record_details(db(), name))


@blueprint.get("/records/<name>/series")
def series(name: str) -> Response:
    found = details.processed(db(), records.find(db(), name))
    motion, points = choice("motion", MOTIONS), max(int(number("points", 2000)), 10)
    within(points, MAX_POINTS, "points")
    rate, stored = found.summary.sample_rate, arrays.load(lab(), found.id, f"{motion}/")
    first_s = found.analysis.first_s
    first = max(int((number("from", 0) - first_s) * rate), 0)
    last = max(int((number("to", 1e6) - first_s) * rate) + 2, 0)
    channels = []
    for channel in found.analysis.channels:
        window = stored[f"{motion}/{channel.index}"][first:last]
        kept = thin(window, points // 2)
        channels.append(
            {
                "index": channel.index,
                "times": (first_s + (first + kept) / rate).round(5).tolist(),
                "values": _brief(window[kept]),
            }
        )
    return json_reply({"motion": motion, "channels": channels})


@blueprint.get("/records/<name>/spectra")
def spectra(name: str) -> Response:
    found = details.processed(db(), records.find(db(), name))
    stored = arrays.load(lab(), found.id, "fourier/", "sd/", "sv/", "sa/", "rotd/")
    channels = []
    for channel in found.analysis.channels:
        names = {kind: f"{kind}/{channel.index}" for kind in ("fourier", "sd", "sv", "sa")}
        own = {kind: stored[name] for kind, name in names.items() if name in stored}
        if "sd" in own:
            own |= {"psv": own["sd"] * 2 * np.pi / PERIODS, "psa": pseudo_acceleration(own["sd"])}
        channels.append(
            {"index": channel.index, "usable_hz": channel.usable_hz}
            | {kind: _brief(values) for kind, values in own.items()}
        )
    rotated = [
        {
            "sensor": sensor,
            "damping": ROTD_DAMPING,
            "usable_hz": found.analysis.rotd_hz(sensor),
            "rotd50": _brief(values[0]),
            "rotd100": _brief(values[1]),
        }
        for sensor in dict.fromkeys(channel.sensor for channel in found.analysis.channels)
        if (values := stored.get(f"rotd/{sensor}")) is not None
    ]
    axes = {"periods": PERIODS.tolist(), "dampings": DAMPINGS, "hz": _brief(STANDARD_HZ)}
    check = None
    if checked := design.check_record(lab(), db(), found):
        periods, gal = map(_brief, curve(checked.spectrum))
        check = asdict(checked) | {"curve": {"periods": periods, "gal": gal}}
    missing = {name: found.missing(name) for name in found.analysis.missing}
    return json_reply(
        axes | {"channels": channels, "rotated": rotated, "design": check, "missing": missing}
    )


@blueprint.get("/design-spectra")
def design_spectra() -> Response:
    return json_reply({"spectra": design.design_spectra(db())})


@blueprint.get("/review")
def queue() -> Response:
    query = query_from_url()
    return json_reply(review_queue.page(db(), query.earthquake, query.limit, query.offset))


@blueprint.post("/records/<name>/<any(accept, reject, adjust):action>")
def review(name: str, action: str) -> Response:
    body = json_body()
    named = body.pop("channel", None)
    listed = named if isinstance(named, list) else [] if named in (None, "") else [named]
    given = {key: "" if value is None else str(value) for key, value in body.items()}
    verdict, channels = None if action == "adjust" else action, list(map(str, listed))
    numbers = reviewing.review(lab(), db(), name, verdict, channels, given, g.operator)
    return json_reply(asdict(details.record_details(db(), name)) | {"entries": numbers})


@blueprint.post("/records/<name>/<action>")
def edit(name: str, action: str) -> Response:
    changed = editing.change_record(lab(), db(), name, action, json_body(), g.operator)
    return json_reply(details.record_details(db(), changed))


@blueprint.get("/earthquakes")
def earthquake_list() -> Response:
    page = earthquake_search.page_of_earthquakes(db(), query_from_url())
    return json_reply({"total": page.total, "earthquakes": page.earthquakes})


@blueprint.get("/earthquakes/<name>")
def earthquake(name: str) -> Response:
    return json_reply(details.earthquake_details(db(), name))


@blueprint.get("/earthquakes/<name>/sequence")
def sequence(name: str) -> Response:
    return json_reply(sequence_details(lab(), db(), earthquakes.find(db(), name)))


@blueprint.get("/earthquakes/<name>/traces")
def traces(name: str) -> Response:
    quake = details.earthquake_details(db(), name)
    chosen = quake.along(component := choice("component", ("L", "T", "V", "peak")))
    drawn = [_trace(quake, peak, component == "peak") for peak in chosen[:MAX_TRACES]]
    return json_reply({"total": len(chosen), "traces": drawn})


@blueprint.post("/alarms/<path:alarm>/acknowledge")
def acknowledge(alarm: str) -> Response:
    editing.acknowledge(lab(), db(), alarm, g.operator, str(json_body().get("why", "")))
    return json_reply({"acknowledged": alarm})


def _trace(quake: EarthquakeDetails, peak: ChannelPeak, is_station_peak: bool) -> dict[str, Any]:
    name = f"acceleration/{peak.position}"
    samples = arrays.load(lab(), peak.record, name)[name]
    found = details.processed(db(), peak.record)
    lead = timeline.seconds_from_origin(found, quake)
    kept = thin(samples, 400)
    times = kept / peak.sample_rate + found.analysis.first_s + (lead or 0)
    keys = "record", "station", "name", "epicentral_km", "hypocentral_km", "pga", "place", "marks"
    facts = {key: getattr(peak, key) for key in keys} | {"is_timed": lead is not None}
    if is_station_peak and found.row.ground_mark:  # another channel may have been larger
        facts["marks"] = peak.marks | {"peaks": found.row.ground_mark}
    return facts | {"times": times.round(3).tolist(), "values": _brief(samples[kept])}


def json_body() -> dict[str, Any]:
    body = request.get_json(silent=True)
    if not isinstance(body, dict):
        raise UsageProblem(tr("Send a JSON object, with Content-Type: application/json."))
    return body


def _brief(values: Samples) -> Any:
    """Return nested lists, to the six digits that are stored. NaN becomes null."""
    return (
        [_brief(row) for row in values]
        if values.ndim > 1
        else [float(f"{v:.6g}") for v in values.tolist()]
    )
