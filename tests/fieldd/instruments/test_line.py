import importlib.util
import socket
import termios
from unittest.mock import MagicMock

import pytest
import serial

from fieldd.common import platform
from fieldd.instruments import RecorderProblem
from fieldd.instruments.line import Line, NoPort, open_line, stable_name


def test_a_device_server_is_read_whole_kept_alive_and_missed_when_it_goes():
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"socket://127.0.0.1:{server.getsockname()[1]}"
        with open_line(address, 9600) as line, server.accept()[0] as far_end:
            assert line._port._socket.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
            assert line.other_rates() == []
            far_end.sendall(b"x" * 500)
            assert line.read(5) == b"x" * 500
            far_end.close()
            with pytest.raises(RecorderProblem, match="the port failed"):
                line.read(5)


def test_an_error_of_termios_is_a_problem_like_any_other():
    class Unplugged:
        def read(self, size):
            raise termios.error(5, "Input/output error")

    with pytest.raises(RecorderProblem, match="the port failed"):
        Line(Unplugged(), "tty", 9600).read(1)


def test_a_port_is_given_the_name_that_survives_replugging(tmp_path):
    (tmp_path / "by-id").mkdir()
    (link := tmp_path / "by-id" / "usb-FTDI").symlink_to(tmp_path / "ttyUSB0")
    assert stable_name(str(tmp_path / "ttyUSB0"), link.parent) == link
    assert stable_name(str(link), link.parent) is None


@pytest.mark.parametrize("words", ["Acceso denegado.", "Das Gerät (None, 5) ist nicht bereit."])
@pytest.mark.parametrize(
    ("call", "kind", "number", "said"),
    [
        ("CreateFile", "FileNotFoundError(2", 2, "no such port"),
        ("CreateFile", "PermissionError(13", 5, "another program has the port. Close it"),
        ("CreateFile", "PermissionError(13", 31, "driver"),
        ("CreateFile", "OSError(22", 433, "unplugged"),
        ("CreateFile", "OSError(22", 121, "the port failed"),
        ("SetCommState", "PermissionError(13", 31, "driver"),
        ("SetCommState", "OSError(22", 87, "driver"),
        ("SetCommState", "PermissionError(13", 5, "unplugged"),
        ("ClearCommError", "PermissionError(13", 5, "unplugged"),
        ("ClearCommError", "PermissionError(13", 22, "unplugged"),
        ("WriteFile", "PermissionError(13", 5, "unplugged"),
        ("WriteFile", "FileNotFoundError(2", 2, "unplugged"),
    ],
)
def test_each_failure_of_a_windows_port_has_its_own_cause(
    monkeypatch, words, call, kind, number, said
):
    """pyserial's own code for Windows runs here, over a stand-in for the system's calls."""
    system = MagicMock(INVALID_HANDLE_VALUE=0)
    system.DWORD().value = 1  # the bytes written
    getattr(system, call).return_value = 0
    monkeypatch.setattr(serial, "win32", system, raising=False)
    spec = importlib.util.find_spec("serial.serialwin32")
    spec.loader.exec_module(windows := importlib.util.module_from_spec(spec))
    windows.ctypes = MagicMock()
    windows.ctypes.WinError().__repr__ = lambda _: f"{kind}, {words!r}, None, {number})"
    monkeypatch.setattr(serial, "Serial", windows.Serial)
    monkeypatch.setattr(platform, "WINDOWS", True)
    monkeypatch.setattr(platform, "reserved", MagicMock())
    with pytest.raises(RecorderProblem, match=said) as raised, open_line("COM5", 9600) as line:
        line.write(b"\r")
        line.read(1)
    assert isinstance(raised.value, NoPort) == (said == "no such port")
