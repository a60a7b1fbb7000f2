"""The command that compares an earthquake with a ground-motion model."""

from pathlib import Path

import click

from fieldd.common.language import tr
from fieldd.common.terminal import json_option, print_json, say
from labsync.cli.opening import changing, reading, warn_if_restricted_in
from labsync.cli.options import home_option, public_option, who_option


@click.command()
@click.argument("earthquake")
@home_option
@public_option
@click.option(
    "--use",
    metavar="MODEL",
    help="Set this earthquake's model: crustal, interface, slab, an imported one, none or "
    "automatic.",
)
@click.option("--why", default="", help="The reason, for the history.")
@who_option
@json_option
def residuals(
    earthquake: str, home: Path, use: str | None, why: str, who: str, as_json: bool
) -> None:
    """Compare an earthquake's shaking with a ground-motion model.

    It prints each station's spectral accelerations in gal, and its residuals.
    """
    from labsync.catalog import earthquakes
    from labsync.catalog.queries.ground_motion import comparison
    from labsync.cli.tables import print_marked_table
    from labsync.intake.model_choice import choose_model
    from labsync.model.ground_motion import ORDINATES, SPECTRAL
    from labsync.model.marks import Marked
    from labsync.products.exporting.residuals import residual_rows
    from labsync.products.text import model_wording

    if use:
        with changing(home) as (lab, db):
            choose_model(lab, db, earthquake, use, who, why)
    with reading(home) as (lab, db):
        found = comparison(lab, db, quake := earthquakes.find(db, earthquake))
        warn_if_restricted_in(db, quake.id)
        if as_json:
            for row in residual_rows(lab, db, found):
                print_json(row)
            return
    headings = [tr("Station"), "km", *(each.label for each in SPECTRAL.values()), "Vs30"]
    headings += [f"ln {ORDINATES[name].label}" for name in found.curves]
    rows = (
        [
            each.shaking.code,
            Marked(each.km and round(each.km), each.shaking.position_mark),
            *(each.values[name].larger if name in each.values else None for name in SPECTRAL),
            model_wording.vs30(each),
            *(model_wording.residual(each.values.get(name)) for name in found.curves),
        ]
        for each in found.stations
    )
    print_marked_table(headings, rows)
    say("\n".join(model_wording.about_the_model(found)))
    for name in found.curves:
        if bias := model_wording.bias(found, name):
            say(f"{ORDINATES[name].label}: {bias}")


COMMANDS = [residuals]
