from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from helpers import NEC, ROOT, jittered, random_complex
from hypothesis import given, settings
from hypothesis import strategies as st
from papers.convex import CASES
from peers import line_grid, numpy_sum, plain_cvxpy, plane_grid, tseng_cheng
from scipy.linalg import eigh
from scipy.optimize import linprog

from beamloop.controller.inputs.spec_file import Spec
from beamloop.model import (
    Excitation,
    Goal,
    InputError,
    Note,
    Region,
    elements,
    evaluate,
    layouts,
    read_element_patterns,
)
from beamloop.model.analysis.goal_checks import Checks
from beamloop.model.directions import cut, spherical
from beamloop.solvers import convex, linear_program, max_directivity
from beamloop.solvers.basis import Basis
from beamloop.solvers.cone import interior


def solved(array, goal, method=convex, **options):
    return evaluate(array, method(array, goal, **options), goal)


def db(amplitude):
    return 20 * np.log10(amplitude)


def worst_on(grid, array, weights, region, beam):
    field = np.abs(
        numpy_sum(array.positions_wl, weights, np.vstack([beam, grid[region.contains(grid, beam)]]))
    )
    return db(field[1:].max() / field[0])


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_the_recomputed_figures_of_asenjo_garcia(case):
    assert case.ours_db() == pytest.approx(case.figure_db, abs=0.05)


@settings(max_examples=12)
@given(st.integers(0, 1000), st.booleans(), st.booleans(), st.sampled_from([None, 1.0]))
def test_random_irregular_lines_agree_with_plain_cvxpy(seed, masked, nulled, max_loss_db):
    random = np.random.default_rng(seed)
    array, beam = jittered((int(random.integers(10, 20)), 1), 0.55, random), random.uniform(-20, 20)
    levels = (-18, -14) if masked else (None, None)
    regions = [
        Region(angle_deg=(-90, beam - 13), level_db=levels[0]),
        Region(angle_deg=(beam + 16, 75), level_db=levels[1]),
    ]
    goal = Goal(beam_deg=beam, nulls_deg=[-50] * nulled, sidelobes=regions, max_loss_db=max_loss_db)
    grid = np.vstack([line_grid(0.2), cut([beam - 13, beam + 16])])
    optimum_db = plain_cvxpy(array.positions_wl, goal, grid)[1]
    excitation = convex(array, goal)
    metrics = evaluate(array, excitation, goal)
    assert metrics.goal_met
    assert (-metrics.directivity_dbi if masked else metrics.sidelobe_db) == pytest.approx(
        optimum_db, abs=0.03
    )
    for region in regions:  # between the solver's points too
        found = worst_on(line_grid(0.005), array, excitation.weights, region, goal.beam)
        assert found < (region.level_db or metrics.sidelobe_db) + 1e-3


@settings(max_examples=3)
@given(st.integers(0, 1000))
def test_random_irregular_planes_agree_with_plain_cvxpy(seed):
    random = np.random.default_rng(seed)
    array, region = jittered((4, 4), 0.55, random), Region(beyond=0.5)
    goal = Goal(beam_deg=(random.uniform(0, 25), random.uniform(0, 360)), sidelobes=[region])
    turn = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    edges = np.concatenate([turn * (1 - 1e-12), complex(*goal.beam[:2]) + 0.5 * turn])
    edges = np.column_stack([edges.real, edges.imag, np.sqrt(1 - np.abs(edges) ** 2)])
    optimum_db = plain_cvxpy(array.positions_wl, goal, np.vstack([plane_grid(91), edges]))[1]
    found = worst_on(plane_grid(701), array, convex(array, goal).weights, region, goal.beam)
    assert found == pytest.approx(optimum_db, abs=0.05)


@pytest.mark.parametrize("element", [elements.CircularPatch(), elements.Cosine(0.3)])
def test_no_lobe_hides_just_above_the_horizon(element):
    array = replace(layouts.grid((4, 4), 0.55), element=element, gains=np.arange(16) != 1)
    goal = Goal(beam_deg=(20, 35), nulls_deg=[-50], sidelobes=[Region(beyond=0.78)])
    excitation, belt = (
        convex(array, goal),
        spherical(np.arange(70, 90, 0.1)[:, None], np.arange(720) / 2),
    )
    belt = belt[goal.sidelobes[0].contains(belt, goal.beam)]
    found = db(
        np.abs(array.field(excitation.weights, belt)).max()
        / abs(array.field(excitation.weights, goal.beam))
    )
    assert found < evaluate(array, excitation, goal).sidelobe_db + 0.005


def test_least_sidelobes_are_those_of_dolph_chebyshev():
    for count, beyond in [(9, 0.3), (64, 0.08), (301, 0.01)]:
        exact = -db(np.cosh((count - 1) * np.arccosh(1 / np.cos(np.pi * beyond / 2))))
        found = solved(layouts.line(count), Goal(sidelobes=[Region(beyond=beyond)])).sidelobe_db
        assert found == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize("sector", [[], [Region(angle_deg=(-70, -50), level_db=-30)]])
def test_a_large_steered_grid_with_a_null_beats_tseng_cheng_weights(sector, monkeypatch):
    monkeypatch.setattr(cp.Problem, "solve", None)  # the fast path alone must get there
    spec = Spec.load(ROOT / "tests" / "data" / "faults" / "convex-stalls.toml")
    array, goal, (region,) = spec.array, spec.goal, spec.goal.sidelobes
    peer = tseng_cheng(25, region.beyond, goal, array.positions_wl)
    weights = convex(array, goal.model_copy(update={"sidelobes": (region, *sector)})).weights
    ours_db, peer_db = (evaluate(array, Excitation(w), goal).sidelobe_db for w in (weights, peer))
    assert ours_db < min(peer_db, -32)


def test_where_the_fast_path_stalls_the_optimum_is_still_reached(monkeypatch):
    monkeypatch.setattr(interior, "_MAX_ITERATIONS", 0)
    exact = -db(np.cosh(15 * np.arccosh(1 / np.cos(np.pi * 0.1))))
    found = solved(layouts.line(16), Goal(sidelobes=[Region(beyond=0.2)])).sidelobe_db
    assert found == pytest.approx(exact, abs=0.02)


def test_the_linear_programme_goes_on_by_simplex_where_the_interior_method_fails(monkeypatch):
    def failing(*arguments, method, **options):
        limits = {"maxiter": 0, "presolve": False} if method == "highs-ipm" else {}
        return linprog(*arguments, method=method, options=limits, **options)

    monkeypatch.setattr("scipy.optimize.linprog", failing)
    exact = -db(np.cosh(15 * np.arccosh(1 / np.cos(np.pi * 0.1))))
    found = solved(layouts.line(16), Goal(sidelobes=[Region(beyond=0.2)]), linear_program)
    assert found.sidelobe_db == pytest.approx(exact, abs=0.02)


GRID, BEYOND = layouts.grid((6, 6), 0.6), [Region(beyond=0.35)]


@pytest.mark.parametrize(
    ("array", "goal", "unknowns"),
    [
        (GRID, Goal(sidelobes=BEYOND), 6),
        (GRID, Goal(beam_deg=20, sidelobes=BEYOND), 18),
        (GRID, Goal(beam_deg=(20, 30), sidelobes=BEYOND), 36),
        (GRID, Goal(nulls_deg=[(40, 10)], sidelobes=BEYOND), 36),
        (GRID.with_gains(np.arange(36) != 1), Goal(beam_deg=20, sidelobes=BEYOND), 70),
        (replace(GRID, element=elements.LinearPatch()), Goal(sidelobes=BEYOND), 9),
        (jittered((5, 4), 0.6, np.random.default_rng(0)), Goal(sidelobes=BEYOND), 20),
        (replace(layouts.arc(12, 3), element=elements.Cosine()), Goal(sidelobes=BEYOND), 12),
    ],
)
def test_symmetry_removes_unknowns_and_changes_no_optimum(array, goal, unknowns):
    assert len(Basis(Checks(array, goal))) == unknowns
    plain = solved(array, goal, solver="cvxpy").sidelobe_db
    assert solved(array, goal).sidelobe_db == pytest.approx(plain, abs=0.02)


def test_a_measured_array_is_solved_on_its_samples():
    array, region = read_element_patterns(NEC), Region(angle_deg=(-90, -5))
    goal, w = Goal(beam_deg=20, sidelobes=[region], max_loss_db=1), cp.Variable(8, complex=True)
    beam, inside = array.patterns[200], array.patterns[region.contains(array.directions)]
    rules = [beam @ w == 1, cp.norm(w) <= 10 ** (1 / 20) / np.linalg.norm(beam)]
    optimum = cp.Problem(cp.Minimize(cp.max(cp.abs(inside @ w))), rules).solve(solver=cp.CLARABEL)
    assert solved(array, goal).sidelobe_db == pytest.approx(db(optimum), abs=0.02)


def test_subarrays_share_weights_and_dead_elements_get_none():
    array = replace(layouts.line(16), subarrays=np.arange(16) // 2, gains=np.arange(16) != 5)
    weights = convex(array, Goal(beam_deg=5, sidelobes=[Region(beyond=0.2)])).weights
    assert weights[5] == 0
    np.testing.assert_allclose(np.delete(weights[0::2], 2), np.delete(weights[1::2], 2))


def test_a_users_constraint_holds_with_the_beam_at_one():
    array, goal = layouts.line(12), Goal(beam_deg=10, sidelobes=[Region(beyond=0.25)])
    weights = convex(array, goal, constraints=lambda w: [cp.abs(w) <= 0.1]).weights
    assert np.abs(weights / array.field(weights, goal.beam)).max() == pytest.approx(0.1, 1e-4)
    with pytest.raises(InputError, match="leave no weights"):
        convex(array, goal, constraints=lambda w: [cp.abs(w) <= 0.01])


def test_a_warm_start_reaches_the_same_optimum():
    array = jittered((24, 1), 0.55, np.random.default_rng(0))
    before, goal = (Goal(beam_deg=beam, sidelobes=[Region(beyond=0.15)]) for beam in (10, 10.5))
    cold = solved(array, goal).sidelobe_db
    for start in (convex(array, before), Excitation(np.ones(24)), Excitation(np.zeros(24))):
        assert solved(array, goal, start=start).sidelobe_db == pytest.approx(cold, abs=0.02)


def test_an_infeasible_mask_is_missed_by_the_fewest_db():
    least = solved(layouts.line(8), Goal(sidelobes=[Region(beyond=0.2)])).sidelobe_db
    metrics = solved(layouts.line(8), Goal(sidelobes=[Region(beyond=0.2, level_db=-40)]))
    assert (metrics.goal_met, metrics.margin_db) == (False, pytest.approx(-40 - least, abs=0.02))


def test_nulls_are_exact_unless_easing_them_saves_the_goal():
    line, null = layouts.line(8), Goal(nulls_deg=[10], null_level_db=-15)
    exact = solved(line, null)
    eased = solved(line, null.model_copy(update={"max_loss_db": exact.loss_db - 0.3}))
    assert exact.null_db[0] < -200
    assert eased.goal_met and eased.null_db[0] > -40


def test_a_mask_and_a_null_hold_across_a_band():
    array, region = replace(layouts.line(20), frequency_hz=10e9), Region(beyond=0.2, level_db=-28)
    goal = Goal(beam_deg=20, nulls_deg=[-30], band_hz=(9.5e9, 10.5e9), sidelobes=[region])
    weights = convex(array, goal).weights
    for frequency_hz in np.linspace(9.5e9, 10.5e9, 77):
        there = array.at(frequency_hz)
        assert worst_on(line_grid(0.05), there, weights, region, goal.beam) < -28 + 0.05
        assert (
            db(abs(there.field(weights, cut(-30)) / there.field(weights, goal.beam))) < -50 + 0.05
        )


def test_a_scan_range_is_the_same_as_a_wider_visible_region():
    array, region = jittered((16, 1), 0.5, np.random.default_rng(2)), Region(beyond=0.2)
    goal = Goal(scan_deg=(-30, 30), sidelobes=[region])
    # Steering by ±0.5 in u shows the lobes out to 1.5, as 1.5 times the size would without it.
    wider = plain_cvxpy(
        1.5 * array.positions_wl,
        Goal(sidelobes=[Region(beyond=0.2 / 1.5)]),
        np.vstack([line_grid(), cut(np.degrees(np.arcsin([-0.2 / 1.5, 0.2 / 1.5])))]),
    )[1]
    assert solved(array, goal).sidelobe_db == pytest.approx(wider, abs=0.03)


def test_no_error_within_the_bound_breaks_a_robust_design():
    array, region = layouts.line(16), Region(beyond=0.25, level_db=-30)
    goal = Goal(sidelobes=[region], weight_error_db=-40)
    weights, random = convex(array, goal).weights, np.random.default_rng(0)
    aimed = (
        -(array.response(line_grid(3)) * np.exp(1j * np.array([[[0]], [[np.pi]]])))
        .conj()
        .reshape(-1, 16)
    )
    errors = np.vstack([aimed, random_complex(random, 50, 16)])
    errors *= 0.01 * np.linalg.norm(weights) / np.linalg.norm(errors, axis=1, keepdims=True)
    worst = max(worst_on(line_grid(), array, weights + e, region, goal.beam) for e in errors)
    assert -31 < worst < -30


def test_a_weight_error_with_nothing_but_a_beam_gives_uniform_weights():
    """No direction is constrained, and a half-wave line is most directive when it is uniform."""
    weights = convex(layouts.line(8), Goal(weight_error_db=-40)).weights
    np.testing.assert_allclose(weights, weights[0], atol=1e-3)


def test_the_closed_form_is_the_top_generalised_eigenvector():
    array = replace(layouts.grid((3, 3), 0.4), element=elements.Cosine(1.5))
    goal = Goal(beam_deg=(30, 20))
    response = array.response(goal.beam)
    best = eigh(response.conj().T @ response, array.power_matrix(), eigvals_only=True)[-1]
    assert solved(array, goal, max_directivity).directivity_dbi == pytest.approx(
        10 * np.log10(best)
    )


@pytest.mark.parametrize("max_loss_db", [0, 1, 6, None])
def test_the_closed_form_with_nulls_and_a_loss_limit_agrees_with_plain_cvxpy(max_loss_db):
    array = layouts.line(8, 0.3)
    goal = Goal(beam_deg=90, nulls_deg=[-40] if max_loss_db else [], max_loss_db=max_loss_db)
    expected = evaluate(array, Excitation(array.response(goal.beam)[0].conj())).directivity_dbi
    if max_loss_db != 0:
        expected = -plain_cvxpy(array.positions_wl, goal, line_grid())[1]
    for method in (max_directivity, convex):
        metrics = solved(array, goal, method)
        assert metrics.goal_met
        assert metrics.directivity_dbi == pytest.approx(
            expected, abs=0.06 if max_loss_db == 0 else 0.01
        )


@pytest.mark.parametrize(
    "goal", [Goal(beam_deg=90), Goal(beam_deg=20, sidelobes=[Region(beyond=0.15)])]
)
def test_a_closely_spaced_array_gives_usable_weights_and_says_what_they_cost(goal):
    array = layouts.line(100, 0.1)
    with pytest.warns(Note, match="dB of efficiency"):
        metrics = solved(array, goal)
    uniform = evaluate(array, Excitation(array.response(goal.beam)[0].conj()), goal)
    assert metrics.loss_db <= 10
    assert (
        metrics.sidelobe_db < -35
        if goal.sidelobes
        else metrics.directivity_dbi > uniform.directivity_dbi + 3
    )


@pytest.mark.parametrize(("sides", "nulls"), [(4, [-40]), (16, [])])
def test_the_linear_programme_is_within_its_polygons_bound(sides, nulls):
    goal = Goal(beam_deg=15, nulls_deg=nulls, sidelobes=[Region(beyond=0.25)])
    for array, exact in [
        (layouts.line(12), True),
        (jittered((12, 1), 0.5, np.random.default_rng(0)), False),
    ]:
        gap = (
            solved(array, goal, linear_program, sides=sides).sidelobe_db
            - solved(array, goal).sidelobe_db
        )
        assert -0.02 < gap < 0.02 - (0 if exact else db(np.cos(np.pi / sides)))


@pytest.mark.parametrize(
    ("array", "goal", "method", "message"),
    [
        (layouts.line(4), Goal(nulls_deg=[20, 40, 60, -30]), convex, "more nulls than freedoms"),
        (layouts.line(4, 1), Goal(nulls_deg=[90]), convex, "cancel the beam"),
        (
            replace(GRID, element=elements.Cosine()),
            Goal(beam_deg=120),
            convex,
            "no element radiates",
        ),
        (layouts.grid((100, 100)), Goal(), convex, "limit of 5,000"),
        (layouts.line(3, 1e6), Goal(sidelobes=BEYOND), convex, "size limit"),
        (GRID, Goal(), linear_program, '"convex"'),
        (GRID, Goal(sidelobes=BEYOND), max_directivity, '"convex"'),
    ],
)
def test_what_cannot_be_solved_names_its_cause(array, goal, method, message):
    with pytest.raises(InputError, match=message):
        method(array, goal)
