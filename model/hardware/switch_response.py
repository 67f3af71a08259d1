"""The switches of a time-modulated array, and the Fourier series of what they pass.

A switch passes g(t) = leakage + (1 − leakage) p(t). The pulse p is a rectangle whose edges are
smoothed over `transition`, which leaves its area and its half-height points where they were.
After Fondevila Gómez (2007), section 3-5, extended to pulses that start anywhere.
"""

from dataclasses import KW_ONLY, dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..support.toml_tables import unknown
from ..units import Complexes, Reals
from .excitation import Excitation

Shape = Literal["rectangular", "trapezoidal", "raised-cosine"]


@dataclass(frozen=True, eq=False)
class Switching:
    """How an array's switches depart from ideal ones. Times are shares of the period.

    Leakage and delays are one number for all elements, or one for each.

    >>> half = Excitation([1], duty=0.5)
    >>> np.abs(Switching().coefficients(half, [0, 1, 2, 3])).round(4)
    array([[0.5   , 0.3183, 0.    , 0.1061]])
    """

    shape: Shape = "rectangular"
    transition: float = 0.0
    """How long an edge takes from end to end."""
    _: KW_ONLY
    leakage: complex | Complexes = 0.0
    """The field that passes when OFF, over the field when ON."""
    rise_delay: float | Reals = 0.0
    fall_delay: float | Reals = 0.0
    """From the command to the middle of the edge."""

    def __post_init__(self) -> None:
        if self.shape not in get_args(Shape):
            raise InputError(unknown("pulse shape", self.shape, get_args(Shape)))
        if self.shape == "rectangular" and self.transition:
            raise InputError('a transition needs shape = "trapezoidal" or "raised-cosine"')
        if self.shape != "rectangular" and not 0 < self.transition <= 0.5:
            raise InputError(f"{self.shape} pulses need a transition of up to half the period")
        for name, kind in (("leakage", complex), ("rise_delay", float), ("fall_delay", float)):
            values = np.array(getattr(self, name), kind)
            object.__setattr__(self, name, values)
            if values.ndim > 1 or not np.all(np.abs(values) < 1):
                whole = "the field when ON" if name == "leakage" else "the period"
                raise InputError(
                    f"{name} should be less than {whole}: one number, or one for each element"
                )

    def check_count(self, elements: int) -> None:
        for name in ("leakage", "rise_delay", "fall_delay"):
            if (size := np.size(getattr(self, name))) not in (1, elements):
                raise InputError(f"{size} values of {name} do not fit {elements} elements")

    def pulses(self, excitation: Excitation) -> tuple[Reals, Reals]:
        """The width and the centre of each pulse that passes. A switch at rest has no delay."""
        duty = excitation.duty
        stretched = np.clip(duty + self.fall_delay - self.rise_delay, 0, 1)
        width = np.where((duty > 0) & (duty < 1), stretched, duty)
        return width, excitation.start + self.rise_delay + width / 2

    def coefficients(self, excitation: Excitation, harmonics: ArrayLike) -> Complexes:
        """The coefficient of exp(+j2πqt) in each element's g(t), (elements, harmonics).

        That of a rectangle is sin(πq·width) / (πq) · exp(−j2πq·centre).
        """
        q = np.asarray(harmonics)
        width, centre = (values[:, None] for values in self.pulses(excitation))
        pulse = width * np.sinc(q * width) * np.exp(-2j * np.pi * q * centre) * self.smoothing(q)
        pulse[(width == 1) & (q != 0)] = 0  # exactly, which sin(πq) is not
        leakage = np.reshape(self.leakage, (-1, 1))
        steady = np.where(q == 0, leakage, 0)  # what passes all the time has only a carrier
        return steady + (1 - leakage) * pulse

    def smoothing(self, harmonics: ArrayLike) -> Reals:
        """The factor by which sloping edges weaken each harmonic."""
        x = np.multiply(harmonics, self.transition)
        if self.shape == "raised-cosine":  # cos πx / (1 − 4x²), without its 0 / 0
            return np.pi / 4 * (np.sinc(x + 0.5) + np.sinc(x - 0.5))
        return np.sinc(x)

    def ceiling(self, excitation: Excitation, harmonic: int) -> Reals:
        """For each element, a bound on the coefficients of order ±`harmonic` and beyond."""
        width = self.pulses(excitation)[0]
        x = harmonic * self.transition
        rectangle = np.minimum(np.minimum(width, 1 - width), 1 / (np.pi * harmonic))
        fall = 4 * x**2 - 1 if self.shape == "raised-cosine" else np.pi * x
        return np.abs(1 - self.leakage) * rectangle / max(fall, 1)

    def covariance(self, width: Reals, centre: Reals) -> Reals:
        """Σ cₘ* cₙ over every harmonic but the carrier, for each pair of pulses, in closed form.

        For rectangles it is the overlap of the two, less the product of their widths.
        """
        edges = np.concatenate([centre - width / 2, centre + width / 2])
        size = len(width)
        terms = self.edge_terms(edges[:, None] - edges)[0].reshape(2, size, 2, size)
        return terms[0, :, 0] - terms[0, :, 1] - terms[1, :, 0] + terms[1, :, 1]

    def edge_terms(self, apart: Reals) -> tuple[Reals, Reals]:
        """Σ smoothing² cos(2πq·apart) / (2πq)² over q ≠ 0, less a constant, and its slope."""
        apart = apart - np.round(apart)
        gap = np.abs(apart)
        value, slope = gap * (gap - 1) / 2, gap - 0.5
        if self.transition:  # sloping edges that overlap round off the cusp at no gap
            shared = np.maximum(1 - gap / self.transition, 0)
            if self.shape == "trapezoidal":
                area, height = shared**3 / 6, shared**2 / 2
            else:
                sine, cosine = np.sin(np.pi * shared), np.cos(np.pi * shared)
                area = (shared * (2 + cosine) - 3 * sine / np.pi) / 8
                height = (2 - 2 * cosine - np.pi * shared * sine) / 8
            value, slope = value - self.transition * area, slope + height
        return value, slope * np.sign(apart)


IDEAL = Switching()
