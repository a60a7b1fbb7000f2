"""A station's recorders and positions over time, as its records' headers tell them."""

from collections.abc import Iterable
from datetime import datetime, timedelta

from msgspec import Struct
from msgspec.structs import replace

from labsync.model.geodesy import distance_and_azimuth

# Chosen: two recorders that trigger this close in time are both installed.
_SIDE_BY_SIDE = timedelta(minutes=10)
_SAME_PLACE_KM = 0.2  # assumed: a GPS position wanders less


class Setup(Struct, frozen=True, omit_defaults=True):
    instrument: str = ""
    serial: str = ""
    latitude: float | None = None
    longitude: float | None = None


class Span(Setup, frozen=True, kw_only=True, omit_defaults=False):
    first: datetime  # record; the recorder may have been there before
    last: datetime
    records: int = 1


def spans(seen: Iterable[tuple[datetime, Setup]]) -> list[Span]:
    """Return each setup's span, from records in order of time. A blank value is no change."""
    found: list[Span] = []
    for time, setup in seen:
        if setup == Setup():
            continue
        told = {name: getattr(setup, name) for name in Setup.__struct_fields__}
        for at in reversed(range(len(found))):
            span = found[at]
            if found[-1].first <= span.last + _SIDE_BY_SIDE and _goes_on(span, setup):
                blanks = {name: told[name] for name in told if getattr(span, name) in ("", None)}
                found[at] = replace(span, **blanks, last=time, records=span.records + 1)
                break
        else:
            found.append(Span(**told, first=time, last=time))
    return found


def _goes_on(old: Setup, new: Setup) -> bool:
    """Return whether two setups are the same recorder in the same place.

    Formats spell a model differently, so a serial number decides where both have one.
    """
    if old.serial and new.serial:
        is_same_recorder = old.serial.lstrip("0") == new.serial.lstrip("0")
    else:
        one, other = old.instrument.casefold(), new.instrument.casefold()
        is_same_recorder = one in other or other in one
    return is_same_recorder and _is_same_place(old, new)


def _is_same_place(old: Setup, new: Setup) -> bool:
    both = [x for x in (old.latitude, old.longitude, new.latitude, new.longitude) if x is not None]
    if len(both) < 4:
        return True
    is_coarse = any(all(round(x, 2) == x for x in half) for half in (both[:2], both[2:]))
    return distance_and_azimuth(*both)[0] <= (0.8 if is_coarse else _SAME_PLACE_KM)
