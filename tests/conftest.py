import multiprocessing.forkserver
import os
import threading
from contextlib import ExitStack
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from fieldd.common.keys import ensure_key, fingerprint
from fieldd.setup.home import create_station
from fieldd.simulator.etna import Etna
from fieldd.simulator.smac import SmacMd
from fieldd.simulator.wire import Wire
from labsync.archive.enrolment import enrol
from labsync.config import Lab
from labsync.service import serve
from tests.support import Home

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("EXAMPLES", 120)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ.update(LANGUAGE="en", OPENBLAS_NUM_THREADS="1")
for name in ("FIELDD_HOME", "LABSYNC_HOME", "NOTIFY_SOCKET"):
    os.environ.pop(name, None)

FAST = 921600
# The files that take longest. Begun last, one would keep a single worker busy after the rest.
LONG = """
    demo polling alarms catalog daemon releases bad_input restricted first_contact custody backlog
    sequences any_order marks products cards delivery commands cluster docs words
""".split()  # noqa: SIM905


def pytest_collection_modifyitems(items):
    places = {f"test_{name}": place for place, name in enumerate(LONG)}
    items.sort(key=lambda item: places.get(item.path.stem, len(LONG)))


@pytest.fixture(scope="session", autouse=True)
def warm_workers():
    """The tests start many workers. Forked from a process with the kernels, none loads them."""
    preload = multiprocessing.forkserver.set_forkserver_preload
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            multiprocessing.forkserver,
            "set_forkserver_preload",
            lambda modules: preload([*modules, "tests.kernels"]),
        )
        yield


@pytest.fixture
def stack():
    with ExitStack() as opened:
        yield opened


@pytest.fixture
def etna(tmp_path, stack):
    return stack.enter_context(Etna(Wire(tmp_path / "etna.tty", FAST)))


@pytest.fixture
def smac(tmp_path, stack):
    return stack.enter_context(SmacMd(Wire(tmp_path / "smac.tty", FAST)))


@pytest.fixture
def home(tmp_path):
    return Home(tmp_path)


@dataclass
class RunningLab:
    lab: Lab
    service: serve.Service

    @property
    def home(self):
        return self.lab.home

    @property
    def url(self):
        return f"http://127.0.0.1:{self.service.web_port}"

    @property
    def uplink(self):
        pinned = fingerprint(ensure_key(self.lab.host_key_path))
        return {
            "host": "127.0.0.1",
            "port": self.service.sftp_port,
            "fingerprint": pinned,
            "push_s": 0.2,
        }


@pytest.fixture
def start_lab(tmp_path, stack):
    def start(config=""):
        (tmp_path / "lab").mkdir(exist_ok=True)
        (tmp_path / "lab" / "labsync.toml").write_text(f"workers = 1\n{config}")
        lab = Lab.ensure(tmp_path / "lab")
        return RunningLab(lab, stack.enter_context(serve.start(lab, 0, 0, threading.Event())))

    return start


@pytest.fixture
def lab(start_lab):
    return start_lab()


@pytest.fixture
def make_station(tmp_path):
    """A station with these simulated recorders, or else a watched folder, enrolled at `lab`."""

    def make(
        *recorders, lab=None, code="STA", uplink=None, each=None, reference="computer", **general
    ):
        tables = [
            {
                "name": f"r{index}",
                "kind": "altus" if isinstance(recorder, Etna) else "smac",
                "port": str(recorder.wire.link),
                "baud": recorder.wire.baud,
            }
            for index, recorder in enumerate(recorders)
        ] or [{"name": "r0", "kind": "folder", "path": "inbox"}]
        tables = [table | {"poll_s": 0.2} | (each or {}) for table in tables]
        link = (lab.uplink if lab else {}) | (uplink or {})
        station = create_station(
            tmp_path / code, code, tables, link or None, reference=reference, **general
        )
        (station.home / "inbox").mkdir()
        if lab:
            enrol(lab.lab, code, ensure_key(station.key_path))
        return station

    return make
