"""The real unknowns of a synthesis, once subarrays, dead elements and symmetry are used up.

If a map of the weights leaves a convex problem unchanged, the mean of a solution and its image is
a solution too, so only weights that the map leaves alone need be searched.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..model.analysis.goal_checks import Checks
from ..model.arrays.base import Array
from ..model.arrays.model_array import ModelArray
from ..model.directions import Directions
from ..model.units import Complexes, Integers, Mask, Reals


def members(array: Array) -> sparse.csr_array:
    """Which live elements each weight that can be set drives: ones in (elements, controls)."""
    live = np.flatnonzero(array.live)
    labels = live if array.subarrays is None else array.subarrays[live]
    column = np.unique(labels, return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(live)), (live, column)), (len(array), column.max() + 1))


def controls(array: Array) -> sparse.csr_array:
    """The same columns at unit norm."""
    ones = members(array)
    return sparse.csr_array(ones @ sparse.diags_array(ones.sum(axis=0) ** -0.5))


@dataclass(frozen=True)
class _Symmetry:
    """Moving the elements by `positions`, and conjugating or not, turns the pattern by `turn`."""

    positions: Reals
    conjugates: bool
    turn: Reals
    side: Reals  # of two directions that `turn` swaps, the one with a positive product is kept


_SWAP = np.eye(3)[[1, 0, 2]]
_INVERSION = _Symmetry(-np.eye(3), True, np.eye(3), np.zeros(3))
_SYMMETRIES = (
    _INVERSION,
    _Symmetry(np.eye(3), True, np.diag([-1.0, -1, 1]), np.array([1.0, 0, 0])),
    _Symmetry(np.diag([-1.0, 1, 1]), False, np.diag([-1.0, 1, 1]), np.array([1.0, 0, 0])),
    _Symmetry(np.diag([1.0, -1, 1]), False, np.diag([1.0, -1, 1]), np.array([0.0, 1, 0])),
    _Symmetry(_SWAP, False, _SWAP, np.array([1.0, -1, 0])),
)


class Basis:
    """weights = `matrix` @ y, for real y of the same norm."""

    def __init__(self, checks: Checks, symmetry: bool = True) -> None:
        array, size = checks.array, len(checks.array)
        # Node n stands for weight n and node size + n for its conjugate; a link makes two equal.
        groups = members(array).tocsc()
        leaders = np.repeat(groups.indices[groups.indptr[:-1]], np.diff(groups.indptr))
        links = [(groups.indices, leaders)]
        self._symmetries: list[_Symmetry] = []
        if symmetry and isinstance(array, ModelArray):
            for candidate in _SYMMETRIES:
                image = _image(array, candidate)
                if image is not None and _leaves_unchanged(checks, candidate, image):
                    self._symmetries.append(candidate)
                    links.append((np.arange(size), image + size * candidate.conjugates))
        self.matrix = _tie(links, array.live)
        self.is_real = any(found is _INVERSION for found in self._symmetries)
        """Whether the pattern is real but for a known phase, which halves every constraint."""

    def __len__(self) -> int:
        return self.matrix.shape[1]  # type: ignore

    def weights(self, y: Reals) -> Complexes:
        return self.matrix @ y

    def coordinates(self, weights: Complexes) -> Reals:
        """The y nearest to the weights, after the best common turn of their phase."""
        return upright(self.matrix.conj().T @ weights).real

    def rows(self, response: Complexes) -> Reals:
        """Real rows whose norm, applied to y, is |F|: (directions, 1 or 2, unknowns)."""
        rows = response @ self.matrix
        if self.is_real:
            return np.ascontiguousarray(upright(rows).real[:, None])
        return np.stack([rows.real, rows.imag], axis=1)

    def is_kept(self, directions: Directions) -> Mask:
        """Of the directions that symmetry makes equal, the one that stands for all."""
        sides = np.reshape([found.side for found in self._symmetries], (-1, 3))
        return np.all(directions @ sides.T >= -1e-9, axis=1)

    def fold(self, directions: Directions, settings: Reals) -> tuple[Directions, Reals]:
        """The directions that stand for these, each once at each frequency and scan angle."""
        for found in self._symmetries:
            wrong_side = (directions @ found.side < 0)[:, None]
            directions = np.where(wrong_side, directions @ found.turn.T, directions)
        keys = np.round(np.hstack([directions, settings * [1e-6, 1]]), 5)
        first = np.sort(np.unique(keys, axis=0, return_index=True)[1])
        return directions[first], settings[first]


def upright(rows: Complexes) -> Complexes:
    """Each row turned in phase to be as nearly real as it can."""
    return rows * np.exp(-0.5j * np.angle(np.sum(rows**2, axis=-1, keepdims=True)))


def _image(array: ModelArray, symmetry: _Symmetry) -> Integers | None:
    """The element that each one is moved onto, if the layout has the symmetry."""
    centred = array.positions_wl - array.positions_wl.mean(axis=0)
    distance, image = KDTree(centred).query(centred @ symmetry.positions.T)
    return np.asarray(image) if np.max(distance) < 1e-9 else None


def _leaves_unchanged(checks: Checks, symmetry: _Symmetry, image: Integers) -> bool:
    """Try the symmetry on random weights, which covers elements, coupling and subarrays alike."""
    array, goal, random = checks.array, checks.goal, np.random.default_rng(0)
    tied = controls(array)
    weights = tied @ (random.normal(size=(tied.shape[1], 2)) @ [1, 1j])  # type: ignore
    moved = weights[image].conj() if symmetry.conjugates else weights[image]
    if not np.allclose(tied @ (tied.T @ moved), moved):
        return False
    probes = random.normal(size=(8, 3))
    probes /= np.linalg.norm(probes, axis=1, keepdims=True)
    for point in checks.points[:: max(len(checks.points) // 4, 1)]:
        for part in array.components:
            before = point.array.field(weights * point.steering, probes, part)
            after = point.array.field(moved * point.steering, probes @ symmetry.turn.T, part)
            if not np.allclose(np.abs(before), np.abs(after), rtol=1e-7):
                return False
    if symmetry is _INVERSION:
        return True
    beam = checks.nominal.beam_response
    if goal.scan_deg or not np.allclose(symmetry.turn @ goal.beam, goal.beam, atol=1e-12):
        return False
    if not symmetry.conjugates and not np.isclose(beam @ weights, beam @ moved):
        return False
    for null in goal.nulls @ symmetry.turn.T:
        if np.linalg.norm(goal.nulls - null, axis=1).min() > 1e-12:
            return False
    for check in checks.regions:
        turned = check.survey.directions @ symmetry.turn.T
        peers = [region for region in goal.sidelobes if region.level_db == check.level_db]
        if not np.any([region.contains(turned, goal.beam) for region in peers], axis=0).all():
            return False
    return True


def _tie(links: list[tuple[Integers, Integers]], live: Mask) -> sparse.csr_array:
    """Unit columns for the real and imaginary part of each set of weights that the links join."""
    size = len(live)
    ends = np.concatenate(links, axis=1)
    ends = np.concatenate([ends, (ends + size) % (2 * size)], axis=1)
    graph = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), (2 * size, 2 * size))
    own, conjugate = connected_components(graph, directed=False)[1].reshape(2, size)[:, live]
    label, sign = np.minimum(own, conjugate), np.sign(conjugate - own)
    used = np.concatenate([np.ones(len(sign), bool), sign != 0])
    keys = np.concatenate([label, label + 2 * size])[used]
    _, column, counts = np.unique(keys, return_inverse=True, return_counts=True)
    values = np.concatenate([np.ones(len(sign)), 1j * sign])[used] / np.sqrt(counts[column])
    rows = np.tile(np.flatnonzero(live), 2)[used]
    return sparse.csr_array((values, (rows, column)), (size, len(counts)))
