"""A dense primal-dual interior-point method, made to be restarted as constraints come and go.

It is Mehrotra's predictor-corrector with Nesterov-Todd scaling, on the normal equations. A point of
the product of cones is one vector: every cone's head, then all of their tails.
"""

from typing import Any

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from ...model.units import Mask, Reals
from .program import LEVEL, NORM, Program

_cholesky: Any = get_lapack_funcs("potrf", dtype=float)
_substitute: Any = get_blas_funcs("trsv", dtype=float)
_MAX_ITERATIONS = 60
_SHORT = 0.1  # a corrected step under this, and under the predictor's, is taken uncorrected
_UNMET = 0.3  # of the residuals that a start brings, the share that may be left for the next round


class _Cones:
    """The Jordan algebra of second-order cones with tails of the given lengths."""

    def __init__(self, lengths: Reals) -> None:
        self.count = len(lengths)
        self.owner = np.repeat(np.arange(self.count), lengths)
        self.spread = np.concatenate([np.arange(self.count), self.owner])
        self.sign = np.concatenate([np.ones(self.count), -np.ones(len(self.owner))])
        self.unit = (self.sign > 0) * 1.0

    def dot(self, u: Reals, v: Reals) -> Reals:
        return np.bincount(self.spread, u * v, self.count)

    def tail_norm(self, u: Reals) -> Reals:
        return np.sqrt(np.bincount(self.owner, u[self.count :] ** 2, self.count))

    def determinant(self, u: Reals) -> Reals:
        head, tail = u[: self.count], self.tail_norm(u)
        return np.maximum((head - tail) * (head + tail), 1e-30 * head**2)

    def inverse(self, u: Reals) -> Reals:
        return u * self.sign / self.determinant(u)[self.spread]

    def product(self, u: Reals, v: Reals) -> Reals:
        result = u[self.spread] * v + v[self.spread] * u
        result[: self.count] = self.dot(u, v)
        return result

    def quotient(self, v: Reals, u: Reals) -> Reals:
        """The x for which u ∘ x = v."""
        head = self.dot(u * self.sign, v) / self.determinant(u)
        result = (v - head[self.spread] * u) / u[self.spread]
        result[: self.count] = head
        return result

    def boost(self, w: Reals, u: Reals) -> Reals:
        """The hyperbolic rotation that takes the unit to w, applied to u."""
        head = self.dot(w, u)
        result = u + w * ((head + u[: self.count]) / (1 + w[: self.count]))[self.spread]
        result[: self.count] = head
        return result

    def longest_step(self, u: Reals, *steps: Reals) -> float:
        """The largest α for which u + α·step stays inside, for every step."""
        size = np.sqrt(self.determinant(u))
        back, worst = u * self.sign / size[self.spread], 1e-12
        for step in steps:
            local = self.boost(back, step)
            worst = max(worst, float(np.max((self.tail_norm(local) - local[: self.count]) / size)))
        return 1 / worst


class _Constraints:
    """A programme's cones as s = Gx + h: the bounds, then the norm, then the directions."""

    def __init__(self, program: Program) -> None:
        self.program = program
        count, self._depth, self._size = program.tails.shape
        self._flat = program.tails.reshape(-1, self._size)
        self._scaled = np.empty_like(program.tails)
        bounds = np.concatenate([-program.lower, program.upper])
        bounded = np.isfinite(bounds)
        self._norm = self._size if program.used[NORM] else 0  # the length of the norm's tail
        heads = [
            *np.vstack([np.eye(3), -np.eye(3)])[bounded],
            *[np.eye(3)[NORM]] * bool(self._norm),
        ]
        self.fixed = len(heads)
        lengths = [0] * bounded.sum() + [self._norm] * bool(self._norm) + [self._depth] * count
        self.cones = _Cones(np.array(lengths))
        self._terms = np.vstack([np.eye(3, self._size + 3, self._size), program.terms])
        self._mix = np.zeros((self.cones.count, len(self._terms)))
        self._mix[: self.fixed, :3], self._mix[self.fixed :, 3:] = (
            np.reshape(heads, (-1, 3)),
            program.mix,
        )
        self.offset = np.zeros(len(self.cones.spread))
        self.offset[: bounded.sum()] = bounds[bounded]
        self.offset[self.fixed : self.cones.count] = program.offsets

    def forward(self, x: Reals) -> Reals:
        return np.concatenate(
            [self._mix @ (self._terms @ x), x[: self._norm], self._flat @ x[:LEVEL]]
        )

    def adjoint(self, z: Reals) -> Reals:
        heads, norm, lobes = self._parts(z)
        result = (heads @ self._mix) @ self._terms
        result[: self._norm] += norm
        result[:LEVEL] += lobes @ self._flat
        return result

    def _parts(self, u: Reals) -> tuple[Reals, Reals, Reals]:
        start = self.cones.count
        return u[:start], u[start : start + self._norm], u[start + self._norm :]

    def normal_matrix(self, v: Reals, weight: Reals) -> Reals:
        """The objective's Hessian plus Gᵀ(2vvᵀ − J)G, each cone with its weight."""
        fixed, size, objective = self.fixed, self._size, self.program.objective
        head, norm, lobes = self._parts(v)
        lobes = lobes.reshape(-1, self._depth)
        # The square root of I + 2vvᵀ turns the sum over directions into one symmetric product,
        # where nearly all of the time goes.
        stretch = 2 / (1 + np.sqrt(1 + 2 * np.sum(lobes**2, axis=1)))
        roots = np.eye(self._depth) + stretch[:, None, None] * lobes[:, :, None] * lobes[:, None]
        roots *= np.sqrt(weight[fixed:, None, None])
        (np.multiply if self._depth == 1 else np.matmul)(
            roots, self.program.tails, out=self._scaled
        )
        scaled = self._scaled.reshape(-1, size)
        matrix = np.zeros((size + 3, size + 3))
        np.matmul(scaled.T, scaled, out=matrix[:size, :size])
        if objective.power is not None:
            matrix[:size, :size] += objective.power
        diagonal = np.einsum("ii->i", matrix)
        diagonal[:size] += objective.ridge
        diagonal[size:] += ~self.program.used

        # What is left has low rank: everything that involves a head, and the norm's vvᵀ.
        coupling = (2 * weight * head)[:, None] * self._mix
        pulls = (coupling[fixed:, None] * lobes[..., None]).reshape(-1, len(self._terms))
        cross = self._mix.T @ ((weight * (head**2 - 0.5))[:, None] * self._mix) @ self._terms
        live = np.flatnonzero(coupling[fixed:].any(axis=0))
        cross[live, :size] += pulls[:, live].T @ self._flat
        wide = np.zeros((1, size + 3))
        if self._norm:
            cross[:, :size] += np.outer(coupling[fixed - 1], norm)
            diagonal[:size] += weight[fixed - 1]
            wide[0, :size] = np.sqrt(2 * weight[fixed - 1]) * norm
        matrix += np.vstack([self._terms, cross, wide]).T @ np.vstack([cross, self._terms, wide])
        return matrix


class _Newton:
    """Solves H dx + Eᵀ dλ = r, E dx = e."""

    def __init__(self, matrix: Reals, equalities: Reals) -> None:
        self._equalities = equalities
        # Adding EᵀE changes no solution, and lifts the directions that only E holds.
        self._lift = np.diag(matrix)[:LEVEL].mean()
        matrix += equalities.T @ (self._lift * equalities)
        for jitter in (0, 1e-14, 1e-12, 1e-10, 1e-8):
            matrix[np.diag_indices(len(matrix))] *= 1 + jitter
            self._factor, failed = _cholesky(matrix.T, clean=False)
            if not failed:
                break
        else:
            raise np.linalg.LinAlgError
        self._across = np.stack([self._solve(row) for row in equalities], axis=1)
        self._schur = np.linalg.inv(equalities @ self._across)

    def _solve(self, right: Reals) -> Reals:
        return _substitute(self._factor, _substitute(self._factor, right, trans=1))

    def solve(self, right: Reals, equal: Reals) -> Reals:
        free = self._solve(right + self._lift * equal @ self._equalities)
        multipliers = self._schur @ (self._equalities @ free - equal)
        return free - self._across @ multipliers


class InteriorPoint:
    """The tuned back end. It carries its dual point from one programme to the next."""

    def __init__(self) -> None:
        self._last: tuple[_Cones, Reals, Reals] | None = None

    def solve(
        self, program: Program, start: Reals, gap: float, kept: Mask | None
    ) -> tuple[Reals, float]:
        constraints = _Constraints(program)
        with np.errstate(all="ignore"):
            x, s, z, reached = _iterate(
                constraints, start, *self._begin(constraints, start, kept), gap
            )
        if not reached < 10 * gap and kept is not None:  # the warm start jammed
            return self.solve(program, start, gap, None)
        self._last = (constraints.cones, s, z)
        return x, reached

    def _begin(self, constraints: _Constraints, x: Reals, kept: Mask | None) -> tuple[Reals, Reals]:
        """A well-centred pair (s, z) near x, which may violate the new constraints."""
        cones, program = constraints.cones, constraints.program
        s = constraints.forward(x) + constraints.offset
        head, tail = s[: cones.count], cones.tail_norm(s)
        size = np.maximum(np.maximum(np.abs(head), tail), 1e-3 * np.abs(x[LEVEL:]).min())
        if kept is None or self._last is None:
            head[:] = 1.2 * size
            return s, cones.inverse(s) * max(program.objective.cost @ x, 1) / cones.count
        old_cones, old_s, old_z = self._last
        room = np.maximum(0.3 * np.abs(tail - head), 0.2 * size * (old_s @ old_z))
        head[:] = np.maximum(head, tail + room)
        z = cones.inverse(s) * (old_s @ old_z) / old_cones.count
        carried = np.concatenate([np.ones(constraints.fixed, bool), kept])
        source = carried[old_cones.spread]
        target = (np.arange(cones.count) < carried.sum())[cones.spread]
        s[target], z[target] = old_s[source], old_z[source]
        return s, z


def _iterate(
    constraints: _Constraints, x: Reals, s: Reals, z: Reals, gap: float
) -> tuple[Reals, Reals, Reals, float]:
    program, cones = constraints.program, constraints.cones
    equalities = np.pad(program.equalities, ((0, 0), (0, 3)))
    unmet = 1.0  # the share of the starting residuals that is left
    for _ in range(_MAX_ITERATIONS):
        primal = constraints.forward(x) + constraints.offset - s
        dual = program.objective.cost - constraints.adjoint(z)
        dual[:LEVEL] += program.objective.curvature(x[:LEVEL])
        dual -= (equalities @ dual) @ equalities  # their multipliers take up that part
        equal = program.targets - equalities @ x
        if s @ z < gap and unmet < _UNMET:
            break

        # The scaling W, for which Wz = W⁻¹s = scaled.
        s_size, z_size = np.sqrt(cones.determinant(s)), np.sqrt(cones.determinant(z))
        s_unit, z_unit = s / s_size[cones.spread], z / z_size[cones.spread]
        v = s_unit * cones.sign + z_unit
        v /= np.sqrt(2 + 2 * cones.dot(s_unit, z_unit))[cones.spread]
        weight = z_size / s_size
        root = np.sqrt(weight)[cones.spread]

        def unscale(u: Reals, v: Reals = v, root: Reals = root) -> Reals:
            return cones.boost(v, u) * root

        scaled = unscale(s)
        try:
            newton = _Newton(constraints.normal_matrix(v, weight), equalities)
        except np.linalg.LinAlgError:
            break

        aim, scaled_primal = -scaled, unscale(primal)
        mean, predicted = s @ z / cones.count, 0.0
        for stage in ("predictor", "corrector", "centring"):
            right = constraints.adjoint(unscale(aim - scaled_primal)) - dual
            dx = newton.solve(right, equal)
            ds = constraints.forward(dx) + primal
            scaled_ds = unscale(ds)
            scaled_dz = aim - scaled_ds
            step = cones.longest_step(scaled, scaled_ds, scaled_dz)
            if stage == "predictor":
                mean = max((1 - min(step, 1)) ** 3 * mean, 0.5 * gap / cones.count)
                centring = mean * cones.unit - cones.product(scaled_ds, scaled_dz)
                predicted = step
            elif step > min(predicted, _SHORT):
                break
            else:  # the correction is for the predictor's whole step, of which little was possible
                centring = mean * cones.unit
            aim = cones.quotient(centring, scaled) - scaled

        step = min(1.0, 0.92 * step)
        if not np.isfinite(dx).all() or not step > 1e-4:
            break
        x, s, z = x + step * dx, s + step * ds, z + step * unscale(scaled_dz)
        unmet *= 1 - step
    return x, s, z, float(s @ z) if unmet < _UNMET else np.inf
