"""First guesses: the wanted field under some phase, sent back through the array."""

import numpy as np

from ...model.analysis.goal_checks import Checks
from ...model.arrays.base import Array
from ...model.arrays.measured_array import MeasuredArray
from ...model.directions import Directions
from ...model.errors import InputError
from ...model.units import Complexes, Reals

_DEFOCUS = (0.4, 0.1, 0.7)  # of the aperture that the first starts spread the coverage over


def first_guess(
    checks: Checks, axis: Directions, number: int, random: np.random.Generator
) -> Complexes:
    """Weights to descend from. Only a coverage has many optima, and so many starts."""
    if checks.coverage:
        return _defocused(checks, number, random)
    if checks.goal.difference:
        return _slope(checks.array, checks.goal.beam, axis)
    return checks.nominal.beam_response.conj()


def _slope(array: Array, beam: Directions, axis: Directions) -> Complexes:
    """The difference of two beams, squinted a little either way and brought into phase."""
    squint = np.radians(array.samples.spacing_deg) if isinstance(array, MeasuredArray) else 1e-4
    pair = beam + np.outer([squint, -squint], axis)
    left, right = array.response(pair / np.linalg.norm(pair, axis=1, keepdims=True)).conj()
    slope = left - right * np.exp(1j * np.angle(np.vdot(right, left)))
    if np.linalg.norm(slope) < 1e-3 * squint * np.linalg.norm(left):
        raise InputError("the array has no extent in the plane of the difference: change plane")
    return slope


def _defocused(checks: Checks, number: int, random: np.random.Generator) -> Complexes:
    """A quadratic phase, by which each part of the aperture lights its own part of the coverage."""
    assert checks.goal.coverage
    array, where = checks.array, checks.coverage[0].survey
    directions = np.unique(where.directions.round(9), axis=0)
    if len(directions) < 4:
        return array.response(directions[0])[0].conj()
    offsets = directions - directions.mean(axis=0)
    axes = np.linalg.svd(offsets, full_matrices=False)[2][: 1 if array.is_cut else 2]
    centre_wl, spread_wl = _aperture(array, directions, axes)
    across = offsets @ axes.T
    across /= (width := np.maximum(across.std(axis=0), 1e-9))
    defocus, coma = random.uniform(-0.9, 0.9, len(axes)), random.normal(0, 0.1, len(axes))
    if number < len(_DEFOCUS):
        defocus, coma = _DEFOCUS[number], coma / 10
    turns = directions @ centre_wl + (defocus * across**2 / 2 + coma * across**3) @ (
        spread_wl * width
    )
    field = checks.goal.coverage.wanted(directions) * np.exp(2j * np.pi * turns)
    return array.operator(directions).adjoint(field)


def _aperture(array: Array, directions: Directions, axes: Reals) -> tuple[Reals, Reals]:
    """The phase centre, and the rms size along each axis, as the responses alone reveal them.

    For a small step s, the correlation of two responses is exp(j2π s·centre − 2π² (s·size)²).
    """
    from scipy.spatial import KDTree

    picks = directions[np.linspace(0, len(directions) - 1, 8).astype(int)]
    steps, overlaps = [], []
    for near in np.array(KDTree(directions).query(picks, min(12, len(directions)))[1]):
        responses = array.response(directions[near])
        responses /= np.linalg.norm(responses, axis=1, keepdims=True) + 1e-300
        overlap = responses @ responses[0].conj()
        close = np.abs(overlap) >= min(0.7, np.abs(overlap[1]))
        steps.append(2 * np.pi * (directions[near[close]] - directions[near[0]]))
        overlaps.append(overlap[close])
    step, overlap = np.concatenate(steps), np.concatenate(overlaps)
    centre = np.linalg.lstsq(step, np.angle(overlap), rcond=1e-3)[0]
    fading = -2 * np.log(np.maximum(np.abs(overlap), 1e-3))
    return centre, np.sqrt(np.abs(np.linalg.lstsq((step @ axes.T) ** 2, fading)[0]))
