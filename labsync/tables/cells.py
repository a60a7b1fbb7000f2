"""The cells of a CSV file, a workbook, a saved web page or a GeoJSON list."""

import csv
import io
import json
import re
import zipfile
from collections.abc import Iterable, Iterator
from datetime import UTC, date, datetime, time, timedelta
from html.parser import HTMLParser
from itertools import islice
from typing import NamedTuple

from fieldd.common.errors import Problem
from fieldd.common.language import tr
from fieldd.common.limits import MIB
from fieldd.common.text import decode_text
from labsync.tables.workbook import read_sheets

MAX_ROWS = 500_000  # the whole of Mexico's list fits
MAX_TABLE_BYTES = 64 * MIB  # chosen, to limit memory

_MOST_COLUMNS = 500  # chosen: far more than any agency's list has
_FROM_GEOJSON = ("mag", "magType", "place", "net", "type", "status")


class Sheet(NamedTuple):
    name: str  # empty unless it is one of a workbook's
    rows: list[list[str]]


def readings(data: bytes) -> Iterator[list[Sheet]]:
    """Yield the file's sheets. Text is read once for each separator, the likeliest first."""
    if len(data) > MAX_TABLE_BYTES:
        raise _too_large()
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise Problem(tr("This is an old .xls file. Save it as .xlsx or CSV."))
    if data.startswith(b"PK"):
        yield _workbook(data)
        return
    text = decode_text(data).replace("\0", "")
    if text.lstrip().startswith("{") and "FeatureCollection" in text:
        yield [Sheet("", _bounded(_features(text)))]
        return
    if text.lstrip().startswith("<") and re.search("<table", text, re.IGNORECASE):
        yield [Sheet("", _bounded(_Page(text).rows))]
        return
    for separator in sorted(";\t,|", key=text[:20_000].count, reverse=True):
        lines = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            yield [Sheet("", _bounded(lines))]
        except csv.Error:
            continue


def _too_large() -> Problem:
    limits = f"{MAX_ROWS}, {MAX_TABLE_BYTES // MIB} MiB"
    return Problem(
        tr("The table passes the limits (rows, size): {limits}. Split it.", limits=limits)
    )


def _bounded(rows: Iterable[Iterable[object]]) -> list[list[str]]:
    cells = []
    for number, row in enumerate(rows):
        texts = [_text(value) for value in islice(row, _MOST_COLUMNS)]
        if number < MAX_ROWS:
            cells.append(texts)
        elif any(texts):
            raise _too_large()
        elif number > 3 * MAX_ROWS:  # beyond a spreadsheet's last row
            break
    return cells


def _text(value: object) -> str:
    if isinstance(value, str):
        return " ".join(value.split())
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    if isinstance(value, float):
        return f"{value:.15g}"
    return "" if value is None else str(value)


def _workbook(data: bytes) -> list[Sheet]:
    try:
        unpacked = sum(info.file_size for info in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > 4 * MAX_TABLE_BYTES:
            raise _too_large()
        return [Sheet(*sheet) for sheet in read_sheets(data, _bounded).items()]
    except Problem:
        raise
    except Exception as error:  # a damaged workbook can fail in any layer: zip, XML or openpyxl
        raise Problem(
            tr(
                "This xlsx file is damaged ({reason}). Download it again, or open it in a "
                "spreadsheet and save it again.",
                reason=str(error.__cause__ or error)[:200],
            )
        ) from None


def _features(text: str) -> list[list[object]]:
    """Return the rows of a GeoJSON list as the USGS writes it, with times in milliseconds."""
    rows: list[list[object]] = [["id", "time UTC", *_FROM_GEOJSON, "lon", "lat", "depth"]]
    try:
        for feature in json.loads(text)["features"]:
            said = feature["properties"]
            if isinstance(moment := said.get("time"), int):
                moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=moment)
            place = feature["geometry"]["coordinates"]
            rows.append([feature.get("id"), moment, *map(said.get, _FROM_GEOJSON), *place])
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        raise Problem(tr("This GeoJSON is not a list of earthquakes. Download CSV.")) from None
    return rows


class _Page(HTMLParser):
    """The rows of a page's tables. Some agencies' ".xls" files are such pages."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.rows: list[list[str]] = []
        self._is_in_cell = False
        self.feed(text)

    def handle_starttag(self, tag: str, attrs: object) -> None:
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th") and self.rows:
            self.rows[-1].append("")
            self._is_in_cell = True
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        self._is_in_cell &= tag not in ("td", "th", "tr", "table")

    def handle_data(self, data: str) -> None:
        if self._is_in_cell and self.rows[-1]:
            self.rows[-1][-1] += data
