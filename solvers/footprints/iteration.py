"""Stretching a round flat top over an outline, and correcting it by what the array makes of it.

Fondevila Gómez (2007), section 2-3, feeds the errors of ripple and sidelobes back into the levels
that the roots are solved for. Here the level along the outline is fed back as well, into the
stretch at each azimuth, for a sampled aperture rounds every corner off.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...model.arrays.model_array import ModelArray
from ...model.errors import InputError
from ...model.goals.goal import Goal
from ...model.units import Complexes, Reals
from ..classical.circular import CircularRoots, elliott_stern_roots
from ..classical.levelling import level
from ..classical.tuning import RIPPLE_WORTH, USUAL_RIPPLE_DB, USUAL_SIDELOBE_DB
from .rays import IN_HAND_DB, Rays
from .sampling import Sampling
from .star import Star

_ROUNDS, _PATIENCE = 30, 7
_RIPPLE_AIM = 0.9  # of the limit
_GAIN = 0.5  # the share of an error that one round corrects
_INTERIOR = 0.8  # of the way to the edge: ripple within it is the roots' doing


@dataclass(frozen=True, eq=False)
class Trial:
    weights: Complexes
    roots: CircularRoots
    number: int
    excess_db: float
    """How far it misses the goal near the coverage."""
    gain_db: float
    """The least field in the coverage, for weights of unit norm."""


@dataclass(frozen=True, eq=False)
class Iteration:
    """`sidelobe_db` holds beyond the first null. `trim` removes a round's weak elements."""

    array: ModelArray
    goal: Goal
    star: Star
    sampling: Sampling
    sidelobe_db: float | None
    trim: Callable[[Complexes], Complexes]

    @property
    def _ripple_db(self) -> float:
        return (self.goal.coverage and self.goal.coverage.ripple_db) or USUAL_RIPPLE_DB

    def best(self, filled: int, real: bool, lobes: int) -> Trial:
        """The first round that meets the goal, else the nearest, with these numbers of roots."""
        rounds = self._rounds(filled, real, lobes)
        best = next(rounds)
        with suppress(InputError):  # the corrected levels may have no roots
            while best.excess_db > 0 and (trial := next(rounds, None)):
                if trial.excess_db < best.excess_db:
                    best = trial
                elif trial.number > best.number + _PATIENCE:
                    break
        return best

    def _rounds(self, filled: int, real: bool, lobes: int) -> Iterator[Trial]:
        limit_db = ripple_db = self._ripple_db
        levels_db = [self.sidelobe_db, *(region.level_db for region in self.goal.sidelobes)]
        lobes_db = first_db = min(filter(None, levels_db), default=USUAL_SIDELOBE_DB)
        roots = elliott_stern_roots(
            lobes_db, filled + lobes + 1, filled=filled, ripple_db=ripple_db, real=real
        )
        # Where the outline is narrower than the aperture can make this top, the top is left wider.
        edge, beamwidths = roots.half_width(limit_db), self.star.beamwidths(self.sampling.size_wl)
        star = first = replace(self.star, reach=self.star.reach * (edge / beamwidths).clip(1))
        window = 1.2 * roots.lobe_edges[-1] / edge
        samples = self.sampling.points
        samples = samples[star.radius(samples) < window]
        fit = self.sampling.fitter(samples)
        rays = Rays(self.array, self.goal, self.star, window * star.reach, self.sampling.size_wl)
        for number in range(1, _ROUNDS + 1):
            edge = roots.half_width(limit_db)
            t = edge * star.radius(samples)
            weights = self.trim(fit(roots.pattern(t) * (t < roots.lobe_edges[-1])))
            seen = rays.levels(weights, self.sidelobe_db)
            too_deep_db = -seen.lit_db.min() - 0.98 * limit_db
            excess_db = max(RIPPLE_WORTH * too_deep_db, seen.regions_db, seen.lobes_db)
            yield Trial(weights, roots, number, excess_db, seen.gain_db)

            inner_db = -seen.lit_db[:, : int(_INTERIOR * seen.lit_db.shape[1])].min()
            ripple_db *= (_RIPPLE_AIM * limit_db / max(inner_db, 0.01)) ** _GAIN
            ripple_db = float(np.clip(ripple_db, limit_db / 20, 1.5 * limit_db))
            lobes_db -= _GAIN * (seen.lobes_db + IN_HAND_DB)
            lobes_db = float(np.clip(lobes_db, first_db - 15, first_db))
            slope_db = np.ptp(roots.level_db(edge * np.array([0.99, 1.01]))) / 0.02
            growth = _GAIN * (-seen.lit_db[:, -1] - _RIPPLE_AIM * limit_db) / slope_db
            reach = star.reach * np.exp(_smoothed(growth, float(np.median(beamwidths))))
            star = replace(star, reach=reach.clip(0.85 * first.reach, 2 * first.reach))
            roots = level(roots, np.array(lobes_db), ripple_db)


def _smoothed(growth: Reals, beamwidths: float) -> Reals:
    """The growth at each azimuth, blurred to what the aperture resolves. Capes keep theirs."""
    from scipy.ndimage import gaussian_filter1d, maximum_filter1d

    blur = len(growth) / (36 * max(beamwidths, 1))
    growth = maximum_filter1d(growth.clip(-0.02, 0.06), int(2 * blur) | 1, mode="wrap")
    return gaussian_filter1d(growth, blur, mode="wrap")
