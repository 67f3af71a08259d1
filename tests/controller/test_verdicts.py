"""Each command's verdict, against the right answer or the virtual bench's hidden physics."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, bench_file, cli, write
from trials.cases import COMMANDS, case
from trials.judge import Judge, of_bench
from trials.trial import trial

from beamloop.calibration.prediction.known_array import KnownArray
from beamloop.controller import (
    Bench,
    analyze,
    apply,
    calibrate,
    codebook,
    design,
    emulate,
    measure,
    run,
)
from beamloop.controller.reports.html_report import figures, headline, limit_lines
from beamloop.drivers.emulators.virtual import truth_of
from beamloop.model import Goal, layouts
from beamloop.model.directions import cut, from_uv, spherical

FAULTS = ROOT / "tests" / "data" / "faults"
V = "bench-virtual"
BAND = """[goal]
beam = 20
band = ["9.8 GHz", "10.8 GHz"]
sidelobes = [{ beyond = 0.4, level = -20 }]
"""


def rows(result):
    return [(row["state"], row["origin"]) for row in result.summary["limits"]]


def true_levels_db(bench, spec):
    truth = truth_of(bench._setup)
    radiator = of_bench(truth, truth.codes, bench.array.is_cut)
    return Judge(radiator, tomllib.loads(spec.read_text())["goal"], []).levels_db()


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    return calibrate(V, out=tmp_path_factory.mktemp("stored") / "calibration").folder


@pytest.mark.parametrize("seed", range(2 * len(COMMANDS)))
def test_a_random_case_is_refused_or_rightly_judged(seed, tmp_path):
    outcome = trial(case(seed), tmp_path)
    assert (outcome.false_passes, outcome.faults) == ([], [])


def test_a_lobe_behind_the_array_is_given_and_warned_of():
    summary = design(FAULTS / "back-lobe.toml").summary
    assert summary["highest_lobe_db"] == pytest.approx(12.6, abs=0.1)
    assert summary["verdict"] == "Done" and summary["goal_met"] is True
    assert any("behind the array, rivals the beam" in note for note in summary["notes"])


def test_the_highest_lobe_stands_beside_the_regions_level():
    shown = figures(design(FAULTS / "notch.toml").summary)
    assert (shown["highest lobe"], shown["sidelobes"][:3]) == ("-13.09 dB", "-60")


def test_a_difference_beams_second_lobe_is_no_sidelobe():
    summary = design(FAULTS / "difference.toml").summary
    assert summary["sidelobe_db"] == pytest.approx(-30.15, abs=0.01)
    assert summary["grating_lobes_deg"] == [] and summary["notes"] == []


def test_two_angles_are_one_beam():
    summary = design(FAULTS / "two-beams.toml").summary
    assert summary["pointing_error_deg"] == pytest.approx(0, abs=0.01)
    assert any("is one beam" in note for note in summary["notes"])


def test_a_difference_beam_on_a_bench_shows_its_null():
    result = run("bayliss8", V)
    summary = result.summary
    assert summary["null_angle_deg"] == pytest.approx(5, abs=0.1) and summary["null_depth_db"] < -35
    assert summary["loss_db"] < 4 and summary["grating_lobes_deg"] == []
    page = (result.folder / "report.html").read_text(encoding="utf-8")
    charts = json.JSONDecoder().raw_decode(page[page.rindex("\n  [{") + 3 :])[0]
    curves = [trace["y"] for trace in charts[0]["traces"] if not trace["name"].startswith("goal")]
    assert all(abs(max(curve)) < 0.5 for curve in curves)


def test_a_planar_board_on_a_turntable_keeps_its_design():
    board = {"layout": "grid", "count": [8, 4], "spacing": 0.5, "frequency": "10 GHz"}
    bench = Bench(bench_file(V, array=board))
    spec = write("s.toml", "[goal]\nbeam = 10\nsidelobes = [{ beyond = 0.65, level = -20 }]\n")
    result = run(spec, bench)
    measured, predicted = result.summary["limits"]
    assert (measured["state"], measured["origin"]) == ("met", "simulated")
    assert (predicted["origin"], predicted["directions"]) == (
        "predicted",
        "directions off the φ = 0 cut",
    )
    assert true_levels_db(bench, spec)["sidelobes"][0] < -19
    assert "in part predicted" in headline(result.summary)
    in_the_cut = measure(bench.path, result.folder, spec=spec, step_deg=2)
    assert rows(in_the_cut) == [("met", "simulated"), ("not judged", None)]


def test_stored_patterns_of_a_plane_keep_their_design_too():
    theta, phi = np.meshgrid(np.arange(0, 91, 5), np.arange(0, 360, 10))
    directions = spherical(theta.ravel(), phi.ravel())
    fields = layouts.grid((4, 4)).response(directions) * (0.1 + directions[:, 2:])
    lines = [
        f"{element + 1},{t},{p},{field.real},{field.imag}"
        for element in range(16)
        for t, p, field in zip(theta.flat, phi.flat, fields[:, element], strict=True)
    ]
    file = write("patterns.csv", "\n".join(["element,theta_deg,phi_deg,re,im", *lines]))
    array = {"layout": "measured", "file": str(file), "frequency": "10 GHz"}
    bench = Bench(bench_file(V, array=array | {"count": None, "spacing": None}))
    result = run(write("s.toml", "[goal]\nsidelobes = [{ beyond = 0.65, level = -18 }]\n"), bench)
    assert rows(result) == [("met", "simulated"), ("met", "predicted")]
    truth = truth_of(bench._setup)
    field = np.abs(truth.array.field(truth.weights(truth.codes), directions))
    assert 20 * np.log10(field[np.sin(np.radians(theta.ravel())) > 0.65].max() / field[0]) < -18


def test_a_calibrated_plane_is_as_measured_in_the_cut_and_as_modelled_elsewhere():
    model, random = layouts.grid((4, 3)), np.random.default_rng(0)
    angles_deg, live = np.arange(-90, 91, 3.0), np.ones(12, bool)
    real = model.with_gains(np.exp(random.normal(size=(12, 2)) @ [0.2, 2j]))
    turning = np.exp(1j * np.radians(angles_deg))[:, None]  # the array is off the table's axis
    off_cut = from_uv(*random.uniform(-0.6, 0.6, (2, 50)))
    known = KnownArray(model, angles_deg, real.response(cut(angles_deg)) * turning, live)
    ratios = known.array(Goal()).response(off_cut) / real.response(off_cut)
    assert np.abs(ratios / ratios[:, :1] - 1).max() < 0.01
    rough = known.patterns * (1 + 0.1 * random.normal(size=known.patterns.shape))
    again = KnownArray(model, angles_deg, rough, live).array(Goal()).response(cut(angles_deg))
    assert again == pytest.approx(rough)


def test_with_no_positioner_the_loop_leaves_room_for_its_uncertainty():
    bench = Bench(bench_file(V, positioner=None, array={"count": 12, "frequency": "10 GHz"}))
    spec = write("s.toml", "[goal]\nsidelobes = [{ beyond = 0.3, level = -18 }]\n")
    (row,) = run(spec, bench).summary["limits"]
    assert (row["state"], row["origin"]) == ("met", "predicted")
    assert row["value_db"] + row["uncertainty_db"][1] <= -18 and row["uncertainty_db"][1] > 1
    assert true_levels_db(bench, spec)["sidelobes"][0] < -18


def test_a_phasers_taper_holds_in_its_true_pattern():
    with emulate("bench-phaser", free_ports=True) as served:
        result = run("taper25", served.path)
        inside = served._loopback
    truth, front_end = inside.truth, inside.pluto[1].front_end
    channels = front_end.gains(result.summary["receiver_gain_db"]) * [
        1,
        1j ** inside.pluto[0].slips,
    ]
    gains = channels @ front_end._members
    u = np.linspace(-1, 1, 401)
    responses = truth.responses(np.degrees(np.arcsin(u)), np.array([front_end.source_hz]))
    field = np.abs(responses @ (gains * truth.weights(truth.codes)))
    assert rows(result) == [("met", "predicted")]
    assert 20 * np.log10(field[np.abs(u) >= 0.36].max() / field[200]) < -25


def test_with_no_calibration_nothing_is_promised():
    shown = cli("apply", "taper25", "--bench", V)
    assert shown.returncode == 1 and shown.stdout.startswith("Goal partly judged")
    assert "not judged" in shown.stdout and "give --calibration" in shown.stderr
    book = codebook(V, "taper25", steer_deg=(0, 10, 10))
    assert book.goal_met is False and rows(book) == [("not judged", "predicted")] * 2


def test_a_null_that_the_code_tables_cannot_promise_is_not_judged(calibration):
    assert rows(apply("steer-and-null", V, calibration=calibration)) == [
        ("not judged", "predicted")
    ]
    assert rows(apply("taper25", V, calibration=calibration)) == [("met", "predicted")]


def test_a_runs_own_scan_settles_its_state():
    folder = run("steer-and-null", V).folder
    again = apply(folder, V)
    assert again.goal_met is None and rows(again) == [("met", "predicted")]
    assert analyze(folder / "weights.csv", spec="steer-and-null", save=False).goal_met

    band = {"spec": "steer-and-null", "points": 11, "step_deg": 5}
    beside = measure(V, folder, band_hz=(9e9, 11e9), **band)
    assert rows(beside) == [("not judged", None)] and "not swept" in beside.summary["shortfall"]
    assert figures(beside.summary)["figures at"] in ("10.2 GHz", "10.4 GHz")
    noisy = measure(V, folder, band_hz=(9.3e9, 11.3e9), **band)
    assert rows(noisy) == [("not judged", "simulated")] and "noise" in noisy.summary["shortfall"]


def test_a_band_goal_is_predicted_and_then_judged_at_every_frequency(calibration):
    spec = write("band.toml", BAND)
    designed = design(spec, bench=V).folder
    applied = apply(designed, V, calibration=calibration)
    assert applied.goal_met is None and "predicted to be missed" in headline(applied.summary)
    assert "missed" in limit_lines(applied.summary)[1]

    band = {"band_hz": (9.8e9, 10.8e9), "points": 11, "step_deg": 2}
    scan = measure(V, designed, calibration=calibration, spec=spec, **band)
    table = np.genfromtxt(scan.folder / "pattern.csv", delimiter=",", names=True)
    levels_db = table["level_db"].reshape(-1, 11)
    u = np.sin(np.radians(table["angle_deg"][::11]))
    beam_db = levels_db[np.abs(u - np.sin(np.radians(20))).argmin()]
    worst_db = (levels_db - beam_db)[np.abs(u - np.sin(np.radians(20))) >= 0.4].max()
    for result in (scan, analyze(scan.folder, spec=spec, save=False)):
        (row,) = result.summary["limits"]
        assert (row["state"], row["frequencies_hz"]) == ("missed", [9.8e9, 10.8e9])
        assert row["value_db"] == pytest.approx(worst_db, abs=0.01)


def test_a_stored_scans_sidebands_are_judged():
    angles_deg = np.linspace(-90, 90, 181)
    beam_db = np.maximum(-((angles_deg / 5) ** 2), -40)
    lines = [
        f"{angle},{harmonic},{level if harmonic == 0 else -21}"
        for harmonic in range(-2, 3)
        for angle, level in zip(angles_deg, beam_db, strict=True)
    ]
    Path("scan.csv").write_text("\n".join(["angle_deg,harmonic,level_db", *lines]))
    summary = analyze("scan.csv", spec=write("s.toml", "[goal]\nsideband_level = -40\n")).summary
    assert summary["verdict"] == "Goal missed" and "missed by 19.00 dB" in summary["shortfall"]


def test_a_methods_own_limit_joins_every_verdict():
    goal = "[goal]\ncoverage = { inside = [[-0.3, -0.2], [0.3, -0.2], [0, 0.3]] }\n"
    array = '[array]\nlayout = "grid"\ncount = [14, 14]\n'
    method = '[method]\nname = "orchard-woodward"\nrefine = false\nsidelobe = {}\n'
    folder = design(write("easy.toml", array + goal + method.format(-10))).folder
    hard = analyze(folder, spec=write("hard.toml", array + goal + method.format(-60)), save=False)
    (row,) = hard.summary["limits"]
    assert (row["name"], row["state"], hard.goal_met) == ("lobes", "missed", False)


def test_a_limit_that_only_design_can_judge_is_not_passed_over():
    spec = write(
        "dish.toml", '[goal]\n[method]\nname = "reflector"\ndiameter = 10\norder = 0\ngain = 20\n'
    )
    designed = design(spec)
    assert rows(designed) == [("met", "computed")]
    again = analyze(designed.folder, spec=spec, save=False)
    assert rows(again) == [("not judged", None)] and again.goal_met is False
