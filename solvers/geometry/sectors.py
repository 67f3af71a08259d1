"""A circular aperture, stretched sector by sector and sampled on a lattice."""

from dataclasses import replace

import numpy as np

from ...model.analysis.goal_checks import Checks
from ...model.arrays.model_array import ModelArray
from ...model.directions import from_uv
from ...model.errors import InputError
from ...model.goals.outline import Shape
from ...model.units import Complexes, Integers, Reals
from ..classical.circular import CircularRoots
from .bands import Bands

_EDGES = np.linspace(0, 2 * np.pi, 73)  # 18 sectors a quadrant
_MIDDLES = (_EDGES[:-1] + _EDGES[1:]) / 2
_HEADINGS = np.stack([np.cos(_MIDDLES), np.sin(_MIDDLES)], axis=1)
_PROFILE = np.linspace(0, 1, 257)  # the radii at which a distribution is tabulated
_HEAT = (0.03, 0.001)  # the first and last temperature, in nepers


class Aperture:
    """A lattice under a footprint. An outline is a radius for each sector.

    Elements and sectors that are mirror images, in a goal that has those mirrors, are tied.
    """

    def __init__(self, checks: Checks, most: int) -> None:
        lattice, coverage = checks.array, checks.goal.coverage
        assert isinstance(lattice, ModelArray) and coverage and coverage.inner
        self.checks, self.lattice, self.mirrors = checks, lattice, _mirrors(lattice, checks)
        self.is_even = any(mirror.sum() == -2 for mirror in self.mirrors)
        self._orbits = _orbits(lattice.positions_wl[:, :2], self.mirrors)
        self._sizes, self._most = np.bincount(self._orbits), most
        if most < 4 * self._sizes.max():
            raise InputError(f"a footprint takes at least {4 * self._sizes.max()} elements")
        self._middle_wl = lattice.positions_wl[:, :2].mean(axis=0)
        leaders = np.unique(self._orbits, return_index=True)[1]
        places = lattice.positions_wl[leaders, :2] - self._middle_wl
        self._distances_wl, self._sectors = np.hypot(*places.T), (places @ _HEADINGS.T).argmax(1)
        centre, self.half_widths = _half_widths(coverage.inner)
        self._steering = np.exp(-2j * np.pi * places @ centre)
        tied = replace(lattice, subarrays=self._orbits)
        self._bands = Bands.of(Checks(tied, checks.goal), self.mirrors)

    def count(self, radii_wl: Reals) -> int:
        return int(self._sizes[self._distances_wl <= radii_wl[self._sectors]].sum())

    def shrunk(self, radii_wl: Reals) -> Reals:
        """The outline, scaled down until it has no more elements than are allowed."""
        while self.count(radii_wl) > self._most:
            radii_wl = 0.99 * radii_wl
        return np.maximum(radii_wl, self._distances_wl.min())

    def filled(self, radii_wl: Reals) -> Reals:
        """The outline, scaled up to the most elements that are allowed, if they are limited."""
        while self.count(1.005 * radii_wl) <= self._most < len(self.lattice):
            radii_wl = 1.005 * radii_wl
        return radii_wl

    def spills(self, radii_wl: Reals) -> bool:
        """Whether the outline runs well over the lattice's edge."""
        reach_wl = np.abs(radii_wl[:, None] * _HEADINGS).max(axis=0)
        return bool(np.any(reach_wl > 0.7 * self.lattice.extent_wl[:2]))

    def anneal(
        self, roots: CircularRoots, radii_wl: Reals, moves: int, random: np.random.Generator
    ) -> Reals:
        """The outline whose sampled distribution comes nearest to the goal.

        A move stretches or shrinks a few neighbouring sectors, and their images.
        """
        profile, twins = roots.distribution(_PROFILE), _orbits(_HEADINGS, self.mirrors)
        cost = self._bands.misfit(self._sample(profile, radii_wl))
        lowest, best = cost, radii_wl
        for temperature in np.geomspace(*_HEAT, moves):
            bump = np.exp((_HEADINGS @ random.choice(_HEADINGS) - 1) * 10 ** random.uniform(0, 2.3))
            trial = radii_wl * np.exp(random.normal(0, 0.08) * np.bincount(twins, bump)[twins])
            if not 0 < self.count(trial) <= self._most:
                continue
            trial_cost = self._bands.misfit(self._sample(profile, trial))
            if np.log(trial_cost / cost) < temperature * random.exponential():
                radii_wl, cost = trial, trial_cost
            if cost < lowest:
                lowest, best = cost, radii_wl
        return best

    def _sample(self, profile: Complexes, radii_wl: Reals) -> Complexes:
        """For each orbit, g(ρ / b) in a sector of radius b, and zero outside."""
        radius = self._distances_wl / radii_wl[self._sectors]
        return np.interp(radius, _PROFILE, profile, right=0) * self._steering

    def cut(self, roots: CircularRoots, radii_wl: Reals) -> tuple[ModelArray, Complexes]:
        """The elements inside an outline, their images tied, and the distribution on them."""
        weights = self._sample(roots.distribution(_PROFILE), radii_wl)[self._orbits]
        inside = weights != 0
        positions_wl, orbits = self.lattice.positions_wl[inside], self._orbits[inside]
        return replace(self.lattice, positions_wl=positions_wl, subarrays=orbits), weights[inside]

    def border(self, radii_wl: Reals) -> Reals:
        """An outline as a closed line, in rows of (x, y)."""
        corners = np.repeat(radii_wl, 2) * np.exp(1j * np.repeat(_EDGES, 2)[1:-1])
        return (
            np.column_stack([np.real(corners), np.imag(corners)])[[*range(len(corners)), 0]]
            + self._middle_wl
        )


def _mirrors(lattice: ModelArray, checks: Checks) -> list[Reals]:
    """Of x → −x, y → −y and both, those that leave the lattice and the goal as they are."""
    from scipy.spatial import KDTree

    goal, tree = checks.goal, KDTree(lattice.positions_wl)
    reach = np.abs(checks.coverage[0].survey.directions[:, :2]).max()
    spots = np.random.default_rng(0).uniform(-1, 1, (2, 10_000))
    u, v = np.hstack([spots, reach * spots])
    probes = from_uv(u, v)[np.hypot(u, v) < 1]  # none is on an edge, where rounding would decide

    def asked(directions: Reals) -> Reals:
        assert goal.coverage
        lit = goal.coverage.contains(directions, goal.beam) * goal.coverage.wanted(directions)
        return np.array([lit, *(area.contains(directions, goal.beam) for area in goal.sidelobes)])

    def keeps(mirror: Reals) -> bool:
        same_nulls = {*map(tuple, goal.nulls.round(6))} == {
            *map(tuple, (goal.nulls * mirror).round(6))
        }
        same_regions = np.isclose(asked(probes), asked(probes * mirror)).mean() > 0.999
        return same_nulls and same_regions and tree.query(tree.data * mirror)[0].max() < 1e-6

    mirrors = np.array([[-1, 1, 1], [1, -1, 1], [-1, -1, 1]])
    return [mirror[:2] for mirror in mirrors if keeps(mirror)]


def _orbits(points: Reals, mirrors: list[Reals]) -> Integers:
    """A label for each point, which its mirror images share."""
    from scipy.spatial import KDTree

    images = [KDTree(points).query(points * mirror)[1] for mirror in mirrors]
    return np.unique(np.min([np.arange(len(points)), *images], axis=0), return_inverse=True)[1]


def _half_widths(shape: Shape) -> tuple[Reals, Reals]:
    """The footprint's centre, and half of its chord through there along each sector."""
    import shapely

    hull = shape.geometry.convex_hull
    centre = shapely.get_coordinates(hull.centroid)[0]
    chords = shapely.linestrings(centre + 2 * np.stack([-_HEADINGS, _HEADINGS], axis=1))
    return centre, shapely.length(shapely.intersection(chords, hull)) / 2
