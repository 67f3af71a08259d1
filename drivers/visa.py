"""A SCPI connection through pyvisa that never pairs a query with an earlier query's reply."""

import re
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from io import BytesIO
from typing import Any

import numpy as np

from ..model.errors import InstrumentError
from ..model.units import Reals
from .addresses import way_to
from .logs import Traffic
from .protocols import LinkError

_EXTRAS = {"USB": ("usb", ["usb"]), "GPIB": ("gpib", ["gpib_ctypes", "gpib"])}
"""For each bus: the extra that pyvisa-py needs for it, and the modules of which one will do."""
_NO_BACKEND = re.compile(r"PyUSB does not seem|could not locate the gpib library")
_SECOND_REPLY = re.compile(r'(?:[^;"]|"[^"]*")*;(.*)')  # an error's text may hold a semicolon


class NoReply(LinkError):
    """A time-out, which is also all that a refused query gets."""


class ScpiLink:
    """A reply ends in LF on a socket or serial line. GPIB, USB, VXI-11 and HiSLIP mark its end."""

    def __init__(self, name: str, resource: str, library: str, timeout_s: float) -> None:
        self._name, self._address, self._library = name, resource, library
        self.timeout_s = timeout_s
        self._is_stream = bool(re.search(r"^ASRL|::SOCKET$", resource, re.IGNORECASE))
        self._resource: Any = None
        self._has_answered = False
        self._is_after_block = False
        self._identity = ""
        self._drops_lines = False
        """Whether it answers no part of a line that has a refused query."""

    def fault(self, problem: str) -> InstrumentError:
        return InstrumentError(f"{self._name}: {problem}")

    def broken(self, problem: str, kind: type[LinkError] = LinkError) -> LinkError:
        """Drop the connection, and with it any reply that is still on its way."""
        self.close()
        return kind(f"{self._name}: {problem}")

    def _manager(self) -> Any:
        """What is missing on this computer is no fault of the link, and not worth a retry."""
        import pyvisa

        for bus, (extra, modules) in _EXTRAS.items():
            is_needed = self._library == "@py" and self._address.upper().startswith(bus)
            if is_needed and not any(map(find_spec, modules)):
                raise self.fault(
                    f"{bus} needs a package that is missing: pip install 'beamloop[{extra}]', "
                    'or use a vendor\'s library with [receiver] visa = "@ivi"'
                )
        try:
            return pyvisa.ResourceManager(self._library)
        except (OSError, ValueError) as error:
            raise self.fault(
                f'the VISA library "{self._library}" did not load ({_first_line(error)}): '
                "install it, or remove [receiver] visa"
            ) from None

    def _open(self, manager: Any) -> Any:
        self._is_after_block = False
        self._resource = manager.open_resource(
            way_to(self._address),
            open_timeout=int(1000 * self.timeout_s),
            timeout=1000 * self.timeout_s,
            read_termination="\n" if self._is_stream else None,
            write_termination="\n",
        )
        if self._is_stream:
            _send_at_once(self._resource)
        else:
            _clear(self._resource)
        traffic = Traffic(__name__, self._name)
        traffic.watch(self._resource, "write_raw", "read", "read_raw", "read_bytes")
        return self._resource

    @contextmanager
    def _exchange(self, command: str, longer_s: float = 0) -> Iterator[Any]:
        """After a time-out or Ctrl-C a reply may still come, so the connection is dropped."""
        timeout_s = self.timeout_s + longer_s
        manager = self._manager() if self._resource is None else None
        try:
            resource = self._resource or self._open(manager)
            resource.timeout = 1000 * timeout_s
            yield resource
        except BaseException as error:
            self.close()
            if not isinstance(error, Exception):
                raise
            raise self._failure(command, timeout_s, error) from None

    def _failure(self, command: str, timeout_s: float, error: Exception) -> InstrumentError:
        if isinstance(error, ValueError) and _NO_BACKEND.search(str(error)):
            return self.fault(
                f"the system's library for this bus is missing ({_first_line(error)}): install "
                "libusb for USB, or linux-gpib or the adapter's driver for GPIB"
            )
        kind = LinkError
        if getattr(error, "abbreviation", None) == "VI_ERROR_TMO":
            kind = NoReply
            problem = f'timed out after {timeout_s:.3g} s on "{command}"'
        else:
            problem = f'"{command}" failed ({getattr(error, "strerror", None) or error})'
        if self._has_answered:
            return self.broken(
                f"{problem}, though it had answered before: look at its screen", kind
            )
        return self.broken(f"{problem}: check the address, and that its SCPI server is on")

    def _line(self, resource: Any) -> str:
        line = resource.read().strip()
        if self._is_after_block and not line:  # the LF that may follow a block
            line = resource.read().strip()
        self._is_after_block = False
        self._has_answered = True
        return line

    def query(self, command: str, longer_s: float = 0) -> str:
        """`longer_s` is added to the time-out."""
        with self._exchange(command, longer_s) as resource:
            resource.write(command)
            return self._line(resource)

    def ask(self, query: str) -> str | None:
        """None if it is refused. That gets no reply, so a query that all know goes in front."""
        reply = self.ask_alone(query) if self._drops_lines else self._ask_second(query)
        if reply is None:
            self.errors()
        return reply

    def _ask_second(self, query: str) -> str | None:
        try:
            both = _SECOND_REPLY.fullmatch(self.query(f"SYST:ERR?;:{query}"))
        except NoReply:
            if not self._is_stream:
                raise
            self._drops_lines = True
            return self.ask_alone(query)
        return both[1].strip() if both else None

    def ask_alone(self, query: str) -> str | None:
        """None if it is refused, which shows as the next query's reply coming first.

        Not for a bus, on which the next query would discard a reply that has not been read.
        """
        with self._exchange(query) as resource:
            resource.write(query)
            resource.write("*IDN?")
            reply = self._line(resource)
            if reply.split(",")[:2] == self._identity.split(",")[:2]:  # its maker and model
                return None
            self._line(resource)
        return reply

    def identify(self) -> str:
        self._identity = self.query("*IDN?")
        return self._identity

    def query_numbers(self, command: str) -> Reals:
        """Numbers as text, between commas and perhaps in brackets."""
        return self.numbers(command, self.query(command))

    def numbers(self, command: str, reply: str) -> Reals:
        try:
            return np.array([float(part.strip("[]")) for part in reply.split(",")])
        except ValueError:
            raise self.broken(f'answered "{command}" with "{reply[:40]}"') from None

    def query_floats(self, command: str) -> Reals:
        """A binary block of little-endian float64, which an LF may follow or not."""
        with self._exchange(command) as resource:
            resource.write(command)
            read = resource.read_bytes if self._is_stream else BytesIO(resource.read_raw()).read
            block = _block(read)
            self._is_after_block = self._is_stream
        if block is None:
            raise self.broken(f'answered "{command}" with no whole block of numbers')
        return np.frombuffer(block, "<f8").copy()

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

    def command(self, command: str) -> None:
        self.send(command)
        if errors := self.errors():
            raise self.fault(f'"{command}" was refused: {"; ".join(errors)}')

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            with suppress(Exception):
                resource.close()


def _block(read: Callable[[int], bytes]) -> bytes | None:
    """The bytes of a block such as #216, which has 2 digits to say that 16 bytes follow."""
    start = read(2)
    if not re.fullmatch(rb"#[1-9]", start) or not (digits := read(int(start[1:]))).isdigit():
        return None
    size = int(digits)
    block = read(size)
    return block if len(block) == size and size % 8 == 0 else None


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".:")


def _clear(resource: Any) -> None:
    """A reply or a wait for a sweep outlives its connection on a bus, until a device clear."""
    from pyvisa import VisaIOError

    try:
        resource.clear()
    except VisaIOError as error:
        if error.abbreviation != "VI_ERROR_NSUP_OPER":  # pyvisa-py has none for USB
            raise


def _send_at_once(resource: Any) -> None:
    """Under Nagle's rule a query after a write waits 40 ms. pyvisa-py's own switch is broken."""
    with suppress(AttributeError, KeyError, OSError):
        connection = resource.visalib.sessions[resource.session].interface
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
