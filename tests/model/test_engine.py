from dataclasses import replace

import numpy as np
import pytest
from helpers import jittered, random_complex, random_directions
from hypothesis import given
from hypothesis import strategies as st
from peers import numpy_sum

from beamloop.model import Coupling, Excitation, InputError, ModelArray, elements, layouts
from beamloop.model.arrays.field_sum import Aperture
from beamloop.model.directions import cut, spherical

RANDOM = np.random.default_rng(0)
GRID = layouts.grid((21, 16), (0.5, 0.7)).positions_wl
ROUTES = {
    "small": (layouts.line(4).positions_wl, "direct"),
    "far apart": (RANDOM.uniform(0, 900, (300, 3)), "direct"),
    "line": (layouts.line(300).positions_wl, "fft"),
    "grid off centre": (GRID + np.array([3.1, -2, 0.4]), "fft"),
    "thinned grid": (RANDOM.permutation(GRID)[:200], "fft"),
    "triangular": (layouts.triangular((15, 14), 0.6).positions_wl, "fft"),
    "irregular line": (jittered((300, 1), 0.5, RANDOM).positions_wl, "nufft"),
    "irregular plane": (jittered((20, 20), 0.5, RANDOM).positions_wl + 1.3, "nufft"),
    "volume": (RANDOM.uniform(-2, 2, (600, 3)), "nufft"),
}


@pytest.mark.parametrize("name", ROUTES)
def test_every_route_gives_the_direct_sum_and_its_adjoint(name):
    (positions, route), random = ROUTES[name], np.random.default_rng(1)
    directions, weights = random_directions(random, 4000), random_complex(random, len(positions))
    aperture, values = Aperture(positions), random_complex(random, 4000)
    operator, exact = aperture.operator(directions), numpy_sum(positions, weights, directions)
    assert aperture.route(4000) == route
    assert np.abs(operator.forward(weights) - exact).max() < 1e-8 * np.abs(exact).max()
    assert np.vdot(operator.adjoint(values), weights) == pytest.approx(np.vdot(values, exact), 1e-7)


@given(st.integers(0, 1000), st.sampled_from(["co", "cross"]), st.sampled_from([1, 3]))
def test_an_arrays_fast_operator_is_its_response_matrix(seed, component, columns):
    random = np.random.default_rng(seed)
    array = layouts.cylinder((columns, 20), 2)
    coupling = Coupling(0.02 * random_complex(random, 1, len(array), len(array)), np.ones(1))
    array = replace(array, element=elements.CircularPatch(), coupling=coupling)
    array = array.with_gains(random_complex(random, len(array)))
    directions = random_directions(random, 700)
    weights, values = random_complex(random, len(array)), random_complex(random, 700)
    matrix, operator = (
        array.response(directions, None, component),
        array.operator(directions, component),
    )
    np.testing.assert_allclose(operator.forward(weights), matrix @ weights, atol=1e-7)
    np.testing.assert_allclose(operator.adjoint(values), matrix.conj().T @ values, atol=1e-6)


def test_the_sign_convention_steers_towards_plus_x():
    array = layouts.line(8)
    weights = np.exp(-2j * np.pi * array.positions_wl[:, 0] * np.sin(np.radians(25)))
    assert array.field(weights, cut(25)) == pytest.approx(8)


def test_fixed_weights_squint_with_frequency():
    array, angles = replace(layouts.line(32), frequency_hz=10e9), np.linspace(20, 40, 2001)
    excitation = Excitation(array.response(cut(30))[0].conj())
    pattern = array.pattern(excitation, cut(angles), [9e9, 11e9])
    for index, ratio in enumerate([0.9, 1.1]):
        peak = angles[pattern.select(frequency=index).level_db.argmax()]
        assert peak == pytest.approx(np.degrees(np.arcsin(0.5 / ratio)), abs=0.01)


def test_a_grid_of_directions_keeps_its_shape():
    assert layouts.line(3).field(np.ones(3), spherical(np.ones((4, 1)), np.ones(5))).shape == (4, 5)


@pytest.mark.parametrize(
    ("positions", "message"),
    [
        ([[0, 0, 0], [1, 0, 0], [0, 0, 0]], "elements 1 and 3 are coincident"),
        ([[0, 0, 0], [np.nan, 0, 0]], "element 2 is NaN"),
        ([[0, 0], [1, 0]], "rows of x, y, z"),
    ],
)
def test_bad_positions_are_named(positions, message):
    with pytest.raises(InputError, match=message):
        ModelArray(positions)


def test_a_size_beyond_the_limit_is_refused_before_it_is_built():
    with pytest.raises(InputError, match="beyond the limit"):
        layouts.grid((10**6, 10**6))
