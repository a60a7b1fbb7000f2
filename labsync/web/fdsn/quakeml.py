"""Earthquakes as QuakeML, through ObsPy."""

import io
from collections.abc import Sequence
from typing import Any

from fieldd.common.text import printable
from fieldd.record import Origin
from labsync.catalog.queries.details import Revision
from labsync.catalog.rows import EarthquakeRow
from labsync.formats.waveforms.seed_inventory import east_of_greenwich


def document(events: list[Any]) -> bytes:
    from obspy import Catalog

    Catalog(events, resource_id="smi:labsync/query").write(out := io.BytesIO(), format="QUAKEML")
    return out.getvalue()


def event_of(
    quake: EarthquakeRow,
    contributor: str,
    revisions: Sequence[Revision],
    all_origins: bool,
    all_magnitudes: bool,
) -> Any:
    """Return an earthquake as an ObsPy event.

    The solution in force comes first and is preferred; earlier revisions add only what differs.
    """
    from obspy.core.event import Event, EventDescription

    event = Event(
        resource_id=f"smi:labsync/event/{quake.id}",
        event_type="earthquake",
        creation_info=_credit(contributor, None),
    )
    if quake.name:
        event.event_descriptions.append(EventDescription(printable(quake.name), "region name"))
    solutions = [(quake.id, quake.origin, revisions[-1].made if revisions else None)]
    solutions += [(f"{quake.id}/{n}", r.origin, r.made) for n, r in enumerate(revisions[:-1], 1)][
        ::-1
    ]
    places, sizes = set(), set()
    for name, origin, made in solutions:
        place = origin.time, origin.latitude, origin.longitude, origin.depth_km
        if None not in place[:3] and place not in places and (all_origins or name == quake.id):
            places.add(place)
            event.origins.append(_origin(name, origin, made))
        size = origin.magnitude, origin.magnitude_type
        if size[0] is not None and size not in sizes and (all_magnitudes or name == quake.id):
            sizes.add(size)
            event.magnitudes.append(_magnitude(name, origin, made))
    event.preferred_origin_id = event.origins[0].resource_id
    if quake.magnitude is not None:
        event.magnitudes[0].origin_id = event.preferred_origin_id
        event.preferred_magnitude_id = event.magnitudes[0].resource_id
    return event


def _origin(name: str, origin: Origin, made: str | None) -> Any:
    from obspy.core import event

    return event.Origin(
        resource_id=f"smi:labsync/origin/{name}",
        time=origin.time,
        latitude=origin.latitude,
        longitude=east_of_greenwich(origin.longitude or 0.0),
        depth=None if origin.depth_km is None else round(1000 * origin.depth_km, 3),
        creation_info=_credit(origin.agency, made),
    )


def _magnitude(name: str, origin: Origin, made: str | None) -> Any:
    from obspy.core.event import Magnitude

    return Magnitude(
        resource_id=f"smi:labsync/magnitude/{name}",
        mag=origin.magnitude,
        magnitude_type=printable(origin.magnitude_type[:32]) or None,
        creation_info=_credit(origin.agency, made),
    )


def _credit(agency: str, made: str | None) -> Any:
    from obspy.core.event import CreationInfo

    return CreationInfo(agency_id=printable(agency[:64]) or None, creation_time=made)
