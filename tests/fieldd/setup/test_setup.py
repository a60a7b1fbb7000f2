import shlex
import sqlite3

import pytest

from fieldd.config import Station
from labsync.config import Lab
from tests.support import ROOT, run_fieldd, run_labsync


def doctor(home, exits):
    return {d["check"]: d for d in run_fieldd("doctor", "--home", home, "--json", exits=exits)}


def test_enrolling_is_one_command_at_each_end(tmp_path, etna, lab):
    printed = run_labsync("init", "--home", lab.home).replace(":2222", f":{lab.service.sftp_port}")
    command = next(line for line in printed.splitlines() if "fieldd init" in line)
    words = shlex.split(
        command.replace("CODE", "cniño").replace("/dev/ttyUSB0", str(etna.wire.link))
    )
    printed = run_fieldd(*words[1:], "--baud", etna.wire.baud, "--home", tmp_path / "s")
    config = tmp_path / "s" / "fieldd.toml"
    config.write_text('reference = "computer"\n' + config.read_text())
    assert "refused the key" in doctor(tmp_path / "s", 1)["lab"]["message"]
    run_labsync(
        *shlex.split(next(line for line in printed.splitlines() if "labsync enrol" in line))[1:],
        "--home",
        lab.home,
    )
    assert len(doctor(tmp_path / "s", 0)) == 7
    assert "OK    laboratorio: " in run_fieldd("doctor", "--home", tmp_path / "s", "--lang", "es")
    assert (lab.home / "inbox" / "CNIÑO").is_dir()


def test_the_doctor_finds_the_baud_rate_and_says_what_to_correct(etna, make_station):
    etna.wire.baud = 19200
    station = make_station(etna, each={"baud": 9600}, reference="none")
    station.key_path.chmod(0o644)
    found = doctor(station.home, 1)
    assert "Put baud = 19200" in found["recorder r0"]["message"]
    assert "chmod 600" in found["permissions"]["message"]
    assert "NTP" in found["clock"]["message"]


@pytest.mark.parametrize(
    ("addition", "words"),
    [
        ("\n[limits]\nbatery_v = 11", ["limits.batery_v", "battery_v"]),
        ("\n[limits]\nbattery_v = 11,5", ["line", "decimal point"]),
        ('\n[limits]\nbattery_v = "low"', ["limits.battery_v", "float"]),
        ('\n[[recorder]]\nname = "b"\nkind = "altus"', ["recorder[1]", "needs the key port"]),
        ('\n[lab]\nhost = "a"\nfingerprint = "b"', ["fingerprint", "labsync init"]),
    ],
)
def test_a_config_mistake_names_the_file_the_key_and_the_remedy(make_station, addition, words):
    config = make_station().home / "fieldd.toml"
    config.write_text(config.read_text() + addition)
    said = run_fieldd("status", "--home", config.parent, exits=2)
    assert all(word in said for word in [str(config), *words]), said


def test_a_config_saved_by_notepad_reads(make_station):
    config = make_station(code="CNIÑO").home / "fieldd.toml"
    text = config.read_text("utf-8").replace("\n", "\r\n")
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        config.write_bytes(text.encode(encoding))
        assert Station.load(config.parent).code == "CNIÑO"


def test_a_newer_config_ledger_or_catalog_is_refused(tmp_path, make_station):
    station, lab = make_station().home, tmp_path / "lab"
    run_labsync("init", "--home", lab)
    for run, home, database, config in (
        (run_fieldd, station, "ledger.db", "fieldd.toml"),
        (run_labsync, lab, "catalog.db", "labsync.toml"),
    ):
        run("status", "--home", home)
        sqlite3.connect(home / database).execute("PRAGMA user_version = 99").connection.close()
        assert f"{database} is version 99" in run("status", "--home", home, exits=2)
        (home / config).write_text("version = 2\nlater = true")
        assert f"{config} is version 2" in run("status", "--home", home, exits=2)


@pytest.mark.parametrize(
    ("example", "name", "load"),
    [
        ("etna", "fieldd", Station.load),
        ("smac-md", "fieldd", Station.load),
        ("lab", "labsync", Lab.load),
    ],
)
def test_the_example_configs_load_also_with_every_option_turned_on(tmp_path, example, name, load):
    text = (ROOT / "config" / f"{example}.toml").read_text()
    for profile in (ROOT / "fieldd" / "profiles").glob("*.toml"):
        (tmp_path / profile.name).write_bytes(profile.read_bytes())
    found = []
    for variant in (text, text.replace("\n#~ ", "\n")):
        (tmp_path / f"{name}.toml").write_text(variant)
        found.append(load(tmp_path).config)
    assert found[0] != found[1]
