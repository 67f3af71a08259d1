"""Reading a few states of the beamformer at one angle."""

import numpy as np

from ...model.errors import InstrumentError
from ...model.hardware.codes import StateTable
from ...model.hardware.reading import Reading
from ...model.units import Complexes, Integers
from .quick_states import OFF
from .receiver_kind import Reception, StateReadings
from .steps import Measure

_NOISE_PEAK = 3.5  # times its rms, which complex noise passes once in 200,000 readings


class NoSignal(InstrumentError):
    """The instruments work, and hear nothing."""

    fix = (
        "check the cables, the S-parameter, the frequency and the beamformer's mode, "
        "or raise the power"
    )

    def __init__(self, angle_deg: float) -> None:
        self.seen = f"no channel is above the noise at {angle_deg:g}°"
        super().__init__(f"receiver: {self.seen}: {self.fix}")


class StateReader:
    """Reads rows of quarter turns at one angle, and keeps all that it has read."""

    def __init__(
        self,
        measure: Measure,
        table: StateTable,
        reception: Reception,
        angle_deg: float,
        stage: str,
    ) -> None:
        self._measure = measure
        self._table = table
        self._stage = stage
        self._commanded_deg = angle_deg
        self._states = []
        self._angles_deg = []
        self.reception = reception
        self.readings: list[Reading] = []
        top = table.gains[0, 0, -1]
        nearest = np.argmax(np.cos(np.angle(top) - np.pi / 2 * np.arange(4)[:, None]), axis=1)
        self.quarters = table.state(table.shape[1] - 1, [0, *nearest[1:]])
        """The state of each quarter turn."""

    def read(self, turns: Integers) -> Complexes:
        return self.read_states(np.where(turns == OFF, StateTable.MUTED, self.quarters[turns]))

    def read_states(self, states: Integers) -> Complexes:
        steps = [(self._commanded_deg, self._table.codes(row)) for row in states]
        angles_deg, readings = zip(*self._measure(self._stage, steps), strict=True)
        self._states += list(states)
        self._angles_deg += angles_deg
        self.readings += readings
        return self.reception.parts(readings)

    @property
    def angle_deg(self) -> float:
        """As read back."""
        return float(np.median(self._angles_deg))

    @property
    def gathered(self) -> StateReadings:
        parts = self.reception.parts(self.readings)
        noise = np.sqrt(np.mean([r.noise**2 for r in self.readings]) / parts.shape[1])
        return StateReadings(np.array(self._states), parts, float(noise))

    @property
    def is_silent(self) -> bool:
        """Whether the readings are no more than their own noise, which always has some power."""
        read = self.gathered
        return bool(np.abs(read.parts).max() <= _NOISE_PEAK * read.noise)
