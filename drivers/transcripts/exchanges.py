"""A link's record as requests and replies, and what a replay must know of a wire protocol."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .log import Event

OPENING = b""
"""Stands for a request where a connection opens. Its reply is the instrument's greeting."""
_SAME = 2e-9  # relative: a Pluto reads its LO back a few hertz off


class Departure(Exception):
    """The driver has asked for something that the record does not hold."""


@dataclass
class Exchange:
    line: int
    request: bytes
    reply: bytes = b""
    closes: bool = False
    """Whether the instrument then dropped the connection."""


@dataclass(frozen=True)
class Action:
    """A code, a move, a trigger or a reading, which a replay holds to the record."""

    name: str
    settings: Mapping[str, float | str] = field(default_factory=dict)
    """What was in effect."""
    state_of: str | None = None
    """What it sets, if doing it twice is the same as doing it once."""

    def differences(self, recorded: "Action") -> Iterator[str]:
        """A setting that the record leaves open may have any value."""
        if self.name != recorded.name:
            yield f"{self.name} in place of {recorded.name}"
            return
        for name, wanted in recorded.settings.items():
            value = self.settings.get(name, "unset")
            if not _is_same(value, wanted):
                yield f"{self.name} with {name} {_shown(value)} in place of {_shown(wanted)}"


def _is_same(one: float | str, other: float | str) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return one == other
    return math.isclose(one, other, rel_tol=_SAME)


def _shown(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.12g}"


def value_of(text: str) -> float | str:
    """A number if it is one, so that its spelling does not count."""
    try:
        return float(text)
    except ValueError:
        return text.upper()


class WireProtocol(ABC):
    """It follows one driver's requests: those of the record, or those of the replay.

    `emulator` is the `Responder` of an emulated instrument like the recorded one.
    """

    def __init__(self, record: Sequence[Exchange], emulator: Any) -> None:
        self._record = record
        self._emulator = emulator
        self._polls: deque[bytes] = deque()

    @staticmethod
    def request_size(data: bytes) -> int:
        """Of the first request, or 0 while it is not whole."""
        return data.find(b"\n") + 1

    @staticmethod
    def gist(request: bytes) -> bytes:
        """A request less its framing."""
        return request.strip()

    @classmethod
    def essential(cls, record: list[Exchange]) -> list[Exchange]:
        """The record, less what no replay should repeat."""
        return record

    @staticmethod
    def is_poll(request: bytes) -> bool:
        """Whether it asks for something measured, which only the record can tell."""
        return False

    @abstractmethod
    def hear(self, request: bytes) -> Action | None:
        """Note what a request sets. Anything but an action is set-up, or a question."""

    @abstractmethod
    def answer(self, request: bytes, recorded: Exchange | None) -> bytes:
        """The reply to a request that it has heard, given its twin in the record if it has one."""

    def begin(self, stretch: Iterable[Exchange]) -> None:
        """Take the polls between one action and the next. With none, the last answer stands."""
        polls = [one.reply for one in stretch if one.reply and self.is_poll(one.request)]
        self._polls = deque(polls or list(self._polls)[-1:])

    def _next_poll(self) -> bytes:
        """The recorded answers in turn, and then the last of them again and again."""
        if len(self._polls) > 1:
            return self._polls.popleft()
        replies = (one.reply for one in self._record if one.reply and self.is_poll(one.request))
        if reply := self._polls[0] if self._polls else next(replies, None):
            return reply
        raise Departure("the driver asked for a reading, and the record has none")

    def _first_reply(self, request: bytes) -> bytes | None:
        """To a question whose answer never changes, such as an identity."""
        gist = self.gist(request)
        replies = (one.reply for one in self._record if self.gist(one.request) == gist)
        return next(filter(None, replies), None)

    def _emulated(self, line: bytes, payload: bytes = b"") -> bytes:
        return self._emulator.respond(line.decode("latin-1").strip(), lambda _: payload) or b""


def exchanges(scripts: Iterable[list[Event]], protocol: type[WireProtocol]) -> list[Exchange]:
    """Of all of a link's connections, in the order in which they took place."""
    found: list[Exchange] = []
    for script in scripts:
        pending = b""
        found.append(Exchange(script[0].line, OPENING))
        for event in script:
            if event.kind == "sent":
                pending += event.data
                while size := protocol.request_size(pending):
                    found.append(Exchange(event.line, pending[:size]))
                    pending = pending[size:]
            elif event.kind == "received":
                found[-1].reply += event.data
        # The rest of a request may have been on its way as the instrument hung up.
        found[-1].closes = not pending and any(event.kind == "closed" for event in script)
    return protocol.essential(sorted(found, key=lambda exchange: exchange.line))
