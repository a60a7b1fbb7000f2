"""How much a request may bring. Only an operator may send files, and only to a few addresses."""

import os
from collections.abc import Sequence
from typing import NamedTuple

from flask import request
from werkzeug.datastructures import FileStorage

from fieldd.common.language import tr
from fieldd.common.limits import MAX_FILE_BYTES, MIB
from labsync.formats.photos import MAX_PHOTO_BYTES
from labsync.tables.cells import MAX_TABLE_BYTES
from labsync.web.context import TooMuch

# Chosen: ample for any form that sends no file.
MAX_REQUEST_BYTES = 100_000


class Limit(NamedTuple):
    files: int
    size: int  # of them all

    @property
    def request_size(self) -> int:
        return self.size + MIB  # for the files' names and the other fields

    def __str__(self) -> str:
        size = f"{self.size / MIB:.3g}"
        if self.files == 1:
            return tr("Send one file, of up to {size} MiB.", size=size)
        return tr(
            "Send up to {count} files and {size} MiB at a time. A zip counts as one file.",
            count=self.files,
            size=size,
        )

    def refusal(self) -> TooMuch:
        problem = TooMuch(tr("That is too much, so nothing was taken. {limit}", limit=self))
        problem.fields = {"files": str(problem)}
        return problem


LIMITS = {
    "/import": Limit(1, MAX_TABLE_BYTES),
    "/upload": Limit(500, MAX_FILE_BYTES),
    "/station-file": Limit(10, 4 * MAX_PHOTO_BYTES),
}


def check(files: Sequence[FileStorage]) -> None:
    limit, size = LIMITS[request.path], 0
    for file in files:
        size += file.stream.seek(0, os.SEEK_END)
        file.stream.seek(0)
    if len(files) > limit.files or size > limit.size:
        raise limit.refusal()
