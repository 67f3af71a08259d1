"""An array that is known by the measured or simulated pattern of each element."""

from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property

import numpy as np

from ..directions import Directions, unit_rows
from ..elements import Component
from ..errors import InputError
from ..hardware.switch_response import IDEAL, Switching
from ..patterns.interpolation import Samples
from ..patterns.pattern import describe_directions
from ..units import Complexes, Integers
from .base import Array


@dataclass(frozen=True, eq=False, repr=False)
class MeasuredArray(Array):
    """An array that is known by its embedded element patterns, measured or simulated.

    It is judged on its samples, and interpolated only where a goal names a direction between them.

    Parameters
    ----------
    directions
        Unit vectors, one to a row.
    patterns
        (directions, elements): each element's complex field when it alone is driven. The phase of
        its position and the coupling are in it.
    frequency_hz
        The one frequency at which the patterns hold.
    gains
        A fixed complex factor on each element's channel; 0 turns an element off.
    subarrays
        A label for each element. Elements with the same label share one weight.
    switching
        The switches that play an excitation's pulses. By default they are ideal.
    """

    directions: Directions
    patterns: Complexes
    _: KW_ONLY
    frequency_hz: float | None = None
    gains: Complexes | None = None
    subarrays: Integers | None = None
    switching: Switching = IDEAL
    samples: Samples = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if np.ndim(self.patterns) != 2:
            raise InputError("patterns should have a row a direction and a column an element")
        samples = Samples(unit_rows(self.directions), np.asarray(self.patterns))
        object.__setattr__(self, "samples", samples)
        object.__setattr__(self, "directions", samples.directions)
        object.__setattr__(self, "patterns", samples.values)
        self._check_channels()

    def __len__(self) -> int:
        return self.patterns.shape[1]

    def __repr__(self) -> str:
        return self._one_line(describe_directions(self.directions))

    def at(self, frequency_hz: float | None) -> "MeasuredArray":
        if frequency_hz not in (None, self.frequency_hz):
            raise InputError("measured element patterns hold at one frequency only")
        return self

    def with_gains(self, gains: Complexes) -> "MeasuredArray":
        return replace(self, gains=gains if self.gains is None else gains * self.gains)

    @property
    def known_in_one_plane(self) -> bool:
        """Whether every sample lies in the φ = 0 cut."""
        return self.samples.is_cut

    @property
    def is_cut(self) -> bool:
        return self.known_in_one_plane

    @property
    def covers_sphere(self) -> bool:
        return self.samples.covers_sphere

    @cached_property
    def sampled(self) -> Complexes:
        """The response at the samples themselves, which differ where a direction was repeated."""
        return self.patterns if self.gains is None else self.patterns * self.gains

    def _response(self, directions: Directions, component: Component) -> Complexes:
        field = self.samples.at(directions)
        return field if component == "co" else np.zeros_like(field)

    def mean_power(self, weights: Complexes) -> float:
        return float(self.samples.shares @ np.abs(self.sampled @ weights) ** 2)

    def power_matrix(self) -> Complexes:
        return self.sampled.conj().T @ (self.samples.shares[:, None] * self.sampled)
