"""GRBL's serial protocol: commands and their "ok", status reports, hold and reset."""

import re
import time
from collections.abc import Sequence
from typing import NamedTuple

from ..model.errors import InstrumentError
from .protocols import LinkError
from .serial_port import Port

_AXES = "XYZ"
_BOOT_S = 2.5  # an Arduino's boot loader runs first
_GLANCE_S = 1.0  # for a report of a board that may be no GRBL at all
_BRAKING_PAUSE_S = 0.005
_RESET, _HOLD, _REPORT = b"\x18", b"!", b"?"
_MOVING = ("Run", "Jog", "Home", "Hold:1", "Door:2", "Door:3")
_SWITCHES = "check the homing switches and $23; stock GRBL homes Z first, and needs its switch"
_ALARMS = {  # GRBL's alarm_codes_en_US.csv
    "1": ("a limit switch was hit", "move it off the switch by hand, and narrow the limits"),
    "2": ("the move lies beyond its soft limits", "narrow the limits, or correct zero or $130"),
    "3": ("it was reset in a move", "check its reset button and its supply"),
    "6": ("it was reset while homing", "check its reset button and its supply"),
    "7": ("its safety door opened while homing", "close it"),
    "8": ("homing did not clear a switch", "check the switch, or raise the pull-off, $27"),
    "9": ("homing found no switch", _SWITCHES),
}


class Alarm(InstrumentError):
    """The controller has stopped and locked itself."""

    def __init__(self, name: str, line: str) -> None:
        code = line.partition(":")[2]
        meaning, self.advice = _ALARMS.get(code, ("it locked itself", "look the code up"))
        self.what = f"{meaning} ({line})"
        super().__init__(f"{name}: {self.what}: {self.advice}")


class Refusal(InstrumentError):
    """A command was answered with an error."""


class Status(NamedTuple):
    full_state: str
    """Such as "Hold:0"."""
    machine_mm: dict[str, float]
    switches: list[str]
    """Those of our axes whose limit switch is pressed."""

    @property
    def state(self) -> str:
        return self.full_state.partition(":")[0]


class GrblLink(Port):
    """What it sends depends only on the order of what it hears, so that a transcript replays."""

    def __init__(self, address: str, timeout_s: float, axes: Sequence[str]) -> None:
        super().__init__("GRBL", address, timeout_s, "positioner")
        self._axes = axes
        self._unanswered: str | None = None
        self.mm_per_unit = 1.0
        """Of its reports."""
        self.work_offset_mm = dict.fromkeys(_AXES, 0.0)
        self.feed_percent = 100

    def fault(self, problem: str) -> LinkError:
        return LinkError(f"{self.name}: {problem}")

    @property
    def is_busy(self) -> bool:
        """Whether a command has yet to be answered."""
        return self._unanswered is not None

    def wake(self) -> bool:
        """Open the port, and see it start afresh. Returns whether it had to be stopped for that.

        Most boards restart when their port opens. Any other is still as its last user left it.
        """
        self._unanswered = None
        if self._hears_greeting(_BOOT_S):
            return False
        self.write(_REPORT)
        heard = self.read_until(b">", time.monotonic() + min(_GLANCE_S, self.timeout_s)) or b""
        was_moving = any(f"<{state}".encode() in heard for state in _MOVING)
        if was_moving:
            self.brake()
        self.write(_RESET)
        if self._hears_greeting(self.timeout_s):
            return was_moving
        if b"<" in heard:
            raise self.fault("it reports its state, but sent no greeting after a reset")
        raise InstrumentError(
            f"{self.name}: there is no GRBL on this port: check its name, and 115200 baud"
        )

    def _hears_greeting(self, wait_s: float) -> bool:
        """It may begin with junk."""
        return self.read_until(b"Grbl", time.monotonic() + wait_s) is not None

    def hold(self) -> None:
        self.write(_HOLD)

    def brake(self) -> Status:
        """Slow down without losing a step, and wait for rest. It then stays in its hold."""
        self.hold()
        deadline = time.monotonic() + self.timeout_s
        last = None  # the first report may answer an earlier question
        while (status := self.status()) != last or status.full_state in _MOVING:
            if time.monotonic() > deadline:
                raise InstrumentError(
                    f'{self.name}: is still in the state "{status.full_state}" after a feed hold'
                )
            last = status
            time.sleep(_BRAKING_PAUSE_S)
        return status

    def reset(self) -> None:
        """Cut any move short, empty the queue, and clear the modes and overrides."""
        if not self.is_open:
            self.wake()
            return
        self.write(_HOLD + _RESET)
        self._unanswered = None
        if not self._hears_greeting(self.timeout_s):
            raise self.fault(f"no answer to a reset in {self.timeout_s:g} s")

    def send(self, command: str) -> None:
        """Its answer is taken in by whichever call hears it."""
        self._unanswered = command
        self.write(command.encode() + b"\n")

    def command(self, command: str, longer_s: float = 0) -> list[str]:
        """The settings and bracketed lines that come before its "ok"."""
        self.send(command)
        deadline = time.monotonic() + self.timeout_s + longer_s
        lines = []
        while self.is_busy:
            lines.append(self._line(command, deadline))
        return [line for line in lines if line.startswith(("$", "["))]

    def _line(self, awaited: str, deadline: float) -> str:
        line = self.read_until(b"\n", deadline)
        if line is None:
            raise self.fault(f'no answer to "{awaited}" in time, though it had answered before')
        text = line.decode(errors="replace").strip()
        if "Grbl" in text and not text.startswith(("$", "[")):
            raise self.fault("it restarted, and lost its position")
        if text.startswith("ALARM"):
            raise Alarm(self.name, text)
        if text == "ok" or text.startswith("error"):
            command = self._unanswered
            self._unanswered = None
            if text != "ok":
                raise Refusal(f'{self.name}: "{command or awaited}" was refused with "{text}"')
        return text

    def status(self) -> Status:
        self.write(_REPORT)
        deadline = time.monotonic() + self.timeout_s
        while not (report := re.fullmatch(r"<([\w:]+)[|,](.*)>", self._line("?", deadline))):
            pass
        if "|" not in report[0]:
            raise InstrumentError(f'{self.name}: "{report[0]}" is from GRBL 0.9: 1.1 is needed')
        fields = dict(re.findall(r"(\w+):([^|]*)", report[2]))
        self.work_offset_mm |= self._coordinates_mm(fields.get("WCO", ""))
        if override := re.match(r"\d+", fields.get("Ov", "")):
            self.feed_percent = int(override[0])
        work = self._coordinates_mm(fields.get("WPos", ""))
        machine = self._coordinates_mm(fields.get("MPos", "")) or {
            letter: at + self.work_offset_mm[letter] for letter, at in work.items()
        }
        if not all(letter in machine for letter in self._axes):
            raise self.fault(f'"{report[0]}" gives no position')
        switches = [letter for letter in self._axes if letter in fields.get("Pn", "")]
        return Status(report[1], machine, switches)

    def _coordinates_mm(self, text: str) -> dict[str, float]:
        values = re.findall(r"-?\d+\.?\d*", text)
        pairs = zip(_AXES, values, strict=False)
        return {letter: float(value) * self.mm_per_unit for letter, value in pairs}
