"""A sentence on where an earthquake exceeded the design spectra."""

from collections.abc import Sequence

from fieldd.common.language import tr
from labsync.catalog.queries.design import Check
from labsync.products.report.situation import count_of, some_of
from labsync.products.report.tables import checked
from labsync.products.text import design_wording


def exceeded(checks: Sequence[Check], most: int) -> str:
    """Count the stations that exceeded theirs, and name up to `most`. Return "" if none did."""
    names = [
        f"{checked(check)} {design_wording.factor(check.comparison)}"
        for check in checks
        if check.comparison and check.comparison.exceeded_s
    ]
    words = tr(
        "The design spectrum was exceeded at {count}: {stations}.",
        count=count_of(len(names)),
        stations=some_of(names, most),
    )
    return words if names else ""


def design_summary(checks: Sequence[Check], most: int) -> str:
    """Say where the design was exceeded, or else at how many stations it surely was not."""
    count = sum(not check.comparison.is_doubtful for check in checks if check.comparison)
    return exceeded(checks, most) or (
        tr("The design spectrum was compared at {count}, and not exceeded.", count=count_of(count))
        if count
        else tr("No reliable spectrum could be compared with a design spectrum.")
    )
