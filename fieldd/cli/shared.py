"""Options and displays that several station commands use."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fieldd.common.language import tr
from fieldd.common.terminal import home_option_for, say

if TYPE_CHECKING:
    from fieldd.config import Station
    from fieldd.documents import ClockCheck
    from fieldd.inspection.collect import Observer
    from fieldd.status import Entry
    from fieldd.store.spool import Spool


home_option = home_option_for("fieldd", "station")
recorder_option = click.option("--recorder", "name", help="Which recorder, if there are several.")


@contextmanager
def open_station(home: Path) -> Iterator[tuple["Station", "Spool"]]:
    """Load the station, recover its ledger, and open its spool."""
    from fieldd.config import Station
    from fieldd.store.ledger import open_ledger
    from fieldd.store.recovery import recover
    from fieldd.store.spool import Spool

    station = Station.load(home)
    for finding in recover(home):
        say(finding.text, err=True)
        if finding.level == "error":
            click.get_current_context().meta["failed"] = True
    with open_ledger(home) as db:
        yield station, Spool(home, db)


def download_display(quiet: bool = False) -> "Observer":
    from fieldd.inspection.collect import Observer

    is_live = sys.stderr.isatty() and not quiet

    def progress(entry: "Entry", size: int) -> None:
        if is_live:
            share = min(size / entry.size, 1) if entry.size else 0
            bar = ("█" * round(24 * share)).ljust(24, "░")
            click.echo(
                f"\r  {entry.name} {bar} {share:4.0%} {size / 1024:.0f} KB", err=True, nl=False
            )

    def fetched(entry: "Entry") -> None:
        if is_live:
            click.echo(f"\r{' ' * (len(entry.name) + 44)}\r", err=True, nl=False)
        if not quiet:
            say(tr("  Fetched {name}", name=entry.name))

    return Observer(progress, fetched)


def clock_summary(check: "ClockCheck | None") -> str:
    if check is None:
        return "—"
    from fieldd.checks.clock import special_name, verdict_name

    verdict = special_name(check) or verdict_name(check.verdict)
    if not check.is_measured:
        return verdict
    drift = "" if check.drift_ppm is None else f", {check.drift_ppm:+.1f} ppm"
    return f"{verdict}, {check.offset_s:+.3f} ± {check.uncertainty_s:.3f} s{drift}"
