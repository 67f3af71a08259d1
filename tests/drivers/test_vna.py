"""The real driver, through unmodified pyvisa-py, against the SCPI emulator."""

import threading

import numpy as np
import pytest
import pyvisa
from helpers import bench_file, free_port, give_up_soon, wait_until

from beamloop.controller import Bench
from beamloop.drivers.emulators.scpi import ScpiError
from beamloop.model import Codes, InstrumentError


def connect(path):
    return Bench(path, roles=["receiver"])


def lit(inside, phase=0):
    inside.truth.codes = Codes([127] * 8, phase)
    return inside.truth.field(inside.truth.codes, np.zeros(1))[0]


def tamper(inside, word, change):
    """Pass the next reply to a line that holds `word` through `change`. Empty once it has."""
    respond, armed = inside.pna.respond, [True]

    def tampered(line, read):
        reply = respond(line, read)
        return change(reply) if word in line and armed and armed.pop() else reply

    inside.pna.respond = tampered
    return armed


@pytest.mark.parametrize("averages", [1, 16])
def test_each_reading_is_fresh_and_knows_its_noise(serve, averages):
    path, inside = serve(receiver={"averages": averages, "parameter": "S12"})
    with connect(path) as bench:
        for phase in (0, 64, 32):
            expected, reading = lit(inside, phase), bench.receiver.read()
            assert abs(reading.value - expected) < 4 * reading.noise
            assert reading.noise == pytest.approx(10 ** (-75 / 20) / (64 * averages) ** 0.5, 0.3)
    assert (inside.pna.sweeps, inside.pna.refused, inside.pna.state["output"]) == (3, [], False)


def test_a_second_session_reuses_the_trace_and_ignores_old_errors(serve):
    path, inside = serve()
    for _ in range(2):
        inside.pna.errors.append(ScpiError(-113, "Undefined header"))
        with connect(path) as bench:
            expected = lit(inside)
            assert bench.receiver.read().value == pytest.approx(expected, 0.02)


def test_a_refused_setting_is_reported_and_the_source_turned_off(serve):
    path, inside = serve(receiver={"power": 19})
    with pytest.raises(InstrumentError, match=r"VNA.*SOUR1:POW 19.*out of range"), connect(path):
        pass
    assert not inside.pna.state["output"]


@pytest.mark.parametrize(
    ("word", "change", "message"),
    [
        ("DATA?", lambda reply: reply[:100], "timed out"),
        ("DATA?", lambda reply: None, "DATA"),
        ("DATA?", lambda reply: b"#216" + reply[6:22] + b"\n", "sent 2 numbers"),
        ("DATA?", lambda reply: reply[:6] + reply[6:-1][::-1] + b"\n", "cannot be S-parameters"),
        ("*OPC?", None, "timed out"),
    ],
)
def test_a_broken_reply_is_a_fault_and_never_shifts_the_next_ones(
    serve, monkeypatch, word, change, message
):
    path, inside = serve()
    given_up = threading.Event()

    def late(reply):
        given_up.wait(60)
        return reply

    with connect(path) as bench:
        armed = tamper(inside, word, change or late)
        if message in ("timed out", "DATA"):
            give_up_soon(monkeypatch, lambda command: word in command and not given_up.is_set())
        with pytest.raises(InstrumentError, match=f"receiver.*{message}"):
            bench.receiver.read()
        wait_until(lambda: not armed)
        given_up.set()
        expected = lit(inside, 40)
        assert bench.receiver.read().value == pytest.approx(expected, 0.02)


def test_an_error_during_a_sweep_is_reported(serve):
    path, inside = serve()
    tamper(
        inside, "*OPC?", lambda reply: inside.pna.errors.append(ScpiError(211, "Overload")) or reply
    )
    with pytest.raises(InstrumentError, match="Overload"), connect(path) as bench:
        bench.receiver.read()
    assert not inside.pna.state["output"]


def test_an_absent_or_unknown_analyser(serve):
    path, inside = serve()
    absent = bench_file(path, receiver={"resource": f"TCPIP::127.0.0.1::{free_port()}::SOCKET"})
    with pytest.raises(InstrumentError, match=r"VNA.*check the address"), connect(absent):
        pass
    tamper(inside, "*IDN?", lambda reply: b"Acme,Scope,1,1\n")
    with pytest.raises(InstrumentError, match=r"Acme.*not a supported"), connect(path):
        pass


def test_the_emulated_analyser_is_as_strict_as_the_real_one(serve):
    path, inside = serve()
    resource = Bench(path).settings["receiver"].resource
    ends = {"read_termination": "\n", "write_termination": "\n", "timeout": 60_000}
    with pyvisa.ResourceManager("@py").open_resource(resource, **ends) as vna:
        for command in ("SENS1:FROB 1", "SENS1:BAND 10;SOUR1:POW 0"):  # the path carries on
            vna.write(command)
            assert vna.query("SYST:ERR?").startswith("-113")
        vna.write("calculate1:parameter:extended 'm',S21;SEL 'm';:SENS:SWE:TYPE CW;POIN 100")
        vna.write("SENS:FREQ:CW 10.3e9;:SENS:BAND 1;:SENS:SWE:MODE SING")
        expected = lit(inside)
        assert not any(vna.query_ascii_values("CALC1:DATA? SDATA"))  # the sweep is not over
        vna.query("SENS:SWE:MODE SING;*OPC?")
        lit(inside, 64)
        stale = complex(*vna.query_ascii_values("CALC1:DATA? SDATA")[:2])
        assert stale == pytest.approx(expected, 0.02)
        assert vna.query("SYST:ERR?").startswith("+0")
