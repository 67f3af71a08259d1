"""A serial port whose every wait has a deadline, and whose every fault names it."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..model.errors import InstrumentError
from .addresses import way_to
from .logs import Traffic
from .protocols import LinkError

_POLL_S = 0.02
_MAX_BYTES = 4096


class Port:
    """It opens when it is first used, and again after a fault."""

    def __init__(self, kind: str, address: str, timeout_s: float, role: str = "switch") -> None:
        self.name, self.timeout_s = f"{role} ({kind} at {address})", timeout_s
        self._address, self._heard = address, b""
        self._serial: Any = None
        self._was_open = False  # then its name is not to blame
        self._traffic = Traffic(__name__, self.name)

    def fault(self, problem: str) -> InstrumentError:
        return InstrumentError(f"{self.name}: {problem}")

    @property
    def is_open(self) -> bool:
        return self._serial is not None

    def _open(self) -> Any:
        import serial

        address = way_to(self._address)
        line = serial.serial_for_url(
            address, 115200, timeout=_POLL_S, exclusive=True, do_not_open=True
        )
        line.write_timeout = self.timeout_s
        if address.startswith("socket://"):
            # A new connection holds nothing stale, and pyserial would throw away a quick greeting.
            line.reset_input_buffer = lambda: None
        line.open()
        return line

    @contextmanager
    def _talking(self) -> Iterator[Any]:
        try:
            self._serial = self._serial or self._open()
            self._was_open = True
            yield self._serial
        except Exception as error:  # pyserial lets OSError and termios.error through, too
            if not self._was_open:
                problem = "cannot be opened ({}): check the port's name, and that it is not in use"
            else:
                problem = "the port is gone ({}): check that the board is still plugged in"
            self.close()
            raise LinkError(f"{self.name}: {problem.format(error)}") from None

    def write(self, data: bytes) -> None:
        with self._talking() as line:
            self._traffic.sent(data)
            line.write(data)

    def read_until(self, end: bytes, deadline: float) -> bytes | None:
        """What comes before `end`, or None at the deadline. A part of it is kept for later."""
        with self._talking() as line:
            while end not in self._heard:
                if time.monotonic() > deadline:
                    if self._heard:  # junk tells of a wrong baud rate, or another device
                        self._traffic.received(self._heard)
                    return None
                self._heard = self._heard[-_MAX_BYTES:] + line.read(max(line.in_waiting, 1))
        before, _, self._heard = self._heard.partition(end)
        self._traffic.received(before)
        return before

    def close(self) -> None:
        line, self._serial, self._heard = self._serial, None, b""
        if line is not None:
            with suppress(Exception):  # there is nothing left to lose
                line.close()


def try_each(steps: Iterable[Callable[[], object]]) -> None:
    """Take every step, even after one has failed, as making several boards safe must.

    A step that finds its port gone is taken once more, which opens it anew.
    """
    faults = []
    for step in steps:
        try:
            step()
        except InstrumentError as fault:
            if isinstance(fault, LinkError):
                with suppress(InstrumentError):
                    step()
                    continue
            faults.append(str(fault))
    if faults:
        raise InstrumentError("\n".join(faults))
