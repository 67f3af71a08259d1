"""A goal as the gains that a reflector should give, and the cost of missing them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...model.analysis.goal_checks import Check, Checks
from ...model.directions import Directions
from ...model.units import Complexes, Mask, Reals, amplitude
from .descent import Rows, joined

_IN_HAND = 0.03  # nepers under each stated limit, for what physical optics will see otherwise
_FAINTEST = 0.05  # a limit under this weighs no more: a deep null would swamp the rest


@dataclass(frozen=True, eq=False)
class Targets:
    """Directions, the `lit` ones first, with the field that each asks for.

    That is the contour where it is lit, a limit relative to the peak elsewhere, or NaN to minimise.
    """

    directions: Directions
    fields: Reals
    lit: int
    ripple_db: float | None
    gain_dbi: float | None
    span: float
    """The greatest distance between two of the directions."""

    @classmethod
    def of(cls, checks: Checks, reach: float, gain_dbi: float | None) -> Self:
        """Sidelobes count to `reach` beyond the coverage: no smooth phase shapes those further."""
        coverage = checks.goal.coverage
        lit = checks.coverage[0].survey.thinned(5) if coverage else checks.goal.beam[None]
        contour = coverage.wanted(lit) if coverage else np.ones(1)
        centre = lit.mean(axis=0)
        reach += np.linalg.norm(lit - centre, axis=1).max()

        def dark(check: Check) -> tuple[Directions, Reals]:
            directions = check.survey.thinned(4)
            directions = directions[np.linalg.norm(directions - centre, axis=1) <= reach]
            return directions, np.full(len(directions), amplitude(check.level_db or np.nan))

        parts = zip((lit, contour / contour.max()), *map(dark, checks.all), strict=True)
        directions, fields = map(np.concatenate, parts)
        span = 2 * float(np.linalg.norm(directions - centre, axis=1).max())
        return cls(directions, fields, len(lit), coverage and coverage.ripple_db, gain_dbi, span)

    def with_peaks(self, checks: Checks, weights: Complexes) -> Self:
        """With this pattern's lobes and ripples as well, which may stand between the samples."""
        centre, parts = self.directions[: self.lit].mean(axis=0), [(self.directions, self.fields)]
        lit, coverage = self.lit, checks.goal.coverage
        if coverage:
            extremes = checks.coverage[0].survey.extremes(weights, coverage.wanted)
            more = np.vstack([peaks.directions for peaks in extremes])
            scale = self.fields[0] / coverage.wanted(self.directions[0])
            parts, lit = [(more, scale * coverage.wanted(more)), *parts], lit + len(more)
        for check in checks.regions:
            peaks = checks.peaks(check, weights, 3).directions
            peaks = peaks[np.linalg.norm(peaks - centre, axis=1) <= self.span / 2]
            parts.append((peaks, np.full(len(peaks), amplitude(check.level_db or np.nan))))
        directions, fields = map(np.concatenate, zip(*parts, strict=True))
        return replace(self, directions=directions, fields=fields, lit=lit)

    def moments(self) -> tuple[Reals, Reals]:
        """The mean and the covariance in (u, v) of the power that the coverage asks for."""
        lit, power = self.directions[: self.lit, :2], self.fields[: self.lit] ** 2
        return np.average(lit, 0, power), np.cov(lit.T, ddof=0, aweights=power)

    def rows(self, field: Rows, middle: Rows) -> tuple[Rows, Rows]:
        """What is minimised, and the excesses, from a field whose square is the gain.

        `middle` is one row: the field, about the contour, that the ripple is centred on.
        """
        is_lit, is_free = np.arange(len(self.fields)) < self.lit, np.isnan(self.fields)
        lit = field.picked(is_lit).scaled(1 / self.fields[is_lit])
        peak = field.picked(np.arange(len(is_lit)) == np.abs(field.values[is_lit]).argmax())
        limits = self.fields[~is_lit & ~is_free]
        stated = _over(field.picked(~is_lit & ~is_free), peak).size()
        excesses = [stated.scaled(1 / np.maximum(limits, _FAINTEST), limits * np.exp(-_IN_HAND))]
        if self.ripple_db is not None:
            half = np.tanh(np.log(amplitude(self.ripple_db)) / 2) * (1 - _IN_HAND)
            about = _over(lit, middle).size()
            excesses += [about.scaled(way * 4, 1 + way * half) for way in (1, -1)]
        size = lit.size()
        if not is_free.any():
            return size.mapped(1 / size.values, -1 / size.values**2), joined(*excesses)
        least = amplitude(self.gain_dbi) * np.exp(_IN_HAND / 2)
        return _over(field.picked(is_free), peak), joined(*excesses, size.scaled(-3 / least, least))


def _over(many: Rows, one: Rows) -> Rows:
    """Each row divided by a single one."""
    ratios = many.values / one.values

    def jacobian(rows: Mask) -> Complexes:
        of_one = ratios[rows, None] * one.jacobian(np.ones(1, bool))
        return (many.jacobian(rows) - of_one) / one.values

    return Rows(ratios, jacobian)
