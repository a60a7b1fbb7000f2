"""Playing the sequence: the network, and its outages."""

import logging
import random
import sys
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from bench import rig
from bench.figures import Figure
from bench.sequence import agency, earthquakes, oracle
from bench.sequence.cables import plugged_in
from bench.sequence.clock import Clock
from bench.sequence.lab import make_lab, serving
from bench.sequence.oracle import Outage
from bench.sequence.stations import Station
from labsync.demo.postbox import receiving

_HOUR_S = 3600
# The network runs before the main shock, and afterwards until the agency's last review is in.
_FIRST_H, _LAST_H = -0.25, 52
_LAB_DOWN_H, _LAB_BACK_H = 30, 30.5
# Of every six stations: the one that loses something, what, and when (hours after the main shock).
# A loss at 0 comes while the main shock is being recorded. All chosen.
_LOSSES = {0: ("link", 0, 0), 1: ("power", 0, 0), 2: ("link", 1, 20), 3: ("power", 1, 20)}
_OUTAGE_H = 0.5, 20


class _Failures(logging.Handler):
    """Counts the exceptions that either program logged, and survived."""

    count = 0

    def emit(self, record: logging.LogRecord) -> None:
        self.count += bool(record.exc_info) and record.name.startswith(("fieldd", "labsync"))


def play(folder: Path, aftershocks: int, station_count: int, seed: int) -> list[Figure]:
    story, chance = earthquakes.sequence(aftershocks, station_count, seed), random.Random(seed)
    random.seed(seed)  # fieldd draws its pauses after a failed push from this
    main_shock = earthquakes.BEGINS.timestamp()
    clock = Clock(main_shock + _FIRST_H * _HOUR_S)
    stations = [Station(clock, story, number, seed) for number in range(station_count)]
    outages = [
        _outage(station, *_LOSSES[number % 6], main_shock, chance)
        for number, station in enumerate(stations)
        if number % 6 in _LOSSES
    ]
    logging.getLogger().addHandler(failures := _Failures())
    with ExitStack() as stack:
        postbox = stack.enter_context(receiving(folder / "mail"))
        url = stack.enter_context(agency.listing(agency.entries(story.earthquakes, chance)))
        stack.enter_context(plugged_in({f"cable://{s.site.code}": s.cable for s in stations}))
        lab = make_lab(folder / "lab", story, postbox.port, url)

        def run() -> None:
            with serving(lab, clock, main_shock) as port:
                for station in stations:
                    station.install(rig.Served(lab, port, ""), main_shock)
                    station.switch_on()
                for outage in outages:
                    clock.start(partial(_suffer, clock, outage))
                clock.sleep_until(main_shock + _LAB_DOWN_H * _HOUR_S)
            clock.sleep_until(main_shock + _LAB_BACK_H * _HOUR_S)
            with serving(lab, clock, main_shock, port):
                clock.sleep_until(main_shock + _LAST_H * _HOUR_S)
                for station in stations:
                    station.switch_off()

        def show_progress() -> None:
            began = time.perf_counter()
            for hours in (0.25, 1, 3, 6, 12, 24, 36, 48):
                clock.sleep_until(main_shock + hours * _HOUR_S)
                count, mails = sum(len(each.recorded) for each in stations), len(postbox.letters)
                spent = time.perf_counter() - began
                print(
                    f"{hours:4} h: {count} records, {mails} mails ({spent:.0f} s)", file=sys.stderr
                )

        clock.start(show_progress)
        clock.run(run)
    survived = Figure("Unexpected errors in the logs", failures.count, "", at_most=0)
    return [*oracle.figures(lab, stations, outages, postbox.letters), survived]


def _outage(
    station: Station, lost: str, first_h: float, last_h: float, main: float, chance: random.Random
) -> Outage:
    began = main + chance.uniform(first_h * _HOUR_S, last_h * _HOUR_S) + chance.uniform(15, 60)
    return Outage(station, lost, began, began + chance.uniform(*_OUTAGE_H) * _HOUR_S)


def _suffer(clock: Clock, outage: Outage) -> None:
    station = outage.station
    clock.sleep_until(outage.began)
    if outage.lost == "power":
        station.switch_off()
    station.link.is_up = False
    clock.sleep_until(outage.ended)
    station.link.is_up = True
    if outage.lost == "power":
        station.switch_on()
