"""Fields known only in some directions: interpolation, neighbours and solid angles."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ..directions import Directions, angle_of, in_cut, separation_deg
from ..errors import InputError
from ..units import Complexes, Integers, Mask, Reals
from .theta_phi_grid import Meridians


class Samples:
    """Values in a set of directions, (directions, columns). Repeats of a direction are kept."""

    def __init__(self, directions: Directions, values: Complexes) -> None:
        if not len(directions) or len(directions) != len(values):
            raise InputError(f"{len(values)} samples do not match {len(directions)} directions")
        if not (np.isfinite(values).all() and np.isfinite(directions).all()):
            raise InputError("the samples hold NaN or infinity: remove those rows")
        self.is_cut = bool(in_cut(directions).all())
        order = np.argsort(angle_of(directions), kind="stable") if self.is_cut else slice(None)
        self.directions, self.values = directions[order], values[order]

    @cached_property
    def _distinct(self) -> tuple[Directions, Complexes, Integers]:
        """The distinct directions, the mean value in each, and each sample's index among them."""
        keys = angle_of(self.directions)[:, None] if self.is_cut else self.directions
        _, first, index = np.unique(
            np.round(keys, 6) + 0.0, axis=0, return_index=True, return_inverse=True
        )
        index = index.ravel()
        sums = np.zeros((len(first), self.values.shape[1]), self.values.dtype)
        np.add.at(sums, index, self.values)
        return self.directions[first], sums / np.bincount(index)[:, None], index

    @cached_property
    def _meridians(self) -> Meridians | None:
        return None if self.is_cut else Meridians.of(self._distinct[0])

    @property
    def planes_deg(self) -> list[float]:
        """The φ of each plane, if the samples are a few separate cuts."""
        return self._meridians.planes_deg if self._meridians else []

    @cached_property
    def _neighbours(self) -> Integers:
        from scipy.spatial import KDTree

        directions = self._distinct[0]
        if self.is_cut:
            own = np.arange(len(directions))[:, None]
            return np.clip(own + np.array([0, -1, 1]), 0, len(directions) - 1)
        if self._meridians:
            return self._meridians.neighbours()
        nearest = KDTree(directions).query(directions, min(9, len(directions)))[1]
        return np.reshape(nearest, (len(directions), -1))

    @cached_property
    def spacing_deg(self) -> float:
        """The usual distance to the farthest of a sample's neighbours."""
        directions = self._distinct[0]
        gaps = separation_deg(directions[:, None], directions[self._neighbours])
        return float(np.median(gaps.max(axis=1)))

    def covers(self, directions: Directions) -> Mask:
        """Which directions lie among the samples, or within half a step of their edge."""
        from scipy.spatial import KDTree

        if self._meridians:
            return self._meridians.covers(directions)
        if not self.is_cut:
            chord = KDTree(self.directions).query(directions)[0]
            return np.degrees(chord) <= self.spacing_deg
        low, high = angle_of(self.directions[[0, -1]])
        angle = angle_of(directions)
        reach = self.spacing_deg / 2 + 1e-6
        return in_cut(directions) & (angle >= low - reach) & (angle <= high + reach)

    @cached_property
    def _interpolate(self) -> Callable[[Directions], Complexes]:
        from scipy.interpolate import CubicSpline, PchipInterpolator

        directions, values, _ = self._distinct
        if len(directions) == 1:
            return lambda wanted: np.repeat(values, len(wanted), axis=0)
        if self._meridians:
            return partial(self._meridians.interpolate, values)
        if not self.is_cut:
            return partial(_scattered, directions, values)
        # A magnitude has a cusp at every null, where a spline would overshoot.
        kind = CubicSpline if np.iscomplexobj(values) else PchipInterpolator
        curve = kind(angle_of(directions), values)
        return lambda wanted: curve(angle_of(wanted))

    def at(self, directions: Directions) -> Complexes:
        outside = np.flatnonzero(~self.covers(directions))
        if outside.size:
            raise InputError(f"the patterns are not known there: {self.describe_range()}")
        return self._interpolate(directions)

    def describe_range(self) -> str:
        if not self.is_cut:
            return "the samples do not reach that far"
        low, high = angle_of(self.directions[[0, -1]])
        return f"the samples cover {low:g}° to {high:g}° in the φ = 0 cut"

    def local_maxima(self, magnitude: Reals) -> Mask:
        """The samples whose `magnitude` no neighbour exceeds."""
        index = self._distinct[2]
        highest = np.zeros(len(self._neighbours))
        np.maximum.at(highest, index, magnitude)
        return magnitude >= highest[self._neighbours].max(axis=1)[index]

    @cached_property
    def covers_sphere(self) -> bool:
        probes = np.random.default_rng(0).normal(size=(500, 3))
        probes /= np.linalg.norm(probes, axis=1, keepdims=True)
        return not self.is_cut and len(self._neighbours) > 50 and bool(self.covers(probes).all())

    @cached_property
    def shares(self) -> Reals:
        """Each sample's share of the sphere. A cut is taken as if turned about the x axis."""
        from scipy.spatial import SphericalVoronoi

        directions, _, index = self._distinct
        if self.covers_sphere:
            areas = self._meridians.areas() if self._meridians else None
            if areas is None:
                areas = SphericalVoronoi(directions, threshold=1e-9).calculate_areas()
        elif self.is_cut and len(directions) > 1:
            areas = np.gradient(angle_of(directions)) * np.abs(directions[:, 2])
            areas[[0, -1]] /= 2
        else:
            areas = np.ones(len(directions))
        return (areas / areas.sum() / np.bincount(index))[index]


def _scattered(directions: Directions, values: Complexes, wanted: Directions) -> Complexes:
    from scipy.interpolate import RBFInterpolator

    # A little smoothing keeps the fit regular where samples crowd together.
    fit = partial(RBFInterpolator, directions, values, min(32, len(directions)), 1e-12)
    try:
        return fit("cubic", degree=1)(wanted)
    except (np.linalg.LinAlgError, ValueError):  # some neighbours all lie in one plane
        return fit("linear", degree=0)(wanted)
