"""Calibrations from the command line: their faults, their band, their bench and their drift."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import bench_file, cli
from quick_calibration import errors, rms

from beamloop.calibration import Calibration
from beamloop.controller import Bench, apply, calibrate, design, run
from beamloop.drivers.emulators.virtual import truth_of
from beamloop.model import InputError, read_weights
from beamloop.model.support.csv_tables import read_table


def virtual(**keys):
    return bench_file("bench-virtual", virtual=keys)


def test_a_quick_method_writes_the_channels_through_the_real_libraries(serve):
    path, inside = serve()
    ran = cli("calibrate", "--bench", path, "--method", "coded", "--out", "c", "--json")
    summary, table = json.loads(ran.stdout), read_table(Path("c/calibration.csv"))
    found = 10 ** (table.numbers("gain_db") / 20) * np.exp(
        1j * np.radians(table.numbers("phase_deg"))
    )
    assert found == pytest.approx(inside.truth.responses(np.zeros(1))[0], rel=0.03)
    assert summary["sweeps"] == 32 and summary["temperatures_c"] == [35, 35]
    assert 0 < summary["phase_uncertainty_deg"] < 1 and summary["residual_db"] < -20


def test_dead_swapped_and_reversed_channels_are_named():
    result = calibrate(virtual(dead=[2], reversed=[7], wiring=[1, 2, 3, 6, 5, 4, 7, 8]))
    named = [result.summary[kind] for kind in ("dead", "reversed", "swapped")]
    assert named == [[2], [7], [4, 6]]
    assert "elements 4 and 6 are swapped" in " ".join(result.summary["notes"])
    assert len(read_table(result.folder / "coupling.csv").lines) == 8 * 7


def test_a_design_is_made_again_round_a_dead_channel():
    bench = virtual(dead=[1])
    known, designed = calibrate(bench).folder, design("steer-and-null", bench=bench).folder
    result = apply(designed, bench, calibration=known)
    assert read_weights(result.folder / "weights.csv")[0].weights[0] == 0
    assert result.summary["sidelobe_db"] < -24 and "synthesised again" in result.summary["notes"][0]


def test_a_band_gives_the_channels_at_other_frequencies():
    path = virtual(delay_spread="400 ps")
    folder = calibrate(path, band_hz=(9.8e9, 10.8e9), points=11).folder
    real = truth_of(Bench(path)._setup).responses(np.zeros(1), np.array([10.65e9]))[0]
    known = Calibration.load(folder)
    assert rms(errors(known.at(10.65e9).patterns[0], real))[1] < 1
    assert rms(errors(known.patterns[0], real))[1] > 5
    outside = bench_file(path, array={"frequency": "11 GHz"})
    with pytest.raises(InputError, match=r"covers 9\.8 to 10\.8 GHz"):
        apply("steer-and-null", outside, calibration=folder)


@pytest.mark.parametrize(
    "changes",
    [
        {"virtual": {"seed": 1}},
        {"array": {"spacing": "15 mm"}},
        {"array": {"frequency": "10 GHz"}},
        {"beamformer": {"mode": "tx"}},
    ],
)
def test_another_benchs_calibration_is_refused(changes):
    folder = calibrate("bench-virtual", method="coded").folder
    with pytest.raises(InputError, match="belongs to another bench"):
        apply("steer-and-null", bench_file("bench-virtual", **changes), calibration=folder)


def test_drift_is_found_in_eight_sweeps_and_renewed_by_run():
    folder = calibrate("bench-virtual").folder
    assert calibrate("bench-virtual", check=folder).goal_met
    aged = virtual(drift={"channels": 0.02}, age="30000 s", temperature=55)
    checked = calibrate(aged, check=folder).summary
    assert (checked["goal_met"], checked["sweeps"]) == (False, 8) and 4 < checked["drift_deg"] < 20
    assert "20 °C warmer" in checked["notes"][0]
    renewed = run("steer-and-null", aged, calibration=folder).summary
    assert renewed["goal_met"] and renewed["sidelobe_db"] < -32
    assert "they are renewed" in " ".join(renewed["notes"])
