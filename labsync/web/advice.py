"""Messages name commands and their flags. On a page, those become links to what does the same."""

import re

from flask import request
from markupsafe import Markup, escape

from fieldd.common.language import Phrase

# The labels of the fields that stand for flags, on each page.
_FIELDS = {
    "import": {
        "zone": Phrase("Time zone"),
        "ignore_notes": Phrase("Ignore the notes' zone"),
        "date_order": Phrase("Order of dates"),
        "for_station": Phrase("For station"),
        "for_zone": Phrase("For zone"),
        "units": Phrase("Unit"),
        "damping": Phrase("Damping, %"),
        "name": Phrase("Name"),
        "column": Phrase("Column"),
    },
    "upload": {
        "interval": Phrase("Seconds between samples"),
        "units": Phrase("Unit"),
        "gal_per_count": Phrase("Gal per count"),
        "channels": Phrase("Number of channels"),
        "skip": Phrase("Header lines"),
        "fortran": Phrase("Fortran format"),
        "station": Phrase("Station"),
        "start": Phrase("First sample, UTC"),
        "orientation": Phrase("Orientation"),
        "stationxml": Phrase("StationXML, among the files"),
    },
}
_PAGES = {
    "undo": ("/history", Phrase("Undo")),
    "history": ("/history", Phrase("History")),
    "earthquakes": ("/earthquakes", Phrase("Earthquakes")),
    "records": ("/records", Phrase("Catalog")),
    "import": ("/import", Phrase("Import a table")),
}
_ADVICE = re.compile(r"`labsync (\w+) ?([^`]*)`|(?<![\w-])--([a-z-]*[a-z])")


def with_links(text: object) -> Markup:
    """Turn a message's commands and flags into links. One with no page or field stays as it is."""
    return Markup(_ADVICE.sub(_link, str(escape(str(text)))))


def label_of(name: str) -> Phrase:
    return _FIELDS[_form()][name]


def fields_named(text: str) -> list[str]:
    names = (match[3].replace("-", "_") for match in _ADVICE.finditer(text) if match[3])
    return [name for name in names if name in _FIELDS[_form()]]


def _form() -> str:
    return "import" if request.path == "/import" else "upload"


def _link(match: re.Match[str]) -> str:
    command, rest, _ = match.groups()
    if names := fields_named(match[0]):
        field = "files" if names[0] == "stationxml" else names[0]
        address, label = f"/{_form()}#{_form()}-{field}", label_of(names[0])
    elif command == "undo" and (number := rest.partition(" ")[0]).isdigit():
        address, label = f"/history#entry-{number}", Phrase("Undo entry {number}", number=number)
    elif command == "withdraw" and rest.startswith("--station "):
        address, label = f"/stations/{rest.split()[1]}#withdraw", Phrase("Withdraw")
    elif command in _PAGES:
        address, label = _PAGES[command]
    else:
        return match[0]
    return f'<a href="{address}">«{escape(str(label))}»</a>'
