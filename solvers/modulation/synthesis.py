"""From an array, a goal and a method's options to pulses: what the methods share."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...model.analysis.goal_checks import Checks
from ...model.arrays.base import Array
from ...model.arrays.model_array import ModelArray
from ...model.errors import InputError
from ...model.goals.goal import Goal
from ...model.hardware.excitation import Excitation
from ...model.support.parallel_search import best_of
from ...model.support.toml_tables import Count, Number, Section, Seed
from ...model.units import Complexes, Integers, Reals
from ..refusals import check_coverage, check_size
from .annealing import anneal
from .controls import CENTRE, GAP, PHASE, REST, WIDTH, Alignment, Controls
from .cost import Problem
from .descent import Descent, Run
from .feed import Distribution
from .sampler import Sampler
from .search import Search, best_run
from .thinned import thinned_widths

MAX_ELEMENTS = 1024
MIN_PULSE = 0.01
_STEPS_A_TRIAL = 10  # of the search among thinned arrays, which then takes a tenth of the time
_ANNEALINGS = 4  # one run in four freezes 2 dB above the rest
_AJAR = 0.05  # a start's pulses stop this short of rest, where their centres would have no effect

Efficiency = Annotated[Number, Field(ge=0, le=1)]
Pulse = Annotated[Number, Field(ge=0, le=0.5)]
Phases = Literal["steered", "fixed", "free"]
Strategy = Literal["gradient", "annealing"]


class Options(Section):
    """Those of `time_modulation`, checked alike whether a spec or a program gives them."""

    min_efficiency: Efficiency | None = None
    feed: Distribution | None = None
    phases: Phases = "steered"
    alignment: Alignment = "free"
    switched: tuple[Count, ...] | None = None
    max_switches: Count | None = None
    min_pulse: Pulse = MIN_PULSE
    search: Strategy = "gradient"
    starts: Count | None = None
    seed: Seed = 0


@dataclass(frozen=True, eq=False)
class Synthesis:
    array: Array
    goal: Goal
    weights: Complexes
    """The static feed, steering included."""
    options: Options
    duty: Reals | None = None
    """Where the duties are given."""
    gap_bounds: Reals | None = None
    """Where the elements of a line may move."""

    def __post_init__(self) -> None:
        check_size(self.array, MAX_ELEMENTS)
        check_coverage(self.goal)
        if self.goal.harmonic:
            raise InputError('this method shapes the carrier: use the method "harmonic-beam"')
        if self.goal.weight_error_db is not None:
            raise InputError("this method cannot allow for a weight_error: remove it")
        if not self.weights[self.array.live].any():
            raise InputError("the feed drives no element that is on")

    def solve(self, start: Excitation | None = None) -> Excitation:
        return self.controls.excitation(self.best_unknowns(start))

    def best_unknowns(self, start: Excitation | None = None) -> Reals:
        explore = partial(self._explore, start, np.random.default_rng(self.options.seed))
        return best_run(explore, self.descent, self.sampler).unknowns

    def _explore(
        self, start: Excitation | None, random: np.random.Generator, descent: Descent
    ) -> Run:
        """The best run on the descent's rows."""
        options, search = self.options, Search(descent, self._neighbours)
        if options.search == "annealing":
            task = partial(_annealed, descent, self._fresh(random))
            runs = options.starts or _ANNEALINGS
            return search.contest(best_of(task, runs, options.seed, "annealing", _ANNEALINGS))
        if start is None:
            trials = options.starts or self._usual_trials()
            return search(self._first_starts(descent, trials, random), trials, random)
        unknowns = self.controls.unknowns(start)
        if (options.starts or 1) > 1:
            return search([unknowns], options.starts or 1, random)
        return search.contest([Run(unknowns, self.controls.bounds)])

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler(Checks(self.array, self.goal))

    @cached_property
    def descent(self) -> Descent:
        checks, least = self.sampler.checks, self.options.min_efficiency
        return Descent.of(Problem.of(checks, self.sampler.grid, self.weights, least), self.controls)

    @cached_property
    def controls(self) -> Controls:
        array, options = self.array, self.options
        labels = np.arange(len(array)) if array.subarrays is None else array.subarrays
        _, leaders, owner = np.unique(labels, return_index=True, return_inverse=True)
        bounds = np.zeros((2, 4, len(leaders)))
        bounds[:, WIDTH] = np.clip(self._width_bounds(owner, leaders), REST, 1 - REST)
        if options.alignment == "free":
            bounds[:, CENTRE] = np.where(bounds[0, WIDTH] < 1 - REST, [[-np.inf], [np.inf]], 0)
        elif options.alignment == "centre":
            bounds[:, CENTRE] = 0.5
        if options.phases == "free":
            bounds[:, PHASE] = [[-np.inf], [np.inf]]
        if self.gap_bounds is not None:
            bounds[:, GAP] = self.gap_bounds
        limits = (options.min_pulse, options.max_switches)
        return Controls(self.weights, array.switching, owner, options.alignment, bounds, *limits)

    def _width_bounds(self, owner: Integers, leaders: Integers) -> Reals:
        array, switched = self.array, self.options.switched
        if self.duty is not None:
            given = array.switching.pulses(Excitation(self.weights, self.duty))[0][leaders]
            return np.array([given, given])
        if switched and max(switched) > len(array):
            raise InputError(
                f"switched names element {max(switched)}, but they run from 1 to {len(array)}"
            )
        has_switch = np.bincount(owner, array.live * self.weights != 0) > 0
        if switched is not None:
            has_switch &= np.isin(np.arange(len(leaders)), owner[np.array(switched, int) - 1])
        return np.array([1.0 - has_switch, np.ones(len(leaders))])

    @cached_property
    def _places(self) -> Reals:
        """Each switch's position, or where only patterns are known, its number."""
        array, leaders = self.array, self.controls.leaders
        return array.positions_wl[leaders] if isinstance(array, ModelArray) else leaders[:, None]

    @cached_property
    def _neighbours(self) -> Integers:
        places = self._places
        nearest = np.argsort(
            np.linalg.norm(places[:, None] - places, axis=2), axis=1, kind="stable"
        )
        return nearest[:, min(1, len(places) - 1) : 5 if self.array.is_cut else 9]

    def _usual_trials(self) -> int:
        """More for more switches, and fewer where each costs more."""
        rows, bounds = self.sampler.grid, self.controls.bounds
        size = (len(rows.lobes) + 4 * (len(rows.sidebands) + len(rows.crossed_sidebands))) * len(
            self.array
        )
        switches = np.sum(bounds[0, WIDTH] < 1 - REST)
        return int(max(min(8 * switches, 240 / (1 + size / 400_000)), 12))

    def _first_starts(
        self, descent: Descent, trials: int, random: np.random.Generator
    ) -> list[Reals]:
        """Random pulses for a quarter of the trials, and thinned arrays for up to as many."""
        count = max(trials // 4, 1)
        starts = [self._fresh(random) for _ in range(count)]
        # Thinning says little of a coverage, whose beam is spread by phases yet to be found.
        if trials == 1 or self.goal.coverage:
            return starts
        if self.controls.moves_elements:
            return starts + [self._density_tapered(random) for _ in range(count)]
        for widths in thinned_widths(descent, count, _STEPS_A_TRIAL * trials, random):
            start = self._fresh(random)
            start[WIDTH] = np.clip(widths, _AJAR, 1 - _AJAR)
            start[PHASE] = 0
            starts.append(start)
        return starts

    def _density_tapered(self, random: np.random.Generator) -> Reals:
        """A line that is dense in the middle. Towards its ends, gaps widen and elements are OFF."""
        start = self._fresh(random)
        outwards = np.abs(np.linspace(-1, 1, len(self.controls)))
        is_off = random.random(len(outwards)) < random.uniform(0, 0.6) * outwards**2
        start[WIDTH] = np.where(is_off, _AJAR, 1 - _AJAR)
        widening = 2 * random.random(len(outwards)) * outwards ** random.uniform(0.5, 2)
        narrowest, widest = self.controls.bounds[:, GAP]
        start[GAP] = narrowest + (widest - narrowest) * np.minimum(widening, 1)
        return start

    def _fresh(self, random: np.random.Generator) -> Reals:
        """Random pulses, most of them wide. Free phases are scattered, or curved for a coverage."""
        low, high = self.controls.bounds
        count = len(self.controls)
        unknowns = np.zeros((4, count))
        unknowns[WIDTH], unknowns[CENTRE] = random.uniform(0.3, 1.5, count), random.random(count)
        unknowns[PHASE] = random.normal(size=count) * random.uniform(0, 0.5)
        if self.goal.coverage:
            unknowns[PHASE] += self._curvature * random.uniform(-1, 1) * 0.4 * count**0.75
        unknowns[GAP] = random.uniform(low[GAP], high[GAP])
        return np.clip(unknowns, low, high)

    @cached_property
    def _curvature(self) -> Reals:
        places = self._places
        squares = np.sum((places - places.mean(axis=0)) ** 2, axis=1)
        return squares / (squares.max() or 1)


def _annealed(
    descent: Descent, start: Reals, index: int, random: np.random.Generator
) -> tuple[float, Run]:
    run = anneal(descent, start, random)
    return run.value, run
