"""A quick look at a footprint, along rays from its centre out to its first few sidelobes."""

from typing import NamedTuple

import numpy as np

from ...model.arrays.base import Array
from ...model.directions import from_uv
from ...model.goals.goal import Goal
from ...model.units import Complexes, Reals, db
from ..classical.tuning import USUAL_SIDELOBE_DB
from .star import Star

IN_HAND_DB = 0.3
"""What a lobe can hide between two points of a ray."""

_DENSITY = 6  # points a beamwidth
_NULL_DB = -10  # a dip under this level ends the beam


class RayLevels(NamedTuple):
    lit_db: Reals
    """The level under the peak, (rays, steps from the centre to the edge)."""
    gain_db: float
    lobes_db: float
    """How far the sidelobes rise over their limits."""
    regions_db: float
    """How far the pattern rises over the goal's regions, the beam's own skirt included."""


class Rays:
    """One ray to each azimuth of `star`, as long as `lengths`."""

    def __init__(
        self, array: Array, goal: Goal, star: Star, lengths: Reals, size_wl: Reals
    ) -> None:
        beamwidths, ends = star.beamwidths(size_wl), lengths / star.reach
        self._lit = int(_DENSITY * beamwidths.max()) + 8
        beyond = int(_DENSITY * np.max(beamwidths * (ends - 1))) + 3
        inner = np.tile(np.linspace(0, 1, self._lit), (len(ends), 1))
        radii = np.hstack([inner, np.linspace(1, ends, beyond, axis=1)[:, 1:]])
        uv = star.centre + radii[..., None] * star.edge[:, None]
        directions = from_uv(uv[..., 0], uv[..., 1])
        self._operator = array.operator(directions.reshape(-1, 3))
        self._ceiling_db = np.full(radii.shape, np.inf)
        for region in goal.sidelobes:
            inside = region.contains(directions, goal.beam)
            level_db = region.level_db or USUAL_SIDELOBE_DB
            self._ceiling_db[inside] = np.minimum(self._ceiling_db[inside], level_db)

    def levels(self, weights: Complexes, sidelobe_db: float | None) -> RayLevels:
        """`sidelobe_db` is a limit on every lobe, besides the goal's regions."""
        field_db = db(self._operator.forward(weights)).reshape(self._ceiling_db.shape)
        gain_db = field_db[:, : self._lit].min() - db(np.linalg.norm(weights))
        level_db = field_db - field_db[:, : self._lit].max()
        rises = np.diff(level_db, append=np.inf) > 0
        has_fallen = (rises & (level_db < _NULL_DB)) | (level_db < (sidelobe_db or -np.inf) - 1)
        has_fallen[:, : self._lit], has_fallen[:, -1] = False, True
        is_lobe = np.maximum.accumulate(has_fallen, axis=1)
        over_db = level_db + IN_HAND_DB - np.minimum(self._ceiling_db, sidelobe_db or np.inf)
        return RayLevels(
            level_db[:, : self._lit],
            float(gain_db),
            float(over_db[is_lobe].max(initial=-1)),
            float(np.max(level_db + IN_HAND_DB - self._ceiling_db)),
        )
