import json
import pickle

import numpy as np
import pytest

from beamloop.model import Coverage, Excitation, Goal, InputError, Region, evaluate, layouts
from beamloop.model.directions import cut, from_uv
from beamloop.model.goals.earth_view import View
from beamloop.model.goals.outline import Outline

SQUARE = [[-0.2, -0.2], [0.2, -0.2], [0.2, 0.2], [-0.2, 0.2]]
ISLAND = [[0.5, 0.0], [0.6, 0.0], [0.55, 0.1]]
LAND = [[-110, 15], [-90, 15], [-90, 30], [-110, 30], [-110, 15]]
LAKE = [[-102, 21], [-98, 21], [-98, 24], [-102, 24], [-102, 21]]


def parse(folder, **table):
    return Goal.parse(table, "goal", folder)


def test_islands_and_margins(tmp_path):
    goal = parse(
        tmp_path,
        coverage={"inside": [SQUARE, ISLAND]},
        sidelobes=[{"outside": "coverage", "margin": 0.1}],
    )
    points = from_uv([0, 0.55, 0.2, 0.29, 0.31, 0.28, 0.69], [0, 0.05, 0.2, 0, 0, 0.28, 0])
    assert goal.coverage.contains(points).tolist() == [1, 1, 1, 0, 0, 0, 0]
    assert goal.sidelobes[0].contains(points).tolist() == [0, 0, 0, 0, 1, 1, 0]
    assert pickle.loads(pickle.dumps(goal)).coverage.contains(points).sum() == 3
    assert Region(inside=SQUARE).inside == tuple(map(tuple, SQUARE))


def test_the_view_is_that_of_the_papers_equations():
    earth, height, centre = 6378.137, 35_786.033, np.radians(23)
    places = np.array([[-117.0, 32.5], [-87, 21], [-102, 23]])
    east, north = np.radians(places - [-102, 0]).T
    x, y = earth * np.cos(north) * np.sin(east), earth * np.sin(north)
    z = height + earth - earth * np.cos(north) * np.cos(east)
    turn = np.arctan(earth * np.sin(centre) / (height + earth * (1 - np.cos(centre))))
    expected = np.stack([x, y * np.cos(turn) - z * np.sin(turn)]) / np.sqrt(x**2 + y**2 + z**2)
    assert View(-102, (-102, 23)).uv(places) == pytest.approx(expected.T, abs=1e-12)


def test_geojson_with_a_lake_and_a_neighbour_in_the_same_view(tmp_path):
    shapes = [
        {"type": "MultiPolygon", "coordinates": [[LAND, LAKE]]},
        {"type": "Point", "coordinates": [0, 0]},
        None,
    ]
    features = [{"type": "Feature", "geometry": shape} for shape in shapes]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    (tmp_path / "land.geojson").write_text(text, encoding="utf-16")
    north = {"lonlat": [[-110, 40], [-90, 40], [-100, 50]], "slot": -113}
    goal = parse(
        tmp_path,
        coverage={"inside": {"file": "land.geojson", "slot": -113}},
        sidelobes=[{"inside": north}],
    )
    left, bottom, right, top = goal.coverage.inner.geometry.bounds
    assert (left, bottom) == pytest.approx((-right, -top), abs=2e-4)
    places = np.array([[-105, 20], [-100, 22], [-100, 43]])
    points = from_uv(*goal.coverage.inside.view.uv(places).T)
    assert goal.coverage.contains(points).tolist() == [1, 0, 0]
    assert goal.sidelobes[0].contains(points).tolist() == [0, 0, 1]


def test_an_outline_may_cross_the_date_line():
    across = Outline(lonlat_deg=[(175, -5), (-175, -5), (-175, 5), (175, 5)], slot_deg=180)
    home = Outline(lonlat_deg=[(-5, -5), (5, -5), (5, 5), (-5, 5)], slot_deg=0)
    assert across.shape.geometry.bounds == pytest.approx(home.shape.geometry.bounds)


@pytest.mark.parametrize(
    ("contour", "wanted_db"),
    [
        ("flat", lambda angle: 0 * angle),
        ("cosecant", lambda angle: -20 * np.log10(np.sin(angle))),
        ("cosecant-cosine", lambda angle: 10 * np.log10(np.cos(angle) / np.sin(angle) ** 2)),
        ([[0, 0], [60, -30]], lambda angle: -np.degrees(angle) / 2),
    ],
)
def test_ripple_is_taken_about_the_contour(contour, wanted_db):
    line, weights = layouts.line(3), np.array([0.4, 1, 0.3j])
    angles = np.linspace(10, 50, 40_001)
    level = 20 * np.log10(np.abs(line.field(weights, cut(angles))))
    goal = Goal(coverage=Coverage(angle_deg=(10, 50), contour=contour))
    found = evaluate(line, Excitation(weights), goal).ripple_db
    assert found == pytest.approx(np.ptp(level - wanted_db(np.radians(angles))), abs=1e-4)


def test_the_lowest_point_of_a_coverage_is_found_at_a_corner():
    goal = Goal(coverage=Coverage(inside=[SQUARE]))
    found = evaluate(layouts.grid((4, 4)), Excitation(np.ones(16)), goal).ripple_db
    edge = np.sin(0.4 * np.pi) / (4 * np.sin(0.1 * np.pi))
    assert found == pytest.approx(-40 * np.log10(edge), abs=1e-4)


@pytest.mark.parametrize(
    ("coverage", "words"),
    [
        ({"inside": [[0, 0], [0.2, 0.2], [0.2, 0], [0, 0.2]]}, r"crosses itself at \(0.1, 0.1\)"),
        ({"inside": [SQUARE, [[0, 0], [0.1, 0.1], [0.2, 0.2]]]}, "polygon 2 .* encloses nothing"),
        ({"inside": [[0, 0], [0.9, 0.9], [0, 0.5]]}, "outside visible space"),
        ({"inside": [[0, 0], [0.1, 0.1]]}, "three or more"),
        ({"inside": [[0, 0], [0.1, "a"], [0.2, 0]]}, "inside, item 2, item 2"),
        ({"inside": {"lonlat": LAND, "slot": 10}}, "beyond the Earth's edge"),
        ({"inside": {"lonlat": LAND, "slot": -100, "aim": [20, 0]}}, "beyond the Earth's edge"),
        ({"inside": {"lonlat": LAND}}, "needs slot"),
        ({"inside": {"lonlat": LAND, "solt": 1}}, 'did you mean "slot"'),
        ({"inside": {"lonlat": [[15, -110], [15, -90], [30, -95]], "slot": 0}}, "out of range"),
        ({"inside": {"file": "none.geojson", "slot": 0}}, "no file"),
        ({"angle": [-5, 30], "contour": "cosecant"}, "infinite at the horizon"),
        ({"angle": [5, 30], "contour": "cosec"}, 'did you mean "cosecant"'),
        ({"angle": [5, 30], "contour": [[9, 0], [5, -3]]}, "rising angles"),
        ({"angle": [5, 30], "margin": 0.1}, "grows an outline"),
    ],
)
def test_a_bad_coverage_names_the_cause(tmp_path, coverage, words):
    with pytest.raises(InputError, match=words):
        parse(tmp_path, coverage=coverage, sidelobes=[{"outside": "coverage", "margin": 0.1}])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{", "not valid JSON"),
        ("[1, 2]", "not GeoJSON"),
        ('{"type": "Polygone"}', 'did you mean "Polygon"'),
        ('{"type": "Point", "coordinates": [1, 2]}', "no Polygon"),
        ('{"type": "Polygon", "coordinates": [[[1, 2], [3], [NaN, 1]]]}', "three or more"),
    ],
)
def test_a_bad_geojson_file_names_the_cause(tmp_path, text, words):
    (tmp_path / "bad.geojson").write_text(text)
    with pytest.raises(InputError, match=f"bad.geojson: .*{words}"):
        parse(tmp_path, coverage={"inside": {"file": "bad.geojson", "slot": 0}})


def test_no_polygon_is_lost_to_the_letter_case_of_its_type(tmp_path):
    parts = [
        {"type": kind, "coordinates": [[[east, 0], [east + 1, 0], [east, 1], [east, 0]]]}
        for east, kind in ((0, "Polygon"), (2, "POLYGON"))
    ]
    path = tmp_path / "two.geojson"
    path.write_text(json.dumps({"type": "GeometryCollection", "geometries": parts}))
    assert len(Outline(file=path, slot_deg=0).shape.rings) == 2
