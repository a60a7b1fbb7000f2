"""Commands that read and convert files, with no catalog."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from fieldd.common.terminal import FOLDER, json_option, say
from labsync.cli.options import FORMATS, read_options
from labsync.cli.record_files import write_files

if TYPE_CHECKING:
    from fieldd.files.examine import Reader
    from labsync.formats.base import ReadOptions


def _reader(files: tuple[Path, ...], options: "ReadOptions") -> "Reader":
    from labsync.intake.reading import check_one_start, read_at

    check_one_start(files, options)
    return lambda data, path: read_at(data, path, options)


@click.command()
@click.argument("files", nargs=-1, required=True, type=Path)
@read_options
@json_option
def examine(files: tuple[Path, ...], options: "ReadOptions", as_json: bool) -> None:
    """Decode and validate records in any format.

    It reports on the station and the event.
    """
    from fieldd.files.examine import examine_files
    from labsync.formats.containers import members

    raise SystemExit(0 if examine_files(files, members, _reader(files, options), as_json) else 1)


@click.command()
@click.argument("files", nargs=-1, required=True, type=Path)
@click.option("--to", "kind", type=FORMATS, required=True)
@click.option("--out", type=FOLDER, default=".", help="A folder.")
@read_options
def convert(files: tuple[Path, ...], kind: str, out: Path, options: "ReadOptions") -> None:
    """Convert records to another format, without correcting them."""
    from fieldd.files.examine import records_in_file
    from fieldd.finding import Unreadable, has_error
    from labsync import formats
    from labsync.formats.base import Export
    from labsync.formats.checks.options import is_worth_printing
    from labsync.formats.containers import members

    failed, read = False, _reader(files, options)
    for path in files:
        for place, found in records_in_file(path, members, read):
            findings = found.findings
            try:
                if not isinstance(found, Unreadable):
                    written = write_files(out, formats.write_apart(Export(found), kind))
                    say("\n".join(map(str, written)))
            except Unreadable as error:
                findings = error.findings
            failed |= has_error(findings)
            for finding in findings:
                if is_worth_printing(finding):
                    say(f"{path} {place}".strip() + f": {finding.text}", err=True)
    raise SystemExit(int(failed))


COMMANDS = [examine, convert]
