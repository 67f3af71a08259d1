"""A run folder reopens as what it is: with its elements, its calibration and its pulses."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import skrf
from helpers import NEC, ROOT, bench_file, write

from beamloop.controller import (
    Bench,
    analyze,
    apply,
    calibrate,
    codebook,
    design,
    export,
    feed,
    measure,
    recall,
    resume,
    run,
)
from beamloop.controller.inputs.array_shape import check_shape
from beamloop.controller.reports.html_report import figures as shown
from beamloop.controller.storage.journal import Journal
from beamloop.drivers.emulators.virtual import truth_of
from beamloop.model import Excitation, InputError, ModelArray, layouts, read_pattern
from beamloop.model.errors import ReadingsError
from beamloop.model.hardware.codes import Codes

FIGURES = ("directivity_dbi", "sidelobe_db", "pointing_deg", "sideband_db", "efficiency")
LINE = '[array]\nlayout = "line"\ncount = 8\n'
GOAL = "[goal]\nbeam = 20\nsidelobes = [{ beyond = 0.4, level = -20 }]\n"
PULSED = """
[goal]
sidelobes = [{ beyond = 0.36, level = -20 }]
optimize = "sidebands"
[method]
starts = 4
"""
STEERED = '[goal]\nharmonic = 1\nbeam = 25\n[method]\nname = "harmonic-beam"\n'
PERFECT = {"gain_spread": 0, "phase_spread": 0}


def figures(result):
    return pytest.approx([result.summary[key] for key in FIGURES], abs=1e-3)


def said(result):
    return " ".join(result.summary["notes"])


def eight(**changes):
    return bench_file("bench-switched-virtual", array={"count": 8}, **changes)


def in_a_home(text):
    """A spec in a folder of its own, with the files that it may name in another."""
    Path("home/data").mkdir(parents=True)
    shutil.copy(NEC, "home/data/patterns.csv")
    s = 0.2j * (np.eye(8, k=1) + np.eye(8, k=-1))
    skrf.Network(f=[1e10], f_unit="Hz", s=s[None]).write_touchstone("home/data/board.s8p")
    return write("home/spec.toml", text)


def test_a_design_reopens_with_its_elements_and_its_goal_but_no_verdict():
    design(ROOT / "tests/data/faults/reopened.toml", out="r")
    analyze("r", out="again")
    for source in ("r", "r/weights.csv", "again"):
        summary = analyze(source, save=False).summary
        assert summary["directivity_dbi"] == pytest.approx(17.77, abs=0.01)
        assert summary["sidelobe_db"] == pytest.approx(-25, abs=0.02)
        assert summary["pointing_deg"] == pytest.approx(58.8, abs=0.05)
        assert summary["goal_met"] is None and summary["goal_inherited"]
    judged = analyze("r", spec=write("goal.toml", "[goal]\nbeam = 60\n"), save=False).summary
    assert judged["directivity_dbi"] == pytest.approx(17.77, abs=0.01)
    assert "goal_inherited" not in judged
    assert feed("r", frequency="10 GHz").summary["directivity_dbi"] == pytest.approx(17.8, abs=0.2)


KINDS = {
    "measured": '[array]\nlayout = "measured"\nfile = "data/patterns.csv"\n' + GOAL,
    "coupled": LINE + 'frequency = "10 GHz"\ncoupling = "data/board.s8p"\n' + GOAL,
    "curved": '[array]\nlayout = "arc"\ncount = 8\nradius = 3\nelement = "cos"\n' + GOAL,
    "placed": LINE + 'element = "cos"\n' + GOAL + '[method]\nname = "sparse"\n'
    "min_spacing = 0.4\nmax_length = 4.5\nstarts = 1\n",
    "switched": LINE + PULSED + "[switching]\nisolation = 15\n",
    "placed and switched": LINE + PULSED + 'name = "modulated-positions"\n'
    "min_spacing = 0.5\nmax_spacing = 0.8\n",
    "harmonic": LINE + STEERED,
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_design_reopens_once_its_files_are_gone(kind):
    designed = design(in_a_home(KINDS[kind]), out="r")
    shutil.rmtree("home")
    for source, spec in (("r", None), ("r/weights.csv", None), ("r", "r/inputs/spec.toml")):
        summary = analyze(source, spec=spec, save=False).summary
        assert [summary[key] for key in FIGURES] == figures(designed)
    written = read_pattern(export("r/weights.csv", "cut.csv"))
    peak_deg = written.angle_deg[written.level_db.argmax()]
    assert peak_deg == pytest.approx(designed.summary["pointing_deg"], abs=1)


def test_a_design_for_a_bench_keeps_the_bench_and_tells_apart_files_of_one_name():
    for folder, pitch in (("ours", 0.5), ("theirs", 0.6)):
        Path(folder).mkdir()
        write(f"{folder}/at.csv", "x_wl\n" + "\n".join(str(pitch * n) for n in range(8)))
    array = {"layout": "file", "file": "theirs/at.csv", "element": "cos"}
    bench = bench_file("bench-virtual", array=array | {"count": None, "spacing": None})
    spec = write("spec.toml", '[array]\nlayout = "file"\nfile = "ours/at.csv"\n' + GOAL)
    designed = design(spec, bench=bench, out="r")
    applied, scanned = apply(spec, bench), measure(bench, spec, step_deg=30)
    shutil.rmtree("ours")
    shutil.rmtree("theirs")
    assert [analyze("r", save=False).summary[key] for key in FIGURES] == figures(designed)
    for result in (applied, scanned):
        again = design(result.folder / "inputs/spec.toml").folder
        assert np.loadtxt(again / "weights.csv", delimiter=",", skiprows=1)[1, 1] == 0.5
        assert Bench(result.folder / "inputs/bench.toml").array.positions_wl[1, 0] == 0.6


def test_what_cannot_be_reopened_is_said():
    design(in_a_home(KINDS["coupled"]), out="r")
    Path("r/inputs/board.s8p").unlink()
    notes = said(analyze("r", save=False))
    assert "board.s8p" in notes and "taken as isotropic" in notes


def test_the_weights_of_a_bench_run_are_judged_on_its_calibration():
    read = run("steer-and-null", "bench-virtual", out="r").summary
    result = analyze("r/weights.csv", spec="steer-and-null", out="again")
    assert result.summary["origin"] == "predicted" and "calibration beside them" in said(result)
    assert result.summary["sidelobe_db"] == pytest.approx(read["sidelobe_db"], abs=1)
    assert max(result.summary["null_db"]) < -40
    Path("r/calibration.npz").unlink()
    assert [analyze("again", save=False).summary[key] for key in FIGURES] == figures(result)
    bare = analyze("r/weights.csv", spec="steer-and-null", save=False)
    assert bare.summary["origin"] == "computed" and "hold the channels' corrections" in said(bare)


def test_a_run_of_the_first_release_is_predicted_as_it_was_read():
    folder = ROOT / "tests/data/version1/run"
    read, predicted = analyze(folder, save=False), analyze(folder / "weights.csv", save=False)
    assert predicted.summary["origin"] == "predicted" and max(predicted.summary["null_db"]) < -35
    assert predicted.summary["pointing_deg"] == pytest.approx(read.summary["pointing_deg"], abs=1)


@pytest.fixture(scope="module")
def switched(tmp_path_factory):
    """A switched run's folder, with its bench, and what it read."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("switched"))
        bench = eight()
        result = run(write("spec.toml", PULSED), bench, out=Path("m").resolve())
    return result.folder, bench, result.summary


def test_a_switched_run_is_measured_again_with_its_harmonics(switched):
    folder, bench, read = switched
    for beam in (folder, folder / "codes.csv"):
        result = measure(bench, beam, step_deg=3, revisit=30)
        for key in ("sidelobe_db", "sideband_db"):
            assert result.summary[key] == pytest.approx(read[key], abs=0.5)
    assert result.goal_met is None
    assert set(range(-2, 3)) <= set(read_pattern(result.folder / "pattern.csv").harmonics)
    table = (folder / "switch-table.csv").read_bytes()
    assert (apply(result.folder, bench).folder / "switch-table.csv").read_bytes() == table
    predicted = analyze(folder / "weights.csv", save=False).summary
    assert predicted["sideband_db"] == pytest.approx(read["sideband_db"], abs=0.5)


def test_a_spec_and_a_design_are_measured_with_a_switched_runs_calibration(switched):
    folder, bench, _ = switched
    spec = write("spec.toml", PULSED)
    bare = measure(bench, spec, step_deg=3).summary["sidelobe_db"]
    for beam in (spec, design(spec, bench=bench).folder):
        assert (
            measure(bench, beam, calibration=folder, step_deg=3).summary["sidelobe_db"] < bare - 5
        )


def test_harmonics_are_those_of_a_square_wave_and_a_static_beam_beside_it_has_none():
    pulses, steady = Excitation(np.ones(8), duty=0.5), Excitation(np.ones(8))
    result = measure(eight(virtual=PERFECT), [pulses, steady], start_deg=0, stop_deg=0)
    whole = read_pattern(result.folder / "pattern-2.csv")
    assert whole.harmonics == (0,)
    for q in (0, 1, -1, 3):
        share = abs(result.pattern.select(harmonic=q).field[0] / whole.field[0])
        assert share == pytest.approx(abs(0.5 * np.sinc(q / 2)), abs=0.03)


def test_a_beam_on_a_harmonic_is_scanned_there_with_switches_alone():
    bench = eight(beamformer=None, virtual=PERFECT)
    designed = design(write("spec.toml", STEERED), bench=bench).folder
    result = measure(bench, designed, step_deg=3, revisit=20)
    for summary in (result.summary, analyze(result.folder, save=False).summary):
        assert summary["pointing_deg"] == pytest.approx(25, abs=1.5)


def test_a_vna_reads_the_carrier_and_says_so():
    bench = eight(beamformer=None, receiver={"driver": "virtual"}, virtual=PERFECT)
    result = measure(bench, write("spec.toml", PULSED), step_deg=3)
    assert result.pattern.harmonics == (0,) and "carrier only" in said(result)
    assert result.summary["sidelobe_db"] < -17  # equal weights have -13 dB
    with pytest.raises(InputError, match="does not see harmonic 1"):
        measure(bench, write("steered.toml", STEERED))


@pytest.mark.parametrize("name", ["", "weights.csv"])
def test_a_scan_of_pulses_stops_safe_and_is_resumed_without_its_source(switched, monkeypatch, name):
    folder, bench, read = switched
    shutil.copytree(folder, "m")
    append, enter, benches = Journal.append, Bench.__enter__, []

    def interrupting(journal, record):
        if journal.count == 20:
            raise KeyboardInterrupt
        append(journal, record)

    monkeypatch.setattr(Bench, "__enter__", lambda self: benches.append(self) or enter(self))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Journal, "append", interrupting)
        measure(bench, Path("m", name), step_deg=3, out="scan")
    shutil.rmtree("m")
    summary = resume("scan").summary
    assert summary["sweeps"] == summary["stops"]
    assert summary["sideband_db"] == pytest.approx(read["sideband_db"], abs=0.5)
    stopped, ended = (truth_of(one._setup).gate.coefficients(np.array([0, 1])) for one in benches)
    assert np.abs(stopped).max() < 0.1  # every switch is OFF, and only leaks
    assert np.abs(ended[1]).max() > 0.2  # the pulses play on; a square wave has 1/π


def test_what_cannot_play_pulses_is_refused_before_anything_moves(switched):
    folder, bench, _ = switched
    plain, spec = eight(switch=None), write("spec.toml", PULSED)
    refusals = [
        ("over a band", lambda: measure(bench, folder, band_hz=(9e9, 11e9))),
        ("electronic scan cannot", lambda: measure(bench, folder, electronic=True)),
        ("not resolved", lambda: measure(eight(receiver={"samples": 1024}), folder)),
        (r"no \[switch\]", lambda: measure(plain, folder)),
        (r"no \[switch\]", lambda: measure(plain, spec)),
        (r"no \[switch\]", lambda: apply(folder / "codes.csv", plain)),
        ("RAM holds no pulses", lambda: codebook(bench, folder)),
        ("RAM holds no pulses", lambda: codebook(bench, spec, steer_deg=(0, 10, 10))),
        ("calibration of switches", lambda: apply("steer-and-null", bench, calibration=folder)),
    ]
    for message, command in refusals:
        with pytest.raises(InputError, match=message):
            command()
    assert not Path("runs").exists()


def test_an_array_of_another_shape_is_refused_and_another_spacing_is_noted():
    spec, bench = write("spec.toml", KINDS["curved"]), "bench-virtual"
    designed = design(spec, out="designed").folder
    for command in (
        lambda: run("modulated-cylinder", "bench-switched-virtual"),
        lambda: apply("modulated-cylinder", "bench-switched-virtual"),
        lambda: apply(spec, bench),
        lambda: apply(designed, bench),
        lambda: measure(bench, spec),
        lambda: measure(bench, "steer-and-null", spec=spec),
        lambda: codebook(bench, spec),
        lambda: codebook(bench, spec, steer_deg=(0, 10, 10)),
    ):
        with pytest.raises(InputError, match=r"arrays differ.* curve.* a line of"):
            command()
    assert not Path("runs").exists()
    wider = write("wider.toml", LINE + "spacing = 0.7\n" + GOAL)
    assert "the bench's [array] is used" in said(apply(wider, bench))


def test_shapes_are_told_apart_whatever_their_spacing_and_numbering():
    random = np.random.default_rng(0)
    shapes = [
        layouts.line(16),
        layouts.grid((4, 4)),
        layouts.grid((8, 2)),
        layouts.triangular((4, 4)),
        layouts.circle(16, 1.3),
        layouts.cylinder((4, 4), 3),
    ]
    for one in shapes:
        surveyed = one.positions_wl * [1.2, 0.9, 1] + random.uniform(-0.02, 0.02, (16, 3))
        check_shape("spec", one, ModelArray(surveyed[::-1], rotations=one.rotations))
        for other in (other for other in shapes if other is not one):
            with pytest.raises(InputError, match="arrays differ"):
                check_shape("spec", one, other)


def test_a_codebook_is_recalled_by_angle_and_scanned_whole():
    bench = "bench-virtual"
    known = calibrate(bench, method="coded").folder
    book = codebook(bench, steer_deg=(-40, 40, 40), calibration=known).folder
    beyond, within = (recall(book, bench, angle_deg=angle) for angle in (70, 35))
    assert [shown(one.summary)["its angle"] for one in (beyond, within)] == ["40°", "40°"]
    assert "70° is beyond the book" in said(beyond) and "beyond" not in said(within)
    beams = measure(bench, book, step_deg=4).summary["beams"]
    assert [beam["pointing_deg"] for beam in beams] == pytest.approx([-40, 0, 40], abs=3)
    for place in (bench, eight()):
        with pytest.raises(InputError, match="beamloop recall"):
            apply(book, place)


def test_a_reference_that_is_lost_in_the_noise_is_not_worth_resuming():
    with pytest.raises(ReadingsError, match="lost in the noise") as caught:
        measure("bench-virtual", Codes([0] * 8, 0, on=False), revisit=5, out="scan")
    assert "resume" not in " ".join(caught.value.__notes__)
    assert json.loads(Path("scan/summary.json").read_bytes())["status"] == "failed"
