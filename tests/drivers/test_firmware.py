"""The shipped firmware under the real MicroPython, driven by the real driver over a pty.

What it gives its PIO is then played by an independent assembler and emulator.
"""

import json
import os
import subprocess
import sys
from collections import deque
from itertools import accumulate, cycle, pairwise
from pathlib import Path

import adafruit_pioasm
import mpy_cross
import numpy as np
import pioemu
import pytest
from helpers import Clock

from beamloop.controller.commands.firmware import firmware
from beamloop.drivers import Setup
from beamloop.drivers.switches.pico import PicoSettings
from beamloop.model import InputError, InstrumentError, layouts
from beamloop.model.hardware.switch_table import SwitchTable

BOOT = Path(__file__).with_name("pico_board") / "boot.py"
MICROPYTHON = Path(sys.executable).with_name("micropython")
CLOCK_PIN, START_PIN = 26, 27


class Board:
    def __init__(self, name, start_line, chip):
        tty = pytest.importorskip("tty", reason="there is no pty here")
        self.log, (own_end, self._far_end) = Path(f"{name}.log"), os.openpty()
        tty.setraw(self._far_end)
        self.port = os.ttyname(self._far_end)
        firmware("board")
        command = [MICROPYTHON, BOOT, "board", self.log, f"./{start_line}", chip]
        self.process = subprocess.Popen(command, stdin=own_end, stdout=own_end)
        os.close(own_end)

    def send(self, junk):
        os.write(self._far_end, junk)

    def runs(self, machine=0):
        """Each program that a state machine was given, with the words that followed it."""
        runs = []
        for event in map(json.loads, self.log.read_text().splitlines()):
            if event.get("machine") == machine:
                runs.append((event["program"], []))
            elif "word" in event and machine == 0:
                runs[-1][1].append(event["word"])
        return runs

    def unplug(self):
        self.process.kill()
        self.process.wait(60)

    def close(self):
        self.unplug()
        os.close(self._far_end)


@pytest.fixture
def plug_in():
    closers = []

    def start(elements, start_lines=("start",), chip="RP2040", **keys):
        boards = [Board(f"pico{n}", line, chip) for n, line in enumerate(start_lines)]
        closers.extend(board.close for board in boards)
        table = {"driver": "pico", "port": [board.port for board in boards], "timeout": "20 s"}
        switch = PicoSettings.parse(table | keys).connect(Setup(layouts.line(elements, 0.5)))
        closers.append(switch.close)
        return switch, *boards

    yield start
    for close in reversed(closers):
        close()


def emulate(program, words, cycles, inputs=lambda clock: 0):
    """The level of the GPIOs after each cycle."""
    text = program["text"].replace("irq 0", "nop")  # the emulator has no flags; both take a cycle
    assembled = adafruit_pioasm.Program(text)
    out_count, set_count = (len(program.get(key, ())) for key in ("out_init", "set_init"))
    out_base, set_base = program.get("out_base", 0), program.get("set_base", 0)
    outputs = (2**out_count - 1) << out_base | (2**set_count - 1) << set_base

    def read_pins(clock: int):
        return inputs(clock)

    steps = pioemu.emulate(
        list(assembled.assembled),
        stop_when=lambda _, state: state.clock >= cycles,
        initial_state=pioemu.State(pin_directions=outputs, transmit_fifo=deque(words)),
        input_source=read_pins,
        auto_pull=program.get("autopull", False),
        wrap_target=assembled.pio_kwargs.get("wrap_target", 0),
        out_base=out_base,
        out_count=out_count,
        set_base=set_base,
        set_count=set_count,
    )
    return [b.pin_values & outputs for a, b in steps for _ in range(b.clock - a.clock)]


def edges(levels):
    """(cycle, new level) of every change, from all LOW."""
    return [(n, now) for n, (then, now) in enumerate(pairwise([0, *levels])) if then != now]


def expected_edges(*tables):
    masks = [mask for table in tables for mask in table.masks]
    times = accumulate((ticks for table in tables for ticks in table.ticks), initial=0)
    return list(zip(times, masks, strict=False))


def random_table(seed, segments, limits, longest):
    random = np.random.default_rng(seed)
    masks = random.integers(1, 2**limits.channels, segments).tolist()
    ticks = [limits.min_ticks, *random.integers(limits.min_ticks, longest, segments - 1).tolist()]
    return SwitchTable(tuple(masks), tuple(ticks), limits.clock_hz, limits.channels)


def let_it_play(switch, table, polls):
    """The model's DMA moves a few words for each request."""
    for _ in range(polls):
        switch.play(table)


def test_every_file_compiles_for_the_picos_processor():
    for path in firmware("board"):
        assert mpy_cross.run("-march=armv6m", str(path)).wait(60) == 0
        assert path.with_suffix(".mpy").read_bytes().startswith(b"M")


def test_the_files_are_written_again_but_a_changed_one_is_kept():
    assert firmware("board") == firmware("board")
    Path("board/main.py").write_text("mine")
    with pytest.raises(InputError, match=r"main\.py: already exists"):
        firmware("board")
    assert Path("board/main.py").read_text() == "mine"


def test_it_starts_with_every_pin_low_and_holds_masks(plug_in):
    switch, board = plug_in(23)
    assert switch.identity == "Pico e661"
    assert json.loads(board.log.read_text().splitlines()[0]) == {"hertz": switch.limits.clock_hz}
    switch.hold(0x7FFFFF)
    switch.hold(0x400005)
    switch.make_safe()
    ((program, words),) = board.runs()  # one run: nothing drops the pins between two masks
    assert program["out_init"] == [2] * 23  # PIO.OUT_LOW
    assert words[0] == 0
    assert [level for _, level in edges(emulate(program, words, 20))] == [0x7FFFFF, 0x400005, 0]


@pytest.mark.parametrize("chip", ["RP2040", "RP2350"])
def test_every_edge_is_on_its_tick_through_swaps_between_lengths(plug_in, chip):
    switch, board = plug_in(23, chip=chip)
    tables = [random_table(n, size, switch.limits, 14) for n, size in enumerate([5, 47, 2, 9])]
    for table in tables:
        let_it_play(switch, table, polls=len(table.masks) + 2)
    program, words = board.runs()[-1]
    found = edges(emulate(program, words, 10 * len(words)))[: len(words) // 2]

    played, masks = [], [mask for _, mask in found]
    for table in tables:  # whole periods of each, in order, and then a part of one
        assert masks[: len(table.masks)] == list(table.masks)
        while masks[: len(table.masks)] == list(table.masks):
            played.append(table)
            del masks[: len(table.masks)]
    assert len(masks) < len(tables[-1].masks) and len(played) > 2 * len(tables)
    on_time = expected_edges(*played, tables[-1])[: len(found)]
    assert [(n - found[0][0], mask) for n, mask in found] == on_time


def test_two_picos_with_unequal_crystals_keep_in_step(plug_in):
    switch, leader, follower = plug_in(30, ["start", "start"], synchronized=True)
    table = random_table(0, 12, switch.limits, 5)
    let_it_play(switch, table, polls=14)
    assert not follower.runs(machine=1)
    cycles = 10 * 3 * sum(table.ticks) + 40
    lines = [0] * 23 + emulate(leader.runs(machine=1)[-1][0], [], cycles)
    assert {level >> CLOCK_PIN for level in lines} == {0, 0b10, 0b11}

    seen = []
    for board, speed, shift in (
        (leader, 1, 0),
        (follower, 1.01, 15),
    ):  # 300 times a crystal's error
        program, words = board.runs()[-1]
        levels = emulate(program, words, cycles, lambda n, speed=speed: lines[int(n / speed)])
        found = edges(levels)[:30]
        seen.append([n / speed for n, _ in found])
        wanted = expected_edges(table, table, table)[:30]
        assert [mask for _, mask in found] == [mask >> shift & 0x7FFF for _, mask in wanted]
    assert np.array_equal(np.array(seen[0]) - seen[0][0], [10 * tick for tick, _ in wanted])
    assert np.abs(np.subtract(*seen)).max() <= 1


def test_a_follower_with_no_start_line_is_reported(plug_in, monkeypatch):
    switch, _, follower = plug_in(30, ["start", "loose"], synchronized=True)
    clock = Clock(monkeypatch, "switches.pico")
    sleep = clock.sleep
    clock.sleep = lambda seconds: sleep(1)  # so that its 20 s are 20 questions
    with pytest.raises(InstrumentError, match=f"{follower.port}.*check GP26, GP27"):
        switch.play(random_table(0, 3, switch.limits, 5))


def test_junk_and_a_cut_off_upload_leave_the_table_playing(plug_in):
    switch, board = plug_in(8)
    table = random_table(1, 3, switch.limits, 20)
    switch.play(table)
    link = switch._links[0]
    link.ask("load", "own", 2)
    link.ask("data", 0, 255, 100)
    board.send(b"\x03\x04$9 data 1 17" + np.random.default_rng(0).bytes(2000) + b"x" * 1500)
    for request, refusal in (("verify", "incomplete"), ("start", "not verified")):
        with pytest.raises(InstrumentError, match=refusal):
            link.ask(request, 0)
    let_it_play(switch, table, polls=6)
    _, (_, words) = board.runs()
    assert len(words) > 30 and all(a == b for a, b in zip(words[::2], cycle(table.masks)))


def test_an_unplugged_port_is_an_instrument_fault(plug_in):
    switch, board = plug_in(8)
    board.unplug()
    with pytest.raises(InstrumentError, match=f"Pico at {board.port}.*still plugged in"):
        switch.hold(1)
