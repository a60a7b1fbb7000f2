"""What the lab knows of an earthquake just now, and how to say it in a few lines."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from sqlite_utils import Database

from fieldd.common.language import tr
from labsync.catalog import earthquakes
from labsync.catalog.indexing import queue
from labsync.catalog.queries.absences import Absence, absences
from labsync.catalog.queries.sequences import SequenceDetails, sequence_details
from labsync.catalog.queries.shaking import StationShaking, shaking_of, ties_of
from labsync.catalog.rows import EarthquakeRow
from labsync.config import Lab
from labsync.processing.intensity import level
from labsync.products.geography import nearest_town, place_in_words
from labsync.products.maps.shaking import Silent, dense_cities, place_of
from labsync.products.text.wording import figure, marked_in_words

# Chosen so that a message fits a phone's screen.
_STRONGEST_IN_A_SUMMARY, _MOST_RIVALS = 5, 3

_known_zones = cache(available_timezones)


@dataclass(frozen=True)
class Situation:
    quake: EarthquakeRow
    zone: tzinfo | None  # None is this computer's
    stations: list[StationShaking]  # the strongest first, but the unreliable last
    absent: list[Absence]  # the nearest first
    pending: int  # files in the queue, of whatever earthquake
    ties: dict[str, EarthquakeRow]  # by station: another earthquake that its peak also fits
    sequence: SequenceDetails

    @property
    def is_aftershock(self) -> bool:
        return any(each.id == self.quake.id for each in self.sequence.aftershocks)

    @property
    def is_located(self) -> bool:
        return self.quake.latitude is not None and self.quake.longitude is not None

    @property
    def is_synthetic(self) -> bool:
        return any(station.synthetic for station in self.stations)

    @property
    def place(self) -> str | None:
        quake = self.quake
        in_words = place_in_words(quake.latitude, quake.longitude)
        return in_words or quake.name or self.coordinates

    @property
    def coordinates(self) -> str | None:
        latitude, longitude = self.quake.latitude, self.quake.longitude
        if latitude is None or longitude is None:
            return None
        north, east = "SN"[latitude >= 0], tr("WE")[longitude >= 0]
        return f"{abs(latitude):.2f}° {north}, {abs(longitude):.2f}° {east}"

    @property
    def silent(self) -> list[Silent]:
        return [(each.code, each.latitude, each.longitude) for each in self.absent]

    def headline(self) -> str:
        quake, made_up = self.quake, tr("SYNTHETIC: ") * self.is_synthetic
        size = tr("Earthquake")
        if quake.magnitude is not None and self.is_aftershock:
            size = tr("Magnitude {magnitude:.1f} aftershock", magnitude=quake.magnitude)
        elif quake.magnitude is not None:
            size = tr("Magnitude {magnitude:.1f} earthquake", magnitude=quake.magnitude)
        return f"{made_up}{size}, {self.place or tr('not yet located')}"

    def when(self) -> str:
        time = local_and_utc(datetime.fromisoformat(self.quake.time), self.zone)
        is_trigger = self.quake.source == "provisional"
        return tr("First record at {time}", time=time) if is_trigger else time

    def main_shock(self) -> Iterator[str]:
        """Yield a sentence that names the main shock, if it is another earthquake."""
        if (main := self.sequence.main).id == self.quake.id:
            return
        if self.quake.magnitude is None:
            kind = tr("It may be part of a sequence.")
        else:
            kind = tr("It is an aftershock.") if self.is_aftershock else tr("It is a foreshock.")
        yield f"{kind} " + tr(
            "The main shock{size} was at {time}.",
            size="" if main.magnitude is None else f" (M{main.magnitude:.1f})",
            time=local_and_utc(datetime.fromisoformat(main.time), self.zone),
        )

    def strongest(self) -> str:
        if not self.stations:
            return tr("No station has given a peak, so the shaking is unknown.")
        station = self.stations[0]
        if not station.is_reliable:
            return tr(
                "No station has given a reliable peak. The largest is {peak}, at {station}.",
                peak=acceleration_of(station),
                station=named(station),
            )
        degree = level(station.intensity)
        return tr(
            "Strongest shaking recorded: intensity {numeral} ({shaking}) at {station}.",
            numeral=marked_in_words(degree.numeral, station.mark),
            shaking=degree.shaking,
            station=named(station) + remark(station, " ({})"),
        )

    def cities(self) -> Iterator[str]:
        """Yield a sentence for each city with many stations.

        A far city's shaking matters, even if none of its stations is among the strongest.
        """
        for city, codes in dense_cities(self.quake, self.stations, self.silent).items():
            there = [each for each in self.stations if each.code in codes and each.is_reliable]
            if there and there[0] != self.stations[0]:
                degree = level(there[0].intensity)
                yield tr(
                    "In {city}: up to {numeral} ({shaking}), {peak} at {station}.",
                    city=city,
                    numeral=degree.numeral,
                    shaking=degree.shaking,
                    peak=acceleration_of(there[0]),
                    station=named(there[0]) + remark(there[0], " ({})"),
                )

    def coverage(self) -> str:
        return tr(
            "Stations with a peak: {count} of {total}.",
            count=len(self.stations),
            total=len(self.stations) + len(self.absent),
        )

    def not_reported(self, most: int) -> Iterator[str]:
        """Yield sentences about the stations with no peak. Each names up to `most` stations."""
        if silent := [each for each in self.absent if not each.has_record]:
            yield tr(
                "Not reported ({count}): {stations}. The shaking there is unknown.",
                count=len(silent),
                stations=some_of([*map(named, silent)], most),
            )
        if unusable := [each for each in self.absent if each.has_record]:
            yield tr(
                "With a record, but no usable peak at ground level ({count}): {stations}.",
                count=len(unusable),
                stations=some_of([*map(named, unusable)], most),
            )

    def preliminary(self, most: int) -> Iterator[str]:
        """Yield a sentence for each thing that may yet change."""
        if not self.is_located:
            yield tr("The epicentre is not known yet.")
        if self.quake.magnitude is None:
            yield tr("The magnitude is not known yet.")
        if self.quake.source == "header":
            yield tr("The location comes from a record's header, and not from an agency's list.")
        if awaited := [each for each in self.stations if each.preliminary]:
            yield tr(
                "Preliminary peaks, from the recorder's header while its record is on the way "
                "({count}): {stations}.",
                count=len(awaited),
                stations=some_of([*map(named, awaited)], most),
            )
        if unreliable := [each for each in self.stations if not each.is_reliable]:
            yield tr(
                "These peaks are unreliable, so they are listed last and give no intensity "
                "({count}): {stations}.",
                count=len(unreliable),
                stations=some_of([f"{named(s)}, {acceleration_of(s)}" for s in unreliable], most),
            )
        strongest_first = (self.ties[each.code] for each in self.stations if each.code in self.ties)
        rivals = list(dict.fromkeys(strongest_first))[: min(most, _MOST_RIVALS)]
        for rival in rivals:
            tied = [each for each in self.stations if self.ties.get(each.code) == rival]
            yield tr(
                "These peaks also fit the earthquake of {time:%H:%M:%S} UTC{size}, and may be of "
                "either one ({count}): {stations}.",
                time=rival.origin.time,
                size="" if rival.magnitude is None else f", M{rival.magnitude:.1f}",
                count=len(tied),
                stations=some_of([*map(named, tied)], most),
            )
        unnamed = (each for each in self.stations if self.ties.get(each.code) not in rivals)
        if candidates := [each for each in unnamed if each.is_candidate or each.code in self.ties]:
            yield tr(
                "These records may be of another earthquake ({count}): {stations}.",
                count=len(candidates),
                stations=some_of([*map(named, candidates)], most),
            )
        if self.pending:
            yield tr("Files still being processed: {count}.", count=self.pending)

    def summary(self) -> str:
        """Return the situation as the text of a message."""
        peaks = [
            f"{level(each.intensity).numeral if each.is_reliable else '?':<5}{named(each)}: "
            + marked_in_words(
                f"{figure(each.pga)} gal" + f", {figure(each.pgv)} cm/s" * (each.pgv is not None),
                each.mark,
            )
            + remark(each, " ({})")
            for each in self.stations[:_STRONGEST_IN_A_SUMMARY]
        ]
        paragraphs = (
            [self.headline(), self.when(), *self.main_shock()],
            [self.strongest(), *peaks, *self.cities()],
            [self.coverage(), *self.not_reported(10), *self.preliminary(10)],
        )
        return "\n\n".join("\n".join(lines) for lines in paragraphs)


def situation_of(lab: Lab, db: Database, earthquake: str) -> Situation:
    quake = earthquakes.find(db, earthquake)
    stations = shaking_of(db, quake.id)
    # The stations' time zone is preferred, since an epicentre may lie across a border.
    nearest_first = sorted(stations, key=lambda station: station.epicentral_km or 0)
    near: list[EarthquakeRow | StationShaking] = [*nearest_first, quake]
    return Situation(
        quake,
        local_zone(lab, ((each.latitude, each.longitude) for each in near)),
        stations,
        absences(lab, db, quake, {station.code for station in stations}),
        queue.pending_count(db),
        ties_of(db, quake, stations),
        sequence_details(lab, db, quake),
    )


def local_zone(lab: Lab, places: Iterable[tuple[float | None, float | None]]) -> tzinfo | None:
    """Return the time zone that the lab has set, or else that of the first place near a town."""
    if lab.config.report.timezone:
        return ZoneInfo(lab.config.report.timezone)
    for each in places:
        if (place := place_of(*each)) and (town := nearest_town(*place)):
            return ZoneInfo(town.timezone) if town.timezone in _known_zones() else None
    return None


def local_and_utc(time: datetime, zone: tzinfo | None) -> str:
    local = time.astimezone(zone)
    hours, minutes = divmod(int(f"{local:%z}"[1:5]), 100)
    sign = f"{local:%z}"[0].replace("-", "−")
    return tr(
        "{local:%Y-%m-%d %H:%M:%S} local time (UTC{offset}); {time:%Y-%m-%d %H:%M:%S} UTC",
        local=local,
        offset=f"{sign}{hours}" + f":{minutes:02}" * bool(minutes),
        time=time,
    )


def named(station: StationShaking | Absence) -> str:
    return " ".join((station.name or station.code).split()) or tr("an unknown station")


def acceleration_of(station: StationShaking) -> str:
    return marked_in_words(f"{figure(station.pga)} gal", station.mark)


def remark(station: StationShaking, pattern: str = "{}") -> str:
    if station.preliminary:
        return pattern.format(tr("preliminary"))
    return pattern.format(tr("unconfirmed")) if station.is_candidate else ""


def some_of(stations: Sequence[str], most: int) -> str:
    """List up to `most` stations. Semicolons separate them, since names hold commas."""
    names = "; ".join(stations[:most])
    if len(stations) <= most:
        return names
    return tr("{names}; and {count} more", names=names, count=len(stations) - most)
