"""Stepper motors behind a GRBL 1.1 controller, on a serial port."""

import math
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from ..model.errors import InputError, InstrumentError
from ..model.support.toml_tables import Number
from .addresses import canonical
from .axes import Elevation, MotorSettings
from .parking import Logbook
from .protocols import LinkError, Setup
from .serial_port import Port

_AXES = "XYZ"
_Letter = Literal["X", "Y", "Z"]
_Positive = Annotated[Number, Field(gt=0)]
_BOOT_S = 2.5  # an Arduino's boot loader runs first
_HOMING_S = 300.0
_RESET, _HOLD, _REPORT = b"\x18", b"!", b"?"
_NEVER_RELEASE = "255"
_REPORTS_PER_OFFSET = 30  # at least one of so many has the work offset


class GrblElevation(Elevation):
    axis: _Letter = "Y"
    scale: _Positive = 1


class GrblSettings(MotorSettings):
    port: Annotated[str, Field(min_length=1)]
    axis: _Letter = "X"
    scale: _Positive = 1
    """The controller's millimetres to a degree."""
    speed_deg_per_s: _Positive = Field(default=10, validation_alias="speed")
    home: StrictBool = False
    """Whether positions count from the homing switches, and not from where it stands at first."""
    elevation: GrblElevation | None = None  # pyright: ignore[reportIncompatibleVariableOverride]

    @model_validator(mode="after")
    def _has_two_motors(self) -> Self:
        if self.elevation and self.elevation.axis == self.axis:
            raise InputError(f'both axes are "{self.axis}": give the elevation another')
        return self

    @property
    def scales(self) -> dict[str, float]:
        second = {self.elevation.axis: self.elevation.scale} if self.elevation else {}
        return {self.axis: self.scale} | second

    def connect(self, setup: Setup) -> "Grbl":
        return Grbl(self)


class _Line(Port):
    def __init__(self, settings: GrblSettings) -> None:
        super().__init__("GRBL", settings.port, settings.timeout_s, "positioner")

    def fault(self, problem: str) -> LinkError:
        return LinkError(f"{self.name}: {problem}")


class Grbl:
    """Opening the port resets the controller, which forgets where it is.

    So it is homed; or else it is driven back to its starting place after a good run, and a logbook
    says where any other run left it. The motors hold for as long as it is connected.
    """

    def __init__(self, settings: GrblSettings) -> None:
        self._settings, self._scales = settings, settings.scales
        self._port = _Line(settings)
        self._logbook: Logbook | None = None
        self._work_offset = dict.fromkeys(_AXES, 0.0)
        self._origin = dict.fromkeys(_AXES, 0.0)  # the machine's coordinates at position 0
        self._release = _NEVER_RELEASE
        self._knows_position = False
        try:
            self._start()
        except BaseException:
            with suppress(InstrumentError):
                self._port.write(_HOLD + _RESET)  # it may be homing
            self._port.close()
            raise

    def _fault(self, problem: str) -> InstrumentError:
        return InstrumentError(f"{self._port.name}: {problem}")

    def _start(self) -> None:
        self._await_greeting()
        build = "".join(self._command("$I", optional=True))
        self.identity = f"GRBL {build} at {self._settings.port}"
        if self._settings.home:
            self._command("$H", _HOMING_S)
        state, machine = [self._status() for _ in range(_REPORTS_PER_OFFSET)][-1]
        if state == "Alarm":
            raise self._fault("is locked until it is homed: set [positioner] home = true")
        if not self._settings.home:
            self._logbook = Logbook(self._port.name, build, canonical(self._settings.port))
            away = self._logbook.read()
            self._origin |= {a: machine[a] - away.get(a, 0) * k for a, k in self._scales.items()}
        held = dict(line.split("=", 1) for line in self._command("$$") if "=" in line)
        if held.get("$1") != _NEVER_RELEASE:
            self._release = held.get("$1", _NEVER_RELEASE)
            self._command(f"$1={_NEVER_RELEASE}")
        self._command("G21 G90")
        self._knows_position = True

    def _await_greeting(self) -> None:
        """It may begin with junk. A board that the port did not reset is told to."""
        for prompt, wait_s in ((b"", _BOOT_S), (_RESET, self._settings.timeout_s)):
            self._port.write(prompt)
            if self._port.read_until(b"Grbl", time.monotonic() + wait_s) is not None:
                return
        raise self._fault("there is no GRBL on this port: check its name, and 115200 baud")

    def _line(self, awaited: str, deadline: float) -> str:
        line = self._port.read_until(b"\n", deadline)
        if line is None:
            raise self._port.fault(f'no answer to "{awaited}": check its cable')
        text = line.decode(errors="replace").strip()
        if "Grbl" in text:
            raise self._port.fault("it restarted, and lost its position")
        if text.startswith("ALARM"):
            raise self._fault(f"stopped with {text}: check its limit switches and soft limits")
        return text

    def _command(self, command: str, longer_s: float = 0, optional: bool = False) -> list[str]:
        """The lines that come before its "ok"."""
        self._port.write(command.encode() + b"\n")
        deadline, lines = time.monotonic() + self._settings.timeout_s + longer_s, []
        while (line := self._line(command, deadline)) != "ok":
            if line.startswith("error"):
                if optional:
                    return []
                raise self._fault(f'"{command}" was refused with "{line}"')
            lines += [line] * line.startswith(("$", "[VER"))
        return lines

    def _status(self) -> tuple[str, dict[str, float]]:
        """Its state, and its machine coordinates."""
        self._port.write(_REPORT)
        deadline = time.monotonic() + self._settings.timeout_s
        while not (report := re.fullmatch(r"<([\w:]+)\|(.*)>", self._line("?", deadline))):
            pass
        fields = {
            name: dict(zip(_AXES, map(float, re.findall(r"-?\d+\.?\d*", values)), strict=False))
            for name, values in re.findall(r"(MPos|WPos|WCO):([^|]+)", report[2])
        }
        self._work_offset |= fields.get("WCO", {})
        work = {a: at + self._work_offset[a] for a, at in fields.get("WPos", {}).items()}
        if not self._scales.keys() <= (machine := fields.get("MPos", work)).keys():
            raise self._port.fault(f'"{report[0]}" gives no position')
        return report[1], machine

    def _positions_deg(self, machine: dict[str, float]) -> dict[str, float]:
        return {a: (machine[a] - self._origin[a]) / scale for a, scale in self._scales.items()}

    @contextmanager
    def _moving(self) -> Iterator[None]:
        """Only a positioner that can be homed is worth trying again after a lost link."""
        try:
            if not self._knows_position:
                self._port.close()
                self._start()
            if self._logbook:
                self._logbook.write(None)
            yield
        except InstrumentError as fault:
            self._knows_position = False
            if isinstance(fault, LinkError) and not self._settings.home:
                raise InstrumentError(str(fault)) from None
            raise

    def move_to(self, angle_deg: float) -> float:
        return self.point_at(angle_deg, 0)[0]

    def point_at(self, angle_deg: float, elevation_deg: float) -> tuple[float, float]:
        reached = self._go(self._settings.positions_deg(angle_deg, elevation_deg))
        time.sleep(self._settings.settle_s)
        return self._settings.direction_deg(reached)

    def _go(self, targets_deg: list[float]) -> list[float]:
        settings, scales = self._settings, self._scales
        with self._moving():
            here = self._status()[1]
            there = {
                axis: self._origin[axis] + target * scale
                for (axis, scale), target in zip(scales.items(), targets_deg, strict=True)
            }
            feed = settings.speed_deg_per_s * min(scales.values())
            travel_s = math.hypot(*(there[axis] - here[axis] for axis in scales)) / feed
            words = " ".join(f"{a}{at - self._work_offset[a]:.3f}" for a, at in there.items())
            self._command(f"G1 {words} F{60 * feed:.3f}")  # its "ok" means queued
            self._command("G4 P0.01", longer_s=4 * travel_s)
            reached = self._positions_deg(self._status()[1])
            if (miss_deg := math.dist(reached.values(), targets_deg)) > settings.tolerance_deg:
                raise self._fault(f"stalled on the way to {words}: it is {miss_deg:.2f}° short")
            if self._logbook:
                self._logbook.write(reached)
        return list(reached.values())

    def make_safe(self) -> None:
        """Brake, note where it came to rest, and clear the queue of moves."""
        knew, self._knows_position = self._knows_position, False
        self._port.write(_HOLD)
        if knew:
            deadline = time.monotonic() + self._settings.timeout_s
            while (status := self._status())[0] not in ("Idle", "Hold:0"):
                if time.monotonic() > deadline:
                    raise self._fault(f'is still in the state "{status[0]}"')
            if self._logbook:
                with suppress(OSError):  # the next run is then told that the position is lost
                    self._logbook.write(self._positions_deg(status[1]))
        self._port.write(_RESET)

    def close(self) -> None:
        """After a fault the motors go on holding, so that the logbook stays true."""
        try:
            if self._knows_position:
                if self._logbook:
                    self._go([0.0] * len(self._scales))
                    self._logbook.clear()
                if self._release != _NEVER_RELEASE:
                    self._command(f"$1={self._release}")
        finally:
            self._port.close()
