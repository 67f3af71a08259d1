"""One of each further kind that the first release stored, opened and put to its use.

write_stored.py made them. The known values are read off their own CSV and JSON files.
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT

from beamloop.calibration import Calibration
from beamloop.controller import analyze, apply, calibrate, export, measure, replay, resume, run
from beamloop.model import read_pattern, read_weights


@pytest.fixture(autouse=True)
def stored(in_scratch_folder):
    shutil.copytree(ROOT / "tests/data/version1/kinds", ".", dirs_exist_ok=True)
    shutil.unpack_archive("calibrations.tar.xz", filter="data")


def rows(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def column(path, name):
    return np.array([float(row[name]) for row in rows(path)])


def field(path):
    return column(path, "re") + 1j * column(path, "im")


def channels(path):
    phases = np.radians(column(path, "phase_deg"))
    return 10 ** (column(path, "gain_db") / 20) * np.exp(1j * phases)


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_bytes())


def check_phases(folder, channel_gains):
    """Through such channels, the folder's codes give the design's step of phase."""
    first, second = channel_gains * np.exp(
        2j * np.pi * column(folder / "codes.csv", "phase_code") / 128
    )
    assert np.angle(first / second, deg=True) == pytest.approx(47.35, abs=3)  # a code is 2.8°


def test_a_design_is_analyzed_applied_and_exported():
    excitation, array = read_weights("design/weights.csv")
    assert np.angle(excitation.weights, deg=True) == pytest.approx([23.676, -23.676], abs=1e-3)
    assert len(array) == 2
    again = analyze("design", spec="design/inputs/spec.toml", save=False)
    assert again.goal_met and again.summary["directivity_dbi"] == pytest.approx(2.797, abs=0.01)
    check_phases(apply("design", "bench.toml").folder, channel_gains=1)
    assert export("design", "design.mat").exists()


def test_a_quick_calibration_opens_whole_and_serves_a_scan_and_a_run():
    known = Calibration.load("quick")
    assert known.quality.method == "coded" and known.band is None
    assert known.patterns[0] == pytest.approx(channels("quick/calibration.csv"))
    assert calibrate("flawless.toml", check="quick").goal_met
    scan = measure("flawless.toml", "design", calibration="quick", step_deg=30)
    check_phases(scan.folder, channels("quick/calibration.csv"))
    assert run("spec.toml", "flawless.toml", calibration="quick").goal_met


def test_a_band_calibration_opens_whole_and_serves_another_frequency():
    known = Calibration.load("band")
    assert known.band.frequencies_hz == pytest.approx(np.linspace(10e9, 10.6e9, 5))
    assert known.band.responses.ravel() == pytest.approx(channels("band/calibration-band.csv"))
    delays_ps = [channel["delay_ps"] for channel in summary("band")["channels"]]
    assert np.diff(known.band.delays_s) * 1e12 == pytest.approx(np.diff(delays_ps))
    assert calibrate("flawless.toml", check="band").goal_met
    Path("lower.toml").write_text(Path("flawless.toml").read_text().replace("10.3 GHz", "10 GHz"))
    applied = apply("design", "lower.toml", calibration="band")
    check_phases(applied.folder, channels("band/calibration-band.csv")[:2])


def test_a_two_axis_scan_opens_whole_and_is_measured_again():
    pattern = read_pattern("two-axis/pattern.csv")
    assert pattern.field == pytest.approx(field("two-axis/pattern.csv"))
    assert len(pattern.field) == 21 and np.ptp(pattern.directions[:, 1]) > 0.6  # ±20° of elevation
    assert analyze("two-axis").summary["peak_theta_deg"] == pytest.approx(57.9, abs=1)
    assert export("two-axis", "scan.npz").exists()
    again = measure("gimbal.toml", "two-axis", step_deg=20, elevation_deg=(-20, 20)).pattern
    assert again.field == pytest.approx(pattern.field, abs=2e-3)  # a twentieth of the peak


def test_a_switched_run_opens_whole_and_its_calibration_serves_again():
    excitation, _ = read_weights("switched/weights.csv")
    assert excitation.duty == pytest.approx(column("switched/weights.csv", "duty"))
    assert excitation.start == pytest.approx(column("switched/weights.csv", "start"))
    again = analyze("switched/pattern.csv", spec="pulses.toml", save=False).summary
    assert again["sidelobe_db"] == pytest.approx(summary("switched")["sidelobe_db"], abs=0.05)
    applied = apply("switched", "switched.toml").folder
    assert rows(applied / "switch-table.csv") == rows("switched/switch-table.csv")
    assert export("switched", "switched.mat").exists()
    # Only the stored calibration knows that these switches have errors, which cost sidebands.
    ideal = apply("pulses.toml", "switched.toml").summary
    known = apply("pulses.toml", "switched.toml", calibration="switched").summary
    assert known["sidelobe_db"] < -13.5 and known["sideband_db"] > ideal["sideband_db"] + 1


def test_a_loop_that_was_cut_off_is_finished_and_keeps_its_readings():
    before = rows("unfinished/readings.csv")
    assert len(before) == 60 and before[-1]["stage"] == "element patterns"
    for name in ("spec.toml", "bench.toml"):
        Path(name).unlink()
    finished = resume("unfinished").summary
    after = rows("unfinished/readings.csv")
    assert finished["status"] == "done" and finished["goal_met"]
    assert [{key: row[key] for key in before[0]} for row in after[:60]] == before
    assert finished["sweeps"] == len(after) > 60
    assert not any("taken anew" in note for note in finished["notes"])


def test_a_transcript_of_a_whole_bench_is_replayed():
    with replay("scan.jsonl") as bench:
        scan = measure(bench, "recorded", start_deg=-10, stop_deg=10, step_deg=10)
    assert scan.pattern.angle_deg == pytest.approx([-10, 0, 10])
    assert scan.pattern.field == pytest.approx(field("recorded/pattern.csv"))
    for role in ("beamformer", "receiver"):  # a rotator goes by its address, which is new
        assert scan.summary["instruments"][role] == summary("recorded")["instruments"][role]
