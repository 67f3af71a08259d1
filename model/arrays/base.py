"""Arrays: the complex response of each element in given directions at a frequency."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..directions import Directions
from ..elements import Component
from ..errors import InputError
from ..hardware.excitation import Excitation
from ..hardware.switch_response import IDEAL, Switching
from ..patterns.pattern import Pattern
from ..units import Complexes, Integers, Mask, Reals
from .field_sum import DirectSum, Operator, blocks


class Array(ABC):
    """What every solver and metric works on: a `ModelArray` or a `MeasuredArray`."""

    frequency_hz: float | None
    gains: Complexes | None
    """A fixed factor on each element's channel; 0 for a failed or switched-off element."""
    subarrays: Integers | None
    """A label for each element; elements with the same label share one weight."""
    switching: Switching = IDEAL
    """The switches that play an excitation's pulses."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def _response(self, directions: Directions, component: Component) -> Complexes: ...

    @abstractmethod
    def at(self, frequency_hz: float | None) -> "Array":
        """The same hardware at another frequency."""

    @abstractmethod
    def with_gains(self, gains: Complexes) -> "Array":
        """The same array with each channel multiplied by a further factor."""

    @abstractmethod
    def mean_power(self, weights: Complexes) -> float:
        """|F|² averaged over the sphere, in all polarisations."""

    @abstractmethod
    def power_matrix(self) -> Complexes:
        """The Hermitian B for which `mean_power` is wᴴBw."""

    @property
    @abstractmethod
    def is_cut(self) -> bool:
        """Whether patterns are judged in the φ = 0 cut alone.

        That is so for a model that can shape only that plane, and for element patterns that are
        known only there.
        """

    @property
    def covers_sphere(self) -> bool:
        """Whether the pattern is known in every direction, which directivity needs."""
        return True

    @property
    def components(self) -> tuple[Component, ...]:
        return ("co",)

    @cached_property
    def cross_polar(self) -> "Array | None":
        """An array whose pattern is this one's cross-polar part, if that is known."""
        return None

    @property
    def live(self) -> Mask:
        return np.ones(len(self), bool) if self.gains is None else self.gains != 0

    def with_switching(self, switching: Switching) -> Self:
        """The same array behind other switches."""
        return replace(self, switching=switching)  # type: ignore

    def drive(self, excitation: Excitation, harmonic: ArrayLike = 0) -> Complexes:
        """The weights that shape a harmonic's pattern; for a list of them, a column each."""
        if len(excitation) != len(self):
            raise InputError(f"{len(excitation)} weights do not fit {len(self)} elements")
        coefficients = self.switching.coefficients(excitation, np.ravel(harmonic))
        return (excitation.weights[:, None] * coefficients).reshape(-1, *np.shape(harmonic))

    def response(
        self, directions: Directions, frequency_hz: float | None = None, component: Component = "co"
    ) -> Complexes:
        """Each element's field for a weight of 1, (directions, elements)."""
        response = self.at(frequency_hz)._response(np.reshape(directions, (-1, 3)), component)
        return response if self.gains is None else response * self.gains

    def response_norm(self, directions: Directions) -> Reals:
        """The largest field that weights of unit norm can give in each direction."""
        pieces = blocks(len(directions), len(self))
        return np.concatenate(
            [np.linalg.norm(self.response(directions[p]), axis=1) for p in pieces]
        )

    def operator(self, directions: Directions, component: Component = "co") -> Operator:
        """The map from weights to the field in these directions, and its adjoint."""
        return DirectSum(lambda rows: self.response(rows, None, component), directions, len(self))

    def field(
        self, weights: Complexes, directions: Directions, component: Component = "co"
    ) -> Complexes:
        """Σ wₙ eₙ(r̂) exp(+jk r̂·rₙ), shaped like `directions` without its last axis."""
        if np.shape(weights) != (len(self),):
            raise InputError(f"{np.size(weights)} weights do not fit {len(self)} elements")
        rows = np.reshape(directions, (-1, 3))
        pieces = [self.operator(rows[p], component).forward(weights) for p in blocks(len(rows), 1)]
        return np.concatenate(pieces).reshape(np.shape(directions)[:-1])

    def pattern(
        self,
        excitation: Excitation,
        directions: Directions,
        frequencies_hz: Sequence[float] | None = None,
        component: Component = "co",
        harmonics: Sequence[int] = (0,),
    ) -> Pattern:
        """The pattern of each harmonic. The weights stay the same over frequency: beams squint."""
        frequencies = [self.frequency_hz] if frequencies_hz is None else list(frequencies_hz)
        drives = self.drive(excitation, harmonics).T
        fields = [self.at(f).field(w, directions, component) for f in frequencies for w in drives]
        return Pattern(directions, np.stack(fields, axis=-1), "computed", frequencies, harmonics)

    def _check_channels(self) -> None:
        for name in ("gains", "subarrays"):
            values = getattr(self, name)
            if values is not None:
                object.__setattr__(self, name, np.asarray(values))
                if np.shape(values) != (len(self),) or not np.isfinite(values).all():
                    raise InputError(f"{name} should be {len(self)} finite numbers, one an element")
        self.switching.check_count(len(self))
        if not self.live.any():
            raise InputError("every element is off: leave at least one on")
