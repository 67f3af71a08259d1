"""What drives an array."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..units import Complexes, Reals, counted, describe_span

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class Excitation:
    """Complex weights, as the hardware applies them, and ON/OFF pulses.

    Element n is ON during [start, start + duty) of each period. A static array has every duty at 1.
    Wherever an excitation is taken, plain weights are taken too.

    Parameters
    ----------
    weights
        The complex amplitude of each element. A positive phase is an advance.
    duty
        The share of the period for which each element is ON, from 0 to 1; or one for all.
    start
        When each pulse begins, in periods; or one time for all.

    Raises
    ------
    InputError
        If a value is not finite, or the three do not fit each other.
    """

    def __init__(self, weights: ArrayLike, duty: ArrayLike = 1.0, start: ArrayLike = 0.0) -> None:
        self.weights: Complexes = _numbers(weights)
        if self.weights.ndim != 1:
            raise InputError(f"weights should be one to an element, not {self.weights.shape}")
        for name, values in (("duty", duty), ("start", start)):
            if np.shape(values) not in ((), (1,), self.weights.shape):
                raise InputError(f"{name} should be one number, or one for each of the weights")
        self.duty: Reals = np.broadcast_to(np.asarray(duty, float), self.weights.shape)
        self.start: Reals = np.broadcast_to(np.asarray(start, float), self.weights.shape)
        wrong = np.flatnonzero(~np.isfinite(self.weights + self.duty + self.start))
        if wrong.size:
            raise InputError(f"the excitation of element {wrong[0] + 1} is NaN or infinite")
        if np.any((self.duty < 0) | (self.duty > 1)):
            raise InputError("a duty is a share of the period: it should be between 0 and 1")

    @staticmethod
    def of(weights: "Excitation | ArrayLike") -> "Excitation":
        """Take plain weights as a static excitation, and an excitation as it is.

        Parameters
        ----------
        weights
            An `Excitation`, or one real or complex number for each element.

        Returns
        -------
        Excitation
        """
        return weights if isinstance(weights, Excitation) else Excitation(weights)

    def __len__(self) -> int:
        return len(self.weights)

    def __repr__(self) -> str:
        parts = [counted(len(self), "element")]
        if len(self):
            parts.append(f"amplitude {describe_span(np.abs(self.weights), '')}")
            parts.append(f"phase {describe_span(np.angle(self.weights, deg=True).round(1), '°')}")
        if np.any(self.duty < 1):
            parts.append(f"duty {describe_span(self.duty, '')}")
        return f"<Excitation: {', '.join(parts)}>"

    def plot(self, chart: str | None = None) -> "Figure":
        """Draw each element's amplitude and phase, or its pulse if any element is switched.

        Parameters
        ----------
        chart
            "weights" or "pulses". The weights are drawn as their mean over a period.

        Returns
        -------
        plotly.graph_objects.Figure
            A notebook shows it; elsewhere call its `show()`.
        """
        from ..plots.array_plots import of_excitation
        from ..plots.chart import figure_of

        return figure_of(of_excitation(self), chart, "the excitation")

    @property
    def carrier(self) -> Complexes:
        """The weights averaged over a period, which shape the carrier behind ideal switches."""
        return self.weights * self.duty

    @property
    def is_modulated(self) -> bool:
        """Whether any element is switched within the period."""
        return bool(np.any((self.duty > 0) & (self.duty < 1)))

    def normalized(self) -> "Excitation":
        """The same pattern with the largest amplitude at 1."""
        return Excitation(self.weights / (np.abs(self.weights).max() or 1), self.duty, self.start)


def _numbers(weights: ArrayLike) -> Complexes:
    if not (weights is None or isinstance(weights, str | bytes)):
        with suppress(TypeError, ValueError):
            return np.array(weights, complex)
    raise InputError(
        "weights should be an Excitation, or one number for each element, "
        f"not this {type(weights).__name__}"
    )
