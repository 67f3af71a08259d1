"""Measuring a calibration, and refining it round a state."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...model.arrays.base import Array
from ...model.errors import ReadingsError
from ...model.hardware.codes import Codes, StateTable
from ...model.support.blas_threads import blas_threads
from ...model.units import Integers
from ..acquisition.receiver_kind import Reception
from ..acquisition.settings import LoopSettings
from ..acquisition.states import NEIGHBOURS, neighbours, table_states
from ..acquisition.steps import Measure, ReadingCounter, Readings
from ..acquisition.stops import Stops
from ..data.calibration import Calibration
from ..data.channel_samples import ChannelSamples
from ..fitting.code_tables import fit_table
from ..fitting.wiring import note_faults
from .probe_coherent import CoherentProber
from .probe_power import RadioProber


def calibrate(
    measure: Measure,
    model: Array,
    table: StateTable,
    limits_deg: tuple[float, float] | None,
    settings: LoopSettings | None = None,
    *,
    reception: Reception | None = None,
) -> Calibration:
    """Measure each channel's response to its codes, and each element's pattern in the φ = 0 cut.

    Parameters
    ----------
    measure
        Called as `measure(stage, steps)`. For each `(angle_deg, codes)` of `steps` it yields
        `(angle read back, Reading)`.
    model, table
        The array as designed, and the data sheet's gain for each code.
    limits_deg
        The positioner's range, which is scanned as far as ±90°. With None, only
        `settings.source_deg` is measured.
    settings
        The step between stops. By default it follows from the array's size.
    reception
        What the receiver can tell. By default it is a VNA, with a phase reference.

    Returns
    -------
    Calibration
        Its `array()` can be given to a solver. Nothing off the cut is measured.

    Raises
    ------
    InstrumentError
        If no channel is above the noise.
    """
    plan = Stops.of(model, limits_deg, settings or LoopSettings())
    calibrator = Calibrator(model, table, plan, reception or Reception())
    calibrator.measure(ReadingCounter(measure), thorough=True)
    calibration = calibrator.fit()
    note_faults(calibration, model)
    return calibration


class Calibrator:
    """It keeps the raw readings, so that every fit uses all of them."""

    def __init__(
        self, model: Array, nominal: StateTable, plan: Stops, reception: Reception
    ) -> None:
        self._nominal, self._plan = nominal, plan
        kind = CoherentProber if reception.has_phase else RadioProber
        self._prober = kind(model, nominal, plan, reception)
        self._stored: Calibration | None = None

    @property
    def cost(self) -> int:
        """The sweeps of a `measure` that is not thorough, with one extra state if it scans."""
        tables = self._prober.probe_cost(len(table_states(self._nominal, False)))
        return tables + self._prober.scan_cost + self._plan.can_scan * len(self._plan.stops_deg)

    @property
    def refining_cost(self) -> int:
        return self._prober.probe_cost(len(NEIGHBOURS))

    def adopt(self, stored: Calibration) -> None:
        """Start from an earlier calibration, in place of `measure`."""
        self._stored, self._probes = stored, stored.probes
        self._prober.adopt(stored)

    def measure(
        self, sweeps: ReadingCounter, thorough: bool, extras: Sequence[Codes] = ()
    ) -> Readings:
        """Take the readings. The `extras` are read at every stop as well, and returned."""
        samples = table_states(self._nominal, thorough)
        self._probes = self._probe(sweeps, "code tables", [samples] * len(self._nominal), batch=0)
        return self._prober.scan(sweeps, extras)

    def refine(self, sweeps: ReadingCounter, codes: Codes) -> None:
        """Read the states round `codes`, whose own errors no fit can foresee."""
        table = self._nominal
        nearby = np.array([table.states(other) for other in neighbours(table, codes)])
        states = [np.setdiff1d(column, [table.MUTED]) for column in nearby.T]
        batch = int(self._probes.batch.max()) + 1
        self._probes += self._probe(sweeps, "nearby codes", states, batch)

    def _probe(
        self, sweeps: ReadingCounter, stage: str, states: Sequence[Integers], batch: int
    ) -> ChannelSamples:
        table = self._nominal
        states = [np.concatenate([[table.reference], own]) for own in states]
        sizes = [len(own) for own in states]
        channel, state = np.repeat(np.arange(len(table)), sizes), np.concatenate(states)
        signal, noise, floor = self._prober.probe(sweeps, stage, channel, state)
        reference = np.repeat(np.take(signal, np.cumsum([0, *sizes[:-1]])), sizes)
        reference = np.where(reference == 0, 1e-30, reference)
        strongest = np.abs(reference).max()
        noise = np.maximum(noise if noise.any() else floor, 1e-5 * strongest) / np.abs(reference)
        noise[np.abs(reference) < max(0.003 * strongest, 3 * floor)] = 1e3  # nothing but noise
        return ChannelSamples(channel, state, np.full(len(state), batch), signal / reference, noise)

    def fit(self) -> Calibration:
        with blas_threads():
            table = fit_table(self._nominal, self._probes)
            if self._stored:
                return replace(self._stored, table=table, probes=self._probes)
            calibration = self._prober.calibration(table, self._probes)
        if calibration.dead.all():
            raise ReadingsError(
                "receiver: the channels were heard at first, and none is in the scan of their "
                "patterns: check that the source stayed on, and the chips powered"
            )
        return calibration
