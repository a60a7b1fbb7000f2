"""Any other columns of text, and the CSV that we write, which describes itself."""

import re

from fieldd.common.times import iso
from fieldd.record import Channel
from labsync.formats import base, credit
from labsync.formats.base import Export, ReadOptions, one_line
from labsync.formats.checks.stated import ParsedFile
from labsync.formats.spreadsheet import as_text
from labsync.formats.text import grid, labelled, mixed_rows
from labsync.notation.orientation import label_of
from labsync.notation.units import GAL_PER_UNIT


def sniff(head: str) -> bool:
    lines = [line for line in head.split("\n") if line.strip()]
    # A long head ends in a line that is cut short.
    is_json = head.lstrip().startswith(("{", "[\n"))
    whole = lines[:-1] if len(lines) > 9 else lines
    return not is_json and bool(grid.find_numbers(whole) or mixed_rows.find(lines))


def read(text: str, options: ReadOptions) -> ParsedFile:
    return labelled.read(text, options, labelled.Dialect("columns"))


def write(export: Export) -> dict[str, bytes]:
    record, channels = export.record, export.channels
    facts = {
        "station": as_text(record.station),
        "start (UTC)": iso(record.start),
        "latitude": record.latitude,
        "longitude": record.longitude,
        "corrected": "yes" if record.corrected else "no",
        "comment": export.comment,
        "synthetic": "yes" if record.synthetic else None,
    }
    lines = [
        f"# {label}: {re.sub('[,;]', ' ', one_line(value))}"
        for label, value in facts.items()
        if value not in (None, "")
    ]
    # Commas stay, unless a spreadsheet would take what follows one for a formula.
    lines += [
        f"# {label.lower()}: " + re.sub(r"[,;](?=[ ,;]*[\"=+@-])", " ", text)
        for label, text in credit.fields(export).items()
    ]
    labels = (_heading(export, channel) for channel in channels)
    lines.append(",".join(["time_s", *(f"{label}_{export.units}" for label in labels)]))
    for index, row in enumerate((base.as_table(channels) / GAL_PER_UNIT[export.units]).tolist()):
        lines.append(",".join([f"{index / record.sample_rate:.10g}", *(f"{v:.8g}" for v in row)]))
    return {f"{export.stem}{'_g' * (export.units == 'g')}.csv": "\n".join([*lines, ""]).encode()}


def _heading(export: Export, channel: Channel) -> str:
    """Return a column's title. Every release reads the direction from before a semicolon."""
    direction = "DOWN" if channel.downward else label_of(channel)
    place = export.place_of(channel).replace(" ", "_")
    return f"{direction};{place}" if place else direction
