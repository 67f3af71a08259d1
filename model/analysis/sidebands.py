"""What a time-modulated array radiates beside the harmonic that is wanted: peaks and power."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays.base import Array
from ..arrays.field_sum import blocks
from ..directions import BORESIGHT
from ..hardware.excitation import Excitation
from ..peaks.lobes import field_of_view
from ..peaks.peak_search import survey
from ..units import Complexes, Integers, Reals, amplitude

MAX_PULSES = 3000
"""The most elements for which the power of the sidebands is found."""

_MAX_HARMONIC = 1024
_MAX_KEPT = 5_000_000  # complex numbers


@dataclass(frozen=True)
class Sideband:
    height: float
    harmonic: int | None


class Sidebands:
    """Built once for an array, it finds the highest peak of any harmonic of any excitation."""

    def __init__(self, array: Array) -> None:
        self.array = array
        self.survey = survey(array, field_of_view(array), BORESIGHT)

    def highest(self, excitation: Excitation, wanted: int = 0) -> Sideband:
        """Harmonics are searched in batches, until a bound on all the rest is under the highest.

        If it is still above at order 1024, the bound is given as the height, with no harmonic.
        """
        harmonics = np.empty(0, int)
        sampled = np.empty(0)
        low = 0
        high = 8
        while True:
            orders = np.arange(low, high)
            batch = np.concatenate([orders, -orders[orders > 0]])
            batch = batch[batch != wanted]
            ceiling = np.abs(excitation.weights) * self.array.switching.ceiling(excitation, high)
            tops, bound = self._scan(self.array.drive(excitation, batch), ceiling)
            harmonics = np.append(harmonics, batch)
            sampled = np.append(sampled, tops)
            if bound <= sampled.max() or high >= _MAX_HARMONIC:
                best = self._refined(excitation, harmonics, sampled)
                return best if bound <= best.height else Sideband(bound, None)
            low, high = high, min(int(high * bound / (sampled.max() or bound)) + 8, _MAX_HARMONIC)

    def _refined(self, excitation: Excitation, harmonics: Integers, sampled: Reals) -> Sideband:
        """The highest true peak, among the harmonics whose samples come near the highest.

        Equal samples are of patterns that mirror each other, and only the first is looked at.
        """
        # How many harmonics are refined, and by how much a sample can lie under its peak.
        most, missed_db = (24, 0.3) if self.array.is_cut else (5, 3)
        _, ranked = np.unique(np.round(-sampled / (sampled.max() or 1), 9), return_index=True)
        best = Sideband(0.0, None)
        for index in ranked[:most]:
            if sampled[index] * amplitude(missed_db) <= best.height:
                break
            height = self.survey.peaks(self.array.drive(excitation, harmonics[index]), 0).highest
            if height > best.height * (1 + 1e-6):
                best = Sideband(height, int(harmonics[index]))
        return best

    def sampled(self, drives: Complexes) -> Reals:
        """The highest sample of the pattern of each column of weights."""
        return self._scan(drives, np.zeros(len(drives)))[0]

    def _scan(self, drives: Complexes, ceiling: Reals) -> tuple[Reals, float]:
        """The same, and the most that weights no larger than `ceiling` can give."""
        highest = np.zeros(drives.shape[1])
        bound = 0.0
        driven = drives.any(axis=1) | (ceiling > 0)
        if not driven.any():
            return highest, bound
        for response in self._kept or self._responses():
            response = response[:, driven]
            for columns in blocks(len(highest), len(response)):
                fields = np.abs(response @ drives[driven, columns])
                highest[columns] = np.maximum(highest[columns], fields.max(axis=0))
            bound = max(bound, float(np.max(np.abs(response) @ ceiling[driven])))
        return highest, bound

    @cached_property
    def _kept(self) -> list[Complexes] | None:
        is_small = len(self.survey.directions) * len(self.array) <= _MAX_KEPT
        return list(self._responses()) if is_small else None

    def _responses(self) -> Iterator[Complexes]:
        directions = self.survey.directions
        return (
            self.array.response(directions[p]) for p in blocks(len(directions), len(self.array))
        )


def sideband_power(array: Array, excitation: Excitation) -> float:
    """|F|² averaged over the sphere and summed over every harmonic but the carrier.

    It is Σ sₘ* sₙ Bₘₙ Cₘₙ, with s the swing of each weight from OFF to ON, B the array's power
    matrix and C the covariance of the pulses. Eq. 3.5.40 of Fondevila Gómez (2007) is the case of
    nested rectangles.
    """
    moving, swing, covariance = _fluctuation(array, excitation)
    if not moving.size:
        return 0.0
    coupling = array.power_matrix()[np.ix_(moving, moving)]
    return max(float(np.vdot(swing, (coupling * covariance) @ swing).real), 0.0)


def efficiency(array: Array, excitation: Excitation, wanted: int = 0) -> float:
    """The wanted harmonic's share of the radiated power."""
    if not excitation.is_modulated:
        return 1.0 if wanted == 0 else 0.0
    power = {q: array.mean_power(array.drive(excitation, q)) for q in {0, wanted}}
    return power[wanted] / (power[0] + sideband_power(array, excitation))


def feed_efficiency(array: Array, excitation: Excitation) -> float:
    """The share of the feed's power that gets through switches which absorb it when OFF."""
    _, swing, covariance = _fluctuation(array, excitation)
    steady = np.abs(array.drive(excitation)[array.live]) ** 2
    offered = np.abs(excitation.weights[array.live]) ** 2
    return float((steady.sum() + np.abs(swing) ** 2 @ covariance.diagonal()) / offered.sum())


def _fluctuation(array: Array, excitation: Excitation) -> tuple[Integers, Complexes, Reals]:
    """The elements that are switched, the swing of their weights, and their pulses' covariance."""
    switching = array.switching
    width, centre = switching.pulses(excitation)
    moving = np.flatnonzero((width > 0) & (width < 1) & array.live)
    swing = excitation.weights * (1 - switching.leakage)
    return moving, swing[moving], switching.covariance(width[moving], centre[moving])
