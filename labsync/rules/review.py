"""How analysts' verdicts outrank the automatic one, and when they lapse."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from fieldd.common.language import Phrase
from fieldd.finding import MOTION, Finding, FindingKind
from labsync.model.reliability import Unreliable, Verdict
from labsync.model.review import REJECTED_CODE, Basis, Change, Decision, Review

ACCEPTED = FindingKind("review.accepted", "info", "{who} reviewed and accepted {what}: {why}")
REJECTED = FindingKind(
    REJECTED_CODE, "warning", "{who} reviewed and rejected {what}: {why}", MOTION
)
LAPSED = FindingKind(
    "review.lapsed",
    "warning",
    "The verdict of {who} on {what} no longer applies, because {change}. Review it again.",
)
_CHANGES = {
    "samples": Phrase("the samples have changed"),
    "scale": Phrase("a calibration has changed the scale"),
    "window": Phrase("the window has changed"),
    "corners": Phrase("the filter's corners have changed"),
}


class Judgement(NamedTuple):
    """A record's reliability once its verdicts are applied."""

    quality: Verdict | None
    unreliable: list[Unreliable]
    review: Decision | None  # of the whole record
    needs_review: bool


def latest(reviews: Sequence[Review], now: Basis) -> list[Review]:
    """Return the verdicts that no later one replaces, in order, and say which have lapsed.

    A verdict on several channels keeps only those that no later verdict names.
    """
    kept: list[Review] = []
    for review in reviews:
        kept = [rest for old in kept if (rest := _left_by(review, old))] + [review]
    if now.corners.keys() <= {channel for review in kept for channel in review.channels}:
        kept = [review for review in kept if review.channels or not _change(review, now)]
    return [replace(review, lapsed=_change(review, now)) for review in kept]


def _left_by(new: Review, old: Review) -> Review | None:
    rest = tuple(channel for channel in old.channels if channel not in new.channels)
    return replace(old, channels=rest) if new.channels and (rest or not old.channels) else None


def _change(review: Review, now: Basis) -> Change | None:
    then = review.basis
    if then.digest != now.digest:
        return "samples"
    if then.window_s != now.window_s:
        return "window"
    channels = review.channels or then.corners.keys() | now.corners.keys()
    if any(then.factor(channel) != now.factor(channel) for channel in channels):
        return "scale"
    return "corners" if any(then.corners.get(c) != now.corners.get(c) for c in channels) else None


def judge(
    quality: Verdict | None,
    found: list[Unreliable],
    reviews: Sequence[Review],
    channels: Collection[int],
) -> Judgement:
    """Apply the `latest` verdicts to the automatic quality and to what findings make unreliable."""
    has_lapsed = any(review.lapsed for review in reviews)
    decided: dict[int, Decision] = {}
    whole = None
    for review in reviews:
        for channel in review.channels or channels:
            decided.pop(channel, None)
            if not review.lapsed:
                decided[channel] = review.verdict
        if not (review.channels or review.lapsed):
            whole = review.verdict
    if not decided:
        return Judgement(quality, found, None, has_lapsed or quality == "doubtful")
    left = [rest for each in found for rest in _not_accepted(each, decided, channels)]
    is_open = any(
        each.use in ("peaks", "spectra") and any(c not in decided for c in _of(each, channels))
        for each in left
    )
    rejected = [channel for channel in channels if decided.get(channel) == "rejected"]
    is_all = len(rejected) == len(channels)
    named = [None] if is_all else rejected
    left += [Unreliable(channel, use, REJECTED_CODE) for channel in named for use in MOTION]
    if is_all or (quality == "rejected" and "accepted" not in decided.values()):
        return Judgement("rejected", left, whole if whole == "rejected" else None, has_lapsed)
    return Judgement(
        "doubtful" if is_open or rejected else "good",
        left,
        whole if whole == "accepted" else None,
        has_lapsed or is_open,
    )


def _of(doubt: Unreliable, channels: Collection[int]) -> Collection[int]:
    return channels if doubt.channel is None else [doubt.channel] * (doubt.channel in channels)


def _not_accepted(
    doubt: Unreliable, decided: dict[int, Decision], channels: Collection[int]
) -> list[Unreliable]:
    """Return what remains of a doubt. Looking at a waveform cannot settle its time or position."""
    own = _of(doubt, channels)
    rest = [channel for channel in own if decided.get(channel) != "accepted"]
    if doubt.use not in MOTION or len(rest) == len(own):
        return [doubt]
    return [doubt._replace(channel=channel) for channel in rest]


def findings_of(reviews: Sequence[Review], names: Sequence[str]) -> Iterator[Finding]:
    """Yield a finding for each verdict, so that it is listed wherever findings are."""
    for review in reviews:
        known = [channel for channel in review.channels if channel < len(names)]
        what = channels_text(review.channels, names)
        if review.lapsed:
            yield LAPSED(who=review.who, what=what, change=_CHANGES[review.lapsed]).at(*known)
        else:
            kind = ACCEPTED if review.verdict == "accepted" else REJECTED
            yield kind(who=review.who, what=what, why=review.why).at(*known)


def channels_text(channels: Sequence[int], names: Sequence[str] = ()) -> Phrase:
    """Return "the record", or its channels by number and name: "channel 2 (V)"."""
    if not channels:
        return Phrase("the record")
    listed = ", ".join(f"{c + 1} ({names[c]})" if c < len(names) else str(c + 1) for c in channels)
    if len(channels) > 1:
        return Phrase("channels {listed}", listed=listed)
    return Phrase("channel {listed}", listed=listed)
