"""How a recorder's move or a sensor's turn changes the station table's dated rows."""

from collections.abc import Callable
from datetime import datetime
from typing import Any

import numpy as np
from msgspec.structs import replace

from fieldd.checks.recognition import plain_serial
from fieldd.record import Channel, Component
from labsync.model.epochs import StationEpoch
from labsync.model.equipment import EARLIEST, LATEST, Placement
from labsync.notation.orientation import Direction, label_of, parse_direction, split_labels
from labsync.rules.amending import StationTable
from labsync.rules.assignment import is_same_model
from labsync.rules.equipment import serial_in

_NO_RECORDER: dict[str, Any] = {"instrument": "", "serial": "", "key": None}
_MOST_KEY = 255  # an SMAC-MD's header has one byte for it


def place(table: StationTable, placement: Placement) -> None:
    """Change the rows from a placement's time on, up to the next change of the same thing."""
    code, start = table.now(placement.station), placement.start or EARLIEST
    if placement.kind == "recorder" and placement.action == "install":
        _install(table, code, placement)
    elif placement.kind == "recorder" and placement.action != "turn":
        table.dated.setdefault((placement.item[1], "shelved"), set()).add(start)
        for each in _homes(table, placement, start) if placement.serial else [code]:
            _change(table, each, "emptied", start, LATEST, _emptied)
    if (azimuth := placement.azimuth) is not None:

        def turn(row: StationEpoch) -> StationEpoch:
            was = row.orientation or placement.channels
            return replace(row, orientation=turned(was, placement.position, azimuth) or was)

        _open_row(table, code, start)
        _change(table, code, f"sensor {placement.position}", start, placement.end or LATEST, turn)


def _install(table: StationTable, code: str, placement: Placement) -> None:
    start, end = placement.start or EARLIEST, placement.end or LATEST
    later = [
        row.start
        for row in table.epochs()
        if row.code != code and row.start and row.start > start and has_recorder(row, placement)
    ]
    later += (time for time in table.dated.get((placement.item[1], "shelved"), ()) if time > start)
    for other in _homes(table, placement, start):
        if other != code:
            _change(table, other, "emptied", start, end, _emptied)
    _open_row(table, code, start)
    _change(table, code, "recorder", start, end, lambda row: _with_recorder(row, placement))
    if (gone := min([end, *later])) < LATEST and code in _homes(table, placement, gone):
        _change(table, code, "emptied", gone, LATEST, _emptied)


def has_recorder(row: StationEpoch, placement: Placement) -> bool:
    if placement.serial[-1:].upper() not in (row.serial[-1:].upper(), str(row.key)[-1]):
        return False  # most rows, at little cost
    numbers = {plain_serial(row.serial), plain_serial(row.key)} - {""}
    return placement.item[1] in numbers and is_same_model(row.instrument, placement.model)


def _homes(table: StationTable, placement: Placement, time: datetime) -> list[str]:
    codes = {row.code for row in table.epochs() if has_recorder(row, placement)}
    rows = (_row_at(table, code, time) for code in sorted(codes))
    return [row.code for row in rows if row and has_recorder(row, placement)]


def _emptied(row: StationEpoch) -> StationEpoch:
    return replace(row, **_NO_RECORDER)


def _with_recorder(row: StationEpoch, placement: Placement) -> StationEpoch:
    """Return a row with another recorder. Another model has its own channels and scale."""
    if has_recorder(row, placement):
        return replace(row, instrument=row.instrument or placement.model)
    if not is_same_model(row.instrument, placement.model):
        row = replace(_emptied(row), orientation="", gal_per_count=None, responses=())
    model, number = placement.model or row.instrument, placement.item[1]
    is_key = number.isascii() and number.isdigit() and int(number) <= _MOST_KEY
    if is_key and not plain_serial(row.serial) and ("smac" in model.lower() or row.key is not None):
        return replace(row, instrument=model, key=int(number))
    return replace(row, instrument=model, serial=placement.serial)


def _start(row: StationEpoch) -> datetime:
    return row.start or EARLIEST


def _row_at(table: StationTable, code: str, time: datetime) -> StationEpoch | None:
    covering = (row for row in table.rows.get(code, {}).values() if row.covers(time))
    return max(covering, key=_start, default=None)


def _open_row(table: StationTable, code: str, start: datetime) -> None:
    """Give a row to a station that has none, because it is known only from its files."""
    if not table.rows.get(code):
        since = None if start == EARLIEST else start
        table.rows[code] = {since: StationEpoch(code, start=since)}


def _change(
    table: StationTable,
    code: str,
    topic: str,
    start: datetime,
    end: datetime,
    changed: Callable[[StationEpoch], StationEpoch],
) -> None:
    """Change a station's rows from `start`, for as long as they say the same of a topic.

    It stops too where an earlier entry has dated a change, which may have left the rows as they
    were. A recorder that is put in also fills the rows that another's leaving has emptied. So
    visits can be entered in any order.
    """
    is_recorder = topic in ("recorder", "emptied")
    emptied = table.dated.get((code, "emptied"), set()) if topic == "recorder" else set()

    def said(row: StationEpoch) -> str:
        return plain_serial(serial_in(row)) if is_recorder else row.orientation

    dated = table.dated.get((code, "recorder" if is_recorder else topic), ())
    end = min([end, *(time for time in dated if time > start)])
    table.dated.setdefault((code, topic), set()).add(start)
    own = table.rows.get(code, {})
    rows = sorted(own.values(), key=_start)
    first = _row_at(table, code, start) or next((r for r in rows if _start(r) > start), None)
    for row in rows[rows.index(first) :] if first else ():
        assert first
        is_vacant = row.start in emptied and not said(row)
        if _start(row) >= end or (said(row) != said(first) and not is_vacant):
            break
        if (new := changed(row)) == row:
            continue
        if _start(row) < start:
            own[row.start], new = replace(row, end=start), replace(new, start=start)
        if end < (row.end or LATEST):
            own.setdefault(end, replace(row, start=end))
            new = replace(new, end=end)
        own[new.start] = new
    for row in rows if first and is_recorder else ():
        assert first
        # An older row that was left open would go on claiming the recorder that has gone.
        if _start(row) < _start(first) and row.covers(start) and said(row) == said(first):
            own[row.start] = replace(row, end=first.start)


def turned(orientation: str, position: int, azimuth: float) -> str:
    """Return the directions with a sensor's first horizontal at this azimuth, or else a blank.

    The other horizontal keeps its angle to it. If that is unknown, so is its azimuth.
    """
    labels = split_labels(orientation)
    own = {
        at: parse_direction(label) or Direction()
        for at, label in list(enumerate(labels))[3 * position - 3 : 3 * position]
    }
    level = [(at, each.azimuth) for at, each in own.items() if each.component != "V"]
    for at, old in level:
        if at == level[0][0]:
            labels[at] = direction_label(None, azimuth % 360)
        elif old is not None and level[0][1] is not None:
            labels[at] = direction_label(None, (azimuth + old - level[0][1]) % 360)
        else:
            labels[at] = own[at].component or "T"
    was, now = (list(map(parse_direction, each)) for each in (split_labels(orientation), labels))
    return "" if not level else orientation if was == now else " ".join(labels)


def direction_label(component: Component | None, azimuth: float | None) -> str:
    return label_of(Channel("", np.zeros(0), component, azimuth))
