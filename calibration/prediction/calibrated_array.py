"""An array that is as measured in a cut, and keeps its model's shape everywhere else.

    patternₙ(r̂) = common(α) · gₙ · modelₙ(r̂) + departureₙ(α) · exp(jk r̂·rₙ)

α is the angle in the φ = 0 cut that has the same u as r̂. The gains g and the common factor are
fitted, and the departure is all that they leave, so the measured patterns come back exactly.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model.analysis.reach import on_cone
from ...model.arrays.base import Array
from ...model.arrays.coupling import Coupling
from ...model.arrays.field_sum import Operator, steering
from ...model.arrays.measured_array import MeasuredArray
from ...model.arrays.model_array import ModelArray
from ...model.directions import Directions, angle_of, cut
from ...model.elements import Component, Element
from ...model.patterns.interpolation import Samples
from ...model.units import Complexes, Mask, Reals

FADE = 0.3
"""How far beyond a scan, in u, a departure still holds: a neighbour's field turns by a radian."""
_DARK = 1e-3  # of the model's strongest power: under it the model cannot tell the common factor
_FITS = 8  # alternations between the gains and the common factor, which settle in three or four


class CalibratedArray(ModelArray):
    """A `ModelArray` whose elements each have a pattern of their own."""

    @classmethod
    def of(
        cls, patterns: "ElementPatterns", over_band: Coupling | None = None
    ) -> "CalibratedArray":
        """`over_band` is diagonal, and holds how each channel's gain changes with frequency."""
        model = patterns.model
        return cls(
            model.positions_wl,
            patterns,
            frequency_hz=model.frequency_hz,
            coupling=over_band,
            gains=patterns.usable * 1.0,
            subarrays=model.subarrays,
            switching=model.switching,
        )

    @property
    def has_one_pattern(self) -> bool:
        return False

    @cached_property
    def is_flat(self) -> bool:
        assert isinstance(self.element, ElementPatterns)
        return self.element.model.is_flat

    @cached_property
    def terms(self) -> int:
        return len(self)

    def operator(self, directions: Directions, component: Component = "co") -> Operator:
        return Array.operator(self, directions, component)


@dataclass(frozen=True, eq=False)
class ElementPatterns(Element):
    """Every element's pattern, less the phase of its place. It has a column for each.

    `mixing` and `shaping` alter the model before it is fitted: the first couples the elements,
    and the second is a power of cos θ on every one.
    """

    model: ModelArray
    angles_deg: Reals
    measured: Complexes
    """(angles, elements)"""
    usable: Mask
    mixing: Complexes | None = None
    shaping: float = 0.0

    @property
    def size_wl(self) -> float:
        return self.model.element.size_wl

    def _modelled(self, directions: Directions) -> Complexes:
        response = self.model.response(directions)
        if self.shaping:
            # No real element is 20 dB down at its horizon without the model knowing of it.
            response *= np.maximum(np.abs(directions[:, 2:]), 0.1) ** self.shaping
        return response if self.mixing is None else response @ self.mixing

    @cached_property
    def _fit(self) -> tuple[Complexes, Samples]:
        """The gains; and at each angle the common factor, then every element's departure."""
        directions = cut(self.angles_deg)
        modelled = self._modelled(directions) * self.usable
        measured = self.measured * self.usable
        gains, common = _fit_gains(modelled, measured)
        departure = measured - common[:, None] * gains * modelled
        departure *= steering(self.model.positions_wl, directions).conj()
        return gains, Samples(directions, np.column_stack([common, departure]))

    @cached_property
    def departure(self) -> float:
        """How far the measured patterns lie from the model's shape: rms, relative to them."""
        left = np.linalg.norm(self._fit[1].values[:, 1:])
        return float(left / np.linalg.norm(self.measured * self.usable))

    def beyond(self, directions: Directions) -> Reals:
        """How far each direction's angle lies past the scan's ends: in u, if the array is flat."""
        wanted_deg = angle_of(on_cone(directions))
        known_deg = np.clip(wanted_deg, self.angles_deg.min(), self.angles_deg.max())
        apart = np.radians(np.abs(wanted_deg - known_deg))
        in_u = np.abs(cut(wanted_deg) - cut(known_deg))[:, 0]
        return np.where(self.model.is_flat & (np.abs(wanted_deg) <= 90), in_u, apart)

    def response(
        self, directions: Directions, rotations: Reals | None, component: Component
    ) -> Complexes:
        gains, fitted = self._fit
        in_the_cut = on_cone(directions)
        wanted_deg = angle_of(in_the_cut)
        known_deg = np.clip(wanted_deg, self.angles_deg.min(), self.angles_deg.max())
        parts = fitted.at(cut(known_deg))
        fade = np.exp(-((self.beyond(directions) / FADE) ** 2))
        if not self.model.is_cut:  # a departure is as strong off the cut as the elements are
            here, there = (self.model.response_norm(d) for d in (directions, in_the_cut))
            fade *= np.minimum((here + 1e-9) / (there + 1e-9), 1)
        shape = self._modelled(directions) * steering(self.model.positions_wl, directions).conj()
        return parts[:, :1] * gains * shape + fade[:, None] * parts[:, 1:]


def regained(model: MeasuredArray, scanned: MeasuredArray) -> tuple[MeasuredArray, float]:
    """Stored patterns with a scan's gains, and with the scan's own patterns in its cut.

    Also how far the scan lies from them: rms, relative to it.
    """
    directions = scanned.directions[model.samples.covers(scanned.directions)]
    modelled = model.response(directions) * scanned.live
    measured = scanned.response(directions)
    gains, common = _fit_gains(modelled, measured)
    left = np.linalg.norm(measured - common[:, None] * gains * modelled) / np.linalg.norm(measured)
    is_seen = scanned.samples.covers(model.directions)
    in_the_cut = model.directions[is_seen]
    patterns = model.sampled * gains
    # The common factor is known only in the cut, so it is left out there too.
    shared = Samples(directions, common[:, None]).at(in_the_cut)
    patterns[is_seen] = scanned.response(in_the_cut) / shared
    return replace(model, patterns=patterns, gains=scanned.live * 1.0), float(left)


def _fit_gains(modelled: Complexes, measured: Complexes) -> tuple[Complexes, Complexes]:
    """A factor for each element and one for each angle, which take the first to the second."""
    powers = np.abs(modelled) ** 2
    products = modelled.conj() * measured
    # The range may turn every phase alike from stop to stop, so the start must not add them.
    gains = products[powers.sum(axis=1).argmax()] / (powers.max(axis=0) + 1e-30)
    common = np.ones(len(measured), complex)
    for _ in range(_FITS):
        strength = powers @ np.abs(gains) ** 2
        dark = _DARK * strength.max() * (len(measured) > 1)
        common = (products @ gains.conj() + dark) / (strength + dark)
        gains = common.conj() @ products / (np.abs(common) ** 2 @ powers + 1e-30)
    return gains, common
