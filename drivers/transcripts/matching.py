"""Replaying a link that other drivers recorded, whose set-up and polls may differ from today's."""

import socket
import threading
from collections import deque
from collections.abc import Iterable
from typing import Any

from .exchanges import OPENING, Action, Departure, Exchange, WireProtocol, exchanges
from .iiod import Iiod
from .log import Event
from .positioners import Grbl, Rotctld
from .scpi import Scpi
from .stations import NEVER_OPENED, NOT_RECORDED, Replaying, say
from .switches import Numato, Pico

PROTOCOLS: dict[str, type[WireProtocol]] = {
    "vna": Scpi,
    "adar1000": Iiod,
    "pluto": Iiod,
    "phaser": Iiod,
    "rotctld": Rotctld,
    "grbl": Grbl,
    "pico": Pico,
    "numato": Numato,
}
"""Of each driver. One that is not here is always held to every byte."""


class _Actions:
    """Picks the actions out of one driver's requests. Setting a state again is not one."""

    def __init__(self, protocol: WireProtocol) -> None:
        self._protocol = protocol
        self._states: dict[str, Action] = {}

    def of(self, request: bytes) -> Action | None:
        action = self._protocol.hear(request)
        if action and action.state_of:
            if self._states.get(action.state_of) == action:
                return None
            self._states[action.state_of] = action
        return action


class MatchingPlayback(Replaying):
    """It holds the driver to the record's actions, in their order, and lets the rest differ.

    From the start, and after each action, it answers from the record for as long as the driver
    says what it said then, so a fault comes again. After that the protocol makes up the answers
    to set-up, until the next action. Readings and positions are always the record's.
    """

    def __init__(
        self,
        scripts: Iterable[list[Event]],
        differences: list[str],
        protocol: type[WireProtocol],
        emulator: Any,
    ) -> None:
        self._record = record = exchanges(scripts, protocol)
        recorded = _Actions(protocol(record, emulator))
        actions = ((index, recorded.of(one.request)) for index, one in enumerate(record))
        self._due = deque((index, action) for index, action in actions if action)
        self._protocol = protocol(record, emulator)
        self._actions = _Actions(self._protocol)
        self._next: int | None = None
        """The exchange that comes next, while the driver keeps to the record."""
        self._resume_at(0)
        self._was_opened = self._has_departed = False
        self._lock = threading.Lock()
        super().__init__(differences)

    def _resume_at(self, index: int) -> None:
        self._next = index
        end = self._due[0][0] if self._due else len(self._record)
        self._protocol.begin(self._record[index:end])

    def _converse(self, number: int, driver: socket.socket) -> None:
        self._was_opened = True
        if not self._record:
            self._differences.append(NOT_RECORDED)
            return
        request = OPENING
        heard = b""
        while self._reply(request, driver):
            while not (size := self._protocol.request_size(heard)):
                if not (more := self._hear(driver)):
                    return
                heard += more
            request, heard = heard[:size], heard[size:]

    def _reply(self, request: bytes, driver: socket.socket) -> bool:
        """Returns whether the connection stays open."""
        with self._lock:
            if self._has_departed:
                return False
            try:
                twin = self._twin(request)
                reply = self._protocol.answer(request, twin)
            except Departure as departure:
                self._differences.append(str(departure))
                self._has_departed = True
                return False
        say(driver, reply)
        if twin is None:  # an instrument that never answered does not begin to
            return any(one.reply for one in self._record)
        return not twin.closes

    def _twin(self, request: bytes) -> Exchange | None:
        """The exchange of the record that this request stands for, if there is one."""
        gist = self._protocol.gist
        if request != OPENING and not gist(request):
            return None
        if action := self._actions.of(request):
            self._resume_at(self._hold(action))
        elif self._next is not None:
            ahead = self._record[self._next : self._next + 1]
            is_action = bool(self._due) and self._due[0][0] == self._next
            if is_action or not ahead or gist(ahead[0].request) != gist(request):
                self._next = None
        if self._next is None:
            return None
        self._next += 1
        return self._record[self._next - 1]

    def _hold(self, action: Action) -> int:
        """Where the record has this action."""
        if not self._due:
            raise Departure(f"after its end, the driver sent {action.name}")
        index, recorded = self._due.popleft()
        if difference := next(action.differences(recorded), None):
            raise Departure(f"line {self._record[index].line}: the driver sent {difference}")
        return index

    def stop(self) -> None:
        super().stop()
        if self._record and not self._was_opened:
            self._differences.append(f"line {self._record[0].line}: {NEVER_OPENED}")
        elif self._due:
            index, action = self._due[0]
            line = self._record[index].line
            self._differences.append(f"line {line}: the driver never sent {action.name}")
