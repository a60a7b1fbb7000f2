"""The levels at which a reading becomes an alarm: the [limits] table of the station's config."""

import re

import msgspec

from fieldd.common.errors import UsageProblem
from fieldd.common.language import Phrase
from fieldd.common.settings import Positive, Settings
from fieldd.status import POWER_RANGES

# Chosen. A limit outside these ranges is a typing mistake, such as 118 for 11.8.
_PLAUSIBLE = {
    "battery_v": (0, 16),
    "temperature_c": (-60, 100),
    "card_fill_percent": (0, 100),
    **{name: (0, 3 * high) for name, (_, high) in POWER_RANGES.items()},
}


class Limits(Settings, frozen=True):
    """The alarm limits.

    The defaults for the battery, GPS lock and free card space are levels in common use for Altus
    recorders. The power ranges are from CENAPRED's inspection form. The others are chosen.
    """

    battery_v: float = 11.0
    temperature_c: tuple[float, float] = (-10.0, 50.0)
    gps_unlocked_h: Positive = 24.0
    clock_offset_s: Positive = 1.0
    card_free_kb: float = 500.0
    card_fill_percent: float = 80.0
    triggers_per_hour: int = 10
    disk_free_mb: float = 200.0
    plus_11: tuple[float, float] = POWER_RANGES["plus_11"]
    minus_11: tuple[float, float] = POWER_RANGES["minus_11"]
    plus_5: tuple[float, float] = POWER_RANGES["plus_5"]
    plus_18: tuple[float, float] = POWER_RANGES["plus_18"]
    current: tuple[float, float] = POWER_RANGES["current"]


def parse_limit(name: str, typed: str) -> tuple[str, object]:
    """Return the key and the value of a limit that a person typed. Raises UsageProblem."""
    key = name.strip().lower().removeprefix("limits.")
    if key not in Limits.__struct_fields__:
        known = ", ".join(Limits.__struct_fields__)
        raise UsageProblem(
            Phrase("There is no limit {name}. There are: {known}.", name=name, known=known)
        )
    is_range = isinstance(getattr(Limits(), key), tuple)
    words = re.split(r"\s*;\s*|,?\s+", typed.replace("−", "-").strip("[]() "))
    if is_range and len(words) == 1:
        words = words[0].split(",")
    try:
        numbers = [float(word.replace(",", ".")) for word in words]
        is_sane = numbers[0] < numbers[-1] if is_range else len(numbers) == 1 and numbers[0] >= 0
        if is_sane and all(abs(number) < 1e9 for number in numbers):
            _check_plausible(key, numbers)
            given = {key: numbers if is_range else numbers[0]}
            return key, getattr(msgspec.convert(given, Limits, strict=False), key)
    except (ValueError, msgspec.ValidationError):
        pass
    usual = getattr(Limits(), key)
    raise UsageProblem(
        Phrase(
            "{typed!r} cannot be the value of {key}. Write it like this: {example}",
            typed=typed,
            key=key,
            example=" ".join(f"{number:g}" for number in (usual if is_range else (usual,))),
        )
    )


def _check_plausible(key: str, numbers: list[float]) -> None:
    low, high = _PLAUSIBLE.get(key, (min(numbers), max(numbers)))
    if min(numbers) < low or max(numbers) > high:
        raise UsageProblem(
            Phrase("{key} must lie between {low:g} and {high:g}.", key=key, low=low, high=high)
        )
