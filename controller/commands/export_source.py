"""A run or a file, seen as whichever core type an export needs."""

import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from ...drivers.adar1000_law import nominal_table
from ...model.arrays.base import Array
from ...model.arrays.measured_array import MeasuredArray
from ...model.arrays.model_array import ModelArray
from ...model.directions import cut
from ...model.errors import InputError, note
from ...model.formats import ReadOptions
from ...model.hardware.codes import Codes
from ...model.hardware.excitation import Excitation
from ...model.hardware.switch_table import SwitchTable
from ...model.patterns.pattern import Pattern
from ...model.plots.pattern_plots import cut_angles
from ...model.support.toml_tables import blame
from ...model.units import Complexes, Reals
from ...solvers.codes import round_codes
from ..engine.stored_run import ISOTROPIC, WEIGHTS, StoredRun, radiator
from ..inputs.data_file import Contents, contents, is_run, main_file
from ..inputs.spec_file import Spec, with_goal
from ..storage.codebook_csv import read_codebook

_PERIOD_S, _TICKS = 10e-6, 10**6  # of pulses that no controller has been given


class Exportable:
    def __init__(self, path: Path, options: ReadOptions, spec: Spec | None) -> None:
        self._path, self._options, self._spec = path, options, spec
        self._is_run = is_run(path)
        self._stored = StoredRun.beside(path / WEIGHTS if path.is_dir() else path)
        self._summary = self._stored.summary if self._stored else {}
        self.name = Path(os.path.realpath(path)).stem  # `resolve` raises at a loop of links

    @cached_property
    def held(self) -> Contents:
        """Of a run, its pattern or else its weights."""
        return contents(main_file(self._path), self._options)

    def _in_run(self, name: str) -> Contents:
        path = self._path / name
        return contents(path, self._options) if self._is_run and path.is_file() else self.held

    def everything(self) -> list[Contents]:
        return [self._in_run(name) for name in ("weights.csv", "codes.csv", "pattern.csv")]

    def _lacks(self, what: str) -> InputError:
        return InputError(f"{self._path}: holds no {what}")

    def _array(self, placed: ModelArray | None) -> Array:
        if not (self._spec or self._stored):
            note(ISOTROPIC)
        with blame(self._path):
            return radiator(self._stored, placed, self._spec).array()

    @property
    def _aim(self) -> Spec | None:
        """The spec that was given, or else the run's own."""
        return with_goal(self._spec) or (self._stored.spec if self._stored else None)

    @property
    def _harmonic(self) -> int:
        """That which carries the beam."""
        return self._aim.goal.harmonic if self._aim else 0

    def pattern(self) -> Pattern:
        """Of weights, their computed φ = 0 cut."""
        if isinstance(self.held, tuple):
            array = self._array(self.held[1])
            return array.pattern(self.held[0], cut(cut_angles(array)), harmonics=[self._harmonic])
        if not isinstance(self.held, Pattern):
            raise self._lacks("pattern")
        return self.held

    def radiator(self) -> tuple[Array, Complexes, float | None]:
        """An array and its weights, and if it is known, what turns its field in dB into dBi."""
        if isinstance(self.held, tuple):
            array = self._array(self.held[1])
            weights = array.drive(self.held[0], self._harmonic)
        else:
            whole = self.pattern()
            frequencies_hz = np.array(whole.frequencies_hz)
            index = self._options.choose_frequency(frequencies_hz) if len(frequencies_hz) > 1 else 0
            wanted = self._harmonic if self._harmonic in whole.harmonics else whole.harmonics[0]
            field = whole.select(index, wanted).field[:, None]
            frequency_hz = whole.frequencies_hz[index]
            array = MeasuredArray(whole.directions, field, frequency_hz=frequency_hz)
            weights = np.ones(1)
        to_dbi = -10 * float(np.log10(array.mean_power(weights))) if array.covers_sphere else None
        return array, weights, to_dbi

    def frequency_hz(self, known_hz: float | None) -> float | None:
        return known_hz or self._options.frequency_hz or self._summary.get("frequency_hz")

    def frequencies_hz(self, known_hz: Sequence[float | None]) -> Reals:
        found = [self.frequency_hz(one) for one in known_hz]
        if None in found:
            raise self._lacks("frequency: give it with --frequency")
        return np.array(found)

    def _excitation(self) -> Excitation:
        held = self._in_run("weights.csv")
        if not isinstance(held, tuple):
            raise self._lacks("weights")
        return held[0]

    def beams(self) -> list[Codes]:
        """A codebook's beams, a bench's codes, or weights rounded by the data sheet's table."""
        if self._is_run and self._summary.get("command") == "codebook":
            return [entry.codes for entry in read_codebook(self._path)]
        if isinstance(held := self._in_run("codes.csv"), Codes):
            return [held]
        excitation = self._excitation()
        note("the codes are for ideal receive channels: export a bench's run for calibrated ones")
        static = Excitation(excitation.weights * (excitation.duty > 0))
        return [round_codes(static, nominal_table(len(static), "rx"))]

    def switch_table(self) -> SwitchTable:
        """A run's weights hold the pulses as they play, so its own ticks come back exactly."""
        excitation, switching = self._excitation(), self._aim and self._aim.switching
        if "period_ticks" in self._summary:
            ticks, clock_hz = self._summary["period_ticks"], self._summary["clock_hz"]
        else:
            period_s = (switching.period_s if switching else None) or _PERIOD_S
            ticks, clock_hz = _TICKS, _TICKS / period_s
            note(f"no controller played these pulses: they are drawn over {period_s * 1e6:g} us")
        rises = np.round(excitation.start * ticks).astype(int)
        widths = np.round(excitation.duty * ticks).astype(int)
        edges = np.unique([0, *rises % ticks, *(rises + widths) % ticks])
        on = (edges[:, None] - rises) % ticks < widths
        masks = tuple(sum(1 << int(n) for n in np.flatnonzero(row)) for row in on)
        return SwitchTable(
            masks, tuple(np.diff(edges, append=ticks).tolist()), clock_hz, len(rises)
        )
