"""miniSEED and StationXML as other programs write them: ObsPy, and libmseed for version 3."""

import io
import math

import numpy as np
import obspy
from obspy.core import inventory
from pymseed import DataEncoding, MS3TraceList

from fieldd.simulator.earthquake import Shaking, ground_motion
from tests.support import WHEN

COUNTS_PER_M_S2 = 4e5
PEAKS = {"HNE": 100, "HNN": 80, "HNZ": 40}
START = obspy.UTCDateTime(WHEN)
_SHAPES = [each / np.abs(each).max() for each in ground_motion(Shaking(5, 20), 50, 2, 18)]
_ANGLES = {"E": (90, 0), "N": (0, 0), "Z": (0, -90)}


def stream(name="XA.ZQ", later_s=0, times=1):
    network, station = name.split(".")
    stats = {"network": network, "station": station, "sampling_rate": 50}
    return obspy.Stream(
        obspy.Trace(
            np.int32(np.rint(shape * peak * times * COUNTS_PER_M_S2 / 100)),
            stats | {"channel": code, "starttime": START + later_s},
        )
        for shape, (code, peak) in zip(_SHAPES, PEAKS.items(), strict=True)
    )


def written(content, kind="MSEED"):
    content.write(out := io.BytesIO(), format=kind, **({"reclen": 512} if kind == "MSEED" else {}))
    return out.getvalue()


def version_3(traces, encoding=DataEncoding.STEIM2):
    listed = MS3TraceList()
    for trace in traces:
        network, station, location, code = trace.id.split(".")
        source = "FDSN:" + "_".join([network, station, location, *code])
        kind, stats = trace.data.dtype.kind, trace.stats
        listed.add_data(source, trace.data, kind, stats.sampling_rate, starttime=stats.starttime.ns)
    return b"".join(listed.generate(max_record_length=512, encoding=encoding, format_version=3))


def response(total=COUNTS_PER_M_S2, unit="M/S**2", hz=1.0, stages=()):
    overall = total and inventory.InstrumentSensitivity(total, hz, unit, "COUNTS")
    return inventory.Response(instrument_sensitivity=overall, response_stages=list(stages))


def stages(unit="M/S**2", volts=1.0, hz=1.0, zeros=(), poles=(), filter_gain=1.0):
    """A sensor that gives so many volts for one of its unit at `hz`, a digitizer and a filter."""
    s = 2j * math.pi * hz
    factor = abs(math.prod(s - p for p in poles) / math.prod(s - z for z in zeros))
    sensor = inventory.PolesZerosResponseStage(
        1, volts, hz, unit, "V", "LAPLACE (RADIANS/SECOND)", hz, zeros, poles, factor
    )
    digital = {"numerator": [1.0], "denominator": []} | {
        f"decimation_{name}": value
        for name, value in zip(
            ("input_sample_rate", "factor", "offset", "delay", "correction"),
            (50, 1, 0, 0, 0),
            strict=True,
        )
    }
    return sensor, *(
        inventory.CoefficientsTypeResponseStage(n, gain, 0.0, given, "COUNTS", "DIGITAL", **digital)
        for n, gain, given in ((2, COUNTS_PER_M_S2, "V"), (3, filter_gain, "COUNTS"))
    )


def channels(answer=None, since=2019, until=None, codes=PEAKS, latitude=4.5, angles=_ANGLES):
    return [
        inventory.Channel(
            *(code, "", latitude, -74.2, 100, 0, *angles[code[-1]]),
            response=answer or response(),
            start_date=obspy.UTCDateTime(since, 1, 1),
            end_date=until,
        )
        for code in codes
    ]


def stationxml(*epochs, name="XA.ZQ", latitude=4.5, **of_network):
    """Each argument is the channels of one Station element."""
    network, code = name.split(".")
    stations = [
        inventory.Station(code, latitude, -74.2, 100, own, start_date=own[0].start_date)
        for own in epochs or [channels(latitude=latitude)]
    ]
    return written(
        obspy.Inventory([inventory.Network(network, stations, **of_network)]), "STATIONXML"
    )
