"""Synthesis of pulses, judged by sampling their waveforms, and the tables that play them."""

import re
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st
from papers.modulation import CASES

from beamloop.controller import Spec, design
from beamloop.model import (
    Coverage,
    Excitation,
    Goal,
    InputError,
    Region,
    elements,
    evaluate,
    layouts,
)
from beamloop.model.hardware.switch_response import Switching
from beamloop.model.hardware.switch_table import SwitchLimits, played
from beamloop.solvers.modulation import (
    compile_pulses,
    harmonic_beam,
    modulated_positions,
    pulse_shifting,
    time_modulation,
)
from beamloop.solvers.modulation.controls import gap_bounds
from beamloop.solvers.modulation.cost import Stage
from beamloop.solvers.modulation.descent import Run
from beamloop.solvers.modulation.synthesis import Options, Synthesis
from beamloop.solvers.modulation.thinned import thinned_widths

U = np.linspace(-1, 1, 2001)
PICO = SwitchLimits(125e6, channels=23, min_ticks=5, max_ticks=2**27, max_segments=512)


def by_fft(excitation, spacing_wl):
    """The field's size at each u and harmonic, from the switches' waveforms."""
    times = (np.arange(8192) + 0.5) / 8192
    is_on = (times - excitation.start[:, None]) % 1 < excitation.duty[:, None]
    drives = excitation.weights[:, None] * np.fft.fft(is_on)[:, np.r_[0:60, -59:0]] / len(times)
    return np.abs(np.exp(2j * np.pi * spacing_wl * np.outer(U, range(len(drives)))) @ drives)


def test_the_line_of_30_beats_the_thesis():
    result = design("modulated30")
    fields = by_fft(result.excitation, 0.7) / result.excitation.duty.sum()
    assert 20 * np.log10(fields[np.abs(U) >= 0.0587, 0].max()) < -19.99
    assert 20 * np.log10(fields[:, 1:].max()) < -35.5
    assert result.summary["efficiency"] >= 0.95 and result.goal_met


@pytest.mark.parametrize(
    ("name", "sideband_db"),
    [
        ("the same", -37.2),
        ("Villeneuve B", -29.56),
        ("Chebyshev duties", -19.5),
        ("from f to 2f", -31.95),
    ],
)
def test_the_thesiss_cases_are_beaten(name, sideband_db):
    (case,) = [case for case in CASES if name in case.name]
    ours = case.ours()
    assert ours.goal_met and ours.sideband_db < sideband_db


def test_dipoles_hold_their_sidelobes_all_through_an_octave():
    spec = Spec.load(ROOT / "tests/data/faults/lucky-seed.toml")
    found = spec.method.model_copy(update={"seed": 1}).design(spec.array, spec.goal)
    x, excitation = found.array.positions_wl[:, 0], found.excitation
    u = np.linspace(-0.999, 0.999, 3997)
    for ratio in np.linspace(1, 2, 41):
        half_length = np.pi / 2 * ratio  # in radians, of a dipole that is half a wave long at f
        dipole = (np.cos(half_length * u) - np.cos(half_length)) / np.sqrt(1 - u**2)
        field = np.abs(dipole * (np.exp(2j * np.pi * ratio * np.outer(u, x)) @ excitation.carrier))
        assert 20 * np.log10(field[np.abs(u) > 0.04999].max() / field.max()) <= -17.769
    # No harmonic of a pulse is stronger than sin(π duty) / π.
    most = np.sin(np.pi * excitation.duty).sum() / np.pi / excitation.duty.sum()
    assert most < 10 ** (-40 / 20)
    assert np.diff(x).min() >= 0.7 - 1e-9 and np.diff(x).max() <= 0.95 + 1e-9


@pytest.mark.parametrize("scan_deg", [None, (5, 35)])
def test_elements_that_move_are_steered_anew(scan_deg):
    regions = [Region(beyond=0.2, level_db=-16)]
    goal = Goal(beam_deg=20, scan_deg=scan_deg, sidelobes=regions, optimize="sidebands")
    spacings = {"min_spacing_wl": 0.4, "max_spacing_wl": 0.8}
    found = modulated_positions(layouts.line(12), goal, **spacings, min_efficiency=0.9, starts=8)
    x, carrier = found.array.positions_wl[:, 0], found.excitation.carrier
    assert np.ptp(np.diff(x)) > 0.02
    for beam in np.sin(np.radians(np.linspace(*(scan_deg or (20, 20)), 31))):
        offsets = U - beam + np.sin(np.radians(20))
        field = np.abs(np.exp(2j * np.pi * np.outer(offsets, x)) @ carrier) / np.abs(carrier).sum()
        assert field[np.abs(U - beam).argmin()] == pytest.approx(1, abs=1e-3)
        assert 20 * np.log10(field[np.abs(U - beam) >= 0.2].max()) <= -15.999
    assert evaluate(found.array, found.excitation, goal).efficiency >= 0.9


def test_a_null_holds_between_the_steps_of_a_band():
    array = replace(layouts.line(16), frequency_hz=1e9)
    limits = {"nulls_deg": [50], "null_level_db": -30, "band_hz": (0.8e9, 1.2e9)}
    pulses = time_modulation(array, Goal(**limits, optimize="sidebands"), starts=8)
    sines = np.linspace(0.8, 1.2, 4001) * np.sin(np.radians(50))
    field = np.exp(2j * np.pi * np.outer(sines, array.positions_wl[:, 0])) @ pulses.carrier
    assert 20 * np.log10(np.abs(field).max() / pulses.duty.sum()) <= -29.999


def test_the_first_start_is_the_best_of_all_thinned_arrays():
    array, limit = layouts.line(12, 0.7), 10 ** (-18 / 20)
    goal = Goal(sidelobes=[Region(beyond=0.15, level_db=-18)], optimize="sidebands")
    descent = Synthesis(array, goal, np.ones(12, complex), Options()).descent

    def misses(states):
        levels = np.abs(states @ descent.problem.rows.lobes.matrix.T) / states.sum(axis=1)[:, None]
        return np.sum(np.maximum(levels - limit, 0) ** 2, axis=1)

    every = np.array(list(product([0, 1], repeat=12)))[1:]
    best = np.round(thinned_widths(descent, 1, 1000, np.random.default_rng(0)))
    assert misses(best)[0] == pytest.approx(misses(every).min(), rel=1e-2)


def test_few_switches_meet_their_goal_from_every_seed():
    spec = Spec.load("modulated-sum")
    for seed in range(10):
        pulses = spec.method.model_copy(update={"seed": seed})(spec.array, spec.goal)
        carrier = by_fft(pulses, 0.7)[:, 0]
        assert 20 * np.log10(carrier[np.abs(U) >= 0.07].max() / carrier.max()) < -20.99
        assert np.sum(pulses.duty < 1) <= 4


TOP = Coverage(angle_deg=(-15, 15), ripple_db=2)
FIXED = {"min_spacing_wl": 0.4, "max_spacing_wl": 0.6, "phases": "fixed"}


@pytest.mark.parametrize(
    ("method", "goal", "options", "words"),
    [
        (time_modulation, Goal(coverage=TOP, scan_deg=(-5, 5)), {}, "cannot go with scan"),
        (time_modulation, Goal(coverage=TOP, difference=True), {}, "cannot go with difference"),
        (modulated_positions, Goal(beam_deg=20), FIXED, "fixed phases leave the beam at 0°"),
        (pulse_shifting, Goal(harmonic=1), {"duties": [0.5] * 8}, "harmonic-beam"),
        (pulse_shifting, Goal(difference=True), {}, "difference needs its duties"),
        (harmonic_beam, Goal(harmonic=1, sideband_level_db=-20), {}, "remove sideband_level"),
        (harmonic_beam, Goal(harmonic=1, coverage=TOP), {}, "remove coverage"),
    ],
)
def test_a_key_that_cannot_work_is_refused_by_name(method, goal, options, words):
    with pytest.raises(InputError, match=words):
        method(layouts.line(8), goal, **options)


def test_annealing_also_meets_a_goal_and_a_seed_repeats():
    array, goal = layouts.line(10), Goal(sidelobes=[Region(beyond=0.27, level_db=-20)])
    goal = goal.model_copy(update={"optimize": "sidebands"})
    first, again = (time_modulation(array, goal, starts=6, seed=3) for _ in range(2))
    assert np.array_equal([first.duty, first.start], [again.duty, again.start])
    assert evaluate(array, time_modulation(array, goal, search="annealing"), goal).goal_met


@pytest.mark.parametrize("optimize", ["sidebands", "directivity", "sidelobes"])
def test_the_gradient_agrees_with_finite_differences(optimize):
    switching = Switching("trapezoidal", 0.02, leakage=np.array([0.05]))
    array = replace(layouts.line(6, 0.6), element=elements.LinearPatch()).with_switching(switching)
    region = Region(beyond=0.35, level_db=None if optimize == "sidelobes" else -25)
    goal = Goal(sidelobes=[region], nulls_deg=[40], optimize=optimize, sideband_level_db=-30)
    gaps = gap_bounds(np.full(5, 0.6), 0.5, 0.7) if optimize == "sidebands" else None
    options = Options(phases="free", min_efficiency=0.99 if gaps is None else None)
    synthesis = Synthesis(array, goal, np.ones(6, complex), options, gap_bounds=gaps)
    descent, bounds = synthesis.descent, synthesis.controls.bounds
    random = np.random.default_rng(0)
    unknowns = np.clip(random.uniform(0.3, 0.8, (4, 6)) * [[1], [1], [1], [0.05]], *bounds)
    run, stage = descent.watching(Run(unknowns, bounds)), Stage(8, 3)
    gradient = descent.controls.gradient(descent.cost(run, stage).slopes())
    # Moved elements have their phases in single precision, which a shorter step would show.
    step = 1e-4 * random.normal(size=unknowns.shape) * (bounds[0] < bounds[1])
    ahead, behind = (descent.cost(run, stage, unknowns + sign * step).value for sign in (1, -1))
    assert (ahead - behind) / 2 == pytest.approx(np.sum(gradient * step), rel=1e-4)


def test_switches_alone_steer_the_first_harmonic():
    goal = Goal(beam_deg=25, harmonic=1, sidelobes=[Region(beyond=0.25, level_db=-25)])
    first = by_fft(harmonic_beam(layouts.line(16), goal), 0.5)[:, 1]
    assert U[first.argmax()] == pytest.approx(np.sin(np.radians(25)), abs=0.003)
    assert first[np.abs(U - U[first.argmax()]) > 0.255].max() < first.max() * 10 ** (-24.9 / 20)


@given(seed=st.integers(0, 10**6), count=st.integers(1, 40))
def test_tables_keep_their_limits_and_play_the_pulses(seed, count):
    random = np.random.default_rng(seed)
    duty = np.clip(random.uniform(-0.2, 1.2, count), 0, 1)
    wanted = Excitation(np.ones(count), duty, random.random(count))
    tables = compile_pulses(wanted, [PICO, PICO], 20e-6)
    assert all(sum(table.ticks) == 2500 and min(table.ticks) >= 5 for table in tables)
    ticks = np.hstack(
        [np.repeat(t.masks, t.ticks)[:, None] >> np.arange(t.channels) & 1 for t in tables]
    )[:, :count]
    ideal = ((np.arange(2500)[:, None] + 0.5) / 2500 - wanted.start) % 1 < duty
    assert np.abs(ticks - ideal).sum(axis=0).max() <= 30
    assert played(tables, wanted.weights).duty == pytest.approx(ticks.mean(axis=0))


def test_refining_on_a_coarse_grid_does_better_than_rounding():
    array = layouts.line(12)
    goal = Goal(sidelobes=[Region(beyond=0.22, level_db=-22)], optimize="sidebands")
    pulses, limits = time_modulation(array, goal, starts=8), replace(PICO, min_ticks=1)
    rounded, refined = (
        evaluate(array, played(compile_pulses(pulses, limits, 480e-9, **aim), pulses.weights), goal)
        for aim in ({}, {"array": array, "goal": goal})
    )
    assert refined.goal_met and not rounded.goal_met


def test_a_table_that_does_not_fit_is_refused_with_a_period_that_does():
    pulses = Excitation(np.ones(3), [0.03, 0.5, 0.93], [0, 0.2, 0.55])
    with pytest.raises(InputError, match="nearest period that fits") as refusal:
        compile_pulses(pulses, PICO, 200e-9)
    period_us = float(re.search(r"fits is (\S+) us", str(refusal.value))[1])
    assert compile_pulses(pulses, PICO, period_us * 1e-6)
    with pytest.raises(InputError):
        compile_pulses(pulses, PICO, period_us * 1e-6 - 8e-9)
