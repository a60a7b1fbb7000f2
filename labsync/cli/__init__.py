"""The `labsync` command. Each command imports what it needs when it runs, so that help is quick."""

import os
import warnings
from importlib.util import find_spec

import click

from fieldd import __version__
from fieldd.common.errors import Problem
from fieldd.common.language import tr
from fieldd.common.terminal import Program
from labsync.cli import (
    analysis,
    catalog,
    files,
    lab,
    monitor,
    products,
    ratios,
    signals,
    spectra,
    upkeep,
)


@click.group(cls=Program)
@click.version_option(__version__)
def main() -> None:
    """Receive, process, catalog and show strong-motion records."""
    if not all(map(find_spec, ("asyncssh", "numba", "obspy"))):
        raise Problem(
            tr(
                "This is the station's install. For labsync, install 'fieldd-labsync[lab]'.",
                "Esta instalación es la de estación. Para labsync instale 'fieldd-labsync[lab]'.",
            )
        )
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the pool already has a process a core
    # asyncssh names old key types as it loads, which is nothing that a user can act on.
    warnings.filterwarnings("ignore", module=r"asyncssh\.")


for module in (lab, catalog, products, monitor, upkeep, files, analysis, spectra, signals, ratios):
    main.add_commands(module.COMMANDS)
