"""Reading and writing the record files that a command names."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from fieldd.common.errors import Problem
from fieldd.common.language import tr
from fieldd.common.terminal import say

if TYPE_CHECKING:
    from collections.abc import Sequence

    from fieldd.record import Record
    from labsync.formats.base import ReadOptions
    from labsync.processing.correction import Corrected


def load_record(path: Path, options: "ReadOptions") -> "Record":
    """Read the one record in a file, and print its warnings and errors on standard error."""
    from fieldd.files.reading import read_file
    from fieldd.finding import Unreadable, has_error
    from labsync.formats.checks.options import is_worth_printing
    from labsync.formats.containers import records_in
    from labsync.intake.reading import read_at

    try:
        [(_, data), *others] = list(records_in(read_file(path))) or [("", b"")]
        if others:
            raise Problem(
                tr(
                    "{path} holds {count} files or records. Split it with `labsync convert FILE "
                    "--to FORMAT`.",
                    path=path,
                    count=len(others) + 1,
                )
            )
        record = read_at(data, path, options)
    except Unreadable as error:
        raise Problem(f"{path}: {error}") from None
    for finding in record.findings:
        if is_worth_printing(finding):
            say(f"{path}: {finding.text}", err=True)
    if has_error(record.findings):
        click.get_current_context().meta["failed"] = True
    return record


def warn_of_defects(path: Path, record: "Record", channels: "Sequence[Corrected]" = ()) -> None:
    """Print the warnings of the quality checks, beside numbers that come with no verdict.

    `channels` are the record's, if they are corrected and checked already.
    """
    from labsync.processing.correction import correct_record, recipe_for
    from labsync.processing.quality import checked, findings_of

    channels = channels or checked(record, correct_record(record, recipe_for(record, None)))
    for finding in findings_of(record, channels):
        if finding.level != "info":
            say(f"{path}: {finding.text}", err=True)


def write_files(folder: Path, files: dict[str, bytes]) -> list[Path]:
    """Write files in a folder. If a different file has the name, the new one gets a number."""
    from fieldd.common.durable import write_durably

    written = []
    for name, content in files.items():
        path, count = folder / name, 1
        while path.exists() and path.read_bytes() != content:
            path = (folder / name).with_stem(f"{Path(name).stem}~{(count := count + 1)}")
        write_durably(path, content)
        written.append(path)
    return written
