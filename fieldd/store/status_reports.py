"""A laptop's status reports, split by station, since the lab may accept only some stations."""

from collections.abc import Iterator
from typing import Any

from fieldd.documents import Alarm, StatusReport, station_of

_SECTIONS = ("readings", "clock_checks", "alarms", "cards", "visits")


def by_station(report: StatusReport, held: list[Alarm]) -> Iterator[StatusReport]:
    """Yield one status report for each station.

    `held` are the open alarms. Whatever names no station's recorder stays on the laptop.

    That includes its time corrections: another laptop may have set the clock between two of its
    checks, and only the lab has them all.
    """
    items = (item for section in _SECTIONS for item in getattr(report, section))
    for code in sorted({station_of(item.recorder) for item in items} - {""}):
        parts: dict[str, Any] = {
            section: tuple(i for i in getattr(report, section) if station_of(i.recorder) == code)
            for section in (*_SECTIONS, "checkups")
        }
        still_open = tuple(alarm.id for alarm in held if station_of(alarm.recorder) == code)
        yield StatusReport(
            version=report.version,
            created=report.created,
            computer=report.computer,
            **parts,
            role="laptop",
            station=code,
            open_alarms=still_open,
            alarm_texts={key: report.alarm_texts[key] for key in still_open},
        )
