"""Why some stations' numbers are marked: each cause once, in words for any reader.

A finding's own text is for operators. It may name a command, a file or an account, or quote an
analyst's note, so no report holds one.
"""

from collections.abc import Iterator, Mapping

from fieldd.common.language import Phrase
from fieldd.finding import Use
from labsync.catalog.queries.details import Processed
from labsync.catalog.queries.shaking import StationShaking
from labsync.model.marks import affecting
from labsync.model.review import REJECTED_CODE
from labsync.products.report.situation import Situation, caveat
from labsync.rules.outliers import OUT_OF_LINE

_USES_SHOWN: tuple[Use, ...] = "position", "peaks", "spectra"
# Each cause, with the beginnings of its findings' codes. The first that fits is taken.
_CAUSES = {
    Phrase("At {count} an analyst rejected a channel, which is left out"): REJECTED_CODE,
    Phrase("At {count} the motion went beyond what the sensor can measure"): "quality.clipped",
    Phrase("At {count} part of the shaking was not recorded"): (
        "quality.late_trigger quality.cut_short quality.gap processing.window"
    ),
    Phrase("At {count} the record's baseline shifts, as when a sensor tilts"): "quality.baseline",
    Phrase("At {count} the record has one or more isolated false samples"): "quality.spike",
    Phrase("At {count} the record is disturbed by knocks or traffic"): "quality.disturbance",
    Phrase("At {count} a channel stopped responding"): "quality.dead quality.stuck",
    Phrase("At {count} the shaking hardly stands above the noise"): "quality.low_signal",
    Phrase("At {count} the peak differs greatly from those at similar distances"): OUT_OF_LINE.code,
    Phrase("At {count} the position is in doubt"): "asa.place gate.distance gate.position",
    Phrase("At {count} the record's file is damaged or incomplete"): (
        "evt. smac. file. text.truncated gate.count gate.rotted"
    ),
    Phrase("At {count} the record's scale or unit is in doubt"): "gate. units. text. mseed.",
    Phrase("At {count} the record did not pass every automatic check"): "",
}


def causes(situation: Situation, records: Mapping[str, Processed]) -> Iterator[str]:
    """Yield a sentence for each cause."""
    found: dict[Phrase, list[StationShaking]] = {cause: [] for cause in _CAUSES}
    for station in situation.stations:
        record = records.get(station.code)
        codes = _codes_of(record) if record else set()
        codes |= {OUT_OF_LINE.code} if station.is_out_of_line else set()
        for cause in set(map(_cause_of, codes)):
            found[cause].append(station)
    for cause, stations in found.items():
        yield from caveat(cause, stations, len(stations))


def _codes_of(record: Processed) -> set[str]:
    ground = [channel.index for channel in record.ground]
    return {each.code for use in _USES_SHOWN for each in affecting(record.unreliable, use, ground)}


def _cause_of(code: str) -> Phrase:
    return next(cause for cause, codes in _CAUSES.items() if code.startswith((*codes.split(" "),)))
