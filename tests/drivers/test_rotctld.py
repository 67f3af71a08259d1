"""The positioner driver against Hamlib's own daemon, and against the emulator for its faults."""

import json
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, closing
from itertools import chain, cycle, repeat
from pathlib import Path

import numpy as np
import pytest
from gs232_mast import Gs232Mast
from helpers import ROOT, Clock, bench_file, free_port, wait_until, write

from beamloop.controller import Bench, measure, record, replay
from beamloop.drivers.emulators.rotator import GS232B
from beamloop.drivers.protocols import LinkError
from beamloop.model import Codes, InputError, InstrumentError


def connect(path):
    return Bench(path, roles=["positioner"])


def ask(port, command):
    with socket.create_connection(("127.0.0.1", port), 60) as link:
        link.sendall(command.encode() + b"\n")
        link.shutdown(socket.SHUT_WR)
        return link.makefile().read()


@pytest.fixture
def start_daemon():
    """Gives a function that starts Hamlib's rotctld with some options, and returns its port."""
    if not shutil.which("rotctld"):
        pytest.skip("needs Hamlib's rotctld (Debian: libhamlib-utils)")
    with ExitStack() as running:

        def start(*options):
            port = free_port()

            def listens():
                with socket.socket() as probe:
                    return probe.connect_ex(("127.0.0.1", port)) == 0

            command = ["rotctld", *map(str, options), "-T", "127.0.0.1", "-t", str(port)]
            running.callback(running.enter_context(subprocess.Popen(command)).kill)
            wait_until(listens)
            return port

        yield start


@pytest.fixture
def daemon(start_daemon):
    return start_daemon("-m", 1)


@pytest.fixture
def gs232(start_daemon):
    """Gives a function that starts the real daemon and a mast. It returns the port and the mast."""
    with ExitStack() as masts:

        def start(azimuth, *options):
            mast = masts.enter_context(closing(Gs232Mast(azimuth)))
            return start_daemon("-m", 603, "-r", mast.port, *options), mast

        yield start


def on_port(port, **keys):
    return bench_file("bench-vna", positioner={"address": f"127.0.0.1:{port}"} | keys)


def test_the_real_daemon_has_arrived_when_a_move_returns(daemon):
    with connect(on_port(daemon, zero=2, reverse=True)) as bench:
        for angle in (4.5, 4.3, -1.25):
            assert bench.positioner.move_to(angle) == pytest.approx(angle, abs=0.011)
            assert float(ask(daemon, "p").split()[0]) == pytest.approx(2 - angle, abs=0.011)
        with pytest.raises(InputError, match="limits of -90° to 90°"):
            bench.positioner.move_to(91)


def test_the_real_daemon_is_stopped_on_an_error(daemon):
    with pytest.raises(KeyboardInterrupt), connect(on_port(daemon)):
        ask(daemon, "P 80 0")
        raise KeyboardInterrupt
    stopped = ask(daemon, "p")
    time.sleep(0.3)
    assert ask(daemon, "p") == stopped


def test_limits_beyond_the_real_daemons_are_refused(daemon):
    with pytest.raises(InputError, match="-180° to 450°"), connect(on_port(daemon, zero=400)):
        pass


def test_the_emulator_answers_as_the_real_daemon_does(daemon, serve):
    port = serve()[1].servers["positioner"].port
    for command in ("\\dump_state", "p", "P 999 0", "P 0 0", "S"):
        assert ask(port, command) == ask(daemon, command)


@pytest.mark.parametrize(("offset", "south_zero"), [(0, 0), (30, 0), (-30, 1)])
def test_the_emulator_turns_its_mast_as_the_real_gs232_back_end_does(
    gs232, serve, offset, south_zero
):
    port, mast = gs232(100, "-o", offset, "-C", f"south_zero={south_zero}")
    inside = serve(virtual={"speed": 1e-6})[1]
    rotator = inside.rotator
    rotator.model = GS232B
    rotator.offsets_deg[0] = offset
    rotator.south_zero = bool(south_zero)
    rotator.place(100)
    ours = inside.servers["positioner"].port
    for command in ("\\dump_state", "p"):
        assert ask(ours, command) == ask(port, command)
    assert set(ask(ours, "\\dump_caps").split("\n")) <= set(ask(port, "\\dump_caps").split("\n"))
    for command in ("P -1 0", "P -190 0", "P 425 0", "P 10.6 0"):
        assert ask(ours, command) == ask(port, command)
        wait_until(lambda: mast.target == rotator._to[0])


@pytest.mark.parametrize(("offset", "zeros"), [(10, "-8 to 348"), (-10, "12 to 368")])
def test_a_gs232_of_one_turn_keeps_its_offset(gs232, offset, zeros):
    port = gs232(0, "-o", offset, "-C", "max_az=360")[0]
    path = on_port(port, limits=[-2, 2], zero=-offset)
    with pytest.raises(InputError, match=f"any from {zeros} will do"), connect(path):
        pass


@pytest.mark.parametrize(
    ("options", "zero"), [([], 0), (["-o", 30], -30)], ids=["plain", "with -o"]
)
def test_a_scan_across_the_stop_of_a_real_gs232_is_refused_before_it_moves(gs232, options, zero):
    port, mast = gs232(0, *options)
    with (
        pytest.raises(InputError, match=rf"rotctld.*stop.*zero = {zero + 360} will do"),
        connect(on_port(port, limits=[-2, 2], zero=zero)),
    ):
        pass
    assert mast.target is None


@pytest.mark.parametrize(
    ("azimuth", "options", "zero"),
    [(360, [], 360), (200, ["-o", 200], 0)],
    ids=["with the zero that was named", "with -o"],
)
def test_a_scan_of_4_degrees_turns_a_real_gs232_through_no_more(gs232, azimuth, options, zero):
    port, mast = gs232(azimuth, *options)
    with connect(on_port(port, limits=[-2, 2], zero=zero)) as bench:
        for angle in (-2, -1, 2):  # the step of 1° is within the tolerance while the brake holds
            assert bench.positioner.move_to(angle) == angle
            assert mast.azimuth() == pytest.approx(azimuth + angle, abs=0.01)
    assert mast.travel == pytest.approx(2 + 4, abs=0.01)


def test_the_angle_read_back_is_returned_and_not_the_one_commanded(serve):
    path, inside = serve()
    head_for = inside.rotator._head_for
    with connect(path) as bench:
        inside.rotator._head_for = lambda azimuth: head_for(azimuth - 0.4)
        assert bench.positioner.move_to(10) == pytest.approx(9.6)


def reporting(inside, azimuths):
    """After a move is commanded, the rotator reports these azimuths in turn."""

    def head_for(target):
        if inside.rotator._was_sent:
            inside.rotator.position = lambda: (next(azimuths), 0)

    inside.rotator._head_for = head_for


@pytest.mark.parametrize(
    ("way", "end"),
    [
        ([-7, -5.01], -5),
        ([-7, -5, -4.7], -4.9),
        (np.arange(-5.9, -5.3, 0.004), -5.3),
        ([-7], -5.01),
    ],
    ids=["a hundredth short", "passing through", "creeping", "resting a hundredth short"],
)
def test_a_rotator_that_is_still_moving_has_not_arrived(serve, monkeypatch, way, end):
    Clock(monkeypatch, "motion")
    path, inside = serve()
    reporting(inside, chain(way, repeat(end)))
    with connect(path) as bench:
        assert bench.positioner.move_to(-5) == pytest.approx(end, abs=1e-9)


def test_a_rotator_at_rest_has_arrived_despite_jitter_and_slow_answers(serve, monkeypatch):
    clock = Clock(monkeypatch, "motion")
    sleep = clock.sleep
    clock.sleep = lambda seconds: sleep(seconds + 1)
    path, inside = serve()
    reporting(inside, cycle([-5.3, -5.28, -5.32]))
    with connect(path) as bench:
        assert bench.positioner.move_to(-5) == pytest.approx(-5.3, abs=0.021)


def test_a_transcript_with_unconfirmed_arrivals_replays_as_it_was_filed():
    with replay(ROOT / "tests/data/version1/rotator.jsonl") as recorded, connect(recorded) as bench:
        reached = [bench.positioner.move_to(angle) for angle in (-5, 10, 20)]
    assert reached == pytest.approx([-5.01, 10, 19.99], abs=1e-9)


def test_a_transcript_of_a_mast_that_went_the_long_way_round_still_replays(monkeypatch):
    Clock(monkeypatch, "motion")
    header, *opening = (ROOT / "tests/data/version1/rotator.jsonl").read_text().splitlines()[:7]
    lines = [header, *(line.replace(r"1\n1\n", r"1\n603\n") for line in opening)]
    for target, reports in [(-90, (1, 90, 200, 270, 270)), (90, (269, 180, 91, 91))]:
        talk = [(f"P {target:.2f} 0.00", "RPRT 0"), *(("p", f"{at}.00\n0.00") for at in reports)]
        for sent, received in talk:
            lines.append(json.dumps({"link": 3, "connection": 2, "sent": sent + "\n"}))
            lines.append(json.dumps({"link": 3, "connection": 2, "received": received + "\n"}))
    with replay(write("t.jsonl", "\n".join(lines))) as recorded, connect(recorded) as bench:
        assert [bench.positioner.move_to(angle) for angle in (-90, 90)] == [-90, 91]


def test_a_transcript_with_confirmed_arrivals_allows_no_further_question(serve):
    with record(serve()[0], "t.jsonl") as tapped, connect(tapped) as bench:
        bench.positioner.move_to(1)
    with (
        pytest.raises(InstrumentError, match="after its end"),
        replay("t.jsonl") as recorded,
        connect(recorded) as bench,
    ):
        bench.positioner.move_to(1)
        bench.positioner._sight()


def test_a_stall_is_a_fault_and_stops_the_rotator(serve, monkeypatch):
    Clock(monkeypatch, "motion")
    path, inside = serve(virtual={"speed": 1e-6})
    with pytest.raises(InstrumentError, match=r"positioner.*stalled"), connect(path) as bench:
        bench.positioner.move_to(10)
    assert inside.rotator.stops == 1


def test_an_absent_or_silent_daemon():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        for port in (free_port(), silent.getsockname()[1]):
            path = on_port(port, timeout="200 ms")
            with pytest.raises(InstrumentError, match=r"rotctld.*no answer"), connect(path):
                pass


def test_an_imitation_that_only_moves_and_reports_is_driven(serve):
    path, inside = serve()
    respond = inside.rotator.respond
    inside.rotator.respond = lambda line, read: (
        respond(line, read) if line[0] in "pP" else b"RPRT -1\n"
    )
    with connect(path) as bench:
        assert bench.positioner.move_to(5) == 5
        with pytest.raises(InstrumentError, match="it has no command to stop"):
            bench.positioner.make_safe()


def test_a_daemon_that_has_answered_is_not_blamed_on_its_address(serve):
    path, inside = serve()
    with connect(path) as bench:
        inside.rotator.respond = lambda line, read: None
        with pytest.raises(InstrumentError, match=r"had answered before$"):
            bench.positioner.move_to(1)
        inside.rotator.respond = lambda line, read: b"RPRT -5\n"
        with pytest.raises(InstrumentError, match=r"controller did not answer rotctld$"):
            bench.positioner.move_to(1)


@pytest.fixture
def mast(serve, monkeypatch):
    """Gives a function that serves a mast of 6° a second, whose time is that of the driver."""
    Clock(monkeypatch, "motion", "emulators.rotator")

    def start(speed=6, at=None, keys=None, **attributes):
        path, inside = serve(positioner=keys or {}, virtual={"speed": speed})
        vars(inside.rotator).update(attributes)
        if at is not None:
            inside.rotator.place(at)
        return path, inside

    return start


def stands_at(inside):
    """The array's angle, of a mast that has nowhere left to go."""
    assert inside.rotator.position() == pytest.approx(inside.rotator._to, abs=0.21)
    return pytest.approx(inside.truth.angle_deg, abs=0.21)


@pytest.mark.parametrize("speed", [1, 6])
@pytest.mark.parametrize("brake_s", [0, 0.5, 2])
def test_a_braked_mast_with_a_read_out_in_degrees_is_at_each_stop(mast, speed, brake_s):
    keys = {"zero": 180, "tolerance": 1}
    path, inside = mast(speed, at=180.45, keys=keys, model=GS232B, brake_s=brake_s)
    with connect(path) as bench:
        for angle, whole in [(2, 2), (3, 3), (3.4, 3), (3.6, 4), (2.5, 2)]:
            assert bench.positioner.move_to(angle) == whole == stands_at(inside)


def test_a_step_within_the_dead_band_is_filed_where_the_mast_stands(mast):
    path, inside = mast(dead_band_deg=0.7, brake_s=0.5)
    with connect(path) as bench:
        assert [bench.positioner.move_to(angle) for angle in (0.5, 1, 1.5)] == [0, 1, 1]
        inside.rotator.dead_band_deg = 2.5
        with pytest.raises(InstrumentError, match=r"stalled at azimuth 1° .* raise .* tolerance"):
            bench.positioner.move_to(3)


@pytest.mark.parametrize("speed", [60, 1e9])
def test_a_whole_turn_has_to_be_made(mast, speed):
    path, inside = mast(speed, at=-180, keys={"limits": [-180, 180]})
    with connect(path) as bench:
        for angle in (-180, 180, -180, 170):
            assert bench.positioner.move_to(angle) == angle == stands_at(inside)


def test_limits_are_judged_with_the_daemons_offsets_taken_the_right_way(mast):
    keys = {"zero": -120, "elevation": {"limits": [-20, 20]}}
    path, inside = mast(200, keys=keys, offsets_deg=np.array([30, 20]))
    with connect(path) as bench:
        assert bench.gimbal.point_at(-90, -20) == (-90, -20)
    assert inside.rotator.position() == pytest.approx([-180, 0])
    beyond = bench_file(path, positioner={"zero": 340})
    with pytest.raises(InputError, match="has -210° to 420°"), connect(beyond):
        pass


def test_a_scan_keeps_to_one_side_of_the_seam_of_south_zero(mast):
    path, inside = mast(200, at=20, keys={"zero": 60}, model=GS232B, south_zero=True)
    with connect(path) as bench:
        for angle in (90, -90, 0):
            assert bench.positioner.move_to(angle) == angle == stands_at(inside)
    across = bench_file(path, positioner={"zero": 150})
    with pytest.raises(InputError, match="right round at 180°"), connect(across):
        pass


def test_a_mast_that_goes_the_long_way_round_is_stopped_and_never_sent_again(mast):
    """Its daemon hides the back end, as one that passes commands on to another does."""
    path, inside = mast(model=GS232B)
    dump = inside.rotator._dump_state
    inside.rotator._dump_state = lambda: dump().replace(b"603", b"2")
    with connect(path) as bench:
        with pytest.raises(InstrumentError, match="azimuth went the wrong way") as caught:
            bench.positioner.move_to(-1)
        assert not isinstance(caught.value, LinkError)
        with pytest.raises(InstrumentError, match="not moved again"):
            bench.positioner.move_to(1)
    assert inside.rotator._to[0] < 5


def test_a_mast_that_runs_past_its_target_is_stopped_and_no_reading_is_retried(mast):
    path, inside = mast()
    head_for = inside.rotator._head_for
    inside.rotator._head_for = lambda target: head_for(target * (8 if target[0] == 10 else 1))
    with pytest.raises(InstrumentError, match="passed its target"):
        measure(path, Codes([127] * 8, 0), start_deg=0, stop_deg=20, step_deg=10, out="run")
    assert inside.rotator.stops == 1 and 13 < inside.rotator._to[0] < 14
    assert "faults" not in json.loads(Path("run/summary.json").read_text())


@pytest.mark.parametrize("start", [-10, -100, 5])
def test_a_read_out_that_wraps_is_counted_through_north(mast, start):
    path, inside = mast(60, at=start)
    inside.rotator._get_position = lambda: b"%.2f\n%.2f\n" % tuple(inside.rotator.position() % 360)
    with connect(path) as bench:
        for angle in (-10, 90, -90, 0):
            assert bench.positioner.move_to(angle) == pytest.approx(angle) == stands_at(inside)


def test_a_mast_that_slips_after_a_stop_is_remarked_on(mast):
    path, inside = mast()
    with connect(path) as bench:
        bench.positioner.move_to(2)
        inside.rotator.place(4)
        with pytest.warns(UserWarning, match="moved by itself"):
            assert bench.positioner.move_to(3) == 3


def test_a_mast_that_another_program_drives_is_not_used(mast):
    path, inside = mast()
    inside.rotator._head_for(np.array([400, 0]))
    inside.rotator._head_for = lambda target: None
    with pytest.raises(InstrumentError, match="goes on moving after a stop"), connect(path):
        pass


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("model", [1, GS232B])
def test_a_mast_that_was_left_anywhere_goes_to_its_stops(mast, model, seed):
    path, inside = mast(40, keys={"zero": 90}, model=model, brake_s=0.5)
    inside.rotator.leave_used(np.random.default_rng(seed))
    with connect(path) as bench:
        for angle in (-60, -59):
            assert bench.positioner.move_to(angle) == angle == stands_at(inside)
