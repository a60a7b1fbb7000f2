"""Writing StationXML, through ObsPy."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, Literal

from fieldd import __version__
from fieldd.common.text import printable
from fieldd.record import Owner, Sensor
from labsync.formats.base import one_line
from labsync.notation.codes import seed_code
from labsync.notation.stationxml import CITATION, DOI, LICENCE, PROCESSED_BY, SITE_CLASS, VS30

# One fixed scale, whatever the recorder: 10⁻⁵ gal a count, up to 21 g in 32 bits.
COUNTS_PER_M_S2 = 1e7
SCALE_HZ = 1.0
SCALE_UNIT = "m/s**2"

Level = Literal["network", "station", "channel", "response"]
RestrictedStatus = Literal["open", "closed", "partial"]

# The format demands these, so a stand-in is written and named as one.
_NO_POSITION = "Its position is unknown, and is written as zero."
_NO_ELEVATION = "The ground's elevation is unknown, and is taken as zero."
_NO_DEPTH = "Its depth is unknown, and is written as zero."
_NO_AZIMUTH = "Its azimuth is unknown. The one given is a stand-in: do not rotate by it."
_NO_DIP = "Its dip is unknown, and is written as zero."
_NO_START = "Its start is unknown. The date given is that of the first sign of it."


@dataclass(frozen=True)
class SeedChannel:
    location: str
    code: str
    rate: float
    azimuth: float | None
    dip: float | None
    sensor: Sensor = field(default_factory=Sensor)
    start: datetime | None = None  # None is the station's
    end: datetime | None = None
    available: tuple[datetime, datetime] | None = None  # its first and last sample

    @property
    def depth_m(self) -> float:
        return self.sensor.depth_m or 0.0

    @property
    def description(self) -> str:
        floor = "" if self.sensor.floor is None else f", floor {self.sensor.floor}"
        return f"Accelerometer, {self.sensor.place}{floor}"


@dataclass(frozen=True)
class SeedStation:
    """A station for one span of time."""

    code: str  # ours, which SEED may have to shorten
    name: str
    latitude: float | None
    longitude: float | None
    elevation_m: float | None
    start: datetime
    is_start_known: bool
    channels: Sequence[SeedChannel]
    end: datetime | None = None
    total_channels: int | None = None
    available: tuple[datetime, datetime] | None = None
    description: str = ""
    vs30: float | None = None
    site_class: str = ""
    status: RestrictedStatus | None = None  # of its channels too
    owner: Owner | None = None

    @property
    def site(self) -> str:
        return _text(self.name or self.code)

    def place(self, depth_m: float = 0.0) -> tuple[float, float, float]:
        """Return latitude, longitude and elevation. A channel's elevation is its sensor's."""
        elevation = round((self.elevation_m or 0.0) - depth_m, 3)
        return self.latitude or 0.0, east_of_greenwich(self.longitude or 0.0), elevation


@dataclass(frozen=True)
class SeedNetwork:
    code: str
    start: datetime
    stations: Sequence[SeedStation]
    end: datetime | None = None
    total_stations: int | None = None
    description: str = ""
    status: RestrictedStatus | None = None


def east_of_greenwich(longitude: float) -> float:
    """Return a longitude from −180 to 180."""
    return longitude if abs(longitude) <= 180 else round((longitude + 180) % 360 - 180, 9)


def midnight_before(first_sign: datetime) -> datetime:
    """Return a start for an epoch that has none.

    It lies before the earthquake that made a first record.
    """
    return (first_sign - timedelta(hours=1)).replace(hour=0, minute=0, second=0, microsecond=0)


def inventory_bytes(
    networks: Sequence[SeedNetwork], source: str, level: Level = "response", uri: str | None = None
) -> bytes:
    from obspy import Inventory

    members = [_network(network, level, source) for network in networks]
    inventory = Inventory(
        members, _text(source) or "labsync", module=f"labsync {__version__}", module_uri=uri
    )
    inventory.write(out := io.BytesIO(), format="STATIONXML")
    return out.getvalue()


def _network(network: SeedNetwork, level: Level, lab: str) -> Any:
    from obspy.core.inventory import Network

    shown = () if level == "network" else network.stations
    return Network(
        network.code,
        [_station(station, level, lab) for station in shown],
        total_number_of_stations=network.total_stations,
        selected_number_of_stations=len({station.code for station in network.stations}),
        description=_text(network.description) or None,
        restricted_status=network.status,
        **_times(network.start, network.end),
    )


def _station(station: SeedStation, level: Level, lab: str) -> Any:
    from obspy.core.inventory import Comment, Operator, Site, Station

    owner = station.owner or Owner()
    doubts = {
        _NO_POSITION: station.latitude is None,
        _NO_ELEVATION: station.elevation_m is None,
        _NO_START: not station.is_start_known,
    }
    facts = {
        VS30: station.vs30 and f"{station.vs30:g} m/s",
        SITE_CLASS: station.site_class,
        LICENCE: owner.licence,
        CITATION: owner.citation,
        PROCESSED_BY: lab * (owner != Owner()),
    }
    comments = [Comment(text) for text, applies in doubts.items() if applies]
    comments += [Comment(_text(said), subject=subject) for subject, said in facts.items() if said]
    shown = () if level == "station" else station.channels
    return Station(
        seed_code(station.code),
        *station.place(),
        [_channel(station, channel, level) for channel in shown],
        site=Site(name=station.site),
        alternate_code=_text(station.code),
        description=printable(station.description) or None,
        comments=comments,
        operators=[Operator(_text(owner.name))] if owner.name else [],
        identifiers=[f"DOI:{doi}" for doi in DOI.findall(_text(owner.citation))],
        total_number_of_channels=station.total_channels,
        selected_number_of_channels=station.total_channels and len(station.channels),
        restricted_status=station.status,
        **_times(station.start, station.end, station.available),
    )


def _channel(station: SeedStation, channel: SeedChannel, level: Level) -> Any:
    from obspy.core.inventory import Channel, Comment, Equipment
    from obspy.core.inventory.util import Azimuth, Dip

    doubts = {
        _NO_DEPTH: channel.sensor.place == "borehole" and channel.sensor.depth_m is None,
        _NO_AZIMUTH: channel.azimuth is None,
        _NO_DIP: channel.dip is None,
    }
    # IRIS's rules demand both angles. An error as wide as every direction marks an unknown one.
    any_azimuth = Azimuth(
        90 * channel.code.endswith("2"), lower_uncertainty=180, upper_uncertainty=180
    )
    any_dip = Dip(0, lower_uncertainty=90, upper_uncertainty=90)
    return Channel(
        channel.code,
        channel.location,
        *station.place(channel.depth_m),
        channel.depth_m,
        azimuth=any_azimuth if channel.azimuth is None else channel.azimuth,
        dip=any_dip if channel.dip is None else channel.dip,
        types=["TRIGGERED", "GEOPHYSICAL"],
        sample_rate=channel.rate,
        sensor=Equipment(description=_text(channel.description)),
        response=_response(level, channel.rate),
        comments=[Comment(text) for text, applies in doubts.items() if applies],
        restricted_status=station.status,
        **_times(channel.start or station.start, channel.end, channel.available),
    )


def _response(level: Level, rate: float) -> Any:
    """Return a flat response, with the stage of decimation that IRIS's rules demand.

    Response.from_paz would run evalresp, which is slow to load and not for threads.
    """
    from obspy.core.inventory import (
        CoefficientsTypeResponseStage,
        InstrumentSensitivity,
        PolesZerosResponseStage,
        Response,
    )

    scale = COUNTS_PER_M_S2, SCALE_HZ, SCALE_UNIT, "count"
    gain = PolesZerosResponseStage(1, *scale, "LAPLACE (RADIANS/SECOND)", SCALE_HZ, [], [])
    sampling = CoefficientsTypeResponseStage(
        *(2, 1.0, SCALE_HZ, "count", "count", "DIGITAL"),
        numerator=[],
        denominator=[],
        decimation_input_sample_rate=rate,
        decimation_factor=1,
        decimation_offset=0,
        decimation_delay=0.0,
        decimation_correction=0.0,
    )
    return Response(
        instrument_sensitivity=InstrumentSensitivity(*scale),
        response_stages=[gain, sampling] if level == "response" else [],
    )


def _times(
    start: datetime, end: datetime | None, available: tuple[datetime, datetime] | None = None
) -> dict[str, Any]:
    from obspy import UTCDateTime
    from obspy.core.inventory.util import DataAvailability

    return {
        "start_date": UTCDateTime(start),
        "end_date": end and UTCDateTime(end),
        "data_availability": available and DataAvailability(*map(UTCDateTime, available)),
    }


def _text(text: str) -> str:
    return one_line(printable(text))
