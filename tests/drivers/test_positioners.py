"""GRBL through pyserial, the prompts of the manual positioner, and second axes."""

import io
import os
import select
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import bench_file, free_port, wait_until

from beamloop.controller import Bench
from beamloop.drivers.protocols import LinkError
from beamloop.model import InputError, InstrumentError

GRBL = {"driver": "grbl", "address": None, "port": "COM1", "speed": 2000, "timeout": "60 s"}
MANUAL = {"driver": "manual", "address": None}
TILT = {"limits": [-30, 40], "zero": 45, "reverse": True}


def connect(path):
    return Bench(path, roles=["positioner"])


def facing(inside):
    return pytest.approx((inside.truth.angle_deg, inside.truth.elevation_deg), abs=0.011)


def freeze_in_mid_move(monkeypatch, inside):
    """GRBL's time passes in steps, and stands still beyond 5° until the returned event is set."""
    thawed, now_s = threading.Event(), [0.0]

    def monotonic():
        if thawed.is_set() or inside.truth.angle_deg <= 5 or not inside.grbl.is_moving:
            now_s[0] += 0.01
        return now_s[0]

    clock = SimpleNamespace(monotonic=monotonic, sleep=time.sleep)
    monkeypatch.setattr("beamloop.drivers.emulators.grbl.time", clock)
    return thawed


@pytest.mark.parametrize(
    "keys",
    [
        {"elevation": TILT, "zero": 100},
        GRBL | {"elevation": TILT | {"axis": "Z", "scale": 0.5}, "scale": 3, "reverse": True},
        GRBL | {"elevation": TILT, "home": True, "zero": -100},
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


@pytest.mark.parametrize("reports", ["1", "0"], ids=["MPos", "WPos"])
def test_grbl_is_parked_and_released_after_a_good_run(serve, reports):
    path, inside = serve(positioner=GRBL)
    inside.grbl.settings["$10"] = reports
    with connect(path) as bench:
        assert (bench.positioner.move_to(-33), 0) == facing(inside)
    assert inside.grbl.shafts == pytest.approx([0, 0, 0], abs=1e-3)
    assert (inside.grbl.settings["$1"], inside.grbl.refused) == ("25", [])
    assert not list(Path("beamloop").iterdir())


def test_grbl_is_stopped_in_a_move_and_found_there_by_the_next_run(serve, monkeypatch):
    path, inside = serve(positioner=GRBL | {"speed": 100})
    thawed = freeze_in_mid_move(monkeypatch, inside)
    with pytest.raises(KeyboardInterrupt), connect(path) as bench:
        line = bench.positioner._line

        def interrupting(awaited, deadline):
            if awaited.startswith("G4"):
                wait_until(lambda: inside.truth.angle_deg > 5)
                raise KeyboardInterrupt
            return line(awaited, deadline)

        monkeypatch.setattr(bench.positioner, "_line", interrupting)
        bench.positioner.move_to(90)
    assert not inside.grbl.is_moving and 5 < inside.truth.angle_deg < 90
    thawed.set()
    with pytest.warns(UserWarning, match="where the last run left it"), connect(path) as bench:
        bench.positioner.move_to(10)
        assert facing(inside) == (10, 0)


def test_a_grbl_that_comes_back_on_another_port_takes_no_wrong_zero(serve):
    path, inside = serve(positioner=GRBL)
    with pytest.raises(KeyboardInterrupt), connect(path) as bench:
        bench.positioner.move_to(20)
        raise KeyboardInterrupt
    port = f"socket://127.0.0.1:{inside.serve('replugged', inside.grbl)}"
    renamed = bench_file(path, positioner={"port": port})
    with pytest.raises(InstrumentError, match="away from its starting place"), connect(renamed):
        pass


@pytest.mark.parametrize("home", [False, True])
def test_a_grbl_that_is_unplugged_in_a_move_never_reports_a_wrong_angle(serve, monkeypatch, home):
    path, inside = serve(positioner=GRBL | {"speed": 100, "home": home})
    thawed = freeze_in_mid_move(monkeypatch, inside)

    def unplug():
        wait_until(lambda: inside.grbl.is_moving and inside.truth.angle_deg > 5)
        inside.servers["positioner"].drop_connections()

    with connect(path) as bench:
        threading.Thread(target=unplug).start()
        with pytest.raises(InstrumentError, match="GRBL") as caught:
            bench.positioner.move_to(90)
        assert isinstance(caught.value, LinkError) == home
        thawed.set()
        if home:
            assert (bench.positioner.move_to(10), 0) == facing(inside)
    if not home:
        with pytest.raises(InstrumentError, match=r"position was lost.*delete"), connect(path):
            pass


def test_a_grbl_that_is_locked_or_absent_says_so(serve):
    path, _ = serve(positioner=GRBL | {"home": True})
    unhomed = bench_file(path, positioner={"home": False})
    with pytest.raises(InstrumentError, match="home = true"), connect(unhomed):
        pass
    absent = bench_file(path, positioner={"port": f"socket://127.0.0.1:{free_port()}"})
    with pytest.raises(InstrumentError, match=r"positioner.*cannot be opened"), connect(absent):
        pass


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
