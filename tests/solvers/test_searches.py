"""The methods that are not convex: hardware codes, phases alone, and switches alone."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from helpers import jittered
from peers import line_grid
from scipy.optimize import approx_fprime, differential_evolution

from beamloop.drivers.adar1000_law import nominal_table
from beamloop.model import Excitation, Goal, InputError, Region, StateTable, evaluate, layouts
from beamloop.model.analysis.goal_checks import Checks
from beamloop.solvers import choose_codes, convex, on_off, phase_only, thinning
from beamloop.solvers.codes import round_codes
from beamloop.solvers.phases import PhaseProblem


def sidelobes_db(array, goal, candidates):
    """Of each row of weights, by brute force on a fine grid."""
    grid = line_grid(0.1)
    inside = array.response(grid[goal.sidelobes[0].contains(grid, goal.beam)])
    beam = np.abs(candidates @ array.response(goal.beam)[0])
    return 20 * np.log10(np.abs(candidates @ inside.T).max(axis=-1) / np.maximum(beam, 1e-9))


@pytest.mark.parametrize("beam", [7, 20, 33])
def test_the_code_search_beats_rounding_and_nears_the_optimum(beam):
    """Identical channels are the hardest case: a search 30 times as long ends 0.4 to 0.8 dB up."""
    array, table = layouts.line(8, 0.48), nominal_table(8)
    goal = Goal(beam_deg=beam, nulls_deg=[-35], sidelobes=[Region(beyond=0.42)])
    ideal = convex(array, goal)
    chosen = choose_codes(array, goal, ideal, table)
    best, searched, rounded = (
        evaluate(array, Excitation(weights), goal)
        for weights in (
            ideal.weights,
            table.weights(chosen),
            table.weights(round_codes(ideal, table)),
        )
    )
    assert searched.goal_met
    assert searched.sidelobe_db < min(best.sidelobe_db + 1.1, rounded.sidelobe_db - 0.1)
    assert chosen == choose_codes(array, goal, ideal, table)


def test_the_code_search_finds_the_true_best_of_a_coarse_table():
    random = np.random.default_rng(0)
    ideal_gains = np.array([[0.5], [1]]) * np.exp(2j * np.pi * np.arange(4) / 4)
    table = StateTable(ideal_gains * np.exp(0.1j * random.normal(size=(4, 1, 2, 4))))
    array, goal = layouts.line(4), Goal(beam_deg=12, sidelobes=[Region(beyond=0.6)])
    every = np.array(list(product(*table.gains.reshape(4, -1))))
    chosen = table.weights(choose_codes(array, goal, convex(array, goal), table))
    assert sidelobes_db(array, goal, chosen) == pytest.approx(
        sidelobes_db(array, goal, every).min(), abs=0.05
    )


def test_a_zero_weight_is_muted_and_not_just_turned_down():
    codes = round_codes(Excitation([1, 0, 0.05]), nominal_table(3))
    assert (codes.on.tolist(), codes.attenuator[[0, 2]].tolist()) == ([True, False, True], [0, 1])


@pytest.mark.parametrize(
    "goal",
    [
        Goal(beam_deg=10, nulls_deg=[40], sidelobes=[Region(beyond=0.3)], weight_error_db=-40),
        Goal(sidelobes=[Region(beyond=0.3, level_db=-20)], max_loss_db=0.1, scan_deg=(-10, 20)),
    ],
)
def test_the_phase_gradient_matches_finite_differences(goal):
    random = np.random.default_rng(0)
    array = replace(jittered((10, 1), 0.5, random), subarrays=np.array([0, 0, *range(1, 9)]))
    problem, phases = PhaseProblem(Checks(array, goal)), random.normal(0, 0.5, 9)
    settings = (8, 10, random.random(len(problem.limits)))
    numeric = approx_fprime(phases, lambda p: problem.cost(p, *settings)[0], 1e-7)
    np.testing.assert_allclose(problem.cost(phases, *settings)[1], numeric, atol=1e-3, rtol=1e-4)


def test_phase_only_does_as_well_as_a_global_optimiser():
    array, goal = layouts.line(10), Goal(sidelobes=[Region(angle_deg=(14, 90))])
    excitation = phase_only(array, goal)
    peer = differential_evolution(
        lambda phases: sidelobes_db(array, goal, np.exp(1j * phases.T)),
        [(-np.pi, np.pi)] * 10,
        **{"seed": 0, "maxiter": 300, "vectorized": True, "updating": "deferred", "polish": False},
    )
    np.testing.assert_allclose(np.abs(excitation.weights), 1)
    assert sidelobes_db(array, goal, excitation.weights) < peer.fun + 0.05


def test_phase_only_holds_nulls_and_a_sector_on_a_plane():
    array = layouts.grid((8, 8))
    goal = Goal(nulls_deg=[(22, 0)], sidelobes=[Region(angle_deg=(-45, -35), level_db=-35)])
    metrics = evaluate(array, phase_only(array, goal, starts=4), goal)
    assert metrics.goal_met
    assert metrics.directivity_dbi > evaluate(array, convex(array, goal), goal).directivity_dbi - 1


@pytest.mark.parametrize("exhaustive", [16, 0])
@pytest.mark.parametrize("count", [10, None])
def test_on_off_finds_the_best_of_all_states(count, exhaustive, monkeypatch):
    monkeypatch.setattr(thinning, "_EXHAUSTIVE", exhaustive)
    array, goal = layouts.line(14), Goal(sidelobes=[Region(beyond=0.17)])
    subsets = [
        on for size in ([count] if count else range(1, 15)) for on in combinations(range(14), size)
    ]
    every = np.array([np.isin(np.arange(14), on) for on in subsets]) * 1.0
    weights = on_off(array, goal, count=count).weights
    assert set(np.abs(weights).round(9)) == {0, 1}
    assert count is None or np.count_nonzero(weights) == count
    assert sidelobes_db(array, goal, weights) == pytest.approx(
        sidelobes_db(array, goal, every).min(), abs=0.1
    )


def test_thinning_a_long_line_beats_thousands_of_density_tapered_draws():
    array, goal = layouts.line(100), Goal(sidelobes=[Region(beyond=0.025)])
    density = np.minimum(1.25 * np.cos(np.linspace(-1.25, 1.25, 100)) ** 1.5, 1)
    draws = (np.random.default_rng(0).random((3000, 100)) < density) * 1.0
    found = sidelobes_db(array, goal, on_off(array, goal, starts=2).weights)
    assert found < sidelobes_db(array, goal, draws).min() - 1


def test_a_count_that_cannot_be_is_refused():
    with pytest.raises(InputError, match="from 1 to the 8 switches"):
        on_off(layouts.line(8), Goal(), count=9)
