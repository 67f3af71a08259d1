"""The field engine: Σ wₙ exp(+j2π r̂·rₙ) and its adjoint, by the cheapest of three routes.

- The direct sum, for small problems and for a few elements spread far apart.
- An FFT with interpolation (finufft type 2), for elements on a lattice.
- The non-uniform FFT (finufft type 3), for all the rest.
"""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from ..directions import Directions
from ..units import Complexes, Integers, Reals

PRECISION = 1e-10
_BLOCK = 2**20  # complex numbers in one piece of a direct sum
_MAX_CELLS = 2**24  # points of an FFT's oversampled grid


class Operator(Protocol):
    """A linear map from weights to the field in fixed directions."""

    def forward(self, weights: Complexes) -> Complexes: ...

    def adjoint(self, field: Complexes) -> Complexes: ...


def steering(positions_wl: Reals, directions: Directions) -> Complexes:
    """The matrix exp(+j2π r̂·rₙ), (directions, elements)."""
    phase = directions @ (2 * np.pi * positions_wl.T)
    matrix = np.empty(phase.shape, complex)
    matrix.real = np.cos(phase)
    matrix.imag = np.sin(phase)
    return matrix


def blocks(rows: int, columns: int) -> Iterator[slice]:
    """Slices of `rows` whose pieces of a matrix stay small."""
    size = max(_BLOCK // columns, 1)
    return (slice(start, start + size) for start in range(0, max(rows, 1), size))


class DirectSum:
    """The operator of `matrix(directions)`: kept if it is small, else rebuilt piece by piece."""

    def __init__(
        self, matrix: Callable[[Directions], Complexes], directions: Directions, columns: int
    ) -> None:
        self._matrix = matrix
        self._directions = directions
        self._columns = columns
        self._whole = matrix(directions) if len(directions) * columns <= _BLOCK else None

    def _pieces(self) -> Iterator[tuple[slice, Complexes]]:
        if self._whole is not None:
            yield slice(None), self._whole
        else:
            for rows in blocks(len(self._directions), self._columns):
                yield rows, self._matrix(self._directions[rows])

    def forward(self, weights: Complexes) -> Complexes:
        return np.concatenate([piece @ weights for _, piece in self._pieces()])

    def adjoint(self, field: Complexes) -> Complexes:
        return np.sum([field[rows].conj() @ piece for rows, piece in self._pieces()], axis=0).conj()


class Aperture:
    """A set of positions, examined once, that makes operators for any directions."""

    def __init__(self, positions_wl: Reals) -> None:
        self._positions = positions_wl
        extent = np.ptp(positions_wl, axis=0)
        self._axes = np.flatnonzero(extent > 1e-12)
        self._lattice = _find_lattice(positions_wl[:, self._axes])
        self._extent = extent

    def route(self, directions: int, spans: Reals | float = 2.0) -> str:
        """Which route is cheapest for that many directions. Costs are in complex exponentials.

        `spans` are the directions' ranges in u, v and w: a narrow strip needs a small transform.
        """
        count = len(self._positions)
        dimensions = len(self._axes)
        if self._lattice is None:
            cells = float(np.prod((4 * spans * self._extent)[self._axes] + 24))
        else:
            cells = float(np.prod(2 * self._lattice[0].max(axis=0) + 24))
        spreading = (count + directions) * 3**dimensions / 1.5
        transform = 10_000 + 2 * cells + spreading
        if not dimensions or cells > _MAX_CELLS or count * directions < transform:
            return "direct"
        return "nufft" if self._lattice is None else "fft"

    def operator(self, directions: Directions) -> Operator:
        positions = self._positions
        is_wide = self._lattice is None and len(directions) > 1000 and self._extent.max() > 50
        spans = np.ptp(directions, axis=0) if is_wide else 2.0
        if self.route(len(directions), spans) == "direct":
            if is_wide and len(directions) * len(positions) > 4 * _MAX_CELLS:
                return _Halves(self, directions, int(np.argmax(spans * self._extent)))
            return DirectSum(lambda rows: steering(positions, rows), directions, len(positions))
        return _Transform(positions, self._axes, self._lattice, directions)


class _Halves:
    """The directions split along an axis, until each part is narrow enough for a transform."""

    def __init__(self, aperture: Aperture, directions: Directions, axis: int) -> None:
        self._aperture = aperture
        self._directions = directions
        self._halves = np.array_split(np.argsort(directions[:, axis]), 2)

    def forward(self, weights: Complexes) -> Complexes:
        field = np.empty(len(self._directions), complex)
        for half in self._halves:
            field[half] = self._aperture.operator(self._directions[half]).forward(weights)
        return field

    def adjoint(self, field: Complexes) -> Complexes:
        parts = (
            self._aperture.operator(self._directions[h]).adjoint(field[h]) for h in self._halves
        )
        return sum(parts, np.zeros(1))


def _find_lattice(points: Reals) -> tuple[Integers, Reals] | None:
    """Each point's index on a regular lattice, and the lattice's steps, if there is one."""
    steps = []
    for values in points.T:
        gaps: Reals = np.diff(np.sort(values))
        least = gaps[gaps > 1e-9].min(initial=np.ptp(values))
        steps.append(np.ptp(values) / np.round(np.ptp(values) / least))
    offsets = points - points.min(axis=0)
    index = np.round(offsets / steps)
    if not steps or np.prod(index.max(axis=0) + 1) > 16 * len(points):
        return None
    if np.abs(index * steps - offsets).max() > 1e-11:
        return None
    return index.astype(int), np.array(steps)


class _Transform:
    """A finufft plan over the axes along which the positions vary."""

    def __init__(
        self,
        positions_wl: Reals,
        axes: Integers,
        lattice: tuple[Integers, Reals] | None,
        directions: Directions,
    ) -> None:
        import finufft

        threads = 1 if len(directions) < 20_000 else 0
        options = {"eps": PRECISION, "isign": 1, "nthreads": threads, "upsampfac": 2.0}
        origin = positions_wl[0].copy()
        self._cell: Integers | None = None
        if lattice is None:
            origin[axes] = 0
            self._plan = finufft.Plan(3, len(axes), **options)
            sources = dict(zip("xyz", [2 * np.pi * positions_wl[:, a] for a in axes], strict=False))
            targets = dict(zip("stu", [directions[:, a].copy() for a in axes], strict=False))
            self._plan.setpts(**sources, **targets)
        else:
            index, steps = lattice
            self._shape = tuple(int(size) for size in index.max(axis=0) + 1)
            self._cell = np.asarray(np.ravel_multi_index(tuple(index.T), self._shape))
            origin[axes] = positions_wl[:, axes].min(axis=0) + np.array(self._shape) // 2 * steps
            self._plan = finufft.Plan(2, self._shape, **options)
            self._plan.setpts(
                *(2 * np.pi * step * directions[:, a] for a, step in zip(axes, steps, strict=True))
            )
        self._shift = steering(origin[None], directions)[:, 0] if origin.any() else np.ones(1)

    def forward(self, weights: Complexes) -> Complexes:
        sources = np.ascontiguousarray(weights, complex)
        if self._cell is not None:
            sources = np.zeros(self._shape, complex)
            np.add.at(sources.reshape(-1), self._cell, weights)
        return self._plan.execute(sources) * self._shift

    def adjoint(self, field: Complexes) -> Complexes:
        sources = self._plan.execute_adjoint(np.asarray(field * self._shift.conj(), complex))
        return sources if self._cell is None else sources.reshape(-1)[self._cell]
