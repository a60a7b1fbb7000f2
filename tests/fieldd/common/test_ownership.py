import getpass
import os
from pathlib import Path

import pytest

from fieldd.common import platform
from fieldd.common.ownership import ownership_advice
from tests.support import run_fieldd


@pytest.fixture
def owners(monkeypatch):
    """Fake each file's owner, by its name; "" stands for all the others. The user is `tech`."""
    table = {}
    monkeypatch.setattr(platform, "owner_of", lambda path: table.get(path.name, table[""]))
    monkeypatch.setattr(getpass, "getuser", lambda: "tech")
    return table


@pytest.mark.parametrize(
    ("table", "can_write", "advice"),
    [
        ({"": "root"}, False, "sudo chown -R tech: "),
        ({"": "fieldd", "station.key": "root"}, True, "sudo chown -R fieldd: "),
        ({"": "fieldd"}, False, "sudo -u fieldd"),
        ({"": "fieldd", "fieldd.toml": "root"}, True, ""),
        ({"": "tech"}, True, ""),
    ],
)
def test_the_advice_is_never_to_run_as_root(
    owners, make_station, monkeypatch, table, can_write, advice
):
    home = make_station().home
    owners.update(table)
    monkeypatch.setattr(os, "access", lambda *_: can_write)
    said = ownership_advice("fieldd", home)
    assert advice in said if advice else not said


def test_a_services_home_goes_back_to_the_service(owners):
    owners[""] = "root"
    assert "chown -R labsync: " in ownership_advice("labsync", Path("/var/lib/labsync"))


def test_a_refused_command_gives_the_advice(owners, make_station, monkeypatch):
    def refuse(home):
        raise PermissionError(13, "Permission denied", str(home))

    home, owners[""] = make_station().home, "root"
    assert "sudo chown -R tech: " in run_fieldd("doctor", "--home", home, exits=1)
    monkeypatch.setattr("fieldd.store.recovery.recover", refuse)
    assert "sudo chown -R tech: " in run_fieldd("status", "--home", home, exits=1)
