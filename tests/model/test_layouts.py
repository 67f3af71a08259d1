import tomllib

import numpy as np
import pytest
from helpers import write
from scipy.spatial.distance import pdist

from beamloop.model import InputError, elements
from beamloop.model.directions import cut, spherical
from beamloop.model.formats.array_table import ArraySpec


def build(keys):
    return ArraySpec.parse(tomllib.loads(f"a = {{ {keys} }}")["a"], "array").build()


@pytest.mark.parametrize(
    ("keys", "count", "nearest"),
    [
        ('layout = "line", count = 5, spacing = 0.6', 5, 0.6),
        ('layout = "line", count = 8, spacing = "14 mm", frequency = "10.3 GHz"', 8, 0.481),
        ('layout = "grid", count = [4, 3], spacing = [0.5, 0.7]', 12, 0.5),
        ('layout = "triangular", count = [4, 4], spacing = 0.6', 16, 0.6),
        ('layout = "circle", count = 6, radius = 2', 6, 2),
        ('layout = "circle", count = 100', 100, 0.5),
        ('layout = "rings", count = 3', 24, 0.5),
        ('layout = "rings", count = [1, 6], radii = [0, 0.7]', 7, 0.7),
        ('layout = "arc", count = 9, radius = 8', 9, 0.5),
        ('layout = "cylinder", count = [64, 2], spacing = [0.5, 0.8]', 128, 0.5),
        ('layout = "cone", count = 3, half_angle = 90', 6 + 12 + 18, 0.5),
    ],
)
def test_counts_and_spacings(keys, count, nearest):
    array = build(keys)
    assert len(array) == count
    assert pdist(array.positions_wl).min() == pytest.approx(nearest, abs=1e-3)


def test_a_grid_is_centred_with_x_running_fastest():
    positions = build('layout = "grid", count = [3, 2], spacing = 1').positions_wl
    assert positions[:, :2].tolist() == [[x, y] for y in (-0.5, 0.5) for x in (-1, 0, 1)]


def test_conformal_elements_face_outwards():
    for keys in ('layout = "sphere", count = 50', 'layout = "arc", count = 7'):
        array = build(keys + ", radius = 2")
        np.testing.assert_allclose(2 * array.rotations[:, :, 2], array.positions_wl, atol=1e-12)
    cone = build('layout = "cone", count = 4, half_angle = 30')
    apex = cone.positions_wl[0] + 0.5 * np.array([-0.5, 0, 3**0.5 / 2])
    along = np.sum(cone.rotations[:, :, 2] * (cone.positions_wl - apex), axis=1)
    np.testing.assert_allclose(along, 0, atol=1e-12)


def test_orientation_and_normals_turn_the_elements():
    tilted = build('layout = "line", count = 2, element = "cos^2", orientation = [30, 40, 0]')
    assert np.abs(tilted.response(spherical(30, 40))) == pytest.approx(1)
    write("p.csv", "x_wl,y_wl,z_wl,nx,ny,nz\n0,0,0,0,0,1\n1,0,0,2,0,0\n")
    listed = build('layout = "file", file = "p.csv", element = "cos"')
    assert np.abs(listed.response(cut(90)))[0] == pytest.approx([0, 1])


def test_an_elements_size_takes_a_unit_and_stays_fixed_over_frequency():
    element = 'element = { model = "collinear-dipole", length = "149.896229 mm" }'
    array = build(f'layout = "line", count = 2, frequency = "1 GHz", {element}')
    assert isinstance(array.element, elements.CollinearDipole)
    assert array.at(2e9).element.length_wl == pytest.approx(1)


def test_subarrays_and_dead_elements():
    tiled = build('layout = "grid", count = [4, 2], subarray = [2, 2], failed = [1], off = [8]')
    assert np.unique(tiled.subarrays, return_inverse=True)[1].tolist() == [0, 0, 1, 1] * 2
    assert np.flatnonzero(tiled.response(cut(0))[0] == 0).tolist() == [0, 7]
    assert build('layout = "line", count = 4, subarrays = [[2, 4]]').subarrays.tolist() == [
        0,
        1,
        2,
        1,
    ]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('layout = "lien", count = 4', 'did you mean "line"'),
        ('layout = "line", count = 4, spaceing = 1', 'did you mean "spacing"'),
        ('layout = "line"', "needs a count"),
        ('layout = "grid", count = 4', r"count = \[8, 4\]"),
        ('layout = "line", count = true', "count.*should be a number"),
        ('layout = "line", count = 4, spacing = "14 mm"', "needs a frequency"),
        ('layout = "line", count = 4, spacing = "14 GHz"', "spacing.*not a length"),
        ('layout = "line", count = 4, spacing = nan', "spacing.*not a length"),
        ('layout = "line", count = 4, spacing = 0', "coincident"),
        ('layout = "line", count = 4, frequency = 10.3', "frequency.*no unit"),
        ('layout = "line", count = 4, frequency = "10 mHz"', "not a frequency"),
        ('layout = "line", count = 4, radius = 1', '"radius" does not apply'),
        ('layout = "line", count = 4, element = "patch"', "unknown element"),
        ('layout = "line", count = 4, failed = [5]', "from 1 to 4"),
        ('layout = "line", count = 5, subarray = 2', "divide"),
        ('layout = "arc", count = 40, radius = 1', "do not fit"),
        ('layout = "file", file = "nowhere.csv"', "no file"),
    ],
)
def test_a_wrong_table_names_the_key_and_the_cure(keys, message):
    with pytest.raises(InputError, match=rf"\[array\].*{message}"):
        build(keys)
