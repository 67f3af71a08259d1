"""The method shaped, against convex solutions and direct sums made here."""

import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from helpers import NEC, random_complex
from scipy.optimize import linprog

from beamloop.model import (
    Coverage,
    Goal,
    Region,
    elements,
    evaluate,
    layouts,
    read_element_patterns,
)
from beamloop.model.analysis.goal_checks import Checks
from beamloop.model.directions import cut
from beamloop.solvers.footprints import shaped
from beamloop.solvers.footprints.cost import Cost
from beamloop.solvers.footprints.criteria import Criteria
from beamloop.solvers.footprints.descent import Problem
from beamloop.solvers.footprints.mask import Mask

TOP = Coverage(angle_deg=(-15, 15), ripple_db=1)
X = np.array([1.0, 0, 0])


def sides(low, high, level_db=None):
    return [Region(angle_deg=ends, level_db=level_db) for ends in ((-90, low), (high, 90))]


def level_db(array, weights, *ends):
    angles = np.concatenate([np.linspace(*pair, 4001) for pair in ends])
    return 20 * np.log10(np.abs(array.response(cut(angles)) @ weights))


def test_a_flat_top_reaches_the_global_optimum():
    # The power pattern of a line is linear in the weights' autocorrelation: a linear programme.
    def power(low, high):
        u = np.sin(np.radians(np.linspace(low, high, 400)))
        return np.cos(np.pi * np.outer(u, np.arange(12)))

    top, side, whole = power(0, 15), power(27, 90), power(0, 90)
    rows = np.vstack([side, whole, -top, -whole])
    is_side = np.repeat([1, 0, 0, 0], 400)[:, None]
    limits = np.repeat([0, 1, -(10**-0.1), 0], 400)
    best = linprog([0] * 12 + [1], np.hstack([rows, -is_side]), limits, bounds=(None, None)).fun

    line = layouts.line(12)
    weights = shaped(line, Goal(coverage=TOP, sidelobes=sides(-27, 27))).weights
    lit = level_db(line, weights, (-15, 15))
    assert np.ptp(lit) <= 1
    reached = level_db(line, weights, (-90, -27), (27, 90)).max() - lit.max()
    assert reached == pytest.approx(10 * np.log10(best), abs=0.1)


def test_a_difference_pattern_reaches_the_convex_optimum():
    line, goal = layouts.line(16), Goal(difference=True, sidelobes=[Region(beyond=0.27)])
    weights = shaped(line, goal).weights
    lobes = level_db(line, weights, (-15, 0), (0, 15)).reshape(2, -1)
    peak_u = np.sin(np.radians(15 * lobes[1].argmax() / 4000))
    x, odd = line.positions_wl[8:, 0], cp.Variable(8)
    side = np.sin(2 * np.pi * np.outer(np.linspace(0.27, 1, 600), x))
    at_peak = np.sin(2 * np.pi * peak_u * x) @ odd == 1
    best = cp.Problem(cp.Minimize(cp.norm_inf(side @ odd)), [at_peak]).solve(cp.CLARABEL)
    metrics = evaluate(line, shaped(line, goal), goal)
    assert metrics.goal_met and np.ptp(lobes.max(axis=1)) < 0.02
    assert metrics.sidelobe_db == pytest.approx(20 * np.log10(best), abs=0.1)


def test_a_plain_beam_reaches_dolph_chebyshev():
    line, goal = layouts.line(15), Goal(sidelobes=sides(-10, 10))
    assert evaluate(line, shaped(line, goal), goal).sidelobe_db == pytest.approx(-27.57, abs=0.02)


def test_a_cosecant_on_an_arc_with_a_failed_element():
    arc = replace(layouts.arc(17, 5), element=elements.AxialDipole())
    arc = arc.with_gains(np.arange(17) != 3)
    coverage = Coverage(angle_deg=(10, 45), contour="cosecant", ripple_db=1)
    goal = Goal(coverage=coverage, sidelobes=sides(-6, 62, -20), nulls_deg=[-30])
    weights = shaped(arc, goal, starts=1).weights
    lit, peak = level_db(arc, weights, (10, 45)), level_db(arc, weights, (-90, 90)).max()
    assert np.ptp(lit + 20 * np.log10(np.sin(np.radians(np.linspace(10, 45, 4001))))) <= 1
    assert level_db(arc, weights, (-90, -6), (62, 90)).max() - peak <= -20
    assert level_db(arc, weights, (-30, -30)).max() - peak <= -50 and weights[3] == 0


def test_measured_patterns_under_a_loss_limit():
    array, goal = read_element_patterns(NEC), Goal(coverage=TOP, sidelobes=sides(-36, 36))
    free = shaped(array, goal, starts=1)
    beam = array.response(cut(0))[0]

    def loss_db(weights):
        return 20 * np.log10(np.linalg.norm(beam) * np.linalg.norm(weights) / abs(beam @ weights))

    most_db = loss_db(free.weights) - 0.3
    tight = goal.model_copy(update={"max_loss_db": most_db})
    held = shaped(array, tight, start=free)
    assert most_db - 0.05 < loss_db(held.weights) <= most_db
    assert evaluate(array, held, tight).goal_met


def test_islands_from_subarrays_within_a_dynamic_range():
    grid = layouts.grid((12, 8), 0.3)
    column, row = np.arange(96) % 12, np.arange(96) // 12
    grid = replace(grid, subarrays=column // 2 + 6 * (row // 2))
    islands = [[(u - 0.1, -0.1), (u + 0.1, -0.1), (u, 0.1)] for u in (-0.35, 0.35)]
    goal = Goal(
        coverage=Coverage(inside=islands, ripple_db=1.5),
        sidelobes=[Region(outside="coverage", margin=0.4, theta_deg=(0, 50), level_db=-15)],
    )
    excitation = shaped(grid, goal, dynamic_range_db=12, starts=1)
    sizes, tiles = np.abs(excitation.weights), excitation.weights.reshape(4, 2, 6, 2)
    assert evaluate(grid, excitation, goal).goal_met
    assert sizes[sizes > 0].min() >= 10 ** (-12.0001 / 20)
    assert np.all(tiles == tiles[:, :1, :, :1])


def test_a_band_and_a_weight_error_are_held():
    line = replace(layouts.line(12), frequency_hz=10e9)
    limits = {"band_hz": (9.5e9, 10.5e9), "weight_error_db": -45}
    goal = Goal(coverage=TOP, sidelobes=sides(-34, 34, -22), **limits)
    weights = shaped(line, goal, starts=1).weights
    error = random_complex(np.random.default_rng(0), 12)
    weights += error * 10 ** (-45 / 20) * np.linalg.norm(weights) / np.linalg.norm(error)
    for edge in (line.at(9.5e9), line.at(10.5e9)):
        lit = level_db(edge, weights, (-15, 15))
        assert np.ptp(lit) <= 1 and level_db(edge, weights, (34, 90)).max() - lit.max() <= -22


def test_the_gradient_is_that_of_the_cost():
    grid, random = layouts.grid((4, 3)), np.random.default_rng(1)
    grid = replace(grid, element=elements.LinearPatch())
    limits = {"max_loss_db": 2, "weight_error_db": -40, "cross_polar_level_db": -40}
    regions = [Region(beyond=0.7, level_db=-20)]
    checks = Checks(
        grid, Goal(coverage=Coverage(theta_deg=(0, 12), ripple_db=1), sidelobes=regions, **limits)
    )
    weights, step = 2 + random_complex(random, 12), 1e-6 * random_complex(random, 12)
    mask, criteria = Mask(checks, X, np.arange(12)), Criteria.of(checks, 3)
    mask.update(weights, refine=True)
    cost = Cost(mask, criteria, np.ones(4), 20, checks.error, grid.power_matrix())
    change = (cost(weights + step)[0] - cost(weights - step)[0]) / 2
    assert change == pytest.approx(np.vdot(cost(weights)[1], step).real, rel=1e-4)


def test_a_problem_can_be_sent_to_another_process():
    problem = Problem.of(Checks(layouts.line(8), Goal(coverage=TOP)), X)
    assert pickle.loads(pickle.dumps(problem)).checks.goal == problem.checks.goal


@pytest.mark.parametrize(
    ("goal", "options", "words"),
    [
        ({"coverage": TOP, "sidelobes": sides(-15, 30)}, {}, "touches the coverage"),
        ({"coverage": TOP, "nulls_deg": [5]}, {}, "null at 5° is inside"),
        ({"coverage": TOP, "difference": True}, {}, "cannot go with difference"),
        ({"coverage": Coverage(angle_deg=(80, 120))}, {}, "no element radiates"),
        ({"difference": True}, {"plane_deg": 90}, "no extent in the plane"),
        ({"coverage": TOP}, {"dynamic_range_db": -20}, "dynamic_range_db"),
    ],
)
def test_a_bad_goal_names_the_cause(goal, options, words):
    with pytest.raises(ValueError, match=words):
        shaped(replace(layouts.line(8), element=elements.Cosine()), Goal(**goal), **options)
