"""Commands that write an earthquake's report and its input for ShakeMap."""

from pathlib import Path

import click

from fieldd.common.durable import write_durably
from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.terminal import FILE, FOLDER, say
from labsync.cli.shared import home_option, reading


@click.command()
@click.argument("earthquake")
@home_option
@click.option("--out", type=FILE, help="Default: report-ID.pdf.")
def report(earthquake: str, home: Path, out: Path | None) -> None:
    """Write an earthquake's report for civil protection.

    It is a PDF whose first page stands alone. Its summary is printed too.
    """
    from labsync.products.report.document import report_pdf
    from labsync.products.report.situation import situation_of

    if out and out.suffix.lower() != ".pdf":
        raise UsageProblem(tr("{path}: end the name in .pdf.", path=out))
    with reading(home) as (lab, db):
        situation = situation_of(lab, db, earthquake)
        out = out or Path(f"report-{situation.quake.id}.pdf")
        write_durably(out, report_pdf(lab, db, situation))
    say(f"{situation.summary()}\n\n{out}")


@click.command()
@click.argument("earthquake")
@home_option
@click.option(
    "--out",
    type=FOLDER,
    help="A folder. Default: ID/current, as in ShakeMap's data folder.",
)
def shakemap(earthquake: str, home: Path, out: Path | None) -> None:
    """Write an earthquake's input for ShakeMap."""
    from labsync.products.exporting.shakemap import shakemap_input
    from labsync.products.report.situation import situation_of

    with reading(home) as (lab, db):
        situation = situation_of(lab, db, earthquake)
        files, left_out = shakemap_input(lab, db, situation)
    for name, content in files.items():
        write_durably(path := (out or Path(situation.quake.id, "current")) / name, content)
        say(str(path))
    for sentence in left_out:
        say(sentence)


COMMANDS = [report, shakemap]
