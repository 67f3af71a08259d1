"""Covering a region over a band and a scan range, with samples on which every lobe shows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..arrays.measured_array import MeasuredArray
from ..arrays.model_array import ModelArray
from ..directions import Directions, from_uv
from ..errors import InputError
from ..goals.area import Area
from ..units import Complexes, Integers, Mask, Reals
from .operating_range import OperatingRange
from .region_grids import Mesh, cover
from .swept_field import SweptField

_DENSITY = 4  # settings a lobe, which miss a crest by 0.7 dB at most
_SAMPLES = 2e6  # on one mesh, beyond which a sliding pattern is sampled no finer than it needs
_MAX_WORK = 6e9  # samples in all, weighted by their cost: about three minutes


@dataclass(frozen=True)
class Track:
    """A mesh, the frequencies and scan angles at which it is sampled, and how it moves.

    A mesh that follows the beam is charted in offsets from it. On one that follows the lobes, a
    sample that changes its setting keeps its place in the array factor.
    """

    mesh: Mesh
    axes: list[Reals]
    follows: Literal["nothing", "beam", "lobes"] = "nothing"
    is_scattered: bool = False
    """Whether it is single directions, numbered along one axis."""

    @property
    def steps(self) -> Reals:
        """Along frequency, scan angle and the chart's two coordinates; 0 where it cannot move."""
        along = [np.ptp(axis) / max(len(axis) - 1, 1) for axis in self.axes]
        across = [] if self.is_scattered else self.mesh.step
        return np.array([*along, *across, 0, 0])[:4]

    @property
    def samples(self) -> int:
        return int(self.mesh.inside.sum()) * len(self.axes[0]) * len(self.axes[1])


class Tracks:
    """The tracks of a region, of fixed directions, or for None, of the beam's own direction."""

    def __init__(self, span: OperatingRange, where: Area | Directions | None) -> None:
        self._span = span
        self.field = SweptField(span)
        self._area = where if isinstance(where, Area) else None
        self._moving: Area | None = None  # the conditions that move with the beam
        self._finest = span.array.at(span.high[0] or None)
        if isinstance(where, Area):
            self.all = list(self._cover(where))
        elif where is None:
            self.all = [replace(self._scattered(np.zeros((1, 3))), follows="beam")]
        else:
            self.all = [self._scattered(where)]
        work = sum(track.samples for track in self.all) * self.field.sample_cost
        if work > _MAX_WORK:
            raise InputError(
                f"the band and scan range need {work / _MAX_WORK:.2g} times the samples that "
                "the size limit allows for this aperture: narrow them, or judge them in parts"
            )

    def _cover(self, area: Area) -> Iterator[Track]:
        array = self._finest
        goal = self._span.goal
        fixed = area
        if goal.scan_deg and area.beyond is not None:
            fixed = area.model_copy(update={"beyond": 0.0, "side": None})
            self._moving = Area(beyond=area.beyond, side=area.side)
        if isinstance(array, MeasuredArray):
            yield self._scattered(array.directions[fixed.contains(array.directions, goal.beam)])
            return
        assert isinstance(array, ModelArray)
        meshes, corners = cover(array, fixed, goal.beam)
        is_cut = array.is_cut or area.angle_deg is not None
        if is_cut:
            ends = [mesh.chart(mesh.axes[0][[0, -1], None]) for mesh in meshes]
            corners = np.concatenate([corners, *ends])
        if len(corners):
            yield self._scattered(corners)
        for mesh in map(_thinned, meshes):
            if self.field.slides and (is_cut or len(mesh.axes) == 2):
                yield Track(mesh, self._slow_axes(mesh), "lobes")
            else:
                yield Track(mesh, self._fine_axes(mesh))
        if self._moving:
            yield from self._rims(area, is_cut)

    def _rims(self, area: Area, is_cut: bool) -> Iterator[Track]:
        """The edges that `beyond` and `side` draw round the beam."""
        radius = area.beyond or 0.0
        if is_cut:
            sides = np.array([[-radius, 0, 0], [radius, 0, 0]])
            yield replace(self._scattered(sides), follows="beam")
            return
        step = 1 / (8 * self.size_wl)
        turns = np.linspace(0, 2 * np.pi, int(2 * np.pi * radius / step) + 9)
        curves = [(lambda t: radius * np.hstack([np.cos(t), np.sin(t)]), turns)]
        if area.side:
            curves.append((lambda t: t * [0, 1], np.linspace(-1, 1, int(2 / step) + 1)))
        for chart, axis in curves:
            mesh = Mesh(chart, [axis], np.ones(len(axis), bool), 8)
            axes = self._slow_axes(mesh) if self.field.slides else self._fine_axes(mesh)
            yield Track(mesh, axes, "beam")

    def _scattered(self, directions: Directions) -> Track:
        count = len(directions)
        mesh = Mesh(
            lambda t: directions[t[:, 0].astype(int)], [np.arange(count)], np.ones(count, bool), 0
        )
        return Track(mesh, self._fine_axes(mesh), is_scattered=True)

    def _fine_axes(self, mesh: Mesh) -> list[Reals]:
        """Steps fine enough to show every lobe that passes a fixed direction."""
        counts = _DENSITY * self._span.lobes
        if self.field.slides and counts.all():
            # The longer sweep then shows the same lobes again at each step of the shorter.
            spare = _SAMPLES / mesh.inside.sum() / counts.max()
            counts[counts.argmin()] = min(counts.min(), spare)
            return self._span.axes(counts, least=9 if spare > 9 else 3)
        return self._span.axes(counts)

    def _slow_axes(self, mesh: Mesh) -> list[Reals]:
        """Steps for a lobe that is followed, whose level changes only as the beam squints."""
        span = self._span
        corners = np.array([span.low, span.high])
        sine = 1.0 if span.goal.scan_deg else np.hypot(*span.goal.beam[:2])
        sine *= np.sin(np.radians(min(np.abs(corners[:, 1]).max() or 90, 90)))
        squints = span.lobes * [sine, np.abs(self.field.ratios(corners) - 1).max()]
        counts = np.maximum(_DENSITY * squints, 8)
        return span.axes(counts, most=_SAMPLES / mesh.inside.sum(), least=3)

    @property
    def size_wl(self) -> float:
        """The aperture at the top of the band: the finest lobe is 1 / size wide."""
        if isinstance(self._finest, MeasuredArray):
            return 1 / np.radians(2 * max(self._finest.samples.spacing_deg, 0.05))
        assert isinstance(self._finest, ModelArray)
        return max(float(np.linalg.norm(self._finest.extent_wl)), 2.0)

    def contains(self, settings: Reals, directions: Directions) -> Mask:
        if self._area is None:
            return np.ones(len(settings), bool)
        return self._area.contains(directions, self._span.beams(settings).T)

    def directions(self, tracks: Integers, origins: Reals, places: Reals) -> Directions:
        """A place is a setting, and then coordinates on a track that it joined at its origin."""
        directions = np.empty((len(places), 3))
        for number in np.unique(tracks):
            track = self.all[number]
            rows = tracks == number
            settings = places[rows, :2]
            found = track.mesh.chart(places[rows, 2 : 2 + len(track.mesh.axes)])
            if track.follows == "beam":
                found = self._beside_beam(settings, found)
            elif track.follows == "lobes":
                offsets = self.field.offsets(origins[rows], found) + self._span.beams(settings)
                u, v = offsets.T[:2] / self.field.ratios(settings)
                found = from_uv(u, v) * np.where(found[:, 2:] < 0, [1, 1, -1], 1)
            directions[rows] = found
        return directions

    def _beside_beam(self, settings: Reals, offsets: Reals) -> Directions:
        beams = self._span.beams(settings)
        return beams if self._area is None else from_uv(*(beams[:, :2] + offsets[:, :2]).T)

    def sample(
        self, track: Track, weights: Complexes, error_norm: float, settings: Reals, points: Reals
    ) -> Reals:
        """The heights at a track's points, (settings, points), with 0 outside the region."""
        charted = track.mesh.chart(points)
        if track.follows == "beam":
            each = np.repeat(settings, len(points), axis=0)
            directions = self._beside_beam(each, np.tile(charted, (len(settings), 1)))
            heights = self.field.heights(weights, error_norm, each, directions)
            return (heights * self.contains(each, directions)).reshape(len(settings), -1)
        heights = self.field.table(weights, error_norm, settings, charted)
        if self._moving:
            every = np.broadcast_to(charted, (*heights.shape, 3))
            heights *= self._moving.contains(every, self._span.beams(settings).T[..., None])
        return heights


def _thinned(mesh: Mesh) -> Mesh:
    """At 8 samples a lobe on a curve, where a deep taper's first lobes are narrow, or else 4."""
    stride = int(mesh.density // (8 if len(mesh.axes) == 1 else 4))
    inside = mesh.inside[(slice(None, None, max(stride, 1)),) * len(mesh.axes)]
    if stride < 2 or inside.sum() < 32:
        return mesh
    return Mesh(mesh.chart, [axis[::stride] for axis in mesh.axes], inside, mesh.density / stride)
