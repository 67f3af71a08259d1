"""The quick methods, against channels whose errors are known."""

from dataclasses import replace

import numpy as np
import pytest
from quick_calibration import errors, on_phaser, on_virtual, over_the_bound, rms, taper_on_phaser

from beamloop.calibration import Reception, calibrate_channels, fit_structure
from beamloop.calibration.acquisition.quick_states import conference_matrix
from beamloop.drivers.adar1000_law import nominal_table
from beamloop.model import InputError, InstrumentError, Reading, layouts
from beamloop.model.directions import cut

RECEPTIONS = {
    "vna": Reception(),
    "power": Reception(has_phase=False),
    "two channels": Reception(False, ((0, 1, 2), (3, 4, 5, 6))),
}


def ideal_bench(gains, reception, noise=1e-3, seed=0):
    table, random = nominal_table(len(gains)), np.random.default_rng(seed)

    def measure(stage, steps):
        for angle_deg, codes in steps:
            parts = reception.members(len(gains)) @ (gains * table.weights(codes))
            parts = parts + noise * random.normal(size=(len(parts), 2)) @ [1, 1j] / 2**0.5
            parts = parts * (1 if reception.has_phase else np.exp(2j * np.pi * random.random()))
            yield angle_deg, Reading(parts.sum(), noise, tuple(parts))

    return measure, layouts.line(len(gains)), table


def some_gains(count, seed=0):
    random = np.random.default_rng(seed)
    return random.uniform(0.7, 1.3, count) * np.exp(2j * np.pi * random.random(count))


@pytest.mark.parametrize("receiver", RECEPTIONS)
@pytest.mark.parametrize("method", ["single", "coded", "power", "rotating"])
def test_every_method_recovers_known_errors(method, receiver):
    gains, reception = some_gains(7), RECEPTIONS[receiver]
    bench = ideal_bench(gains, reception)
    if receiver == "power" and method in ("single", "coded"):
        with pytest.raises(InputError, match='use "power"'):
            calibrate_channels(*bench, method, reception=reception)
        return
    found = calibrate_channels(*bench, method, reception=reception)
    level_db, phase_deg = rms(errors(found.patterns[0], gains))
    assert level_db < 0.03 and phase_deg < 0.2 and found.quality.residual_db < -50


@pytest.mark.parametrize("method", ["single", "coded", "power"])
def test_the_reported_uncertainty_is_the_real_scatter(method):
    gains, real, claimed = some_gains(8), [], []
    for seed in range(12):
        found = calibrate_channels(*ideal_bench(gains, Reception(), 0.05, seed), method)
        real.append(np.degrees(errors(found.patterns[0], gains).imag))
        claimed.append(found.quality.phase_sigma_deg)
    assert np.linalg.norm(real) == pytest.approx(np.linalg.norm(claimed), rel=0.25)


@pytest.mark.parametrize("count", [1, 2, 5, 8, 13, 64])
def test_the_codes_are_orthogonal_for_any_count(count):
    codes = conference_matrix(count)[:, :count]
    assert np.array_equal(codes.T @ codes, (len(codes) - 1) * np.eye(count))


def test_coded_meets_its_figures_on_the_virtual_bench():
    for seed in range(4):
        found, real, noises = on_virtual("coded", 8, seed)
        level_db, phase_deg = rms(errors(found.patterns[0], real))
        assert len(noises) <= 32 and level_db < 0.4 and phase_deg < 2.5
    assert 0.9 < over_the_bound(20) < 1.2


def test_power_and_a_taper_meet_their_figures_on_the_emulated_phaser():
    logs, states = on_phaser(seed=1)
    assert states <= 64 and rms(logs)[1] < 3
    assert max(taper_on_phaser(seed=3)) < -24


def test_silence_is_an_instrument_fault():
    with pytest.raises(InstrumentError, match="no channel is above the noise"):
        calibrate_channels(*ideal_bench(np.zeros(8), Reception()))


def test_coupling_and_position_errors_are_found_within_their_uncertainty():
    random, model, angles_deg = np.random.default_rng(0), layouts.line(10), np.arange(-80, 81, 4.0)
    offsets = random.normal(0, 0.02, (10, 3)) * [1, 0, 1]
    offsets -= offsets.mean(axis=0)
    apart = np.abs(np.subtract.outer(np.arange(10), np.arange(10))) / 2
    coupling = np.where(apart, 0.07 * np.exp(1j - 2j * np.pi * apart) / np.maximum(apart, 0.5), 1)
    bare = np.exp(2j * np.pi * cut(angles_deg) @ (model.positions_wl + offsets).T)
    patterns = np.cos(np.radians(angles_deg))[:, None] * (bare @ coupling) * some_gains(10)
    patterns += 0.002 * random.normal(size=(*patterns.shape, 2)) @ [1, 1j]

    quick = calibrate_channels(*ideal_bench(some_gains(10), Reception()))
    with pytest.raises(InputError, match="calibrate in full"):
        fit_structure(quick, model)
    scanned = replace(quick, angles_deg=angles_deg, patterns=patterns, sigma=0.003)
    found = fit_structure(scanned, model)
    assert np.std(found.offsets_wl - offsets[:, [0, 2]]) < 0.003
    assert np.abs(found.coupling - coupling).max() < 0.015
    assert np.all(np.abs(found.offsets_wl - offsets[:, [0, 2]]) < 4 * found.offsets_sigma_wl)
