"""Scans on the virtual bench, judged by its own physics without noise, echoes or drift."""

import csv
import json
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from helpers import bench_file, cli, write

from beamloop.calibration.corrections.time_gate import Gate
from beamloop.controller import Bench, calibrate, measure
from beamloop.drivers.emulators.truth import Truth
from beamloop.model import Codes, Excitation, InputError, read_pattern
from beamloop.model.directions import from_az_el
from beamloop.model.units import db

BEAM = Codes([127] * 8, 0)
ALIGNED = {"phase_spread": 0, "gain_spread": 0}
BAND = {"band_hz": (9.3e9, 11.3e9), "points": 101}
ECHOES = [
    {"level": -12, "delay": "6 ns", "angle": 40},
    {"level": -15, "delay": "11 ns", "angle": -55},
]
GRID = {"array": {"layout": "grid", "count": [4, 4], "spacing": 0.5}, "virtual": ALIGNED}
TWO_AXES = {"elevation": {"limits": [-60, 60]}}


def truth_of(path):
    bench = Bench(path)
    return Truth(bench.array, "rx", bench.virtual)


def table(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


def headings(result):
    return re.findall("<h2>(.*)</h2>", (result.folder / "report.html").read_text(encoding="utf-8"))


def test_many_beams_are_read_at_each_stop_over_a_band(serve):
    path, inside = serve(receiver={"dialect": "znb"})
    beams = [Codes([127] * 8, np.arange(8) * turn % 128) for turn in (0, 20, 108)]
    options = {"start_deg": -30, "stop_deg": 30, "step_deg": 10, **BAND}
    planned = measure(path, beams, dry_run=True, **options)
    assert planned.folder is None and not Path("runs").exists() and not inside.iiod.requests
    result = measure(path, beams, **options)
    assert planned.summary["sweeps"] == result.summary["sweeps"] == inside.vna.sweeps == 21
    assert planned.summary["moves"] == 7 and inside.truth.codes == beams[0]
    frequencies_hz = np.linspace(*BAND["band_hz"], 101)
    for codes, row in zip(beams, result.summary["beams"], strict=True):
        pattern = read_pattern(result.folder / row["file"])
        expected = [inside.truth.field(codes, [at], frequencies_hz) for at in pattern.angle_deg]
        np.testing.assert_allclose(pattern.values[:, :, 0], expected, atol=1e-3)
        assert row["peak_db"] == pytest.approx(db(np.array(expected)[:, 50]).max(), abs=0.1)
    assert result.pattern.frequencies_hz == tuple(frequencies_hz)
    assert len(table(result.folder / "band.csv")) == 303
    assert {"Beams", "Over the band", "Peak level"} <= set(headings(result))


def test_each_beam_is_judged_by_its_own_goal():
    bench = bench_file("bench-virtual", virtual=ALIGNED | {"code_errors": 0})
    goal = "[goal]\nbeam = {}\nsidelobes = [{{ beyond = 0.5, level = {} }}]"
    easy, hard = write("a.toml", goal.format(0, -10)), write("b.toml", goal.format(20.5, -45))
    summary = measure(bench, [easy, hard], step_deg=4).summary
    assert [beam["goal_met"] for beam in summary["beams"]] == [True, False]
    assert summary["goal_met"] is False and summary["shortfall"].startswith("beam 2: b.toml")


@pytest.mark.parametrize("electronic", [False, True])
def test_two_axes_find_a_beam_off_the_cut(electronic):
    bench = bench_file("bench-virtual", positioner=TWO_AXES, **GRID)
    aim = from_az_el(20, -15)
    beam = Excitation(np.exp(-2j * np.pi * Bench(bench).array.positions_wl @ aim))
    scan = {"start_deg": -60, "stop_deg": 60, "step_deg": 6, "elevation_deg": (-48, 48)}
    result = measure(bench, beam, electronic=electronic, **scan)
    theta, phi = (np.radians(result.summary[f"peak_{name}_deg"]) for name in ("theta", "phi"))
    assert np.sin(theta) * np.array([np.cos(phi), np.sin(phi)]) == pytest.approx(aim[:2], abs=0.03)
    assert result.summary["sweeps"] == 21 * 17 * (5 if electronic else 1)
    assert headings(result)[1].startswith("Two axes")
    stored = read_pattern(result.folder / "pattern.csv")
    assert np.abs(stored.directions[np.abs(stored.field).argmax()] - aim).max() < 0.08
    planned = measure(bench, beam, electronic=electronic, dry_run=True, **scan).summary
    assert (planned["moves"], planned["travel_deg"]) == ((1, 0) if electronic else (357, 356 * 6))


def test_a_cut_in_elevation_alone():
    bench = bench_file("bench-virtual", positioner=TWO_AXES, **GRID)
    beam = Excitation(np.exp(-2j * np.pi * Bench(bench).array.positions_wl @ from_az_el(0, 12)))
    summary = measure(bench, beam, start_deg=0, stop_deg=0, elevation_deg=(-60, 60)).summary
    assert (summary["pointing_deg"], summary["peak_phi_deg"]) == pytest.approx((12, 90), abs=1.5)
    assert summary["beamwidth_deg"] == pytest.approx(26.9, abs=2)  # of four elements at λ/2


def test_a_gate_takes_out_echoes():
    clean = truth_of(bench_file("bench-virtual", virtual=ALIGNED))
    bench = bench_file("bench-virtual", virtual=ALIGNED | {"echoes": ECHOES})

    def worst_error_db(**gate):
        result = measure(bench, BEAM, step_deg=5, **BAND, **gate)
        pattern = result.pattern.select(50)
        expected = clean.field(BEAM, pattern.angle_deg)
        return db(pattern.field - expected).max() - db(expected).max(), result

    assert worst_error_db()[0] > -15
    error_db, result = worst_error_db(gate_s=4e-9)
    assert error_db < -55 and result.summary["gate_centre_s"] == pytest.approx(12e-9, abs=1e-10)
    assert "Paths and the gate" in headings(result)
    assert worst_error_db(gate_s=4e-9, gate_centre_s=18e-9)[0] > -3  # the echo alone


def test_the_gate_agrees_with_scikit_rf():
    import skrf

    f = np.linspace(8e9, 12e9, 401)
    sweep = (1 + 0.2 * (f / 1e10 - 1)) * np.exp(-2j * np.pi * f * 10e-9)
    sweep += 0.5 * np.exp(-2j * np.pi * f * 25e-9)
    theirs = skrf.Network(f=f, s=sweep, f_unit="Hz").time_gate(center=10, span=10, t_unit="ns")
    ours = Gate(f, 8e-9, 10e-9).apply(sweep)
    np.testing.assert_allclose(ours[100:300], theirs.s[100:300, 0, 0], atol=0.01)


@pytest.mark.parametrize("options", [{}, BAND], ids=["one frequency", "band"])
def test_drift_is_taken_out_by_revisiting_a_reference(options, monkeypatch):
    # The virtual bench drifts by the sweep, so the run's clock has to go by the sweep too.
    by_sweeps = property(lambda folder: 0.1 * folder.sweeps)
    monkeypatch.setattr("beamloop.controller.storage.run_folder.RunFolder.elapsed_s", by_sweeps)
    steady = truth_of(bench_file("bench-virtual", virtual=ALIGNED))
    bench = bench_file("bench-virtual", virtual=ALIGNED | {"drift": {"gain": -9, "phase": 1800}})

    def worst_error_db(**more):
        result = measure(bench, BEAM, step_deg=3, **options, **more)
        pattern = result.pattern.select(50 if options else 0)
        expected = steady.field(BEAM, pattern.angle_deg)
        return db(pattern.field - expected).max() - db(expected).max(), result.summary

    assert worst_error_db()[0] > -5
    error_db, summary = worst_error_db(revisit=10)
    assert error_db < -27 and summary["sweeps"] == 61 + 8
    minutes = 68 * (0.121 if options else 0.084) / 60
    assert (summary["drift_db"], summary["drift_deg"]) == pytest.approx(
        (9 * minutes, 1800 * minutes), 0.02
    )


def test_gain_by_comparison_with_an_antenna_of_known_gain():
    bench = bench_file("bench-virtual", virtual=ALIGNED | {"noise": -70})
    one, truth = Codes([127] * 8, 0, 0, np.arange(8) == 3), truth_of(bench)
    known = write("horn.csv", "Frequency (GHz),Gain (dBi)\n12,8\n9,5\n")
    reference = measure(bench, one, standard=known, **BAND)
    assert reference.summary["sweeps"] == 1
    result = measure(bench, BEAM, start_deg=-4, stop_deg=4, reference=reference.folder)
    expected = db(truth.field(BEAM, np.arange(-4, 5))).max() - db(truth.field(one, [0]))[0] + 6.3
    assert result.summary["gain_dbi"] == pytest.approx(expected, abs=0.02)
    gains = [float(row["gain_dbi"]) for row in table(result.folder / "pattern.csv")]
    assert max(gains) == pytest.approx(expected, abs=0.02)
    assert read_pattern(result.folder / "pattern.csv").field == pytest.approx(result.pattern.field)
    with pytest.raises(InputError, match=r"covers 9\.3 to 11\.3 GHz"):
        measure(bench, BEAM, reference=reference.folder, band_hz=(9e9, 10e9))
    with pytest.raises(InputError, match="measured no reference antenna"):
        measure(bench, BEAM, reference=result.folder)


def test_a_source_in_the_near_field_is_pointed_out():
    least_m = 2 * (7 * 0.014 + 0.01455) ** 2 / 0.029106
    near, far = (
        measure(bench_file("bench-virtual", range={"distance": d}), BEAM, dry_run=True).summary
        for d in ("40 cm", "1 m")
    )
    assert (far["far_field_m"], far["distance_m"]) == pytest.approx((least_m, 1), rel=1e-3)
    assert not far["notes"] and "phase error of 49°" in near["notes"][0]


@pytest.mark.parametrize("source_deg", [0, 25])
def test_an_electronic_scan_shows_the_array_factor_of_the_beam_that_is_set(source_deg):
    keys = {"positioner": None, "loop": {"source": source_deg}, "virtual": {"code_errors": 0}}
    bench = bench_file("bench-virtual", **keys)
    positions, truth = Bench(bench).array.positions_wl[:, 0], truth_of(bench)
    taper = np.array([0.38, 0.58, 0.84, 1, 1, 0.84, 0.58, 0.38])
    beam = Excitation(taper * np.exp(-2j * np.pi * positions * np.sin(np.radians(10))))
    result = measure(bench, beam, calibration=calibrate(bench).folder)
    rows = [list(map(int, row.values()))[1:] for row in table(result.folder / "codes.csv")]
    parts = truth.weights(Codes(*np.transpose(rows))) * truth.responses(np.zeros(1))[0]
    away = np.sin(np.radians(result.pattern.angle_deg)) - np.sin(np.radians(source_deg))
    expected = np.exp(2j * np.pi * np.outer(away, positions)) @ parts
    assert db(result.pattern.field - expected).max() < db(expected).max() - 50
    assert result.summary["pointing_deg"] == pytest.approx(10, abs=0.3)
    assert result.summary["scan"] == "electronic" and "electronic" in result.summary["notes"][-1]
    assert all("electronic" in heading for heading in headings(result)[1:])
    assert measure(bench, BEAM, electronic=False).summary["sweeps"] == 1


def test_a_radio_gives_magnitudes_and_needs_a_beam_to_be_named(serve):
    result = measure("bench-phaser-virtual", BEAM, step_deg=10, revisit=5)
    assert not np.iscomplexobj(result.pattern.values) and result.summary["stops"] == 19
    assert len(table(result.folder / "readings.csv")[0]["channels"].split()) == 4
    with pytest.raises(InputError, match="radio changes the beam"):
        measure("bench-phaser")
    with pytest.raises(InputError, match="needs a VNA"):
        measure("bench-phaser", BEAM, **BAND)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gate_s": 4e-9}, "give --band"),
        ({"gate_centre_s": 4e-9, **BAND}, "give --gate"),
        ({"gate_s": 1e-9, **BAND}, "no gate under 2 ns"),
        ({"gate_s": 30e-9, **BAND}, "repeat every 50 ns"),
        ({"band_hz": (11e9, 9e9)}, "lower end first"),
        ({"band_hz": (9e9, 11e9), "points": 1}, "2 to 20,001 points"),
        ({"elevation_deg": (0, 10)}, r"\[positioner.elevation\]"),
        ({"revisit": 0}, "1 or more stops"),
        ({"step_deg": float("nan")}, "the step should be"),
        ({"electronic": True, "stop_deg": 120}, "-90° to 90°"),
        ({"electronic": True, "step_deg": 0.01, "elevation_deg": (-90, 90)}, "widen the steps"),
        ({"standard": 1e3}, "not the gain"),
        ({"standard": 10, "reference": "run"}, "only one"),
    ],
)
def test_a_wrong_scan_is_refused_before_anything_is_made(options, message):
    with pytest.raises(InputError, match=message):
        measure("bench-virtual", BEAM, **options)
    assert not Path("runs").exists()


def test_the_command_line_takes_units_and_several_beams():
    write("w.csv", "amplitude,phase_deg\n" + "1,0\n" * 8)
    bench = bench_file("bench-virtual", positioner=TWO_AXES)
    flags = (
        "--step 10 --elevation -10 10 --band 9GHz 11GHz --gate 4ns --revisit 19 --dry-run --json"
    )
    done = cli("measure", "w.csv", "w.csv", "--bench", bench, *flags.split())
    summary = json.loads(done.stdout)
    assert (summary["stops"], summary["sweeps"], summary["moves"]) == (57, 118, 61)


def test_memory_does_not_grow_with_the_sweeps_of_a_band(monkeypatch):
    monkeypatch.setattr("beamloop.controller.scans.reduction._KEPT_VALUES", 1000)
    monkeypatch.setattr("beamloop.controller.scans.results.write_report", lambda *_: None)
    bench = bench_file("bench-virtual", array={"count": 2})

    def peak_bytes(step_deg):
        tracemalloc.start()
        measure(bench, Codes([127] * 2, 0), step_deg=step_deg, band_hz=(9e9, 11e9), points=201)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(90)
    few, many = peak_bytes(2), peak_bytes(0.5)
    assert many - few < 0.25 * 270 * 201 * 16  # a quarter of what the further sweeps hold
