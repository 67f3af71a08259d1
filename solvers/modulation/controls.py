"""The unknowns of a synthesis, and the pulses, phases and positions that they stand for."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ...model.hardware.excitation import Excitation
from ...model.hardware.switch_response import Switching
from ...model.units import Complexes, Integers, Reals

Alignment = Literal["free", "start", "centre"]

REST = 1e-9
"""A width stops this short of 0 and 1, where the slope of its sidebands' power is undefined."""

WIDTH, CENTRE, PHASE, GAP = range(4)
_GAP_UNIT_WL = 0.1  # a step that changes a pattern about as much as the others' steps of 1


class Setting(NamedTuple):
    """For each element. A cost's gradient has the same form."""

    width: Reals
    centre: Reals
    phase: Reals
    shift_wl: Reals | None


@dataclass(frozen=True, eq=False)
class Controls:
    """The unknowns are a table with a column for each switch and the rows WIDTH to GAP.

    They describe the pulses that pass; the switches' delays are allowed for on the way out.
    """

    weights: Complexes
    """The static feed."""
    switching: Switching
    owner: Integers
    """Each element's switch."""
    alignment: Alignment
    bounds: Reals
    """The lowest and the highest table. An unknown that is not in use has both at 0."""
    min_pulse: float = 0.0
    max_switches: int | None = None

    def __len__(self) -> int:
        return self.bounds.shape[2]

    @cached_property
    def leaders(self) -> Integers:
        """Each switch's first element."""
        return np.unique(self.owner, return_index=True)[1]

    @cached_property
    def moves_elements(self) -> bool:
        return bool(self.bounds[:, GAP].any())

    @cached_property
    def _rise_delay(self) -> Reals:
        return np.broadcast_to(self.switching.rise_delay, self.owner.shape)

    @cached_property
    def _stretch(self) -> Reals:
        """By how much each switch lengthens its pulse."""
        return (self.switching.fall_delay - self._rise_delay)[self.leaders]

    @cached_property
    def width_range(self) -> tuple[Reals, Reals]:
        """The narrowest and the widest pulse that each switch can pass without being at rest."""
        least = self.min_pulse
        return least + np.maximum(self._stretch, 0), 1 - least + np.minimum(self._stretch, 0)

    def setting(self, unknowns: Reals) -> Setting:
        width, centre, phase, _ = unknowns[:, self.owner]
        if self.alignment == "start":
            centre = self._rise_delay + width / 2
        shift_wl = np.cumsum(unknowns[GAP]) * _GAP_UNIT_WL if self.moves_elements else None
        return Setting(
            width, centre, phase, None if shift_wl is None else shift_wl - shift_wl.mean()
        )

    def gradient(self, slopes: Setting) -> Reals:
        """The adjoint of `setting`."""
        width = slopes.width + slopes.centre / 2 if self.alignment == "start" else slopes.width
        table = np.zeros((4, len(self)))
        for row, slope in enumerate((width, slopes.centre, slopes.phase)):
            table[row] = np.bincount(self.owner, slope)
        if slopes.shift_wl is not None:
            pulls = slopes.shift_wl - slopes.shift_wl.mean()
            table[GAP] = np.cumsum(pulls[::-1])[::-1] * _GAP_UNIT_WL
        return table

    def excitation(self, unknowns: Reals) -> Excitation:
        width, centre, phase, _ = unknowns
        moving = is_moving(width)
        duty = np.where(moving, np.clip(width - self._stretch, 0, 1), np.round(width))
        start = (centre - width / 2 - self._rise_delay[self.leaders]) % 1
        start = start * (moving & (self.alignment != "start"))
        weights = self.weights * np.exp(1j * phase[self.owner])
        return Excitation(weights, duty[self.owner], start[self.owner])

    def unknowns(self, excitation: Excitation) -> Reals:
        """The nearest to an excitation's pulses, at the feed's own phases."""
        table = np.zeros((4, len(self)))
        table[:PHASE] = np.array(self.switching.pulses(excitation))[:, self.leaders]
        return np.clip(table, *self.bounds)


def gap_bounds(gaps_wl: Reals, least_wl: float, most_wl: float) -> Reals:
    """The bounds of the row GAP that keep a line's gaps within these."""
    changes = np.subtract.outer([least_wl, most_wl], gaps_wl) / _GAP_UNIT_WL
    return np.pad(changes, ((0, 0), (1, 0)))


def is_moving(width: Reals) -> Reals:
    return np.abs(width - 0.5) < 0.5 - 10 * REST
