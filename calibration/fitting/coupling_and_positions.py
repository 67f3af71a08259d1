"""Mutual coupling and position errors, from element patterns that were measured over a cut.

    patternₙ(r̂) = f(r̂) · gₙ · Σₘ Cₘₙ · eₘ(r̂) · exp(jk δₘ·r̂),   Cₙₙ = 1

e is the model's response, and f whatever all elements share. Over one cut a shift along x looks
much like lopsided coupling, so the fit is Bayesian: pairs that lie alike are expected to couple
alike, and each result comes with its standard error.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...model.arrays.base import Array
from ...model.arrays.model_array import ModelArray
from ...model.directions import cut
from ...model.errors import InputError
from ...model.units import Complexes, Integers, Reals, db
from ..data.calibration import Calibration
from .wiring import faults

MAX_ELEMENTS = 128
_LEAST_ANGLES, _LEAST_SPAN_DEG = 15, 60
_MOST_PAIRS = 800  # the nearest ones
_SHARED = 0.1  # the coupling that is expected of a pair 1 λ apart, rms
_OWN = 0.015  # and by how much one pair is expected to differ from those that lie alike
_SHIFT_WL = 0.05  # the offset that is expected of an element, rms
_ALIKE_WL = 0.1  # pairs lie alike if their distances, and those along y, round to the same step
_MISFIT_WEIGHT = 5  # what the form leaves out is smooth, so it misleads more than noise would
_STEPS = 10


@dataclass(frozen=True, eq=False)
class Structure:
    coupling: Complexes
    """`[m, n]`: how much of element m's field reaches channel n, relative to element n's."""
    coupling_sigma: Reals
    offsets_wl: Reals
    """Of each element along x and z, from where the model has it. Their mean is 0."""
    offsets_sigma_wl: Reals
    residual_db: float
    """What the fit leaves unexplained, relative to the patterns."""


def obstacle(calibration: Calibration, model: Array) -> str | None:
    """Why coupling and positions cannot be fitted, if they cannot."""
    angles_deg = calibration.angles_deg
    if not isinstance(model, ModelArray) or not 2 < len(model) <= MAX_ELEMENTS:
        return f"the fit needs the positions of 3 to {MAX_ELEMENTS} elements"
    if len(angles_deg) < _LEAST_ANGLES or np.ptp(angles_deg) < _LEAST_SPAN_DEG:
        return f"the fit needs {_LEAST_ANGLES} angles over {_LEAST_SPAN_DEG}°: calibrate in full"
    return None


def fit_structure(calibration: Calibration, model: Array) -> Structure:
    """Fit the coupling between near elements, and each element's offset from its place.

    Parameters
    ----------
    calibration
        A full one, with element patterns at 15 angles or more over at least 60°.
    model
        The array as designed, with the positions of 3 to 128 elements.

    Returns
    -------
    Structure
        `coupling[m, n]` is how much of element m's field reaches channel n, relative to element
        n's. `offsets_wl` has a row of (x, z) for each element. Both come with standard errors.

    Raises
    ------
    InputError
        If the calibration or the model falls short of that.
    """
    if why := obstacle(calibration, model):
        raise InputError(why)
    channels = np.argsort(faults(calibration, model)["wiring"])
    tuned = calibration.tuned(model)
    assert isinstance(tuned, ModelArray)
    patterns = (calibration.patterns * ~calibration.dead)[:, channels]
    fit = _Fit(tuned, calibration.angles_deg, patterns, calibration.sigma)
    for _ in range(_STEPS):
        fit.step()
    return fit.result()


def _pairs(model: ModelArray) -> tuple[Integers, Integers, Reals, Integers]:
    """Each element, a channel that it reaches, their distance, and a number for how they lie."""
    apart = np.abs(model.positions_wl[:, None] - model.positions_wl)
    distance = np.linalg.norm(apart, axis=2)
    reach = np.sort(distance[distance > 0])[:_MOST_PAIRS][-1]
    pairs = np.nonzero((distance > 0) & (distance <= reach + 1e-6))
    ways = np.round(distance[pairs] / _ALIKE_WL) + 1j * np.round(apart[pairs][:, 1] / _ALIKE_WL)
    return pairs[0], pairs[1], distance[pairs], np.unique(ways, return_inverse=True)[1]


class _Fit:
    """Gauss-Newton steps towards the likeliest unknowns, and the likeliest noise."""

    def __init__(
        self, model: ModelArray, angles_deg: Reals, patterns: Complexes, sigma: float
    ) -> None:
        directions = cut(angles_deg)
        size = np.abs(patterns).max()
        self._patterns = patterns / size
        self._nominal = model.response(directions)
        self._slopes = 2j * np.pi * directions[:, [0, 2]]
        self._source, self._channel, distance, self._way = _pairs(model)
        nearness = 1 / np.maximum(distance, 0.3)
        shared = _SHARED * np.bincount(self._way, nearness) / np.bincount(self._way)
        sizes = np.concatenate([np.ones(sum(patterns.shape)), shared, _OWN * nearness]) / 2**0.5
        self._expected = np.concatenate([sizes, sizes, np.full(2 * len(model), _SHIFT_WL)])
        self._live = np.abs(patterns).any(axis=0)
        self._least_noise = max(sigma / size, 1e-4)
        self._noise = 0.1
        self._offsets = np.zeros((len(model), 2))
        self._shared = np.zeros(self._way.max() + 1, complex)
        self._own = np.zeros(len(self._way), complex)
        left, values, right = np.linalg.svd(self._patterns * self._nominal.conj(), False)
        self._common, self._gains = left[:, 0] * values[0], right[0]
        self._common /= np.maximum(np.mean(np.abs(self._nominal) ** 2, axis=1), 1e-6)

    @property
    def _coupling(self) -> Complexes:
        matrix = np.eye(len(self._gains), dtype=complex)
        matrix[self._source, self._channel] = self._shared[self._way] + self._own
        return matrix

    def _linearised(self) -> tuple[Complexes, list[sparse.csr_array]]:
        """The misfit, and the slopes by f, g, shared coupling, own coupling and the offsets."""
        angles, count = self._patterns.shape
        moved = self._nominal * np.exp(self._slopes @ self._offsets.T)
        scale = np.outer(self._common, self._gains) * self._live
        coupling = self._coupling
        mixed = moved @ coupling
        stop = np.arange(angles)[:, None]

        def block(values: Complexes, channel: Integers, column: Integers) -> sparse.csr_array:
            where = np.broadcast_arrays(stop * count + channel, column)
            shape = (angles * count, column.max() + 1)
            return sparse.csr_array((values.ravel(), [w.ravel() for w in where]), shape)

        each = np.arange(count)
        reached = scale[:, self._channel] * moved[:, self._source]
        source, channel = np.append(each, self._source), np.append(each, self._channel)
        shifted = scale[:, channel] * moved[:, source] * coupling[source, channel]
        shifted = (shifted[..., None] * self._slopes[:, None]).reshape(angles, -1)
        return (self._patterns - scale * mixed).ravel(), [
            block(self._gains * self._live * mixed, each, stop),
            block(self._common[:, None] * self._live * mixed, each, each),
            block(reached, self._channel, self._way),
            block(reached, self._channel, np.arange(len(self._way))),
            block(shifted, channel.repeat(2), (2 * source[:, None] + [0, 1]).ravel()),
        ]

    def step(self) -> None:
        misfit, (*blocks, by_offsets) = self._linearised()
        slopes = sparse.hstack([*blocks, *(1j * block for block in blocks), by_offsets]).tocsr()
        parts = [self._common, self._gains, self._shared, self._own]
        sizes = [len(part) for part in parts]
        known = np.concatenate(parts)
        expected = self._expected
        known = np.concatenate([np.real(known), np.imag(known), self._offsets.ravel()])

        weight = 2 / self._noise**2
        normal = weight * (slopes.conj().T @ slopes).real.toarray() + np.diag(expected**-2.0)
        self._covariance = np.linalg.inv(normal)
        is_free = expected >= 0.5  # f and g alone are expected to be so large, and are only damped
        pull = np.where(is_free, 0, known / expected**2)
        change = self._covariance @ (weight * (slopes.conj().T @ misfit).real - pull)
        known = known + change
        total = sum(sizes)
        joined = known[:total] + 1j * known[total : 2 * total]
        self._common, self._gains, self._shared, self._own = np.split(joined, np.cumsum(sizes)[:-1])
        self._offsets = known[2 * total :].reshape(-1, 2)

        fitted = len(known) - np.sum(np.diag(self._covariance) / expected**2)
        readings = len(self._patterns) * self._live.sum()
        left = np.sum(np.abs(misfit - slopes @ change) ** 2)
        unexplained = max(left / max(readings - fitted / 2, 1) - self._least_noise**2, 0)
        self._noise = np.sqrt(self._least_noise**2 + _MISFIT_WEIGHT**2 * unexplained)

    def result(self) -> Structure:
        count = len(self._gains)
        covariance = self._covariance
        total = (len(covariance) - 2 * count) // 2
        shared = len(self._common) + count + self._way
        own = total - len(self._own) + np.arange(len(self._own))
        coupling_sigma = np.zeros((count, count))
        coupling_sigma[self._source, self._channel] = np.sqrt(
            sum(
                covariance[a, a] + 2 * covariance[a, b] + covariance[b, b]
                for a, b in ((shared, own), (shared + total, own + total))
            )
        )
        centring = np.kron(np.eye(count) - 1 / count, np.eye(2))
        variance = np.diag(centring @ covariance[2 * total :, 2 * total :] @ centring)
        misfit = np.linalg.norm(self._linearised()[0]) / np.linalg.norm(self._patterns)
        offsets_wl = self._offsets - self._offsets.mean(axis=0)
        sigma_wl = np.sqrt(variance).reshape(-1, 2)
        return Structure(self._coupling, coupling_sigma, offsets_wl, sigma_wl, float(db(misfit)))
