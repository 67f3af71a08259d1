"""The real driver, through unmodified pyadi-iio and libiio, against the IIOD emulator."""

import errno
import re
import socket
import sys

import numpy as np
import pytest
from helpers import bench_file, free_port

from beamloop.controller import Bench
from beamloop.drivers.adar1000_law import nominal_table
from beamloop.model import Codes, InputError, InstrumentError
from beamloop.model.errors import collect_notes

CODES = Codes(np.arange(8) * 10 + 5, np.arange(8) * 18 + 1, np.arange(8) % 2, np.arange(8) != 3)
BIAS = {"on": -1.1, "off": -4.8, "limits": [-4.8, -1.1]}


def connect(path):
    return Bench(path, roles=["beamformer"])


def written(inside):
    return [attribute for chip in inside.chips for attribute, _ in chip.writes]


@pytest.mark.parametrize("mode", ["rx", "tx"])
def test_codes_reach_the_right_channels_and_stay_after_closing(serve, mode):
    path, inside = serve(beamformer={"mode": mode})
    with connect(path) as bench:
        bench.beamformer.apply(CODES)
    assert inside.truth.codes == CODES
    where = ("input" if mode == "rx" else "output", "voltage0", "hardwaregain")
    assert inside.chips[0].registers[where] == CODES.gain[6]  # BEAM0's first channel is element 7


def test_any_number_of_chips_with_unused_channels(serve):
    chips = {"a": [0, 5, 0, 1], "b": [2, 0, 0, 0], "c": [6, 3, 4, 0]}
    path, inside = serve(array={"count": 6}, beamformer={"chips": chips})
    inside.chips[0].registers["input", "voltage0", "powerdown"] = 0
    with connect(path) as bench:
        bench.beamformer.apply(codes := Codes(*CODES.rows[:6].T))
    assert inside.truth.codes == codes
    assert inside.chips[0].registers["input", "voltage0", "powerdown"] == 1


def test_every_phase_code_arrives_exactly(serve):
    path, inside = serve()
    with connect(path) as bench:
        for start in range(0, 128, 8):
            bench.beamformer.apply(codes := Codes(127, start + np.arange(8)))
            assert inside.truth.codes == codes


def test_only_changes_are_written_with_one_latch_a_chip(serve):
    path, inside = serve()

    def round_trips(gain, phase):
        before = inside.iiod.requests
        bench.beamformer.apply(Codes(np.broadcast_to(gain, 8), phase))
        return inside.iiod.requests - before

    with connect(path) as bench:
        round_trips(100, 0)
        counts = [round_trips(90, 1), round_trips(90, 2), round_trips(90, 2)]
        assert [*counts, round_trips([91, *[90] * 7], 2)] == [18, 10, 0, 2]


def test_connecting_leaves_an_applied_beam_alone(serve):
    path, inside = serve()
    with connect(path) as bench:
        bench.beamformer.apply(CODES)
    registers = dict(inside.chips[0].registers)
    with connect(path):
        assert (inside.truth.codes, inside.chips[0].registers) == (CODES, registers)


def vendors_chip(path, label="BEAM0"):
    import adi

    uri = Bench(path).settings["beamformer"].uri
    return adi.adar1000(uri, None, label, 1, [[1, 2, 3, 4]], [1, 2, 3, 4])


def test_receiving_never_turns_tx_on_even_on_an_error(serve):
    path, inside = serve()
    with pytest.raises(ZeroDivisionError), connect(path) as bench:
        bench.beamformer.apply(CODES)
        _ = 1 / 0
    names = {name for _, _, name in written(inside)}
    assert {name for name in names if "tx" in name or name == "reset"} == {"tx_en"}
    assert inside.chips[0].registers["", "", "tx_en"] == 0


@pytest.mark.parametrize("mode", ["rx", "tx"])
def test_gates_that_are_at_0_v_from_power_up_are_pinched_off_first(serve, mode):
    path, inside = serve(beamformer={"mode": mode})
    assert inside.chips[0].gates_v == [0] * 4 and not vendors_chip(path).bias_dac_enable
    with collect_notes() as notes, connect(path) as bench:
        bench.beamformer.apply(CODES)
    for chip in inside.chips:
        assert chip.gates_v == pytest.approx([-2.5] * 4, abs=0.01) and not chip.unpinched
    assert ("no pa_bias" in str(notes)) == (mode == "tx")


def test_a_bias_that_another_program_set_is_kept_and_stopping_opens_no_gate(serve):
    path, inside = serve(beamformer={"mode": "tx"})
    chip = vendors_chip(path)
    for channel in chip.channels:
        channel.pa_bias_on = -1.1  # and its off code stays at 0 V
    chip.bias_mem_enable, chip.mode = False, "tx"
    chip.bias_dac_mode = "toggle"
    with connect(path) as bench:
        bench.beamformer.make_safe()
        assert inside.chips[0].gates_v == pytest.approx([-2.5] * 4, abs=0.01)
        bench.beamformer.apply(CODES)
    assert inside.chips[0].gates_v == pytest.approx([-1.1] * 4, abs=0.02)
    assert not inside.chips[0].unpinched


def test_pa_bias_is_set_within_its_limits(serve):
    path, inside = serve(beamformer={"mode": "tx", "pa_bias": BIAS})
    with connect(path) as bench:
        bench.beamformer.apply(CODES)
        assert all(-1.12 < volts <= -1.1 for volts in inside.chips[1].gates_v)
        assert inside.truth.codes == CODES
        bench.beamformer.make_safe()
    assert all(-4.8 <= volts < -4.78 for volts in inside.chips[1].gates_v)
    assert not any(chip.unpinched for chip in inside.chips)


@pytest.mark.parametrize(
    ("key", "found_v", "driven_v"),
    [(None, -2, None), (None, -0.7, -0.7), ("self", -0.7, None), (-0.5, -2, -0.5)],
)
def test_lnas_that_the_vendors_power_up_pinched_off_receive(serve, key, found_v, driven_v):
    path, inside = serve(beamformer={"lna_bias": key, "tr_switch": {}})
    chips = [vendors_chip(path, label) for label in ("BEAM0", "BEAM1")]
    for chip in chips:
        chip.initialize(lna_on=found_v)
    with collect_notes() as notes, connect(path) as bench:
        bench.beamformer.apply(CODES)
    assert inside.truth.codes == CODES
    assert chips[0].lna_bias_out_enable == (driven_v is not None)
    assert chips[0].lna_bias_on == pytest.approx(driven_v or found_v, abs=0.02)
    assert ("is kept" in str(notes)) == (found_v == driven_v)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"lna_bias": "self", "tr_switch": {"pin": "negative", "polarity": 0}},
        {"mode": "tx"},
        {"mode": "tx", "pa_bias": BIAS, "tr_switch": {}},
    ],
)
def test_whatever_the_last_user_left_a_beam_is_applied_and_recalled(serve, keys):
    path, inside = serve(beamformer=keys)
    clean = inside.truth.weights(CODES)
    for seed in range(4):
        for chip in inside.chips:
            chip.leave_used(np.random.default_rng(seed))
        with connect(path) as bench:
            if seed % 2:
                bench.beamformer.store(5, CODES)
                bench.beamformer.recall(5, CODES.on)
            else:
                bench.beamformer.apply(CODES)
        np.testing.assert_array_equal(inside.truth.weights(inside.truth.codes), clean)
        assert not any(chip.unpinched for chip in inside.chips)


@pytest.mark.parametrize("name", ["bias_current_tx", "pa_bias_on", "phase", "hardwaregain"])
def test_a_value_that_is_not_taken_stops_it_before_it_transmits(serve, name):
    path, inside = serve(beamformer={"mode": "tx", "pa_bias": BIAS})
    write = inside.chips[1].write
    with (
        pytest.raises(InstrumentError, match=f"ADAR1000.*{name}.* was set to .* reads back as"),
        connect(path) as bench,
    ):
        inside.chips[1].write = lambda where, text: where[2] == name or write(where, text)
        bench.beamformer.apply(CODES)
    assert not any((("", "", "tx_en"), "1") in chip.writes for chip in inside.chips)


def test_tx_goes_off_on_an_error_even_after_the_connection_drops(serve):
    path, inside = serve(beamformer={"mode": "tx"})
    with pytest.raises(InstrumentError, match=r"beamformer.*lost"), connect(path) as bench:
        bench.beamformer.apply(CODES)
        assert all(chip.is_active("tx") for chip in inside.chips)
        inside.servers["beamformer"].drop_connections()
        bench.beamformer.apply(Codes([1] * 8, 0))
    assert not any(chip.registers["", "", "tx_en"] for chip in inside.chips)


def test_a_code_out_of_range_is_refused_before_any_write(serve):
    path, inside = serve()
    with connect(path) as bench:
        before = inside.iiod.requests
        with pytest.raises(InputError, match="element 2 has gain code 128"):
            bench.beamformer.apply(Codes([0, 128, 0, 0, 0, 0, 0, 0], 0))
        assert inside.iiod.requests == before


@pytest.mark.parametrize(("echo", "works"), [("-0.077000 dB", True), ("-9.625000 dB", False)])
def test_the_probe_tells_kernels_apart(serve, echo, works):
    path, inside = serve()
    read = inside.chips[1].read
    inside.chips[1].read = lambda attribute: echo if read(attribute) == "77" else read(attribute)
    if works:
        with connect(path) as bench:
            assert "BEAM1" in bench.beamformer.identity
    else:
        with pytest.raises(InstrumentError, match=r"BEAM1.*raw gain codes"), connect(path):
            pass


@pytest.mark.parametrize("level", [0, 0xFF])
def test_a_chip_with_no_power_is_not_told_to_update_its_kernel(serve, level):
    path, inside = serve()
    inside.chips[1].idle_bus = level
    with pytest.raises(InstrumentError, match=r"BEAM1 answered .* check its power"), connect(path):
        pass


def test_chips_with_no_labels_are_found_by_the_overlays_names(serve):
    path, inside = serve()
    for number, chip in enumerate(inside.chips):
        chip.label, chip.name = "", f"adar1000_{1 - number}"
    with connect(path) as bench:
        bench.beamformer.apply(CODES)
    assert inside.truth.codes == Codes(*np.roll(CODES.rows, 4, axis=0).T)


def test_a_server_that_answered_is_not_blamed_on_its_address_or_cable(serve):
    def refuse(attribute, text):
        raise OSError(errno.EINVAL, text)

    path, inside = serve()
    with connect(path) as bench:
        inside.chips[0].write = refuse
        with pytest.raises(InstrumentError, match="refused a request while setting") as refused:
            bench.beamformer.apply(CODES)
        inside.servers["beamformer"].stop()
        with pytest.raises(InstrumentError, match="it had answered") as lost:
            bench.beamformer.apply(CODES)
    assert not re.search("address|cable", f"{refused.value} {lost.value}")


def test_faults_name_the_instrument(serve, monkeypatch):
    def fails(path, message, **keys):
        with pytest.raises(InstrumentError, match=f"ADAR1000.*{message}"):
            connect(bench_file(path, beamformer=keys)).__enter__()

    path, _ = serve()
    fails(path, "cannot connect", uri=f"ip:127.0.0.1:{free_port()}")
    fails(path, "it has BEAM0, BEAM1", chips={"BEAM0": [1, 2, 3, 4], "BEAM7": [5, 6, 7, 8]})
    with socket.create_server(("127.0.0.1", 0)) as silent:
        fails(path, "cannot connect", uri=f"ip:127.0.0.1:{silent.getsockname()[1]}")
    monkeypatch.setitem(sys.modules, "adi", None)
    fails(path, "apt install libiio0")


def test_the_nominal_law_is_the_vendors():
    for mode, codes in {"rx": [127, 95, 27, 1], "tx": [127, 86, 34, 7]}.items():
        gains = nominal_table(4, mode).weights(Codes(codes, 32))
        np.testing.assert_allclose(gains, 1j * 10 ** (np.array([0, -3, -10, -20]) / 20), atol=1e-12)


def test_the_emulated_chip_is_as_strict_as_the_real_one(serve):
    path, inside = serve()
    chip = vendors_chip(path)
    assert chip.beam_mem_enable and chip.bias_mem_enable and chip.common_mem_enable
    chip.initialize()
    assert not chip.bias_dac_enable and inside.chips[0].gates_v[0] < -2.4  # it reads inverted
    chip.initialize()
    assert inside.chips[0].unpinched  # by the reset
    chip.mode, chip.channels[0].rx_enable = "rx", True
    assert not inside.truth.codes.on[6]  # its LNA is pinched off
    chip.lna_bias_out_enable = False
    chip.tr_source, chip.mode, channel = "spi", "rx", chip.channels[0]
    channel.rx_enable, channel.rx_gain = True, 128
    assert inside.truth.codes.rows[6].tolist() == [127, 0, 0, 1]  # not latched yet
    chip.latch_rx_settings()
    assert inside.truth.codes.gain[6] == 0
    chip.rx_vm_enable = False
    assert not inside.truth.codes.on[6]
    with pytest.raises(OSError, match="Invalid argument"):
        channel.rx_phase = 1e-05


@pytest.mark.parametrize("bias", [0.7, "-0.7 V", True])
def test_a_wrong_lna_bias_is_told_both_of_its_forms(bias):
    with pytest.raises(InputError, match=r'lna_bias: should be "self", or a number of volts'):
        Bench(bench_file("bench-vna", beamformer={"lna_bias": bias}))
