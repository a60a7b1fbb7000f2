"""How the site and the terminal show values, in the reader's language."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import TYPE_CHECKING

from fieldd.checks.clock import special_name, verdict_name
from fieldd.common.language import Phrase, tr
from fieldd.common.times import now, short_time
from fieldd.documents import ClockCheck
from fieldd.finding import Use
from fieldd.record import record_type_name
from labsync.model.marks import Mark
from labsync.notation.units import GAL_PER_UNIT

if TYPE_CHECKING:
    from labsync.catalog.queries.overview import RecorderState
    from labsync.catalog.rows import ListedRecord, UnreliableUse

_WORDS = {
    "pending": Phrase("processing"),
    "processed": Phrase("processed"),
    "failed": Phrase("failed"),
    "good": Phrase("good"),
    "doubtful": Phrase("doubtful"),
    "rejected": Phrase("rejected"),
    "test_passed": Phrase("test passed"),
    "test_failed": Phrase("test failed"),
    "test_unclear": Phrase("test unclear"),
    "ok": Phrase("OK"),
    "bad": Phrase("bad"),
    "info": Phrase("note"),
    "warning": Phrase("warning"),
    "error": Phrase("error"),
    "waiting": Phrase("not heard yet"),
    "unknown": Phrase("state unknown"),
    "out_of_service": Phrase("out of service"),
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
USES: dict[Use, Phrase] = {
    "time": Phrase("time"),
    "position": Phrase("position"),
    "peaks": Phrase("peaks"),
    "spectra": Phrase("spectra"),
    "displacement": Phrase("displacement"),
    "durations": Phrase("durations"),
}
_SIGNS: dict[Mark | None, str] = {None: "{}", "at_least": "≥ {}", "unreliable": "{} (?)"}
_MEANINGS: dict[Mark, Phrase] = {
    "at_least": Phrase("≥ means at least: the true value may be larger."),
    "unreliable": Phrase("(?) marks an unreliable number."),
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


def magnitude_type(stated: str) -> str:
    """Return it with a capital M, which some agencies omit. Only mb and its kin have none."""
    return re.sub("^m(?![bB])", "M", stated)


def agency_name(stated: str) -> str:
    return stated.upper() if stated.islower() else stated


def acceleration_in(unit: str, gal: float | None) -> str:
    """Return the number for an acceleration in gal or g, with no exponent."""
    if gal is None:
        return figure(None)
    text = figure(size := gal / GAL_PER_UNIT[unit])
    return f"{size:.7f}" if "e" in text else text


def marked(number: str, mark: Mark | None) -> str:
    """Return a number with its mark, for a table or a plot: "≥ 980" or "8763 (?)".

    The sign of a lower bound is dropped, because it is the size that may be larger.
    """
    if number == "—":
        return number
    return _SIGNS[mark].format(number.lstrip("-") if mark == "at_least" else number)


def marked_phrase(amount: str, mark: Mark | None) -> Phrase | str:
    """Return an amount with its mark, to be said in any language: "at least 980 gal"."""
    if mark == "at_least":
        return Phrase("at least {amount}", amount=amount)
    return Phrase("{amount} (unreliable)", amount=amount) if mark else amount


def marked_in_words(amount: str, mark: Mark | None) -> str:
    return str(marked_phrase(amount, mark))


def mark_legend(marks: Iterable[Mark | None]) -> str:
    """Return a sentence that explains each of these marks, or "" if there is none."""
    shown = set(marks)
    return " ".join(str(meaning) for mark, meaning in _MEANINGS.items() if mark in shown)


def unreliable_in_words(found: Sequence["UnreliableUse"]) -> Iterator[str]:
    """Yield a sentence for each channel's unreliable uses."""
    of_all = {each.use for each in found if each.channel is None}
    found = [each for each in found if each.channel is None or each.use not in of_all]
    for channel in dict.fromkeys(each.channel for each in found):
        own = {each.use for each in found if each.channel == channel}
        uses = ", ".join(str(name) for use, name in USES.items() if use in own)
        yield (
            tr("Unreliable in the whole record: {uses}.", uses=uses)
            if channel is None
            else tr("Unreliable in channel {channel}: {uses}.", channel=channel, uses=uses)
        )


def span(seconds: float | None) -> str:
    if seconds is None:
        return "—"
    for unit, size in ((tr("y"), 365.25 * 86400), ("d", 86400), ("h", 3600), ("min", 60)):
        if abs(seconds) >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"


def start_of(record: "ListedRecord") -> str:
    """Return a record's start for a list. If it is unknown, its earthquake gives only the date."""
    if record.time and not record.start:
        return tr("{date}, time unknown", date=record.time[:10])
    return short_time(record.start)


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
