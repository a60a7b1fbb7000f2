"""The files of a station whose second channel fails. Times count back from today."""

import dataclasses
from datetime import timedelta

from fieldd.common.times import now
from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.files import write_evt
from fieldd.simulator.sensor import HEALTHY, PULSE, functional_test, sensed

TODAY = now().replace(hour=0, minute=0, second=0, microsecond=0)
DYING = {"frequency_hz": 22, "damping": 0.1, "gain": 0.4, "offset_gal": 300}
_GROUND = ground_motion(Shaking(5, 20), 50, 4, 12)


def ago(days):
    return TODAY - timedelta(days=days)


def _axes(fault):
    return [HEALTHY, dataclasses.replace(HEALTHY, **fault), HEALTHY]


def made_test(days, header=None, **fault):
    gal = functional_test(_axes(fault), 200, PULSE, seed=int(days))
    fields = {"station": "A", "serial": 7, "pre_event_s": 2, "stream_flags": 1} | (header or {})
    return write_evt(gal, 200, ago(days), **fields)


def made_quake(days, header=None, **fault):
    gal = sensed(_GROUND, _axes(fault), 50, seed=int(days))
    fields = {"station": "A", "serial": 7, "pre_event_s": 3} | (header or {})
    return write_evt(gal, 50, ago(days), **fields)
