"""The weights and pulses that give a design's harmonics on another array, by least squares."""

from dataclasses import replace

import numpy as np

from ...model.analysis.sidebands import Sidebands
from ...model.arrays.base import Array
from ...model.hardware.excitation import Excitation
from ...model.support.blas_threads import blas_threads
from ...model.units import Complexes, Mask, Reals

_NEAR = np.arange(-4, 5)  # the harmonics round the wanted one that are matched
_IMPORTANCE = np.where(_NEAR == 0, 1, 0.1)
_TETHER = 1e-3  # keeps what the patterns do not decide where it began


def match(
    array: Array, model: Array, design: Excitation, wanted: int, switched: Mask, static: bool
) -> Excitation:
    """Fit `array` to the patterns that the design has on `model`, the wanted harmonic's above all.

    With `static` a beamformer's weights are fitted, and the pulses of the modulated elements.
    Without, the weights are 1 and every switch has to serve.
    """
    from scipy.optimize import least_squares

    harmonics, directions = wanted + _NEAR, Sidebands(array).survey.directions
    basis, response = np.linalg.qr(array.response(directions))
    nominal = basis.conj().T @ model.response(directions)
    target = nominal @ model.drive(design, harmonics) * _IMPORTANCE
    target /= np.linalg.norm(target)

    width, centre = model.switching.pulses(design)
    weights, moving = np.ones(len(array), complex), switched & array.live
    if static:
        likeness = np.sum(nominal.conj() * response, axis=0)
        power = np.sum(np.abs(nominal) ** 2, axis=0)
        weights = design.weights * power / np.where(likeness == 0, np.inf, likeness)
        moving = moving & (width > 0) & (width < 1)
    start = np.array([width, centre, 0 * width, 0 * width])
    free = np.array([moving, moving, static & (weights != 0), static & (weights != 0)])
    prompt = replace(array.switching, rise_delay=0.0, fall_delay=0.0)

    def unpack(values: Reals) -> tuple[Complexes, Reals, Reals]:
        table = start.copy()
        table[free] = values
        width, centre, nepers, radians = table
        return weights * np.exp(nepers + 1j * radians), width, centre

    def misfit(values: Reals) -> Reals:
        weights, width, centre = unpack(values)
        passed = prompt.coefficients(Excitation(weights, width, centre - width / 2), harmonics)
        found = response @ (weights[:, None] * passed) * _IMPORTANCE
        error = found * np.vdot(found, target) / np.vdot(found, found) - target
        return np.append(error.view(float), _TETHER * (values - start[free]))

    is_width = np.nonzero(free)[0] == 0
    bounds = np.where(is_width, [[0], [1]], [[-np.inf], [np.inf]])
    with blas_threads():
        values = least_squares(misfit, start[free], bounds=bounds, max_nfev=30).x
    return commanded(array, *unpack(values)).normalized()


def commanded(array: Array, weights: Complexes, width: Reals, centre: Reals) -> Excitation:
    """The pulses to ask of the array's switches, so that these pass."""
    switching = array.switching
    duty = np.clip(width - (switching.fall_delay - switching.rise_delay), 0, 1)
    duty = np.where(np.abs(width - 0.5) > 0.499, np.round(width), duty) * array.live
    start = (centre - width / 2 - switching.rise_delay) % 1
    return Excitation(weights, duty, start * (duty > 0) * (duty < 1))
