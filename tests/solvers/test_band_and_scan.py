"""A band and a scan range hold everywhere, by a plain sum on a much finer grid."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from helpers import ROOT, jittered
from peers import line_grid, numpy_sum, plane_grid, swept_levels_db

from beamloop.controller.inputs.spec_file import Spec
from beamloop.model import (
    Coupling,
    Coverage,
    Goal,
    InputError,
    MeasuredArray,
    Region,
    elements,
    layouts,
)
from beamloop.model.analysis.goal_checks import Checks, holds
from beamloop.model.directions import cut, from_uv, spherical
from beamloop.solvers import convex
from beamloop.solvers.methods import parse_method

BAND, SCAN = {"band_hz": (9.4e9, 10.7e9)}, {"scan_deg": (-27, 21)}
HORIZON = spherical(90, np.arange(0, 360, 0.5))
NEIGHBOURS = np.eye(16, k=1) + np.eye(16, k=-1)
COUPLING = Coupling(
    0.15 * np.exp([[[0]], [[1j]], [[2.5j]]]) * NEIGHBOURS, np.array([8e9, 1e10, 12e9])
)


def built(array, **changes):
    return replace(array, frequency_hz=10e9, **changes)


def finely(array, goal, weights, margins=()):
    """The worst of each level, on a grid that also has the places where the margins say it is."""
    both = bool(goal.band_hz and goal.scan_deg)
    counts = ((9, 97) if both else (161, 721)) if array.is_cut else ((3, 13) if both else (13, 33))
    places = ([m.frequency_hz for m in margins], [m.scan_deg for m in margins])
    steps = [
        np.append(np.linspace(*ends, count), more) if ends else [None]
        for ends, count, more in zip((goal.band_hz, goal.scan_deg), counts, places, strict=True)
    ]
    sectors = [cut(np.linspace(*r.angle_deg, 61)) for r in goal.sidelobes if r.angle_deg]
    grid = [line_grid(0.125)] if array.is_cut else [plane_grid(121), HORIZON]
    return swept_levels_db(array, goal, weights, np.vstack(grid + sectors), *steps).max(axis=(1, 2))


def assert_judged_rightly(array, goal, weights):
    margins = Checks(array, goal).margins(weights)
    found = [margin.value_db for margin in margins]
    np.testing.assert_allclose(found, finely(array, goal, weights, margins), atol=0.06)
    return margins


@pytest.mark.parametrize("name", ["band", "scan", "scan-null"])
def test_the_solver_meets_a_goal_between_the_steps_too(name):
    spec = Spec.load(ROOT / "tests" / "data" / "faults" / f"{name}.toml")
    weights = convex(spec.array, spec.goal).weights
    assert holds(assert_judged_rightly(spec.array, spec.goal, weights))


@pytest.mark.parametrize(
    ("array", "beyond", "keys"),
    [
        (built(layouts.line(24), element=elements.CollinearDipole()), 0.2, BAND | SCAN),
        (
            built(jittered((20, 1), 0.5, np.random.default_rng(0))),
            0.2,
            SCAN | {"weight_error_db": -50},
        ),
        (built(layouts.line(36, 0.28), subarrays=np.arange(36) // 2), 0.2, SCAN),
        (built(layouts.line(16), coupling=COUPLING), 0.25, BAND),
        (built(layouts.arc(20, 6), element=elements.Cosine()), 0.25, BAND | SCAN),
        (built(layouts.grid((7, 5)), element=elements.LinearPatch()), 0.55, BAND | SCAN),
        (built(layouts.cylinder((6, 3), radius_wl=2.5), element=elements.Cosine()), 0.7, SCAN),
    ],
    ids=["dipoles", "weight error", "subarrays", "coupled", "arc", "plane", "cylinder"],
)
def test_every_kind_of_array_is_solved_and_judged_throughout(array, beyond, keys):
    regions = [Region(beyond=beyond), Region(angle_deg=(55, 72), level_db=-20)]
    goal = Goal(beam_deg=5, nulls_deg=[-60], null_level_db=-30, sidelobes=regions, **keys)
    weights = convex(array, goal).weights
    assert holds(assert_judged_rightly(array, goal, weights))
    errors = np.random.default_rng(0).normal(0, 0.1, (2, len(array)))
    assert_judged_rightly(array, goal, weights * (1 + [1, 1j] @ errors))


def test_no_weights_hold_lower_sidelobes_over_a_band_than_the_solvers():
    """Whether one level can be held is a convex problem, which cvxpy solves on a grid."""
    array, region = built(layouts.line(12)), Region(beyond=0.35)
    goal = Goal(beam_deg=35, band_hz=(8e9, 11e9), sidelobes=[region])
    (margin,) = Checks(array, goal).margins(convex(array, goal).weights)
    grid = np.vstack([line_grid(1), from_uv(goal.beam[0] + np.array([-0.35, 0.35]), 0)])
    grid, w = grid[region.contains(grid, goal.beam)], cp.Variable(12, complex=True)

    def room(level_db):
        spare, rules = cp.Variable(), [cp.norm(w) <= 1]
        for frequency_hz in np.linspace(*goal.band_hz, 7):
            beam = cp.real(array.response(goal.beam, frequency_hz) @ w)
            lobes = cp.abs(array.response(grid, frequency_hz) @ w)
            rules.append(lobes + spare <= 10 ** (level_db / 20) * beam)
        return cp.Problem(cp.Maximize(spare), rules).solve(solver=cp.CLARABEL)

    assert room(margin.value_db - 0.1) < 1e-6 < room(margin.value_db + 0.1)


def test_a_beam_that_squints_into_a_null_is_found_at_that_frequency():
    array = built(layouts.line(32, 0.4))
    goal = Goal(beam_deg=45, band_hz=(8.5e9, 10.5e9), sidelobes=[Region(beyond=0.3, level_db=-10)])
    (margin,) = Checks(array, goal).margins(array.response(goal.beam)[0].conj())
    first_null_hz = 10e9 * (1 - 1 / (32 * 0.4 * np.sin(np.pi / 4)))
    assert margin.value_db > 30
    assert (margin.frequency_hz, margin.scan_deg) == (pytest.approx(first_null_hz, 1e-3), None)


def test_measured_patterns_are_judged_at_every_scan_angle():
    model, samples = layouts.line(24), line_grid(0.5)
    goal = Goal(sidelobes=[Region(angle_deg=(50, 52))], nulls_deg=[-60], **SCAN)
    margins = Checks(MeasuredArray(samples, model.response(samples)), goal).margins(np.ones(24))
    found = [margin.value_db for margin in margins]
    np.testing.assert_allclose(found, finely(model, goal, np.ones(24)), atol=0.06)


@pytest.mark.parametrize("more", [{}, {"weight_error_db": -35}, BAND])
def test_a_difference_pattern_is_judged_by_its_peak_at_each_operating_point(more):
    array = built(layouts.line(20), element=elements.Cosine())
    keys = {"scan_deg": (-50, 40), "sidelobes": [Region(beyond=0.3)]} | more
    weights = np.sin(np.linspace(-2.7, 2.7, 20)) + 0.01
    assert_judged_rightly(array, Goal(difference=True, **keys), weights)


@pytest.mark.parametrize("keys", [{"band_hz": (8e9, 13e9)}, {"scan_deg": (-4, 7)}])
def test_the_ripple_is_the_worst_of_any_frequency_or_scan_angle(keys):
    array, covered = built(layouts.line(30)), cut(np.linspace(-15, 15, 301))
    goal = Goal(coverage=Coverage(angle_deg=(-15, 15), ripple_db=1), **keys)
    weights = np.sinc(0.7 * array.positions_wl[:, 0])
    points = [ratio * covered for ratio in np.linspace(0.8, 1.3, 101)]
    if goal.scan_deg:
        points = covered - cut(np.linspace(*goal.scan_deg, 101))[:, None]
    fields = np.abs(numpy_sum(array.positions_wl, weights, np.array(points)))
    (margin,) = Checks(array, goal).margins(weights)
    assert margin.value_db == pytest.approx(np.ptp(20 * np.log10(fields), axis=1).max(), abs=0.02)


SECTOR = [Region(beyond=0.2, level_db=-12), Region(angle_deg=(52, 68), level_db=-28)]
TOP = Coverage(angle_deg=(-15, 15), ripple_db=1.5)


@pytest.mark.parametrize(
    ("method", "goal"),
    [
        ({"name": "shaped"}, Goal(scan_deg=(-40, 40), sidelobes=SECTOR)),
        (
            {"name": "shaped"},
            Goal(coverage=TOP, sidelobes=[Region(beyond=0.55, level_db=-22)], **BAND),
        ),
        (
            {"name": "linear-program"},
            Goal(scan_deg=(-40, 40), sidelobes=[Region(beyond=0.2), SECTOR[1]]),
        ),
        (
            {"name": "phase-only", "starts": 4},
            Goal(scan_deg=(-5, 20), sidelobes=[Region(angle_deg=(52, 68), level_db=-34)]),
        ),
        (
            {"name": "on-off", "starts": 4},
            Goal(scan_deg=(-9, 9), sidelobes=[Region(angle_deg=(52, 68), level_db=-27)]),
        ),
    ],
    ids=["shaped", "coverage", "linear", "phases", "switches"],
)
def test_other_methods_are_given_the_worst_operating_points(method, goal):
    array = built(layouts.line(24), element=elements.CollinearDipole())
    weights = parse_method(method, goal)(array, goal).weights
    assert holds(
        assert_judged_rightly(array, goal, weights)
        if goal.is_aimed
        else Checks(array, goal).margins(weights)
    )


def test_any_level_is_maximised_between_the_steps():
    def level_db(point):
        return -(np.hypot((point.frequency_hz - 9.777e9) / 1e8, point.scan_deg - 3.33) ** 2)

    highest_db, point = Checks(built(layouts.line(8)), Goal(**BAND, **SCAN)).worst(level_db)
    assert highest_db > -0.01
    assert (point.frequency_hz, point.scan_deg) == pytest.approx((9.777e9, 3.33), rel=0.02)


def test_a_range_beyond_the_size_limit_is_refused_before_any_search():
    array = built(layouts.line(2000), subarrays=np.arange(2000) // 2)
    goal = Goal(nulls_deg=[80], sidelobes=[Region(beyond=0.01)], **BAND, **SCAN)
    with pytest.raises(InputError, match="narrow them"):
        convex(array, goal)
