"""Commands that write an earthquake's report and its input for ShakeMap."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from fieldd.common import locks
from fieldd.common.durable import write_durably
from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.terminal import EXISTING_FILE, FILE, FOLDER, say
from fieldd.common.text import decode_text
from labsync.cli.opening import reading, warn_if_restricted_in
from labsync.cli.options import home_option, is_for_the_public, public_option

if TYPE_CHECKING:
    from labsync.config import Lab


@click.command()
@click.argument("earthquake")
@home_option
@public_option
@click.option("--out", type=FILE, help="Default: report-ID.pdf.")
@click.option("--final", is_flag=True, help="Sign it, keep it as a revision, and have it sent.")
@click.option("--by", metavar="NAME", help="With --final: the analyst who reviewed the records.")
@click.option("--text", type=EXISTING_FILE, help="A text file with the lab's own paragraph.")
def report(
    earthquake: str, home: Path, out: Path | None, final: bool, by: str | None, text: Path | None
) -> None:
    """Write an earthquake's report for civil protection.

    It is a PDF whose first page stands alone. Its summary is printed too. A final report needs
    every doubtful record to have been reviewed. Without --final, nothing is kept or sent.
    """
    from labsync.products.report.document import report_pdf
    from labsync.products.report.final import signing
    from labsync.products.report.signature import signature_of
    from labsync.products.report.situation import situation_of

    if out and out.suffix.lower() != ".pdf":
        raise UsageProblem(tr("{path}: end the name in .pdf.", path=out))
    if final != (by is not None):
        raise UsageProblem(tr("--final and --by NAME go together."))
    if final and is_for_the_public():
        raise UsageProblem(tr("A final report is kept and sent whole, so it takes no --public."))
    signature = signature_of(by, decode_text(text.read_bytes()) if text else "")
    with reading(home) as (lab, db):
        situation = situation_of(lab, db, earthquake)
        out = out or Path(f"report-{situation.quake.id}.pdf")
        if final:
            with signing(lab, db, earthquake, signature) as (issued, pdf):
                write_durably(out, pdf)
            say(f"{issued.text}\n\n{_what_follows(lab, issued.number)}\n{out}")
        else:
            write_durably(out, report_pdf(lab, db, situation, signature=signature))
            say(f"{situation.summary()}\n\n{out}")


def _what_follows(lab: "Lab", number: int) -> str:
    alerts, kept = lab.config.alerts, tr("It is kept as revision {number}.", number=number)
    if not (alerts.webhook or alerts.apprise or alerts.email):
        return f"{kept} " + tr("Nobody is sent it, because [alerts] names no recipient.")
    if not locks.is_held(lab.home / "run" / "serve"):
        return f"{kept} " + tr("It will be sent when `labsync serve` next runs.")
    return f"{kept} " + tr("The service is sending it.")


@click.command()
@click.argument("earthquake")
@home_option
@public_option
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
        warn_if_restricted_in(db, situation.quake.id)
    for name, content in files.items():
        write_durably(path := (out or Path(situation.quake.id, "current")) / name, content)
        say(str(path))
    for sentence in left_out:
        say(sentence)


COMMANDS = [report, shakemap]
