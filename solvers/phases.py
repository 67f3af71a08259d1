"""Synthesis with equal amplitudes."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..model.analysis.goal_checks import Checks, least_margin_db
from ..model.arrays.base import Array
from ..model.arrays.field_sum import Operator
from ..model.errors import InputError
from ..model.goals.goal import Goal
from ..model.hardware.excitation import Excitation
from ..model.support.blas_threads import blas_threads
from ..model.support.parallel_search import as_many
from ..model.units import Complexes, Reals, amplitude
from .basis import members
from .feedback import held_throughout
from .merit import Merit
from .refusals import check_problem

_STAGES = ((8, 10), (16, 50), (32, 200), (128, 1e3), (512, 5e3), (512, 2e4))  # sharpness, stiffness

_ROWS = 60_000  # beyond this many directions, and 40 an element, a descent works on some of them
_WINDOW = 8000  # how many, at the least
_SWEPT_WINDOW = 2000  # or this many over a band or a scan, whose steps show the same lobes again
_LOOKS = 8  # at every direction, each followed by a descent with the highest of them added


def phase_only(array: Array, goal: Goal, *, starts: int | None = None, seed: int = 0) -> Excitation:
    """Find weights of amplitude 1 whose phases serve the goal best.

    The problem is not convex. Each start descends by L-BFGS, with gradients from the engine's
    adjoint: sidelobes as a smooth maximum, stated limits as an augmented Lagrangian. The better
    half of the starts go on to each sharper and stiffer stage.

    Parameters
    ----------
    array
        Any array, a measured one included.
    goal
        A beam, with any nulls, sidelobe regions and limits.
    starts
        How many starts are tried. By default it is 48 for a small array, and down to 6.
    seed
        Of the random numbers. The same seed gives the same result.

    Returns
    -------
    Excitation
        The best weights that were found, which may miss the goal.

    Examples
    --------
    >>> from beamloop.model import evaluate, layouts
    >>> array, goal = layouts.line(16), Goal(nulls_deg=[25])
    >>> evaluate(array, phase_only(array, goal, starts=2), goal).goal_met
    True
    """
    check_problem(array, goal)
    if starts is not None and starts < 1:
        raise InputError(f"starts should be at least 1, not {starts}")
    random, phases = np.random.default_rng(seed), None

    def solve(asked: Goal) -> Excitation:
        nonlocal phases
        checks = Checks(array, asked)
        merit = _merit(checks)
        if count := _window_size(merit):
            problem, best = _on_windows(merit, count, phases, starts, random)
        else:
            problem = PhaseProblem(checks, merit)
            best = problem.search(starts, random) if phases is None else problem.resume(phases)
        for _ in range(6):  # a peak between the sampled directions may still be a little over
            margins = checks.margins_at_steps(problem.weights(best.phases))
            if not -1 < (margin_db := least_margin_db(margins) or 0.0) < 0:
                break
            problem.limits[1:] *= amplitude(margin_db - 0.01)
            best = problem.descend(best, *_STAGES[-1])
        phases = best.phases
        return Excitation(problem.weights(phases))

    with blas_threads():
        return held_throughout(solve, array, goal)


def _merit(checks: Checks) -> Merit:
    return Merit(checks, 16 if checks.array.is_cut else 6)


def _window_size(merit: Merit) -> int | None:
    """How many directions a descent starts on, or None for all of them."""
    rows, least = len(merit.limit), 20 * len(merit.checks.array)
    at_one_step = merit.rows_at_one_step
    if at_one_step > max(_ROWS, 2 * least):
        return max(_WINDOW, least)
    count = max(_SWEPT_WINDOW, least, min(at_one_step, _WINDOW))
    return count if rows > 2 * max(count, at_one_step) else None


def _on_windows(
    merit: Merit, count: int, phases: Reals | None, starts: int | None, random: np.random.Generator
) -> tuple["PhaseProblem", "_Descent"]:
    """Descend on a sample of the directions, add the peaks that it missed, and descend again."""
    checks = merit.checks
    rows = random.choice(len(merit.limit), count, replace=False)
    fields, found = merit.fields(checks.nominal.beam_response.conj()), []
    for _ in range(_LOOKS):
        highest = merit.highest(fields, count // 4)
        if found and np.isin(merit.highest(fields, 10), rows).all():
            break
        rows = np.union1d(rows, highest)
        problem = PhaseProblem(checks, merit.among(rows))
        run = problem.search(starts, random) if phases is None else problem.resume(phases)
        phases, weights = run.phases, problem.weights(run.phases)
        fields = merit.fields(weights)
        found.append((merit.score(weights[:, None], fields[:, None])[0], problem, run))
    return min(found, key=lambda entry: entry[0])[1:]


@dataclass(frozen=True)
class _Descent:
    phases: Reals
    multipliers: Reals
    value: float = np.inf


class PhaseProblem:
    """The goal as a smooth function of the controls' phases."""

    def __init__(self, checks: Checks, merit: Merit | None = None) -> None:
        self._checks, self._members = checks, members(checks.array)
        self._merit = merit = merit or _merit(checks)
        self._norm = float(np.sqrt(checks.array.live.sum()))
        self.cophasal: Reals = -np.angle(checks.nominal.beam_response @ self._members)
        loss_db = checks.goal.max_loss_db
        loss = np.inf if loss_db is None else amplitude(loss_db)
        self.limits: Reals = 0.998 * np.append(loss, merit.limit[~merit.is_free])
        """On the loss, then on each row that has a stated level, as amplitudes."""

    @cached_property
    def _operator(self) -> Operator:
        return self._merit.operator()

    def __getstate__(self) -> dict[str, Any]:
        """The engine's plans cannot leave their process."""
        return {name: value for name, value in vars(self).items() if name != "_operator"}

    def weights(self, phases: Reals) -> Complexes:
        return self._members @ np.exp(1j * phases)

    def search(self, starts: int | None, random: np.random.Generator) -> _Descent:
        starts = starts or int(
            np.clip(1e6 / (len(self._merit.limit) + 20 * len(self.cophasal)), 6, 48)
        )
        spreads = np.linspace(0.05, 0.9, starts)[:, None]
        phases = self.cophasal + spreads * random.normal(size=(starts, len(self.cophasal)))
        runs = [_Descent(start, np.zeros(len(self.limits))) for start in phases]
        for sharpness, stiffness in _STAGES:
            descend = partial(self.descend, sharpness=sharpness, stiffness=stiffness)
            runs = sorted(as_many(descend, runs, "descents") or runs, key=lambda run: run.value)
            runs = runs[: (len(runs) + 1) // 2]
        return runs[0]

    def resume(self, phases: Reals) -> _Descent:
        """From the solution of a like problem, which needs none of the bluntest stages."""
        run = _Descent(phases, np.zeros(len(self.limits)))
        for stage in _STAGES[2:]:
            run = self.descend(run, *stage)
        return run

    def descend(self, run: _Descent, sharpness: float, stiffness: float) -> _Descent:
        from scipy.optimize import minimize

        settings, options = (sharpness, stiffness, run.multipliers), {"maxiter": 300, "maxcor": 30}
        result = minimize(
            lambda phases: self.cost(phases, *settings)[:2],
            run.phases,
            method="L-BFGS-B",
            jac=True,
            options=options,
        )
        value, _, multipliers = self.cost(result.x, *settings)
        return _Descent(result.x, multipliers, value)

    def cost(
        self, phases: Reals, sharpness: float, stiffness: float, multipliers: Reals
    ) -> tuple[float, Reals, Reals]:
        """The value in nepers, its gradient, and the next multipliers."""
        merit, weights = self._merit, self.weights(phases)
        field = self._operator.forward(weights)
        size = np.maximum(np.abs(field), 1e-30)
        height = np.maximum(size + self._norm * merit.reach, 1e-3 * size)
        beams = height[: merit.beams]
        levels = height[merit.beams :] / beams[merit.point]

        # These two gather the derivatives in the logarithms of the levels and of the beams.
        pull, beam_pull, push = np.zeros(len(levels)), np.zeros(len(beams)), 0 * weights
        if self._checks.goal.objective == "sidelobes":
            value, pull[merit.is_free] = _soft_max(np.log(levels[merit.is_free]), sharpness)
        else:
            radiated = merit.power_matrix @ weights
            power = abs(np.vdot(weights, radiated))
            value, push, beam_pull[0] = np.log(power**0.5 / beams[0]), radiated / power, -1
        limited = np.append(self._checks.best_gain * self._norm / beams[0], levels[~merit.is_free])
        forces = np.maximum(multipliers + stiffness * (limited - self.limits), 0)
        value += (forces @ forces - multipliers @ multipliers) / (2 * stiffness)
        pull[~merit.is_free] = (forces * limited)[1:]
        beam_pull[0] -= forces[0] * limited[0]
        beam_pull -= np.bincount(merit.point, pull, merit.beams)

        pulls = np.concatenate([beam_pull, pull]) * field / (size * height)
        push = push + self._operator.adjoint(pulls)
        return float(value), np.imag(push * weights.conj()) @ self._members, forces


def _soft_max(values: Reals, sharpness: float) -> tuple[float, Reals]:
    """A smooth bound on the maximum, and its gradient."""
    top = values.max()
    shares = np.exp(sharpness * (values - top))
    return float(top + np.log(shares.sum()) / sharpness), shares / shares.sum()
