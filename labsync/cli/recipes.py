"""The options that choose how a file is corrected."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from labsync.cli.options import NUMBER, POSITIVE, bad_values_as_usage, gathered

if TYPE_CHECKING:
    from fieldd.record import Record
    from labsync.processing.correction import Corrected

recipe_options = gathered(
    "asked",
    dict,
    recipe=click.option("--recipe", help="auto, rab, caltech, as-is, or one of the lab's."),
    highpass=click.option("--highpass", type=POSITIVE, help="Corner, Hz. Default: the recipe's."),
    lowpass=click.option("--lowpass", type=POSITIVE, help="Corner, Hz. Default: the recipe's."),
    order=click.option(
        "--order", type=click.IntRange(1, 12), help="Poles at each corner, in each direction."
    ),
    integration=click.option(
        "--integration", type=click.Choice(["trapezoid", "simpson", "newmark", "frequency"])
    ),
    magnitude=click.option(
        "--magnitude", type=NUMBER, help="Sets auto's corner if there is no pre-event noise."
    ),
    home=click.option(
        "--home", type=Path, envvar="LABSYNC_HOME", help="A lab whose recipes to use."
    ),
)


def correct_as_asked(record: "Record", asked: dict[str, Any]) -> tuple[str, list["Corrected"]]:
    """Return the recipe's name, and the channels corrected by it and checked."""
    from labsync.config import Lab, LabConfig
    from labsync.processing import correction, quality

    config = Lab.load(asked["home"]).config if asked["home"] else LabConfig()
    corners = asked["highpass"], asked["lowpass"], asked["order"]
    named = config.recipe_named(asked["recipe"] or config.recipe)
    recipe = correction.recipe_for(
        record, named if asked["recipe"] or any(corners) else None, named
    )
    with bad_values_as_usage():
        recipe = recipe.with_filter(*corners).with_integration(asked["integration"])
        corrected = correction.correct_record(record, recipe, asked["magnitude"])
    return recipe.name, quality.checked(record, corrected)
