"""The emulators that answer a replay's set-up where the record is silent."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from ...model.arrays.base import Array
from ..emulators.loopback import Loopback
from ..emulators.physics import VirtualSettings
from ..protocols import Settings
from ..vna import VnaSettings
from ..vna.driver import dialect_of
from .log import Event
from .matching import PROTOCOLS


class Emulators(Loopback):
    """Of a recorded bench. They are called directly, and none of their readings is passed on."""

    def __init__(
        self, array: Array, drivers: Mapping[str, Settings], events: Iterable[Event]
    ) -> None:
        drivers = {role: one for role, one in drivers.items() if one.driver in PROTOCOLS}
        if isinstance(vna := drivers.get("receiver"), VnaSettings) and not vna.dialect:
            drivers["receiver"] = vna.model_copy(update={"dialect": _dialect(events)})
        super().__init__(array, VirtualSettings(), drivers, free_ports=True)

    def at(self, role: str, key: str, index: int) -> Any:
        """The instrument behind a key of a role's table, which may hold a list of addresses."""
        address = self.addresses[role][key]
        address = address[index] if isinstance(address, list) else address
        port = int(re.findall(r"\d+", address)[-1])
        return next(one.responder for one in self.servers.values() if one.port == port)


def _dialect(events: Iterable[Event]) -> str | None:
    """Of the analyser whose identity is in the record."""
    replies = (event.data.decode("latin-1") for event in events if event.kind == "received")
    return next(filter(None, map(dialect_of, replies)), None)
