"""Commands that are given objects in place of paths."""

import json
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import skrf
from helpers import bench_file, cli, random_complex, write
from scipy.signal import windows

import beamloop
from beamloop import Calibration, Codes, Excitation, Goal, InputError, Pattern, Region, model
from beamloop.controller import (
    Bench,
    Spec,
    adapt,
    analyze,
    apply,
    calibrate,
    codebook,
    console,
    design,
    doctor,
    emulate,
    export,
    feed,
    firmware,
    init,
    measure,
    recall,
    record,
    replay,
    resume,
    run,
    track,
)
from beamloop.controller.engine.session import Session
from beamloop.model import directions, elements, layouts
from beamloop.testing import FakeBench

V, S = "bench-virtual", "bench-switched-virtual"
GOAL = Goal(beam_deg=10, max_loss_db=3)
SCAN = {"start_deg": -30, "stop_deg": 30, "step_deg": 10}
STEERED = np.exp(-1j * np.arange(8) / 2)


@pytest.fixture(autouse=True)
def no_temporary_file_is_left_or_named(tmp_path_factory, monkeypatch):
    scratch = tmp_path_factory.mktemp("stand-ins")
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    yield
    assert not [path for path in scratch.iterdir() if path.is_dir()]
    for path in Path().rglob("*"):
        if path.suffix in (".json", ".toml"):
            assert scratch.name not in path.read_text("utf-8"), path


@pytest.fixture
def small():
    return bench_file(V, array={"count": 3}, loop={"step": 30})


def title(result):
    return (result.folder / "report.html").read_text("utf-8").split("<title>")[1].split("<")[0]


def figures(result):
    return [result.summary.get(key) for key in ("pointing_deg", "sidelobe_db", "directivity_dbi")]


def interrupted(monkeypatch, command, *arguments, **options):
    take = Session._take

    def taking(self, *step):
        if self._folder.sweeps == 4:
            raise KeyboardInterrupt
        return take(self, *step)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as caught:
        patch.setattr(Session, "_take", taking)
        command(*arguments, **options, out="stopped")
    assert caught.value.__notes__[-1].endswith("beamloop resume stopped")


def test_a_run_of_objects_repeats_from_its_inputs_and_resumes_in_a_new_process(small, monkeypatch):
    calibrated = calibrate(Bench(small, seed=3))
    known = Calibration.load(calibrated.folder)
    assert np.array_equal(known.patterns, calibrated.calibration.patterns)
    shutil.rmtree(calibrated.folder)
    first = run(GOAL, Bench(small, seed=3), calibration=known)
    assert first.goal_met and "the goal" in title(first) and first.calibration
    bench = Bench(small, seed=3)
    interrupted(monkeypatch, measure, bench, [1, 1j, -1], calibration=known, spec=GOAL, **SCAN)
    small.unlink()

    inputs = first.folder / "inputs"
    again = run(inputs / "spec.toml", inputs / "bench.toml", calibration=inputs / "calibration")
    assert np.array_equal(again.pattern.values, first.pattern.values)
    assert "seed 3" in again.summary["instruments"]["receiver"]
    resumed = json.loads(cli("resume", "stopped", "--json").stdout)
    assert resumed["sweeps"] == 7 and not any("anew" in note for note in resumed["notes"])
    assert Spec.load("stopped/inputs/spec.toml").goal == GOAL

    reopened = resume(first)
    np.testing.assert_allclose(reopened.pattern.values, first.pattern.values)
    np.testing.assert_allclose(reopened.excitation.weights, first.excitation.weights)
    assert reopened.calibration.bench == first.calibration.bench
    judged = analyze(first, spec=first, save=False)
    assert judged.goal_met is not None and figures(judged)[:2] == pytest.approx(figures(first)[:2])
    assert analyze(first.pattern, save=False).summary["origin"] == "simulated"
    scan = apply(first, bench)
    assert (scan.folder / "codes.csv").read_text() == (first.folder / "codes.csv").read_text()


def test_a_goal_is_designed_on_an_array_of_python_and_reopens():
    array = replace(layouts.line(12), element=elements.Cosine(1.5), frequency_hz=3e9)
    goal = Goal(beam_deg=20)
    found = design(goal, array=array, method="taylor", sidelobe_db=-30, nbar=4)
    taper = windows.taylor(12, nbar=4, sll=30)
    np.testing.assert_allclose(abs(found.excitation.weights), taper / taper.max(), atol=1e-9)
    spec = Spec.of(goal, array, "taylor", sidelobe=-30, nbar=4)
    assert figures(design(found.folder / "inputs/spec.toml")) == figures(found)
    weights = found.excitation.weights
    for again in (
        analyze(found, save=False),
        analyze(weights.tolist(), spec=spec, save=False),
        analyze(analyze(weights, array=array), spec=goal, save=False),
    ):
        assert figures(again) == pytest.approx(figures(found))
    np.testing.assert_allclose(found.pattern.field, array.field(weights, found.pattern.directions))

    sampled = analyze(found.pattern, spec=goal)
    assert figures(sampled)[:2] == pytest.approx(figures(found)[:2], abs=0.05)
    assert "the pattern" in title(sampled)
    for same in (sampled.folder / "inputs/pattern.csv", sampled):
        summary = analyze(same, save=False).summary
        assert (summary["origin"], summary["frequency_hz"]) == ("computed", 3e9)


def test_the_pattern_of_a_plane_holds_a_beam_off_the_cut():
    pattern = design(Goal(beam_deg=(30, 45)), array=layouts.grid((4, 4)), method="uniform").pattern
    peak = pattern.directions[pattern.level_db.argmax()]
    np.testing.assert_allclose(peak, directions.spherical(30, 45), atol=1e-9)


def test_a_spec_is_run_and_stored_as_it_is_and_not_as_its_file_says():
    text = '# mine\n[array]\nlayout = "line"\ncount = 6\n[goal]\nbeam = 5\n'
    spec = Spec.load(write("mine.toml", text))
    assert (design(spec).folder / "inputs/spec.toml").read_text() == text
    changed = design(replace(spec, goal=spec.goal.steered(-25), array=layouts.line(9)))
    stored = Spec.load(changed.folder / "inputs/spec.toml")
    assert (stored.goal.beam_deg, len(stored.array), len(changed.excitation)) == (-25, 9, 9)
    write("mine.toml", text.replace("5", "40"))
    assert design(spec).summary["pointing_deg"] == pytest.approx(5, abs=0.01)


def test_every_shipped_spec_survives_being_written():
    from beamloop.controller.inputs import spec_writer
    from beamloop.controller.storage.stand_ins import standing_in

    names = [name for name in beamloop.configs.names() if not name.startswith("bench-")]
    for spec in map(Spec.load, names):
        with standing_in():
            back = Spec.load(spec_writer.spec_file(replace(spec, path=Path("gone"))))
        for part in ("goal", "tolerance", "switching", "feed"):
            assert spec_writer._same(getattr(back, part), getattr(spec, part)), (spec.path, part)
        assert spec_writer._same(back.method, spec.method), spec.path
        if spec.array is not None:
            ahead = directions.cut([10.0])
            np.testing.assert_allclose(
                back.array.response(ahead), spec.array.response(ahead), atol=1e-9
            )


def test_an_element_of_python_code_is_used_and_the_run_says_that_it_is_not_stored():
    class Tilted(elements.Element):
        def response(self, directions, rotations, component):
            return np.exp(directions[:, :1]) * (component == "co")

    array = replace(layouts.line(4), element=Tilted())
    found = design(Goal(), array=array, method="uniform")
    expected = model.evaluate(array, found.excitation, Goal()).pointing_deg
    assert found.summary["pointing_deg"] == expected and expected > 1
    assert "a Tilted, is Python code" in found.summary["notes"][0]
    assert "isotropic" in analyze(found, save=False).summary["notes"][0]
    assert analyze(found, array=array, save=False).summary["pointing_deg"] == pytest.approx(
        expected
    )


def test_a_connected_bench_is_used_and_stays_connected(virtual_bench):
    beamformer = virtual_bench.beamformer
    scan = measure(virtual_bench, STEERED, **SCAN)
    np.testing.assert_allclose(
        model.read_weights(scan.folder / "inputs/beam.csv")[0].weights, STEERED
    )
    np.testing.assert_allclose(
        measure(virtual_bench, **SCAN).pattern.field, scan.pattern.field, atol=5e-4
    )
    another = calibrate(Bench(V, seed=1), method="coded")
    with pytest.raises(InputError, match=r"^the calibration: belongs to another bench"):
        apply(STEERED, virtual_bench, calibration=another.calibration)
    apply(STEERED, virtual_bench)  # the refused calibration is forgotten
    assert virtual_bench.beamformer is beamformer and virtual_bench.receiver.read().value


def test_a_calibration_that_was_made_in_python_needs_no_errors_and_no_bench():
    found = calibrate(V, method="coded").calibration
    own = replace(found, table=model.StateTable(found.table.gains), bench={})
    assert apply(STEERED, V, calibration=own).pattern.origin == "predicted"


def test_a_connected_radio_takes_the_gain_of_its_calibration():
    known = calibrate(bench_file("bench-phaser-virtual", receiver={"gain": 3}), method="coded")
    with Bench("bench-phaser-virtual") as bench:
        assert bench.receiver.gain_db != 3
        measure(bench, STEERED, calibration=known, **SCAN)
        assert bench.receiver.gain_db == 3 and bench.settings["receiver"].gain_db is None


def test_a_run_on_fakes_is_never_resumed_on_the_instruments_of_their_file(monkeypatch):
    with FakeBench() as bench:
        interrupted(monkeypatch, measure, bench, [np.ones(8), Goal(beam_deg=20)], **SCAN)
        assert bench.is_connected and bench.receiver.read()
    with pytest.raises(InputError, match=r"resume\(folder, bench=FakeBench"):
        resume("stopped")
    beams = resume("stopped", bench=FakeBench()).summary["beams"]
    assert [beam["pointing_deg"] for beam in beams] == pytest.approx([0, 20], abs=2)
    assert Spec.load("stopped/inputs/beam-2.toml").goal.beam_deg == 20


def test_a_calibration_of_switches_is_refused_on_another_bench():
    changes = {"beamformer": None, "array": {"count": 4}, "positioner": None}
    path = bench_file(S, **changes)
    found, beam = calibrate(path), Excitation(np.ones(4), [0.5, 1, 1, 0.5])
    by_folder, by_object = (apply(beam, path, calibration=c) for c in (found, found.calibration))
    assert figures(by_object) == pytest.approx(figures(by_folder))
    for calibration in (found, found.calibration, by_object.folder / "inputs/calibration"):
        for other, difference in (
            (Bench(path, seed=5), "it has seed = 0"),
            (bench_file(path, array={"frequency": "9.5 GHz"}), "it has frequency_hz"),
            (bench_file(path, array={"spacing": "17 mm"}), "its elements do not lie"),
        ):
            with pytest.raises(InputError, match=f"belongs to another bench: {difference}"):
                apply(beam, other, calibration=calibration)


def test_results_name_a_codebook_and_a_gain_reference(fake_bench):
    bench = Bench(V)
    book = codebook(bench, Goal(), steer_deg=(-20, 20, 20))
    assert recall(book, bench, angle_deg=15).summary["beam"] == 3
    assert codebook(bench, np.array([STEERED, STEERED.conj()])).summary["slots"] == 2
    fake_bench.beamformer.apply(Codes(127, 0, on=np.eye(8)[0]))
    standard = measure(fake_bench, standard=5.0)
    scan = measure(fake_bench, np.ones(8), reference=standard, **SCAN)
    assert scan.summary["gain_dbi"] == pytest.approx(5 + 20 * np.log10(8), abs=0.1)


def test_samples_networks_and_weights_need_no_file():
    array, random = layouts.line(6), np.random.default_rng(0)
    source = array.response(directions.cut([25.0])).T * random_complex(random, 200)
    found = adapt(10 * source + random_complex(random, 6, 200), array)
    assert found.summary["sources_deg"] == pytest.approx([25], abs=0.3)
    inputs = found.folder / "inputs"
    again = adapt(inputs / "samples.npy", inputs / "spec.toml")
    assert np.array_equal(again.excitation.weights, found.excitation.weights)

    s = 0.1 * random_complex(random, 3, 2, 2)
    network = skrf.Network(frequency=skrf.Frequency(9, 11, 3, "GHz"), s=s)
    assert "the network" in title(analyze(network))
    assert np.array_equal(skrf.Network(str(export(network, "n.s2p"))).s, s)
    cut = model.read_pattern(export([1, 1j, -1], "cut.csv", array=layouts.line(3)))
    assert cut.angle_deg[cut.level_db.argmax()] == pytest.approx(-30)
    delivered = feed([1, 2, 2, 1], frequency="10 GHz").excitation
    np.testing.assert_allclose(abs(delivered.weights), [0.5, 1, 1, 0.5], atol=0.02)


def test_messages_name_the_object():
    for call, message in (
        (lambda: design(GOAL), "the goal: has no array"),
        (lambda: design(GOAL, array=layouts.line(4), method="taylor", sidelob=3), r".*sidelobe"),
        (lambda: analyze(np.ones(4)), "the weights: it has no positions"),
        (lambda: analyze(np.ones(4), array=layouts.line(5)), "the weights: 4 weights do not fit"),
        (lambda: export(Pattern(directions.cut([0, 1]), [1, 2]), "a.h"), "the pattern: holds no"),
        (lambda: run(Spec.of(GOAL, layouts.line(3)), V), r"the goal: \[array\] has 3 elements"),
    ):
        with pytest.raises(InputError, match=f"^{message}"):
            call()


class Named:
    def __init__(self, path):
        self._path = path

    def __fspath__(self):
        return str(self._path)


def test_any_path_like_is_a_path(small, monkeypatch):
    found = design(Named("taylor8"), out=Named("design"))
    assert found.folder == Path("design")
    assert export(Named("design"), Named("a.npz"), spec=Named("design")).is_file()
    write("w.csv", "re,im\n1,0\n1,0\n1,0")
    interrupted(monkeypatch, measure, Named(small), Named("w.csv"), **SCAN)
    assert resume(Named("stopped"), bench=Named(small)).summary["sweeps"] == 7


def entered(manager):
    return lambda **arguments: manager(**arguments).__enter__()


ONES, LINE, BENCH = np.ones(8), layouts.line(8), Bench(V)
CALLS = [  # a function, sound arguments, and the others that take a path or an object
    (design, {"spec": "taylor8"}, "bench array method out"),
    (run, {"spec": "taylor8", "bench": BENCH}, "calibration out"),
    (beamloop.demo, {}, "out"),
    (apply, {"beam": ONES, "bench": BENCH}, "calibration out"),
    (measure, {"bench": BENCH, "beam": ONES}, "calibration spec standard reference band_hz out"),
    (calibrate, {"bench": BENCH}, "calibration check method out"),
    (analyze, {"file": ONES, "array": LINE}, "spec tolerance out"),
    (export, {"source": ONES, "out": "a.csv", "array": LINE}, "spec format"),
    (codebook, {"bench": BENCH, "beams": ONES}, "calibration steer_deg out"),
    (recall, {"book": "book", "bench": BENCH}, "out"),
    (adapt, {"iq": np.ones((8, 9)), "array": LINE}, "reference calibration out"),
    (feed, {"source": ONES}, "out"),
    (track, {"bench": "bench-phaser-virtual"}, "calibration watch out"),
    (doctor, {"bench": BENCH}, "bundle out"),
    (resume, {"folder": "run"}, "bench"),
    (console, {"bench": "bench-phaser-virtual"}, "calibration host"),
    (emulate, {"bench": BENCH}, ""),
    (entered(record), {"bench": BENCH, "transcript": "t.jsonl"}, ""),
    (entered(replay), {"transcript": "t.jsonl"}, ""),
    (init, {"name": "spec"}, "out"),
    (firmware, {"folder": "pico"}, ""),
    (Bench, {"source": V}, "roles"),
    (FakeBench, {"source": V}, ""),
    (Spec.load, {"source": "taylor8"}, ""),
    (Spec.of, {"goal": GOAL}, "array method"),
    (Calibration.load, {"path": "run"}, ""),
    (model.write_weights, {"path": "w.csv", "excitation": ONES, "array": LINE}, ""),
    *((getattr(model, n), {"path": "a"}, "") for n in model.__all__ if n.startswith("read_")),
]
MAY_BE_NONE = {measure: "beam", analyze: "array", export: "array", init: "name"}
MAY_BE_NONE[model.write_weights] = "array"


@pytest.mark.parametrize(("function", "sound", "others"), CALLS)
def test_a_wrong_type_is_refused_by_name_before_a_folder_is_made(function, sound, others):
    for name in (*sound, *others.split()):
        wrong = [object(), {1: 1}, [object()], b"bytes", Region(beyond=1)]
        wrong += [] if name == "standard" else [42]
        wrong += [None] if name in sound and name != MAY_BE_NONE.get(function) else []
        wrong += [BENCH] if name in ("spec", "beam", "calibration", "out") else []
        wrong += [GOAL, []] if name in ("bench", "calibration", "out", "path") else []
        for value in wrong:
            if name in ("iq", "reference") and isinstance(value, list) and function is adapt:
                continue  # samples, which are judged as such
            with pytest.raises(InputError, match=r"takes .+, and not |weights should"):
                function(**sound | {name: value})
            assert not list(Path().iterdir()), (name, value)
