"""Reading single channels and element patterns, with a receiver that has a phase reference."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.arrays.base import Array
from ...model.hardware.codes import Codes, StateTable
from ...model.units import Complexes, Integers, Reals
from ..acquisition.receiver_kind import Reception
from ..acquisition.state_reader import NoSignal
from ..acquisition.states import pattern_states
from ..acquisition.steps import ReadingCounter, Readings
from ..acquisition.stops import Stops
from ..acquisition.stuck_phases import STILL, StuckPhases
from ..data.calibration import Calibration
from ..data.channel_samples import ChannelSamples


class Signals(NamedTuple):
    """What each probed state gave, but for a factor of its channel's own."""

    values: Complexes
    noise: Reals
    floor: float
    """What could be read with no signal at all."""


class CoherentProber:
    def __init__(
        self, model: Array, nominal: StateTable, plan: Stops, reception: Reception
    ) -> None:
        self._model, self._nominal, self._plan, self._reception = model, nominal, plan, reception

    def probe_cost(self, states: int) -> int:
        """Of probing that many states of each channel, and its reference state."""
        return 2 + len(self._nominal) * (states + 1)

    @property
    def scan_cost(self) -> int:
        return len(self._plan.stops_deg) * (len(self._nominal) + 1)

    def adopt(self, stored: Calibration) -> None:
        """Take from an earlier calibration what probing needs to know."""

    def probe(
        self, sweeps: ReadingCounter, stage: str, channel: Integers, state: Integers
    ) -> Signals:
        """Each channel alone in each state."""
        table, angle = self._nominal, np.array([self._plan.anchor_deg])
        rows = np.full((len(state) + 2, len(table)), table.MUTED)  # all muted, first and last
        rows[np.arange(len(state)) + 1, channel] = state
        readings = sweeps.scan(stage, angle, [table.codes(row) for row in rows])
        values, noise = readings.values[0], readings.noise[0]
        signal = values[1:-1] - values[[0, -1]].mean()
        floor = max(float(np.median(noise)), abs(values[0] - values[-1]) / 2)
        if not np.abs(signal[state == table.reference]).max() > 5 * floor:
            raise NoSignal(angle[0])
        nominal = table.gains.reshape(len(table), -1)[channel, state]
        _check_turning(table, channel, state, signal, floor)
        along, against = (
            np.abs((channel == np.arange(len(table))[:, None]) @ (signal * one))
            for one in (nominal.conj(), nominal)
        )
        self._reversed = against > np.maximum(along, 0.03 * np.max([along, against]))  # if live
        return Signals(signal, noise[1:-1], floor)

    def scan(self, sweeps: ReadingCounter, extras: Sequence[Codes]) -> Readings:
        """Read the element patterns. The `extras` are read at every stop too, and returned."""
        rows = pattern_states(self._nominal, self._reversed)
        self._states = [self._nominal.codes(states) for states in rows]
        read = sweeps.scan("element patterns", self._plan.stops_deg, [*self._states, *extras])
        self._scan = read.of(slice(len(self._states)))
        return read.of(slice(len(self._states), None))

    def calibration(self, table: StateTable, probes: ChannelSamples) -> Calibration:
        """With the patterns that the scan implies under that table."""
        unmix = np.linalg.pinv(np.array([[1, *table.weights(codes)] for codes in self._states]))
        parts = self._scan.values @ unmix.T
        sigma = np.sqrt(np.mean(self._scan.noise**2) * np.mean(np.sum(np.abs(unmix) ** 2, axis=1)))
        angles_deg = self._scan.angles_deg.mean(axis=1)
        return Calibration(table, angles_deg, parts[:, 1:], parts[:, 0], float(sigma), probes)


def _check_turning(
    table: StateTable, channel: Integers, state: Integers, signal: Complexes, floor: float
) -> None:
    """Raise if the channels are heard, and none changes when its phase code is well turned."""
    is_reference = state == table.reference
    reference = np.zeros(len(table), complex)
    reference[channel[is_reference]] = signal[is_reference]
    nominal = table.gains.reshape(len(table), -1)
    ratio = nominal[channel, state] / nominal[channel, table.reference]
    is_turned = (np.abs(ratio) > 0.9) & (ratio.real < 0)  # at full gain, and by over a quarter turn
    strongest = np.abs(reference).max()
    if is_turned.any() and strongest > 15 * floor:  # so that a turn would stand out of the noise
        change = np.abs(signal - reference[channel])[is_turned].max()
        if change < STILL * strongest + 7 * floor:
            raise StuckPhases
