"""The harmonic model, against the FFT of a time waveform and the tables of Fondevila Gómez."""

import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import NEC, jittered, random_complex, write
from hypothesis import given
from hypothesis import strategies as st
from papers import modulation_tables as paper
from scipy.signal.windows import chebwin

from beamloop.controller import Spec, analyze
from beamloop.model import (
    Excitation,
    Goal,
    InputError,
    Region,
    Tolerance,
    elements,
    estimate_yield,
    evaluate,
    evaluate_pattern,
    layouts,
    read_element_patterns,
    write_weights,
)
from beamloop.model.analysis.sidebands import feed_efficiency, sideband_power
from beamloop.model.directions import cut
from beamloop.model.hardware.switch_response import Switching
from beamloop.model.units import db

SAMPLES = 2**15
SHAPES = st.sampled_from(["rectangular", "trapezoidal", "raised-cosine"])
SEEDS = st.integers(0, 2**32)


def random_case(shape, seed, count=5):
    random = np.random.default_rng(seed)
    switching = Switching(
        shape,
        0 if shape == "rectangular" else random.uniform(0.01, 0.5),
        leakage=0.1 * random_complex(random, count),
        rise_delay=random.uniform(0, 0.05, count),
        fall_delay=random.uniform(0, 0.05, count),
    )
    duty = np.clip(random.uniform(-0.1, 1.1, count), 0, 1)
    duty[0] = random.uniform(0.1, 0.9)
    excitation = Excitation(random_complex(random, count), duty, random.uniform(-1, 2, count))
    return jittered((count, 1), 0.4, random).with_switching(switching), excitation


def waveform(switching, excitation):
    """Each element's weight through a period, (elements, samples), built edge by edge."""

    def step(time):
        if switching.shape == "rectangular":
            return np.clip(time * SAMPLES + 0.5, 0, 1)
        ramp = np.clip(time / switching.transition + 0.5, 0, 1)
        return ramp if switching.shape == "trapezoidal" else (1 - np.cos(np.pi * ramp)) / 2

    time = np.arange(SAMPLES) / SAMPLES + np.arange(-2, 5)[:, None]
    rows = []
    for n, (duty, start) in enumerate(zip(excitation.duty, excitation.start, strict=True)):
        on = start + switching.rise_delay[n]
        off = np.clip(start + duty + switching.fall_delay[n], on, on + 1)
        pulse = (step(time - on) - step(time - off)).sum(0) if 0 < duty < 1 else duty + 0 * time[0]
        rows.append(pulse + (1 - pulse) * switching.leakage[n])
    return excitation.weights[:, None] * rows


@given(SHAPES, SEEDS)
def test_closed_forms_agree_with_the_time_waveform(shape, seed):
    array, excitation = random_case(shape, seed)
    weights, harmonics = waveform(array.switching, excitation), np.arange(-40, 41)
    spectrum = np.fft.fft(weights) / SAMPLES
    assert array.drive(excitation, harmonics) == pytest.approx(spectrum[:, harmonics], abs=1e-6)

    ripple = weights - spectrum[:, :1]
    power = np.sum(ripple.conj() * (array.power_matrix() @ ripple)).real / SAMPLES
    assert sideband_power(array, excitation) == pytest.approx(power, rel=1e-3)
    passed = np.mean(np.abs(weights) ** 2) / np.mean(np.abs(excitation.weights) ** 2)
    assert feed_efficiency(array, excitation) == pytest.approx(passed, rel=1e-3)

    for order in (1, 3, 10):
        beyond = np.abs(spectrum[:, order : 1 - order or None]).max(axis=1)
        ceiling = np.abs(excitation.weights) * array.switching.ceiling(excitation, order)
        assert np.all(beyond <= ceiling + 1e-6)


@given(SHAPES, SEEDS)
def test_sideband_level_is_the_highest_peak_of_the_fft(shape, seed):
    array, excitation = random_case(shape, seed)
    spectrum = np.fft.fft(waveform(array.switching, excitation))[:, np.arange(-60, 61)]
    peaks = np.abs(array.response(cut(np.linspace(-90, 90, 1001))) @ spectrum).max(axis=0)
    level_db = db(np.delete(peaks, 60).max() / peaks[60])
    assert evaluate(array, excitation).sideband_db == pytest.approx(level_db, abs=0.005)


def test_a_high_harmonic_is_found_where_the_low_ones_cancel():
    count = 24  # short pulses in turn, from what is nearly one point: only multiples of 24 add up
    excitation = Excitation(np.ones(count), 0.005, np.arange(count) / count)
    metrics = evaluate(layouts.line(count, 0.002), excitation)
    assert abs(metrics.sideband_harmonic) == count
    assert metrics.sideband_db == pytest.approx(db(np.sinc(count * 0.005)), abs=1e-3)


def _difference(first_null):
    return Goal(difference=True, sidelobes=[Region(beyond=first_null)])


@pytest.mark.parametrize(
    ("array", "excitation", "goal", "sidelobe_db", "sideband_db"),
    [
        (paper.LINE, paper.TABLE_3_2_1, None, -20.03, -30.08),
        (paper.DIPOLES, paper.TABLE_3_2_3, None, -17.42, -31.95),
        (paper.DIPOLES.at(2 * paper.FREQUENCY_HZ), paper.TABLE_3_2_3, None, -16.61, -31.77),
        (paper.LINE, paper.TABLE_3_3_3_SUM, None, -15.89, -30.01),
        (paper.LINE, paper.TABLE_3_3_3_DIFFERENCE, _difference(0.080), -16.23, -28.18),
        (paper.LINE, paper.TABLE_3_3_4_B, _difference(0.1017), -14.92, -29.56),
        (paper.LINE, paper.TABLE_3_3_4_C, _difference(0.1101), -15.24, -30.49),
    ],
)
def test_the_tables_give_their_figures(array, excitation, goal, sidelobe_db, sideband_db):
    metrics = evaluate(array, excitation, goal)
    assert metrics.sidelobe_db == pytest.approx(sidelobe_db, abs=0.01)
    assert metrics.sideband_db == pytest.approx(sideband_db, abs=0.01)


def test_the_arcs_third_harmonic_is_above_the_two_that_the_thesis_checks():
    metrics = evaluate(paper.ARC, paper.TABLE_3_4_1)
    assert metrics.sidelobe_db == pytest.approx(-19.47, abs=0.01)
    assert metrics.null_beamwidth_deg / 2 == pytest.approx(7.65, abs=0.01)
    directions = cut(np.linspace(-90, 90, 1801))
    levels = [
        evaluate_pattern(paper.ARC.pattern(paper.TABLE_3_4_1, directions, harmonics=orders))
        for orders in (range(-2, 3), range(-9, 10))
    ]
    assert levels[0].sideband_db == pytest.approx(-29.88, abs=0.01)
    assert levels[1].sideband_db == pytest.approx(metrics.sideband_db, abs=1e-3)
    assert levels[1].sideband_harmonic == metrics.sideband_harmonic == 3


def test_efficiency_directivity_and_gain():
    assert evaluate(paper.LINE, paper.TABLE_3_2_1).efficiency == pytest.approx(0.9605, abs=5e-5)
    with pytest.warns(UserWarning, match="attenuation"):
        duty = chebwin(16, 30)
    metrics = evaluate(layouts.line(16), Excitation(np.ones(16), duty))
    assert metrics.sideband_db == pytest.approx(-12.39, abs=0.01)
    assert metrics.efficiency == pytest.approx(1 - 0.242, abs=5e-4)
    # At half a wavelength each element radiates for itself, while it is ON.
    assert metrics.directivity_dbi == pytest.approx(10 * np.log10(duty.sum()))
    assert metrics.gain_dbi == pytest.approx(10 * np.log10(duty.sum() ** 2 / 16))


def test_a_measured_array_has_harmonics_too():
    array, random = read_element_patterns(NEC), np.random.default_rng(0)
    excitation = Excitation(np.ones(8), random.uniform(0.3, 1, 8), random.random(8))
    pattern = array.pattern(excitation, array.directions, harmonics=range(-400, 401))
    metrics, power = evaluate(array, excitation), np.abs(pattern.values[:, 0]) ** 2
    assert metrics.sideband_db == pytest.approx(evaluate_pattern(pattern).sideband_db, abs=0.01)
    shares = array.samples.shares @ power
    assert metrics.efficiency == pytest.approx(shares[400] / shares.sum(), abs=1e-3)


def test_sideband_and_cross_polar_levels_are_judged():
    array = replace(layouts.grid((3, 2)), element=elements.CircularPatch())
    excitation = Excitation(np.ones(6), [1, 0.5, 1, 1, 1, 1])
    metrics = evaluate(array, excitation, Goal(sideband_level_db=-30, cross_polar_level_db=-5))
    sidebands, crossed = metrics.margins
    assert sidebands.value_db == pytest.approx(db(1 / np.pi / 5.5), abs=1e-3)
    assert crossed.value_db == max(metrics.cross_polar_db, metrics.cross_polar_sideband_db)
    assert crossed.margin_db > 0
    assert "sidebands at -24.75 dB" in metrics.shortfall()


def _spec(switching):
    return write("s.toml", f"[array]\nlayout='line'\ncount=4\n[goal]\n[switching]\n{switching}")


def test_analyze_takes_the_switches_from_the_spec():
    write_weights("w.csv", Excitation(np.ones(4), [0.5, 1, 1, 0]), layouts.line(4))
    spec = _spec(
        'period = "1 us"\nshape = "trapezoidal"\ntransition = "100 ns"\nisolation = 20\n'
        'delay = "20 ns"\nfall_delay = [0.12, 0, 0, 0]\nbandwidth = "1 MHz"'
    )
    result = analyze("w.csv", spec=spec)
    first = 0.9 * np.sin(0.6 * np.pi) / np.pi * np.sinc(0.1)
    assert result.summary["sideband_db"] == pytest.approx(db(first / (0.64 + 2.1)), abs=1e-6)
    titles = re.findall("<h2>(.*)</h2>", (result.folder / "report.html").read_text("utf-8"))
    assert {"Harmonics at φ = 0°", "Pulses", "Peak of each harmonic"} < set(titles)


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ('period = "10 us"\nbandwidth = "200 kHz"', "shorten the period to 5 us"),
        ('bandwidth = "200 kHz"', "bandwidth needs a period"),
        ('delay = "20 ns"', "needs a period"),
        ("period = 10", "has no unit"),
        ('shape = "trapezoidal"', "need a transition"),
        ("transition = 0.1", "a transition needs shape"),
        ("isolation = [30, 30]", "2 values of leakage do not fit 4 elements"),
        ("isolation = -30", "greater than 0"),
        ("delay = 20", "less than the period"),
    ],
)
def test_bad_switching_tables_are_refused(table, complaint):
    with pytest.raises(InputError, match=rf"\[switching\].*{complaint}"):
        Spec.load(_spec(table))


def test_a_yield_is_that_of_the_goals_harmonic():
    """Harmonic 1 of these pulses is a uniform beam at 30°, so it has a null at boresight."""
    pulses = Excitation(np.ones(8), duty=0.5, start=np.arange(8) / 4 % 1)
    goal = Goal(beam_deg=30, nulls_deg=[0], harmonic=1)
    assert estimate_yield(layouts.line(8), pulses, goal, Tolerance(trials=2)).fraction == 1


def test_pulses_and_harmonics_that_do_not_fit_are_refused():
    with pytest.raises(InputError, match="duty should be one number"):
        Excitation(np.ones(3), duty=[0.5, 0.5])
    with pytest.raises(InputError, match="and not 2"):
        layouts.line(2).pattern(Excitation([1, 1]), cut([0])).select(harmonic=2)
