"""A SCPI connection through pyvisa that never pairs a query with an earlier query's reply."""

import socket
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ..model.errors import InstrumentError
from ..model.units import Reals
from .addresses import way_to
from .logs import Traffic
from .protocols import LinkError


class ScpiLink:
    def __init__(self, name: str, resource: str, library: str, timeout_s: float) -> None:
        self._name, self._address, self._library = name, resource, library
        self.timeout_s = timeout_s
        self._resource: Any = None

    def fault(self, problem: str) -> InstrumentError:
        return InstrumentError(f"{self._name}: {problem}")

    def broken(self, problem: str) -> LinkError:
        """Drop the connection, and with it any reply that is still on its way."""
        self.close()
        return LinkError(f"{self._name}: {problem}")

    @contextmanager
    def _exchange(self, command: str, longer_s: float = 0) -> Iterator[Any]:
        """After a time-out or Ctrl-C a reply may still come, so the connection is dropped."""
        import pyvisa

        timeout_s = self.timeout_s + longer_s
        try:
            if self._resource is None:
                self._resource = pyvisa.ResourceManager(self._library).open_resource(
                    way_to(self._address),
                    open_timeout=int(1000 * self.timeout_s),
                    read_termination="\n",
                    write_termination="\n",
                )
                _send_at_once(self._resource)
                traffic = Traffic(__name__, self._name)
                traffic.watch(self._resource, "write_raw", "read", "read_raw", "read_bytes")
            self._resource.timeout = 1000 * timeout_s
            yield self._resource
        except BaseException as error:
            self.close()
            if not isinstance(error, Exception):
                raise
            if getattr(error, "abbreviation", None) == "VI_ERROR_TMO":
                problem = f'timed out after {timeout_s:.3g} s on "{command}"'
            else:
                problem = f'"{command}" failed ({getattr(error, "strerror", None) or error})'
            raise self.broken(
                f"{problem}: check the address, and that its SCPI server is on"
            ) from None

    def query(self, command: str, longer_s: float = 0) -> str:
        """`longer_s` is added to the time-out."""
        with self._exchange(command, longer_s) as resource:
            return resource.query(command).strip()

    def query_numbers(self, command: str) -> Reals:
        """Numbers as text, between commas and perhaps in brackets."""
        return self.numbers(command, self.query(command))

    def numbers(self, command: str, reply: str) -> Reals:
        try:
            return np.array([float(part.strip("[]")) for part in reply.split(",")])
        except ValueError:
            raise self.broken(f'answered "{command}" with "{reply[:40]}"') from None

    def confirm(self, command: str, frequency_hz: float) -> None:
        """Some analysers meet a frequency beyond their range with their nearest, and no error."""
        held_hz = self.query_numbers(command)[0]
        if not abs(held_hz / frequency_hz - 1) < 1e-5:  # a reply may have six digits
            raise self.fault(
                f"went to {held_hz / 1e9:g} GHz when asked for {frequency_hz / 1e9:g} GHz: "
                "stay within its range"
            )

    def query_floats(self, command: str) -> Reals:
        """A binary block of little-endian float64."""
        with self._exchange(command) as resource, warnings.catch_warnings():
            warnings.simplefilter("error")  # pyvisa only warns of junk in front of a block
            return resource.query_binary_values(command, "d", False, np.array)

    def errors(self) -> list[str]:
        """Empty the instrument's error queue."""
        found: list[str] = []
        while len(found) < 100 and not (reply := self.query("SYST:ERR?")).lstrip("+").startswith(
            "0"
        ):
            found.append(reply)
        return found

    def send(self, command: str) -> None:
        with self._exchange(command) as resource:
            resource.write(command)

    def write(self, command: str) -> list[str]:
        """Send a command, and return the errors that it raised."""
        self.send(command)
        return self.errors()

    def command(self, command: str) -> None:
        if errors := self.write(command):
            raise self.fault(f'"{command}" was refused: {"; ".join(errors)}')

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            with suppress(Exception):
                resource.close()


def _send_at_once(resource: Any) -> None:
    """Under Nagle's rule a query after a write waits 40 ms. pyvisa-py's own switch is broken."""
    with suppress(AttributeError, KeyError, OSError):
        connection = resource.visalib.sessions[resource.session].interface
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
