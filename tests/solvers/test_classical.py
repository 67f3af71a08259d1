"""Classical lines and planes against SciPy, closed forms and the thesis's tables."""

import json
from dataclasses import replace
from math import comb

import numpy as np
import pytest
from helpers import jittered, random_complex
from papers import classical_tables as tables
from papers.classical import RECTANGLE, lobes_db, round_top_db
from papers.footprint_cases import printed_spot
from scipy.signal import windows
from scipy.special import j0

from beamloop.controller import Spec, design
from beamloop.model import Coverage, Goal, InputError, Region, elements, evaluate, layouts
from beamloop.model.directions import cut, from_uv
from beamloop.model.units import db
from beamloop.solvers import classical, convex
from beamloop.solvers.classical.circular import CircularRoots, elliott_stern_roots, taylor_roots
from beamloop.solvers.classical.kim_elliott import spread
from beamloop.solvers.classical.polynomial import least_range_roots

LINE, GRID = layouts.line(16), layouts.grid((12, 12))
TOP = Goal(coverage=Coverage(angle_deg=(-20, 20), ripple_db=1))


def assert_alike(weights, wanted, within=1e-9):
    """Equal but for a common complex factor."""
    wanted = np.asarray(wanted) / np.abs(wanted).max()
    scale = np.vdot(weights, wanted) / np.vdot(weights, weights)
    np.testing.assert_allclose(weights * scale, wanted, atol=within)


@pytest.mark.filterwarnings("ignore:This window is not suitable")
@pytest.mark.parametrize("count", [7, 16])
def test_tapers_are_scipys_or_their_closed_forms(count):
    line, n = layouts.line(count), np.arange(count)
    for method, options, wanted in [
        (classical.uniform, {}, np.ones(count)),
        (classical.triangular, {}, np.minimum(n + 0.5, count - n - 0.5)),
        (classical.cosine, {"height": 0.92 / 0.08}, windows.hamming(count)),
        (classical.binomial, {}, [comb(count - 1, k) for k in n]),
        (classical.chebyshev, {"sidelobe_db": -32}, windows.chebwin(count, 32)),
        (classical.taylor, {"sidelobe_db": -28, "nbar": 3}, windows.taylor(count, 3, 28)),
        (classical.villeneuve, {"sidelobe_db": -32, "decay": -1}, windows.chebwin(count, 32)),
    ]:
        assert_alike(method(line, Goal(), **options).weights, wanted)


@pytest.mark.parametrize(("beam_deg", "spacing_wl"), [(0, 0.5), (40, 0.5), (90, 0.25)])
def test_a_uniform_line_is_steered_from_broadside_to_endfire(beam_deg, spacing_wl):
    line, goal = layouts.line(60, spacing_wl), Goal(beam_deg=beam_deg)
    metrics = evaluate(line, classical.uniform(line, goal), goal)
    assert metrics.pointing_deg == pytest.approx(beam_deg, abs=0.3 if beam_deg == 90 else 1e-3)
    assert metrics.sidelobe_db == pytest.approx(-13.26, abs=0.02)
    assert metrics.directivity_dbi == pytest.approx(10 * np.log10(60), abs=1e-6)


def test_chebyshev_tunes_itself_to_the_convex_optimum():
    goal = Goal(beam_deg=15, sidelobes=[Region(beyond=0.2)])
    ours, best = (evaluate(LINE, f(LINE, goal), goal) for f in (classical.chebyshev, convex))
    assert ours.sidelobe_db == pytest.approx(best.sidelobe_db, abs=0.05)


def test_villeneuve_has_a_uniform_lines_far_nulls_and_tends_to_taylor():
    weights = classical.villeneuve(LINE, Goal(), sidelobe_db=-25, nbar=4).weights
    assert np.abs(LINE.field(weights, from_uv(np.arange(4, 9) / 8, 0))).max() < 1e-9
    assert lobes_db(weights)[1][0] == pytest.approx(-25.2, abs=0.25)
    long = classical.villeneuve(layouts.line(300), Goal(), sidelobe_db=-30, nbar=5)
    assert_alike(long.weights, windows.taylor(300, 5, 30), 1e-3)


def test_bayliss_has_the_nulls_of_his_table():
    # Bayliss (1968), for −30 dB: A = 1.6413 and ξ₁ … ξ₄; the nulls are (n̄ + ½) ξₙ / √(A² + n̄²).
    line, goal, nbar = layouts.line(200), Goal(difference=True), 8
    weights = classical.bayliss(line, goal, sidelobe_db=-30, nbar=nbar).weights
    nulls = np.sort(np.angle(classical.roots_of(weights))) * 200 / (2 * np.pi)
    wanted = (nbar + 0.5) * np.array([2.0708, 2.6275, 3.4314, 4.3276]) / np.hypot(1.6413, nbar)
    np.testing.assert_allclose(nulls[nulls > 0.1][:4], wanted, atol=0.02)
    assert abs(weights.sum()) < 1e-9
    assert lobes_db(weights)[1].max() == pytest.approx(-30.3, abs=0.4)


@pytest.mark.parametrize("count", [2, 9, 120])
def test_roots_and_weights_go_both_ways(count):
    weights = random_complex(np.random.default_rng(count), count)
    roots = classical.roots_of(weights)
    assert_alike(classical.weights_of(roots), weights, 1e-8)
    assert_alike(
        classical.schelkunoff(layouts.line(count), Goal(), roots=roots).weights, weights, 1e-8
    )


def test_schelkunoff_places_nulls_and_turns_table_2_2_1_into_table_2_2_3():
    goal = Goal(beam_deg=10, nulls_deg=[-40, 33], null_level_db=-140)
    assert evaluate(LINE, classical.schelkunoff(LINE, goal), goal).goal_met
    found = classical.schelkunoff(LINE, TOP, roots=tables.FLAT_TOP_ROOTS)
    assert_alike(found.weights, tables.FLAT_TOP, 2e-3)


def test_the_least_range_is_that_of_every_choice_by_hand():
    roots = classical.roots_of(random_complex(np.random.default_rng(3), 7))
    swaps = (np.arange(64)[:, None] >> np.arange(6)) & 1
    ranges = [np.ptp(db(np.poly(np.where(swap, 1 / roots.conj(), roots)))) for swap in swaps]
    assert np.ptp(db(np.poly(least_range_roots(roots)))) == pytest.approx(min(ranges))


def test_orchard_finds_table_2_2_3_and_its_beams_are_table_2_2_2():
    for side in lobes_db(tables.FLAT_TOP):
        np.testing.assert_allclose(side[:4], [-30, -30, -20, -20], atol=0.15)
    result = design("flat-top16")
    assert result.goal_met
    assert_alike(result.excitation.weights, tables.FLAT_TOP, 0.01)
    beams = np.genfromtxt(result.folder / "beams.csv", delimiter=",", names=True)
    samples_db = db(beams["amplitude"][beams["u"] >= 0][:5])
    assert np.ptp(samples_db - tables.FLAT_TOP_SAMPLES_DB) < 0.2
    roots = np.genfromtxt(result.folder / "roots.csv", delimiter=",", names=True)
    gaps = np.abs(roots["re"] + 1j * roots["im"] - tables.FLAT_TOP_ROOTS[:, None])
    assert gaps.min(axis=1).max() < 0.02
    assert json.loads((result.folder / "summary.json").read_text())["ripple_db"] <= 1.001


def test_the_cosecant_meets_the_stated_goal_and_woodward_lawson_gives_it_back():
    spec = Spec.load("cosecant16")
    weights, angles = classical.orchard(LINE, spec.goal).weights, np.linspace(10, 40, 601)
    power = np.abs(LINE.field(weights, cut(angles))) ** 2
    elevation = np.radians(angles)
    assert np.ptp(10 * np.log10(power * np.sin(elevation) ** 2 / np.cos(elevation))) < 0.201
    left, right = lobes_db(weights)
    assert left[:4].max() < -29.99
    assert max(*left, *right) < -19.99
    assert_alike(classical.woodward_lawson(LINE, spec.goal, sample="orchard").weights, weights)


def test_each_lobe_takes_its_own_level():
    levels = {"left_lobes_db": (-45, -35), "right_lobes_db": (-18, -40, -22), "sidelobe_db": -27}
    left, right = lobes_db(classical.orchard(LINE, Goal(), **levels).weights)
    np.testing.assert_allclose(left[:4], [-45, -35, -27, -27], atol=0.02)
    np.testing.assert_allclose(right[:4], [-18, -40, -22, -27], atol=0.02)


def test_orchard_allows_for_the_elements_pattern():
    line = replace(layouts.line(20, 0.55), element=elements.Cosine(1.5))
    regions = [Region(angle_deg=ends, level_db=-26) for ends in ((-90, -8), (52, 90))]
    goal = Goal(coverage=Coverage(angle_deg=(3, 38), ripple_db=0.6), sidelobes=regions)
    assert evaluate(line, classical.orchard(line, goal), goal).goal_met


def test_plain_woodward_lawson_passes_through_its_samples():
    u = np.arange(-7, 8) / 8
    field = np.abs(LINE.field(classical.woodward_lawson(LINE, TOP).weights, from_uv(u, 0)))
    np.testing.assert_allclose(field / field.max(), np.abs(u) <= np.sin(np.radians(20)), atol=1e-9)


def test_a_separable_taper_has_each_lines_pattern_in_its_plane():
    grid = layouts.grid((9, 14))
    found = classical.separable(grid, Goal(), x="binomial", y="taylor", y_sidelobe_db=-35, nbar=5)
    wanted = np.outer(windows.taylor(14, 5, 35), [comb(8, k) for k in range(9)])
    assert_alike(found.weights, wanted.ravel())


def test_a_circular_distribution_radiates_its_pattern():
    rho, shares = np.polynomial.legendre.leggauss(80)
    rho, t = (rho + 1) / 2, np.linspace(0, 8, 41)
    for roots in (taylor_roots(-30, 5), CircularRoots.of(tables.ROUND_TOP_ROOTS)):
        hankel = j0(np.pi * np.outer(t, rho)) @ (roots.distribution(rho) * rho * shares)
        assert_alike(hankel, roots.pattern(t), 1e-6)


def test_circular_taylor_holds_its_level_on_either_lattice():
    for array in (layouts.grid((36, 36)), layouts.triangular((30, 34))):
        goal = Goal(beam_deg=(15, 40))
        metrics = evaluate(array, classical.circular_taylor(array, goal, sidelobe_db=-25), goal)
        assert metrics.sidelobe_db == pytest.approx(-25.4, abs=0.8)
        assert metrics.pointing_error_deg < 1e-3


def test_elliott_stern_finds_the_printed_roots():
    assert round_top_db(CircularRoots.of(tables.ROUND_TOP_ROOTS)) == pytest.approx(
        (0.11, -30.0), abs=0.02
    )
    found = elliott_stern_roots(-30, 6, filled=2, ripple_db=0.1)
    np.testing.assert_allclose([*found.filled, *found.nulls], tables.ROUND_TOP_ROOTS, atol=0.02)
    real = elliott_stern_roots(-25, 6, filled=2, ripple_db=0.5, real=True)
    assert round_top_db(real) == pytest.approx((0.5, -25), abs=0.01)
    assert np.abs(real.distribution(np.linspace(0, 1, 9)).imag).max() < 1e-9


@pytest.mark.parametrize(("table", "ripple_db"), [("1.2.3", 0.57), ("1.2.6", 0.66)])
def test_the_printed_rectangles_have_their_ripple(table, ripple_db):
    found = evaluate(*tables.rectangle(table), RECTANGLE)
    assert found.ripple_db == pytest.approx(ripple_db, abs=0.01)


def test_tseng_cheng_has_equal_lobes_in_every_cut():
    weights, sines = (
        classical.tseng_cheng(GRID, Goal(), sidelobe_db=-28).weights,
        np.linspace(0.3, 1, 2000),
    )
    for phi in np.radians([0, 20, 45]):
        field = GRID.field(weights, from_uv(sines * np.cos(phi), sines * np.sin(phi)))
        assert db(field).max() - db(weights.sum()) == pytest.approx(-28, abs=0.01)


def test_kim_elliott_is_the_papers_binomial_sum():
    b, s = np.random.default_rng(0).normal(size=4), np.arange(1, 5)
    binomials = np.array([[comb(2 * k - 1, k - m) if k >= m else 0 for k in s] for m in s])
    half = binomials @ (b / 2.0 ** (2 * s - 1))  # eq. 2.6.6
    quadrant = binomials * (b / 2.0 ** (4 * s - 2)) @ binomials.T  # eq. 2.6.7
    assert_alike(spread(np.r_[half[::-1], half])[4:, 4:].ravel(), quadrant.ravel())
    assert printed_spot() == pytest.approx((20.08, 43.86, 1.53, -19.51, 276), abs=0.15)


@pytest.mark.parametrize(
    ("method", "array", "goal", "options", "words"),
    [
        ("taylor", jittered((9, 1), 0.5, np.random.default_rng(0)), Goal(), {}, 'spaced.*"convex"'),
        ("chebyshev", layouts.arc(9, 4), Goal(), {}, 'conformal.*"convex"'),
        ("chebyshev", LINE, TOP, {}, 'coverage.*"orchard"'),
        ("chebyshev", LINE, Goal(), {"sidelobe_db": 30}, "negative dB"),
        ("taylor", LINE, Goal(harmonic=1), {}, "harmonic-beam"),
        ("bayliss", LINE, Goal(), {}, "difference = true"),
        ("orchard", GRID, TOP, {}, 'needs a line.*"elliott-stern"'),
        ("orchard", LINE, TOP.model_copy(update={"scan_deg": (-5, 5)}), {}, "cannot go with scan"),
        ("orchard", LINE, TOP, {"filled": 15}, "too few to fill"),
        ("schelkunoff", LINE, Goal(), {"roots": [1j, -1j]}, "15 roots, not 2"),
        ("woodward_lawson", LINE, Goal(), {}, "needs a coverage"),
        ("circular_taylor", LINE, Goal(), {}, 'needs a plane.*"taylor"'),
        ("elliott_stern", GRID, RECTANGLE, {}, 'round coverage.*"shaped"'),
        ("tseng_cheng", layouts.grid((8, 6)), Goal(), {}, 'square grid.*"chebyshev"'),
    ],
)
def test_a_method_that_does_not_fit_names_the_cause(method, array, goal, options, words):
    with pytest.raises(InputError, match=words):
        getattr(classical, method)(array, goal, **options)
