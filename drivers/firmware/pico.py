"""The pins of a Raspberry Pi Pico: PIO times every edge, and DMA feeds it with no help from Python.

GP0 to GP22 drive the switches. GP26 is the shared clock and GP27 the start line.
"""

# ruff: noqa: F821 (the assembler supplies the names of the PIO's instructions)

from array import array

import machine
from micropython import const
from rp2 import DMA, PIO, StateMachine, asm_pio
from uctypes import addressof

from .commands import CHANNELS, CLOCKS, Pins, Table

_CLOCK_PIN = const(26)
_START_PIN = const(27)

# From the RP2040's data sheet, for state machine 0 of PIO 0. Writing a 1 clears either flag.
_TX_FIFO, _TX_DREQ = 0x50200010, 0
_FDEBUG, _TX_STALLED = 0x50200008, 1 << 24
_IRQ, _STARTED = 0x50200030, 1
_UNPACED = 0x3F
_COUNT, _READ_AND_TRIGGER = 14, 15  # the last two registers of a DMA channel

_player = {"out_init": (PIO.OUT_LOW,) * CHANNELS, "autopull": True, "fifo_join": PIO.JOIN_TX}


@asm_pio(**_player)
def _static() -> None:
    out(pins, 32)


@asm_pio(**_player)
def _on_own_clock() -> None:
    """A segment takes x + 3 cycles."""
    pull()
    irq(0)
    wrap_target()
    out(pins, 32)
    out(x, 32)
    label("tick")
    jmp(x_dec, "tick")


@asm_pio(**_player)
def _on_shared_clock() -> None:
    """A segment takes x + 1 rising edges of the shared clock."""
    pull()
    wait(1, gpio, _START_PIN)
    wait(0, gpio, _CLOCK_PIN)
    wait(1, gpio, _CLOCK_PIN)
    irq(0)
    wrap_target()
    out(pins, 32)
    out(x, 32)
    label("tick")
    wait(0, gpio, _CLOCK_PIN)
    wait(1, gpio, _CLOCK_PIN)
    jmp(x_dec, "tick")


@asm_pio(set_init=(PIO.OUT_LOW, PIO.OUT_LOW))
def _shared_lines() -> None:
    """The start line high, and the clock at a tenth of the system's."""
    set(pins, 0b10)[4]
    set(pins, 0b11)[4]


_PROGRAMS = {"own": (_on_own_clock, 3), "shared": (_on_shared_clock, 1)}
"""Each clock's program, and the ticks that a segment takes beyond its count."""


def _control(channel: DMA, **fields: int) -> int:
    """A control word: by default for unpaced words, with no interrupt and no chain.

    It is built from nothing, for on a Pico 2 MicroPython 1.24 and 1.25 put their default chain in
    the bits of the ring.
    """
    usual = {"enable": 1, "size": 2, "inc_read": 1, "inc_write": 1, "irq_quiet": 1}
    usual.update(treq_sel=_UNPACED, chain_to=channel.channel)  # a chain to itself is none
    usual.update(fields)
    return channel.pack_ctrl(default=0, **usual)


class _Reel:
    """A table as the DMA reads it: a header, with the length and the address of its words."""

    def __init__(self, table: Table) -> None:
        self.table, self._words = table, array("I", table.words)
        for index in range(1, len(self._words), 2):
            self._words[index] -= _PROGRAMS[table.clock][1]
        self.header = array("I", [len(self._words), addressof(self._words)])


class PicoPins(Pins):
    """Three DMA channels run in a ring, once a period.

    `_feeder` moves a table's words to the PIO. Then `_chooser` hands the address in `_next` to
    `_loader`, which copies the header there into the feeder's registers. So one write to `_next`
    swaps tables at the end of a period, whatever their lengths.
    """

    def __init__(self) -> None:
        machine.freq(CLOCKS["own"][0])
        self._player, self._leader = StateMachine(0), StateMachine(1)
        self._feeder, self._chooser, self._loader = DMA(), DMA(), DMA()
        self._next = array("I", [0])
        self._reels: list[_Reel] = []  # all that the DMA may yet read, kept from the collector
        self._restart(_static)
        self._player.active(1)

    def hold(self, mask: int) -> None:
        if self._reels:
            self._restart(_static)
            self._player.active(1)
        self._player.put(mask)

    def play(self, table: Table) -> None:
        state, present = self.status()
        swap = state == "playing" and present.clock == table.clock
        if not swap:
            self._restart(_PROGRAMS[table.clock][0])
        self._reels.append(_Reel(table))
        self._next[0] = addressof(self._reels[-1].header)
        if not swap:
            self._start_feeding()
            self._player.active(1)

    def lead(self) -> None:
        if not self._leader.active():
            self._leader.init(_shared_lines, set_base=machine.Pin(_CLOCK_PIN))
            self._leader.active(1)

    def status(self) -> "tuple[str, Table | None]":
        if not self._reels:
            return "holding", None
        last_read = self._loader.read - 8
        while last_read in [addressof(reel.header) for reel in self._reels[1:]]:
            self._reels.pop(0)
        table = self._reels[0].table
        if machine.mem32[_FDEBUG] & _TX_STALLED:
            return "starved", table
        return "playing" if machine.mem32[_IRQ] & _STARTED else "armed", table

    def _restart(self, program: list) -> None:
        """Every switch OFF, everything halted, and the program loaded."""
        channels = (self._feeder, self._chooser, self._loader)
        for channel in channels:  # none may trigger another while they are being aborted
            channel.ctrl = _control(channel, enable=False)
        for channel in channels:
            channel.active(0)
        self._reels = []
        self._player.init(program, out_base=machine.Pin(0))
        self._leader.active(0)
        for number in (_CLOCK_PIN, _START_PIN):
            machine.Pin(number, machine.Pin.IN, machine.Pin.PULL_DOWN)
        machine.mem32[_FDEBUG], machine.mem32[_IRQ] = _TX_STALLED, _STARTED

    def _start_feeding(self) -> None:
        feeder, chooser, loader = self._feeder, self._chooser, self._loader
        feeder.config(
            write=_TX_FIFO,
            ctrl=_control(feeder, inc_write=False, treq_sel=_TX_DREQ, chain_to=chooser.channel),
        )
        loader.config(
            write=feeder.registers[_COUNT:],
            count=2,
            ctrl=_control(loader, ring_sel=True, ring_size=3),  # its writes wrap after 8 bytes
        )
        chooser.config(
            read=self._next,
            write=loader.registers[_READ_AND_TRIGGER:],
            count=1,
            ctrl=_control(chooser, inc_read=False, inc_write=False),
            trigger=True,
        )
