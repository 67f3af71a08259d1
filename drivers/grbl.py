"""Stepper motors behind a GRBL 1.1 or FluidNC controller, on a serial port."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from ..model.errors import InputError, InstrumentError, note
from ..model.support.toml_tables import Number
from .addresses import canonical
from .axes import Elevation, MotorSettings, Travel
from .grbl_link import Alarm, GrblLink, Status
from .grbl_machine import Machine
from .motion import Axis, Guard, Sighting
from .parking import Logbook, Receipt
from .protocols import LinkError, Setup

_Letter = Literal["X", "Y", "Z"]
_Positive = Annotated[Number, Field(gt=0)]
_HOMING_S = 300.0
_NEVER_RELEASE = 255
_SLACK_DEG = 1.0  # it stops on the nearest step: within half of 1.8°, even with no gears
_MODES = ("G21", "G90", "G94")  # millimetres, absolute positions, and a feed a minute
_REPORTS_PER_OFFSET = 30  # at least one of so many has the work offset, and one the overrides
_WAITING = {
    "Hold": "the controller is in a feed hold: check its hold button",
    "Door": "the controller's safety door is open",
}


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


class Grbl:
    """Opening the port resets the controller, which forgets where it is.

    So it is homed; or else it is driven back to its starting place after a good run, and a logbook
    says where any other run left it. The motors hold for as long as it is connected.
    """

    def __init__(self, settings: GrblSettings) -> None:
        self._settings = settings
        self._scales = settings.scales
        self._link = GrblLink(settings.port, settings.timeout_s, list(self._scales))
        self._name = self._link.name
        axes = [
            Axis(letter, span, settings.tolerance_deg, max(_SLACK_DEG, settings.tolerance_deg))
            for letter, span in zip(self._scales, settings.spans_deg, strict=True)
        ]
        self._guard = Guard(self._name, axes, self._sight, self._halt, settings.timeout_s)
        self._logbook: Logbook | None = None
        self._origin = dict.fromkeys(self._scales, 0.0)  # the machine's coordinates at position 0
        self._here = dict(self._origin)  # and at the last report
        self._owners_release: int | None = None  # for as long as it is changed
        self._knows_position = False
        self._is_halted = False
        try:
            self._start()
        except BaseException:
            with suppress(InstrumentError):
                if self._owners_release is not None or self._link.is_busy:  # it may be homing
                    self._halt(at_once=True)
            self.close()
            raise

    def _fault(self, problem: str) -> InstrumentError:
        return InstrumentError(f"{self._name}: {problem}")

    def _start(self) -> None:
        """Take it from whatever state it is in to a known one. Nothing moves before the checks."""
        settings = self._settings
        self._is_halted = False
        was_moving = self._link.wake()
        self._check_state()
        self._machine = machine = Machine(self._link)
        self._fastest_feed = min(map(machine.fastest_feed, self._scales))
        self._receipt = Receipt(machine.build, canonical(settings.port))
        self.identity = f"GRBL {machine.build} at {settings.port}"
        if settings.home:
            self._check_travel({letter: machine.home_mm(letter) for letter in self._scales})
        else:
            self._logbook = Logbook(self._name, machine.build, canonical(settings.port))
            if was_moving:
                self._logbook.write(None)
                raise self._fault("it was moving when it was connected, and has been stopped")
            self._check_unlocked()
        self._hold_motors()
        if settings.home:
            self._home()
        status = self._set_modes()
        if status.switches:
            raise self._fault(
                f"the limit switch of {' and '.join(status.switches)} is pressed: move it off the "
                "switch by hand; if it is not on one, check the wiring and $5"
            )
        if self._logbook:
            away = self._logbook.read()
            for letter, scale in self._scales.items():
                self._origin[letter] = status.machine_mm[letter] - away.get(letter, 0) * scale
        else:
            self._check_travel(dict(status.machine_mm))  # a fork of GRBL may put home elsewhere
        self._knows_position = True

    def _check_state(self) -> None:
        """A reset ends every state but these, in which it would answer no command."""
        state = self._link.status().state
        if state in _WAITING:
            raise self._fault(_WAITING[state])
        if state == "Run":
            self._link.hold()
            raise self._fault(
                "it moves by itself after a reset: clear its startup lines, $N0 and $N1"
            )

    def _check_unlocked(self) -> None:
        if self._link.status().state != "Alarm":
            return
        if self._machine.can_home:
            raise self._fault("is locked until it is homed: set [positioner] home = true")
        raise self._fault(
            "an earlier alarm or sleep has locked it, and it may have lost steps: "
            "turn it to its starting place by hand, and send it $X"
        )

    def _check_travel(self, homes_mm: dict[str, float | None]) -> None:
        for axis, (letter, scale) in enumerate(self._scales.items()):
            if ends_mm := self._machine.travel_mm(letter, homes_mm[letter]):
                remark = f"from its homing switch over the {self._machine.travel_setting(letter)}"
                travel = Travel(ends_mm[0] / scale, ends_mm[1] / scale, "positions", remark)
                self._settings.check_travel(f"{letter} of the {self._name}", axis, travel)

    def _home(self) -> None:
        if not self._machine.can_home:
            raise self._fault("its homing is turned off ($22=0): turn it on, or set home = false")
        self._link.command("$H", _HOMING_S)

    def _set_modes(self) -> Status:
        """A startup line, which runs after a reset and after homing, may have changed any."""
        self._link.command(" ".join(_MODES))
        modes = " ".join(self._link.command("$G")).replace(":", " ").split()
        if not set(_MODES) <= set(modes):
            raise self._fault(
                f'it was sent "{" ".join(_MODES)}", and is in "{" ".join(modes[1:])}"'
            )
        status = [self._link.status() for _ in range(_REPORTS_PER_OFFSET)][-1]
        if self._link.feed_percent != 100:
            raise self._fault(f"its feed override is {self._link.feed_percent}% after a reset")
        return status

    def _hold_motors(self) -> None:
        """Else they let go 25 ms after each move, and the table may slip unseen."""
        release = self._machine.release_ms
        if release is None:
            return
        if release == _NEVER_RELEASE:  # as its owner has it, or as a run that was cut off left it
            if self._owners_release is None:
                self._owners_release = self._receipt.read()
            return
        self._receipt.write(release)
        self._owners_release = release
        self._machine.set_release(_NEVER_RELEASE)

    def _positions_deg(self, status: Status) -> dict[str, float]:
        return {
            letter: (status.machine_mm[letter] - self._origin[letter]) / scale
            for letter, scale in self._scales.items()
        }

    def _sight(self) -> Sighting:
        try:
            status = self._link.status()
        except Alarm as alarm:
            self._guard.trip(alarm.what, alarm.advice)
        self._here = status.machine_mm
        positions = list(self._positions_deg(status).values())
        remark = _WAITING.get(status.state, f'the controller is in the state "{status.state}"')
        return Sighting(positions, not self._link.is_busy, status.switches, remark)

    @contextmanager
    def _moving(self) -> Iterator[None]:
        """Only a positioner that can be homed is worth trying again after a lost link."""
        self._guard.check_not_tripped()  # before it would be homed
        try:
            if not self._knows_position:
                self._link.close()
                self._start()
            if self._logbook:
                self._logbook.write(None)
            yield
        except InstrumentError as fault:
            self._knows_position = False
            if self._link.is_open and not self._is_halted:
                with suppress(InstrumentError):  # nothing watches the move any more
                    self._halt(at_once=True)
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
        with self._moving():
            reached = self._guard.move(targets_deg, lambda: self._send_to(targets_deg))
            if self._logbook:
                self._logbook.write(dict(zip(self._scales, reached, strict=True)))
        return reached

    def _send_to(self, targets_deg: list[float]) -> float:
        """Begin a move, and return the seconds that it should take."""
        there = {
            letter: self._origin[letter] + target * scale
            for (letter, scale), target in zip(self._scales.items(), targets_deg, strict=True)
        }
        feed = 60 * self._settings.speed_deg_per_s * min(self._scales.values())
        offset = self._link.work_offset_mm
        words = " ".join(f"{letter}{at - offset[letter]:.3f}" for letter, at in there.items())
        try:
            self._link.command(f"G1 {words} F{feed:.3f}")  # its "ok" means queued
        except Alarm as alarm:
            self._guard.trip(alarm.what, alarm.advice)
        self._link.send("G4 P0.01")  # and this one's, that the move is over
        length_mm = math.hypot(*(at - self._here[letter] for letter, at in there.items()))
        return 60 * length_mm / min(feed, self._fastest_feed)

    def _halt(self, at_once: bool) -> None:
        """Brake and note where it came to rest, or else cut the steps. Then clear the queue."""
        knew_position = self._knows_position
        self._knows_position = False
        try:
            if knew_position and not at_once:
                status = self._link.brake()
                if self._logbook:
                    with suppress(OSError):  # the next run is then told that the position is lost
                        self._logbook.write(self._positions_deg(status))
        finally:
            self._link.reset()
            self._is_halted = True

    def make_safe(self) -> None:
        if self._is_halted:
            return
        try:
            self._halt(at_once=False)
        except LinkError:  # once more, on a port that is opened anew
            if not self._is_halted:
                self._link.close()
                self._halt(at_once=True)

    def close(self) -> None:
        """It is parked only after a good run: after a fault, the way back may be the danger."""
        try:
            if self._knows_position and self._logbook:
                self._go([0.0] * len(self._scales))
                self._logbook.clear()
        finally:
            try:
                self._restore_release()
            finally:
                self._link.close()

    def _restore_release(self) -> None:
        """GRBL heeds it only after its next move or reset, so the motors hold until then."""
        release = self._owners_release
        if release is None:
            return
        self._owners_release = None
        with suppress(InstrumentError):
            if not self._link.is_open:  # it may have been plugged in again
                self._halt(at_once=True)
            if self._knows_position or self._is_halted:
                self._machine.set_release(release)
                self._receipt.clear()
                return
        note(
            f"{self._name}: {self._machine.release_setting} could not be put back to {release}, "
            "so its motors stay powered: the next run puts it back"
        )
