"""Computed and measured patterns."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..directions import Directions, angle_of
from ..errors import InputError
from ..units import Complexes, Reals, db

Origin = Literal["computed", "predicted", "simulated", "measured"]
"""From a model; from a calibration; read on the virtual bench; read on instruments."""


class Pattern:
    """Samples of a field: `values[direction, frequency, harmonic]`.

    Real values are magnitudes with no phase. Trailing axes of length one may be left out.
    """

    def __init__(
        self,
        directions: Directions,
        values: ArrayLike,
        origin: Origin = "measured",
        frequencies_hz: Sequence[float | None] = (None,),
        harmonics: Sequence[int] = (0,),
    ) -> None:
        self.directions: Directions = np.reshape(directions, (-1, 3))
        self.frequencies_hz, self.harmonics = tuple(frequencies_hz), tuple(harmonics)
        self.origin: Origin = origin
        shape = (len(self.directions), len(self.frequencies_hz), len(self.harmonics))
        if np.size(values) != np.prod(shape):
            raise InputError(
                f"{np.size(values)} values do not fill {shape[0]} directions, "
                f"{shape[1]} frequencies and {shape[2]} harmonics"
            )
        self.values: Complexes = np.reshape(values, shape) * 1.0

    @property
    def field(self) -> Complexes:
        """The values at the first frequency and the first harmonic."""
        return self.values[:, 0, 0]

    @property
    def angle_deg(self) -> Reals:
        """The signed angle of each sample, for a pattern in the φ = 0 cut."""
        return angle_of(self.directions)

    @property
    def level_db(self) -> Reals:
        """`field` relative to its highest sample."""
        return db(self.field) - db(self.field).max()

    def select(self, frequency: int = 0, harmonic: int = 0) -> "Pattern":
        """The pattern at one frequency, by its index, and one harmonic, by its number."""
        if harmonic not in self.harmonics:
            raise InputError(f"the pattern has the harmonics {self.harmonics}, and not {harmonic}")
        values = self.values[:, frequency, self.harmonics.index(harmonic)]
        frequencies = [self.frequencies_hz[frequency]]
        return Pattern(self.directions, values, self.origin, frequencies, [harmonic])
