"""The GRBL driver through pyserial, against emulators of GRBL 1.1h and FluidNC."""

import re
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import Clock, bench_file, free_port

from beamloop.controller import Bench, record, replay
from beamloop.drivers import motion
from beamloop.drivers.emulators.grbl import FluidNc
from beamloop.drivers.protocols import LinkError
from beamloop.model import InputError, InstrumentError

GRBL = {"driver": "grbl", "address": None, "port": "COM1", "speed": 100, "timeout": "60 s"}
HOMED = {"home": True, "zero": -100}


def connect(path):
    return Bench(path, roles=["positioner"])


@pytest.fixture
def table(serve, monkeypatch):
    """Gives a function that serves a turntable whose time passes only in the driver's pauses."""
    clock = Clock(monkeypatch, "motion", "emulators.grbl")
    link_time = SimpleNamespace(monotonic=time.monotonic, sleep=clock.sleep)
    monkeypatch.setattr("beamloop.drivers.grbl_link.time", link_time)
    no_waiting = SimpleNamespace(sleep=lambda seconds: None)  # of 0.3 s, after each close
    monkeypatch.setattr("serial.urlhandler.protocol_socket.time", no_waiting)

    def start(keys=None, settings=None, firmware=None):
        path, inside = serve(positioner=GRBL | (keys or {}))
        if firmware:
            inside.parts["grbl"] = firmware(inside.truth, inside.grbl._mounting)
            inside.servers["positioner"].responder = inside.grbl
        inside.grbl.settings |= settings or {}
        return path, inside

    return start


def facing(inside):
    return pytest.approx(inside.truth.angle_deg, abs=0.004)  # inches are reported to 0.0025 mm


def once_past(monkeypatch, inside, angle_deg, action):
    """Do something in the driver's first pause after the table has turned past an angle."""
    sleep, due = motion.time.sleep, [action]

    def pausing(seconds):
        if due and inside.truth.angle_deg > angle_deg:
            due.pop()()
        sleep(seconds)

    monkeypatch.setattr(motion.time, "sleep", pausing)


def interrupt():
    raise KeyboardInterrupt


def files_left():
    return list(Path().glob("beamloop/*"))


@pytest.mark.parametrize("firmware", [None, FluidNc], ids=["GRBL", "FluidNC"])
@pytest.mark.parametrize("settings", [{}, {"$10": "0", "$13": "1"}], ids=["mm", "WPos in inches"])
def test_a_good_run_ends_parked_with_the_settings_as_they_were(table, settings, firmware):
    path, inside = table(settings=settings, firmware=firmware)
    before = dict(inside.grbl.settings)
    with connect(path) as bench:
        assert bench.positioner.move_to(-33) == facing(inside) == -33
    assert inside.grbl.shafts == pytest.approx([0, 0, 0], abs=0.004)
    assert (inside.grbl.settings, inside.grbl.refused, files_left()) == (before, [], [])


def test_a_move_that_the_controller_slows_down_is_waited_for(table):
    path, inside = table({"speed": 2000, "timeout": "20 s"}, {"$110": "120"})
    with connect(path) as bench:
        assert bench.positioner.move_to(45) == facing(inside) == 45  # which takes 22 s
        inside.grbl.settings["$110"] = "1e5"  # to be parked sooner


@pytest.mark.parametrize(
    ("settings", "homes_to_zero", "firmware", "travel"),
    [
        ({}, False, None, "-360° to -1°"),
        ({"$23": "1", "$130": "200"}, False, None, "-199° to 0°"),
        ({"$23": "1"}, True, None, "0° to 360°"),
        ({"$23": "1", "$130": "190"}, False, FluidNc, "0° to 190°"),
    ],
    ids=["stock", "homing downwards", "homing to zero", "FluidNC"],
)
def test_limits_beyond_the_travel_are_refused_before_homing_and_the_zero_named_will_do(
    table, settings, homes_to_zero, firmware, travel
):
    path, inside = table({"home": True}, settings, firmware)
    inside.grbl.homes_to_zero = homes_to_zero
    shafts = inside.grbl.shafts.copy()
    with pytest.raises(InputError, match=f"GRBL.* has {travel}") as caught, connect(path):
        pass
    assert (inside.grbl.shafts == shafts).all()
    for zero in re.search(r"zero = (\S+) \(any from (\S+) to (\S+)", str(caught.value)).groups():
        with connect(bench_file(path, positioner={"zero": float(zero), "speed": 2000})) as bench:
            assert [bench.positioner.move_to(angle) for angle in (-90, 90)] == [-90, 90]
    assert not inside.grbl.has_crashed


def test_limits_wider_than_the_travel_are_refused_with_its_span(table):
    path, _ = table(HOMED, {"$130": "100"})
    with pytest.raises(InputError, match=r"100 mm of \$130.* span of 99°"), connect(path):
        pass


@pytest.mark.parametrize("hard_limits", ["0", "1"])
@pytest.mark.parametrize("keys", [{}, HOMED], ids=["unhomed", "homed"])
def test_a_switch_stops_the_move_for_good_and_nothing_is_parked(table, keys, hard_limits):
    path, inside = table(keys | {"speed": 40}, {"$21": hard_limits})
    with connect(path) as bench:
        bench.positioner.move_to(0)
        inside.grbl.obstacles[0, 1] = inside.grbl.shafts[0] + 20
        with pytest.raises(InstrumentError, match=r"GRBL.*limit switch") as caught:
            bench.positioner.move_to(60)
        assert not isinstance(caught.value, LinkError) and not inside.grbl.is_moving
        with pytest.raises(InstrumentError, match="not moved again"):
            bench.positioner.move_to(0)
    assert 20 <= inside.truth.angle_deg <= 22 and not inside.grbl.has_crashed
    assert inside.grbl.settings["$1"] == "25"
    if not keys:
        with pytest.raises(InstrumentError, match="switch of X is pressed"), connect(path):
            pass


def test_a_move_that_goes_the_wrong_way_is_stopped(table):
    path, inside = table({"speed": 10})
    with pytest.raises(InstrumentError, match="X went the wrong way"), connect(path) as bench:
        inside.grbl.work_offsets[54][0] -= 80  # as a second sender might, unseen until it reports
        inside.grbl._reports = 2
        bench.positioner.move_to(10)
    assert -2 < inside.truth.angle_deg < -1 and not inside.grbl.is_moving
    with pytest.raises(InstrumentError, match="position was lost"), connect(path):
        pass


def test_an_interrupted_move_is_braked_and_found_there_by_the_next_run(table, monkeypatch):
    path, inside = table(settings={"$120": "500"})  # 10° to brake in
    once_past(monkeypatch, inside, 5, interrupt)
    with pytest.raises(KeyboardInterrupt), connect(path) as bench:
        bench.positioner.move_to(90)
    assert not inside.grbl.is_moving and 15 < inside.truth.angle_deg < 25
    assert inside.grbl.settings["$1"] == "25"
    with pytest.warns(UserWarning, match="where the last run left it"), connect(path) as bench:
        assert bench.positioner.move_to(10) == facing(inside) == 10


def test_a_feed_hold_is_named_and_loses_no_position(table, monkeypatch):
    path, inside = table({"timeout": "20 s"})
    once_past(monkeypatch, inside, 5, inside.grbl._hold)
    with pytest.raises(InstrumentError, match=r"stalled.*feed hold"), connect(path) as bench:
        bench.positioner.move_to(90)
    with pytest.warns(UserWarning, match="where the last run left it"), connect(path) as bench:
        assert bench.positioner.move_to(10) == facing(inside) == 10


def test_a_board_that_comes_back_on_another_port_takes_no_wrong_zero(table):
    path, inside = table()
    with pytest.raises(KeyboardInterrupt), connect(path) as bench:
        bench.positioner.move_to(20)
        raise KeyboardInterrupt
    port = f"socket://127.0.0.1:{inside.serve('replugged', inside.grbl)}"
    renamed = bench_file(path, positioner={"port": port})
    with pytest.raises(InstrumentError, match="away from its starting place"), connect(renamed):
        pass


@pytest.mark.parametrize("keys", [{}, HOMED], ids=["unhomed", "homed"])
def test_a_board_that_is_unplugged_in_a_move_never_reports_a_wrong_angle(table, monkeypatch, keys):
    path, inside = table(keys)
    with connect(path) as bench:
        bench.positioner.move_to(0)
        once_past(monkeypatch, inside, 5, inside.servers["positioner"].drop_connections)
        with pytest.raises(InstrumentError, match="GRBL") as caught:
            bench.positioner.move_to(90)
        assert isinstance(caught.value, LinkError) == bool(keys)
        if keys:
            assert bench.positioner.move_to(10) == facing(inside) == 10
    assert inside.grbl.settings["$1"] == "25"
    if not keys:
        with pytest.raises(InstrumentError, match=r"position was lost.*delete"), connect(path):
            pass


def test_what_a_killed_run_left_in_eeprom_is_put_back_by_the_next(table):
    path, inside = table(HOMED)
    Bench(path).settings["positioner"].connect(None)._link.close()
    assert inside.grbl.settings["$1"] == "255"
    with connect(path):
        pass
    assert (inside.grbl.settings["$1"], files_left()) == ("25", [])
    inside.grbl.settings["$1"] = "255"  # as its owner wants it
    with connect(path):
        pass
    assert inside.grbl.settings["$1"] == "255"


@pytest.mark.parametrize("line", ["G91G0X5", "G1X500F1"])
def test_a_startup_line_that_moves_is_refused(table, line):
    path, inside = table()
    inside.grbl.startup_lines[1] = line
    with pytest.raises(InstrumentError, match=r"startup line.*\$N1"), connect(path):
        pass


def test_a_board_that_is_locked_absent_or_cannot_home_says_so(table):
    path, inside = table(HOMED)
    unhomed = bench_file(path, positioner={"home": False})
    with pytest.raises(InstrumentError, match="home = true"), connect(unhomed):
        pass
    inside.grbl.settings["$22"] = "0"
    with pytest.raises(InstrumentError, match="homing is turned off"), connect(path):
        pass
    assert inside.grbl.settings["$1"] == "25"
    absent = bench_file(path, positioner={"port": f"socket://127.0.0.1:{free_port()}"})
    with pytest.raises(InstrumentError, match=r"positioner.*cannot be opened"), connect(absent):
        pass


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("keys", [{}, HOMED], ids=["unhomed", "homed"])
def test_what_the_last_user_stored_changes_no_stop_and_is_kept(table, keys, seed):
    path, inside = table(keys | {"speed": 2000})
    inside.grbl.leave_used(np.random.default_rng(seed))
    inside.grbl.restarts_on_opening = True
    before = dict(inside.grbl.settings)
    with connect(path) as bench:
        for angle in (-60, 0.5, 45):
            assert bench.positioner.move_to(angle) == facing(inside) == angle
    assert inside.grbl.settings == before and not inside.grbl.has_crashed


@pytest.mark.parametrize(
    ("left", "fault"),
    [
        (b"G20 G91 G1 X9 F1\n\x91!", None),
        (b"G91 G0 X4", None),
        (b"G1 X900 F1\n", "was moving when it was connected"),
        (b"G1 X900 F1\n\x18", r"earlier alarm.*\$X"),
    ],
    ids=["held", "half a line", "moving", "alarm"],
)
def test_a_board_that_runs_on_when_its_port_opens(table, monkeypatch, left, fault):
    monkeypatch.setattr("beamloop.drivers.grbl_link._BOOT_S", 0)
    monkeypatch.setattr("beamloop.drivers.grbl_link._GLANCE_S", 60)
    path, inside = table()
    inside.grbl.restarts_on_opening = False
    inside.grbl.hear(left)
    motion.time.sleep(1)
    if fault:
        with pytest.raises(InstrumentError, match=fault), connect(path):
            pass
        assert not inside.grbl.is_moving
    else:
        with connect(path) as bench:
            assert bench.positioner.move_to(10) == facing(inside) == 10


def test_a_watched_move_replays(serve):
    path, _ = serve(positioner=GRBL | HOMED | {"speed": 2000})
    with record(path, "t.jsonl") as tapped, connect(tapped) as bench:
        bench.positioner.move_to(-20)
    with replay("t.jsonl") as recorded, connect(recorded) as bench:
        assert bench.positioner.move_to(-20) == -20
