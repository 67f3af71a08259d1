"""What a receiver can tell, and the readings of a few states at one angle."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...model.hardware.reading import Reading
from ...model.units import Complexes, Integers, Mask, Reals


@dataclass(frozen=True)
class Reception:
    """What a receiver can tell. The default is a VNA: one channel, with a phase reference.

    Parameters
    ----------
    has_phase
        Whether the phases of two readings can be compared.
    subarrays
        If `Reading.channels` has several parts, the elements of each, counted from 0.
    """

    has_phase: bool = True
    subarrays: tuple[tuple[int, ...], ...] = ()

    def members(self, count: int) -> Mask:
        """Tell which of `count` elements each receiver channel carries: (channels, elements)."""
        groups = self.subarrays or (range(count),)
        return np.array([np.isin(np.arange(count), group) for group in groups])

    def parts(self, readings: Sequence[Reading]) -> Complexes:
        """Give what each receiver channel read in each reading: (readings, channels)."""
        return np.array([r.channels if self.subarrays else [r.value] for r in readings], complex)

    def aligned(self, parts: Complexes, predicted: Complexes) -> Complexes:
        """With no phase reference, turn each reading to lie nearest to its prediction.

        Parameters
        ----------
        parts, predicted
            What was read and what was expected, each (readings, channels).

        Returns
        -------
        ndarray
            `parts`, turned. With a phase reference they are unchanged.
        """
        if self.has_phase:
            return parts
        agreement = np.sum(predicted * parts.conj(), axis=1, keepdims=True)
        return parts * np.exp(1j * np.angle(agreement))

    def observable(self, changes: Complexes, parts: Complexes) -> Reals:
        """Give what the receiver would see of small changes to its readings.

        With no phase reference, a turn of a whole reading does not show.

        Parameters
        ----------
        changes
            The complex changes, (readings, channels, changes).
        parts
            The readings that they change, (readings, channels).

        Returns
        -------
        ndarray
            A row for each real number that can be seen, and a column for each change.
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
