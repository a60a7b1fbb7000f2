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
_TO_BRING = {
    "health.battery_low": Phrase("a charged battery"),
    "health.charger_off": Phrase("a charger, fuses and a voltmeter"),
    "visit.battery_high": Phrase("a charger, fuses and a voltmeter"),
    "visit.bad_state": Phrase("a spare card and recorder"),
    "health.power": Phrase("a power supply board and a voltmeter"),
    "health.gps_unlocked": Phrase("a GPS antenna and cable"),
    "health.fault": Phrase("a spare card and recorder"),
    "health.recording_errors": Phrase("an empty card"),
    "directory.card_full": Phrase("an empty card"),
    "directory.unlisted": Phrase("an empty card"),
    "clock.fast": Phrase("a time reference"),
    "clock.slow": Phrase("a time reference"),
    "clock.local_time": Phrase("a time reference"),
    "clock.no_reference": Phrase("a time reference"),
    "clock.reset": Phrase("a clock cell and a time reference"),
    "recorder.unreachable": Phrase("a serial cable and adapter"),
    "computer.disk_low": Phrase("a USB drive"),
    "lab.visit_due_card": Phrase("an empty card"),
    "lab.visit_due_battery": Phrase("a charged battery"),
    "lab.silent": Phrase("a USB drive, a modem and a spare computer"),
    **dict.fromkeys(
        (
            f"sensor.{fault}"
            for fault in ("dead", "frequency", "sensitivity", "damping", "shape", "unlike")
        ),
        Phrase("a spare sensor and cable, a level and a voltmeter"),
    ),
    "sensor.polarity": Phrase("a sensor cable, its wiring diagram and a voltmeter"),
    "sensor.noise": Phrase("a sensor cable, a ground strap, desiccant and a spare sensor"),
    "sensor.offset": Phrase("a level, the sensor's adjusting tools and a voltmeter"),
    "sensor.gain": Phrase("the sensor's calibration sheet, a laptop and a serial cable"),
    "sensor.azimuth": Phrase("a compass, a laptop and a serial cable"),
    "sensor.battery": Phrase("a charged battery"),
}


def to_bring(wrong: Iterable[Finding], tasks: Iterable[Task] = ()) -> list[Phrase]:
    """Return what these faults need, and what these tasks say to bring."""
    things = [_TO_BRING[finding.code] for finding in wrong if finding.code in _TO_BRING]
    named = (found[1].strip() for task in tasks for found in _BRING.finditer(task.text))
    things += (Phrase("{name}", name=name) for name in named)
    return list({thing.in_language("en"): thing for thing in things}.values())
