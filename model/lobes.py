"""The main lobe of a pattern, its widths, and the lobes that are not part of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .area import Area
from .array import Array, MeasuredArray, ModelArray
from .directions import BORESIGHT, Directions, angle_of, cut, frames, from_uv, separation_deg
from .survey import Peaks, survey
from .units import Complexes, Reals, db

_SAME_LOBE = 0.5  # maxima joined by a path that stays above −6 dB are ripples of one lobe
_SHOULDER = 0.97  # a maximum behind a dip of under 0.26 dB is a shoulder, not a lobe
_GRATING = 10 ** (-3 / 20)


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


class Lobes:
    """The lobes of one pattern. The main one is at `beam`, or with no beam, the highest."""

    def __init__(self, array: Array, weights: Complexes, beam: Directions | None = None) -> None:
        self._array, self._weights = array, weights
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
        if isinstance(array, MeasuredArray):
            self._point_between_samples(array)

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
        share = np.linspace(0, 1, int(2 * span / self._step) + 3)[:, None]
        path = start + share * (end - start)
        if isinstance(self._array, ModelArray) and self._array.is_flat:  # straight in (u, v)
            path[:, 2] = np.copysign(
                np.sqrt(np.abs(1 - np.sum(path[:, :2] ** 2, axis=1))), start[2]
            )
        else:
            path += 1e-6 * np.sin(np.pi * share) * [1e-3, 0, 1]  # opposite ends pass over +z
        path /= np.linalg.norm(path, axis=1, keepdims=True)
        least = min(height * _SHOULDER, self._heights(start[None])[0] * _SAME_LOBE)
        # Most paths dip right beside their end.
        return not any(np.any(self._heights(part) < least) for part in (path[-32:], path[:-32]))

    @cached_property
    def others(self) -> Peaks:
        """The highest lobe outside the main one, then any further grating lobes."""
        for within_db in (15, 25, 40, np.inf):
            peaks = self._survey.peaks(self._weights, within_db)
            found: list[int] = []
            for index in np.argsort(-peaks.heights):
                direction, height = peaks.directions[index], float(peaks.heights[index])
                if (found and height < self.height * _GRATING) or len(found) == 32:
                    break
                known = np.vstack([self.direction, peaks.directions[found]])
                nearest = known[separation_deg(known, direction).argmin()]
                if not self._joined(nearest, direction, height):
                    found.append(index)
            if found and db(peaks.heights[found[0]]) > db(peaks.highest) - within_db:
                return Peaks(peaks.directions[found], peaks.heights[found])
        return Peaks(np.empty((0, 3)), np.empty(0))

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
