"""Tables in the terminal whose numbers can be unreliable."""

from collections.abc import Iterable, Sequence
from typing import Any

from fieldd.common.terminal import cell_text, print_table, say
from labsync.model.marks import Marked
from labsync.products.text.wording import mark_legend, marked


def print_marked_table(headings: Sequence[str], body: Iterable[Sequence[Any]]) -> None:
    """Print a table in which each `Marked` number has its mark, and then what the marks mean."""
    rows = list(body)
    numbers = [(at, c) for row in rows for at, c in enumerate(row) if isinstance(c, Marked)]
    print_table(
        headings,
        (
            [marked(cell_text(c.value), c.mark) if isinstance(c, Marked) else c for c in r]
            for r in rows
        ),
        to_the_right={at for at, _ in numbers},
    )
    if legend := mark_legend(number.mark for _, number in numbers):
        say(legend)
