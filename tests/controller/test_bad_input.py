"""Exit codes, notes on slips, and cures that work when they are followed."""

import errno
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer
from helpers import COMMAND, ROOT, bench_file, write

from beamloop import configs, controller
from beamloop.controller import Bench, Spec, calibrate, measure
from beamloop.controller.cli import main
from beamloop.drivers.emulators.switch_bank import SwitchBank
from beamloop.model import Codes, InputError, InstrumentError
from beamloop.model.errors import collect_notes

BEAM = Codes([127] * 8, 0)


@pytest.fixture
def typed(monkeypatch, capsys):
    """Run a command line in this process; gives its exit code and its standard error."""

    def start(line):
        monkeypatch.setattr(sys, "argv", ["beamloop", *shlex.split(line)])
        monkeypatch.setattr(sys, "excepthook", sys.excepthook)  # typer replaces it
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, capsys.readouterr().err

    return start


@pytest.fixture
def stored():
    shutil.copytree(ROOT / "tests/data/version1", ".", dirs_exist_ok=True)


def raising(error):
    def fail(*arguments, **options):
        raise error

    return fail


@pytest.mark.parametrize(
    ("error", "code", "words"),
    [
        (MemoryError("Unable to allocate 7 TiB"), 2, "out of memory: Unable.*ask for fewer"),
        (MemoryError(), 2, "out of memory: ask for fewer"),
        (OSError(errno.EACCES, "Permission denied", "out"), 2, "out: Permission.*another path"),
        (ZeroDivisionError(), 70, "Traceback.*ZeroDivisionError.*please report it"),
        (EOFError(), 70, "Traceback.*please report it"),
        (ImportError("no scipy"), 70, "no scipy.*install beamloop again"),
        (SystemExit("a library gave up"), 70, "a library gave up.*please report it"),
        (typer.Abort(), 130, "stopped"),
        (BrokenPipeError(errno.EPIPE, "Broken pipe"), 141, "^$"),
    ],
)
def test_no_failure_exits_with_1(typed, monkeypatch, error, code, words):
    monkeypatch.setattr(controller, "init", raising(error))
    found, said = typed("init")
    assert found == code and re.search(words, said, re.DOTALL)
    assert ("Traceback" in said) == (code == 70)


def test_a_missed_goal_exits_with_1_and_a_failure_to_show_it_does_not(typed, monkeypatch):
    goal = "[goal]\nsidelobes = [{beyond = 0.2, level = -40}]"
    write("s.toml", f'[array]\nlayout = "line"\ncount = 8\n{goal}')
    write("w.csv", "amplitude,phase_deg\n" + "1,0\n" * 8)
    assert typed("analyze w.csv --spec s.toml --json")[0] == 1
    monkeypatch.setattr(sys.modules["beamloop.controller.cli.app"], "_show", raising(KeyError()))
    assert typed("analyze w.csv --spec s.toml --json")[0] == 70


@pytest.mark.parametrize("package", ["typer", "numpy"])
def test_a_broken_installation_exits_with_70(package):
    script = f"import sys; sys.modules[{package!r}] = None; {COMMAND[-1]}"
    done = subprocess.run([sys.executable, "-c", script, "init"], capture_output=True, timeout=120)
    assert done.returncode == 70 and b"install beamloop again" in done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="a closed pipe is another error there")
def test_a_closed_pipe_exits_with_141():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*COMMAND, "--help"], stdout=writing, stderr=subprocess.PIPE, timeout=120)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


def notes_of(load, source):
    with collect_notes() as notes:
        load(source)
    return notes


def spec_file(array, method=""):
    keys = array.replace("; ", "\n"), method.replace("; ", "\n")
    return write("s.toml", "[array]\n{}\n[goal]\nbeam = 0\n[method]\n{}".format(*keys))


LINE = 'layout = "line"; count = 8; '


@pytest.mark.parametrize(
    ("array", "method", "key", "cure"),
    [
        (LINE + "spacing = 14", "", "spacing", "14 mm"),
        (LINE + "spacing = 0.014", "", "spacing", "0.014 m"),
        (LINE + 'spacing = 2.5; frequency = "60 GHz"', "", "spacing", "2.5 mm"),
        ('layout = "grid"; count = [4, 4]; spacing = [0.5, 15]', "", "spacing", "15 mm"),
        ('layout = "circle"; count = 16; radius = 38', "", "radius", "38 mm"),
        ('layout = "arc"; count = 16; radius = 100', "", "radius", "100 mm"),
        ('layout = "sphere"; count = 40; radius = 30', "", "radius", "30 mm"),
        ('layout = "rings"; count = [4, 8]; radii = [15, 30]', "", "radii", "30 mm"),
        (LINE, 'name = "sparse"; min_spacing = 12', "min_spacing", "12 mm"),
        (LINE, 'name = "sparse"; max_length = 120', "max_length", "120 mm"),
    ],
)
def test_a_bare_length_that_lacks_its_unit_gets_a_note(array, method, key, cure):
    (note,) = notes_of(Spec.load, spec_file(array, method))
    assert f"] {key} = " in note and "wavelengths" in note and f'write "{cure}"' in note
    assert ("frequency" in note) != ("frequency" in array)


def test_a_bench_gets_the_note_too_until_it_is_followed():
    slipped = bench_file("bench-virtual", array={"spacing": 14}, range={"distance": 1.5})
    spacing, distance = (re.search('write "(.*)"', note)[1] for note in notes_of(Bench, slipped))
    mended = bench_file(slipped, array={"spacing": spacing}, range={"distance": distance})
    assert (spacing, distance, notes_of(Bench, mended)) == ("14 mm", "1.5 m", [])


def test_the_note_comes_with_an_error_that_the_slip_causes(typed):
    code, said = typed(f"design {spec_file(LINE + 'spacing = 14; failed = [9]').name}")
    assert code == 2 and "note: [array] spacing = 14 is 14 wavelengths" in said


def test_no_shipped_config_gets_the_note():
    for path in map(configs.find, configs.names()):
        assert notes_of(Bench if path.stem.startswith("bench-") else Spec.load, path) == []


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("apply rnu --bench bench.toml", "run"),
        ("analyze rnu/pattern.csv", "run/pattern.csv"),
        ("analyze run/patern.csv", "run/pattern.csv"),
        ("resume interupted", "interrupted"),
        ("resume 20260101-120000-run", "runs/20260101-120000-run"),
        ("recall codebok --bench bench.toml --beam 1", "codebook"),
        ("calibrate --bench bench.toml --check Run1", "run"),
        ("doctor --bench bnech.toml", "bench.toml"),
        ("doctor --bench virtual", "bench-virtual"),
        ("design chebychev8", "chebyshev8"),
        ("adapt sample.npy --array bench.toml", "samples.npy"),
        ("design layout.toml", "places.csv"),
    ],
)
def test_a_mistyped_path_gets_the_nearest_names(typed, stored, line, meant):
    Path("runs/20260101-120000-run").mkdir(parents=True)
    Path("samples.npy").touch()
    Path("places.csv").touch()
    write("layout.toml", '[array]\nlayout = "file"\nfile = "place.csv"\n[goal]')
    code, said = typed(line)
    assert code == 2 and f'did you mean "{Path(meant)}"' in said and len(said) < 200


@pytest.mark.parametrize("line", ["apply zzz --bench bench-virtual", "init zzz", "design s.toml"])
def test_a_name_like_no_other_gets_no_long_list(typed, line):
    spec_file(LINE, 'name = "zzz"')
    code, said = typed(line)
    assert code == 2 and "zzz" in said and len(said) < 200


def test_another_benchs_calibration_gets_only_a_cure_that_works(typed, stored):
    known = dict(np.load("run/calibration.npz"))
    header = json.loads(str(known["header"]))
    header["bench"]["instruments"]["beamformer"] = "another board"
    np.savez("run/calibration.npz", **known | {"header": json.dumps(header)})
    line = "measure run/inputs/spec.toml --bench bench.toml --step 30 --calibration"
    code, said = typed(f"{line} run")
    assert code == 2 and "belongs to another bench" in said and "resume" not in said
    cure = said.split("with: beamloop ")[1].strip()
    assert typed(f"{cure} --out new")[0] == 0
    assert typed(f"{line} new --dry-run")[0] == 0


def test_the_cure_for_a_file_in_the_way_of_init_works(typed):
    Path("bench.toml").touch()
    assert typed(typed("init")[1].split("as in: beamloop ")[1])[0] == 0


def test_a_setting_that_is_refused_gets_no_advice_to_resume(serve):
    with pytest.raises(InstrumentError, match="out of range") as caught:
        measure(serve(receiver={"power": 19})[0], BEAM)
    assert "resume" not in str(getattr(caught.value, "__notes__", ""))


def test_a_fault_in_the_filed_readings_gets_no_advice_to_resume(monkeypatch):
    def stuck_on(bank, harmonics):
        return np.outer(np.asarray(harmonics) == 0, bank.on)

    monkeypatch.setattr(SwitchBank, "coefficients", stuck_on)
    bench = bench_file("bench-switched-virtual", beamformer=None, array={"count": 4})
    with pytest.raises(InstrumentError, match="no switch changes") as caught:
        calibrate(bench, out="run")
    assert "readings so far" in caught.value.__notes__[-1]
    assert "resume" not in caught.value.__notes__[-1]


def edited(stored, keys, value):
    """With the value at a path of keys replaced, or removed if it is `...`."""
    key, _, rest = keys.partition(".")
    value = edited(stored[key], rest, value) if rest else value
    return {name: one for name, one in (stored | {key: value}).items() if one is not ...}


@pytest.mark.parametrize(
    ("file", "keys", "value"),
    [
        ("run/summary.json", "goal_met", ...),
        ("run/summary.json", "notes", ...),
        ("run/summary.json", "sidelobe_db", "low"),
        ("run/summary.json", "frequency_hz", "10 GHz"),
        ("interrupted/summary.json", "started", "yesterday"),
        ("interrupted/summary.json", "instruments", ...),
        ("interrupted/summary.json", "instruments", None),
        ("interrupted/resume/call.json", "arguments.bench", ...),
        ("interrupted/resume/call.json", "arguments.step_deg", "5"),
        ("interrupted/resume/call.json", "arguments.band_hz", [9e9]),
        ("interrupted/resume/call.json", "arguments.beam", [None]),
    ],
)
def test_an_edited_run_is_refused_and_keeps_its_readings(typed, stored, file, keys, value):
    folder = Path(file).parts[0]
    readings = Path(folder, "readings.csv").read_bytes()
    write(file, json.dumps(edited(json.loads(Path(file).read_bytes()), keys, value)))
    code, said = typed(f"resume {folder}")
    assert code == 2 and f"{Path(file)}: is damaged" in said
    assert Path(folder, "readings.csv").read_bytes() == readings


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ("table_gains", lambda gains: gains * np.nan),
        ("table_sigma", lambda sigma: sigma[:1]),
        ("angles_deg", lambda angles: angles[:0]),
        ("sigma", None),
        ("bench", None),
        ("bench.instruments", "VNA"),
        ("bench.temperatures_c", "warm"),
    ],
)
def test_an_edited_calibration_is_refused(stored, keys, value):
    known = dict(np.load("run/calibration.npz"))
    if callable(value):
        known[keys] = value(known[keys])
    else:
        known["header"] = json.dumps(edited(json.loads(str(known["header"])), keys, value))
    np.savez("run/calibration.npz", **known)
    with pytest.raises(InputError, match=r"run: is damaged.*calibrate again"):
        calibrate("bench.toml", check="run")


@pytest.mark.skipif(sys.platform == "win32", reason="a link needs a privilege there")
def test_a_loop_of_links_is_refused(typed):
    Path("loop").symlink_to("loop")
    assert typed("export loop --out x.npz")[0] == 2


def test_absurd_sizes_are_refused(typed, stored):
    assert typed(f"design {spec_file(LINE + 'spacing = 1e300').name}")[0] == 2
    assert typed("analyze run/weights.csv --spec run/inputs/spec.toml --gain-error 1e300")[0] == 2
