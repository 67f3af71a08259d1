"""Mutual coupling from an S-matrix."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..errors import InputError
from ..units import Complexes, Reals


@dataclass(frozen=True, eq=False)
class Coupling:
    """The mutual coupling of an array, as its S-matrix gives it.

    Incident waves w drive the currents (I − S) w and the voltages (I + S) w.

    Parameters
    ----------
    s
        The complex S-parameters, (frequencies, ports, ports), with a port for each element.
    frequencies_hz
        In rising order. Between them S is interpolated linearly.
    radiates
        Dipoles radiate in proportion to their "current", slots and patches to their "voltage".
    """

    s: Complexes
    frequencies_hz: Reals
    radiates: Literal["current", "voltage"] = "current"

    def matrix(self, frequency_hz: float | None) -> Complexes:
        """What each radiator receives from each port. A single S-matrix holds at any frequency."""
        s = self.s[0] if len(self.s) == 1 else self._interpolate(frequency_hz)
        return np.eye(len(s)) + (-s if self.radiates == "current" else s)

    def _interpolate(self, frequency_hz: float | None) -> Complexes:
        from scipy.interpolate import make_interp_spline

        low, high = self.frequencies_hz[[0, -1]]
        if frequency_hz is None or not low * (1 - 1e-9) <= frequency_hz <= high * (1 + 1e-9):
            raise InputError(
                f"the S-matrix covers {low / 1e9:g} to {high / 1e9:g} GHz: "
                "give the array a frequency in that range"
            )
        return make_interp_spline(self.frequencies_hz, self.s, k=1)(frequency_hz)
