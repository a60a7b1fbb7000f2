"""The recorder's clock on a visit: measured or typed, and perhaps set."""

from collections.abc import Callable, Mapping
from datetime import datetime, timedelta

from sqlite_utils import Database

from fieldd.checks import clock
from fieldd.checks.clock import NONE, Reference
from fieldd.checks.recognition import plain_serial
from fieldd.common.errors import Problem
from fieldd.common.language import Phrase, tr
from fieldd.common.terminal import say
from fieldd.common.times import now
from fieldd.config import RecorderConfig, Station
from fieldd.documents import ClockCheck
from fieldd.files.examine import print_findings
from fieldd.finding import Finding
from fieldd.forms.outcome import new_recorder
from fieldd.inspection import timekeeping
from fieldd.inspection.collect import Observer
from fieldd.inspection.poll import Poller
from fieldd.instruments import RecorderProblem, ports
from fieldd.store import clock_log
from fieldd.visit import answers, reference
from fieldd.visit.prompts import Asker

# Marks in a draft.
_SET_BY_US, _SETTING_NOTED, SLIPPED = "_clock_set", "_setting_noted", "_zone_slip"
LOCAL_RECORDER = "_recorder_in_local_time"

Take = Callable[[dict[str, str]], None]


class ClockStep:
    def __init__(self, station: Station, recorder: RecorderConfig, db: Database) -> None:
        self._station, self._recorder, self._db = station, recorder, db
        self._name, self._limit_s = recorder.name, station.config.limits.clock_offset_s
        known = (timekeeping.computer_reference(station.config), reference.recently_marked(db))
        self.reference: Reference = min(
            (each for each in known if each != NONE), key=lambda r: r.uncertainty_s, default=NONE
        )

    def find_reference(self, asker: Asker, usual: str | None) -> None:
        """Ask for one, unless this computer's clock is good enough to judge the recorder's.

        `usual` is the kind that this station's last visit used.
        """
        if self.reference == NONE:
            say(tr("  This computer's clock is not synchronised."))
        elif self.reference.uncertainty_s > self._limit_s and asker.on_screen:
            doubt = self.reference.uncertainty_s
            say(tr("  This computer's clock is good only to {seconds:.1f} s.", seconds=doubt))
        else:
            if self.reference.name in timekeeping.MANUAL_UNCERTAINTY_S:
                say("  " + tr("The time that you marked earlier is the reference."))
            return
        given = reference.ask_reference(self._db, asker, usual=usual)
        self.reference = self.reference if given == NONE else given

    def measure(self, asker: Asker | None, take: Take, resume: Callable[[], None]) -> None:
        """Measure the clock, and offer to set it. `resume` retakes the port after a long wait."""
        config = self._station.config
        if self.reference == NONE:
            return
        try:
            with ports.connect(self._station, self._recorder) as recorder:
                found = timekeeping.measure(recorder, self._name, self.reference, config)
            may_set = reference.may_set_by(found, self.reference)
            check = self._judged(found, asker, take)
            take(answers.from_clock_check(clock_log.add_check(self._db, check)))
            offer = Phrase(
                "The clock is off by {seconds:+.2f} s. Set it now?", seconds=check.offset_s
            )
            if check.verdict != "ok" and may_set and asker and asker.confirm(offer):
                resume()
                with ports.connect(self._station, self._recorder) as recorder:
                    after = timekeeping.set_clock(
                        self._db, recorder, self._name, self.reference, config
                    )
                say("  " + tr("Now off by {seconds:+.2f} s.", seconds=after.offset_s))
                take({"synchronised": "yes" if after.verdict == "ok" else "no", _SET_BY_US: "yes"})
        except RecorderProblem as error:
            say(f"  {error}")

    def _judged(self, found: ClockCheck, asker: Asker | None, take: Take) -> ClockCheck:
        corrected, slips = reference.without_slip(found, self._limit_s)
        if not slips or (asker and keeps_local_time(asker, slips, found)):
            return found
        hours = reference.slipped_hours(found)
        take({SLIPPED: str(hours)})
        self.reference = reference.shifted(self.reference, hours)
        reference.forget_reference(self._db)
        return corrected

    def typed(
        self, filled: Mapping[str, str], started: datetime
    ) -> tuple[ClockCheck | None, list[Finding]]:
        """Return the check from the form's times, if none was measured, and any zone mistake."""
        if "clock_state" in filled:
            return None, [reference.ZONE_SLIP(hours=int(h)) for h in [filled.get(SLIPPED)] if h]
        check = reference.typed_check(self._name, filled, started, self._limit_s)
        if check is None or filled.get(LOCAL_RECORDER) == "yes":
            return check, []
        return reference.without_slip(check, self._limit_s, started)

    def whose_hours(self, asker: Asker, filled: Mapping[str, str], started: datetime) -> str:
        """Return the answer for LOCAL_RECORDER, once either of the two times has been typed."""
        check = reference.typed_check(self._name, filled, started, self._limit_s)
        slips = reference.without_slip(check, self._limit_s, started)[1] if check else []
        return "yes" if check and slips and keeps_local_time(asker, slips, check) else ""

    def before_leaving(self, filled: Mapping[str, str], take: Take) -> None:
        """Note a setting by hand, so that the check on leaving begins a new segment."""
        if "clock_state" in filled and self._was_set_by_hand(filled):
            clock_log.note_setting(self._db, self._name)
            take({_SETTING_NOTED: "yes"})

    def close(self, filled: Mapping[str, str], was_typed: bool) -> None:
        """Tell the lab of a clock setting that no check has followed.

        Otherwise the next visit's check, perhaps from another laptop, would be interpolated across
        it.
        """
        if self._was_set_by_hand(filled):
            clock_log.note_setting(self._db, self._name)
        if not clock_log.awaits_check(self._db, self._name):
            return
        last = clock_log.latest_check(self._db, self._name)
        is_ours = last and (was_typed or "clock_state" in filled) and last.reference != NONE.name
        time = last.time + timedelta(seconds=1) if last and is_ours else now()
        clock_log.add_check(self._db, self._unchecked(filled, time))

    def close_paper(
        self, filled: Mapping[str, str], check: ClockCheck | None, started: datetime
    ) -> None:
        """Store a paper form's check, and any setting, at the time when they were made."""
        if check:
            clock_log.add_dated_check(self._db, check)
        if self._was_set_by_hand(filled):
            time = (check.time if check else started) + timedelta(seconds=1)
            clock_log.add_dated_check(self._db, self._unchecked(filled, time))

    def _unchecked(self, filled: Mapping[str, str], time: datetime) -> ClockCheck:
        is_set = filled.get("synchronised") == "yes"
        is_new = new_recorder(filled) is not None and not is_set
        return clock.after_unchecked_setting(self._name, time, is_new)

    @staticmethod
    def _was_set_by_hand(filled: Mapping[str, str]) -> bool:
        """Return whether the clock was set, or another recorder put in, and that is not noted."""
        serial, on_arrival = new_recorder(filled), plain_serial(filled.get("site_counter"))
        is_other = serial is not None and not (serial and plain_serial(serial) == on_arrival)
        is_set = filled.get("synchronised") == "yes" and _SET_BY_US not in filled
        return (is_set or is_other) and _SETTING_NOTED not in filled


def keeps_local_time(asker: Asker, slips: list[Finding], check: ClockCheck) -> bool:
    """Ask whether the recorder is on local time.

    Only the technician can say that whole hours of offset are the recorder's own. The default is
    yes if this computer's clock agrees with the reference.
    """
    print_findings(slips)
    question = Phrase("Or is the reference right, and the recorder on local time?")
    is_borne_out = abs(check.time - now()) < timedelta(minutes=30)
    return asker.on_screen and asker.confirm(question, "yes" if is_borne_out else "no")


def check_clock(
    station: Station,
    recorder: RecorderConfig,
    db: Database,
    kind: str | None,
    set_it: bool,
    observer: Observer,
) -> ClockCheck:
    """Check the clock, and perhaps set it, with no form. `kind` names a manual reference."""
    name, config = recorder.name, station.config
    if not recorder.answers:
        raise Problem(
            tr("{name} cannot be asked the time. Type both times in `fieldd visit`.", name=name)
        )
    asker = Asker()
    against = (
        reference.ask_reference(db, asker, kind) if kind else timekeeping.computer_reference(config)
    )
    with ports.take_port(station, recorder):
        if set_it:  # so that every event so far is known to come before the setting
            Poller(station, recorder, observer).poll(db)
        with ports.connect(station, recorder) as instrument:
            found = timekeeping.measure(instrument, name, against, config)
            check, slips = reference.without_slip(found, config.limits.clock_offset_s)
            if slips:
                reference.forget_reference(db)
                say(slips[0].text, err=True)
            if not set_it:
                return clock_log.add_check(db, check)
            if not reference.may_set_by(found, against):
                raise Problem(
                    tr(
                        "The clock was not set: the time typed looks like a time-zone slip or a "
                        "wrong date. Type UTC, with its date. If it is the recorder that is whole "
                        "hours out, set it at its own panel, or from a synchronised computer."
                    )
                )
            after = timekeeping.set_clock(db, instrument, name, against, config)
    moved = after.offset_s - found.offset_s
    say(tr("The clock was moved by {seconds:+.2f} s.", seconds=moved), err=True)
    return after
