"""Finding the peaks of a region's level over direction, frequency and scan angle together.

The region's sheets are sampled on a grid of frequencies and scan angles that is sized from the
aperture. The highest samples then climb in all of their coordinates at once.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .area import Area
from .array import MeasuredArray, ModelArray
from .directions import Directions, from_uv
from .engine import blocks
from .errors import InputError
from .operating import OperatingRange
from .sheets import Sheet, cover
from .survey import neighbourhood_max, parabola_tops
from .swept_field import SweptField
from .units import Complexes, Integers, Mask, Reals, amplitude

Reference = Callable[[Reals], Reals]
"""From settings to the field that levels are relative to."""

_DENSITY = 4  # settings a lobe, which miss a crest by 0.7 dB at most
_SLACK = float(amplitude(-3))  # with the directions' own miss, a sample is within 3 dB of its peak
_SAMPLES = 2e6  # on one sheet, beyond which a sliding pattern is sampled no finer than it needs
_MAX_WORK = 2e9  # samples in all, weighted by their cost: about a minute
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


@dataclass(frozen=True)
class _Track:
    """A sheet, the frequencies and scan angles at which it is sampled, and how it moves.

    A sheet that follows the beam is charted in offsets from it. On one that follows the lobes, a
    sample that changes its setting keeps its place in the array factor.
    """

    sheet: Sheet
    axes: list[Reals]
    follows: Literal["nothing", "beam", "lobes"] = "nothing"
    is_scattered: bool = False
    """Whether it is single directions, numbered along one axis."""

    @property
    def steps(self) -> Reals:
        """Along frequency, scan angle and the chart's two coordinates; 0 where it cannot move."""
        along = [np.ptp(axis) / max(len(axis) - 1, 1) for axis in self.axes]
        across = [] if self.is_scattered else self.sheet.step
        return np.array([*along, *across, 0, 0])[:4]

    @property
    def samples(self) -> int:
        return int(self.sheet.inside.sum()) * len(self.axes[0]) * len(self.axes[1])


class Sweep:
    """A null or a region over a whole band and scan range.

    `where` is a region, fixed directions, or None for the beam's own direction.
    """

    def __init__(self, span: OperatingRange, where: Area | Directions | None) -> None:
        self._span = span
        self._field = SweptField(span)
        self._area = where if isinstance(where, Area) else None
        self._moving: Area | None = None  # the conditions that move with the beam
        self._finest = span.array.at(span.high[0] or None)
        if isinstance(where, Area):
            self._tracks = list(self._cover(where))
        elif where is None:
            self._tracks = [replace(self._scattered(np.zeros((1, 3))), follows="beam")]
        else:
            self._tracks = [self._scattered(where)]
        self.work = sum(track.samples for track in self._tracks) * self._sample_cost()
        """The cost of one search, in units of about 30 ns."""
        if self.work > _MAX_WORK:
            raise InputError(
                f"the band and scan range need {self.work / _MAX_WORK:.2g} times the samples that "
                "the size limit allows for this aperture: narrow them, or judge them in parts"
            )

    def _sample_cost(self) -> float:
        return 10 if self._field.slides else 1 + len(self._span.array) / 128

    def _cover(self, area: Area) -> Iterator[_Track]:
        array, goal = self._finest, self._span.goal
        fixed = area
        if goal.scan_deg and area.beyond is not None:
            fixed = area.model_copy(update={"beyond": 0.0, "side": None})
            self._moving = Area(beyond=area.beyond, side=area.side)
        if isinstance(array, MeasuredArray):
            yield self._scattered(array.directions[fixed.contains(array.directions, goal.beam)])
            return
        assert isinstance(array, ModelArray)
        sheets, corners = cover(array, fixed, goal.beam)
        is_cut = array.is_cut or area.angle_deg is not None
        if is_cut:
            ends = [sheet.chart(sheet.axes[0][[0, -1], None]) for sheet in sheets]
            corners = np.concatenate([corners, *ends])
        if len(corners):
            yield self._scattered(corners)
        for sheet in map(_thinned, sheets):
            if self._field.slides and (is_cut or len(sheet.axes) == 2):
                yield _Track(sheet, self._slow_axes(sheet), "lobes")
            else:
                yield _Track(sheet, self._fine_axes(sheet))
        if self._moving:
            yield from self._rims(area, is_cut)

    def _rims(self, area: Area, is_cut: bool) -> Iterator[_Track]:
        """The edges that `beyond` and `side` draw round the beam."""
        radius = area.beyond or 0.0
        if is_cut:
            sides = np.array([[-radius, 0, 0], [radius, 0, 0]])
            yield replace(self._scattered(sides), follows="beam")
            return
        step = 1 / (8 * self._size_wl)
        turns = np.linspace(0, 2 * np.pi, int(2 * np.pi * radius / step) + 9)
        curves = [(lambda t: radius * np.hstack([np.cos(t), np.sin(t)]), turns)]
        if area.side:
            curves.append((lambda t: t * [0, 1], np.linspace(-1, 1, int(2 / step) + 1)))
        for chart, axis in curves:
            sheet = Sheet(chart, [axis], np.ones(len(axis), bool), 8)
            axes = self._slow_axes(sheet) if self._field.slides else self._fine_axes(sheet)
            yield _Track(sheet, axes, "beam")

    def _scattered(self, directions: Directions) -> _Track:
        count = len(directions)
        sheet = Sheet(
            lambda t: directions[t[:, 0].astype(int)], [np.arange(count)], np.ones(count, bool), 0
        )
        return _Track(sheet, self._fine_axes(sheet), is_scattered=True)

    def _fine_axes(self, sheet: Sheet) -> list[Reals]:
        """Steps fine enough to show every lobe that passes a fixed direction."""
        counts = _DENSITY * self._span.lobes
        if self._field.slides and counts.all():
            # The longer sweep then shows the same lobes again at each step of the shorter.
            spare = _SAMPLES / sheet.inside.sum() / counts.max()
            counts[counts.argmin()] = min(counts.min(), max(spare, 16))
        return self._span.axes(counts)

    def _slow_axes(self, sheet: Sheet) -> list[Reals]:
        """Steps for a lobe that is followed, whose level changes only as the beam squints."""
        span = self._span
        corners = np.array([span.low, span.high])
        sine = 1.0 if span.goal.scan_deg else np.hypot(*span.goal.beam[:2])
        sine *= np.sin(np.radians(min(np.abs(corners[:, 1]).max() or 90, 90)))
        squints = span.lobes * [sine, np.abs(self._field.ratios(corners) - 1).max()]
        return span.axes(_DENSITY * squints, most=_SAMPLES / sheet.inside.sum())

    @property
    def _size_wl(self) -> float:
        """The aperture at the top of the band: the finest lobe is 1 / size wide."""
        if isinstance(self._finest, MeasuredArray):
            return 1 / np.radians(2 * max(self._finest.samples.spacing_deg, 0.05))
        assert isinstance(self._finest, ModelArray)
        return max(float(np.linalg.norm(self._finest.extent_wl)), 2.0)

    def peaks(
        self, weights: Complexes, blur: float, reference: Reference, floor: float = np.inf
    ) -> SweptPeaks:
        """The highest peak, and as many of those above `floor` as can be refined in good time."""

        def levels(tracks: Integers, origins: Reals, places: Reals) -> Reals:
            settings, directions = places[:, :2], self._directions(tracks, origins, places)
            heights = self._field.heights(weights, blur, settings, directions)
            return heights * self._contains(settings, directions) / reference(settings)

        tracks, places = self._starts(weights, blur, reference, floor)
        origins = places[:, :2].copy()
        reached = self._climb(levels, tracks, origins, places, floor)
        found = SweptPeaks(places[:, :2], self._directions(tracks, origins, places), reached)
        return found.select(np.argsort(-reached, kind="stable"))

    def distinct(self, peaks: SweptPeaks) -> SweptPeaks:
        """Of the peaks that are one lobe seen at like settings, the highest."""
        keys = np.round(self._field.offsets(peaks.settings, peaks.directions) * 4 * self._size_wl)
        if not self._field.slides:
            widths = np.maximum(self._span.high - self._span.low, 1e-300)
            shares = (peaks.settings - self._span.low) / widths
            keys = np.hstack([keys, np.round(shares * np.maximum(self._span.lobes, 4))])
        else:
            keys = keys[:, : 1 if self._span.array.is_cut else 2]
        return peaks.select(_first_of_each(keys))

    def _contains(self, settings: Reals, directions: Directions) -> Mask:
        if self._area is None:
            return np.ones(len(settings), bool)
        return self._area.contains(directions, self._span.beams(settings).T)

    def _directions(self, tracks: Integers, origins: Reals, places: Reals) -> Directions:
        """A place is a setting, and then coordinates on a track that it joined at its origin."""
        directions = np.empty((len(places), 3))
        for number in np.unique(tracks):
            track, rows = self._tracks[number], tracks == number
            settings = places[rows, :2]
            found = track.sheet.chart(places[rows, 2 : 2 + len(track.sheet.axes)])
            if track.follows == "beam":
                found = self._beside_beam(settings, found)
            elif track.follows == "lobes":
                offsets = self._field.offsets(origins[rows], found) + self._span.beams(settings)
                u, v = offsets.T[:2] / self._field.ratios(settings)
                found = from_uv(u, v) * np.where(found[:, 2:] < 0, [1, 1, -1], 1)
            directions[rows] = found
        return directions

    def _beside_beam(self, settings: Reals, offsets: Reals) -> Directions:
        beams = self._span.beams(settings)
        return beams if self._area is None else from_uv(*(beams[:, :2] + offsets[:, :2]).T)

    def _starts(
        self, weights: Complexes, blur: float, reference: Reference, floor: float
    ) -> tuple[Integers, Reals]:
        """The track and the place of each sample that may lead to a peak that matters."""
        most = 2000 if self._field.slides else 500
        highest, found = 0.0, []
        for number, track in enumerate(self._tracks):
            settings = np.stack(np.meshgrid(*track.axes, indexing="ij"), axis=-1).reshape(-1, 2)
            points = track.sheet.points(track.sheet.inside)
            for rows in blocks(len(settings), track.sheet.inside.size // 2 + 1):
                levels = self._sample(track, weights, blur, settings[rows], points)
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

    def _sample(
        self, track: _Track, weights: Complexes, blur: float, settings: Reals, points: Reals
    ) -> Reals:
        """The heights at a track's points, (settings, points), with 0 outside the region."""
        charted = track.sheet.chart(points)
        if track.follows == "beam":
            each = np.repeat(settings, len(points), axis=0)
            directions = self._beside_beam(each, np.tile(charted, (len(settings), 1)))
            heights = self._field.heights(weights, blur, each, directions)
            return (heights * self._contains(each, directions)).reshape(len(settings), -1)
        heights = self._field.table(weights, blur, settings, charted)
        if self._moving:
            every = np.broadcast_to(charted, (*heights.shape, 3))
            heights *= self._moving.contains(every, self._span.beams(settings).T[..., None])
        return heights

    def _spread(self, number: int, places: Reals) -> Integers:
        """The first of each set of a track's places that would climb to the same peak."""
        span, track, settings = self._span, self._tracks[number], places[:, :2]
        if not self._field.slides:  # within three steps, which is under a lobe
            cells = (places - [*span.low, 0, 0]) / np.where(track.steps, 3 * track.steps, 1)
            return _first_of_each(np.round(cells))
        directions = self._directions(np.full(len(places), number), settings, places)
        lobes = np.round(self._field.offsets(settings, directions)[:, :2] * 4 * self._size_wl)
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
        steps = np.array([track.steps for track in self._tracks])[tracks] / 2
        low = np.append(self._span.low, [-np.inf] * 2)
        high = np.append(self._span.high, [np.inf] * 2)
        units = np.eye(4)[steps.any(axis=0)]
        reached, scales = levels(tracks, origins, places), np.ones(len(places))
        going = np.flatnonzero(steps.any(axis=1))

        def visit(moves: Reals) -> Reals:
            """The levels at (climbers, trials) moves from their starts; each takes its best."""
            wanted = starts[:, None] + moves * (steps[going] * scales[going, None])[:, None]
            trials = np.clip(wanted, low, high)
            found, moved = np.zeros(trials.shape[:2]), (trials != starts[:, None]).any(axis=2)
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
            starts, centre = places[going], reached[going]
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


def _thinned(sheet: Sheet) -> Sheet:
    """At 8 samples a lobe on a curve, where a deep taper's first lobes are narrow, or else 4."""
    stride = int(sheet.density // (8 if len(sheet.axes) == 1 else 4))
    inside = sheet.inside[(slice(None, None, max(stride, 1)),) * len(sheet.axes)]
    if stride < 2 or inside.sum() < 32:
        return sheet
    return Sheet(
        sheet.chart, [axis[::stride] for axis in sheet.axes], inside, sheet.density / stride
    )


def _maxima(track: _Track, levels: Reals, floor: float) -> tuple[Integers, Reals, Reals]:
    """The maxima over a sheet: each one's row of `levels`, its point, and a parabola's top."""
    sheet, rows = track.sheet, np.flatnonzero(levels.max(axis=1) >= floor)
    grid = np.zeros((len(rows), *sheet.inside.shape))
    grid[:, sheet.inside] = levels[rows]
    is_top = grid >= floor
    if not track.is_scattered:
        is_top &= grid >= neighbourhood_max(grid, first_axis=1)
    index = is_top.nonzero()
    tops = grid[index] if track.is_scattered else parabola_tops(grid, index, first_axis=1)
    points = np.stack([axis[i] for axis, i in zip(sheet.axes, index[1:], strict=True)], axis=-1)
    return rows[index[0]], points, tops


def _vertex(before: Reals, centre: Reals, after: Reals) -> Reals:
    """The steps to a parabola's top, 2 at most; beside a level of 0, one step if that is uphill."""
    slope, bend = (after - before) / 2, 2 * centre - before - after
    between = slope / np.maximum(bend, np.abs(slope) / 2 + 1e-300)
    beside = np.where(np.maximum(before, after) > centre, np.sign(slope), 0)
    return np.where(np.minimum(before, after) > 0, between, beside)


def _first_of_each(keys: Reals) -> Integers:
    """Where each distinct row first stands, in order."""
    order = np.lexsort(keys.T)
    is_first = np.diff(keys[order], axis=0, prepend=np.nan).any(axis=1)
    return np.sort(order[is_first])
