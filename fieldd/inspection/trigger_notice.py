"""The first messages to the lab: a trigger notice, and then the header's preliminary peaks."""

import time
from collections.abc import Callable
from datetime import datetime, timedelta

from sqlite_utils import Database

from fieldd.checks import clock
from fieldd.common.times import now
from fieldd.config import StationConfig
from fieldd.documents import PreliminaryPeaks
from fieldd.formats.preview import Preview
from fieldd.inspection.timekeeping import computer_reference
from fieldd.status import Status
from fieldd.store.ledger import tell_lab

_URGENT_FOR = timedelta(minutes=15)  # chosen: an older event is a backlog, and is not urgent
_CLOCK_SLACK = timedelta(minutes=2)  # chosen margin for the age of the last status


class TriggerNotifier:
    """Sends trigger notices and preliminary peaks for new events.

    An event's age is judged by the recorder's own clock, which gives the right age even when it
    shows the wrong time.
    """

    def __init__(self, config: StationConfig, recorder: str, send_now: Callable[[], None]) -> None:
        self._config = config
        self._recorder = recorder
        self._send_now = send_now
        self._status = Status()
        self._read_at = 0.0
        self._last_told: datetime | None = None

    def note_status(self, db: Database, status: Status) -> None:
        is_news = status.triggered and not self._status.triggered
        self._status, self._read_at = status, time.monotonic()
        if is_news and status.clock:
            shown = status.clock
            self._tell(
                db, PreliminaryPeaks(self._recorder, self._true_time(shown, shown), shown, shown)
            )

    def note_header(self, db: Database, header: Preview) -> None:
        if not (self._status.clock and header.is_earthquake and header.peaks_gal):
            return
        shown = self._status.clock + timedelta(seconds=time.monotonic() - self._read_at)
        is_fresh = header.start - _CLOCK_SLACK <= shown <= header.end + _URGENT_FOR
        if is_fresh and header.start != self._last_told:
            self._last_told = header.start
            peaks = {name: round(gal, 3) for name, gal in header.peaks_gal.items()}
            when = self._true_time(header.trigger, shown)
            span = when, header.start, header.end
            self._tell(
                db, PreliminaryPeaks(self._recorder, *span, peaks, header.synthetic, header.axes)
            )

    def _true_time(self, recorded: datetime, shown_now: datetime) -> datetime:
        if computer_reference(self._config) == clock.NONE:
            return recorded
        return now() - (shown_now - recorded)

    def _tell(self, db: Database, peaks: PreliminaryPeaks) -> None:
        tell_lab(db, peaks)
        self._send_now()
