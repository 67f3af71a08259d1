"""An array's field in many directions, each at a frequency and a scan angle of its own."""

from functools import cached_property

import numpy as np

from ..arrays.field_sum import Aperture, blocks, steering
from ..arrays.model_array import ModelArray
from ..directions import Directions
from ..units import Complexes, Integers, Reals
from .operating_range import OperatingRange

_TRANSFORM = 16  # the complex exponentials that one direction costs by the engine's transforms


class SweptField:
    """Heights are |F| + error_norm·‖response‖, where that is the norm of the weights' error."""

    def __init__(self, span: OperatingRange) -> None:
        self._span = span
        self._array = array = span.array
        self.slides = (
            isinstance(array, ModelArray)
            and array.is_flat
            and array.has_one_pattern
            and array.coupling is None
            and (array.subarrays is None or not span.goal.scan_deg)
        )
        """Whether frequency and scan only slide one array factor under the element's pattern."""
        self._has_transform = isinstance(array, ModelArray) and array.terms <= _TRANSFORM

    @property
    def sample_cost(self) -> float:
        """Of one height in a `table`, in units of about 30 ns."""
        return min(1 + len(self._array) / 128, _TRANSFORM / 2 if self._has_transform else np.inf)

    def ratios(self, settings: Reals) -> Reals:
        """Each frequency, relative to the array's own."""
        if not self._span.goal.band_hz:
            return np.ones(len(settings))
        return settings[:, 0] / self._array.frequency_hz

    def offsets(self, settings: Reals, directions: Directions) -> Reals:
        """Where each direction lies in the array factor, measured from the beam that was set."""
        return self.ratios(settings)[:, None] * directions - self._span.beams(settings)

    def response(self, settings: Reals, directions: Directions) -> Complexes:
        """Each element's field with its steering phase, (directions, elements)."""
        return self._unsteered(settings, directions) * self._span.steering(settings)

    def heights(
        self, weights: Complexes, error_norm: float, settings: Reals, directions: Directions
    ) -> Reals:
        if self.slides:
            return self._slid_heights(weights, error_norm, settings, directions)
        heights = np.empty(len(settings))
        for rows in blocks(len(settings), 4 * len(weights)):
            response = self.response(settings[rows], directions[rows])
            heights[rows] = np.abs(response @ weights)
            if error_norm:
                heights[rows] += error_norm * np.linalg.norm(response, axis=1)
        return heights

    def beam_heights(self, weights: Complexes, error_norm: float, settings: Reals) -> Reals:
        """|F(beam)|, less the most that the weight error can take from it."""
        distinct, index = distinct_settings(settings)
        return self.heights(weights, -error_norm, distinct, self._span.beams(distinct))[index]

    def table(
        self, weights: Complexes, error_norm: float, settings: Reals, directions: Directions
    ) -> Reals:
        """The heights in the same directions at every setting, (settings, directions)."""
        scans = len(settings) / len(np.unique(settings[:, 0]))
        # The responses at one frequency serve all of its scan angles, through one matrix product.
        is_product_dearer = len(weights) * (1 / scans + 1 / 64) > _TRANSFORM
        if self.slides and (is_product_dearer or len(directions) * scans < 500):
            every = np.repeat(settings, len(directions), 0), np.tile(directions, (len(settings), 1))
            return self.heights(weights, error_norm, *every).reshape(len(settings), -1)
        heights = np.empty((len(settings), len(directions)))
        for frequency_hz in np.unique(settings[:, 0]):
            array = self._array.at(frequency_hz or None)
            rows = np.flatnonzero(settings[:, 0] == frequency_hz)
            drives = self._span.steering(settings[rows]) * weights
            if len(rows) == 1 or (self._has_transform and is_product_dearer):
                heights[rows] = np.abs([array.field(drive, directions) for drive in drives])
            else:
                for part in blocks(len(directions), len(weights)):
                    heights[rows, part] = np.abs(drives @ array.response(directions[part]).T)
            if error_norm:
                heights[rows] += error_norm * array.response_norm(directions)
        return heights

    @cached_property
    def _aperture(self) -> Aperture:
        assert isinstance(self._array, ModelArray)
        return Aperture(self._array.positions_wl)

    def _slid_heights(
        self, weights: Complexes, error_norm: float, settings: Reals, directions: Directions
    ) -> Reals:
        gains = np.ones(len(weights)) if self._array.gains is None else self._array.gains
        points = self.offsets(settings, directions) + self._span.goal.beam
        factor = np.abs(self._aperture.operator(points).forward(weights * gains))
        element = np.abs(self._elements(self.ratios(settings), directions)[:, 0])
        return element * (factor + error_norm * np.linalg.norm(gains))

    def _unsteered(self, settings: Reals, directions: Directions) -> Complexes:
        array = self._array
        if not self._span.goal.band_hz:
            return array.response(directions)
        assert isinstance(array, ModelArray)
        ratios = self.ratios(settings)
        response = steering(array.positions_wl, ratios[:, None] * directions)
        response *= self._elements(ratios, directions)
        if array.coupling is not None:
            knots_hz, matrices = self._mixings
            places = np.interp(settings[:, 0], knots_hz, np.arange(len(knots_hz)))
            for knot in np.unique(places.astype(int)):
                rows = places.astype(int) == knot
                below, above = (
                    response[rows] @ matrices[k % len(matrices)] for k in (knot, knot + 1)
                )
                response[rows] = below + (places[rows, None] - knot) * (above - below)
        return response if array.gains is None else response * array.gains

    @cached_property
    def _mixings(self) -> tuple[Reals, list[Complexes]]:
        """The frequencies of the band between which the coupling is linear, and its matrices."""
        assert isinstance(self._array, ModelArray) and self._array.coupling
        coupling = self._array.coupling
        ends_hz = (self._span.low[0], self._span.high[0])
        knots_hz = np.union1d(ends_hz, np.clip(coupling.frequencies_hz, *ends_hz))
        return knots_hz, [coupling.matrix(frequency_hz) for frequency_hz in knots_hz]

    def _elements(self, ratios: Reals, directions: Directions) -> Complexes:
        """The elements' own patterns, by a polynomial in frequency through Chebyshev's nodes."""
        assert isinstance(self._array, ModelArray)
        element = self._array.element
        rotations = self._array.rotations
        low, high = ratios.min(initial=np.inf), ratios.max(initial=0)
        if not low < high or element.scaled(2.0) is element:
            return element.scaled(high or 1.0).response(directions, rotations, "co")
        count = 5 + int(5 * element.size_wl * (high - low))  # for an error under 10⁻⁵
        nodes = np.polynomial.chebyshev.chebpts1(count)
        powers = np.polynomial.chebyshev.chebvander(
            2 * (ratios - low) / (high - low) - 1, count - 1
        )
        shares = powers @ np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, count - 1))
        patterns = (
            share[:, None] * element.scaled(ratio).response(directions, rotations, "co")
            for share, ratio in zip(shares.T, low + (high - low) * (nodes + 1) / 2, strict=True)
        )
        return sum(patterns, np.zeros(1))


def distinct_settings(settings: Reals) -> tuple[Reals, Integers]:
    """Each setting once, and which of them every row is."""
    distinct, index = np.unique(settings[:, 0] + 1j * settings[:, 1], return_inverse=True)
    return np.column_stack([distinct.real, distinct.imag]), index
