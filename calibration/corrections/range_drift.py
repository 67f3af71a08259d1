"""The drift of a range, from readings of one reference that is revisited during a scan."""

import numpy as np

from ...model.units import Complexes, Reals

_TRUSTED = 0.01  # where the reference has less of its mean power, the band's mean drift counts


class RangeDrift:
    """A gain common to all channels, linear in level and phase between the visits.

    `readings[visit, frequency]` were taken at `times`, which ascend.

    >>> drift = RangeDrift(np.array([0, 10]), np.array([[2], [2j]]))
    >>> np.angle(drift.at(np.array([5])), deg=True).round().tolist()
    [[45.0]]
    """

    def __init__(self, times: Reals, readings: Complexes) -> None:
        products = readings * readings[0].conj()
        power = np.abs(readings[0]) ** 2
        mean = products.sum(axis=1, keepdims=True) / power.sum()
        floor = _TRUSTED * power.mean()
        ratios = (products + floor * mean) / (power + floor)
        self.times = times
        self._logarithms = np.log(np.abs(ratios)) + 1j * np.unwrap(np.angle(ratios), axis=0)

    @property
    def gain_db(self) -> Reals:
        """At each visit, relative to the first, as a mean over frequency."""
        return 20 / np.log(10) * self._logarithms.real.mean(axis=1)

    @property
    def phase_deg(self) -> Reals:
        return np.degrees(self._logarithms.imag.mean(axis=1))

    def at(self, times: Reals) -> Complexes:
        """The factor by which readings have drifted: (times, frequencies)."""
        place = np.interp(times, self.times, np.arange(len(self.times)))
        before = np.minimum(place.astype(int), len(self.times) - 2)
        share = (place - before)[:, None]
        return np.exp((1 - share) * self._logarithms[before] + share * self._logarithms[before + 1])
