"""A GRBL 1.1 controller, reached as pyserial's socket://."""

import re
import select
import socket
import threading
import time
import uuid
from collections import deque

import numpy as np

from ...model.units import Reals
from ..grbl import GrblSettings
from ..protocols import EMULATED
from .truth import Truth

_AXES = "XYZ"
_GREETING = b"\r\nGrbl 1.1h ['$' for help]\r\n"
_WORK_OFFSET = np.array([12.5, -3.0, 0.0])  # what a user's G10 left in its memory
_IN_USE_S = 30.0  # for the last user to let go; the next is then turned away
_SAG_DEG = 0.4  # of an axis whose motor lets go
_OK, _UNSUPPORTED, _LOCKED, _NO_FEED = (
    f"{word}\r\n".encode() for word in ("ok", "error:20", "error:9", "error:22")
)


class Grbl:
    """Each connection resets it: it counts from where it stands, and a move is cut short.

    "ok" means queued. Unless `$1=255`, an axis sags after a move, which the controller cannot see.
    """

    def __init__(self, truth: Truth, mounting: GrblSettings) -> None:
        self._truth, self._mounting = truth, mounting
        self._serial_number = uuid.uuid4().hex[:8]
        self.settings = {"$1": "25", "$10": "1", "$22": str(int(mounting.home))}
        self.refused: list[str] = []
        self.stops = 0
        self._port = threading.Lock()
        self.shafts = np.array([7.0, -2.0, 0.0]) * mounting.home
        """Where the axes really are, in the controller's units, from home or the starting place."""
        self._restart(powered_up=True)

    def _restart(self, powered_up: bool) -> None:
        if powered_up:
            self._machine, self._locked = np.zeros(3), self.settings["$22"] == "1"
        self._moves: deque[tuple[Reals, float]] = deque()
        self._lines, self._held, self._reports = b"", False, 0
        self._feed, self._since = 0.0, time.monotonic()
        self._advance()

    @property
    def is_moving(self) -> bool:
        return bool(self._moves) and not self._held

    def _advance(self) -> None:
        """Bring the axes up to now. The array turns with them."""
        elapsed_s, self._since = time.monotonic() - self._since, time.monotonic()
        if self.is_moving:
            target, speed = self._moves[0]
            way = target - self._machine
            share = min(speed * elapsed_s / max(float(np.linalg.norm(way)), 1e-12), 1)
            self._machine, self.shafts = self._machine + share * way, self.shafts + share * way
            if share == 1:
                self._moves.popleft()
        sag_deg = _SAG_DEG * (self.settings["$1"] != "255")
        scales = self._mounting.scales.items()
        positions = [self.shafts[_AXES.index(axis)] / scale + sag_deg for axis, scale in scales]
        self._truth.angle_deg, self._truth.elevation_deg = self._mounting.direction_deg(positions)

    def converse(self, connection: socket.socket) -> None:
        """A serial port has one user at a time, whose last bytes act before the next opens it."""
        if self._port.acquire(timeout=_IN_USE_S):
            try:
                self._serve(connection)
            finally:
                self._port.release()

    def _serve(self, connection: socket.socket) -> None:
        self._restart(powered_up=True)
        time.sleep(0.05)
        connection.sendall(b"\xf8\x00\xfe" + _GREETING)
        while True:
            ready = select.select([connection], [], [], 0.002 if self._moves else 0.1)[0]
            heard = connection.recv(256) if ready else b""
            if ready and not heard:
                return
            self._advance()
            connection.sendall(b"".join(map(self._hear, heard)) + self._work())

    def _hear(self, byte: int) -> bytes:
        """Four characters act at once, wherever they stand. The rest wait in line."""
        match chr(byte):
            case "?":
                return self._report()
            case "!":
                self._held, self.stops = True, self.stops + 1
            case "~":
                self._held = False
            case "\x18":
                aborted = self.is_moving
                self._restart(powered_up=False)
                self._locked |= aborted
                return b"ALARM:3\r\n" * aborted + _GREETING
            case _:
                self._lines += bytes([byte])
        return b""

    def _report(self) -> bytes:
        def axes(values: Reals) -> str:
            return ",".join(f"{value:.3f}" for value in values)

        state = "Hold:0" if self._held else "Run" if self._moves else "Idle"
        position = f"MPos:{axes(self._machine)}"
        if self.settings["$10"] == "0":
            position = f"WPos:{axes(self._machine - _WORK_OFFSET)}"
        offset = f"|WCO:{axes(_WORK_OFFSET)}" * (self._reports % 10 == 0)
        self._reports += 1
        return f"<{'Alarm' if self._locked else state}|{position}|FS:0,0{offset}>\r\n".encode()

    def _work(self) -> bytes:
        """Take the waiting lines, up to a dwell that must wait for the moves before it."""
        replies = b""
        while b"\n" in self._lines:
            first, _, rest = self._lines.partition(b"\n")
            line = first.decode("latin-1").upper().replace(" ", "").strip()
            if line.startswith("G4") and self._moves:
                break
            reply = self._system(line) if line.startswith("$") else self._block(line)
            self.refused += [line] * reply.startswith(b"error")
            self._lines, replies = rest, replies + reply
        return replies

    def _system(self, line: str) -> bytes:
        name, _, value = line.partition("=")
        if line == "$$":
            return "".join(f"{k}={v}\r\n" for k, v in self.settings.items()).encode() + _OK
        if line == "$I":
            return f"[VER:1.1h.20190825:{EMULATED}{self._serial_number}]\r\n".encode() + _OK
        if line == "$H" and self.settings["$22"] == "1":
            self._machine, self.shafts, self._locked = np.zeros(3), np.zeros(3), False
        elif line == "$X":
            self._locked = False
        elif name in self.settings and value.isdigit():
            self.settings[name] = value
        else:
            return b"error:5\r\n" if line == "$H" else b"error:3\r\n"
        return _OK

    def _block(self, line: str) -> bytes:
        if self._locked and line:
            return _LOCKED
        if not re.fullmatch(r"(G(1|4|21|90)|[XYZFP]-?\d+\.?\d*)*", line):
            return _UNSUPPORTED
        words = {letter: float(value) for letter, value in re.findall(r"([A-Z])([^A-Z]+)", line)}
        self._feed = words.get("F", self._feed)
        if words.keys() & set(_AXES):
            if not self._feed:
                return _NO_FEED
            start = (self._moves[-1][0] if self._moves else self._machine) - _WORK_OFFSET
            target = [words.get(axis, at) for axis, at in zip(_AXES, start, strict=True)]
            self._moves.append((target + _WORK_OFFSET, self._feed / 60))
        return _OK
