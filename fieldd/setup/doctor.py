"""`fieldd doctor`: try each thing that a station depends on, and say how to repair what fails."""

import os
import shutil
import sqlite3
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from fieldd.checks import clock, health, tally
from fieldd.common import platform
from fieldd.common.errors import Problem, describe
from fieldd.common.language import Phrase, tr
from fieldd.common.limits import MAX_FILE_BYTES
from fieldd.common.ownership import ownership_advice
from fieldd.config import CONFIG_NAME, RecorderConfig, Station
from fieldd.documents import INCOMING, RECEIPTS
from fieldd.finding import has_error
from fieldd.formats import is_intact, standard
from fieldd.inspection import directory_changes, timekeeping
from fieldd.instruments import Instrument, RecorderProblem, discovered, ports, search
from fieldd.instruments.line import BAUD_RATES, open_line, stable_name
from fieldd.instruments.sources import files_of
from fieldd.profiles import is_edited
from fieldd.status import Entry, Status
from fieldd.store import alarms, listing
from fieldd.store.ledger import LEDGER_NAME, open_ledger
from fieldd.store.recovery import recover
from fieldd.uplink import sftp

_SEARCH_REPLY_S = 0.6  # chosen: short, because every baud rate is tried
_TRIED_AFRESH = ("link", "listing")  # topics of alarms that the doctor judges for itself
_SUBJECTS = {
    "config": Phrase("config"),
    "permissions": Phrase("permissions"),
    "disk": Phrase("disk"),
    "ledger": Phrase("ledger"),
    "clock": Phrase("clock"),
    "recorder": Phrase("recorder"),
    "lab": Phrase("lab"),
}


@dataclass(frozen=True)
class Diagnosis:
    check: str
    ok: bool
    message: str

    @property
    def title(self) -> str:
        subject, space, name = self.check.partition(" ")
        return f"{_SUBJECTS[subject]}{space}{name}"


def diagnose(home: Path) -> Iterator[Diagnosis]:
    try:
        station = Station.load(home)
    except Problem as error:
        yield Diagnosis("config", False, f"{error} {ownership_advice('fieldd', home)}".strip())
        return
    yield Diagnosis("config", True, str(home / CONFIG_NAME))
    recorders: dict[str, Callable[[Station], str]] = {
        f"recorder {r.name}": partial(_recorder, recorder=r) for r in station.config.recorders
    }
    checks: dict[str, Callable[[Station], str]] = {
        "permissions": _permissions,
        "disk": _disk,
        "ledger": _ledger,
        "clock": _clock,
        **({"recorder": _whatever_is_plugged_in} if station.is_laptop else recorders),
        "lab": _lab,
    }
    for name, check in checks.items():
        try:
            yield Diagnosis(name, True, check(station))
        except (Problem, OSError, sqlite3.DatabaseError) as error:
            yield Diagnosis(name, False, describe(error))


def _permissions(station: Station) -> str:
    home, key = station.home, station.key_path
    if advice := ownership_advice("fieldd", home):
        raise Problem(advice)
    for path in (home, home / LEDGER_NAME, home / "spool"):
        if path.exists() and not os.access(path, os.R_OK | os.W_OK):
            raise Problem(tr("This user cannot write {path}. Check its permissions.", path=path))
    if key.exists() and platform.others_can_read(key):
        raise Problem(tr("Others can read the station's key. Run: chmod 600 {key}", key=key))
    return tr("The home folder is writable.")


def _disk(station: Station) -> str:
    free = shutil.disk_usage(station.home).free
    for finding in health.disk(free, station.config.limits, ()):
        raise Problem(finding.text)
    return tr("{megabytes:.0f} MB free.", megabytes=free / 1000000.0)


def _ledger(station: Station) -> str:
    found = recover(station.home)
    said = " ".join(finding.text for finding in found)
    if has_error(found):
        raise Problem(said)
    return said or tr("Intact.")


def _clock(station: Station) -> str:
    reference = timekeeping.computer_reference(station.config)
    is_poor = (
        reference == clock.NONE or reference.uncertainty_s > station.config.limits.clock_offset_s
    )
    if station.is_laptop and is_poor:
        return tr("It is no time reference, so each visit will ask for one.")
    if reference == clock.NONE:
        raise Problem(clock.NO_REFERENCE().text)
    if station.config.reference == "computer":
        return tr("Trusted, as the config says.")
    if is_poor:
        raise Problem(
            tr(
                "It is synchronised, but only to within {seconds:.1f} s. Check NTP or the GPS.",
                seconds=reference.uncertainty_s,
            )
        )
    return tr("Synchronised by NTP or GPS.")


def _whatever_is_plugged_in(laptop: Station) -> str:
    found, problems = search.find(laptop, laptop.config.recorders[::-1])
    if found:
        return f"{found.recorder.port}: {_recorder(laptop, found.recorder)}"
    if problems:
        raise Problem(" ".join(map(str, problems)))
    return tr("No serial adapter is plugged in, so none was tried.")


def _recorder(station: Station, recorder: RecorderConfig) -> str:
    """Test a recorder, and fail also on its open alarms, which one download cannot rule out."""
    said = _try_source(station, recorder)
    with open_ledger(station.home) as db:
        open_errors = [
            alarm.finding.text
            for alarm in alarms.open_alarms(db, recorder.name)
            if alarm.finding.level == "error" and alarm.topic not in _TRIED_AFRESH
        ]
    if open_errors:
        raise Problem(" ".join([tr("It can be read, but an alarm is open."), *open_errors]))
    return said


def _try_source(station: Station, recorder: RecorderConfig) -> str:
    if recorder.kind in ("folder", "sftp"):
        with (folder := files_of(station, replace(recorder, settle_s=0))).opened():
            entries = folder.directory()
            if folder.unreadable:
                raise Problem(" ".join(map(str, folder.unreadable)))
            said = [tr("{count} event(s) in the folder.", count=len(entries))]
            return " ".join([*said, *_fetch_a_whole_file(folder, entries)])
    with ports.take_port(station, recorder):
        with open_line(recorder.port, ports.baud_of(station, recorder)):
            said = [] if recorder.answers else [tr("The port opens.")]
        try:
            said = said or list(_try_recorder(station, recorder))
        except RecorderProblem:
            _look_past_the_profiles_rate(station, recorder)
            raise
    if name := stable_name(recorder.port):
        said.append(tr("That port's name can change when it is replugged; use {name}.", name=name))
    return " ".join(said)


def _try_recorder(station: Station, config: RecorderConfig) -> Iterator[str]:
    """Try all that a poll needs of a recorder: its status, its directory and a download."""
    with ports.connect(station, config) as recorder:
        status = recorder.status() or Status()
        survey = recorder.survey()
        with open_ledger(station.home) as db:
            known = {entry.key for entry in listing.listed(db, config.name)}
            last = directory_changes.last_tally(db, config.name)
        new = sum(entry.key not in known for entry in survey.entries)
        signs = survey.suspicions
        count = tally.after_listing(last, survey.entries, new, status, not status.triggered, signs)
        if faults := list(tally.conditions(count, status, survey.doubts, signs, survey.words)):
            raise Problem(" ".join(finding.text for finding in faults))
        entry = directory_changes.quickest_to_fetch(survey.entries, status)
        fetched = entry and _fetch(recorder, entry)
    baud = ports.baud_of(station, config)
    if config.baud in (None, baud):
        yield tr("It answers at {baud} baud.", baud=baud)
    else:
        yield _other_rate(baud, config.baud)
    yield tr("It lists {count} event(s).", count=len(survey.entries))
    yield fetched or tr("Until it has one, downloading cannot be tried.")
    yield tr("What was discovered is in {path}.", path=discovered.path_for(station, config))


def _fetch(source: Instrument, entry: Entry) -> str:
    if (data := source.fetch(entry, lambda size: None)) is None:
        raise Problem(tr("{name} changed while it was being read. Try again.", name=entry.name))
    return tr("{name} was read: {size} bytes.", name=entry.name, size=len(data))


def _fetch_a_whole_file(folder: Instrument, entries: list[Entry]) -> list[str]:
    for entry in sorted(entries, key=lambda entry: entry.size or MAX_FILE_BYTES):
        data = folder.fetch(entry, lambda size: None) or b""
        if found.is_whole if (found := standard.outline(data)) else is_intact(data):
            return [tr("{name} was read: {size} bytes.", name=entry.name, size=len(data))]
    if entries:
        raise Problem(tr("None of the {count} file(s) in the folder is whole.", count=len(entries)))
    return []


def _look_past_the_profiles_rate(station: Station, recorder: RecorderConfig) -> None:
    """Raise a Problem if the recorder answers at another baud rate than its profile fixes."""
    if not is_edited(station.profile(recorder), "baud"):
        return
    configured = ports.baud_of(station, recorder)
    for baud in (configured, *BAUD_RATES):
        with open_line(recorder.port, baud) as line:
            try:
                ports.recorder_on(line, station, recorder, _SEARCH_REPLY_S).read_clock()
            except RecorderProblem:
                continue
        if baud == configured:
            return
        raise Problem(_other_rate(baud, configured))


def _other_rate(baud: int, configured: int | None) -> str:
    return tr(
        "It answers at {baud} baud, not {configured}. Put baud = {baud} in {config_name}.",
        baud=baud,
        configured=configured,
        config_name=CONFIG_NAME,
    )


def _lab(station: Station) -> str:
    lab = station.config.lab
    if lab is None:
        return tr("None is set: use `fieldd export DRIVE`.")
    with sftp.connect(lab, lab.user or station.code, station.key_path) as remote:
        remote.sizes(RECEIPTS)
        remote.write(f"{INCOMING}/doctor.part", b"fieldd doctor")
        remote.remove(f"{INCOMING}/doctor.part")
    return tr("{host} takes our files.", host=lab.host)
