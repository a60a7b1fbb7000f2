"""Channel labels of every kind, brought to one convention: L, V and T, with azimuths."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from fieldd.common.text import ascii_form
from fieldd.finding import Finding, FindingKind
from fieldd.record import Channel, Component
from labsync.notation.labels import plain

UNKNOWN_ORIENTATION = FindingKind(
    "orientation.unknown",
    "warning",
    "The direction of {channels} is unknown. Give it in the station table or with --orientation.",
)
NO_AZIMUTH = FindingKind(
    "orientation.no_azimuth",
    "info",
    "The file gives no azimuth for {channels}; the station table can.",
)


@dataclass(frozen=True)
class Direction:
    component: Component | None = None  # None for a horizontal known only by its azimuth
    azimuth: float | None = None
    downward: bool = False


_NAMED = {
    name: direction
    for names, direction in {
        "V +V VER VERT VERTICAL Z +Z UP UD U-D UPDO U": Direction("V"),
        "-V DOWN DWN DN -Z": Direction("V", downward=True),
        "L H1 LONG LON LONGITUDINAL": Direction("L"),
        "T H2 TRAN TRANS TRANSV TRANSVERSE TRANSVERSAL": Direction("T"),
        "N NS N-S NORTH NORTE": Direction(azimuth=0.0),
        "E EW E-W EO E-O EAST ESTE": Direction(azimuth=90.0),
        "S SN S-N SOUTH SUR": Direction(azimuth=180.0),
        "W O WE W-E OE O-E WEST OESTE": Direction(azimuth=270.0),
    }.items()
    for name in names.split()
}
_BEARING = re.compile(r"([NS])(\d{1,2}(?:\.\d+)?)([EWO])")
_SEED = re.compile(r"[BCDEHS][GHLN]([ZNE12])")
_DEGREES = re.compile(r"(\d{1,3}(?:\.\d+)?)(?:DEG\w*|GRADOS)?")


def parse_direction(label: str) -> Direction | None:
    """Read N90W, S76W, N-S, E-O, +V, 360 Deg, Up, LONG, HNZ and the like; ";-" reverses it."""
    text, _, sign = re.sub(r"\s|\(\+\)", "", ascii_form(label).upper()).partition(";")
    found = _NAMED.get(text)
    if seed := re.fullmatch(rf"{_SEED.pattern}(\d\d)?", text.rpartition(".")[2]):  # PEER's BHZ00
        found = _NAMED.get(seed[1]) or _NAMED[f"H{seed[1]}"]
    elif bearing := _BEARING.fullmatch(text):
        angle = float(bearing[2]) * (1 if (bearing[1] == "N") == (bearing[3] == "E") else -1)
        found = Direction(azimuth=(angle + 180 * (bearing[1] == "S")) % 360)
    elif (degrees := _DEGREES.fullmatch(text)) and float(degrees[1]) <= 360:
        found = Direction(azimuth=float(degrees[1]) % 360)
    if found and sign.startswith("-"):
        azimuth = None if found.azimuth is None else (found.azimuth + 180) % 360
        return Direction(found.component, azimuth, found.component == "V" and not found.downward)
    return found


def split_labels(text: str) -> list[str]:
    """Split directions at commas, slashes, spaces, and semicolons that do not precede a sign."""
    return [label for label in re.split(r"[,/|\s]+|;(?![-+](?:[,/|\s]|$))", text) if label]


def label_of(channel: Channel) -> str:
    """Return a label that `parse_direction` reads back: a bearing where the azimuth is known."""
    if channel.component == "V":
        return "-V" if channel.downward else "V"
    if channel.azimuth is None:
        return channel.component or "?"
    angle = (channel.azimuth + 180) % 360 - 180
    pole, turn = ("N", abs(angle)) if abs(angle) <= 90 else ("S", 180 - abs(angle))
    return f"{pole}{round(turn, 1):02g}{'E' if angle >= 0 else 'W'}"


def orient(
    channels: Sequence[Channel], directions: Sequence[Direction | None]
) -> tuple[tuple[Channel, ...], list[Finding]]:
    """Set each channel's component, azimuth and sensor.

    Of a sensor's horizontals, the one nearer north–south is L.
    """
    motion = [index for index, channel in enumerate(channels) if channel.is_acceleration]
    result = list(channels)
    sensors = _sensors({index: channels[index] for index in motion}, directions)
    for sensor, members in enumerate(sensors):
        triad = {index: directions[index] or Direction() for index in members}
        free = [c for c in ("L", "T") if all(d.component != c for d in triad.values())]
        unnamed = [
            (d.azimuth, i) for i, d in triad.items() if d.azimuth is not None and not d.component
        ]
        # Between two with one azimuth, the name decides.
        unnamed.sort(key=lambda item: (_from_north(item[0]), channels[item[1]].name[-1:] == "E"))
        if len(unnamed) == 1 and _from_north(unnamed[0][0]) > 45:
            free.reverse()
        given = dict(zip((index for _, index in unnamed), free, strict=False))
        for index, direction in triad.items():
            result[index] = replace(
                channels[index],
                component=direction.component or given.get(index),  # type: ignore[arg-type]
                azimuth=direction.azimuth,
                downward=direction.downward,
                sensor=sensor,
            )
    findings = []
    if unknown := [result[i].name for i in motion if result[i].component is None]:
        findings.append(UNKNOWN_ORIENTATION(channels=", ".join(unknown)))
    if vague := [c.name for c in result if c.component in ("L", "T") and c.azimuth is None]:
        findings.append(NO_AZIMUTH(channels=", ".join(vague)))
    return tuple(result), findings


def sensor_name(channel: str) -> str:
    """Return `10.HN` for `10.HNE`, or a blank for a name that is not SEED's."""
    return channel[:-1] if _SEED.fullmatch(channel.rpartition(".")[2].upper()) else ""


def _sensors(
    channels: dict[int, Channel], directions: Sequence[Direction | None]
) -> list[list[int]]:
    """Group channels into sensors, in threes.

    A sensor that lacks one does not borrow from the next.
    """
    runs = [run for place in _by_location(channels) for run in _unparallel(place, directions)]
    runs = runs or _by_code({at: c.name for at, c in channels.items()})
    return [run[first : first + 3] for run in runs for first in range(0, len(run), 3)]


def _by_location(channels: dict[int, Channel]) -> list[list[int]]:
    places: dict[str, list[int]] = {}
    for index, channel in channels.items():
        places.setdefault(plain(channel.location), []).append(index)
    return list(places.values()) if len(places) > 1 and len(channels) > 3 else []


def _unparallel(place: list[int], directions: Sequence[Direction | None]) -> list[list[int]]:
    """Part the horizontals of one place that lie along one line, as those at a floor's two ends."""
    runs: dict[int, list[int]] = {}
    lines: list[float] = []
    for index in place:
        azimuth = (directions[index] or Direction()).azimuth
        runs.setdefault(0 if azimuth is None else lines.count(azimuth % 180), []).append(index)
        lines += [] if azimuth is None else [azimuth % 180]
    return list(runs.values())


def _by_code(names: dict[int, str]) -> list[list[int]]:
    runs = [list(run) for _, run in groupby(names, key=lambda index: sensor_name(names[index]))]
    is_named = all(map(sensor_name, names.values())) and len(names) > 3
    # Some buildings give each channel a location code of its own.
    return runs if is_named and len(runs) < len(names) else [list(names)]


def orient_by_name(channels: Sequence[Channel]) -> tuple[tuple[Channel, ...], list[Finding]]:
    return orient(channels, [parse_direction(channel.name) for channel in channels])


def orient_together(channels: Sequence[Channel]) -> tuple[tuple[Channel, ...], list[Finding]]:
    """Orient channels that were each oriented alone, so that they share out L and T."""
    directions = [
        Direction(c.component if c.azimuth is None else None, c.azimuth, c.downward)
        for c in channels
    ]
    return orient(channels, directions)


def _from_north(azimuth: float) -> float:
    return min(azimuth % 180, -azimuth % 180)
