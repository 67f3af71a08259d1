"""A line's array factor as a polynomial, Σ wₙ zⁿ with z = exp(jψ), ψ = 2πd·u (Schelkunoff 1943)."""

import numpy as np
from numpy.typing import ArrayLike

from ...model.errors import InputError
from ...model.units import Complexes, Mask, Reals

MAX_FACTORED = 1000
_ON_CIRCLE = 1e-4  # a root this near to the unit circle is a true null
_EXHAUSTIVE = 14  # filled nulls whose every choice is tried
_DESCENTS = 32


def weights_of(roots: ArrayLike) -> Complexes:
    """Find the weights of a line whose polynomial, Σ wₙ zⁿ, has these roots.

    They are the Fourier transform of the product's values round the unit circle. Multiplying the
    factors out would lose every digit by about 60 elements.

    Parameters
    ----------
    roots
        Complex values of z = exp(j2πd·u), for a spacing of d wavelengths.

    Returns
    -------
    ndarray
        Complex weights, one more than the roots, with the largest amplitude at 1.

    Examples
    --------
    >>> weights_of([-1, -1]).real.round(6).tolist()
    [0.5, 1.0, 0.5]
    """
    roots = np.asarray(roots, complex)
    if roots.ndim != 1 or not np.isfinite(roots).all():
        raise InputError("roots should be a list of finite complex numbers")
    z = _circle(len(roots) + 1)
    logarithm = sum((np.log(z - root + 1e-300) for root in roots), np.zeros(len(z), complex))
    weights = np.fft.fft(np.exp(logarithm - np.real(logarithm).max()))
    return weights / np.abs(weights).max()


def roots_of(weights: ArrayLike) -> Complexes:
    """Find the roots of a line's polynomial, Σ wₙ zⁿ. Those on the unit circle are nulls.

    Parameters
    ----------
    weights
        The complex weights of up to 1,000 equally spaced elements, in order along x.

    Returns
    -------
    ndarray
        Complex values of z = exp(j2πd·u), by rising phase.

    Examples
    --------
    >>> np.angle(roots_of([1, 1, 1]), deg=True).round(6).tolist()
    [-120.0, 120.0]
    """
    weights = np.asarray(weights, complex)
    if weights.ndim != 1 or not np.isfinite(weights).all() or not weights.any():
        raise InputError("weights should be a list of finite numbers, not all zero")
    if len(weights) > MAX_FACTORED:
        raise InputError(f"roots are found for up to {MAX_FACTORED} elements, not {len(weights)}")
    roots = np.roots(weights[::-1]).astype(complex)
    if len(roots) == len(weights) - 1 > 1:
        # Rounding scatters a root of high order, as a binomial line's is, round its true place.
        alike = np.full(len(roots), roots.mean())
        if np.allclose(
            weights_of(alike) * weights[-1] / abs(weights[-1]), _unit(weights), 0, 1e-12
        ):
            return alike
    return roots[np.argsort(np.angle(roots))]


def is_filled(roots: Complexes) -> Mask:
    """Which roots lie off the unit circle, and so leave a dip where there would be a null."""
    return (np.abs(np.abs(roots) - 1) > _ON_CIRCLE) & (roots != 0)


def least_range_roots(roots: Complexes) -> Complexes:
    """The roots of the same power pattern whose weights have the least dynamic range.

    A filled root z may be swapped for 1/z*, which changes only the pattern's phase: Q of them give
    2^Q sets of weights. Up to Q = 14 all are tried; beyond, the best of many descents is taken.
    """
    free = np.flatnonzero(is_filled(roots))
    z, mirrored = _circle(len(roots) + 1), 1 / roots[free].conj()
    turns = np.angle((z - mirrored[:, None]) * (z - roots[free, None]).conj())
    field = np.fft.ifft(weights_of(roots))

    def evenness(swaps: Mask) -> Reals:
        amplitudes = np.abs(np.fft.fft(field * np.exp(1j * (swaps @ turns))))
        return (amplitudes.min(axis=-1) / amplitudes.max(axis=-1)).round(9)

    def descend(swaps: Mask) -> Mask:
        neighbours = np.vstack([swaps, swaps ^ np.eye(len(free), dtype=bool)])
        best = evenness(neighbours).argmax()
        return descend(neighbours[best]) if best else swaps

    if len(free) <= _EXHAUSTIVE:
        choices = np.arange(2 ** len(free))[:, None] >> np.arange(len(free)) & 1 == 1
    else:
        starts = np.random.default_rng(0).random((_DESCENTS, len(free))) < 0.5
        choices = np.array([descend(start) for start in starts])
    chosen = roots.copy()
    chosen[free] = np.where(choices[evenness(choices).argmax()], mirrored, roots[free])
    return chosen


def _circle(count: int) -> Complexes:
    return np.exp(2j * np.pi * np.arange(count) / count)


def _unit(weights: Complexes) -> Complexes:
    return weights / np.abs(weights).max()
