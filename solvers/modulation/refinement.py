"""Winning back, on the tick grid, what rounding the pulses has cost."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...model.hardware.excitation import Excitation
from ...model.units import Mask
from .cost import Stage
from .descent import Run
from .search import with_peaks
from .synthesis import Synthesis
from .ticks import Ticks

_STAGES = (Stage(128, 100), Stage(256, 1e3), Stage(512, 1e4, caution=2), Stage(512, 1e5, caution=2))
_SWEEPS = 6

_Move = tuple[Mask, int, int]
"""The elements of one switch, and the ticks by which their rise and their fall move."""


class Refinement:
    """Edges move, singly and in pairs, while the cost falls. Limits bite harder stage by stage."""

    def __init__(self, synthesis: Synthesis, design: Excitation, rounded: Ticks) -> None:
        self._synthesis, self._descent, self._rounded = synthesis, synthesis.descent, rounded
        self._moves = list(self._list_moves(design))
        self._reach = 3 * max(limits.min_ticks for limits in rounded.controllers)
        self._watched = Run(synthesis.controls.unknowns(design), synthesis.controls.bounds)
        self._random = np.random.default_rng(0)

    def __call__(self) -> Ticks:
        found = self._rounded
        for stage in _STAGES:
            self._watched = self._descent.watching(self._run(found))
            self._descent = with_peaks(self._descent, self._synthesis.sampler, self._watched)
            for _ in range(_SWEEPS):
                found, gain = self._sweep(found, stage)
                if gain < 1e-3:
                    break
        return min(found, self._rounded, key=lambda ticks: self._value(ticks, _STAGES[-1]))

    def _sweep(self, found: Ticks, stage: Stage) -> tuple[Ticks, float]:
        first = least = self._value(found, stage)
        order, partners = (self._random.permutation(len(self._moves)) for _ in range(2))
        for picks in [*order[:, None], *zip(order, partners, strict=True)]:
            trial = found
            for pick in picks:
                trial = trial.nudged(*self._moves[pick])
            is_near = np.abs(trial.width - self._rounded.width).max() <= self._reach
            if is_near and trial.is_playable() and (value := self._value(trial, stage)) < least:
                found, least = trial, value
        return found, first - least

    def _run(self, ticks: Ticks) -> Run:
        excitation = ticks.excitation(self._synthesis.weights)
        return replace(self._watched, unknowns=self._synthesis.controls.unknowns(excitation))

    def _value(self, ticks: Ticks, stage: Stage) -> float:
        return self._descent.cost(self._run(ticks), stage).value

    def _list_moves(self, design: Excitation) -> Iterator[_Move]:
        """Pulses that all start together keep doing so."""
        owner, switched = self._synthesis.controls.owner, (design.duty > 0) & (design.duty < 1)
        ways = [(0, 1)] if np.ptp(design.start[switched]) == 0 else [(0, 1), (1, 0), (1, 1)]
        strides = {1, *(limits.min_ticks for limits in self._rounded.controllers)}
        for switch in np.unique(owner[switched]):
            for rise, fall in ways:
                for step in (*strides, *np.negative(list(strides))):
                    yield owner == switch, rise * step, fall * step
