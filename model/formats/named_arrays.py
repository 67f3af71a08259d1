"""The core types as named arrays, for NumPy and MATLAB, and as Touchstone files."""

from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.measured_array import MeasuredArray
from ..arrays.model_array import ModelArray
from ..directions import Directions, angle_of, in_cut, phi_of, theta_of
from ..hardware.codes import Codes
from ..hardware.excitation import Excitation
from ..patterns.pattern import Pattern
from ..units import Complexes, Reals

Named = dict[str, Any]
CODE_COLUMNS = ("gain_code", "phase_code", "attenuator", "on")


def of_directions(directions: Directions) -> Named:
    if in_cut(directions).all():
        return {"angle_deg": np.round(angle_of(directions), 9)}
    return {"theta_deg": theta_of(directions), "phi_deg": phi_of(directions)}


def of_pattern(pattern: Pattern) -> Named:
    """`field` is (directions, frequencies, harmonics). A frequency that is not known is NaN."""
    axes = {"frequency_hz": np.array(pattern.frequencies_hz, float), "harmonic": pattern.harmonics}
    return of_directions(pattern.directions) | axes | {"field": pattern.values}


def of_elements(array: MeasuredArray) -> Named:
    return of_directions(array.directions) | {"element_patterns": array.sampled}


def of_weights(excitation: Excitation, placed: ModelArray | None) -> Named:
    named = {"weights": excitation.weights, "duty": excitation.duty, "start": excitation.start}
    return named | ({"positions_wl": placed.positions_wl} if placed else {})


def of_codes(codes: Codes) -> Named:
    return dict(zip(CODE_COLUMNS, codes.rows.T, strict=True))


def write_touchstone(path: Path, frequencies_hz: Reals, s: Complexes, ohms: float = 50) -> None:
    """An S-matrix, (frequencies, ports, ports)."""
    import skrf

    frequency = skrf.Frequency.from_f(frequencies_hz, unit="Hz")
    network = skrf.Network(frequency=frequency, s=s, z0=ohms)
    text = network.write_touchstone(path.name, return_string=True, skrf_comment=False)
    path.write_text(str(text), encoding="utf-8")


def write_transmissions(folder: Path, frequencies_hz: Reals, sweeps: dict[str, Complexes]) -> None:
    """A two-port file for each sweep, which is its S21."""
    folder.mkdir()
    for name, values in sweeps.items():
        s = np.zeros((len(frequencies_hz), 2, 2), complex)
        s[:, 1, 0] = values
        write_touchstone(folder / f"{name}.s2p", frequencies_hz, s)
