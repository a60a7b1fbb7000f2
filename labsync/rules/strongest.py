"""Which of several records' peaks leads. An unreliable one does so only if they all are."""

from collections.abc import Iterable

from labsync.model.marks import Mark, Marked


def rank(value: float | None, mark: Mark | None) -> tuple[bool, bool, float]:
    """Return a sort key for peaks, by which an unreliable one is below every reliable one."""
    return value is not None, mark != "unreliable", value or 0


def strongest(peaks: Iterable[tuple[float | None, Mark | None]]) -> Marked:
    """Return the largest of several records' peaks."""
    return Marked(*max(peaks, key=lambda peak: rank(*peak), default=(None, None)))
