"""Where a search should begin: the thinned arrays that come nearest to the goal's levels.

Switching makes up for what thinning alone cannot do, so the less a thinned array passes the limits,
the lower the sidebands that are needed. Thousands can be tried in the time of a few descents.
"""

import numpy as np

from ...model.units import Mask, Reals
from .controls import WIDTH, Controls
from .cost import Problem
from .descent import Descent

_TENURE = (2, 8)  # steps for which a switch keeps its new state, lest the walk turn straight back
_WALK = 200  # steps before a new walk begins elsewhere: by then it has seen its own valley


def thinned_widths(
    descent: Descent, count: int, steps: int, random: np.random.Generator
) -> list[Reals]:
    """Up to `count` sets of widths, each 0 or 1 if it is free, the best first: by tabu search."""
    problem, controls = descent.problem, descent.controls
    low, high = controls.bounds[:, WIDTH]
    free = np.flatnonzero(low < high)
    if not free.size or np.isnan(problem.rows.lobes.limit).all():
        return []
    thinning = _Thinning(problem, controls)
    most_off = min(controls.max_switches or len(free), len(free))
    seen: dict[bytes, float] = {}
    for _ in range(steps // _WALK + 1):
        is_off = np.zeros(len(free), bool)
        is_off[random.permutation(len(free))[: min(most_off, len(free) // 5)]] = True
        held_until = np.zeros(len(free))
        for step in range(_WALK):
            misses = thinning.misses(is_off)
            barred = (held_until > step) | (~is_off & (is_off.sum() == most_off))
            if barred.all():
                barred = ~is_off
            flipped = np.where(barred, np.inf, misses).argmin()
            is_off[flipped] ^= True
            held_until[flipped] = step + random.integers(*_TENURE)
            seen[is_off.tobytes()] = misses[flipped]
    widths = []
    for states in sorted(seen, key=seen.__getitem__)[:count]:
        widths.append(high.copy())
        widths[-1][free[np.frombuffer(states, bool)]] = 0
    return widths


class _Thinning:
    """The carrier's field with every free switch ON, and what each one takes from it when OFF."""

    def __init__(self, problem: Problem, controls: Controls) -> None:
        rows = problem.rows
        lobes = rows.lobes.where(~np.isnan(rows.lobes.limit))
        self._limits = lobes.limit[:, None].astype(np.float32)
        self._points = None if len(rows.summits) else lobes.point
        references = rows.summits if len(rows.summits) else rows.beams
        fields = np.vstack([lobes.matrix, references.matrix]) * problem.weights
        low, high = controls.bounds[:, WIDTH]
        owned = controls.owner[:, None] == np.flatnonzero(low < high)
        swings = fields * (1 - problem.switching.leakage)
        self._full = (fields.sum(axis=1) - swings @ (1 - high[controls.owner])).astype(np.complex64)
        self._swings = (swings @ owned).astype(np.complex64)
        # Above rounding error, so that with everything OFF each level reads 0 dB.
        self._faint = 1e-4 * np.abs(self._swings).max()

    def misses(self, is_off: Mask) -> Reals:
        """For each switch, Σ (level − limit)² over the limits passed once it is flipped."""
        field = self._full - self._swings[:, is_off].sum(axis=1)
        heights = np.abs(field[:, None] + self._swings * np.where(is_off, 1, -1).astype(np.float32))
        lobes, references = np.split(heights, [len(self._limits)])
        reference = references.max(axis=0) if self._points is None else references[self._points]
        excess = np.maximum((lobes + self._faint) / (reference + self._faint) - self._limits, 0)
        return np.einsum("ij,ij->j", excess, excess)
