"""The cells of an xlsx workbook, whatever is wrong with its other parts."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable
from typing import TypeVar

T = TypeVar("T")

_TAG = rb"(?:\w+:)?"  # some programs give every element a prefix
_NOT_NEEDED = re.compile(r"docProps/|xl/(theme|chartsheets|worksheets/_rels)/")
_STYLES = (
    b'<styleSheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
    b"<numFmts>%s</numFmts><fonts><font/></fonts><fills><fill><patternFill/></fill></fills>"
    b"<borders><border/></borders><cellXfs>%s</cellXfs></styleSheet>"
)


def read_sheets(data: bytes, take: Callable[[Iterable[Iterable[object]]], T]) -> dict[str, T]:
    """Return what `take` makes of each sheet's rows, by the sheet's name."""
    import openpyxl

    def read(content: bytes) -> dict[str, T]:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in book.worksheets:  # web exports misstate their size, and would be cut
                sheet.reset_dimensions()
            return {sheet.title: take(sheet.values) for sheet in book.worksheets}

    try:
        return read(data)
    except (ValueError, TypeError, LookupError, AttributeError, SyntaxError):
        # openpyxl refuses a whole workbook for one colour, margin or name that breaks the standard.
        return read(_only_cells(data))


def _only_cells(data: bytes) -> bytes:
    """Return the workbook with only its cells, its sheets' names, and what marks a date."""
    source, out = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    with zipfile.ZipFile(out, "w") as copy:
        for name in dict.fromkeys(source.namelist()):
            if _NOT_NEEDED.match(name):
                continue
            part = source.read(name)
            if name == "xl/styles.xml":
                part = _number_formats(part)
            elif name == "xl/workbook.xml":
                epoch = rb'<\g<prefix>workbookPr date1904="1"/>'
                is_1904 = bool(re.search(rb"date1904=.(1|true)", part))
                part = _keeping(re.sub(rb'\sstate="\w*"', b"", part), b"sheets", epoch * is_1904)
            elif name.startswith("xl/worksheets/"):
                part = _keeping(part, b"sheetData")
            copy.writestr(name, re.sub(rb"<(%srPr)>[^\0]{0,2000}?</\1>" % _TAG, b"", part))
    return out.getvalue()


def _keeping(part: bytes, tag: bytes, before: bytes = b"") -> bytes:
    """Return an XML part with only one child of its root, and `before` ahead of that."""
    root = re.search(rb"<((?P<prefix>%s)\w+)[^<>]*>" % _TAG, part)
    if not root:
        return part
    name = root["prefix"] + tag
    first, last = part.find(b"<" + name), part.rfind(b"</%s>" % name)
    if last < 0 and not re.search(rb"<%s\s*/>" % name, part):
        return part  # it is cut short, which must not pass for an empty sheet
    child = part[first : last + len(name) + 3] if last > 0 else b""
    return part[: root.end()] + root.expand(before) + child + b"</%s>" % root[1]


def _number_formats(styles: bytes) -> bytes:
    """Return a stylesheet with only the number formats, which tell dates from other numbers."""

    def each(tag: bytes, within: bytes) -> list[bytes]:
        section = re.split(rb"</?%s%s\b" % (_TAG, within), styles)[1:2]
        return re.findall(rb'<%s%s\b((?:[^<>"]|"[^"<]*")*)>' % (_TAG, tag), b"".join(section))

    def number(element: bytes) -> bytes:
        return b"".join(re.findall(rb'numFmtId="\d+"', element)[:1]) or b'numFmtId="0"'

    formats = (
        b"<numFmt %s %s/>" % (number(element), code[0])
        for element in each(b"numFmt", b"numFmts")
        if (code := re.search(rb'formatCode="[^"]*"', element))
    )
    cells = (b"<xf %s/>" % number(element) for element in each(b"xf", b"cellXfs"))
    return _STYLES % (b"".join(formats), b"".join(cells))
