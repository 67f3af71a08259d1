"""Runs the firmware's main.py under MicroPython for Unix, over a model of what that lacks.

Usage: micropython boot.py FIRMWARE_FOLDER LOG START_LINE CHIP

The model is the DMA of an RP2040 or an RP2350, register by register but with no timing, and the
PIO's assembler and FIFO. LOG gets each program that is loaded, as pioasm text, and each word that
reaches the FIFO, for a PIO emulator to play. The file START_LINE exists while a board drives the
shared lines.
"""

# ruff: noqa: PTH107, PTH123, PTH208 (MicroPython has no pathlib)

import json
import os
import sys

folder, log_path, start_line, chip = sys.argv[1:]
DMA_BASE, TX_FIFO, FDEBUG, IRQ = 0x50000000, 0x50200010, 0x50200008, 0x50200030
WORDS_A_STEP = 7  # no multiple of a table, so that requests arrive in the middle of periods
READ, WRITE, COUNT, CTRL = range(4)
ALIASES = [READ, WRITE, COUNT, CTRL, CTRL, READ, WRITE, COUNT]
ALIASES += [CTRL, COUNT, READ, WRITE, CTRL, WRITE, COUNT, READ]
FIELDS = {  # the width, and the shift on an RP2040 and on an RP2350
    "enable": (1, 0, 0),
    "size": (2, 2, 2),
    "inc_read": (1, 4, 4),
    "inc_write": (1, 5, 6),
    "ring_size": (4, 6, 8),
    "ring_sel": (1, 10, 12),
    "chain_to": (4, 11, 13),
    "treq_sel": (6, 15, 17),
    "irq_quiet": (1, 21, 23),
}
USUAL = {"enable": 1, "size": 2, "inc_read": 1, "inc_write": 1, "treq_sel": 0x3F, "irq_quiet": 1}
buffers, channels, machines = [], [], {}


def log(**event):
    with open(log_path, "a") as file:
        file.write(json.dumps(event) + "\n")


def addressof(buffer):
    if not any(buffer is known for known in buffers):
        buffers.append(buffer)
    return 0x20000000 + 0x2000 * [buffer is known for known in buffers].index(True)


def load(address):
    return buffers[(address - 0x20000000) // 0x2000][address % 0x2000 // 4]


def store(address, word):
    if address == TX_FIFO:
        machines[0].put(word)
    else:
        channels[(address - DMA_BASE) // 64].store(address % 64 // 4, word)


def place(name):
    """A field's mask and shift."""
    width, *shifts = FIELDS[name]
    return (1 << width) - 1, shifts[["RP2040", "RP2350"].index(chip)]


def field(ctrl, name):
    mask, shift = place(name)
    return ctrl >> shift & mask


class Registers:
    def __init__(self, address):
        self.address = address

    def __getitem__(self, part):
        return Registers(self.address + 4 * part.start)


class DMA:
    def __init__(self):
        self.channel, self.values, self.left = len(channels), [0] * 4, 0
        self.registers = Registers(DMA_BASE + 64 * self.channel)
        channels.append(self)

    def pack_ctrl(self, default=None, **fields):
        ctrl = default
        if default is None:  # as MicroPython 1.24 has it: the chain is where an RP2040 keeps it
            ctrl = (
                sum(value << place(name)[1] for name, value in USUAL.items()) | self.channel << 11
            )
        for name, value in fields.items():
            mask, shift = place(name)
            ctrl = ctrl & ~(mask << shift) | int(value) << shift
        return ctrl

    def config(self, trigger=False, **values):
        for name, value in values.items():
            if not isinstance(value, int):
                value = value.address if isinstance(value, Registers) else addressof(value)
            self.values[["read", "write", "count", "ctrl"].index(name)] = value
        if trigger:
            self.active(1)

    def store(self, register, word):
        self.values[ALIASES[register]] = word
        if register % 4 == 3:
            self.active(1)

    def active(self, on):
        assert not (on and self.left), "a busy channel was triggered"
        self.left = self.values[COUNT] if on and self.values[CTRL] & 1 else 0

    @property
    def read(self):
        run()
        return self.values[READ]

    @property
    def ctrl(self):
        return self.values[CTRL]

    @ctrl.setter
    def ctrl(self, value):
        self.values[CTRL] = value

    def transfer(self):
        source, target, _, ctrl = self.values
        assert field(ctrl, "size") == 2 and (field(ctrl, "treq_sel") == 0) == (target == TX_FIFO)
        for side, address, name in ((READ, source, "inc_read"), (WRITE, target, "inc_write")):
            bits = field(ctrl, "ring_size") if field(ctrl, "ring_sel") == side else 0
            moving = (1 << (bits or 32)) - 1
            self.values[side] = address & ~moving | (address + 4 * field(ctrl, name)) & moving
        self.left -= 1
        store(target, load(source))
        if not self.left and field(ctrl, "chain_to") != self.channel:
            channels[field(ctrl, "chain_to")].active(1)


def run():
    """Let the PIO take a few words."""
    for _ in range(WORDS_A_STEP * machines[0].has_started()):
        for channel in channels:
            if channel.left:
                channel.transfer()


class PIO:
    OUT_LOW, JOIN_TX = 2, 1


class Line:
    """One instruction, as pioasm text."""

    def __init__(self, text):
        self.text = text

    def __getitem__(self, delay):
        self.text += f" [{delay}]"


def asm_pio(**config):
    def assemble(function):
        lines = []

        def emitter(form):
            return lambda *operands: lines.append(Line(form.format(*operands))) or lines[-1]

        forms = {"out": "out {} {}", "set": "set {} {}", "jmp": "jmp {} {}", "irq": "irq {}"}
        forms |= {"wait": "wait {} {} {}", "pull": "pull", "label": "{}:"}
        forms |= {"wrap_target": ".wrap_target"}
        names = function.__globals__  # the real assembler also hides the module's own
        before = names.copy()
        names.clear()
        names.update({name: emitter(form) for name, form in forms.items()})
        names.update({"pins": "pins", "x": "x", "x_dec": "x--", "gpio": "gpio"})
        function()
        names.clear()
        names.update(before)
        return {"text": "\n".join([line.text for line in lines])} | config

    return assemble


class StateMachine:
    def __init__(self, number):
        self.number, self.on, machines[number] = number, False, self

    def init(self, program, **bases):
        self.program, self.on = program, False
        log(machine=self.number, program=program | {key: pin.number for key, pin in bases.items()})

    def active(self, on=None):
        if self.number == 1 and on is not None and bool(on) != self.on:
            open(start_line, "w").close() if on else os.remove(start_line)
        self.on = self.on if on is None else bool(on)
        return self.on

    def put(self, word):
        log(word=word)

    def has_started(self):
        directory, name = start_line.rsplit("/", 1)
        return self.on and ("wait" not in self.program["text"] or name in os.listdir(directory))


class Flags:
    def __getitem__(self, address):
        return {FDEBUG: 0, IRQ: int(machines[0].has_started())}[address]

    def __setitem__(self, address, value):
        assert (address, value) in ((FDEBUG, 1 << 24), (IRQ, 1))


class Pin:
    IN, PULL_DOWN = 0, 2

    def __init__(self, number, mode=None, pull=None):
        self.number = number


def freq(hertz):
    log(hertz=hertz)


def unique_id():
    return b"\xe6\x61"


mem32 = Flags()
sys.modules["rp2"] = sys.modules["machine"] = sys.modules["uctypes"] = __import__("__main__")
sys.path.insert(0, folder)
__import__("main")
