"""Telling switched elements apart: by static masks for a VNA, and by pulses for a radio.

Whatever the switches do, a bench reads off + Σ swingₙ · pₙ(t), where pₙ is 1 while switch n
conducts. A prober finds `off` and every swing, and from them the switches' delays.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from ...model.errors import InputError, ReadingsError
from ...model.hardware.codes import Codes
from ...model.hardware.switch_table import SwitchLimits, SwitchTable
from ...model.units import Complexes, Integers, Reals
from ..fitting.switch_timing import fit_delays, fit_pulses

State = tuple[float, Codes | None]
"""An angle in degrees, and the beamformer's codes if there is one."""

MeasureLines = Callable[
    [str, Sequence[tuple[float, Codes | None, SwitchTable]], Sequence[int]],
    Iterable[tuple[float, Complexes, float]],
]
"""Given a stage, its steps and harmonics: each step's angle read back, lines and noise."""

_PULSES = 4  # in a period, when a VNA looks at their width
_LINKS = 2  # elements that every capture of a state has, to carry the phase from one to the next


@dataclass(frozen=True)
class SwitchCapabilities:
    """What a bench's switches and receiver can do."""

    elements: int
    switched: tuple[int, ...]
    """The elements that have a switch, counted from 0."""
    limits: SwitchLimits | None
    """None if the switches only stand still."""
    period_s: float
    reach: int
    """The highest harmonic that the receiver reads; 0 for a VNA."""

    def table(self, groups: Sequence[Iterable[int]], shares: Sequence[float] = (1,)) -> SwitchTable:
        """Each group of elements ON for its share of the period, in turn."""
        rest = set(range(self.elements)) - set(self.switched)
        masks = tuple(sum(1 << int(element) for element in {*group, *rest}) for group in groups)
        if self.limits is None:
            return SwitchTable(masks, (1,), 1.0, self.elements)
        ends = (
            np.cumsum([0, *shares]) / np.sum(shares) * round(self.period_s * self.limits.clock_hz)
        )
        ticks = tuple(np.diff(ends.round().astype(int)).tolist())
        return SwitchTable(masks, ticks, self.limits.clock_hz, self.elements)

    @property
    def shortest(self) -> float:
        """A share of the period that any segment can be, after rounding."""
        assert self.limits
        return (self.limits.min_ticks + 1) / (self.period_s * self.limits.clock_hz)


@dataclass(frozen=True)
class Levels:
    """A row for each state. With a radio each row has an arbitrary phase."""

    angles_deg: Reals
    off: Complexes
    swings: Complexes
    """(states, elements); 0 for an element with no switch."""


class SwitchProber(ABC):
    """`rise` and `fall` are the delays found so far, as shares of the period."""

    def __init__(self, capabilities: SwitchCapabilities) -> None:
        self.capabilities = capabilities
        self.rise, self.fall = np.zeros((2, capabilities.elements))
        self.tables: list[SwitchTable] = []
        """What is played to read one state."""
        self._harmonics: Integers = np.zeros(1, int)

    @staticmethod
    def of(capabilities: SwitchCapabilities) -> "SwitchProber":
        return _ByPulses(capabilities) if capabilities.reach else _ByMasks(capabilities)

    @property
    @abstractmethod
    def timing_cost(self) -> int:
        """The sweeps that `find_delays` takes."""

    @abstractmethod
    def find_delays(self, measure: MeasureLines, state: State) -> None:
        """The first step. It also makes sure that there is a signal."""

    @abstractmethod
    def _solve(self, lines: Complexes) -> tuple[complex, Complexes]:
        """`off` and the swings, from the lines of each of the tables."""

    def read(self, measure: MeasureLines, stage: str, states: Sequence[State]) -> Levels:
        steps = [(angle, codes, table) for angle, codes in states for table in self.tables]
        angles, lines, _ = zip(*measure(stage, steps, self._harmonics.tolist()), strict=True)
        shape = (len(states), len(self.tables), -1)
        off, swings = zip(*map(self._solve, np.reshape(lines, shape)), strict=True)
        return Levels(np.reshape(angles, shape).mean(axis=(1, 2)), np.array(off), np.array(swings))


class _ByMasks(SwitchProber):
    """The masks are a simplex code: half of the elements are in each, so the noise averages out."""

    def __init__(self, capabilities: SwitchCapabilities) -> None:
        super().__init__(capabilities)
        on = _simplex(len(capabilities.switched))
        self.tables = [capabilities.table([np.compress(row, capabilities.switched)]) for row in on]
        self._unmix = np.linalg.pinv(np.column_stack([np.ones(len(on)), on]))

    def _solve(self, lines: Complexes) -> tuple[complex, Complexes]:
        off, *found = self._unmix @ lines[:, 0]
        swings = np.zeros(self.capabilities.elements, complex)
        swings[list(self.capabilities.switched)] = found
        return off, swings

    @property
    def timing_cost(self) -> int:
        return len(self.tables) + len(self.capabilities.switched) * (
            self.capabilities.limits is not None
        )

    def find_delays(self, measure: MeasureLines, state: State) -> None:
        """The carrier shows only how much longer a pulse passes than it was told to."""
        capabilities, steps = self.capabilities, [(*state, table) for table in self.tables]
        _, lines, noise = zip(*measure("switch gains", steps, [0]), strict=True)
        off, swings = self._solve(np.array(lines))
        _check_signal(np.abs(swings), noise, state)
        if capabilities.limits is None or capabilities.shortest > 0.5 / _PULSES:
            return
        tables = [
            capabilities.table([[n], []] * _PULSES, [1, 1] * _PULSES) for n in capabilities.switched
        ]
        read = measure("switch delays", [(*state, table) for table in tables], [0])
        for n, table, (_, (carrier,), _) in zip(capabilities.switched, tables, read, strict=True):
            if abs(swings[n]) > np.abs(swings).max() / 10:
                told = sum(table.ticks[::2]) / sum(table.ticks)
                self.fall[n] = (((carrier - off) / swings[n]).real - told) / _PULSES


class _ByPulses(SwitchProber):
    """The elements take turns, and one capture holds enough harmonics to show each one's pulse.

    A capture begins anywhere in the period. The gaps between the pulses grow, so that the
    waveform fits in one position only.
    """

    def __init__(self, capabilities: SwitchCapabilities) -> None:
        super().__init__(capabilities)
        self._most = min(capabilities.reach - 2, int(0.25 / capabilities.shortest))
        if self._most <= _LINKS:
            raise InputError(
                f"a period of {capabilities.period_s * 1e6:g} us is too short to tell the switches "
                "apart: lengthen it, or raise [receiver] sample_rate"
            )
        self._deal(list(capabilities.switched), self._most)

    def _deal(self, strongest_first: list[int], most: int) -> None:
        links, rest = strongest_first[:_LINKS], sorted(strongest_first[_LINKS:])
        hands = np.array_split(np.array(rest, int), max(-(-len(rest) // (most - _LINKS)), 1))
        self._groups = [np.array([*links, *hand]) for hand in hands]
        self.tables = [self._turns(group) for group in self._groups]
        highest = min(max(len(self._groups[0]) + 2, 8), self.capabilities.reach)
        self._harmonics = np.arange(-highest, highest + 1)

    def _turns(self, group: Iterable[int]) -> SwitchTable:
        turns = [on for element in group for on in ([element], [])]
        gaps = np.linspace(1.5, 0.5, len(turns) // 2)
        return self.capabilities.table(turns, [share for gap in gaps for share in (1, gap)])

    def _solve(self, lines: Complexes) -> tuple[complex, Complexes]:
        fits = []
        for group, table, own in zip(self._groups, self.tables, lines, strict=True):
            edges = _edges(table) + np.column_stack([self.rise[group], self.fall[group]])
            fits.append(fit_pulses(own, self._harmonics, edges))
        shared, swings = slice(1 + _LINKS), np.zeros(self.capabilities.elements, complex)
        for group, fit in zip(self._groups, fits, strict=True):
            fit *= np.exp(1j * np.angle(np.vdot(fit[shared], fits[0][shared])))
            swings[group] = fit[1:]
        return sum(fit[0] for fit in fits) / len(fits), swings

    @property
    def timing_cost(self) -> int:
        return 2 * len(self.capabilities.switched)

    def find_delays(self, measure: MeasureLines, state: State) -> None:
        """Each switch is timed against the strongest; a delay that all share cannot be seen."""
        switched = np.array(self.capabilities.switched)
        steps = [(*state, self._turns([element])) for element in switched]
        _, lines, noise = zip(*measure("switch gains", steps, [-1, 0, 1]), strict=True)
        strengths = np.abs(lines)[:, ::2].mean(axis=1)
        _check_signal(strengths, noise, state)
        order = np.argsort(-strengths, kind="stable")
        heard = switched[order[strengths[order] > strengths.max() / 10]]

        first, others = heard[0], heard[1:]
        pairs = [[first, other] for other in others] or [[first]]
        harmonics = np.arange(-self.capabilities.reach, self.capabilities.reach + 1)
        steps = [(*state, self._turns(pair)) for pair in pairs]
        read = measure("switch delays", steps, harmonics.tolist())
        delays = np.array(
            [
                fit_delays(lines, harmonics, _edges(table))
                for (*_, table), (_, lines, _) in zip(steps, read, strict=True)
            ]
        )
        self.rise[others], self.fall[others] = delays[: len(others), -1].T
        self.fall[first] = delays[:, 0, 1].mean()
        common = self.rise[heard].mean()
        self.rise[heard] -= common
        self.fall[heard] -= common

        # A pulse has to be twice as long as what its switch takes off it.
        most = 0.25 / max(np.max(self.rise - self.fall), 1e-9)
        self._deal(switched[order].tolist(), int(np.clip(most, _LINKS + 1, self._most)))


def _check_signal(strengths: Reals, noise: Sequence[float], state: State) -> None:
    if not strengths.max() > 5 * np.median(noise):
        raise ReadingsError(
            f"receiver: no switch changes what it reads at {state[0]:g}°: check the cables, "
            "the switches' supply and [switch] elements"
        )


def _simplex(columns: int) -> Integers:
    """Paley's: every turn of the quadratic residues modulo a prime 4k + 3, and a row of zeros."""
    candidates = count(columns + (3 - columns) % 4, 4)
    prime = next(p for p in candidates if all(p % factor for factor in range(2, p)))
    places = np.arange(prime)
    row = ~np.isin(places, places[1:] ** 2 % prime)
    return np.vstack([np.zeros(columns, bool), row[(places[:, None] + places[:columns]) % prime]])


def _edges(table: SwitchTable) -> Reals:
    """When each pulse of a table of turns begins and ends, in periods: (pulses, 2)."""
    return np.cumsum([0, *table.ticks[:-1]]).reshape(-1, 2) / sum(table.ticks)
