"""A goal, spelled out for one array: every limit at every frequency and scan angle."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from .array import Array, MeasuredArray
from .directions import cut, describe, separation_deg
from .errors import InputError, note
from .goal import Coverage, Goal, Region
from .operating import OperatingPoint, OperatingRange, over_subarray
from .schema import blame
from .survey import Peaks, PointSurvey, Survey, survey
from .units import Complexes, amplitude, db

TOLERANCE_DB = 1e-3
"""How far past a limit still counts as met: rounding, and no more."""


@dataclass(frozen=True, eq=False)
class Check:
    """A null or a region at one operating point. A level of None is to be minimised."""

    name: str
    level_db: float | None
    point: OperatingPoint
    survey: Survey
    is_null: bool = False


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
    """Built once for an array and a goal, it judges any weights."""

    def __init__(self, array: Array, goal: Goal) -> None:
        self.array, self.goal = array, goal
        self.error = 0.0 if goal.weight_error_db is None else float(amplitude(goal.weight_error_db))
        self.range = OperatingRange(array, goal)
        self.nominal = self.range.nominal
        self._points: dict[tuple[float | None, float | None], OperatingPoint] = {}
        self._points[None, None] = self.nominal
        with blame(f"the beam at {describe(goal.beam_deg)}"):
            if np.abs(self.nominal.beam_response).max() < 1e-12 * self._usual_response():
                raise InputError("no element radiates that way: move the beam")
        self.nulls = [check for index in range(len(goal.nulls)) for check in self._null(index)]
        if goal.difference:
            self.nulls += [
                Check("null on the axis", goal.null_level_db, point, where, is_null=True)
                for point in self._operating_points(fine=False)
                for where in [PointSurvey(point.array, point.beam[None])]
            ]
        self.regions = [check for region in goal.sidelobes for check in self._region(region)]
        self.coverage = self._coverage(goal.coverage) if goal.coverage else []

    def __reduce__(self) -> tuple[type, tuple[Array, Goal]]:
        return Checks, (self.array, self.goal)  # another process lays out its own surveys

    def _usual_response(self) -> float:
        return np.abs(self.array.sampled).max() if isinstance(self.array, MeasuredArray) else 1.0

    def _null(self, index: int) -> list[Check]:
        name, null = f"null at {describe(self.goal.nulls_deg[index])}", self.goal.nulls[index, None]
        checks = []
        for point in self._operating_points(fine=True):
            if separation_deg(null[0], point.beam) < 1e-6:
                raise InputError(f"the {name} is on the beam's scan range: move one of them")
            with blame(f"the {name}"):
                where = PointSurvey(point.array, null)
            checks.append(Check(name, self.goal.null_level_db, point, where, is_null=True))
        return checks

    def _region(self, region: Region) -> list[Check]:
        # A lobe that crosses a wide region is seen in it at some coarse step; a narrow one can
        # be crossed between two.
        narrow = any(ends and np.ptp(ends) < 15 for ends in (region.angle_deg, region.theta_deg))
        checks = []
        for point in self._operating_points(fine=narrow and self.array.is_cut):
            if self.goal.coverage is None and region.contains(point.beam, point.beam):
                raise InputError(
                    f"the sidelobe region {region} covers the beam as it scans: "
                    "use beyond, which moves with the beam"
                )
            where = survey(point.array, region, point.beam)
            if len(where.directions):
                checks.append(Check(f"sidelobes {region}", region.level_db, point, where))
        array, ends = self.array, region.angle_deg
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
        """One check at each frequency. The coverage does not move as a beam scans."""
        band = self.goal.band_hz
        points = [self._point(step, None) for step in np.linspace(*band, 9)] if band else []
        checks = [
            Check("ripple", area.ripple_db, point, survey(point.array, area, point.beam))
            for point in points or [self.nominal]
        ]
        if not len(checks[0].survey.directions):
            raise InputError(f"the coverage region {area} is empty: no {self._kind()} lies in it")
        return checks

    def _kind(self) -> str:
        """What the array is judged on."""
        if isinstance(self.array, MeasuredArray):
            return "sample of the patterns"
        return "direction of the φ = 0 cut" if self.array.is_cut else "direction"

    def _operating_points(self, fine: bool) -> list[OperatingPoint]:
        band, scan = self.goal.band_hz, self.goal.scan_deg
        count = (17 if fine else 5) if band and scan else (129 if fine else 9)
        steps = [np.linspace(*ends, count).tolist() if ends else [None] for ends in (band, scan)]
        for frequency_hz, angle_deg in product(*steps):
            if (frequency_hz, angle_deg) not in self._points:
                self._points[frequency_hz, angle_deg] = self._point(frequency_hz, angle_deg)
        return [
            self._points[frequency_hz, angle_deg] for frequency_hz, angle_deg in product(*steps)
        ]

    def _point(self, frequency_hz: float | None, angle_deg: float | None) -> OperatingPoint:
        return self.range.point((frequency_hz or 0, angle_deg or 0))

    def worst(self, level_db: Callable[[OperatingPoint], float]) -> tuple[float, OperatingPoint]:
        """The highest value of a level anywhere in the band and the scan range, and its place."""
        return self.range.crests(level_db)[0]

    @property
    def all(self) -> list[Check]:
        return self.nulls + self.regions

    @property
    def points(self) -> list[OperatingPoint]:
        """The operating points in use, the nominal one first."""
        return list(self._points.values())

    def beam_level(self, point: OperatingPoint, weights: Complexes) -> float:
        """|F(beam)|, less the most that the weight error can take from it."""
        loss = self.error * np.linalg.norm(weights) * np.linalg.norm(point.beam_response)
        return max(float(abs(point.beam_response @ weights) - loss), 1e-300)

    def peaks(self, check: Check, weights: Complexes, within_db: float = 0.0) -> Peaks:
        """The maxima of |F| in a check's region, with the most that the weight error can add."""
        blur = self.error * float(np.linalg.norm(weights))
        return check.survey.peaks(weights * check.point.steering, within_db, blur)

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
        goal, area = self.goal, self.goal.coverage
        return not goal.difference and (area is None or bool(area.contains(goal.beam, goal.beam)))

    def ripple_db(self, check: Check, weights: Complexes) -> float:
        """Peak to peak about the coverage's contour."""
        assert self.goal.coverage
        blur = self.error * float(np.linalg.norm(weights))
        crests, troughs = check.survey.extremes(weights, self.goal.coverage.wanted, blur)
        return float(db(crests.highest) - db(troughs.heights.min()))

    def margins(self, weights: Complexes, peak: float | None = None) -> list[Margin]:
        """The worst case of each null, region and limit, relative to `peak` or else to the beam."""
        worst: dict[tuple[str, float | None], float] = {}
        for check in self.all:
            reference = peak or self.beam_level(check.point, weights)
            level = float(db(self.peaks(check, weights).highest) - db(reference))
            key = (check.name, check.level_db)
            worst[key] = max(worst.get(key, -np.inf), level)
        margins = [Margin(name, level, limit) for (name, limit), level in worst.items()]
        if peak and self.goal.coverage:
            ripple_db = max(self.ripple_db(check, weights) for check in self.coverage)
            margins.append(Margin("ripple", ripple_db, self.goal.coverage.ripple_db))
        if self.goal.max_loss_db is not None:
            margins.append(Margin("loss", self.loss_db(weights, peak), self.goal.max_loss_db))
        return margins


def least_margin_db(margins: list[Margin] | tuple[Margin, ...]) -> float | None:
    """The margin of the tightest stated limit, or None if the goal states none."""
    return min((m.margin_db for m in margins if m.margin_db is not None), default=None)


def holds(margins: list[Margin] | tuple[Margin, ...]) -> bool:
    return (least_margin_db(margins) or 0.0) >= -TOLERANCE_DB
