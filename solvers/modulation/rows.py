"""A goal as rows of element responses: all that a search needs to know of the array."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from ...model.units import Complexes, Integers, Mask, Reals
from ..geometry.descent import phasors


@dataclass(frozen=True)
class Block:
    """Each row has its operating point's index, and a limit that is NaN where there is none."""

    matrix: Complexes
    point: Integers
    limit: Reals
    wavenumber: Reals
    """The phase that a row gains as an element moves a wavelength along x, and is steered anew."""

    @classmethod
    def join(cls, blocks: Iterable[Self], elements: int) -> Self:
        empty = cls(np.empty((0, elements), complex), np.empty(0, int), np.empty(0), np.empty(0))
        parts = [empty, *blocks]
        return cls(*(np.concatenate([getattr(b, f.name) for b in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.matrix)

    def where(self, kept: Mask) -> Self:
        return type(self)(*(getattr(self, f.name)[kept] for f in fields(self)))

    def moved(self, shift_wl: Reals | None) -> Complexes:
        if shift_wl is None:
            return self.matrix
        return self.matrix * phasors(self.wavenumber[:, None], shift_wl[:, None])


@dataclass(frozen=True)
class Rows:
    beams: Block
    """One row for each operating point."""
    summits: Block
    """Where the peak may lie, if levels are relative to that and not to the beam."""
    lobes: Block
    """Nulls, sidelobes and the carrier's cross-polar field."""
    coverage: Block
    """Divided by the contour."""
    sidebands: Block
    crossed_sidebands: Block

    def __or__(self, more: "Rows") -> "Rows":
        """The rows of both. Those that refer to `more`'s beams are numbered anew."""
        elements = self.beams.matrix.shape[1]
        renumbered = {
            name: replace(getattr(more, name), point=getattr(more, name).point + len(self.beams))
            for name in ("lobes", "sidebands", "crossed_sidebands")
        }
        more = replace(more, **renumbered)
        pairs = ((getattr(self, f.name), getattr(more, f.name)) for f in fields(self))
        return Rows(*(Block.join(pair, elements) for pair in pairs))

    def moved(self, shift_wl: Reals) -> "Rows":
        blocks = (getattr(self, f.name) for f in fields(self))
        return Rows(*(replace(block, matrix=block.moved(shift_wl)) for block in blocks))
