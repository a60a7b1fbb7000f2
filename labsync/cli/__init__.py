"""The `labsync` command. Each command imports what it needs when it runs, so that help is quick."""

import os
from importlib.util import find_spec

import click

from fieldd.common.errors import Problem
from fieldd.common.language import Phrase, tr
from fieldd.common.program import Program
from labsync.cli import (
    access,
    analysis,
    cards,
    catalog,
    edits,
    equipment,
    felt,
    files,
    lab,
    maintenance,
    models,
    monitor,
    products,
    ratios,
    requests,
    review,
    safekeeping,
    sensors,
    signals,
    spectra,
    upkeep,
)


@click.group(cls=Program)
def main() -> None:
    """Receive, process, catalog and show strong-motion records."""
    if not all(map(find_spec, ("asyncssh", "numba", "obspy"))):
        raise Problem(
            tr("This is the station's install. For labsync, install 'fieldd-labsync[lab]'.")
        )
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the pool already has a process a core


main.add_commands(Phrase("Set the lab up and run it"), lab.COMMANDS)
main.add_commands(
    Phrase("Watch the network"), monitor.COMMANDS, requests.COMMANDS, equipment.COMMANDS
)
main.add_commands(Phrase("Maintain the stations"), sensors.COMMANDS, maintenance.COMMANDS)
main.add_commands(Phrase("Fill and search the catalog"), catalog.COMMANDS)
main.add_commands(Phrase("Correct mistakes"), review.COMMANDS, edits.COMMANDS)
main.add_commands(Phrase("Say who may see what"), access.COMMANDS)
main.add_commands(
    Phrase("Export data and reports"), felt.COMMANDS, models.COMMANDS, products.COMMANDS
)
main.add_commands(
    Phrase("Keep the archive safe"), safekeeping.COMMANDS, upkeep.COMMANDS, cards.COMMANDS
)
main.add_commands(
    Phrase("Work on files, with no catalog"),
    *(module.COMMANDS for module in (files, analysis, spectra, signals, ratios)),
)
