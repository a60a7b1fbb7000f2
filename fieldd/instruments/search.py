"""Finding the recorder at the end of a laptop's cable, with requests that change nothing."""

from collections.abc import Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from fieldd.common import platform
from fieldd.config import ANY_PORT, RecorderConfig, Station
from fieldd.instruments import NoStatus, RecorderProblem, ports
from fieldd.instruments.line import NoPort, open_line
from fieldd.status import Status

_REPLY_S = {"smac": 0.5, "altus": 1.5}  # chosen; an Altus must be woken first


@dataclass(frozen=True)
class Found:
    recorder: RecorderConfig  # with the port and the rate at which it answered
    status: Status


def serial_ports() -> list[str]:
    """Return the computer's serial ports, USB adapters first."""
    if platform.WINDOWS:
        return platform.com_ports()
    from serial.tools.list_ports import comports

    found = sorted(comports(), key=lambda port: (port.vid is None, port.device))
    return [port.device for port in found if "bluetooth" not in port.device.lower()]


def find(
    laptop: Station, kinds: Sequence[RecorderConfig], port: str | None = None
) -> tuple[Found | None, list[RecorderProblem]]:
    """Return the first of `kinds` to answer, or else what went wrong on each existing port."""
    tries = [
        replace(kind, port=name)
        for kind in kinds
        for name in (serial_ports() if (port or kind.port) == ANY_PORT else [port or kind.port])
    ]
    problems: dict[str, RecorderProblem] = {}
    for at_any_rate in (False, True):  # which takes many seconds on a port with nothing on it
        for recorder in tries:
            try:
                return _ask(laptop, recorder, at_any_rate), []
            except RecorderProblem as error:
                if port or not isinstance(error, NoPort):
                    problems[recorder.port] = error
    return None, list(problems.values())


def _ask(laptop: Station, recorder: RecorderConfig, at_any_rate: bool) -> Found:
    with open_line(recorder.port, ports.baud_of(laptop, recorder)) as line:
        line.may_change_rate = at_any_rate
        instrument = ports.recorder_on(line, laptop, recorder, _REPLY_S[recorder.kind])
        try:
            status = instrument.status() or Status()
        except NoStatus:
            if not (recorder.kind == "altus" and at_any_rate):
                raise
            status = Status()  # it gave its prompt, so its events may be within reach
        return Found(replace(recorder, baud=line.baud), status)
