"""What a calibration predicts of a goal, and how far that can be trusted."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...model.analysis import judging
from ...model.analysis.figures import Metrics, lobes_of
from ...model.analysis.goal_checks import Checks
from ...model.analysis.limits import LOBES, Stated, method_limits_db, stated
from ...model.analysis.metrics import evaluate
from ...model.analysis.verdict import Limit, describe_hz
from ...model.arrays.base import Array
from ...model.arrays.model_array import ModelArray
from ...model.directions import Directions
from ...model.goals.goal import Goal
from ...model.hardware.codes import Codes, StateTable
from ...model.hardware.excitation import Excitation
from ...model.peaks.lobes import Lobes, field_of_view
from ...model.peaks.peak_search import survey
from ...model.units import FLOOR_DB, Reals, amplitude, db
from ..fitting.wiring import find_wiring
from .known_array import KnownArray

_PULSES_DB = 1.0  # of a sideband, whose edges and delays are measured at one angle only
_LUCK_DB = 3.0  # by which a real array that was never calibrated might still beat its model
_POWER_DB = 0.05  # of a loss or an efficiency, in which the errors of all channels average

_UNSURE = "the prediction is within its own uncertainty of the limit: measure it, or ease the limit"
_UNCALIBRATED = "the channels' errors are not known: calibrate, and give --calibration"


def predict_codes(known: KnownArray, codes: Codes, table: StateTable, goal: Goal | None) -> Metrics:
    """The figures and the verdict of a state, by a table with its standard errors."""
    return predict(known, Excitation(table.weights(codes)), goal, table.errors(codes))


def predict(
    known: KnownArray, excitation: Excitation, goal: Goal | None, errors: Reals | float = 0.0
) -> Metrics:
    """The figures and the verdict of an excitation whose weights have those standard errors."""
    array = known.array(goal)
    metrics = evaluate(array, excitation, goal)
    if goal is None:
        return metrics
    doubts = Doubts(known, array, excitation, goal, errors)
    limits = [
        limit if limit.value_db is None else doubts.on(replace(limit, origin="predicted"))
        for limit in metrics.limits
    ]
    own_hz = known.model.frequency_hz
    if (
        known.scanned
        and goal.band_hz
        and own_hz
        and judging.in_band(np.array(own_hz), goal.band_hz)
    ):
        # A miss is surest at the one frequency where the patterns were measured.
        single = predict(known, excitation, goal.model_copy(update={"band_hz": None}), errors)
        missed = {(one.name, one.limit_db): one for one in single.limits if one.state == "missed"}
        limits = [
            one if one.state == "missed" else missed.get((one.name, one.limit_db), one)
            for one in limits
        ]
    return metrics.judged_by(limits)


class Doubts:
    """The uncertainty of each limit, for one excitation.

    It is the sum of two things: how far the level moves among plausible arrays that agree with
    every reading, and what the errors of single channels can add to it.
    """

    def __init__(
        self,
        known: KnownArray,
        array: Array,
        excitation: Excitation,
        goal: Goal,
        errors: Reals | float,
    ) -> None:
        self._known = known
        self._array = array
        self._goal = goal
        self._weights = array.drive(excitation, goal.harmonic)
        self._errors = errors * np.abs(self._weights) / (np.abs(excitation.weights) + 1e-30)
        self._is_modulated = excitation.is_modulated
        self._stated = {(one.name, one.limit_db): one for one in stated(goal)}

    def on(self, limit: Limit) -> Limit:
        """The same entry, with its uncertainty."""
        assert limit.value_db is not None
        one = self._stated[limit.name, limit.limit_db]
        if self._known.patterns is None:
            return limit.doubted(_UNCALIBRATED, _LUCK_DB)
        if one.kind == "power":
            return limit.doubted(_UNSURE, *self._spread(limit, np.asarray) + _POWER_DB)
        if one.kind == "sidebands" and not self._is_modulated:
            return limit
        unknown = self._unknown(one)
        if unknown and limit.value_db <= limit.limit_db:  # it can be neither met nor missed
            return limit.doubted(unknown, np.inf)
        if one.kind == "sidebands":
            limit = limit.doubted(_UNSURE, _PULSES_DB, _PULSES_DB)
        elif one.kind == "ripple":
            weakest = amplitude(-limit.value_db - self._contour_db)
            doubts_db = self._spread(limit, np.asarray) + db(1 + self._random(one) / weakest)
            limit = limit.doubted(_UNSURE, *doubts_db)
        else:
            # An error in quadrature with a lobe leaves it as it is, but any error fills a null.
            random = self._random(one) / (1 if one.kind == "null" else 2**0.5)
            under, over = self._spread(limit, amplitude) + random
            limit = judging.widened(limit, under, over, _UNSURE)
        return limit.doubted(unknown) if unknown else limit

    @property
    def _contour_db(self) -> float:
        """How far the coverage's contour falls."""
        assert self._goal.coverage
        lit = survey(self._array, self._goal.coverage, self._goal.beam).directions
        return float(np.ptp(db(self._goal.coverage.wanted(lit))))

    @cached_property
    def _levels_db(self) -> list[list[dict[str, float]]]:
        """The margins on each plausible array, by the kind of its error."""
        goal = self._goal
        weights = self._weights

        def levels_db(array: Array) -> dict[str, float]:
            found = {
                margin.name: margin.value_db for margin in Checks(array, goal).margins(weights)
            }
            if LOBES in method_limits_db(goal):
                lobes = lobes_of(array, weights, goal, goal.beam)
                found[LOBES] = (lobes.rival(lobes.height) or [FLOOR_DB])[0]
            return found

        return [list(map(levels_db, kind)) for kind in self._known.plausible(goal)]

    @cached_property
    def _own_db(self) -> dict[str, float]:
        return {m.name: m.value_db for m in Checks(self._array, self._goal).margins(self._weights)}

    def _spread(self, limit: Limit, scale: Callable[[Any], Reals]) -> Reals:
        """How far under and over a level the plausible arrays reach, on that scale."""
        spread = np.zeros(2)
        for kind in self._levels_db:
            own_db = self._own_db.get(limit.name, limit.value_db)
            changes = scale([each.get(limit.name, own_db) for each in kind]) - scale(own_db)
            spread = np.hypot(spread, [changes.min(initial=0), changes.max(initial=0)])
        return spread

    @cached_property
    def _reference(self) -> float:
        """The field that levels are relative to."""
        if self._goal.is_aimed:
            return float(abs(self._array.field(self._weights, self._goal.beam)))
        return Lobes(self._array, self._weights).highest

    def _random(self, one: Stated) -> float:
        """What the errors of single channels can add to a field, relative to the beam."""
        known = self._known
        array = self._array
        weights = self._weights
        directions = self._directions(one)
        scatter = np.zeros(1) if known.has_seen(one, self._goal) else known.scatter(directions)
        errors = np.hypot(self._errors, scatter[:, None] * np.abs(weights))
        each = np.linalg.norm(array.response(directions) * errors, axis=1)
        channels = np.quantile(each, 0.9)  # where the errors are large, but for a lone peak
        sigma = np.hypot(channels, known.sigma * np.linalg.norm(weights))
        return max(float(judging.SIGMAS * sigma + known.leakage), known.misfit) / self._reference

    def _directions(self, one: Stated) -> Directions:
        if one.direction is not None:
            return one.direction[None]
        area = one.area or field_of_view(self._array)
        directions = survey(self._array, area, self._goal.beam).directions
        return directions[:: len(directions) // 200 + 1]  # the elements' strength changes slowly

    def _unknown(self, one: Stated) -> str | None:
        """Why nothing bounds a level, if nothing does."""
        known = self._known
        goal = self._goal
        model = self._known.model
        if one.kind == "cross-polar":
            return "a calibration holds one polarisation: design judges the model's other one"
        if goal.band_hz and known.over_band(goal) is None:
            band = describe_hz(goal.band_hz)
            return f"the channels are not known over {band}: calibrate with --band"
        if known.has_seen(one, goal) or not isinstance(model, ModelArray):
            return None
        assert known.angles_deg is not None and known.patterns is not None
        assert known.usable is not None
        wiring = find_wiring(model, known.angles_deg, known.patterns, known.usable)
        if np.any(wiring != np.arange(len(model))):
            return "some channels feed other elements than the bench file says: mend the wiring"
        if model.is_flat and np.any(known.unseen(one, goal)[:, 2] < -1e-3):
            return "a model says nothing of the back of a real board: scan there"
        return None
