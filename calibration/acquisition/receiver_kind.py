"""What a receiver can tell, and the readings of a few states at one angle."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...model.hardware.reading import Reading
from ...model.units import Complexes, Integers, Mask, Reals


@dataclass(frozen=True)
class Reception:
    """The default is a VNA: one channel, with a phase reference."""

    has_phase: bool = True
    """Whether the phases of two readings can be compared."""
    subarrays: tuple[tuple[int, ...], ...] = ()
    """If `Reading.channels` has several parts, the elements of each, counted from 0."""

    def members(self, count: int) -> Mask:
        """Which elements each of the receiver's channels carries: (channels, elements)."""
        groups = self.subarrays or (range(count),)
        return np.array([np.isin(np.arange(count), group) for group in groups])

    def parts(self, readings: Sequence[Reading]) -> Complexes:
        """(readings, channels)."""
        return np.array([r.channels if self.subarrays else [r.value] for r in readings], complex)

    def aligned(self, parts: Complexes, predicted: Complexes) -> Complexes:
        """With no phase reference, each reading turned to lie nearest to its prediction."""
        if self.has_phase:
            return parts
        agreement = np.sum(predicted * parts.conj(), axis=1, keepdims=True)
        return parts * np.exp(1j * np.angle(agreement))

    def observable(self, changes: Complexes, parts: Complexes) -> Reals:
        """What would show of small changes to `parts`, (readings, channels, changes), as real rows.

        With no phase reference, a turn of a whole reading does not show.
        """
        rows = np.concatenate([changes.real, changes.imag], axis=1)
        if not self.has_phase:
            turns = np.concatenate([-parts.imag, parts.real], axis=1)
            rows = np.linalg.svd(turns[:, None])[2][:, 1:] @ rows
        return rows.reshape(-1, changes.shape[2])


@dataclass(frozen=True)
class StateReadings:
    """`states[reading, element]`, the `parts[reading, channel]` read, and the noise of a part."""

    states: Integers
    parts: Complexes
    noise: float

    def summed(self) -> "StateReadings":
        """As a receiver of one channel would have read them."""
        total = self.parts.sum(axis=1, keepdims=True)
        return StateReadings(self.states, total, self.noise * self.parts.shape[1] ** 0.5)
