"""Writing COSMOS 1.20: volume 1, or volume 2 of a corrected record, with all its channels."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import timedelta

import numpy as np

from fieldd.common.text import ascii_form
from fieldd.common.times import now
from fieldd.record import GAL_PER_G, Channel, Origin
from labsync.formats import credit
from labsync.formats.agencies.cosmos import MAGNITUDES, ORIENTATIONS, UNKNOWN, Integer, Real
from labsync.formats.base import Export, in_rows, one_line, place_name
from labsync.formats.text.blocks import fixed
from labsync.formats.waveforms.seed_writer import describe
from labsync.model.owners import short_name
from labsync.notation.codes import seed_code
from labsync.notation.locations import sensors_at
from labsync.notation.orientation import Direction

_TABLE_LENGTH = 100
_LOCATION_COLUMNS = 34
_CM_S2 = 4  # the unit's code
# COSMOS' numbers for networks, by their FDSN codes, and for kinds of station.
_NETWORKS = {
    **{"NP": 2, "RE": 3, "CE": 5, "CI": 6, "BK": 7, "NC": 8, "SB": 9, "AZ": 10, "NN": 14, "UW": 15},
    **{"AK": 37, "PR": 54, "TR": 62, "C": 63, "TW": 100, "BO": 110},
}
_OTHER_NETWORK = 199
_STATION_TYPES = {"base": 5, "roof": 10, "structure": 10, "borehole": 50}
_UNFIXED = 2  # a problem of the record that was not repaired


def write(export: Export) -> dict[str, bytes]:
    """Write the file. A late channel has its own start, since few programs know of gaps."""
    record, channels, lines = export.record, export.channels, list[str]()
    firsts = [int(np.argmax(np.r_[~np.isnan(c.gal), False])) for c in channels]
    for number, (channel, first) in enumerate(zip(channels, firsts, strict=True), 1):
        late = first - min(firsts) if record.start else 0
        start = record.start and record.start + timedelta(seconds=late / record.sample_rate)
        own = replace(export, record=replace(record, start=start))
        lines += _channel(own, replace(channel, gal=channel.gal[late:]), number)
    name = f"{export.stem}.V{1 + export.record.corrected}c"
    return {name: ascii_form("\n".join([*lines, ""])).encode()}


def _channel(export: Export, channel: Channel, number: int) -> Iterator[str]:
    record = export.record
    at = int(np.argmax(np.abs(np.nan_to_num(channel.gal)))) if len(channel.gal) else 0
    peak = float(np.nan_to_num(channel.gal[at : at + 1]).sum())
    reals = _reals(export, channel) | {Real.PEAK: peak, Real.PEAK_TIME: at / record.sample_rate}
    yield from (line[:80].rstrip() for line in _text(export, channel, number, reals))
    yield f"{_TABLE_LENGTH:4} Integer-header values follow on  10 lines, Format= (10I8)"
    yield from in_rows([f"{int(v):8}" for v in _table(_integers(export, channel, number))], 10)
    yield f"{_TABLE_LENGTH:4} Real-header values follow on  20 lines, Format= (5F15.6)"
    yield from in_rows([fixed(value, 15, 6) for value in _table(reals)], 5)
    seed = describe(
        channel.sensor, channel.component, channel.azimuth, record.sample_rate, number - 1
    )
    comments = [
        f"Station: {export.code_in_network}",  # whole: the text header has room for six letters
        *["Synthetic"] * record.synthetic,
        *textwrap.wrap(one_line(export.comment), 78),
        *(
            f"{label}: {part}"
            for label, text in credit.fields(export).items()
            for part in textwrap.wrap(
                text, 76 - len(label), break_long_words=False, break_on_hyphens=False
            )
        ),
    ]
    yield f'{len(comments) + 1:4} Comment line(s) follow, each starting with a "|":'
    yield f"|<SCNL>{seed_code(record.station)}.{seed.code}.{export.network}.{seed.location}"
    yield from (f"| {comment}" for comment in comments)
    yield (
        f"{len(channel.gal):8} acceleration pts, approx {reals[Real.LENGTH]:4.0f} secs, "
        f"units=cm/sec2({_CM_S2:02}),Format=(5E16.7)"
    )
    yield from in_rows([f"{v:16.7E}" for v in np.nan_to_num(channel.gal, nan=UNKNOWN).tolist()], 5)
    yield f"End-of-data for Chan {number:2} acceleration"


def _table(values: Mapping[Integer, float | None] | Mapping[Real, float | None]) -> list[float]:
    known = {int(place): value for place, value in values.items() if value is not None}
    return [known.get(place, UNKNOWN) for place in range(1, _TABLE_LENGTH + 1)]


def _orientation(channel: Channel) -> int | None:
    if channel.azimuth is not None:
        return round(channel.azimuth) % 360 or 360
    direction = Direction(channel.component, downward=channel.downward)
    return next((code for code, known in ORIENTATIONS.items() if known == direction), None)


def _location(export: Export, channel: Channel) -> str:
    """Return the sensor's place. It is blank for a lone sensor on the surface.

    The source's own words are kept if they all fit, and the station table has not overruled them.
    """
    own = export.record.channels
    if (
        all(0 < len(c.location) <= _LOCATION_COLUMNS for c in own)
        and sensors_at(own) == export.record.sensors
    ):
        return one_line(channel.location)
    sensor, place = export.sensor_of(channel), export.place_of(channel)
    is_placed = any(each.place != "surface" for each in export.record.sensors)
    if is_placed and not place.startswith(place_name(sensor)):
        place = f"{place_name(sensor)} {place}".strip()
    return place.capitalize()


def _integers(export: Export, channel: Channel, number: int) -> dict[Integer, float | None]:
    record, start = export.record, export.record.start
    values: dict[Integer, float | None] = {
        Integer.VOLUME: 1 + record.corrected,
        Integer.QUANTITY: 1,
        Integer.UNIT: _CM_S2,
        Integer.VERSION: 120,
        Integer.NETWORK: _NETWORKS.get(export.network, _OTHER_NETWORK),
        Integer.STATION_TYPE: _STATION_TYPES.get(export.sensor_of(channel).place),
        Integer.STATION_CHANNELS: sum(each.is_acceleration for each in record.channels),
        Integer.CHANNEL: number,
        Integer.AZIMUTH: _orientation(channel),
        Integer.SENSOR: channel.sensor,
        Integer.PROBLEM: _UNFIXED if np.isnan(channel.gal).any() else None,
    }
    if start:
        places = (Integer.YEAR, Integer.MONTH, Integer.DAY, Integer.HOUR, Integer.MINUTE)
        values |= dict(zip(places, start.timetuple(), strict=False))
        values[Integer.DAY_OF_YEAR] = start.timetuple().tm_yday
    return values


def _reals(export: Export, channel: Channel) -> dict[Real, float | None]:
    record, origin, start = export.record, export.record.origin or Origin(), export.record.start
    km, _, azimuth = export.geometry or (None, None, None)
    low, high = record.band_hz or (None, None)
    kinds = (p for p, kind in MAGNITUDES.items() if kind.lower() == origin.magnitude_type.lower())
    return {
        Real.LATITUDE: record.latitude,
        Real.LONGITUDE: record.longitude,
        Real.ELEVATION: record.elevation_m,
        Real.EVENT_LATITUDE: origin.latitude,
        Real.EVENT_LONGITUDE: origin.longitude,
        Real.DEPTH: origin.depth_km,
        next(kinds, Real.OTHER_MAGNITUDE): origin.magnitude,
        Real.DISTANCE: km,
        Real.AZIMUTH: azimuth,
        Real.SECOND: start.second + start.microsecond / 1e6 if start else None,
        Real.FREQUENCY: channel.natural_frequency_hz or None,
        Real.DAMPING: channel.damping,
        Real.FULL_SCALE_G: channel.full_scale_gal and channel.full_scale_gal / GAL_PER_G,
        Real.LOW_CORNER: low,
        Real.HIGH_CORNER: high,
        Real.INTERVAL_MS: 1000 / record.sample_rate,
        Real.LENGTH: len(channel.gal) / record.sample_rate,
    }


def _text(
    export: Export, channel: Channel, number: int, reals: Mapping[Real, float | None]
) -> Iterator[str]:
    """Yield thirteen lines, with each field in the columns where other programs look for it."""
    record, origin = export.record, export.record.origin or Origin()

    def real(place: Real, layout: str) -> str:
        value = reals.get(place)
        return " " * len(format(0, layout)) if value is None else format(value, layout)

    def words(text: str, width: int) -> str:
        return ascii_form(one_line(text))[:width].ljust(width)

    kind = "Corrected" if record.corrected else "Uncorrected"
    yield f"{kind + ' acceleration':26}(Format v01.20 with 13 text lines)"
    yield f"Record of {words(origin.name, 50).strip()} Earthquake" if origin.name else "Record"
    size = f"{origin.magnitude_type or 'M'}={origin.magnitude:.1f}" if origin.magnitude else ""
    yield (
        f"Hypocenter:{real(Real.EVENT_LATITUDE, '9.4f')} {real(Real.EVENT_LONGITUDE, '10.4f')} "
        f"H={real(Real.DEPTH, '3.0f')}km {one_line(size)}"
    )
    yield "Origin: " + (f"{origin.time:%Y/%m/%d %H:%M:%S.%f}"[:-3] + " UTC" if origin.time else "")
    code = own if len(own := export.code_in_network) <= 6 else seed_code(record.station)
    agency = words(ascii_form(short_name(export.institution)).replace(" ", "") or "UNKN", 4)
    yield (
        f"Statn No: 00-000000 Code:{words(export.network, 2)}-{code:6} {agency} "
        + words(record.station_name, 40)
    )
    yield (
        f"Coords:{real(Real.LATITUDE, '8.4f')} {real(Real.LONGITUDE, '9.4f')}  "
        f"Site geology: {words(export.soil, 39)}"
    )
    count = sum(each.is_acceleration for each in record.channels)
    yield (
        f"Recorder: {words(record.instrument, 7)} s/n{words(record.serial, 5)}"
        f"({count:2} Chns of {count:3} at Sta) Sensor:"
    )
    start = f"{record.start:%Y/%m/%d %H:%M:%S.%f}"[:-3] + " UTC" if record.start else ""
    yield f"Rcrd start time: {start}"
    code_names = {400: "Up", 401: "Down", 600: "Long", 601: "Tran", None: "Other"}
    label = code_names.get(angle := _orientation(channel), f"{angle} Deg")
    place = _location(export, channel)
    yield f"Sta Chan {number:3}:{label:>7} (Rcrdr Chan {number:2}) Location:{place}"
    yield f"Raw record length = {real(Real.LENGTH, '8.3f')} sec"
    yield (
        f"Processed: {now():%Y/%m/%d} UTC, Max = {real(Real.PEAK, '10.3f')} cm/sec2 at "
        f"{real(Real.PEAK_TIME, '8.3f')} sec"
    )
    yield (
        f"Record filtered below {real(Real.LOW_CORNER, '6.4g')} Hz (periods over "
        f"{1 / record.band_hz[0]:5.1f} secs), and above {real(Real.HIGH_CORNER, '5.4g')} Hz"
        if record.band_hz and record.band_hz[0]
        else "Record filter not stated"
    )
    yield f"Values used when parameter or data value is unknown/unspecified:{UNKNOWN:7}, -999.00"
