"""Weights from a known waveform, or from the signal's constant envelope. No bearing is needed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...model.errors import InputError
from ...model.hardware.excitation import Excitation
from ...model.units import Complexes
from .snapshots import checked, covariance, regular


@dataclass(frozen=True, eq=False)
class Learning:
    """The course of an adaptive algorithm.

    Attributes
    ----------
    weights
        The weights after each step, (steps, elements).
    errors
        Each step's error, before it learnt from it.
    """

    weights: Complexes
    errors: Complexes

    @property
    def excitation(self) -> Excitation:
        """The last weights."""
        return Excitation(self.weights[-1])


def wiener(snapshots: ArrayLike, reference: ArrayLike) -> Excitation:
    """Find the weights whose output y is nearest to a known waveform d, in the mean square.

    They are w* = R⁻¹p, where p = ⟨x d*⟩.

    Parameters
    ----------
    snapshots
        Complex samples, (elements, samples), with at least as many samples as elements.
    reference
        The wanted waveform d, with a value for each sample.

    Returns
    -------
    Excitation
        The weights w of the output y = Σ wₙ xₙ.
    """
    x, d = _with_reference(snapshots, reference)
    matrix = regular(covariance(x), np.ones(len(x), bool))
    return Excitation(np.linalg.solve(matrix, x @ d.conj() / len(d)).conj())


def lms(snapshots: ArrayLike, reference: ArrayLike, step: float | None = None) -> Learning:
    """Adapt by least mean squares: w ← w + μ e x*, with e = d − y (Widrow 1967).

    Parameters
    ----------
    snapshots
        Complex samples, (elements, samples), with at least as many samples as elements.
    reference
        The wanted waveform d, with a value for each sample.
    step
        μ, which must be under 2 / tr R. By default it is 0.1 / tr R.

    Returns
    -------
    Learning
        The weights and the error at each sample. The weights start from 0.

    Raises
    ------
    InputError
        If the step is too large, or the weights diverge.
    """
    x, d = _with_reference(snapshots, reference)
    power = _total_power(x)
    rate = 0.1 / power if step is None else step
    if not 0 < rate < 2 / power:
        raise InputError(
            f"a step of {rate:g} is unstable on these samples: keep it between 0 and "
            f"{2 / power:.3g}, or use the normalised LMS"
        )
    return _learn(x, d, lambda sample: rate * sample.conj())


def nlms(snapshots: ArrayLike, reference: ArrayLike, step: float = 0.1) -> Learning:
    """Adapt by the normalised LMS: w ← w + μ e x* / ‖x‖², with e = d − y.

    Parameters
    ----------
    snapshots
        Complex samples, (elements, samples), with at least as many samples as elements.
    reference
        The wanted waveform d, with a value for each sample.
    step
        μ, which is stable between 0 and 2 at any power.

    Returns
    -------
    Learning
        The weights and the error at each sample. The weights start from 0.
    """
    x, d = _with_reference(snapshots, reference)
    if not 0 < step < 2:
        raise InputError(f"a normalised step should be between 0 and 2, not {step:g}")
    least = 1e-9 * _total_power(x)
    return _learn(x, d, lambda sample: step * sample.conj() / (least + np.vdot(sample, sample)))


def rls(snapshots: ArrayLike, reference: ArrayLike, forgetting: float = 1.0) -> Learning:
    """Adapt by recursive least squares, which gives the Wiener weights of the samples so far.

    It converges in about twice as many samples as there are elements, whatever their powers.

    Parameters
    ----------
    snapshots
        Complex samples, (elements, samples), with at least as many samples as elements.
    reference
        The wanted waveform d, with a value for each sample.
    forgetting
        λ, above 0 and at most 1. The sample of k steps ago is weighted by λᵏ.

    Returns
    -------
    Learning
        The weights and the error at each sample. The weights start from 0.
    """
    x, d = _with_reference(snapshots, reference)
    if not 0 < forgetting <= 1:
        raise InputError(f"forgetting should be above 0 and at most 1, not {forgetting:g}")
    inverse = np.eye(len(x), dtype=complex) * 1e8 / _total_power(x)

    def gain(sample: Complexes) -> Complexes:
        nonlocal inverse
        turned = inverse @ sample
        result = turned / (forgetting + np.vdot(sample, turned).real)
        inverse = inverse - np.outer(result, turned.conj())
        inverse = (inverse + inverse.conj().T) / (2 * forgetting)  # rounding must not skew it
        return result.conj()

    return _learn(x, d, gain)


def constant_modulus(snapshots: ArrayLike, start: ArrayLike, passes: int = 50) -> Learning:
    """Lock on a source of constant envelope, with no reference (Agee 1986).

    Each step is one pass over the samples, which finds the Wiener weights for d = y / |y|.

    Parameters
    ----------
    snapshots
        Complex samples, (elements, samples), with at least as many samples as elements.
    start
        A weight for each element. It usually locks on the strongest source at their output.
    passes
        How many steps are taken.

    Returns
    -------
    Learning
        The weights after each pass. Its error is the rms of |y| − 1, with the mean of |y| at 1.
    """
    x, weights = checked(snapshots), np.asarray(start, complex)
    if weights.shape != (len(x),) or not np.isfinite(weights).all() or not weights.any():
        raise InputError(f"start should be {len(x)} finite weights, not all zero")
    if passes < 1:
        raise InputError(f"passes should be at least 1, not {passes}")
    inverse = np.linalg.inv(regular(covariance(x), np.ones(len(x), bool)))
    history, errors = [], []
    for _ in range(passes):
        output = weights @ x
        output /= np.abs(output).mean()
        errors.append(np.sqrt(np.mean((np.abs(output) - 1) ** 2)))
        weights = (inverse @ (x @ np.exp(-1j * np.angle(output)))).conj() / x.shape[1]
        history.append(weights)
    return Learning(np.array(history), np.array(errors, complex))


def _learn(x: Complexes, d: Complexes, gain: Callable[[Complexes], Complexes]) -> Learning:
    history, errors = np.empty(x.T.shape, complex), np.empty(len(d), complex)
    weights = np.zeros(len(x), complex)
    with np.errstate(all="ignore"):
        for n, sample in enumerate(x.T):
            errors[n] = d[n] - weights @ sample
            history[n] = weights = weights + errors[n] * gain(sample)
    if not (np.isfinite(history).all() and np.abs(errors[-1]) < 1e6 * np.abs(d).max()):
        raise InputError("the weights diverged: take a smaller step, or forget more slowly")
    return Learning(history, errors)


def _total_power(x: Complexes) -> float:
    power = float(np.vdot(x, x).real / x.shape[1])
    if not 0 < power < np.inf:
        raise InputError("the covariance is singular: the samples are all zero, or out of range")
    return power


def _with_reference(snapshots: ArrayLike, reference: ArrayLike) -> tuple[Complexes, Complexes]:
    x, d = checked(snapshots), np.asarray(reference)
    if d.shape != x.shape[1:] or d.dtype.kind not in "iufc":
        raise InputError(
            f"the reference has shape {d.shape}, and should be {x.shape[1]} numbers, one a snapshot"
        )
    if not (np.isfinite(d).all() and d.any()):
        raise InputError("the reference is NaN, infinite or all zero: give the wanted waveform")
    return x, d.astype(complex)
