"""Finding the peaks of a region's level over direction, frequency and scan angle together.

The region's meshes are sampled on a grid of frequencies and scan angles that is sized from the
aperture. The highest samples then climb in all of their coordinates at once.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays.field_sum import blocks
from ..directions import Directions
from ..goals.area import Area
from ..units import Complexes, Integers, Mask, Reals, amplitude
from .operating_range import OperatingRange
from .peak_search import neighbourhood_max, parabola_tops
from .swept_grids import Track, Tracks

Reference = Callable[[Reals], Reals]
"""From settings to the field that levels are relative to."""

_SLACK = float(amplitude(-3))  # with the directions' own miss, a sample is within 3 dB of its peak
_PASSES = 16
_SETTLED = 1e-4  # a gain of 0.001 dB


@dataclass(frozen=True)
class SweptPeaks:
    """Highest first. A level is an amplitude over the reference's."""

    settings: Reals
    directions: Directions
    levels: Reals

    def select(self, which: Mask | Integers | slice) -> "SweptPeaks":
        return SweptPeaks(self.settings[which], self.directions[which], self.levels[which])


class Sweep:
    """A null or a region over a whole band and scan range.

    `where` is a region, fixed directions, or None for the beam's own direction.
    """

    def __init__(self, span: OperatingRange, where: Area | Directions | None) -> None:
        self._span = span
        self._tracks = Tracks(span, where)
        self._field = self._tracks.field

    def peaks(
        self, weights: Complexes, error_norm: float, reference: Reference, floor: float = np.inf
    ) -> SweptPeaks:
        """The highest peak, and as many of those above `floor` as can be refined in good time."""

        def levels(tracks: Integers, origins: Reals, places: Reals) -> Reals:
            settings = places[:, :2]
            directions = self._tracks.directions(tracks, origins, places)
            heights = self._field.heights(weights, error_norm, settings, directions)
            return heights * self._tracks.contains(settings, directions) / reference(settings)

        tracks, places = self._starts(weights, error_norm, reference, floor)
        origins = places[:, :2].copy()
        reached = self._climb(levels, tracks, origins, places, floor)
        found = SweptPeaks(places[:, :2], self._tracks.directions(tracks, origins, places), reached)
        return found.select(np.argsort(-reached, kind="stable"))

    def distinct(self, peaks: SweptPeaks) -> SweptPeaks:
        """Of the peaks that are one lobe seen at like settings, the highest."""
        keys = np.round(
            self._field.offsets(peaks.settings, peaks.directions) * 4 * self._tracks.size_wl
        )
        if not self._field.slides:
            widths = np.maximum(self._span.high - self._span.low, 1e-300)
            shares = (peaks.settings - self._span.low) / widths
            keys = np.hstack([keys, np.round(shares * np.maximum(self._span.lobes, 4))])
        else:
            keys = keys[:, : 1 if self._span.array.is_cut else 2]
        return peaks.select(_first_of_each(keys))

    def _starts(
        self, weights: Complexes, error_norm: float, reference: Reference, floor: float
    ) -> tuple[Integers, Reals]:
        """The track and the place of each sample that may lead to a peak that matters."""
        most = 2000 if self._field.slides else 500
        highest = 0.0
        found = []
        for number, track in enumerate(self._tracks.all):
            settings = np.stack(np.meshgrid(*track.axes, indexing="ij"), axis=-1).reshape(-1, 2)
            points = track.mesh.points(track.mesh.inside)
            for rows in blocks(len(settings), track.mesh.inside.size // 2 + 1):
                levels = self._tracks.sample(track, weights, error_norm, settings[rows], points)
                levels /= reference(settings[rows])[:, None]
                highest = max(highest, float(levels.max()))
                which, at, tops = _maxima(track, levels, _SLACK * min(floor, highest))
                best = np.argsort(-tops, kind="stable")[: 20 * most]
                places = np.zeros((len(best), 4))
                places[:, :2] = settings[rows][which[best]]
                places[:, 2 : 2 + points.shape[1]] = at[best]
                kept = self._spread(number, places)[:most]
                found.append((np.full(len(kept), number), places[kept], tops[best[kept]]))
        tracks, places, tops = map(np.concatenate, zip(*found, strict=True))
        best = np.argsort(-tops, kind="stable")[:most]
        best = best[tops[best] >= _SLACK * min(floor, highest)]
        return tracks[best], places[best]

    def _spread(self, number: int, places: Reals) -> Integers:
        """The first of each set of a track's places that would climb to the same peak."""
        span = self._span
        track = self._tracks.all[number]
        settings = places[:, :2]
        if not self._field.slides:  # within three steps, which is under a lobe
            cells = (places - [*span.low, 0, 0]) / np.where(track.steps, 3 * track.steps, 1)
            return _first_of_each(np.round(cells))
        directions = self._tracks.directions(np.full(len(places), number), settings, places)
        lobes = np.round(
            self._field.offsets(settings, directions)[:, :2] * 4 * self._tracks.size_wl
        )
        # A lobe is often highest at an end of the range, so each end keeps its own sample.
        return _first_of_each(np.hstack([lobes, settings == span.low, settings == span.high]))

    def _climb(
        self,
        levels: Callable[[Integers, Reals, Reals], Reals],
        tracks: Integers,
        origins: Reals,
        places: Reals,
        floor: float,
    ) -> Reals:
        """Move the places uphill, by a parabola along each coordinate. Returns their levels."""
        steps = np.array([track.steps for track in self._tracks.all])[tracks] / 2
        low = np.append(self._span.low, [-np.inf] * 2)
        high = np.append(self._span.high, [np.inf] * 2)
        units = np.eye(4)[steps.any(axis=0)]
        reached = levels(tracks, origins, places)
        scales = np.ones(len(places))
        going = np.flatnonzero(steps.any(axis=1))

        def visit(moves: Reals) -> Reals:
            """The levels at (climbers, trials) moves from their starts; each takes its best."""
            wanted = starts[:, None] + moves * (steps[going] * scales[going, None])[:, None]
            trials = np.clip(wanted, low, high)
            found = np.zeros(trials.shape[:2])
            moved = (trials != starts[:, None]).any(axis=2)
            owners = going[moved.nonzero()[0]]
            if len(owners):
                found[moved] = levels(tracks[owners], origins[owners], trials[moved])
            best = (np.arange(len(going)), found.argmax(axis=1))
            better = found[best] > reached[going]
            places[going[better]] = trials[best][better]
            reached[going[better]] = found[best][better]
            return found

        for _ in range(_PASSES):
            if not len(going):
                break
            starts = places[going]
            centre = reached[going]
            after, before = np.split(visit(np.vstack([units, -units])), 2, axis=1)
            move = _vertex(before, centre[:, None], after) @ units
            visit(move[:, None] * [[1], [0.5]])  # along a ridge the whole move overshoots
            gain = reached[going] / np.maximum(centre, 1e-300) - 1
            is_walking = (np.abs(move).max(axis=1) >= 1) & (gain > 10 * _SETTLED)
            scales[going] /= np.where(is_walking, 1, 3)
            # The very highest go on, for they may be pressed against an edge that moves.
            leads = reached[going] >= np.sort(reached)[-4:][0]
            unsettled = (gain > _SETTLED) | (scales[going] > np.where(leads, 0.01, 0.2))
            may_matter = reached[going] * (1 + 0.3 * scales[going] + gain) >= min(
                floor, reached.max()
            )
            going = going[unsettled & may_matter]
        return reached


def _maxima(track: Track, levels: Reals, floor: float) -> tuple[Integers, Reals, Reals]:
    """The maxima over a mesh: each one's row of `levels`, its point, and a parabola's top."""
    mesh = track.mesh
    rows = np.flatnonzero(levels.max(axis=1) >= floor)
    grid = np.zeros((len(rows), *mesh.inside.shape))
    grid[:, mesh.inside] = levels[rows]
    is_top = grid >= floor
    if not track.is_scattered:
        is_top &= grid >= neighbourhood_max(grid, first_axis=1)
    index = is_top.nonzero()
    tops = grid[index] if track.is_scattered else parabola_tops(grid, index, first_axis=1)
    points = np.stack([axis[i] for axis, i in zip(mesh.axes, index[1:], strict=True)], axis=-1)
    return rows[index[0]], points, tops


def _vertex(before: Reals, centre: Reals, after: Reals) -> Reals:
    """The steps to a parabola's top, 2 at most; beside a level of 0, one step if that is uphill."""
    slope = (after - before) / 2
    bend = 2 * centre - before - after
    between = slope / np.maximum(bend, np.abs(slope) / 2 + 1e-300)
    beside = np.where(np.maximum(before, after) > centre, np.sign(slope), 0)
    return np.where(np.minimum(before, after) > 0, between, beside)


def _first_of_each(keys: Reals) -> Integers:
    """Where each distinct row first stands, in order."""
    order = np.lexsort(keys.T)
    is_first = np.diff(keys[order], axis=0, prepend=np.nan).any(axis=1)
    return np.sort(order[is_first])
