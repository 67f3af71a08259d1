"""Electronic scans: the beam is steered past a fixed source, in place of turning the array."""

from collections.abc import Iterable, Sequence
from copy import copy

import numpy as np

from ...model.arrays.model_array import ModelArray
from ...model.directions import Directions
from ...model.hardware.codes import Codes, StateTable
from ...model.hardware.reading import Reading
from ...model.units import Complexes

TURNS = np.exp(2j * np.pi * np.arange(5) / 5)
"""Each direction is read under these common phases. They leave the pattern as it is and draw on
other codes, whose unknown errors then average out. Quarter turns would repeat the same errors."""


def blend(readings: Sequence[Reading], has_phase: bool) -> Reading:
    """One reading, from those under each of the `TURNS`."""
    weights = (TURNS.conj() if has_phase else np.abs(TURNS)) / len(TURNS)
    value = weights @ [r.value for r in readings]
    series = weights @ [r.series for r in readings]
    noise = np.linalg.norm([r.noise for r in readings]) / len(TURNS)
    return Reading(complex(value), float(noise), series=tuple(series.tolist()))


class Steering:
    """The codes under which a source at r̂ₛ receives what a beam sends towards r̂.

    Weights wₙ exp(jk (r̂ − r̂ₛ)·rₙ) give the beam's array factor at r̂, with every element pattern
    held at its value towards the source. `towards_source` has those values, as far as known.

    Rounding each of these weights alone would add errors that the beam itself does not have. So
    each channel, from the strongest down, takes on a share of what the ones before it left over at
    the source. What the table or `towards_source` has wrong stays in the reading.
    """

    def __init__(
        self, model: ModelArray, table: StateTable, source: Directions, towards_source: Complexes
    ) -> None:
        from scipy.spatial import KDTree

        self._positions_wl = model.positions_wl
        self._table = table
        self._source, self._responses = source, towards_source
        self._gains = table.gains.reshape(len(table), -1)
        # A state's standard error counts as one more direction in which it misses.
        errors = np.zeros(self._gains.shape) if table.sigma is None else table.sigma
        self._trees = [
            KDTree(np.column_stack([gains.real, gains.imag, error.ravel()]), balanced_tree=False)
            for gains, error in zip(self._gains, errors, strict=True)
        ]
        self._reach = np.abs(table.gains).max(axis=(1, 2)).min(axis=1)

    def towards(self, source: Directions, towards_source: Complexes) -> "Steering":
        """The same, for a source that has moved."""
        moved = copy(self)
        moved._source, moved._responses = source, towards_source
        return moved

    def scale(self, beam: Codes) -> float:
        """The factor on a beam's weights that lets every channel give them at every phase."""
        return float(1 / np.max(np.abs(self._table.weights(beam)) / self._reach, initial=1))

    def codes(
        self, beam: Codes, direction: Directions, turns: Iterable[complex] = TURNS
    ) -> list[Codes]:
        """Under each of those common phases."""
        ramp = np.exp(2j * np.pi * self._positions_wl @ (direction - self._source))
        wanted = self.scale(beam) * self._table.weights(beam) * ramp
        return [self._rounded(turn * wanted) for turn in turns]

    def _rounded(self, wanted: Complexes) -> Codes:
        strength = np.abs(wanted * self._responses)
        order = [int(n) for n in np.argsort(-strength, kind="stable") if wanted[n]]
        powers = strength[order] ** 2
        shares = powers / np.maximum(np.cumsum(powers[::-1])[::-1], 1e-6 * powers.sum() or 1)
        states = np.full(len(wanted), StateTable.MUTED)
        excess = 0j
        for channel, share in zip(order, shares, strict=True):
            response = self._responses[channel]
            aim = wanted[channel] - (share * excess / response if response else 0)
            states[channel] = self._trees[channel].query([aim.real, aim.imag, 0])[1]
            excess += response * (self._gains[channel, states[channel]] - wanted[channel])
        return self._table.codes(states)
