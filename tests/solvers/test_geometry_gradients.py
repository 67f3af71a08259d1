"""Every analytic derivative of the geometry methods, against central differences."""

from dataclasses import replace

import numpy as np
import pytest

from beamloop.model import Goal, ModelArray, Region, layouts
from beamloop.model.analysis.goal_checks import Checks
from beamloop.model.elements import Cosine
from beamloop.model.goals.goal import Coverage
from beamloop.solvers.classical.circular import taylor_roots
from beamloop.solvers.geometry.annealing import Placement
from beamloop.solvers.geometry.descent import Point, Rows, Stage, descend, linear
from beamloop.solvers.geometry.dish import Dish, Surface
from beamloop.solvers.geometry.mask import FactorMask
from beamloop.solvers.geometry.ring_minimax import Minimax
from beamloop.solvers.geometry.ring_model import Rings
from beamloop.solvers.geometry.room import Room
from beamloop.solvers.geometry.targets import Targets
from beamloop.solvers.geometry.taylor_fit import Envelope, TaylorFit, tapered_radii
from beamloop.solvers.geometry.wavefront import Shaper

BOX = [[-0.06, -0.03], [0.06, -0.03], [0.06, 0.04], [-0.06, 0.04]]


def differences(function, at, step):
    steps = step * np.eye(len(at))
    return np.stack([(function(at + s) - function(at - s)) / (2 * step) for s in steps], axis=-1)


def assert_close(analytic, numeric, tolerance):
    assert np.linalg.norm(numeric) > 0
    assert np.linalg.norm(analytic - numeric) < tolerance * np.linalg.norm(numeric)


def check_rows(function, at, step, tolerance):
    """All of the Jacobian, and a part that a mask picks."""
    rows, numeric = function(at), differences(lambda x: function(x).values, at, step)
    every, some = np.ones(len(numeric), bool), np.arange(len(numeric)) % 3 == 0
    assert_close(rows.jacobian(every), numeric, tolerance)
    np.testing.assert_allclose(rows.jacobian(some), rows.jacobian(every)[some], 1e-3, 1e-4)


def check_problem(problem, at, step, tolerance):
    for part in (0, 1):
        check_rows(lambda x, part=part: problem(x)[part], at, step, tolerance)
    stage = Stage(8, 3, 0)
    numeric = differences(lambda x: Point(problem, x, stage).cost, at, step)
    assert_close(Point(problem, at, stage).slopes()[0], numeric, 3 * tolerance)


@pytest.mark.parametrize("is_real", [True, False])
@pytest.mark.parametrize("size_wl", [[4.0], [2.0, 1.5]])
def test_positions_and_weights(size_wl, is_real):
    random, axes = np.random.default_rng(1), len(size_wl)
    array = layouts.line(7) if axes == 1 else layouts.grid((3, 3), 0.5)
    array = replace(array, element=Cosine(1), frequency_hz=1e9)
    regions = [Region(beyond=0.4), Region(beyond=0.6, side="left", level_db=-25)]
    goal = Goal(beam_deg=10, sidelobes=regions, band_hz=(0.9e9, 1.1e9))
    mask = FactorMask.of(array, goal, np.append(size_wl, 0)[:2]).mapped(lambda q: q[:, :axes])
    problem = Placement(mask.thinned(0.15), Room(np.array(size_wl), 0.7), is_real, 1.01)
    positions = random.uniform(-0.6, 0.6, (7, axes)) * size_wl
    at = problem.pack(positions, random.uniform(0.5, 1.5, 7) + 0.3j * random.normal(size=7))
    assert len(problem(at)[1].values) > positions.size + 1, "some pairs should be too close"
    check_problem(problem, at, 5e-4, 2e-3)


@pytest.mark.parametrize("groups", [None, 3])
def test_ring_radii(groups):
    array = replace(layouts.rings(0.5 * np.arange(1, 10)), element=Cosine(1))
    rings, roots = Rings(array, 0.6, 6.5, groups), taylor_roots(-25, 4)
    at = rings.nearest(6.8 * tapered_radii(rings.counts, roots))
    offsets = np.linspace(0.1, 1.4, 30)
    for factor in (rings.mean_factor, rings.variation, rings.highest_factor):
        check_rows(lambda x, factor=factor: factor(x, offsets), at, 1e-7, 1e-4)
    minimax = Minimax.of(rings, Goal(sidelobes=[Region(beyond=0.15)]))
    check_problem(minimax.problem(minimax.coarse), at, 1e-7, 1e-4)
    fit = TaylorFit(rings, Envelope(roots, 6.8, 0.55))
    check_problem(fit.of_pattern, at, 1e-7, 1e-4)
    check_problem(fit.of_peaks, at, 1e-7, 1e-4)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("level_db", [-20, None])
def test_aperture_phase(level_db, exact):
    regions = [Region(outside="coverage", margin=0.1, theta_deg=(0, 15), level_db=level_db)]
    goal = Goal(coverage=Coverage(inside=BOX, ripple_db=2), sidelobes=regions)
    checks = Checks(ModelArray(np.array([[0, 0, 0], [15, 15, 0]])), goal)
    shaper = Shaper(Dish(15, 15, 9, 11), Targets.of(checks, 0.2, 28), 3)
    at = np.append(3.0, np.random.default_rng(2).normal(0, 0.2, 9))
    check_problem(shaper.problem(shaper.field(at, exact), Stage(8, 3, 0)), at, 1e-3, 3e-3)


def test_the_slopes_and_curvatures_of_a_wavefront():
    random = np.random.default_rng(3)
    surface, place = Surface(Dish(20, 20, 12, 11), random.normal(size=(5, 5))), np.array([3, 14.0])
    for dx, dy in ((0, 0), (1, 0), (0, 1)):
        numeric = differences(lambda p, d=(dx, dy): surface.path(p[None], *d)[0], place, 1e-5)
        analytic = [surface.path(place[None], dx + 1, dy), surface.path(place[None], dx, dy + 1)]
        assert_close(np.ravel(analytic), numeric, 1e-7)


def test_the_descent_finds_chebyshevs_minimax_polynomial():
    x = np.cos(np.linspace(0, np.pi, 201))
    lower = np.vander(x, 4)

    def problem(unknowns):
        return linear(lower, unknowns, x**4), Rows(np.zeros(0), lambda _: np.zeros((0, 4)))

    point = descend(problem, np.zeros(4), Stage(8, 0, 50, 1e-9))
    point = descend(problem, point.unknowns, Stage(400, 0, 50, 1e-9))
    assert point.highest == pytest.approx(1 / 8, rel=5e-3)
