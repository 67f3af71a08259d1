"""At which angles to stop."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...model import layouts
from ...model.analysis.goal_checks import Checks
from ...model.analysis.limits import in_one_pattern
from ...model.arrays.base import Array
from ...model.arrays.measured_array import MeasuredArray
from ...model.directions import angle_of, cut, in_cut
from ...model.errors import InputError
from ...model.goals.goal import Goal
from ...model.patterns.interpolation import Samples
from ...model.peaks.peak_search import survey
from ...model.units import Reals
from .settings import LoopSettings

_STEPS_DEG = (5, 4, 3, 2.5, 2, 1.5, 1.2, 1, 0.75, 0.5, 0.35, 0.25)
_SPLINE_ERROR = 0.0018  # −55 dB, relative to the strongest direction
_STEP_SLACK = 0.05  # the share of a step by which a length may exceed it and still count as one
_NO_FIELD = 1e-6  # −120 dB: an element's null, or its back


@dataclass(frozen=True)
class Stops:
    """Where the element patterns are measured (`stops_deg`) and the code tables (`anchor_deg`)."""

    stops_deg: Reals
    anchor_deg: float
    step_deg: float
    nulls_deg: tuple[float, ...] = ()
    goal_deg: tuple[float, ...] = ()
    """The angles that the goal names: nulls, the beam and the ends of its regions."""

    @classmethod
    def of(
        cls,
        model: Array,
        limits_deg: tuple[float, float] | None,
        settings: LoopSettings,
        goal: Goal | None = None,
    ) -> "Stops":
        if limits_deg is None or limits_deg[0] == limits_deg[1]:
            angle = settings.source_deg if limits_deg is None else limits_deg[0]
            if np.abs(model.response(cut(angle))[0, model.live]).min() < _NO_FIELD:
                raise InputError(f"[loop] source: not every element radiates towards {angle:g}°")
            return cls(np.array([angle]), angle, 0.0)
        named = [] if goal is None else named_angles(goal)
        # Behind the array is scanned only as far as the goal reaches.
        low = max(limits_deg[0], min([-90, *named]))
        high = min(limits_deg[1], max([90, *named]))
        low, high = (low, high) if low < high else limits_deg
        named = [angle for angle in named if low <= angle <= high]
        step = settings.step_deg or _widest_step(model, low, high)
        boresight = float(np.clip(0, low, high))
        anchor = boresight if goal is None else float(np.clip(angle_of(goal.beam), low, high))
        wanted = [low, high, *named, boresight]
        if isinstance(model, MeasuredArray) and _is_as_fine(step, model.samples.spacing_deg):
            # Patterns too rough to interpolate are measured where they were measured before.
            wanted += [a for a in angle_of(model.directions).round(2) if low <= a <= high]
        stops = fill(wanted, step, apart_deg=step / 3)
        anchor = float(stops[np.abs(stops - anchor).argmin()])
        if goal is None:
            nulls = []
        elif goal.difference:  # its beam, which is named next, is a null too
            nulls = named[: len(goal.nulls) + 1]
        else:
            nulls = named[: len(goal.nulls)]
        return cls(stops, anchor, step, tuple(nulls), tuple(named))

    @property
    def can_scan(self) -> bool:
        return len(self.stops_deg) > 1

    def angles(self, step_deg: float, extra_deg: Iterable[float] = ()) -> Reals:
        """Even steps over the same range, through the goal's angles and any others."""
        wanted = [*self.goal_deg, *self.stops_deg[[0, -1]], *extra_deg]
        return self._within(fill(wanted, step_deg, min(step_deg, self.step_deg) / 8))

    def check_angles(self, steps: float, peaks_deg: Iterable[float] = ()) -> Reals:
        """A scan that judges a state, at that multiple of the step. A null is read three times."""
        angles = self.angles(steps * self.step_deg, peaks_deg)
        return np.sort([*angles, *self._within(np.repeat(self.nulls_deg, 2))])

    def critical_angles(self, peaks_deg: Reals, channels: int) -> Reals:
        """The goal's angles, the highest peaks, and enough others to tell the channels apart."""
        wanted = [*self.goal_deg, *peaks_deg[: channels + channels // 4], *self.stops_deg[[0, -1]]]
        gap_deg = max(np.ptp(self.stops_deg) / (channels + 1), self.step_deg)
        return self._within(fill(wanted, gap_deg, self.step_deg / 4))

    def _within(self, angles_deg: Reals) -> Reals:
        return np.clip(angles_deg, *self.stops_deg[[0, -1]])


def fill(wanted_deg: Sequence[float], step_deg: float, apart_deg: float = 0.005) -> Reals:
    """The wanted angles, less any too near an earlier one, with even steps between them."""
    kept: list[float] = []
    for angle in wanted_deg:
        if all(abs(angle - other) >= apart_deg for other in kept):
            kept.append(angle)
    kept.sort()
    pieces = [np.array(kept)]
    for low, high in pairwise(kept):
        count = int(np.ceil((high - low) / step_deg - _STEP_SLACK))
        pieces.append(np.round(np.linspace(low, high, count + 1)[1:-1], 2))
    return np.unique(np.concatenate(pieces))


def check_reach(goal: Goal, limits_deg: tuple[float, float]) -> None:
    """Refuse a goal that a scan between these limits cannot judge."""
    if not in_cut(np.vstack([goal.beam, goal.nulls])).all():
        raise InputError(
            "[goal]: a turntable sees only the φ = 0 cut: give beam and nulls as angles"
        )
    named = {"beam": [angle_of(goal.beam)], "nulls": angle_of(goal.nulls)}
    named["sidelobes"] = [end for region in goal.sidelobes for end in region.angle_deg or ()]
    named["coverage"] = (goal.coverage.angle_deg or []) if goal.coverage else []
    for key, angles in named.items():
        for angle in angles:
            if not limits_deg[0] - 1e-6 <= angle <= limits_deg[1] + 1e-6:
                raise InputError(
                    f"[goal] {key}: {angle:g}° is outside the scan's limits of "
                    f"{limits_deg[0]:g}° to {limits_deg[1]:g}°: change it, or [positioner] limits"
                )
    # This raises for a region that has nothing within reach.
    reach = cut(fill(limits_deg, 0.05))
    Checks(MeasuredArray(reach, np.ones((len(reach), 1), complex)), in_one_pattern(goal))


def named_angles(goal: Goal) -> list[float]:
    """The nulls, the beam and the ends of the regions, in the φ = 0 cut."""
    angles = np.round(angle_of(np.vstack([goal.nulls, goal.beam])), 9).tolist()
    for region in filter(None, (*goal.sidelobes, goal.coverage)):
        where = survey(layouts.line(2), region, goal.beam)
        ends = angle_of(where.thinned(1e-9)).reshape(-1, 2) if len(where.directions) else []
        for low, high in ends:  # inwards, to the hundredths that a positioner takes
            angles += [np.ceil(100 * low - 1e-3) / 100, np.floor(100 * high + 1e-3) / 100]
    return angles


def _is_as_fine(step_deg: float, spacing_deg: float) -> bool:
    return step_deg <= (1 + _STEP_SLACK) * spacing_deg


def _widest_step(model: Array, low: float, high: float) -> float:
    """The widest step at which a spline still follows the model's element patterns to −55 dB."""
    finest = 0.0
    if isinstance(model, MeasuredArray):
        known = angle_of(model.directions)
        low = max(low, known.min())
        high = min(high, known.max())
        finest = model.samples.spacing_deg
    for step in _STEPS_DEG:
        stops = fill([low, high], step)
        between = cut((stops[1:] + stops[:-1]) / 2)
        if _is_as_fine(step, finest) or not len(between):
            return step
        exact = model.response(between)
        error = Samples(cut(stops), model.response(cut(stops)) + 0j).at(between) - exact
        strongest = np.linalg.norm(exact, axis=1).max()
        if np.median(np.linalg.norm(error, axis=1)) < _SPLINE_ERROR * strongest:
            return step
    return _STEPS_DEG[-1]
