"""Which numbers of a record are unreliable, according to its findings, and the record's verdict."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from fieldd.finding import MOTION, Finding, Use

Verdict = Literal["good", "doubtful", "rejected"]

# After these, the ground moved at least as much as the record shows.
_LOWER_BOUNDS = ("quality.clipped", "quality.late_trigger", "quality.cut_short")
# What the kinds declare, for findings that were stored before a finding said what it affects. The
# catalog reads those without loading the modules that declare the kinds. New kinds are not added.
_STORED_CODES: dict[tuple[Use, ...], str] = {
    ("position",): ("asa.place gate.distance gate.position"),
    MOTION: (
        "evt.frame_shape evt.header_checksum evt.header_size evt.header_tag evt.more_damage "
        "evt.peaks evt.truncated file.stops_short gate.count gate.factor gate.gravity_unit "
        "gate.not_counts gate.peak_for_distance gate.quantity gate.rate gate.rotted "
        "gate.too_strong gate.too_weak gate.two_rates gate.two_scales gate.two_units gate.unit "
        "mseed.seismometer_code processing.above_resonance processing.no_motion "
        "quality.baseline_shift quality.baseline_step quality.calibration quality.clipped "
        "quality.cut_short quality.dead quality.gap quality.late_trigger quality.low_signal "
        "quality.spike quality.stuck smac.assumed_field smac.peaks smac.truncated "
        "text.peak_mismatch text.truncated units.overruled"
    ),
    ("time",): (
        "evt.time_step evt.utc_offset gate.start_far gate.start_hours_off gate.two_starts "
        "link.clock_apart link.clock_hours parts.versions_disagree time.local time.never_set "
        "time.unreadable"
    ),
    ("displacement",): ("processing.corner_raised processing.drift"),
    ("durations",): ("quality.multiple_events"),
    ("time", *MOTION): ("smac.bad_field"),
}
DECLARED = {code: uses for uses, codes in _STORED_CODES.items() for code in codes.split()}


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


def for_people(findings: Sequence[Finding]) -> list[Finding]:
    """Return the findings to show. Two codes give a clock's hours, and people need only one."""
    is_repeated = any(finding.code == "link.clock_hours" for finding in findings)
    return [f for f in findings if not (is_repeated and f.code == "gate.start_hours_off")]


def verdict(findings: Sequence[Finding], channel_count: int) -> Verdict:
    """Return "rejected" if the record holds no ground motion, "doubtful" if the peaks or spectra
    of some channel are unreliable, and otherwise "good".
    """
    codes = [finding.code for finding in findings if finding.level != "info"]
    if "quality.calibration" in codes or codes.count("quality.dead") >= channel_count:
        return "rejected"
    uses = {each.use for each in unreliable(findings)}
    return "doubtful" if uses & {"peaks", "spectra"} else "good"
