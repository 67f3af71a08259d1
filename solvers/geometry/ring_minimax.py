"""The ring radii that give the lowest sidelobes."""

from dataclasses import dataclass, replace

import numpy as np

from ...model.goals.goal import Goal
from ...model.units import Reals, db
from ..classical.circular import taylor_roots
from ..merit import PENALTY
from .descent import Problem, Rows, Stage, descend
from .mask import FactorMask
from .ring_model import Rings
from .taylor_fit import tapered_radii

_COARSE = (Stage(4, 3, 20, 1e-3), Stage(16, 30, 30, 5e-4), Stage(64, 300, 30))
_FINE = (Stage(200, 1e4, 30), Stage(800, 1e6, 30, 3e-5))
_STRETCHES = (0.4, 0.25, 0.15)  # of each gap, rms in nepers, hop by hop: far at first, then near


@dataclass(frozen=True, eq=False)
class Minimax:
    """Starts near tapered densities whose beams fill the gap that the mask leaves for them."""

    rings: Rings
    coarse: FactorMask
    fine: FactorMask

    @classmethod
    def of(cls, rings: Rings, goal: Goal) -> "Minimax":
        radius_wl = rings.max_radius_wl or 2 * max(rings.least_radius_wl, 2)
        mask = FactorMask.of(rings.array, goal, np.full(2, radius_wl))
        mask = mask.mapped(lambda q: np.linalg.norm(q, axis=1, keepdims=True))
        return cls(rings, mask.thinned(1 / (6 * radius_wl)), mask.thinned(1 / (24 * radius_wl)))

    def start(self, _: int, random: np.random.Generator) -> tuple[float, Reals]:
        rings = self.rings
        roots = taylor_roots(random.uniform(-35, -22), int(random.integers(3, 8)))
        shares = tapered_radii(rings.counts, roots)
        radius_wl = roots.lobe_edges[0] / (2 * self.coarse.offsets.min())
        least_wl = rings.least_radius_wl
        radius_wl = np.clip(radius_wl, least_wl, rings.max_radius_wl or 2 * least_wl)
        unknowns = rings.nearest(radius_wl * shares + random.normal(0, 0.05, len(shares)))
        unknowns, mask = self._descend(self.coarse, unknowns, _COARSE)
        # Tapered starts nearly all end in one valley. Gaps stretched at random reach the others.
        for stretch in _STRETCHES:
            shaken = unknowns * np.exp(random.normal(0, stretch, len(unknowns)))
            hopped, balanced = self._descend(mask, shaken, _COARSE)
            if self._score_db(hopped) < self._score_db(unknowns):
                unknowns, mask = hopped, balanced
        fine = replace(self.fine, free_level=mask.free_level)
        unknowns = self._descend(fine, unknowns, _FINE)[0]
        return self._score_db(unknowns), rings.settle(unknowns)

    def _descend(
        self, mask: FactorMask, unknowns: Reals, stages: tuple[Stage, ...]
    ) -> tuple[Reals, FactorMask]:
        """Where the stages end, and the mask with its free level balanced there."""
        for stage in stages * (2 if mask.is_mixed else 1):
            point = descend(self.problem(mask), unknowns, stage)
            unknowns, mask = point.unknowns, mask.balanced(point)
        return unknowns, mask

    def problem(self, mask: FactorMask) -> Problem:
        def rows(unknowns: Reals) -> tuple[Rows, Rows]:
            factor = self.rings.highest_factor(unknowns, mask.samples[:, 0])
            return mask.levels(factor), self.rings.excesses(unknowns)

        return rows

    def _score_db(self, unknowns: Reals) -> float:
        """Of the nearest radii that keep every limit."""
        levels = self.problem(self.fine)(self.rings.settle(unknowns))[0]
        levels_db, free = db(levels.values), self.fine.is_free
        if not self.fine.is_mixed:
            return levels_db.max()
        return levels_db[free].max() + PENALTY * max(levels_db[~free].max(), 0)
