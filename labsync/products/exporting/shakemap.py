"""An earthquake and its stations' peaks, as the XML that ShakeMap 4 takes."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
from sqlite_utils import Database

from fieldd.common.errors import Problem
from fieldd.common.language import tr
from fieldd.common.text import printable
from fieldd.common.times import now
from fieldd.finding import Use
from fieldd.record import GAL_PER_G, Samples
from labsync.archive import arrays
from labsync.catalog.queries import details
from labsync.catalog.queries.details import Processed
from labsync.config import Lab
from labsync.formats.base import one_line
from labsync.formats.waveforms import seed_writer
from labsync.model.owners import short_name
from labsync.notation.codes import seed_code
from labsync.processing.spectra import DAMPINGS, PERIODS, pseudo_acceleration
from labsync.processing.standard import ChannelResult
from labsync.products.exporting.exports import network_code
from labsync.products.report.situation import Situation
from labsync.products.text.credits import credits_file

_PERIODS_S = {"psa03": 0.3, "psa10": 1.0, "psa30": 3.0}
_TRUSTED, _DISTRUSTED = "0", "G"  # ShakeMap shows a flagged amplitude, but does not use it


class Input(NamedTuple):
    files: dict[str, bytes]
    left_out: list[str]  # a sentence for each station


def shakemap_input(lab: Lab, db: Database, situation: Situation) -> Input:
    event = _event(lab, situation)
    listing = ElementTree.Element("stationlist", created=str(int(now().timestamp())))
    used = []
    left_out, without_peak = [], [each.code for each in situation.absent if each.has_record]
    for station in situation.stations:
        if station.record is None:
            left_out.append(
                tr("{station}: left out; its record has not come.", station=station.code)
            )
        elif station.latitude is None or station.longitude is None:
            left_out.append(tr("{station}: left out; it has no position.", station=station.code))
        elif not (record := details.processed(db, station.record)).ground:
            without_peak.append(station.code)  # its row was made by an older rule
        else:
            is_placed = not (station.position_mark or station.is_candidate)
            listing.append(_station(lab, record, is_placed and not station.is_out_of_line))
            used.append(record.row)
            if missing := record.missing("response"):
                left_out.append(f"{station.code}: {missing}")
    left_out += [
        tr("{station}: left out; it has no usable peak at ground level.", station=code)
        for code in without_peak
    ]
    if not len(listing):
        nothing = tr("No station has a position and a record at ground level of this earthquake.")
        raise Problem(" ".join([nothing, *left_out]))
    data = ElementTree.Element("shakemap-data")
    data.append(listing)
    files = {"event.xml": _as_bytes(event), "labsync_dat.xml": _as_bytes(data)}
    return Input(files | credits_file(lab, used), left_out)


def _event(lab: Lab, situation: Situation) -> ElementTree.Element:
    quake = situation.quake
    if None in (quake.latitude, quake.longitude, quake.depth_km, quake.magnitude):
        raise Problem(
            tr(
                "ShakeMap needs the epicentre, depth and magnitude. Import the agency's solution, "
                "or type it on the earthquake's page."
            )
        )
    return _element(
        "earthquake",
        id=quake.id,
        netid=lab.config.network.lower(),
        network=lab.config.name,
        lat=quake.latitude,
        lon=quake.longitude,
        depth=quake.depth_km,
        mag=quake.magnitude,
        time=f"{datetime.fromisoformat(quake.time):%Y-%m-%dT%H:%M:%S.%f}Z",
        locstring=situation.place or "",
        event_type="SCENARIO" if situation.is_synthetic else "ACTUAL",
    )


def _station(lab: Lab, record: Processed, is_usable: bool) -> ElementTree.Element:
    """Return a station's element, with each unreliable amplitude flagged."""
    row, station = record.row, record.station
    element = _element(
        "station",
        code=seed_code(row.station),
        name=station.name or row.station,
        insttype=station.instrument,
        lat=row.latitude,
        lon=row.longitude,
        source=short_name(row.owner) or lab.config.name,
        netid=network_code(lab, row.network, row.station),
        commtype="DIG",
    )
    stored, sensor = arrays.load(lab, record.id, "sd/"), record.ground[0].sensor
    for channel in (each for each in record.analysis.channels if each.sensor == sensor):
        described = seed_writer.describe(
            sensor, channel.component, channel.azimuth, record.summary.sample_rate, channel.index
        )
        orientation = {"V": "v", "L": "h", "T": "h"}.get(channel.component or "")
        component = _element("comp", name=described.code, orientation=orientation)
        for tag, use, value in _amplitudes(channel, stored.get(f"sd/{channel.index}")):
            flag = _TRUSTED if is_usable and not record.mark(use, channel) else _DISTRUSTED
            component.append(_element(tag, value=f"{value:.6g}", flag=flag))
        element.append(component)
    return element


def _amplitudes(
    channel: ChannelResult, displacement: Samples | None
) -> Iterator[tuple[str, Use, float]]:
    """Yield a channel's amplitudes, in per cent of g and cm/s.

    A period outside the usable band is left out.
    """
    yield "acc", "peaks", 100 * abs(channel.measures.pga.value) / GAL_PER_G
    yield "vel", "peaks", abs(channel.measures.pgv.value)
    if displacement is None:
        return
    gal = pseudo_acceleration(displacement[DAMPINGS.index(0.05)])
    for tag, period_s in _PERIODS_S.items():
        if channel.usable_hz and 1 / period_s >= channel.usable_hz[0]:
            yield tag, "spectra", 100 * float(np.interp(period_s, PERIODS, gal)) / GAL_PER_G


def _element(tag: str, /, **attributes: object) -> ElementTree.Element:
    given = {name: printable(one_line(it)) for name, it in attributes.items() if it is not None}
    return ElementTree.Element(tag, given)


def _as_bytes(root: ElementTree.Element) -> bytes:
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "UTF-8", xml_declaration=True)) + b"\n"
