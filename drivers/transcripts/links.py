"""The addresses in a bench file, and how to reach what is behind each."""

import re
import socket
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, Protocol

from ...model.errors import InputError
from ..addresses import KEYS, canonical
from ..emulators.server import HOST

_FORMS = {
    r"ip:.*": f"ip:{HOST}:{{}}",
    r"TCPIP.*::SOCKET": f"TCPIP::{HOST}::{{}}::SOCKET",
    r"socket://.*": f"socket://{HOST}:{{}}",
    r"(\[.*\]|[^/:]+):\d+": f"{HOST}:{{}}",
}
_CONNECT_S, _POLL_S = 5, 0.05


class End(Protocol):
    """The instrument's end of a connection. `recv` raises TimeoutError while nothing comes."""

    def recv(self, size: int, /) -> bytes: ...

    def sendall(self, data: bytes, /) -> None: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class Link:
    address: str
    is_serial: bool
    baud: int = 115200
    key: str = ""
    index: int = 0
    """Where its driver's table has it: the key, and its place if that holds a list."""

    def _form(self) -> str | None:
        if self.is_serial:
            return _FORMS["socket://.*"]
        fitting = (form for key, form in _FORMS.items() if re.fullmatch(key, self.address, re.I))
        return next(fitting, None)

    @property
    def can_be_tapped(self) -> bool:
        return self._form() is not None

    @property
    def form(self) -> str:
        """The address of the same kind for a local port."""
        if form := self._form():
            return form
        raise InputError(
            f'"{self.address}" cannot be recorded: give the instrument\'s ip: or ::SOCKET address'
        )

    def alias(self, number: int) -> str:
        """An address of the same kind that leads nowhere, and tells nothing else."""
        if self.is_serial and "://" not in self.address:
            return f"serial-link{number}"
        if form := self._form():
            return form.replace(HOST, f"link{number}.invalid").format(1)
        bus = re.split(r"[\d:]", self.address)[0]
        return f"{bus}::link{number}::INSTR" if "::" in self.address else f"{bus}:link{number}"

    @property
    def names(self) -> list[str]:
        """The parts of its address that may name a host or a serial number."""
        if self.is_serial and "://" not in self.address:
            return [PurePath(self.address).name]
        where = re.sub(r"^(ip|usb|serial|\w+(?=://)):/*", "", self.address)
        parts = re.findall(r"\[(.*?)\]|([^:,?]+)", where)
        generic = r"(TCPIP|USB|GPIB|ASRL|inst|hislip)\d*|SOCKET|INSTR|0x\w+|\d{1,5}"
        return [name for name in map("".join, parts) if not re.fullmatch(generic, name, re.I)]

    def open(self) -> End:
        if self.is_serial and not self.address.startswith("socket://"):
            return _SerialEnd(self.address, self.baud)
        host, _, port = canonical(self.address).rpartition(":")
        connection = socket.create_connection((host, int(port)), _CONNECT_S)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.settimeout(_POLL_S)
        return connection


class _SerialEnd:
    def __init__(self, address: str, baud: int) -> None:
        import serial

        self._port: Any = serial.serial_for_url(
            address, baud, timeout=_POLL_S, write_timeout=_CONNECT_S, exclusive=True
        )

    def recv(self, size: int, /) -> bytes:
        if data := self._port.read(min(max(self._port.in_waiting, 1), size)):
            return data
        raise TimeoutError

    def sendall(self, data: bytes, /) -> None:
        self._port.write(data)

    def close(self) -> None:
        self._port.close()


def rerouted(table: dict[str, Any], route: Callable[[Link], str]) -> dict[str, Any]:
    """A driver's table with every address replaced, those of its sub-tables too."""

    def replaced(key: str, value: Any, index: int = 0) -> Any:
        if isinstance(value, dict):
            return rerouted(value, route)
        if key in KEYS and isinstance(value, list):
            return [replaced(key, item, index) for index, item in enumerate(value)]
        if key in KEYS and isinstance(value, str):
            return route(Link(value, key == "port", table.get("baud", Link.baud), key, index))
        return value

    return {key: replaced(key, value) for key, value in table.items()}
