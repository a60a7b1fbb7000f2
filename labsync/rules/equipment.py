"""Where each item has been, and where each calibration holds."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from itertools import groupby, zip_longest

from msgspec.structs import replace

from fieldd.checks.recognition import plain_serial
from labsync.model.epochs import StationEpoch
from labsync.model.equipment import (
    EARLIEST,
    LATEST,
    CalibratedSpan,
    Calibration,
    EquipmentChange,
    EquipmentStay,
    Placement,
    StaySource,
)

ONE_VISIT = timedelta(days=1)  # a date with no hour stands for any time of that day


def stays_from(placements: Iterable[tuple[Placement, StaySource]]) -> list[EquipmentStay]:
    """Return the stays that placements make, oldest first. Of two at one time, the later holds.

    An item is in one place, and a position holds one item: the one that was there is shelved.
    """
    stays: list[EquipmentStay] = []
    of_item: dict[object, int] = {}  # these two hold the indices of the open stays
    of_position: dict[object, int] = {}

    def close(at: int | None, time: datetime | None) -> EquipmentStay | None:
        if at is None:
            return None
        stay = stays[at] = replace(stays[at], end=time or EARLIEST)
        of_item.pop(stay.item, None)
        of_position.pop((stay.kind, stay.station, stay.position), None)
        return stay

    def begin(stay: EquipmentStay) -> None:
        if stay.serial:
            of_item[stay.item] = len(stays)
        if stay.station:
            of_position[stay.kind, stay.station, stay.position] = len(stays)
        stays.extend([stay] * bool(stay.serial or stay.station))

    def shelve(stay: EquipmentStay | None, source: StaySource) -> None:
        if stay:
            begin(EquipmentStay(stay.kind, stay.serial, stay.model, "", 1, stay.end, source=source))

    def first_seen(gone: Placement, there: int | None) -> int | None:
        """Give its stay to an item that is first heard of as it leaves, and return the index."""
        if there is None:
            place = gone.kind, gone.station, gone.position
            ends = (s.end for s in reversed(stays) if (s.kind, s.station, s.position) == place)
            begin(EquipmentStay(gone.kind, gone.serial, gone.model, *place[1:], next(ends, None)))
        elif not stays[there].serial:
            stays[there] = replace(stays[there], serial=gone.serial)
            return there
        return of_item.get(gone.item)

    for time, is_start, each, source in _in_order(placements):
        place = each.kind, each.station, each.position
        own, there = of_item.get(each.item), of_position.get(place)
        if not is_start:
            if there is not None and stays[there].item == each.item:
                shelve(close(there, time), source)
        elif each.action == "install" and own is not None and own == there:
            stays[own] = replace(stays[own], model=each.model or stays[own].model)
        else:
            is_in = each.action == "install"
            if not is_in and each.station and each.serial and own is None:
                own = first_seen(each, there)
            left = close(own if each.serial or is_in else there, time)
            if is_in or (each.station and own is None):
                shelve(close(of_position.get(place), time), source)
            serial, model = (left.serial, left.model) if left else (each.serial, "")
            where = (each.station, each.position) if is_in else ("", 1)
            stay = EquipmentStay(
                each.kind, serial, each.model or model, *where, time, source=source
            )
            begin(replace(stay, is_retired=each.action == "retire", note=each.note))
    return [stay for stay in stays if stay.end != (stay.start or EARLIEST)]


def _in_order(
    placements: Iterable[tuple[Placement, StaySource]],
) -> list[tuple[datetime | None, bool, Placement, StaySource]]:
    """Return each placement's start and any end. At one time, the ends come first."""
    moves = [pair for pair in placements if pair[0].action != "turn"]
    events = [(each.start, True, each, source) for each, source in moves]
    events += ((each.end, False, each, source) for each, source in moves if each.end)
    return sorted(events, key=lambda event: (event[0] or EARLIEST, event[1]))


def _first(*times: datetime | None) -> datetime | None:
    return min(filter(None, times), default=None)


def serial_in(row: StationEpoch) -> str:
    """Return the number of a row's recorder. An SMAC-MD may be known only by its key."""
    return row.serial if plain_serial(row.serial) else "" if row.key is None else str(row.key)


def recorders_in(table: Iterable[StationEpoch]) -> list[EquipmentStay]:
    """Return the recorders' stays at stations. `table` is in order of code and start."""
    stays: list[EquipmentStay] = []
    for code, group in groupby(table, lambda row: row.code):
        rows = list(group)
        for row, following in zip_longest(rows, rows[1:]):
            end = _first(row.end, following.start if following else None)
            stay = EquipmentStay(
                "recorder", serial_in(row), row.instrument, code, 1, row.start, end, "table"
            )
            last = stays[-1] if stays else None
            if last and (last.station, last.item, last.end) == (code, stay.item, row.start):
                stays[-1] = replace(last, end=end, model=stay.model or last.model)
            elif stay.serial or stay.model:
                stays.append(stay)
    return stays


def off_station(
    at_stations: Sequence[EquipmentStay], placements: Sequence[Placement]
) -> Iterator[EquipmentStay]:
    """Yield one recorder's stays on the shelf: between its stations, and where it was put there."""
    said = {p.start or EARLIEST: p for p in placements if p.action in ("shelve", "retire")}
    known: list[EquipmentStay | Placement] = [*at_stations, *placements]
    model = next((each.model for each in reversed(known) if each.model), "")
    starts = {*said, *(stay.end for stay in at_stations if stay.end)}
    bounds = {*starts, *(stay.start for stay in at_stations if stay.start)}
    for start in sorted(starts):
        if not any(stay.covers(start) for stay in at_stations):
            end = min((time for time in bounds if time > start), default=None)
            own, since = said.get(start), None if start == EARLIEST else start
            stay = EquipmentStay("recorder", known[0].serial, model, "", 1, since, end, "table")
            if own:
                is_retired = own.action == "retire"
                stay = replace(stay, source="operator", is_retired=is_retired, note=own.note)
            yield stay


def in_turn(stays: Iterable[EquipmentStay]) -> list[EquipmentStay]:
    """Return one item's stays in order. A card leaves when its log ends or its next stay begins."""
    ordered = sorted(stays, key=lambda stay: stay.start or stay.end or EARLIEST)
    if ordered[0].kind != "card":
        return sorted(ordered, key=lambda stay: stay.start or EARLIEST)
    found = []
    for stay, following in zip_longest(ordered, ordered[1:]):
        begins = (following.start or following.end) if following else None
        found.append(stay := replace(stay, end=_first(stay.end, begins)))
        if stay.station and stay.end and stay.end != begins:
            found.append(replace(stay, station="", position=1, start=stay.end, end=begins, note=""))
    return [stay for stay in found if not stay.end or stay.start != stay.end]


def swaps_in(
    stays: Iterable[EquipmentStay], table: Sequence[StationEpoch], placements: Iterable[Placement]
) -> dict[str, list[EquipmentChange]]:
    """Return when each station's recorder, sensors and battery came or went.

    A station's first row tells only since when the table knows of its recorder.
    """
    first = {row.code: row.start for row in reversed(table)}
    said = {(each.station, each.start) for each in placements if each.kind == "recorder"}
    found: dict[str, list[EquipmentChange]] = {}
    for stay in stays:
        code, sensor = stay.station, stay.position - 1 if stay.kind == "sensor" else None
        for time in filter(None, (stay.start, stay.end)):
            is_opening = stay.kind == "recorder" and time == first[code]
            if code and stay.kind != "card" and (not is_opening or (code, time) in said):
                found.setdefault(code, []).append(EquipmentChange(time, stay.kind, sensor))
    return found


def calibrated_spans(
    calibrations: Iterable[Calibration],
    stays: Sequence[EquipmentStay],
    swaps: Mapping[str, Sequence[EquipmentChange]],
) -> list[CalibratedSpan]:
    """Return where and when calibrations hold. Of two spans, the later in the list outranks."""
    of_sensor: dict[str, list[EquipmentStay]] = {}
    for stay in (stay for stay in stays if stay.station and stay.kind == "sensor"):
        of_sensor.setdefault(stay.item[1], []).append(stay)
    return [
        span
        for each in sorted(calibrations, key=lambda each: (each.start, bool(each.channel)))
        for span in (_of_sensor(each, of_sensor) if each.serial else _of_station(each, swaps))
        if span.start < (span.end or LATEST)
    ]


def _of_sensor(
    calibration: Calibration, stays: Mapping[str, Sequence[EquipmentStay]]
) -> Iterator[CalibratedSpan]:
    for stay in stays.get(plain_serial(calibration.serial), ()):
        start = max(calibration.start, stay.start or EARLIEST)
        end = _first(calibration.end, stay.end)
        yield CalibratedSpan(stay.station, start, end, stay.position - 1, calibration)


def _of_station(
    calibration: Calibration, swaps: Mapping[str, Sequence[EquipmentChange]]
) -> Iterator[CalibratedSpan]:
    """Yield the span of a station's calibration, which ends when its sensor or recorder changes.

    One that is dated on the day of such a change is of what was put in.
    """
    name = calibration.channel
    sensor = (int(name) - 1) // 3 if name.isdigit() else int(name[1:] or 1) - 1
    changes = {
        each.time
        for each in swaps.get(calibration.station, ())
        if each.what != "battery" and (not name or each.sensor in (None, sensor))
        if each.time > calibration.start
    }
    same_day = {time for time in changes if time - calibration.start < ONE_VISIT}
    start = max(same_day, default=calibration.start)
    end = _first(calibration.end, *(changes - same_day))
    yield CalibratedSpan(calibration.station, start, end, None, calibration)
