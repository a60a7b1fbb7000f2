"""Run a small synthetic station and lab, so that every list in every answer has something in it."""

import json
import re
import shlex
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from tools.survey.clients import OPERATOR, PASSWORD, Commands, Site, running, webhook
from tools.survey.exported import survey_exports
from tools.survey.facts import Facts
from tools.survey.operations import survey_operations
from tools.waiting import wait_for

QUAKE = "20210304050605"

_STATIONS = """code,name,lat,lon,geology,sensors
SOIL,On soil,4.60,-74.1,soil,surface
ROCK,On rock,4.63,-74.1,rock,
STA,With a computer,4.70,-74.1,soil,
"""
# The second is too far away for the record that follows it, which makes that association doubtful.
_EARTHQUAKES = """id,time,lat,lon,depth,mag,name
near,2021-03-04 05:06:05,4.4,-74.0,10,5.0,Near
far,2021-03-09 05:06:05,4.4,74.0,10,5.0,Far
"""
_RECORDS = (("SOIL", 4, 2.0), ("ROCK", 4, None), ("ROCK", 9, None))  # station, day, resonance in Hz
_BASE_MAP = {"type": "LineString", "coordinates": [[-74.1, 4.6], [-74.0, 4.7]]}
_CONFIG = """version = 1
workers = 1
[web]
base_map = "map.geojson"
[alerts]
pga_gal = 0.001
webhook = "{webhook}"
"""
_EDITS = {
    "reclassify": {"attribute": "earthquake"},
    "retime": {"shift": "0.5"},
    "detach": {},
    "automatic": {},
    "attach": {"earthquake": QUAKE},
    "refilter": {"recipe": "auto", "highpass": "0.3", "lowpass": "20", "order": "4"},
}


def survey_network(
    facts: Facts, fieldd: Commands, labsync: Commands, routes: Iterable[str]
) -> None:
    """Works in the present folder. `routes` are the paths whose methods to ask for."""
    Path("lab").mkdir()
    Path("lab/map.geojson").write_text(json.dumps(_BASE_MAP))
    with webhook() as (address, notices):
        Path("lab/labsync.toml").write_text(_CONFIG.format(webhook=address))
        pinned = re.search(r"--fingerprint (\S+)", labsync.run("init", "--home", "lab"))[1]
        labsync.run("password", OPERATOR, "--home", "lab", input=f"{PASSWORD}\n")
        files = _fill_lab(labsync)
        with running("labsync", "serve", "--home", "lab", "--port", 0, "--sftp-port", 0) as service:
            _analyse(labsync, *files[:2])
            port, url = re.search(r":(\d+), web (\S+)/", service.stdout.readline()).groups()
            _run_station(fieldd, labsync, ("--lab", f"127.0.0.1:{port}", "--fingerprint", pinned))
            site = Site(facts, url)
            record = _edit(site)
            _ask_commands(labsync)
            _ask_site(site, record)
            _ask_methods(site, routes)
            survey_exports(labsync, site, record, QUAKE, files[0])
            if "history" in labsync.main.commands:
                _recent_earthquake(labsync)
                survey_operations(fieldd, labsync, site, record)
                wait_for(
                    lambda: any(notice["code"] == "lab.earthquake_report" for notice in notices),
                    every=0.1,
                    what="No earthquake report came.",
                )
                _send_peaks_alone(fieldd)
                wait_for(
                    lambda: any("preliminary" in notice for notice in notices),
                    every=0.1,
                    what="No notice of preliminary peaks came.",
                )
            wait_for(
                lambda: (
                    any(notice["code"] == "lab.strong_shaking" for notice in notices)
                    and any(notice["state"] == "cleared" for notice in notices)
                ),
                every=0.1,
                what="No notice of shaking came, or none of a cleared alarm.",
            )
    for notice in notices:
        facts.add_json("webhook", notice)


def _fill_lab(labsync: Commands) -> list[Path]:
    for kind, table in (("STATIONS", _STATIONS), ("EARTHQUAKES", _EARTHQUAKES)):
        Path("table.csv").write_text(table)
        labsync.json("import", "table.csv", "--dry-run", "--home", "lab", case=f"--dry-run {kind}")
        labsync.json("import", "table.csv", "--home", "lab")
    for number, (station, day, hz) in enumerate(_RECORDS):
        start = f"2021-03-{day:02} 05:06:07"
        _write_record(labsync, f"files/{number}", station, start, _shaking(number, hz))
    files = sorted(Path("files").glob("*/*"))
    Path("files/notes.doc").write_bytes(bytes(range(256)))
    labsync.json("ingest", "files", "missing.evt", "--home", "lab")
    return files


def _write_record(labsync: Commands, out: str, station: str, start: str, gal: np.ndarray) -> None:
    np.savetxt("columns.txt", gal, "%.5f")
    labsync.run(
        *("convert", "columns.txt", "--to", "asa", "--out", out),
        *("--interval", 0.01, "--units", "gal", "--orientation", "N00E,V,N90E"),
        *("--station", station, "--start", start),
    )
    # A header's JSON keys are its file's own labels, so every commit must be given the same ones.
    for file in Path(out).iterdir():
        data = file.read_bytes().replace(b"C1-C6, (g) ", b"C1-C6 (g)  ")
        data = data.replace(b"C1-C6, (Hz)", b"C1-C6 (Hz) ").replace(b"C12,EN", b"C12, EN")
        file.write_bytes(data)


def _recent_earthquake(labsync: Commands) -> None:
    """Catalog an earthquake of an hour ago, since only a recent one is reported by itself."""
    time = f"{datetime.now(UTC) - timedelta(hours=1):%Y-%m-%d %H:%M}"
    Path("table.csv").write_text(f"id,time,lat,lon,depth,mag\nrecent,{time}:05,4.4,-74.0,10,5.0\n")
    _write_record(labsync, "recent", "SOIL", f"{time}:07", _shaking(9, None))
    labsync.run("import", "table.csv", "--home", "lab")
    labsync.run("ingest", "recent", "--home", "lab")


def _send_peaks_alone(fieldd: Commands) -> None:
    """Send preliminary peaks with no record, since those whose record comes first alert nobody."""
    from fieldd import documents
    from fieldd.store.ledger import open_ledger, tell_lab

    # The second release has another name for them.
    peaks = vars(documents).get("PreliminaryPeaks") or vars(documents)["FirstWord"]
    time = datetime.now(UTC)
    by_its_clock = time + timedelta(hours=1)  # after every record
    with open_ledger(Path("station")) as db:
        tell_lab(db, peaks("altus", time, by_its_clock, by_its_clock, {"L": 90.0}))
    fieldd.run("push", "--home", "station")


def _shaking(seed: int, resonance_hz: float | None) -> np.ndarray:
    """Three columns: five quiet seconds, and then a burst that dies away."""
    noise, seconds = np.random.default_rng(seed).standard_normal((3, 3000)), np.arange(3000) / 100
    hz, since = np.fft.rfftfreq(3000, 0.01), np.maximum(seconds - 5, 0)
    gain = hz**2 / (hz**2 + 0.25) / (1 + (hz / 10) ** 2)
    if resonance_hz:
        gain = gain * np.array([[1], [0], [1]]) * 6 / (1 + (4 * (hz - resonance_hz)) ** 2) + gain
    burst = np.fft.irfft(np.fft.rfft(noise) * gain) * 20 * since * np.exp(-since / 2.5)
    return (burst + 0.002 * noise[::-1]).T


def _analyse(labsync: Commands, soil: Path, rock: Path) -> None:
    for command in ("process", "quality", "fourier", "spectrogram", "hv"):
        labsync.json(command, soil)
    Path("cut.asa").write_bytes(soil.read_bytes()[:-60_000])
    for command in ("process", "quality"):
        labsync.json(command, "cut.asa")
    labsync.json("measure", soil, "--distance", 30)
    labsync.json("spectra", soil, "--rotd", "--periods", "0.5,1")
    labsync.json("ops", soil, "demean", "integrate")
    labsync.json("ratio", soil, rock)
    labsync.json("examine", soil, case="RECORD")


def _run_station(fieldd: Commands, labsync: Commands, link: tuple[str, ...]) -> None:
    home, line = ("--home", "station"), ("--baud", 921600)
    port = Path("tty").absolute()
    said = fieldd.run("init", *home, "--station", "STA", "--port", port, *line, *link)
    labsync.run(*shlex.split(re.search(r"labsync (enrol .*)", said)[1]), "--home", "lab")
    config = Path("station/fieldd.toml")
    config.write_text('reference = "computer"\n' + config.read_text())
    fieldd.json("poll", *home)  # with no recorder yet: an alarm, which the next poll clears
    faults = ("--fault", "battery", "--offset", 30)
    with running("fieldd", "simulate", "--link", port, "--station", "STA", *line, *faults) as etna:
        next(told for told in etna.stdout if str(port) in told)
        fieldd.json("poll", *home)
        fieldd.json("clock", *home)
        fieldd.json("probe", *home, "--listen", 0)
        fieldd.json("doctor", *home)
        Path("answers.txt").write_text("inspector = technician\nbattery_in = 9\nnotes = none\n")
        fieldd.run("visit", *home, "--answers", "answers.txt")
    _carry_corrupt_drive(fieldd, labsync)
    fieldd.json("push", *home)
    [event] = fieldd.json("events", *home)
    labsync.run("export", event["sha256"], "--to", "original", "--out", "card", "--home", "lab")
    [original] = Path("card").iterdir()
    Path("cut.evt").write_bytes(original.read_bytes()[:-500])
    for program in (fieldd, labsync):
        program.json("examine", original, "cut.evt", case="RECORD")
        program.json("examine", "files/notes.doc", case="UNREADABLE")
    labsync.json("ingest", "cut.evt", "--station", "CUT", "--home", "lab")
    stay = ("--slot", 1, "--installed", "2021-01-01", "--clock-offset", 30)
    Path("cut.evt").rename("card/CUT.EVT")
    fieldd.json("card import", "card", *home, "--serial", 17, *stay)
    fieldd.json("card safe", 17, *home)
    fieldd.json("push", *home)
    for command in ("status", "events", "visits", "card list"):
        fieldd.json(command, *home)


def _carry_corrupt_drive(fieldd: Commands, labsync: Commands) -> None:
    """Export to a USB drive and corrupt a file on it, so that the station gets a refusal."""
    Path("stick").mkdir()
    fieldd.json("export", "stick", "--home", "station")
    largest = max(Path("stick").rglob("*.data"), key=lambda path: path.stat().st_size)
    largest.unlink()
    largest.write_bytes(b"spoilt")
    labsync.json("ingest", "stick", "--home", "lab")
    fieldd.json("export", "stick", "--home", "station")


def _edit(site: Site) -> str:
    [record] = [row["sha256"] for row in site.json("/api/records?station=SOIL")["records"]]
    for action, body in _EDITS.items():
        site.json(
            "/api/records/{id}/{action}", body | {"why": "a survey"}, id=record, action=action
        )
    for alarm in site.json("/api/overview")["alarms"][:1]:
        site.json("/api/alarms/{id}/acknowledge", {"why": "a survey"}, id=alarm["id"])
    wait_for(lambda: not site.json("/healthz")["pending"], every=0.1)
    return record


def _ask_commands(labsync: Commands) -> None:
    home = ("--home", "lab")
    for row in labsync.json("records", *home):
        labsync.facts.add_json(
            "labsync show", json.loads(labsync.run("show", row["sha256"], *home))
        )
    for quake in labsync.json("earthquakes", *home):
        labsync.json("earthquakes", quake["id"], *home, case="ID")
    labsync.json("stations", *home)
    labsync.json("status", *home)
    labsync.json("site-effects", "SOIL", *home)


def _ask_site(site: Site, record: str) -> None:
    for route in ("overview", "stations", "records", "base-map"):
        site.json(f"/api/{route}")
    site.json("/api/records/unknown", status=404)
    for code in ("SOIL", "STA"):
        site.json("/api/stations/{code}", code=code)
    site.json("/api/stations/{code}/health", code="STA")
    site.json("/api/stations/{code}/site-effects", code="SOIL")
    for part in ("", "/series", "/spectra"):
        site.json("/api/records/{id}" + part, id=record)
    for quake in site.json("/api/earthquakes")["earthquakes"]:
        site.json("/api/earthquakes/{id}", id=quake["id"])
    site.json("/api/earthquakes/{id}/traces", id=QUAKE)
    for name, labels in re.findall(r"^(\w+)(\{.*\})? ", site.text("/metrics"), re.MULTILINE):
        site.facts[f"metric {name}"].update(re.findall(r'(\w+)="', labels))
    headings = site.text("/download/flatfile.csv").splitlines()[0]
    site.facts["flatfile columns"].update(headings.split(","))
    for service in ("station", "event", "dataselect"):
        wadl = site.text(f"/fdsnws/{service}/1/application.wadl")
        site.facts[f"FDSN {service} parameters"].update(re.findall(r'<param name="(\w+)"', wadl))


def _ask_methods(site: Site, routes: Iterable[str]) -> None:
    for route in routes:
        with site.open(re.sub(r"<.*?>", "x", route), "OPTIONS") as reply:
            allowed = set(re.findall(r"\w+", reply.headers.get("Allow", "")))
        site.facts[f"route {route}"].update(allowed - {"HEAD", "OPTIONS"})
