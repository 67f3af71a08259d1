"""The serial protocol, and the drivers of switch controllers against their emulators."""

import time
import zlib
from itertools import cycle
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import Clock, bench_file, free_port

from beamloop.controller import Bench, emulate
from beamloop.drivers.firmware.commands import CHANNELS, MAX_SEGMENTS, MAX_TICKS
from beamloop.drivers.firmware.frames import MAX_LINE, REPLY, REQUEST, decode, encode
from beamloop.drivers.protocols import LinkError
from beamloop.drivers.switches.link import pack
from beamloop.model import InputError, InstrumentError
from beamloop.model.errors import collect_notes
from beamloop.model.hardware.switch_table import SwitchTable

NUMATO = {"driver": "numato", "gpios": 16, "synchronized": None, "period": None}


@pytest.fixture
def connect():
    """The switch of bench-switches30 with changed keys, and the emulators behind it."""
    running = []

    def start(count=30, **keys):
        file = bench_file("bench-switches30", array={"count": count}, switch=keys, positioner=None)
        running.append(emulation := emulate(file, free_ports=True))
        bench = Bench(emulation.path)
        running.append(switch := bench.settings["switch"].connect(bench._setup))
        return switch, emulation._loopback

    yield start
    for each in running:
        each.close()


def table_for(switch, masks, ticks):
    return SwitchTable(tuple(masks), tuple(ticks), switch.limits.clock_hz, switch.limits.channels)


def words(rack):
    return [
        list(pins.table.words) if pins.is_playing else pins.mask for pins in rack.truth.gate.pins
    ]


def test_a_frame_is_as_documented():
    assert encode(REQUEST, 12, "hold", 5) == b"$12 hold 5*%08x\n" % zlib.crc32(b"12 hold 5")
    assert decode(REQUEST, b"\xff$$junk" + encode(REQUEST, 12, "hold", 5)) == (12, ["hold", "5"])
    assert decode(REPLY, encode(REQUEST, 12, "hold", 5)) is None  # an echo
    longest = encode(REQUEST, 9999, "data", MAX_SEGMENTS, *[2**CHANNELS - 1, MAX_TICKS] * 20)
    assert len(longest) < MAX_LINE


def mangle(frame, random):
    data, at = bytearray(frame), int(random.integers(len(frame)))
    match random.integers(4):
        case 0:
            data[at] ^= 1 << int(random.integers(8))
        case 1:
            del data[at : at + int(random.integers(1, 9))]
        case 2:
            data[at:at] = random.bytes(int(random.integers(1, 9)))
        case 3:
            del data[at:]
    return bytes(data)


def test_a_mangled_frame_is_read_rightly_or_not_at_all():
    random, lost = np.random.default_rng(0), 0
    for sequence in range(5000):
        sent = ["data", *map(str, random.integers(2**23, size=random.integers(8)))]
        found = decode(REQUEST, mangle(encode(REQUEST, sequence, *sent), random))
        assert found in (None, (sequence, sent))
        assert decode(REQUEST, random.bytes(int(random.integers(40)))) is None
        lost += found is None
    assert lost > 4500


def test_no_sound_frame_of_nonsense_upsets_the_controller_or_its_table(connect):
    switch, rack = connect(8, port="COM1", synchronized=False)
    switch.play(table_for(switch, [1, 2], [10, 20]))
    random, pico = np.random.default_rng(1), rack.controllers[0]
    verbs = ["load", "data", "verify", "start", "lead", "status", "limits", "_answer", "x"]
    values = ["own", "shared", "0", "1", "2", "5", "-1", "1e3", "0x1", "9" * 40, "8388608"]
    answers = set()
    for sequence in range(1, 4000):
        sent = [random.choice(verbs), *random.choice(values, random.integers(4))]
        number, answer = decode(
            REPLY, pico.respond(encode(REQUEST, sequence, *sent).decode(), None)
        )
        assert number == sequence and words(rack) == [[1, 10, 2, 20]]
        answers.add(" ".join(answer[:3]))
    assert {"ok", "error unknown command", "error out of", "error upload incomplete"} <= answers


def test_an_upload_that_differs_from_its_checksum_never_plays(connect):
    switch, rack = connect(8, port="COM1", synchronized=False)
    switch.play(table_for(switch, [1, 2], [10, 20]))
    wrong = pack("own", [3, 4], [10, 20])
    wrong.words[0] = 7
    with pytest.raises(InstrumentError, match="upload corrupt"):
        switch._links[0].upload(wrong)
    with pytest.raises(InstrumentError, match="not verified"):
        switch._links[0].ask("start", wrong.crc)
    assert words(rack) == [[1, 10, 2, 20]]


def test_tables_arrive_whole_over_a_line_that_mangles_and_repeats(connect, monkeypatch):
    switch, rack = connect(timeout="60 s")
    monkeypatch.setattr("beamloop.drivers.switches.link._TRIES", 400)  # one each 0.15 s
    random, faults, turns = np.random.default_rng(2), [], cycle(range(12))
    for pico in rack.controllers:

        def noisy(line, read, respond=pico.respond):
            faults.append(fault := next(turns) if line else None)
            line = mangle(line.encode(), random).decode("latin-1") if fault == 0 else line
            reply = respond(line, read)
            junk = b"MicroPython v1.24\r\n>>> !" + random.bytes(20)
            return {1: mangle(reply or b"x", random), 2: junk + reply, 3: reply * 2}.get(
                fault, reply
            )

        pico.respond = noisy
    for _ in range(4):
        masks, ticks = random.integers(2**30, size=50).tolist(), random.integers(1, 99, 50).tolist()
        switch.play(table_for(switch, masks, ticks))
        low, high = words(rack)
        assert [a | b << 15 for a, b in zip(low[::2], high[::2], strict=True)] == masks
        assert low[1::2] == high[1::2] == ticks
    assert {0, 1, 2, 3} <= set(faults)


def test_a_controller_that_was_reset_is_greeted_and_loaded_again(connect):
    switch, rack = connect()
    table = table_for(switch, [1, 1 << 29], [10, 20])
    switch.play(table)
    rack.controllers[0].reset()
    assert words(rack) == [0, 0]
    with collect_notes() as notes:
        switch.play(table)
    assert words(rack) == [[1, 10, 0, 20], [0, 10, 1 << 14, 20]]
    assert "was reset" in notes[0]


@pytest.mark.parametrize("keys", [{}, NUMATO])
def test_a_reset_during_a_reading_is_noticed_and_mended_if_the_state_is_known(connect, keys):
    switch, rack = connect(**keys)
    switch.hold(2**30 - 1)
    switch.confirm()
    rack.controllers[1].reset()
    with pytest.raises(LinkError, match=r"switch \(.* during a reading"):
        switch.confirm()
    assert words(rack) == [2**15 - 1] * 2
    switch.confirm()

    switch.close()
    path = bench_file("bench-switches30", switch=keys | rack.addresses["switch"])
    with pytest.raises(InstrumentError, match="apply th") as lost, Bench(path, ["switch"]) as bench:
        bench.switch.confirm()
        rack.controllers[0].reset()
        bench.switch.confirm()
    assert not isinstance(lost.value, LinkError)


def test_a_table_plays_although_the_last_user_left_another_controller_leading(connect):
    switch, rack = connect()
    first, second = switch._links
    switch.play(table_for(switch, [1, 2], [10, 20]))
    left = pack("shared", [3, 4], [10, 20])
    first.ask("stop")
    for link in (first, second):
        link.upload(left)
        link.ask("start", left.crc)
    second.ask("lead")
    switch.close()
    with Bench(
        bench_file("bench-switches30", switch=rack.addresses["switch"]), ["switch"]
    ) as bench:
        bench.switch.play(table_for(switch, [1, 1 << 29], [10, 20]))
    assert [pins.leads for pins in rack.truth.gate.pins] == [True, False]


@pytest.mark.parametrize("keys", [{}, NUMATO])
def test_whatever_the_last_user_left_a_mask_is_held(connect, keys):
    switch, rack = connect(**keys)
    switch.close()
    bench = Bench(
        bench_file("bench-switches30", switch=keys | rack.addresses["switch"]), ["switch"]
    )
    random = np.random.default_rng(0)
    for controller in rack.controllers:
        controller.leave_used(random)
    assert words(rack) != [0, 0]
    rack.controllers[0].echoes_capitals = True  # if it is a Numato
    with bench:
        bench.switch.hold(0x2AAA_0005)
    assert [mask & 0x7FFF for mask in words(rack)] == [5, 0x2AAA_0005 >> 15]


def test_a_pico_that_was_left_at_its_prompt_says_so(connect, monkeypatch):
    switch, rack = connect(8, port="COM1", synchronized=False, timeout="20 s")
    rack.controllers[0].is_at_prompt = True
    clock, port = Clock(monkeypatch, "switches.link"), switch._links[0].port
    read_until = port.read_until

    def each_line_takes_5_s(end, deadline):
        clock.sleep(5)
        return read_until(end, time.monotonic() + 20) if clock.now_s <= deadline + 10 else None

    port.read_until = each_line_takes_5_s
    with pytest.raises(InstrumentError, match="at MicroPython's prompt"):
        switch.hold(1)


def test_controllers_swap_in_place_only_when_the_period_stays(connect):
    switch, rack = connect()
    switch.play(table_for(switch, [1, 2], [10, 20]))
    heard, respond = [], rack.controllers[1].respond
    rack.controllers[1].respond = lambda line, read: heard.append(line) or respond(line, read)
    switch.play(table_for(switch, [1, 2, 3], [10, 10, 10]))
    assert "start" in str(heard) and "stop" not in str(heard)
    switch.play(table_for(switch, [1, 2], [10, 30]))
    assert "stop" in str(heard)


def test_controllers_on_their_own_clocks_are_refused_pulse_starts(connect):
    switch, rack = connect(synchronized=False)
    with pytest.raises(InputError, match="synchronized = true"):
        switch.play(table_for(switch, [1, 1 << 29], [10, 20]))
    assert words(rack) == [0, 0]
    switch.play(table_for(switch, [1, 2], [10, 20]))  # all on one of them
    switch.play(table_for(switch, [1 | 1 << 29, 1, 0], [10, 10, 10]))  # all from the beginning
    assert words(rack) == [[1, 10, 1, 10, 0, 10], [1 << 14, 10, 0, 10, 0, 10]]


@pytest.mark.parametrize(
    ("ticks", "message"),
    [
        ([2, 498], "nearest period that fits is 10 us"),  # 4 us, times 5 / 2
        ([2**28, 10], "nearest period that fits is 1073741.864 us"),
        ([2**27, 1], "no period fits"),
        ([5, 5] * 257, "514 segments"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(connect, ticks, message):
    switch, rack = connect(8, port="COM1", synchronized=False)
    with pytest.raises(InputError, match=message):
        switch.play(table_for(switch, [1, 2] * (len(ticks) // 2), ticks))
    assert words(rack) == [0]


def test_elements_go_to_their_pins_and_one_with_no_switch_stays_on(connect):
    switch, rack = connect(5, elements=[[3, 0, 1], [5, 4]])
    switch.hold(0b01011)
    assert words(rack) == [0b100, 0b10]
    conducts = np.abs(rack.truth.gate.coefficients(np.zeros(1, int))[0]) > 0.5
    assert conducts.tolist() == [True, True, False, True, False]
    with pytest.raises(InputError, match="element 2 is to be turned OFF, and has no switch"):
        switch.hold(0b11101)


def test_the_virtual_switches_agree_with_an_fft_of_their_waveforms(connect):
    switch, rack = connect(3, port="COM1", synchronized=False)
    masks, ticks = [0b001, 0b011, 0b010, 0b111, 0b101], [300, 500, 700, 400, 600]
    switch.play(table_for(switch, masks, ticks))
    bank, fine, harmonics = rack.truth.gate, 16, np.arange(-5, 6)
    for n, found in enumerate(bank.coefficients(harmonics).T):
        wave = np.repeat(np.array(masks) >> n & 1, fine * np.array(ticks))
        steps = wave - np.roll(wave, 1)
        rise, fall = (round(delay[n] * 125e6 * fine) for delay in (bank.rise_s, bank.fall_s))
        late = np.cumsum(np.roll(steps > 0, rise) * 1 - np.roll(steps < 0, fall))
        passed = bank.on[n] * np.where(late > late.min(), 1, bank.leakage[n])
        assert found == pytest.approx(np.fft.fft(passed)[harmonics] / len(wave), abs=2e-4)


def test_one_unplugged_controller_does_not_keep_the_other_from_safety(connect):
    switch, rack = connect()
    switch.hold(2**30 - 1)
    rack.servers["switch 1"].stop()
    with pytest.raises(InstrumentError, match=r"Pico at socket.*still plugged in"):
        switch.make_safe()
    assert words(rack) == [2**15 - 1, 0]


def test_a_missing_port_and_a_stranger_are_named(connect, monkeypatch):
    def opened(port):
        keys = {"port": port, "timeout": "20 s", "elements": [1]}
        return Bench(bench_file("bench-switches30", switch=keys), roles=["switch"])

    for port in ("no-such-port", f"socket://127.0.0.1:{free_port()}"):
        with pytest.raises(InstrumentError, match=f"{port}.*cannot be opened"), opened(port):
            pass
    _, rack = connect(**NUMATO)
    hasty = SimpleNamespace(monotonic=lambda: 100 * time.monotonic())
    for module in ("switches.link", "serial_port"):
        monkeypatch.setattr(f"beamloop.drivers.{module}.time", hasty)
    with pytest.raises(InstrumentError, match="beamloop firmware"):
        opened(rack.addresses["switch"]["port"][0]).__enter__()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"port": "COM1"}, "30 switches do not fit a controller's 23 pins"),
        ({"port": ["COM1", "COM1"]}, "listed twice"),
        ({"port": "http://127.0.0.1:1"}, "not a serial port"),
        ({"port": ""}, "not a serial port"),
        ({"elements": [1, 2]}, "one list for each of the 2 ports"),
        ({"elements": [[1], [1]]}, "each once"),
        ({"elements": [[1], [31]]}, "from 1 to 30"),
        ({"period": 20}, "has no unit"),
        (NUMATO | {"period": "1 s"}, 'unknown key "period"'),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Bench(bench_file("bench-switches30", switch=keys))


def test_a_numato_holds_states_leaves_other_pins_alone_and_refuses_modulation(connect):
    switch, rack = connect(**NUMATO)
    assert switch.limits is None and "Numato EMULATED" in switch.identity
    switch.hold(0x2AAA_0005)
    assert words(rack) == [5, 0x2AAA_0005 >> 15]
    assert rack.controllers[0].registers["iodir"] == 0x8000  # the sixteenth is still an input
    with pytest.raises(InputError, match="must not be modulated"):
        switch.play(SwitchTable((1, 2), (10, 10), 1e3, 30))
    rack.controllers[0].reset()
    switch.hold(6)
    assert words(rack) == [6, 0]
    switch.make_safe()
    assert words(rack) == [0, 0]


def test_a_numato_of_another_size_or_with_a_shorted_pin_is_reported(connect):
    switch, rack = connect(**NUMATO)
    keys = NUMATO | rack.addresses["switch"] | {"gpios": 32}
    with pytest.raises(InputError, match=r"gpios: .* has 16"):
        Bench(bench_file("bench-switches30", switch=keys), roles=["switch"]).__enter__()
    pins = rack.truth.gate.pins[0]
    pins.hold = lambda mask, hold=pins.hold: hold(mask & ~4)
    with pytest.raises(InstrumentError, match="GPIO 2 does not read back"):
        switch.hold(7)


@pytest.mark.parametrize("keys", [{}, NUMATO])
def test_switches_go_off_over_a_new_connection_if_the_old_one_has_dropped(connect, keys):
    switch, rack = connect(**keys)
    switch.hold(2**30 - 1)
    rack.servers["switch 1"].drop_connections()
    switch.make_safe()
    assert words(rack) == [0, 0]
