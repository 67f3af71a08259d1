"""Arrays: the complex response of each element in given directions at a frequency."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from ..directions import Directions, unit_rows
from ..elements import Component
from ..errors import InputError
from ..hardware.excitation import Excitation
from ..hardware.switch_response import IDEAL, Switching
from ..patterns.pattern import Pattern
from ..units import Complexes, Integers, Mask, Reals, counted
from .field_sum import DirectSum, Operator, blocks

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from ..goals.goal import Goal


class Array(ABC):
    """Each element's complex response, by direction and frequency.

    Every solver and metric works on one: a `ModelArray` or a `MeasuredArray`. `len(array)` is the
    number of its elements.
    """

    frequency_hz: float | None
    """The frequency at which its responses hold; None if it is not known."""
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
        """Give the same hardware at another frequency.

        Parameters
        ----------
        frequency_hz
            None leaves it as it is.

        Returns
        -------
        Array

        Raises
        ------
        InputError
            If it has no frequency of its own, or was measured at only one.
        """

    @abstractmethod
    def with_gains(self, gains: Complexes) -> "Array":
        """Give the same array with each channel multiplied by a further factor.

        Parameters
        ----------
        gains
            One complex factor for each element; 0 turns it off.

        Returns
        -------
        Array
        """

    @abstractmethod
    def mean_power(self, weights: Complexes) -> float:
        """Average |F|² over the sphere, in all polarisations.

        Parameters
        ----------
        weights
            One complex weight for each element.

        Returns
        -------
        float
            Directivity is |F|² over this.
        """

    @abstractmethod
    def power_matrix(self) -> Complexes:
        """Give the Hermitian B for which `mean_power` is wᴴBw.

        Returns
        -------
        ndarray
            (elements, elements).
        """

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
        """The polarisations that are known: "co", and perhaps "cross"."""
        return ("co",)

    @cached_property
    def cross_polar(self) -> "Array | None":
        """An array whose pattern is this one's cross-polar part, if that is known."""
        return None

    @property
    def live(self) -> Mask:
        """Whether each element radiates: False where its gain is 0."""
        return np.ones(len(self), bool) if self.gains is None else self.gains != 0

    def with_switching(self, switching: Switching) -> Self:
        """Give the same array behind other switches.

        Parameters
        ----------
        switching
            The switches' edges, delays and leakage.

        Returns
        -------
        Array
        """
        return replace(self, switching=switching)  # type: ignore

    def drive(self, excitation: Excitation | ArrayLike, harmonic: ArrayLike = 0) -> Complexes:
        """Give the weights that shape a harmonic's pattern, behind the array's switches.

        Parameters
        ----------
        excitation
            An `Excitation`, or plain weights.
        harmonic
            Its number, or a list of them. The carrier is 0.

        Returns
        -------
        ndarray
            One weight for each element; for a list of harmonics, a column each.
        """
        excitation = Excitation.of(excitation)
        if len(excitation) != len(self):
            raise InputError(f"{len(excitation)} weights do not fit {len(self)} elements")
        coefficients = self.switching.coefficients(excitation, np.ravel(harmonic))
        return (excitation.weights[:, None] * coefficients).reshape(-1, *np.shape(harmonic))

    def response(
        self, directions: Directions, frequency_hz: float | None = None, component: Component = "co"
    ) -> Complexes:
        """Give each element's field for a weight of 1.

        Parameters
        ----------
        directions
            Unit vectors, one to a row, as `directions.cut` gives them.
        frequency_hz
            By default the array's own.
        component
            "co" or "cross": the polarisation, as the element's model defines it.

        Returns
        -------
        ndarray
            Complex, (directions, elements).
        """
        response = self.at(frequency_hz)._response(unit_rows(directions), component)
        return response if self.gains is None else response * self.gains

    def response_norm(self, directions: Directions) -> Reals:
        """Give the largest field that weights of unit norm can give in each direction.

        Parameters
        ----------
        directions
            Unit vectors, one to a row, as `directions.cut` gives them.

        Returns
        -------
        ndarray
            One amplitude for each direction.
        """
        directions = unit_rows(directions)
        pieces = blocks(len(directions), len(self))
        return np.concatenate(
            [np.linalg.norm(self.response(directions[p]), axis=1) for p in pieces]
        )

    def operator(self, directions: Directions, component: Component = "co") -> Operator:
        """Give the map from weights to the field in these directions, for repeated use.

        Parameters
        ----------
        directions
            Unit vectors, one to a row, as `directions.cut` gives them.
        component
            "co" or "cross": the polarisation, as the element's model defines it.

        Returns
        -------
        Operator
            `forward(weights)` gives the field, and `adjoint(field)` is its conjugate transpose.
        """
        directions = unit_rows(directions)
        return DirectSum(lambda rows: self.response(rows, None, component), directions, len(self))

    def field(
        self, weights: Excitation | ArrayLike, directions: Directions, component: Component = "co"
    ) -> Complexes:
        """Sum the elements' fields: Σ wₙ eₙ(r̂) exp(+jk r̂·rₙ).

        Parameters
        ----------
        weights
            One complex weight for each element. Of an `Excitation`, the carrier is taken.
        directions
            Unit vectors along the last axis, as `directions.cut` gives them.
        component
            "co" or "cross": the polarisation, as the element's model defines it.

        Returns
        -------
        ndarray
            Complex, shaped like `directions` without its last axis.

        Raises
        ------
        InputError
            If the weights do not fit the elements, or the directions are not unit vectors.
        """
        weights = self.drive(weights) if isinstance(weights, Excitation) else np.asarray(weights)
        if np.shape(weights) != (len(self),):
            raise InputError(f"{np.size(weights)} weights do not fit {len(self)} elements")
        rows = unit_rows(directions)
        pieces = [self.operator(rows[p], component).forward(weights) for p in blocks(len(rows), 1)]
        return np.concatenate(pieces).reshape(np.shape(directions)[:-1])

    def pattern(
        self,
        excitation: Excitation | ArrayLike,
        directions: Directions,
        frequencies_hz: Sequence[float] | None = None,
        component: Component = "co",
        harmonics: Sequence[int] = (0,),
    ) -> Pattern:
        """Compute the pattern at each frequency and harmonic.

        Parameters
        ----------
        excitation
            An `Excitation`, or plain weights.
        directions
            Unit vectors, one to a row, as `directions.cut` gives them.
        frequencies_hz
            By default the array's own. The weights stay the same over frequency, so beams squint.
        component
            "co" or "cross": the polarisation, as the element's model defines it.
        harmonics
            Their numbers. The carrier is 0.

        Returns
        -------
        Pattern
            Its origin is "computed".
        """
        directions = unit_rows(directions)
        frequencies = [self.frequency_hz] if frequencies_hz is None else list(frequencies_hz)
        drives = self.drive(excitation, harmonics).T
        fields = [self.at(f).field(w, directions, component) for f in frequencies for w in drives]
        return Pattern(directions, np.stack(fields, axis=-1), "computed", frequencies, harmonics)

    def plot(
        self,
        excitation: Excitation | ArrayLike | None = None,
        goal: "Goal | None" = None,
        *,
        chart: str | None = None,
    ) -> "Figure":
        """Draw the elements' layout, or the pattern of an excitation, as a report does.

        A `MeasuredArray` has no layout, and shows its element patterns.

        Parameters
        ----------
        excitation
            An `Excitation`, or plain weights.
        goal
            With an excitation, its regions and nulls are drawn too.
        chart
            Another chart, by a part of its title: "element patterns" for the array alone;
            "polar", "u-v", "three dimensions", "harmonics" or "layout" with an excitation.

        Returns
        -------
        plotly.graph_objects.Figure
            A notebook shows it; elsewhere call its `show()`.
        """
        from ..plots.array_plots import of_array
        from ..plots.chart import figure_of

        if excitation is not None:
            excitation = Excitation.of(excitation)
        return figure_of(of_array(self, excitation, goal), chart, "the array")

    def _one_line(self, *details: str) -> str:
        """A repr, with the details of a kind of array after the count of its elements."""
        parts = [counted(len(self), "element"), *details]
        if not self.live.all():
            parts.append(f"{np.sum(~self.live):,} off")
        if self.frequency_hz:
            parts.append(f"{self.frequency_hz / 1e9:.4g} GHz")
        return f"<{type(self).__name__}: {', '.join(parts)}>"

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
