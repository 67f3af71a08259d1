"""Pulses on the tick grid of switch controllers that share a clock."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...model.hardware.excitation import Excitation
from ...model.hardware.switch_table import SwitchLimits, SwitchTable
from ...model.units import Complexes, Integers, Mask


@dataclass(frozen=True, eq=False)
class Ticks:
    """Element n is ON for `width[n]` ticks from `rise[n]`. Controllers take elements in order."""

    controllers: Sequence[SwitchLimits]
    period: int
    rise: Integers
    width: Integers

    @classmethod
    def nearest(
        cls, excitation: Excitation, controllers: Sequence[SwitchLimits], period: int
    ) -> "Ticks":
        """Each edge in turn takes the nearest tick that leaves no segment too short."""
        rise, width = np.zeros((2, len(excitation)), int)
        found = cls(controllers, period, rise, width)
        for limits, elements in found._shares():
            marks = [0]
            for n in range(len(excitation))[elements]:
                wanted = excitation.duty[n] * period
                if min(wanted, period - wanted) <= limits.min_ticks / 2:
                    width[n] = period * round(excitation.duty[n])
                    continue
                start = _place(excitation.start[n] * period, marks, period, limits.min_ticks)
                stop = _place(start + wanted, marks, period, limits.min_ticks)
                rise[n], width[n] = start % period, np.clip(stop - start, 0, period)
        return found

    @property
    def moving(self) -> Mask:
        return (self.width > 0) & (self.width < self.period)

    def excitation(self, weights: Complexes) -> Excitation:
        return Excitation(weights, self.width / self.period, self.moving * self.rise / self.period)

    def nudged(self, elements: Mask, rise_by: int, fall_by: int) -> "Ticks":
        width = np.clip(self.width + elements * (fall_by - rise_by), 0, self.period)
        return replace(self, rise=(self.rise + elements * rise_by) % self.period, width=width)

    def segments(self) -> list[int]:
        """How many each controller needs."""
        return [
            int(np.sum(-(-np.diff(self._marks(elements)) // limits.max_ticks)))
            for limits, elements in self._shares()
        ]

    def is_playable(self) -> bool:
        return all(
            np.diff(self._marks(elements)).min() >= limits.min_ticks
            and count <= limits.max_segments
            for (limits, elements), count in zip(self._shares(), self.segments(), strict=True)
        )

    def tables(self) -> tuple[SwitchTable, ...]:
        tables = []
        for limits, elements in self._shares():
            masks, ticks, marks = [], [], self._marks(elements)
            for mark, length in zip(marks.tolist(), np.diff(marks).tolist(), strict=False):
                on = (mark - self.rise[elements]) % self.period < self.width[elements]
                pieces = -(-length // limits.max_ticks)
                masks += [sum(1 << channel for channel in np.flatnonzero(on).tolist())] * pieces
                ticks += [(length + piece) // pieces for piece in range(pieces)]
            channels = len(self.rise[elements])
            tables.append(SwitchTable(tuple(masks), tuple(ticks), limits.clock_hz, channels))
        return tuple(tables)

    def _shares(self) -> Iterator[tuple[SwitchLimits, slice]]:
        first = 0
        for limits in self.controllers:
            yield limits, slice(first, first + limits.channels)
            first += limits.channels

    def _marks(self, elements: slice) -> Integers:
        """Where one controller's segments meet, from 0 to the period."""
        edges = np.array([self.rise, self.rise + self.width])[:, elements][:, self.moving[elements]]
        return np.union1d(edges % self.period, [0, self.period])


def _place(wanted: float, marks: list[int], period: int, least: int) -> int:
    """The nearest tick that is on a mark or at least `least` from them all. It becomes a mark."""
    near = np.array(marks) + period * np.round((wanted - np.array(marks)) / period).astype(int)
    ticks = np.concatenate([near, near - least, near + least, [round(wanted)]])
    apart = np.abs((ticks[:, None] - marks + period // 2) % period - period // 2).min(axis=1)
    ticks = ticks[(apart == 0) | (apart >= least)]
    tick = int(ticks[np.abs(ticks - wanted).argmin()])
    marks.append(tick % period)
    return tick
