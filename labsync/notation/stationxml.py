"""Reading StationXML, through ObsPy."""

import io
import warnings
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from msgspec.structs import replace

from fieldd.common.text import without_controls
from fieldd.finding import FindingKind, Unreadable
from labsync.model.epochs import Response
from labsync.notation.units import gal_per

# StationXML has no element for these, so they are the subjects of a station's comments.
VS30, SITE_CLASS = "Vs30", "Site class"

_SAYS_NOTHING = ("count", "counts", "v", "volts", "unknown", "none")  # of the sensor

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


def responses_of(station: Any, network: str = "") -> Iterator[Response]:
    """Yield the responses of an ObsPy station. Only a sensitivity to acceleration gives a scale."""
    for channel in station:
        overall = channel.response.instrument_sensitivity if channel.response else None
        unit = str(overall.input_units or "") if overall else ""
        gal = gal_per(unit)
        yield Response(
            station=station.code,
            code=f"{channel.location_code.strip('- ')}.{channel.code}",
            gal_per_count=gal / overall.value if gal and overall and overall.value else None,
            azimuth=_plain(channel.azimuth),
            dip=_plain(channel.dip),
            depth_m=_plain(channel.depth),
            latitude=_plain(channel.latitude) or None,
            longitude=_plain(channel.longitude) or None,
            start=moment_of(channel.start_date),
            end=moment_of(channel.end_date),
            network=network,
            unit="" if gal or unit.lower() in _SAYS_NOTHING else unit[:20],
        )


def read_responses(data: bytes) -> tuple[Response, ...]:
    """Return the responses that come with a file. They name its station, as a header would."""
    return tuple(
        replace(response, station_name=without_controls(station.site.name or "").strip())
        for network in read_inventory(data)
        for station in network
        for response in responses_of(station, network.code)
    )


def moment_of(time: Any) -> datetime | None:
    return time.datetime.replace(tzinfo=UTC) if time and time.timestamp else None


def _plain(value: Any) -> float | None:
    return None if value is None else float(value)
