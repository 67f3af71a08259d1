"""The same programme through cvxpy, and as a linear programme."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ...model.errors import InputError
from ...model.units import Mask, Reals
from ..basis import Basis
from .interior import InteriorPoint
from .program import LEVEL, NORM, Program

Constraints = Callable[[Any], list[Any]]
"""From the complex cvxpy expression of the weights, scaled so that F(beam) = 1, to constraints."""

_STALLED = 0.02  # a gap of 0.17 dB; a smaller one is left where rounding error ends the descent


class Cvxpy:
    """cvxpy with Clarabel: slower, and open to constraints of the user's own."""

    def __init__(self, basis: Basis, constraints: Constraints | None, scale: complex) -> None:
        self._basis, self._constraints, self._scale = basis, constraints, scale

    def solve(
        self, program: Program, start: Reals, gap: float, kept: Mask | None
    ) -> tuple[Reals, float]:
        import cvxpy as cp

        # Unknowns near 1 suit the solver's tolerances, however low the sidelobes.
        units = np.concatenate([np.ones(len(start) - 3), start[LEVEL:]])
        unknowns = cp.Variable(len(start))
        x = cp.multiply(units, unknowns)
        y, objective = x[:LEVEL], program.objective
        rules = [program.equalities @ y == program.targets]
        for index in range(LEVEL, 0):
            low, high = program.lower[index], program.upper[index]
            rules.append(x[index] >= low if program.used[index] else x[index] == start[index])
            rules += [x[index] <= high] if np.isfinite(high) else []
        if program.used[NORM]:
            rules.append(cp.norm(y) <= x[NORM])
        if len(program.tails):
            scale = 1 / np.maximum(np.abs(program.bounds(start)), 1e-6)
            heads = cp.multiply(scale, program.mix @ (program.terms @ x) + program.offsets)
            tails = [(scale[:, None] * part) @ y for part in program.tails.transpose(1, 0, 2)]
            rules.append(cp.SOC(heads, cp.vstack(tails), axis=0))
        if self._constraints is not None:
            rules += self._constraints((self._scale * self._basis.matrix) @ y)
        curvature = objective.ridge * cp.sum_squares(y)
        if objective.power is not None:
            curvature += cp.quad_form(y, objective.power, assume_PSD=True)
        problem = cp.Problem(cp.Minimize(objective.cost @ x + curvature / 2), rules)
        try:
            try:
                problem.solve(solver=cp.CLARABEL)
            except cp.SolverError:  # shorter steps get it past the odd breakdown near the optimum
                problem.solve(solver=cp.CLARABEL, max_step_fraction=0.9)
        except (cp.DCPError, cp.SolverError) as error:
            raise InputError(f"cvxpy cannot solve the problem: {error}") from None
        if unknowns.value is None:
            raise InputError("the added constraints leave no weights that give F(beam) = 1")
        return units * unknowns.value, 0.0


class Tuned:
    """The interior-point method, and Clarabel for any programme on which that stalls."""

    def __init__(self, basis: Basis, scale: complex) -> None:
        self._fast, self._sure = InteriorPoint(), Cvxpy(basis, None, scale)

    def solve(
        self, program: Program, start: Reals, gap: float, kept: Mask | None
    ) -> tuple[Reals, float]:
        x, reached = self._fast.solve(program, start, gap, kept)
        if not reached < max(2 * gap, _STALLED):
            self._fast = InteriorPoint()  # its dual point is of no use to the next programme
            with suppress(InputError):  # then the exchange says how far from a proof it stopped
                return self._sure.solve(program, start, gap, None)
        return x, reached


class Simplex:
    """HiGHS, with each circle |F| ≤ level replaced by an inscribed polygon."""

    def __init__(self, sides: int) -> None:
        self._sides = sides

    def solve(
        self, program: Program, start: Reals, gap: float, kept: Mask | None
    ) -> tuple[Reals, float]:
        from scipy.optimize import linprog

        sides = 2 if program.tails.shape[1] == 1 else self._sides  # a real pattern needs no polygon
        turn = 2 * np.pi * np.arange(sides) / sides
        normals = np.stack([np.cos(turn), np.sin(turn)], axis=1)[:, : program.tails.shape[1]]
        faces = normals @ program.tails / (1 if sides == 2 else np.cos(np.pi / sides))
        rows = np.pad(faces, ((0, 0), (0, 0), (0, 3))) - (program.mix @ program.terms)[:, None]
        scale = 1 / start[LEVEL]
        # A box inside the ball ‖y‖ ≤ norm is the linear form of the limit on superdirectivity.
        half = program.upper[NORM] / (len(start) - 3) ** 0.5
        box = [(-half, half)] * (len(start) - 3)
        ends = np.where(program.used, [program.lower, program.upper], start[LEVEL:])
        solve = partial(
            linprog,
            program.objective.cost,
            A_ub=scale * rows.reshape(-1, len(start)),
            b_ub=scale * np.repeat(program.offsets, sides),
            A_eq=np.pad(program.equalities, ((0, 0), (0, 3))),
            b_eq=program.targets,
            bounds=[*box, *ends.T],
        )
        result = solve(method="highs-ipm")
        if result.x is None:  # it can break down on the nearly equal rows of a band or a scan
            result = solve(method="highs-ds")
        if result.x is None:
            raise InputError(f'the linear programme failed ({result.message}): use "convex"')
        result.x[NORM] = np.linalg.norm(result.x[:LEVEL])
        return result.x, 0.0
