"""Which part of a region a set of samples reaches."""

from functools import cache

import numpy as np

from ..arrays.base import Array
from ..arrays.model_array import ModelArray
from ..directions import Directions, angle_of, cut, in_cut, phi_of, theta_of
from ..goals.area import Area
from ..goals.goal import Goal
from ..patterns.interpolation import Samples
from ..peaks.lobes import field_of_view
from ..peaks.peak_search import survey
from ..units import Reals

_CUT_WL = 40.0  # an aperture whose survey stands every tenth of a degree along a cut
_PLANE_WL = 6.0  # and every degree or so over a surface


@cache
def _stand_in(is_cut: bool) -> ModelArray:
    if is_cut:
        return ModelArray(np.array([[0, 0, 0], [_CUT_WL, 0, 0]]))
    return ModelArray(np.array([[0, 0, 0], [_PLANE_WL, _PLANE_WL, 0]]))


def is_judged_in_cut(samples: Samples, goal: Goal, array: Array | None) -> bool:
    """Whether the φ = 0 cut is all that the goal speaks of, as it is for a line.

    A cut of an unknown array is taken for a line's, unless the goal itself reaches off the cut.
    """
    if array is not None:
        return array.is_cut
    areas = filter(None, (*goal.sidelobes, goal.coverage))
    has_outlines = any(area.inside or area.outside for area in areas)
    return samples.is_cut and not has_outlines and bool(in_cut(goal.beam))


class Reach:
    """The directions of an area, its edges among them, parted into the `seen` and the `unseen`.

    With no area, those in which the array's lobes are sought.
    """

    def __init__(
        self, samples: Samples, area: Area | None, goal: Goal, array: Array | None
    ) -> None:
        self._samples = samples
        area = area or (field_of_view(array) if array else Area(theta_deg=(0, 90)))
        self._is_cut = bool(area.angle_deg) or is_judged_in_cut(samples, goal, array)
        probes = survey(_stand_in(self._is_cut), area, goal.beam).directions
        if samples.is_cut and not self._is_cut:
            probes = np.vstack([probes, survey(_stand_in(True), area, goal.beam).directions])
        is_seen = samples.covers(probes) if len(probes) else np.zeros(0, bool)
        self.seen: Directions = probes[is_seen]
        self.unseen: Directions = probes[~is_seen]

    @property
    def is_whole(self) -> bool:
        return not len(self.unseen)

    @property
    def seen_words(self) -> str:
        return describe_samples(self._samples)

    @property
    def unseen_words(self) -> str:
        if self._samples.is_cut and not in_cut(self.unseen).all():
            return "directions off the φ = 0 cut"
        return "directions beyond the samples"

    @property
    def cure(self) -> str:
        """The scan that would reach the rest."""
        needed = np.vstack([self.seen, self.unseen])
        if self._is_cut:
            return f"scan from {_span(angle_of(needed))}"
        elevations = _span(_elevation_deg(needed))
        return f"scan both axes, as measure does with --elevation, over {elevations}"


def _elevation_deg(directions: Directions) -> Reals:
    return np.degrees(np.arcsin(directions[:, 1].clip(-1, 1)))


def _span(angles_deg: Reals) -> str:
    """In whole degrees that hold them all."""
    low, high = angles_deg.min().round(2), angles_deg.max().round(2)
    return f"{np.floor(low):z.0f}° to {np.ceil(high):z.0f}°"


def describe_samples(samples: Samples) -> str:
    angles_deg = angle_of(samples.directions)
    if samples.is_cut:
        return f"{angles_deg[0]:z.4g}° to {angles_deg[-1]:z.4g}° in the φ = 0 cut"
    elevations = _span(_elevation_deg(samples.directions))
    return f"{len(angles_deg):,} samples over {_span(angles_deg)}, at elevations of {elevations}"


def describe_direction(direction: Directions) -> str:
    if in_cut(direction):
        return f"towards {angle_of(direction):z.4g}°"
    return f"towards θ = {theta_of(direction):.4g}°, φ = {phi_of(direction):z.4g}°"


def on_cone(direction: Directions) -> Directions:
    """The direction of the φ = 0 cut with the same u, to which a line along x answers alike."""
    u, v, w = np.moveaxis(direction, -1, 0)
    return cut(np.degrees(np.arctan2(u, np.copysign(np.hypot(v, w), w))))
