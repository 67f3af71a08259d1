"""What a switch controller plays, and what it can."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .excitation import Excitation


@dataclass(frozen=True)
class SwitchLimits:
    """What a switch controller can play.

    Parameters
    ----------
    clock_hz
        Its ticks in a second.
    channels
        How many switches it drives.
    min_ticks, max_ticks
        The shortest and the longest segment.
    max_segments
        How many segments a table may have.
    """

    clock_hz: float
    channels: int
    min_ticks: int
    max_ticks: int
    max_segments: int

    def __post_init__(self) -> None:
        counts = (self.channels, self.min_ticks, self.max_segments)
        if not (0 < self.clock_hz < np.inf and min(counts) >= 1):
            raise InputError(
                "a controller's clock, channels, ticks and segments should be positive"
            )
        if self.max_ticks < 2 * self.min_ticks - 1:
            raise InputError("a controller's longest segment should be twice its shortest, or more")


@dataclass(frozen=True)
class SwitchTable:
    """One period of a switch sequence, as segments in which no switch changes.

    Parameters
    ----------
    masks
        The switches that are ON in each segment. Bit n is element n + 1.
    ticks
        How long each segment lasts.
    clock_hz
        The ticks in a second.
    channels
        How many switches there are.
    """

    masks: tuple[int, ...]
    ticks: tuple[int, ...]
    clock_hz: float
    channels: int

    def __post_init__(self) -> None:
        if not self.masks or len(self.masks) != len(self.ticks) or min(self.ticks) < 1:
            raise InputError("a switch table needs segments, each with a mask and at least a tick")
        if min(self.masks) < 0 or max(self.masks) >> self.channels:
            raise InputError(f"a mask of the switch table does not fit {self.channels} channels")

    @property
    def period_s(self) -> float:
        """The time that the table takes to play once."""
        return sum(self.ticks) / self.clock_hz

    def check_fit(self, limits: SwitchLimits) -> None:
        """Raise `InputError` if such a controller cannot play it, with any period that it could."""
        if self.channels != limits.channels or self.clock_hz != limits.clock_hz:
            raise InputError(
                f"the table is for {self.channels} switches at {self.clock_hz / 1e6:g} MHz, and "
                f"the bench has {limits.channels} at {limits.clock_hz / 1e6:g} MHz: "
                "compile it again"
            )
        if len(self.ticks) > limits.max_segments:
            raise InputError(
                f"the table has {len(self.ticks)} segments, and a controller holds "
                f"{limits.max_segments}: use fewer pulses"
            )
        least, most = limits.min_ticks / min(self.ticks), limits.max_ticks / max(self.ticks)
        if not least <= 1 <= most:
            nearest_us = 1e6 * self.period_s * min(max(least, 1), most)
            cure = f"the nearest period that fits is {nearest_us:.10g} us"
            raise InputError(
                f"the table's segments take {min(self.ticks)} to {max(self.ticks)} ticks, and a "
                f"controller's {limits.min_ticks} to {limits.max_ticks}: "
                f"{cure if least <= most else 'no period fits both ends'}"
            )


def played(tables: SwitchTable | Sequence[SwitchTable], weights: ArrayLike) -> Excitation:
    """The pulses that tables play together, on these static weights. Channels follow in order.

    >>> played(SwitchTable((0b11, 0b01), (3, 1), 1e6, 2), [1, 1]).duty
    array([1.  , 0.75])
    """
    tables = [tables] if isinstance(tables, SwitchTable) else tables
    if len({(table.clock_hz, sum(table.ticks)) for table in tables}) != 1:
        raise InputError("tables that play together need the same clock and the same period")
    pulses = [_pulse(table, channel) for table in tables for channel in range(table.channels)]
    if len(pulses) < (count := np.size(weights)):
        raise InputError(f"{len(pulses)} channels are too few for {count} elements")
    duty, start = np.transpose(pulses[:count])
    return Excitation(weights, duty, start)


def _pulse(table: SwitchTable, channel: int) -> tuple[float, float]:
    on = np.array([mask >> channel & 1 for mask in table.masks])
    ticks = np.array(table.ticks)
    rises = np.flatnonzero(on > np.roll(on, 1))
    if len(rises) > 1:
        raise InputError(f"channel {channel + 1} has {len(rises)} pulses in a period, not one")
    return on @ ticks / ticks.sum(), ticks[: rises[0]].sum() / ticks.sum() if rises.size else 0.0
