import pytest

from tests.support import synthetic_evt


@pytest.mark.parametrize("name", ["host.key", "labsync.toml"])
def test_a_lost_key_or_settings_file_is_named_never_replaced_and_repaired(home, name):
    home("init", "--address", "127.0.0.1")
    home.load("code,name\nA,x\n")
    home("backup", home.folder / "copy")
    intact = (path := home.path / name).read_bytes()
    path.unlink()
    assert f"missing: {path}" in home("verify", exits=1)
    for words in (["init"], ["serve", "--port", 0, "--sftp-port", 0]):
        assert "verify --repair" in home(*words, exits=2)
    assert f"repaired: {path}" in home("verify", "--repair")
    assert path.read_bytes() == intact


def test_a_lab_that_has_lost_its_settings_cannot_confirm_its_backup(home):
    home("init", "--address", "127.0.0.1")
    home("backup", home.folder / "copy")
    home("ingest", card := home.file(synthetic_evt(seconds=6)))
    home("card", "safe", card)
    (home.path / "labsync.toml").unlink()
    assert "next backup" in home("card", "safe", card, exits=1)
