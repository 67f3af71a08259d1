"""A vector network analyser as the receiver: triggered sweeps at one frequency, or over a band."""

import re
from contextlib import suppress
from typing import Literal, Protocol

import numpy as np
from pydantic import Field, field_validator

from ..model.errors import InputError, InstrumentError
from ..model.hardware.reading import Reading
from ..model.units import Complexes, Reals
from . import librevna
from .protocols import LinkError, Setup, Timeout
from .visa import ScpiLink
from .vna_dialects import DIALECTS, ScpiAnalyser
from .vna_settings import AnalyserSettings, average

_IDENTITIES = {name: dialect.identity for name, dialect in DIALECTS.items()}
_IDENTITIES["librevna"] = librevna.IDENTITY


class VnaSettings(AnalyserSettings):
    resource: str
    dialect: Literal["pna", "ena", "znb", "zva", "cmt", "librevna"] | None = None
    """By default, chosen from the reply to *IDN?."""
    visa: str = "@py"
    timeout_s: Timeout = Field(default=5, validation_alias="timeout")

    @field_validator("resource")
    @classmethod
    def _is_resource(cls, resource: str) -> str:
        from pyvisa import rname

        try:
            parsed = rname.parse_resource_name(resource)
            port = int(getattr(parsed, "port", 1))
        except ValueError:
            port = 0
        if not 0 < port < 65536:
            raise InputError(
                f'"{resource}" is not a VISA resource, such as "TCPIP::127.0.0.1::5025::SOCKET"'
            )
        return resource

    def check(self, setup: Setup) -> None:
        if setup.array.frequency_hz is None:
            raise InputError('a VNA needs the frequency: add frequency = "10 GHz" to [array]')

    def connect(self, setup: Setup) -> "Vna":
        assert setup.array.frequency_hz
        return Vna(self, setup.array.frequency_hz)


class Analyser(Protocol):
    """What differs from one make to another."""

    def configure(self) -> None: ...

    def tune(self, start_hz: float, stop_hz: float, points: int) -> None:
        """Equal ends mean one frequency."""

    def acquire(self, sweep_s: float) -> Reals:
        """Trigger a sweep of about that duration, and fetch its real and imaginary parts."""
        ...

    def stop(self) -> None:
        """Turn the source off."""

    @property
    def radiates(self) -> bool: ...


class Vna:
    """It takes over channel 1. The source is on from the first reading until it is closed."""

    def __init__(self, settings: VnaSettings, frequency_hz: float) -> None:
        self._settings, self._frequency_hz = settings, float(frequency_hz)
        name = f"receiver (VNA at {settings.resource})"
        self._link = ScpiLink(name, settings.resource, settings.visa, settings.timeout_s)
        self._tuned: tuple[float, float, int] | None = None
        self.identity = self._link.query("*IDN?")
        self._analyser = self._choose()
        try:
            self._tune(self._frequency_hz, self._frequency_hz, settings.points)
        except BaseException:
            with suppress(InstrumentError):
                self.make_safe()
            self._link.close()
            raise

    def _choose(self) -> Analyser:
        matching = (
            name for name, form in _IDENTITIES.items() if re.match(form, self.identity, re.I)
        )
        name = self._settings.dialect or next(matching, None)
        if name is None:
            self._link.close()
            raise self._link.fault(
                f'"{self.identity}" is not a supported analyser: if it takes the commands of one '
                f"of {', '.join(_IDENTITIES)}, name that as [receiver] dialect"
            )
        if name == "librevna":
            return librevna.LibreVna(self._link, self._settings)
        return ScpiAnalyser(self._link, DIALECTS[name], self._settings)

    def _tune(self, start_hz: float, stop_hz: float, points: int) -> None:
        sweep = (start_hz, stop_hz, points)
        before, self._tuned = self._tuned, None  # unknown, should a command fail
        if before is None:
            self._analyser.configure()
        if sweep != before:
            self._analyser.tune(*sweep)
        self._tuned = sweep

    def read(self) -> Reading:
        return average(self.sweep(self._frequency_hz, self._frequency_hz, self._settings.points))

    def sweep(self, start_hz: float, stop_hz: float, points: int) -> Complexes:
        if not (0 < start_hz <= stop_hz < np.inf and points >= 1):
            raise InputError(f"{points} points from {start_hz:g} Hz to {stop_hz:g} Hz are no sweep")
        settings = self._settings
        try:
            self._tune(float(start_hz), float(stop_hz), int(points))
            data = self._analyser.acquire(
                settings.averages * (points / settings.bandwidth_hz + 0.02)
            )
            self._check(data, points)
        except LinkError:
            self._tuned = None  # it may have been restarted, or preset
            raise
        return data[0::2] + 1j * data[1::2]

    def _check(self, data: Reals, points: int) -> None:
        if len(data) != 2 * points:
            raise self._link.broken(f"sent {len(data)} numbers for a sweep of {points} points")
        # A wrong type or byte order is silent, but gives numbers of absurd size.
        if not np.all((np.abs(data) < 1e6) & ((np.abs(data) > 1e-40) | (data == 0))):
            raise self._link.broken("sent numbers that cannot be S-parameters: check its format")

    def make_safe(self) -> None:
        try:
            self._analyser.stop()
        except InstrumentError:  # once more, on a new connection or with the old errors read
            self._analyser.stop()

    def close(self) -> None:
        try:
            if self._analyser.radiates:
                self.make_safe()
        finally:
            self._link.close()
