"""Time gating: keeping the direct path of a frequency sweep, and dropping the room's echoes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...model.errors import InputError
from ...model.units import Complexes, Reals

_KAISER_BETA = 6.0  # an impulse's own lobes in time lie 44 dB down
_LOBE = 4.0  # the width of that impulse, in units of 1 / span
_PADDING = 8  # delays for each point of the sweep, so that a path is placed finer than 1 / span


@dataclass(frozen=True, eq=False)
class Gate:
    """A gate over sweeps of evenly spaced frequencies.

    It is `width_s` wide at half its height, flat over half of that, and closed beyond ¾ of it on
    either side of `centre_s`. A sweep is windowed, taken to time, gated, taken back, and divided
    by what the same steps make of a single path at the centre.

    >>> f = np.linspace(9e9, 11e9, 201)
    >>> direct, echo = (np.exp(-2j * np.pi * f * delay) for delay in (10e-9, 16e-9))
    >>> gated = Gate(f, 4e-9, 10e-9).apply(direct + 0.3 * echo)
    >>> bool(abs(gated[100] - direct[100]) < 1e-3)
    True
    """

    frequencies_hz: Reals
    width_s: float
    centre_s: float = 0.0

    def __post_init__(self) -> None:
        span_hz = float(np.ptp(self.frequencies_hz))
        if not self.width_s * span_hz >= _LOBE * (1 - 1e-9):
            raise InputError(
                f"a band of {span_hz / 1e9:g} GHz resolves no gate under "
                f"{1e9 * _LOBE / span_hz:.3g} ns: widen the gate or the band"
            )
        if not 2 * self.width_s <= self.period_s:
            raise InputError(
                f"with {len(self.frequencies_hz)} points, delays repeat every "
                f"{1e9 * self.period_s:.3g} ns: take more points, or a gate under half of that"
            )

    @property
    def period_s(self) -> float:
        """Delays that differ by this cannot be told apart."""
        return (len(self.frequencies_hz) - 1) / float(np.ptp(self.frequencies_hz))

    @property
    def delays_s(self) -> Reals:
        return np.linspace(0, self.period_s, _PADDING * len(self.frequencies_hz), endpoint=False)

    def impulses(self, sweeps: Complexes) -> Complexes:
        """The response at each of `delays_s`, along the last axis."""
        window = np.kaiser(len(self.frequencies_hz), _KAISER_BETA)
        return np.fft.ifft(sweeps * window / window.sum(), len(self.delays_s), norm="forward")

    def centred(self, power: Reals) -> Self:
        """The gate on the strongest path of a profile over `delays_s`."""
        return replace(self, centre_s=float(self.delays_s[power.argmax()]))

    def shape(self) -> Reals:
        """Its height at each of `delays_s`."""
        half = self.period_s / 2
        away_s = np.abs((self.delays_s - self.centre_s + half) % self.period_s - half)
        return np.cos(np.pi / 2 * np.clip(2 * away_s / self.width_s - 0.5, 0, 1)) ** 2

    def apply(self, sweeps: Complexes) -> Complexes:
        def passed(values: Complexes) -> Complexes:
            return np.fft.fft(self.impulses(values) * self.shape())[..., : values.shape[-1]]

        single = np.exp(-2j * np.pi * self.frequencies_hz * self.centre_s)
        return passed(sweeps) * single / passed(single)
