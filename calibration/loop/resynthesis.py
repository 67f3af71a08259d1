"""How the loop synthesises again on the array that it has calibrated."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...model.analysis.limits import less
from ...model.arrays.base import Array
from ...model.arrays.measured_array import MeasuredArray
from ...model.directions import BORESIGHT, Directions
from ...model.errors import note
from ...model.goals.goal import Goal
from ...model.hardware.excitation import Excitation
from ...model.patterns.pattern import Pattern
from ...model.peaks.lobes import field_of_view
from ...model.peaks.peak_search import survey
from ...model.units import Complexes
from ...solvers.cone import convex
from ...solvers.footprints import shaped
from ...solvers.methods import Method

Solver = Callable[[Array, Goal], Excitation]

_GENERAL = ("max-directivity", "linear-program", "phase-only", "on-off")
"""The methods that take measured patterns as they are, besides convex and shaped."""


@dataclass(frozen=True)
class Resynthesis:
    """`ideal` is the design on `model`; `solve` made it, or by default convex or shaped did.

    A general method runs again on the measured patterns. Any other knows only the nominal array,
    so the loop corrects towards the pattern that it designed.
    """

    model: Array
    ideal: Excitation
    solve: Solver | None = None

    @property
    def _method(self) -> str | None:
        return self.solve.name if isinstance(self.solve, Method) else None

    @property
    def follows_design(self) -> bool:
        return self._method not in (None, "convex", "shaped", *_GENERAL)

    def anew(self) -> "Resynthesis":
        """Synthesis from the goal, for an array that can no longer give the design's pattern."""
        note(f'"{self._method}" needs every element, so the goal is synthesised anew on the rest')
        return replace(self, solve=None)

    def aiming(self, goal: Goal) -> "Resynthesis":
        """For a goal with lower limits. A design that is to be followed is made again."""
        if not (self.follows_design and isinstance(self.solve, Method)):
            return self
        return replace(self, ideal=self.solve.held_to(goal)(self.model, goal))

    def __call__(self, array: Array, goal: Goal, near: Complexes | None) -> Excitation:
        """The weights for these patterns; of several equal optima, the one by `near`."""
        if self.follows_design:
            return self._matched(array, near)
        if self._method == "shaped" or (self.solve is None and not goal.is_aimed):
            options: dict[str, Any] = {} if self.solve is None else dict(self.solve)  # type: ignore
            options.pop("name", None)
            start = self._matched(array, None) if near is None else Excitation(near)
            return shaped(array, _guarded(goal), start=start, **options)
        if self.solve is None or self._method == "convex":
            return convex(array, _guarded(goal))
        return self.solve(array, goal)

    def target(self, array: Array, goal: Goal) -> Pattern | None:
        """The pattern to come near to, where the goal has nothing of its own to optimise."""
        if not self.follows_design or goal.optimize or goal.objective != "directivity":
            return None
        directions = self._compared(array)
        return Pattern(directions, self._design(array, directions), "predicted")

    def _compared(self, array: Array) -> Directions:
        """About eight directions an element, where both arrays are known."""
        directions = survey(array, field_of_view(array), BORESIGHT).directions
        directions = directions[:: max(len(directions) // (8 * len(array)), 1)]
        if isinstance(self.model, MeasuredArray):
            return directions[self.model.samples.covers(directions)]
        return directions

    def _design(self, array: Array, directions: Directions) -> Complexes:
        """The designed array factor, under the real elements' mean pattern."""
        real, nominal = (known.response_norm(directions) for known in (array, self.model))
        return self.model.field(self.ideal.carrier, directions) * real / (nominal + 1e-12)

    def _matched(self, array: Array, near: Complexes | None) -> Excitation:
        """The least-squares fit to the design's magnitude, with the phase left free."""
        directions = self._compared(array)
        real, nominal = array.response(directions), self.model.response(directions)
        wanted, inverse = np.abs(self._design(array, directions)), np.linalg.pinv(real, 1e-3)
        if near is None:
            ahead = directions[:, 2].argmax()
            near = self.ideal.carrier * np.exp(1j * np.angle(nominal[ahead] * real[ahead].conj()))
        for _ in range(50):
            near = inverse @ (wanted * np.exp(1j * np.angle(real @ near)))
        return Excitation(near * array.live).normalized()


def _guarded(goal: Goal) -> Goal:
    """The goal under a small weight error, such as real codes and patterns will bring.

    This leaves room under stated levels, and keeps the weights from leaning on measurement noise.
    """
    has_nulls = goal.nulls_deg or goal.difference
    error_db = min(-54.0, goal.null_level_db - 6) if has_nulls else -54.0
    changes = {"weight_error_db": error_db, "max_loss_db": less(goal.max_loss_db, 0.15)}
    if area := goal.coverage:
        changes["coverage"] = area.model_copy(update={"ripple_db": less(area.ripple_db, 0.1)})
    return goal.model_copy(update=changes)
