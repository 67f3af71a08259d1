"""Fitting pulses to the lines of one capture, which begins at an unknown time.

The model is y_q = exp(j2πq·origin) · (level·δ_q + Σ heightₙ · c_q(edgesₙ)), with c_q a rectangle's
Fourier coefficient. It is linear in the level and the heights, so only times are searched.
"""

import numpy as np

from ...model.hardware.excitation import Excitation
from ...model.hardware.switch_response import IDEAL
from ...model.units import Complexes, Integers, Reals

_STEPS = 16  # of the search for an origin, for each line
_MOST_STARTS = 5
_DELAY_COST = 0.2  # of two fits that are as good, the one with the shorter delays is believed
_GOOD_FIT = 0.02  # of the lines' norm, −34 dB: no further origin is tried


def fit_pulses(lines: Complexes, harmonics: Integers, edges: Reals) -> Complexes:
    """The level, followed by the heights. `edges` is (pulses, 2)."""
    origin = _origins(lines, harmonics, edges)[0]
    step = 1 / (_STEPS * len(harmonics))
    for zoom in range(3):  # each grid spans two steps of the one before
        grid = origin + np.linspace(-1, 1, 33) * step / 16**zoom
        origin = grid[_explained(lines, harmonics, edges, grid).argmax()]
    seen = _turned_back(lines, harmonics, origin)
    return np.linalg.lstsq(_shapes(harmonics, edges), seen)[0]


def fit_delays(lines: Complexes, harmonics: Integers, edges: Reals) -> Reals:
    """How late each of the edges comes, in periods, if the first is on time."""
    from scipy.optimize import least_squares

    def delays(unknowns: Reals) -> Reals:
        return np.append(0, unknowns[1:]).reshape(edges.shape)

    def misfit(unknowns: Reals) -> Reals:
        shapes = _shapes(harmonics, edges + delays(unknowns))
        seen = _turned_back(lines, harmonics, unknowns[0]) / np.linalg.norm(lines)
        return (seen - shapes @ np.linalg.lstsq(shapes, seen)[0]).view(float)

    # Late edges can make a wrong origin look the best, so any that fits at all is a start.
    fits = []
    for origin in _origins(lines, harmonics, edges):
        fit = least_squares(misfit, np.append(origin, np.zeros(edges.size - 1)), x_scale=0.01)
        lateness = np.abs(fit.x[1:]).max()
        fits.append((np.linalg.norm(fit.fun) + _DELAY_COST * lateness, delays(fit.x)))
        if fits[-1][0] < _GOOD_FIT:
            break
    return min(fits, key=lambda fit: fit[0])[1]


def _origins(lines: Complexes, harmonics: Integers, edges: Reals) -> Reals:
    """Each origin that fits better than its neighbours, the best first."""
    grid = np.linspace(0, 1, _STEPS * len(harmonics), endpoint=False)
    explained = _explained(lines, harmonics, edges, grid)
    peaks = (explained >= np.roll(explained, 1)) & (explained >= np.roll(explained, -1))
    return grid[peaks][np.argsort(-explained[peaks])][:_MOST_STARTS]


def _explained(lines: Complexes, harmonics: Integers, edges: Reals, origins: Reals) -> Reals:
    basis = np.linalg.qr(_shapes(harmonics, edges))[0].conj()
    return np.linalg.norm(_turned_back(lines, harmonics, origins) @ basis, axis=1)


def _shapes(harmonics: Integers, edges: Reals) -> Complexes:
    """(harmonics, 1 + pulses): a steady level, then each pulse."""
    begin, end = np.vstack([[0, 1], edges]).T
    pulses = Excitation(np.ones(len(begin)), np.clip(end - begin, 0, 1), begin)
    return IDEAL.coefficients(pulses, harmonics).T


def _turned_back(lines: Complexes, harmonics: Integers, origins: Reals | float) -> Complexes:
    return lines * np.exp(-2j * np.pi * np.multiply.outer(origins, harmonics))
