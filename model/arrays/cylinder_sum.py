"""The field of an array that is one row of elements repeated along y, as a cylinder is.

The sum parts into one along the columns, which is a matrix product, and one across them.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..directions import Directions
from ..units import Complexes, Reals
from .field_sum import blocks, steering

_KEPT = 2**24  # complex numbers


def row_length(positions_wl: Reals, rotations: Reals | None) -> int | None:
    """How many elements the repeated row has, if it is repeated often enough to gain by it."""
    length = int(np.argmax(np.abs(positions_wl[:, 1] - positions_wl[0, 1]) > 1e-12))
    if rotations is None or length < 2 or len(rotations) % length or len(rotations) < 4 * length:
        return None
    rows = positions_wl.reshape(-1, length, 3)
    turns = rotations.reshape(-1, length, 9)
    moves = rows - rows[0] - (rows[:, :1] - rows[0, 0]) * [0, 1, 0]
    return length if max(np.abs(moves).max(), np.abs(turns - turns[0]).max()) < 1e-12 else None


class ColumnSum:
    """`row` gives the first row's responses, and `shifts_wl` move it on to each row."""

    def __init__(
        self, row: Callable[[Directions], Complexes], shifts_wl: Reals, directions: Directions
    ) -> None:
        self._row = row
        self._shifts_wl = shifts_wl
        self._directions = directions
        self._width = len(shifts_wl) + row(directions[:1]).shape[1]
        self._kept = list(self._pieces()) if len(directions) * self._width <= _KEPT else None

    def _pieces(self) -> Iterator[tuple[slice, Complexes, Complexes]]:
        for part in blocks(len(self._directions), 4 * self._width):
            directions = self._directions[part]
            yield part, self._along(directions), self._row(directions)

    def _along(self, directions: Directions) -> Complexes:
        """The rows' phases. Evenly spaced rows have the powers of one number."""
        if np.abs(np.diff(self._shifts_wl, 2, axis=0)).max() > 1e-12:
            return steering(self._shifts_wl, directions)
        powers = np.repeat(steering(self._shifts_wl[1:2], directions), len(self._shifts_wl), axis=1)
        powers[:, 0] = 1
        return np.cumprod(powers, axis=1, out=powers)

    def forward(self, weights: Complexes) -> Complexes:
        table = np.reshape(weights, (len(self._shifts_wl), -1))
        pieces = self._kept or self._pieces()
        return np.concatenate([np.einsum("dc,dc->d", y @ table, row) for _, y, row in pieces])

    def adjoint(self, field: Complexes) -> Complexes:
        pieces = self._kept or self._pieces()
        tables = [(y.T * field[part].conj()) @ row for part, y, row in pieces]
        return np.sum(tables, axis=0).conj().ravel()
