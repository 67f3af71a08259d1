"""The kit for users' tests: fakes, fixtures, the conformance checks and transcripts."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import bench_file, cli, write

from beamloop.controller import Bench, emulate, measure, record, replay, run
from beamloop.drivers.emulators import virtual
from beamloop.model import Codes, InputError, InstrumentError
from beamloop.testing import FakeBench, checks_for

NUMATO = {"driver": "numato", "gpios": 16, "period": None}
GRBL = {"driver": "grbl", "address": None, "port": "COM1", "speed": 2000}
TILT = {"elevation": {"limits": [-30, 30], "zero": 30}}
HOMED = {"home": True, "zero": -100, "elevation": {"limits": [-30, 30], "zero": -40}}
LOW = {"spacing": "30 mm", "frequency": "5 GHz"}
RANGES = {
    "ena-two-axes": {"receiver": {"dialect": "ena"}, "positioner": TILT},
    "znb": {"receiver": {"dialect": "znb", "averages": 2}},
    "zva-homed-grbl": {"receiver": {"dialect": "zva"}, "positioner": GRBL | HOMED},
    "cmt-grbl": {"receiver": {"dialect": "cmt"}, "positioner": GRBL},
    "librevna": {"receiver": {"dialect": "librevna"}, "array": LOW},
}
BENCHES = {
    "adar1000-vna-rotctld": ("bench-vna", {}),
    "adar1000-tx": ("bench-vna", {"beamformer": {"mode": "tx"}}),
    "phaser": ("bench-phaser", {}),
    "pico-pluto": ("bench-switched", {}),
    "two-picos": ("bench-switches30", {}),
    "numato": ("bench-switched", {"switch": NUMATO}),
    **{name: ("bench-vna", changes) for name, changes in RANGES.items()},
}


def conform(bench):
    checks = checks_for(bench)
    for check in checks:
        check(bench)
    assert len(checks) >= 5


@pytest.mark.parametrize("name", BENCHES)
def test_every_real_driver_conforms(name):
    base, changes = BENCHES[name]
    with emulate(bench_file(base, **changes), free_ports=True) as served:
        conform(Bench(served.path))


@pytest.mark.parametrize("name", BENCHES)
def test_every_fake_conforms(name):
    base, changes = BENCHES[name]
    conform(FakeBench(bench_file(base, **changes)))


@pytest.mark.parametrize("name", ["virtual", "phaser-virtual", "switched-virtual"])
def test_every_virtual_driver_conforms(name):
    conform(Bench(f"bench-{name}"))


def test_the_checks_catch_a_stale_receiver_and_a_beamformer_that_clamps(monkeypatch):
    def failures():
        for check in checks_for("bench-virtual"):
            try:
                check(Bench("bench-virtual"))
            except AssertionError:
                yield check.__name__

    read, apply, queue = virtual._Analyser.read, virtual._Chips.apply, []

    def stale(self):
        queue.append(read(self))
        return queue[max(len(queue) - 2, 0)]

    with monkeypatch.context() as patch:
        patch.setattr(virtual._Analyser, "read", stale)
        assert "a_reading_is_of_the_state_just_set" in failures()
    monkeypatch.setattr(
        virtual._Chips, "apply", lambda self, codes: apply(self, Codes(*codes.rows.clip(0, 127).T))
    )
    assert list(failures()) == ["a_beamformer_takes_its_extreme_codes_and_no_others"]


def test_a_fake_records_calls_and_fails_when_told(fake_positioner):
    fake_positioner.fail("move_to", after=1, times=2)
    outcomes = []
    for angle in (1, 2, 3, 4):
        try:
            outcomes.append(fake_positioner.move_to(angle))
        except InstrumentError:
            outcomes.append(fake_positioner.angle_deg)
    assert outcomes == [1, 1, 1, 4]
    assert fake_positioner.called("move_to") == [(1,), (2,), (3,), (4,)]
    with pytest.raises(InputError, match='did you mean "move_to"'):
        fake_positioner.fail("moveto")


def test_the_whole_loop_runs_on_fakes_and_a_fault_makes_them_safe():
    bench, spec = FakeBench("bench-vna"), write("s.toml", "[goal]\nbeam = 10")
    result = run(spec, bench)
    assert (result.goal_met, result.summary["origin"]) == (True, "simulated")
    assert len(bench.fakes["receiver"].called("read")) == result.summary["sweeps"]
    bench.fakes["receiver"].fail("read", after=20)
    with pytest.raises(InstrumentError, match="told to fail"):
        run(spec, bench)
    assert [call.method for call in bench.fakes["positioner"].calls[-2:]] == ["make_safe", "close"]


def test_the_fixtures_agree_on_where_a_beam_points(fake_bench, virtual_bench, emulated_bench):
    values = []
    for bench in (fake_bench, virtual_bench, emulated_bench):
        bench.beamformer.apply(Codes([127] * 8, 0))
        values.append(bench.receiver.read().value)
    assert values[0] == pytest.approx(8)
    assert values[1] == pytest.approx(values[2], rel=0.02)


def test_pytest_checks_a_bench_from_any_folder():
    with emulate(bench_file("bench-vna", positioner=None), free_ports=True) as served:
        write("lab.toml", served.text)
        command = [sys.executable, "-m", "pytest", "-q", "--bench", "lab.toml"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert f"{len(checks_for('lab.toml'))} passed" in done.stdout


@pytest.mark.parametrize("base", ["bench-vna", "bench-phaser", "bench-switched"])
def test_a_transcript_stands_in_for_the_instruments(base):
    def readings(path, phase=5):
        with Bench(path) as bench:
            if "positioner" in bench.settings:
                bench.positioner.move_to(3)
            bench.beamformer.apply(Codes([127] * len(bench.array), phase))
            return [bench.receiver.read() for _ in range(2)]

    with emulate(base, free_ports=True) as served, record(served.path, "t.jsonl") as tapped:
        live = readings(tapped)
    with replay("t.jsonl") as recorded:
        assert readings(recorded) == live
    with (
        pytest.raises(InstrumentError, match=r"line \d+.*WRITE.*in place of"),
        replay("t.jsonl") as p,
    ):
        readings(p, phase=100)
    with pytest.raises(InstrumentError, match="never opened"), replay("t.jsonl"):
        pass


@pytest.mark.parametrize("name", RANGES)
def test_a_scan_of_a_band_is_replayed_on_every_analyser_and_positioner(name, serve):
    def scan(path):
        options = {"start_deg": -5, "stop_deg": 5, "step_deg": 10, "band_hz": (4e9, 6e9)}
        return measure(path, Codes([127] * 8, 0), points=5, **options).pattern.values.tolist()

    with record(serve(**RANGES[name])[0], "t.jsonl") as tapped:
        live = scan(tapped)
    with replay("t.jsonl") as recorded:
        assert scan(recorded) == live


def test_a_command_is_recorded_and_replayed():
    beam = write("w.csv", "amplitude,phase_deg\n" + "1,0\n" * 8)
    words = ["measure", beam, "--step", "30", "--json"]
    with emulate(free_ports=True) as served:
        live = cli("record", "t.jsonl", "--", *words, "--bench", served.path)
    again = cli("replay", "t.jsonl", "--", *words)
    assert (again.returncode, live.returncode) == (0, 0)
    assert json.loads(again.stdout)["sidelobe_db"] == json.loads(live.stdout)["sidelobe_db"]
    with pytest.raises(InstrumentError, match="departs from"), replay("t.jsonl") as recorded:
        measure(recorded, beam, step_deg=45)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format_version": 2, "bench": {}}\n[]', "version 2 is newer"),
        ('{"format_version": 1, "bench": {}}\n{"link": 1', "line 2: is not part"),
        ("", "line 1: is not part"),
    ],
)
def test_a_wrong_transcript_is_named(text, message):
    with pytest.raises(InputError, match=message), replay(write("t.jsonl", text)):
        pass


def test_a_virtual_bench_has_nothing_to_record():
    with pytest.raises(InputError, match="no wire"), record("bench-virtual", "t.jsonl"):
        pass
    assert not Path("t.jsonl").exists()
