"""The names of exported files, and the order of the columns in exported tables."""

import io
import re
import zipfile
from contextlib import chdir
from pathlib import Path
from urllib.parse import quote

from tools.survey.clients import Commands, Site
from tools.survey.facts import Facts


def survey_exports(labsync: Commands, site: Site, record: str, quake: str, file: Path) -> None:
    """Export one record, its earthquake and one loose file in every way that names a file."""
    home, file = ("--home", Path("lab").absolute()), file.absolute()
    facts = labsync.facts

    def written(subject: str, *words: object) -> None:
        (folder := Path("exports", quote(subject, safe=" "))).mkdir(parents=True)
        with chdir(folder):
            labsync.run(*words)
        for path in filter(Path.is_file, folder.rglob("*")):
            name = path.relative_to(folder).as_posix()
            note_file(facts, f"labsync {subject}", name, path.read_bytes())

    for kind in _choices(labsync, "export"):
        for flags in ((), ("--corrected",), ("--recorded",))[: 1 if kind == "pdf" else None]:
            subject = " ".join(("export --to", kind, *flags))
            written(subject, "export", record, "--to", kind, *flags, *home)
    for kind in _choices(labsync, "convert"):
        written(f"convert --to {kind}", "convert", file, "--to", kind)
        # The corner sets the pad, and so the time in a corrected file's name.
        written(f"process --to {kind}", "process", file, "--to", kind, "--highpass", 0.3)
    for command in ("bundle", "report", "shakemap"):
        written(command, command, quake, *home)
    written("bundle --corrected", "bundle", quake, "--corrected", *home)
    written("zip", "zip", "--station", "SOIL", "--out", "found.zip", *home)
    written("flatfile", "flatfile", "--out", "flatfile.csv", *home)
    for route in (
        *(f"/download/records/{{record}}/{kind}" for kind in ("asa", "sac", "spectra")),
        "/download/records/{record}/spectra/response.csv",
        "/download/records.zip?station=SOIL",
        "/download/earthquakes/{quake}/bundle.zip",
        "/download/earthquakes/{quake}/map.png",
        "/download/earthquakes/{quake}/shakemap.zip",
        "/download/flatfile.csv",
    ):
        with site.open(route.format(record=record, quake=quake)) as reply:
            note_file(facts, f"GET {route}", reply.headers.get_filename(), reply.read())


def _choices(labsync: Commands, command: str) -> list[str]:
    [option] = [each for each in labsync.main.commands[command].params if "--to" in each.opts]
    return list(option.type.choices)


def note_file(facts: Facts, subject: str, name: str, content: bytes) -> None:
    """Note a file's name, the names inside a zip, and each column of a table with its position."""
    # The record's hash is in some names, and differs at each run because its file is dated.
    name = re.sub(r"(?<=_)[0-9a-f]{6}(?=[_./])", "HASH", name)
    facts[f"{subject} files"].add(quote(name))
    if name.endswith(".zip"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for inner in archive.namelist():
                note_file(facts, subject, f"{name}/{inner}", archive.read(inner))
    elif name.endswith(".csv"):
        lines = content.decode("utf-8-sig").splitlines()
        headings = next(line for line in lines if not line.startswith("#")).split(",")
        facts[f"{subject} columns of {quote(name)}"].update(
            f"{place:03}.{quote(heading, safe='()/')}" for place, heading in enumerate(headings, 1)
        )
