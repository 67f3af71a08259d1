"""The global search, and the polish that ends it.

Good designs leave most elements ON, a few OFF and a few in between, so there is a local minimum for
each choice of those. A short descent already tells a good choice from a bad one. The search makes
many: first from random pulses and the best thinned arrays, then from the best so far with an
element or two exchanged.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle, islice

import numpy as np

from ...model.support.parallel_search import as_many, is_interrupted
from ...model.units import Integers, Reals
from .controls import CENTRE, GAP, PHASE, WIDTH, is_moving
from .cost import Stage
from .descent import Descent, Run
from .sampler import Sampler

_TRIAL = Stage(8, 3, 30)
_HEATS = ((8, Stage(16, 10, 60)), (4, Stage(64, 30, 120)))  # how many runs go on to each stage
_POLISHES = (
    Stage(128, 50, 200),
    Stage(256, 100, 150, tether=0.1),
    Stage(1024, 300, 150, tether=0.5),
    *(Stage(1024, 300, 100, caution, tether=2 * caution) for caution in (1, 2, 4, 8, 16, 32)),
)
_BROOD, _PARENTS = 12, 4
_TRIALS_A_RETIMING = 24  # each costs as much as six trials, so they add a quarter
_EXPLORATIONS = 3  # a goal that is just out of reach costs this many times the search
_SETTLED, _HOPELESS = 0.004, 0.05  # in the cost's unit, one element's field


@dataclass(frozen=True, eq=False)
class Search:
    descent: Descent
    neighbours: Integers
    """For each switch, the nearest others."""

    def __call__(self, fresh: list[Reals], trials: int, random: np.random.Generator) -> Run:
        """The best run, of so many trials in all. They begin with the `fresh` unknowns."""
        runs = _distinct(as_many(self._trial, fresh, "starts") or [self._trial(fresh[0])])
        for done in range(len(fresh), trials, _BROOD):
            if is_interrupted() or self._is_ideal(runs[0]):
                break
            parents = islice(cycle(runs[:_PARENTS]), min(_BROOD, trials - done))
            children = [self._child(parent.unknowns, random) for parent in parents]
            runs = _distinct(runs + as_many(self._trial, children, "starts"))
        best = self.contest(runs[: max(trials // 8, 2)])
        return self._retimed(best, trials // _TRIALS_A_RETIMING, random)

    def contest(self, runs: list[Run]) -> Run:
        """The best, after longer descents that ever fewer go on to."""
        for kept, stage in _HEATS:
            entrants = [self.descent.playable(run) for run in runs[:kept]]
            task = partial(self.descent, stages=[stage])
            runs = _distinct(as_many(task, entrants, "best starts")) or entrants
        return runs[0]

    def _retimed(self, run: Run, count: int, random: np.random.Generator) -> Run:
        """The best of a run and of others with its widths, whose pulses are placed anew.

        Where the pulses lie has local minima of its own, a dB or so apart.
        """
        low, high = self.descent.controls.bounds[:, CENTRE]
        if is_interrupted() or not np.any(is_moving(run.unknowns[WIDTH]) & (low < high)):
            return run
        redrawn = np.repeat(run.unknowns[None], count, axis=0)
        redrawn[:, CENTRE] = random.random((count, len(low)))
        rivals = as_many(self._all_heats, redrawn, "pulse starts")
        return min([run, *rivals], key=lambda rival: rival.value)

    def _all_heats(self, unknowns: Reals) -> Run:
        run = self._trial(unknowns)
        for _, stage in _HEATS:
            run = self.descent(self.descent.playable(run), [stage])
        return run

    def _is_ideal(self, run: Run) -> bool:
        """Whether it holds the limits with no sidebands, where those are all there is to gain."""
        has_no_sidebands = run.value < _SETTLED / 100 and run.excess <= 0
        return has_no_sidebands and self.descent.problem.objective == "sidebands"

    def _trial(self, unknowns: Reals) -> Run:
        descent, bounds = self.descent, self.descent.controls.bounds
        run = descent(Run(np.clip(unknowns, *bounds), bounds), [_TRIAL])
        if descent.controls.max_switches is None:
            return run
        return descent(replace(descent.playable(run), multipliers={}), [_TRIAL])

    def _child(self, parent: Reals, random: np.random.Generator) -> Reals:
        low, high = self.descent.controls.bounds
        child, count = parent.copy(), parent.shape[1]
        width, free = child[WIDTH], np.flatnonzero(low[WIDTH] < high[WIDTH])
        for _ in range(random.integers(1, 3 + count // 48) if free.size else 0):
            odds = 1.02 - width[free]
            one, kind = random.choice(free, p=odds / odds.sum()), random.random()
            if kind < 0.8:
                other = random.choice(self.neighbours[one] if kind < 0.55 else free)
                child[:PHASE, [one, other]] = child[:PHASE, [other, one]]
            else:
                width[one] = random.random() if 0.1 < width[one] < 0.9 else 1 - width[one]
        redrawn = random.random(count) < (1 if free.size else 3) / count**0.5 / 2
        child[CENTRE, redrawn] = random.random(redrawn.sum())
        child[PHASE] += random.normal(size=count) * (random.random(count) < 2 / count)
        regapped = random.random(count) < 2 / count
        child[GAP, regapped] = random.uniform(low[GAP], high[GAP])[regapped]
        return child


def _distinct(runs: list[Run]) -> list[Run]:
    """The best first. Of those that leave the same elements mostly OFF, only the best."""
    found: dict[bytes, Run] = {}
    for run in sorted(runs, key=lambda run: run.value):
        found.setdefault((run.unknowns[WIDTH] > 0.5).tobytes(), run)
    return list(found.values())


def best_run(explore: Callable[[Descent], Run], descent: Descent, sampler: Sampler) -> Run:
    """Explore and polish, and again if the polish cannot hold limits that seemed in reach.

    That run's lobes peaked between the rows. The next exploration has those peaks among its rows,
    and so does not settle on it again.
    """
    found = []
    for _ in range(_EXPLORATIONS):
        explored = explore(descent)
        descent, run = _polish(descent, sampler, explored)
        found.append(run)
        excess, _ = _shortcoming(descent, run)
        if excess <= 0 or explored.excess > _HOPELESS or is_interrupted():
            break
    return min(found, key=partial(_shortcoming, descent))


def _polish(descent: Descent, sampler: Sampler, run: Run) -> tuple[Descent, Run]:
    """Descend with the true peaks among the rows, ever further inside the limits, until they hold.

    Peaks move as the pulses do, so each descent is on a shorter tether than the last. The run that
    is kept is the best of those that hold the limits, or else the one that came nearest.
    """
    descent = with_peaks(descent, sampler, run)
    tried = []
    for stage in _POLISHES:
        run = descent.watching(descent.playable(descent(descent.playable(run), [stage])))
        descent = with_peaks(descent, sampler, run)
        checked = descent.cost(run, stage)
        tried.append(run)
        is_settled = checked.excess <= 0 and checked.value < run.value + _SETTLED
        if len(tried) > 2 and (is_settled or run.excess > _HOPELESS):
            break
    return descent, min(tried, key=partial(_shortcoming, descent))


def _shortcoming(descent: Descent, run: Run) -> tuple[float, float]:
    """How far the worst limit is passed, and then the objective."""
    cost = descent.cost(replace(run, multipliers={}), _POLISHES[-1])
    return cost.excess, cost.objective


def with_peaks(descent: Descent, sampler: Sampler, run: Run) -> Descent:
    """The same descent, with rows at the run's true peaks, wherever its elements have moved to."""
    problem, excitation = descent.problem, descent.controls.excitation(run.unknowns)
    shift_wl = descent.controls.setting(run.unknowns).shift_wl
    if shift_wl is None:
        found = sampler.peaks(excitation, run.harmonics)
    else:
        moved = sampler.moved(shift_wl)
        found = moved.peaks(excitation, run.harmonics).moved(-shift_wl)
        if problem.power_matrix is not None:
            problem = replace(problem, power_matrix=moved.checks.array.power_matrix())
    return replace(descent, problem=replace(problem, rows=problem.rows | found))
