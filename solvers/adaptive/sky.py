"""The directions in which an array can look for sources, and the peaks of a spectrum over them."""

from collections.abc import Callable

import numpy as np

from ...model.arrays.base import Array
from ...model.arrays.measured_array import MeasuredArray
from ...model.arrays.model_array import ModelArray
from ...model.directions import Directions, cut, frames, separation_deg, spherical
from ...model.patterns.interpolation import Samples
from ...model.units import Complexes, Reals

Score = Callable[[Complexes], Reals]
"""A spectrum: from responses of unit norm, one to a row, to a value for each."""

_MOST_VALUES = 8_000_000
_ALIKE = 0.9995  # the correlation above which two directions are one to the array
_ZOOMS = 9


class Sky:
    """A line looks in its cut, a flat array ahead, and a measured one where it has samples."""

    def __init__(self, array: Array, near: Directions) -> None:
        self._array, self._near = array, near
        self.directions, self._step_deg = _grid(array)
        responses = self.raw_responses(self.directions)
        self._deaf = 1e-3 * np.linalg.norm(responses, axis=1).max()
        self.responses = self._unit(responses)
        self._samples = Samples(self.directions, self.responses[:, :1])

    def raw_responses(self, directions: Directions) -> Complexes:
        """Of the live elements; zero where nothing is known."""
        array, known = self._array, np.ones(len(directions), bool)
        if isinstance(array, MeasuredArray):
            known = array.samples.covers(directions)
        responses = np.zeros((len(directions), array.live.sum()), complex)
        responses[known] = array.response(directions[known])[:, array.live]
        return responses

    def _unit(self, responses: Complexes) -> Complexes:
        norms = np.linalg.norm(responses, axis=1, keepdims=True)
        return responses / np.where(norms > self._deaf, norms, np.inf)

    def _scored(self, score: Score, responses: Complexes) -> Reals:
        heard = responses.any(axis=1)
        values = np.zeros(len(responses))
        values[heard] = score(responses[heard])
        return values

    def spectrum(self, score: Score) -> Reals:
        return self._scored(score, self.responses)

    def peaks(self, score: Score, count: int) -> Directions:
        """The highest, refined. Of those that the array cannot tell apart, the nearest stays."""
        values = self.spectrum(score)
        tops = np.flatnonzero(self._samples.local_maxima(values))
        tops = tops[np.argsort(-values[tops])][: 4 * count + 8]
        found, heights = self._refined(score, self.directions[tops])
        responses = self._unit(self.raw_responses(found))
        alike = np.abs(responses @ responses.conj().T) ** 2 > _ALIKE
        chosen, left = [], np.ones(len(found), bool)
        while left.any() and len(chosen) < count:
            best = np.flatnonzero(left)[heights[left].argmax()]
            # Its own shoulders are alike too, but they are no rivals.
            apart = separation_deg(found, found[best]) > 5
            twins = np.append(best, np.flatnonzero(alike[best] & apart))
            chosen.append(twins[np.argmax(found[twins] @ self._near)])
            left &= ~alike[best]
            left[best] = False
        return found[chosen]

    def _refined(self, score: Score, centres: Directions) -> tuple[Directions, Reals]:
        """Zoom in on each peak, in the plane that touches the sphere there."""
        ticks = np.linspace(-1, 1, 7)
        across = np.zeros(1) if self._array.is_cut else ticks
        offsets = np.stack(np.meshgrid(ticks, across), axis=-1).reshape(-1, 2)
        offsets = offsets[np.argsort(np.hypot(*offsets.T))]  # a tie leaves the peak where it is
        heights, rows = np.zeros(len(centres)), np.arange(len(centres))
        for reach in 1.5 * np.radians(self._step_deg) / 2.5 ** np.arange(_ZOOMS):
            tried = centres[:, None] + reach * offsets @ frames(centres)[..., :2].mT
            tried /= np.linalg.norm(tried, axis=-1, keepdims=True)
            responses = self._unit(self.raw_responses(tried.reshape(-1, 3)))
            values = self._scored(score, responses).reshape(len(centres), -1)
            centres, heights = tried[rows, values.argmax(axis=1)], values.max(axis=1)
        return centres, heights


def _grid(array: Array) -> tuple[Directions, float]:
    """Directions at a small part of a beamwidth from each other, and that step in degrees."""
    if isinstance(array, MeasuredArray):
        return array.directions, array.samples.spacing_deg
    assert isinstance(array, ModelArray)
    width_deg = 51 / max(array.extent_wl.max(), 1)
    reach_deg = 90 if array.is_flat else 180
    if array.is_cut:
        count = int(2 * reach_deg / min(0.25, width_deg / 20)) + 1
        return cut(np.linspace(-reach_deg, reach_deg, count)), 2 * reach_deg / (count - 1)
    area_deg2 = 41_253 * reach_deg / 180
    count = int(min(area_deg2 / min(2, width_deg / 8) ** 2, _MOST_VALUES / len(array)))
    turns = np.arange(count) + 0.5  # a Fibonacci spiral, which covers the sphere evenly
    theta_deg = np.degrees(np.arccos(1 - turns / count * reach_deg / 90))
    return spherical(theta_deg, turns * 180 * (3 - 5**0.5)), (area_deg2 / count) ** 0.5
