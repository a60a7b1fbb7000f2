"""Recorders whose counter reads 0, so that only the dialogue can show what is missing."""

from dataclasses import dataclass, replace

import pytest

from bench import dialects
from fieldd.checks import health
from fieldd.checks.limits import Limits
from fieldd.instruments.altus.download import receive, without_padding
from fieldd.setup.doctor import diagnose
from fieldd.simulator.dialect import MonitorDialect
from fieldd.status import Status
from fieldd.wire import talk
from fieldd.wire.block import Deframer
from fieldd.wire.listing import parse_listing
from fieldd.wire.talk import tidy
from fieldd.wire.xmodem import ACK, EOT, NAK, SOH, Receiver, trailer
from tests.fieldd.inspection.test_first_contact import at_once, meet, poll  # noqa: F401 (a fixture)
from tests.fieldd.inspection.test_polling import spooled
from tests.support import run_fieldd, synthetic_evt

PAGED = MonitorDialect(home="EVT", other_keys_quit=True)
UNMARKED = MonitorDialect(folder_line="{name:<12} 0 01-01-80 00:00")
LOCKED = MonitorDialect(guarded=("DIR",))
pytestmark = pytest.mark.usefixtures("no_wait_for_the_tick")


@dataclass(frozen=True)
class Omitting(MonitorDialect):
    omitted: str = ""

    def line_for(self, stem, event):
        return "" if stem == self.omitted else super().line_for(stem, event)


def test_each_dialect_delivers_or_raises_an_alarm_that_quotes_it(meet):  # noqa: F811
    cases = [
        (replace(PAGED, pager="[Q]uit or [N]ext: ", page_keys=b"N"), None),
        (replace(PAGED, pager="<ESC> quits, <CR> goes on", page_keys=b"\r"), None),
        (replace(PAGED, pager="--More--", page_keys=b"\r"), None),
        (MonitorDialect(folder_line="drwxr-xr-x 1 root 0 Aug 15 09:20 {name}"), None),
        (replace(UNMARKED, home="EVT\\%Y.%j"), None),
        (replace(UNMARKED, home="EVT\\%d.MAR"), None),
        (replace(UNMARKED, home="$REGISTROS_DE_SISMOS"), None),
        (MonitorDialect(footer="OK"), None),
        (MonitorDialect(home="DATA\\EVT\\%Y\\%m\\%d\\%H"), None),
        (MonitorDialect(home="EVT", question="Send file (Y/N)? "), None),
        (replace(PAGED, pager="Otra hoja: ", page_keys=b"S"), "Otra hoja:"),
        (replace(PAGED, pager="Sigue>", page_keys=b"S"), "Sigue>"),
        (replace(LOCKED, denial="Ask your supervisor"), "Ask your supervisor"),
        (replace(UNMARKED, closed="20210312", not_found="Nada de eso"), "Nada de eso"),
        (MonitorDialect(home="\\".join("EFGHIJKLM")), "8 folders deep"),
    ]
    met = [meet(f"S{number}", speech) for number, (speech, _) in enumerate(cases)]
    for etna, _ in met:
        etna.state.counter = 0
    results = at_once(poll, [station for _, station in met])
    for (speech, words), (_, station), found in zip(cases, met, results, strict=True):
        if words:
            assert words in found["directory.unread"] and "password" not in str(found), speech
        else:
            assert (found, spooled(station)) == ({}, set(dialects.events(0))), speech


@pytest.mark.parametrize(
    ("line", "events", "folders"),
    [
        ("[AUG]         [SEP]         GX003.EVT", ["GX003.EVT"], ["AUG", "SEP"]),
        ("GX003.EVT [AUG]", ["GX003.EVT"], ["AUG"]),
        ("130815        130816        GX003.EVT", ["GX003.EVT"], ["130815", "130816"]),
        ("GX001.EVT     AUG           GX003.EVT", ["GX001.EVT", "GX003.EVT"], ["AUG"]),
        ("GX001.EVT     64896         130815", ["GX001.EVT"], []),
        ("64896         GX001.EVT", ["GX001.EVT"], []),
        ("GX001     EVT       64896", ["GX001.EVT"], []),
        ("GX001.EVT 64896 [A]", ["GX001.EVT"], []),
        ("13081501EVT    64896", ["13081501.EVT"], []),
        ("\x1b[1mGX001.EVT\x1b[0m\x1b[20G64896", ["GX001.EVT"], []),
    ],
)
def test_what_shares_a_line_with_an_event(line, events, folders):
    read = parse_listing(tidy(line))
    assert [file.name for file in read.events] == events
    assert [name for folder in read.folders for name in folder.names] == folders
    assert read.events[0].size in ((None,) if folders else (64896, 130815))


def test_a_sign_of_hidden_events_is_an_alarm_until_a_person_accepts_it(meet):  # noqa: F811
    odd = {"home": "SISMOS", "closed": "SISMOS"}
    cases = [
        (replace(UNMARKED, **odd), "A:\\SISMOS may be a folder"),
        (MonitorDialect(folder_line="[{name}]", **odd), "«Directory of A:\\ | [SISMOS]"),
        (Omitting(home="EVT", omitted="SM003"), "A:\\EVT counts 1 more than it shows"),
        (MonitorDialect(folder_line=""), "counts 2 more"),
        (Omitting(home="EVT", omitted="SM003", footer="...and 1 more"), "counts 1 more"),
    ]
    met = [meet(f"S{number}", speech) for number, (speech, _) in enumerate(cases)]
    gapped = meet("GAP", Omitting(home="EVT", omitted="SM002", footer=""))
    for etna, _ in (*met, gapped):
        etna.state.counter = 0
    *results, gap = at_once(poll, [station for _, station in (*met, gapped)])
    for (speech, words), found in zip(cases, results, strict=True):
        assert words in found["directory.suspect"], speech
    assert "SM001.EVT … SM003.EVT" in gap["directory.skipped"]
    etna, station = met[2]
    etna.state.counter = 2  # as many as are listed, by chance
    assert "0 new" not in run_fieldd("poll", "--home", station.home, exits=1)
    run_fieldd("poll", "--accept", "--home", station.home)
    assert poll(station) == {}


def test_a_counter_that_agrees_with_the_listing_needs_no_person(meet):  # noqa: F811
    etna, station = meet(
        "STA", MonitorDialect(home="EVT", footer="LABEL 0 01-01-80 00:00\r\n9 files")
    )
    assert poll(station) == {}
    etna.state.counter = 0
    assert "directory.suspect" not in poll(station)


def test_an_smac_mds_odd_line_is_not_excused_by_a_counter_at_0(smac, make_station, monkeypatch):
    monkeypatch.setattr(smac, "_directory", lambda: ["No.1 1990-05-31 07:35"])
    assert "No.1 1990-05-31" in poll(make_station(smac))["directory.suspect"]


@pytest.mark.parametrize(
    ("rest", "omitted"),
    [
        ("2 file(s) 200 bytes", 0),
        ("3 File(s) 1,024 bytes free", 1),
        ("Total files: 4", 2),
        ("3 entries", 1),
        (". <DIR>\n.. <DIR>\nOLD <DIR>\n5 file(s)", 0),
        (". <DIR>\n.. <DIR>\n2 File(s)\n2 Dir(s)", 0),
        (". <DIR>\n.. <DIR>\n3 File(s)\n2 Dir(s)", 1),
        ("2 files, 1 folder", 1),
        ("A.TXT  B.TXT\n4 files", 0),
        ("510 entries free\nMax 512 files\nFree entries: 510", 0),
    ],
)
def test_a_listing_is_held_to_its_own_totals(rest, omitted):
    assert parse_listing(f"GX1.EVT 100\nGX2.EVT 100\n{rest}").omitted == omitted


@pytest.mark.parametrize("line", ["PARAMS 2,040 01-01-80 00:00", "LOG.TXT 0", "UPTIME 1234"])
def test_what_has_a_size_or_an_extension_is_no_suspect_folder(line):
    assert [folder.is_file_like for folder in parse_listing(line).folders] == [True]


def test_the_advice_fits_the_fault(meet, monkeypatch):  # noqa: F811
    (_, locked), (etna, stuck) = meet("A", LOCKED, "n0t-this"), meet("B", MonitorDialect())
    respond = etna.respond
    monkeypatch.setattr(etna, "respond", lambda data: b"\xc0" in data and respond(data))
    etna._deframer = Deframer()
    refused, unmoved = at_once(poll, [locked, stuck])
    assert "«Wrong password" in refused["directory.unread"]
    assert "check the password" in refused["directory.unread"] and "--accept" not in str(refused)
    assert "block mode" in unmoved["recorder.not_understood"] and "cable" not in str(unmoved)


def test_one_file_sent_for_every_name_is_a_lasting_alarm_that_the_doctor_sees(meet, monkeypatch):  # noqa: F811
    etna, station = meet("STA", MonitorDialect(home="EVT"))
    odd, send = etna.store(synthetic_evt(seconds=7)), etna._monitor._send
    monkeypatch.setattr(etna._monitor, "_send", lambda name, _, ymodem: send(name, odd, ymodem))
    for _ in range(2):
        assert "SM003.EVT are listed with different sizes" in poll(station)["download.failed"]
    assert spooled(station) == {odd.data}
    [check] = [each for each in diagnose(station.home) if each.check == "recorder r0"]
    assert not check.ok and "different sizes" in check.message


@pytest.mark.parametrize("line", ["Card read error", "<DIR> ¿año?"])
def test_a_line_that_may_stand_for_events_is_not_passed_over(line):
    assert parse_listing(f"GX1.EVT 100\n{line}").unread == (line,)


def test_only_keys_that_continue_are_pressed_and_only_sending_gets_a_yes():
    assert talk.keys_for("<CR> quits, space goes on")[0] == " "
    assert not talk.asks_to_send("Send file and delete it (Y/N)? ")


@pytest.mark.parametrize(
    ("pad", "off", "listed", "is_exact"),
    [
        (b"\x1a", -300, 0, True),
        (b"\0", -300, 0, True),
        (b"\x1a", -300, 999, False),
        (b"\0", 0, 400, False),
    ],
)
def test_ymodems_size_gives_way_only_to_better_evidence(pad, off, listed, is_exact):
    data, receiver = synthetic_evt(seconds=1) + bytes(500), Receiver(b"C", 10**6)
    receiver.received, receiver.stated_size = bytearray(data + pad * 400), len(data) + off
    assert without_padding(receiver, len(data) + listed, is_exact) == data


def test_a_late_senders_copies_of_the_first_block_get_one_answer():
    block = SOH + b"\x01\xfe" + bytes(128) + trailer(bytes(128), crc=True)
    reads, written = [block, block, b"", EOT, EOT], []
    line = type("Line", (), {"read": lambda _: reads.pop(0), "write": written.append})
    line.seconds_for = lambda count: 0
    (receiver := Receiver(b"C", 1000)).silence()
    receive(line, receiver, 5.0, lambda data: None)
    assert written == [b"C", ACK, NAK, ACK]


def test_an_open_alarm_tells_its_limit_from_the_level_that_clears_it():
    status = Status(battery_v=11.1, temperature_c=49.0)
    still_open = (health.BATTERY_LOW.code, health.TEMPERATURE.code)
    battery, heat = health.conditions(status, Limits(), still_open)
    assert "limit of 11.0 V" in battery.message and "clears at 11.3 V" in battery.message
    assert "-10 to 50 °C" in heat.message
