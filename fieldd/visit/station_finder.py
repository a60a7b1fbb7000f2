"""Finding the station and recorder that a laptop's command is about, before anything is stored."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.checks.recognition import (
    StationEvidence,
    contradict,
    evidence_in,
    nameplate,
    plain_serial,
)
from fieldd.common.errors import Problem, UsageProblem
from fieldd.common.language import Phrase, PhraseList, tr
from fieldd.common.settings import station_code
from fieldd.common.terminal import say
from fieldd.config import NO_CABLE, RecorderConfig, Station
from fieldd.documents import StationSummary, station_of
from fieldd.files.card import read_card
from fieldd.finding import Unreadable
from fieldd.formats import read_record
from fieldd.forms.form import Field
from fieldd.instruments import search
from fieldd.store import rounds, visits
from fieldd.visit.prompts import Asker, GoBack

_MAKES = {"altus": Phrase("ETNA"), "smac": Phrase("SMAC-MD")}


@dataclass(frozen=True)
class StationOptions:
    """What the technician gave on the command line."""

    code: str | None = None
    recorder: str | None = None
    port: str | None = None
    anyway: bool = False
    new_recorder: str | None = None  # its serial number or blank, if the answers declare one


class StationFinder:
    """Finds which station a command is about.

    The `by_` methods return the home as if it were that station's own. On a station's own home they
    only check that the command line agrees.
    """

    def __init__(
        self, home: Station, db: Database, args: StationOptions, may_ask: bool = True
    ) -> None:
        self._home, self._db, self._args = home, db, args
        self._code = station_code(args.code) if args.code else None
        self._known = rounds.known(db)
        self._asker = asker if (asker := Asker()).on_screen and may_ask else None
        if not home.is_laptop and (args.port or self._code not in (None, home.code)):
            raise UsageProblem(
                tr(
                    "{home} is the home of {code} alone. For a home that serves any station on any "
                    "port, run `fieldd init --laptop NAME`.",
                    home=home.home,
                    code=home.code,
                )
            )

    def by_cable(self, or_without: bool = False) -> Station:
        if not self._home.is_laptop:
            return self._home
        if self._args.port == NO_CABLE and or_without:
            return self._without_cable([])
        _tell(tr("Looking for the recorder…"))
        found, problems = search.find(self._home, self._kinds(self._make()), self._args.port)
        if found:
            status, kind = found.status, found.recorder
            _tell(tr("It answers on {port} at {baud} baud.", port=kind.port, baud=kind.baud))
            item = StationEvidence(
                nameplate(kind.kind, status.serial), status.settings.get("station", "")
            )
            return self._at(self._station([item]), kind)
        why = "\n".join(map(str, problems)) or tr("No serial port was found. Plug in the adapter.")
        if self._args.port or not or_without:
            raise Problem(why)
        _tell(why)
        question = Phrase("Go on with no cable?")
        if problems and self._asker and not self._asker.confirm(question, "yes"):
            return self.by_cable(or_without)
        return self._without_cable([])

    def by_card(self, path: Path) -> Station:
        if not self._home.is_laptop:
            return self._home
        evidence = []
        for _, part, _ in read_card(path):
            with suppress(Unreadable):
                evidence += [evidence_in(read_record(part.data))] if part.finding is None else []
        return self._without_cable(list(dict.fromkeys(evidence)))

    def recorders(self, station: Station) -> list[RecorderConfig]:
        """Return the recorders that the command line means."""
        is_chosen = self._args.recorder and not station.is_laptop
        return [station.recorder(self._args.recorder)] if is_chosen else [*station.config.recorders]

    def one(self, station: Station) -> tuple[Station, RecorderConfig]:
        return station, station.recorder(None if station.is_laptop else self._args.recorder)

    def listed(self, station: Station) -> StationSummary | None:
        """Return what the lab's list says of the station."""
        return self._known.stops.get(station.code)

    def _without_cable(self, evidence: Sequence[StationEvidence]) -> Station:
        self._code = self._station(evidence)
        make = evidence[0].plate.make if evidence else self._make()
        while not (make or self._args.recorder) and self._asker:
            with suppress(GoBack):
                make = self._asker.field(Field("", Phrase("Its recorder"), choices=_MAKES))
        return self._at(self._code, replace(self._kinds(make)[0], port=NO_CABLE))

    def _at(self, code: str, kind: RecorderConfig) -> Station:
        station = self._home.at(code, kind)
        if stop := self._known.stops.get(code):
            rounds.catch_up(self._db, station.recorder(None).name, stop)
        return station

    def _make(self) -> str:
        """Return the make of the station's recorder, or blank if it is unknown."""
        ours = (
            v for v in visits.oldest_first(self._db)[::-1] if station_of(v.recorder) == self._code
        )
        listed = stop.recorders if (stop := self._known.stops.get(self._code or "")) else ()
        met = [plate for plate, code in self._known.seen.items() if code == self._code]
        last = [stop.last_visit] if stop and stop.last_visit else []
        makes = [plate.make for plate in (*listed, *met)] + [v.instrument for v in (*ours, *last)]
        return next((make for make in makes if make in _MAKES), "")

    def _kinds(self, likeliest: str) -> list[RecorderConfig]:
        """Return the kinds of recorder to try, likeliest first.

        The default is the SMAC-MD: it is quicker to rule out, and its form has every field.
        """
        if self._args.recorder:
            return [self._home.recorder(self._args.recorder)]
        kinds = self._home.config.recorders
        return sorted(kinds, key=lambda kind: kind.kind != (likeliest or "smac"))

    def _station(self, evidence: Collection[StationEvidence]) -> str:
        code = self._code or self._recognised(evidence)
        while True:
            code = code or self._asked(evidence)
            doubts = self._known.doubts(code, [e for e in evidence if not self._is_declared(e)])
            for finding in doubts:
                _tell(f"{finding.text} [{finding.code}]")
            if self._args.anyway or not doubts or (not self._asker and not contradict(doubts)):
                break
            if not self._asker:
                raise Problem(tr("Nothing was filed. If you are right, add --anyway."))
            question = Phrase("File it under {code} all the same?", code=code)
            if self._asker.confirm(question, "no"):
                break
            code = None
        if not doubts:  # otherwise one mistake would teach the laptop the wrong station
            rounds.note_seen(self._db, code, (item.plate for item in evidence))
        return code

    def _is_declared(self, item: StationEvidence) -> bool:
        """Return whether the answers say that this recorder has just been put in."""
        if (serial := self._args.new_recorder) is None:
            return False
        return plain_serial(serial) == item.plate.number or not self._known.stations_of(item)

    def _recognised(self, evidence: Collection[StationEvidence]) -> str | None:
        codes, what = self._known.stations(evidence), PhraseList(item.words for item in evidence)
        if len(codes) > 1:
            _tell(tr("By {what}, this may be: {codes}.", what=what, codes=PhraseList(codes)))
        if len(codes) != 1:
            return None
        name = stop.name if (stop := self._known.stops.get(codes[0])) else ""
        where = f"{codes[0]} ({name})" if name else codes[0]
        _tell(tr("By {what}, this is {station}.", what=what, station=where))
        is_right = not self._asker or self._asker.confirm(Phrase("Is that right?"), "yes")
        return codes[0] if is_right else None

    def _asked(self, evidence: Collection[StationEvidence]) -> str:
        if not self._asker:
            raise UsageProblem(tr("Say which station this is, with --station CODE."))
        stated = [
            item.stated for item in evidence if item.stated and not self._known.stations(evidence)
        ]
        unfinished = [] if evidence else [*map(station_of, rounds.unfinished_visits(self._db))]
        offered = next(iter(stated + unfinished), "")
        while True:
            try:
                return station_code(self._asker.field(Field("", Phrase("Station")), offered))
            except UsageProblem as error:
                say(f"    {error}")
            except GoBack:
                continue


def _tell(text: str) -> None:
    """Print to standard error, because standard output may be JSON."""
    say(text, err=True)
