"""Nothing on a card or in a folder is passed over without a name, in either program."""

import errno
import io
import os
import subprocess
import zipfile
from pathlib import Path

import pytest

from fieldd.common.durable import sha256_of
from fieldd.files.card import Verdict, items_on, judge
from fieldd.formats import cut_records
from tests.fieldd.uplink.labs import Desk, drive_of, export
from tests.fieldd.uplink.test_custody import RECORD, SHA256, fieldd, is_safe, take_card
from tests.support import codes, program, run_fieldd, run_labsync, synthetic_evt

OTHER = synthetic_evt(seconds=4, seed=1)
HEADLESS = bytes(512) + OTHER[512:]
DATA_AT, TABLE_AT, ROOT_AT = 33 * 512, 512, 19 * 512  # of a 1.44 MB volume


def reasons(card, *held):
    """Return the reasons not to erase, if the lab confirms RECORD and whatever else is given."""
    confirmations = dict.fromkeys(map(sha256_of, (RECORD, *held)), "safe")
    return " ".join(judge(items_on(card), confirmations).reasons)


@pytest.fixture
def card(tmp_path):
    (folder := tmp_path / "card").mkdir()
    (folder / "A.EVT").write_bytes(RECORD)
    return folder


@pytest.fixture
def locked(card, monkeypatch):
    """A folder that may not be read. Permissions alone would not stop root."""

    def scandir(path, real=os.scandir):
        if not isinstance(path, int) and Path(path).name == "LOCKED":
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path)

    (card / "LOCKED").mkdir()
    monkeypatch.setattr(os, "scandir", scandir)


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def fat_image(folder, files):
    subprocess.run([program("mformat"), "-i", folder / "fat", "-C", "-f", "1440", "::"], check=True)
    for name, data in files.items():
        subprocess.run(["mcopy", "-i", folder / "fat", "-", f"::{name}"], input=data, check=True)
    return (folder / "fat").read_bytes()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("FILE0000.CHK", HEADLESS),
        ("deep/.hidden/B.DAT", OTHER),
        (".Trashes/B.EVT", OTHER),
        ("System Volume Information/x", HEADLESS),
        ("NOTES.TXT", b"notes"),
        ("B.ZIP", zipped({"B.EVT": OTHER})),
        ("B.EVT", b""),
        ("B.EVT", bytes(5000)),
        ("B.DAT", b"x" * 600 + RECORD),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_any_other_file_keeps_a_card_from_being_safe(card, name, content):
    assert reasons(card) == ""
    (card / name).parent.mkdir(parents=True, exist_ok=True)
    (card / name).write_bytes(content)
    assert name in reasons(card)
    assert bool(reasons(card, content)) == (not content)


def test_an_unreadable_item_keeps_a_card_from_being_safe(tmp_path, card, locked):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "elsewhere" / "B.EVT").write_bytes(OTHER)
    for name, target in {"OUT": "../elsewhere", "UP": "..", "NONE": "x", "SELF": "SELF"}.items():
        (card / name).symlink_to(target)
    os.mkfifo(card / "PIPE")
    names = {"LOCKED", "OUT/B.EVT", "UP", "NONE", "SELF", "PIPE"}
    found = judge(items_on(card), {SHA256: "safe"}).reasons
    assert {reason.partition(":")[0] for reason in found} == names
    tally = (desk := Desk(tmp_path / "lab")).ingest(card)
    named = {Path(name).name for name, _ in tally.unreadable + tally.skipped}
    assert (named, desk.originals()) == (names - {"OUT/B.EVT"}, {RECORD, OTHER})


def test_a_blank_card_is_safe_and_housekeeping_is_named(tmp_path, make_station):
    station = make_station()
    (blank := tmp_path / "blank" / "System Volume Information").mkdir(parents=True)
    (tmp_path / "erased.img").write_bytes(b"\xff" * 4096)
    (tmp_path / "formatted.img").write_bytes(fat_image(tmp_path, {}))
    for name in ("blank", "erased.img", "formatted.img"):
        assert "it is blank" in run_fieldd("card", "safe", tmp_path / name, "--home", station.home)
    (blank / "WPSettings.dat").write_bytes(b"settings")
    assert "WPSettings.dat" in fieldd(station, "card", "safe", blank.parent)[0]["notes"][0]
    (tmp_path / "unmade").touch()
    for name in ("unmade", "absent"):
        assert is_safe(station, tmp_path / name, False)


def test_an_empty_mount_point_is_not_a_blank_card(tmp_path, monkeypatch):
    monkeypatch.setattr(os.path, "realpath", lambda path, **_: "/media/technician/CARD")
    assert "No card is mounted" in reasons(tmp_path)


def test_any_other_empty_folder_is_blank_with_a_note_that_it_is_no_card(tmp_path, monkeypatch):
    verdict = judge(items_on(tmp_path), {})
    assert (verdict.reasons, "it was not read" in verdict.notes[0]) == ([], True)
    monkeypatch.setattr(os.path, "ismount", lambda path: path == tmp_path)
    assert judge(items_on(tmp_path), {}) == Verdict()


def test_an_image_is_accounted_for_beyond_its_files(tmp_path):
    whole = fat_image(tmp_path, {"A.EVT": RECORD, "B.EVT": OTHER})
    entry, path = whole.index(b"B       EVT", ROOT_AT), tmp_path / "card.img"

    def patched(at, data):
        return whole[:at] + data + whole[at + len(data) :]

    for image, said in (
        (patched(entry, bytes(32)), "outside every record"),  # its entry is lost
        (patched(entry + 28, bytes(4)), "outside every record"),  # the power failed as it recorded
        (patched(TABLE_AT + 3, bytes(4000)), "outside every record"),  # the table is lost
        (whole + b"second partition", "outside every record"),
        (whole[:-512], "lacks the last 512"),
    ):
        path.write_bytes(image)
        assert said in reasons(path, OTHER, *(data for _, data in cut_records(image)))
        assert bool(reasons(path, image)) == ("lacks" in said)
    path.write_bytes(whole)
    assert (reasons(path, OTHER), "B.EVT" in reasons(path)) == ("", True)


def test_what_card_safe_names_can_be_delivered(tmp_path, make_station):
    desk, card = Desk(tmp_path / "lab"), take_card(station := make_station())
    (card / "FILE0000.CHK").write_bytes(HEADLESS)
    (card / "NOTES.TXT").write_bytes(b"notes")
    for flags, left in (([], ["NOTES.TXT"]), (["--all"], [])):
        [done] = fieldd(station, "card", "import", card, *flags)
        desk.carry(station)
        assert [item["file"] for item in done["left"]] == left
        assert is_safe(station, card, not left)
    assert desk.originals() == {RECORD, HEADLESS, b"notes"}


def test_importing_and_watching_take_what_they_can_and_name_the_rest(card, locked, make_station):
    (card / "NOTES.TXT").write_bytes(b"notes")
    station = make_station(each={"path": str(card)})
    said = run_fieldd("card", "import", card, "--home", station.home, exits=1)
    polled = run_fieldd("poll", "--home", station.home, exits=1)
    assert all(name in text for name in ("LOCKED", "NOTES.TXT") for text in (said, polled))
    assert [event["sha256"] for event in fieldd(station, "events")] == [SHA256]


def test_ingest_and_examine_name_what_is_inside_images_and_zips(tmp_path):
    image = fat_image(tmp_path, {"A.EVT": RECORD, "NOTES.TXT": b"notes", "B.CHK": HEADLESS})
    (tmp_path / "card.zip").write_bytes(zipped({"card.img": image}))
    (tmp_path / "joined.zip").write_bytes(zipped({"B.EVT": OTHER}) + zipped({"A.EVT": RECORD}))
    tally = (desk := Desk(tmp_path / "lab")).ingest(tmp_path / "card.zip")
    named = [name.partition("card.zip/")[2] for name, _ in tally.skipped + tally.unreadable]
    assert (named, desk.originals()) == (["card.img/NOTES.TXT", "card.img/B.CHK"], {RECORD, image})
    assert [why.code for _, why in desk.ingest(tmp_path / "joined.zip").unreadable] == [
        "archive.unindexed"
    ]
    for run, name in ((run_fieldd, "fat"), (run_labsync, "card.zip")):
        found = run("examine", tmp_path / name, "--json", exits=1)
        assert [codes(row["findings"]) for row in found[1:]] == [
            {"card.other_file"},
            {"card.remnant"},
        ]


def test_other_files_in_a_stations_folder_on_a_usb_drive_are_not_passed_over(
    tmp_path, make_station
):
    export(station := make_station())
    incoming = drive_of(station) / "fieldd-labsync" / "STA" / "incoming"
    (incoming / f"{SHA256}.data").write_bytes(RECORD)  # the drive was pulled before its manifest
    (incoming / "notes.doc").write_bytes(bytes(range(256)))
    tally = (desk := Desk(tmp_path / "lab")).ingest(drive_of(station))
    assert [Path(name).name for name, _ in tally.skipped] == ["notes.doc"]
    assert desk.originals() == {RECORD}


def test_the_lab_judges_a_card_on_its_desk(tmp_path, card):
    desk = Desk(tmp_path / "lab", f'[backup]\nfolder = "{tmp_path}/backup"\n')

    def judged(exits):
        return run_labsync("card", "safe", card, "--home", desk.home, exits=exits)

    assert "A.EVT: The lab does not have it" in judged(1)
    desk.ingest(card)
    assert "backup does not yet" in judged(1)
    run_labsync("backup", tmp_path / "backup", "--home", desk.home)
    assert "safe to erase" in judged(0)
    [original] = desk.home.glob("archive/originals/*/*")
    original.unlink()
    original.write_bytes(RECORD[:-1])
    assert "does not have it" in judged(1)
