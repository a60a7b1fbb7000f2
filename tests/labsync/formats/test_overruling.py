"""What replaces or shifts a file's own values is named, and no time is made up."""

import io
from datetime import UTC, datetime

import pytest

from fieldd.common.errors import UsageProblem
from labsync.intake import uploading
from tests.labsync.catalog.inline import inline_lab
from tests.labsync.formats.test_agencies import smc
from tests.labsync.formats.test_columns import A, read, table
from tests.labsync.web.desk import desk_at, plain
from tests.support import codes, real, run_labsync

NOON = datetime(2021, 3, 4, 12, tzinfo=UTC)


def columns(header="Start: 2021-03-04 12:00:00"):
    return f"Station: ZQ\ndt = 0.01\nUnits: gal\n{header}\nNS EW UD\n{table(A, A / 2, A / 3)}"


@pytest.mark.parametrize(
    ("name", "same", "other", "stated", "level"),
    [
        ("interval", 0.01, 0.005, "0.01 s", "warning"),
        ("channels", 3, 1, "3", "warning"),
        ("station", "zq", "ZR", "ZQ", "info"),
        ("start", NOON, NOON.replace(hour=17), "2021-03-04T12:00:00", "info"),
        ("orientation", "N00E,N90E,V", "V,N00E,N90E", "N00E,N90E,V", "info"),
    ],
)
def test_an_option_that_contradicts_the_file_is_named(name, same, other, stated, level):
    assert "options.overruled" not in codes(read(columns(), **{name: same}).findings)
    [found] = (f for f in read(columns(), **{name: other}).findings if "overruled" in f.code)
    assert found.message.startswith(f"The file says {stated}")
    assert f"--{name}" in found.message and found.level == level


@pytest.mark.parametrize(
    ("note", "hour"),
    [
        ("Nota: descargado el 2021-03-06 08:00 (UTC-5)", 12),
        ("Generated 2021-03-06 (UTC-5)", 12),
        ("Times are local (UTC-5)", 17),
    ],
)
def test_only_a_note_about_the_times_shifts_them_and_it_is_quoted(note, hour):
    record = read(columns(f"{note}\nStart: 2021-03-04 12:00:00"))
    quoted = [note in f.message for f in record.findings if f.code == "time.zone_of_note"]
    assert (record.start.hour, quoted) == (hour, [True] * (hour != 12))


@pytest.mark.parametrize(
    ("header", "start"),
    [
        ("Date: 2021-03-04\nTime: 12:00:00", NOON),
        ("Fecha (dd/mm/aaaa): 04/03/2021\nHora (UTC-5): 07:00:00", NOON),
        ("Fecha y hora: 2021-03-04 12:00:00", NOON),
        ("Date: 2021-03-04\nTime: 12:00:00\nMagnitude: 5", None),
        ("Date: 2021-03-04\nTime: 12:00:00\nTrigger time: 12:00:10", None),
    ],
)
def test_a_plain_date_and_time_are_the_start_if_nothing_else_can_be_meant(header, start):
    record = read(columns(header))
    assert (record.start, "time.not_first_sample" in codes(record.findings)) == (start, not start)


def test_an_impossible_date_in_smc_is_named():
    for impossible in ({3: 366}, {4: 25}, {5: 61}):
        record = read(smc(integers=impossible))
        assert (record.start, codes(record.findings)) == (None, {"time.unreadable"})
    assert "time.origin_unreadable" in codes(read(smc().replace("06  30", "06  31")).findings)


def test_one_start_is_refused_for_records_at_different_times(home, tmp_path):
    folder = real("../cases/field/18-two-triggers-in-one-file")
    start = ("--start", "2021-03-04T10:20:00")
    alone = home.file((folder / "ZQTT.mseed").read_bytes())
    days = [home.file(columns(f"Start: 2021-03-0{day} 12:00:00")) for day in (4, 5)]
    for files in ([folder], [alone], days):
        assert "at different times" in home("ingest", *files, *start, exits=2)
    assert home.records() == []
    assert "at different times" in run_labsync("examine", alone, *start, exits=2)
    twin = home.file(columns().replace("ZQ", "ZR"))
    home("ingest", days[0], twin, *start)
    assert [row["start"][:19] for row in home.records()] == [start[1]] * 2
    with inline_lab(tmp_path / "other") as lab, pytest.raises(UsageProblem, match="different"):
        sent = [("a", io.BytesIO(alone.read_bytes()))]
        uploading.upload(lab.lab, lab.db, sent, {"why": "new", "start": start[1]}, "ana")


def test_miniseed_that_the_table_scales_names_an_option_without_effect(home):
    folder = real("../cases/field/05-vault-depth")
    home("import", folder / "ZQVT.xml")
    said = home("ingest", home.file((folder / "ZQVT.mseed").read_bytes()), "--interval", 0.5)
    assert "--interval had no effect on 1 of 1" in said


def test_lists_do_not_show_an_origin_time_as_a_start(home):
    home.ingest(smc())
    assert "2018-06-30, time unknown" in home("records")
    assert home.records()[0]["time"].startswith("2018-06-30T02:10")
    with desk_at(home.path) as desk:
        assert "2018-06-30, time unknown" in plain(desk.site.get("/records").text)
