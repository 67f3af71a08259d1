"""A honeycomb of spot beams that reuse their channels, and how well given weights serve it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...model.arrays.field_sum import Operator
from ...model.arrays.model_array import ModelArray
from ...model.arrays.quadrature import quadrature
from ...model.directions import from_uv
from ...model.errors import InputError
from ...model.goals.outline import Shape
from ...model.units import Complexes, Integers, Mask, Reals, db
from ..classical.lattice import lone_element

Colours = Literal[3, 4, 7, 9, 12, 13]

_SHIFTS = {3: (1, 1), 4: (2, 0), 7: (2, 1), 9: (3, 0), 12: (2, 2), 13: (3, 1)}
_SIXTH = np.exp(1j * np.pi / 3)
_MOST_BEAMS = 500
_DARK = 1e-3  # an element's field, against about 1 at its peak


@dataclass(frozen=True, eq=False)
class Cells:
    """Round cells on a triangular lattice. Points are u + jv, and like colours share a channel."""

    centres: Complexes
    colours: Integers
    radius: float
    served: int
    """How many of the cells, from the first on, are judged. The others only interfere."""
    shores: tuple[Reals, ...] = ()
    """The outline of the area that they fill."""
    at_rim: bool = False
    """Whether a beam interferes only at the nearest point of a cell, and not all over it."""

    @classmethod
    def about(cls, centre: complex, step: float, radius: float, colours: Colours) -> "Cells":
        """One cell, and the six nearest of its colour."""
        i, j = _SHIFTS[colours]
        ring = step * (i + j * _SIXTH) * _SIXTH ** np.arange(6)
        return cls(centre + np.append(0, ring), np.ones(7, int), radius, 1)

    @classmethod
    def over(
        cls, area: Shape, centre: complex, step: float, radius: float, colours: Colours
    ) -> "Cells":
        """The cells whose hexagons reach into an area, on the lattice through `centre`."""
        import shapely

        shore = np.concatenate(area.rings) @ [1, 1j]
        reach = int(np.abs(shore - centre).max() / (0.866 * step)) + 2
        if area.geometry.area > _MOST_BEAMS * 0.866 * step**2 or reach > _MOST_BEAMS:
            raise _too_many()
        m, n = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
        points = centre + step * (m + n * _SIXTH)
        kept = np.flatnonzero(area.grown(step).covers(points.real, points.imag))
        corners = points[kept, None] + 0.999j * step / 3**0.5 * _SIXTH ** np.arange(6)
        hexagons = shapely.polygons(np.stack([corners.real, corners.imag], axis=-1))
        kept = kept[shapely.intersects(area.geometry, hexagons)]
        if len(kept) > _MOST_BEAMS:
            raise _too_many()
        kept = kept[np.argsort(np.abs(points[kept] - centre).round(9), kind="stable")]
        (i, j), m, n = _SHIFTS[colours], m[kept], n[kept]
        cosets = (m * (i + j) + n * j) % colours * colours + (n * i - m * j) % colours
        numbers = 1 + np.unique(cosets, return_inverse=True)[1]
        return cls(points[kept], numbers, radius, len(kept), tuple(area.rings))

    def __post_init__(self) -> None:
        if np.abs(self.centres[: self.served]).max() + self.radius >= 1:
            raise InputError("a cell reaches outside visible space: shrink the area or the spacing")

    @property
    def offsets(self) -> Complexes:
        """Each distinct way from a beam to a judged cell that it interferes with."""
        ways = self.centres[: self.served, None] - self.centres
        shared = (self.colours[: self.served, None] == self.colours) & (ways != 0)
        return np.unique(ways[shared].round(10) + 0)

    def exposed(self, offsets: Complexes, cell: Complexes) -> Mask:
        """(offsets, points): where in a cell each beam's interference counts."""
        if not self.at_rim:
            return np.ones((len(offsets), len(cell)), bool)
        distances = np.abs(offsets[:, None] + cell)
        return distances <= distances.min(axis=1, keepdims=True) * (1 + 1e-9)

    def points(self, size_wl: float, density: float) -> Complexes:
        """A cell at the origin, centre first, at `density` points to an aperture's beamwidth."""
        count = int(np.clip(density * self.radius * size_wl, density / 3, 2 * density))
        rings = [
            ring * np.exp(2j * np.pi * np.arange(6 * ring) / (6 * ring))
            for ring in range(count + 1)
        ]
        return np.concatenate([[0], *rings]) * self.radius / count


@dataclass(frozen=True, eq=False)
class Service:
    """What each judged cell gets. A C/I is infinite where no other beam shares the channel."""

    cells: Cells
    weights: Complexes
    """A row of unit norm for each beam."""
    centre_dbi: Reals
    edge_dbi: Reals
    """The least directivity in the cell."""
    ci_db: Reals
    """The least ratio of the cell's beam to any one other of its colour."""
    total_ci_db: Reals
    """The least anywhere in the cell against all of them together."""

    @classmethod
    def of(cls, array: ModelArray, cells: Cells, weights: Complexes) -> "Service":
        """The beams are driven with equal power."""
        weights = weights / np.linalg.norm(weights, axis=1, keepdims=True)
        powers = np.zeros(cells.served)
        for operator, shares in radiation(array):
            powers += [shares @ np.abs(operator.forward(w)) ** 2 for w in weights[: cells.served]]
        cell = cells.points(float(array.extent_wl.max()), 48)
        figures = np.empty((4, cells.served))
        for colour in np.unique(cells.colours):
            beams = np.flatnonzero(cells.colours == colour)
            judged = beams[beams < cells.served]
            points = cells.centres[judged, None] + cell
            operator = array.operator(from_uv(np.real(points), np.imag(points)).reshape(-1, 3))
            own, worst, total = (np.zeros(points.shape) for _ in range(3))
            for beam in beams:
                gain = np.abs(operator.forward(weights[beam])).reshape(points.shape) ** 2
                is_own = judged == beam
                own[is_own], gain[is_own] = gain[is_own], 0
                counts = cells.exposed(cells.centres[judged] - cells.centres[beam], cell)
                worst, total = np.maximum(worst, gain * counts), total + gain
            with np.errstate(divide="ignore", invalid="ignore"):
                ratios = [10 * np.log10((own / other).min(axis=1)) for other in (worst, total)]
            own /= powers[judged, None]
            figures[:, judged] = [db(own[:, 0] ** 0.5), db(own.min(axis=1) ** 0.5), *ratios]
        return cls(cells, weights, *figures)


def radiation(array: ModelArray) -> Iterator[tuple[Operator, Reals]]:
    """Pieces of a flat array's mean power, Σ shares·|forward|², where its elements are not dark."""
    element = lone_element(array)
    for directions, shares in quadrature(array.extent_wl):
        for part in array.components:
            is_lit = np.abs(element.response(directions, None, part)[:, 0]) > _DARK
            if is_lit.any():
                yield array.operator(directions[is_lit], part), shares[is_lit]


def _too_many() -> InputError:
    return InputError(f"the area takes over {_MOST_BEAMS} beams: widen the spacing, or shrink it")
