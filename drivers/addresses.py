"""One name for an instrument, however a bench file spells its address."""

import re
import socket
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

KEYS = ("uri", "pluto", "resource", "address", "port")
"""The keys of a driver's table that say where its instrument is."""

_NETWORK = (  # each with the port that it implies
    (r"ip:(?P<host>\[.*\]|[^:]+)(:(?P<port>\d+))?", 30431),
    (r"TCPIP\d*::(?P<host>\[.*\]|[^:,]+)(::(?P<port>\d+)::SOCKET|(,|::).*)?", 5025),
    (r"(\w+://)?(?P<host>\[.*\]|[^:/]+):(?P<port>\d+)(\?.*)?", None),
)
_BUS = r"(?P<bus>GPIB|USB)(?P<board>\d*)::(?P<path>.*?)(::0)?(::INSTR)?"
_DETOURS: ContextVar[Mapping[str, Callable[[], str]] | None] = ContextVar("detours", default=None)


@contextmanager
def detours(routes: Mapping[str, Callable[[], str]]) -> Iterator[None]:
    """Within the block, each of these addresses is reached at the one that its function gives."""
    token = _DETOURS.set(routes)
    try:
        yield
    finally:
        _DETOURS.reset(token)


def way_to(address: str) -> str:
    """What a driver opens to reach an address: the address itself, or a tap in front of it."""
    route = (_DETOURS.get() or {}).get(address)
    return route() if route else address


def _is_hex(text: str) -> bool:
    return bool(re.fullmatch(r"0X[\dA-F]+", text))


def canonical(address: str) -> str:
    """`host:port` on a network, and the device itself for a link to a serial port.

    >>> canonical("TCPIP0::localhost::5025::SOCKET"), canonical("ip:127.0.0.1")
    ('127.0.0.1:5025', '127.0.0.1:30431')
    >>> canonical("gpib::16"), canonical("USB::0x2A8D::0x0001::MY12::INSTR")
    ('GPIB0::16', 'USB0::10893::1::MY12')
    """
    if match := re.fullmatch(_BUS, address.upper()):
        parts = (
            str(int(part, 16)) if _is_hex(part) else part for part in match["path"].split("::")
        )
        return "::".join([f"{match['bus']}{match['board'] or 0}", *parts])
    for pattern, usual_port in _NETWORK:
        if match := re.fullmatch(pattern, address, re.IGNORECASE):
            host = match["host"].strip("[]").lower()
            with suppress(OSError, UnicodeError):
                host = socket.gethostbyname(host)
            return f"{host}:{int(match['port'] or 0) or usual_port}"
    return str(Path(address).resolve()) if address.startswith("/") else address.upper()
