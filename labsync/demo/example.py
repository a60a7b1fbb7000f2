"""The tutorial's files: one synthetic earthquake, recorded by five stations of Bogotá."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.record import Origin
from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.files import write_evt
from labsync.model.geodesy import geometry

_TIME, _MAGNITUDE = datetime(2024, 3, 15, 14, 30, tzinfo=UTC), 6.0
_ORIGIN = Origin(_TIME, 4.5, -73.95, 12.0)
_RATE, _PRE_EVENT_S = 200, 10

# Code, name, latitude, longitude, and a made-up site period in seconds (None on rock).
_STATIONS = (
    ("CBART", "Colegio San Bartolomé", 4.6205, -74.062, None),
    ("CEING", "Escuela de Ingeniería", 4.7833, -74.0458, 1.6),
    ("CFONT", "Fontibón", 4.6607, -74.1454, 1.1),
    ("CTIMI", "Parque Timiza", 4.6084, -74.1511, 0.6),
    ("CUAGR", "Universidad Agraria", 4.7542, -74.0527, 2.2),
)


def write_example(folder: Path) -> None:
    """Write an EVT file for each station, a station table and an earthquake table."""
    if folder.exists() and any(folder.iterdir()):
        raise UsageProblem(tr("{folder} is not empty. Give a new folder.", folder=folder))
    (folder / "records").mkdir(parents=True)
    rows = ["code,name,latitude,longitude,geology"]
    for seed, (code, name, latitude, longitude, period_s) in enumerate(_STATIONS):
        line = geometry(_ORIGIN, latitude, longitude)
        assert line
        shaking = Shaking(_MAGNITUDE, line.hypocentral_km, period_s, seed)
        start = _TIME + timedelta(seconds=round(shaking.p_travel_s) - _PRE_EVENT_S)
        gal = ground_motion(shaking, _RATE, _PRE_EVENT_S)
        header: dict[str, Any] = {"station": code, "latitude": latitude, "longitude": longitude}
        header |= {"serial": seed + 1, "battery_x10": 132, "pre_event_s": _PRE_EVENT_S}
        data = write_evt(gal, _RATE, start, **header)
        (folder / "records" / f"{code}.EVT").write_bytes(data)
        rows.append(f"{code},{name},{latitude},{longitude},{'soil' if period_s else 'rock'}")
    (folder / "stations.csv").write_text("\n".join(rows) + "\n", "utf-8")
    (folder / "earthquakes.csv").write_text(
        "time (UTC),latitude,longitude,depth,magnitude,name\n"
        f"{_TIME:%Y-%m-%d %H:%M:%S},{_ORIGIN.latitude},{_ORIGIN.longitude},{_ORIGIN.depth_km},"
        f"{_MAGNITUDE} Mw,Cundinamarca (synthetic)\n",
        "utf-8",
    )
