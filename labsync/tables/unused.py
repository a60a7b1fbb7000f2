"""What a file held that an import did not use."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from fieldd.common.language import Phrase

_MOST_NAMED = 30  # chosen, to keep a message readable

COLUMNS = Phrase("Columns not used")
OPTIONS = Phrase("Options that have no effect on this file")
SHEETS = Phrase("Sheets with no table of stations or earthquakes")
NOTES = Phrase("Rows taken for titles, notes or comments")
REPEATS = Phrase("Rows that repeat an earlier one")
NOT_EARTHQUAKES = Phrase("Listed as deleted, or as something other than an earthquake")
UNLOCATED = Phrase("Listed with no time or no epicentre")
NOT_NUMBERS = Phrase("Cells with words in place of a number, left blank")
NOT_DATES = Phrase("Dates of a last visit that cannot be used, left blank")
NOT_STATES = Phrase("States that say neither in service nor out of service, left as they were")
PERHAPS_OUT = Phrase(
    "Notes that may mean that a station is out of service; if so, run `labsync station CODE "
    "--out-of-service TEXT`"
)
IMPOSSIBLE = Phrase("Depths and magnitudes that are no number or cannot be right, left blank")
TAKEN_AS_UTC = Phrase("Times that name no zone, taken as UTC; --zone changes that")
ZONE_OF_NOTE = Phrase(
    "Times read in the zone that a note gives; if that is wrong, give --ignore-notes and --zone"
)
USUAL_DAMPING = Phrase("Spectra that state no damping, taken as 5 %; --damping changes that")
VERTICAL = Phrase("Vertical spectra, left out because only horizontals are compared")
FACTORS = Phrase("Columns headed as factors, but taken as accelerations")
TAKEN_AS_ROCK = Phrase("Models with no column of Vs30, taken to be for rock")
TAKEN_AS_HYPOCENTRAL = Phrase("Distances that do not say which they are, taken as hypocentral")
TAKEN_AS_NATURAL = Phrase("Scatters that name neither ln nor log10, taken to be of ln")
EMPTY_ZONES = Phrase("Zones in which the station table has no station")
FORMER_TERMS = Phrase(
    "Dropped, because they were the former owner's; if the new owner's are the same, give them in "
    "the table too"
)
EMPTIED = Phrase(
    "Lost, because a row replaces the whole of the one with its code and start; to keep them, give "
    "them in the table too"
)
WITHDRAWN = Phrase(
    "Withdrawn by an operator, and left so; `labsync undo NUMBER --why TEXT` brings one back"
)


@dataclass
class Unused:
    """Names of columns, sheets, rows or events, by why they were left."""

    names: dict[Phrase, dict[str, None]] = field(default_factory=dict)
    count: int = 0

    def add(self, why: Phrase, name: object, sheet: str = "") -> None:
        self.count += 1
        self.names.setdefault(why, {})[f"{sheet}!{name}" if sheet else str(name)] = None

    def lines(self) -> list[str]:
        return [f"{why}: {_some(names)}" for why, names in self.names.items()]


def _some(names: Iterable[str]) -> str:
    every = list(names)
    more = len(every) - _MOST_NAMED
    return "; ".join(every[:_MOST_NAMED]) + f" (+{more})" * (more > 0)
