"""Interrupted runs, and going on with them."""

import csv
import errno
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import bench_file, give_up_soon, write

from beamloop.controller import Bench, apply, calibrate, design, measure, resume, run
from beamloop.controller.engine.session import Session
from beamloop.controller.storage.journal import Journal, Order, Record
from beamloop.controller.storage.run_folder import quoted
from beamloop.drivers.emulators.scpi import ScpiError
from beamloop.model import Codes, Excitation, InputError, InstrumentError, Reading

BEAM = Codes([127] * 8, 0)
SCAN = {"start_deg": -20, "stop_deg": 20, "step_deg": 4}


def rows(folder):
    with Path(folder, "readings.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.fixture
def interrupt(monkeypatch):
    """Run a command into the folder "run", with Ctrl-C in place of one reading."""

    def start(after, command, *arguments, **options):
        take = Session._take

        def taking(self, *step):
            if self._folder.sweeps == after:
                raise KeyboardInterrupt
            return take(self, *step)

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as caught:
            patch.setattr(Session, "_take", taking)
            command(*arguments, **options, **({} if command is resume else {"out": "run"}))
        assert caught.value.__notes__[-1].endswith("beamloop resume run")

    return start


def test_a_record_comes_back_bit_for_bit():
    Path("scratch").mkdir()
    journal, values = Journal(Path(), Path("scratch")), tuple(np.exp(1j * np.arange(5000)) / 3)
    order = Order.of('a, "b"\nc', -0.0, BEAM, 1 / 3, "play 1,2")
    records = [
        Record(order, 0.5, 0.1 + 0.2, 1e-20, Reading(1 / 7 - 2j, 1e-300, values[:2], values)),
        Record(Order.of("plain", 3, None), 1, 3, None, Reading(0j)),
    ]
    for record in records:
        journal.append(record)
    assert list(journal.records()) == records


@pytest.mark.parametrize(
    ("command", "spec", "base", "changes"),
    [
        (run, ["s.toml"], "bench-virtual", {"array": {"count": 3}, "loop": {"step": 15}}),
        (calibrate, [], "bench-virtual", {"loop": {"step": 15}}),
        (calibrate, [], "bench-switched-virtual", {"beamformer": None, "array": {"count": 4}}),
    ],
)
def test_a_command_that_is_stopped_twice_repeats_nothing(interrupt, command, spec, base, changes):
    bench = bench_file(base, **changes)
    write("s.toml", "[goal]\nbeam = 10")
    interrupt(10, command, *spec, bench)
    bench.unlink()
    interrupt(30, resume, "run")
    before = rows("run")
    summary = resume("run").summary
    assert rows("run")[:30] == before and summary["sweeps"] == len(rows("run"))
    assert not any("taken anew" in note for note in summary["notes"])
    assert len(summary["resumed"]) == 2 and not Path("run/resume").exists()


def test_a_calibrated_beam_goes_on_without_its_calibration_folder(interrupt):
    bench = bench_file("bench-virtual", loop={"step": 15})
    known, beam = calibrate(bench).folder, Excitation(np.exp(0.3j * np.arange(8)))
    whole = measure(bench, beam, calibration=known, **SCAN).pattern
    interrupt(4, measure, bench, beam, calibration=known, **SCAN)
    shutil.rmtree(known)
    np.testing.assert_allclose(resume("run").pattern.field, whole.field, atol=2e-4)
    assert len(rows("run")) == 11


def test_a_torn_line_is_dropped_and_only_the_rest_is_read(serve, interrupt):
    path, inside = serve()
    interrupt(6, measure, path, BEAM, **SCAN)
    filed = Path("run/readings.csv")
    filed.write_bytes(filed.read_bytes()[:-9])
    pattern = resume("run").pattern
    assert inside.pna.sweeps == 11 + 1 and len(rows("run")) == 11
    np.testing.assert_allclose(
        pattern.field, inside.truth.field(BEAM, pattern.angle_deg), atol=2e-4
    )


@pytest.mark.parametrize("is_of_the_release", [False, True])
def test_a_vnas_calibration_is_on_or_off_for_the_whole_run(serve, interrupt, is_of_the_release):
    path, inside = serve()
    inside.vna.calibrate()
    interrupt(
        6, measure, bench_file(path, receiver={"correction": is_of_the_release}), BEAM, **SCAN
    )
    if is_of_the_release:  # which used a calibration that was on, and kept no word of that
        summary = json.loads(Path("run/summary.json").read_text())
        del summary["remembered"]
        write("run/summary.json", json.dumps(summary))
    for stored in Path("run").rglob("bench*.toml"):
        write(stored, re.sub(r"correction = \w+", "", stored.read_text()))
    pattern = resume("run").pattern
    ratios = pattern.field / inside.truth.field(BEAM, pattern.angle_deg)
    np.testing.assert_allclose(np.abs(ratios), 1.6 if is_of_the_release else 1, rtol=0.02)
    assert inside.vna.state["corrected"]


def test_a_damaged_line_is_named_and_its_step_is_read_again(interrupt):
    interrupt(6, measure, "bench-virtual", BEAM, **SCAN)
    filed = Path("run/readings.csv")
    lines = filed.read_text().splitlines(keepends=True)
    filed.write_text("".join([*lines[:3], "3,oops\n", *lines[4:]]))
    with pytest.raises(InputError, match="line 4: is damaged"):
        resume("run")
    filed.write_text("".join([*lines[:3], *lines[4:]]))
    result = resume("run")
    np.testing.assert_allclose(result.pattern.angle_deg, range(-20, 21, 4), atol=1e-9)
    assert "taken anew" in result.summary["notes"][-1]


@pytest.mark.parametrize("refusals", [1, 99])
def test_a_full_disk_stops_the_run_and_keeps_the_reading_in_hand(serve, monkeypatch, refusals):
    path, inside = serve()
    write_row, left = Journal._write, [refusals]

    def filling(self, line):
        if self.count == 5 and left[0]:
            left[0] -= 1
            raise OSError(errno.ENOSPC, "No space left on device")
        write_row(self, line)

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"No space.*readings"):
        patch.setattr(Journal, "_write", filling)
        measure(path, BEAM, out="run", **SCAN)
    assert not inside.pna.state["output"] and not Path("run/resume/reserve").exists()
    assert resume("run").summary["sweeps"] == inside.pna.sweeps == 11


def test_a_beam_that_the_run_did_not_set_is_checked_before_going_on(serve, interrupt):
    path, _ = serve()
    apply(BEAM, path)
    interrupt(6, measure, path, **SCAN)
    apply(Codes([127] * 8, [0, 64] * 4), path)
    with pytest.raises(InputError, match="no longer the one"):
        resume("run")
    apply(BEAM, path)
    assert len(resume("run").pattern.field) == 11


def test_the_addresses_may_change_but_not_the_bench(serve, interrupt):
    interrupt(6, measure, serve()[0], BEAM, **SCAN)
    path, inside = serve()
    with pytest.raises(InputError, match=r"\[receiver\] power is not what"):
        resume("run", bench=bench_file(path, receiver={"power": 0}))
    respond = inside.pna.respond
    inside.pna.respond = lambda line, read: respond(line, read).replace(b"N5227B", b"N5222A")
    with pytest.raises(InstrumentError, match=r"began with.*N5227B"):
        resume("run", bench=path)
    inside.pna.respond = respond
    assert resume("run", bench=path).summary["sweeps"] == 11 and inside.pna.sweeps == 5


def test_what_cannot_be_resumed_says_why(interrupt):
    with pytest.raises(InputError, match="not a run folder"):
        resume("nowhere")
    interrupt(1, measure, "bench-virtual", BEAM)
    call = Path("run/resume/call.json")
    stored = call.read_text()
    for text, message in [
        (stored.replace('"measure"', '"emulate"'), 'cannot resume "emulate"'),
        (stored.replace('"format_version": 1', '"format_version": 2'), "newer"),
        (stored[:50], "damaged"),
    ]:
        call.write_text(text)
        with pytest.raises(InputError, match=message):
            resume("run")
    call.unlink()
    with pytest.raises(InputError, match="start the command again"):
        resume("run")


@pytest.mark.parametrize(("server", "word"), [("pna", "DATA?"), ("rotator", "P ")])
def test_a_dropped_connection_costs_one_repeated_step(serve, monkeypatch, server, word):
    path, inside = serve()
    part, armed = getattr(inside, server), [True]
    respond = part.respond

    def is_due(line):
        return armed and word in line and inside.pna.sweeps == 4

    def dropping(line, read):
        return None if is_due(line) and armed.pop() else respond(line, read)

    part.respond = dropping
    give_up_soon(monkeypatch, is_due)
    result = measure(path, BEAM, **SCAN)
    assert len(result.summary["faults"]) == 1 and result.summary["sweeps"] == 11
    expected = inside.truth.field(BEAM, result.pattern.angle_deg)
    np.testing.assert_allclose(result.pattern.field, expected, atol=2e-4)


def test_an_error_that_the_instrument_reports_is_not_retried(serve):
    path, inside = serve()
    respond = inside.pna.respond

    def overloaded(line, read):
        if "DATA?" in line and inside.pna.sweeps == 3:
            inside.pna.errors.append(ScpiError(211, "Overload"))
        return respond(line, read)

    inside.pna.respond = overloaded
    with pytest.raises(InstrumentError, match="Overload"):
        measure(path, BEAM, out="run", **SCAN)
    assert len(rows("run")) == 2 and len(resume("run").pattern.field) == 11


def test_a_second_process_is_refused_the_bench_until_the_first_dies(serve):
    path, inside = serve()
    hold = "from beamloop.controller import Bench\n"
    hold += "with Bench(%r) as bench: bench.receiver.read(); input('held\\n')"
    resource = (
        Bench(path).settings["receiver"].resource.replace("TCPIP::127.0.0.1", "TCPIP0::localhost")
    )
    other_name = bench_file(path, receiver={"resource": resource})
    with subprocess.Popen([sys.executable, "-c", hold % str(path)], stdin=-1, stdout=-1) as first:
        try:
            assert first.stdout.readline().strip() == b"held"
            with pytest.raises(InstrumentError, match=f"in use.*receiver.*process {first.pid}"):
                measure(other_name, BEAM, out="run", **SCAN)
            assert inside.pna.state["output"] and not inside.rotator.stops  # nothing was touched
            assert measure("bench-virtual", BEAM, **SCAN).summary["sweeps"] == 11
        finally:
            first.kill()
    assert resume("run").summary["sweeps"] == 11


def test_a_folder_that_the_bench_file_names_goes_with_the_run(interrupt):
    Path("cuts").mkdir()
    for element in (1, 2):
        write(f"cuts/element{element}.csv", "angle_deg,re,im\n-90,1,0\n0,2,0\n90,1,1\n")
    array = {"layout": "measured", "file": "cuts", "count": None, "spacing": None}
    interrupt(3, measure, bench_file("bench-virtual", array=array), Codes([127] * 2, 0), **SCAN)
    shutil.rmtree("cuts")
    assert resume("run").summary["sweeps"] == 11
    assert {path.name for path in Path("run/inputs").iterdir()} == {
        "bench.toml",
        "beam.csv",
        "cuts",
    }


def test_a_design_that_was_synthesised_round_a_dead_element_goes_on_as_that_beam(interrupt):
    bench = bench_file("bench-virtual", virtual={"dead": [2]})
    known = calibrate(bench, method="coded").folder
    designed = design("taper25", bench=bench).folder
    interrupt(4, measure, bench, designed, calibration=known, step_deg=10)
    shutil.rmtree(designed)
    assert "synthesised again" in " ".join(resume("run").summary["notes"])
    assert len({row["gain"] for row in rows("run")}) == 1


def test_the_advice_to_resume_is_quoted_for_the_shell_of_windows(monkeypatch):
    monkeypatch.setattr(
        "beamloop.controller.storage.run_folder.sys", SimpleNamespace(platform="win32")
    )
    assert quoted(PureWindowsPath("runs/a")) == r"runs\a"
    assert quoted(PureWindowsPath("my runs/a")) == r'"my runs\a"'
