"""The flatfile: a CSV file with a row of metadata and measures for each record.

Programs read its columns by position, so released columns never move.
"""

from collections.abc import Iterable
from typing import Any, get_args

import numpy as np
from msgspec.structs import asdict

from fieldd.common.times import iso
from fieldd.record import GAL_PER_G
from labsync.archive import arrays
from labsync.catalog.queries.details import Processed, sensor_label
from labsync.config import Lab
from labsync.formats.spreadsheet import write_csv
from labsync.model.marks import Mark
from labsync.processing.measures import SCALARS
from labsync.processing.spectra import PERIODS
from labsync.products.text import credits
from labsync.products.text.review_wording import review_columns

_PERIODS_S = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0, 10.0)
_ROTD = {f"rotd50_psa_{period:g}s": period for period in _PERIODS_S}
_STATION = (
    *("name", "latitude", "longitude", "elevation_m", "soil", "geology", "topography"),
    *("instrument", "serial"),
)
_SITE = ("vs30", "site_class", "zone")
_ORIGIN = (
    *("name", "time", "latitude", "longitude", "depth_km"),
    *("magnitude", "magnitude_type", "agency"),
)
_OF_POSITION = "epicentral_km", "hypocentral_km", "azimuth", "station_latitude", "station_longitude"
_IN_G = ("pga", "ground_pga", "L_pga", "V_pga", "T_pga", *_ROTD)
# The first release's columns for each component. Do not add to them: the later ones would move.
_COMPONENT = (
    *("azimuth", "highpass_hz", "lowpass_hz", "pga", "pgv", "pgd", "arias_cm_s", "cav_cm_s"),
    *("housner_cm", "duration_5_75_s", "duration_5_95_s", "dominant_period_s", "intensity"),
)

FIRST_COLUMNS = (
    *("sha256", "station", "start", "recorded_start", "uncertainty_s", "earthquake"),
    *("epicentral_km", "hypocentral_km", "azimuth", "attribute", "quality", "synthetic"),
    *("format", "name", "sample_rate", "duration_s", "pga", "pgv", "pgd"),
    *(f"station_{name}" for name in _STATION),
    *(f"earthquake_{name}" for name in _ORIGIN),
    *("sensor", "recipe", "usable_low_hz", "usable_high_hz", "flags"),
    *(f"{component}_{name}" for component in "LVT" for name in _COMPONENT),
    *_ROTD,
    *("longest_usable_period_s", "durations_from_s", "durations_to_s"),
)
LATER_COLUMNS = (
    *("ground_pga", "ground_pgv", "rotd50_longest_usable_period_s"),
    *(f"station_{name}" for name in _SITE),
    *(f"{name}_g" for name in _IN_G),
    "sensors",
    *("review", "reviewed_channels", "reviewed_by", "review_reason"),
    *("unreliable_columns", "at_least_columns"),
    *("intensity", "intensity_rule"),
    *credits.COLUMNS,
    *(f"{component}_{name}" for name in SCALARS if name not in _COMPONENT for component in "LVT"),
)


def flatfile(lab: Lab, found: Iterable[Processed]) -> bytes:
    return write_csv([*FIRST_COLUMNS, *LATER_COLUMNS], (flat_row(lab, record) for record in found))


def flat_row(lab: Lab, found: Processed) -> dict[str, Any]:
    """Return a record's values by column.

    The components and the spectrum are of the sensor with the station's peak, or else the first.
    """
    analysis = found.analysis
    leading = (found.ground or analysis.channels)[0]
    sensor = leading.sensor
    low, high = analysis.usable_hz or (None, None)
    timed = leading.measures.durations_within_s or (None, None)
    row: dict[str, Any] = asdict(found.row) | {
        "sensor": sensor_label(found.station.sensors, sensor),
        "sensors": " / ".join(
            f"{at + 1}: {sensor_label(found.station.sensors, at)}"
            for at in sorted({channel.sensor for channel in analysis.channels})
        ),
        "recipe": analysis.recipe,
        "usable_low_hz": low,
        "usable_high_hz": high,
        "longest_usable_period_s": low and round(1 / low, 3),
        "durations_from_s": timed[0],
        "durations_to_s": timed[1],
        "flags": " ".join(dict.fromkeys(f.code for f in found.row.findings if f.level != "info")),
    }
    row["intensity_rule"] = lab.config.intensity
    row |= review_columns(found.row) | credits.credit_cells(lab, found.row)
    row |= {f"station_{name}": getattr(found.station, name) for name in _STATION + _SITE}
    row |= {f"earthquake_{name}": getattr(found.origin, name, None) for name in _ORIGIN}
    row["earthquake_time"] = iso(found.origin.time) if found.origin else None
    for channel in (channel for channel in analysis.channels if channel.sensor == sensor):
        low, high = channel.band_hz or (None, None)
        values = {"azimuth": channel.azimuth, "highpass_hz": low, "lowpass_hz": high}
        values |= {name: each.of(channel.measures) for name, each in SCALARS.items()}
        row |= {f"{channel.component}_{name}": value for name, value in values.items()}
    if (rotated := arrays.load(lab, found.id, "rotd/").get(f"rotd/{sensor}")) is not None:
        values = {name: float(np.interp(s, PERIODS, rotated[0])) for name, s in _ROTD.items()}
        band = analysis.rotd_hz(sensor)
        row |= values | {"rotd50_longest_usable_period_s": band and round(1 / band[0], 3)}
    row |= {f"{name}_g": row[name] / GAL_PER_G for name in _IN_G if row.get(name) is not None}
    marks = _marks(found, sensor)
    marks |= {f"{name}_g": marks.get(name) for name in _IN_G}
    given = [name for name in (*FIRST_COLUMNS, *LATER_COLUMNS) if row.get(name) is not None]
    return row | {
        f"{mark}_columns": " ".join(name for name in given if marks.get(name) == mark)
        for mark in get_args(Mark)
    }


def _marks(found: Processed, sensor: int) -> dict[str, Mark | None]:
    """Return the mark of each column that can have one."""
    row, own = found.row, [c for c in found.analysis.channels if c.sensor == sensor]
    marks = {"pga": row.peak_mark, "pgv": row.peak_mark, "pgd": row.pgd_mark}
    marks |= dict.fromkeys(("ground_pga", "ground_pgv", "intensity"), row.ground_mark)
    marks |= dict.fromkeys(_OF_POSITION, found.mark("position")) | {"start": found.mark("time")}
    marks |= dict.fromkeys(_ROTD, found.mark("spectra", *(c for c in own if c.component != "V")))
    return marks | {
        f"{channel.component}_{name}": found.mark(measure.use, channel)
        for channel in own
        for name, measure in SCALARS.items()
    }
