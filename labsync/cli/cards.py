"""`labsync card`: checking a memory card at the lab."""

from pathlib import Path

import click

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.program import Group
from fieldd.common.terminal import json_option
from labsync.cli.options import home_option


@click.group(cls=Group)
def card() -> None:
    """Check a card before erasing it."""


@card.command()
@click.argument("path", type=Path)
@home_option
@json_option
def safe(path: Path, home: Path, as_json: bool) -> None:
    """Say whether a card may be erased.

    The exit status is 0 only if the archive, and its backup if one is set, have all of it.
    """
    from fieldd.files import card
    from fieldd.files.reading import display_name
    from labsync.config import Lab
    from labsync.intake.sync_replies import confirmations_of

    lab, place = Lab.load(home), path.resolve()
    for own in filter(None, (lab.archive, lab.backup_folder)):
        if place.is_relative_to(own.resolve()) or own.resolve().is_relative_to(place):
            raise UsageProblem(
                tr("{path} is not a card: it holds the lab's own copies.", path=path)
            )
    items = card.items_on(path)
    verdict = card.judge(items, confirmations_of(lab, card.hashes_of(items)))
    if verdict.vouched and not lab.host_key_path.exists():
        verdict.reasons.append(
            tr(
                "{home} has no host.key, so it is not a lab that `labsync init` made.",
                home=lab.home,
            )
        )
    elif verdict.vouched and lab.backup_folder is None:
        verdict.notes.append(card.NO_BACKUP().text)
    advice = tr(
        "Take its records with `labsync ingest PATH`, and move any other file off the card. Then "
        "ask again."
    )
    card.print_verdict(display_name(path), verdict, advice, as_json)
    raise SystemExit(int(bool(verdict.reasons)))


COMMANDS = [card]
