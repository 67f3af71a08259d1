"""A verdict claims what the samples or the model show, and no more."""

import numpy as np
import pytest

from beamloop.model import (
    Coverage,
    Excitation,
    Goal,
    MeasuredArray,
    ModelArray,
    Pattern,
    Region,
    elements,
    evaluate,
    evaluate_pattern,
    layouts,
)
from beamloop.model.analysis.limits import stated
from beamloop.model.analysis.verdict import Limit, Verdict
from beamloop.model.directions import cut, from_az_el
from beamloop.solvers.classical.tapers import chebyshev

LINE = ModelArray(layouts.line(16).positions_wl, frequency_hz=10e9)
TAPER = Excitation(chebyshev(16, -30))
FINE = cut(np.linspace(-90, 90, 361))


def held_to(level_db, **keys):
    return Goal(sidelobes=[Region(beyond=0.25, level_db=level_db)], **keys)


def states(metrics):
    return [limit.state for limit in metrics.limits]


@pytest.mark.parametrize(
    "value_db, doubt_db, is_sampled, state",
    [
        (-21, 0.9, False, "met"),
        (-21, 1.1, False, "not judged"),
        (-19, 1.1, False, "not judged"),
        (-19, 0.9, False, "missed"),
        (-20.1, 0.5, True, "met"),
        (-20.1, 0.7, True, "not judged"),
        (-19.9, 0.5, True, "missed"),
        (None, 0, False, "not judged"),
    ],
)
def test_a_value_within_its_uncertainty_judges_nothing(value_db, doubt_db, is_sampled, state):
    limit = Limit("lobe", -20, value_db, under_db=doubt_db, over_db=doubt_db, is_sampled=is_sampled)
    assert limit.state == state and Verdict((limit,)).goal_met == (state == "met")


def test_a_goal_with_no_limit_is_done():
    metrics = evaluate(LINE, TAPER, Goal(sidelobes=[Region(beyond=0.25)]))
    assert metrics.goal_met is True and metrics.summary()["verdict"] == "Done"


def test_every_key_of_a_goal_is_a_limit_or_says_where_limits_hold():
    limits = {"nulls_deg", "coverage", "sidelobes", "difference", "null_level_db", "max_loss_db"}
    limits |= {"sideband_level_db", "cross_polar_level_db"}
    settings = {"beam_deg", "optimize", "harmonic", "band_hz", "scan_deg", "weight_error_db"}
    assert set(Goal.model_fields) == limits | settings
    keys = {"max_loss_db": 9, "sideband_level_db": -20, "cross_polar_level_db": -20}
    area = Coverage(angle_deg=(3, 6), ripple_db=9)
    goal = held_to(-9, nulls_deg=[50], difference=True, coverage=area, **keys)
    names = [limit.name for limit in stated(goal)]
    assert len(names) == 7
    for metrics in (evaluate(LINE, TAPER, goal), evaluate_pattern(LINE.pattern(TAPER, FINE), goal)):
        assert [limit.name for limit in metrics.limits] == names


@pytest.mark.parametrize(
    "keys, cure",
    [
        ({"max_loss_db": 3}, "a pattern does not show it"),
        ({"sideband_level_db": -20}, "no harmonics were read"),
        ({"cross_polar_level_db": -20}, "one polarisation"),
        ({"scan_deg": (-10, 10)}, "does not show scan"),
        ({"weight_error_db": -60}, "does not show weight_error"),
        ({"band_hz": (9e9, 11e9)}, "--band"),
    ],
)
def test_what_one_pattern_cannot_show_is_named(keys, cure):
    metrics = evaluate_pattern(LINE.pattern(TAPER, FINE), held_to(-25, **keys), array=LINE)
    assert metrics.goal_met is False and metrics.verdict.headline == "Goal partly judged"
    assert cure in metrics.shortfall()


def test_a_region_that_is_seen_in_part_is_judged_in_part():
    half = cut(np.linspace(-40, 40, 161))
    seen = evaluate_pattern(LINE.pattern(TAPER, half), held_to(-25))
    assert states(seen) == ["met", "not judged"] and "scan from -90° to 90°" in seen.shortfall()
    assert states(evaluate_pattern(LINE.pattern(TAPER, half), held_to(-35)))[0] == "missed"
    patterns = MeasuredArray(half, LINE.response(half))
    assert states(evaluate(patterns, TAPER, held_to(-25))) == ["met", "not judged"]


def test_a_cut_does_not_judge_a_plane_and_both_axes_do():
    grid = layouts.grid((8, 8))
    along_x = np.abs(grid.positions_wl[:, 0])
    weights = Excitation(np.cos(along_x * 0.7))  # uniform along y, with lobes at −12.8 dB
    goal = Goal(sidelobes=[Region(beyond=0.45, level_db=-20)])
    in_cut = evaluate_pattern(grid.pattern(weights, FINE), goal, array=grid)
    assert states(in_cut) == ["met", "not judged"] and "--elevation" in in_cut.shortfall()
    steps = np.arange(-90, 91, 5.0)
    both = grid.pattern(weights, from_az_el(steps, steps[:, None]))
    assert states(evaluate_pattern(both, goal, array=grid)) == ["missed"]


@pytest.mark.parametrize("has_phase", [True, False])
@pytest.mark.parametrize("array", [LINE, None])
def test_no_step_hides_a_lobe(has_phase, array):
    random, judged = np.random.default_rng(0), 0
    for step_deg in (0.5, 1, 2, 3, 5, 7.2, 10):
        weights = Excitation(TAPER.weights * (1 + 0.1 * random.normal(size=16)))
        true_db = evaluate(LINE, weights, held_to(-1)).sidelobe_db
        directions = cut(np.linspace(-90, 90, round(180 / step_deg) + 1))
        field = LINE.field(weights.weights, directions)
        pattern = Pattern(directions, field if has_phase else np.abs(field))
        assert not evaluate_pattern(pattern, held_to(true_db - 0.7), array=array).goal_met
        judged += evaluate_pattern(pattern, held_to(true_db + 1), array=array).goal_met
    assert judged >= 3


def test_a_noisy_null_is_not_judged():
    null_deg = np.degrees(np.arcsin(0.5))
    pattern = LINE.pattern(Excitation(np.ones(16)), FINE)
    goal = Goal(nulls_deg=[null_deg])
    assert evaluate_pattern(pattern, goal, noise=16e-4).goal_met
    assert "averages" in evaluate_pattern(pattern, goal, noise=16e-2).shortfall()


def test_a_sweep_is_judged_at_every_frequency_of_the_band():
    goal = Goal(sidelobes=[Region(beyond=0.17, level_db=-28)], band_hz=(9e9, 11e9))
    swept = LINE.pattern(TAPER, cut(np.linspace(-90, 90, 1801)), np.linspace(9e9, 11e9, 21))
    read = evaluate_pattern(swept, goal, array=LINE)
    assert read.margins[0].frequency_hz == 9e9 and states(read) == ["missed"]
    assert read.sidelobe_db == pytest.approx(evaluate(LINE, TAPER, goal).sidelobe_db, abs=0.3)
    easy = held_to(-28, band_hz=(9e9, 11e9))
    assert evaluate_pattern(swept, easy, array=LINE).goal_met
    sparse, part = (LINE.pattern(TAPER, FINE, f) for f in ([9e9, 11e9], [9e9, 9.1e9, 9.2e9]))
    assert "too far apart" in evaluate_pattern(sparse, easy, array=LINE).shortfall()
    assert states(evaluate_pattern(part, easy, array=LINE)) == ["met", "not judged"]


def test_cross_polar_and_sideband_limits_hold_over_a_scan_range():
    grid = ModelArray(layouts.grid((6, 4)).positions_wl, elements.CircularPatch())
    pulses = Excitation(np.ones(24), np.linspace(0.6, 1, 24))
    keys = {"cross_polar_level_db": -1, "sideband_level_db": -1}
    over_scan = evaluate(grid, pulses, Goal(scan_deg=(0, 50), **keys)).margins
    ramp = np.exp(-2j * np.pi * grid.positions_wl[:, 0] * np.sin(np.radians(50)))
    at_end = evaluate(grid, Excitation(ramp, pulses.duty), Goal(beam_deg=50, **keys)).margins
    ahead = evaluate(grid, pulses, Goal(**keys)).margins
    for worst, end, start in zip(over_scan, at_end, ahead, strict=True):
        assert worst.value_db >= end.value_db - 0.01 > start.value_db


def test_a_difference_beams_null_has_the_slope_of_its_closed_form():
    x_wl = LINE.positions_wl[:, 0]
    weights = np.sign(x_wl) * np.exp(-2j * np.pi * x_wl * np.sin(np.radians(20)))
    peak = np.abs(LINE.field(weights, cut(np.linspace(-90, 90, 18001)))).max()
    slope = 2 * np.pi * np.abs(x_wl).sum() * np.cos(np.radians(20)) * np.pi / 180 / peak
    goal = Goal(beam_deg=20, difference=True)
    sampled = evaluate_pattern(LINE.pattern(Excitation(weights), FINE), goal)
    for metrics in (evaluate(LINE, Excitation(weights), goal), sampled):
        assert metrics.null_angle_deg == pytest.approx(20, abs=0.01) == metrics.pointing_deg
        assert metrics.null_slope_per_deg == pytest.approx(slope, rel=0.02)
        assert metrics.null_depth_db < -60 and not metrics.grating_lobes_deg


def test_the_highest_lobe_is_sought_behind_and_over_the_band():
    angles_deg = np.arange(-180, 180.0)
    front = LINE.field(TAPER.weights, cut(angles_deg))
    assert evaluate_pattern(Pattern(cut(angles_deg), front)).highest_lobe_db < -29  # a mirror
    leaky = Pattern(cut(angles_deg), front * np.where(np.abs(angles_deg) > 90, 0.5, 1))
    assert evaluate_pattern(leaky).highest_lobe_db == pytest.approx(-6.02, abs=0.01)
    octave = Goal(band_hz=(10e9, 21e9))
    assert evaluate(LINE, TAPER, octave).highest_lobe_db == pytest.approx(0, abs=0.01)
