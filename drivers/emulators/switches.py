"""Switch controllers for the virtual bench: in process, and as rows of the loopback's table."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ...model.arrays.base import Array
from ..firmware.commands import CHANNELS, CLOCKS, Controller, Pins
from ..firmware.frames import REQUEST, encode
from ..protocols import EMULATED, Setup
from ..serial_port import Port
from ..switches.link import PROMPT, pack
from ..switches.numato import NumatoSettings
from ..switches.pico import FirmwareSettings, Picos, PicoSettings
from .emulator import Emulator, Rack
from .server import HOST
from .switch_bank import SwitchBank, VirtualPins
from .virtual import truth_of

_URL, _BANK = f"socket://{HOST}:{{}}", "virtual switches"


class Pico:
    """The firmware's own code, over virtual pins."""

    def __init__(self, pins: Pins, number: int) -> None:
        self._pins, self._serial = pins, f"{EMULATED}-{number}"
        self.reset()

    def reset(self) -> None:
        self._controller = Controller(self._pins, self._serial)
        self.is_at_prompt = False
        """Whether Ctrl-C has stopped the firmware, as a tool that copies files does."""

    def leave_used(self, random: np.random.Generator) -> None:
        """Holding a mask, or playing or leading a table, with an upload left half done."""
        self.reset()
        if random.random() < 0.05:
            self.is_at_prompt = True
            return
        masks = random.integers(2**CHANNELS, size=2).tolist()
        clock = str(random.choice(list(CLOCKS)))
        period = round(CLOCKS[clock][0] * 20e-6)  # the usual one
        table = pack(clock, masks, [100, period - 100])
        requests: list[tuple[object, ...]] = [("identify",), ("hold", masks[0])]
        if random.random() < 0.7:
            requests += [("load", clock, 2), ("data", 0, *table.words), ("verify", table.crc)]
            requests += [("start", table.crc)]
        if random.random() < 0.7:
            requests += [("lead",)]
        requests += [("load", clock, 9), ("data", 0, masks[1], 50)]
        for sequence, words in enumerate(requests, start=1):
            self._controller.respond(encode(REQUEST, sequence, *words))

    def respond(self, line: str, read: Callable[[int], bytes]) -> bytes:
        if self.is_at_prompt:
            error = "SyntaxError: invalid syntax\r\n" if line else ""
            return f"{line}\r\n{error}{PROMPT}".encode("latin-1")
        return self._controller.respond(line.encode("latin-1"))


class Numato:
    """As on the real board, every pin begins as an input, and a bad command is only echoed."""

    terminator = b"\r"

    def __init__(self, pins: VirtualPins, gpios: int) -> None:
        self._pins, self._all, self._digits = pins, 2**gpios - 1, gpios // 4
        self.echoes_capitals = False
        self.reset()

    def reset(self) -> None:
        self.registers = {"iomask": self._all, "iodir": self._all, "writeall": 0}
        self._typed = ""
        self._pins.hold(0)

    def leave_used(self, random: np.random.Generator) -> None:
        """With any directions, levels and mask, a command half typed, and either kind of echo."""
        for name in ("iodir", "writeall", "iomask"):
            self._write(name, int.from_bytes(random.bytes(8)) & self._all)
        self._typed = str(random.choice(["", "gpio wri", "gpio iodir "]))
        self.echoes_capitals = bool(random.integers(2))

    def respond(self, line: str, read: Callable[[int], bytes]) -> bytes:
        echo = line.upper() if self.echoes_capitals else line
        line, self._typed = self._typed + line, ""
        levels = f"{self._pins.mask:0{self._digits}X}"
        answer = {"ver": "00000008", "id get": EMULATED, "gpio readall": levels}.get(line)
        if match := re.fullmatch(
            rf"gpio (iomask|iodir|writeall) ([0-9a-f]{{{self._digits}}})", line
        ):
            self._write(match[1], int(match[2], 16))
        return "\n\r".join([echo, *([answer] if answer else []), ">"]).encode("latin-1")

    def _write(self, name: str, bits: int) -> None:
        registers = self.registers
        reached = self._all if name == "iomask" else registers["iomask"]
        registers[name] = registers[name] & ~reached | bits & reached
        self._pins.hold(registers["writeall"] & ~registers["iodir"])


class VirtualSwitch(FirmwareSettings):
    """The driver "virtual": the real driver and the real firmware, with no port between them."""

    def check(self, setup: Setup) -> None:
        bank = SwitchBank(truth_of(setup), self.wiring(len(setup.array)))
        setup.shared[_BANK] = [Pico(pins, number) for number, pins in enumerate(bank.pins, 1)]

    def connect(self, setup: Setup) -> Picos:
        ports = [_Wire(pico) for pico in setup.shared[_BANK]]
        return Picos(ports, self.wiring(len(setup.array)), self.clock)


class _Wire(Port):
    def __init__(self, pico: Pico) -> None:
        super().__init__("Pico", "no port", timeout_s=10)
        self._pico = pico

    def write(self, data: bytes) -> None:
        self._reply = self._pico.respond(data.decode(), bytes)

    def read_until(self, end: bytes, deadline: float) -> bytes:
        return self._reply


def _serve(rack: Rack, boards: list[Any], ports: tuple[str, ...]) -> dict[str, Any]:
    rack.parts["controllers"] = boards
    served = [
        rack.serve(f"switch {number}", board, port)
        for number, (board, port) in enumerate(zip(boards, ports, strict=True), 1)
    ]
    return {"port": [_URL.format(port) for port in served]}


def _picos(rack: Rack, settings: PicoSettings) -> dict[str, Any]:
    bank = SwitchBank(rack.truth, settings.wiring(len(rack.truth.array)))
    return _serve(rack, [Pico(pins, n) for n, pins in enumerate(bank.pins, 1)], settings.ports)


def _as_picos(settings: VirtualSwitch, array: Array) -> dict[str, Any]:
    return {"port": [_URL.format(n) for n in range(len(settings.wiring(len(array)).pins))]}


def _numatos(rack: Rack, settings: NumatoSettings) -> dict[str, Any]:
    bank = SwitchBank(rack.truth, settings.wiring(len(rack.truth.array)))
    return _serve(rack, [Numato(pins, settings.gpios) for pins in bank.pins], settings.ports)


EMULATORS: dict[str, Emulator] = {"pico": Emulator(_picos, _as_picos), "numato": Emulator(_numatos)}
