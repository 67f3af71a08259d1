"""A goal as bounds on the array factor, which hold wherever the elements stand."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...model.analysis.goal_checks import Check, Checks
from ...model.arrays.model_array import ModelArray
from ...model.goals.goal import Goal
from ...model.units import Complexes, Integers, Mask, Reals, amplitude
from .descent import Point, Rows


@dataclass(frozen=True, eq=False)
class FactorMask:
    """|A(offset) / A(squint)| × gain should not exceed 1, for the factor A(q) = Σ aₙ exp(j2π q·rₙ).

    With the beam steered to b and the frequency at ρ times the array's own, the direction r̂ has
    the offset ρr̂ − b, and the beam the squint (ρ − 1) b. So one mask holds every operating point.
    """

    offsets: Reals
    gains: Reals
    """The element's pattern over the limit."""
    is_free: Mask
    """Where the level is to be minimised; the limit there is `free_level`."""
    squints: Reals
    squint_of: Integers
    free_level: float = 0.1

    @classmethod
    def of(cls, array: ModelArray, goal: Goal, size_wl: Reals) -> Self:
        """Sampled finely enough for an aperture that spans `size_wl` in x and y."""
        corners = np.array([[0, 0, 0], [*size_wl, 0]])
        checks = Checks(replace(array, positions_wl=corners), goal)
        parts = zip(*(_bounds(check, array) for check in checks.all), strict=True)
        offsets, gains, is_free, squints = map(np.concatenate, parts)
        first, squint_of = _distinct(np.round(squints * size_wl, 2))
        return cls(offsets, gains, is_free, squints[first], squint_of)

    def mapped(self, coordinates: Callable[[Reals], Reals]) -> Self:
        """In other coordinates of the offset, such as its length."""
        return replace(self, offsets=coordinates(self.offsets), squints=coordinates(self.squints))

    def thinned(self, step: Reals | float) -> Self:
        """The tightest bound in each cell of that size; of equal ones, that nearest to an edge."""
        distance = np.linalg.norm(self.offsets, axis=1)
        order = np.lexsort((-np.abs(distance - distance.mean()), -np.round(self.gains, 9)))
        cells = np.column_stack([np.round(self.offsets / step), self.squint_of, self.is_free])
        kept = order[_distinct(cells[order])[0]]
        fields = ("offsets", "gains", "is_free", "squint_of")
        return replace(self, **{name: getattr(self, name)[kept] for name in fields})

    @property
    def samples(self) -> Reals:
        """Where `levels` needs the factor: at the squints, then at the offsets."""
        return np.concatenate([self.squints, self.offsets])

    def levels(self, factor: Rows) -> Rows:
        """Each bound's level as a share of its limit, from the factor at the `samples`."""
        beams, field = np.split(factor.values, [len(self.squints)])
        scale = np.where(self.is_free, self.gains / self.free_level, self.gains)
        scale, relative = scale / beams[self.squint_of], field / beams[self.squint_of]

        def jacobian(rows: Mask) -> Complexes:
            slopes = factor.jacobian(np.append(np.ones(len(beams), bool), rows))
            of_beam = slopes[self.squint_of[rows]] * relative[rows, None]
            return (slopes[len(beams) :] - of_beam) * scale[rows, None]

        return Rows(field * scale, jacobian)

    def balanced(self, point: Point) -> Self:
        """With the free level moved to where the stated limits are just met, to first order."""
        if not self.is_mixed:
            return self
        share = max(float(point.shares[self.is_free].sum()), 0.3)
        return replace(self, free_level=min(self.free_level * point.highest ** (1 / share), 1.0))

    @property
    def is_mixed(self) -> bool:
        return bool(self.is_free.any() and not self.is_free.all())


def _bounds(check: Check, array: ModelArray) -> tuple[Reals, Reals, Mask, Reals]:
    there, beam, directions = check.point.array, check.point.beam, check.survey.directions
    ratio = (there.frequency_hz or 1) / (array.frequency_hz or 1)
    gains = there.response_norm(directions) / there.response_norm(beam[None])
    return (
        (ratio * directions - beam)[:, :2],
        gains / amplitude(check.level_db or 0),
        np.full(len(gains), check.level_db is None),
        np.tile((ratio - 1) * beam[:2], (len(gains), 1)),
    )


def _distinct(rows: Reals) -> tuple[Integers, Integers]:
    """Where each distinct row first stands, and which of them each row is."""
    label = np.zeros(len(rows), int)
    for column in rows.T:
        values, index = np.unique(column, return_inverse=True)
        label = label * len(values) + index
    return np.unique(label, return_index=True, return_inverse=True)[1:]
