"""Each channel's complex gain, from readings of a few states with many channels on.

A reading is  bypass + Σₙ (gₙ·nominal(state) + eₙ(state)) + noise.  The code errors e are random
effects, whose size is found with that of the noise by restricted maximum likelihood (Patterson and
Thompson, 1971). With ideal codes this is least squares, which meets the Cramér-Rao bound. With real
ones it gives the response of the reference state itself, and not the mean over the codes.
"""

from dataclasses import dataclass

import numpy as np

from ...model.hardware.codes import StateTable
from ...model.units import NEPER_DB, Complexes, Integers, Reals, db
from ..acquisition.receiver_kind import Reception, StateReadings
from .phase_retrieval import first_guess

_LINEARISATIONS = 3
_EVIDENCE = 3.84  # χ² at 95%: what it takes to believe that the codes have errors


@dataclass(frozen=True)
class ChannelFit:
    """`responses[element, k]` is what an element gives in `states[k]`. The first is the reference.

    `covariance` is that of the real and then the imaginary parts of the reference responses.
    """

    states: Integers
    responses: Complexes
    bypass: complex
    covariance: Reals
    code_errors: Reals
    """The standard error that is left in each response, for not knowing its code's error."""
    residual_db: float
    """What one gain a channel leaves unexplained, relative to the readings."""

    @property
    def gains(self) -> Complexes:
        return self.responses[:, 0]

    @property
    def sigma(self) -> Reals:
        """Of each complex gain."""
        return np.sqrt(np.diag(self.covariance).reshape(2, -1).sum(axis=0))

    def uncertainty(self, live: Reals) -> tuple[Reals, Reals]:
        """The standard errors in dB and in degrees, relative to the mean of the live channels."""
        inverse = np.divide(1, self.gains, where=live, out=np.zeros(len(live), complex))
        centred = (np.eye(len(live)) - live / live.sum()) * inverse
        logs = _real_form(centred)
        level, phase = np.sqrt(np.abs(np.sum(logs @ self.covariance * logs, axis=1))).reshape(2, -1)
        return np.where(live, NEPER_DB * level, np.nan), np.where(live, np.degrees(phase), np.nan)


def fit_channels(read: StateReadings, table: StateTable, reception: Reception) -> ChannelFit:
    """With no phase reference, the gains share an arbitrary phase."""
    count = len(table)
    channels = read.parts.shape[1]
    states = np.append(table.reference, np.setdiff1d(read.states, [table.reference, table.MUTED]))
    nominal = table.gains[:, *np.unravel_index(states, table.shape)]
    in_use = read.states[..., None] == states
    members = reception.members(count)
    gains, bypass, nominal = first_guess(read.parts, in_use, nominal, reception)

    weights = np.sum(in_use * nominal, axis=2)
    constant = np.broadcast_to(np.eye(channels), (len(weights), channels, channels))
    fixed = np.concatenate([weights[:, None] * members, constant], axis=2)
    sizes = np.repeat(np.abs(gains), len(states))
    random = (in_use[:, None] * members[..., None]).reshape(*read.parts.shape, -1) * sizes
    known = np.append(gains, bypass)
    errors = np.zeros(len(sizes), complex)
    model = None
    for _ in range(1 if reception.has_phase else _LINEARISATIONS):
        parts = reception.aligned(read.parts, fixed @ known + random @ errors)
        x, z = (reception.observable(_both_parts(design), parts) for design in (fixed, random))
        if not reception.has_phase:  # a turn of all the gains together is not to be fitted
            turn = np.append(-np.imag(known), np.real(known)) / (np.linalg.norm(known) or 1)
            x -= np.outer(x @ turn, turn)
        values = reception.observable((parts - fixed @ known)[..., None], parts)[:, 0]
        model = _MixedModel(x, z, values, read.noise**2 / 2)
        known = known + _complex(model.fixed)
        errors = _complex(model.random)

    assert model
    pick = np.eye(count, len(known)), np.eye(len(sizes))[:: len(states)] * sizes
    left = np.sqrt(model.random_variance.reshape(2, -1).sum(axis=0)) * sizes
    return ChannelFit(
        states,
        known[:count, None] * nominal + (errors * sizes).reshape(nominal.shape),
        complex(known[count:].sum()),
        model.covariance(*map(_real_form, pick)),
        left.reshape(nominal.shape),
        float(db(model.scatter * np.sqrt(2 / np.mean(np.abs(read.parts) ** 2)))),
    )


def _both_parts(design: Complexes) -> Complexes:
    return np.concatenate([design, 1j * design], axis=-1)


def _complex(parts: Reals) -> Complexes:
    return [1, 1j] @ parts.reshape(2, -1)


def _real_form(matrix: Complexes) -> Reals:
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


class _MixedModel:
    """values = X·fixed + Z·random + noise, where the last two are white, of unknown variance."""

    def __init__(self, x: Reals, z: Reals, values: Reals, least_noise: float) -> None:
        self._solve = np.linalg.pinv(x, rcond=1e-9)
        self._confused = self._solve @ z
        rank = round(float(np.sum(self._solve.T * x)))
        unexplained = z - x @ self._confused
        rest = values - x @ (self._solve @ values)
        self.scatter = float(np.sqrt(rest @ rest / max(len(values) - rank, 1)))
        powers, axes = np.linalg.eigh(unexplained @ unexplained.T)
        powers = np.maximum(powers, 0)
        rest = rest @ axes
        self._noise, self._spread = _variances(powers, rest, rank, self.scatter**2, least_noise)
        totals = np.sqrt(self._noise + self._spread * powers)
        self._learnt = self._spread * (unexplained.T @ axes) / totals
        self.random = self._learnt @ (rest / totals)
        self.fixed = self._solve @ values - self._confused @ self.random
        self.random_variance = np.maximum(self._spread - np.sum(self._learnt**2, axis=1), 0)

    def covariance(self, of_fixed: Reals, of_random: Reals) -> Reals:
        """Of the error in of_fixed·fixed + of_random·random."""
        noisy = of_fixed @ self._solve
        mixed = of_random - of_fixed @ self._confused
        learnt = mixed @ self._learnt
        return self._noise * noisy @ noisy.T + self._spread * mixed @ mixed.T - learnt @ learnt.T


def _variances(
    powers: Reals, rest: Reals, rank: int, scatter: float, least_noise: float
) -> tuple[float, float]:
    """The likeliest variances of the noise and of the random effects.

    The receiver's own figure is a floor on the noise, and wins where the readings cannot tell.
    """
    scatter = max(scatter, least_noise, 1e-40)
    noise = np.geomspace(max(least_noise, 1e-6 * scatter), 2 * scatter, 40)[:, None, None]
    spread = np.append(0, np.geomspace(1e-3, 10, 40))[:, None] * scatter / (powers.mean() or 1)
    totals = noise + spread * powers
    cost = np.sum(np.log(totals) + rest**2 / totals, axis=2)
    # The fixed effects use up `rank` of the values. One term more draws the noise to its floor.
    noise_terms = 1 - rank if least_noise > 0 else -rank
    cost += noise_terms * np.log(noise[..., 0]) + np.where(spread.T > 0, _EVIDENCE, 0)
    row, column = np.unravel_index(cost.argmin(), cost.shape)
    return float(noise[row, 0, 0]), float(spread[column, 0])
