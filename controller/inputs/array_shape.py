"""Whether two arrays are of one shape, whatever their spacing and the order of their elements."""

import numpy as np

from ...model.arrays.base import Array
from ...model.arrays.model_array import ModelArray
from ...model.errors import InputError
from ...model.units import Reals

_FLAT_WL = 0.125  # positions that were measured stray by less, and no two rows are that close
_STRAY = 0.2  # of the spacing; a triangular lattice is a quarter of it from a rectangular one
_FANNED = 0.05  # normals that differ by this, 3°, are those of a curved surface


def check_shape(source: object, array: Array | None, bench: Array, normals: bool = True) -> None:
    """Refuse the array of `source` for a bench of another shape. Measured patterns show none.

    Without `normals`, as for a weights file, the way that the elements face is not known.
    """
    if not (isinstance(array, ModelArray) and isinstance(bench, ModelArray)):
        return
    faces_alike = not normals or _is_fanned(array) == _is_fanned(bench)
    if not (faces_alike and _lie_alike(array.positions_wl, bench.positions_wl)):
        cure = "remove the spec's [array]" if normals else "design it again with --bench"
        raise InputError(
            f"{source}: the arrays differ in shape: it is for {_described(array)}, and the bench "
            f"has {_described(bench)}: {cure}, or use another bench"
        )


def _is_fanned(array: ModelArray) -> bool:
    rotations = array.rotations
    return rotations is not None and bool(np.ptp(rotations[:, :, 2], axis=0).max() > _FANNED)


def _lie_alike(one: Reals, other: Reals) -> bool:
    """Whether stretching along x, y and z lays each on the other."""
    from scipy.spatial import KDTree

    spanned = np.maximum(np.ptp(one, axis=0), np.ptp(other, axis=0)) > _FLAT_WL
    if spanned.sum() < 2:  # lines differ only in their spacings
        return True
    one, other = one[:, spanned], other[:, spanned]
    size, other_size = np.ptp(one, axis=0), np.ptp(other, axis=0)
    if min(size.min(), other_size.min()) < _FLAT_WL / 100:  # no stretching thickens it
        return False
    one = one - one.min(axis=0)
    other = (other - other.min(axis=0)) * size / other_size
    tree = KDTree(one)
    spacing = np.median(tree.query(one, k=2)[0][:, 1])
    apart = max(np.max(tree.query(other)[0]), np.max(KDTree(other).query(one)[0]))
    return bool(apart < _STRAY * spacing)


def _described(array: ModelArray) -> str:
    x, y, z = size = np.ptp(array.positions_wl, axis=0)
    if _is_fanned(array) or (z > _FLAT_WL and max(x, y) > _FLAT_WL):
        return f"{len(array)} elements on a curve, spanning {x:.3g} × {y:.3g} × {z:.3g} λ"
    if np.sum(size > _FLAT_WL) < 2:
        return f"a line of {len(array)} along {'xyz'[size.argmax()]}"
    columns, rows = (len(np.unique(axis.round(2))) for axis in array.positions_wl.T[:2])
    return f"a plane of {len(array)}, at {columns} places along x and {rows} along y"
