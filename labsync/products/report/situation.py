"""What the lab knows of an earthquake just now, and how to say it in a few lines."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from sqlite_utils import Database

from fieldd.common.language import Phrase, tr
from fieldd.common.times import now
from labsync.catalog import access, earthquakes, intensity_rule
from labsync.catalog.indexing import queue
from labsync.catalog.queries.absences import Absence, absences
from labsync.catalog.queries.sequences import SequenceDetails, sequence_details
from labsync.catalog.queries.shaking import StationShaking, shaking_of, ties_of
from labsync.catalog.rows import EarthquakeRow
from labsync.config import Lab
from labsync.processing.intensity import RuleName, level, method_of
from labsync.products.geography import city_of, nearest_town, place_in_words
from labsync.products.geography.towns import Town
from labsync.products.maps.shaking import Silent, place_of, silent_among
from labsync.products.text.access_wording import WITHHELD
from labsync.products.text.wording import acceleration_in, figure, marked_in_words

# Chosen so that a message fits a phone's screen.
_STRONGEST_IN_A_SUMMARY, _MOST_RIVALS, _MOST_CITIES = 5, 3, 3
_FAR_KM = 50  # chosen: with no station nearer than this, the strongest shaking went unrecorded
_TIME_TO_ARRIVE = timedelta(
    hours=24
)  # chosen: a file that comes later is seldom of this earthquake

_known_zones = cache(available_timezones)


@dataclass(frozen=True)
class Situation:
    quake: EarthquakeRow
    zone: tzinfo | None  # None is this computer's
    stations: list[StationShaking]  # the strongest first, but the unreliable last
    absent: list[Absence]  # the nearest first
    pending: int  # records in the queue that are, or are likely to be, of this earthquake
    ties: dict[str, EarthquakeRow]  # by station: another earthquake that its peak also fits
    sequence: SequenceDetails
    rule: RuleName  # of the intensities
    is_partial: bool = False  # a station that may have recorded it is hidden from this viewer
    holds_restricted: bool = False  # it tells something that the public may not see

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
    def lacking(self) -> list[Absence]:
        """The stations that should have given a peak. A roof or a borehole is not among them."""
        return [each for each in self.absent if each.reason != "not_ground"]

    @property
    def off_the_ground(self) -> list[Absence]:
        return [each for each in self.absent if each.reason == "not_ground"]

    @property
    def silent(self) -> list[Silent]:
        return silent_among(self.absent)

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

    def not_for_publication(self) -> Iterator[str]:
        if self.holds_restricted:
            yield tr("This holds data of restricted stations. It is not for publication.")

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
            size=_size_of(main.magnitude),
            time=local_and_utc(datetime.fromisoformat(main.time), self.zone),
        )

    def strongest(self, unit: str = "gal") -> str:
        if not self.stations and self.is_partial:
            return tr("No peak is public, but the restricted stations may have recorded shaking.")
        if not self.stations:
            return tr("No station has given a peak, so the shaking is unknown.")
        station = self.stations[0]
        if not station.is_reliable:
            return tr(
                "No station has given a reliable peak. The largest is {peak}, at {station}.",
                peak=acceleration_of(station, unit),
                station=with_code(station),
            )
        degree = level(station.intensity)
        return tr(
            "Strongest shaking recorded: intensity {numeral} ({shaking}) at {station}.",
            numeral=marked_in_words(degree.numeral + " JMA" * (self.rule == "jma"), station.mark),
            shaking=degree.shaking,
            station=", ".join(filter(None, (_with_remark(station), _whereabouts(station)))),
        )

    def cities(self, unit: str = "gal") -> Iterator[str]:
        """Yield a sentence for each of the cities with most stations, but for the strongest's.

        A far city's shaking matters, even if none of its stations is among the strongest.
        """
        cities: dict[Town, list[StationShaking]] = {}
        for station in self.stations:
            if station.is_reliable and (city := _city_of(station)):
                cities.setdefault(city, []).append(station)
        others = [city for city, there in cities.items() if there[0] != self.stations[0]]
        chosen = sorted(others, key=lambda city: (len(cities[city]), city.fame))[-_MOST_CITIES:]
        for city in (each for each in others if each in chosen):
            degree = level((strongest := cities[city][0]).intensity)
            yield tr(
                "In {city}: up to {numeral} ({shaking}), {peak} at {station}.",
                city=city.name,
                numeral=degree.numeral,
                shaking=degree.shaking,
                peak=acceleration_of(strongest, unit),
                station=_with_remark(strongest),
            )

    def unwatched(self) -> Iterator[str]:
        """Yield a warning if no station near the epicentre has given a peak."""
        distances = [each.epicentral_km for each in self.stations if each.is_reliable]
        if distances and (km := min(each or 0 for each in distances)) >= _FAR_KM:
            yield tr(
                "There is no reliable reading within {km:.0f} km of the epicentre, where the "
                "shaking may have been stronger.",
                km=km,
            )

    def counted(self) -> str:
        return tr(
            "Stations with a peak: {count} of {total}.",
            count=len(self.stations),
            total=len(self.stations) + len(self.lacking),
        )

    def coverage(self) -> str:
        return f"{self.counted()} {WITHHELD}" if self.is_partial else self.counted()

    def not_reported(self, most: int) -> Iterator[str]:
        """Yield sentences about the stations with no peak. Each names up to `most` stations."""
        absent = self.lacking
        yield from caveat(
            Phrase("Nothing has come from {count}, so the shaking there is unknown"),
            [each for each in absent if not each.has_record and each.reason != "out_of_service"],
            most,
        )
        yield from caveat(
            Phrase("With {count} out of service, the shaking there is unknown"),
            [each for each in absent if each.reason == "out_of_service"],
            most,
        )
        yield from caveat(
            Phrase("No usable peak could be taken from {count}, so the shaking there is unknown"),
            [each for each in absent if each.has_record and each.reason != "rejected"],
            most,
        )
        yield from caveat(
            Phrase("An analyst rejected the record of {count}, so the shaking there is unknown"),
            [each for each in absent if each.reason == "rejected"],
            most,
        )
        # They say nothing of the shaking, and the later pages list them.
        yield from caveat(
            Phrase(
                "This report leaves out {count} with no horizontal record at ground level, as on "
                "a roof or in a borehole"
            ),
            self.off_the_ground,
            min(most, 3),
        )

    def preliminary(self, most: int) -> Iterator[str]:
        """Yield a sentence for each thing that may yet change."""
        stations = self.stations
        if not self.is_located:
            yield tr("The epicentre is not known yet.")
        if self.quake.magnitude is None:
            yield tr("The magnitude is not known yet.")
        if self.quake.source == "header":
            yield tr(
                "The location is copied from a record's header, and may have been revised since."
            )
        yield from caveat(
            Phrase("The peaks of {count} are preliminary, until the whole record arrives"),
            [each for each in stations if each.preliminary],
            most,
        )
        yield from caveat(
            Phrase("The peaks of {count} are unreliable, so they come last and give no intensity"),
            [each for each in stations if not each.is_reliable],
            most,
        )
        yield from caveat(
            Phrase("The position of {count} is not known"),
            [each for each in stations if each.latitude is None],
            most,
        )
        yield from self._doubts(most)
        if self.pending:
            yield tr("Records still being processed: {count}.", count=self.pending)

    def _doubts(self, most: int) -> Iterator[str]:
        """Yield sentences about the peaks that may be of another earthquake."""
        strongest_first = (self.ties[each.code] for each in self.stations if each.code in self.ties)
        rivals = list(dict.fromkeys(strongest_first))[: min(most, _MOST_RIVALS)]
        for rival in rivals:
            yield from caveat(
                Phrase(
                    "The peaks of {count} also fit the earthquake of {time:%H:%M:%S} local "
                    "time{size}, and may be of either one"
                ),
                [each for each in self.stations if self.ties.get(each.code) == rival],
                most,
                time=datetime.fromisoformat(rival.time).astimezone(self.zone),
                size=_size_of(rival.magnitude),
            )
        unnamed = (each for each in self.stations if self.ties.get(each.code) not in rivals)
        yield from caveat(
            Phrase("The peaks of {count} are unconfirmed, and may be of another earthquake"),
            [each for each in unnamed if each.is_candidate or each.code in self.ties],
            most,
        )

    def summary(self) -> str:
        """Return the situation as the text of a message."""
        peaks = [
            f"{level(each.intensity).numeral if each.is_reliable else '?':<5}{with_code(each)}: "
            + marked_in_words(
                f"{figure(each.pga)} gal" + f", {figure(each.pgv)} cm/s" * (each.pgv is not None),
                each.mark,
            )
            + remark(each, " ({})")
            for each in self.stations[:_STRONGEST_IN_A_SUMMARY]
        ]
        paragraphs = (
            [self.headline(), self.when(), *self.main_shock(), *self.not_for_publication()],
            [self.strongest(), *peaks, *self.cities(), *self.unwatched()],
            [self.coverage(), *self.not_reported(10), *self.preliminary(10)],
            [method_of(self.rule, (each.intensity for each in self.stations))] * bool(peaks),
        )
        return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def situation_of(lab: Lab, db: Database, earthquake: str) -> Situation:
    quake = earthquakes.find(db, earthquake)
    stations = shaking_of(db, quake.id)
    # The stations' time zone is preferred, since an epicentre may lie across a border.
    nearest_first = sorted(stations, key=lambda station: station.epicentral_km or 0)
    near: list[EarthquakeRow | StationShaking] = [*nearest_first, quake]
    absent = absences(lab, db, quake, {station.code for station in stations})
    # An unread file has no time yet. It counts if it came soon from a station that owes its record.
    owing = {each.code for each in absent} | {each.code for each in stations if each.preliminary}
    time = datetime.fromisoformat(quake.time)
    unread = owing.intersection(queue.unread_senders(db, time, time + _TIME_TO_ARRIVE))
    codes = [each.code for each in stations] + [each.code for each in absent]
    return Situation(
        quake,
        local_zone(lab, ((each.latitude, each.longitude) for each in near)),
        stations,
        absent,
        queue.pending_of(db, quake.id) + len(unread),
        ties_of(db, quake, stations),
        sequence_details(lab, db, quake),
        intensity_rule(db),
        bool(access.withheld_near(db, quake)),
        access.closes_part_of(db, quake.id, codes, now()),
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


def with_code(station: StationShaking | Absence) -> str:
    """Return a station's name and code, since maps show the code and two may share a name."""
    name = named(station)
    return name if station.code in (name, "") else f"{name} ({station.code})"


def _with_remark(station: StationShaking) -> str:
    return with_code(station) + remark(station, ", {}")


def _city_of(station: StationShaking) -> Town | None:
    place = None if station.position_mark else place_of(station.latitude, station.longitude)
    return city_of(*place) if place else None


def _whereabouts(station: StationShaking) -> str | None:
    if city := _city_of(station):
        return tr("in {town}", town=city.name)
    return None if station.position_mark else place_in_words(station.latitude, station.longitude)


def _size_of(magnitude: float | None) -> str:
    return "" if magnitude is None else f" (M{magnitude:.1f})"


def acceleration_of(station: StationShaking, unit: str) -> str:
    return marked_in_words(f"{acceleration_in(unit, station.pga)} {unit}", station.mark)


def remark(station: StationShaking, pattern: str = "{}") -> str:
    if station.preliminary:
        return pattern.format(tr("preliminary"))
    return pattern.format(tr("unconfirmed")) if station.is_candidate else ""


def count_of(stations: int) -> str:
    return tr("1 station") if stations == 1 else tr("{count} stations", count=stations)


def caveat(
    words: Phrase, stations: Sequence[StationShaking | Absence], most: int, **values: object
) -> Iterator[str]:
    """Yield one sentence that counts some stations and names up to `most`, if there are any.

    `{count}` is never the subject of `words`, so that one wording serves for one and for many.
    """
    if stations:
        said = str(words).format(count=count_of(len(stations)), **values)
        yield f"{said}: {some_of([*map(with_code, stations)], most)}."


def some_of(stations: Sequence[str], most: int) -> str:
    """List up to `most` stations. Semicolons separate them, since names hold commas."""
    names = "; ".join(stations[:most])
    if len(stations) <= most:
        return names
    return tr("{names}; and {count} more", names=names, count=len(stations) - most)
