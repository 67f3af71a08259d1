"""A turntable behind Hamlib's rotctld."""

import re
import socket
import time
from collections.abc import Callable
from contextlib import suppress

from pydantic import field_validator

from ..model.errors import InputError, InstrumentError
from .addresses import way_to
from .axes import MotorSettings
from .logs import Traffic
from .motion import Axis, Guard, Sighting
from .protocols import LinkError, Setup
from .rotctld_scales import Scale, has_limits, read_scales

_COAST_DEG = 3.0  # half a second of a mast at its usual 6° a second
_LONGEST_REPLY = 65536
_CANNOT = ("RPRT -4", "RPRT -11")  # "not implemented" and "not available"
_NO_STOP = (*_CANNOT, "RPRT -1")  # imitations of rotctld give that for any command that they lack
_REFUSALS = {  # Hamlib's rig_errcode_e
    "RPRT -1": "rotctld takes that as out of range",
    "RPRT -5": "the rotator's controller did not answer rotctld",
    "RPRT -6": "rotctld cannot use its port to the rotator's controller",
    "RPRT -8": "rotctld did not understand the rotator's controller: check its model number",
    **dict.fromkeys(_CANNOT, "this model of rotator cannot do that"),
}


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
        self._name = f"positioner (rotctld at {settings.address})"
        self._traffic = Traffic(__name__, self._name)
        self._socket: socket.socket | None = None
        self._has_answered = False
        self._elevation_deg = 0.0  # as last reported
        self.identity = f"Hamlib rotctld at {settings.address}"
        try:
            self._scales = self._read_scales()
            self._guard = Guard(
                self._name, self._axes(), self._sight, self._halt, settings.timeout_s
            )
            self._guard.stop_any_move()
            self._kept_elevation_deg = self._scales[1].clip(self._elevation_deg)
            for axis, scale in enumerate(self._scales[: len(settings.mountings)]):
                settings.check_travel(f"the {self._name}", axis, scale.travel)
        except BaseException:
            self.close()
            raise

    def _axes(self) -> list[Axis]:
        tolerance_deg = self._settings.tolerance_deg
        slack_deg = max(_COAST_DEG, 2 * tolerance_deg)
        rows = zip(("azimuth", "elevation"), self._settings.spans_deg, self._scales, strict=False)
        return [
            Axis(name, span, tolerance_deg, slack_deg, scale.step_deg, may_wrap=True)
            for name, span, scale in rows
        ]

    def _ask(self, command: str, is_whole: Callable[[list[str]], bool]) -> list[str]:
        """The lines of the reply. A broken exchange drops the connection, and its late reply."""
        deadline = time.monotonic() + self._settings.timeout_s
        reply = ""
        try:
            if self._socket is None:
                host, port = way_to(self._settings.address).rsplit(":", 1)
                address = (host.strip("[]"), int(port))
                self._socket = socket.create_connection(address, self._settings.timeout_s)
            self._traffic.sent(command)
            self._socket.sendall(command.encode() + b"\n")
            while True:
                self._socket.settimeout(max(deadline - time.monotonic(), 1e-3))
                if not (chunk := self._socket.recv(4096)) or len(reply) > _LONGEST_REPLY:
                    raise ConnectionError("the connection closed")
                reply += chunk.decode(errors="replace")
                lines = [line.strip() for line in reply.split("\n")[:-1]]
                if lines and (lines[-1].startswith("RPRT") or is_whole(lines)):
                    self._traffic.received(reply)
                    self._has_answered = True
                    return lines
        except BaseException as error:
            was_connected = self._socket is not None
            self.close()
            if not isinstance(error, OSError):
                raise
            problem = f'{self._name}: no answer to "{command}" ({error.strerror or error})'
            if self._has_answered:
                raise LinkError(f"{problem}, though it had answered before") from None
            if was_connected:
                raise LinkError(
                    f"{problem}, though it took the connection: check that the program is rotctld"
                ) from None
            raise LinkError(f"{problem}: check that rotctld runs at that address") from None

    def _unexpected(self, command: str, lines: list[str]) -> str:
        reply = " ".join(lines)[:60]
        meaning = f": {_REFUSALS[reply]}" if reply in _REFUSALS else ""
        if command == "S" and reply in _NO_STOP:
            meaning = ": it has no command to stop"
        return f'{self._name}: "{command}" was answered with "{reply}"{meaning}'

    def _command(self, command: str, harmless: tuple[str, ...] = ()) -> None:
        lines = self._ask(command, bool)
        if lines[0] not in ("RPRT 0", *harmless):
            raise InstrumentError(self._unexpected(command, lines))

    def _read_scales(self) -> list[Scale]:
        """Each dump has a connection of its own, for their lengths vary with the version."""
        axes = len(self._settings.mountings)
        state = self._ask("\\dump_state", lambda lines: len(lines) >= 2 + 2 * axes)
        self.close()
        if state[0].startswith("RPRT"):
            return [Scale(), Scale()]
        if not has_limits(state, axes):
            raise LinkError(self._unexpected("\\dump_state", state))
        caps = []
        with suppress(LinkError):  # a program that only imitates rotctld may not know it
            caps = self._ask("\\dump_caps", lambda lines: lines[-1].startswith("Overall"))
        self.close()
        return read_scales(state, caps, self._settings.spans_deg[0])

    def _sight(self) -> Sighting:
        lines = self._ask("p", lambda lines: len(lines) >= 2)
        if len(lines) != 2 or not all(re.fullmatch(r"[-+]?\d+\.?\d*", line) for line in lines):
            self.close()
            kind = InstrumentError if lines[0] in _CANNOT else LinkError
            raise kind(self._unexpected("p", lines))
        self._elevation_deg = float(lines[1])
        positions = [self._scales[0].position_deg(float(lines[0])), self._elevation_deg]
        return Sighting(positions[: len(self._settings.mountings)])

    def move_to(self, angle_deg: float) -> float:
        return self.point_at(angle_deg, 0)[0]

    def point_at(self, angle_deg: float, elevation_deg: float) -> tuple[float, float]:
        positions = self._settings.positions_deg(angle_deg, elevation_deg)
        sent = [float(f"{position:.2f}") for position in positions]
        azimuth, elevation = [*sent, self._kept_elevation_deg][:2]  # one axis leaves the other be
        reached = self._guard.move(
            [scale.aim_deg(target) for scale, target in zip(self._scales, sent, strict=False)],
            lambda: self._command(f"P {azimuth:.2f} {elevation:.2f}"),  # it answers before it moves
            self._settings.settle_s,
        )
        return self._settings.direction_deg(reached)

    def _halt(self, at_once: bool) -> None:
        """A rotator has one way to stop. A model with none is of use until it is in danger."""
        self._stop(harmless=() if at_once else _NO_STOP)

    def _stop(self, harmless: tuple[str, ...]) -> None:
        try:
            self._command("S", harmless)
        except InstrumentError:  # once more, on a new connection
            self.close()
            self._command("S", harmless)

    def make_safe(self) -> None:
        self._stop(harmless=())

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None
