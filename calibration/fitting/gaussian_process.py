"""Gaussian-process regression whose components' sizes are learnt from the data.

No error model is assumed to be the bench's: each candidate kind of error is a kernel, and the
evidence decides how much of each there is.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ...model.units import Complexes, Integers, Reals

_SPREAD = 3.0  # of a variance's natural logarithm, about its guess
_JITTER = 1e-10  # a variance that keeps the covariance invertible where there is no noise


@dataclass(frozen=True)
class Observations:
    """Complex `values`, their known noise variances, and `kernels[component]` between them."""

    values: Complexes
    noise: Reals
    kernels: Complexes

    def covariance(self, variances: Reals) -> Complexes:
        return np.tensordot(variances, self.kernels, 1) + np.diag(self.noise + _JITTER)

    def select(self, rows: Integers) -> "Observations":
        return Observations(
            self.values[rows], self.noise[rows], self.kernels[:, rows[:, None], rows]
        )


def fit_variances(sets: Sequence[Observations], guesses: Sequence[float]) -> Reals:
    """The most probable variance of each component, shared by independent sets of observations.

    `guesses` are standard deviations; they matter only where the data say nothing.
    """
    prior = 2 * np.log(guesses)

    def cost(logs: Reals) -> tuple[float, Reals]:
        variances = np.exp(logs)
        value = np.sum((logs - prior) ** 2) / (2 * _SPREAD**2)
        slope = (logs - prior) / _SPREAD**2
        for observed in sets:
            covariance = observed.covariance(variances)
            inverse = np.linalg.inv(covariance)
            fitted = inverse @ observed.values
            value += np.linalg.slogdet(covariance)[1] + np.vdot(observed.values, fitted).real
            sensitivity = (inverse - np.outer(fitted, fitted.conj())).T
            slope = slope + variances * np.real(np.tensordot(observed.kernels, sensitivity, 2))
        return float(value), slope

    # A standard deviation stays between 1/400 and 33 times its guess.
    bounds = np.column_stack([prior - 12, prior + 7])
    options = {"maxiter": 40, "ftol": 1e-5}
    return np.exp(minimize(cost, prior, jac=True, bounds=bounds, options=options).x)
