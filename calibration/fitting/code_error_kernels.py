"""The ways in which a channel's real states may depart from a table, as regression kernels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.hardware.codes import StateTable
from ...model.units import Complexes, Integers, Reals, db

GUESSES = {  # of log(real / tabulated): nepers and radians alike
    "gain law": 0.15,
    "attenuator": 0.3,
    "gain law when attenuated": 0.02,
    "smooth phase error": 0.03,
    "each phase code": 0.015,
    "each gain code": 0.001,
    "gain with phase": 0.01,
    "each state": 0.0005,
    "leakage of the muted channel": 0.003,
}


@dataclass(frozen=True)
class _States:
    """Codes that broadcast against each other, with their tabulated gain."""

    attenuator: Integers
    gain: Integers
    phase: Integers
    tabulated: Complexes


class StateErrors:
    """The errors of one channel of a table, seen through the states that were read."""

    def __init__(self, table: StateTable, channel: int, states: Integers) -> None:
        self._gains: Complexes = table.gains[channel]
        self._states = states
        # Halfway between code and level, so that the steep foot of the law gets its share.
        level = db(self._gains[0, :, 0])
        self._position = np.linspace(0, 0.5, len(level)) + 0.5 * level / max(np.ptp(level), 1e-9)

    def _look_up(self, states: Integers) -> _States:
        codes = np.unravel_index(states, self._gains.shape)
        return _States(*codes, tabulated=self._gains[codes])  # type: ignore

    def _kernels(self, a: _States, b: _States) -> list[Any]:
        distance = 3 * np.abs(self._position[a.gain] - self._position[b.gain])
        law = (1 + distance) * np.exp(-distance)
        turn = np.exp(-3 * np.sin(np.pi * (a.phase - b.phase) / self._gains.shape[2]) ** 2)
        same_attenuator = a.attenuator == b.attenuator
        attenuated = same_attenuator & (a.attenuator > 0)
        same_phase, same_gain = a.phase == b.phase, a.gain == b.gain
        return [
            law,
            attenuated,
            attenuated * law,
            turn,
            same_phase,
            same_gain,
            law * turn,
            (same_attenuator & same_gain) & same_phase,
            (1 / a.tabulated) * (1 / b.tabulated.conj()),
        ]

    def kernels(self) -> Complexes:
        """One matrix between the states that were read, for each of `GUESSES`."""
        column, row = self._look_up(self._states[:, None]), self._look_up(self._states)
        return np.array(self._kernels(column, row), complex)

    def _covariance(self, variances: Reals, a: _States, b: _States) -> Complexes:
        kernels = self._kernels(a, b)
        terms = [variance * kernel for variance, kernel in zip(variances, kernels, strict=False)]
        return sum(sorted(terms, key=np.size), np.zeros(1))  # the small ones first, for speed

    def corrected(
        self, variances: Reals, fitted: Complexes, precision: Complexes, anchor: int
    ) -> tuple[Complexes, Reals]:
        """Every state's gain, and its standard error relative to the `anchor` state.

        With C the covariance of the observations y and H their map from these states' errors,
        `fitted` is HᴴC⁻¹y and `precision` is HᴴC⁻¹H.
        """
        shape = self._gains.shape
        grid = [axis[..., None] for axis in np.indices(shape, sparse=True)]
        every = _States(*grid, tabulated=self._gains[..., None])  # type: ignore
        columns = self._look_up(np.append(self._states, anchor))
        cross = self._covariance(variances, every, columns).reshape(-1, len(self._states) + 1)
        own = self._covariance(variances, every, every).ravel().real
        prior = own + own[anchor] - 2 * cross[:, -1].real
        gains = self._gains * np.exp(cross[:, :-1] @ fitted).reshape(shape)
        cross = cross[:, :-1] - cross[anchor, :-1]
        explained = np.einsum("ij,ij->i", (cross @ precision).view(float), cross.view(float))
        return gains, np.abs(gains) * np.sqrt(np.maximum(prior - explained, 0)).reshape(shape)
