"""The site's maps, drawn here to the width of the reader's screen."""

from typing import Any

from flask import Blueprint, Response, request

from fieldd.common.language import current_language, tr
from labsync.catalog import NotFound, earthquakes
from labsync.catalog.queries import search, station_details
from labsync.catalog.queries.ground_motion import comparison
from labsync.catalog.queries.sequences import sequence_details
from labsync.model.ground_motion import ORDINATES
from labsync.products.geography import place_in_words
from labsync.products.maps import network, shaking
from labsync.products.maps.layout import View, compose
from labsync.products.maps.local import base_map
from labsync.products.maps.panel import Ground
from labsync.products.maps.spectral import spectral_map
from labsync.products.maps.subject import Subject
from labsync.products.maps.svg import as_svg
from labsync.web.context import choice, db, json_reply, lab, number
from labsync.web.units import UNITS, unit

blueprint = Blueprint("maps", __name__, url_prefix="/api")
blueprint.add_app_template_global(place_in_words)

# Chosen: widths in points from a phone to a monitor, and scales from the globe to a street.
_WIDTHS, _SCALES = (180, 1200), (2.5, 200_000)
_SMALL_HEIGHT = 190
_MOST_KEPT = 32

_kept: dict[str, dict[str, Any]] = {}  # placing a network's labels takes longer than any query


def chosen_measure() -> shaking.MappedMeasure:
    return shaking.MappedMeasure(
        choice("quantity", tuple(shaking.QUANTITIES)),
        choice("component", shaking.COMPONENTS),
        choice("units", UNITS) == "g",
    )


@blueprint.get("/base-map")
def local_lines() -> Response:
    return json_reply({"lines": [line.tolist() for line in base_map(lab())]})


@blueprint.get("/maps/earthquakes/<name>")
def earthquake(name: str) -> Response:
    quake, measure = earthquakes.find(db(), name), chosen_measure()._replace(in_g=unit() == "g")
    readings, silent = shaking.readings_of(lab(), db(), quake, measure)
    subject = shaking.subject_of(quake, readings, silent, measure.scale)
    drawn = _drawn(shaking.noting_withheld(db(), quake, subject))
    listed = [r._asdict() | {"intensity": r.intensity and r.intensity.value} for r in readings]
    return json_reply(drawn | {"readings": listed})


@blueprint.get("/maps/earthquakes/<name>/ordinates")
def ordinates(name: str) -> Response:
    quake, ordinate = earthquakes.find(db(), name), choice("ordinate", tuple(ORDINATES))
    subject = spectral_map(quake, comparison(lab(), db(), quake), ordinate, unit() == "g")
    return json_reply(_drawn(shaking.noting_withheld(db(), quake, subject)))


@blueprint.get("/maps/earthquakes/<name>/sequence")
def sequence(name: str) -> Response:
    found = sequence_details(lab(), db(), earthquakes.find(db(), name))
    return json_reply(_drawn(network.sequence_of(found, station_details.station_list(lab(), db()))))


@blueprint.get("/maps/stations")
def stations() -> Response:
    regions = network.regions_of(station_details.station_list(lab(), db()))
    if not 0 <= (at := int(number("region", 0))) < len(regions):
        raise NotFound(tr("No position is known, so there is no map."))
    return json_reply(_drawn(regions[at]) | {"regions": len(regions)})


@blueprint.get("/maps/stations/<code>")
def station(code: str) -> Response:
    listed, code = station_details.station_list(lab(), db()), search.station_named(db(), code)
    return json_reply(_drawn(network.surroundings_of(listed, code), _SMALL_HEIGHT))


def _drawn(subject: Subject, height: float | None = None) -> dict[str, Any]:
    web, view = lab().config.web, None
    if "scale" in request.args:
        centre = _clamped("x", -540, 540), _clamped("y", -170, 170)
        view = View(_clamped("scale", *_SCALES), centre if "x" in request.args else None)
    width = _clamped("width", *_WIDTHS, 520)
    ground = Ground(base_map(lab()), web.tiles, web.tiles_credit, (76 if view else 53, 26))
    lines = hash(tuple(line.tobytes() for line in ground.lines))
    key = repr((subject, lines, ground[1:], width, height, view, current_language()))
    if (drawn := _kept.get(key)) is None:
        scene = compose(subject, ground, width, height, view)
        frames = [frame._asdict() | {"rect": tuple(frame.rect)} for frame in scene.frames]
        if len(_kept) >= _MOST_KEPT:
            _kept.clear()
        drawn = _kept[key] = {"svg": as_svg(scene), "frames": frames}
    return drawn


def _clamped(name: str, least: float, most: float, default: float = 0) -> float:
    return min(max(number(name, default), least), most)
