"""`fieldd probe`: ask a recorder only what changes nothing, and keep every byte of the exchange."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from fieldd.checks import tally
from fieldd.common.language import about, tr
from fieldd.common.times import short_time
from fieldd.config import RecorderConfig, Station
from fieldd.instruments import RecorderProblem, ports
from fieldd.instruments.line import Line, open_line
from fieldd.instruments.transcript import ReplayPort, Transcript
from fieldd.status import Discovered, Entry, Status

_REPLAY_REPLY_S = 0.1  # chosen: a transcript replies at once or never


@dataclass
class Understood:
    """The recorder's replies, as the profile reads them."""

    status: Status | None = None
    directory: list[Entry] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    discovered: Discovered = field(default_factory=Discovered)
    is_listed: bool = False  # whether the directory was read, with no sign that it holds more


def record(station: Station, recorder: RecorderConfig, out: Path, listen_s: float) -> Understood:
    baud = ports.baud_of(station, recorder)
    with out.open("w") as file, ports.take_port(station, recorder):
        transcript = Transcript(file, secret=recorder.password)
        try:
            with open_line(recorder.port, baud, transcript) as line:
                until = time.monotonic() + listen_s
                while time.monotonic() < until:
                    line.read(0.1)
                if not recorder.answers:
                    return Understood()
                return _ask(line, station, recorder)
        finally:
            transcript.flush()


def replay(station: Station, recorder: RecorderConfig, path: Path) -> Understood:
    line = Line(ReplayPort(path, recorder.password), str(path), ports.baud_of(station, recorder))
    return _ask(line, station, recorder, _REPLAY_REPLY_S)


def _ask(
    line: Line, station: Station, config: RecorderConfig, reply_s: float | None = None
) -> Understood:
    understood = Understood()  # with nothing discovered, so that the transcript shows it all
    recorder = ports.recorder_on(line, station, config, reply_s, understood.discovered)
    try:
        understood.status = recorder.status()
    except RecorderProblem as error:
        understood.problems.append(tr("status: {error}", error=error))
    try:
        survey = recorder.survey()
    except RecorderProblem as error:
        understood.problems.append(tr("directory: {error}", error=error))
        return understood
    understood.directory = survey.entries
    reasons: list[object] = [about(path, reason) for path, reason in survey.doubts.items()]
    status = understood.status or Status()
    entries, signs = survey.entries, survey.suspicions
    count = tally.after_listing(tally.Tally(), entries, len(entries), status, True, signs)
    found = tally.conditions(count, status, survey.doubts, signs, survey.words)
    reasons += [f.text for f in found if f.code in (tally.UNLISTED.code, tally.SUSPECT.code)]
    understood.is_listed = not reasons
    understood.problems += [tr("directory: {error}", error=reason) for reason in reasons]
    return understood


def describe(understood: Understood) -> Iterator[str]:
    yield tr("Status")
    for name, value in msgspec.to_builtins(understood.status or {}).items():
        yield f"  {name}: {value}"
    count = len(understood.directory)
    yield f"{tr('Directory')} ({count if count or understood.is_listed else '?'})"
    for entry in understood.directory:
        yield f"  {entry.path}  {entry.size}  {short_time(entry.time)}"
    yield tr("Discovered")
    for name, value in msgspec.to_builtins(understood.discovered).items():
        yield f"  {name}: {value!r}"
    yield from understood.problems
