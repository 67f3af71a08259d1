"""Covering a region with grids on which every lobe shows: its surface, edges and breaks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..arrays.field_sum import blocks
from ..arrays.model_array import ModelArray
from ..directions import Directions, cut, frames, from_uv, spherical
from ..elements import Isotropic
from ..errors import InputError
from ..goals.area import Area
from ..units import Mask, Reals

Chart = Callable[[Reals], Directions]
"""A map from rows of one or two coordinates to directions."""

_CURVE_DENSITY = 16  # samples a lobe: the first sidelobes of a deep taper are narrow
_MAX_POINTS = 40_000_000
_MAX_TERMS = 2e10  # directions × elements of one direct sum: about a quarter of an hour
_MAX_HORIZONS = 64


@dataclass(frozen=True)
class Mesh:
    """A regular grid in a chart, at `density` samples a lobe; 0 for one that follows a break."""

    chart: Chart
    axes: Sequence[Reals]
    inside: Mask
    density: float

    def points(self, where: Mask, rows: slice = slice(None)) -> Reals:
        """The coordinates where the mask holds, in these `rows` of the first axis."""
        axes = [self.axes[0][rows], *self.axes[1:]]
        index = where[rows].nonzero()
        return np.stack([axis[i] for axis, i in zip(axes, index, strict=True)], -1)

    @property
    def strips(self) -> Iterator[slice]:
        """Rows of the first axis that are few enough to work on at once."""
        return blocks(len(self.inside), self.inside[0].size)

    @property
    def step(self) -> Reals:
        return np.array([(axis[-1] - axis[0]) / max(len(axis) - 1, 1) for axis in self.axes])


@dataclass(frozen=True)
class _Curve:
    """Its coordinate is no shorter than arc length. `knots` are values that must not be missed."""

    chart: Chart
    start: float
    stop: float
    knots: Reals = field(default_factory=lambda: np.empty(0))

    def at(self, values: Reals) -> Directions:
        return self.chart(np.reshape(values, (-1, 1)))

    @property
    def probes(self) -> Reals:
        return np.union1d(np.linspace(self.start, self.stop, 721), self.knots)


def cover(array: ModelArray, area: Area, beam: Directions) -> tuple[list[Mesh], Directions]:
    """The meshes, and the corners: of outlines, and where elements' horizons cross a curve."""

    def contains(directions: Directions) -> Mask:
        return area.contains(directions, beam)

    size = np.maximum(array.extent_wl, 2.0)
    normals = _horizon_normals(array)
    lobe = 1 / float(np.linalg.norm(size))
    if array.is_cut or area.angle_deg:
        ends = [*(area.angle_deg or ()), *(area.theta_deg or ()), 90]
        knots = np.radians([*ends, *np.negative(ends)])
        edges = [_Curve(lambda t: cut(np.degrees(t[:, 0])), -np.pi, np.pi, knots)]
        meshes = []
        horizons = []
    else:
        meshes = list(_surfaces(array, area, contains, size))
        edges = list(_edges(area, beam))
        horizons = list(_horizons(normals))
    for curves, density in ((edges, _CURVE_DENSITY), (horizons, 0)):
        for curve in curves:
            for axis in _stretches(curve, contains, lobe / (density or 4)):
                meshes.append(Mesh(curve.chart, [axis], np.ones(len(axis), bool), density))
    corners = [_breaks(curve, normals) for curve in edges + horizons if len(normals)]
    if not (array.is_cut or area.angle_deg):
        corners += [_front(ring[:-1]) for ring in area.rings]
    corners = np.concatenate([np.empty((0, 3)), *corners])
    return [mesh for mesh in meshes if mesh.inside.any()], corners[contains(corners)]


def _stretches(
    curve: _Curve, contains: Callable[[Directions], Mask], step: float
) -> Iterator[Reals]:
    """Even samples of each part of a curve that is inside, from end to end."""
    _check_size((curve.stop - curve.start) / step)
    probes = curve.probes
    inside = contains(curve.at(probes))
    changes = np.flatnonzero(np.diff(inside))
    before, after = probes[changes], probes[changes + 1]
    within = np.where(inside[changes], before, after)
    without = np.where(inside[changes], after, before)
    for _ in range(5 if changes.size else 0):  # each pass narrows every crossing 128 times
        trials = np.linspace(within, without, 129, axis=1)
        holds = contains(curve.at(trials)).reshape(trials.shape)
        leaves = np.maximum(holds.argmin(axis=1), 1)
        rows = np.arange(len(trials))
        within, without = trials[rows, leaves - 1], trials[rows, leaves]
    ends = np.concatenate([probes[:1][inside[:1]], within, probes[-1:][inside[-1:]]])
    for low, high in ends.reshape(-1, 2):
        yield np.linspace(low, high, int(np.ceil((high - low) / step - 1e-6)) + 1)


def check_aperture(array: ModelArray, area: Area) -> None:
    """Refuse what `cover` would refuse for its size, without laying out any samples."""
    if array.is_cut or area.angle_deg:
        lobes = 2 * np.pi * float(np.linalg.norm(array.extent_wl))  # round the whole cut
        _check_size(lobes * _CURVE_DENSITY)
    else:
        _surface_grid(array, area)


def _surface_grid(array: ModelArray, area: Area) -> tuple[list[Chart], list[Reals], float]:
    """The charts of an area's surface, the axes of a grid on them, and its samples a lobe."""
    size = np.maximum(array.extent_wl, 2.0)
    widest = np.radians(area.theta_deg[1] if area.theta_deg else 180)
    widest = min(widest, np.pi / 2) if area.in_uv else widest
    if array.is_flat:  # the pattern is band-limited in (u, v)
        charts = [_front, _back] if widest > np.pi / 2 + 1e-9 else [_front]
        reach = np.sin(min(widest, np.pi / 2))
        size = size[:2]
    else:
        charts = [_polar]
        reach = widest
        size = np.full(2, np.linalg.norm(size))
    lobes = 4 * reach**2 * size.prod()
    density = float(np.clip((100_000 / max(lobes, 1)) ** 0.5, 3, 8))
    _check_size(lobes * density**2, array.terms)
    axes = [np.linspace(-reach, reach, 2 * int(reach * side * density) + 3) for side in size]
    return charts, axes, density


def _surfaces(
    array: ModelArray, area: Area, contains: Callable[[Directions], Mask], size: Reals
) -> Iterator[Mesh]:
    charts, axes, density = _surface_grid(array, area)
    reach = axes[0][-1]

    def mesh(chart: Chart, axes: list[Reals], valid: Mask) -> Mesh:
        found = Mesh(chart, axes, valid.copy(), density)
        for rows in found.strips:
            found.inside[rows][valid[rows]] = contains(chart(found.points(valid, rows)))
        return found

    for chart in charts:
        yield mesh(chart, axes, np.abs(axes[1]) <= np.sqrt(reach**2 - axes[0][:, None] ** 2))
    if array.is_flat and not isinstance(array.element, Isotropic):
        # (u, v) squeezes a belt round the horizon to nothing, but elements change across it.
        step = 1 / (density * size[:2].max())
        theta = np.pi / 2 + np.linspace(-1, 1, 17) * np.arccos(1 - 2 * step)
        phi = np.arange(-np.pi, np.pi + step, step)
        yield mesh(_angles, [theta, phi], np.ones((len(theta), len(phi)), bool))


def _edges(area: Area, beam: Directions) -> Iterator[_Curve]:
    """The curves that may bound an area."""

    def circle(chart: Chart, centre: Reals, radius: float) -> _Curve:
        def points(t: Reals) -> Reals:
            return centre + radius * np.hstack([np.cos(t / radius), np.sin(t / radius)])

        return _Curve(lambda t: chart(points(t)), 0, 2 * np.pi * radius)

    for theta in np.radians(sorted({*(area.theta_deg or ()), 90.0} - {0.0, 180.0})):
        yield circle(partial(_at_height, z=np.cos(theta)), np.zeros(2), np.sin(theta))
    if area.beyond:
        yield circle(_front, beam[:2], area.beyond)
    if area.side:
        reach = float(np.sqrt(max(1 - beam[0] ** 2, 1e-12)))
        yield _Curve(lambda t: _front(np.hstack([np.full_like(t, beam[0]), t])), -reach, reach)
    for ring in area.rings:
        along = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(ring, axis=0).T))])
        knots = np.concatenate([along, (along[1:] + along[:-1]) / 2])
        yield _Curve(partial(_on_ring, ring=ring, along=along), 0, along[-1], knots)


def _on_ring(t: Reals, ring: Reals, along: Reals) -> Directions:
    return from_uv(*(np.interp(t[:, 0] % along[-1], along, part) for part in ring.T))


def _horizon_normals(array: ModelArray) -> Directions:
    """The ways that the elements face, if their patterns break off at their own horizons."""
    if array.rotations is None or array.is_flat or not array.element.stops_at_horizon:
        return np.empty((0, 3))
    normals = np.unique(np.round(array.rotations[:, :, 2], 12), axis=0)
    return normals if len(normals) <= _MAX_HORIZONS else np.empty((0, 3))


def _horizons(normals: Directions) -> Iterator[_Curve]:
    """Just either side of each horizon, for the highest field may be at the break."""
    for frame in frames(normals):
        for side in (-1e-7, 1e-7):

            def chart(t: Reals, frame: Reals = frame, side: float = side) -> Directions:
                return np.hstack([np.cos(t), np.sin(t), np.full_like(t, side)]) @ frame.T

            yield _Curve(chart, -np.pi, np.pi)


def _breaks(curve: _Curve, normals: Directions) -> Directions:
    """Just before and after each place where a curve crosses a horizon."""
    probes = curve.probes
    height = curve.at(probes) @ normals.T
    index, normal = np.nonzero(np.diff(height >= 0, axis=0))
    before, after = height[index, normal], height[index + 1, normal]
    crossing = probes[index] + np.diff(probes)[index] * before / (before - after)
    return curve.at(crossing[:, None] + [-2e-4, 2e-4])


def _front(points: Reals) -> Directions:
    return from_uv(points[:, 0], points[:, 1])


def _at_height(points: Reals, z: float) -> Directions:
    return np.column_stack([points, np.full(len(points), z)])


def _back(points: Reals) -> Directions:
    return _front(points) * [1, 1, -1]


def _angles(points: Reals) -> Directions:
    return spherical(*np.degrees(points.T))


def _polar(points: Reals) -> Directions:
    """The azimuthal equidistant chart, (θ cos φ, θ sin φ)."""
    x, y = points.T
    return spherical(np.degrees(np.hypot(x, y)), np.degrees(np.arctan2(y, x)))


def _check_size(points: float, terms: int = 1) -> None:
    if points > _MAX_POINTS:
        raise InputError(
            "the aperture is beyond the size limit (about 1,000 λ square, 330 λ across if it is "
            "not flat, or 400,000 λ for a line): check the unit of the positions"
        )
    if points * terms > _MAX_TERMS:
        raise InputError(
            f"an array that is not flat is summed element by element, and this one is "
            f"{points * terms / _MAX_TERMS:.2g} times the size limit for that: use fewer elements"
        )
