"""Learning from the difference between measured and predicted patterns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...model.directions import cut
from ...model.hardware.codes import Codes, StateTable
from ...model.patterns.pattern import Pattern
from ...model.units import Complexes, Integers, Reals
from ..data.calibration import Calibration
from .code_error_kernels import GUESSES, StateErrors
from .gaussian_process import Observations, fit_variances

_GUESSES = {  # relative to the beam, or to the term that they scale
    **{name: min(guess, 0.015) for name, guess in GUESSES.items()},
    "each scan's gain": 0.002,
    "each scan's backlash, in degrees": 0.02,
    "between the stops": 0.001,
    "each reading": 0.0002,
}
# The time of a fit grows as the cube of its readings.
_MAX_FITTED = 500  # for the variances, which take many fits
_MAX_READINGS = 2500
_GOLDEN = 0.618  # its multiples, modulo 1, spread evenly, so any first few cover the scan
_NUDGE_DEG = 0.1  # to either side of a stop, for the pattern's slope there


@dataclass(frozen=True)
class Trial:
    """A state, and its measured pattern with the standard error of each reading."""

    codes: Codes
    pattern: Pattern
    noise: Reals
    scan: int
    """Trials of one scan were read together, stop by stop."""


@dataclass(frozen=True)
class Correction:
    """A calibration's table and leakage, changed to agree with the trials near one state.

    The table's standard errors are those of a change from that state.
    """

    table: StateTable
    leakage: Pattern
    noise: float
    """The error of one reading, relative to the beam."""


def correct(
    calibration: Calibration,
    trials: Sequence[Trial],
    near: Codes,
    angles_deg: Reals,
    step_deg: float,
) -> Correction:
    """Split the residuals among their possible causes, and keep what will be there next time.

    Errors in the gains of states go into the table. Detail between the stops of the pattern scan
    stays much the same for nearby states, and goes into the leakage.
    """
    table = calibration.table
    recent = slice(-_MAX_READINGS, None)
    trial = np.repeat(np.arange(len(trials)), [len(t.noise) for t in trials])[recent]
    angles = np.concatenate([t.pattern.angle_deg for t in trials])[recent]
    measured = np.concatenate([t.pattern.field for t in trials])[recent]
    noise = np.concatenate([t.noise for t in trials])[recent]
    scan = np.array([t.scan for t in trials])[trial]
    states = np.array([table.states(t.codes) for t in trials])[trial]
    unit = np.abs(measured).max()
    array = calibration.array()
    weights = np.array([table.weights(t.codes) for t in trials])[trial]

    def terms_at(at_deg: Reals) -> Complexes:
        return array.response(cut(np.clip(at_deg, angles.min(), angles.max()))) * weights / unit

    terms = terms_at(angles)
    rise = (terms_at(angles + _NUDGE_DEG) - terms_at(angles - _NUDGE_DEG)).sum(1)
    slope = rise / (2 * _NUDGE_DEG)
    predicted = terms.sum(axis=1) + calibration.leakage_at(angles) / unit
    for number in np.unique(scan):  # the whole path may have drifted
        rows = scan == number
        expected = predicted[rows]
        measured[rows] *= np.vdot(expected, expected) / np.vdot(expected, measured[rows])

    def nearby(at_deg: Reals) -> Reals:
        distance = 2.5 * np.abs(at_deg[:, None] - angles) / step_deg
        return (1 + distance) * np.exp(-distance)

    # A channel's map takes the relative errors of its states to errors of the readings.
    used = [np.unique(np.maximum(column, 0)) for column in states.T]
    errors = [StateErrors(table, channel, own) for channel, own in enumerate(used)]
    maps = [terms[:, n, None] * (states[:, n, None] == own) for n, own in enumerate(used)]
    spread = np.concatenate([m @ e.kernels() for m, e in zip(maps, errors, strict=True)], axis=2)
    shared = [np.outer(part, part.conj()) * (scan[:, None] == scan) for part in (predicted, slope)]
    others = [*shared, nearby(angles)]
    kernels = np.concatenate([spread @ np.hstack(maps).conj().T, others, [np.eye(len(angles))]])
    observed = Observations(measured - predicted, (noise / unit) ** 2, kernels)
    sample = _spread_subset(angles, _MAX_FITTED)
    variances = fit_variances([observed.select(sample)], list(_GUESSES.values()))
    precision = np.linalg.inv(observed.covariance(variances))
    fitted = precision @ observed.values

    anchors = np.maximum(table.states(near), 0)
    parts = [
        error.corrected(variances, m.conj().T @ fitted, m.conj().T @ precision @ m, anchor)
        for error, m, anchor in zip(errors, maps, anchors, strict=True)
    ]
    leakage = (
        calibration.leakage_at(angles_deg) + unit * variances[-2] * nearby(angles_deg) @ fitted
    )
    return Correction(
        StateTable(*map(np.array, zip(*parts, strict=True))),
        Pattern(cut(angles_deg), leakage, "predicted"),
        float(np.sqrt(np.median(observed.noise) + variances[-1])),
    )


def _spread_subset(angles_deg: Reals, count: int) -> Integers:
    """Pick `count` readings from all over the scan, keeping those of one stop together."""
    rank = np.round(angles_deg * _GOLDEN, 3) % 1
    return np.argsort(rank, kind="stable")[:count]
