"""A goal as bounds on the field, each over the directions that matter at the moment."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from itertools import groupby

import numpy as np

from ...model.analysis.goal_checks import Check, Checks
from ...model.arrays.cylinder_sum import row_length
from ...model.arrays.field_sum import Operator
from ...model.arrays.model_array import ModelArray
from ...model.directions import Directions
from ...model.peaks.lobes import field_of_view
from ...model.peaks.operating_range import OperatingPoint
from ...model.peaks.peak_search import Height, Peaks, PointSurvey, survey
from ...model.units import Complexes, Integers, Reals
from .bounds import Bound, Feeds, Finder, Patch, Role, even
from .operators import Matrix, Pick, Stack, Steered

_OVERSHOOT_DB = 1.5  # how far the field may go on rising beyond the edge of a sloping contour


class Mask:
    """`axis` parts the lobes of a difference pattern; `ranged` elements have a dynamic range."""

    def __init__(self, checks: Checks, axis: Directions, ranged: Integers | None = None) -> None:
        self._checks, self._axis, goal = checks, axis, checks.goal
        self._density = 12 if checks.array.is_cut else 3
        patches = [self._under(check) for check in (*checks.all, *_cross_polar(checks))]
        patches += [patch for check in checks.coverage for patch in self._about(check)]
        self._summit: Patch | None = None
        if goal.is_aimed:
            patches += [
                Patch("peak", point, point.beam[None], self._scaled(even, point))
                for point in checks.points
            ]
        else:
            self._summit = Patch("peak", checks.nominal, goal.beam[None])
            patches += [*self._rest(), self._summit]
        if goal.max_loss_db is not None and checks.lights_beam:
            patches.append(Patch("beam", checks.nominal, goal.beam[None]))
        order = {
            point: place for place, point in enumerate(dict.fromkeys(p.point for p in patches))
        }
        self.patches = sorted(patches, key=lambda patch: order[patch.point])
        sides: tuple[Role, ...] = ("strongest", "weakest")
        self._feeds = [] if ranged is None else [Feeds(role, ranged) for role in sides]
        self.bounds: list[Bound] = [*self.patches, *self._feeds]

    def _under(self, check: Check) -> Patch:
        def find(weights: Complexes, _: float) -> Directions:
            return self._checks.peaks(check, weights, within_db=1).directions

        role = "free" if check.level_db is None else "stated"
        return self._patch(role, check, partial(even, level_db=check.level_db or 0), find)

    def _about(self, check: Check) -> Iterator[Patch]:
        coverage = self._checks.goal.coverage
        assert coverage
        highest = coverage.wanted(check.survey.directions).max()

        def contour(directions: Directions) -> Reals:
            return coverage.wanted(directions) / highest

        @lru_cache(maxsize=1)  # both patches ask in turn
        def extremes(weights: bytes, error_norm: float) -> tuple[Peaks, Peaks]:
            return check.survey.extremes(
                np.frombuffer(weights, complex).copy(), contour, error_norm
            )

        def find(side: int, weights: Complexes, error_norm: float) -> Directions:
            return extremes(weights.tobytes(), error_norm)[side].directions

        yield self._patch("top", check, contour, partial(find, 0))
        yield self._patch("floor", check, contour, partial(find, 1))

    def _patch(self, role: Role, check: Check, limit: Height, find: Finder) -> Patch:
        where, limit = check.survey, self._scaled(limit, check.point)
        if isinstance(where, PointSurvey):
            return Patch(role, check.point, where.directions, limit, samples=where.response)
        directions = where.thinned(self._density)
        directions = directions if len(directions) else where.directions
        return Patch(role, check.point, directions, limit, find)

    def _scaled(self, limit: Height, point: OperatingPoint) -> Height:
        """Levels are relative, so a bound follows the elements' gain over frequency and scan."""
        nominal, there = (np.linalg.norm(p.beam_response) for p in (self._checks.nominal, point))
        gain = max(there / nominal, 1e-6)
        return limit if point is self._checks.nominal else lambda where: gain * limit(where)

    def _rest(self) -> Iterator[Patch]:
        """Where no region reaches, the field may not rise above the part that is lit."""
        array, goal = self._checks.array, self._checks.goal
        where = survey(array, field_of_view(array), goal.beam)
        directions = goal.unclaimed(where.directions)
        if goal.coverage and len(directions) > 5000:
            directions = goal.unclaimed(where.thinned(2))
        if len(directions):
            is_flat = goal.coverage is not None and goal.coverage.contour == "flat"
            limit = partial(even, level_db=0 if is_flat else _OVERSHOOT_DB)
            yield Patch("top", self._checks.nominal, directions, limit, most=400)

    def update(self, weights: Complexes, refine: bool) -> dict[str, float]:
        """Ready the bounds for a round near these weights. Returns the level of each role."""
        if self._summit:
            self._summit.directions = self._summits(weights)
        error_norm, levels = self._checks.error * float(np.linalg.norm(weights)), {}
        for bound in self.bounds:
            level = bound.update(weights, error_norm, refine)
            levels[bound.role] = max(levels.get(bound.role, -np.inf), level)
        return levels

    def _summits(self, weights: Complexes) -> Directions:
        """The pattern's peak, or the two of a difference pattern."""
        lit = [patch.directions for patch in self.patches if patch.role == "top"]
        directions = np.vstack(lit or [self.patches[0].directions])
        heights = np.abs(self._checks.array.field(weights, directions))
        if not self._checks.goal.difference:
            return directions[[heights.argmax()]]
        heights *= np.sign((directions - self._checks.goal.beam) @ self._axis)
        return directions[[heights.argmax(), heights.argmin()]]

    def operator(self) -> Operator:
        """From the weights to the rows of every bound, in their order."""
        array, count = self._checks.array, sum(len(patch.rows) for patch in self.patches)
        # The engine has no shortcut for measured patterns, nor for spheres and cones.
        has_shortcut = isinstance(array, ModelArray) and (
            array.rotations is None or row_length(array.positions_wl, array.rotations)
        )
        parts: list[tuple[int, Operator]] = []
        if count * len(array) < (300_000 if has_shortcut else 2**24):
            parts.append((count, Matrix(np.vstack([p.response(p.rows) for p in self.patches]))))
        else:
            for point, patches in groupby(self.patches, lambda patch: patch.point):
                rows = np.vstack([patch.directions[patch.rows] for patch in patches])
                parts.append((len(rows), Steered(point.array.operator(rows), point.steering)))
        parts += [(len(feeds.rows), Pick(feeds.elements, len(array))) for feeds in self._feeds]
        return Stack(parts) if len(parts) > 1 else parts[0][1]


def _cross_polar(checks: Checks) -> Iterator[Check]:
    level_db, crossed = checks.goal.cross_polar_level_db, checks.array.cross_polar
    if level_db is not None and crossed is not None:
        where = survey(crossed, field_of_view(checks.array), checks.goal.beam)
        yield Check("cross-polar", level_db, replace(checks.nominal, array=crossed), where)
