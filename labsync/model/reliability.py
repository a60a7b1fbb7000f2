"""Which numbers of a record are unreliable, according to its findings, and the record's verdict."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from fieldd.finding import Finding, Use

Verdict = Literal["good", "doubtful", "rejected"]

# After these, the ground moved at least as much as the record shows.
_LOWER_BOUNDS = ("quality.clipped", "quality.late_trigger", "quality.cut_short")
# What each kind declares, for stored findings that do not say what they affect. The catalog reads
# those without loading the modules that declare the kinds. A test keeps the two equal.
DECLARED: dict[str, tuple[Use, ...]] = {}


class Unreliable(NamedTuple):
    """One use of one channel that a finding makes unreliable."""

    channel: int | None  # its index in the record; None for every channel
    use: Use
    code: str  # of the finding

    @property
    def is_lower_bound(self) -> bool:
        """Whether the peak can still be shown, as "at least"."""
        return self.use == "peaks" and self.code in _LOWER_BOUNDS


def unreliable(findings: Iterable[Finding]) -> list[Unreliable]:
    """Return each channel and use that the findings make unreliable. All others are usable."""
    found = (
        Unreliable(channel, use, finding.code)
        for finding in findings
        for use in _affects(finding)
        for channel in finding.channels or (None,)
    )
    return list(dict.fromkeys(found))


def _affects(finding: Finding) -> tuple[Use, ...]:
    if finding.affects is not None:
        return finding.affects
    return () if finding.level == "info" else DECLARED.get(finding.code, ())


def verdict(findings: Sequence[Finding], channel_count: int) -> Verdict:
    """Return "rejected" if the record holds no ground motion, "doubtful" if the peaks or spectra
    of some channel are unreliable, and otherwise "good".
    """
    codes = [finding.code for finding in findings if finding.level != "info"]
    if "quality.calibration" in codes or codes.count("quality.dead") >= channel_count:
        return "rejected"
    uses = {each.use for each in unreliable(findings)}
    return "doubtful" if uses & {"peaks", "spectra"} else "good"
