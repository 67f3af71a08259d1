import csv
import json
import re
import signal
import subprocess
from importlib.metadata import EntryPoint, EntryPoints
from pathlib import Path

import numpy as np
import pytest
from closed_loop import judge
from helpers import COMMAND, NEC, bench_file, cli, write

from beamloop import configs
from beamloop.controller import Bench, Spec, analyze, apply, calibrate, demo, design, measure, run
from beamloop.drivers import registry
from beamloop.model import Codes, InputError, read_weights


def rows(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("seed", [1, 2])
def test_the_main_job_through_the_real_client_libraries(seed):
    verdict = judge("steer-and-null", "bench-vna", seed)
    assert verdict.sidelobe_db < verdict.optimum_db + 1.5
    assert verdict.null_db <= -50 and verdict.sweeps <= 800
    assert verdict.reported_db == pytest.approx(verdict.sidelobe_db, abs=0.5)


def test_a_run_folder_holds_everything_and_its_beam_can_be_measured_again():
    done = cli("demo", "--json", "--out", "run")
    summary = json.loads(done.stdout)
    assert done.returncode == 0 and summary == json.loads(Path("run/summary.json").read_text())
    assert (summary["format_version"], summary["goal_met"], summary["origin"]) == (
        1,
        True,
        "simulated",
    )
    assert len(rows("run/readings.csv")) == summary["sweeps"]
    assert list(rows("run/calibration.csv")[0]) == ["element", "gain_db", "phase_deg"]
    assert {path.name for path in Path("run/inputs").iterdir()} == {"spec.toml", "bench.toml"}
    assert set(summary["instruments"]) == {"beamformer", "receiver", "positioner"}
    page = Path("run/report.html").read_text(encoding="utf-8")
    for words in (
        "ideal model (computed)",
        "uncalibrated (simulated)",
        "final (simulated)",
        "Convergence",
    ):
        assert words in page
    assert not re.search(r"<(script|link|img)[^>]*(src|href)=", page.split("<script>")[0])

    again = measure("bench-virtual", "run", spec="steer-and-null", step_deg=2).summary
    assert again["sidelobe_db"] == pytest.approx(summary["sidelobe_db"], abs=0.4)
    stored = analyze("run/pattern.csv", spec="steer-and-null", save=False).summary
    assert (stored["origin"], stored["sidelobe_db"]) == (
        "simulated",
        pytest.approx(summary["sidelobe_db"]),
    )
    assert demo().summary["sidelobe_db"] == summary["sidelobe_db"]


def test_with_no_positioner_the_pattern_is_said_to_be_predicted(serve):
    path, inside = serve(positioner=None)
    result = run("steer-and-null", path)
    assert (result.summary["origin"], result.pattern) == ("predicted", None)
    assert "no pattern was measured" in (result.folder / "report.html").read_text(encoding="utf-8")
    assert [
        int(row["gain_code"]) for row in rows(result.folder / "codes.csv")
    ] == inside.truth.codes.gain.tolist()


def test_the_loop_runs_on_other_sizes_methods_and_in_tx():
    bench = bench_file(
        "bench-virtual",
        array={"count": 5},
        beamformer={"mode": "tx"},
        positioner={"limits": [-60, 70]},
    )
    spec = write(
        "s.toml", '[goal]\nnulls = [30]\nnull_level = -40\n[method]\nname = "max-directivity"'
    )
    assert run(spec, bench).goal_met


def test_the_steps_one_at_a_time(serve):
    path, inside = serve()
    weights = design("steer-and-null", bench=path).folder / "weights.csv"
    assert inside.iiod.requests == 0
    calibration = calibrate(path).folder

    def sidelobes_db(beam, **options):
        assert apply(beam, path, **options).summary["origin"] == "predicted"
        return measure(path, spec="steer-and-null", step_deg=4).summary["sidelobe_db"]

    assert sidelobes_db(weights) > -10
    assert sidelobes_db(weights, calibration=calibration) < -20
    assert sidelobes_db("steer-and-null", calibration=calibration) < -29
    apply(codes := Codes([100] * 8, 3), path)
    assert inside.truth.codes == codes
    with pytest.raises(InputError, match="calibrate again"):
        apply(weights, bench_file(path, array={"frequency": "10 GHz"}), calibration=calibration)


@pytest.mark.parametrize("name", configs.names())
def test_every_shipped_config_works(name):
    if name.startswith("bench-"):
        assert len(Bench(name).array) >= 4
    else:
        assert design(name, bench=None if Spec.load(name).array else "bench-vna").goal_met


def test_analyze_recovers_a_designs_figures_and_writes_nothing_with_json():
    designed = json.loads(cli("design", "line17-nulls", "--json", "--out", "d").stdout)
    errors = ["--gain-error", "0.01", "--trials", "20", "--spec", "line17-nulls"]
    found = json.loads(cli("analyze", "d/weights.csv", "--json", *errors).stdout)
    for key in ("sidelobe_db", "directivity_dbi", "beamwidth_deg"):
        assert found[key] == pytest.approx(designed[key], abs=1e-6)
    assert found["tolerance"]["trials"] == 20
    assert not Path("runs").exists()
    page = (analyze("d/weights.csv").folder / "report.html").read_text(encoding="utf-8")
    assert re.findall("<h2>(.*)</h2>", page)[1:] == [
        *["Cut at φ = 0°", "Polar", "u-v plane", "Three dimensions", "Weights", "Layout"]
    ]


def test_a_measured_array_is_found_beside_its_spec_and_has_no_positions():
    Path("lab").mkdir()
    Path("lab/patterns.csv").write_bytes(NEC.read_bytes())
    spec = write(
        "lab/s.toml", '[array]\nlayout = "measured"\nfile = "patterns.csv"\n[goal]\nbeam = 10'
    )
    result = design(spec)
    assert result.summary["directivity_dbi"] is None
    assert read_weights(result.folder / "weights.csv")[1] is None
    assert (result.folder / "inputs/patterns.csv").exists()
    assert analyze(result.folder / "weights.csv", spec=spec).summary[
        "pointing_deg"
    ] == pytest.approx(10, abs=1)


def test_names_from_files_stay_text_in_the_report():
    name = "a&b'<i>" if Path("/").is_absolute() else "a&b'"
    spec = write(f"{name}.toml", '[array]\nlayout = "line"\ncount = 4\n[goal]')
    assert name not in (design(spec).folder / "report.html").read_text(encoding="utf-8")


def test_emulate_prints_a_bench_file_that_works():
    with subprocess.Popen(
        [*COMMAND, "emulate", "--free-ports"], stdout=-1, stderr=-1, text=True
    ) as server:
        try:
            path = server.stderr.readline().split("--bench ")[1].strip()
            text = Path(path).read_text()
            pattern = measure(
                path, Codes([127] * 8, 0), start_deg=-10, stop_deg=10, step_deg=5
            ).pattern
        finally:
            server.send_signal(signal.SIGTERM)
        assert server.communicate(timeout=30)[0].strip() == text.strip()
    assert server.returncode == 0 and pattern.origin == "simulated"
    np.testing.assert_allclose(pattern.angle_deg, [-10, -5, 0, 5, 10], atol=1e-9)


def test_another_package_adds_a_driver_by_an_entry_point(monkeypatch):
    entry = EntryPoint("mine", "beamloop.drivers.rotctld:RotctldSettings", "beamloop.positioners")
    monkeypatch.setattr(registry, "entry_points", EntryPoints([entry]).select)
    assert Bench(bench_file("bench-vna", positioner={"driver": "mine"})).limits_deg == (-90, 90)
