"""Tables and records that come through the site."""

import errno
import io
import re
import zipfile

import numpy as np
import pytest

from labsync.archive import contents
from labsync.catalog.owners import owner_table
from labsync.model.owners import Ownership
from tests.labsync.catalog.inline import GAL, inline_lab
from tests.labsync.web.desk import desk_at, errors, plain
from tests.support import synthetic_evt

EVT, OTHER = synthetic_evt(station="A"), synthetic_evt(station="B")
COLUMNS = "".join(f"{value:.5f}\n" for value in GAL[0]).encode()


@pytest.fixture
def desk(tmp_path):
    with desk_at(tmp_path / "lab") as desk:
        yield desk


def zipped(**members):
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return out.getvalue()


def upload(desk, *files, **options):
    page = desk.send("/upload", "upload", files, **options).text
    fates = re.findall(r'badge \w*">([\w ]+)</span></td>\s*<td class="name">(.*?)<', page)
    return {plain(name): fate for fate, name in fates}


def preview(desk, table, **given):
    reply = desk.send("/import", "import", [("t.csv", table.encode())], **given)
    digest = re.search(r'name="previewed" value="(\w+)"', reply.text)
    return reply, {"action": "import", "previewed": digest and digest[1]}


def test_only_what_the_preview_showed_is_imported(desk):
    table, before = "code,lat,lon,colour\nA,4.65,-74.1,red\nC,5,-75,\n", desk.stored()
    shown, confirmed = preview(desk, table)
    for said in ("1 new, 1 revised", "Latitude: 4.6 → 4.65", "Soil: clay → —", "used: colour"):
        assert said in plain(shown.text)
    swapped = preview(desk, table.replace("4.65", "4.66"), **confirmed)[0]
    assert "Nothing was imported" in swapped.text
    unsigned = preview(desk, table, **confirmed, why="")[0]
    assert (unsigned.status_code, list(errors(unsigned))) == (400, ["import-why"])
    assert desk.stored() == before
    assert "entry 2 of the history" in preview(desk, table, **confirmed)[0].text
    assert desk.history()[0] == ("duty", "a test", "Imported stations: A, C")
    assert "has all of this already" in preview(desk, table)[0].text


@pytest.mark.parametrize(
    ("table", "field", "answer", "shown"),
    [
        (
            "fecha,hora local,lat,lon,mag\n2021-03-04,00:06:03,4.4,-74,5\n",
            "zone",
            "America/Bogota",
            "2021-03-04 05:06:03 UTC",
        ),
        ("time,lat,lon,mag\n03/04/2021 05:06,4.4,-74,5\n", "date_order", "dmy", "2021-04-03 05:06"),
        ("Period (s),Sa (g)\n0.1,0.5\n1,0.25\n", "for_station", "a", "Sa, gal: 490, 245"),
    ],
)
def test_a_tables_question_is_answered_in_the_form(desk, table, field, answer, shown):
    said = errors(preview(desk, table)[0])
    assert f"import-{field}" in said and "--" not in said["import-files"]
    assert shown in plain(preview(desk, table, **{field: answer})[0].text)


def test_an_upload_says_what_became_of_each_file(desk):
    desk.lab.ingest(known := synthetic_evt(station="A", seed=1))
    assert upload(
        desk,
        ("../<b>.evt", EVT),
        ("old.evt", known),
        ("card.zip", zipped(b=OTHER, again=EVT, notes=b"Went well.")),
        ("old.evt", b""),
        ("empty.zip", zipped()),
        ("cut.zip", zipped(b=OTHER)[:200]),
        ("bare.txt", COLUMNS),
    ) == {
        "<b>.evt": "taken",
        "old.evt": "known already",
        "card.zip/b": "taken",
        "card.zip/again": "known already",
        "card.zip/notes": "left out",
        "old.evt (2)": "not taken",
        "empty.zip": "not taken",
        "cut.zip": "not taken",
        "bare.txt": "not taken",
    }
    assert desk.history()[0] == ("duty", "a test", "Uploaded <b>.evt, card.zip/b")
    assert "cut.zip" in desk.site.get("/upload?entry=2").text
    assert upload(desk, ("again.evt", EVT)) == {"again.evt": "known already"}
    assert desk.history()[0] == ("duty", "a test", "Uploaded again.evt")


def test_miniseed_takes_its_scale_from_the_stationxml_sent_with_it(desk, tmp_path):
    desk.lab.ingest(EVT)
    [original] = desk.lab.records()
    seed, xml = (
        desk.site.get(f"/fdsnws/{query}&station=A").data
        for query in (
            "dataselect/1/query?start=2021-03-04&end=2021-03-05",
            "station/1/query?level=response",
        )
    )
    with desk_at(tmp_path / "other") as other:
        assert upload(other, ("a.XML", xml), ("a", seed)) == {"a": "taken", "a.XML": "used"}
        assert other.lab.records()[0].pga == pytest.approx(original.pga, rel=0.01)


def test_a_full_disk_leaves_an_entry_for_what_was_taken(desk, monkeypatch):
    store = contents.store_original

    def store_some(lab, data, *more):
        if data == OTHER:
            raise OSError(errno.ENOSPC, "")
        return store(lab, data, *more)

    monkeypatch.setattr(contents, "store_original", store_some)
    assert upload(desk, ("a", EVT), ("b", OTHER)) == {"a": "taken", "b": "not taken"}
    assert desk.history()[0][2] == "Uploaded a"


def test_uploads_are_undone_and_rebuilt(desk, tmp_path):
    def peaks():
        """In powers of ten above the numbers in the file."""
        return {
            row.station: round(np.log10(row.pga / abs(GAL[0]).max())) for row in desk.lab.records()
        }

    file, told = ("bare.txt", COLUMNS), {"interval": "0,02", "station": "c"}
    upload(desk, file, **told, units="gal")
    assert upload(desk, file, **told, units="m/s2") == {"bare.txt": "read anew"}
    assert peaks() == {"C": 2}
    desk.undo(3)
    assert peaks() == {"C": 0}
    desk.undo(2)
    assert peaks() == {}
    assert upload(desk, file, **told | {"station": "D"}, units="gal") == {"bare.txt": "taken"}
    assert peaks() == {"D": 0}

    upload(desk, ("a", EVT), ("b", OTHER))
    desk.undo(7)
    desk.lab.deliver("A", EVT)  # which the station's receipt says that the lab has
    assert peaks().keys() == {"A", "D"}
    (tmp_path / "copy").mkdir()
    (tmp_path / "copy" / "archive").symlink_to(desk.lab.lab.archive)
    with inline_lab(tmp_path / "copy") as rebuilt:
        assert rebuilt.state() == desk.lab.state()

    desk.send(f"/records/{desk.lab.records()[0].sha256}", "withdraw", action="withdraw")
    assert upload(desk, ("a", EVT)) == {"a": "left out"}


def test_wrong_options_take_nothing(desk):
    before = desk.stored()
    wrong = {"interval": "0", "channels": "1,5", "units": "furlongs", "start": "2021-03-04"}
    reply = desk.send("/upload", "upload", [("a", EVT)], **wrong)
    assert errors(reply).keys() == {f"upload-{name}" for name in wrong}
    assert errors(desk.send("/upload", "upload")) == {"upload-files": "Choose a file."}
    assert desk.stored() == before


def test_a_table_of_owners_is_previewed_and_imported(desk):
    table = "red;propietario;licencia\nXX;Red Andina;CC BY 4.0\n"
    reply, confirmed = preview(desk, table)
    assert "Red Andina" in reply.text and "CC BY 4.0" in reply.text
    preview(desk, table, **confirmed)
    assert owner_table(desk.lab.db) == (Ownership("XX", "Red Andina", licence="CC BY 4.0"),)
