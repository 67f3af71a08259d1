"""rotctld and GRBL in a replay: moves and homing are held, and positions are the record's."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .exchanges import OPENING, Action, Exchange, WireProtocol, value_of

_REAL_TIME = re.compile(rb"[?!~\x18\x80-\xff]")  # GRBL acts on these at once, with no line's end
_RESET = b"\x18"
_GREETING = b"\r\nGrbl 1.1h ['$' for help]\r\n"
_OK = b"ok\r\n"
_AXES = "XYZ"
_POSITION = re.compile(rb"([-+]?\d+\.?\d*)\s*\n([-+]?\d+\.?\d*\s*\n)")
_REAL_MAST = re.compile(rb"\d+\n(?!1\n)\d+\n")  # any model but Hamlib's dummy


class Rotctld(WireProtocol):
    @classmethod
    def essential(cls, record: list[Exchange]) -> list[Exchange]:
        """Of a run with no guard, only where each move ended: its way there cannot be refused now.

        Such a run is known by its not having asked for `\\dump_caps`.
        """
        requests = [one.request for one in record]
        has_moved = any(request.startswith(b"P ") for request in requests)
        if b"\\dump_caps\n" in requests or not has_moved:
            return record
        kept: list[Exchange] = []
        target = None
        for one in record:
            if move := re.match(rb"P (-?\d+\.?\d*) ", one.request):
                target = float(move[1])
            elif one.request == b"\\dump_state\n" and _REAL_MAST.match(one.reply):
                one = replace(one, reply=b"RPRT -11\n")  # which leaves its limits unknown
            elif target is not None and (report := _POSITION.fullmatch(one.reply)):
                azimuth = target + (float(report[1]) - target + 180) % 360 - 180
                one = replace(one, reply=b"%.2f\n%s" % (azimuth, report[2]))
                if _POSITION.fullmatch(kept[-1].reply):
                    kept.pop()
            kept.append(one)
        return kept

    @staticmethod
    def is_poll(request: bytes) -> bool:
        return request.strip() in (b"p", b"\\get_pos")

    def hear(self, request: bytes) -> Action | None:
        match request.decode("latin-1").split():
            case ["P" | "\\set_pos", azimuth, elevation]:
                target = {"azimuth": value_of(azimuth), "elevation": value_of(elevation)}
                return Action("a move", target)
            case ["M" | "\\move" | "K" | "\\park" | "R" | "\\reset", *_] as words:
                return Action(f'"{" ".join(words)}"')
            case _:
                return None

    def answer(self, request: bytes, recorded: Exchange | None) -> bytes:
        if self.is_poll(request) and (not recorded or recorded.reply):
            return self._next_poll()
        if recorded:
            return recorded.reply
        if request == OPENING:
            return b""
        return self._first_reply(request) or self._emulated(request)


class Grbl(WireProtocol):
    """It needs no emulator: GRBL meets set-up with "ok", and the record lists its settings."""

    def __init__(self, record: Sequence[Exchange], emulator: Any) -> None:
        super().__init__(record, emulator)
        said = b"".join(exchange.reply for exchange in record).decode("latin-1")
        offset = re.search(r"WCO:([-\d.,]+)", said)
        self._offset = offset[1] if offset else "0.000,0.000,0.000"
        self._settings = dict(reversed(re.findall(r"^(\$\d+)=(\S+)", said, re.MULTILINE)))
        self._modes: list[str] = []

    @staticmethod
    def request_size(data: bytes) -> int:
        return 1 if _REAL_TIME.match(data) else data.find(b"\n") + 1

    @staticmethod
    def gist(request: bytes) -> bytes:
        return request.strip(b"\r\n").replace(b" ", b"").upper()

    @staticmethod
    def is_poll(request: bytes) -> bool:
        return request == b"?"

    def hear(self, request: bytes) -> Action | None:
        line = self.gist(request).decode("latin-1")
        if line.startswith("$H"):
            return Action("the command to home")
        if setting := re.fullmatch(r"(\$\d+)=(.+)", line):
            self._settings[setting[1]] = setting[2]
        if re.fullmatch(r"(G\d+)+", line):
            self._modes = re.findall(r"G\d+", line)
        words = re.findall(r"([XYZ])(-?\d+\.?\d*)", line)
        if not words or (line.startswith("$") and not line.startswith("$J=")):
            return None
        # Targets are compared in the machine's coordinates. The feed is free.
        offsets = dict(zip(_AXES, map(float, self._offset.split(",")), strict=False))
        offsets = {} if "G53" in line else offsets
        target = {axis: round(float(at) + offsets.get(axis, 0), 3) for axis, at in words}
        return Action("a relative move" if "G91" in line else "a move", target)

    def answer(self, request: bytes, recorded: Exchange | None) -> bytes:
        gist = self.gist(request)
        if self.is_poll(request) and (not recorded or recorded.reply):
            return self._next_poll()
        if gist == b"$$" and self._settings:
            listed = sorted(self._settings.items(), key=lambda item: int(item[0][1:]))
            return "".join(f"{name}={value}\r\n" for name, value in listed).encode("latin-1") + _OK
        if recorded:
            # The driver may have spoken before the greeting's line had ended.
            is_cut = b"Grbl" in recorded.reply and not recorded.reply.endswith(b"\n")
            return recorded.reply + b"\r\n" if is_cut else recorded.reply
        if request in (OPENING, _RESET):
            return _GREETING
        if _REAL_TIME.match(request):
            return b""
        if gist == b"$G":
            return f"[GC:{' '.join(self._modes)} M5 M9 T0 F0 S0]\r\n".encode() + _OK
        if gist == b"$#":
            return f"[G54:{self._offset}]\r\n[G92:0.000,0.000,0.000]\r\n".encode() + _OK
        return (self._first_reply(request) if gist == b"$I" else None) or _OK
