"""From a time-modulated design to the weights and the table that give it on a calibrated array."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...model.analysis.figures import Metrics
from ...model.analysis.goal_checks import Checks
from ...model.analysis.limits import stated, with_room
from ...model.analysis.metrics import evaluate
from ...model.analysis.sidebands import Sidebands
from ...model.arrays.base import Array
from ...model.errors import collect_notes
from ...model.goals.goal import Goal, Region
from ...model.hardware.excitation import Excitation
from ...model.hardware.switch_table import SwitchTable, played
from ...model.units import Complexes, Reals, amplitude, db
from ...solvers.merit import Merit
from ...solvers.modulation import compile_pulses, harmonic_beam, time_modulation
from ...solvers.thinning import on_off
from ..prediction.headroom import Room, leave_room
from ..prediction.known_array import KnownArray
from ..prediction.predicted_verdict import predict
from ..procedures.probe_switches import SwitchCapabilities
from .codes_through_switches import Score
from .pulse_matching import commanded, match

ROOM_DB = 0.15
"""How far inside the goal's levels a correction aims, at first."""
_TUNED_ERROR = 0.01  # of a beamformer's weight that the loop has measured, relative to it
_NOMINAL_ERROR = 0.12  # and of one from the data sheet's table: about 0.5 dB and 6°
_POWER_ROOM_DB = 0.08  # under a limit on loss or efficiency, which only a prediction can judge
_KEPT = ("alignment", "max_switches", "min_pulse", "seed")
_TRIALS = 24  # of the search, where the switches alone have to make up for the gains
_MOST_RELIEF, _NEAR_ENOUGH_DB = 0.25, 0.2
_UNNOTICED_DB = 0.05
_CODES_ROOM_DB = 0.6  # how far inside the levels a choice of codes still counts as a gain


def weight_error(has_beamformer: bool, is_tuned: bool = True) -> float:
    """The relative standard error of the static weights. A fixed feed is in the calibration."""
    if not has_beamformer:
        return 0.0
    return _TUNED_ERROR if is_tuned else _NOMINAL_ERROR


@dataclass(frozen=True, eq=False)
class Corrector:
    """`method` is the spec's table. Without one, a design's patterns are only matched."""

    model: Array
    goal: Goal
    design: Excitation
    capabilities: SwitchCapabilities
    has_beamformer: bool
    method: Mapping[str, Any] | None = None

    @cached_property
    def ideal(self) -> Metrics:
        return self.predict(self.model, self.design)

    def predict(self, array: Array, excitation: Excitation) -> Metrics:
        return evaluate(array, self._shown(array, excitation), self.goal)

    def judge(self, known: KnownArray, excitation: Excitation, errors: Reals) -> Metrics:
        """The same, with a verdict that allows for those standard errors of the weights."""
        shown = self._shown(known.array(self.goal), excitation)
        return predict(known, shown, self.goal, errors)

    def _shown(self, array: Array, excitation: Excitation) -> Excitation:
        """A static state as plain weights, for it has no sidebands to speak of."""
        if self.design.is_modulated or excitation.is_modulated:
            return excitation
        return Excitation(array.drive(excitation))

    @property
    def uncorrected(self) -> Excitation:
        """The design as the bench would apply it. With no beamformer, the feed has the weights."""
        design = self.design
        weights = design.weights if self.has_beamformer else np.ones(len(design))
        return Excitation(weights, design.duty, design.start)

    def first(self, array: Array) -> tuple[Excitation, float]:
        """The correction while a beamformer's weights can still be anything, and its relief.

        Coupling can leave the best pulses short of the design. A beamformer then relieves them of
        a share of their taper: the least that makes up for it, and a quarter at most.
        """
        design, pulses = self.design, self.model.switching.pulses(self.design)
        if not design.is_modulated:
            return self._thinned(array), 0.0
        if self._aim and not self.has_beamformer:
            start = commanded(array, np.ones(len(array)), *pulses)
            return self.polished(array, start, starts=_TRIALS), 0.0
        switched = np.isin(np.arange(len(array)), self.capabilities.switched)
        start = match(array, self.model, design, self.goal.harmonic, switched, self.has_beamformer)
        found, relief = self.polished(array, start, phases="free"), 0.0
        while self._aim and relief < _MOST_RELIEF:
            if (short_db := self._short_db(array, found)) < _NEAR_ENOUGH_DB:
                break
            more = min(1 - float(amplitude(-short_db)), _MOST_RELIEF - relief)
            width, centre = array.switching.pulses(found)
            start = commanded(array, found.weights * width**more, width ** (1 - more), centre)
            found, relief = self.polished(array, start, phases="free"), relief + more
        return found, relief

    def _thinned(self, array: Array) -> Excitation:
        """A static state: the design's, or that of its method on the calibrated array."""
        states = [self.design.duty * array.live]
        if (
            self.method
            and self.method["name"] == "on-off"
            and len(self.capabilities.switched) == len(array)
        ):
            options = {key: self.method[key] for key in ("count", "starts", "seed")}
            states.append(1.0 * (on_off(array, self.goal, **options).weights != 0))
        found = [Excitation(self.uncorrected.weights, duty) for duty in states]
        return min(found, key=lambda excitation: self._short_db(array, excitation))

    def _short_db(self, array: Array, excitation: Excitation) -> float:
        return _worst_rise_db(self.ideal, self.predict(array, excitation))

    def scorer(self, array: Array, pulses: Excitation) -> Score:
        """How well a beamformer's weights hold the goal's levels, behind these pulses."""
        goal = _stricter(self._aim or self.goal, _CODES_ROOM_DB)
        passed = array.switching.coefficients(pulses, [goal.harmonic])
        merit = Merit(Checks(array, goal), 16 if array.is_cut else 4)

        def score(weights: Complexes) -> Reals:
            objective, excess = merit.parts(weights * passed, merit.matrix @ (weights * passed))
            return excess + objective * (goal.objective == "sidelobes")

        return score

    def polished(
        self, array: Array, start: Excitation, room_db: float = ROOM_DB, **options: Any
    ) -> Excitation:
        """The best pulses near these for the same weights, that much inside the goal's levels."""
        if self.method and self.method["name"] == "harmonic-beam":
            return harmonic_beam(array, _stricter(self.goal, room_db), feed=start.weights)
        if not (self._aim and self.method):
            return start
        switched = np.array(self.capabilities.switched) + 1
        allowed = np.intersect1d(self.method.get("switched") or switched, switched)
        options |= {key: self.method[key] for key in _KEPT if key in self.method}
        options["min_efficiency"] = self._least_efficiency
        goal = _stricter(self._aim, room_db)
        with collect_notes():  # remarks on a draft would be taken for remarks on the result
            return time_modulation(array, goal, start=start, switched=allowed.tolist(), **options)

    def room_db(
        self,
        known: KnownArray,
        array: Array,
        start: Excitation,
        errors: Reals,
        measured: Collection[str] = (),
    ) -> float:
        """How far inside the goal's levels to aim, so that a prediction can judge them."""

        def attempt(rooms_db: Room) -> tuple[float, Metrics]:
            room_db = ROOM_DB + max(rooms_db.values(), default=0)
            polished = self.polished(array, start, room_db)
            return room_db, self.judge(known, polished, errors)

        if len(measured) == len(stated(self.goal)):
            return ROOM_DB
        return leave_room(attempt, measured)

    def compiled(
        self, array: Array, excitation: Excitation, room_db: float = ROOM_DB
    ) -> tuple[SwitchTable, Excitation]:
        """The table and what it plays; refined on the tick grid, where rounding costs anything."""
        table, rounded = self.rounded(excitation)
        if not (self._aim and self.method):
            return table, rounded
        before, after = (self.predict(array, each) for each in (excitation, rounded))
        if _worst_rise_db(before, after) < min(_UNNOTICED_DB, room_db):
            return table, rounded
        goal, least = _stricter(self._aim, room_db), self._least_efficiency
        return self.rounded(excitation, array=array, goal=goal, min_efficiency=least)

    def rounded(self, excitation: Excitation, **refining: Any) -> tuple[SwitchTable, Excitation]:
        capabilities = self.capabilities
        if not excitation.is_modulated:
            return capabilities.table([np.flatnonzero(excitation.duty)]), excitation
        assert capabilities.limits
        (table,) = compile_pulses(
            excitation, capabilities.limits, capabilities.period_s, **refining
        )
        return table, played(table, excitation.weights)

    @property
    def _least_efficiency(self) -> float | None:
        least = self.method.get("min_efficiency") if self.method else None
        return least and min(least * 10 ** (_POWER_ROOM_DB / 10), (1 + least) / 2)

    @cached_property
    def _aim(self) -> Goal | None:
        """The goal that pulses are optimised for, if they can be.

        Given duties may do more than their goal asks, so there it is what the design achieves.
        """
        goal, ideal = self.goal, self.ideal
        if not (self.method and self.design.is_modulated) or goal.harmonic:
            return None
        if self.method["name"] == "time-modulation":
            return goal
        if ideal.sidelobe_db is None or not (goal.sidelobes or goal.is_aimed):
            return None
        achieved = {margin.name: margin.value_db for margin in ideal.margins}
        regions = [
            region.model_copy(update={"level_db": achieved[f"sidelobes {region}"]})
            for region in goal.sidelobes
        ] or [self._beyond_the_beam(ideal.sidelobe_db)]
        return goal.model_copy(update={"sidelobes": tuple(regions), "optimize": "sidebands"})

    def _beyond_the_beam(self, level_db: float) -> Region:
        directions = Sidebands(self.model).survey.directions
        levels_db = db(self.model.field(self.model.drive(self.design), directions))
        apart = np.linalg.norm((directions - self.goal.beam)[:, :2], axis=1)
        widest = apart[levels_db > levels_db.max() + level_db + 0.1].max()
        return Region(beyond=float(apart[apart > widest + 1e-9].min()), level_db=level_db)


def _worst_rise_db(before: Metrics, after: Metrics) -> float:
    """Of the sidelobes, the sidebands, and any level that held before and does not now."""
    pairs = [(before.sidelobe_db, after.sidelobe_db), (before.sideband_db, after.sideband_db)]
    rises = [now - then for then, now in pairs if then is not None and now is not None]
    return max([*rises, min(before.margin_db or 0, 0) - (after.margin_db or 0)])


def _stricter(goal: Goal, room_db: float) -> Goal:
    """The goal with every stated level lowered, for the errors of calibrating and of reading."""
    levels = [one.name for one in stated(goal) if one.kind in ("null", "region", "sidebands")]
    return with_room(goal, dict.fromkeys(levels, room_db) | {"loss": _POWER_ROOM_DB})
