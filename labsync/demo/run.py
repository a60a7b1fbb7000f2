"""`labsync demo`: set everything up, tell what happens, and leave nothing running."""

import logging
import random
import secrets
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.durable import sha256_of
from fieldd.common.errors import Problem, UsageProblem
from fieldd.common.language import tr
from fieldd.common.terminal import say, start_logging
from fieldd.common.times import short_time
from fieldd.files.reading import files_under, read_file
from fieldd.finding import Unreadable
from fieldd.formats import cut_records, read_record, smac
from fieldd.simulator.etna import Etna
from fieldd.simulator.recorder import SimulatedRecorder
from fieldd.simulator.smac import SmacMd
from fieldd.simulator.wire import Wire
from labsync.archive import accounts
from labsync.archive.enrolment import enrolled
from labsync.catalog import files, open_catalog, records
from labsync.catalog.alerting import alarms, preliminary_peaks
from labsync.catalog.indexing import queue
from labsync.config import Lab
from labsync.demo import network
from labsync.demo.failing_sensor import STATION, FailingSensor
from labsync.demo.postbox import Postbox, receiving
from labsync.demo.sites import BAUD, DemoStation, running, set_up
from labsync.notation.codes import code_from_name
from labsync.products.text.wording import figure, word
from labsync.rules.ground import alerting_peak
from labsync.service import serve

_USUAL_PORT = 8080
_FIRST_EARTHQUAKE_S, _BETWEEN_EARTHQUAKES_S, _AGENCY_DELAY_S = 20, 420, 20
_PATIENCE_S = 180  # with --once: the longest that nothing may happen


def run_demo(
    home: Path | None,
    replay: Sequence[Path],
    once: bool,
    port: int | None,
    sftp_port: int,
    stop: threading.Event,
) -> None:
    start_logging(logging.ERROR)
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="labsync-demo-")))
        recorders = _loaded_with(replay, scratch)
        lab = _demo_lab(home or scratch / "lab", is_synthetic=not replay)
        postbox = stack.enter_context(receiving(lab.home / "mail"))
        alerts = replace(lab.config.alerts, email=postbox.settings)
        lab = Lab(lab.home, replace(lab.config, alerts=alerts))
        served = stack.enter_context(
            serve.start(lab, _free_port() if port is None else port, sftp_port, stop)
        )
        db = stack.enter_context(open_catalog(lab))
        address = f"http://127.0.0.1:{served.web_port}/"
        say(
            tr(
                "The lab is up in {home}, with SFTP on port {sftp_port}.",
                home=lab.home,
                sftp_port=served.sftp_port,
            )
        )
        say(
            tr(
                "Its mail goes to an SMTP server on port {port}, which keeps it in {folder}.",
                port=postbox.port,
                folder=postbox.folder,
            )
        )
        network.import_tables(lab, db)
        sensor = None
        if not replay:
            recorders = network.make_recorders(db, scratch)
            network.record_the_past(lab, db, recorders)
            (sensor := FailingSensor(lab, db, recorders[STATION])).record_the_past()
        sites = []
        for code, recorder in recorders.items():
            stack.enter_context(recorder)
            sites.append(set_up(lab, served.sftp_port, scratch / "stations" / code, code, recorder))
            model, count = "ETNA" if isinstance(recorder, Etna) else "SMAC-MD", len(recorder.events)
            say(
                tr(
                    "{code}: simulated {model} on {port}, holding {count} event(s).",
                    code=code,
                    model=model,
                    port=recorder.wire.link.readlink(),
                    count=count,
                )
            )
        if not replay:
            network.give_history(sites)
        daemons = stack.enter_context(running(sites))
        say(tr("fieldd is running at each station.\n\nOpen {address}", address=address))
        if sensor and not once:
            say(sensor.set_up_laptop(scratch / "laptop", served.sftp_port))
        if not once:
            accounts.set_password(lab, network.WHO, password := secrets.token_hex(5))
            say(
                tr(
                    "To edit, log in as demo with password {password}. Ctrl-C stops everything.\n",
                    password=password,
                )
            )
        news = sensor.follow_visits if sensor else str
        narrator = _Narrator(lab, db, sites, daemons, postbox, news, stop)
        if once:
            narrator.until_cataloged()
        elif replay:
            narrator.tell_until(float("inf"))
        else:
            narrator.keep_alive(recorders)


def _demo_lab(home: Path, is_synthetic: bool) -> Lab:
    """Open the demo's lab, and refuse a real lab's home.

    A real lab must never get the demo's keys or synthetic records.
    """
    lab = Lab.ensure(home, tr("Demo network"))
    mark = home / "this-is-a-demo"
    if not mark.exists() and (enrolled(lab) or (is_synthetic and any(lab.archive.iterdir()))):
        raise UsageProblem(
            tr("{home} is a real lab's home. Give the demo a new folder.", home=home)
        )
    mark.touch()
    return lab


def _free_port() -> int:
    try:
        socket.create_server(("127.0.0.1", _USUAL_PORT)).close()
    except OSError:
        return 0
    return _USUAL_PORT


def _loaded_with(paths: Sequence[Path], folder: Path) -> dict[str, SimulatedRecorder]:
    """Return a simulated recorder for each station that the files name, holding its files."""
    recorders: dict[str, SimulatedRecorder] = {}
    for named in paths:
        found = [data for path in files_under(named) for _, data in cut_records(read_file(path))]
        if not found:
            raise UsageProblem(
                tr("--replay {path}: no EVT or SMAC-MD record is in it.", path=named)
            )
        for data in found:
            kind = SmacMd if smac.sniff(data) else Etna
            try:
                code = code_from_name(read_record(data).station).lstrip("-")
            except Unreadable:
                code = ""
            if (code := code or kind.__name__.upper()) not in recorders:
                recorders[code] = kind(Wire(folder / f"{code}.tty", BAUD))
            recorders[code].store(data)
    return recorders


class _Narrator:
    """Prints each step as the lab sees it."""

    def __init__(
        self,
        lab: Lab,
        db: Database,
        sites: list[DemoStation],
        daemons: list[subprocess.Popen[bytes]],
        postbox: Postbox,
        news: Callable[[], str],
        stop: threading.Event,
    ) -> None:
        self._lab, self._db, self._sites, self._daemons, self._stop = lab, db, sites, daemons, stop
        self._postbox, self._news = postbox, news
        self._told: set[str] = set()
        self._last_news = time.monotonic()

    def tell_until(self, moment: float) -> bool:
        """Print what happens until that moment. Return False if the demo was stopped."""
        while not self._stop.wait(0.2):
            self._tell()
            if time.monotonic() >= moment:
                return True
        return False

    def until_cataloged(self) -> None:
        wanted = {sha256_of(event.data) for site in self._sites for event in site.recorder.events}
        while self.tell_until(0):
            arrived = files.all_hashes(self._db)
            if (
                wanted <= arrived
                and not queue.pending_count(self._db)
                and not any(site.backlog() for site in self._sites)
            ):
                self._tell()
                say(
                    tr(
                        "All {count} event(s) are archived, receipted and cataloged.",
                        count=len(wanted),
                    )
                )
                return
            if time.monotonic() - self._last_news > _PATIENCE_S:
                raise Problem(
                    tr("Nothing has happened for {seconds} s.", seconds=_PATIENCE_S)
                    + "\n"
                    + "".join(map(_log_of, self._sites))
                )
        raise Problem(tr("Stopped before the end."))

    def keep_alive(self, recorders: dict[str, SimulatedRecorder]) -> None:
        chance, due = random.Random(1), time.monotonic() + _FIRST_EARTHQUAKE_S
        if self.tell_until(time.monotonic() + _FIRST_EARTHQUAKE_S / 2):
            network.pay_a_visit(self._sites[-1])
        while self.tell_until(due):
            origin = network.new_earthquake(chance)
            say(
                tr("A synthetic M{magnitude} earthquake shakes Bogotá.", magnitude=origin.magnitude)
            )
            network.slow_down(recorders, _AGENCY_DELAY_S / 2)
            network.shake(self._db, recorders, origin)
            if self.tell_until(due + _AGENCY_DELAY_S):
                network.publish(self._lab, self._db, origin)
                say(tr("Its location is imported, and its records join it."))
            due += _BETWEEN_EARTHQUAKES_S

    def _tell(self) -> None:
        for site, daemon in zip(self._sites, self._daemons, strict=True):
            if daemon.poll() is not None and not self._stop.wait(0.5):
                raise Problem(
                    tr("fieldd stopped at {station}.", station=site.station.code)
                    + "\n"
                    + _log_of(site)
                )
        for early in (each for each in preliminary_peaks.awaited(self._db) if each.pga is not None):
            self._once(
                f"{early.station} {early.time}",
                tr(
                    "{station}: preliminary peak from the header, {pga} gal",
                    station=early.station,
                    pga=figure(alerting_peak(early)),
                ),
            )
        for row in records.delivered(self._db):
            name = f"{row.sender} {row.name}"
            self._once(
                f"{row.id} in",
                f"{name}: {tr('serial line → SFTP → archive')}",
            )
            if row.attribute in ("test", "calibration"):
                self._once(
                    f"{row.id} done", f"{name}: {word(row.attribute)}, {short_time(row.start)}"
                )
            elif row.status != "pending":
                self._once(
                    f"{row.id} done",
                    f"{name}: {word(row.status)}, {short_time(row.start)}, PGA "
                    f"{figure(row.pga if row.ground_pga is None else row.ground_pga)} gal",
                )
        for alarm in alarms.shown(self._db):
            self._once(
                alarm.id, tr("{station} alarm: {text}", station=alarm.station, text=alarm.text)
            )
        if line := self._news():
            self._once(line, line)
        for letter in self._postbox.letters[:]:
            line = tr("Mail received: {subject}", subject=letter.subject)
            self._once(str(letter.path), " + ".join([line, *letter.attachments]))

    def _once(self, key: str, line: str) -> None:
        if key not in self._told:
            self._told.add(key)
            self._last_news = time.monotonic()
            say(f"  {line}")


def _log_of(site: DemoStation) -> str:
    return (site.station.home / "fieldd.log").read_text(errors="replace")[-2000:]
