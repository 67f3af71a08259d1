"""How far a pattern may rise between its samples."""

from collections.abc import Callable

import numpy as np

from ..directions import Directions, angle_of, cut
from ..units import Complexes, Reals, db
from .interpolation import Samples

_LEAST_WITH_PHASE = 2.0  # samples a lobe from which a spline follows a complex field
_LEAST_WITHOUT = 3.5  # and from which three magnitudes lie on one lobe, so a parabola finds its top
_STEEPEST_TURN = 0.4 * np.pi  # of a lobe's cosine: beyond it, the top may be over 10 dB higher
_SAME_STOP = 0.1  # of the usual step: a curve through two such noisy readings would swing wildly
_MOST_INTERPOLATED = 1500  # directions of a surface, each of which costs a fit of its own


class Between:
    """One field on samples. `size_wl` is its aperture along x and y, which bounds its detail.

    A flat aperture's lobes are even in (u, v), so they widen in angle towards its horizon.
    """

    def __init__(self, samples: Samples, size_wl: Reals, is_flat: bool) -> None:
        from scipy.spatial import KDTree

        self._samples = _merged(samples) if samples.is_cut else samples
        self._size_wl = size_wl
        self._is_flat = is_flat
        self._heights = np.abs(self._samples.values[:, 0])
        self._has_phase = np.iscomplexobj(samples.values)
        self._tree = KDTree(self._places(self._samples.directions))

    @property
    def size_wl(self) -> float:
        return float(self._size_wl.max())

    def _places(self, directions: Directions) -> Reals:
        """Coordinates in which a lobe is about 1 wide."""
        if not self._is_flat:
            return directions * self._size_wl.max()
        side = np.where(directions[:, 2:] < -1e-9, 1e-3, 0)  # the back is nearest to the back
        return np.hstack([directions[:, :2] * self._size_wl, side])

    def _apart(self, directions: Directions) -> Reals:
        """From each direction to its nearest sample, in lobes."""
        return np.asarray(self._tree.query(self._places(directions))[0])

    def _nearby(self, directions: Directions) -> Reals:
        """The highest of the samples round each direction."""
        count = min(2 if self._samples.is_cut else 4, len(self._heights))
        index = self._tree.query(self._places(directions), count)[1]
        return self._heights[np.reshape(index, (len(directions), -1))].max(axis=1)

    def density(self, directions: Directions) -> float:
        """Samples a lobe, where they are sparsest among these directions."""
        widest = 2 * self._apart(directions).max(initial=0)
        if not self._samples.is_cut:  # the middle of a square cell is √2 further from a corner
            widest /= 2**0.5
        return 1 / max(widest, 1e-9)

    def is_fine(self, directions: Directions) -> bool:
        least = _LEAST_WITH_PHASE if self._has_phase else _LEAST_WITHOUT
        return self.density(directions) >= least

    @property
    def fine_step_deg(self) -> float:
        """A step that shows every lobe."""
        step_deg = np.degrees(1 / (4 * max(self._size_wl.max(), 1)))
        return float(f"{0.95 * step_deg:.1g}") if step_deg < 1 else float(np.floor(step_deg))

    def ripple_db(self, directions: Directions, contour: Callable[[Directions], Reals]) -> float:
        """Peak to peak about a contour, by interpolation."""
        if not self._samples.is_cut:
            directions = directions[:: len(directions) // _MOST_INTERPOLATED + 1]
        if self.density(directions) < _LEAST_WITH_PHASE:  # a ripple is as wide as two lobes
            return np.inf
        return float(np.ptp(db(self._at(directions) / contour(directions))))

    def _at(self, directions: Directions) -> Reals:
        if self._samples.is_cut:  # the merged stops may end a little short
            ends_deg = angle_of(self._samples.directions[[0, -1]])
            directions = cut(np.clip(angle_of(directions), *ends_deg))
        return np.abs(self._samples.at(directions)[:, 0])

    def highest(self, directions: Directions, sampled: float) -> float:
        """The most that the field can be in a region whose highest sample is `sampled`."""
        if not len(directions):
            return sampled
        nearby = self._nearby(directions)
        if not self._samples.is_cut:
            directions = directions[np.argsort(-nearby)[:_MOST_INTERPOLATED]]
        top = max(float(self._at(directions).max()), sampled)
        if self.is_fine(directions) and self._has_phase:
            return top
        if self.is_fine(directions) and self._samples.is_cut:
            return max(top, self._crest(directions))
        return max(top, sampled * self.rise(directions))

    def rise(self, directions: Directions) -> float:
        """By what factor a lobe's top can exceed its best sample. A lobe is half a cosine."""
        turn = np.pi * self._apart(directions).max(initial=0)
        return 1 / np.cos(turn) if turn < _STEEPEST_TURN else np.inf

    def _crest(self, directions: Directions) -> float:
        """The highest top, among these directions, of a parabola through a local maximum."""
        x, y = angle_of(self._samples.directions), self._heights
        at = np.flatnonzero((y[1:-1] > y[:-2]) & (y[1:-1] >= y[2:])) + 1
        before = (y[at] - y[at - 1]) / (x[at] - x[at - 1])
        after = (y[at + 1] - y[at]) / (x[at + 1] - x[at])
        bend = (before - after) / (x[at + 1] - x[at - 1])
        slope = before - bend * (x[at] - x[at - 1])
        tops_deg = x[at] + slope / (2 * bend)
        apart_deg = np.abs(tops_deg[:, None] - angle_of(directions)).min(axis=1)
        is_inside = apart_deg < 0.1  # the step of a region's probes
        return float((y[at] + slope**2 / (4 * bend))[is_inside].max(initial=0))

    def error(self, direction: Directions) -> tuple[float, float]:
        """How far under and over its interpolated value the field in one direction can be."""
        apart = float(self._apart(direction[None])[0])
        nearby = float(self._nearby(direction[None])[0])
        pair = self._tree.query(self._places(direction[None]), min(2, len(self._heights)))[0]
        step = max(float(np.sum(pair)), 1e-9)
        share = min(4 * apart / step, 1)  # none on a sample, and all from a quarter step on
        turn = np.pi * step  # of a lobe's cosine, from one sample to the next
        if turn > np.pi / 2:  # too coarse to interpolate: only the field's slope bounds it
            bound = nearby * share if apart < 0.02 else np.inf
            return bound, bound
        if self._has_phase:
            bound = nearby * share * turn**3 / 40  # a cubic spline's error on a cosine
            return bound, bound
        # Magnitudes hide a null between them, but not a lobe.
        return nearby * share, nearby * share * turn**2 / 8


def _merged(samples: Samples) -> Samples:
    """A cut with the readings of each stop averaged."""
    angles_deg = angle_of(samples.directions)
    steps_deg = np.diff(angles_deg)
    usual_deg = np.median(steps_deg[steps_deg > 1e-6]) if np.any(steps_deg > 1e-6) else 1.0
    starts = np.flatnonzero(np.append(True, steps_deg > _SAME_STOP * usual_deg))
    counts = np.diff(starts, append=len(angles_deg))
    values: Complexes = np.add.reduceat(samples.values, starts) / counts[:, None]
    return Samples(cut(np.add.reduceat(angles_deg, starts) / counts), values)
