"""Sets of magnitudes, of the field or of the weights, that are held down or held up together."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal

import numpy as np

from ...model.directions import Directions
from ...model.peaks.operating_range import OperatingPoint
from ...model.peaks.peak_search import Height
from ...model.units import Complexes, Integers, Reals, amplitude

Role = Literal["free", "stated", "top", "floor", "peak", "beam", "strongest", "weakest"]
"""Sidelobes with no level and with one; the coverage from above and from below; the field that
levels and the loss refer to; and the weights from above and from below."""

Finder = Callable[[Complexes, float], Directions]


class Bound(ABC):
    """`rows` are the magnitudes in use, and `shares` their multipliers (see `smooth_max`)."""

    def __init__(self, role: Role) -> None:
        self.role: Role = role
        self.sign = -1 if role in ("floor", "peak", "beam", "weakest") else 1
        self.rows: Integers = np.empty(0, int)
        self.shares: Reals = np.empty(0)

    @abstractmethod
    def update(self, weights: Complexes, error_norm: float, refine: bool) -> float:
        """Choose the rows for a round near these weights, whose error has the norm `error_norm`.

        Returns the level: the largest sign · ln(magnitude / limit).
        """

    def limits(self) -> Reals:
        return np.ones(len(self.rows))

    def reach(self) -> Reals:
        """The most that an error of unit norm in the weights can move each row."""
        return np.zeros(len(self.rows))

    def _choose(self, levels: Reals, most: int | None) -> float:
        shares = np.zeros(len(levels))
        shares[self.rows] = self.shares
        self.rows = np.union1d(np.argsort(-levels)[:most], np.flatnonzero(shares))
        self.shares = shares[self.rows]
        return float(levels.max())


class Feeds(Bound):
    """The amplitudes of these elements."""

    def __init__(self, role: Role, elements: Integers) -> None:
        super().__init__(role)
        self.elements = elements

    def update(self, weights: Complexes, error_norm: float, refine: bool) -> float:
        return self._choose(self.sign * np.log(np.abs(weights[self.elements]) + 1e-100), None)


def even(directions: Directions, level_db: float = 0.0) -> Reals:
    return np.full(len(directions), amplitude(level_db))


class Patch(Bound):
    """The field in some directions, at one operating point.

    `find` gives the extremes that lie between the directions. `samples` are the responses, where
    they are known beforehand. A round uses the `most` rows that come nearest to the bound.
    """

    def __init__(
        self,
        role: Role,
        point: OperatingPoint,
        directions: Directions,
        limit: Height = even,
        find: Finder | None = None,
        samples: Complexes | None = None,
        most: int = 2500,
    ) -> None:
        super().__init__(role)
        self.point, self.directions, self.limit = point, directions, limit
        self._find, self._samples, self._most = find, samples, most

    def response(self, rows: Integers) -> Complexes:
        if self._samples is None:
            return self.point.response(self.directions[rows])
        return self._samples[rows] * self.point.steering

    def heights(self, weights: Complexes) -> Reals:
        drive = weights * self.point.steering
        if self._samples is None:
            return np.abs(self.point.array.field(drive, self.directions))
        return np.abs(self._samples @ drive)

    def update(self, weights: Complexes, error_norm: float, refine: bool) -> float:
        if refine and self._find:
            self.directions = np.vstack([self.directions, self._find(weights, error_norm)])
        heights = self.heights(weights)
        if error_norm:
            heights += self.sign * error_norm * self.point.array.response_norm(self.directions)
        levels = self.sign * np.log(heights.clip(1e-100) / self.limit(self.directions))
        return self._choose(levels, self._most)

    def limits(self) -> Reals:
        return self.limit(self.directions[self.rows])

    def reach(self) -> Reals:
        return self.point.array.response_norm(self.directions[self.rows])
