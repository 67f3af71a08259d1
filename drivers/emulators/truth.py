"""The physics of the virtual bench. Only the emulators may read it."""

from typing import Protocol

import numpy as np

from ...model.arrays.base import Array
from ...model.directions import cut, from_az_el
from ...model.errors import InputError
from ...model.hardware.codes import Codes, StateTable
from ...model.units import Complexes, Integers, Reals, amplitude
from ..adar1000_law import CODES, Mode
from .antennas import Antennas
from .board import channel_table
from .physics import VirtualSettings

PATH_DB = -35.0
"""S21 through one element at full gain."""
_PATH_DELAY_S = 12e-9


class Gate(Protocol):
    """ON/OFF switches in series with the channels."""

    @property
    def rate_hz(self) -> float | None:
        """None while they stand still."""

    def coefficients(self, harmonics: Integers) -> Complexes:
        """The Fourier coefficients of each channel's transmission, (harmonics, channels)."""
        ...


class Truth:
    """An ADAR1000 array on a turntable, as it really is. With no mode it has no beamformer."""

    def __init__(
        self, model: Array, mode: Mode | None, settings: VirtualSettings, etched: bool = False
    ) -> None:
        random, self.noise, flaws, self.parts = np.random.default_rng(settings.seed).spawn(4)
        self.settings, self.frequency_hz, count = settings, model.frequency_hz, len(model)
        self.antennas = Antennas(model, settings, random, flaws, etched)
        spread = random.uniform(-0.5, 0.5, (2, count))
        self._gains = amplitude(PATH_DB + settings.gain_spread_db * spread[0]) / self._level()
        self._gains = self._gains * np.exp(1j * np.radians(settings.phase_spread_deg * spread[1]))
        for key in ("dead", "reversed"):
            if max(getattr(settings, key), default=0) > count:
                raise InputError(f"[virtual] {key}: the elements run from 1 to {count}")
        self._gains[np.array(settings.dead, int) - 1] *= 1e-6
        self.array = self.antennas.array.with_gains(self._gains)
        """The channels' patterns at the bench's frequency, before any drift."""
        scale = settings.code_errors
        channels = [channel_table(mode or "rx", scale, random) for _ in range(count)]
        for element in settings.reversed:
            channels[element - 1] = channels[element - 1].conj()
        self.table = StateTable(np.array(channels))
        turns = np.exp(2j * np.pi * random.random(count + 1))
        self._through_mute = amplitude(settings.leakage_db) * turns[:-1]
        self.bypass = amplitude(PATH_DB + settings.leakage_db - 10) * turns[-1]
        self._delays_s = _PATH_DELAY_S + settings.delay_spread_s * flaws.uniform(-0.5, 0.5, count)
        self._drifts_deg = flaws.normal(0, settings.drift.channels_deg, count)

        self.codes = Codes(np.zeros(count), 0, 0, 0) if mode else Codes([CODES - 1] * count, 0)
        self.bias_gains = np.ones(count)
        """What the bias of each channel's amplifiers does to its amplitude."""
        self.gate: Gate | None = None
        self.sources = list(settings.sources)
        self.angle_deg = self.elevation_deg = self.time_s = 0.0

    def _level(self) -> float:
        array, ahead = self.antennas.array, cut(np.arange(-30, 31))
        known = ahead[array.samples.covers(ahead)]
        response = array.response(known if len(known) else array.directions)
        return float(np.sqrt(np.mean(np.abs(response) ** 2)))

    def weights(self, codes: Codes) -> Complexes:
        """What the beamformer's channels really apply. A muted one still leaks."""
        unmuted = self.table.weights(Codes(codes.gain, codes.phase, codes.attenuator))
        return unmuted * self.bias_gains * np.where(codes.on, 1, self._through_mute)

    def responses(self, angles_deg: Reals, frequencies_hz: Reals | None = None) -> Complexes:
        """Each channel's S21 for a weight of 1, now: (angles or frequencies, channels)."""
        detuning_hz = np.zeros((1, 1))
        if frequencies_hz is not None and self.frequency_hz:
            detuning_hz = np.reshape(frequencies_hz, (-1, 1)) - self.frequency_hz
        total = self._path(angles_deg, detuning_hz)
        for echo in self.settings.echoes:
            turns = (detuning_hz + (self.frequency_hz or 0)) * echo.delay_s
            factor = amplitude(echo.level_db) * np.exp(-2j * np.pi * turns)
            total = total + factor * self._path(angles_deg + echo.angle_deg, detuning_hz)
        drift, minutes = self.settings.drift, (self.settings.age_s + self.time_s) / 60
        phases = np.radians(minutes * (drift.phase_deg + self._drifts_deg))
        return total * self._gains * amplitude(minutes * drift.gain_db) * np.exp(1j * phases)

    def _path(self, angles_deg: Reals, detuning_hz: Reals) -> Complexes:
        directions = from_az_el(angles_deg, self.elevation_deg)
        leads_s = directions @ self.antennas.positions_wl.T / (self.frequency_hz or 1)
        turns = detuning_hz * (leads_s - self._delays_s)
        return self.antennas.response(directions) * np.exp(2j * np.pi * turns)

    def field(
        self, codes: Codes, angles_deg: Reals, frequencies_hz: Reals | None = None
    ) -> Complexes:
        """S21 at the carrier, without noise: over angles, or at one angle over frequencies."""
        weights = self.weights(codes)
        if self.gate:
            weights = weights * self.gate.coefficients(np.zeros(1, int))[0]
        return self.bypass + self.responses(np.asarray(angles_deg), frequencies_hz) @ weights

    def sweep(
        self,
        points: int,
        bandwidth_hz: float,
        power_dbm: float,
        averages: int,
        lit: bool = True,
        frequencies_hz: Reals | None = None,
    ) -> Complexes:
        """The points of one sweep in the present state; `lit` is whether the source is on."""
        sigma = amplitude(PATH_DB + self.settings.noise_db - (power_dbm + 10))
        sigma *= (bandwidth_hz / 1e3 / averages / 2) ** 0.5
        noise = self.noise.normal(0, sigma, (points, 2)) @ [1, 1j]
        field = self.field(self.codes, np.array([self.angle_deg]), frequencies_hz)
        self.time_s += averages * (points / bandwidth_hz + 0.02)
        return lit * field + noise
