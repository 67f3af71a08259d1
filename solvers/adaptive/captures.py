"""One capture through one analogue beam, parted into a tone and all the rest."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ...model.hardware.codes import Codes
from ...model.units import Complexes, Mask, Reals

LOBE = 4
"""The bins, each side of a line, that the window spreads it over."""
NOISE_BINS = 2.0
"""The window's equivalent noise bandwidth."""
_AROUND = np.concatenate([np.arange(-24, -LOBE), np.arange(LOBE + 1, 25)])


class Clipped(Exception):
    """Thrown into a plan in place of a capture that overloaded the receiver."""


@dataclass(frozen=True, eq=False)
class Capture:
    """`bins[frequency, channel]`, rising in frequency, under a Blackman-Harris window.

    The middle bin is the receiver's centre, where it has a spike of its own.
    """

    weights: Complexes
    bins: Complexes
    frequencies_hz: Reals

    @property
    def bin_hz(self) -> float:
        return float(self.frequencies_hz[1] - self.frequencies_hz[0])

    def index(self, frequency_hz: float) -> int:
        return round((frequency_hz - self.frequencies_hz[0]) / self.bin_hz)

    def clear(self, *frequencies_hz: float) -> Mask:
        """The bins away from the centre and from these lines."""
        mask = np.ones(len(self.bins), bool)
        for index in (len(mask) // 2, *map(self.index, frequencies_hz)):
            mask[max(index - LOBE, 0) : max(index + LOBE + 1, 0)] = False
        return mask

    def rest(self, tone_hz: float) -> Complexes:
        """The covariance between the channels of everything but the tone."""
        bins = self.bins[self.clear(tone_hz)]
        return bins.T @ bins.conj() / NOISE_BINS

    def tone_power(self, tone_hz: float) -> float:
        """In the sum of the channels."""
        index = self.index(tone_hz)
        bins = self.bins[max(index - LOBE + 1, 0) : max(index + LOBE, 0)]
        return float(np.sum(np.abs(bins.sum(axis=1)) ** 2) / NOISE_BINS)

    def background(self, index: int) -> Complexes:
        """The covariance of what shares a line's bin, judged by the bins around it."""
        around = (index + _AROUND) % len(self.bins)
        bins = self.bins[around[np.abs(around - len(self.bins) // 2) > LOBE]]
        matrix = bins.T @ bins.conj() / len(bins)
        return matrix + (1e-6 * matrix.trace().real + 1e-30) * np.eye(len(matrix))

    def prominence(self, index: int) -> float:
        """yᴴC⁻¹y of a bin against its background, which cancels one interferer digitally."""
        bins = self.bins[index]
        return float(np.vdot(bins, np.linalg.solve(self.background(index), bins)).real)


_T = TypeVar("_T")
CapturePlan = Generator[Codes, Capture, _T]
"""It yields each state to set, and is sent the capture that the state gave."""
