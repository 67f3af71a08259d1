"""What a quick calibration adds: its own accuracy, and the channels over a band."""

from dataclasses import dataclass

import numpy as np

from ...model.errors import InputError
from ...model.units import Complexes, Reals


@dataclass(frozen=True, eq=False)
class Quality:
    """How well a quick method found the channels: standard errors against their mean.

    The residual is what one gain a channel leaves unexplained, relative to the readings.
    """

    method: str
    gain_sigma_db: Reals
    phase_sigma_deg: Reals
    residual_db: float


@dataclass(frozen=True, eq=False)
class Band:
    """`responses[frequency, element]`: S21 in the reference state, towards one angle."""

    frequencies_hz: Reals
    responses: Complexes
    angle_deg: float

    def at(self, frequency_hz: float) -> Complexes:
        """Levels are interpolated, and phases against the strongest channel, which turn slowly."""
        low, high = self.frequencies_hz[[0, -1]]
        if not low <= frequency_hz <= high:
            raise InputError(
                f"the calibration covers {low / 1e9:g} to {high / 1e9:g} GHz, and not "
                f"{frequency_hz / 1e9:g} GHz: calibrate again"
            )
        nearest = np.abs(self.frequencies_hz - frequency_hz).argmin()
        common = np.angle(self._strongest[nearest])
        level, phase = (
            np.array([np.interp(frequency_hz, self.frequencies_hz, one) for one in part.T])
            for part in (np.abs(self.responses), self.phases)
        )
        return level * np.exp(1j * (phase + common))

    @property
    def _strongest(self) -> Complexes:
        return self.responses[:, np.abs(self.responses).sum(axis=0).argmax()]

    @property
    def phases(self) -> Reals:
        """In radians against the strongest channel, unwrapped."""
        return np.unwrap(np.angle(self.responses * self._strongest.conj()[:, None]), axis=0)

    @property
    def delays_s(self) -> Reals:
        """Of each channel, against the strongest."""
        offsets_hz = self.frequencies_hz - self.frequencies_hz.mean()
        return -(offsets_hz @ self.phases) / (2 * np.pi * offsets_hz @ offsets_hz)
