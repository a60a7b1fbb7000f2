"""Discovery, and the alarms that stand in for it where it fails. The trials mostly wait, so each
test runs several at once.
"""

import json
import tomllib
from concurrent.futures import ThreadPoolExecutor

import msgspec
import pytest

from bench import dialects
from fieldd.checks import tally
from fieldd.inspection.poll import Poller
from fieldd.instruments import discovered, ports
from fieldd.instruments.altus import AltusCache
from fieldd.profiles import SHIPPED, AltusProfile, is_edited
from fieldd.setup.doctor import diagnose
from fieldd.simulator import dialect
from fieldd.simulator.dialect import MonitorDialect
from fieldd.simulator.etna import Etna
from fieldd.simulator.monitor import SimulatedMonitor
from fieldd.simulator.wire import Wire
from fieldd.status import Entry, Status
from fieldd.store.alarms import open_alarms
from fieldd.store.ledger import open_ledger
from tests.conftest import FAST
from tests.fieldd.inspection.test_polling import edit_profile, spooled
from tests.support import WHEN, run_fieldd, synthetic_evt

HARMLESS = {"", "BLOCK", "PASSWORD", dialect.PASSWORD, "A:", "B:", "CD", "DIR", "TX", "YTX"}
# These wait for many seconds, by design. `make trial-dialects` draws them too.
SLOW = {"slow-listing", "late-sender", "checksum-only", "no-extended-status"}
RELEASED_PROFILE = r"""
version = 1
baud = 9600
reply_s = 5.0
transfer = "ymodem"
folders = ['A:\EVT', 'B:\EVT']
date_order = "mdy"
refusal = '(?i)invalid|not found|not ready|error|denied|\?\s*$'
[commands]
change_folder = "CD {folder}"
list = "DIR"
xmodem = "TX {name}"
ymodem = "YTX {name}"
password = "PASSWORD {password}"
erase = "DEL {name}"
set_clock = "CLOCK {time:%Y-%m-%d %H:%M:%S}"
"""
pytestmark = pytest.mark.usefixtures("no_wait_for_the_tick")


@pytest.fixture
def meet(tmp_path, stack, make_station):
    """Make an ETNA of a dialect with three events, and a station with short timeouts."""

    def make(code, speech, password=None, baud=FAST, **profile):
        etna = stack.enter_context(Etna(Wire(tmp_path / f"{code}.tty", baud), dialect=speech))
        for data in dialects.events(0):
            etna.store(data)
        station = make_station(etna, code=code, each={"password": password, "baud": baud})
        edit_profile(station, reply_s=1.0, **profile)
        return etna, station

    return make


def poll(station):
    """Poll once, and return the open alarms by code."""
    with open_ledger(station.home) as db:
        Poller(station, station.config.recorders[0]).poll(db)
        return {alarm.finding.code: alarm.finding.message for alarm in open_alarms(db)}


def at_once(action, cases):
    with ThreadPoolExecutor(len(cases)) as pool:
        return list(pool.map(action, cases))


def test_drawn_dialects_deliver_byte_for_byte_by_harmless_commands(tmp_path):
    def attempt(seed):
        traits = [name for name in dialect.draw(seed) if name not in SLOW and "baud" not in name]
        return dialects.attempt(tmp_path / str(seed), traits, seed, FAST)

    for trial in at_once(attempt, range(8)):
        assert (trial.verdict, trial.alarms) == ("delivered", []), trial.traits
        assert {verb for verb in trial.verbs if verb.isprintable()} <= HARMLESS, trial.traits


def test_what_cannot_be_fetched_is_a_lasting_alarm_that_quotes_the_recorder(meet):
    obstacles = {
        "NOVERB": (MonitorDialect(verbs=()), "download.failed", "«Invalid command»"),
        "NOCD": (MonitorDialect(guarded=("CD", "DIR")), "directory.unread", "Access denied"),
        "HIDDEN": (MonitorDialect(folder_line=""), "directory.unlisted", "2 file(s)"),
        "GARBLED": (MonitorDialect(file_line="?{stem}?.EVT?"), "directory.unread", "?SM001?.EVT?"),
        "NOBLOCK": (
            MonitorDialect(guarded=("BLOCK",)),
            "recorder.not_understood",
            "«Access denied»",
        ),
        "WRONG": (MonitorDialect(guarded=("TX", "YTX")), "download.failed", "«Access denied»"),
    }
    stations = [
        meet(code, speech, "n0t-this" if code == "WRONG" else None)[1]
        for code, (speech, *_) in obstacles.items()
    ]
    results = at_once(lambda station: (poll(station), poll(station)), stations)
    for (_, code, words), (first, second) in zip(obstacles.values(), results, strict=True):
        assert words in first[code] and words in second[code]
        assert not any(w in message for message in first.values() for w in ("cable", "n0t-this"))
    assert spooled(stations[4]) == set(dialects.events(0))  # with no status, and still delivered


def test_the_wiring_is_blamed_only_when_no_byte_comes(meet, monkeypatch):
    (dead, silent), (modem, garbled) = meet("A", MonitorDialect()), meet("B", MonitorDialect())
    dead.state.hangs = True
    monkeypatch.setattr(modem, "respond", lambda data: modem.wire.write(b"\xf8\x80" * bool(data)))
    for station in (silent, garbled):
        edit_profile(station, reply_s=0.25, baud=2400)
    nothing, nonsense = at_once(poll, [silent, garbled])
    assert "cable" in nothing["recorder.unreachable"]
    [(code, message)] = nonsense.items()
    assert (code, "\\xf8\\x80" in message, "cable" in message) == (
        "recorder.not_understood",
        True,
        False,
    )


def test_it_remembers_and_looks_again_when_the_recorder_changes(meet):
    etna, station = meet("STA", MonitorDialect(verbs=("TX",), home="EVT"))
    path = discovered.path_for(station, station.config.recorders[0])
    assert poll(station) == {}
    found = json.loads(path.read_text())
    assert (found["baud"], found["transfer"], found["folders"]) == (FAST, "xmodem", ["A:\\EVT"])

    etna.commands, later = [], etna.store(synthetic_evt(WHEN.replace(year=2022), seconds=1)).data
    assert (poll(station), later in spooled(station)) == ({}, True)
    assert not any(command.startswith("YTX") for command in etna.commands)

    etna.dialect = dialect.with_traits(["ymodem-only", "folder-prompt", "cd-one-level", "in-evt"])
    etna._monitor, etna.wire.baud = SimulatedMonitor(etna, etna.dialect, lambda: None), 115200
    last = etna.store(synthetic_evt(WHEN.replace(year=2023), seconds=1)).data
    assert (poll(station), last in spooled(station)) == ({}, True)
    found = json.loads(path.read_text())
    assert (found["baud"], found["routes"]) == (115200, {"A:": "one level at a time"})


def test_an_edited_value_wins_and_an_unedited_copy_chooses_nothing(meet):
    _, only_ymodem = meet("A", MonitorDialect(verbs=("YTX",)), transfer='"xmodem"')
    _, elsewhere = meet("B", MonitorDialect(), folders="['A:\\EVT\\20210313']")
    refused, partial = at_once(poll, [only_ymodem, elsewhere])
    assert "TX SM003.EVT" in refused["download.failed"] and not spooled(only_ymodem)
    assert spooled(elsewhere) == {dialects.events(0)[2]} and "directory.unlisted" in partial
    for text in (RELEASED_PROFILE, (SHIPPED / "altus.toml").read_text()):
        profile = msgspec.convert(tomllib.loads(text), AltusProfile)
        assert not any(is_edited(profile, key) for key in profile.__struct_fields__)


def test_each_drive_is_judged_by_itself_and_a_person_can_accept_a_loss(meet):
    etna, station = meet("STA", MonitorDialect(drives="AB"))
    etna.free_by_drive["A"] = 100 * 1024
    assert "A: 100 KB" in poll(station)["directory.card_full"]
    etna.free_by_drive = {"B": None}
    etna.state.counter += 1
    assert poll(station).keys() == {"directory.drive_not_ready", "directory.unlisted"}
    [outcome] = run_fieldd("poll", "--accept", "--json", "--home", station.home)
    assert (outcome["findings"], poll(station)) == ([], {})


def test_a_name_used_again_is_fetched_though_the_listing_cannot_show_it(meet):
    etna, station = meet("STA", dialect.with_traits(["no-size", "no-date", "in-evt"]))
    poll(station)
    etna.format_card()
    again = etna.store(synthetic_evt(seconds=1)).data
    assert (poll(station), again in spooled(station)) == ({}, True)


def test_a_new_event_is_found_without_reading_every_folder(meet):
    etna, station = meet("STA", MonitorDialect())
    cache = AltusCache()
    with ports.connect(station, station.config.recorders[0], None, cache) as recorder:
        recorder.survey()
        for day, is_read in ((20, False), (12, True)):  # the second is not where new ones go
            etna.commands = []
            etna.store(synthetic_evt(WHEN.replace(day=day), seconds=1))
            assert len(recorder.survey().entries) == len(etna.events)
            assert ("CD A:\\EVT\\20210312" in etna.commands) == is_read


@pytest.mark.parametrize(
    ("steps", "missing"),
    [
        ([(3, 0, 0)], 3),
        ([(3, 2, 2), (3, 2, 0)], 1),
        ([(3, 2, 2), (3, 3, 1)], 0),
        ([(3, 3, 3), (3, 0, 0), (4, 1, 1)], 0),  # erased, and the counter runs on
        ([(3, 3, 3), (0, 3, 0), (1, 3, 0)], 1),  # a restart; older files hide no new loss
        ([(3, 1, 1), (0, 0, 0)], 0),
    ],
)
def test_the_count_of_events_that_were_never_listed(steps, missing):
    count = tally.Tally()
    for counted, listed, new in steps:
        entries = [Entry(str(number), "", "") for number in range(listed)]
        count = tally.after_listing(count, entries, new, Status(events=counted), is_steady=True)
    assert count.missing == missing


def test_an_smac_md_whose_replies_do_not_match_is_not_silent(smac, make_station, monkeypatch):
    smac.store(b"****" + bytes(3000))
    station = make_station(smac)
    monkeypatch.setattr(smac, "_directory", lambda: ["No.1 1990-05-31 07:35"])
    monkeypatch.setattr(smac, "_status", lambda: ["ALL WELL"])
    found = poll(station)
    assert "ALL WELL" in found["recorder.not_understood"]
    assert "No.1 1990-05-31" in found["directory.unread"]


def test_the_doctor_lists_and_downloads_the_smallest_event(meet):
    def recorder_check(station):
        return next(each for each in diagnose(station.home) if each.check == "recorder r0")

    speeches = (MonitorDialect(), MonitorDialect(verbs=()), MonitorDialect(folder_line=""))
    stations = [meet(code, speech)[1] for code, speech in zip("ABC", speeches, strict=True)]
    intact, refused, hidden = at_once(recorder_check, stations)
    assert (intact.ok, refused.ok, hidden.ok) == (True, False, False)
    assert "3 event(s)" in intact.message and "SM002.EVT" in intact.message
    assert "«Invalid command»" in refused.message and "counted 3 event(s)" in hidden.message
