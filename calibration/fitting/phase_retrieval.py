"""A first guess at the channels' gains, and at which way each one's phase codes turn.

With no phase reference this is phase retrieval, by alternating projections from many starts
(Gerchberg and Saxton, 1972).
"""

from dataclasses import dataclass

import numpy as np

from ...model.units import Complexes, Mask
from ..acquisition.receiver_kind import Reception

_GOOD = 0.1  # of the readings: code errors leave less unexplained, and a false solution more
_BATCHES = 4
_STEPS = 300
_BETTER = 0.9  # of the misfit: channels are taken as reversed only if that gains a tenth
_SETTLED = 0.999  # of the misfit 20 steps before


@dataclass(frozen=True)
class _Solution:
    misfit: float
    unknowns: Complexes
    """The gains, and then each receiver channel's bypass."""
    reverse: Mask


def first_guess(
    parts: Complexes, in_use: Mask, nominal: Complexes, reception: Reception
) -> tuple[Complexes, Complexes, Complexes]:
    """The gains, the bypass, and `nominal[element, state]` with reversed channels conjugated."""
    count = len(nominal)
    problem = _Problem(parts, np.sum(in_use * nominal, axis=2), reception)
    best = problem.solve(np.zeros(count, bool))
    for _ in range(3):
        if best.misfit < _GOOD and not reception.has_phase:
            break
        others = [problem.solve(reverse) for reverse in problem.other_senses(best)]
        other = min(others, key=lambda solution: solution.misfit, default=best)
        if other.misfit >= _BETTER * best.misfit:
            break
        best = other
    unknowns, reverse = best.unknowns, best.reverse
    if not reception.has_phase and parts.shape[1] == 1 and reverse.mean() > 0.5:
        unknowns, reverse = unknowns.conj(), ~reverse  # power cannot tell these two apart
    return unknowns[:count], unknowns[count:], np.where(reverse[:, None], nominal.conj(), nominal)


class _Problem:
    def __init__(self, parts: Complexes, weights: Complexes, reception: Reception) -> None:
        self._parts = parts
        self._weights = weights
        self._reception = reception
        self._members = reception.members(weights.shape[1])
        self._random = np.random.default_rng(0)

    def _design(self, *weights: Complexes) -> Complexes:
        """(readings × channels, unknowns)."""
        bypass = np.tile(np.eye(len(self._members)), (len(self._parts), 1))
        columns = [(w[:, None] * self._members).reshape(len(bypass), -1) for w in weights]
        return np.hstack([*columns, bypass])

    def _sensed(self, reverse: Mask) -> Complexes:
        return np.where(reverse, self._weights.conj(), self._weights)

    def solve(self, reverse: Mask) -> _Solution:
        design = self._design(self._sensed(reverse))
        size = design.shape[1]
        found = []
        starts = 1 if self._reception.has_phase else int(np.clip(512 // size, 4, 32))
        for _ in range(1 if self._reception.has_phase else _BATCHES):
            guesses = self._random.normal(size=(size, starts, 2)) @ [1, 1j]
            found.append(_Solution(*self._project(design, guesses), reverse))
            if found[-1].misfit < _GOOD:
                break
        return min(found, key=lambda solution: solution.misfit)

    def _project(self, design: Complexes, unknowns: Complexes) -> tuple[float, Complexes]:
        """The best of the columns of `unknowns`, once they have settled, and its misfit."""
        inverse = np.linalg.pinv(design)
        parts = self._parts[..., None]
        misfits = np.ones(1)
        before = np.inf
        for step in range(1 if self._reception.has_phase else _STEPS):
            predicted = (design @ unknowns).reshape(*self._parts.shape, -1)
            aligned = self._reception.aligned(parts, predicted).reshape(len(design), -1)
            unknowns = inverse @ aligned
            if step % 20 == 0:
                misfits = np.linalg.norm(aligned - design @ unknowns, axis=0)
                misfits /= np.linalg.norm(parts) or 1
                if _GOOD > misfits.min() > _SETTLED * before:
                    break
                before = misfits.min()
        return float(misfits.min()), unknowns[:, misfits.argmin()]

    def other_senses(self, best: _Solution) -> list[Mask]:
        """Other senses worth trying: each channel is let turn both ways, and the stronger wins."""
        count = len(best.reverse)
        weights = self._sensed(best.reverse)
        start = np.insert(best.unknowns, count, np.zeros(count))[:, None]
        jitter = self._random.normal(size=(len(start), 16, 2)) @ [1, 1j] * np.linspace(0, 1, 16)
        design = self._design(weights, weights.conj())
        _, both = self._project(design, start + jitter * np.abs(start).mean())
        along, against = np.abs(both[: 2 * count]).reshape(2, count)
        flips = [against > np.maximum(1.2 * along, 0.05 * np.median(along + against))]
        if not self._reception.has_phase and len(self._members) > 1:
            flips.append(np.ones(count, bool))
        return [best.reverse ^ flip for flip in flips if flip.any()]
