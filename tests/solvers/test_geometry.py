"""Sparse arrays, rings and outlines, judged by a plain sum over their elements."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT
from scipy.spatial import KDTree
from scipy.special import j1, jn_zeros

from beamloop.controller import analyze, design
from beamloop.controller.inputs.spec_file import Spec
from beamloop.model import Excitation, Goal, InputError, Note, Region, evaluate, layouts
from beamloop.model.elements import Cosine
from beamloop.model.goals.goal import Coverage
from beamloop.solvers.design import Design
from beamloop.solvers.geometry import optimal_outline, ring_radii, sparse

MASK = Goal(sidelobes=[Region(beyond=0.2)])


def solve(name, **changes):
    spec = Spec.load(name)
    return spec.method.model_copy(update=changes).design(spec.array, spec.goal)


def field(found, u, v=0.0):
    """|F| on the grid of these u and v."""
    x, y, _ = 2j * np.pi * found.array.positions_wl.T
    return np.abs(np.exp(np.outer(u, x)) * found.excitation.weights @ np.exp(np.outer(y, v)))


def level_db(found, low, high):
    return 20 * np.log10(field(found, np.linspace(low, high, 8001)).max() / field(found, 0).item())


def disc_level_db(found, inner, outer, points):
    axis = np.linspace(-outer, outer, points)
    radius = np.hypot(axis[:, None], axis)
    lobes = field(found, axis, axis)[(radius >= inner) & (radius <= outer)]
    return 20 * np.log10(lobes.max() / field(found, 0).item())


def least_spacing(found):
    return KDTree(found.array.positions_wl).query(found.array.positions_wl, 2)[0][:, 1].min()


def rings(count):
    return layouts.rings(0.5 * np.arange(1, count + 1))


def rectangle(u, v):
    return [[-u, -v], [u, -v], [u, v], [-u, v]]


def test_25_sparse_elements_beat_the_paper():
    found = solve("sparse25", starts=4)
    assert max(level_db(found, 0.04, 1), level_db(found, -1, -0.04)) <= -20.9
    assert len(found.array) == 25 and least_spacing(found) >= 0.5 - 1e-9
    assert np.ptp(found.array.positions_wl[:, 0]) <= 26.1 + 1e-9


def test_an_asymmetric_scanned_mask_beats_convex_weights_on_the_papers_positions():
    found = solve("sparse21-asymmetric", starts=3)
    assert level_db(found, -2, -0.13) < -30.3 and level_db(found, 0.13, 2) < -20.3
    assert least_spacing(found) >= 0.4 - 1e-9 and np.ptp(found.array.positions_wl) <= 10


def test_a_wide_band_beats_convex_weights_on_the_papers_positions():
    found = solve("sparse25-wideband", starts=3)
    assert max(level_db(found, 0.04 / 1.2, 1), level_db(found, -1, -0.04 / 1.2)) < -16.99


def test_a_line_with_no_room_to_move_gets_dolphs_level():
    found = sparse(layouts.line(11), Goal(sidelobes=[Region(beyond=0.25)]), starts=1, moves=2)
    dolph_db = -20 * np.log10(np.cosh(10 * np.arccosh(1 / np.cos(np.pi * 0.25 / 2))))
    assert level_db(found, 0.25, 1) == pytest.approx(dolph_db, abs=0.01)


def test_a_steered_beam_keeps_its_null_and_a_seed_repeats():
    array = replace(layouts.line(10), element=Cosine(1))
    goal = Goal(beam_deg=30, nulls_deg=[-30], sidelobes=[Region(beyond=0.2)])
    found, again = (sparse(array, goal, max_length_wl=7, starts=1, moves=4) for _ in range(2))
    assert field(found, -0.5) < 10 ** (-50 / 20) * field(found, 0.5)
    assert np.array_equal(found.array.positions_wl, again.array.positions_wl)
    assert np.array_equal(found.excitation.weights, again.excitation.weights)


def test_superdirective_weights_get_a_note_of_their_loss():
    with pytest.warns(Note, match="dB of efficiency .* set max_loss") as notes:
        found = solve(ROOT / "tests/data/faults/sparse-loss.toml")
    weights = found.excitation.weights
    loss_db = 10 * np.log10(len(weights) * np.sum(np.abs(weights) ** 2) / abs(weights.sum()) ** 2)
    assert [f"cost {loss_db:.1f} dB" in str(note.message) for note in notes] == [True]


def test_a_plane_meets_its_mask_with_far_fewer_elements():
    found = solve("sparse-planar", starts=1)
    assert len(found.array) <= 20 and disc_level_db(found, 0.3, 1, 401) <= -18 + 1e-3
    assert least_spacing(found) >= 0.5 - 1e-9
    assert np.ptp(found.array.positions_wl, axis=0).max() <= 5 + 1e-9


def test_a_side_of_a_plane_moves_with_the_beam():
    array, steer = layouts.grid((6, 5), 0.5), 0.3
    weights = np.exp(-2j * np.pi * steer * array.positions_wl[:, 0])
    weights *= np.exp(0.3j * np.random.default_rng(0).normal(size=30))
    found = Design(array, Excitation(weights))
    u, v = np.linspace(-1, 1, 1001)[:, None], np.linspace(-1, 1, 1001)
    lobes = field(found, u, v) * (np.hypot(u - steer, v) >= 0.35) * (np.hypot(u, v) <= 1)
    for side, half in (("left", u[:, 0] <= steer), ("right", u[:, 0] >= steer - 1e-9)):
        regions = [Region(beyond=0.35, side=side)]
        goal = Goal(beam_deg=np.degrees(np.arcsin(steer)), sidelobes=regions)
        summed_db = 20 * np.log10(lobes[half].max() / field(found, steer).item())
        judged_db = evaluate(array, found.excitation, goal).sidelobe_db
        assert judged_db == pytest.approx(summed_db, abs=0.1)
    with pytest.raises(ValueError, match="give beyond as well"):
        Region(theta_deg=(20, 90), side="left")


@pytest.mark.parametrize("groups", [None, 5])
def test_40_rings_over_the_whole_plane(groups):
    found = solve("rings40", groups=groups)
    assert disc_level_db(found, 0.03, np.sin(np.radians(50)), 601) <= (-33.5 if groups else -40.5)
    assert np.all(found.excitation.weights == 1) and least_spacing(found) >= 0.5 - 1e-9
    if groups:
        assert np.ptp(np.diff(found.detail.radii_wl.reshape(5, 8)), axis=1).max() < 1e-9


def test_rings_keep_within_a_radius_and_steer():
    goal = Goal(beam_deg=30, sidelobes=[Region(beyond=0.15)])
    found = ring_radii(rings(10), goal, max_radius_wl=5.5, starts=2)
    assert np.linalg.norm(found.array.positions_wl, axis=1).max() <= 5.5 + 1e-9
    assert field(found, 0.5) == pytest.approx(len(found.array))


def taylor(t, level_db, nbar):
    """Taylor's (1960) circular pattern, for t = 2 × radius × sin θ."""
    a, n = np.arccosh(10 ** (-level_db / 20)) / np.pi, np.arange(1, nbar)
    mu = jn_zeros(1, nbar) / np.pi
    zeros = mu[-1] * np.hypot(a, n - 0.5) / np.hypot(a, nbar - 0.5)
    moved = (1 - (t[:, None] / zeros) ** 2) / (1 - (t[:, None] / mu[:-1]) ** 2)
    return np.abs(2 * j1(np.pi * t) / (np.pi * t) * moved.prod(axis=1))


def peaks_db(sines, heights):
    at = 1 + np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] > heights[2:]))
    return sines[at], 20 * np.log10(heights[at])


def test_20000_elements_follow_taylors_envelope_in_every_direction():
    found, reach = solve("rings-taylor", starts=2), np.sin(np.radians(50))
    assert len(found.array) >= 20_000 and least_spacing(found) >= 0.5 - 1e-9
    sines = np.linspace(1e-6, reach, 1200)
    envelope = peaks_db(sines, taylor(2 * found.figures["taylor_radius_wl"] * sines, -25, 5))
    for phi in np.radians([0, 13.7, 45]):
        along = found.array.positions_wl[:, :2] @ [np.cos(phi), np.sin(phi)]
        cut = np.array([abs(np.cos(2 * np.pi * sine * along).mean()) for sine in sines])
        places, lobes_db = peaks_db(sines, cut)
        assert np.sqrt(np.mean((lobes_db - np.interp(places, *envelope)) ** 2)) <= 0.7
        assert lobes_db.max() <= -24.7
    goal = Spec.load("rings-taylor").goal
    assert evaluate(found.array, found.excitation, goal).sidelobe_db <= -24.7


def test_a_taylor_fit_out_to_the_horizon_beats_the_paper():
    found = ring_radii(rings(100), Goal(sidelobes=[Region(beyond=0.02)]), taylor_db=-25)
    assert found.figures["taylor_rms_db"] < 3.4 and found.figures["taylor_sidelobe_db"] < -22.2


def test_a_taylor_fit_keeps_its_beamwidth_with_an_element_pattern():
    goal = Goal(sidelobes=[Region(beyond=0.06, theta_deg=(0, 30))])
    array = replace(rings(20), element=Cosine(2))
    found = ring_radii(array, goal, taylor_db=-25, beamwidth_deg=2.4, starts=2)
    assert evaluate(found.array, found.excitation).beamwidth_deg == pytest.approx(2.4, rel=0.01)
    assert found.figures["taylor_rms_db"] < 0.7


@pytest.mark.parametrize(
    ("kind", "count", "ripple_db", "sidelobe_db", "ratio", "corner"),
    [
        ("real", 236, 0.57, -20.12, 166.93, (0.74, 0.38)),
        ("complex", 96, 0.65, -20.5, 38.01, (0.8, 0.45)),
    ],
)
def test_outlines_beat_the_papers_tables(kind, count, ripple_db, sidelobe_db, ratio, corner):
    found, axis = solve(f"outline-{kind}", starts=1), np.linspace(-1, 1, 801)
    u, v, pattern = np.abs(axis[:, None]), np.abs(axis), field(found, axis, axis)
    dark = ((u >= corner[0]) | (v >= corner[1])) & (np.hypot(u, v) <= 1)
    assert np.ptp(20 * np.log10(pattern[(u <= 0.5) & (v <= 0.25)])) <= ripple_db
    assert 20 * np.log10(pattern[dark].max() / pattern.max()) <= sidelobe_db
    weights = found.excitation.weights
    assert len(weights) <= count and np.abs(weights).max() / np.abs(weights).min() <= ratio
    assert (np.abs(weights.imag).max() < 1e-12) == (kind == "real")


def test_a_small_outline_is_rounder_than_its_footprint_suggests():
    """Stretched 2:1, as the footprint is, 64 elements hold only -10 dB."""
    found, axis = solve("outline-complex", max_elements=64, starts=1), np.linspace(-1, 1, 401)
    u, v, pattern = np.abs(axis[:, None]), np.abs(axis), field(found, axis, axis)
    dark = ((u >= 0.8) | (v >= 0.45)) & (np.hypot(u, v) <= 1)
    assert len(found.array) <= 64 and 20 * np.log10(pattern[dark].max() / pattern.max()) < -15


def footprint(inside):
    regions = [Region(outside="coverage", margin=0.35, level_db=-18)]
    return Goal(coverage=Coverage(inside=inside, ripple_db=1.5), sidelobes=regions)


TRIANGLE = footprint([[-0.2, -0.2], [0.4, -0.1], [0, 0.35]])


def test_an_outline_suits_a_footprint_with_no_symmetry():
    found = optimal_outline(layouts.grid((12, 12), 0.5), TRIANGLE, starts=1, moves=100)
    assert len(found.array) < 50 and evaluate(found.array, found.excitation, TRIANGLE).goal_met


def test_a_ring_design_is_written_and_read_back(tmp_path):
    result = design("rings40", out=tmp_path / "run")
    table = np.loadtxt(result.folder / "rings.csv", delimiter=",", skiprows=1)
    assert table[:, 2].tolist() == list(range(4, 161, 4))
    assert table[-1, 1] == result.summary["radius_wl"]
    again = analyze(result.folder / "weights.csv", spec="rings40", save=False)
    assert again.summary["sidelobe_db"] == pytest.approx(result.summary["sidelobe_db"], abs=1e-3)


LINE, GRID, BOX = layouts.line(25), layouts.grid((8, 8), 0.5), footprint(rectangle(0.3, 0.2))
TAYLOR = {"taylor_db": -25}


@pytest.mark.parametrize(
    ("method", "array", "goal", "options", "message"),
    [
        (sparse, LINE, MASK, {"max_length_wl": 10}, "span at least 12 λ, over max_length = 10"),
        (sparse, GRID, MASK, {"max_length_wl": 2}, "do not fit in 2 × 2 λ"),
        (sparse, LINE, MASK, {"min_spacing_wl": np.nan}, "length above 0"),
        (sparse, LINE, MASK, {"max_width_wl": 3}, "a line has no max_width"),
        (sparse, LINE, MASK, {"fewest": True}, "needs a mask to meet"),
        (sparse, LINE, MASK, {"starts": 0}, "at least 1"),
        (sparse, LINE, Goal(), {}, "give a sidelobe region"),
        (sparse, layouts.arc(8, 3), MASK, {}, "in the xy plane"),
        (ring_radii, GRID, MASK, {}, 'layout = "rings"'),
        (ring_radii, rings(10), MASK, {"max_radius_wl": 4}, "over max_radius = 4"),
        (ring_radii, rings(10), MASK, {"groups": 11}, "from 1 to the 10 rings"),
        (ring_radii, rings(10), MASK, TAYLOR | {"beamwidth_deg": 20}, "fewer rings"),
        (ring_radii, rings(10), MASK, TAYLOR | {"beamwidth_deg": 1e-300}, "525 λ: raise beamwidth"),
        (ring_radii, rings(10), MASK, TAYLOR | {"min_spacing_wl": 1e11}, "λ: lower min_spacing"),
        (ring_radii, rings(10), MASK, TAYLOR | {"min_spacing_wl": 50}, "λ: lower min_spacing"),
        (ring_radii, rings(10), MASK, {"min_spacing_wl": 1e11}, "λ: lower min_spacing"),
        (ring_radii, rings(10), Goal(), {}, "give taylor"),
        (optimal_outline, LINE, BOX, {}, "cut from a plane"),
        (optimal_outline, GRID, MASK, {}, "needs a coverage"),
        (optimal_outline, GRID, BOX, {"max_elements": 3}, "at least 16 elements"),
        (optimal_outline, GRID, TRIANGLE, {"distribution": "real"}, "turned by 180°"),
    ],
)
def test_bad_input_names_its_bound(method, array, goal, options, message):
    with pytest.raises(InputError, match=message):
        method(array, goal, **options)
