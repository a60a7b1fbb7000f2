"""One poll of one recorder: the paper inspection, done by the station, and then the downloads."""

import dataclasses
import logging
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.checks import clock, directory, health
from fieldd.common.database import transaction
from fieldd.common.language import PhraseList
from fieldd.common.times import now
from fieldd.config import RecorderConfig, Station
from fieldd.documents import ClockCheck, Reading
from fieldd.files.reading import walk
from fieldd.finding import Finding, FindingKind, Unreadable, has_error
from fieldd.formats import standard
from fieldd.formats.smac_header import BOF_BYTES
from fieldd.inspection import collect, directory_changes, timekeeping
from fieldd.inspection.collect import Observer
from fieldd.inspection.erasing import Eraser
from fieldd.inspection.room import Room
from fieldd.inspection.trigger_notice import TriggerNotifier
from fieldd.instruments import NoStatus, NotUnderstood, Recorder, RecorderProblem, ports
from fieldd.instruments.altus import AltusCache
from fieldd.instruments.line import Watcher
from fieldd.instruments.sources import files_of
from fieldd.status import Status
from fieldd.store import alarms, cards, clock_log, events, listing
from fieldd.store.alarms import COMPUTER
from fieldd.store.ledger import recall, remember, tell_lab
from fieldd.store.spool import Spool

log = logging.getLogger(__name__)

_FULL_LISTING_S = 3600  # chosen: the directory is read hourly even if no counter has moved
_LONGEST_WAIT = 5  # poll intervals, for a recorder that stays triggered; chosen
_STATUS_CLOCK_S = 2.0  # a status reply's clock, in whole seconds, is good to about this

UNREACHABLE = FindingKind(
    "recorder.unreachable",
    "error",
    "The recorder cannot be read. {reason}",
)
NOT_UNDERSTOOD = FindingKind(
    "recorder.not_understood",
    "error",
    "The recorder is not understood. {reason}",
)
PASSED_OVER = FindingKind(
    "folder.passed_over",
    "info",
    "{name} was not taken. {reason}",
)
DOUBTFUL = FindingKind(
    "folder.incomplete",
    "warning",
    "Some files are empty or cut short, so records may be missing: {names}.",
)
DAMAGED = FindingKind(
    "folder.damaged",
    "error",
    "{count} file(s) are damaged or cut short, and go to the lab as they are: {names}. Check the "
    "recorder's storage, and whatever copies its files.",
)
PACKED = FindingKind(
    "folder.packed",
    "error",
    "Compressed files are not opened, so their records do not reach the lab: {names}. Unpack them "
    "or move them away, and turn compression off at the recorder.",
)


@dataclass
class PollOutcome:
    status: Status | None = None
    clock: ClockCheck | None = None
    fetched: list[str] = field(default_factory=list)
    notes: list[Finding] = field(default_factory=list)  # findings that are not alarms
    settled_in_s: float = 0.0  # until files that look whole have been unchanged for long enough
    problem: RecorderProblem | None = None
    is_partial: bool = False  # whether the recorder may hold events that were not fetched


class Poller:
    """Polls one recorder. It is kept between polls, so that it can skip recent work."""

    def __init__(
        self,
        station: Station,
        recorder: RecorderConfig,
        observer: Observer | None = None,
        watcher: Watcher | None = None,
        send_now: Callable[[], None] = lambda: None,
        reference: clock.Reference = clock.NONE,
    ) -> None:
        """Prepare to poll a recorder.

        A `reference` that a technician has given is used in place of the computer's clock.
        """
        self._given_reference = None if reference == clock.NONE else reference
        self._station = station
        self._config = station.config
        self._recorder = recorder
        self._name = recorder.name
        self._observer = observer or Observer()
        self._watcher = watcher
        self._eraser = Eraser(station, recorder, self._observer)
        self._room = Room(station, recorder.name)
        self._done_at: dict[str, float] = {}
        self._named: set[Finding] = set()
        self._listed_at_counters: object = None
        self._notifier = TriggerNotifier(station.config, recorder.name, send_now)
        self._cache = AltusCache()
        self._is_watching = False
        self._watched: Status | None = None  # as the last poll left it; None if that failed
        self._folder = files_of(
            station, recorder, partial(watcher or (lambda *_: None), "sent", b"")
        )

    def attend(self, db: Database) -> PollOutcome | None:
        """Read the brief status, and poll if there is cause. The caller comes every `watch_s`."""
        self._is_watching, config = True, self._recorder
        waited_s = time.monotonic() - self._done_at.get("poll", -float("inf"))
        is_due = waited_s >= config.poll_s - config.watch_s / 2
        if self._watched and (before := self._watched):
            status = None
            with suppress(RecorderProblem), self._connect(db) as recorder:
                status = self._quick_status(db, recorder)
            if status and status.triggered:  # keep the line free for the moment that it ends
                self._watched = replace(before, triggered=True)
                is_due = waited_s >= _LONGEST_WAIT * config.poll_s
            elif status and (before.triggered or before.events != status.events):
                return self._inspect(db)  # in a hurry, so with the settings as last read
            is_due |= status is None
        return self.poll(db) if is_due else None

    def poll(self, db: Database, accept: bool = False) -> PollOutcome:
        """Poll the recorder, whose port the caller holds. For `accept`, see `tally.accepted`."""
        self._done_at["poll"] = time.monotonic()
        self._cache.details.clear()
        return self._inspect(db, accept)

    def _inspect(self, db: Database, accept: bool = False) -> PollOutcome:
        spool, outcome, self._watched = Spool(self._station.home, db), PollOutcome(), None
        try:
            if self._recorder.answers:
                with self._connect(db) as recorder:
                    self._poll_recorder(spool, recorder, outcome, accept)
            else:
                with self._folder.opened():
                    self._poll_files(spool, outcome)
        except RecorderProblem as error:
            outcome.problem, outcome.is_partial = error, True
        outcome.is_partial |= bool(listing.unfetched(db, self._name))
        kind = NOT_UNDERSTOOD if isinstance(outcome.problem, NotUnderstood) else UNREACHABLE
        problems = [kind(reason=outcome.problem)] if outcome.problem else []
        if self._recorder.kind != "smac-listen":  # whose listener knows the state of the line
            alarms.set_conditions(db, self._name, "link", problems)
        alarms.note_happenings(db, self._name, [])
        if outcome.status is None and self._is_due("reading", self._config.reading_s):
            self._send_reading(spool, Status())
        self._room.tidy(spool)
        low = health.disk(spool.free_bytes(), self._config.limits, alarms.open_codes(db, COMPUTER))
        alarms.set_conditions(db, COMPUTER, "disk", low)
        return outcome

    def _connect(self, db: Database) -> AbstractContextManager[Recorder]:
        self._cache.on_header = lambda header: self._notifier.note_header(db, header)
        return ports.connect(self._station, self._recorder, self._watcher, self._cache)

    def _quick_status(self, db: Database, recorder: Recorder) -> Status:
        self._notifier.note_status(db, status := recorder.quick_status())
        return status

    def _poll_recorder(
        self, spool: Spool, recorder: Recorder, outcome: PollOutcome, accept: bool
    ) -> None:
        db = spool.db
        status = self._read_status(spool, recorder, outcome)
        counters = (status.serial, status.events, status.free_bytes, status.slots)
        has_news = counters != self._listed_at_counters or bool(listing.unfetched(db, self._name))
        if status.clock:
            outcome.clock = self._check_clock(db, recorder, status, force=has_news)
        is_in_doubt = status.events is None or directory_changes.is_in_doubt(db, self._name)
        every_s = self._config.reading_s if is_in_doubt else _FULL_LISTING_S
        is_steady = True
        if self._is_due("listing", every_s) or has_news or not status.clock:
            self._listed_at_counters = None
            survey = recorder.survey()
            # Read again: an earthquake may have begun while the directory was being read.
            before, status = status, self._read_status(spool, recorder, outcome)
            is_steady = before.events == status.events and not (
                before.triggered or status.triggered
            )
            has_reference = outcome.clock and outcome.clock.reference != clock.NONE.name
            present = now() if has_reference else status.clock
            outcome.notes += directory_changes.update_listing(
                db, self._name, survey, status, is_steady, present, accept
            )
            self._fetch(spool, recorder, status, outcome)
            self._listed_at_counters = counters if is_steady else None
        outcome.is_partial = directory_changes.is_in_doubt(db, self._name)
        if not outcome.problem:
            self._watched = replace(status, triggered=status.triggered or not is_steady)
        found = directory.conditions(
            list(listing.listed(db, self._name)), status, self._config.limits
        )
        alarms.set_conditions(db, self._name, "directory", found, directory.unknown(status))
        if self._listed_at_counters and not listing.unfetched(db, self._name):
            self._do_what_is_allowed(spool, recorder, outcome)

    def _fetch(
        self, spool: Spool, recorder: Recorder, listed_at: Status, outcome: PollOutcome
    ) -> None:
        """Fetch the waiting events. While the recorder is watched, a new earthquake interrupts."""
        db, waiting = spool.db, listing.unfetched(spool.db, self._name)
        self._done_at["quick_status"] = time.monotonic()

        def has_changed() -> bool:
            with suppress(NoStatus):
                status = self._quick_status(db, recorder)
                return (status.events, status.triggered) != (listed_at.events, listed_at.triggered)
            return False

        def should_stop() -> bool:
            may_look = self._is_watching and self._is_due("quick_status", self._recorder.watch_s)
            return self._observer.should_stop() or (may_look and has_changed())

        observer = dataclasses.replace(self._announcing(db), should_stop=should_stop)
        self._cache.is_watched = self._is_watching
        try:
            outcome.fetched = collect.fetch_events(
                spool, self._station, self._recorder, recorder, waiting, observer, self._room, []
            )
        finally:
            self._cache.is_watched = False
        if waiting:
            has_changed()  # which also leaves an Altus in block mode, where it may be streaming

    def _announcing(self, db: Database) -> Observer:
        """Return the caller's observer, made to tell the lab of the peaks in a backlog."""
        previewed = partial(self._notifier.note_header, db)
        return dataclasses.replace(self._observer, previewed=previewed)

    def _read_status(self, spool: Spool, recorder: Recorder, outcome: PollOutcome) -> Status:
        db = spool.db
        try:
            status = recorder.status() or Status()
        except NoStatus as error:
            outcome.problem = error
            return Status()
        self._notifier.note_status(db, status)
        known = recall(db, f"{self._name}/status", Status) or Status()
        with transaction(db):
            open_before = alarms.open_codes(db, self._name)
            happenings = list(health.changes(known, status))
            alarms.note_happenings(db, self._name, happenings)
            if any(finding.code == health.SERIAL_CHANGED.code for finding in happenings):
                remember(db, f"{self._name}/former_serial", known.serial)  # for the next visit
            found = health.conditions(status, self._config.limits, open_before)
            alarms.set_conditions(db, self._name, "health", found, health.unknown(status))
            changed = happenings or open_before != alarms.open_codes(db, self._name)
            if self._is_due("reading", self._config.reading_s) or changed:
                # An optional reply lost to noise must not hide a change from the next reading.
                kept = replace(
                    status,
                    settings=status.settings or known.settings,
                    restarted=status.restarted or known.restarted,
                )
                remember(db, f"{self._name}/status", kept)
                self._send_reading(spool, status)
            if status.slots:
                cards.follow_slots(db, self._name, status.slots)
        outcome.status = status
        return status

    def _send_reading(self, spool: Spool, status: Status) -> None:
        brief = replace(status, settings={})
        reading = Reading(now(), self._name, brief, spool.backlog(), spool.free_bytes())
        with transaction(spool.db):
            remember(spool.db, f"{self._name}/reading", reading)
            tell_lab(spool.db, reading)

    def _check_clock(
        self, db: Database, recorder: Recorder, status: Status, force: bool
    ) -> ClockCheck:
        """Return the current clock check. Measure again only if due, forced or contradicted."""
        reference = self._given_reference or timekeeping.computer_reference(self._config)
        last = clock_log.latest_check(db, self._name)
        is_due = self._is_due("clock", self._config.reading_s)
        if last and status.clock and last.reference == reference.name and not (force or is_due):
            expected = now() + timedelta(seconds=last.offset_s - 0.5)
            if abs((status.clock - expected).total_seconds()) < _STATUS_CLOCK_S:
                return last
        check = timekeeping.measure(recorder, self._name, reference, self._config)
        return clock_log.add_check(db, check, self._config.limits.clock_offset_s)

    def _do_what_is_allowed(self, spool: Spool, recorder: Recorder, outcome: PollOutcome) -> None:
        """Set the clock and erase events. Both are off unless the config turns them on."""
        if outcome.status is None or outcome.status.triggered:
            return
        limit, check = self._recorder.set_clock_past_s, outcome.clock
        reference = timekeeping.computer_reference(self._config)
        is_off = limit and check and abs(check.offset_s) - check.uncertainty_s > limit
        # At most hourly: a clock that will not stay set needs a person.
        if is_off and reference != clock.NONE and self._is_due("setting", 3600):
            outcome.clock = timekeeping.set_clock(
                spool.db, recorder, self._name, reference, self._config
            )
        if self._recorder.erase_after_receipt and self._eraser.is_due(spool):
            self._listed_at_counters = None
            has_unlisted = partial(self._has_unlisted, spool.db, recorder, outcome.status)
            outcome.notes += self._eraser.erase(spool, recorder, has_unlisted)

    def _has_unlisted(self, db: Database, recorder: Recorder, listed_at: Status) -> bool:
        if not listed_at.events:  # with no counter to go by, only the directory can tell
            known = {entry.key for entry in listing.listed(db, self._name)}
            if not known.issuperset(entry.key for entry in recorder.survey().entries):
                return True
        status = self._quick_status(db, recorder)
        return status.triggered or status.events != listed_at.events

    def _poll_files(self, spool: Spool, outcome: PollOutcome) -> None:
        db, captures = spool.db, []
        if self._recorder.kind == "smac-listen":
            folder = ports.captures_of(self._station, self._recorder)
            folder.mkdir(parents=True, exist_ok=True)
            for path in (path for path, _ in walk(folder) if path.is_file()):
                if path.stat().st_size < BOF_BYTES:
                    path.unlink()  # a click on the line: too short even for a header
                else:
                    captures.append(path)
        entries = self._folder.directory()
        with transaction(db):
            listing.replace_listing(db, self._name, entries)
        outcome.fetched = collect.fetch_events(
            spool,
            self._station,
            self._recorder,
            self._folder,
            listing.unfetched(db, self._name),
            self._announcing(db),
            self._room,
            list(self._folder.unreadable),
        )
        outcome.is_partial = bool(self._folder.unreadable)
        self._note_other_files(db, outcome)
        if outcome.fetched and self._recorder.kind != "smac-listen":
            fetched = (
                event for event in events.newest_first(db) if event.sha256 in outcome.fetched
            )
            if names := [event.name for event in fetched if has_error(event.findings)]:
                damaged = DAMAGED(count=len(names), names=PhraseList(names[:5]))
                alarms.note_happenings(db, self._name, [damaged])
        if not (listing.unfetched(db, self._name) or self._folder.unreadable):
            for path in captures:  # all that they held is in the spool
                path.unlink()

    def _note_other_files(self, db: Database, outcome: PollOutcome) -> None:
        """Report the files in a folder that are not events. Each is logged once."""
        rest = self._folder.passed_over
        notes = [PASSED_OVER(name=name, reason=Unreadable(why)) for name, why in rest]
        for note in set(notes) - self._named:
            log.info("%s: %s", self._name, note.text)
        self._named = set(notes)
        outcome.notes += notes + self._folder.growing
        outcome.settled_in_s = self._folder.settled_in_s
        doubtful = [name for name, why in rest if why.level == "error"]
        found = [DOUBTFUL(names=PhraseList(doubtful[:5]))] if doubtful else []
        if packed := [name for name, _ in rest if standard.is_packed(name)]:
            found.append(PACKED(names=PhraseList(packed[:5])))
        alarms.set_conditions(db, self._name, "folder", found)

    def _is_due(self, task: str, every_s: float) -> bool:
        if time.monotonic() - self._done_at.get(task, -float("inf")) < every_s:
            return False
        self._done_at[task] = time.monotonic()
        return True
