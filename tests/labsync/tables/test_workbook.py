import io
import re
import zipfile
from datetime import UTC, datetime

import openpyxl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from fieldd.common.errors import Problem
from labsync.tables import read_table

TIME = datetime(2021, 3, 4, 10, 20, 1, tzinfo=UTC)
STYLES, BOOK, SHEET = "xl/styles.xml", "xl/workbook.xml", "xl/worksheets/sheet1.xml"


def changed(part, old, new, epoch=WINDOWS_EPOCH):
    book, saved, out = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.epoch = epoch
    book.active.append(["Fecha UTC", "Hora UTC", "Latitud", "Longitud", "Magnitud"])
    book.active.append([TIME.date(), TIME.time(), 4.4, -74.0, 5.6])
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(out, "w") as copy:
        for name in source.namelist():
            text = source.read(name).decode()
            if name == part:
                text, count = re.subn(old, new, text, count=1, flags=re.DOTALL)
                assert count
            copy.writestr(name, text)
    return out.getvalue()


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
@pytest.mark.parametrize(
    "oddity",
    [
        (STYLES, 'color theme="1"', 'color rgb="FFF"'),
        (STYLES, 'family val="2"', 'family val="34"'),
        (STYLES, "<fill>.*?</fill>", "<fill/>"),
        (STYLES, "<left ?/>", '<left style="none-such"/>'),
        (STYLES, "<cellStyle ", '<cellStyle xxid="1" '),
        (STYLES, 'name val="Calibri"', 'name val="A & B"'),
        (BOOK, "<workbookView ", '<workbookView WindowWidth="1" '),
        (BOOK, 'state="visible"', 'state="show"'),
        (SHEET, "<sheetView ", '<sheetView zoom="a" '),
        (SHEET, 'left="0.75"', 'left="0,75"'),
        ("docProps/core.xml", r">\d{4}-[^<]*<", ">yesterday<"),
    ],
)
def test_an_oddity_outside_the_cells_changes_nothing(oddity, epoch):
    [quake] = read_table(changed(*oddity, epoch))
    assert (quake.origin.time, quake.origin.magnitude) == (TIME, 5.6)


@pytest.mark.parametrize("damage", [(SHEET, "</row></sheetData>.*", ""), (BOOK, "<sheets>.*", "<")])
def test_damaged_cells_are_refused_with_the_reason(damage):
    with pytest.raises(Problem, match="xlsx file is damaged") as caught:
        read_table(changed(*damage))
    assert "None" not in str(caught.value)
