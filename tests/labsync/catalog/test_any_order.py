"""Whatever happens in whatever order, the catalog is the one that its archive rebuilds to."""

import os
import shutil
import tempfile
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from random import Random

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from fieldd.common.durable import sha256_of
from fieldd.common.errors import Problem
from fieldd.documents import CardLog, ClockCheck
from fieldd.record import Origin
from fieldd.simulator.files import write_evt
from labsync.catalog.editing import edit_log
from labsync.catalog.queries import earthquake_search, search
from labsync.intake import editing
from tests.labsync.catalog.inline import GAL, inline_lab, naming
from tests.support import WHEN

QUAKE = Origin(WHEN - timedelta(seconds=2), 17.1, -99.2, 20, 5.0)


def part(first, last, station="A", serial=7):
    start = WHEN + timedelta(seconds=first)
    return write_evt(GAL[:, 50 * first : 50 * last], 50, start, station=station, serial=serial)


def component(name, row, late_s=0, offset=0):
    start = WHEN + timedelta(seconds=late_s)
    head = f"# station: CNINO\n# start (UTC): {start:%Y-%m-%dT%H:%M:%SZ}\ntime_s,{name}_gal\n"
    gal = GAL[row, 50 * late_s :] + offset
    return (head + "".join(f"{n / 50:.2f},{g:.4f}\n" for n, g in enumerate(gal))).encode()


def headed(station, clock_h=0, origin_s=0, offset=0):
    origin = replace(QUAKE, time=QUAKE.time + timedelta(seconds=origin_s))
    return naming(origin, station, WHEN + timedelta(hours=clock_h), GAL[:, :400] + offset)


FILES = [
    part(0, 10),
    part(0, 10) + bytes(128),  # a padded copy
    part(5, 18),
    part(0, 12, "B", 8),
    component("N00E", 0),
    component("N90E", 2),
    part(0, 10)[:1000],
    component("V", 1, late_s=1),
    component("N00E", 0, offset=2),  # another version
]
HEADED = [
    headed("A"),
    headed("A", offset=2),
    headed("B", clock_h=-5),
    headed("C", clock_h=-5),
    headed("D", origin_s=1620),  # a typo
    headed("E", clock_h=24, origin_s=86400),  # the wrong date
    headed("A", origin_s=45),
]
STATIONS, QUAKES = "code,lat,lon,serial,from\n", "id,time,lat,lon,depth,mag\n"
TABLES = [
    STATIONS + "A,4.6,-74.1,,\nB,4.7,-74.1,,\n",
    STATIONS + "B,4.7,-74.1,7,2021-01-01\n",
    STATIONS + "CNIÑO,4.5,-74.1,,\n",
    QUAKES + "x1,2021-03-04 05:06:05,4.4,-74.0,10,5.0\n",
    QUAKES + "x1,2021-03-04 05:06:04,4.3,-74.0,10,6.0\nx2,2021-03-04 05:06:45,4.4,-74.0,10,4\n",
    QUAKES + "x3,2021-03-04 05:06:06,17.2,-99.2,10,5.1\n",
]
files, codes = st.sampled_from(FILES + HEADED), st.sampled_from(["A", "B", "C", "CNIÑO"])


class Lab(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.stack = ExitStack()
        self.folder = Path(self.stack.enter_context(tempfile.TemporaryDirectory()))
        self.lab = self.stack.enter_context(inline_lab(self.folder / "lab"))

    def ask(self, request, *values, **more):
        with suppress(Problem):  # a refusal must change nothing, which the rebuild shows
            request(self.lab.lab, self.lab.db, *values, **more)

    @initialize(first=st.lists(files, min_size=5, max_size=10))
    def begin(self, first):
        for data in first:
            self.lab.ingest(data)
        self.lab.settle()

    @rule(data=files, station=st.none() | codes)
    def ingest(self, data, station):
        self.lab.ingest(data, station=station)

    @rule(data=files, sender=codes)
    def deliver(self, data, sender):
        self.lab.deliver(sender, data)

    @rule(sender=codes, day=st.sampled_from([-40, -1, 2, 60]), by=st.sampled_from("xyc"))
    def check_a_clock(self, sender, day, by):
        time, offset = WHEN + timedelta(days=day), 5 + day / 10
        if by == "c":
            card = CardLog(f"{day}", "r", "1", collected=time, clock_offset_s=offset)
            self.lab.report(sender, cards=(card,))
        else:
            check = ClockCheck(time, "r", offset, 0.05, "computer", "fast", serial="7")
            self.lab.report(sender, clock_checks=(check,), computer=by)

    @rule(table=st.sampled_from(TABLES))
    def load(self, table):
        with suppress(Problem):
            self.lab.load(table)

    @rule(
        data=files,
        change=st.sampled_from(
            [
                ("move", {"station": "A"}),
                ("move", {"station": "C"}),
                ("attach", {"earthquake": "2021"}),
                ("detach", {}),
                ("reclassify", {"attribute": "noise"}),
                ("retime", {"shift": "3600"}),
                ("refilter", {"highpass": "0.7"}),
            ]
        ),
    )
    def edit(self, data, change):
        self.ask(editing.change_record, sha256_of(data), change[0], change[1] | {"why": "x"}, "x")

    @rule(every=st.booleans())
    def correct_whole_hours(self, every):
        for row in self.lab.records()[:1]:
            self.ask(editing.change_record, row.sha256, "hours", {"all": every, "why": "x"}, "x")

    @rule(old=codes, new=codes)
    def rename(self, old, new):
        self.ask(editing.rename_station, old, new, "x", "x")

    @rule(data=files, whole=st.booleans())
    def withdraw_a_file(self, data, whole):
        self.ask(editing.withdraw_file, sha256_of(data), "x", "x", whole_record=whole)

    @rule(code=codes)
    def withdraw_rows(self, code):
        self.ask(editing.withdraw_rows, code, None, "x", "x")

    @rule()
    def withdraw_an_earthquake(self):
        for quake in earthquake_search.find_earthquakes(self.lab.db, search.Query())[-1:]:
            self.ask(editing.withdraw_earthquake, quake.id, "x", "x")

    @rule(back=st.integers(0, 3))
    def undo(self, back):
        self.ask(editing.undo, edit_log.count(self.lab.db) - back, "x", "x")

    @rule()
    def let_the_workers_finish(self):
        self.lab.settle()

    def teardown(self):
        with self.stack:
            shutil.copytree(self.lab.lab.archive, self.folder / "rebuilt" / "archive")
            with inline_lab(self.folder / "rebuilt") as rebuilt:
                assert self.lab.state() == rebuilt.state()


TestAnyOrder = Lab.TestCase
TestAnyOrder.settings = settings(
    max_examples=int(os.environ.get("EXAMPLES", 25)),
    stateful_step_count=20,
    phases=[Phase.generate],  # shrinking would take many minutes
)


def _dense_sequence():
    """Return eight earthquakes in five minutes, a revision of their list, and their records."""
    sizes = {3: 4.4, 50: 7.2, 75: 4.8, 130: 5.2, 133: 5.2, 170: 4.0, 230: 5.5, 290: 4.6}

    def table(sizes):
        times = {at: WHEN + timedelta(seconds=at) for at in sizes}
        return QUAKES + "".join(f"q{n},{times[n]:%F %T},4.4,-74,10,{sizes[n]}\n" for n in sizes)

    files = [
        write_evt(GAL * gain, 50, WHEN + timedelta(seconds=at + 2), station=code, serial=serial)
        for at, gain in {3: 0.3, 50: 5, 131: 1, 230: 1, 520: 1}.items()  # the last is not listed
        for serial, code in enumerate("AB")
    ]
    first = {at: size for at, size in sizes.items() if at != 230} | {50: 5.9}
    return table(first), table(sizes), files


@pytest.mark.parametrize("seed", range(3))
def test_a_dense_sequence_with_a_revised_list_and_an_undo(tmp_path, seed):
    first, revised, files = _dense_sequence()
    random = Random(seed)
    steps = [*files, TABLES[0], None, None]
    random.shuffle(steps)
    lists = iter([first, revised])

    def outcome(lab):
        return [(row.earthquake, row.candidate, row.link) for row in lab.records()]

    with inline_lab(tmp_path / "lab") as lab:
        for step in steps:
            lab.ingest(step) if isinstance(step, bytes) else lab.load(step or next(lists))
            lab.settle()
            if step is None:
                revision = edit_log.count(lab.db)
        reasons = ["time", "time", "ambiguous", "time", "together"]
        assert [link for *_, link in outcome(lab)[::2]] == reasons
        for name in ("revised", "undone"):
            shutil.copytree(lab.lab.archive, tmp_path / name / "archive")
            with inline_lab(tmp_path / name) as rebuilt:
                assert lab.state() == rebuilt.state()
            if name == "revised":
                editing.undo(lab.lab, lab.db, revision, "x", "x")
                assert outcome(lab)[6][0] != "20210304050957"


@pytest.mark.parametrize("seed", range(int(os.environ.get("EXAMPLES", 1))))
def test_the_headers_of_a_sequence_with_typos_and_wrong_clocks(tmp_path, seed):
    random = Random(seed)
    quakes = [
        Origin(WHEN + timedelta(seconds=at), 17 + random.randrange(4) / 10, -99.2, 20, 5.0)
        for at in random.sample(range(0, 900, 11), 6)
    ]
    slips = [timedelta(minutes=m) for m in (0, 0, 0, 0, 0.6, -4, 27, -300)]
    files = [
        naming(
            replace(quake, time=quake.time + random.choice(slips)),
            station,
            quake.time + timedelta(seconds=5) + random.choice(slips),
            GAL[:, :400] * random.uniform(1, 2),
        )
        for quake in quakes
        for station in random.sample("ABCD", 2)
    ]
    rows = [f"q{n},{q.time:%F %T},{q.latitude},-99.2,20,5\n" for n, q in enumerate(quakes)]
    steps = [*files, *(QUAKES + row for row in random.sample(rows, 2))]
    random.shuffle(steps)
    with inline_lab(tmp_path / "lab") as lab:
        for step in steps:
            lab.ingest(step) if isinstance(step, bytes) else lab.load(step)
            lab.settle()
        for data in random.sample(files, 3):
            editing.withdraw_file(lab.lab, lab.db, sha256_of(data), "x", "x")
        lab.settle()
        shutil.copytree(lab.lab.archive, tmp_path / "rebuilt" / "archive")
        with inline_lab(tmp_path / "rebuilt") as rebuilt:
            assert lab.state() == rebuilt.state()
