"""From a goal to the roots of a line: the contour to follow, and a level for each lobe."""

from functools import cached_property

import numpy as np

from ...model.directions import cut
from ...model.errors import InputError
from ...model.goals.goal import Goal
from ...model.units import Reals, db
from .lattice import Lattice
from .levelling import level
from .line_roots import LineRoots
from .tuning import USUAL_RIPPLE_DB, USUAL_SIDELOBE_DB, check_level, stated_levels_db

_IN_HAND_DB = 0.01  # more than a lobe's peak can hide between two points of the grid
_ROUNDS = 30


class Topography:
    """What a goal asks of a line's array factor, once the element's pattern is taken out."""

    def __init__(
        self,
        lattice: Lattice,
        goal: Goal,
        sidelobe_db: float | None,
        left_db: tuple[float, ...],
        right_db: tuple[float, ...],
    ) -> None:
        self._lattice, self._goal = lattice, goal
        self._left_db, self._right_db = (
            list(map(check_level, side)) for side in (left_db, right_db)
        )
        self._rest_db = check_level(sidelobe_db or max(stated_levels_db(goal)))
        self.is_given = bool(sidelobe_db or left_db or right_db)
        """Whether the lobes' levels are stated outright, and not left to the goal's regions."""
        self.ripple_db = (goal.coverage and goal.coverage.ripple_db) or USUAL_RIPPLE_DB
        points = max(round(128 * lattice.count[0] * lattice.spacing_wl[0]), 2000)
        front_deg = np.degrees(np.arcsin(np.linspace(-1, 1, points + 1)))
        self._directions = cut(np.concatenate([front_deg, 180 - front_deg[::-1]]))
        self._psi = lattice.psi(self._directions[:, 0])
        self._element_db = lattice.element_db(self._directions)

    @cached_property
    def span(self) -> tuple[float, float]:
        """The coverage's edges in ψ."""
        coverage = self._goal.coverage
        assert coverage
        inside = self._psi[coverage.contains(self._directions, self._goal.beam)]
        if not inside.size:
            raise InputError(f"the coverage region {coverage} is empty in the φ = 0 cut")
        step = self._psi[1] - self._psi[0]
        within = np.arange(inside.min(), inside.max() + step / 2, step)
        if len(np.unique(inside.round(9))) < len(within):
            raise InputError('this method forms one beam, not several: use the method "shaped"')
        if inside.max() - inside.min() >= 2 * np.pi:
            raise InputError(
                "the coverage is wider than the distance between grating lobes: narrow it, or "
                "bring the elements closer"
            )
        return max(inside.min() - step, self._psi.min()), min(inside.max() + step, self._psi.max())

    @cached_property
    def _contour(self) -> np.polynomial.Chebyshev:
        """A smooth fit, with about as many terms as the beam can have crests and troughs."""
        coverage = self._goal.coverage
        assert coverage
        inside = coverage.contains(self._directions, self._goal.beam)
        inside &= self._element_db > self._element_db.max() - 100
        if inside.sum() < 2:
            return np.polynomial.Chebyshev([0])
        wanted_db = db(coverage.wanted(self._directions[inside])) - self._element_db[inside]
        degree = min(2 + round(np.ptp(self.span) * self._lattice.count[0] / np.pi), 24)
        return np.polynomial.Chebyshev.fit(
            self._psi[inside], wanted_db, min(degree, inside.sum() // 4)
        )

    def contour_db(self, psi: Reals) -> Reals:
        """What the array factor should follow. Beyond the coverage it goes straight on."""
        if self._goal.coverage is None:
            return np.zeros_like(psi)
        within = np.clip(psi, self._contour.domain[0], self._contour.domain[1])
        return self._contour(within) + self._slope(within) * (psi - within)

    @cached_property
    def _slope(self) -> np.polynomial.Chebyshev:
        return self._contour.deriv()

    def start(self, filled: int, real: bool) -> LineRoots:
        centre = (
            np.mean(self.span) if self._goal.coverage else self._lattice.psi(self._goal.beam[0])
        )
        return LineRoots.evenly(self._lattice.count[0], filled, real).turned(float(centre))

    def settle(
        self, roots: LineRoots, ripple_db: float, lower_db: float = 0.0, shift: float = 0.0
    ) -> LineRoots:
        """Level the roots, aim them and see which region each lobe falls in, until nothing moves.

        `lower_db` is added to every lobe's level, and `shift` moves a shaped beam, in ψ.
        """
        lobes_db = highest_db = self._given_db(len(roots.nulls) - 1, lower_db)
        for _ in range(_ROUNDS):
            roots = level(roots, lobes_db, ripple_db, self.contour_db)
            turn = self._aiming_error(roots, ripple_db) + shift
            roots, were_db = roots.turned(turn), lobes_db
            if not self.is_given:
                lobes_db = np.minimum(lobes_db - self._excess_db(roots, lower_db), highest_db)
            if abs(turn) < 1e-5 and np.allclose(lobes_db, were_db, rtol=0, atol=_IN_HAND_DB / 2):
                break
        return roots

    def held(self, roots: LineRoots, ripple_db: float) -> tuple[float, float]:
        """The span in ψ over which the beam keeps within its ripple of the contour."""
        psi = roots.across_beam()
        psi = np.linspace(psi[0], psi[-1], 8 * len(psi))
        over_db = roots.level_db(psi) - self.contour_db(psi)
        over_db -= over_db.max() - ripple_db
        first, last = np.flatnonzero(over_db >= 0)[[0, -1]]
        rising, falling = slice(max(first - 1, 0), first + 1), slice(last + 1, last - 1, -1)
        return tuple(float(np.interp(0, over_db[edge], psi[edge])) for edge in (rising, falling))  # type: ignore[return-value]

    def _aiming_error(self, roots: LineRoots, ripple_db: float) -> float:
        if self._goal.coverage:
            return float(np.mean(self.span) - np.mean(self.held(roots, ripple_db)))
        axis = roots.nulls[0] if self._goal.difference else roots.peak()[0]
        return float(self._lattice.psi(self._goal.beam[0]) - axis)

    def _given_db(self, lobes: int, lower_db: float) -> Reals:
        """The levels round the circle. A difference pattern's second beam comes first."""
        twin = [0.0] * self._goal.difference
        rest = lobes - len(twin) - len(self._left_db) - len(self._right_db)
        if rest < 0:
            raise InputError(
                f"this pattern has {max(lobes - len(twin), 0)} sidelobes, which is too few for the "
                "levels asked: give fewer, or add elements"
            )
        levels_db = np.array([*self._right_db, *[self._rest_db] * rest, *self._left_db[::-1]])
        return np.concatenate([twin, np.clip(levels_db + lower_db, -150, -1)])

    @cached_property
    def _ceiling_db(self) -> Reals:
        """The lowest level of any region at each point of the grid, or at its neighbour."""
        ceiling_db = np.full(len(self._psi), np.inf)
        for region in self._goal.sidelobes:
            inside = region.contains(self._directions, self._goal.beam)
            inside |= np.roll(inside, 1) | np.roll(inside, -1)
            ceiling_db[inside] = np.minimum(
                ceiling_db[inside], region.level_db or USUAL_SIDELOBE_DB
            )
        return ceiling_db - _IN_HAND_DB

    def _excess_db(self, roots: LineRoots, lower_db: float) -> Reals:
        """How far each lobe, times the element's pattern, rises over the goal's regions."""
        front_db = roots.level_db(self._psi[: len(self._psi) // 2])
        level_db = np.concatenate([front_db, front_db[::-1]]) + self._element_db
        if self._goal.is_aimed:
            beam = self._goal.beam[None]
            peak_db = roots.level_db(self._lattice.psi(beam[:, 0])) + self._lattice.element_db(beam)
        else:
            peak_db = level_db.max()
        lobe = np.searchsorted(
            roots.nulls - roots.nulls[0], (self._psi - roots.nulls[0]) % (2 * np.pi)
        )
        excess_db = np.full(len(roots.nulls) + 1, -np.inf)
        np.maximum.at(excess_db, lobe, level_db - peak_db - self._ceiling_db - lower_db)
        excess_db[: 1 + self._goal.difference] = -np.inf
        return excess_db[1:-1]
