import math
import re
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from bench.felt import network
from fieldd.common.language import speaking
from labsync.catalog.queries.shaking import StationShaking
from labsync.catalog.rows import EarthquakeRow
from labsync.processing.intensity import LEVELS, Intensity
from labsync.products.maps import pictures, shaking
from labsync.products.maps.layout import View, compose
from labsync.products.maps.panel import Ground
from labsync.products.maps.scene import ACCENT, Hyperlink, Shape, Text, Tile
from labsync.products.maps.svg import as_svg

ACAPULCO = 16.70, -99.92
SIXTY = [(place.code, place.latitude, place.longitude) for place in network(60)]
CITY = SIXTY[30:]
# As in 2021: a dozen on the coast, two of them at one site, then the capital and the far west.
COAST = [(f"C{n}", 16.8 + 0.11 * (n % 3), -99.75 + 0.07 * n * (-1) ** n) for n in range(11)]
FELT = [*COAST, ("TWIN", *COAST[0][1:]), *CITY, ("WEST", 19.05, -104.3), ("EAST", 17.07, -96.72)]
SIZES = {"report": (532, 330), "desk": (530, None), "phone": (255, None)}


def quake_at(latitude, longitude):
    return EarthquakeRow("q", "table", "", latitude, longitude, 10, 7, "M", "", "", None)


def stations_at(places, intensity=4):
    return [
        StationShaking(code, "", *place, 12, 1, Intensity(intensity), 50, "r", None, False, False)
        for code, *place in places
    ]


def scene_of(places, epicentre=ACAPULCO, size="report", silent=(), intensity=4, **more):
    readings = shaking.peaks_of(stations_at(places, intensity))
    subject = shaking.subject_of(quake_at(*epicentre), readings, silent)
    return compose(subject, more.pop("ground", Ground()), *SIZES[size], **more)


def texts(items):
    parts = (item.parts[0] if isinstance(item, Hyperlink) else item for item in items)
    return [part for part in parts if isinstance(part, Text)]


def words(items):
    return [text.words for text in texts(items)]


def symbols(panel):
    """By code: the shape, and its numeral if it is large enough for one."""
    return {
        link.tip.partition(":")[0]: link.parts
        for link in panel.items
        if isinstance(link, Hyperlink) and isinstance(link.parts[0], Shape)
    }


def accented(panel):
    [shape] = [item for item in panel.items if isinstance(item, Shape) and item.fill == ACCENT]
    return shape.outlines[0]


def mercator(frame, latitude, longitude):
    """Where a place belongs on the page, by the textbook's formula."""
    north = math.degrees(math.log(math.tan(math.pi / 4 + math.radians(latitude) / 2)))
    left, top, right, bottom = frame.rect
    x = (left + right) / 2 + frame.scale * (longitude - frame.x)
    return x, (top + bottom) / 2 - frame.scale * (north - frame.y)


def belonging(scene):
    """Each panel's stations in the order of drawing, the strongest last, with their true spots."""
    return [
        (code, spot)
        for frame in scene.frames
        for code, *place in reversed(FELT)
        if frame.rect.holds(*(spot := mercator(frame, *place)))
    ]


@pytest.mark.parametrize("view", [None, View(150)])
@pytest.mark.parametrize("size", SIZES)
def test_the_svg_has_every_station_at_its_true_place_and_the_strongest_on_top(size, view):
    scene = scene_of(FELT, size=size, view=view)
    links = ElementTree.fromstring(as_svg(scene)).findall(".//a[path]")
    assert len(links) >= len(COAST)
    for link, (code, spot) in zip(links, belonging(scene), strict=True):
        outline = np.array(re.findall(r"-?[\d.]+", link.find("path").get("d")), float)
        assert link.findtext("title").startswith(f"{code}:")
        assert math.dist(outline.reshape(-1, 2).mean(axis=0), spot) < 0.1


def test_the_figure_has_every_station_at_its_true_place():
    (width, height), scene = SIZES["report"], scene_of(FELT)
    axes = Figure((width / 72, height / 72), dpi=72).add_axes((0, 0, 1, 1))
    subject = shaking.subject_of(quake_at(*ACAPULCO), shaking.peaks_of(stations_at(FELT)), [])
    pictures.paint(axes, subject, Ground())
    colour = to_rgba(subject.marks[0].symbol.colour)
    discs = [
        patch.get_transform().transform(patch.get_path().vertices[:-1])
        for patch in axes.findobj(PathPatch)
        if patch.get_facecolor() == colour and patch.get_clip_on()
    ]
    for disc, (_, (x, y)) in zip(discs, belonging(scene), strict=True):
        assert math.dist(disc.mean(axis=0), (x, height - y)) < 0.01


@pytest.mark.parametrize("size", SIZES)
def test_the_strongest_shaking_gets_the_first_inset_and_the_first_labels(size):
    scene = scene_of(FELT, size=size)
    region, coast, city = scene.panels
    assert {"Mexico City", "Acapulco", "WEST 12"} <= set(words(region.items))
    assert {"Epicentre", "TWIN 12", *(f"C{n} 12" for n in range(5))} <= set(words(coast.items))
    assert {"Mexico City", *(f"{code} 12" for code, *_ in CITY[:5])} <= set(words(city.items))
    assert accented(coast).mean(axis=0) == pytest.approx(mercator(scene.frames[1], *ACAPULCO))
    assert [len(symbols(coast)[code]) for code in ("C0", "TWIN")] == [2, 1]  # only one numeral
    for panel in scene.panels:
        for one, other in combinations(texts(panel.items), 2):
            (a, b), (c, d) = span_of(one), span_of(other)
            assert b <= c or d <= a or abs(one.y - other.y) >= (one.size + other.size) / 2


@pytest.mark.parametrize("size", ["desk", "phone"])
@pytest.mark.parametrize(
    ("places", "epicentre", "kept"),
    [(FELT, ACAPULCO, ACAPULCO), (CITY, ACAPULCO, ACAPULCO), (FELT, (None, None), FELT[0][1:])],
)
def test_zooming_keeps_the_epicentre_in_view_or_else_the_strongest(places, epicentre, kept, size):
    for scale in (100, 800, 20_000):
        [frame] = scene_of(places, epicentre, size, view=View(scale)).frames
        assert frame.scale == scale and frame.rect.grown(-20).holds(*mercator(frame, *kept))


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


def test_any_value_is_mapped_with_its_own_legend_and_the_largest_on_top():
    scale = shaking.Scale("PSA at 1 s, gal", "gal", (3, 10, 30, 100, 300, 1000))
    values = {"ACAD": (20, None), "CHIL": (450, "at_least")}
    subject = shaking.subject_of_values(quake_at(*ACAPULCO), stations_at(SIXTY), values, scale)
    scene = compose(subject, Ground(), 260, 200)
    fills = {code: parts[0].fill for code, parts in symbols(scene.panels[0]).items()}
    steps = {step.inside: step.colour for step in subject.legend.steps}
    assert list(fills.items()) == [("ACAD", steps["10–30"]), ("CHIL", steps["300–1000"])]
    assert "PSA at 1 s, gal" in words(scene.margins)


def test_a_states_name_stays_inside_its_borders():
    scene = scene_of([("A", 4.8, -74.1)], (4.4, -74.0), size="desk")
    [frame], [panel] = scene.frames, scene.panels
    [name] = [text for text in texts(panel.items) if text.words == "CUNDINAMARCA"]
    bogota = [(4.75, -74.05), (4.6, -74.04), (4.45, -74.1), (4.45, -74.17), (4.62, -74.18)]
    assert not Path(frame.locate(bogota)).contains_point((name.x, name.y))


def test_tiles_lie_where_their_numbers_say():
    ground = Ground(tiles="http://127.0.0.1:1/{z}/{x}/{y}.png", credit="Theirs")
    scene = scene_of(CITY, ground=ground, view=View(480, (-99.13, 19.8)))
    [frame], tiles = scene.frames, [i for i in scene.panels[0].items if isinstance(i, Tile)]
    [tile] = [tile for tile in tiles if tile.rect.holds(*frame.locate([(19.4326, -99.1332)])[0])]
    assert tile.address.endswith("/10/230/455.png")  # the Zócalo
    assert words(scene.margins)[-1].endswith("Theirs")


def test_codes_and_names_stay_text_even_with_control_characters():
    [reading] = shaking.peaks_of(stations_at([('<b x="&\x0b', 16.9, -99.9)]))
    far = reading._replace(code="F\x01R", place=(-40, 30))
    readings = [reading._replace(name="A\x00\x1b\ufffeB"), far]
    scene = compose(shaking.subject_of(quake_at(*ACAPULCO), readings, []), Ground(), 530)
    said = "|".join(ElementTree.fromstring(as_svg(scene)).itertext())
    assert '|<b x="&\ufffd 12|' in said and "A\ufffd\ufffd\ufffdB" in said and "F\ufffdR." in said
