"""Maps of the stations: by their health, and with a year's or a sequence's epicentres."""

from collections.abc import Sequence

from fieldd.common.language import tr
from fieldd.common.times import short_time
from fieldd.record import Origin
from labsync.catalog.queries.sequences import SequenceDetails
from labsync.catalog.queries.station_details import ListedStation
from labsync.model.epochs import StationEpoch
from labsync.products.maps.framing import chains, distances
from labsync.products.maps.scene import ACCENT, INK, WHITE
from labsync.products.maps.shaking import place_of, station_link
from labsync.products.maps.subject import Legend, Mark, Subject, Symbol
from labsync.products.text.wording import word

_COLOURS = {"out_of_service": "#5d6b7a", "ok": "#2e9e5b", "warning": "#f0a929", "error": "#d6392e"}
_UNKNOWN = "#cfd8e1"
_RADIUS, _CHOSEN_RADIUS = 4.3, 6.5
_RECORDED = Symbol("triangle", "#7aa6cf", 3.6)
# Chosen: stations farther apart than this are easier to read on separate maps.
_REGION_KM = 600
_MOST_EPICENTRES = 300  # chosen: more only hide each other


def regions_of(stations: Sequence[ListedStation]) -> list[Subject]:
    """Return a map for each group of stations that lies far from the others.

    A group with no live station gets none, if other groups have one.
    """
    marks = _marks(stations)
    live = {station.code for station in stations if station.is_live}
    connected = distances([mark.place for mark in marks]) < _REGION_KM
    groups = [[marks[at] for at in chain] for chain in chains(connected)]
    groups = [group for group in groups if any(mark.code in live for mark in group)] or groups
    return [Subject(_framing(marks, group), _legend(group)) for group in groups]


def surroundings_of(stations: Sequence[ListedStation], code: str) -> Subject:
    marks = _marks(stations)
    chosen = [
        mark._replace(symbol=mark.symbol._replace(radius=_CHOSEN_RADIUS))
        for mark in marks
        if mark.code == code
    ]
    return Subject(_framing(marks, chosen), Legend())


def _framing(marks: Sequence[Mark], framed: Sequence[Mark]) -> list[Mark]:
    """Return all the marks, with only some framed. The others show when a reader zooms out."""
    codes = {mark.code for mark in framed}
    return [*framed, *(m._replace(is_framed=False) for m in marks if m.code not in codes)]


def year_of(stations: Sequence[StationEpoch], origins: Sequence[Origin | None]) -> Subject:
    """Return the map of a year's stations and epicentres.

    Each epicentre bears its number in the list.
    """
    stars = [
        Mark(f"#{number}", place, _star(origin.magnitude), str(number))
        for number, origin in enumerate(origins, 1)
        if origin and (place := place_of(origin.latitude, origin.longitude))
    ]
    triangles = [
        Mark(station.code, place, _RECORDED, station.code[:12])
        for station in stations
        if (place := place_of(station.latitude, station.longitude))
    ]
    keys = [(_RECORDED, tr("Station"))]
    keys += [(_star(5), tr("Epicentre, sized by magnitude, with its number"))] * bool(stars)
    stars.sort(key=lambda mark: -mark.symbol.radius)
    return Subject([*triangles, *stars], Legend(keys=keys))


def sequence_of(sequence: SequenceDetails, stations: Sequence[ListedStation]) -> Subject:
    """Return the map of a sequence's largest earthquakes, and of the stations."""
    main = sequence.main
    located = [(q, place) for q in sequence.members if (place := place_of(q.latitude, q.longitude))]
    located.sort(key=lambda pair: (pair[0] is not main, -(pair[0].magnitude or 0)))
    stars = []
    for quake, place in located[:_MOST_EPICENTRES]:
        size = "" if quake.magnitude is None else f"M {quake.magnitude:.1f}"
        star, label = _star(quake.magnitude), size * (quake is main)
        star = star if quake is main else star._replace(colour=INK)
        tip, link = f"{short_time(quake.time)} UTC {size}", f"/earthquakes/{quake.id}"
        stars.append(Mark(quake.id, place, star, label, tip=tip, link=link))
    triangles = [
        Mark(code, place, _RECORDED, code[:12], "", code, station_link(code), code == main.station)
        for station in stations
        if (code := station.code) and (place := place_of(station.latitude, station.longitude))
    ]
    keys = [
        (_star(6), tr("main shock")),
        (_star(5)._replace(colour=INK), tr("other earthquakes, sized by magnitude")),
        (_RECORDED, tr("Station")),
    ]
    notes = [tr("The {count} largest are shown.", count=len(stars))] * (len(located) > len(stars))
    return Subject([*stars[:1], *triangles, *stars[1:]], Legend(keys=keys, notes=notes))


def _star(magnitude: float | None) -> Symbol:
    return Symbol("star", ACCENT, min(max(1.7 * (magnitude or 0) - 2.5, 3), 12))


def _marks(stations: Sequence[ListedStation]) -> list[Mark]:
    """Return a mark for each station that has a position, those in trouble first."""
    ranks = {state: -rank for rank, state in enumerate(_COLOURS, 1)}
    return [
        Mark(
            station.code,
            place,
            Symbol(
                "triangle" if station.is_rock else "disc",
                _COLOURS.get(station.state or "", _UNKNOWN),
                _RADIUS,
            ),
            station.code[:12],
            tip=f"{station.code} {station.name}".strip(),
            link=station_link(station.code),
        )
        for station in sorted(stations, key=lambda station: ranks.get(station.state or "", 0))
        if (place := place_of(station.latitude, station.longitude))
    ]


def _legend(marks: Sequence[Mark]) -> Legend:
    names = {colour: word(state) for state, colour in _COLOURS.items()}
    names[_UNKNOWN] = tr("state unknown")
    used = {mark.symbol.colour for mark in marks}
    keys = [(Symbol("disc", c, _RADIUS), name) for c, name in names.items() if c in used]
    if any(mark.symbol.form == "triangle" for mark in marks):
        keys.append((Symbol("triangle", WHITE, _RADIUS), tr("on rock")))
    return Legend(keys=keys)
