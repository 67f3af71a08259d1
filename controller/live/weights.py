"""From the console's controls to weights and pulses."""

from typing import Any

import numpy as np

from ...model.analysis.metrics import evaluate
from ...model.arrays.model_array import ModelArray
from ...model.directions import cut
from ...model.errors import collect_notes
from ...model.goals.goal import Goal
from ...model.hardware.excitation import Excitation
from ...model.plots.chart import numbers
from ...model.support.parallel_search import searching
from ...model.units import Complexes, Reals, db
from ...solvers.classical import tapers
from ...solvers.modulation import pulse_shifting
from .controls import Controls

ANGLES_DEG = np.linspace(-90, 90, 361)
"""Of every computed pattern on the page."""


def _columns(model: ModelArray) -> Any:
    """Each element's place along x, counted from 0."""
    return np.unique(model.positions_wl[:, 0].round(6), return_inverse=True)[1]


def _amplitudes(model: ModelArray, controls: Controls) -> Reals:
    column, skipped = np.divmod(_columns(model), controls.stride)
    taper = getattr(tapers, controls.taper)
    level = [controls.sidelobe_db] if controls.taper in ("chebyshev", "taylor") else []
    count = int(column.max()) + 1
    along_x = taper(count, *level) if count > 2 else np.ones(count)
    return np.where((skipped == 0) & model.live, along_x[column], 0)


def weights_of(model: ModelArray, controls: Controls) -> Complexes:
    """For the ideal array, with the largest at 1."""
    amplitudes = _amplitudes(model, controls)
    x = model.positions_wl[:, 0]
    path_wl = model.positions_wl @ cut(controls.steer_deg) / (1 + controls.detuning_percent / 100)
    weights = amplitudes * np.exp(-2j * np.pi * path_wl)
    if controls.difference:
        weights *= np.sign((x - x[amplitudes > 0].mean()).round(6))
    if controls.null:  # the least change that makes it, with no element that is off turned on
        towards = model.response(cut(controls.null_deg))[0] * (amplitudes > 0)
        weights -= towards.conj() * (towards @ weights) / max(np.vdot(towards, towards).real, 1e-30)
    step = 2 * np.pi / 2**controls.bits
    phases = np.angle(weights) if controls.bits == 7 else step * np.round(np.angle(weights) / step)
    return np.abs(weights) / max(np.abs(weights).max(), 1e-9) * np.exp(1j * phases)


def array_factor_db(model: ModelArray, weights: Complexes) -> Reals:
    """At `ANGLES_DEG`, relative to all elements in step at full gain."""
    return db(np.exp(2j * np.pi * cut(ANGLES_DEG) @ model.positions_wl.T) @ weights / len(model))


def modulation_of(model: ModelArray, controls: Controls) -> dict[str, Any]:
    """The same taper made by switches, and its harmonics. It is computed, not measured."""
    model = ModelArray(model.positions_wl)
    duty = _amplitudes(model, controls)
    goal = Goal(beam_deg=controls.steer_deg)
    turns = model.positions_wl @ goal.beam
    pulses = Excitation(np.exp(-2j * np.pi * turns), duty)
    if controls.pulses == "steered":  # the first harmonic is sin(π duty) exp(−j2π centre) / π
        duty = np.arcsin(duty) / np.pi
        pulses = Excitation(np.ones(len(duty)), duty, (turns - duty / 2) % 1)
    elif controls.pulses == "shifted" and pulses.is_modulated:
        with searching(workers=1, progress=False):
            pulses = pulse_shifting(model, goal, duties=duty, starts=2)
    with collect_notes():
        metrics = evaluate(model, pulses)
    return {
        "duty": numbers(pulses.duty, 3),
        "start": numbers(pulses.start % 1, 3),
        "harmonics": [numbers(array_factor_db(model, model.drive(pulses, q)), 1) for q in range(3)],
        "sideband_db": metrics.sideband_db if pulses.is_modulated else None,
        "efficiency": metrics.efficiency or 1.0,
    }
