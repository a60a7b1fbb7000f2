"""How lists and exports say what was reviewed, and what still needs it."""

import re
from collections import defaultdict
from collections.abc import Iterator

from fieldd.common.language import Phrase, tr
from fieldd.finding import MOTION, Finding
from labsync.catalog.queries.details import Processed
from labsync.catalog.rows import ListedRecord
from labsync.formats.base import one_line
from labsync.jobs.window import LOSES_SHAKING
from labsync.model.marks import mark_of
from labsync.model.reliability import unreliable
from labsync.notation.numbers import to_float
from labsync.processing.standard import OLDER_METHODS
from labsync.products.text.wording import USES, figure, marked_in_words
from labsync.rules.review import LAPSED, REJECTED, channels_text


def reasons(row: ListedRecord) -> list[Finding]:
    """Return the findings that put a record in the review queue.

    An older release's row may not say which they are, so it gives every warning.
    """
    codes = {each.code for each in row.unreliable if each.use in ("peaks", "spectra")}
    codes = codes - {REJECTED.code} | {LAPSED.code}
    warnings = [f for f in row.findings if f.level != "info"]
    older = [f for f in row.findings if f.code == OLDER_METHODS.code]
    return list(dict.fromkeys([*([f for f in warnings if f.code in codes] or warnings), *older]))


def window_warnings(row: ListedRecord, typed_end: str | None) -> Iterator[str]:
    """Yield what an analyst must know of the window that a record now has."""
    if row.duration_s and (to_float(typed_end or "") or 0) > row.duration_s:
        seconds = f"{row.duration_s:g}"
        yield tr("The record lasts {seconds} s, so the window ends there.", seconds=seconds)
    for finding in (f for f in row.findings if f.code == LOSES_SHAKING.code):
        yield finding.text
        if all(each.code != finding.code for each in row.unreliable):
            yield tr("This window is accepted, so its numbers count as reliable.")


def peak_change(before: ListedRecord, after: ListedRecord) -> str:
    old, new = _peak_in_words(before), _peak_in_words(after)
    if old == new:
        return tr("The peak is {peak}.", peak=new)
    return tr("The peak was {before}, and is now {after}.", before=old, after=new)


def _peak_in_words(row: ListedRecord) -> str:
    """Return a record's peak at ground level, or else its largest, with its mark."""
    is_ground = row.ground_pga is not None
    gal, mark = (row.ground_pga, row.ground_mark) if is_ground else (row.pga, row.peak_mark)
    return "—" if gal is None else marked_in_words(f"{figure(gal)} gal", mark)


def now_exact(found: Processed) -> str:
    """Return a warning that names the accepted channels whose peaks were lower bounds, or ""."""
    automatic = unreliable(found.row.findings)
    channels = [
        channel.index
        for channel in found.analysis.channels
        if mark_of(automatic, "peaks", [channel.index]) == "at_least"
        and not found.mark("peaks", channel)
    ]
    said = tr(
        "The peak of {what} is now shown as exact, and no longer as “at least”. If the true peak "
        "may be larger, undo the acceptance.",
        what=channels_text(channels, found.summary.channel_names),
    )
    return said if channels else ""


def quality_remark(found: Processed, language: str) -> str:
    """Return which channels are clipped or unreliable, for a file's header.

    It has no colon, and little of the channels' names, so that no reader takes it for a field.
    """
    clips = [f for f in found.row.findings if f.code == "quality.clipped" and f.level != "info"]
    clipped, by_uses = [], defaultdict(list)
    for channel in found.analysis.channels:
        name = re.sub(r"[^\w+-]", "", found.summary.channel_names[channel.index])[:8]
        names = " ".join(dict.fromkeys(filter(None, (name, channel.component))))
        label = f"{channel.index + 1} ({names})"
        if any(channel.index in f.channels or not f.channels for f in clips):
            clipped.append(label)
        uses = (use for use in MOTION if found.mark(use, channel))
        by_uses[" / ".join(USES[use].in_language(language) for use in uses)].append(label)
    said = [Phrase("Clipped in channel {listed}", listed=" / ".join(clipped))] * bool(clipped)
    said += [
        Phrase("Unreliable {uses} in channel {listed}", uses=uses, listed=" / ".join(labels))
        for uses, labels in by_uses.items()
        if uses
    ]
    return ". ".join(phrase.in_language(language) for phrase in said)


def header_comment(row: ListedRecord) -> str:
    """Return the verdicts in force for a file's header, in English like its other comments.

    The reasons stay out: a reader of the file could take free text for one of its fields.
    """
    verdicts = [
        f"{f'channel {each.channel_number}' if each.channel_number else 'record'} {each.verdict} "
        f"by {each.who} on {each.time[:10]}"
        for each in row.reviews
        if not each.lapsed
    ]
    return one_line(f"Reviewed: {' / '.join(verdicts)}") if verdicts else ""


def review_columns(row: ListedRecord) -> dict[str, str]:
    """Return the flatfile's columns about the verdicts in force."""
    standing = [review for review in row.reviews if not review.lapsed]
    return {
        "reviewed_channels": " ".join(
            f"{each.channel_number}:{each.verdict}" for each in standing if each.channel_number
        ),
        "reviewed_by": " / ".join(dict.fromkeys(each.who for each in standing)),
        "review_reason": " / ".join(dict.fromkeys(each.why for each in standing)),
    }
