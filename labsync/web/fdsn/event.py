"""fdsnws-event. A provisional earthquake has no epicentre, and is left out."""

from datetime import datetime
from typing import Any
from xml.etree import ElementTree

from flask import Response

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.text import printable
from labsync.catalog import earthquakes
from labsync.catalog.queries import changes
from labsync.catalog.rows import EarthquakeRow
from labsync.formats.base import one_line
from labsync.formats.waveforms.seed_inventory import east_of_greenwich
from labsync.web.context import db, lab, within
from labsync.web.fdsn import quakeml, replies
from labsync.web.fdsn.query import EARLIEST, LATEST, FdsnQuery, matches, read_query

# Chosen, because the whole reply is made in memory.
MAX_EVENTS = 10_000

_HEADING = (
    "EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID"
    "|MagType|Magnitude|MagAuthor|EventLocationName"
)
_ANY_MAGNITUDE = ("", "all", "preferred")


def answer() -> Response:
    query = read_query("event")
    as_text = query["format"] == "text"
    origins, magnitudes = query["includeallorigins"], query["includeallmagnitudes"]
    if as_text and (origins or magnitudes):
        raise UsageProblem(tr("Text has no place for earlier revisions. Use format=xml."))
    found = _matching(query) if _takes_earthquakes(query["eventtype"] or "*") else []
    by, _, ascending = query["orderby"].partition("-")
    known = [quake for quake in found if getattr(quake, by) is not None]
    known.sort(key=lambda quake: getattr(quake, by), reverse=not ascending)
    found = known + [quake for quake in found if getattr(quake, by) is None]
    found = found[max(query["offset"] - 1, 0) :][: query["limit"]]
    within(len(found), MAX_EVENTS, tr("events; use limit and offset"))
    if not found:
        return replies.nothing(query)
    if as_text:
        return replies.table(_HEADING, map(_row, found))
    events = [
        quakeml.event_of(
            quake,
            _contributor(quake),
            changes.revisions_of(db(), quake.id),
            all_origins=origins,
            all_magnitudes=magnitudes,
        )
        for quake in found
    ]
    return Response(quakeml.document(events), mimetype="application/xml")


def catalogs() -> Response:
    return _list("Catalog", {quake.source for quake in _located()})


def contributors() -> Response:
    return _list("Contributor", set(map(_contributor, _located())))


def _located() -> list[EarthquakeRow]:
    return earthquakes.located_between(db(), EARLIEST, LATEST, None)


def _list(tag: str, names: set[str]) -> Response:
    root = ElementTree.Element(f"{tag}s")
    for name in sorted(names):
        ElementTree.SubElement(root, tag).text = name
    xml = ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)
    return Response(xml, mimetype="application/xml")


def _contributor(quake: EarthquakeRow) -> str:
    return printable(one_line(quake.agency or lab().config.name))


def _takes_earthquakes(types: str) -> bool:
    from obspy.core.event.header import EventType

    for pattern in types.split(","):
        if not any(matches(name, pattern) for name in (*EventType, "unknown")):
            raise UsageProblem(tr("QuakeML has no event type {name!r}.", name=pattern[:60]))
    return matches("earthquake", types)


def _matching(query: FdsnQuery) -> list[EarthquakeRow]:
    [span], after = query.selections, query["updatedafter"]
    only = query["eventid"].rpartition("/")[2] if query["eventid"] else None
    changed = changes.earthquakes_changed_after(db(), after) if after else None
    scale = (query["magnitudetype"] or "").casefold()

    def is_named(name: str, text: str) -> bool:
        return not query[name] or query[name].casefold() == text.casefold()

    return [
        quake
        for quake in earthquakes.located_between(db(), span.start, span.end, only)
        if query.is_between("depth", quake.depth_km)
        and query.is_between("magnitude", quake.magnitude)
        and scale in (*_ANY_MAGNITUDE, quake.magnitude_type.casefold())
        and is_named("catalog", quake.source)
        and is_named("contributor", _contributor(quake))
        and (changed is None or quake.id in changed)
        and query.is_in_area(quake.latitude or 0.0, quake.longitude or 0.0)
    ]


def _row(quake: EarthquakeRow) -> tuple[Any, ...]:
    place = quake.latitude, east_of_greenwich(quake.longitude or 0.0), quake.depth_km
    size = quake.magnitude_type, quake.magnitude, quake.agency
    return (
        *(quake.id, datetime.fromisoformat(quake.time), *place),
        *(quake.agency, quake.source, _contributor(quake), quake.agency_id),
        *(("", "", "") if quake.magnitude is None else size),
        quake.name,
    )
