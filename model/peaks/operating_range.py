"""The frequencies and scan angles at which a goal must hold, and the search for the worst."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np
from pydantic import PrivateAttr

from ..arrays.base import Array
from ..arrays.measured_array import MeasuredArray
from ..arrays.model_array import ModelArray
from ..directions import Directions, cut
from ..goals.goal import Goal
from ..support.toml_tables import blame
from ..units import Complexes, Reals
from .peak_search import neighbourhood_max

_DENSITY = 4  # samples a lobe, which miss a crest by 0.7 dB at most
_RIVAL_DB = 1.5  # so a sample this far under the highest can hide no higher crest
_RIVALS = 4  # the crests that are refined
_MOST_SAMPLES = 400  # of a level whose every value costs a search of the whole pattern
_FLAT_DB = 1e-3  # a level that changes by less between samples has nothing to refine

Setting = tuple[float, float]


class WatchedGoal(Goal):
    """A goal whose checks stand at further frequencies and scan angles, besides the even steps."""

    _settings: Mapping[str, tuple[Setting, ...]] = PrivateAttr(default_factory=dict)

    @classmethod
    def of(cls, goal: Goal, more: Mapping[str, list[Setting]]) -> "WatchedGoal":
        """`more` has the settings to add, by the name of the margin that they belong to."""
        watched = cls.model_construct(goal.model_fields_set, **dict(goal))
        known = goal._settings if isinstance(goal, WatchedGoal) else {}
        watched._settings = {
            name: (*known.get(name, ()), *more.get(name, ())) for name in {*known, *more}
        }
        return watched


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """The array at one frequency, with the phases that steer its beam to one scan angle.

    `frequency_hz` is None if the goal has no band, and `scan_deg` if it has no scan range.
    """

    array: Array
    beam: Directions
    steering: Complexes
    frequency_hz: float | None = None
    scan_deg: float | None = None

    @property
    def setting(self) -> Setting:
        return self.frequency_hz or 0.0, self.scan_deg or 0.0

    def response(self, directions: Directions) -> Complexes:
        return self.array.response(directions) * self.steering

    @cached_property
    def beam_response(self) -> Complexes:
        return self.response(self.beam)[0]


class OperatingRange:
    """A goal's band and scan range, for one array.

    A setting is a row of (frequency in Hz, scan angle in degrees). The one that the goal does not
    range over is 0.
    """

    def __init__(self, array: Array, goal: Goal) -> None:
        self.array = array
        self.goal = goal
        self.nominal = OperatingPoint(array, goal.beam, np.ones(len(array)))
        self.is_nominal = not (goal.band_hz or goal.scan_deg)
        self.low, self.high = np.array([goal.band_hz or (0, 0), goal.scan_deg or (0, 0)], float).T
        self.stepped: dict[Setting, OperatingPoint] = {}
        """The points that `steps` has given."""

    def steps(self, name: str, fine: bool) -> list[OperatingPoint]:
        """Even steps for a search to work on, and those that a watched goal adds for this name."""
        if self.is_nominal:
            return [self.nominal]
        goal = self.goal
        count = (17 if fine else 5) if goal.band_hz and goal.scan_deg else (129 if fine else 9)
        frequencies_hz, angles_deg = np.linspace(self.low, self.high, count).T.tolist()
        watched = goal._settings.get(name, ()) if isinstance(goal, WatchedGoal) else ()
        settings = dict.fromkeys([*product(frequencies_hz, angles_deg), *watched])
        for setting in settings:
            if setting not in self.stepped:
                self.stepped[setting] = self.point(setting)
        return [self.stepped[setting] for setting in settings]

    def point(self, setting: Reals | Setting) -> OperatingPoint:
        if self.is_nominal:
            return self.nominal
        frequency_hz = float(setting[0]) if self.goal.band_hz else None
        scan_deg = float(setting[1]) if self.goal.scan_deg else None
        with blame("the band"):
            array = self.array.at(frequency_hz)
        settings = np.array([setting], float)
        beam = self.beams(settings)[0]
        steering = self.steering(settings)[0]
        return OperatingPoint(array, beam, steering, frequency_hz, scan_deg)

    def beams(self, settings: Reals) -> Directions:
        if self.goal.scan_deg:
            return cut(settings[:, 1])
        return np.broadcast_to(self.goal.beam, (len(settings), 3))

    def steering(self, settings: Reals) -> Complexes:
        """Phase shifters steer: one to a subarray, set at the array's own frequency."""
        if not self.goal.scan_deg:
            return np.ones((len(settings), len(self.array)), complex)
        angles_deg, index = np.unique(settings[:, 1], return_inverse=True)
        with blame("the scan range"):
            turn = self.nominal.beam_response * self.array.response(cut(angles_deg)).conj()
        # Adding 0 clears the sign of a zero, which would turn an unlit element by 180°.
        return np.exp(1j * np.angle(over_subarray(self.array, turn) + 0.0))[index]

    @cached_property
    def lobes(self) -> Reals:
        """The most lobes that can pass a fixed direction, over the band and over the scan."""
        array = self.array
        width_hz, width_deg = self.high - self.low
        if isinstance(array, MeasuredArray):  # whose finest lobe spans two samples
            return np.array([0, width_deg / (2 * max(array.samples.spacing_deg, 0.05))])
        assert isinstance(array, ModelArray)
        over_band = np.linalg.norm(array.extent_wl) * width_hz / (array.frequency_hz or 1)
        if array.coupling is not None:  # an S-matrix may turn at each of its frequencies
            known_hz = array.coupling.frequencies_hz
            over_band += np.sum((known_hz > self.low[0]) & (known_hz < self.high[0])) / 2
        return np.array([over_band, np.hypot(*array.extent_wl[::2]) * np.radians(width_deg)])

    def axes(self, counts: Reals, most: float = np.inf, least: int = 9) -> list[Reals]:
        """Even steps over the band and the scan: about `counts` of them, and `most` in all.

        Each has `least` all the same.
        """
        ranges = self.high > self.low
        counts = np.where(ranges, np.maximum(np.ceil(counts) + 1, least), 1)
        while counts.prod() > most and counts.max() > least:
            counts = np.minimum(counts, np.maximum(counts * 0.9 // 1, least))
        return [
            np.linspace(*ends) for ends in zip(self.low, self.high, counts.astype(int), strict=True)
        ]

    def interpolate(self, height: Callable[[OperatingPoint], float]) -> Callable[[Reals], Reals]:
        """A positive height that changes slowly, at any settings, from a few steps of it."""
        from scipy.interpolate import RegularGridInterpolator

        axes = self.axes(np.minimum(self.lobes, 32), most=81)
        ranges = self.high > self.low
        heights = [height(self.point(np.array(setting))) for setting in product(*axes)]
        if not ranges.any():
            return lambda settings: np.full(len(settings), heights[0])
        axes = [axis for axis in axes if len(axis) > 1]
        logarithms = np.log(heights).reshape([len(axis) for axis in axes])
        table = RegularGridInterpolator(axes, logarithms)
        return lambda settings: np.exp(table(settings[:, ranges]))

    def crests(
        self, level_db: Callable[[OperatingPoint], float]
    ) -> list[tuple[float, OperatingPoint]]:
        """The highest maxima of a level, each refined, the worst first."""

        @cache
        def level_at(*setting: float) -> float:
            return level_db(self.point(np.array(setting)))

        axes = self.axes(_DENSITY * self.lobes, _MOST_SAMPLES)
        settings = np.array(list(product(*axes)))
        levels = np.array([level_at(*setting) for setting in settings])
        around = neighbourhood_max(levels.reshape([len(axis) for axis in axes])).ravel()
        tops = np.flatnonzero(levels >= np.maximum(around, levels.max() - _RIVAL_DB))
        tops = tops[np.argsort(-levels[tops], kind="stable")[:_RIVALS]]
        steps = np.array([np.ptp(axis) / max(len(axis) - 1, 1) for axis in axes])
        found = [self._climb(level_at, settings[top], steps) for top in tops]
        crests = [(level_at(*setting), self.point(setting)) for setting in found]
        return sorted(crests, key=lambda crest: -crest[0])

    def _climb(self, level_at: Callable[..., float], setting: Reals, steps: Reals) -> Reals:
        """Move to the higher neighbour, or else halve the step, until the level is flat."""
        moves = np.vstack([np.diag(steps), -np.diag(steps)]) / 2
        for _ in range(40):  # enough for the narrow crest where the beam falls into a null
            trials = np.clip(setting + moves, self.low, self.high)
            gains = np.array([level_at(*trial) for trial in trials]) - level_at(*setting)
            if not np.abs(gains).max() > _FLAT_DB:
                break
            if gains.max() > 0:
                setting = trials[gains.argmax()]
            if gains.max() <= 0 or steps.min() == 0:  # in two dimensions, follow a ridge
                moves = moves / 2
        return setting


def over_subarray(array: Array, values: Complexes) -> Complexes:
    """For each element, along the last axis, the sum of the values over its subarray."""
    if array.subarrays is None:
        return values
    group = np.unique(array.subarrays, return_inverse=True)[1]
    sums = np.zeros((group.max() + 1, *values.shape[:-1]), complex)
    np.add.at(sums, group, values.T)
    return sums[group].T
