"""Snapshots, their covariance, and the checks that keep NaN out of the weights.

Snapshots have a row an element and a column a sample. The output is y = Σ wₙ xₙ, so the weights
here are what the hardware applies: the conjugates of those in texts that write y = wᴴx.
"""

import numpy as np
from numpy.typing import ArrayLike

from ...model.arrays.base import Array
from ...model.errors import InputError
from ...model.units import Complexes, Mask

_SINGULAR = 1e-13  # the least eigenvalue, relative to the largest, that is more than rounding


def checked(snapshots: ArrayLike, elements: int | None = None) -> Complexes:
    """The snapshots as finite complex numbers, with at least as many samples as elements."""
    values = np.asarray(snapshots)
    if values.dtype.kind not in "iufc":
        raise InputError(f"snapshots should be complex numbers, not {values.dtype}")
    if values.ndim != 2 or not len(values) or len(values) != (elements or len(values)):
        turned = values.ndim == 2 and values.shape[1] == elements
        raise InputError(
            f"the snapshots have shape {values.shape}, and should be "
            f"({elements or 'elements'}, samples)" + ": transpose them" * turned
        )
    if values.shape[1] < len(values):
        raise InputError(
            f"{values.shape[1]} snapshots are too few for {len(values)} elements: "
            f"give at least {len(values)}, and better {4 * len(values)}"
        )
    if not np.isfinite(values).all():
        element, sample = np.argwhere(~np.isfinite(values))[0] + 1
        raise InputError(f"sample {sample} of element {element} is NaN or infinite: cut it out")
    return values.astype(complex, copy=False)


def covariance(snapshots: ArrayLike) -> Complexes:
    """Estimate the covariance R = ⟨x xᴴ⟩, as the mean over the samples.

    Parameters
    ----------
    snapshots
        Complex samples, (elements, samples), with at least as many samples as elements.

    Returns
    -------
    ndarray
        A Hermitian matrix, (elements, elements).
    """
    values = checked(snapshots)
    return values @ values.conj().T / values.shape[1]


def regular(matrix: ArrayLike, live: Mask) -> Complexes:
    """The part of a covariance that belongs to the live elements, if it can be inverted."""
    whole = np.asarray(matrix, complex)
    if whole.shape != (len(live), len(live)):
        raise InputError(f"a covariance of shape {whole.shape} does not fit {len(live)} elements")
    if not np.isfinite(whole).all():
        raise InputError("the covariance is NaN or infinite: check the scale of the samples")
    part = whole[np.ix_(live, live)]
    if np.abs(part - part.conj().T).max() > 1e-5 * np.abs(part).max():
        raise InputError("the covariance is not Hermitian: give ⟨x xᴴ⟩, not the snapshots")
    powers = np.linalg.eigvalsh(part)
    if not powers[0] > _SINGULAR * powers[-1]:
        silent = np.flatnonzero(live)[np.real(part.diagonal()) <= _SINGULAR * powers[-1]]
        raise InputError(
            f"the covariance is singular: element {silent[0] + 1} is silent, so turn it off "
            "in the array"
            if len(silent)
            else "the covariance is singular: two channels are copies, or the samples have no noise"
        )
    return part


def spread(weights: Complexes, array: Array) -> Complexes:
    """The weights of the live elements, with 0 for the others."""
    whole = np.zeros(len(array), complex)
    whole[array.live] = weights
    return whole


def output_power(weights: Complexes, matrix: Complexes) -> float:
    """⟨|y|²⟩ for inputs of that covariance."""
    return float(np.real(weights @ matrix @ weights.conj()))
