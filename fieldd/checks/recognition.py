"""Which station a recorder or a card belongs to, and whether the technician's choice agrees."""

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
    "go on: the visit's form proposes that change to the lab.",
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
class StationEvidence:
    """The station evidence that a recorder, or one of its files, gives."""

    plate: Nameplate
    stated: str = ""  # a station's code

    @property
    def words(self) -> Phrase:
        if self.plate.make == "smac":
            return Phrase("SMAC-MD {number}", number=self.plate.number or "?")
        return Phrase("the recorder of serial {number}", number=self.plate.number or "?")


def plain_serial(serial: object) -> str:
    """Return a serial number in a form to compare.

    It is blank if unknown, which old headers write as zero.
    """
    return re.sub(r"^[\s0#]+|\s+$", "", str(serial or "")).upper()


def nameplate(make: str, number: object) -> Nameplate:
    return Nameplate(make, plain_serial(number))


def evidence_in(record: Record) -> StationEvidence:
    if record.format != "smac":
        return StationEvidence(nameplate("altus", record.serial), record.station.strip().upper())
    key = record.header.get("key")
    return StationEvidence(
        nameplate("smac", key), "" if record.station == f"KEY{key}" else record.station
    )


@dataclass(frozen=True)
class Known:
    """What a laptop knows of which recorder is at which station."""

    stops: Mapping[str, StationSummary]  # the lab's list
    seen: Mapping[Nameplate, str]  # where this laptop last met each recorder

    def stations_of(self, item: StationEvidence) -> list[str]:
        """Return the stations that the evidence points to.

        The lab's list is tried first, then this laptop's memory, then the code that the recorder
        gives.
        """
        make, number = item.plate.make, item.plate.number
        listed = [
            code
            for code, stop in self.stops.items()
            if any(p.number == number and p.make in ("", make) for p in stop.recorders)
        ]
        named = [code for code in self.codes if item.stated in (code, ascii_form(code))]
        if listed:  # two stations may share a key
            return [code for code in listed if code in named] * (make != "smac") or listed
        return [self.seen[item.plate]] if item.plate in self.seen else named

    def stations(self, evidence: Iterable[StationEvidence]) -> list[str]:
        return sorted({code for item in evidence for code in self.stations_of(item)})

    @property
    def codes(self) -> set[str]:
        return {*self.stops, *self.seen.values()}

    def near(self, typed: str) -> list[str]:
        """Return the listed stations whose code or name is like what was typed."""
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

    def doubts(self, code: str, evidence: Collection[StationEvidence]) -> list[Finding]:
        """Return findings against assigning these to `code`. An error means another station's."""
        found = []
        if self.stops and code not in self.stops:
            near = self.near(code)
            found.append(
                MISTYPED(code=code, near=PhraseList(near)) if near else UNLISTED(code=code)
            )
        numbers = (
            [plate.number for plate in self.stops[code].recorders] if code in self.stops else []
        )
        for item in evidence:
            stations = self.stations_of(item)
            if stations and code not in stations:
                found.append(ELSEWHERE(code=code, what=item.words, others=PhraseList(stations)))
            elif numbers and item.plate.number and item.plate.number not in numbers:
                found.append(OTHER_RECORDER(code=code, known=PhraseList(numbers), what=item.words))
            elif stations:
                continue
            if item.stated and not ascii_form(code).startswith(ascii_form(item.stated)):
                found.append(OTHER_NAME(code=code, what=item.words, stated=item.stated))
        return list(dict.fromkeys(found))


def contradict(doubts: Iterable[Finding]) -> bool:
    """Return whether any finding contradicts the station. An unlisted one may only be new."""
    return any(doubt.code != UNLISTED.code for doubt in doubts)
