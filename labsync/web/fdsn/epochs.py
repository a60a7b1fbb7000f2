"""A station's epochs and its channels', from the table and, where that is silent, its records."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import groupby, pairwise

from sqlite_utils import Database

from labsync.catalog.queries import changes, search, waveforms
from labsync.catalog.queries.waveforms import Recording
from labsync.catalog.stations.known import with_header
from labsync.catalog.stations.station_table import station_table
from labsync.config import Lab
from labsync.formats.waveforms import seed_writer
from labsync.formats.waveforms.seed_inventory import SeedChannel, midnight_before
from labsync.model.epochs import StationEpoch
from labsync.products.exporting.exports import network_code
from labsync.rules.assignment import epoch_at
from labsync.rules.station_history import Setup, spans

_INSTANT = timedelta(microseconds=1)

_Run = tuple[tuple[float, float | None], list[Recording]]  # those with one rate and azimuth


@dataclass(frozen=True)
class Epoch:
    """A station in one place, under one row of the table."""

    network: str
    row: StationEpoch  # blank where the table has none
    latitude: float
    longitude: float
    start: datetime
    is_start_known: bool
    end: datetime | None

    @property
    def last(self) -> datetime | None:
        return self.end and self.end - _INSTANT


@dataclass(frozen=True)
class ChannelEpoch:
    channel: SeedChannel
    start: datetime
    end: datetime | None
    recordings: Sequence[Recording]


def station_epochs(lab: Lab, db: Database) -> list[Epoch]:
    """Return every station's epochs, by code and time.

    StationXML demands a position, so a time without one is left out.
    """
    table, edited = station_table(db), changes.table_edit_times(db)
    found: list[Epoch] = []
    for code in search.station_codes(db):
        for row, first, end in _stretches(code, [row for row in table if row.code == code]):
            listed = min(edited.get(code, ()), default=None)
            found += _epochs_of(db, network_code(lab, row.network, code), row, first, end, listed)
    return found


def _stretches(
    code: str, rows: Sequence[StationEpoch]
) -> Iterator[tuple[StationEpoch, datetime | None, datetime | None]]:
    """Divide all of time by which row is in force. Rows may overlap, or leave gaps."""
    edges = sorted({time for row in rows for time in (row.start, row.end) if time})

    def in_force(span: tuple[datetime | None, datetime | None]) -> StationEpoch:
        first, end = span
        return epoch_at(rows, code, first or (end and end - _INSTANT)) or StationEpoch(code)

    for row, group in groupby(pairwise([None, *edges, None]), in_force):
        parts = list(group)
        yield row, parts[0][0], parts[-1][1]


def _epochs_of(
    db: Database,
    network: str,
    row: StationEpoch,
    first: datetime | None,
    end: datetime | None,
    listed: datetime | None,
) -> Iterator[Epoch]:
    last = end and end - _INSTANT
    places: list[tuple[datetime | None, float | None, float | None]]
    if row.latitude is None:
        recorded = waveforms.positions(db, row.code, first, last)
        stays = spans(
            (p.since, Setup(latitude=p.latitude, longitude=p.longitude)) for p in recorded
        )
        places = [(stay.first, stay.latitude, stay.longitude) for stay in stays]
    else:
        places = [(None, row.latitude, row.longitude)]
    if not places:
        return
    is_listed = row != StationEpoch(row.code)
    is_known = is_listed and first is not None
    if first and is_known:
        start = first
    else:
        signs = (
            waveforms.first_start(db, row.code, first, last),
            last,
            listed if is_listed else None,
        )
        start = midnight_before(min(sign for sign in signs if sign))
        start = max(start, first or start)
    moves = [since.replace(microsecond=0) for since, _, _ in places[1:] if since]
    for (_, latitude, longitude), since, until in zip(
        places, [start, *moves], [*moves, end], strict=True
    ):
        if latitude is not None and longitude is not None and since != until:
            yield Epoch(
                network, row, latitude, longitude, since, is_known and since == start, until
            )


def recordings_in(db: Database, epoch: Epoch) -> list[Recording]:
    found = waveforms.recordings(db, epoch.row.code, epoch.start, epoch.last)
    return [recording for recording in found if recording.start >= epoch.start]


def facts_of(db: Database, epoch: Epoch) -> StationEpoch:
    """Return an epoch's row, with the header of its latest record filling the blanks."""
    record = waveforms.last_record(db, epoch.row.code, epoch.start, epoch.last)
    return with_header(db, epoch.row, record)


def channel_epochs(
    epoch: Epoch, facts: StationEpoch, recordings: Sequence[Recording]
) -> list[ChannelEpoch]:
    """Return a station's channel epochs.

    A channel lasts as its station does, unless a record shows another rate or direction.
    """
    histories: dict[tuple[int, str | int], list[_Run]] = {}
    for (rate, uses), group in groupby(recordings, lambda each: (each.sample_rate, each.channels)):
        alike = list(group)
        for use in uses:
            runs = histories.setdefault(use.slot, [])
            if not runs or runs[-1][0] != (rate, use.azimuth):
                runs.append(((rate, use.azimuth), []))
            runs[-1][1].extend(alike)
    found = []
    for (sensor, axis), runs in histories.items():
        component, position = (axis, 0) if isinstance(axis, str) else (None, axis)
        changed = [run[0].start.replace(microsecond=0) for _, run in runs[1:]]
        for ((rate, azimuth), run), start, next_start in zip(
            runs, [epoch.start, *changed], [*changed, None], strict=True
        ):
            channel = seed_writer.describe(sensor, component, azimuth, rate, position)
            # Two recorders side by side overlap.
            end = max(next_start, run[-1].end) if next_start else epoch.end
            found.append(
                ChannelEpoch(replace(channel, sensor=facts.sensor(sensor)), start, end, run)
            )
    return sorted(found, key=lambda each: (each.channel.location, each.channel.code, each.start))
