"""What a card's records and its typed clock offset come to, from the field to the catalog."""

import pytest

from fieldd.inspection import card_import
from tests.support import real, run_fieldd


@pytest.fixture
def field(home, tmp_path):
    """Return a function that imports a file on a new computer, and carries it to the lab."""
    home("init", "--address", "127.0.0.1")

    def bring(computer, role, file, *options, before_leaving=lambda spool: None):
        place, drive = tmp_path / computer, tmp_path / f"{computer}-drive"
        if not place.exists():
            drive.mkdir()
            run_fieldd("init", *role, "--home", place)
        run_fieldd("card", "import", file, *options, "--home", place)
        before_leaving(place / "spool")
        for _ in range(2):
            run_fieldd("export", drive, "--home", place, exits=None)
            home("ingest", drive, exits=None)

    return bring


def corrections(home):
    return {row["station"]: row["correction_s"] for row in home.records()}


def test_a_typed_offset_follows_the_cards_recorder_and_not_the_station_named(home, field):
    laptop, typed = ("--laptop", "N"), ("--collected", "1990-06-01", "--clock-offset", 45)
    field("one", laptop, real("smac/IMP30531.0S1"), "--station", "ZARS", "--anyway", *typed)
    [misfiled] = home.records()
    field("two", ("--laptop", "S"), real("smac/ZARS0531.0S1"), "--station", "ZARS")
    home("edit", misfiled["sha256"], "move", "--station", "IMP3", "--why", "the wrong station")
    assert corrections(home) == {"IMP3": -45, "ZARS": None}
    home("rebuild")
    assert corrections(home) == {"IMP3": -45, "ZARS": None}


def test_an_older_stations_typed_offset_stays_with_its_cards_records(home, field, monkeypatch):
    monkeypatch.setattr(card_import, "_maker", lambda files: "")
    typed = "--station", "IMP3", "--collected", "1990-06-01", "--clock-offset", 45
    field("one", ("--laptop", "N"), real("smac/IMP30531.0S1"), *typed)
    home.load("code,key\nIMPX,241\n")
    assert corrections(home) == {"IMPX": -45}


def test_a_copy_corrupted_in_the_spool_is_doubtful_and_is_replaced(home, field, tmp_path):
    def spoil(spool):
        path = max(spool.glob("*.data"), key=lambda path: path.stat().st_size)
        data = bytearray(path.read_bytes())
        data[9001] ^= 1
        path.chmod(0o644)
        path.write_bytes(data)

    role, file = ("--station", "ACAJ", "--path", tmp_path / "none"), real("smac/ACAJ0511.0S1")
    (tmp_path / "none").mkdir()
    field("one", role, file, before_leaving=spoil)
    [corrupt] = home.records()
    assert corrupt["quality"] == "doubtful"
    assert "gate.rotted" in [finding["code"] for finding in corrupt["findings"]]
    field("one", role, file)
    [intact] = home.records()
    assert (intact["quality"], intact["sha256"] != corrupt["sha256"]) == ("good", True)
