"""Few elements far apart: what keeps time and memory bounded changes no result."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import random_complex, random_directions
from peers import numpy_sum, plane_grid

from beamloop.model import (
    Excitation,
    Goal,
    InputError,
    ModelArray,
    Region,
    elements,
    evaluate,
    layouts,
)
from beamloop.model.arrays import field_sum
from beamloop.model.peaks import peak_search
from beamloop.solvers import on_off, phase_only, phases, thinning
from beamloop.solvers.methods import parse_method


def scattered(count, size_wl):
    return ModelArray(np.random.default_rng(0).uniform(0, size_wl, (count, 3)) * [1, 1, 0])


def test_the_beam_is_found_among_more_grating_lobes_than_are_refined(monkeypatch):
    monkeypatch.setattr(peak_search, "_HELD", 1000)
    array, goal = layouts.grid((2, 2), 90), Goal(beam_deg=(20, 30))
    metrics = evaluate(array, Excitation(array.response(goal.beam)[0].conj()), goal)
    assert metrics.sidelobe_db == pytest.approx(0, abs=0.01)
    assert metrics.directivity_dbi == pytest.approx(10 * np.log10(4), abs=0.01)
    assert metrics.pointing_error_deg < 1e-3


@pytest.mark.parametrize("element", [elements.Isotropic(), elements.Cosine(1)])
def test_the_power_of_a_wide_plane_matches_the_sum_over_pairs(element):
    array, weights = replace(scattered(7, 60), element=element), np.arange(7) + 2j
    x = 2 * np.pi * np.linalg.norm(array.positions_wl[:, None] - array.positions_wl, axis=2) + 1e-4
    # Over the sphere, 1 gives sin(x) / x, and cos²θ in front gives j₁(x) / 2x.
    kernel = (
        np.sin(x) / x
        if element == elements.Isotropic()
        else (np.sin(x) / x - np.cos(x)) / (2 * x**2)
    )
    expected = np.vdot(weights, kernel @ weights).real
    assert array.mean_power(weights) == pytest.approx(expected, rel=1e-5)


def test_directions_that_are_split_for_the_transform_give_the_same_field(monkeypatch):
    monkeypatch.setattr(field_sum, "_MAX_CELLS", 2**15)
    random, array = np.random.default_rng(0), scattered(200, 80)
    directions, weights = random_directions(random, 4000), random_complex(random, 200)
    operator, field = array.operator(directions), random_complex(random, 4000)
    exact = numpy_sum(array.positions_wl, weights, directions)
    np.testing.assert_allclose(operator.forward(weights), exact, atol=1e-7)
    assert np.vdot(operator.adjoint(field), weights) == pytest.approx(np.vdot(field, exact))


def highest_db(array, goal, weights):
    grid = plane_grid(301)
    fields = numpy_sum(array.positions_wl, weights, grid[goal.sidelobes[0].contains(grid)])
    return 20 * np.log10(np.abs(fields).max() / abs(weights.sum()))


def test_on_off_does_as_well_when_it_holds_only_the_highest_directions(monkeypatch):
    array, goal = layouts.grid((10, 10)), Goal(sidelobes=[Region(beyond=0.26)])
    whole_db = highest_db(array, goal, on_off(array, goal, starts=2).weights)
    monkeypatch.setattr(thinning, "_HELD", 0)
    assert highest_db(array, goal, on_off(array, goal, starts=2).weights) < min(whole_db + 1, -17)


def test_phase_only_does_as_well_on_a_sample_of_the_directions(monkeypatch):
    array, goal = scattered(12, 8), Goal(sidelobes=[Region(beyond=0.15)])
    whole_db = highest_db(array, goal, phase_only(array, goal, starts=1).weights)
    monkeypatch.setattr(phases, "_ROWS", 0)
    monkeypatch.setattr(phases, "_WINDOW", 1000)
    assert highest_db(array, goal, phase_only(array, goal, starts=1).weights) < whole_db + 0.3


def test_what_would_take_hours_is_refused():
    with pytest.raises(InputError, match="elements × directions"):
        on_off(layouts.grid((40, 40), 6), Goal(sidelobes=[Region(beyond=0.01)]))
    with pytest.raises(InputError, match="summed element by element"):
        evaluate(layouts.sphere(30_000, 25), Excitation(np.ones(30_000)))


@pytest.mark.parametrize("array", [layouts.grid((2, 2), 1100), layouts.line(2, 5e5)])
def test_an_aperture_that_cannot_be_judged_is_refused_before_the_search(array):
    with pytest.raises(InputError, match="size limit"):
        parse_method({"name": "phase-only"}).design(array, Goal())
