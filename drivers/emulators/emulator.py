"""What an emulator of a driver is, and the rack that holds those of one bench."""

import re
import zlib
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.arrays.base import Array
from .server import HOST, Responder, Server, Talker
from .truth import Truth

IIO_URI = f"ip:{HOST}:{{}}"


class Rack:
    """Servers on 127.0.0.1 over one physics. `parts` has the instruments, by name."""

    def __init__(self, truth: Truth, free_ports: bool) -> None:
        self.truth, self._free_ports = truth, free_ports
        self.servers: dict[str, Server] = {}
        self.parts: dict[str, Any] = {}

    def serve(self, name: str, responder: Responder | Talker, address: str = "") -> int:
        """Start a server, on the port of `address` if that is local and free. Returns its port."""
        local = None if self._free_ports else re.search(r"127\.0\.0\.1::?(\d{1,5})\b", address)
        try:
            server = Server(responder, int(local[1]) % 65536 if local else 0)
        except OSError:
            server = Server(responder)
        self.servers[name] = server
        return server.port

    def leave_used(self, seed: int, names: Collection[str] | None = None) -> int:
        """Put each instrument, or the named ones, in a state that its last user may have left.

        Each has a generator of its own, so neither the others nor the physics' noise changes.
        Returns how many instruments have such states.
        """
        used: list[Any] = []
        for name, part in self.parts.items():
            for number, one in enumerate(part if isinstance(part, list | tuple) else [part]):
                is_wanted = (names is None or name in names) and hasattr(one, "leave_used")
                if is_wanted and not any(one is other for other in used):
                    one.leave_used(np.random.default_rng([seed, zlib.crc32(name.encode()), number]))
                    used.append(one)
        return len(used)

    def stop(self) -> None:
        for server in self.servers.values():
            server.stop()


@dataclass(frozen=True)
class Emulator:
    start: Callable[[Rack, Any], dict[str, Any]]
    """Given the rack and the driver's settings, it serves, and returns the keys of the address."""
    stands_for: Callable[[Any, Array], dict[str, Any] | None] = lambda settings, array: None
    """For a virtual driver's settings, the keys that this driver needs beside them, if it fits."""
