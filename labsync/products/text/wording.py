"""How the site and the terminal show values, in the reader's language."""

from datetime import datetime
from typing import TYPE_CHECKING

from fieldd.checks.clock import special_name, verdict_name
from fieldd.common.language import Phrase, tr
from fieldd.common.times import now
from fieldd.documents import ClockCheck
from fieldd.record import record_type_name

if TYPE_CHECKING:
    from labsync.catalog.queries.overview import RecorderState

_WORDS = {
    "pending": Phrase("processing"),
    "processed": Phrase("processed"),
    "failed": Phrase("failed"),
    "good": Phrase("good"),
    "doubtful": Phrase("doubtful"),
    "rejected": Phrase("rejected"),
    "ok": Phrase("OK"),
    "bad": Phrase("bad"),
    "info": Phrase("note"),
    "warning": Phrase("warning"),
    "error": Phrase("error"),
    "waiting": Phrase("not heard yet"),
    "table": Phrase("listed"),
    "header": Phrase("from a header"),
    "provisional": Phrase("provisional"),
    "time": Phrase("by arrival time"),
    "together": Phrase("triggered together"),
    "operator": Phrase("by an operator"),
    "gps": Phrase("GPS"),
    "interpolated": Phrase("between two clock checks"),
    "extrapolated": Phrase("from the nearest clock check"),
    "borehole": Phrase("same station"),
    "reference": Phrase("set reference"),
    "nearest": Phrase("nearest rock"),
    "attach": Phrase("earthquake"),
    "reclassify": Phrase("kind"),
    "retime": Phrase("time"),
    "refilter": Phrase("filter"),
    "move": Phrase("station"),
    "linked": Phrase("with an earthquake"),
    "none": Phrase("without an earthquake"),
}


def word(key: str | None) -> str:
    return "—" if not key else str(_WORDS[key]) if key in _WORDS else record_type_name(key)


def figure(value: float | None, digits: int = 3) -> str:
    """Return a number to so many significant digits, but never round away whole units."""
    if value is None:
        return "—"
    return (
        f"{value:.0f}"
        if abs(value) >= 10 ** (digits - 1)
        else f"{value:#.{digits}g}".rstrip(".")
        if value
        else "0"
    )


def span(seconds: float | None) -> str:
    if seconds is None:
        return "—"
    for unit, size in ((tr("y"), 365.25 * 86400), ("d", 86400), ("h", 3600), ("min", 60)):
        if abs(seconds) >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"


def ago(time: str | None) -> str:
    if not time:
        return tr("never")
    elapsed = span(max((now() - datetime.fromisoformat(time)).total_seconds(), 0))
    return tr("{elapsed} ago", elapsed=elapsed)


def clock_state(check: ClockCheck | None) -> str:
    if check is None:
        return "—"
    if name := special_name(check):
        return name
    if check.verdict in ("ok", "fast", "slow"):
        return f"{check.offset_s:+.2f} s" if abs(check.offset_s) < 120 else span(check.offset_s)
    return verdict_name(check.verdict)


def card_state(recorder: "RecorderState") -> str:
    if recorder.fill_percent is not None:
        return tr("{:.0f} % full").format(recorder.fill_percent)
    if recorder.free_bytes is None:
        return "—"
    return tr("{megabytes} MB free", megabytes=figure(recorder.free_bytes / 2**20, 2))
