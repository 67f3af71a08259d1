"""A turntable behind Hamlib's rotctld."""

import re
import socket
import time
from collections.abc import Callable

import numpy as np
from pydantic import field_validator

from ..model.errors import InputError, InstrumentError
from ..model.units import Reals
from .addresses import way_to
from .axes import MotorSettings, Mounting
from .logs import Traffic
from .protocols import LinkError, Setup

_SAME_DEG = 0.005  # rotctld takes and reports hundredths, so half of one tells two apart
_JITTER_DEG = 0.011  # the last digit may flicker at rest
_AT_REST_S = 0.3  # longer than a rotator takes to start, or to turn back from an overshoot
_FIRST_PAUSE_S = 0.002
_LONGEST_PAUSE_S = 0.05
_LONGEST_MOVE = 120  # in time-outs: 10 minutes by default, more than a full turn takes


class RotctldSettings(MotorSettings):
    address: str

    @field_validator("address")
    @classmethod
    def _has_host_and_port(cls, address: str) -> str:
        match = re.fullmatch(r"[^\s/]+:(\d{1,5})", address)
        if not match or not 0 < int(match[1]) < 65536:
            raise InputError(f'"{address}" is not a host and port, such as "127.0.0.1:4533"')
        return address

    def connect(self, setup: Setup) -> "Rotctld":
        return Rotctld(self)


class Rotctld:
    def __init__(self, settings: RotctldSettings) -> None:
        self._settings = settings
        self._socket: socket.socket | None = None
        self.identity = f"Hamlib rotctld at {settings.address}"
        try:
            self._check_limits()
            self._elevation_deg = self._position()[1]
        except BaseException:
            self.close()
            raise

    def _fault(self, problem: str, kind: type[InstrumentError] = InstrumentError) -> Exception:
        return kind(f"positioner (rotctld at {self._settings.address}): {problem}")

    def _ask(self, command: str, is_whole: Callable[[list[str]], bool]) -> list[str]:
        """The lines of the reply. A broken exchange drops the connection, and its late reply."""
        traffic = Traffic(__name__, f"positioner (rotctld at {self._settings.address})")
        deadline, reply = time.monotonic() + self._settings.timeout_s, ""
        try:
            if self._socket is None:
                host, port = way_to(self._settings.address).rsplit(":", 1)
                address = (host.strip("[]"), int(port))
                self._socket = socket.create_connection(address, self._settings.timeout_s)
            traffic.sent(command)
            self._socket.sendall(command.encode() + b"\n")
            while True:
                self._socket.settimeout(max(deadline - time.monotonic(), 1e-3))
                if not (chunk := self._socket.recv(4096)) or len(reply) > 65536:
                    raise ConnectionError("the connection closed")
                reply += chunk.decode(errors="replace")
                lines = [line.strip() for line in reply.split("\n")[:-1]]
                if lines and (lines[-1].startswith("RPRT") or is_whole(lines)):
                    traffic.received(reply)
                    return lines
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                problem = f'no answer to "{command}" ({error.strerror or error})'
                raise self._fault(
                    f"{problem}: check that rotctld runs at that address", LinkError
                ) from None
            raise

    def _command(self, command: str) -> None:
        if (reply := self._ask(command, bool)[0]) != "RPRT 0":
            raise self._fault(f'"{command}" was refused with "{reply}"')

    def _numbers(self, command: str, lines: list[str]) -> tuple[float, float]:
        if len(lines) != 2 or not all(re.fullmatch(r"[-+]?\d+\.?\d*", line) for line in lines):
            self.close()
            raise self._fault(f'"{command}" was answered with "{" ".join(lines)[:60]}"', LinkError)
        return float(lines[0]), float(lines[1])

    def _position(self) -> tuple[float, float]:
        return self._numbers("p", self._ask("p", lambda lines: len(lines) >= 2))

    def _check_limits(self) -> None:
        # Every version gives the limits on lines 3 to 6; how many lines follow varies.
        settings = self._settings
        wanted: list[tuple[str, str, Mounting, tuple[float, float]]]
        wanted = [("azimuths", "positioner", settings, settings.limits_deg)]
        if second := settings.elevation:
            wanted.append(("elevations", "positioner.elevation", second, second.limits_deg))
        lines = self._ask("\\dump_state", lambda lines: len(lines) >= 2 + 2 * len(wanted))
        self.close()
        if lines[0].startswith("RPRT"):
            return
        values = [line.split("=")[-1] for line in lines]
        for row, (what, table, mounting, limits) in enumerate(wanted, start=1):
            low, high = self._numbers("\\dump_state", values[2 * row : 2 * row + 2])
            least, most = sorted(map(mounting.position_deg, limits))
            if least < low or most > high:
                raise InputError(
                    f"[{table}] limits: they need {what} {least:g}° to {most:g}°, and "
                    f"the rotator has {low:g}° to {high:g}°: narrow them, or set zero"
                )

    def move_to(self, angle_deg: float) -> float:
        return self.point_at(angle_deg, 0)[0]

    def point_at(self, angle_deg: float, elevation_deg: float) -> tuple[float, float]:
        positions = self._settings.positions_deg(angle_deg, elevation_deg)
        targets = np.array([float(f"{position:.2f}") for position in positions])  # as sent
        azimuth, elevation = [*targets, self._elevation_deg][:2]  # one axis leaves the other be
        self._command(f"P {azimuth:.2f} {elevation:.2f}")  # it answers before it moves
        misses = self._wait_for(targets)
        if self._settings.settle_s:
            time.sleep(self._settings.settle_s)
            misses = self._misses(targets)
        return self._settings.direction_deg((targets + misses).tolist())

    def _misses(self, targets: Reals) -> Reals:
        """A rotator may report −10° as 350°."""
        return (self._position()[: len(targets)] - targets + 180) % 360 - 180

    def _wait_for(self, targets: Reals) -> Reals:
        """It has arrived when it stays on the target, or has come to rest within the tolerance."""
        settings = self._settings
        least_move_deg = max(_JITTER_DEG, settings.tolerance_deg / 20)
        started = moved_at = time.monotonic()
        last = nearest = np.full(len(targets), np.inf)
        was_on_target = False
        pause_s = _FIRST_PAUSE_S
        rested_s = 0.0  # by the pauses and not the clock, so that a transcript replays at any speed
        while True:
            asked_at = time.monotonic()
            misses = self._misses(targets)
            if np.abs(misses - last).max() >= least_move_deg:
                moved_at = time.monotonic()
                last = misses
                rested_s = 0.0
            # A slow approach differs from a sensor's jitter in that it keeps coming nearer.
            if np.any(np.abs(misses) < nearest - _SAME_DEG):
                nearest = np.minimum(nearest, np.abs(misses))
                rested_s = 0.0
            on_target = np.abs(misses).max() < _SAME_DEG
            is_near = np.abs(misses).max() <= settings.tolerance_deg
            # One report on the target may be of a rotator that is passing through it.
            if (on_target and was_on_target) or (is_near and rested_s > _AT_REST_S):
                return misses
            is_stuck = not is_near and asked_at - moved_at > settings.timeout_s
            if is_stuck or asked_at - started > _LONGEST_MOVE * settings.timeout_s:
                raise self._fault(
                    f"stalled at {_spoken(targets + misses)} on the way to {_spoken(targets)}"
                )
            was_on_target = on_target
            if on_target:
                pause_s = _FIRST_PAUSE_S
            time.sleep(pause_s)
            rested_s += pause_s
            pause_s = min(1.5 * pause_s, _LONGEST_PAUSE_S)

    def make_safe(self) -> None:
        try:
            self._command("S")
        except InstrumentError:  # once more, on a new connection
            self._command("S")

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None


def _spoken(positions: Reals) -> str:
    return "azimuth " + " and elevation ".join(f"{position:zg}°" for position in positions.round(2))
