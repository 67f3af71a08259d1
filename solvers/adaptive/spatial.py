"""The least output power that keeps given gains in given directions."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...model.arrays.base import Array
from ...model.directions import Bearing, toward
from ...model.errors import InputError
from ...model.hardware.excitation import Excitation
from ...model.units import Complexes
from .snapshots import regular, spread


def mvdr(array: Array, covariance: ArrayLike, beam_deg: Bearing, loading: float = 0) -> Excitation:
    """Minimise the output power with a gain of 1 on the beam: w* = R⁻¹a / aᴴR⁻¹a (Capon 1969).

    If the signal is in the covariance, a small pointing error makes it cancel the signal. `loading`
    softens that.

    Parameters
    ----------
    array
        The array that took the samples.
    covariance
        R = ⟨x xᴴ⟩, (elements, elements).
    beam_deg
        The wanted direction: a signed angle in the φ = 0 cut, or (θ, φ).
    loading
        A power that is added to the diagonal of R, in its units.

    Returns
    -------
    Excitation
        The weights w of the output y = Σ wₙ xₙ. An element that is off has 0.

    Raises
    ------
    InputError
        If the covariance is singular.

    Examples
    --------
    >>> from beamloop.model import layouts
    >>> mvdr(layouts.line(4, 0.5), np.eye(4), 0).weights.real.tolist()
    [0.25, 0.25, 0.25, 0.25]
    """
    return lcmv(array, covariance, [beam_deg], [1], loading)


def lcmv(
    array: Array,
    covariance: ArrayLike,
    bearings_deg: Sequence[Bearing],
    gains: ArrayLike,
    loading: float = 0,
) -> Excitation:
    """Minimise the output power with a given gain on each bearing (Frost 1972).

    With the bearings' responses as the columns of C, w* = R⁻¹C (CᴴR⁻¹C)⁻¹ f*.

    Parameters
    ----------
    array
        The array that took the samples.
    covariance
        R = ⟨x xᴴ⟩, (elements, elements).
    bearings_deg
        The constrained directions, each a signed angle in the φ = 0 cut, or (θ, φ).
    gains
        The complex gain f on each bearing: 1 for a beam, and 0 for a null.
    loading
        A power that is added to the diagonal of R, in its units.

    Returns
    -------
    Excitation
        The weights w of the output y = Σ wₙ xₙ. An element that is off has 0.

    Raises
    ------
    InputError
        If the covariance is singular, or the array cannot tell the bearings apart.
    """
    matrix, responses, wanted = _problem(array, covariance, bearings_deg, gains, loading)
    return Excitation(spread(least_power(matrix, responses, wanted), array))


def sidelobe_canceller(
    array: Array,
    covariance: ArrayLike,
    bearings_deg: Sequence[Bearing],
    gains: ArrayLike,
    loading: float = 0,
) -> Excitation:
    """Solve `lcmv` with no constraint left in the adaptive part (Griffiths and Jim 1982).

    A fixed beam q has the gains. The beams B are blind to the bearings, and whatever they can
    predict of q's output is taken from it: w* = q − B (BᴴRB)⁻¹ BᴴRq.

    Parameters
    ----------
    array
        The array that took the samples.
    covariance
        R = ⟨x xᴴ⟩, (elements, elements).
    bearings_deg
        The constrained directions, each a signed angle in the φ = 0 cut, or (θ, φ).
    gains
        The complex gain f on each bearing: 1 for a beam, and 0 for a null.
    loading
        A power that is added to the diagonal of R, in its units.

    Returns
    -------
    Excitation
        The weights w of the output y = Σ wₙ xₙ. An element that is off has 0.

    Raises
    ------
    InputError
        If the covariance is singular, or the array cannot tell the bearings apart.
    """
    matrix, responses, wanted = _problem(array, covariance, bearings_deg, gains, loading)
    fixed = np.linalg.pinv(responses.conj()) @ wanted.conj()
    blind = np.linalg.svd(responses.T)[0][:, len(wanted) :]
    heard = blind.conj().T @ matrix
    weights = fixed - blind @ np.linalg.solve(heard @ blind, heard @ fixed)
    return Excitation(spread(weights.conj(), array))


def least_power(matrix: Complexes, responses: Complexes, gains: Complexes) -> Complexes:
    """The weights of least output power for which `responses @ weights` are the gains."""
    turned = np.linalg.solve(matrix, responses.T).conj()
    return turned @ np.linalg.solve(responses @ turned, gains)


def _problem(
    array: Array,
    covariance: ArrayLike,
    bearings_deg: Sequence[Bearing],
    gains: ArrayLike,
    loading: float,
) -> tuple[Complexes, Complexes, Complexes]:
    wanted, matrix = np.asarray(gains, complex), np.asarray(covariance)
    if wanted.shape != (len(bearings_deg),) or not (np.isfinite(wanted).all() and wanted.any()):
        raise InputError("give a finite gain for each bearing, and not all zero")
    if not 0 <= loading < np.inf:
        raise InputError(f"loading should be a power of 0 or more, not {loading:g}")
    if matrix.shape == (len(array), len(array)):
        matrix = matrix + loading * np.eye(len(array))
    directions = np.array([toward(bearing) for bearing in bearings_deg])
    if not np.isfinite(directions).all():
        raise InputError("a bearing is NaN or infinite: give angles in degrees")
    responses = array.response(directions)[:, array.live]
    if np.linalg.matrix_rank(responses, rtol=1e-8) < len(wanted):
        raise InputError(
            "the array cannot tell these bearings apart, or is deaf in one: move or remove one"
        )
    return regular(matrix, array.live), responses, wanted
