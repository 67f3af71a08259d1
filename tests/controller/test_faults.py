"""Bad input and faults, as a user meets them."""

import json
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
from helpers import COMMAND, Clock, bench_file, cli, free_port, give_up_soon, wait_until, write

from beamloop.controller import apply, calibrate, codebook, design, emulate, measure, recall, run
from beamloop.model import Codes, InputError, InstrumentError

LINE = '[array]\nlayout = "line"\ncount = 8\n'


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"beamformer": {"chips": {"A": [1, 2, 3, 4], "B": [5, 6, 7, 7]}}},
            "chips: element 7 is on two",
        ),
        ({"beamformer": {"chips": {"A": [1, 2, 3, 4]}}}, "chips: element 5 is on no channel"),
        ({"beamformer": {"chips": {"A": [1, 2, 3, 4], "B": [5, 6, 7, 9]}}}, "9 is not one of"),
        ({"beamformer": {"chips": {"A": [1, 2, 3]}}}, "A lists 3 channels"),
        ({"beamformer": {"uri": "ip:"}}, "uri.*not a full IIO address"),
        ({"beamformer": {"uri": None}}, "uri: is missing"),
        ({"beamformer": {"driver": "adar100"}}, 'did you mean "adar1000"'),
        ({"beamformer": {"mode": "both"}}, "mode.*'rx' or 'tx'"),
        ({"beamformer": {"pa_bias": {"on": -1, "off": -3, "limits": [-4, -1]}}}, "pa_bias.*tx"),
        (
            {"beamformer": {"mode": "tx", "pa_bias": {"on": -0.5, "off": -3, "limits": [-4, -1]}}},
            "on = -0.5",
        ),
        ({"receiver": {"resource": "127.0.0.1"}}, "resource.*not a VISA"),
        ({"receiver": {"resorce": "x"}}, 'did you mean "resource"'),
        ({"receiver": {"driver": "virtual", "resource": None}}, "every role or in none"),
        ({"receiver": None}, r"\[receiver\] is missing"),
        ({"array": {"spacing": "14 parsecs"}}, "spacing.*mm"),
        ({"array": {"spacing": 0.5, "frequency": None}}, "needs the frequency"),
        ({"positioner": {"address": "127.0.0.1"}}, "address.*host and port"),
        ({"positioner": {"limits": [-30, 90]}}, "nulls: -35° is outside"),
        ({"positioner": {"limits": [-60, 90]}}, "sidelobes: -90° is outside"),
        ({"loop": {"max_sweeps": 10}}, "max_sweeps"),
        ({"positoiner": {"a": 1}}, 'did you mean "positioner"'),
    ],
)
def test_a_wrong_bench_is_refused_before_anything_is_touched(serve, changes, message):
    path, inside = serve()
    wrong = bench_file(path, **changes)
    with pytest.raises(InputError, match=rf"{wrong.name}.*{message}"):
        run("steer-and-null", wrong)
    assert inside.iiod.requests == 0 and inside.pna.state["output"] and not inside.rotator.stops
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("beam = = 1", "not valid TOML.*line 1"),
        ("beam = 1", "outside any table"),
        (LINE, r"\[goal\] is missing"),
        ("[goal]\nbeam = 0", r"\[array\] is missing"),
        (LINE + '[goal]\n[method]\nname = "convx"', 'did you mean "convex"'),
        (LINE + '[goal]\n[method]\nname = "on-off"\ncuont = 3', 'did you mean "count"'),
        (LINE + "[goal]\nnulls = 30", "nulls: should be a list"),
    ],
)
def test_a_wrong_spec_names_the_file_and_the_key(text, message):
    with pytest.raises(InputError, match=rf"s\.toml.*{message}"):
        design(write("s.toml", text))


def test_exit_codes_and_single_messages(serve):
    wrong = cli("design", "steer-and-nul", "--json")
    assert (wrong.returncode, wrong.stdout, wrong.stderr.count("\n")) == (2, "", 1)
    assert 'did you mean "steer-and-null"' in wrong.stderr

    missed = cli(
        "design", write("s.toml", LINE + "[goal]\nsidelobes = [{beyond = 0.2, level = -40}]")
    )
    assert missed.returncode == 1 and "missed by 26." in missed.stderr

    path, inside = serve()
    refused = bench_file(path, beamformer={"uri": f"ip:127.0.0.1:{free_port()}"})
    fault = cli("run", "steer-and-null", "--bench", refused)
    assert fault.returncode == 3 and "beamformer (ADAR1000 at" in fault.stderr
    assert "Traceback" not in fault.stderr and not inside.pna.state["output"]


def test_a_run_folder_is_never_overwritten():
    first = design("line13-minimax", out="mine").folder / "summary.json"
    before = first.read_bytes()
    with pytest.raises(InputError, match="never overwritten"):
        design("line17-nulls", out="mine")
    assert first.read_bytes() == before
    assert len({design("line13-minimax").folder for _ in range(3)}) == 3


def test_a_fault_late_in_a_run_loses_nothing_and_leaves_the_best_state(serve, monkeypatch):
    def is_ignored(line):
        return inside.pna.sweeps >= 630 and "DATA" in line

    path, inside = serve()
    respond = inside.pna.respond
    inside.pna.respond = lambda line, read: b"" if is_ignored(line) else respond(line, read)
    give_up_soon(monkeypatch, is_ignored)
    with pytest.raises(InstrumentError, match=r"receiver.*timed out") as caught:
        run("steer-and-null", path, out="run")
    assert "629 readings" in caught.value.__notes__[-1]
    assert len(Path("run/readings.csv").read_text().splitlines()) == 630
    assert json.loads(Path("run/summary.json").read_text())["status"] == "failed"
    kept = [line.split(",")[1] for line in Path("run/codes.csv").read_text().split()[1:]]
    assert kept == [str(code) for code in inside.truth.codes.gain]
    assert Path("run/calibration.npz").exists()
    assert not inside.pna.state["output"] and inside.rotator.stops == 1


def test_a_scan_of_the_present_beam_turns_tx_off_on_a_fault(serve, monkeypatch):
    Clock(monkeypatch, "motion")
    path, inside = serve(beamformer={"mode": "tx"}, virtual={"speed": 1e-6})
    apply(Codes([127] * 8, 0), path)
    assert inside.chips[0].is_active("tx")
    with pytest.raises(InstrumentError, match="stalled"):
        measure(path)
    assert not inside.chips[0].is_active("tx")


def test_a_run_that_fails_after_its_last_reading_turns_tx_off(serve, monkeypatch):
    def refuse(*arguments):
        assert inside.chips[0].is_active("tx")
        raise PermissionError

    path, inside = serve(beamformer={"mode": "tx"})
    monkeypatch.setattr("beamloop.controller.scans.results.write_report", refuse)
    with pytest.raises(PermissionError):
        measure(path, Codes([127] * 8, 0), step_deg=45)
    assert not any(chip.is_active("tx") for chip in inside.chips)


def test_an_instrument_that_cannot_be_made_safe_is_named(serve, monkeypatch):
    path, inside = serve()
    give_up_soon(monkeypatch, lambda command: inside.pna.sweeps > 2)
    respond = inside.pna.respond
    inside.pna.respond = lambda line, read: None if inside.pna.sweeps > 2 else respond(line, read)
    with pytest.raises(InstrumentError) as caught:
        measure(path, Codes([127] * 8, 0))
    assert "the receiver may not be safe" in caught.value.__notes__[0]
    assert inside.rotator.stops == 1


def test_a_sigterm_that_a_library_swallows_still_stops_the_run(monkeypatch):
    def swallowing(self, codes):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr("beamloop.drivers.emulators.virtual._Chips.apply", swallowing)
    with pytest.raises(KeyboardInterrupt):
        measure("bench-virtual", Codes([127] * 8, 0), out="run")
    assert not Path("run/readings.csv").exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_the_bench_safe_and_the_readings_on_disk(serve, number):
    path, inside = serve(beamformer={"mode": "tx"}, positioner={"timeout": "600 s"})
    head_for, endless = inside.rotator._head_for, []
    inside.rotator._head_for = lambda target: (
        endless.append(target) if inside.pna.sweeps >= 114 else head_for(target)
    )
    command = [*COMMAND, "run", "steer-and-null", "--bench", str(path), "--out", "run"]
    heed = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731  (a background job ignores it)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed) as process:
        try:
            wait_until(lambda: endless)  # the run now waits for a move, between two readings
            assert inside.pna.state["output"] and inside.chips[0].is_active("tx")
        finally:
            process.send_signal(number)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 128 + number
    assert not inside.pna.state["output"] and inside.rotator.stops == 1
    assert not any(chip.is_active("tx") for chip in inside.chips)
    assert len(Path("run/readings.csv").read_text().splitlines()) == 1 + inside.pna.sweeps
    assert json.loads(Path("run/summary.json").read_text())["status"] == "interrupted"


@pytest.mark.parametrize("module", ["apply", "codebook"])
def test_setting_a_beam_and_then_failing_turns_tx_off(serve, monkeypatch, module):
    def refuse(*arguments):
        assert inside.chips[0].is_active("tx")
        raise PermissionError

    path, inside = serve(beamformer={"mode": "tx"})
    beam = Codes([127] * 8, 0)
    book = codebook(path, beam).folder
    monkeypatch.setattr(f"beamloop.controller.commands.{module}.write_report", refuse)
    with pytest.raises(PermissionError):
        apply(beam, path, out="run") if module == "apply" else recall(book, path, beam=1, out="run")
    assert not any(chip.is_active("tx") for chip in inside.chips)
    assert json.loads(Path("run/summary.json").read_text())["status"] == "failed"


def test_a_bench_of_switches_refuses_an_unknown_method():
    with pytest.raises(InputError, match='did you mean "full"'):
        calibrate("bench-switches30", method="ful")


def test_a_gain_table_of_no_antenna_is_refused():
    table = write("horn.csv", "frequency_ghz,gain_dbi\n9,1525\n11,1675\n")
    with pytest.raises(InputError, match=r"horn\.csv.*not the gain of a reference antenna"):
        measure("bench-virtual", Codes([127] * 8, 0), standard=table)


def test_a_reading_during_which_a_pico_restarted_is_taken_again():
    keys = {"switch": {"driver": "pico", "port": "COM1"}, "positioner": {"limits": [-4, 4]}}
    with emulate(bench_file("bench-vna", **keys), free_ports=True) as served:
        inside, beam, sweeps = served._loopback, Codes([127] * 8, 0), []
        clean = measure(served.path, beam).pattern
        sweep = inside.truth.sweep

        def sweep_after_a_reset(*settings, **more):
            sweeps.append(settings)
            if len(sweeps) == 2:
                inside.controllers[0].reset()
            return sweep(*settings, **more)

        inside.truth.sweep = sweep_after_a_reset
        disturbed = measure(served.path, beam)
    assert "was reset during a reading" in disturbed.summary["faults"][0]["error"]
    assert disturbed.pattern.values == pytest.approx(clean.values, rel=0.05)
