"""Turning a classical method's few parameters until its pattern meets the goal."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import AfterValidator

from ...model.analysis.goal_checks import TOLERANCE_DB, Checks
from ...model.arrays.base import Array
from ...model.errors import InputError, note
from ...model.goals.goal import Goal
from ...model.hardware.excitation import Excitation
from ...model.peaks.lobes import Lobes
from ...model.support.toml_tables import Number
from ...model.units import Complexes, Reals
from ..refusals import check_coverage, check_static, note_directivity_unsought, note_idle_beam

USUAL_SIDELOBE_DB = -30.0
USUAL_RIPPLE_DB = 1.0
RIPPLE_WORTH = 10  # dB of sidelobe that count as much as one of ripple
_PENALTY = 10  # dB of a free region that a dB over a stated level costs
_TRIALS = 50


def check_level(level_db: float) -> float:
    if not -150 <= level_db < 0:
        raise InputError(f"a lobe's level is negative dB down to -150, not {level_db:g}")
    return level_db


Level = Annotated[Number, AfterValidator(check_level)]
Pairs = tuple[tuple[Number, Number], ...]


def complex_numbers(pairs: Pairs | Complexes) -> Complexes:
    """Complex numbers, from themselves or from the [real, imaginary] pairs of a spec file."""
    return np.asarray(pairs) @ [1, 1j] if np.ndim(pairs) == 2 else np.asarray(pairs, complex)


def check_kind(goal: Goal, *, coverage: bool = False, difference: bool = False) -> None:
    """Refuse a kind of goal that the method does not say it takes."""
    if goal.coverage is not None and not coverage:
        raise InputError(
            'this method cannot hold a coverage region: use the method "orchard" on a line, '
            '"elliott-stern" on a disc, or "shaped"'
        )
    check_coverage(goal)
    if goal.difference and not difference:
        raise InputError('this method cannot form a difference pattern: use the method "bayliss"')
    check_static(goal)
    note_idle_beam(goal)
    note_directivity_unsought(goal)


def stated_levels_db(goal: Goal) -> list[float]:
    """The levels of the goal's regions, or else the usual one."""
    return [r.level_db for r in goal.sidelobes if r.level_db is not None] or [USUAL_SIDELOBE_DB]


class Trial(NamedTuple):
    cost_db: float
    knobs: Reals
    excitation: Excitation | None


class Tuner:
    """Judges designs by the goal's sidelobe regions and ripple, which is all that they control."""

    def __init__(self, array: Array, goal: Goal) -> None:
        self._array, self._goal, self._checks = array, goal, Checks(array, goal)
        self._minimises = goal.objective == "sidelobes"
        self._failure: InputError | None = None

    def is_done(self, trial: Trial) -> bool:
        return not self._minimises and trial.cost_db <= TOLERANCE_DB / 2

    def attempt(self, make: Callable[..., Excitation], knobs: Sequence[float] | Reals) -> Trial:
        try:
            excitation = make(*knobs)
        except InputError as error:
            self._failure = self._failure or error
            return Trial(1e9, np.array(knobs), None)
        return Trial(self._cost_db(excitation.weights), np.array(knobs), excitation)

    def improve(
        self, make: Callable[..., Excitation], best: Trial, steps: Sequence[float]
    ) -> Trial:
        """Nelder and Mead's simplex from a trial, until the goal is met or nothing gains."""
        from scipy.optimize import minimize

        def cost_db(knobs: Reals) -> float:
            nonlocal best
            if self.is_done(best):
                raise StopIteration
            trial = self.attempt(make, knobs)
            best = trial if trial.cost_db < best.cost_db - TOLERANCE_DB / 10 else best
            return trial.cost_db

        simplex = best.knobs + np.vstack([np.zeros(len(steps)), np.diag(steps)])
        options = {"initial_simplex": simplex, "maxfev": _TRIALS}
        with suppress(StopIteration):
            minimize(cost_db, best.knobs, method="Nelder-Mead", tol=0.005, options=options)
        return best

    def best_of(
        self,
        makers: Sequence[Callable[..., Excitation]],
        start: Sequence[float],
        steps: Sequence[float],
    ) -> Trial:
        """The first design that meets the goal as it starts, else the best after tuning each."""
        started = []
        for make in makers:
            started.append((self.attempt(make, start), make))
            if self.is_done(started[-1][0]):
                return started[-1][0]
        tuned = []
        for trial, make in sorted(started, key=lambda pair: pair[0].cost_db):
            if trial.excitation is not None and not any(map(self.is_done, tuned)):
                tuned.append(self.improve(make, trial, steps))
        if not tuned:
            assert self._failure
            raise self._failure
        return min(tuned, key=lambda trial: trial.cost_db)

    def _cost_db(self, weights: Complexes) -> float:
        peak = None if self._goal.is_aimed else Lobes(self._array, weights).highest
        over, free = [0.0], []
        for margin in self._checks.margins(weights, peak):
            if margin.name.startswith("sidelobes") and margin.margin_db is None:
                free.append(margin.value_db)
            elif margin.name.startswith(("sidelobes", "ripple")) and margin.margin_db is not None:
                over.append(-margin.margin_db * (RIPPLE_WORTH if margin.name == "ripple" else 1))
        return max(free) + _PENALTY * max(over) if free else max(over)


def at_level(
    make: Callable[[float], Excitation], array: Array, goal: Goal, sidelobe_db: float | None
) -> Excitation:
    """The design for `sidelobe_db`; with none, for the level that serves the goal's regions."""
    if sidelobe_db is not None:
        return make(check_level(sidelobe_db))
    start_db = min(stated_levels_db(goal))
    if not goal.sidelobes:
        return make(start_db)
    step_db = -5 if goal.objective == "sidelobes" else -0.2
    best = Tuner(array, goal).best_of(
        [lambda level: make(check_level(level))], [start_db], [step_db]
    )
    if best.knobs[0] != start_db:
        note(
            f"the design's own sidelobe level is {best.knobs[0]:.2f} dB, to suit the goal's regions"
        )
    assert best.excitation is not None
    return best.excitation
