"""GRBL 1.1h and FluidNC, after their sources, reached as pyserial's socket://."""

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
_IN_USE_S = 30.0  # for the last user to let go; the next is then turned away
_SAG_DEG = 0.4  # of an axis whose motor lets go after a move
_OVERRUN_MM = 3.0  # from a switch to the hard stop behind it
_MM_PER_INCH = 25.4
_OFFSET_EVERY = 10  # reports
_MODAL_GROUPS = ((0, 1), (54, 55, 56, 57, 58, 59), (17,), (21, 20), (90, 91), (94, 93))
"""Each begins with its default."""
_FEED_OVERRIDES = {0x91: 10, 0x92: -10, 0x93: 1, 0x94: -1}
_OK = b"ok\r\n"
_INVALID, _NO_HOMING, _NOT_IDLE, _LOCKED, _UNSUPPORTED, _NO_FEED = (
    b"error:%d\r\n" % code for code in (3, 5, 8, 9, 20, 22)
)


class Grbl:
    """A turntable with GRBL's defaults, whose owner has set its speed, travel and homing.

    Each connection restarts it: it counts from where it stands, and a move is cut short. "ok" means
    queued. Unless `$1=255`, an axis sags after a move, which the controller cannot see. With homing
    it has a switch at one end of each axis, and it loses steps at the hard stop behind that.
    """

    _GREETING = b"\r\nGrbl 1.1h ['$' for help]\r\n"

    def __init__(self, truth: Truth, mounting: GrblSettings) -> None:
        self._truth = truth
        self._mounting = mounting
        self._serial_number = uuid.uuid4().hex[:8]
        self.settings = {"$1": "25", "$10": "1", "$13": "0", "$20": "0", "$21": "0"}
        """Its EEPROM, with `startup_lines` and `work_offsets`."""
        self.settings |= {"$22": str(int(mounting.home)), "$23": "0", "$27": "1.000"}
        for index, axis in enumerate(_AXES):
            scale = mounting.scales.get(axis, 1)
            top_speed = truth.settings.speed_deg_per_s * scale
            self.settings[f"${110 + index}"] = f"{60 * top_speed:.3f}"
            self.settings[f"${120 + index}"] = f"{1000 * top_speed:.3f}"
            self.settings[f"${130 + index}"] = f"{360 * scale:.3f}"
        self.startup_lines = ["", ""]
        self.work_offsets = {system: np.zeros(3) for system in _MODAL_GROUPS[1]}
        self.work_offsets[54] = np.array([12.5, -3.0, 0.0])
        self.restarts_on_opening = True
        """As an Arduino Uno does. A board with USB of its own does not."""
        self.homes_to_zero = False
        """Whether it was built with HOMING_FORCE_SET_ORIGIN."""
        self.shafts = -self._per_axis(130) / 2 if mounting.home else np.zeros(3)
        """Where the axes really are, in the machine's coordinates once it is homed."""
        self.obstacles = np.tile([-np.inf, np.inf], (3, 1))
        """Where each axis meets a limit switch other than that for homing."""
        self.has_crashed = False
        self.refused: list[str] = []
        self.stops = 0
        self._port = threading.Lock()
        self._has_sagged = False
        self._power_up()

    def leave_used(self, random: np.random.Generator) -> None:
        """What a G-code sender leaves in EEPROM, and in the RAM of a board that runs on."""
        self.settings["$1"] = random.choice(["0", "25", "254", "255"])
        self.settings["$10"] = random.choice(["0", "1", "2", "3"])
        self.settings["$13"] = random.choice(["0", "1"])
        self.settings["$21"] = random.choice(["0", "1"])
        for system in self.work_offsets:
            self.work_offsets[system] = random.uniform(-100, 100, 3).round(3)
        modes = [f"G{random.choice(group)}" for group in _MODAL_GROUPS[1:]]
        self.startup_lines = ["".join(modes), random.choice(["", "G92X5Y-7"])]
        if self._mounting.home:
            self.shafts = -self._per_axis(130) * random.uniform(0.01, 0.99, 3)
        self._power_up()
        if random.random() < 0.3:
            self.restarts_on_opening = False
            self._leave_running(random)

    def _leave_running(self, random: np.random.Generator) -> None:
        self._locked = False
        self._machine = random.uniform(-100, 0, 3).round(3)
        self._feed_percent = int(random.integers(10, 201))
        state = random.choice(["idle", "run", "hold", "check", "sleep", "alarm", "half a line"])
        if state in ("run", "hold"):
            self._moves.append((self._machine - [60, 0, 0], 0.1))
        self._held = state == "hold"
        self._is_checking = state == "check"
        self._is_asleep = state == "sleep"
        self._locked = state == "alarm"
        self._lines = b"G91G0X4" if state == "half a line" else b""

    def _per_axis(self, first: int) -> Reals:
        return np.array([float(self.settings[f"${first + index}"]) for index in range(3)])

    def _is_set(self, name: str) -> bool:
        return self.settings[name] == "1"

    def _power_up(self) -> bytes:
        self._machine = np.zeros(3)
        self._locked = self._is_set("$22")
        self._is_asleep = False
        return self._restart()

    def _restart(self) -> bytes:
        """The main loop of main.c, which a reset begins again."""
        self._moves: deque[tuple[Reals, float]] = deque()
        self._lines = b""
        self._locked |= self._is_asleep
        self._held = self._is_asleep = self._is_checking = self._awaits_reset = False
        self._braking_mm = 0.0
        self._reports = 0
        self._modes = [group[0] for group in _MODAL_GROUPS]
        self._g92_offset = np.zeros(3)
        self._feed = 0.0
        self._feed_percent = 100
        self._since = time.monotonic()
        self._advance()
        if self._locked:
            return self._GREETING + b"[MSG:'$H'|'$X' to unlock]\r\n"
        return self._GREETING + self._run_startup_lines()

    def _run_startup_lines(self) -> bytes:
        return b"".join(
            f">{line}:".encode() + self._block(line) for line in self.startup_lines if line
        )

    @property
    def is_moving(self) -> bool:
        return bool(self._moves) and (not self._held or self._braking_mm > 0)

    @property
    def _homes_downwards(self) -> Reals:
        return np.array([int(self.settings["$23"]) >> index & 1 for index in range(3)], bool)

    @property
    def _home(self) -> Reals:
        """The machine's coordinates after homing, from limits.c."""
        pull_off = float(self.settings["$27"])
        if self.homes_to_zero:
            return np.zeros(3)
        return np.where(self._homes_downwards, pull_off - self._per_axis(130), -pull_off)

    @property
    def _switches(self) -> Reals:
        """Where each axis presses one, (axes, 2)."""
        if not self._mounting.home:
            return self.obstacles
        pull_off = float(self.settings["$27"])
        lows = np.where(self._homes_downwards, self._home - pull_off, -np.inf)
        highs = np.where(self._homes_downwards, np.inf, self._home + pull_off)
        return np.c_[
            np.maximum(lows, self.obstacles[:, 0]), np.minimum(highs, self.obstacles[:, 1])
        ]

    @property
    def _pressed(self) -> str:
        rows = zip(_AXES, self.shafts, self._switches, strict=True)
        return "".join(axis for axis, at, (low, high) in rows if not low < at < high)

    def _advance(self) -> bytes:
        """Bring the axes up to now. The array turns with them."""
        now = time.monotonic()
        said = self._step(now - self._since) if self.is_moving else b""
        self._since = now
        sag_deg = _SAG_DEG if self._has_sagged else 0.0
        scales = self._mounting.scales.items()
        positions = [self.shafts[_AXES.index(axis)] / scale + sag_deg for axis, scale in scales]
        self._truth.angle_deg, self._truth.elevation_deg = self._mounting.direction_deg(positions)
        return said

    def _speed(self) -> float:
        """Of the first move in the queue, in millimetres a second. No axis exceeds its $11x."""
        target, feed = self._moves[0]
        way = np.abs(target - self._machine)
        shares = np.maximum(way / max(float(np.linalg.norm(way)), 1e-12), 1e-12)
        return min(
            feed * self._feed_percent / 100, float((self._per_axis(110) / 60 / shares).min())
        )

    def _step(self, elapsed_s: float) -> bytes:
        way = self._moves[0][0] - self._machine
        distance = self._speed() * elapsed_s
        if self._held:
            distance = min(distance, self._braking_mm)
            self._braking_mm -= distance
        share = min(distance / max(float(np.linalg.norm(way)), 1e-12), 1)
        was_pressed = self._pressed
        unhindered = self.shafts + share * way
        overrun = 0 if self._is_set("$21") and not was_pressed else _OVERRUN_MM
        lows, highs = self._switches.T
        self.shafts = np.clip(unhindered, lows - overrun, highs + overrun)
        self._machine = self._machine + share * way
        self._has_sagged = share == 1 and self.settings["$1"] != "255"
        if self._is_set("$21") and self._pressed != was_pressed:
            return self._critical_alarm(1)
        self.has_crashed |= not np.array_equal(self.shafts, unhindered)
        if share == 1:
            self._moves.popleft()
            self._braking_mm = 0.0
        return b""

    def _critical_alarm(self, code: int) -> bytes:
        self._moves.clear()
        self._locked = self._awaits_reset = True
        return b"ALARM:%d\r\n[MSG:Reset to continue]\r\n" % code

    def converse(self, connection: socket.socket) -> None:
        """A serial port has one user at a time, whose last bytes act before the next opens it."""
        if self._port.acquire(timeout=_IN_USE_S):
            try:
                self._serve(connection)
            finally:
                self._port.release()

    def _serve(self, connection: socket.socket) -> None:
        if self.restarts_on_opening:
            greeting = self._power_up()
            time.sleep(0.05)
            connection.sendall(b"\xf8\x00\xfe" + greeting)
        while True:
            ready = select.select([connection], [], [], 0.002 if self.is_moving else 0.1)[0]
            heard = connection.recv(256) if ready else b""
            if ready and not heard:
                return
            connection.sendall(self.hear(heard))

    def hear(self, heard: bytes) -> bytes:
        """All that it says until now, and to these bytes."""
        said = self._advance() + self._work()
        for byte in heard:
            said += self._hear(byte)
        return said

    def _hear(self, byte: int) -> bytes:
        """A few characters act at once, wherever they stand. The rest wait in line."""
        match chr(byte):
            case "?":
                return b"" if self._awaits_reset else self._report()
            case "!":
                self._hold()
            case "~":
                self._held = False
            case "\x18":
                was_moving = self.is_moving
                self._locked |= was_moving
                return (b"ALARM:3\r\n" if was_moving else b"") + self._restart()
            case "\x90":
                self._feed_percent = 100
            case _ if byte >= 0x80:
                change = _FEED_OVERRIDES.get(byte, 0)
                self._feed_percent = min(max(self._feed_percent + change, 10), 200)
            case character:
                self._lines += bytes([byte])
                return self._work() if character == "\n" else b""
        return b""

    def _hold(self) -> None:
        self.stops += 1
        if self.is_moving and not self._held:
            self._braking_mm = self._speed() ** 2 / (2 * self._per_axis(120).min())
        self._held = not (self._locked or self._is_checking or self._is_asleep)

    @property
    def _state(self) -> str:
        if self._is_asleep:
            return "Sleep"
        if self._locked:
            return "Alarm"
        if self._is_checking:
            return "Check"
        if self._held:
            return "Hold:1" if self.is_moving else "Hold:0"
        return "Run" if self._moves else "Idle"

    @property
    def _work_offset(self) -> Reals:
        return self.work_offsets[self._modes[1]] + self._g92_offset

    def _report(self) -> bytes:
        def axes(values_mm: Reals) -> str:
            if self._is_set("$13"):
                return ",".join(f"{value / _MM_PER_INCH:.4f}" for value in values_mm)
            return ",".join(f"{value:.3f}" for value in values_mm)

        mask = int(self.settings["$10"])
        fields = [self._state, f"WPos:{axes(self._machine - self._work_offset)}"]
        if mask & 1:
            fields[1] = f"MPos:{axes(self._machine)}"
        if mask & 2:
            fields.append("Bf:15,128")
        fields.append("FS:0,0")
        if self._pressed:
            fields.append(f"Pn:{self._pressed}")
        if self._reports % _OFFSET_EVERY == 0:
            fields.append(f"WCO:{axes(self._work_offset)}")
        if self._reports % _OFFSET_EVERY == 1:
            fields.append(f"Ov:{self._feed_percent},100,100")
        self._reports += 1
        return f"<{'|'.join(fields)}>\r\n".encode()

    def _work(self) -> bytes:
        """Take the waiting lines, up to a dwell that must wait for the moves before it."""
        replies = b""
        while b"\n" in self._lines and not (self._held or self._is_asleep or self._awaits_reset):
            first, _, rest = self._lines.partition(b"\n")
            line = first.decode("latin-1").upper().replace(" ", "").strip()
            if line.startswith("G4P") and self._moves:
                break
            reply = self._system(line) if line.startswith("$") else self._block(line)
            if reply.startswith(b"error"):
                self.refused.append(line)
            self._lines = rest
            replies += reply
        return replies

    def _system(self, line: str) -> bytes:
        if line == "$G":
            modes = " ".join(f"G{mode}" for mode in self._modes)
            return f"[GC:{modes} M5 M9 T0 F{self._feed:g} S0]\r\n".encode() + _OK
        if self._moves or self._is_checking:
            return _NOT_IDLE
        match line:
            case "$$":
                return _listed(self._listed_settings())
            case "$N":
                return _listed({f"$N{n}": block for n, block in enumerate(self.startup_lines)})
            case "$I":
                return self._build_info() + _OK
            case "$X":
                self._locked = False
                return _OK
            case "$H" if self._is_set("$22"):
                self._machine, self.shafts = self._home, self._home
                self._locked = False
                self._has_sagged = self.settings["$1"] != "255"
                return self._run_startup_lines() + _OK
            case "$H":
                return _NO_HOMING
            case _:
                return self._setting(line)

    def _listed_settings(self) -> dict[str, str]:
        return self.settings

    def _build_info(self) -> bytes:
        options = "VZ" if self.homes_to_zero else "V"
        version = f"1.1h.20190825:{EMULATED}{self._serial_number}"
        return f"[VER:{version}]\r\n[OPT:{options},15,128]\r\n".encode()

    def _setting(self, line: str) -> bytes:
        name, _, value = line.partition("=")
        if name not in self.settings or not re.fullmatch(r"\d+\.?\d*", value):
            return _INVALID
        self.settings[name] = value
        return _OK

    def _block(self, line: str) -> bytes:
        if self._locked and line:
            return _LOCKED
        if not re.fullmatch(r"(G\d+|[XYZFP]-?\d+\.?\d*)*", line):
            return _UNSUPPORTED
        codes = {int(code) for code in re.findall(r"G(\d+)", line)}
        if not codes <= {4, 92}.union(*_MODAL_GROUPS):
            return _UNSUPPORTED
        for index, group in enumerate(_MODAL_GROUPS):
            self._modes[index] = min(codes.intersection(group), default=self._modes[index])
        unit = _MM_PER_INCH if 20 in self._modes else 1.0
        words = {letter: float(value) for letter, value in re.findall(r"([XYZF])([^A-Z]+)", line)}
        self._feed = words.get("F", self._feed)
        given = np.array([words.get(axis, np.nan) for axis in _AXES]) * unit
        if np.isnan(given).all():
            return _OK
        start = self._moves[-1][0] if self._moves else self._machine
        if 92 in codes:
            self._g92_offset += np.nan_to_num(start - self._work_offset - given)
            self._reports = 0
            return _OK
        target = given + (start if 91 in self._modes else self._work_offset)
        return self._queue(start, np.where(np.isnan(given), start, target), unit)

    def _queue(self, start: Reals, target: Reals, unit: float) -> bytes:
        length = float(np.linalg.norm(target - start))
        if 0 in self._modes:
            speed = np.inf
        elif not self._feed:
            return _NO_FEED
        else:  # in G93, F is the inverse of the minutes that the move takes
            speed = self._feed / 60 * (length if 93 in self._modes else unit)
        if self._is_set("$20") and np.any((target > 0) | (target < -self._per_axis(130))):
            return self._critical_alarm(2)
        if length > 1e-9 and not self._is_checking:
            self._moves.append((target, speed))
        return _OK


class FluidNc(Grbl):
    """It has no `$1` and no `$13`. Its settings are paths, and home is where its file says."""

    _GREETING = b"\r\nGrbl 3.7 [FluidNC v3.7.8 (wifi) '$' for help]\r\n"
    home_mm = 0.0

    @property
    def _home(self) -> Reals:
        return np.full(3, self.home_mm)

    def _listed_settings(self) -> dict[str, str]:
        return {"$10": self.settings["$10"]}

    def _build_info(self) -> bytes:
        version = f"3.7 FluidNC v3.7.8:{EMULATED}{self._serial_number}"
        return f"[VER:{version}]\r\n[OPT:PHS]\r\n[MSG: Machine: Turntable]\r\n".encode()

    def _setting(self, line: str) -> bytes:
        name, _, value = line.lower().partition("=")
        if name == "$/stepping/idle_ms" and value.isdigit():
            self.settings["$1"] = value
            return _OK
        paths = {
            "$/stepping/idle_ms": self.settings["$1"],
            "$/report_inches": str(self._is_set("$13")).lower(),
        }
        for index, axis in enumerate(_AXES.lower()):
            is_upwards = not self._homes_downwards[index]
            paths[f"$/axes/{axis}/max_rate_mm_per_min"] = self.settings[f"${110 + index}"]
            paths[f"$/axes/{axis}/max_travel_mm"] = self.settings[f"${130 + index}"]
            paths[f"$/axes/{axis}/homing/positive_direction"] = str(is_upwards).lower()
            paths[f"$/axes/{axis}/homing/mpos_mm"] = f"{self.home_mm:.3f}"
        return _listed({name: paths[name]}) if name in paths and not value else _INVALID


def _listed(values: dict[str, str]) -> bytes:
    return "".join(f"{name}={value}\r\n" for name, value in values.items()).encode() + _OK
