"""Rings whose lobes follow those of a circular Taylor aperture (Salas Sánchez 2014)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from ...model.arrays.model_array import ModelArray
from ...model.directions import from_uv
from ...model.units import Mask, Reals, db
from ..classical.circular import CircularRoots
from .descent import Rows, Stage, descend, joined
from .ring_model import Rings

HALF_POWER_DB = 10 * np.log10(2)
_DENSITY = 8  # samples a lobe
_BEAM_WEIGHT = 30.0  # of an error at the half-power point, against one at a lobe
_LEVEL_WEIGHT = 0.2  # of a lobe's excess over the highest of the envelope, against a spacing's


def tapered_radii(counts: Reals, roots: CircularRoots) -> Reals:
    """Radii, as shares of the aperture's, at which the rings' density follows its field."""
    radius = np.linspace(0, 1, 1001)
    inside = np.cumsum(radius * np.abs(roots.distribution(radius)))
    return np.interp((np.cumsum(counts) - counts / 2) / counts.sum(), inside / inside[-1], radius)


def crests(heights: Reals) -> tuple[Reals, Reals]:
    """The fractional index and the height of each local maximum, by a parabola."""
    index = 1 + np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]))
    before, top, after = (heights[index + shift] for shift in (-1, 0, 1))
    shift = (after - before) / (2 * (2 * top - before - after))
    return index + shift, top + (after - before) * shift / 4


@dataclass(frozen=True, eq=False)
class Envelope:
    """The line through the sidelobe peaks of a Taylor aperture, out to `reach` in sin θ."""

    roots: CircularRoots
    radius_wl: float
    reach: float

    def pattern(self, sines: Reals) -> Reals:
        return self.roots.pattern(2 * self.radius_wl * sines).real

    def sines(self, density: float) -> Reals:
        return np.linspace(0, self.reach, int(2 * self.radius_wl * self.reach * density) + 3)

    @cached_property
    def half_power(self) -> float:
        """The sin θ of the beam's edge."""
        return self.roots.half_width(HALF_POWER_DB) / (2 * self.radius_wl)

    @cached_property
    def _peaks(self) -> tuple[Reals, Reals]:
        t = np.arange(0, 2 * self.radius_wl + self.roots.lobe_edges[-1], 1 / 32)
        index, heights = crests(np.abs(self.roots.pattern(t)))
        return index / 32 / (2 * self.radius_wl), np.log(heights)

    def __call__(self, sines: Reals) -> Reals:
        return np.exp(np.interp(sines, *self._peaks))

    def misfit_db(self, array: ModelArray) -> tuple[float, float]:
        """The rms distance of the array's lobes from the envelope, and the highest of them.

        Each is the worst of 31 cuts of the summed pattern of all the elements.
        """
        sines, phi = self.sines(16), np.radians(np.linspace(0, 90, 31))[:, None]
        directions = from_uv(sines * np.cos(phi), sines * np.sin(phi))
        cuts = np.abs(array.field(np.ones(len(array)), directions))
        lobes = [crests(cut / cut[0]) for cut in cuts]
        errors_db = [db(heights / self(index * sines[1])) for index, heights in lobes]
        rms_db = max(np.sqrt(np.mean(error**2)) for error in errors_db)
        return float(rms_db), float(db(max(heights.max() for _, heights in lobes)))


@dataclass(frozen=True, eq=False)
class TaylorFit:
    """First the whole pattern is fitted, which puts each lobe in its place, and then the peaks."""

    rings: Rings
    envelope: Envelope

    def solve(self, jitter_wl: Reals, peaks_only: bool) -> Reals:
        """The unknowns, from a start near the tapered density."""
        rings, envelope = self.rings, self.envelope
        shares = tapered_radii(rings.counts, envelope.roots)
        unknowns = rings.nearest(envelope.radius_wl * shares + jitter_wl)
        if not peaks_only:
            unknowns = descend(self.of_pattern, unknowns, Stage(2, 100, 30, 1e-3)).unknowns
        for stiffness in (100, 1e5):
            unknowns = descend(self.of_peaks, unknowns, Stage(2, stiffness, 40, 1e-3)).unknowns
        return rings.settle(unknowns)

    def of_pattern(self, unknowns: Reals) -> tuple[Rows, Rows]:
        """The error of the array factor, as a share of the envelope."""
        sines = self.envelope.sines(3)
        factor, scale = self.rings.mean_factor(unknowns, sines), 1 / self.envelope(sines)
        errors = factor.scaled(self._element(sines)).scaled(scale, self.envelope.pattern(sines))
        return errors, self.rings.excesses(unknowns)

    def of_peaks(self, unknowns: Reals) -> tuple[Rows, Rows]:
        """The paper's cost, eq. 3, in nepers: the error at each peak and at the beam's edge.

        What varies round the beam is an error too, and no peak may pass the envelope's highest.
        """
        rings, envelope, places = self.rings, self.envelope, self._peak_sines(unknowns)

        def misfit(sines: Reals) -> Rows:
            return self._nepers(unknowns, sines).scaled(1, np.log(envelope(sines)))

        def variation(sines: Reals) -> Rows:
            return rings.variation(unknowns, sines).scaled(self._element(sines) / envelope(sines))

        edge = self._nepers(unknowns, np.array([envelope.half_power]))
        errors = joined(
            _following(misfit, places),
            edge.scaled(_BEAM_WEIGHT, np.log(0.5**0.5)),
            _following(variation, places),
        )
        peaks = _following(partial(self._nepers, unknowns), places)
        too_high = peaks.scaled(_LEVEL_WEIGHT, np.log(envelope(np.zeros(1))))
        return errors, joined(too_high, rings.excesses(unknowns))

    def _peak_sines(self, unknowns: Reals) -> Rows:
        """Where the lobes peak, each by a parabola through three samples."""
        grid = self.envelope.sines(_DENSITY)
        factor = self.rings.mean_factor(unknowns, grid)
        pattern = factor.scaled(np.sign(factor.values) * self._element(grid))
        places = crests(pattern.values)[0]

        @cache
        def jacobian() -> Reals:
            at, slopes = np.round(places).astype(int), pattern.jacobian(np.ones(len(grid), bool))
            bend, bending = (2 * y[at] - y[at - 1] - y[at + 1] for y in (pattern.values, slopes))
            moves = (slopes[at + 1] - slopes[at - 1]) / 2 - (places - at)[:, None] * bending
            return grid[1] * moves / bend[:, None]

        return Rows(grid[1] * places, lambda rows: jacobian()[rows])

    def _nepers(self, unknowns: Reals, sines: Reals) -> Rows:
        factor = self.rings.mean_factor(unknowns, sines)
        level = np.log(np.abs(factor.values) * self._element(sines) + 1e-12)
        return factor.mapped(level, 1 / factor.values)

    def _element(self, sines: Reals) -> Reals:
        """The element's field relative to boresight, in the higher of its two principal planes."""
        planes = (from_uv(sines, 0), from_uv(0, sines), from_uv([0], 0))
        along_x, along_y, ahead = map(self.rings.array.response_norm, planes)
        return np.maximum(along_x, along_y) / ahead


def _following(function: Callable[[Reals], Rows], places: Rows) -> Rows:
    """A function of the unknowns and of sin θ, at places that move with the unknowns."""
    here = function(places.values)

    def jacobian(rows: Mask) -> Reals:
        after, before = (function(places.values + step).values[rows] for step in (1e-8, -1e-8))
        return here.jacobian(rows) + (after - before)[:, None] / 2e-8 * places.jacobian(rows)

    return Rows(here.values, jacobian)
