"""The function that measures, and the count of its readings."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...model.hardware.codes import Codes
from ...model.hardware.reading import Reading
from ...model.units import Complexes, Reals

AngleAndCodes = tuple[float, Codes]
"""An angle in degrees, and the state to read there."""

Measure = Callable[[str, Sequence[AngleAndCodes]], Iterable[tuple[float, Reading]]]
"""Given the name of a stage and its steps, the angle read back and the reading of each step.

A bench provides one; so can recorded data or a model.
"""


@dataclass(frozen=True)
class Readings:
    angles_deg: Reals
    values: Complexes
    noise: Reals

    @classmethod
    def gathered(cls, read: Sequence[tuple[float, Reading]], shape: tuple[int, int]) -> "Readings":
        columns = [at for at, _ in read], [r.value for _, r in read], [r.noise for _, r in read]
        return cls(*(np.reshape(column, shape) for column in columns))

    def of(self, states: slice) -> "Readings":
        return Readings(self.angles_deg[:, states], self.values[:, states], self.noise[:, states])


class ReadingCounter:
    """Counts the sweeps, and runs each scan from the end that the positioner is nearer to."""

    def __init__(self, measure: Measure) -> None:
        self._measure = measure
        self._angle_deg = 0.0
        self.count = 0

    def __call__(self, stage: str, steps: Sequence[AngleAndCodes]) -> list[tuple[float, Reading]]:
        if not steps:
            return []
        read = list(self._measure(stage, steps))
        self.count = self.count + len(steps)
        self._angle_deg = steps[-1][0]
        return read

    def scan(self, stage: str, angles_deg: Reals, states: Sequence[Codes]) -> Readings:
        """Every state at every ascending angle: (angles, states)."""
        backwards = abs(angles_deg[-1] - self._angle_deg) < abs(angles_deg[0] - self._angle_deg)
        order = slice(None, None, -1 if backwards else 1)
        steps = [(float(angle), codes) for angle in angles_deg[order] for codes in states]
        read = Readings.gathered(self(stage, steps), (len(angles_deg), len(states)))
        return Readings(read.angles_deg[order], read.values[order], read.noise[order])
