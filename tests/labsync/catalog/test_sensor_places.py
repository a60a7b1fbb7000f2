"""Which sensor is the ground: vaults, slow streams, and names that say roof or borehole."""

from dataclasses import replace

import obspy
import pytest

from fieldd.record import Sensor
from labsync import formats
from labsync.formats.base import Export
from labsync.notation.locations import sensor_at_depth, sensor_in_name
from tests.support import codes, real, synthetic_evt


@pytest.mark.parametrize("case", ["04-two-rates", "05-vault-depth"])
def test_the_ground_peak_is_of_the_fastest_stream_and_may_be_in_a_vault(home, case):
    home("import", real("../cases/field/earthquake.csv"))
    home("ingest", real(f"../cases/field/{case}"))
    [record] = home.records()
    assert record["ground_pga"] == pytest.approx(100, abs=1)
    home("shakemap", "20210304102001", "--out", home.folder / "out")
    assert f'code="{record["station"]}"' in (home.folder / "out/labsync_dat.xml").read_text()


def test_a_slow_stream_in_files_of_its_own_does_not_give_the_stations_peak(home):
    case, folder = real("../cases/field/04-two-rates"), home.folder / "apart"
    folder.mkdir()
    (folder / "station.xml").write_bytes((case / "ZQHB.xml").read_bytes())
    for trace in obspy.read(case / "ZQHB.mseed"):
        trace.write(folder / f"{trace.id}.mseed", "MSEED")
    home("import", real("../cases/field/earthquake.csv"))
    home("ingest", folder)
    [quake] = home("earthquakes", "--json")
    assert quake["ground_pga"] == pytest.approx(100, abs=1)


@pytest.mark.parametrize(
    ("depth_m", "place"), [(None, "surface"), (1.8, "surface"), (3, "surface"), (5, "borehole")]
)
def test_a_vault_is_at_ground_level(depth_m, place):
    assert sensor_at_depth(depth_m) == Sensor(place=place, depth_m=depth_m)


@pytest.mark.parametrize(
    ("name", "sensor"),
    [
        ("ESC. SEC. NO. 3, AZOTEA - CENTRO EDIF.1", Sensor(place="roof")),
        ("SCT (POZO 40 MTS)", Sensor(place="borehole", depth_m=40)),
        ("Estación No.6, Coyoacán, pozo de 12,5 m.", Sensor(place="borehole", depth_m=12.5)),
        ("Chapultepec (pozo)", Sensor(place="borehole")),
        ("Treasure Island downhole", Sensor(place="borehole")),
        ("Torre Norte, piso 14", Sensor(place="structure", floor=14)),
        ("City Hall 7th Floor", Sensor(place="structure", floor=7)),
        ("Hospital, piso 1", None),
        ("Patio (pozo 2 m)", None),
        ("POZO ALMONTE", None),
        ("El Pozo", None),
        ("Estadio de Techo", None),
        ("Zaragoza, superficie y pozo 83 m", None),
        ("Waterproofing Works", None),
    ],
)
def test_what_a_stations_name_says_of_its_sensor(name, sensor):
    assert sensor_in_name(name) == sensor


def test_a_roof_by_its_name_is_not_the_ground_until_the_table_answers(home):
    record = replace(formats.read(synthetic_evt(station="EX08")), station_name="ESCUELA, AZOTEA")
    home.ingest(*formats.write(Export(record), "asa").values())
    [asked] = home.records()
    assert (asked["ground_pga"], asked["quality"]) == (None, "good")
    assert "station.place_in_name" in codes(asked["findings"])
    home.load("code,lat,lon,sensors\nEX08,19.4,-99.1,surface\n")
    [answered] = home.records()
    assert answered["ground_pga"] > 0
    assert "station.place_in_name" not in codes(answered["findings"])
