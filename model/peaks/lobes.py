"""The main lobe of a pattern, its widths, and the lobes that are not part of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays.base import Array
from ..arrays.measured_array import MeasuredArray
from ..arrays.model_array import ModelArray
from ..directions import BORESIGHT, Directions, angle_of, cut, frames, from_uv, separation_deg
from ..goals.area import Area
from ..units import Complexes, Mask, Reals, db
from .peak_search import Peaks, survey

_SAME_LOBE = 0.5  # maxima joined by a path that stays above −6 dB are ripples of one lobe
_SHOULDER = 0.97  # a maximum behind a dip of under 0.26 dB is a shoulder, not a lobe
_GRATING = 10 ** (-3 / 20)
_MOST_OTHERS = 32  # lobes that are listed beside the main one
_TWIN_DB = 12  # a difference beam's two lobes differ by less, even when scanned far out


def field_of_view(array: Array) -> Area:
    """Where lobes are sought: everywhere, less what only mirrors the rest."""
    if isinstance(array, ModelArray) and not array.is_flat:
        along_z = np.ptp(array.positions_wl[:, :2], axis=0).max() < 1e-9
        return Area(angle_deg=(0, 180)) if along_z else Area(theta_deg=(0, 180))
    behind = isinstance(array, MeasuredArray) and array.directions[:, 2].max() < 0
    return Area(theta_deg=(0, 180 if behind else 90))


@dataclass(frozen=True)
class Profile:
    """A cut through the main lobe. A figure is None where the pattern never falls that far."""

    width_deg: float | None
    null_width_deg: float | None
    ripple_db: float
    slope_db_per_deg: float | None


@dataclass(frozen=True)
class Null:
    """The null between a difference beam's lobes. Depth and slope are relative to the peak."""

    direction: Directions
    depth_db: float
    slope_per_deg: float


class Lobes:
    """The lobes of one pattern. The main one is at `beam`, or with no beam, the highest.

    With an `axis` the beam is a difference pattern: the two lobes on either side of it. Any lobe
    in the `coverage` is a part of the beam.
    """

    def __init__(
        self,
        array: Array,
        weights: Complexes,
        beam: Directions | None = None,
        *,
        axis: Directions | None = None,
        coverage: Callable[[Directions], Mask] | None = None,
    ) -> None:
        self._array = array
        self._weights = weights
        self._coverage = coverage
        view = field_of_view(array)
        if beam is not None and not view.contains(beam) and beam[2] < 0:
            view = Area(theta_deg=(90, 180))
        self._survey = survey(array, view, BORESIGHT if beam is None else beam)
        peaks = self._survey.peaks(weights, within_db=3)
        self.highest = peaks.highest
        level = self.highest if beam is None else min(self._heights(beam[None])[0], self.highest)
        if level < self.highest * _GRATING:
            peaks = self._survey.peaks(weights, within_db=float(db(self.highest) - db(level)))
        rivals = np.flatnonzero(peaks.heights >= level * (1 - 1e-6))
        distance = separation_deg(peaks.directions[rivals], BORESIGHT if beam is None else beam)
        main = rivals[distance.argmin()]
        self.direction: Directions = peaks.directions[main]
        self.height = float(peaks.heights[main])
        self._pair = np.empty((0, 3)) if axis is None else self._flanking(axis)
        if isinstance(array, MeasuredArray):
            self._point_between_samples(array)

    def _flanking(self, axis: Directions) -> Directions:
        """The lobes next to a difference beam's axis. The higher becomes the main one."""
        peaks = self._survey.peaks(self._weights, _TWIN_DB)
        is_high = db(peaks.heights) > db(self.highest) - _TWIN_DB
        directions, heights = peaks.directions[is_high], peaks.heights[is_high]
        order = np.argsort(separation_deg(directions, axis))
        offsets = (directions[order] - axis) @ frames(axis)[:, :2]
        opposite = order[offsets @ offsets[0] < 0]
        if not opposite.size:
            return np.empty((0, 3))
        pair = [self._top_of(directions, heights, start) for start in (order[0], opposite[0])]
        main = pair[heights[pair].argmax()]
        self.direction = directions[main]
        self.height = float(heights[main])
        return directions[pair]

    def _top_of(self, directions: Directions, heights: Reals, start: int) -> int:
        """The highest maximum of the lobe that holds one: noise can give a lobe several."""
        higher = np.flatnonzero(heights > heights[start])
        near = higher[np.argsort(separation_deg(directions[higher], directions[start]))[:8]]
        same = [i for i in near if self._joined(directions[i], directions[start], heights[start])]
        return max(same, key=heights.__getitem__, default=start)

    @cached_property
    def null(self) -> Null | None:
        """None unless there is a lobe on each side of the axis."""
        if not len(self._pair):
            return None
        start, end = self._pair
        span_deg = float(separation_deg(start, end))

        def heights(shares: Reals) -> Reals:
            return np.nan_to_num(self._heights(self._path(start, end, shares)), nan=self.height)

        share, reach = 0.5, 0.5
        for _ in range(4):  # each pass narrows the search 100 times
            shares = np.clip(share + reach * np.linspace(-1, 1, 201), 0, 1)
            share, reach = shares[heights(shares).argmin()], reach / 100
        # Samples show a slope only from one step out.
        is_sampled = isinstance(self._array, MeasuredArray)
        step = min(4 * np.degrees(self._step) / span_deg, 0.25) if is_sampled else 0.005
        shares = share + step * np.array([-1, 0, 1])
        before, depth, after = heights(shares)
        path = self._path(start, end, shares)
        # Beside a filled null, the slope's field adds to the null's in quadrature.
        rise = np.sqrt(np.maximum(np.square([before, after]) - depth**2, 0)).sum()
        slope = rise / separation_deg(path[0], path[2]) / self.height
        return Null(path[1], float(db(depth / self.height)), float(slope))

    def _point_between_samples(self, array: MeasuredArray) -> None:
        offsets = np.linspace(-1, 1, 101 if array.is_cut else 41) * 4 * self._step
        local = from_uv(offsets[:, None], 0 if array.is_cut else offsets).reshape(-1, 3)
        around = local @ frames(self.direction).T
        if array.is_cut:
            around = cut(np.clip(angle_of(around), *angle_of(array.directions[[0, -1]])))
        heights = np.nan_to_num(self._heights(around))
        self.direction, self.height = around[heights.argmax()], float(heights.max())

    def _heights(self, directions: Directions) -> Reals:
        """|F|, with NaN where a measured pattern is not known."""
        if not isinstance(self._array, MeasuredArray):
            return np.abs(self._array.field(self._weights, directions))
        known = self._array.samples.covers(directions)
        heights = np.full(known.shape, np.nan)
        if known.any():
            heights[known] = np.abs(self._array.field(self._weights, directions[known]))
        return heights

    @cached_property
    def _step(self) -> float:
        """An angle, in radians, well inside the finest lobe."""
        if isinstance(self._array, MeasuredArray):
            return float(np.radians(max(self._array.samples.spacing_deg, 0.01)) / 4)
        assert isinstance(self._array, ModelArray)
        return 1 / (16 * max(float(np.linalg.norm(self._array.extent_wl)), 4))

    def _joined(self, start: Directions, end: Directions, height: float) -> bool:
        """Whether the peak at `end`, of that height, belongs to the lobe at `start`."""
        span = float(np.radians(separation_deg(start, end)))
        path = self._path(start, end, np.linspace(0, 1, int(2 * span / self._step) + 3))
        least = min(height * _SHOULDER, self._heights(start[None])[0] * _SAME_LOBE)
        # Most paths dip right beside their end.
        return not any(np.any(self._heights(part) < least) for part in (path[-32:], path[:-32]))

    def _path(self, start: Directions, end: Directions, shares: Reals) -> Directions:
        share = shares[:, None]
        path = start + share * (end - start)
        if isinstance(self._array, ModelArray) and self._array.is_flat:  # straight in (u, v)
            path[:, 2] = np.copysign(
                np.sqrt(np.abs(1 - np.sum(path[:, :2] ** 2, axis=1))), start[2]
            )
        else:
            path += 1e-6 * np.sin(np.pi * share) * [1e-3, 0, 1]  # opposite ends pass over +z
        return path / np.linalg.norm(path, axis=1, keepdims=True)

    @cached_property
    def others(self) -> Peaks:
        """The highest lobe outside the main one, then any further grating lobes."""
        for within_db in (15, 25, 40, np.inf):
            peaks = self._survey.peaks(self._weights, within_db)
            found: list[int] = []
            own = np.vstack([self.direction, self._pair, self._covered(peaks).directions])
            for index in np.argsort(-peaks.heights):
                direction = peaks.directions[index]
                height = float(peaks.heights[index])
                if (found and height < self.height * _GRATING) or len(found) == _MOST_OTHERS:
                    break
                known = np.vstack([own, peaks.directions[found]])
                nearest = known[separation_deg(known, direction).argmin()]
                if not self._joined(nearest, direction, height):
                    found.append(index)
            if found and db(peaks.heights[found[0]]) > db(peaks.highest) - within_db:
                return Peaks(peaks.directions[found], peaks.heights[found])
        return Peaks(np.empty((0, 3)), np.empty(0))

    def _covered(self, peaks: Peaks) -> Peaks:
        none = np.zeros(len(peaks.heights), bool)
        inside = self._coverage(peaks.directions) if self._coverage else none
        return Peaks(peaks.directions[inside], peaks.heights[inside])

    def rival(self, reference: float) -> tuple[float, Directions] | None:
        """The highest lobe that is no part of the beam: its level in dB, and its direction."""
        if self._coverage and not self._coverage(self.direction):
            covered = self._covered(self._survey.peaks(self._weights, 40))
            if covered.highest:  # the pattern's peak may be a stray lobe, and the coverage lower
                top = covered.directions[covered.heights.argmax()]
                if not self._joined(self.direction, top, covered.highest):
                    return float(db(self.height / covered.highest)), self.direction
        if not len(self.others.heights):
            return None
        return float(db(self.others.heights[0]) - db(reference)), self.others.directions[0]

    def behind(self, reference: float) -> tuple[float, Directions] | None:
        """The highest lobe at the back of a measured pattern, unless that mirrors the front."""
        array = self._array
        if not isinstance(array, MeasuredArray) or self.direction[2] < 0:
            return None
        heights = np.abs(array.sampled @ self._weights)
        is_lobe = array.samples.local_maxima(heights) & (array.directions[:, 2] < -1e-9)
        if not is_lobe.any():
            return None
        top = np.flatnonzero(is_lobe)[heights[is_lobe].argmax()]
        mirrored = self._heights(array.directions[is_lobe] * [1, 1, -1])
        # Only a model with no ground plane is the same at the back to within a thousandth.
        if np.nanmax(np.abs(mirrored - heights[is_lobe]), initial=0) < 1e-3 * self.highest:
            return None
        return float(db(heights[top]) - db(reference)), array.directions[top]

    @property
    def grating(self) -> Directions:
        """The other lobes that come within 3 dB of the main one."""
        return self.others.directions[self.others.heights >= self.height * _GRATING]

    def profile(self, axis: int) -> Profile:
        """The great circle through the peak, heading towards x (axis 0) or y (axis 1)."""
        heading = frames(self.direction)[:, axis]

        def flank(sign: int, reach: float, count: int) -> tuple[float, ...]:
            turn = np.linspace(0, reach, count)[:, None]
            path = np.cos(turn) * self.direction + sign * np.sin(turn) * heading
            level = db(self._heights(path) / self.height)
            known = np.isfinite(level).cumprod().astype(bool)
            return _flank(np.degrees(turn[known, 0]), level[known])

        def side(sign: int) -> tuple[float, ...]:
            """Out in growing strides to the first null, and then again, finely, that far."""
            reach = 0.0
            while True:
                reach = min(max(8 * reach, 64 * self._step), np.pi)
                found = flank(sign, reach, int(reach / self._step) + 2)
                if np.isfinite(found[2]):
                    return flank(sign, np.radians(found[2]) + 2 * self._step, 200)
                if reach == np.pi:
                    return found

        sides = [side(1), side(-1)]
        half, tenth, null, dip, crest = np.array(sides).T
        run = tenth - half
        return Profile(
            width_deg=_finite(half.sum()),
            null_width_deg=_finite(null.sum()),
            ripple_db=float(crest.max() - dip.min()),
            slope_db_per_deg=_finite((10 - 10 * np.log10(2)) / run.max()),
        )


def _flank(offset_deg: Reals, level_db: Reals) -> tuple[float, ...]:
    """Going out from a peak: the half-power point, −10 dB, the first null, and the top's ripple."""
    power = 10 ** (level_db / 10)
    fallen = np.append(np.flatnonzero(power < _SAME_LOBE**2), len(power))[0]
    minima = np.flatnonzero((power[1:-1] <= power[:-2]) & (power[1:-1] < power[2:])) + 1
    ripples, nulls = minima[minima < fallen], minima[minima >= fallen]
    end = nulls[0] if nulls.size else len(power) - 1

    def crossing(threshold: float) -> float:
        last = np.flatnonzero(power[: end + 1] >= threshold)[-1]
        if last == end:
            return np.nan
        return float(np.interp(threshold, power[[last + 1, last]], offset_deg[[last + 1, last]]))

    null = np.nan
    if nulls.size:
        before, centre, after = power[end - 1 : end + 2]
        shift = (before - after) / (2 * (before - 2 * centre + after))
        null = offset_deg[end] + shift * offset_deg[1]
    dip = level_db[ripples].min(initial=0) if fallen < len(power) else 0.0
    return crossing(0.5), crossing(0.1), null, dip, level_db[:fallen].max() if ripples.size else 0


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
