"""Station codes repeat across networks. Where two meet in one lab, each is called NETWORK.CODE."""

from collections.abc import Collection, Sequence
from typing import Protocol

from fieldd.record import Origin
from labsync.model.epochs import StationEpoch
from labsync.model.geodesy import geometry
from labsync.notation.codes import real_network, split_code

_ONE_SITE_KM = 2  # chosen: more than rounding moves a station


class Placed(Protocol):
    @property
    def latitude(self) -> float | None: ...
    @property
    def longitude(self) -> float | None: ...


def are_two_stations(one: StationEpoch, other: StationEpoch) -> bool:
    """Return whether two rows with one code are of two networks' stations.

    A station can also pass from one network to another, or have its network corrected.
    """
    networks = {real_network(one.network), real_network(other.network)}
    if len(networks - {""}) < 2:
        return False
    is_after = (a.end and b.start and a.end <= b.start for a, b in ((one, other), (other, one)))
    return bool(_is_far(one, other) or (one.responses and other.responses and not any(is_after)))


def is_of_another_network(
    network: str, file: Placed, rows: Sequence[StationEpoch], is_shared: bool
) -> bool:
    """Return whether a file's code needs its network, given the table's rows with that code.

    `is_shared` says that another network's files, or its rows under NETWORK.CODE, use the code too.
    A network that was typed in a table may be only the lab's name for it, so it is weaker evidence
    than StationXML.
    """
    listed = {real_network(row.network) for row in rows} - {""}
    if network in listed:
        return False
    if any(row.responses and real_network(row.network) for row in rows):
        return True
    distances = {_is_far(row, file) for row in rows}
    return False not in distances and (is_shared or bool(listed and True in distances))


def with_network_in(codes: Collection[str], code: str) -> list[str]:
    """Return those of the codes that are this one with a network."""
    return [each for each in codes if each.endswith(f".{code}") and split_code(each)[1] == code]


def _is_far(one: Placed, other: Placed) -> bool | None:
    line = geometry(Origin(None, one.latitude, one.longitude), other.latitude, other.longitude)
    return line.epicentral_km > _ONE_SITE_KM if line else None
