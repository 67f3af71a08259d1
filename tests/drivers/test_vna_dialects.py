"""Each make of analyser: the real driver, through pyvisa-py, against an emulator of that make."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from helpers import Clock, bench_file, give_up_soon, wait_until

from beamloop.controller import Bench
from beamloop.drivers.emulators.analysers import LibreVna
from beamloop.drivers.protocols import LinkError
from beamloop.drivers.visa import ScpiLink
from beamloop.drivers.vna.driver import dialect_of
from beamloop.model import Codes, InputError, InstrumentError
from beamloop.model.errors import Note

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
    assert (inside.vna.sweeps, inside.vna.state["output"]) == (5, False)
    assert inside.vna.refused == ([":SENS1:AVER:MODE?"] if (make, averages) == ("zva", 16) else [])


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


def lacking(vna, words, drops_lines=False):
    """Make it a model that knows no header with one of these words. Returns the lines refused."""
    respond = vna.respond
    refused = []

    def answer(line, read):
        units = line.split(";")
        known = ["NO:SUCH" if any(word in unit for word in words) else unit for unit in units]
        if known != units:
            refused.append(line)
        return respond("NO:SUCH" if drops_lines and known != units else ";".join(known), read)

    vna.respond = answer
    return refused


@pytest.mark.parametrize(("make", "drops_lines"), [("pna", False), ("znb", True), ("ena", True)])
def test_a_model_with_few_commands_costs_one_time_out_at_most(
    analyser, monkeypatch, make, drops_lines
):
    bench, inside = analyser(make)
    words = ["CAT", "PAR:SEL?", "FORM?", "FORM:DATA?", "CORR", "SLOP", "SWE:TIME", "ABOR"]
    refused = lacking(inside.vna, words, drops_lines)
    give_up_soon(
        monkeypatch, lambda line: drops_lines and ";" in line and any(w in line for w in words)
    )
    for _ in range(1 if drops_lines else 2):  # the second time, our trace is there already
        with pytest.warns(Note, match="does not tell its FORM"), bench:
            expected = lit(inside, 40)[0]
            assert bench.receiver.read().value == pytest.approx(expected, abs=NOISE)
    assert len(refused) > 5
    assert not drops_lines or sum(";" in line for line in refused) == 1


@pytest.mark.parametrize(("make", "query"), [("ena", "SOUR1:POW?"), ("librevna", "ACQ:RUN?")])
def test_a_query_that_safety_needs_is_named_if_it_is_refused(analyser, make, query):
    bench, inside = analyser(make)
    lacking(inside.vna, [query])
    with pytest.raises(InstrumentError, match="refused") as fault, bench:
        pass
    assert query in str(fault.value)
    assert inside.vna.sweeps == 0


def scan(bench, inside):
    """Readings at one frequency and over a band, and the most power that they took."""
    with bench:
        lit(inside, 5)
        first = bench.receiver.read()
        lit(inside, 70)
        band = bench.sweeper.sweep(1e9, 6e9, 21)
        return [first.value, first.noise, *band, bench.receiver.read().value, inside.vna.peak_dbm]


def panel(vna):
    """All that its user can see, but for the source's switch and what a killed run has left."""
    state = copy.deepcopy(vna.state) | {"output": None}
    if isinstance(vna, LibreVna):
        traces = {name: replace(one, data=None) for name, one in vna.traces.items()}
        return state | {"mode": None, "traces": traces | {"BEAMLOOP": None}}
    state.get("traces", {}).pop("beamloop_S21", None)
    return state | {"time": None if state["auto_time"] else vna._sweep_s()}


@pytest.mark.parametrize("averages", [1, 4])
@pytest.mark.parametrize("make", MAKES)
def test_what_the_last_user_left_does_not_count_and_is_put_back(analyser, make, averages):
    bench, inside = analyser(make, averages=averages)
    vna, truth = inside.vna, inside.truth
    noise = copy.deepcopy(truth.noise)
    clean = scan(bench, inside)
    assert clean[-1] == -10
    for seed in range(3):
        truth.noise = copy.deepcopy(noise)
        vna.leave_used(np.random.default_rng([seed, averages]))
        found = panel(vna)
        assert scan(bench, inside) == clean
        assert panel(vna) == found and not vna.state["output"]


@pytest.mark.parametrize(
    ("make", "keys", "seen"),
    [
        ("librevna", {"power": -65}, "-40 dBm when asked for -65 dBm as its power"),
        ("librevna", {"bandwidth": "80 kHz"}, "50000 Hz when asked for 80000 Hz"),
        ("librevna", {"points": 5000}, "4501 when asked for 5000"),
        ("ena", {"power": -80}, "-55 dBm when asked for -80 dBm"),
        ("ena", {"averages": 2000}, "999 when asked for 2000"),
        ("cmt", {"power": 12}, "5 dBm when asked for 12 dBm"),
        ("cmt", {"bandwidth": "10 MHz"}, "06 Hz when asked for 1e.07 Hz as its IF bandwidth"),
    ],
)
def test_a_clamped_value_stops_it_before_the_source_is_on(analyser, make, keys, seen):
    bench, inside = analyser(make, **keys)
    found = panel(inside.vna)
    with pytest.raises(InstrumentError, match=f"VNA at.*{seen}"), bench:
        pass
    assert (inside.vna.sweeps, inside.vna.state["output"], panel(inside.vna)) == (0, False, found)


def test_a_rounded_bandwidth_is_only_noted(analyser):
    bench, _ = analyser("znb", bandwidth="1.2 kHz")
    with pytest.warns(Note, match="1200 Hz is 1500 Hz"), bench:
        bench.receiver.read()


@pytest.mark.parametrize("make", MAKES[:-1])
def test_the_users_calibration_is_used_on_request_and_is_on_again_afterwards(analyser, make):
    bench, inside = analyser(make)
    state = inside.vna.state
    state |= {"start": 5e9, "stop": 6e9, "calibrated_hz": (5e9, 6e9), "corrected": True}
    raw = lit(inside, 0)[0]
    with pytest.warns(Note, match="correction = true"), bench:
        assert bench.receiver.read().value == pytest.approx(raw, abs=NOISE)
    assert state["corrected"]
    with Bench(bench_file(bench.path, receiver={"correction": True}), roles=["receiver"]) as bench:
        assert abs(bench.receiver.read().value / raw) == pytest.approx(1.6, abs=0.01)
        with pytest.raises(InstrumentError, match=r"no calibration.*covers this sweep"):
            bench.sweeper.sweep(4e9, 6e9, 11)
    assert state["corrected"]


@pytest.mark.parametrize("make", ["pna", "librevna"])
def test_a_bench_that_wants_the_calibration_is_emulated_with_one(analyser, make):
    bench, inside = analyser(make, correction=True)
    with bench:
        raw = lit(inside, 0)[0]
        assert abs(bench.receiver.read().value / raw) == pytest.approx(1.6, abs=0.01)


def test_an_r_and_s_does_not_average_magnitudes_which_would_fill_a_null(analyser):
    bench, inside = analyser("znb", averages=64, power=-60)
    inside.truth.codes = Codes([0] * 4, 0, 0, 0)
    with bench:
        points = bench.sweeper.sweep(5e9, 6e9, 201)
    assert np.sqrt(np.mean(np.abs(points) ** 2)) == pytest.approx(NOISE * 10**2.5 / 8, rel=0.2)


def test_a_sweep_that_is_slower_than_its_points_is_waited_for(analyser, monkeypatch):
    bench, inside = analyser("pna")
    monkeypatch.setattr(inside.vna, "_sweep_s", lambda: 60.0)
    waits = []
    exchange = ScpiLink._exchange

    def watched(link, command, longer_s=0):
        waits.append(longer_s)
        return exchange(link, command, longer_s)

    monkeypatch.setattr(ScpiLink, "_exchange", watched)
    Clock(monkeypatch, "emulators.analysers.channel")
    with bench:
        bench.receiver.read()
    assert max(waits) > 60


def test_a_librevna_that_still_runs_after_a_sweep_takes_the_next_trigger(analyser):
    bench, inside = analyser("librevna", bandwidth="10 Hz")  # so it runs on for 0.2 s
    with bench:
        for phase in (0, 64, 32):
            expected = lit(inside, phase)[0]
            assert bench.receiver.read().value == pytest.approx(expected, abs=NOISE)
        with pytest.raises(InputError, match="no sweep"):
            bench.sweeper.sweep(6e9, 5e9, 11)


def test_an_older_librevna_works_or_says_what_it_lacks(analyser):
    bench, inside = analyser("librevna")
    inside.vna.version = "1.6.0"
    with bench:
        bench.sweeper.sweep(1e9, 6e9, 11)
    inside.vna.state["spacing"] = "LOG"
    with pytest.raises(InstrumentError, match=r"unevenly.*Log"), bench:
        bench.sweeper.sweep(1e9, 6e9, 11)
    inside.vna.version = "1.5.1"
    with pytest.raises(InstrumentError, match=r"1\.5\.1: update"), bench:
        pass


def test_a_librevnas_calibration_is_noted_or_refused(analyser):
    bench, inside = analyser("librevna")
    inside.vna.calibrate()
    with pytest.warns(Note, match="SOLT_12"), bench:
        pass
    raw = Bench(bench_file(bench.path, receiver={"correction": False}), roles=["receiver"])
    with pytest.raises(InstrumentError, match=r"SOLT_12.*correction is false"), raw:
        pass


def test_a_setting_that_will_not_go_back_is_noted(analyser):
    bench, inside = analyser("cmt")
    inside.vna.state["power"] = 9.0  # as if its range had changed since
    with pytest.warns(Note, match="would not take back its earlier SOUR1:POW"), bench:
        pass


@pytest.mark.parametrize("model", ["P5002B", "P5004B", "P9374A", "E5080B", "M9804A", "N5222B"])
def test_keysights_newer_analysers_are_pnas(model):
    assert dialect_of(f"Keysight Technologies,{model},MY1,A.17.00.00") == "pna"


@pytest.mark.parametrize(("spoken", "make"), [("pna", "ena"), ("ena", "znb"), ("znb", "pna")])
def test_one_make_refuses_the_commands_of_another(analyser, spoken, make):
    bench, inside = analyser(make)
    wrong = Bench(bench_file(bench.path, receiver={"dialect": spoken}), roles=["receiver"])
    with pytest.raises(InstrumentError, match="refused"), wrong:
        pass
    assert not inside.vna.state["output"]
