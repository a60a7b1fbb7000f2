"""The first messages to the lab: a trigger notice, and then the header's preliminary peaks."""

import time
from collections import deque
from collections.abc import Callable
from datetime import datetime, timedelta

from sqlite_utils import Database

from fieldd.checks import clock
from fieldd.common.times import now
from fieldd.config import StationConfig
from fieldd.documents import PreliminaryPeaks
from fieldd.formats.preview import STRONG_GAL, Preview, strength
from fieldd.inspection.timekeeping import computer_reference
from fieldd.status import Status
from fieldd.store.ledger import tell_lab

_URGENT_FOR = timedelta(minutes=15)  # chosen: an older event is urgent only if it is strong
_STRONG_URGENT_FOR = timedelta(days=7)  # chosen: power may take this long to return
_REMEMBERED = 100  # events; chosen. The lab ignores peaks that come twice.
_CLOCK_SLACK = timedelta(minutes=2)  # chosen margin for the age of the last status


class TriggerNotifier:
    """Sends trigger notices and preliminary peaks for new events, and for strong ones in a backlog.

    An event's age is judged by the recorder's own clock, which gives the right age even when it
    shows the wrong time.
    """

    def __init__(self, config: StationConfig, recorder: str, send_now: Callable[[], None]) -> None:
        self._config = config
        self._recorder = recorder
        self._send_now = send_now
        self._is_triggered = False
        self._clock: datetime | None = None
        self._read_at = 0.0
        self._told: deque[datetime] = deque(maxlen=_REMEMBERED)

    def note_status(self, db: Database, status: Status) -> None:
        is_news = status.triggered and not self._is_triggered
        self._is_triggered = status.triggered
        if status.clock:
            self._clock, self._read_at = status.clock, time.monotonic()
        if is_news and status.clock:
            shown = status.clock
            self._tell(
                db, PreliminaryPeaks(self._recorder, self._true_time(shown, shown), shown, shown)
            )

    def note_header(self, db: Database, header: Preview) -> None:
        is_strong = strength(header.peak_gal) >= STRONG_GAL
        if not (header.is_earthquake and header.peaks_gal and (self._clock or is_strong)):
            return
        since_read = timedelta(seconds=time.monotonic() - self._read_at)
        shown = self._clock + since_read if self._clock else now()
        urgent_until = header.end + (_STRONG_URGENT_FOR if is_strong else _URGENT_FOR)
        if header.start - _CLOCK_SLACK <= shown <= urgent_until and header.start not in self._told:
            self._told.append(header.start)
            peaks = {name: round(gal, 3) for name, gal in header.peaks_gal.items()}
            when = self._true_time(header.trigger, shown)
            span = when, header.start, header.end
            sent = PreliminaryPeaks(
                self._recorder, *span, peaks, header.synthetic, header.axes, header.sensitivities
            )
            self._tell(db, sent)

    def _true_time(self, recorded: datetime, shown_now: datetime) -> datetime:
        if computer_reference(self._config) == clock.NONE:
            return recorded
        return now() - (shown_now - recorded)

    def _tell(self, db: Database, peaks: PreliminaryPeaks) -> None:
        tell_lab(db, peaks)
        self._send_now()
