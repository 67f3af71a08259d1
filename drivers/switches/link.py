"""The host's end of the serial protocol, for one controller."""

import time
from array import array
from collections.abc import Sequence
from itertools import cycle

from ...model.errors import InstrumentError
from ...model.hardware.switch_table import SwitchLimits
from ..firmware.commands import NAME, PROTOCOL, Table
from ..firmware.frames import DAMAGED, REPLY, REQUEST, decode, encode
from ..serial_port import Port

_SEGMENTS_A_FRAME = 20
_TRIES = 4
PROMPT = 3 * ">" + " "  # MicroPython's; written out, it would be taken for a doctest


class WasReset(InstrumentError):
    """The controller has restarted since it was greeted, so its switches are OFF."""


class Link:
    def __init__(self, port: Port) -> None:
        self.port = port
        self._sequence = cycle(range(1, 10_000))
        self._saw_prompt = False

    def ask(self, *words: object) -> list[str]:
        """Send a request, again after silence or damage, and return the reply's values."""
        sequence, timeout_s = next(self._sequence), self.port.timeout_s
        frame = b"\n" + encode(REQUEST, sequence, *words)  # the line feed ends any junk
        deadline, reply = time.monotonic() + timeout_s, None
        while reply is None:
            if time.monotonic() > deadline:
                raise self._silence(words[0])
            self.port.write(frame)
            reply = self._reply(sequence, min(time.monotonic() + timeout_s / _TRIES, deadline))
        if reply == ["error", "reset"]:
            raise WasReset(f"{self.port.name}: it was reset")
        if reply[0] != "ok":
            raise self.port.fault(f'"{words[0]}" was refused: {" ".join(reply[1:])}')
        return reply[1:]

    def _silence(self, request: object) -> InstrumentError:
        seen = f'no sound reply to "{request}" in {self.port.timeout_s:g} s'
        if self._saw_prompt:
            seen = "it is at MicroPython's prompt"
        return self.port.fault(
            f"{seen}: check that it has the files from `beamloop firmware`, and restart it"
        )

    def _reply(self, sequence: int, deadline: float) -> list[str] | None:
        """Junk and late replies to earlier requests are passed over."""
        while (line := self.port.read_until(b"\n", deadline)) is not None:
            number, words = decode(REPLY, line) or (None, [])
            if number == sequence:
                self._saw_prompt = False
                return words
            if number == DAMAGED:
                break
            self._saw_prompt = line.startswith(PROMPT.encode()) or self._saw_prompt
        return None

    def greet(self) -> str:
        """Returns its serial number."""
        reply = self.ask("identify")
        if reply[:2] != [NAME, str(PROTOCOL)]:
            raise self.port.fault(
                f'it is "{" ".join(reply[:2])}", not "{NAME} {PROTOCOL}": '
                "give it the files from `beamloop firmware`"
            )
        return " ".join(reply[2:])

    def limits(self, clock: str) -> SwitchLimits:
        reply = self.ask("limits", clock)
        if len(reply) != 5 or not all(word.isdigit() and int(word) for word in reply):
            raise self.port.fault(f'"limits" was answered with "{" ".join(reply)}"')
        return SwitchLimits(*map(int, reply))

    def upload(self, table: Table) -> None:
        """Load and verify. What plays is not touched."""
        self.ask("load", table.clock, len(table.words) // 2)
        for first in range(0, len(table.words), 2 * _SEGMENTS_A_FRAME):
            self.ask("data", first // 2, *table.words[first : first + 2 * _SEGMENTS_A_FRAME])
        self.ask("verify", table.crc)


def pack(clock: str, masks: Sequence[int], ticks: Sequence[int]) -> Table:
    return Table(
        clock, array("I", [word for pair in zip(masks, ticks, strict=True) for word in pair])
    )
