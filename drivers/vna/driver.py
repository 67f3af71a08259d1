"""A vector network analyser as the receiver: triggered sweeps at one frequency, or over a band."""

import re
from contextlib import suppress
from typing import Literal, Protocol

import numpy as np
from pydantic import Field, field_validator

from ...model.errors import InputError, InstrumentError, note
from ...model.hardware.reading import Reading
from ...model.units import Complexes, Reals
from ..protocols import LinkError, Setup, Timeout
from ..visa import ScpiLink
from . import librevna
from .dialects import DIALECTS
from .settings import AnalyserSettings, Sweep, average
from .standard import ScpiAnalyser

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

    may_radiate: bool
    """Until its source is known to be off."""

    @property
    def sets_calibration_aside(self) -> bool:
        """Whether it turns off a calibration of which the bench file says nothing."""
        ...

    def configure(self) -> None:
        """Turn the source off, then set and read back all that a reading depends on."""

    def tune(self, sweep: Sweep) -> None: ...

    def acquire(self) -> Reals:
        """Trigger a sweep, and fetch its real and imaginary parts."""
        ...

    def stop(self) -> None:
        """Turn the source off."""

    def put_back(self) -> list[str]:
        """Restore the set-up that was found. Returns the settings that would not go back."""
        ...


def dialect_of(identity: str) -> str | None:
    """From a reply to *IDN?.

    >>> dialect_of("Keysight Technologies,P5004B,MY1,A.17.00.00"), dialect_of("Acme,Scope,1,1")
    ('pna', None)
    """
    matching = (name for name, form in _IDENTITIES.items() if re.match(form, identity, re.I))
    return next(matching, None)


class Vna:
    """The source is on from the first reading until it is closed. Then the set-up is put back."""

    def __init__(self, settings: VnaSettings, frequency_hz: float) -> None:
        self._settings = settings
        self._one_frequency = Sweep(float(frequency_hz), float(frequency_hz), settings.points)
        name = f"receiver (VNA at {settings.resource})"
        self._link = ScpiLink(name, settings.resource, settings.visa, settings.timeout_s)
        self._tuned: Sweep | None = None
        self._proven: set[Sweep] = set()
        """The sweeps that it has taken unclamped."""
        self._is_lost = False
        self.identity = self._link.identify()
        self._analyser = self._choose(settings)
        try:
            self._tune(self._one_frequency)
        except BaseException:
            with suppress(InstrumentError):
                self.close()
            raise

    def _choose(self, settings: VnaSettings) -> Analyser:
        name = settings.dialect or dialect_of(self.identity)
        if name is None:
            self._link.close()
            raise self._link.fault(
                f'"{self.identity}" is not a supported analyser: if it takes the commands of one '
                f"of {', '.join(_IDENTITIES)}, name that as [receiver] dialect"
            )
        if name == "librevna":
            return librevna.LibreVna(self._link, settings)
        return ScpiAnalyser(self._link, DIALECTS[name], settings)

    def _tune(self, sweep: Sweep) -> None:
        before, self._tuned = self._tuned, None  # unknown, should a command fail
        if before is None:
            self._analyser.configure()
        elif sweep not in self._proven:
            self._analyser.stop()
        if sweep != before:
            self._analyser.tune(sweep)
        self._proven.add(sweep)
        self._tuned = sweep

    def keep_calibration(self) -> None:
        """Read through the calibration that was found on, if any, as release 0.1.0 did."""
        if self._analyser.sets_calibration_aside:
            self._analyser.stop()
            self._put_back()
            self._analyser = self._choose(self._settings.model_copy(update={"correction": True}))

    def read(self) -> Reading:
        return average(self.sweep(*self._one_frequency))

    def sweep(self, start_hz: float, stop_hz: float, points: int) -> Complexes:
        if not (0 < start_hz <= stop_hz < np.inf and points >= 1):
            raise InputError(f"{points} points from {start_hz:g} Hz to {stop_hz:g} Hz are no sweep")
        self._is_lost = False
        try:
            self._tune(Sweep(float(start_hz), float(stop_hz), int(points)))
            data = self._analyser.acquire()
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
        self._is_lost = True
        try:
            self._analyser.stop()
        except InstrumentError:  # once more, on a new connection or with the old errors read
            self._analyser.stop()
        self._is_lost = False

    def close(self) -> None:
        try:
            if not self._is_lost:  # else that was reported, and more would only time out
                if self._analyser.may_radiate:
                    self.make_safe()
                self._put_back()
        finally:
            self._link.close()

    def _put_back(self) -> None:
        """The readings are good whatever happens here, so a failure is only a note."""
        self._tuned = None
        try:
            if left := self._analyser.put_back():
                note(f"the VNA would not take back its earlier {', '.join(left)}")
        except InstrumentError as error:
            note(f"the VNA's earlier set-up was not put back: {error}")
