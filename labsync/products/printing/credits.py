"""The table of owners, licences and citations that ends a report or a yearbook's method."""

from collections.abc import Sequence

from fieldd.common.language import tr
from labsync.config import Lab
from labsync.products.printing.paper import LEFT, RIGHT, Flow, PrintedColumn
from labsync.products.text.credits import Credit, processed_by


def credits_table(lab: Lab, flow: Flow, credits: Sequence[Credit]) -> None:
    """Draw the table. The columns of licences and citations are left out if they are empty."""
    labels = list(dict.fromkeys(label for each in credits for label in each.terms))
    labels.sort(key=lambda label: label != tr("Licence"))
    widths = {tr("Owner"): 5, tr("Stations"): 6, tr("Licence"): 3, tr("Citation"): 8}
    headings = [tr("Owner"), tr("Stations"), *labels]
    unit = (RIGHT - LEFT) / sum(widths[heading] for heading in headings)
    rows = [
        (each.name, ", ".join(sorted(each.stations)), *(each.terms.get(n, "—") for n in labels))
        for each in credits
    ]
    flow.table([PrintedColumn(heading, unit * widths[heading]) for heading in headings], rows)
    flow.paragraph(processed_by(lab))
