"""A felt earthquake, for measuring its report and for looking at pages.

`python -m bench.felt HOME --stations 60` makes a lab's home that holds it. The towns and districts
are real and roughly placed; the stations, their ground and the earthquake are made up.
"""

import argparse
import email
import email.policy
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
from sqlite_utils import Database

from bench import rig
from bench.figures import Figure
from fieldd.common.times import now
from fieldd.documents import Manifest
from fieldd.record import Origin
from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.files import write_evt
from labsync.catalog import open_catalog, records
from labsync.catalog.indexing.rebuilding import open_for_writing
from labsync.config import CONFIG_NAME, Lab
from labsync.demo.postbox import Letter, receiving
from labsync.intake import table_import
from labsync.intake.receive import take_delivery
from labsync.model.epochs import StationEpoch, parse_sensors
from labsync.model.geodesy import geometry
from labsync.model.listed import Listed
from labsync.service.pipeline import Pipeline
from labsync.service.workers import open_pool
from tools.waiting import wait_for

_RATE, _PRE_EVENT_S, _DURATION_S = 200, 15, 120
_ROOF_GAIN = 2.6
_MAIL = (
    '[alerts.email]\nhost = "127.0.0.1"\nport = {port}\nsecurity = "none"\n'
    'sender = "lab@bench.invalid"\nto = ["duty@bench.invalid"]\n'
)
_QUAKEML = """<quakeml><eventParameters><event publicID="smi:bench/1"><origin>
<time><value>{0.time}</value></time><latitude><value>{0.latitude}</value></latitude>
<longitude><value>{0.longitude}</value></longitude></origin>
<magnitude><mag><value>{0.magnitude}</value></mag></magnitude></event></eventParameters></quakeml>"""


@dataclass(frozen=True)
class Place:
    code: str
    name: str
    latitude: float
    longitude: float
    period_s: float | None = None  # None on rock
    sensors: str = ""


_COUNTRY = (
    Place("ACAD", "Acapulco, Diana", 16.858, -99.873, 0.4),
    Place("CHIL", "Chilpancingo", 17.551, -99.501, 0.8),
    Place("ACAR", "Acapulco, Renacimiento", 16.897, -99.823, 0.6, "surface / borehole 30"),
    Place("ACAC", "Acapulco, Centro Cultural", 16.848, -99.851),
    Place("COYC", "Coyuca de Benítez", 17.009, -100.087),
    Place("SMAR", "San Marcos", 16.797, -99.388),
    Place("OCTT", "El Ocotito", 17.246, -99.514),
    Place("TCOL", "Tierra Colorada", 17.166, -99.527, 0.25),
    Place("ATYC", "Atoyac de Álvarez", 17.207, -100.433),
    Place("TECP", "Tecpan de Galeana", 17.222, -100.632, 0.3),
    Place("AYUT", "Ayutla de los Libres", 16.965, -99.094),
    Place("COPL", "Copala", 16.607, -98.977),
    Place("MARQ", "Marquelia", 16.583, -98.817, 0.35),
    Place("OMTP", "Ometepec", 16.686, -98.404),
    Place("PETA", "Petatlán", 17.538, -101.269),
    Place("ZIHU", "Zihuatanejo", 17.642, -101.552, 0.45),
    Place("CHLP", "Chilapa de Álvarez", 17.594, -99.178),
    Place("TLAP", "Tlapa de Comonfort", 17.546, -98.576),
    Place("MEZC", "Mezcala", 17.930, -99.601),
    Place("IGUA", "Iguala", 18.345, -99.540, 0.5),
    Place("TAXC", "Taxco", 18.556, -99.605),
    Place("TELO", "Teloloapan", 18.367, -99.872),
    Place("ALTA", "Ciudad Altamirano", 18.358, -100.669),
    Place("PINO", "Pinotepa Nacional", 16.341, -98.054),
    Place("HUAJ", "Huajuapan de León", 17.808, -97.776),
    Place("JOJU", "Jojutla", 18.615, -99.180, 0.55),
    Place("CUER", "Cuernavaca", 18.922, -99.234),
    Place("TOLU", "Toluca", 19.292, -99.657, 0.7),
    Place("PUEB", "Puebla, Paseo Bravo", 19.046, -98.208, 1.2),
    Place("OAXA", "Oaxaca", 17.061, -96.725, 0.6),
)
_CITY = (
    Place("ROMA", "Roma Norte", 19.419, -99.162, 2.0, "surface / borehole 30 / borehole 102"),
    Place("UNIV", "Ciudad Universitaria", 19.330, -99.183),
    Place("TACU", "Tacubaya", 19.403, -99.195),
    Place("CHAP", "Chapultepec", 19.420, -99.190),
    Place("SANG", "San Ángel", 19.346, -99.191),
    Place("SAFE", "Santa Fe", 19.365, -99.265),
    Place("TLPN", "Tlalpan, Centro", 19.288, -99.167),
    Place("ESTR", "Cerro de la Estrella", 19.344, -99.090),
    Place("TEPY", "Tepeyac", 19.488, -99.114),
    Place("COYO", "Coyoacán", 19.350, -99.162, 0.6),
    Place("VALL", "Del Valle", 19.385, -99.166, 0.9),
    Place("AZCA", "Azcapotzalco", 19.482, -99.186, 0.7),
    Place("LIND", "Lindavista", 19.492, -99.134, 1.3, "base / roof"),
    Place("COND", "Condesa", 19.411, -99.173, 1.4),
    Place("NARV", "Narvarte", 19.393, -99.149, 1.8),
    Place("PORT", "Portales", 19.368, -99.144, 1.3),
    Place("JUAR", "Juárez", 19.427, -99.159, 1.9),
    Place("ALAM", "Alameda Central", 19.436, -99.145, 2.0),
    Place("ZOCA", "Zócalo", 19.433, -99.133, 2.3),
    Place("TLAT", "Tlatelolco, edificio", 19.452, -99.140, 1.9, "roof / base"),
    Place("DOCT", "Doctores", 19.416, -99.148, 2.1),
    Place("BALB", "Jardín Balbuena", 19.420, -99.104, 3.1, "surface / borehole 83"),
    Place("AERO", "Aeropuerto", 19.432, -99.080, 3.8),
    Place("ARAG", "Bosque de Aragón", 19.462, -99.072, 3.4),
    Place("IZTA", "Iztacalco", 19.396, -99.098, 3.0),
    Place("ABAS", "Central de Abasto", 19.373, -99.092, 2.9),
    Place("CULH", "Culhuacán", 19.333, -99.120, 1.5),
    Place("XOCH", "Xochimilco", 19.272, -99.103, 2.4),
    Place("TLAH", "Tláhuac", 19.279, -99.008, 4.0),
    Place("NEZA", "Nezahualcóyotl", 19.401, -99.015, 4.2),
)
SILENT = (
    Place("PAPN", "Papanoa", 17.325, -101.040),
    Place("CRUZ", "Cruz Grande", 16.722, -99.124),
    Place("MILP", "Milpa Alta", 19.192, -99.023),
)


def network(count: int) -> list[Place]:
    """Return this many places, half of them in Mexico City."""
    return [*_COUNTRY[: count - count // 2], *_CITY[: count // 2]]


def earthquake() -> Origin:
    """Return an earthquake whose farthest record has just ended."""
    when = (now() - timedelta(minutes=3)).replace(microsecond=400_000)
    return Origin(when, 16.70, -99.92, 18.0, 7.1, "Mw", "bench", "Guerrero (synthetic)")


def record(place: Place, origin: Origin) -> bytes:
    line, seed = geometry(origin, place.latitude, place.longitude), int(place.code, 36)

    def motion(period_s: float | None) -> np.ndarray:
        shaking = Shaking(origin.magnitude, line.hypocentral_km, period_s, seed)
        return ground_motion(shaking, _RATE, _PRE_EVENT_S, _DURATION_S)

    ground = motion(place.period_s)
    rows = [
        motion(None) if each.place == "borehole" else ground * _ROOF_GAIN ** (each.place == "roof")
        for each in parse_sensors(place.sensors or "surface")
    ]
    first_wave_s = Shaking(distance_km=line.hypocentral_km).p_travel_s
    start = origin.time + timedelta(seconds=round(first_wave_s - _PRE_EVENT_S, 1))
    return write_evt(np.vstack(rows), _RATE, start, station=place.code, pre_event_s=_PRE_EVENT_S)


def import_tables(lab: Lab, db: Database, places: Sequence[Place], *origins: Origin) -> None:
    table = [
        StationEpoch(
            code=place.code,
            name=place.name,
            latitude=place.latitude,
            longitude=place.longitude,
            geology="soil" if place.period_s else "rock",
            sensors=parse_sensors(place.sensors),
        )
        for place in places
    ]
    table_import.import_table(lab, db, [*table, *map(Listed, origins)], "bench", "synthetic")


def build(home: Path, count: int) -> None:
    Lab.ensure(home, "Red Acelerográfica de Prueba")
    with (home / CONFIG_NAME).open("a") as config:
        config.write('[report]\ntimezone = "America/Mexico_City"\n')
    lab, places, origin = Lab.load(home), network(count), earthquake()
    with open_for_writing(lab) as db, open_pool(lab.worker_count) as pool:
        import_tables(lab, db, [*places, *SILENT[: count // 20]], origin)
        for place in places:
            manifest = Manifest(version=1, name=f"{place.code}001.EVT")
            take_delivery(lab, db, place.code, record(place, origin), manifest)
        Pipeline(lab, db, pool).drain()


def report(folder: Path) -> Iterator[Figure]:
    """Measure the time to a mailed report, with real uploads, service and mail server."""
    places, origin = network(60), earthquake()
    with receiving(folder / "mail") as postbox:
        settings = _MAIL.format(port=postbox.port)
        with rig.serving(folder, settings) as served, open_catalog(served.lab) as db:
            import_tables(served.lab, db, [*places, *SILENT], origin)
            _deliver(served, places, origin)
            last = max(datetime.fromisoformat(row.received) for row in records.delivered(db))
            wait_for(lambda: any(map(_is_whole, postbox.letters)), every=0.2)
            mailed = (now() - last).total_seconds()
    kilobytes = postbox.letters[-1].path.stat().st_size / 1000
    yield Figure(
        "60 records at once: the last archived → their report mailed",
        mailed,
        "s",
        at_most=60,
        note=f"{kilobytes:.0f} kB",
    )
    yield Figure("  mails until then", len(postbox.letters), "")


def located(folder: Path) -> Iterator[Figure]:
    """Measure the time from the agency's listing to the mailed report that has its magnitude.

    The agency lists the earthquake at the worst moment: just after it has replied without it, and
    when the report with no epicentre has just been sent.
    """
    places, origin = network(60), earthquake()
    with receiving(folder / "mail") as postbox, _agency() as (url, replies, listed):
        settings = _MAIL.format(port=postbox.port) + f'[fdsn]\nurl = "{url}"\n'
        with rig.serving(folder, settings) as served, open_catalog(served.lab) as db:
            import_tables(served.lab, db, [*places, *SILENT])
            _deliver(served, places, origin)
            wait_for(lambda: any(letter.attachments for letter in postbox.letters), every=0.2)
            asked = len(replies)
            wait_for(lambda: len(replies) > asked)
            listed.append(origin)
            size = f"{origin.magnitude:.1f}"
            mailed = wait_for(
                lambda: any(each.attachments and size in each.subject for each in postbox.letters)
            )
    note = f"{len(replies)} requests"
    yield Figure(
        "The agency lists it → the located report mailed", mailed, "s", at_most=45, note=note
    )


@contextmanager
def _agency() -> Iterator[tuple[str, list[bytes], list[Origin]]]:
    """Serve events on loopback. Yield the address, the replies so far, and the origin's list."""
    replies: list[bytes] = []
    listed: list[Origin] = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            replies.append(body := "".join(map(_QUAKEML.format, listed)).encode())
            self.send_response(200 if body else 204)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/fdsnws", replies, listed
        finally:
            server.shutdown()


def _deliver(served: rig.Served, places: Sequence[Place], origin: Origin) -> None:
    stations = [served.station(place.code) for place in places]
    for place, station in zip(places, stations, strict=True):
        rig.spool(station, record(place, origin))
    time.sleep(5)  # idle: its workers have started
    with ThreadPoolExecutor(len(stations)) as threads:
        assert all(delivery.receipted for delivery in threads.map(rig.push, stations))


def _is_whole(letter: Letter) -> bool:
    mail = email.message_from_bytes(letter.path.read_bytes(), policy=email.policy.default)
    return bool(letter.attachments) and "60 of 63" in mail.get_body().get_content()


MEASUREMENTS = [report, located]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("home", type=Path, help="a new folder")
    parser.add_argument("--stations", type=int, choices=range(1, 61), default=60, metavar="1..60")
    given = parser.parse_args()
    if (given.home / CONFIG_NAME).exists():
        parser.error(f"{given.home} is a lab's home already")
    build(given.home, given.stations)
