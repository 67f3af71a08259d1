"""The positioner driver against Hamlib's own daemon, and against the emulator for its faults."""

import shutil
import socket
import subprocess
import time
from itertools import chain, cycle, repeat

import numpy as np
import pytest
from helpers import ROOT, Clock, bench_file, free_port, wait_until

from beamloop.controller import Bench, record, replay
from beamloop.model import InputError, InstrumentError


def connect(path):
    return Bench(path, roles=["positioner"])


def ask(port, command):
    with socket.create_connection(("127.0.0.1", port), 60) as link:
        link.sendall(command.encode() + b"\n")
        link.shutdown(socket.SHUT_WR)
        return link.makefile().read()


@pytest.fixture
def daemon():
    if not shutil.which("rotctld"):
        pytest.skip("needs Hamlib's rotctld (Debian: libhamlib-utils)")
    port = free_port()

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen(["rotctld", "-m", "1", "-T", "127.0.0.1", "-t", str(port)]) as process:
        try:
            wait_until(listens)
            yield port
        finally:
            process.kill()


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


def test_the_angle_read_back_is_returned_and_not_the_one_commanded(serve):
    path, inside = serve()
    head_for = inside.rotator._head_for
    inside.rotator._head_for = lambda azimuth: head_for(azimuth - 0.4)
    with connect(path) as bench:
        assert bench.positioner.move_to(10) == pytest.approx(9.6)


def reporting(inside, azimuths):
    """After a move is commanded, the rotator reports these azimuths in turn."""

    def head_for(target):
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
    Clock(monkeypatch, "rotctld")
    path, inside = serve()
    reporting(inside, chain(way, repeat(end)))
    with connect(path) as bench:
        assert bench.positioner.move_to(-5) == pytest.approx(end, abs=1e-9)


def test_a_rotator_at_rest_has_arrived_despite_jitter_and_slow_answers(serve, monkeypatch):
    clock = Clock(monkeypatch, "rotctld")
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


def test_a_transcript_with_confirmed_arrivals_allows_no_further_question(serve):
    with record(serve()[0], "t.jsonl") as tapped, connect(tapped) as bench:
        bench.positioner.move_to(1)
    with (
        pytest.raises(InstrumentError, match="after its end"),
        replay("t.jsonl") as recorded,
        connect(recorded) as bench,
    ):
        bench.positioner.move_to(1)
        bench.positioner._position()


def test_a_stall_is_a_fault_and_stops_the_rotator(serve, monkeypatch):
    Clock(monkeypatch, "rotctld")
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
