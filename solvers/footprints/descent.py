"""Quasi-Newton descent on a goal, in rounds that stiffen its bounds and exchange their rows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...model.analysis.goal_checks import Checks
from ...model.directions import Directions
from ...model.units import NEPER_DB, Complexes, Reals
from ..basis import members
from .cost import Cost, norm_levels
from .criteria import Criteria, vector
from .mask import Mask
from .metric import MOST_UNKNOWNS, Metric
from .weak import clip_range

_STIFFNESS = np.minimum(20 * 1.8 ** np.arange(24), 2000)  # round by round
_ROUGH_ROUNDS = 3  # these do not seek the peaks between the mask's directions
_PATIENCE, _HOPELESS = 14, 0.3 / NEPER_DB  # after so many rounds, such an excess will not be closed

Rank = tuple[bool, float]


@dataclass(frozen=True, eq=False)
class Problem:
    """What the descents on one goal share. `controls` takes their unknowns to the weights."""

    checks: Checks
    axis: Directions
    controls: sparse.csr_array
    metric: Metric
    power: Complexes | None
    dynamic_range_db: float | None = None

    @classmethod
    def of(cls, checks: Checks, axis: Directions) -> "Problem":
        array, controls = checks.array, members(checks.array)
        # A large array radiates nearly in proportion to ‖w‖², which needs no matrix.
        needs_power = checks.goal.objective == "directivity" and len(array) <= MOST_UNKNOWNS
        power = array.power_matrix() if needs_power else None
        return cls(checks, axis, controls, Metric(Mask(checks, axis), controls), power)

    def ranged(self, dynamic_range_db: float | None, weights: Complexes) -> "Problem":
        """With any limit on the amplitudes, and without the elements whose weights are zero."""
        controls = sparse.csr_array(self.controls[:, np.flatnonzero(self.controls.T @ weights)])
        metric = Metric(Mask(self.checks, self.axis), controls)
        return replace(self, controls=controls, metric=metric, dynamic_range_db=dynamic_range_db)

    @cached_property
    def size(self) -> int:
        return self.controls.shape[1]  # type: ignore


class Descent:
    """The search from one start."""

    def __init__(self, problem: Problem, start: Complexes) -> None:
        self._problem, checks, columns = problem, problem.checks, problem.controls.tocsc()
        self._gather, self._is_ranged = columns.T, problem.dynamic_range_db is not None
        leaders = columns.indices[columns.indptr[:-1]]
        self._mask = Mask(checks, problem.axis, leaders if self._is_ranged else None)
        self._criteria = Criteria.of(checks, problem.dynamic_range_db)
        self._prices = np.zeros(len(self._criteria.limits))
        self._unknowns = self._gather @ start / np.diff(columns.indptr)
        self._iterations = int(np.clip(12_000 / problem.size, 50, 200))
        self._levels: dict[str, float] = {}

    def rough(self) -> tuple[float, Complexes]:
        """A few rounds, enough to tell good starts from poor ones: the cost, and the weights."""
        costs = []
        for stiffness in _STIFFNESS[:_ROUGH_ROUNDS]:
            self._judge(refine=False)
            costs.append(self._round(stiffness, self._iterations // 2))
        return costs[-1], self._problem.controls @ self._unknowns

    def finish(self, suffice: bool = False) -> tuple[Rank, Complexes]:
        """Rounds until they gain no more: the best rank that was met, and its weights.

        With `suffice` the start is taken to be near, so the bounds are stiff from the first round,
        and the first weights that hold every limit end it.
        """
        least_gain_db = np.clip(self._problem.size / 4000, 0.01, 0.1)
        best, objectives_db = self._judge(refine=True), []
        first = _ROUGH_ROUNDS + 1 if suffice else 1
        for number, stiffness in enumerate(_STIFFNESS[first - 1 :], first):
            self._round(stiffness, self._iterations)
            found = self._judge(refine=number >= _ROUGH_ROUNDS)
            if number < _ROUGH_ROUNDS:
                continue
            best = min(best, found, key=lambda pair: pair[0])
            (is_broken, best_db), levels = best[0], vector(self._levels)
            if suffice and not is_broken:
                break
            objectives_db.append(NEPER_DB * self._criteria.objective @ levels)
            excess = self._criteria.excess(levels)
            if is_broken and number > _PATIENCE and excess.max() > _HOPELESS:
                break
            recent_db = [best_db, *objectives_db[-3:]]
            if not is_broken and len(recent_db) > 3 and np.ptp(recent_db) < least_gain_db:
                break
            if number > 2 * _ROUGH_ROUNDS:
                affordable_db = least_gain_db / (4 * self._prices + 1e-3)
                self._criteria = self._criteria.with_room_for(excess, affordable_db)
        return best

    def _judge(self, refine: bool) -> tuple[Rank, Complexes]:
        """The rank of the present weights. It also readies the mask for the next round."""
        problem = self._problem
        weights = problem.controls @ clip_range(self._unknowns, problem.dynamic_range_db)
        norm, power = norm_levels(weights, problem.power)[0]
        self._levels = self._mask.update(weights, refine) | {"norm": norm, "power": power}
        return self._criteria.rank(vector(self._levels)), weights

    def _round(self, stiffness: float, iterations: int) -> float:
        from scipy.optimize import minimize

        problem, criteria, origin = self._problem, self._criteria, self._unknowns
        cost = Cost(
            self._mask, criteria, self._prices, stiffness, problem.checks.error, problem.power
        )
        ranged = clip_range(origin, problem.dynamic_range_db) if self._is_ranged else None
        steps = problem.metric.steps(self._levels, criteria.ripple, ranged)

        def moved(step: Reals) -> Complexes:
            return origin + np.dot(steps, step.view(complex))

        def cost_of(step: Reals) -> tuple[float, Reals]:
            value, gradient = cost(problem.controls @ moved(step))
            return value, np.dot((self._gather @ gradient).conj(), steps).conj().view(float)

        options = {"maxiter": iterations, "maxcor": 20, "ftol": 1e-9, "gtol": 1e-7}
        still = np.zeros(2 * problem.size)
        found = minimize(cost_of, still, jac=True, method="L-BFGS-B", options=options)
        self._unknowns = moved(found.x)
        self._prices = cost.settle(problem.controls @ self._unknowns)
        return float(found.fun * NEPER_DB)
