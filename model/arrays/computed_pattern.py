"""The whole pattern of an excitation, computed when it is first looked at."""

from functools import cached_property

import numpy as np

from ..directions import Directions, cut, spherical
from ..hardware.excitation import Excitation
from ..patterns.pattern import Origin, Pattern
from ..units import Complexes
from .base import Array
from .measured_array import MeasuredArray
from .model_array import ModelArray

_PER_BEAMWIDTH = 6  # samples; a sidelobe is half as wide, so its top is missed by under 1 dB
_STEPS_DEG = (0.25, 1.0)  # the finer one puts half a million directions on a hemisphere


class ComputedPattern(Pattern):
    """In the φ = 0 cut for a line, at a measured array's samples, and else on a grid of θ and φ.

    A large array's takes seconds, which a command should not spend unless it is wanted.
    """

    def __init__(
        self, array: Array, excitation: Excitation, origin: Origin = "computed", harmonic: int = 0
    ) -> None:
        self._array = array
        self._excitation = excitation
        self.origin = origin
        self.frequencies_hz = (array.frequency_hz,)
        self.harmonics = (harmonic,)

    @cached_property
    def directions(self) -> Directions:  # pyright: ignore[reportIncompatibleVariableOverride]
        array = self._array
        if isinstance(array, MeasuredArray):
            return array.directions
        size_wl = array.extent_wl.max() if isinstance(array, ModelArray) else 0
        reach_deg = 90 if isinstance(array, ModelArray) and array.is_flat else 180
        beamwidth_deg = np.degrees(1 / max(size_wl, 1))
        if array.is_cut:
            step_deg = min(beamwidth_deg / 20, _STEPS_DEG[0])  # one cut can afford more
            return cut(np.linspace(-reach_deg, reach_deg, 2 * round(reach_deg / step_deg) + 1))
        rings = round(reach_deg / np.clip(beamwidth_deg / _PER_BEAMWIDTH, *_STEPS_DEG))
        theta_deg = np.linspace(0, reach_deg, rings + 1)
        phi_deg = np.linspace(0, 360, rings * 360 // reach_deg, endpoint=False)
        return spherical(theta_deg[:, None], phi_deg).reshape(-1, 3)

    @cached_property
    def values(self) -> Complexes:  # pyright: ignore[reportIncompatibleVariableOverride]
        found = self._array.pattern(self._excitation, self.directions, harmonics=self.harmonics)
        return found.values
