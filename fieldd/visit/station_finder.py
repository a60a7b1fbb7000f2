"""Finding the station and recorder that a laptop's command is about, before anything is stored."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.checks.recognition import StationEvidence, contradict, evidence_in, nameplate
from fieldd.common.errors import Problem, UsageProblem
from fieldd.common.language import Phrase, PhraseList, tr
from fieldd.common.settings import station_code
from fieldd.common.terminal import say
from fieldd.config import NO_CABLE, RecorderConfig, Station
from fieldd.documents import Visit, station_of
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


class StationFinder:
    """Finds which station a command is about.

    The `by_` methods return the home as if it were that station's own. On a station's own home they
    only check that the command line agrees.
    """

    def __init__(
        self, home: Station, db: Database, options: StationOptions, may_ask: bool = True
    ) -> None:
        self._home, self._db, self._options = home, db, options
        self._code = station_code(options.code) if options.code else None
        self._known = rounds.known(db)
        self._asker = asker if (asker := Asker()).on_screen and may_ask else None
        if not home.is_laptop and (options.port or self._code not in (None, home.code)):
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
        if self._options.port == NO_CABLE and or_without:
            return self._without_cable([])
        _tell(tr("Looking for the recorder…"))
        found, problems = search.find(self._home, self._kinds(self._make()), self._options.port)
        if found:
            status, kind = found.status, found.recorder
            _tell(tr("It answers on {port} at {baud} baud.", port=kind.port, baud=kind.baud))
            evidence = StationEvidence(
                nameplate(kind.kind, status.serial), status.settings.get("station", "")
            )
            return self._at(self._station([evidence]), kind)
        why = "\n".join(map(str, problems)) or tr("No serial port was found. Plug in the adapter.")
        if self._options.port or not or_without:
            raise Problem(why)
        _tell(why)
        question = Phrase("Go on with no cable?")
        if problems and self._asker and not self._asker.confirm(question, "yes"):
            return self.by_cable(or_without)
        return self._without_cable([])

    def by_card(self, path: Path) -> Station:
        if not self._home.is_laptop:
            return self._home
        all_evidence = []
        for _, part, _ in read_card(path):
            with suppress(Unreadable):
                all_evidence += (
                    [evidence_in(read_record(part.data))] if part.finding is None else []
                )
        return self._without_cable(list(dict.fromkeys(all_evidence)))

    def recorders(self, station: Station) -> list[RecorderConfig]:
        """Return the recorders that the command line means."""
        is_chosen = self._options.recorder and not station.is_laptop
        return (
            [station.recorder(self._options.recorder)] if is_chosen else [*station.config.recorders]
        )

    def one(self, station: Station) -> tuple[Station, RecorderConfig]:
        return station, station.recorder(None if station.is_laptop else self._options.recorder)

    def last_visit(self, station: Station) -> Visit | None:
        """Return the station's last visit according to the lab's list."""
        return stop.last_visit if (stop := self._known.stops.get(station.code)) else None

    def _without_cable(self, all_evidence: Sequence[StationEvidence]) -> Station:
        self._code = self._station(all_evidence)
        make = all_evidence[0].plate.make if all_evidence else self._make()
        while not (make or self._options.recorder) and self._asker:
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
        if self._options.recorder:
            return [self._home.recorder(self._options.recorder)]
        kinds = self._home.config.recorders
        return sorted(kinds, key=lambda kind: kind.kind != (likeliest or "smac"))

    def _station(self, all_evidence: Collection[StationEvidence]) -> str:
        code = self._code or self._recognised(all_evidence)
        while True:
            code = code or self._asked(all_evidence)
            doubts = self._known.doubts(code, all_evidence)
            for finding in doubts:
                _tell(f"{finding.text} [{finding.code}]")
            if self._options.anyway or not doubts or (not self._asker and not contradict(doubts)):
                break
            if not self._asker:
                raise Problem(tr("Nothing was filed. If you are right, add --anyway."))
            question = Phrase("File it under {code} all the same?", code=code)
            if self._asker.confirm(question, "no"):
                break
            code = None
        if not doubts:  # otherwise one mistake would teach the laptop the wrong station
            rounds.note_seen(self._db, code, (evidence.plate for evidence in all_evidence))
        return code

    def _recognised(self, all_evidence: Collection[StationEvidence]) -> str | None:
        stations, what = (
            self._known.stations(all_evidence),
            PhraseList(evidence.words for evidence in all_evidence),
        )
        if len(stations) > 1:
            _tell(tr("By {what}, this may be: {codes}.", what=what, codes=PhraseList(stations)))
        if len(stations) != 1:
            return None
        name = stop.name if (stop := self._known.stops.get(stations[0])) else ""
        where = f"{stations[0]} ({name})" if name else stations[0]
        _tell(tr("By {what}, this is {station}.", what=what, station=where))
        is_right = not self._asker or self._asker.confirm(Phrase("Is that right?"), "yes")
        return stations[0] if is_right else None

    def _asked(self, all_evidence: Collection[StationEvidence]) -> str:
        if not self._asker:
            raise UsageProblem(tr("Say which station this is, with --station CODE."))
        stated = [
            evidence.stated
            for evidence in all_evidence
            if evidence.stated and not self._known.stations(all_evidence)
        ]
        unfinished = [] if all_evidence else [*map(station_of, rounds.unfinished_visits(self._db))]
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
