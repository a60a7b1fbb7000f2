"""What a technician should bring for each fault."""

import re
from collections.abc import Iterable

from fieldd.common.language import Phrase
from fieldd.documents import Task
from fieldd.finding import Finding

_BRING = re.compile(
    r"(?<!not )(?<!n't )(?<!\bno )\b(?:bring|buy|llevar|lleven?|traer|traigan?|comprar):? +"
    r"((?:[^.;\n]|\.\d)+)",
    re.IGNORECASE,
)
_BATTERY, _VOLTMETER = Phrase("a charged battery"), Phrase("a voltmeter")
_CARD, _RECORDER = Phrase("an empty card"), Phrase("a spare recorder")
_SENSOR, _SENSOR_CABLE = Phrase("a spare sensor"), Phrase("a sensor cable")
_LEVEL, _COMPASS, _TIME = Phrase("a level"), Phrase("a compass"), Phrase("a time reference")
_LAPTOP, _SERIAL = Phrase("a laptop"), Phrase("a serial cable and adapter")
_DRIVE, _CHARGER = Phrase("a USB drive"), Phrase("a charger and fuses")
_TO_BRING: dict[str, tuple[Phrase, ...]] = {
    "health.battery_low": (_BATTERY,),
    "health.charger_off": (_CHARGER, _VOLTMETER),
    "visit.battery_high": (_CHARGER, _VOLTMETER),
    "visit.bad_state": (_CARD, _RECORDER),
    "health.power": (Phrase("a power supply board"), _VOLTMETER),
    "health.gps_unlocked": (Phrase("a GPS antenna and cable"),),
    "health.fault": (_CARD, _RECORDER),
    "health.recording_errors": (_CARD,),
    "directory.card_full": (_CARD,),
    "directory.unlisted": (_CARD,),
    "clock.fast": (_TIME,),
    "clock.slow": (_TIME,),
    "clock.local_time": (_TIME,),
    "clock.no_reference": (_TIME,),
    "clock.new_recorder": (_TIME,),
    "clock.reset": (Phrase("a clock cell"), _TIME),
    "recorder.unreachable": (_SERIAL,),
    "computer.disk_low": (_DRIVE,),
    "lab.visit_due_card": (_CARD,),
    "lab.visit_due_battery": (_BATTERY,),
    "lab.silent": (_DRIVE, Phrase("a modem"), Phrase("a spare computer")),
    "lab.no_recorder": (_RECORDER, _CARD, _TIME),
    "lab.no_sensor": (_SENSOR, _SENSOR_CABLE, _LEVEL, _COMPASS),
    "lab.no_battery": (_BATTERY,),
    **dict.fromkeys(
        (
            f"sensor.{fault}"
            for fault in ("dead", "frequency", "sensitivity", "damping", "shape", "unlike")
        ),
        (_SENSOR, _SENSOR_CABLE, _LEVEL, _VOLTMETER),
    ),
    "sensor.polarity": (_SENSOR_CABLE, Phrase("the sensor's wiring diagram"), _VOLTMETER),
    "sensor.noise": (_SENSOR_CABLE, Phrase("a ground strap"), Phrase("desiccant"), _SENSOR),
    "sensor.offset": (_LEVEL, Phrase("the sensor's adjusting tools"), _VOLTMETER),
    "sensor.gain": (Phrase("the sensor's calibration sheet"), _LAPTOP, _SERIAL),
    "sensor.azimuth": (_COMPASS, _LAPTOP, _SERIAL),
    "sensor.battery": (_BATTERY,),
}


def to_bring(wrong: Iterable[Finding], tasks: Iterable[Task] = ()) -> list[Phrase]:
    """Return what these faults need, and what these tasks say to bring."""
    things = [thing for finding in wrong for thing in _TO_BRING.get(finding.code, ())]
    named = (found[1].strip() for task in tasks for found in _BRING.finditer(task.text))
    things += (Phrase("{name}", name=name) for name in named)
    return list({thing.in_language("en"): thing for thing in things}.values())
