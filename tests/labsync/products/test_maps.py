import math
import re
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic
from matplotlib.path import Path

from bench.felt import network
from fieldd.common.language import speaking
from labsync.catalog.queries.shaking import StationShaking
from labsync.catalog.rows import EarthquakeRow
from labsync.processing.intensity import LEVELS
from labsync.products.maps import shaking
from labsync.products.maps.layout import View, compose
from labsync.products.maps.panel import Ground
from labsync.products.maps.scene import ACCENT, Hyperlink, Shape, Text, Tile
from labsync.products.maps.svg import as_svg

ACAPULCO = 16.70, -99.92
SIXTY = [(place.code, place.latitude, place.longitude) for place in network(60)]
CITY = SIXTY[30:]
SIZES = {"report": (532, 330), "desk": (530, None), "phone": (255, None)}


def quake_at(latitude, longitude):
    return EarthquakeRow("q", "table", "", latitude, longitude, 10, 7, "M", "", "", None)


def stations_at(places, intensity=4):
    return [
        StationShaking(code, "", *place, 12, 1, intensity, 50, "r", None, False, False)
        for code, *place in places
    ]


def scene_of(places, epicentre=ACAPULCO, size="report", silent=(), intensity=4, **more):
    readings = shaking.peaks_of(stations_at(places, intensity))
    subject = shaking.subject_of(quake_at(*epicentre), readings, silent)
    return compose(subject, more.pop("ground", Ground()), *SIZES[size], **more)


def texts(items):
    return [item for item in items if isinstance(item, Text)]


def words(items):
    return [text.words for text in texts(items)]


def symbols(panel):
    """By code: the shape, and its numeral if it is large enough for one."""
    return {
        link.tip.partition(":")[0]: link.parts
        for link in panel.items
        if isinstance(link, Hyperlink)
    }


def accented(panel):
    [shape] = [item for item in panel.items if isinstance(item, Shape) and item.fill == ACCENT]
    return shape.outlines[0]


@pytest.mark.parametrize("size", SIZES)
def test_sixty_stations_read_alike_at_every_size(size):
    scene = scene_of(SIXTY, size=size)
    region, inset = scene.panels
    assert {"Mexico City", "Acapulco", "ACAD 12"} <= set(words(region.items))
    assert {"Mexico City", "Epicentre, 308 km"} <= set(words(inset.items))
    star = accented(region).mean(axis=0)
    assert star == pytest.approx(scene.frames[0].locate([ACAPULCO])[0])
    numbered = set()
    for panel in scene.panels:
        discs = {code: p[0].outlines[0] for code, p in symbols(panel).items() if len(p) == 2}
        numbered |= discs.keys()
        for one, other in combinations(discs.values(), 2):
            assert math.dist(one.mean(axis=0), other.mean(axis=0)) > 0.85 * np.ptp(one[:, 0])
        for one, other in combinations(texts(panel.items), 2):
            (a, b), (c, d) = span_of(one), span_of(other)
            assert b <= c or d <= a or abs(one.y - other.y) >= (one.size + other.size) / 2
    assert numbered == {code for code, *_ in SIXTY}


def span_of(text):
    left = text.x - text.width * {"left": 0, "center": 0.5, "right": 1}[text.align]
    return left, left + text.width


@pytest.mark.parametrize("azimuth", range(10, 360, 60))
def test_an_arrow_at_the_edge_gives_the_epicentres_bearing_and_distance(azimuth):
    end = Geodesic.WGS84.Direct(4.6, -74.1, azimuth, 2_000_000)
    [panel] = scene_of([("ONE", 4.6, -74.1)], (end["lat2"], end["lon2"])).panels
    arrow = accented(panel)
    tail, tip = (arrow[0] + arrow[-1]) / 2, arrow[3]
    for east, south in (tip - tail, tip - panel.rect.centre):
        assert math.degrees(math.atan2(east, -south)) % 360 == pytest.approx(azimuth, abs=5)
    assert not panel.rect.grown(-5).holds(*tip)
    assert "Epicentre, 2000 km" in words(panel.items)


@pytest.mark.parametrize(("intensity", "degree"), [(1.2, 1), (4.4, 4), (4.5, 5), (9.9, 10)])
def test_a_colour_means_one_intensity_whatever_the_earthquake(intensity, degree):
    scene = scene_of(SIXTY[:1], intensity=intensity)
    disc, numeral = symbols(scene.panels[0])["ACAD"]
    assert (disc.fill, numeral.words) == (LEVELS[degree - 1].colour, LEVELS[degree - 1].numeral)
    assert {level.numeral for level in LEVELS} <= set(words(scene.margins))


@pytest.mark.parametrize(
    ("places", "epicentre", "panels", "said"),
    [
        (SIXTY[:3], ACAPULCO, 1, "Epicentro"),
        (CITY, (None, None), 1, "Aún no se conoce el epicentro."),
        (CITY[:3], ACAPULCO, 2, "Ciudad de México"),
        ([], ACAPULCO, 1, "Acapulco"),
        ([], (None, None), 0, "No hay mapa"),
        ([("A", None, None), *SIXTY[:1]], ACAPULCO, 1, "sin posición, que no aparecen: 1."),
        ([("TYPO", 19.4, 99.1), *CITY], ACAPULCO, 2, "en el mapa: TYPO."),
        ([(code, 19.4, -99.1) for code in "ABCDE"], ACAPULCO, 1, "E 12"),
        ([("A", -17.8, 177.4), ("B", -18.2, -178.8)], (-17, 180), 1, "Suva"),
        ([("POLE", -90, 0)], (-89, 100), 1, "POLE"),
    ],
)
def test_odd_networks_are_drawn_and_what_is_missing_is_said(places, epicentre, panels, said):
    with speaking("es"):
        scene = scene_of(places, epicentre)
    assert len(scene.panels) == panels
    assert said in " ".join(ElementTree.fromstring(svg := as_svg(scene)).itertext())
    assert not re.search(r"\b(nan|inf)\b", svg) and "GeoNames (CC BY 4.0)" in svg


def test_a_silent_station_is_a_cross_and_a_distant_one_does_not_stretch_the_map():
    silent = [("NEAR", 17.0, -100.1), ("BOGO", 4.6, -74.1), ("NONE", None, None)]
    scene = scene_of(SIXTY[:2], silent=silent)
    assert symbols(scene.panels[0]).keys() == {"ACAD", "CHIL", "NEAR"}
    assert "No reading" in words(scene.margins) and scene.frames[0].km_per_point < 1


def test_dense_cities_are_those_of_the_insets():
    found = shaking.dense_cities(quake_at(*ACAPULCO), stations_at(SIXTY), [])
    assert found == {"Mexico City": [code for code, *_ in CITY]}


def test_a_states_name_stays_inside_its_borders():
    scene = scene_of([("A", 4.8, -74.1)], (4.4, -74.0), size="desk")
    [frame], [panel] = scene.frames, scene.panels
    [name] = [text for text in texts(panel.items) if text.words == "CUNDINAMARCA"]
    bogota = [(4.75, -74.05), (4.6, -74.04), (4.45, -74.1), (4.45, -74.17), (4.62, -74.18)]
    assert not Path(frame.locate(bogota)).contains_point((name.x, name.y))


def test_tiles_lie_where_their_numbers_say():
    ground = Ground(tiles="http://127.0.0.1:1/{z}/{x}/{y}.png", credit="Theirs")
    scene = scene_of(CITY, ground=ground, view=View(-99.13, 19.8, 480))
    [frame], tiles = scene.frames, [i for i in scene.panels[0].items if isinstance(i, Tile)]
    [tile] = [tile for tile in tiles if tile.rect.holds(*frame.locate([(19.4326, -99.1332)])[0])]
    assert tile.address.endswith("/10/230/455.png")  # the Zócalo
    assert words(scene.margins)[-1].endswith("Theirs")


def test_a_code_stays_text():
    code = '<b x="&'
    svg = ElementTree.fromstring(as_svg(scene_of([(code, 16.9, -99.9)])))
    assert f"{code} 12" in [text.text for text in svg.iter("text")]
