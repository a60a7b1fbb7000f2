"""How the site and the terminal show values, in the reader's language."""

from datetime import datetime

from fieldd.checks.clock import verdict_name
from fieldd.common.database import Row
from fieldd.common.language import tr
from fieldd.common.times import now
from fieldd.record import attribute_name
from fieldd.uplink.documents import ClockCheck

_WORDS = {
    "pending": ("processing", "en proceso"),
    "processed": ("processed", "procesado"),
    "failed": ("failed", "falló"),
    "good": ("good", "bueno"),
    "doubtful": ("doubtful", "dudoso"),
    "rejected": ("rejected", "rechazado"),
    "ok": ("OK", "OK"),
    "bad": ("bad", "mal"),
    "info": ("note", "nota"),
    "warning": ("warning", "aviso"),
    "error": ("error", "error"),
    "waiting": ("not heard yet", "sin contacto aún"),
    "table": ("listed", "de catálogo"),
    "header": ("from a header", "del encabezado"),
    "provisional": ("provisional", "provisional"),
    "time": ("by arrival time", "por tiempo de llegada"),
    "together": ("triggered together", "disparo simultáneo"),
    "operator": ("by an operator", "por un operador"),
    "gps": ("GPS", "GPS"),
    "interpolated": ("between two clock checks", "entre dos revisiones del reloj"),
    "extrapolated": ("from the nearest clock check", "de la revisión más cercana"),
    "borehole": ("same station", "misma estación"),
    "reference": ("set reference", "referencia fijada"),
    "nearest": ("nearest rock", "roca más cercana"),
    "attach": ("earthquake", "sismo"),
    "reclassify": ("kind", "tipo"),
    "retime": ("time", "hora"),
    "refilter": ("filter", "filtro"),
    "linked": ("with an earthquake", "con sismo"),
    "none": ("without an earthquake", "sin sismo"),
}


def word(key: str | None) -> str:
    return "—" if not key else tr(*_WORDS[key]) if key in _WORDS else attribute_name(key)


def figure(value: float | None, digits: int = 3) -> str:
    """To so many significant digits, but never cutting whole units."""
    if value is None:
        return "—"
    return (
        f"{value:.0f}"
        if abs(value) >= 10 ** (digits - 1)
        else f"{value:#.{digits}g}"
        if value
        else "0"
    )


def span(seconds: float | None) -> str:
    if seconds is None:
        return "—"
    for unit, size in ((tr("y", "a"), 365.25 * 86400), ("d", 86400), ("h", 3600), ("min", 60)):
        if abs(seconds) >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"


def ago(time: str | None) -> str:
    if not time:
        return tr("never", "nunca")
    elapsed = span(max((now() - datetime.fromisoformat(time)).total_seconds(), 0))
    return tr(f"{elapsed} ago", f"hace {elapsed}")


def clock_state(check: ClockCheck | None) -> str:
    if check is None:
        return "—"
    if check.verdict in ("ok", "fast", "slow"):
        return f"{check.offset_s:+.2f} s" if abs(check.offset_s) < 120 else span(check.offset_s)
    return verdict_name(check.verdict)


def card_state(recorder: Row) -> str:
    if recorder["fill_percent"] is not None:
        return tr("{:.0f} % full", "al {:.0f} %").format(recorder["fill_percent"])
    if recorder["free_bytes"] is None:
        return "—"
    return f"{figure(recorder['free_bytes'] / 2**20, 2)} MB {tr('free', 'libres')}"
