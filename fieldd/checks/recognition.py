"""Which station a recorder or a card belongs to, and whether the technician's word agrees."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches

from fieldd.common.language import Phrase, PhraseList
from fieldd.common.text import ascii_form
from fieldd.documents import Nameplate, StationSummary
from fieldd.finding import Finding, FindingKind
from fieldd.record import Record

ELSEWHERE = FindingKind(
    "round.other_station",
    "error",
    "You say {code}, but {what} belongs to {others}.",
)
OTHER_RECORDER = FindingKind(
    "round.other_recorder",
    "warning",
    "The lab knows {code} by number {known}, and this is {what}. If the recorder was replaced, "
    "say so in the notes.",
)
OTHER_NAME = FindingKind(
    "round.other_name",
    "warning",
    "You say {code}, but {what} names its station {stated}.",
)
UNLISTED = FindingKind(
    "round.unlisted",
    "warning",
    "{code} is not in the lab's list of this laptop's stations. It is new or misspelt, or the "
    "lab has not enrolled this laptop for it.",
)
MISTYPED = FindingKind(
    "round.mistyped",
    "warning",
    "{code} is not in the lab's list of this laptop's stations. Do you mean {near}?",
)


@dataclass(frozen=True)
class Clue:
    """What a recorder, or one of its files, says of itself."""

    plate: Nameplate
    stated: str = ""  # a station's code

    @property
    def words(self) -> Phrase:
        if self.plate.make == "smac":
            return Phrase("SMAC-MD {number}", number=self.plate.number or "?")
        return Phrase("the recorder of serial {number}", number=self.plate.number or "?")


def nameplate(make: str, number: object) -> Nameplate:
    """Zero is how an old header says that it has no number."""
    return Nameplate(make, re.sub(r"^[\s0#]+|\s+$", "", str(number or "")).upper())


def clue_in(record: Record) -> Clue:
    if record.format != "smac":
        return Clue(nameplate("altus", record.serial), record.station.strip().upper())
    key = record.header.get("key")
    return Clue(nameplate("smac", key), "" if record.station == f"KEY{key}" else record.station)


@dataclass(frozen=True)
class Known:
    stops: Mapping[str, StationSummary]  # the lab's list
    seen: Mapping[Nameplate, str]  # where this laptop last met each recorder

    def homes_of(self, clue: Clue) -> list[str]:
        """By the lab's list; or else by this laptop's memory; or else by the name that it gives."""
        make, number = clue.plate.make, clue.plate.number
        listed = [
            code
            for code, stop in self.stops.items()
            if any(p.number == number and p.make in ("", make) for p in stop.recorders)
        ]
        named = [code for code in self.codes if clue.stated in (code, ascii_form(code))]
        if listed:  # two stations may share a key
            return [code for code in listed if code in named] * (make != "smac") or listed
        return [self.seen[clue.plate]] if clue.plate in self.seen else named

    def homes(self, clues: Iterable[Clue]) -> list[str]:
        return sorted({code for clue in clues for code in self.homes_of(clue)})

    @property
    def codes(self) -> set[str]:
        return {*self.stops, *self.seen.values()}

    def near(self, typed: str) -> list[str]:
        """The listed stations whose code or name is like what was typed."""
        typed = ascii_form(typed).upper()

        def is_like(stop: StationSummary) -> bool:
            name = ascii_form(stop.name).upper()
            spellings = [ascii_form(stop.code), name, *name.split()]
            is_start = len(typed) > 2 and name.startswith(typed)
            return is_start or bool(get_close_matches(typed, spellings, cutoff=0.75))

        return [
            f"{code} ({stop.name})" if stop.name else code
            for code, stop in self.stops.items()
            if is_like(stop)
        ]

    def doubts(self, code: str, clues: Collection[Clue]) -> list[Finding]:
        """What speaks against filing these under `code`. An error is another station's claim."""
        found = []
        if self.stops and code not in self.stops:
            near = self.near(code)
            found.append(
                MISTYPED(code=code, near=PhraseList(near)) if near else UNLISTED(code=code)
            )
        numbers = (
            [plate.number for plate in self.stops[code].recorders] if code in self.stops else []
        )
        for clue in clues:
            homes = self.homes_of(clue)
            if homes and code not in homes:
                found.append(ELSEWHERE(code=code, what=clue.words, others=PhraseList(homes)))
            elif numbers and clue.plate.number and clue.plate.number not in numbers:
                found.append(OTHER_RECORDER(code=code, known=PhraseList(numbers), what=clue.words))
            elif homes:
                continue
            if clue.stated and not ascii_form(code).startswith(ascii_form(clue.stated)):
                found.append(OTHER_NAME(code=code, what=clue.words, stated=clue.stated))
        return list(dict.fromkeys(found))


def contradict(doubts: Iterable[Finding]) -> bool:
    """A station that the list merely lacks may be a new one."""
    return any(doubt.code != UNLISTED.code for doubt in doubts)
