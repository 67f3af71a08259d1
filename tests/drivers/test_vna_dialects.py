"""Each make of analyser: the real driver, through pyvisa-py, against an emulator of that make."""

import numpy as np
import pytest
from helpers import bench_file, give_up_soon, wait_until

from beamloop.controller import Bench
from beamloop.drivers.protocols import LinkError
from beamloop.model import Codes, InputError, InstrumentError

MAKES = ["pna", "ena", "znb", "zva", "cmt", "librevna"]
ARRAY = {"count": 4, "spacing": 0.5, "frequency": "5.8 GHz"}
NOISE = 10 ** (-75 / 20)  # of one point


@pytest.fixture
def analyser(serve):
    """A bench that must find the make from *IDN?, and the emulators' insides."""

    def start(make, **keys):
        chips = {"chips": {"A": [1, 2, 3, 4]}}
        path, inside = serve(array=ARRAY, beamformer=chips, receiver={"dialect": make} | keys)
        return Bench(bench_file(path, receiver={"dialect": None}), roles=["receiver"]), inside

    return start


def lit(inside, phase, frequencies_hz=None):
    inside.truth.codes = Codes([127] * 4, phase)
    return inside.truth.field(inside.truth.codes, np.zeros(1), frequencies_hz)


@pytest.mark.parametrize("averages", [1, 16])
@pytest.mark.parametrize("make", MAKES)
def test_readings_and_band_sweeps_are_fresh_in_any_order(analyser, make, averages):
    bench, inside = analyser(make, averages=averages, parameter="S12")
    with bench:
        for phase, band in [(0, None), (64, (5e9, 6e9)), (32, (3e9, 4e9)), (96, None), (8, None)]:
            if band:
                expected = lit(inside, phase, np.linspace(*band, 201))
                error = bench.sweeper.sweep(*band, 201) - expected
                assert np.std(error) == pytest.approx(NOISE / averages**0.5, rel=0.2)
            else:
                expected, reading = lit(inside, phase)[0], bench.receiver.read()
                assert abs(reading.value - expected) < 4 * NOISE / (64 * averages) ** 0.5
    assert (inside.vna.sweeps, inside.vna.refused, inside.vna.state["output"]) == (5, [], False)


@pytest.mark.parametrize("make", MAKES)
def test_a_frequency_beyond_the_range_is_a_fault_even_where_it_is_clamped(analyser, make):
    bench, inside = analyser(make)
    with pytest.raises(InstrumentError, match=r"out of range|within its range"), bench:
        bench.sweeper.sweep(5e9, 80e9, 11)
    assert not inside.vna.state["output"]


@pytest.mark.parametrize("make", MAKES)
def test_a_cut_off_trace_is_a_lost_link_and_a_restart_is_survived(analyser, monkeypatch, make):
    bench, inside = analyser(make)
    cut = []
    respond, preset = inside.vna.respond, dict(inside.vna.state)

    def asks_for_trace(line):
        return "DATA" in line and "?" in line

    def cutting(line, read):
        reply = respond(line, read)
        if not asks_for_trace(line):
            return reply
        cut.append(line)
        return reply[:-40] + b"\n"

    with bench:
        inside.vna.respond = cutting
        with monkeypatch.context() as patch, pytest.raises(LinkError):
            give_up_soon(patch, asks_for_trace)
            bench.receiver.read()
        wait_until(lambda: cut)
        inside.vna.respond, inside.vna.state = respond, preset
        expected = lit(inside, 40)[0]
        assert bench.receiver.read().value == pytest.approx(expected, abs=NOISE)


@pytest.mark.parametrize("make", ["ena", "znb", "cmt"])
def test_what_another_user_left_set_does_not_count(analyser, make):
    bench, inside = analyser(make)
    inside.vna.state |= {"type": "LOG", "averaging": True, "output": False, "count": 7}
    with bench:
        expected = lit(inside, 5, np.linspace(1e9, 6e9, 51))
        np.testing.assert_allclose(bench.sweeper.sweep(1e9, 6e9, 51), expected, atol=4 * NOISE)


def test_a_librevna_is_not_believed_while_its_answer_may_be_stale(analyser):
    bench, inside = analyser("librevna")
    inside.vna.stale_s, inside.vna.sweep_s = 0.39, 0
    with bench:
        for phase in (0, 64):
            expected = lit(inside, phase)[0]
            assert bench.receiver.read().value == pytest.approx(expected, abs=NOISE)
        with pytest.raises(InputError, match="no sweep"):
            bench.sweeper.sweep(6e9, 5e9, 11)


@pytest.mark.parametrize(("spoken", "make"), [("pna", "ena"), ("ena", "znb"), ("znb", "pna")])
def test_one_make_refuses_the_commands_of_another(analyser, spoken, make):
    bench, inside = analyser(make)
    wrong = Bench(bench_file(bench.path, receiver={"dialect": spoken}), roles=["receiver"])
    with pytest.raises(InstrumentError, match="refused"), wrong:
        pass
    assert not inside.vna.state["output"]
