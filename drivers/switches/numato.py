"""Numato USB GPIO boards, for static ON/OFF states."""

import re
import time
from collections.abc import Sequence
from functools import partial
from typing import Literal

from pydantic import Field

from ...model.errors import InputError
from ...model.hardware.switch_table import SwitchTable
from ..protocols import LinkError, Setup, Timeout
from ..serial_port import Port, try_each
from .settings import Ports, SwitchSettings, Wiring

STATIC_ONLY = (
    "a Numato board holds static states, and must not be modulated: "
    'design with the method "on-off", or use a Pico'
)


class NumatoSettings(SwitchSettings):
    ports: Ports = Field(validation_alias="port")
    gpios: Literal[8, 16, 32, 64]
    timeout_s: Timeout = Field(default=2, validation_alias="timeout")

    @property
    def pins(self) -> int:
        return self.gpios

    def connect(self, setup: Setup) -> "Numatos":
        ports = [Port("Numato", address, self.timeout_s) for address in self.ports]
        return Numatos(ports, self.wiring(len(setup.array)), self.gpios)


class Numatos:
    """Connecting changes nothing on the pins, and unused pins are never touched."""

    limits = None

    def __init__(self, ports: Sequence[Port], wiring: Wiring, gpios: int) -> None:
        self._wiring = wiring
        self._boards = [
            _Board(port, gpios, sum(1 << pin for pin, element in enumerate(row) if element))
            for port, row in zip(ports, wiring.pins, strict=True)
        ]
        try:
            self.identity = ", ".join(board.identify() for board in self._boards)
        except BaseException:
            self.close()
            raise

    def hold(self, mask: int) -> None:
        for board, own in zip(self._boards, self._wiring.split(mask), strict=True):
            board.write(own)

    def play(self, table: SwitchTable) -> None:
        if len(set(table.masks)) > 1:
            raise InputError(STATIC_ONLY)
        self.hold(table.masks[0])

    def confirm(self) -> None:
        for board in self._boards:
            board.confirm()

    def make_safe(self) -> None:
        try_each(partial(board.write, 0) for board in self._boards)

    def close(self) -> None:
        for board in self._boards:
            board.port.close()


class _Board:
    def __init__(self, port: Port, gpios: int, used: int) -> None:
        self.port, self._digits, self._used = port, gpios // 4, used
        self._levels = 0
        """As they were found, or last set."""
        self._was_set = False

    def _ask(self, command: str) -> str:
        """The board echoes a command, answers, and prompts. What comes before the echo is junk."""
        self.port.write(command.encode() + b"\r")
        deadline = time.monotonic() + self.port.timeout_s
        while (reply := self.port.read_until(b">", deadline)) is not None:
            text = reply.decode("latin-1")
            if echo := re.search(re.escape(command), text, re.IGNORECASE):  # some change its case
                return text[echo.end() :].strip()
        raise self.port.fault(
            f'no answer to "{command}" in {self.port.timeout_s:g} s: check that it is a Numato'
        )

    def identify(self) -> str:
        self.port.write(b"\r")  # this ends whatever was half typed
        identity = f"Numato {self._ask('id get')}, firmware {self._ask('ver')}"
        self._levels = self._read()
        return identity

    def _read(self) -> int:
        answer = self._ask("gpio readall")
        if not re.fullmatch(r"[0-9a-fA-F]+", answer):
            raise self.port.fault(f'"gpio readall" was answered with "{answer[:40]}"')
        if len(answer) != self._digits:
            raise InputError(f"[switch] gpios: the {self.port.name} has {4 * len(answer)}: say so")
        return int(answer, 16)

    def write(self, mask: int) -> None:
        """The directions are set every time, for a reset leaves the pins as inputs, unannounced."""
        self._levels, self._was_set = mask, True
        for command, bits in (("iomask", self._used), ("iodir", 0), ("writeall", mask)):
            self._ask(f"gpio {command} {bits:0{self._digits}x}")
        if wrong := (self._read() ^ mask) & self._used:
            raise self.port.fault(
                f"GPIO {wrong.bit_length() - 1} does not read back as it was set: "
                "check its wiring for a short"
            )

    def confirm(self) -> None:
        if not (self._read() ^ self._levels) & self._used:
            return
        seen = "its pins changed during a reading, as they do when it restarts"
        if not self._was_set:
            raise self.port.fault(f"{seen}: apply the beam again")
        self.write(self._levels)
        raise LinkError(f"{self.port.name}: {seen}: check its power supply")
