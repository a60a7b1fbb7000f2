import pytest

from labsync.model.epochs import StationEpoch
from labsync.model.soils import soil_in, soil_kind


@pytest.mark.parametrize(
    ("said", "kind"),
    [
        ("Rocas Metamórficas", "rock"),
        ("ROCA (CONO VOLCANICO)", "rock"),
        ("Granito alterado", "rock"),
        ("S1", "rock"),
        ("EC8 A*", "rock"),
        ("Areno-limoso, compacto", "firm"),
        ("Arena, poco compacta", "soil"),
        ("SUELO DURO", "firm"),
        ("Terreno firme, materiales compactos (limos, arenas, gravas)", "firm"),
        ("Rocas sedimentarias, aluvial", "soil"),
        ("Transición", "soil"),
        ("Suelo/Roca", "soil"),
        ("Arcilloso, zona lago", "soft"),
        ("DEPOSITOS LACUSTRES", "soft"),
        ("Terreno blando, material compresible (arcillas)", "soft"),
        ("Alto riesgo sísmico", None),
        ("", None),
    ],
)
def test_the_kind_of_ground_that_headers_describe(said, kind):
    assert soil_kind(said) == kind


@pytest.mark.parametrize(
    ("header", "soil"),
    [
        ({"TIPO DE SUELO": "ROCA  BASALTICA"}, "ROCA BASALTICA"),
        ({"Soil type (ATC 1985)": "S3"}, "S3"),
        ({"Geol": "ROCA"}, "ROCA"),
        ({"text": ["Coords: 34.0 -117.7  Site geology: Deep alluvium"]}, "Deep alluvium"),
        ({"text": ["Coords: 34.0 -117.7  Site geology:", "Recorder: K2"]}, ""),
        ({"SITE_CLASSIFICATION_EC8": "B*"}, "EC8 B*"),
        ({"TIPO DE SUELO": "-"}, ""),
    ],
)
def test_each_format_states_its_soil(header, soil):
    assert soil_in(header) == soil


def test_the_table_outranks_the_header():
    assert StationEpoch("A").or_stated("", "ROCA").is_rock
    assert StationEpoch("A", geology="rock").or_stated("", "SUELO").is_rock
    assert not StationEpoch("A", vs30=150).or_stated("", "ROCA").is_rock
