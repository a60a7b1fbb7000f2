"""How lists and exports say what was reviewed, and what still needs it."""

from fieldd.finding import Finding
from labsync.catalog.rows import ListedRecord
from labsync.formats.base import one_line
from labsync.rules.review import LAPSED, REJECTED


def reasons(row: ListedRecord) -> list[Finding]:
    """Return the findings that put a record in the review queue."""
    codes = {each.code for each in row.unreliable if each.use in ("peaks", "spectra")}
    codes = codes - {REJECTED.code} | {LAPSED.code}
    return [f for f in row.findings if f.code in codes and f.level != "info"]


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
