"""Monte Carlo tolerance analysis: how many built arrays would meet a goal."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from ..arrays.base import Array
from ..arrays.model_array import ModelArray
from ..errors import InputError
from ..goals.goal import Goal
from ..hardware.excitation import Excitation
from ..support.parallel_search import as_many
from ..support.toml_tables import Count, Number, Section, Seed
from ..units import FLOOR_DB, Complexes, Reals, amplitude
from .arguments import check_array, check_goal
from .goal_checks import TOLERANCE_DB, Checks, least_margin_db

_Spread = Annotated[Number, Field(ge=0)]
_WILDEST_DB = 100  # far beyond any real error, and still safe from overflow
_SIGMAS_95 = 1.96  # 95% of a normal distribution lies within so many standard deviations
_BATCH = 20  # trials in one task


class Tolerance(Section):
    """The independent errors of each element, and how many arrays are built with them.

    Parameters
    ----------
    gain_db, phase_deg
        The standard deviations of an element's gain and phase.
    position_wl
        That of its position, along each axis.
    failure_rate
        The chance that it is dead.
    trials
        How many random copies of the array are judged.
    seed
        Of the random numbers. The same seed gives the same result.
    """

    gain_db: Annotated[_Spread, Field(le=_WILDEST_DB)] = Field(default=0.0, validation_alias="gain")
    phase_deg: _Spread = Field(default=0.0, validation_alias="phase")
    position_wl: _Spread = Field(default=0.0, validation_alias="position")
    failure_rate: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    trials: Annotated[Count, Field(le=1_000_000)] = 500
    seed: Seed = 0


@dataclass(frozen=True, eq=False)
class Yield:
    """The least margin to the goal and the highest sidelobe of each trial."""

    margins_db: Reals
    sidelobes_db: Reals

    @property
    def fraction(self) -> float:
        """The share of trials that meet the goal."""
        return float(np.mean(self.margins_db >= -TOLERANCE_DB))

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's 95% confidence interval of `fraction`."""
        share = self.fraction
        spread = _SIGMAS_95**2 / len(self.margins_db)
        half = (spread * share * (1 - share) + spread**2 / 4) ** 0.5
        low, high = np.clip((share + spread / 2 + np.array([-half, half])) / (1 + spread), 0, 1)
        return float(low), float(high)

    def summary(self) -> dict[str, object]:
        def percentiles(values: Reals) -> dict[str, float] | None:
            levels = {f"p{p}": float(np.percentile(values, p)) for p in (5, 50, 95)}
            return levels if np.isfinite(values).all() else None

        return {
            "trials": len(self.margins_db),
            "yield": self.fraction,
            "yield_interval": self.interval,
            "margin_db": percentiles(self.margins_db),
            "sidelobe_db": percentiles(self.sidelobes_db),
        }


def estimate_yield(
    array: Array, excitation: Excitation | ArrayLike, goal: Goal, tolerance: Tolerance
) -> Yield:
    """Judge randomly built copies of an array, each with refined peaks, at the goal's harmonic.

    Parameters
    ----------
    array
        As designed. Position errors need a `ModelArray`.
    excitation
        An `Excitation`, or plain weights.
    goal
        It needs at least one limit.
    tolerance
        The errors of each element, the number of trials and their seed.

    Returns
    -------
    Yield
        `fraction` is the share of trials that meet the goal, and `interval` its 95% bounds.
    """
    check_array(array)
    check_goal(goal)
    goal = goal.model_copy(update={"weight_error_db": None})  # the trials are the errors
    checks = Checks(array, goal)
    weights = array.drive(excitation, goal.harmonic)
    if least_margin_db(checks.margins(weights)) is None:
        raise InputError("a yield needs a limit to be met: give a sidelobe region a level")
    if tolerance.position_wl and not isinstance(array, ModelArray):
        raise InputError("position errors need an array with positions, not measured patterns")
    trials = range(tolerance.trials)
    batches = [trials[first : first + _BATCH] for first in trials[::_BATCH]]
    judge = partial(_judge_batch, checks, weights, tolerance)
    if not (results := as_many(judge, batches, "batches of trials")):
        raise KeyboardInterrupt
    return Yield(*np.concatenate(results).T)


def _judge_batch(checks: Checks, weights: Complexes, tolerance: Tolerance, trials: range) -> Reals:
    return np.array([_judge(checks, weights, tolerance, trial) for trial in trials], float)


def _judge(
    checks: Checks, weights: Complexes, tolerance: Tolerance, trial: int
) -> tuple[float | None, float]:
    """The least margin and the highest sidelobe of one built copy."""
    array = checks.array
    goal = checks.goal
    random = np.random.default_rng([tolerance.seed, trial])
    size = len(array)
    errors = amplitude(random.normal(0, tolerance.gain_db, size))
    errors = errors * np.exp(1j * np.radians(random.normal(0, tolerance.phase_deg, size)))
    works = random.random(size) >= tolerance.failure_rate
    weights = np.where(works, weights * errors, 0)
    if not weights.any():
        return FLOOR_DB, 0.0
    if tolerance.position_wl and isinstance(array, ModelArray):
        # A move along y does not show in the φ = 0 cut.
        axes = [1, 0, 1] if array.is_cut else [1, 1, 1]
        moved = array.positions_wl + axes * random.normal(0, tolerance.position_wl, (size, 3))
        checks = Checks(replace(array, positions_wl=moved), goal)
    margins = checks.margins(weights)
    sidelobes = [m.value_db for m in margins if m.name.startswith("sidelobes")]
    return least_margin_db(margins), max(sidelobes, default=np.nan)
