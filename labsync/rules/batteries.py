"""Whether a station's battery is ageing, from the voltages of headers, reports and visits."""

from collections.abc import Iterable
from datetime import datetime
from statistics import median

from fieldd.finding import FindingKind
from labsync.model.sensors import SensorFault, Volts

# Chosen, for a 12 V lead-acid battery.
_FALL_V, _CLEARS_V = 0.5, 0.2
_VOLTS_PER_C = 0.024  # a charger may lower its voltage so much as the battery warms
# A healthy battery stays above these: on its charger, off it, and where that is not known.
_HEALTHY_V = {True: 13.0, False: 12.2, None: 12.5}
_REFERENCE_WEEKS = 3

AGEING = FindingKind(
    "sensor.battery",
    "warning",
    "The battery's voltage fell from {before:.1f} to {now:.1f} V, and has stayed low since "
    "{since:%Y-%m-%d}. The battery is probably ageing, or its charger is weak.",
)


def battery_fault(
    readings: Iterable[Volts], replaced: Iterable[datetime] = ()
) -> SensorFault | None:
    """Return the fault that stands, if any. `replaced` has the times of new batteries."""
    newest = max(replaced, default=None)
    own = sorted(
        (r for r in readings if r.volts > 0 and (newest is None or r.time > newest)),
        key=lambda reading: (reading.time, reading.volts),
    )
    on = [reading for reading in own if reading.charging is not False]
    off = [reading for reading in own if reading.charging is False]
    # In a power cut the voltage depends on how long it has lasted, so more readings must agree.
    return _decline(on, weeks=2) or _decline(off, weeks=5 if len(off) < len(on) else 2)


def _decline(readings: list[Volts], weeks: int) -> SensorFault | None:
    # Each week's highest, so that nights and short power cuts do not count.
    highest = {r.time.isocalendar()[:2]: r for r in sorted(readings, key=lambda r: r.volts)}
    reference: list[Volts] = []
    low: list[Volts] = []
    before = 0.0
    for reading in sorted(highest.values(), key=lambda reading: reading.time):
        before = median(_expected(each, reading) for each in reference or [reading])
        limit = min(before - _FALL_V, _HEALTHY_V[reading.charging])
        if reading.volts < limit + _CLEARS_V * (len(low) >= weeks):
            low.append(reading)
            continue
        low = []
        if len(reference) < _REFERENCE_WEEKS and reading.volts > before - _CLEARS_V:
            reference.append(reading)
    # Two days of one power cut can fall in two weeks.
    if len(low) < weeks or (low[-1].time - low[0].time).days < 7 * (weeks - 1):
        return None
    usual = median(each.volts for each in reference)
    finding = AGEING(before=usual, now=low[-1].volts, since=low[0].time)
    return SensorFault(finding, low[0].time, low[-1].time, reference=reference[0].time)


def _expected(reference: Volts, reading: Volts) -> float:
    """Return the least that a battery as healthy as the reference shows at another temperature."""
    if reference.temperature_c is None or reading.temperature_c is None:
        return reference.volts
    warmer = reading.temperature_c - reference.temperature_c
    # Off the charger it is the cold that lowers the voltage.
    return reference.volts - _VOLTS_PER_C * max(
        -warmer / 2 if reading.charging is False else warmer, 0
    )
