"""The `fieldd` command. Each command imports what it needs when it runs, so that help is quick."""

import click

from fieldd import __version__
from fieldd.cli import cards, daily, diagnosis, setup, simulate, visit
from fieldd.common.terminal import Program


@click.group(cls=Program)
@click.version_option(__version__)
def main() -> None:
    """Read a strong-motion recorder, check it, and deliver its records to the lab."""


for module in (setup, daily, visit, cards, diagnosis, simulate):
    main.add_commands(module.COMMANDS)
