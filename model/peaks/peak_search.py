"""Finding the peaks of a pattern within a region, its edges included."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Protocol

import numpy as np

from ..arrays.base import Array
from ..arrays.measured_array import MeasuredArray
from ..arrays.model_array import ModelArray
from ..directions import Directions
from ..elements import Isotropic
from ..goals.area import Area
from ..units import Complexes, Integers, Mask, Reals
from .region_grids import Mesh, cover

Height = Callable[[Directions], Reals]

_HELD = 2**21  # directions that a survey keeps; more are laid out anew, strip by strip
_MOST_REFINED = 20_000  # maxima of one mesh: a sparse aperture has millions of like height
_MOST_NEAR = 100  # and besides those, the nearest to the beam, lest it be lost among its like


@dataclass(frozen=True)
class Peaks:
    directions: Directions
    heights: Reals

    @property
    def highest(self) -> float:
        return float(self.heights.max(initial=0))


class Survey(Protocol):
    """Samples of a region, fine enough to show every lobe of an array's pattern."""

    size: int
    """How many samples it has."""

    @property
    def directions(self) -> Directions: ...

    def thinned(self, density: float) -> Directions:
        """About `density` samples a lobe."""
        ...

    def peaks(
        self, weights: Complexes, within_db: float = np.inf, error_norm: float = 0.0
    ) -> Peaks:
        """The maxima of |F| + error_norm·‖response‖ that may be within `within_db` of the top."""
        ...

    def extremes(
        self, weights: Complexes, wanted: Height, error_norm: float = 0.0
    ) -> tuple[Peaks, Peaks]:
        """The crests and troughs of (|F| ± error_norm·‖response‖) / `wanted`, near the extremes."""
        ...


def survey(array: Array, area: Area, beam: Directions) -> Survey:
    if isinstance(array, MeasuredArray):
        return _SampleSurvey(array, area.contains(array.directions, beam))
    assert isinstance(array, ModelArray)
    return _GridSurvey(array, area, beam)


class PointSurvey:
    """Single directions, such as a null."""

    def __init__(self, array: Array, directions: Directions) -> None:
        self.directions = directions
        self.response = array.response(directions)
        self.size = len(directions)

    def thinned(self, density: float) -> Directions:
        return self.directions

    def _heights(self, weights: Complexes, error_norm: float) -> Reals:
        return np.abs(self.response @ weights) + error_norm * np.linalg.norm(self.response, axis=1)

    def peaks(
        self, weights: Complexes, within_db: float = np.inf, error_norm: float = 0.0
    ) -> Peaks:
        return Peaks(self.directions, self._heights(weights, error_norm))

    def extremes(
        self, weights: Complexes, wanted: Height, error_norm: float = 0.0
    ) -> tuple[Peaks, Peaks]:
        crests, troughs = (
            Peaks(self.directions, self._heights(weights, side).clip(0) / wanted(self.directions))
            for side in (error_norm, -error_norm)
        )
        return crests, troughs


class _SampleSurvey(PointSurvey):
    """An array known only by samples is judged on those samples."""

    def __init__(self, array: MeasuredArray, inside: Mask) -> None:
        self.directions = array.directions[inside]
        self.response = array.sampled[inside]
        self._samples = array.samples
        self._inside = inside
        self.size = len(self.directions)

    def peaks(
        self, weights: Complexes, within_db: float = np.inf, error_norm: float = 0.0
    ) -> Peaks:
        heights = np.zeros(len(self._inside))
        heights[self._inside] = self._heights(weights, error_norm)
        top = self._samples.local_maxima(heights) & self._inside
        return Peaks(self._samples.directions[top], heights[top])


class _GridSurvey:
    """The maxima on the meshes that cover a region, each refined by Newton steps."""

    def __init__(self, array: ModelArray, area: Area, beam: Directions) -> None:
        self._array = array
        self._area = area
        self._beam = beam
        self._meshes, self._corners = cover(array, area, beam)
        counts = [int(np.count_nonzero(mesh.inside)) for mesh in self._meshes]
        self._splits = np.cumsum(counts)
        self.size = sum(counts) + len(self._corners)
        self._directions: Directions | None = None
        self._most_refined = _MOST_REFINED
        if self.size > _HELD:  # scattered over so many lobes, each costs a sum over the elements
            self._most_refined = int(np.clip(200 * _MOST_REFINED / len(array), 500, _MOST_REFINED))
        self._last: tuple[Complexes, float, Reals] | None = None  # the grid's latest heights
        self._scales = (1 / 2, 1 / 2, 1 / 4, 1 / 16, 1 / 64)  # of the stencil, pass by pass
        if isinstance(array.element, Isotropic):  # the lobes are nearly parabolas
            self._scales = (1 / 4, 1 / 16) if array.is_cut else (1 / 2, 1 / 4, 1 / 16)

    def _pieces(self) -> Iterator[Directions]:
        for mesh in self._meshes:
            yield from (mesh.chart(mesh.points(mesh.inside, rows)) for rows in mesh.strips)
        yield self._corners

    @property
    def directions(self) -> Directions:
        if self._directions is None:
            self._directions = np.concatenate(list(self._pieces()))
        return self._directions

    def _sample(self, height: Height) -> Reals:
        if self.size <= _HELD:
            return height(self.directions)
        return np.concatenate([height(piece) for piece in self._pieces() if len(piece)])

    def thinned(self, density: float) -> Directions:
        pieces = [self._corners[:0]]
        for mesh in (mesh for mesh in self._meshes if mesh.density):
            keep = np.zeros_like(mesh.inside)
            counts = [int(np.ceil((n - 1) * density / mesh.density)) + 1 for n in keep.shape]
            picks = [np.linspace(0, n - 1, c) for n, c in zip(keep.shape, counts, strict=True)]
            keep[np.ix_(*(np.round(pick).astype(int) for pick in picks))] = True
            pieces.append(mesh.chart(mesh.points(keep & mesh.inside)))
        return np.concatenate(pieces)

    def _heights(self, weights: Complexes, error_norm: float, directions: Directions) -> Reals:
        field = np.abs(self._array.field(weights, directions))
        return field + error_norm * self._array.response_norm(directions) if error_norm else field

    def peaks(
        self, weights: Complexes, within_db: float = np.inf, error_norm: float = 0.0
    ) -> Peaks:
        height = partial(self._heights, weights, error_norm)
        last = self._last
        if last is None or last[1] != error_norm or not np.array_equal(last[0], weights):
            last = self._last = (weights.copy(), error_norm, self._sample(height))
        return self._maxima(height, last[2], within_db)

    def extremes(
        self, weights: Complexes, wanted: Height, error_norm: float = 0.0
    ) -> tuple[Peaks, Peaks]:
        def height(directions: Directions) -> Reals:
            return self._heights(weights, error_norm, directions) / wanted(directions)

        def depth(directions: Directions) -> Reals:
            return wanted(directions) / self._heights(weights, -error_norm, directions).clip(1e-100)

        crests, troughs = (self._maxima(f, self._sample(f), 3) for f in (height, depth))
        return crests, Peaks(troughs.directions, 1 / troughs.heights)

    def _maxima(self, height: Height, heights: Reals, within_db: float) -> Peaks:
        floor = heights.max() * 10 ** (-(within_db + 3) / 20)  # a sample can miss a peak by 3 dB
        *on_meshes, at_corners = np.split(heights, self._splits)
        climbs = []
        for mesh, values in zip(self._meshes, on_meshes, strict=True):
            grid = np.full(mesh.inside.shape, -1.0)
            grid[mesh.inside] = values
            top = (grid >= floor) & (grid >= neighbourhood_max(grid))
            if np.count_nonzero(top) > self._most_refined:
                top[top] = self._worth_refining(mesh, grid, top)
            if top.any():
                climbs.append(_Climb(mesh, mesh.points(top), grid[top]))
        if climbs:
            self._refine(height, climbs)
        high = at_corners >= floor
        directions = [climb.mesh.chart(climb.points) for climb in climbs] + [self._corners[high]]
        reached = [climb.heights for climb in climbs] + [at_corners[high]]
        return Peaks(np.concatenate(directions), np.concatenate(reached))

    def _refine(self, height: Height, climbs: list["_Climb"]) -> None:
        """At each scale, try a stencil round every maximum, and then the Newton step from it."""
        for scale in self._scales:
            stencils = [climb.stencil(scale) for climb in climbs]
            around = self._try(height, climbs, stencils)
            steps = [
                climb.newton(stencil, heights, scale)
                for climb, stencil, heights in zip(climbs, stencils, around, strict=True)
            ]
            self._try(height, climbs, steps)

    def _worth_refining(self, mesh: Mesh, grid: Reals, top: Mask) -> Mask:
        worth = np.zeros(np.count_nonzero(top), bool)
        tops = parabola_tops(grid, top.nonzero())
        worth[np.argpartition(-tops, self._most_refined)[: self._most_refined]] = True
        closeness = mesh.chart(mesh.points(top)) @ self._beam
        worth[np.argpartition(-closeness, _MOST_NEAR)[:_MOST_NEAR]] = True
        return worth

    def _try(self, height: Height, climbs: list["_Climb"], trials: list[Reals]) -> list[Reals]:
        """Move each climber to its best trial point that is inside; all in one evaluation."""
        flat = [
            c.mesh.chart(t.reshape(-1, t.shape[2])) for c, t in zip(climbs, trials, strict=True)
        ]
        directions = np.concatenate(flat)
        ends = np.cumsum([len(part) for part in flat])[:-1]
        heights = height(directions)
        allowed = np.split(heights * self._area.contains(directions, self._beam), ends)
        for climb, points, values in zip(climbs, trials, allowed, strict=True):
            climb.take_best(points, values.reshape(points.shape[:2]))
        return np.split(heights, ends)


@dataclass
class _Climb:
    """The maxima of one mesh on their way up. Trial points are (maxima, trials, coordinates)."""

    mesh: Mesh
    points: Reals
    heights: Reals

    def stencil(self, scale: float) -> Reals:
        offsets = np.array(list(product((-1, 0, 1), repeat=self.points.shape[1])))
        return self.points[:, None] + offsets * self.mesh.step * scale

    def newton(self, stencil: Reals, heights: Reals, scale: float) -> Reals:
        step = _newton_step(heights.reshape(-1, *[3] * stencil.shape[2]) ** 2, limit=3)
        return (stencil[:, stencil.shape[1] // 2] + step * self.mesh.step * scale)[:, None]

    def take_best(self, trials: Reals, heights: Reals) -> None:
        best = (np.arange(len(trials)), heights.argmax(axis=1))
        better = heights[best] > self.heights
        self.points[better], self.heights[better] = trials[best][better], heights[best][better]


def neighbourhood_max(grid: Reals, first_axis: int = 0) -> Reals:
    """The highest of each sample and those next to it, along the axes from `first_axis` on."""
    highest = grid.copy()
    for axis in range(first_axis, grid.ndim):
        view = np.moveaxis(highest, axis, 0)
        before = view.copy()
        np.maximum(view[1:], before[:-1], out=view[1:])
        np.maximum(view[:-1], before[1:], out=view[:-1])
    return highest


def parabola_tops(grid: Reals, index: tuple[Integers, ...], first_axis: int = 0) -> Reals:
    """How high a grid's maxima rise between its samples, by a parabola along each axis."""
    centre = tops = grid[index]
    for axis in range(first_axis, grid.ndim):
        beside = (np.clip(index[axis] + way, 0, grid.shape[axis] - 1) for way in (-1, 1))
        before, after = (grid[(*index[:axis], i, *index[axis + 1 :])] for i in beside)
        is_between = (np.minimum(before, after) > 0) & (np.maximum(before, after) < centre)
        bend = np.where(is_between, 2 * centre - before - after, np.inf)
        tops = tops + (after - before) ** 2 / (8 * bend)
    return tops


def _newton_step(values: Reals, limit: float) -> Reals:
    """The step uphill, in stencil units, from values on stencils of 3 or of 3 × 3."""

    def along(slope: Reals, curvature: Reals) -> Reals:
        return slope / np.maximum(-curvature, np.abs(slope) / limit + 1e-300)

    if values.ndim == 2:
        before, centre, after = values.T
        return along((after - before) / 2, before - 2 * centre + after)[:, None]
    lines = np.stack([values[:, :, 1], values[:, 1, :]], axis=1)
    slope = (lines[..., 2] - lines[..., 0]) / 2
    twist = (values[:, 2, 2] - values[:, 2, 0] - values[:, 0, 2] + values[:, 0, 0]) / 4
    bend = lines[..., 0] - 2 * lines[..., 1] + lines[..., 2]
    hessian = bend[..., None] * np.eye(2) + twist[:, None, None] * (1 - np.eye(2))
    curvature, axes = np.linalg.eigh(hessian)
    return np.einsum("nij,nj->ni", axes, along(np.einsum("nij,ni->nj", axes, slope), curvature))
