"""A goal, spelled out for one array: every limit at every frequency and scan angle."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from ..arrays.base import Array
from ..arrays.measured_array import MeasuredArray
from ..directions import BORESIGHT, cut, describe, separation_deg
from ..errors import InputError, note
from ..goals.goal import Coverage, Goal, Region
from ..peaks.lobes import field_of_view
from ..peaks.operating_range import OperatingPoint, OperatingRange, over_subarray
from ..peaks.peak_search import Peaks, PointSurvey, Survey, survey
from ..peaks.swept_field import SweptField
from ..peaks.swept_search import Reference, Sweep, SweptPeaks
from ..support.toml_tables import blame
from ..units import Complexes, Reals, amplitude, db

TOLERANCE_DB = 1e-3
"""How far past a limit still counts as met: rounding, and no more."""

_AXIS = "null on the axis"
_NARROW_DEG = 15  # a narrower region is checked at the fine steps of a band or a scan
_RECHECKED = 4  # of the highest levels under an interpolated peak, those whose own peak is found


@dataclass(frozen=True, eq=False)
class Check:
    """A null or a region at one operating point. A level of None is to be minimised."""

    name: str
    level_db: float | None
    point: OperatingPoint
    survey: Survey
    is_null: bool = False


@dataclass(frozen=True, eq=False)
class SweptCheck:
    """A null or a region over the whole band and scan range."""

    name: str
    level_db: float | None
    sweep: Sweep


@dataclass(frozen=True)
class Margin:
    """How one part of a goal fares. `limit_db` is None where the goal sets no limit.

    Over a band or a scan range, `frequency_hz` and `scan_deg` say where the value is worst.
    """

    name: str
    value_db: float
    limit_db: float | None
    frequency_hz: float | None = None
    scan_deg: float | None = None

    @property
    def margin_db(self) -> float | None:
        return None if self.limit_db is None else self.limit_db - self.value_db


class Checks:
    """Built once for an array and a goal, it judges any weights.

    `margins` holds for every frequency of the band and every angle of the scan range. `nulls`,
    `regions` and `coverage` stand at a few steps of them, for a search to work on.
    """

    def __init__(self, array: Array, goal: Goal) -> None:
        self.array = array
        self.goal = goal
        self.error = 0.0 if goal.weight_error_db is None else float(amplitude(goal.weight_error_db))
        self.range = OperatingRange(array, goal)
        self.nominal = self.range.nominal
        self._view = lru_cache(maxsize=32)(partial(_whole_view, array))
        with blame(f"the beam at {describe(goal.beam_deg)}"):
            is_dark = np.abs(self.nominal.beam_response).max() < 1e-12 * self._usual_response()
            if is_dark and (goal.is_aimed or len(array) > 1):  # a whole pattern may be null there
                raise InputError("no element radiates that way: move the beam")
        self.nulls = [check for index in range(len(goal.nulls)) for check in self._null(index)]
        if goal.difference:
            self.nulls += [
                Check(_AXIS, goal.null_level_db, point, where, is_null=True)
                for point in self.range.steps(_AXIS, fine=False)
                for where in [PointSurvey(point.array, point.beam[None])]
            ]
        self.regions = [check for region in goal.sidelobes for check in self._region(region)]
        self.coverage = self._coverage(goal.coverage) if goal.coverage else []

    def __reduce__(self) -> tuple[type, tuple[Array, Goal]]:
        return Checks, (self.array, self.goal)  # another process lays out its own surveys

    def _usual_response(self) -> float:
        return np.abs(self.array.sampled).max() if isinstance(self.array, MeasuredArray) else 1.0

    def _null(self, index: int) -> list[Check]:
        name = _null_name(self.goal, index)
        null = self.goal.nulls[index, None]
        checks = []
        for point in self.range.steps(name, fine=True):
            if separation_deg(null[0], point.beam) < 1e-6:
                raise InputError(f"the {name} is on the beam's scan range: move one of them")
            with blame(f"the {name}"):
                where = PointSurvey(point.array, null)
            checks.append(Check(name, self.goal.null_level_db, point, where, is_null=True))
        return checks

    def _region(self, region: Region) -> list[Check]:
        # A lobe that crosses a wide region is seen in it at some coarse step; a narrow one can
        # be crossed between two.
        spans_deg = (region.angle_deg, region.theta_deg)
        narrow = any(ends and np.ptp(ends) < _NARROW_DEG for ends in spans_deg)
        checks = []
        for point in self.range.steps(region_name(region), fine=narrow and self.array.is_cut):
            if self.goal.coverage is None and region.contains(point.beam, point.beam):
                raise InputError(
                    f"the sidelobe region {region} covers the beam as it scans: "
                    "use beyond, which moves with the beam"
                )
            where = survey(point.array, region, point.beam)
            if where.size:
                checks.append(Check(region_name(region), region.level_db, point, where))
        array = self.array
        ends = region.angle_deg
        if (
            checks
            and ends
            and isinstance(array, MeasuredArray)
            and not array.samples.covers(cut(ends)).all()
        ):
            note(f"the region {region} is judged only in part: {array.samples.describe_range()}")
        if not checks:
            raise InputError(f"the sidelobe region {region} is empty: no {self._kind()} lies in it")
        return checks

    def _coverage(self, area: Coverage) -> list[Check]:
        checks = [
            Check("ripple", area.ripple_db, point, survey(point.array, area, point.beam))
            for point in self.range.steps("ripple", fine=False)
        ]
        if not checks[0].survey.size:
            raise InputError(f"the coverage region {area} is empty: no {self._kind()} lies in it")
        return checks

    def _kind(self) -> str:
        """What the array is judged on."""
        if isinstance(self.array, MeasuredArray):
            return "sample of the patterns"
        return "direction of the φ = 0 cut" if self.array.is_cut else "direction"

    def worst(self, level_db: Callable[[OperatingPoint], float]) -> tuple[float, OperatingPoint]:
        """The highest value of a level anywhere in the band and the scan range, and its place."""
        return self.range.crests(level_db)[0]

    @property
    def all(self) -> list[Check]:
        return self.nulls + self.regions

    @property
    def points(self) -> list[OperatingPoint]:
        """The operating points in use, the nominal one first."""
        return [self.nominal, *self.range.stepped.values()]

    def beam_level(self, point: OperatingPoint, weights: Complexes) -> float:
        """|F(beam)|, less the most that the weight error can take from it."""
        loss = self.error * np.linalg.norm(weights) * np.linalg.norm(point.beam_response)
        return max(float(abs(point.beam_response @ weights) - loss), 1e-300)

    def peaks(self, check: Check, weights: Complexes, within_db: float = 0.0) -> Peaks:
        """The maxima of |F| in a check's region, with the most that the weight error can add."""
        return check.survey.peaks(
            weights * check.point.steering, within_db, self._error_norm(weights)
        )

    @cached_property
    def best_gain(self) -> float:
        """The largest |F(beam)| that weights of unit norm can give."""
        sizes = np.maximum(over_subarray(self.array, self.array.live + 0j).real, 1)
        sums = over_subarray(self.array, self.nominal.beam_response)
        return float(np.linalg.norm(self.array.live * sums / sizes))

    def loss_db(self, weights: Complexes, peak: float | None = None) -> float:
        """How far |F(beam)|² / Σ|w|² lies below the most that this array can give.

        The pattern's `peak` stands for F(beam) where the goal wants no field towards the beam.
        """
        most = self.best_gain * np.linalg.norm(weights[self.array.live])
        field = peak if peak and not self.lights_beam else self.nominal.beam_response @ weights
        return max(float(db(most) - db(field)), 0.0)

    @cached_property
    def lights_beam(self) -> bool:
        """Whether the beam is neither a difference pattern's null nor outside the coverage."""
        goal = self.goal
        area = self.goal.coverage
        return not goal.difference and (area is None or bool(area.contains(goal.beam, goal.beam)))

    def ripple_db(self, check: Check, weights: Complexes) -> float:
        """Peak to peak about the coverage's contour."""
        assert self.goal.coverage
        drive = weights * check.point.steering
        contour = self.goal.coverage.wanted
        crests, troughs = check.survey.extremes(drive, contour, self._error_norm(weights))
        return float(db(crests.highest) - db(troughs.heights.min()))

    def ripple_at(self, weights: Complexes, point: OperatingPoint) -> float:
        assert self.goal.coverage
        where = survey(point.array, self.goal.coverage, point.beam)
        return self.ripple_db(Check("ripple", None, point, where), weights) if where.size else 0.0

    def peak_level(self, point: OperatingPoint, weights: Complexes) -> float:
        """The pattern's peak, less the most that the weight error can take from it."""
        view = self._view(point.frequency_hz)
        return max(
            view.peaks(weights * point.steering, 0, -self._error_norm(weights)).highest, 1e-300
        )

    def _error_norm(self, weights: Complexes) -> float:
        return self.error * float(np.linalg.norm(weights))

    @cached_property
    def swept(self) -> list[SweptCheck]:
        """The nulls and the regions, in the order of `all`; none without a band or a scan range."""
        goal = self.goal
        span = self.range
        if span.is_nominal:
            return []
        parts = [
            SweptCheck(_null_name(goal, index), goal.null_level_db, Sweep(span, null[None]))
            for index, null in enumerate(goal.nulls)
        ]
        if goal.difference:
            parts.append(SweptCheck(_AXIS, goal.null_level_db, Sweep(span, None)))
        return parts + [
            SweptCheck(region_name(region), region.level_db, Sweep(span, region))
            for region in goal.sidelobes
        ]

    @cached_property
    def swept_field(self) -> SweptField:
        return SweptField(self.range)

    def reference(self, weights: Complexes, is_peak: bool = False) -> Reference:
        """At any settings, the field towards the beam, or else the pattern's peak."""
        if not is_peak:
            beam = partial(self.swept_field.beam_heights, weights, self._error_norm(weights))
            least = 1e-15 * self.best_gain * np.linalg.norm(weights) + 1e-150  # rounding error
            return lambda settings: np.maximum(beam(settings), least)
        # The peak follows the beam and changes slowly, so a few steps give it everywhere.
        return self.range.interpolate(lambda point: self.peak_level(point, weights))

    def swept_peaks(
        self, check: SweptCheck, weights: Complexes, reference: Reference, floor: float = np.inf
    ) -> SweptPeaks:
        """The highest level of a null or a region, and its other maxima above `floor`."""
        return check.sweep.peaks(weights, self._error_norm(weights), reference, floor)

    def margins(self, weights: Complexes, peak: float | None = None) -> list[Margin]:
        """The worst case of each null, region and limit, and where in the band and scan it is.

        Levels are relative to the beam, or to the pattern's peak at the same frequency and scan
        angle if the goal says so or `peak`, the nominal pattern's, is given.
        """
        goal = self.goal
        if peak is None and not goal.is_aimed:
            peak = self.peak_level(self.nominal, weights)
        if self.range.is_nominal:
            lessened = self.peak_level(self.nominal, weights) if peak and self.error else peak
            margins = self.margins_at_steps(weights, lessened)
        else:
            reference = self.reference(weights, is_peak=bool(peak))
            margins = _worst_of_each(
                [self._swept_margin(part, weights, reference, bool(peak)) for part in self.swept]
            )
            if goal.coverage:
                ripple_db, point = self.worst(partial(self.ripple_at, weights))
                margins.append(_margin("ripple", ripple_db, goal.coverage.ripple_db, point))
        if goal.max_loss_db is not None:
            margins.append(Margin("loss", self.loss_db(weights, peak), goal.max_loss_db))
        return margins

    def margins_at_steps(self, weights: Complexes, peak: float | None = None) -> list[Margin]:
        """What a search sees: the levels and the ripple at its steps, under one `peak` if any."""
        margins = []
        for check in self.all:
            reference = peak or self.beam_level(check.point, weights)
            level_db = float(db(self.peaks(check, weights).highest) - db(reference))
            margins.append(_margin(check.name, level_db, check.level_db, check.point))
        for check in self.coverage:
            ripple_db = self.ripple_db(check, weights)
            margins.append(_margin(check.name, ripple_db, check.level_db, check.point))
        return _worst_of_each(margins)

    def _swept_margin(
        self, check: SweptCheck, weights: Complexes, reference: Reference, is_peak: bool
    ) -> Margin:
        peaks = self.swept_peaks(check, weights, reference)
        top = check.sweep.distinct(peaks).select(slice(_RECHECKED if is_peak else 1))
        points = [self.range.point(setting) for setting in top.settings]
        levels: Reals = top.levels
        if is_peak:
            exact = [self.peak_level(point, weights) for point in points]
            levels = levels * reference(top.settings) / exact
        return _margin(check.name, float(db(levels.max())), check.level_db, points[levels.argmax()])


def _whole_view(array: Array, frequency_hz: float | None) -> Survey:
    return survey(array.at(frequency_hz), field_of_view(array), BORESIGHT)


def _null_name(goal: Goal, index: int) -> str:
    return f"null at {describe(goal.nulls_deg[index])}"


def region_name(region: Region) -> str:
    return f"sidelobes {region}"


def _margin(name: str, value_db: float, limit_db: float | None, point: OperatingPoint) -> Margin:
    return Margin(name, value_db, limit_db, point.frequency_hz, point.scan_deg)


def _worst_of_each(margins: list[Margin]) -> list[Margin]:
    worst: dict[tuple[str, float | None], Margin] = {}
    for margin in margins:
        key = (margin.name, margin.limit_db)
        if key not in worst or margin.value_db > worst[key].value_db:
            worst[key] = margin
    return list(worst.values())


def least_margin_db(margins: list[Margin] | tuple[Margin, ...]) -> float | None:
    """The margin of the tightest stated limit, or None if the goal states none."""
    return min((m.margin_db for m in margins if m.margin_db is not None), default=None)


def holds(margins: list[Margin] | tuple[Margin, ...]) -> bool:
    return (least_margin_db(margins) or 0.0) >= -TOLERANCE_DB
