"""What every reader and writer is given, and the findings that they share."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from msgspec import Struct

from fieldd.common.limits import MAX_CHANNELS, MAX_SAMPLES
from fieldd.common.text import ascii_form
from fieldd.finding import MOTION, FindingKind, Unreadable
from fieldd.record import Channel, Owner, Record, Samples, Sensor
from labsync.model.epochs import Response
from labsync.model.geodesy import Geometry, geometry
from labsync.notation.codes import split_code
from labsync.processing.operations import even_steps

RATES_HZ = (0.5, 20_000)  # chosen: far beyond the rates of accelerographs

MISSING = FindingKind(
    "text.missing_field",
    "error",
    "The header has no readable {field}, without which the samples cannot be used.",
)
BAD_NUMBER = FindingKind(
    "text.bad_number",
    "error",
    "Line {line} has {text!r} where a number should be; {count} such sample(s) are left as gaps.",
)
SHORT = FindingKind(
    "text.truncated",
    "error",
    "{channel}: the header promises {stated} samples, but the file has {found}.",
    MOTION,
)
DISAGREES = FindingKind(
    "text.header_mismatch",
    "warning",
    "{field}: the header says {stated}, but the data give {found}, which is kept.",
)
NEEDS = FindingKind(
    "columns.needs_option",
    "error",
    "The file does not say all that is needed to read its numbers. Give {flags}.",
)
NOT_ACCELERATION = FindingKind(
    "file.no_acceleration",
    "error",
    "The file holds {what}, not acceleration. Get the accelerogram from the same source.",
)
LEFT_OUT = FindingKind(
    "file.not_acceleration",
    "info",
    "Left out, as not acceleration: {channels}.",
)
OUT_OF_BOUNDS = FindingKind(
    "file.out_of_bounds",
    "error",
    "A record must have 1 to {channels} channels, up to {samples} samples in all, and {low:g} to "
    "{high:g} samples a second. Check its header, or split it.",
)
CLOCK_NEVER_SET = FindingKind(
    "time.never_set",
    "warning",
    "The record is dated {time:%Y-%m-%d}: the clock was never set. It joins no earthquake until an "
    "operator corrects its time or attaches it.",
    ("time",),
)
OPTION_OVERRULES = FindingKind(
    "options.overruled",
    "warning",
    "The file says {stated}, but it is read with {flag} {given}, as was asked. If the file is "
    "right, read it again without {flag}.",
    MOTION,
)
NO_START = FindingKind(
    "time.unknown",
    "info",
    "The file does not give the time of its first sample.",
)


class ReadOptions(Struct, frozen=True, omit_defaults=True):
    """What `read` needs to know when a file does not say it. Every field is optional.

    Attributes
    ----------
    interval : float or None
        Seconds between samples, for columns of numbers.
    units : str or None
        The samples' unit, where the file gives none or an impossible one: "gal", "cm/s2", "m/s2",
        "mm/s2", "nm/s2", "g", "g/10" or "mg".
    station : str or None
        The station's code, in place of the file's.
    start : datetime or None
        The time of the first sample, in UTC, in place of the file's.
    orientation : str or None
        Each channel's direction, in file order, such as "N00E,V,N90E".
    skip : int or None
        How many header lines to skip, if they look like data.
    fortran : str or None
        The Fortran format of the numbers, such as "8F10.3".
    gal_per_count : float or None
        The scale of samples that are counts, in gal (cm/s²) per count.
    responses : tuple of Response
        Channel responses from StationXML, which give a miniSEED file its scale and directions.
    smac_layout : str or None
        The sample layout of an SMAC-MD file. By default its header's peaks decide.
    channels : int or None
        How many channels the numbers on a line belong to; 1 if they are consecutive samples.
    rotted_from : str or None
        The SHA-256 of the intact file, if a station knows that this one is a corrupt copy of it.
    """

    interval: float | None = None
    units: str | None = None
    station: str | None = None
    start: datetime | None = None
    orientation: str | None = None
    skip: int | None = None
    fortran: str | None = None
    gal_per_count: float | None = None
    responses: tuple[Response, ...] = ()
    smac_layout: str | None = None
    channels: int | None = None
    rotted_from: str | None = None


@dataclass(frozen=True)
class Export:
    """A record for `write`, and what the lab knows that a Record does not carry.

    Attributes
    ----------
    record : Record
        The record, with its samples in gal (cm/s²).
    agency : str
        The lab that processed the record. Headers name it in place of an owner that is unknown.
    network : str
        The two-letter SEED network code. For "XX", `write` takes the record's own if it has one.
    soil : str
        The station's type of soil.
    shelter : str
        The station's housing or site condition.
    comment : str
        A remark, for the formats whose header has room for one.
    lead_s : float or None
        Seconds added before the first recorded sample so that the record integrates from rest.
        It is None if the record was not prepared in that way.
    usable_hz : tuple of (float, float) or None
        Each channel's usable band in Hz. If empty, a format that needs the bands estimates them.
    before_correction : tuple of Channel
        Each channel as it was recorded, if `record` is a corrected one.
    units : str
        "gal" or "g", for the formats that leave the choice.
    quality : str
        Which channels are clipped or unreliable, in Spanish, for the quality field of ASA.
    """

    record: Record
    agency: str = ""
    network: str = "XX"
    soil: str = ""
    shelter: str = ""
    comment: str = ""
    lead_s: float | None = None
    usable_hz: tuple[tuple[float, float] | None, ...] = ()
    before_correction: tuple[Channel, ...] = ()
    units: str = "gal"
    quality: str = ""

    @property
    def code(self) -> str:
        """Return the station, safe in any file name."""
        return "-".join(map(_for_names, filter(None, split_code(self.record.station)))) or "NONE"

    @property
    def code_in_network(self) -> str:
        """Return the station, for a header that has a field of its own for the network."""
        return _for_names(split_code(self.record.station)[1])

    @property
    def institution(self) -> str:
        """Return who is responsible for the record: its owner, or else the lab."""
        return one_line((self.record.owner or Owner()).name or self.agency).replace("|", "/")

    @property
    def time(self) -> datetime | None:
        """Return the date to name files by."""
        return self.record.start or (self.record.origin.time if self.record.origin else None)

    @property
    def stem(self) -> str:
        return f"{self.time:%Y%m%d%H%M%S}_{self.code}" if self.time else self.code

    @property
    def geometry(self) -> Geometry | None:
        record = self.record
        return geometry(record.origin, record.latitude, record.longitude) if record.origin else None

    @property
    def channels(self) -> list[Channel]:
        """Return the channels of acceleration, on even steps; gaps stay NaN."""
        dt = 1 / self.record.sample_rate
        return [
            c if c.times is None else replace(c, gal=even_steps(c.gal, dt, c.times), times=None)
            for c in self.record.channels
            if c.is_acceleration
        ]

    def sensor_of(self, channel: Channel) -> Sensor:
        return dict(enumerate(self.record.sensors)).get(channel.sensor, Sensor())

    def place_of(self, channel: Channel) -> str:
        """Return what tells a sensor from the others, as "borehole 83 m". It is blank if alone."""
        if len({each.sensor for each in self.record.channels if each.is_acceleration}) < 2:
            return ""
        places = list(map(place_name, self.record.sensors))
        own = "".join(places[channel.sensor :][:1])
        if places.count(own) == 1 and any(s != Sensor() for s in self.record.sensors):
            return own
        return f"{own * (own != 'surface')} sensor {channel.sensor + 1}".strip()

    def rounded(self, gal: Samples, step: float) -> Samples:
        """Round samples to multiples of `step`, for a format that keeps only those.

        Plain rounding errors would integrate to a drift, so each is carried into the next samples;
        none moves by over two steps.
        """
        if self.lead_s is None:
            return gal
        whole = np.round(gal / step)
        owed = np.round(np.cumsum(np.cumsum(gal / step - whole)))
        return np.asarray((whole + np.diff(owed, 2, prepend=(0, 0))) * step)


def _for_names(code: str) -> str:
    return re.sub(r"[^\w-]", "", ascii_form(code)) or "NONE"


def one_line(text: object) -> str:
    """Return text on one line, since a line break in a header would forge a field."""
    return " ".join(str(text).split())


def in_rows(fields: Sequence[str], count: int) -> list[str]:
    """Join fields of fixed width into lines of so many."""
    return ["".join(fields[at : at + count]) for at in range(0, len(fields), count)]


def as_table(channels: Sequence[Channel]) -> Samples:
    """Return the samples as sample × channel. A shorter channel ends in NaN."""
    table = np.full((max(len(channel.gal) for channel in channels), len(channels)), np.nan)
    for column, channel in enumerate(channels):
        table[: len(channel.gal), column] = channel.gal
    return table


def out_of_bounds() -> Unreadable:
    low, high = RATES_HZ
    return Unreadable(OUT_OF_BOUNDS(channels=MAX_CHANNELS, samples=MAX_SAMPLES, low=low, high=high))


def rate_from(interval: float | None) -> float:
    if not interval:
        raise Unreadable(MISSING(field="Δt"))
    return float(f"{1 / interval:.7g}")


def is_never_set(start: datetime | None) -> bool:
    """Return whether a time shows a clock that was never set.

    Recorders start counting at 1980-01-01, and computers at 1970-01-01.
    """
    return start is not None and (start.year, start.month) in ((1980, 1), (1970, 1))


def place_name(sensor: Sensor) -> str:
    place = "floor" if sensor.place == "structure" else sensor.place
    if sensor.depth_m:
        return f"{place} {sensor.depth_m:g} m"
    return place if sensor.floor is None else f"{place} {sensor.floor}"
