"""A visit from arrival to departure.

Every answer is saved as it is given, and none leaves this computer until the visit ends.
"""

import secrets
from contextlib import closing
from datetime import datetime, timedelta
from typing import NamedTuple

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.checks.clock import NONE, Reference, conditions
from fieldd.checks.recognition import ELSEWHERE, StationEvidence, nameplate, plain_serial
from fieldd.common.database import transaction
from fieldd.common.errors import Problem, UsageProblem
from fieldd.common.language import Phrase, tr
from fieldd.common.terminal import say
from fieldd.common.times import iso, now, short_time
from fieldd.config import RecorderConfig, Station
from fieldd.documents import Reading, StationSummary, Visit
from fieldd.files.examine import print_findings
from fieldd.finding import Finding, FindingKind, has_error
from fieldd.forms import form, outcome, questions, tasks
from fieldd.forms.filling import KEPT, WORK_DONE, Filling, lasting_answers
from fieldd.forms.form import ARRIVAL, DEPARTURE, FIELDS
from fieldd.forms.questions import Question
from fieldd.forms.typed import typed_on_visit
from fieldd.inspection.collect import Observer
from fieldd.inspection.poll import Poller, PollOutcome
from fieldd.store import alarms, clock_log, events, listing, rounds, visits
from fieldd.store.cards import installed_cards
from fieldd.store.ledger import recall, remember
from fieldd.visit import answers, cards, recorder_change, review
from fieldd.visit.clock import LOCAL_RECORDER, ClockStep
from fieldd.visit.port import VisitPort
from fieldd.visit.prompts import Asker, GoBack, show_heading, show_in_columns

_READ_ON_ARRIVAL = "_read"  # a mark in a draft, so that a resumed visit does not do it twice
_STALE = timedelta(hours=12)  # chosen: an older draft is from another working day
_WORK = (WORK_DONE, "synchronised", "calibrated", "triggered", "recorder_action", "sensor1_action")

UNFETCHED = FindingKind(
    "visit.unfetched",
    "error",
    "{count} event(s) are still only on the recorder. Fetch them, or take the card, "
    "before leaving.",
)


class _Step(NamedTuple):
    question: Question
    typed: str
    before: dict[str, str | None]  # what its answer replaced


class Interview:
    """Fills in the inspection form for one visit.

    With `given` answers nothing is asked. `stop` is what the lab's list says of the station.
    With `paper`, it is a form of that date that is typed in now, and the recorder must be absent.
    """

    def __init__(
        self,
        station: Station,
        recorder: RecorderConfig,
        db: Database,
        observer: Observer,
        given: dict[str, str] | None = None,
        stop: StationSummary | None = None,
        paper: str = "",
    ) -> None:
        self._station, self._recorder, self._db, self._observer = station, recorder, db, observer
        self._name = recorder.name
        self._port = VisitPort(station, recorder)
        self._asker, self._asks = Asker(self._port.waiting), given is None
        self._given = {key: value for key, value in (given or {}).items() if value}
        self._clock, self._leaving = ClockStep(station, recorder, db), cards.Leaving()
        self._stop, self._paper, self._draft_key = stop, paper, draft_key(recorder, paper)
        own = [visit for visit in visits.oldest_first(db) if visit.recorder == self._name]
        self._others = [*own, stop.last_visit] if stop and stop.last_visit else own
        self._last = max(
            (v for v in self._others if not paper or v.answers.get("date", "") <= paper),
            key=lambda visit: visit.started,
            default=None,
        )
        self._last_is_ours = self._last in own
        self._tasks = tuple(
            task
            for task in (stop.tasks if stop else ())
            if not (paper and task.opened and f"{task.opened.astimezone():%Y-%m-%d}" > paper)
        )
        self._newer_tasks = [t for t in (stop.tasks if stop else ()) if t not in self._tasks]
        self._serial_on_leaving = ""
        self._steps: list[_Step] = []
        self._heading, self._is_recording, self._has_seen_all = "", False, False

    def run(self) -> Visit:
        self._check_given()
        with closing(self._port):
            self._port.take()
            self._open()
            if _READ_ON_ARRIVAL not in self._answers:
                self._arrive()
            work_read: object = None
            while True:
                filled = self._filling.filled()
                work = [*map(filled.get, _WORK), form.swapped(filled)]
                if question := self._next(ARRIVAL):
                    self._put(question)
                elif work != work_read:
                    self._leave()
                    work_read = work
                elif question := self._next(DEPARTURE):
                    self._put(question)
                elif not self._filling.on_screen or self._is_approved():
                    return self._close()

    def _check_given(self) -> None:
        try:
            if text := self._given.get(tasks.DONE):
                self._given[tasks.DONE] = tasks.by_words(self._tasks, text, self._newer_tasks)
            if self._paper:
                outcome.paper_times(self._given | {"date": self._paper})
        except ValueError as error:
            raise UsageProblem(str(error)) from None

    def _open(self) -> None:
        on_screen = self._asks and self._asker.on_screen
        if on_screen:
            say(tr("↑ goes back a question. Enter takes what is in [ ], and - leaves it blank."))
        # A file is a whole form, so it does not go on with a paper one that was half typed.
        draft = recall(self._db, self._draft_key, Visit) if self._asks or not self._paper else None
        if draft:
            began = short_time(draft.started)
            question = Phrase("The visit of {began} UTC is unfinished. Drop it?", began=began)
            is_stale = not self._paper and now() - draft.started > _STALE
            if on_screen and is_stale and self._asker.confirm(question):
                draft = None
            else:
                say(tr("Resuming the visit of {began} UTC.", began=began))
        local, make = now().astimezone(), self._recorder.kind
        opening = {"station": self._station.code, "date": self._paper or f"{local:%Y-%m-%d}"}
        opening |= {} if self._paper else {"arrived": f"{local:%H:%M}"}
        started = outcome.paper_times(opening)[0] if self._paper else now()
        self._visit = draft or Visit(secrets.token_hex(8), self._name, make, started, opening)
        self._answers = self._visit.answers
        self._filling = Filling(
            self._answers, make == "altus", on_screen, is_paper=bool(self._paper), tasks=self._tasks
        )
        if on_screen:
            self._filling.inspector = recall(self._db, "inspector", str) or ""
        if on_screen and self._last:
            in_place = {} if self._paper else installed_cards(self._db, self._name)
            serials = {f"card{slot}_serial": card.serial for slot, card in in_place.items()}
            self._filling.last_time = lasting_answers(self._last.answers) | serials
        self._port.take()
        self._take({})

    # The recorder

    def _poll(self, heading: str, reference: Reference = NONE) -> PollOutcome:
        if self._recorder.is_absent or self._answers.get("recorder_action") == "remove":
            return PollOutcome(is_partial=not self._recorder.is_absent)
        self._resume()
        show_heading(heading)
        self._heading = ""
        poller = Poller(self._station, self._recorder, self._observer, reference=reference)
        return poller.poll(self._db)

    def _arrive(self) -> None:
        if self._paper:
            self._take({_READ_ON_ARRIVAL: "yes"})
            return
        if status := self._poll(tr("Reading the recorder on arrival…")).status:
            self._take_measured(answers.from_status(status, ARRIVAL))
            review.show_measured(self._answers, self._visit.measured)
            serial = status.serial or ""
            old = recorder_change.former_serial(
                self._db, self._name, serial, self._last, self._stop
            )
            self._propose_replacement(old, serial)
            if self._asks:
                usual = self._filling.last_time.get("clock_reference")
                self._clock.find_reference(self._asker, usual)
            self._resume()
            asker = self._asker if self._asks else None
            self._clock.measure(asker, self._take_measured, self._resume)
        print_findings(self._alarms())
        entries = sorted(listing.listed(self._db, self._name), key=listing.age_order)
        found = tuple((entry.name, short_time(entry.time)) for entry in entries)
        self._resume()
        self._visit = replace(self._visit, directory=found)
        self._take({_READ_ON_ARRIVAL: "yes"})

    def _propose_replacement(self, old: str, new: str) -> None:
        """Put another serial number on the cable into the form, unless the technician denies it."""
        if not (plain_serial(old) and plain_serial(new)) or plain_serial(old) == plain_serial(new):
            return
        told = recorder_change.replacement(old, new)
        if outcome.new_recorder(self._answers) is not None:
            del told["recorder_action"]
            self._take({key: text for key, text in told.items() if not self._answers.get(key)})
            return
        say("  " + tr("The recorder was number {old}, and is now {new}.", old=old, new=new))
        question = Phrase("Note on the form that it was replaced?")
        if not self._filling.on_screen or self._asker.confirm(question, "yes"):
            self._take(told)

    def _leave(self) -> None:
        while not self._paper:
            self._clock.before_leaving(self._filling.filled(), self._take)
            read = self._poll(tr("Reading the recorder before leaving…"), self._clock.reference)
            self._is_recording = bool(read.status and read.status.triggered)
            # An empty watched folder says nothing of the recorder.
            has_source = self._recorder.answers or bool(listing.listed(self._db, self._name))
            self._has_seen_all = has_source and not (self._recorder.is_absent or read.is_partial)
            if status := read.status:
                if (serial := status.serial or "") != self._serial_on_leaving:
                    self._propose_replacement(self._answers.get("site_counter", ""), serial)
                    self._serial_on_leaving = serial
                self._take_measured(answers.from_status(status, DEPARTURE))
                listed = {
                    (e.name, short_time(e.time)) for e in listing.listed(self._db, self._name)
                }
                self._leaving = cards.Leaving(
                    {slot.number: slot.serial for slot in status.slots},
                    len(self._visit.directory) * listed.issuperset(self._visit.directory),
                    self._leaving.fetched + read.fetched,
                )
            doubts = self._contradictions(self._filling.filled())
            print_findings([*(trouble := self._trouble()), *doubts])
            can_correct = has_error(trouble) or (doubts and self._filling.on_screen)
            again = Phrase("Correct that and check again?")
            if not (can_correct and self._asks and self._asker.confirm(again)):
                return

    def _contradictions(self, filled: dict[str, str]) -> list[Finding]:
        return [
            *cards.contradictions(filled, self._leaving),
            *recorder_change.contradictions(filled, self._serial_on_leaving),
        ]

    def _alarms(self) -> list[Finding]:
        """Return this station's open alarms. A laptop's ledger has other stations' too."""
        ours = {alarms.COMPUTER, *(recorder.name for recorder in self._station.config.recorders)}
        found = [alarm.finding for alarm in alarms.open_alarms(self._db) if alarm.recorder in ours]
        is_new = outcome.new_recorder(self._answers) is not None
        return [f for f in found if not (is_new and f.code in recorder_change.EXPLAINED)]

    def _trouble(self) -> list[Finding]:
        if self._recorder.is_absent:  # nothing was read, so nothing is known but the clock
            return [a.finding for a in alarms.open_alarms(self._db, self._name, "clock")]
        trouble = [finding for finding in self._alarms() if finding.level != "info"]
        waiting = len(listing.unfetched(self._db, self._name)) + self._is_recording
        return [*trouble, UNFETCHED(count=waiting)] if waiting else trouble

    # The technician

    def _next(self, suffix: str) -> Question | None:
        return questions.next_question(self._filling, suffix) if self._asks else None

    def _put(self, question: Question, text: str = "") -> None:
        while True:
            if question.heading and question.heading != self._heading:
                show_heading(question.heading)
                self._heading = question.heading
            show_in_columns(question.notes)
            try:
                typed, told = self._asker.ask(question, text, self._filling.check)
                break
            except GoBack:
                if self._steps:
                    question, text = self._take_back()
        if told.keys() & {"reference_time", "recorder_time"}:
            filled = self._filling.filled() | told
            whose = self._clock.whose_hours(self._asker, filled, self._started(filled))
            told = told | {LOCAL_RECORDER: whose}
        self._steps.append(_Step(question, typed, {key: self._answers.get(key) for key in told}))
        self._take(told)

    def _take_back(self) -> tuple[Question, str]:
        step = self._steps.pop()
        self._resume()
        for key in step.before:
            self._answers.pop(key, None)
        self._take({key: value for key, value in step.before.items() if value is not None})
        return step.question, step.typed

    def _is_approved(self) -> bool:
        filled, remarks = self._filled_and_remarks()
        self._heading = ""
        show_heading(tr("Check the form. Nothing of it has been sent."))
        fields = review.show_answers(self._filling, filled, self._visit.measured)
        say(f"\n  {review.legend()}")
        print_findings(remarks)
        try:
            key = self._asker.ask(review.which_to_correct(fields))[1][review.CHOSEN]
        except GoBack:
            if self._steps:
                self._put(*self._take_back())
            return False
        if key:
            self._correct(FIELDS[key])
        return not key

    def _correct(self, field: form.Field) -> None:
        old = self._filling.filled().get(field.key, "")
        if field.key == tasks.DONE:
            self._put(questions.about_tasks(self._tasks), tasks.numbers(self._tasks, old))
            return

        def read(typed: str) -> dict[str, str]:
            new = form.parse_answer(field, typed)
            return {} if new == old else {field.key: new, KEPT + field.key: ""}

        question = questions.about(field)
        self._put(Question(question.label, question.hint, read), field.shown(old))
        if self._answers.get(field.key) != old:
            measured = tuple(key for key in self._visit.measured if key != field.key)
            self._visit = replace(self._visit, measured=measured)
            self._take({})

    # The draft

    def _resume(self) -> None:
        if self._port.take() and recall(self._db, self._draft_key, Visit) != self._visit:
            raise Problem(tr("This visit has since been continued in another window."))

    def _take_measured(self, new: dict[str, str]) -> None:
        self._resume()
        measured = {*self._visit.measured, *(new.keys() & FIELDS.keys())} - self._given.keys()
        self._visit = replace(self._visit, measured=tuple(sorted(measured)))
        self._take(new)

    def _take(self, new: dict[str, str]) -> None:
        self._resume()
        self._answers |= new | self._given
        remember(self._db, self._draft_key, self._visit)

    def _started(self, filled: dict[str, str]) -> datetime:
        return outcome.paper_times(filled)[0] if self._paper else self._visit.started

    def _filled_and_remarks(self) -> tuple[dict[str, str], list[Finding]]:
        filled = self._filling.filled()
        typed, slips = self._clock.typed(filled, self._started(filled))
        if typed:
            as_told = {
                key: filled[key]
                for key in self._given.keys() | {"clock_reference"}
                if filled.get(key)
            }
            filled |= answers.from_clock_check(typed) | as_told
        remarks = [*slips, *self._contradictions(filled), *form.review(filled)]
        return filled, list(dict.fromkeys([*self._belongs_elsewhere(filled), *remarks]))

    def _belongs_elsewhere(self, filled: dict[str, str]) -> list[Finding]:
        """Return findings if the serial number typed with no cable belongs to another station."""
        plate = nameplate(self._recorder.kind, filled.get("site_counter"))
        if not (self._station.is_laptop and self._recorder.is_absent and plate.number):
            return []
        if plate.number == plain_serial(outcome.new_recorder(filled)) or not self._is_latest(
            filled
        ):
            return []
        doubts = rounds.known(self._db).doubts(self._station.code, [StationEvidence(plate)])
        return [doubt for doubt in doubts if doubt.code == ELSEWHERE.code]

    def _is_latest(self, filled: dict[str, str]) -> bool:
        """Return False for a paper form if the station was visited or read after it."""
        reading = recall(self._db, f"{self._name}/reading", Reading)
        known = [visit.started for visit in self._others]
        known += [reading.time] if reading and reading.status.slots else []
        return not self._paper or all(time <= self._started(filled) for time in known)

    def _close(self) -> Visit:
        self._resume()
        db, (filled, remarks) = self._db, self._filled_and_remarks()
        started, ended = (
            outcome.paper_times(filled) if self._paper else (self._visit.started, now())
        )
        with transaction(db):
            findings = tuple(dict.fromkeys([*self._note_work(filled, started), *remarks]))
            visit = replace(
                self._visit,
                started=started,
                ended=ended,
                answers={k: v for k, v in filled.items() if v and k in FIELDS},
                findings=findings,
                carried=tuple(sorted(self._filling.carried())),
                actions=tuple(
                    each
                    for each in outcome.actions(filled)
                    if each.kind != "card" or cards.is_swapped(filled, self._leaving, each.position)
                ),
                tasks_done=tasks.done(self._tasks, filled.get(tasks.DONE, "")),
            )
            # Not stored with the visit: the lab works these out itself, and raises them.
            findings += tuple(typed_on_visit(visit, ended)[0])
            visit = replace(visit, answers=visit.answers | self._summary(filled, findings))
            visits.add_visit(db, visit)
            remember(db, self._draft_key, None)
            last_ended = recall(db, key := f"{self._name}/last_visit_ended", str) or ""
            remember(db, key, max(last_ended, iso(ended)) if self._paper else iso(ended))
            if not self._paper:
                remember(db, "inspector", filled.get("inspector"))
        print_findings(findings)
        return visit

    def _note_work(self, filled: dict[str, str], started: datetime) -> list[Finding]:
        """Store what the form says of the clock and the cards. Return what was left wrong."""
        db, as_typed = self._db, self._filling.filled()
        check = self._clock.typed(as_typed, started)[0]
        if self._paper:
            time, is_latest = check.time if check else started, self._is_latest(filled)
            cards.note_paper_cards(db, self._name, filled, time, check, is_latest)
            self._clock.close_paper(as_typed, check, started)
            return list(conditions(check)) if check and filled.get("synchronised") != "yes" else []
        if check:
            clock_log.add_check(db, check)
        # Before any setting is noted: a card's records were timed by the clock as it was found.
        cards.note_cards(db, self._name, filled, self._leaving, started)
        self._clock.close(as_typed, was_typed=check is not None)
        if not self._recorder.is_absent:
            recorder_change.settle(db, self._name, filled)
        return self._trouble()

    def _summary(self, filled: dict[str, str], findings: tuple[Finding, ...]) -> dict[str, str]:
        is_bad = filled.get("general_state") == "bad" or any(
            finding.level == "error" or finding.code == form.OUT_OF_RANGE.code
            for finding in findings
        )
        is_seen = self._visit.measured or filled.get("general_state")
        clock_state = filled.get("clock_state")
        return {
            "left": filled.get("left", "") if self._paper else f"{now().astimezone():%H:%M}",
            "result": "bad" if is_bad else "ok" if is_seen else "",
            "has_event": self._has_new_event(filled),
            "time_result": "" if not clock_state else "ok" if clock_state == "ok" else "bad",
        }

    def _has_new_event(self, filled: dict[str, str]) -> str:
        """Return "yes" or "no": whether there is an event since the last visit. Blank if unknown.

        The recorder's counter decides where the ledger cannot.
        """
        since = recall(self._db, f"{self._name}/last_visit_ended", str) or ""
        has_fetched = not self._paper and events.has_earthquake_since(self._db, self._name, since)
        is_ours = self._recorder.answers and (self._last_is_ours or not self._last)
        before = form.number_in(self._last.answers, "event_count") if self._last else 0
        counter = form.number_in(filled, "event_counter")
        if before is None or counter is None or (is_ours and (has_fetched or self._has_seen_all)):
            return "yes" if has_fetched else "no" if self._has_seen_all else ""
        return "yes" if counter > before or 0 < counter < before else "no"


def draft_key(recorder: RecorderConfig, paper: str = "") -> str:
    return f"{recorder.name}/visit {paper}".strip()
