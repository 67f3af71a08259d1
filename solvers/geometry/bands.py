"""A footprint as bands that the field should keep to, and the best real weights for them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...model.analysis.goal_checks import Check, Checks
from ...model.directions import Directions
from ...model.errors import InputError
from ...model.peaks.lobes import field_of_view
from ...model.peaks.peak_search import survey
from ...model.units import Complexes, Mask, Reals, amplitude
from ..basis import members
from ..merit import PENALTY

NOMINAL_RIPPLE_DB, NOMINAL_LEVEL_DB = 1.0, -25.0
"""What stands for a ripple or a level that the goal leaves open."""

_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Bands:
    """|`rows` @ weights| should be within `widths` of `middles`: 1 on the coverage, and else 0."""

    rows: Complexes
    middles: Reals
    widths: Reals
    is_free: Mask

    @classmethod
    def of(cls, checks: Checks, mirrors: list[Reals], density: float = 3) -> Self:
        """On a grid, of which the mirrors leave only a part to be sampled."""
        sides = np.reshape([[x < 0, x > 0, 0] for x, _ in mirrors[:2]], (-1, 3))
        grids = [check.survey.thinned(density) for check in (*checks.coverage, *checks.all)]
        return cls._at(checks, [grid[np.all(grid @ sides.T > -1e-9, axis=1)] for grid in grids])

    @classmethod
    def at_peaks(cls, checks: Checks, weights: Complexes) -> Self:
        """Where the pattern of these weights of the elements is furthest out."""
        assert checks.goal.coverage
        pairs = (c.survey.extremes(weights, checks.goal.coverage.wanted) for c in checks.coverage)
        lit = [np.vstack([peaks.directions for peaks in pair]) for pair in pairs]
        return cls._at(checks, lit + [checks.peaks(c, weights, 1).directions for c in checks.all])

    @classmethod
    def _at(cls, checks: Checks, places: list[Directions]) -> Self:
        coverage, ties = checks.goal.coverage, members(checks.array)
        assert coverage
        highest = coverage.wanted(checks.coverage[0].survey.directions).max()

        def band(check: Check, directions: Directions) -> tuple[Reals, ...]:
            rows = check.point.response(directions) @ ties
            if is_lit := check in checks.coverage:
                rows *= highest / coverage.wanted(directions)[:, None]
                width = np.tanh(np.log(amplitude(check.level_db or NOMINAL_RIPPLE_DB)) / 2)
            else:
                width = amplitude(NOMINAL_LEVEL_DB if check.level_db is None else check.level_db)
            constants = (float(is_lit), width, check.level_db is None and not is_lit)
            return rows, *(np.full(len(rows), value) for value in constants)

        parts = map(band, (*checks.coverage, *checks.all), places)
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def __add__(self, other: "Bands") -> "Bands":
        return Bands(
            *map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def misfit(self, weights: Complexes) -> float:
        """A soft maximum of how many widths the field is out, once scaled to the coverage."""
        field = np.abs(self.rows @ weights)
        errors = (field / field[self.middles > 0].mean() - self.middles) / self.widths
        return float(np.mean(np.square(errors**2)) ** 0.25)


def real_weights(checks: Checks, mirrors: list[Reals], range_db: float | None) -> Reals:
    """The best real weights of the elements, where opposite ones are tied so that F is real.

    That is a linear programme. Under a dynamic range, weights below half of the least allowed
    are removed, and the others keep their signs, which keeps it linear.
    """
    ties, bands = members(checks.array), Bands.of(checks, mirrors, 4)
    beside = _beside(checks) @ ties
    weights, signs = _solve(bands, beside, None, 0)[1], None
    floor = 0 if range_db is None else float(amplitude(-range_db))
    if floor:
        signs = np.sign(weights) * (np.abs(weights) > floor / 2 * np.abs(weights).max())
    for _ in range(_ROUNDS):
        bands += Bands.at_peaks(checks, ties @ weights + 0j)
        weights = _solve(bands, beside, signs, floor)[1]
    return ties @ weights


def rough_real_cost(checks: Checks, mirrors: list[Reals]) -> float:
    """How well real weights can do on a grid, with no dynamic range. It ranks outlines."""
    beside = _beside(checks) @ members(checks.array)
    return _solve(Bands.of(checks, mirrors, 4), beside, None, 0)[0]


def _beside(checks: Checks) -> Reals:
    """The response on the footprint's flanks, where the field should not rise over its top."""
    goal = checks.goal
    directions = survey(checks.array, field_of_view(checks.array), goal.beam).thinned(2)
    return checks.array.response(goal.unclaimed(directions)).real


def _solve(bands: Bands, beside: Reals, signs: Reals | None, floor: float) -> tuple[float, Reals]:
    """The cost and the weights.

    The other unknowns are the weights' largest size, and the stated and free bands' scales.
    """
    from scipy.optimize import linprog

    size, has_free = bands.rows.shape[1], bands.is_free.any()
    scales = np.column_stack([0 * bands.widths, ~bands.is_free, bands.is_free])
    rows, middles = bands.rows.real / bands.widths[:, None], bands.middles / bands.widths
    rules = [(np.hstack([way * rows, -scales]), way * middles) for way in (1, -1)]
    rules += [(np.pad(way * beside, [(0, 0), (0, 3)]), np.ones(len(beside))) for way in (1, -1)]
    bounds: list[tuple[float | None, float | None]] = [(None, None)] * size
    if signs is not None:
        sizes, top = np.pad(np.diag(signs), [(0, 0), (0, 3)])[signs != 0], np.eye(size + 3)[size]
        rules += [(rule, np.zeros(len(sizes))) for rule in (sizes - top, floor * top - sizes)]
        bounds = [(None, None) if sign else (0, 0) for sign in signs]
    bounds += [(0, None), (0.99 if has_free else 0, None), (0, None)]
    cost = np.append(np.zeros(size + 1), [10 * PENALTY, 1])
    found = linprog(cost, *map(np.concatenate, zip(*rules, strict=True)), bounds=bounds)
    if found.x is None:
        raise InputError(f"no real weights were found ({found.message}): use complex ones")
    return float(found.fun), found.x[:size]
