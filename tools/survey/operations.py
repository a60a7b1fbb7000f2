"""The history, remote requests, laptops, design spectra and maps, which release 38fcc44 lacks."""

import re
import shlex
from pathlib import Path

from tools.survey.clients import Commands, Site

_HOME = ("--home", "lab")


def survey_operations(fieldd: Commands, labsync: Commands, site: Site, record: str) -> None:
    """Use each of them once, after the station has delivered."""
    _remote_requests(fieldd, labsync, site)
    _laptop(fieldd, labsync)
    labsync.json("card safe", "card", *_HOME)
    Path("design.csv").write_text("Period (s),Sa (gal)\n0.1,20\n1,20\n3,5\n")
    labsync.json("import", "design.csv", "--for-station", "SOIL", *_HOME, case="DESIGN")
    site.json("/api/design-spectra")
    site.json("/api/records/{id}/spectra", id=record)
    site.json("/api/maps/stations")
    site.json("/api/maps/stations/{code}", code="SOIL")
    quake = site.json("/api/records/{id}", id=record)["earthquake"]
    site.json("/api/maps/earthquakes/{id}", id=quake)
    site.json("/api/rename", {"old": "ROCK", "new": "STONE", "why": "a survey"})
    last = site.json("/api/history")["history"][0]
    site.json("/api/undo", {"number": last["number"], "why": "a survey"})
    labsync.json("history", *_HOME)


def _remote_requests(fieldd: Commands, labsync: Commands, site: Site) -> None:
    labsync.json("request", "STA", "limit", "battery_v", "11", *_HOME)
    site.json("/api/stations/{code}/requests", {"action": "log"}, code="STA")
    fieldd.json("push", "--home", "station")
    labsync.json("requests", *_HOME)
    site.json("/api/stations/{code}/requests", code="STA")


def _laptop(fieldd: Commands, labsync: Commands) -> None:
    home = ("--home", "laptop")
    said = fieldd.run("init", *home, "--laptop", "FIELD", "--port", Path("tty").absolute())
    labsync.run(*shlex.split(re.search(r"labsync (enrol .*)", said)[1]), *_HOME)
    Path("drive").mkdir()
    fieldd.run("export", "drive", *home)
    labsync.run("ingest", "drive", *_HOME)
    fieldd.run("export", "drive", *home)
    fieldd.json("round", "STA", "SOIL", *home)
    labsync.json("laptops", *_HOME)
