"""Checks of power, temperature, GPS, faults and settings."""

from collections.abc import Collection, Iterator
from datetime import timedelta

from fieldd.checks.limits import Limits
from fieldd.common.language import Phrase, PhraseList
from fieldd.common.times import short_time
from fieldd.finding import Finding, FindingKind
from fieldd.status import POWER_RANGES, Status

# An open alarm clears only this far inside its limit, so that a reading on the limit cannot raise
# and clear it repeatedly. The margins are chosen.
_BATTERY_MARGIN_V = 0.3
_TEMPERATURE_MARGIN_C = 2.0
_POWER_MARGIN = 0.05  # of the range's width
_DISK_MARGIN = 1.1

_LOCK_SLACK = timedelta(minutes=10)  # chosen; a lock dated further ahead proves nothing

_POWER_NAMES = {"plus_11": "+11 V", "minus_11": "−11 V", "plus_5": "+5 V", "plus_18": "+18 V"}

BATTERY_LOW = FindingKind(
    "health.battery_low",
    "error",
    "The battery is at {volts:.1f} V. It fell under the limit of {limit:.1f} V, and this alarm "
    "clears at {clear:.1f} V. Check the charger and bring a battery.",
)
ON_BATTERY = FindingKind(
    "health.charger_off",
    "warning",
    "The recorder is running on its battery. Check the mains, the fuse and the charger.",
)
POWER = FindingKind(
    "health.power",
    "error",
    "Power readings are out of range, or barely back in it: {readings}. Check the power supply "
    "board.",
)
TEMPERATURE = FindingKind(
    "health.temperature",
    "warning",
    "The recorder is at {degrees:.1f} °C. It left the range of {low:g} to {high:g} °C, and this "
    "alarm clears {margin:g} °C inside it. Check the shelter.",
)
GPS_UNLOCKED = FindingKind(
    "health.gps_unlocked",
    "warning",
    "The GPS has not locked for over {hours:g} h (last lock: {last}). Check its antenna and cable.",
)
FAULT = FindingKind(
    "health.fault",
    "error",
    "The recorder reports a fault: {faults}. Bring a spare card and recorder.",
)
NOT_ACQUIRING = FindingKind(
    "health.not_acquiring",
    "error",
    "Acquisition is off: an earthquake would not be recorded. Start it at the recorder.",
)
RESTARTED = FindingKind(
    "health.restarted",
    "warning",
    "The recorder restarted at {time}, by its clock. Check its power.",
)
RECORDING_ERRORS = FindingKind(
    "health.recording_errors",
    "warning",
    "The count of recording errors rose from {before} to {after}. Check the card.",
)
SERIAL_CHANGED = FindingKind(
    "health.serial_changed",
    "warning",
    "The recorder's serial number changed from {before} to {after}. If it was replaced, run "
    "`fieldd visit` there: its form proposes the change to the lab.",
)
SETTING_CHANGED = FindingKind(
    "health.setting_changed",
    "warning",
    "The recorder's settings changed: {changes}.",
)
DISK_LOW = FindingKind(
    "computer.disk_low",
    "error",
    "The station's computer has {free:.0f} MB of disk free. It fell under the limit of "
    "{limit:g} MB. Restore the link to the lab, or free some space.",
)

_FAULTS = {
    "parameters": Phrase("parameters"),
    "card": Phrase("card"),
    "parameter CRC": Phrase("parameter CRC"),
    "flash maintenance": Phrase("flash maintenance"),
}


def conditions(status: Status, limits: Limits, open_codes: Collection[str]) -> Iterator[Finding]:
    """Yield a finding for each fault that a status shows now."""

    def margin(kind: FindingKind, size: float) -> float:
        return size if kind.code in open_codes else 0.0

    volts, degrees = status.battery_v, status.temperature_c
    lowest = limits.battery_v + margin(BATTERY_LOW, _BATTERY_MARGIN_V)
    if volts is not None and volts < lowest:
        yield BATTERY_LOW(
            volts=volts, limit=limits.battery_v, clear=limits.battery_v + _BATTERY_MARGIN_V
        )
    if status.charging is False:
        yield ON_BATTERY()
    if bad := list(_power_out_of_range(status, limits, margin(POWER, _POWER_MARGIN))):
        yield POWER(readings="; ".join(bad))
    (low, high), inside = limits.temperature_c, margin(TEMPERATURE, _TEMPERATURE_MARGIN_C)
    if degrees is not None and not low + inside <= degrees <= high - inside:
        yield TEMPERATURE(degrees=degrees, low=low, high=high, margin=_TEMPERATURE_MARGIN_C)
    if status.has_gps and status.clock:
        oldest = status.clock - timedelta(hours=limits.gps_unlocked_h)
        if not (status.gps_lock and oldest <= status.gps_lock <= status.clock + _LOCK_SLACK):
            yield GPS_UNLOCKED(hours=limits.gps_unlocked_h, last=short_time(status.gps_lock))
    if status.faults:
        yield FAULT(faults=PhraseList(_FAULTS.get(name, name) for name in status.faults))
    if status.acquiring is False:
        yield NOT_ACQUIRING()


def unknown(status: Status) -> tuple[str, ...]:
    """Return the finding codes that this reading cannot judge. Their alarms stay as they are."""
    evidence = {
        BATTERY_LOW: status.battery_v,
        ON_BATTERY: status.charging,
        POWER: status.power or None,
        TEMPERATURE: status.temperature_c,
        GPS_UNLOCKED: status.clock if status.has_gps else status.restarted,  # in one reply
        FAULT: status.lamps or status.acquiring,
        NOT_ACQUIRING: status.acquiring,
    }
    return tuple(kind.code for kind, reading in evidence.items() if reading is None)


def changes(before: Status, after: Status) -> Iterator[Finding]:
    """Yield findings on what changed between two readings."""
    if before.restarted and after.restarted and before.restarted != after.restarted:
        yield RESTARTED(time=short_time(after.restarted))
    if before.serial and after.serial and before.serial != after.serial:
        yield SERIAL_CHANGED(before=before.serial, after=after.serial)
    errors = before.recording_errors
    if errors is not None and (after.recording_errors or 0) > errors:
        yield RECORDING_ERRORS(before=errors, after=after.recording_errors)
    changed = [
        f"{name} {before.settings[name]} → {value}"
        for name, value in after.settings.items()
        if before.settings.get(name, value) != value
    ]
    if changed:
        yield SETTING_CHANGED(changes="; ".join(changed))


def disk(free_bytes: int, limits: Limits, open_codes: Collection[str]) -> Iterator[Finding]:
    needed = limits.disk_free_mb * (_DISK_MARGIN if DISK_LOW.code in open_codes else 1)
    if free_bytes / 1e6 < needed:
        yield DISK_LOW(free=free_bytes / 1e6, limit=limits.disk_free_mb)


def _power_out_of_range(status: Status, limits: Limits, margin: float) -> Iterator[str]:
    for name, value in status.power.items():
        if name in POWER_RANGES:
            low, high = getattr(limits, name)
            inside = margin * (high - low)
            if not low + inside <= abs(value) <= high - inside:
                yield f"{_POWER_NAMES.get(name, 'mA')}: {abs(value):g} ({low:g}–{high:g})"
