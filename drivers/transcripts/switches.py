"""Picos and Numato boards in a replay: each state and each table is held."""

from ..firmware.frames import DAMAGED, REPLY, REQUEST, decode, encode
from .exchanges import OPENING, Action, Exchange, WireProtocol

_PINS = "pins"


class Pico(WireProtocol):
    """Frames are matched by their words, for one more question shifts every sequence number."""

    _has_switched = False

    @staticmethod
    def gist(request: bytes) -> bytes:
        _, words = decode(REQUEST, request) or (None, [])
        return " ".join(words).encode()

    @classmethod
    def essential(cls, record: list[Exchange]) -> list[Exchange]:
        return [one for one in record if one.request == OPENING or cls.gist(one.request)]

    def hear(self, request: bytes) -> Action | None:
        match self.gist(request).decode().split():
            case ["hold", mask]:
                action = Action("a state of the switches", {"mask": mask}, state_of=_PINS)
            case ["start", crc]:
                action = Action("a switch table", {"checksum": crc}, state_of=_PINS)
            case _:
                return None
        self._has_switched = True
        return action

    def answer(self, request: bytes, recorded: Exchange | None) -> bytes:
        if not (frame := decode(REQUEST, request)):
            return b""
        sequence, (name, *_) = frame
        emulated = self._emulated(request)
        if recorded:
            return _renumbered(recorded, sequence)
        # Until the first action, the controller does what an earlier run had left it doing.
        if name in ("identify", "limits") or (name == "status" and not self._has_switched):
            return self._as_at_first(request, sequence) or emulated
        return emulated

    def _as_at_first(self, request: bytes, sequence: int) -> bytes:
        """The reply that it had before anything was switched."""
        for exchange in self._record:
            gist = self.gist(exchange.request)
            if gist.startswith((b"hold", b"start", b"stop")):
                break
            if gist == self.gist(request) and (reply := _renumbered(exchange, sequence)):
                return reply
        return b""


def _renumbered(exchange: Exchange, sequence: int) -> bytes:
    """The recorded reply, as that to another frame."""
    asked, _ = decode(REQUEST, exchange.request) or (None, [])
    for line in exchange.reply.splitlines():
        number, words = decode(REPLY, line) or (None, [])
        if number == DAMAGED:
            return line + b"\n"
        if words and number == asked:
            return encode(REPLY, sequence, *words)
    return b""


class Numato(WireProtocol):
    _used = "unset"
    _has_switched = False

    @staticmethod
    def request_size(data: bytes) -> int:
        return data.find(b"\r") + 1

    @classmethod
    def essential(cls, record: list[Exchange]) -> list[Exchange]:
        return [one for one in record if one.request == OPENING or cls.gist(one.request)]

    def hear(self, request: bytes) -> Action | None:
        match request.decode("latin-1").lower().split():
            case ["gpio", "iomask", used]:
                self._used = used
            case ["gpio", "writeall", mask]:
                self._has_switched = True
                settings = {"mask": mask, "pins": self._used}
                return Action("a state of the switches", settings, state_of=_PINS)
            case ["gpio", "set" | "clear", _] as words:
                return Action(f'"{" ".join(words)}"')
        return None

    def answer(self, request: bytes, recorded: Exchange | None) -> bytes:
        emulated = b"" if request == OPENING else self._emulated(request)
        if recorded:
            return recorded.reply
        # Until the first action, the pins stay as an earlier run had left them.
        unchanged = [b"id get", b"ver", *([] if self._has_switched else [b"gpio readall"])]
        is_unchanged = self.gist(request) in unchanged
        return (self._first_reply(request) if is_unchanged else None) or emulated
