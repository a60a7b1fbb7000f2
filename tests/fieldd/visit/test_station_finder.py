"""A laptop finding its port and its station."""

import pytest

from fieldd.instruments import search
from fieldd.simulator.earthquake import Shaking
from tests.conftest import FAST
from tests.support import run_fieldd


@pytest.fixture
def laptop(tmp_path, monkeypatch):
    def run(*words, **options):
        return run_fieldd(*words, "--home", tmp_path / "laptop", **options)

    run.ports = []
    monkeypatch.setattr(search, "serial_ports", lambda: run.ports)
    run("init", "--laptop", "norte", "--baud", FAST)
    config = tmp_path / "laptop" / "fieldd.toml"
    config.write_text('reference = "computer"\n' + config.read_text())
    return run


def test_a_recorder_is_found_remembered_and_not_filed_elsewhere(laptop, smac, tmp_path, typist):
    laptop.ports += [str(tmp_path / "unplugged"), str(smac.wire.link)]
    assert "--station" in laptop("poll", "--json", exits=2)
    [outcome] = laptop("poll", "--station", "acaj", "--json")
    assert outcome["recorder"] == "ACAJ.smac"

    smac.shake(Shaking(4, 10), duration_s=1)
    assert laptop("poll", "--station", "CHIL", "--json", exits=1) == []
    assert laptop("events", "--json") == []
    typist({"^  Station": "acaj"})  # Enter declines to overrule the recorder
    assert "belongs to ACAJ" in laptop("poll", "--station", "CHIL")
    assert [event["recorder"] for event in laptop("events", "--json")] == ["ACAJ.smac"]
    [check] = laptop("clock", "--station", "CHIL", "--anyway", "--json")
    assert check["recorder"] == "CHIL.smac"


@pytest.mark.parametrize(("code", "is_doubted"), [("ACAJ", False), ("CHIL", True)])
def test_the_number_typed_from_the_panel_is_held_against_the_station(
    laptop, smac, typist, code, is_doubted
):
    laptop.ports.append(str(smac.wire.link))
    [met] = laptop("poll", "--station", "ACAJ", "--json")
    typist({"SITE": met["status"]["serial"], "Its recorder": "smac"})
    said = laptop("visit", "--station", code, "--port", "none", "--recorder", "smac")
    assert ("belongs to ACAJ" in said.partition("The visit is stored")[0]) == is_doubted


def test_with_no_adapter(laptop):
    assert "Plug in the adapter" in laptop("poll", "--station", "ACAJ", exits=1)
    assert "none was tried" in laptop("doctor")
    assert "no daemon" in laptop("run", exits=2)
    assert "has not come yet" in laptop("round")


def test_a_stations_own_home_serves_no_other(make_station):
    home = make_station().home
    run_fieldd("poll", "--station", "sta", "--home", home)
    assert "--laptop" in run_fieldd("poll", "--station", "CHIL", "--home", home, exits=2)
