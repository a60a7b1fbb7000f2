"""Reading StationXML, through ObsPy."""

import io
import re
import warnings
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from msgspec.structs import replace

from fieldd.common.text import without_controls
from fieldd.finding import FindingKind, Unreadable
from fieldd.record import Owner
from labsync.model.epochs import Response
from labsync.notation.sensitivity import sensitivity_of

# StationXML has no element for these, so they are the subjects of a station's comments.
VS30, SITE_CLASS = "Vs30", "Site class"
LICENCE, CITATION, PROCESSED_BY = "Licence", "Citation", "Processed by"
DOI = re.compile(r"\b10\.\d{4,}/\S*[^\s.,;)\]]")

DAMAGED = FindingKind("file.damaged", "error", "The {format} file is damaged: {reason}")


def comment_on(station: Any, subject: str) -> str:
    return next((each.value or "" for each in station.comments if each.subject == subject), "")


def read_inventory(data: bytes) -> Any:
    import obspy

    try:
        with warnings.catch_warnings(action="ignore"):
            return obspy.read_inventory(io.BytesIO(data), format="STATIONXML")
    except Exception as error:  # ObsPy raises many kinds, the bare Exception among them
        raise Unreadable(DAMAGED(format="StationXML", reason=str(error)[:200])) from None


def responses_of(station: Any, network: Any) -> Iterator[Response]:
    """Yield the responses of an ObsPy station. Only an accelerometer's gives a scale."""
    owner = owner_of(network, station)
    for channel in station:
        yield Response(
            station=station.code,
            code=f"{channel.location_code.strip('- ')}.{channel.code}",
            azimuth=_angle(channel.azimuth, 180),
            dip=_angle(channel.dip, 90),
            depth_m=_plain(channel.depth),
            latitude=_plain(channel.latitude) or None,
            longitude=_plain(channel.longitude) or None,
            start=moment_of(channel.start_date),
            end=moment_of(channel.end_date),
            network=network.code,
            owner=owner,
            **sensitivity_of(channel.response, channel.code)._asdict(),
        )


def read_responses(data: bytes) -> tuple[Response, ...]:
    """Return the responses that come with a file. They name its station, as a header would."""
    return tuple(
        replace(response, station_name=without_controls(station.site.name or "").strip())
        for network in read_inventory(data)
        for station in network
        for response in responses_of(station, network)
    )


def operator_of(network: Any, station: Any) -> str:
    return next((each.agency or "" for each in (*station.operators, *network.operators)), "")


def owner_of(network: Any, station: Any) -> Owner | None:
    """Return a station's owner: its operator, or its network's, or else the network itself."""
    name = operator_of(network, station) or network.description or ""
    dois = (DOI.search(text) for text in (*station.identifiers, *network.identifiers))
    link = next((f"https://doi.org/{doi[0]}" for doi in dois if doi), "")
    said = name, comment_on(station, LICENCE), comment_on(station, CITATION) or link
    return (
        Owner(*(" ".join(without_controls(text).split()) for text in said)) if any(said) else None
    )


def moment_of(time: Any) -> datetime | None:
    return time.datetime.replace(tzinfo=UTC) if time and time.timestamp else None


def _angle(value: Any, any_direction: float) -> float | None:
    """Return an angle, unless its stated error is so large that it could be any."""
    return (
        None if value is None or (value.upper_uncertainty or 0) >= any_direction else float(value)
    )


def _plain(value: Any) -> float | None:
    return None if value is None else float(value)
