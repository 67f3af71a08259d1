"""The papers' cases. Each module's `rows` solves its own, and sets them beside the papers'."""

import sys
from collections.abc import Callable
from typing import NamedTuple

from beamloop.model import Array, Goal, Metrics, evaluate
from beamloop.solvers.design import Design
from beamloop.solvers.methods import Method

SEEDS = range(10)


class Row(NamedTuple):
    paper: str
    case: str
    published: str
    ours: str
    remark: str = ""
    """What was used where the paper's input is missing or misprinted."""


class Outcome(NamedTuple):
    """What a search found from one seed."""

    score: float
    """What the seeds are ranked by: the figure that is optimised, with the lowest the best."""
    figure: str
    """That figure in words."""
    details: str = ""
    """All the design's figures, for the paper's row."""
    goal_met: bool = True

    @classmethod
    def of_sidelobes(cls, metrics: Metrics, details: str = "") -> "Outcome":
        level_db = metrics.sidelobe_db
        assert level_db is not None
        return cls(level_db, f"sidelobes {level_db:.2f} dB", details, bool(metrics.goal_met))

    @classmethod
    def of_sidebands(cls, metrics: Metrics, details: str = "") -> "Outcome":
        level_db = metrics.sideband_db
        assert level_db is not None
        figure = "no sidebands" if metrics.efficiency == 1 else f"sidebands {level_db:.2f} dB"
        # Designs with no sidebands all tie, and of those the worst has the highest sidelobes.
        score = level_db + 1e-6 * (metrics.sidelobe_db or 0)
        return cls(score, figure, details, bool(metrics.goal_met))


class Spread(NamedTuple):
    median: Outcome
    """The worse of the two in the middle."""
    worst: Outcome
    misses: int
    """How many seeds missed the goal."""

    @classmethod
    def of(cls, case: str, search: Callable[[int], Outcome]) -> "Spread":
        """Run a search from every seed. Each outcome goes to standard error as it comes."""
        outcomes = []
        for seed in SEEDS:
            outcomes.append(outcome := search(seed))
            verdict = "" if outcome.goal_met else ", goal missed"
            print(
                f"{case}, seed {seed}: {outcome.details or outcome.figure}{verdict}",
                file=sys.stderr,
            )
        outcomes.sort()
        misses = sum(not outcome.goal_met for outcome in outcomes)
        return cls(outcomes[len(outcomes) // 2], outcomes[-1], misses)

    def __str__(self) -> str:
        misses = f"; {self.misses} seeds miss the goal" if self.misses else ""
        return f"worst: {self.worst.details}; median: {self.median.figure}{misses}"


def judge(array: Array | None, goal: Goal, method: Method, seed: int) -> tuple[Design, Metrics]:
    """A method's design from that seed, judged by the goal's limits and by the method's own."""
    found = method.model_copy(update={"seed": seed}).design(array, goal)
    metrics = evaluate(found.array, found.excitation, goal).with_margins(*found.margins)
    return found, metrics.with_min_efficiency(getattr(method, "min_efficiency", None))
