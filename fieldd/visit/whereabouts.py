"""Where a laptop is: the station and recorder that a command is about, settled before it files."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.checks.recognition import Clue, clue_in, contradict, nameplate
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
class Said:
    """What the technician said on the command line."""

    code: str | None = None
    recorder: str | None = None
    port: str | None = None
    anyway: bool = False


class Whereabouts:
    """Each method gives the home as if it were that station's own. On a station's own home they
    only check that the command line agrees.
    """

    def __init__(self, home: Station, db: Database, said: Said, may_ask: bool = True) -> None:
        self._home, self._db, self._said = home, db, said
        self._code = station_code(said.code) if said.code else None
        self._known = rounds.known(db)
        self._asker = asker if (asker := Asker()).on_screen and may_ask else None
        if not home.is_laptop and (said.port or self._code not in (None, home.code)):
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
        if self._said.port == NO_CABLE and or_without:
            return self._without_cable([])
        _tell(tr("Looking for the recorder…"))
        found, problems = search.find(self._home, self._kinds(self._make()), self._said.port)
        if found:
            status, kind = found.status, found.recorder
            _tell(tr("It answers on {port} at {baud} baud.", port=kind.port, baud=kind.baud))
            clue = Clue(nameplate(kind.kind, status.serial), status.settings.get("station", ""))
            return self._at(self._station([clue]), kind)
        why = "\n".join(map(str, problems)) or tr("No serial port was found. Plug in the adapter.")
        if self._said.port or not or_without:
            raise Problem(why)
        _tell(why)
        question = Phrase("Go on with no cable?")
        if problems and self._asker and not self._asker.confirm(question, "yes"):
            return self.by_cable(or_without)
        return self._without_cable([])

    def by_card(self, path: Path) -> Station:
        if not self._home.is_laptop:
            return self._home
        clues = []
        for _, part, _ in read_card(path):
            with suppress(Unreadable):
                clues += [clue_in(read_record(part.data))] if part.finding is None else []
        return self._without_cable(list(dict.fromkeys(clues)))

    def recorders(self, station: Station) -> list[RecorderConfig]:
        """Those that the command line means."""
        is_chosen = self._said.recorder and not station.is_laptop
        return [station.recorder(self._said.recorder)] if is_chosen else [*station.config.recorders]

    def one(self, station: Station) -> tuple[Station, RecorderConfig]:
        return station, station.recorder(None if station.is_laptop else self._said.recorder)

    def last_visit(self, station: Station) -> Visit | None:
        """As far as the lab's list knows."""
        return stop.last_visit if (stop := self._known.stops.get(station.code)) else None

    def _without_cable(self, clues: Sequence[Clue]) -> Station:
        self._code = self._station(clues)
        make = clues[0].plate.make if clues else self._make()
        while not (make or self._said.recorder) and self._asker:
            with suppress(GoBack):
                make = self._asker.field(Field("", Phrase("Its recorder"), choices=_MAKES))
        return self._at(self._code, replace(self._kinds(make)[0], port=NO_CABLE))

    def _at(self, code: str, kind: RecorderConfig) -> Station:
        station = self._home.at(code, kind)
        if stop := self._known.stops.get(code):
            rounds.catch_up(self._db, station.recorder(None).name, stop)
        return station

    def _make(self) -> str:
        """Of the station's recorder, if that is known."""
        ours = (
            v for v in visits.oldest_first(self._db)[::-1] if station_of(v.recorder) == self._code
        )
        listed = stop.recorders if (stop := self._known.stops.get(self._code or "")) else ()
        met = [plate for plate, code in self._known.seen.items() if code == self._code]
        last = [stop.last_visit] if stop and stop.last_visit else []
        makes = [plate.make for plate in (*listed, *met)] + [v.instrument for v in (*ours, *last)]
        return next((make for make in makes if make in _MAKES), "")

    def _kinds(self, likeliest: str) -> list[RecorderConfig]:
        """An SMAC-MD is the quicker to rule out, and its form has every field."""
        if self._said.recorder:
            return [self._home.recorder(self._said.recorder)]
        kinds = self._home.config.recorders
        return sorted(kinds, key=lambda kind: kind.kind != (likeliest or "smac"))

    def _station(self, clues: Collection[Clue]) -> str:
        code = self._code or self._recognised(clues)
        while True:
            code = code or self._asked(clues)
            doubts = self._known.doubts(code, clues)
            for finding in doubts:
                _tell(f"{finding.text} [{finding.code}]")
            if self._said.anyway or not doubts or (not self._asker and not contradict(doubts)):
                break
            if not self._asker:
                raise Problem(tr("Nothing was filed. If you are right, add --anyway."))
            question = Phrase("File it under {code} all the same?", code=code)
            if self._asker.confirm(question, "no"):
                break
            code = None
        if not doubts:  # or one slip would silence the warning, and turn it on the right station
            rounds.note_seen(self._db, code, (clue.plate for clue in clues))
        return code

    def _recognised(self, clues: Collection[Clue]) -> str | None:
        homes, what = self._known.homes(clues), PhraseList(clue.words for clue in clues)
        if len(homes) > 1:
            _tell(tr("By {what}, this may be: {codes}.", what=what, codes=PhraseList(homes)))
        if len(homes) != 1:
            return None
        name = stop.name if (stop := self._known.stops.get(homes[0])) else ""
        where = f"{homes[0]} ({name})" if name else homes[0]
        _tell(tr("By {what}, this is {station}.", what=what, station=where))
        is_right = not self._asker or self._asker.confirm(Phrase("Is that right?"), "yes")
        return homes[0] if is_right else None

    def _asked(self, clues: Collection[Clue]) -> str:
        if not self._asker:
            raise UsageProblem(tr("Say which station this is, with --station CODE."))
        stated = [clue.stated for clue in clues if clue.stated and not self._known.homes(clues)]
        unfinished = [] if clues else [*map(station_of, rounds.unfinished_visits(self._db))]
        offered = next(iter(stated + unfinished), "")
        while True:
            try:
                return station_code(self._asker.field(Field("", Phrase("Station")), offered))
            except UsageProblem as error:
                say(f"    {error}")
            except GoBack:
                continue


def _tell(text: str) -> None:
    """Not on standard output, which may be JSON."""
    say(text, err=True)
