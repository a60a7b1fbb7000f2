"""`labsync demo`: set everything up, tell what happens, and leave nothing running."""

import logging
import random
import secrets
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from sqlite_utils import Database

from fieldd.common.database import rows
from fieldd.common.durable import sha256_of
from fieldd.common.errors import Problem, UsageProblem
from fieldd.common.files import files_under, read_file
from fieldd.common.language import tr
from fieldd.common.terminal import say, start_logging
from fieldd.common.times import short_time
from fieldd.finding import Unreadable
from fieldd.formats import cut_records, read_record, smac
from fieldd.simulator.etna import Etna
from fieldd.simulator.recorder import SimulatedRecorder
from fieldd.simulator.smac import SmacMd
from fieldd.simulator.wire import Wire
from labsync import operators, service
from labsync.catalog import open_catalog, overview, records
from labsync.config import Lab
from labsync.demo import network, stations
from labsync.demo.stations import BAUD, Site
from labsync.formats.base import code_from_name
from labsync.intake.enrolment import enrolled
from labsync.wording import figure, word

_USUAL_PORT = 8080
_FIRST_EARTHQUAKE_S, _BETWEEN_EARTHQUAKES_S, _AGENCY_DELAY_S = 20, 420, 20
_PATIENCE_S = 180  # with --once: the longest that nothing may happen


def run_demo(
    home: Path | None, replay: Sequence[Path], once: bool, port: int | None, stop: threading.Event
) -> None:
    start_logging(logging.ERROR)
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="labsync-demo-")))
        recorders = _loaded_with(replay, scratch)
        lab = _demo_lab(home or scratch / "lab", is_synthetic=not replay)
        running = stack.enter_context(
            service.start(lab, _free_port() if port is None else port, 0, stop)
        )
        db = stack.enter_context(open_catalog(lab))
        address = f"http://127.0.0.1:{running.web_port}/"
        say(
            tr(
                f"The lab is up in {lab.home}, with SFTP on port {running.sftp_port}.",
                f"El laboratorio está en {lab.home}, con SFTP en el puerto {running.sftp_port}.",
            )
        )
        network.import_tables(lab, db)
        if not replay:
            recorders = network.make_recorders(db, scratch)
            network.record_the_past(lab, db, recorders)
        sites = []
        for code, recorder in recorders.items():
            stack.enter_context(recorder)
            sites.append(
                stations.set_up(lab, running.sftp_port, scratch / "stations" / code, code, recorder)
            )
            model, count = "ETNA" if isinstance(recorder, Etna) else "SMAC-MD", len(recorder.events)
            say(
                tr(
                    f"{code}: simulated {model} on {recorder.wire.link.readlink()}, holding "
                    f"{count} event(s).",
                    f"{code}: {model} simulado en {recorder.wire.link.readlink()}, con {count} "
                    "evento(s).",
                )
            )
        if not replay:
            network.give_history(sites)
        daemons = stack.enter_context(stations.running(sites))
        say(
            tr(
                f"fieldd is running at each station.\n\nOpen {address}",
                f"fieldd corre en cada estación.\n\nAbra {address}",
            )
        )
        if not once:
            operators.set_password(lab, network.WHO, password := secrets.token_hex(5))
            say(
                tr(
                    f"To edit, log in as demo with password {password}. Ctrl-C stops everything.\n",
                    f"Para editar, entre como demo con la contraseña {password}. Ctrl-C detiene "
                    "todo.\n",
                )
            )
        story = _Story(lab, db, sites, daemons, stop)
        if once:
            story.until_cataloged()
        elif replay:
            story.tell_until(float("inf"))
        else:
            story.keep_alive(recorders)


def _demo_lab(home: Path, is_synthetic: bool) -> Lab:
    """A real lab's stations and archive must never get the demo's keys or synthetic records."""
    lab = Lab.ensure(home, tr("Demo network", "Red de demostración"))
    mark = home / "this-is-a-demo"
    if not mark.exists() and (enrolled(lab) or (is_synthetic and any(lab.archive.iterdir()))):
        raise UsageProblem(
            tr(
                f"{home} is a real lab's home. Give the demo a new folder.",
                f"{home} es de un laboratorio real. Dé a la demostración una carpeta nueva.",
            )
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
    """A recorder for each station that the files name."""
    recorders: dict[str, SimulatedRecorder] = {}
    for named in paths:
        found = [data for path in files_under(named) for _, data in cut_records(read_file(path))]
        if not found:
            raise UsageProblem(
                f"--replay {named}: "
                f"{tr('no EVT or SMAC-MD record is in it.', 'no tiene registros EVT ni SMAC-MD.')}"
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


class _Story:
    """Prints each step as the lab sees it."""

    def __init__(
        self,
        lab: Lab,
        db: Database,
        sites: list[Site],
        daemons: list[subprocess.Popen[bytes]],
        stop: threading.Event,
    ) -> None:
        self._lab, self._db, self._sites, self._daemons, self._stop = lab, db, sites, daemons, stop
        self._told: set[str] = set()
        self._last_news = time.monotonic()

    def tell_until(self, moment: float) -> bool:
        """False if the demo was stopped."""
        while not self._stop.wait(0.2):
            self._tell()
            if time.monotonic() >= moment:
                return True
        return False

    def until_cataloged(self) -> None:
        wanted = {sha256_of(event.data) for site in self._sites for event in site.recorder.events}
        while self.tell_until(0):
            arrived = {row["sha256"] for row in rows(self._db, "SELECT sha256 FROM files")}
            if (
                wanted <= arrived
                and not records.pending_count(self._db)
                and not any(site.backlog() for site in self._sites)
            ):
                self._tell()
                say(
                    tr(
                        f"All {len(wanted)} event(s) are archived, receipted and cataloged.",
                        f"Los {len(wanted)} evento(s) están archivados, con acuse y catalogados.",
                    )
                )
                return
            if time.monotonic() - self._last_news > _PATIENCE_S:
                raise Problem(
                    f"Nothing has happened for {_PATIENCE_S} "
                    f"s.\n{''.join(map(_log_of, self._sites))}"
                )
        raise Problem(tr("Stopped before the end.", "Detenido antes de terminar."))

    def keep_alive(self, recorders: dict[str, SimulatedRecorder]) -> None:
        chance, due = random.Random(1), time.monotonic() + _FIRST_EARTHQUAKE_S
        if self.tell_until(time.monotonic() + _FIRST_EARTHQUAKE_S / 2):
            network.pay_a_visit(self._sites[-1])
        while self.tell_until(due):
            origin = network.new_earthquake(chance)
            say(
                tr(
                    f"A synthetic M{origin.magnitude} earthquake shakes Bogotá.",
                    f"Un sismo sintético M{origin.magnitude} sacude Bogotá.",
                )
            )
            network.shake(self._db, recorders, origin)
            if self.tell_until(due + _AGENCY_DELAY_S):
                network.publish(self._lab, self._db, origin)
                say(
                    tr(
                        "Its location is imported, and its records join it.",
                        "Se importa su localización y sus registros se le asocian.",
                    )
                )
            due += _BETWEEN_EARTHQUAKES_S

    def _tell(self) -> None:
        for site, daemon in zip(self._sites, self._daemons, strict=True):
            if daemon.poll() is not None and not self._stop.wait(0.5):
                raise Problem(f"fieldd stopped at {site.station.code}.\n{_log_of(site)}")
        for row in rows(self._db, "SELECT * FROM records WHERE sender NOT NULL ORDER BY received"):
            name = f"{row['sender']} {row['name']}"
            self._once(
                f"{row['id']} in",
                f"{name}: {tr('serial line → SFTP → archive', 'línea serie → SFTP → archivo')}",
            )
            if row["status"] != "pending":
                self._once(
                    f"{row['id']} done",
                    f"{name}: {word(row['status'])}, {short_time(row['start'])}, PGA "
                    f"{figure(row['pga'])} gal",
                )
        for alarm in overview.alarms(self._db):
            self._once(alarm["id"], f"{alarm['station']} {tr('alarm', 'alarma')}: {alarm['text']}")

    def _once(self, key: str, line: str) -> None:
        if key not in self._told:
            self._told.add(key)
            self._last_news = time.monotonic()
            say(f"  {line}")


def _log_of(site: Site) -> str:
    return (site.station.home / "fieldd.log").read_text(errors="replace")[-2000:]
