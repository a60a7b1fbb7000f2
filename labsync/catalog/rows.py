"""Typed rows that several parts of the catalog share. Times stay text, as they are stored."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, fields
from datetime import datetime
from functools import lru_cache
from typing import Any, Literal, Self

from msgspec import Struct

from fieldd.common.database import from_json
from fieldd.common.times import iso
from fieldd.finding import Finding, Use
from fieldd.record import Origin, RecordType
from labsync.model.listed import EarthquakeKind
from labsync.model.marks import Mark
from labsync.model.reliability import Unreliable
from labsync.model.review import Change, Decision, Review
from labsync.model.soils import SoilKind
from labsync.processing.intensity import Intensity, RuleName
from labsync.rules.phase_arrivals import Trigger
from labsync.rules.sensor_alarms import TestVerdict

Status = Literal["pending", "processed", "failed"]


class RecordColumns(Struct, frozen=True):
    status: Status
    name: str
    sender: str | None
    received: str
    processed: str | None
    station: str
    time: str | None  # the start, or else the origin time in its header
    start: str | None
    recorded_start: str | None
    correction_s: float | None
    uncertainty_s: float | None
    time_basis: str | None
    duration_s: float | None
    sample_rate: float | None
    format: str | None
    attribute: RecordType | None
    quality: str | None
    synthetic: bool
    pga: float | None  # these three are the largest of any channel
    pgv: float | None
    pgd: float | None
    peak_mark: Mark | None  # of `pga` and `pgv`
    pgd_mark: Mark | None
    ground_pga: float | None  # the station's peak: the largest horizontal at ground level
    ground_pgv: float | None
    ground_mark: Mark | None  # of those two, and of the intensity
    latitude: float | None
    longitude: float | None
    vs30: float | None
    site_class: str | None
    earthquake: str | None
    candidate: str | None
    link: str | None
    magnitude: float | None
    epicentral_km: float | None
    hypocentral_km: float | None
    azimuth: float | None
    review: Decision | None  # an analyst's verdict on the whole record
    needs_review: bool
    station_name: str  # this and the soil are the station table's, or else the header's
    soil: str
    soil_kind: SoilKind | None
    network: str  # these four are the tables', or else the header's
    owner: str
    licence: str
    citation: str


class RecordRow(RecordColumns, frozen=True):
    id: str
    unreliable_json: str
    trigger_s: float | None  # these three are as in `Trigger`
    peak_s: float | None
    peak_gal: float | None
    reviews_json: str
    out_of_line: bool  # its peak, with those of its earthquake's other stations

    @property
    def unreliable(self) -> list[Unreliable]:
        return from_json(self.unreliable_json, list[Unreliable])

    @property
    def trigger(self) -> Trigger:
        """What association needs to know about it, apart from its header. It must have a time."""
        assert self.time
        return Trigger(
            id=self.id,
            station=self.station,
            time=datetime.fromisoformat(self.time),
            duration_s=self.duration_s or 0,
            latitude=self.latitude,
            longitude=self.longitude,
            has_start=bool(self.start),
            uncertainty_s=self.uncertainty_s,
            is_motion=self.attribute == "earthquake" and self.quality in ("good", "doubtful"),
            trigger_s=self.trigger_s,
            peak_s=self.peak_s,
            peak_gal=self.peak_gal,
        )


class UnreliableUse(Struct, frozen=True):
    """An `Unreliable` as JSON shows it, with its channel's name."""

    channel: str | None  # None for every channel
    use: Use
    code: str

    @classmethod
    def named(cls, found: Iterable[Unreliable], names: Sequence[str]) -> list[Self]:
        named = (cls(None if at is None else names[at], use, code) for at, use, code in found)
        return list(dict.fromkeys(named))


class ListedReview(Struct, frozen=True):
    """An analyst's verdict as JSON shows it, once for each channel that it names."""

    verdict: Decision
    channel: str | None  # None for the whole record
    channel_number: int | None  # from 1
    who: str
    why: str
    time: str
    lapsed: Change | None

    @classmethod
    def named(cls, reviews: Iterable[Review], names: Sequence[str]) -> list[Self]:
        by_index = dict(enumerate(names))
        listed = []
        for each in reviews:
            said = each.who, each.why, iso(each.time), each.lapsed
            own = [cls(each.verdict, by_index.get(c), c + 1, *said) for c in each.channels]
            listed += own or [cls(each.verdict, None, None, *said)]
        return listed


class ListedRecord(RecordColumns, frozen=True):
    """A record as lists and the API show it."""

    sha256: str
    earthquake_name: str | None
    intensity: float | None
    intensity_rule: RuleName
    intensity_is_rough: bool
    delay_s: float | None
    originals: list[str]
    findings: list[Finding]
    unreliable: list[UnreliableUse]
    other_earthquakes: list[str]  # a few that it should also hold; in a tie, its rival is first
    reviews: list[ListedReview]
    test: TestVerdict | None  # how it ended, if it is a functional test

    @property
    def stage(self) -> str | None:
        """The key of the one word that lists say of it."""
        if self.status != "processed":
            return self.status
        return f"test_{self.test}" if self.test else self.quality

    @property
    def unusual_type(self) -> RecordType | None:
        """Its type, unless that goes without saying beside its `stage`."""
        is_said = self.attribute == "test" and self.stage == f"test_{self.test}"
        return None if is_said or self.attribute == "earthquake" else self.attribute

    @property
    def ground_intensity(self) -> Intensity | None:
        """Its intensity, unless that is unknown or unreliable."""
        if self.intensity is None or self.ground_mark == "unreliable":
            return None
        return Intensity(self.intensity, self.intensity_rule, self.intensity_is_rough)


class EarthquakeRow(Struct, frozen=True):
    id: str
    source: EarthquakeKind
    time: str
    latitude: float | None
    longitude: float | None
    depth_km: float | None
    magnitude: float | None
    magnitude_type: str
    agency: str
    name: str
    agency_id: str | None

    @classmethod
    def of(
        cls, key: str, kind: EarthquakeKind, origin: Origin, agency_id: str | None = None
    ) -> Self:
        values: dict[str, Any] = asdict(origin) | {"time": iso(origin.time)}
        return cls(id=key, source=kind, agency_id=agency_id, **values)

    @property
    def origin(self) -> Origin:
        return _origin_of(self)


@lru_cache(maxsize=4096)  # in a sequence, each record asks for hundreds of them
def _origin_of(row: EarthquakeRow) -> Origin:
    values = {field.name: getattr(row, field.name) for field in fields(Origin)}
    values["time"] = datetime.fromisoformat(row.time)
    return Origin(**values)
