"""How an imported row changes a station's rows."""

from collections.abc import Sequence
from typing import Any

from msgspec.structs import replace

from labsync.model.epochs import GROUND, StationEpoch


def amended(known: Sequence[StationEpoch], row: StationEpoch) -> list[StationEpoch]:
    """Return the rows to store, given those that its station has.

    A Vs30, site class or zone lasts until a table gives another, or a blank cell. A row with no
    more than those and a name adds them to the row with its start, or with none to all.
    """
    said = {n: getattr(row, n) for n in GROUND if getattr(row, n) or n in row.cleared}
    row = replace(row, cleared=())
    added: dict[str, Any] = said | ({"name": row.name} if row.name else {})
    if known and row == StationEpoch(row.code, **added):
        return [replace(each, **added) for each in known]
    same = next((each for each in known if each.start == row.start), None)
    if same and said and row == StationEpoch(row.code, start=row.start, end=row.end, **added):
        return [replace(same, end=row.end or same.end, **added)]
    if source := same or _nearest(known, row):
        return [replace(row, **{n: getattr(source, n) for n in GROUND if n not in said})]
    return [row]


def emptied(before: StationEpoch, after: StationEpoch) -> list[str]:
    """Return the fields that had a value, and now have none."""
    blank = StationEpoch(before.code)
    return [
        name
        for name in StationEpoch.__struct_fields__
        if getattr(before, name) != getattr(after, name) == getattr(blank, name)
    ]


def _nearest(known: Sequence[StationEpoch], row: StationEpoch) -> StationEpoch | None:
    """Return the last row that begins before this one, or else the first."""
    in_order = sorted(known, key=lambda each: (bool(each.start), each.start))
    before = [each for each in in_order if not (each.start and row.start) or each.start < row.start]
    return before[-1] if before else next(iter(in_order), None)
