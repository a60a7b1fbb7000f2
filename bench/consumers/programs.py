"""What other people's programs make of our files. This runs in their environment, without labsync.

Arguments: a JSON list of [function, path], and a file for the pickled answers.
"""

import contextlib
import io
import json
import logging
import math
import pickle
import re
import sys
import warnings
from pathlib import Path

PERIODS_S = (0.3, 1.0, 3.0)
_NETWORK = ("connect", "sendto", "sendmsg", "getaddrinfo", "gethostbyname", "gethostbyaddr")


def gmprocess(path: str) -> list[dict]:
    """Read a folder as gmprocess does, group it into sensors, and return the channels in gal."""
    from gmprocess.core.streamcollection import StreamCollection
    from gmprocess.io.read_directory import directory_to_streams
    from gmprocess.utils.config import get_config
    from gmprocess.waveform_processing.instrument_response import remove_response

    config = get_config()
    streams, _, errors = directory_to_streams(path, config=config)
    if not streams:
        raise errors[0]
    channels = []
    for stream in StreamCollection(streams, drop_non_free=False, config=config):
        for trace in remove_response(stream, config=config):
            stats = trace.stats
            channels.append(
                {
                    "network": stats.network,
                    "location": stats.location,
                    "is_vertical": stats.channel.endswith("Z"),
                    "azimuth": float(stats.standard.horizontal_orientation),
                    "start": stats.starttime.timestamp,
                    "rate": float(stats.sampling_rate),
                    "position": [float(stats.coordinates[k]) for k in ("latitude", "longitude")],
                    "is_free_field": trace.free_field,
                    "failure": "" if trace.passed else trace.get_parameter("failure")["reason"],
                    "gal": trace.data.tolist(),
                }
            )
    return channels


def shakemap(path: str) -> dict:
    """Return the earthquake, every amplitude, and the PGA in g that the map would use."""
    from esi_shakelib.rupture.origin import read_event_file
    from esi_shakelib.station import StationList

    event = read_event_file(f"{path}/event.xml")
    listing = StationList.loadFromFiles([str(file) for file in Path(path).glob("*_dat.xml")])
    used, _ = listing.getStationDictionary(instrumented=True)
    query = """
        SELECT code, original_channel, imt_type, amp, flag
        FROM amp JOIN imt ON imt.id = imt_id JOIN station ON station.id = station_id
    """
    return {
        "event": [event[name] for name in ("lat", "lon", "depth", "mag")],
        "amplitudes": {
            (code, channel, measure): (math.exp(logarithm), flag)
            for code, channel, measure, logarithm, flag in listing.cursor.execute(query)
        },
        "used": {str(c): math.exp(v) for c, v in zip(used["code"], used["PGA"], strict=True)},
    }


def validator(path: str) -> list[str]:
    """Return the errors and warnings of IRIS's rules, and of the schema.

    The rules assume a whole inventory. So at a level that omits stations, channels or stages, those
    that demand them are not applied.
    """
    from iris_validator import stationxml_validator
    from obspy.io.stationxml.core import validate_stationxml

    of_stages = [321, 401, 412, 420, 421]
    omitted = {"network": [112], "station": [212], "channel": of_stages}.get(Path(path).stem, [])
    check = stationxml_validator(path, ignore=omitted)
    if not check.inv:
        raise ValueError("it has no network")
    check.validate_inventory()
    # It takes an elevation of zero for none. The schema demands one, so no fault is hidden.
    warned = [each for each in check.warnings if "does not have elevation set" not in each[1]]
    said = [" ".join(each[0].split()) for each in check.errors + warned]
    return said + [str(error) for error in validate_stationxml(path)[1]]


def opensees(path: str) -> dict:
    """Return an AT2's count and step, by words and by columns, and its PSA in g at 5 % damping."""
    import openseespy.opensees as ops

    lines = Path(path).read_text(encoding="ascii").splitlines()
    # OpenSees' examples take the word after each label; others cut PEER's own columns.
    words = lines[3].replace(",", " ").split()
    count, step = int(words[words.index("NPTS=") + 1]), float(words[words.index("DT=") + 1])
    cut = re.fullmatch(r"NPTS=([ \d]{7}), DT=([ \d.]{8})\d* SEC", lines[3])
    Path("samples.txt").write_text("\n".join(lines[4:]))
    psa = []
    for period in PERIODS_S:
        omega, parts = 2 * math.pi / period, math.ceil(100 * step / period)
        ops.wipe()
        ops.model("basic", "-ndm", 1, "-ndf", 1)
        ops.node(1, 0.0)
        ops.node(2, 0.0, "-mass", 1.0)
        ops.fix(1, 1)
        ops.uniaxialMaterial("Elastic", 1, omega**2)
        ops.element("zeroLength", 1, 1, 2, "-mat", 1, "-dir", 1)
        ops.rayleigh(2 * 0.05 * omega, 0, 0, 0)
        ops.timeSeries("Path", 1, "-filePath", "samples.txt", "-dt", step)
        ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
        ops.recorder("EnvelopeNode", "-file", "peak.txt", "-node", 2, "-dof", 1, "disp")
        ops.constraints("Plain")
        ops.numberer("Plain")
        ops.system("BandGeneral")
        ops.algorithm("Linear")
        ops.integrator("Newmark", 0.5, 0.25)
        ops.analysis("Transient")
        ops.analyze(count * parts, step / parts)
        ops.wipe()
        psa.append(omega**2 * float(Path("peak.txt").read_text().split()[-1]))
    return {"words": (count, step), "columns": cut and (int(cut[1]), float(cut[2])), "psa": psa}


def main(jobs: Path, out: Path) -> None:
    attempts = []

    def refuse_network(event: str, arguments: tuple) -> None:
        if event.startswith("socket.") and event.removeprefix("socket.") in _NETWORK:
            attempts.append(event)
            raise OSError("the trial allows no network")

    sys.addaudithook(refuse_network)
    warnings.simplefilter("ignore")
    logging.disable(logging.ERROR)
    programs = {each.__name__: each for each in (gmprocess, shakemap, validator, opensees)}
    answers = {}
    for name, path in json.loads(jobs.read_text()):
        try:
            with contextlib.redirect_stdout(io.StringIO()):
                answers[name, path] = programs[name](path)
        except Exception as error:
            answers[name, path] = f"{type(error).__name__}: {error}"
    out.write_bytes(pickle.dumps((answers, attempts)))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
