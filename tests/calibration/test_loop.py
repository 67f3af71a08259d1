"""The loop on a bench written here, which shares nothing with the emulators."""

from pathlib import Path

import numpy as np
import pytest

from beamloop.calibration import Calibration, LoopSettings, calibrate
from beamloop.calibration.acquisition.states import pattern_states
from beamloop.calibration.loop.beamformer_loop import Loop
from beamloop.controller import Spec
from beamloop.drivers.adar1000_law import nominal_table
from beamloop.model import (
    Codes,
    Goal,
    InputError,
    InstrumentError,
    MeasuredArray,
    Note,
    Pattern,
    Reading,
    Region,
    evaluate,
    evaluate_pattern,
    layouts,
)
from beamloop.model.directions import cut
from beamloop.solvers import convex

GOAL, MODEL, NOMINAL = Spec.load("steer-and-null").goal, layouts.line(8, 0.481), nominal_table(8)
ANGLES = np.linspace(-90, 90, 721)


class Range:
    """Misplaced, coupled patches behind chips with a power-law gain and a random phase table."""

    def __init__(self, seed, noise=0.002, sense=1, aim_deg=0.0, drift=0.0, dead=()):
        self.random = random = np.random.default_rng(seed)
        self.noise, self.aim_deg, self.drift, self.sweeps = noise, aim_deg, drift, 0
        self.x, self.z = (
            MODEL.positions_wl[:, 0] + random.normal(0, 0.015, 8),
            random.normal(0, 0.02, 8),
        )
        self.q, apart = random.uniform(0.6, 1.1, 8), np.abs(np.subtract.outer(self.x, self.x))
        self.mix = np.eye(8) + (apart > 0) * 0.08 / np.maximum(apart, 0.1) * np.exp(
            1j - 2j * np.pi * apart
        )
        self.mix *= 10 ** random.uniform(-0.1, 0.1, 8) * np.exp(2j * np.pi * random.random(8))
        self.mix[:, list(dead)] = 0
        law = 0.08 + 0.92 * np.linspace(0, 1, 128) ** random.uniform(0.75, 1.0, (8, 1))
        self.gain = law * np.exp(1j * random.uniform(-0.3, 0.3, (8, 1)) * (1 - law))
        errors = 0.025 * random.normal(size=(8, 128)) + 0.03j * random.normal(size=(8, 128))
        self.phase = np.exp(sense * 2j * np.pi * np.arange(128) / 128 + errors)

    def patterns(self, angles_deg):
        theta = np.radians(angles_deg)[:, None]
        bare = np.exp(2j * np.pi * (self.x * np.sin(theta) + self.z * np.cos(theta)))
        return bare * (0.05 + np.abs(np.cos(theta)) ** self.q) @ self.mix

    def field(self, codes, angles_deg):
        each = np.arange(8)
        weights = self.gain[each, codes.gain] * self.phase[each, codes.phase]
        weights = np.where(codes.on, weights * (0.17 * np.exp(3j)) ** codes.attenuator, 0.01)
        return self.patterns(angles_deg) @ weights + 0.005

    def __call__(self, stage, steps):
        at = None
        for commanded, codes in steps:
            if commanded != at:  # it stops near the angle, and knows where
                at, angle = commanded, commanded + self.random.uniform(-1, 1) * self.aim_deg
            self.sweeps += 1
            value = self.field(codes, np.array([angle]))[0] * np.exp(1j * self.drift * self.sweeps)
            yield angle, Reading(value + self.random.normal(0, self.noise / 2**0.5, 2) @ [1, 1j])

    def judge(self, codes, goal=GOAL):
        return evaluate_pattern(Pattern(cut(ANGLES), self.field(codes, ANGLES)), goal)

    def optimum_db(self):
        array = MeasuredArray(cut(ANGLES), self.patterns(ANGLES))
        return evaluate(array, convex(array, GOAL), GOAL).sidelobe_db


def close(bench, goal=GOAL, limits=(-90, 90), **settings):
    return Loop(MODEL, NOMINAL, goal, convex(MODEL, goal), limits, LoopSettings(**settings)).run(
        bench
    )


@pytest.mark.parametrize(
    ("seed", "faults"),
    [
        (0, {}),
        (1, {}),
        (2, {"sense": -1}),
        (3, {"aim_deg": 0.3}),
        (4, {"drift": 2e-4}),
        (5, {"noise": 0.004}),
    ],
)
def test_the_loop_meets_the_goal_on_a_foreign_bench(seed, faults):
    bench = Range(seed, **faults)
    state = close(bench)
    real = bench.judge(state.best)
    assert real.sidelobe_db < bench.optimum_db() + 1.5
    assert real.null_db[0] < -50
    assert bench.sweeps <= 800
    assert evaluate_pattern(state.final, GOAL).sidelobe_db == pytest.approx(real.sidelobe_db, abs=1)


@pytest.mark.parametrize(
    "goal",
    [
        Goal(beam_deg=-10, nulls_deg=[30, 55], sidelobes=[Region(beyond=0.35, level_db=-22)]),
        Goal(beam_deg=33.3),
    ],
)
def test_stated_levels_hold_while_directivity_is_optimised(goal):
    bench = Range(6)
    state = close(bench, goal)
    assert bench.judge(state.best, goal).goal_met and evaluate_pattern(state.final, goal).goal_met
    assert bench.judge(state.best, goal).pointing_error_deg < 3


def test_a_loss_limit_holds_on_the_real_channels():
    bench, goal = Range(6), Goal(beam_deg=-15, sidelobes=[Region(beyond=0.4)], max_loss_db=0.5)
    codes, each = close(bench, goal).best, np.arange(8)
    weights = bench.gain[each, codes.gain] * bench.phase[each, codes.phase] / bench.phase[:, 0]
    response = bench.patterns(np.array([-15]))[0] * bench.phase[:, 0]
    share = abs(response @ weights) / (np.linalg.norm(response) * np.linalg.norm(weights))
    assert 0.3 < -20 * np.log10(share) <= 0.5


def test_a_dead_channel_is_named_and_left_off():
    bench = Range(7, dead=[0])
    with pytest.warns(Note, match="element 1 gives no signal"):
        state = close(bench)
    assert not state.best.on[0]
    assert bench.judge(state.best).sidelobe_db < -24


def test_with_no_positioner_one_angle_is_calibrated_and_no_pattern_is_claimed():
    bench = Range(8)
    state = close(bench, limits=None)
    assert (state.final, state.calibration.angles_deg.tolist()) == (None, [0])
    assert bench.judge(state.best).sidelobe_db < -15 < bench.judge(Codes([127] * 8, 0)).sidelobe_db


def test_the_budget_is_kept_or_refused_at_the_start():
    bench = Range(9)
    assert "budget" in close(bench, max_sweeps=620).stopped
    assert bench.sweeps <= 620
    with pytest.raises(InputError, match=r"max_sweeps.*takes \d+ sweeps"):
        close(None, max_sweeps=100)


def test_no_signal_is_a_fault_and_not_a_calibration():
    with pytest.raises(InstrumentError, match="no channel is above the noise"):
        close(Range(0, dead=range(8)))


def test_a_calibration_predicts_states_that_it_never_read_and_survives_its_file():
    bench, random = Range(10), np.random.default_rng(0)
    calibrate(bench, MODEL, NOMINAL, (-90, 90)).save(Path(), MODEL)
    calibration = Calibration.load(".")
    for _ in range(5):
        codes = Codes(
            random.integers(20, 128, 8), random.integers(0, 128, 8), random.random(8) < 0.3
        )
        real = bench.field(codes, ANGLES)
        error = calibration.predict(codes, ANGLES).field - real
        assert np.linalg.norm(error) < 0.07 * np.linalg.norm(
            real
        )  # its phase table has 4% of scatter
    _, gain_db, phase_deg = np.loadtxt("calibration.csv", delimiter=",", skiprows=1).T
    expected = bench.patterns(np.zeros(1))[0] * bench.phase[:, 0]
    np.testing.assert_allclose(
        10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)), expected, atol=0.02
    )


def test_what_is_not_a_calibration_of_this_version_is_refused():
    np.savez("newer.npz", header='{"format_version": 2}')
    np.savez("pickled.npz", header=np.array([{}], object))
    with pytest.raises(InputError, match="format version 2 is newer"):
        Calibration.load("newer.npz")
    for name in ("pickled.npz", "absent.npz"):
        with pytest.raises(InputError, match="not a calibration"):
            Calibration.load(name)


@pytest.mark.parametrize("channels", [1, 2, 3, 4, 7, 8, 16, 32, 63, 64])
def test_the_pattern_states_tell_any_number_of_channels_apart(channels):
    table = nominal_table(channels)
    matrix = [[1, *table.weights(table.codes(states))] for states in pattern_states(table)]
    # Orthogonal states would make this 1; one element at a time, twice the channels.
    assert np.sum(np.abs(np.linalg.inv(matrix)) ** 2) < 2
