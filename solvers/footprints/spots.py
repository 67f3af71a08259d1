"""The three families of spot beams in Fondevila Gómez (2007), section 2-6, and the best of each.

The thesis anneals a few roots, or a line's amplitudes. But each family is a linear space: moving
n̄ − 1 roots mixes n̄ Bessel modes. So its best member solves a small cone programme, exactly.
"""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...model.analysis.goal_checks import Checks
from ...model.arrays.field_sum import Aperture, steering
from ...model.arrays.model_array import ModelArray
from ...model.errors import InputError
from ...model.goals.goal import Goal
from ...model.layouts import centred
from ...model.units import Complexes, Reals, amplitude
from ..classical.circular import uniform_nulls
from ..classical.kim_elliott import spread
from ..classical.lattice import Lattice
from .cells import Cells, radiation

Family = Literal["sampled-pattern", "sampled-aperture", "kim-elliott"]

_IN_HAND = float(amplitude(-0.03))
_PRICES = (100, 3)  # dB of gain for a dB over a limit: first, and once it is out of reach
_ROUNDS = 25


def modes(family: Family, array: ModelArray, radius_wl: float, nbar: int) -> Reals:
    """(elements, modes): the amplitudes whose mixtures make up a family, on a disc."""
    from scipy.special import j0

    xy = (array.positions_wl - array.positions_wl.mean(axis=0))[:, :2] / radius_wl
    radii, waves = np.hypot(*xy.T), np.pi * np.append(0, uniform_nulls(nbar))
    if family == "sampled-aperture":  # eq. 2.6.5
        found = j0(np.outer(radii, waves[:-1]))
    elif family == "sampled-pattern":  # eq. 2.6.3, out to the first null that stays in place
        t = np.mgrid[-nbar : nbar + 1, -nbar : nbar + 1].reshape(2, -1).T
        t = t[np.pi * np.hypot(*t.T) < waves[-1]]
        rho, shares = np.polynomial.legendre.leggauss(8 * nbar + 16)
        rho = (rho + 1) / 2
        hankel = j0(np.pi * np.outer(np.hypot(*t.T), rho)) * shares * rho
        found = np.cos(np.pi * xy @ t.T) @ hankel @ j0(np.outer(rho, waves[:-1]))
    else:
        found = _spread_lines(array)
    return found * ((radii <= 1 + 1e-9) & array.live)[:, None]


def _spread_lines(array: ModelArray) -> Reals:
    """Eq. 2.6.7, for each symmetric pair of a line's elements."""
    lattice = Lattice.of(array, Goal())
    (size, rows), (dx, dy) = lattice.count, lattice.spacing_wl
    if size != rows or abs(dx - dy) > 1e-3 * dx:
        raise InputError("the grid is not square")
    pairs = np.abs(centred(size)).astype(int)
    found = np.empty((len(array), pairs.max() + 1))
    for pair, column in enumerate(found.T):
        column[lattice.index] = spread(1.0 * (pairs == pair))
    return found


@dataclass(frozen=True, eq=False)
class Spot:
    """The search for the most gain on a cell's edge. `checks` holds an array with no coupling."""

    checks: Checks
    cells: Cells
    ci_db: float
    dynamic_range_db: float | None

    def best(self, modes: Reals) -> Reals:
        """The mixture of modes that holds the C/I and the goal's levels, or comes nearest."""
        array = self.checks.array
        assert isinstance(array, ModelArray)
        is_on = np.asarray(modes.any(axis=1))
        vectors, strengths, _ = np.linalg.svd(modes, full_matrices=False)
        modes = vectors[:, strengths > 1e-7 * strengths[0]] * is_on[:, None] / is_on.sum() ** 0.5
        places = (array.positions_wl - array.positions_wl.mean(axis=0)) * [1, 1, 0]
        aim = steering(places, self.checks.goal.beam[None])[0].conj()

        def rows(points: Complexes) -> Complexes:
            return steering(places, _directions(points)) @ modes

        cell, offsets = self.cells.points(float(array.extent_wl.max()), 32), self.cells.offsets
        own, exposed = rows(cell), self.cells.exposed(offsets, cell)
        others = Aperture(places).operator(_directions((offsets[:, None] + cell).ravel()))
        floor, root = (
            own.real[np.abs(cell) > 0.999 * self.cells.radius],
            _root(array, modes * aim[:, None]),
        )
        ratio = _IN_HAND * amplitude(-self.ci_db)
        tops, bases = [np.zeros((1, modes.shape[1]), complex)], [floor[:1]]
        mix, distinct = (
            np.zeros(modes.shape[1]),
            np.unique(is_on.sum() * modes[is_on].round(13), axis=0),
        )
        for _ in range(_ROUNDS):
            mix, excess = self._solve(root, floor, np.vstack(tops), np.vstack(bases), distinct)
            count, carrier, allowed = len(tops), own.real @ mix, (1 + excess) / _IN_HAND**0.25
            if carrier.min() < _IN_HAND:
                floor = np.vstack([floor, own.real[carrier.argmin()]])
                continue
            if len(offsets):
                over = np.abs(others.forward(modes @ mix + 0j)).reshape(len(offsets), -1)
                over = exposed * (over - ratio * (allowed - 1)) / (ratio * carrier)
                if (broken := np.flatnonzero(over.max(axis=1) > 1)).size:
                    worst = over[broken].argmax(axis=1)
                    tops.append(rows(offsets[broken] + cell[worst]) / ratio)
                    bases.append(own.real[worst])
            for top, base in self._regions(modes * aim[:, None], mix, allowed - 1):
                tops.append(top)
                bases.append(base)
            if len(tops) == count:
                break
        return modes @ mix

    def _regions(self, modes: Complexes, mix: Reals, slack: float) -> list[tuple[Complexes, Reals]]:
        """The rows of the peaks that break the goal's stated levels, and of their beams."""
        found = []
        for check in (check for check in self.checks.all if check.level_db is not None):
            limit, beam = _IN_HAND * amplitude(check.level_db), check.point.beam_response @ modes
            peaks = self.checks.peaks(check, modes @ mix, within_db=3)
            broken = np.flatnonzero(peaks.heights / limit > abs(beam @ mix) + slack)
            broken = broken[np.argsort(-peaks.heights[broken])[:40]]
            if broken.size:
                base = np.real(beam * np.exp(-1j * np.angle(beam @ mix)))
                top = check.point.response(peaks.directions[broken]) @ modes / limit
                found.append((top, np.tile(base, (len(top), 1))))
        return found

    def _solve(
        self, root: Reals, floor: Reals, tops: Complexes, bases: Reals, amplitudes: Reals
    ) -> tuple[Reals, float]:
        """The least power for a field of 1 in the cell, with |top| ≤ base + the excess."""
        import cvxpy as cp

        mix, excess, least = cp.Variable(len(root)), cp.Variable(nonneg=True), cp.Variable()
        heights = cp.norm(cp.vstack([tops.real @ mix, tops.imag @ mix]), axis=0)
        rules = [floor @ mix >= 1, heights <= bases @ mix + excess]
        if self.dynamic_range_db is not None:
            sizes = amplitudes @ mix
            rules += [sizes >= least, sizes <= amplitude(self.dynamic_range_db) * least]
        found = np.empty(0), np.inf
        for price in _PRICES:
            with warnings.catch_warnings(), suppress(cp.SolverError):
                warnings.simplefilter("ignore")  # of its accuracy: the result is judged afresh
                cp.Problem(cp.Minimize(cp.norm(root @ mix) + price * excess), rules).solve(
                    "CLARABEL"
                )
            if mix.value is None or excess.value is None:
                raise InputError("none of its beams lights a whole cell")
            found = mix.value, float(excess.value)
            if excess.value < 1e-4:
                break
        return found


def _root(array: ModelArray, modes: Complexes) -> Reals:
    """The R for which ‖R·mix‖² is the radiated power, in units of the modes' mean."""
    power = np.zeros((modes.shape[1],) * 2)
    for operator, shares in radiation(array):
        fields = np.array([operator.forward(mode) for mode in modes.T])
        power += np.real((fields * shares) @ fields.conj().T)
    # The ridge keeps closely spaced elements from weights that are large and cancel.
    return np.linalg.cholesky(power / power.diagonal().mean() + 1e-4 * np.eye(len(power))).T


def _directions(points: Complexes) -> Reals:
    """Steps in (u, v), which may be longer than any direction's."""
    return np.column_stack([points.real, points.imag, np.zeros(len(points))])
