"""Second axes, and the prompts of the manual positioner."""

import io
import os
import select
import threading

import pytest
from helpers import bench_file

from beamloop.controller import Bench
from beamloop.model import InputError, InstrumentError

GRBL = {"driver": "grbl", "address": None, "port": "COM1", "speed": 2000, "timeout": "60 s"}
MANUAL = {"driver": "manual", "address": None}
TILT = {"limits": [-30, 40], "zero": 45, "reverse": True}


def connect(path):
    return Bench(path, roles=["positioner"])


def facing(inside):
    return pytest.approx((inside.truth.angle_deg, inside.truth.elevation_deg), abs=0.011)


@pytest.mark.parametrize(
    "keys",
    [
        {"elevation": TILT, "zero": 100},
        GRBL | {"elevation": TILT | {"axis": "Z", "scale": 0.5}, "scale": 3, "reverse": True},
        GRBL | {"elevation": TILT | {"zero": -45}, "home": True, "zero": -100},
    ],
    ids=["rotctld", "grbl", "homed grbl"],
)
def test_two_axes_have_arrived_when_a_move_returns(serve, keys):
    path, inside = serve(positioner=keys)
    with connect(path) as bench:
        for direction in [(20, -30), (-45.5, 12.25)]:
            assert bench.gimbal.point_at(*direction) == facing(inside)
            assert direction == facing(inside)
        assert (bench.positioner.move_to(5), 0) == facing(inside)
        with pytest.raises(InputError, match="elevation of 41°"):
            bench.gimbal.point_at(0, 41)


def test_a_second_axis_is_checked_against_the_rotator_and_the_file(serve):
    path, _ = serve()
    below = bench_file(path, positioner={"elevation": {"limits": [-10, 10]}})
    with pytest.raises(InputError, match="elevations -10° to 10°"), connect(below):
        pass
    with pytest.raises(InputError, match="second axis"), connect(path) as bench:
        bench.gimbal.point_at(0, 0)
    with pytest.raises(InputError, match="include 0"):
        connect(bench_file(path, positioner={"elevation": {"limits": [10, 20]}}))
    with pytest.raises(InputError, match='both axes are "Y"'):
        connect(bench_file(path, positioner=GRBL | {"axis": "Y", "elevation": TILT}))


def test_the_manual_positioner_files_what_is_typed_and_asks_again_after_a_slip(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n200\nten\n19,5°\n"))
    with connect(bench_file("bench-vna", positioner=MANUAL)) as bench:
        assert [bench.positioner.move_to(angle) for angle in (10, 10, 20)] == [10, 10, 19.5]
        with pytest.raises(InstrumentError, match="input has ended"):
            bench.positioner.move_to(30)
    shown = capsys.readouterr()
    assert (shown.out, shown.err.count("Turn to 10°"), shown.err.count("Turn to 20°")) == ("", 1, 3)


def test_the_manual_positioner_has_two_axes(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("1\n1, -4.5\n"))
    keys = MANUAL | {"elevation": {"limits": [-9, 9]}}
    with connect(bench_file("bench-vna", positioner=keys)) as bench:
        assert bench.gimbal.point_at(0, -5) == (1, -4.5)


def test_the_manual_positioner_has_a_deadline(monkeypatch):
    over = threading.Event()
    monkeypatch.setattr("builtins.input", lambda: over.wait(60) and "")
    monkeypatch.setattr("sys.stdin", None)
    path = bench_file("bench-vna", positioner=MANUAL | {"timeout": "200 ms"})
    with connect(path) as bench, pytest.raises(InstrumentError, match="no answer"):
        bench.positioner.move_to(3)
    over.set()


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="it needs a pseudo-terminal")
def test_an_enter_that_came_before_the_prompt_does_not_answer_it(monkeypatch):
    keyboard, terminal = os.openpty()
    keys = MANUAL | {"timeout": "400 ms"}
    with (
        os.fdopen(terminal, encoding="utf-8") as stdin,
        os.fdopen(keyboard, "wb", buffering=0) as typed,
    ):
        monkeypatch.setattr("sys.stdin", stdin)
        typed.write(b"\n")
        assert select.select([stdin], [], [], 10)[0]
        with (
            connect(bench_file("bench-vna", positioner=keys)) as bench,
            pytest.raises(InstrumentError, match="no answer"),
        ):
            bench.positioner.move_to(10)
        typed.write(b"\n")  # for the thread that still waits
