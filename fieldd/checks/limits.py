"""The levels at which a reading becomes an alarm: the [limits] table of the station's config."""

from fieldd.common.settings import Positive, Settings
from fieldd.status import POWER_RANGES


class Limits(Settings, frozen=True):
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
