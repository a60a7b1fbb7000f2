"""Every parameter of each service. Requests, the WADL and the usage page are all read from here."""

import math
from dataclasses import dataclass
from typing import Literal

from fieldd.common.language import Phrase


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: Literal["string", "dateTime", "double", "int", "boolean"]  # as XML Schema names it
    meaning: Phrase
    alias: str = ""
    default: str | None = None
    options: tuple[str, ...] = ()
    limits: tuple[float, float] = (-math.inf, math.inf)


@dataclass(frozen=True)
class FdsnService:
    version: str
    purpose: Phrase
    parameters: tuple[Parameter, ...]
    media_types: tuple[str, ...]
    queries: tuple[str, ...] = ("query",)
    methods: tuple[str, ...] = ("GET", "POST")
    lists: tuple[str, ...] = ()


def _flag(name: str, meaning: Phrase, default: str = "false") -> Parameter:
    return Parameter(name, "boolean", meaning, default=default)


def _choice(name: str, meaning: Phrase, *options: str) -> Parameter:
    """Return a parameter that takes one of some options. The first is the default."""
    return Parameter(name, "string", meaning, default=options[0], options=options)


def _degrees(name: str, meaning: Phrase, alias: str, default: int, *limits: int) -> Parameter:
    return Parameter(name, "double", meaning, alias, str(default), limits=(limits[0], limits[1]))


_PATTERN = Phrase("Codes, with commas between them. ? stands for one character and * for any.")
_FORMAT = Phrase("The form of the answer.")
_XML_OR_TEXT = ("application/xml", "text/plain")

SPAN = (
    Parameter("starttime", "dateTime", Phrase("From this time on, in UTC."), "start"),
    Parameter("endtime", "dateTime", Phrase("Up to this time, in UTC."), "end"),
)
CODES = tuple(
    Parameter(name, "string", _PATTERN, name[:3])
    for name in ("network", "station", "location", "channel")
)
_AREA = (
    _degrees("minlatitude", Phrase("The southern edge."), "minlat", -90, -90, 90),
    _degrees("maxlatitude", Phrase("The northern edge."), "maxlat", 90, -90, 90),
    _degrees("minlongitude", Phrase("The western edge."), "minlon", -180, -180, 180),
    _degrees(
        "maxlongitude",
        Phrase("The eastern edge. If it is less than the western, the box crosses 180°."),
        *("maxlon", 180, -180, 180),
    ),
    _degrees("latitude", Phrase("The centre of a search by radius."), "lat", 0, -90, 90),
    _degrees("longitude", Phrase("The centre of a search by radius."), "lon", 0, -180, 180),
    _degrees("minradius", Phrase("At least this many degrees from the centre."), "", 0, 0, 180),
    _degrees("maxradius", Phrase("At most this many degrees from the centre."), "", 180, 0, 180),
)
_UPDATED = Parameter("updatedafter", "dateTime", Phrase("Only what changed here after this time."))
_NO_DATA = Parameter(
    "nodata", "int", Phrase("The status of an empty answer."), default="204", options=("204", "404")
)

_STATION = (
    *SPAN,
    Parameter("startbefore", "dateTime", Phrase("Epochs that start before this time.")),
    Parameter("startafter", "dateTime", Phrase("Epochs that start after this time.")),
    Parameter("endbefore", "dateTime", Phrase("Epochs that end before this time.")),
    Parameter("endafter", "dateTime", Phrase("Epochs that end after this time, or are open.")),
    *CODES,
    *_AREA,
    _choice("level", Phrase("How much detail."), "station", "network", "channel", "response"),
    _flag("includerestricted", Phrase("Also what needs a login to read."), "true"),
    _flag("includeavailability", Phrase("Add the times of the first and the last sample.")),
    _UPDATED,
    _flag("matchtimeseries", Phrase("Only channels with samples in the time asked.")),
    _choice("format", _FORMAT, "xml", "text"),
    _NO_DATA,
)
_DATASELECT = (
    *SPAN,
    *CODES,
    _choice(
        "quality",
        Phrase("Every record is marked D. B and M ask for the best there is, which is the same."),
        *"BDRQM",
    ),
    Parameter(
        "minimumlength",
        "double",
        Phrase("Only unbroken stretches of at least this many seconds."),
        default="0",
        limits=(0, math.inf),
    ),
    _flag("longestonly", Phrase("Only each channel's longest unbroken stretch.")),
    _choice("format", _FORMAT, "miniseed", "mseed"),
    _NO_DATA,
)
_EVENT = (
    *SPAN,
    *_AREA,
    Parameter("mindepth", "double", Phrase("At least this deep, in km.")),
    Parameter("maxdepth", "double", Phrase("At most this deep, in km.")),
    Parameter("minmagnitude", "double", Phrase("At least this magnitude."), "minmag"),
    Parameter("maxmagnitude", "double", Phrase("At most this magnitude."), "maxmag"),
    Parameter("magnitudetype", "string", Phrase("Only magnitudes of this type."), "magtype"),
    Parameter("eventtype", "string", Phrase("QuakeML's types. Every event here is an earthquake.")),
    _flag("includeallorigins", Phrase("Also the origins of earlier revisions.")),
    _flag("includeallmagnitudes", Phrase("Also the magnitudes of earlier revisions.")),
    _flag("includearrivals", Phrase("The lab keeps no phase arrivals, so there are none to add.")),
    Parameter("eventid", "string", Phrase("The lab's id of one earthquake.")),
    Parameter("limit", "int", Phrase("At most this many."), limits=(1, math.inf)),
    Parameter(
        "offset", "int", Phrase("The first to give, from 1."), default="1", limits=(0, math.inf)
    ),
    _choice(
        "orderby",
        Phrase("Latest or largest first, unless it ends in -asc."),
        *("time", "time-asc", "magnitude", "magnitude-asc"),
    ),
    Parameter("catalog", "string", Phrase("Where the lab learned of it: see catalogs.")),
    Parameter("contributor", "string", Phrase("The agency that located it: see contributors.")),
    _UPDATED,
    _choice("format", _FORMAT, "xml", "text"),
    _NO_DATA,
)

SERVICES = {
    "station": FdsnService(
        "1.1.0", Phrase("Stations and channels, as StationXML or text."), _STATION, _XML_OR_TEXT
    ),
    "dataselect": FdsnService(
        "1.1.0",
        Phrase("Acceleration as recorded, at its corrected time, as miniSEED."),
        _DATASELECT,
        ("application/vnd.fdsn.mseed",),
        queries=("query", "queryauth"),
    ),
    "event": FdsnService(
        "1.2.0",
        Phrase("Located earthquakes, as QuakeML or text."),
        _EVENT,
        _XML_OR_TEXT,
        methods=("GET",),
        lists=("catalogs", "contributors"),
    ),
}
