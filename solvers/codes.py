"""The search over a beamformer's real codes.

Rounding each weight alone lets the errors add up in the sidelobes and fill the nulls. Here the
channels are set one after another, each making up for the errors before it where they matter
(a K-best lattice search), for many common scales and phases of the ideal weights. The best of
those are then annealed on the goal itself, a channel at a time.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..model.analysis.goal_checks import Checks
from ..model.arrays.base import Array
from ..model.arrays.field_sum import blocks
from ..model.errors import InputError
from ..model.goals.goal import Goal
from ..model.hardware.codes import Codes, StateTable
from ..model.hardware.excitation import Excitation
from ..model.patterns.interpolation import Samples
from ..model.patterns.pattern import Pattern
from ..model.support.blas_threads import blas_threads
from ..model.units import Complexes, Integers, Reals, amplitude
from .merit import PENALTY, Merit

_STARTS, _SURVIVORS, _CHOICES, _CHAINS = 160, 32, 64, 32
_EFFORT = 1e8  # field values that one annealing may compute
_CAUTION = 0.7  # standard errors of a measured table that a candidate is charged


def choose_codes(
    array: Array,
    goal: Goal,
    excitation: Excitation | ArrayLike,
    table: StateTable,
    *,
    leakage: Pattern | None = None,
    near: Codes | None = None,
    seed: int = 0,
) -> Codes:
    """Search a beamformer's real codes for those that serve the goal best.

    Rounding each weight alone would raise the sidelobes and fill the nulls. Here each channel makes
    up for the errors of the others.

    Parameters
    ----------
    array
        The array, with an element for each channel.
    goal
        What the codes are judged by.
    excitation
        The ideal weights, from which the search starts. Their scale and common phase are free.
    table
        The complex gain of each code. If it has standard errors, well-known states are preferred.
    leakage
        The field with every channel muted, which the search allows for.
    near
        A state to keep the search round.
    seed
        Of the random numbers. The same seed gives the same result.

    Returns
    -------
    Codes
        `table.weights(codes)` gives the weights that they apply.
    """
    excitation = Excitation.of(excitation)
    if not len(array) == len(table) == len(excitation):
        raise InputError(
            f"{len(excitation)} weights, {len(array)} elements and {len(table)} channels: "
            "they should be as many"
        )
    with blas_threads():
        search = CodeSearch(array, goal, table, leakage)
        return search.run(excitation.carrier, near, np.random.default_rng(seed))


def round_codes(excitation: Excitation, table: StateTable) -> Codes:
    """Each weight rounded alone, with the largest at the top of its channel's range."""
    return table.nearest(excitation.carrier * _full_scale(excitation.carrier, table))


def _full_scale(weights: Complexes, table: StateTable) -> float:
    """The largest factor on the weights that every channel can give at its usual phase code."""
    tops = np.median(np.abs(table.gains).max(axis=(1, 2)), axis=1)
    return float(1 / np.max(np.abs(weights) / np.maximum(tops, 1e-12)))


class CodeSearch:
    def __init__(
        self,
        array: Array,
        goal: Goal,
        table: StateTable,
        leakage: Pattern | None,
        like: Pattern | None = None,
    ) -> None:
        self._table, self._checks = table, Checks(array, goal)
        self._density = 16 if array.is_cut else 4
        self._merit = Merit(self._checks, self._density, like=like)
        self._channels = np.arange(len(table))
        self._gains = table.gains.reshape(len(table), -1)
        self._sigma = None if table.sigma is None else table.sigma.reshape(len(table), -1)
        self._strength = np.mean(np.abs(self._merit.matrix) ** 2, axis=0)
        self._known_leakage = leakage and Samples(leakage.directions, leakage.values[:, 0, :1])

    def _leakage(self, merit: Merit) -> Complexes:
        """A column with a value for each of the merit's rows."""
        leakage = np.zeros((len(merit.directions), 1), complex)
        if known := self._known_leakage:
            is_known = known.covers(merit.directions)
            leakage[is_known] = known.at(merit.directions[is_known])
        return leakage

    def _look_up(self, channels: Integers, states: Integers) -> tuple[Complexes, Reals]:
        """The weights of those states, and their variances."""
        on = states != StateTable.MUTED
        sigma = np.zeros(states.shape) if self._sigma is None else self._sigma[channels, states]
        return self._gains[channels, states] * on, sigma**2 * on

    def score(self, states: Integers, caution: float = _CAUTION) -> Reals:
        """The merit of each row of states."""
        merit, leakage, scores = self._merit, self._leakage(self._merit), []
        for rows in blocks(len(states), len(leakage)):
            weights, variances = self._look_up(self._channels, states[rows])
            doubt = caution * np.sqrt(variances @ self._strength)
            scores.append(merit.score(weights.T, merit.matrix @ weights.T + leakage, doubt))
        return np.concatenate(scores)

    def run(self, ideal: Complexes, near: Codes | None, random: np.random.Generator) -> Codes:
        table = self._table
        if near is None:
            scales = _full_scale(ideal, table) * amplitude(random.uniform(-1.5, -0.3, _STARTS))
            scales = scales * np.exp(2j * np.pi * random.random(_STARTS))
        else:
            scales = np.vdot(ideal, table.weights(near)) / np.vdot(ideal, ideal)
            scales = scales * np.exp(random.normal(size=(_STARTS, 2)) @ [0.02, 0.05j])
        metric, centres = self._metric(ideal), scales[:, None] * ideal
        choices = self._choices(centres)
        found = self._decode(metric, centres, choices)
        scores = self.score(found.reshape(-1, len(table))).reshape(found.shape[:2])
        leaders = np.argsort(scores.min(axis=1))[:_CHAINS]
        found = found[leaders, scores[leaders].argmin(axis=1)]
        # The further the codes fall short of the ideal, the hotter and the wider the annealing.
        column = ideal[:, None]
        short_db = (
            np.median(scores.min(axis=1))
            - self._merit.score(column, self._merit.matrix @ column)[0]
        )
        merit = (
            Merit(self._checks, self._density, ideal, self._merit.like)
            if short_db < 4
            else self._merit
        )
        annealed = self._anneal(
            merit, found, choices[leaders], np.clip(short_db / 5, 0.3, 2), random
        )
        plain = round_codes(Excitation(ideal), table) if near is None else near
        candidates = np.vstack([table.states(plain), found, annealed])
        return table.codes(candidates[self.score(candidates).argmin()])

    def _metric(self, ideal: Complexes) -> Complexes:
        """The merit's measure of harm, made definite."""
        metric = self._merit.harm(ideal)
        floor = np.diag(self._strength / self._strength.mean() + 1e-6)
        return metric + (0.003 * np.median(np.real(np.diag(metric))) + 1e-30) * floor

    def _choices(self, centres: Complexes) -> Integers:
        """Muted, and the states nearest to each centre: (starts, channels, choices)."""
        count = min(_CHOICES - 1, self._gains.shape[1])
        choices = np.full((*centres.shape, count + 1), StateTable.MUTED)
        for channel in np.flatnonzero(self._checks.array.live):
            gains, wanted = self._gains[channel], centres[:, channel]
            # A third coordinate holds the standard error, so that doubtful states lie further off.
            doubt = np.zeros(len(gains)) if self._sigma is None else self._sigma[channel]
            tree = KDTree(np.column_stack([gains.real, gains.imag, doubt]), balanced_tree=False)
            points = np.column_stack([wanted.real, wanted.imag, np.zeros(len(wanted))])
            choices[:, channel, 1:] = np.reshape(tree.query(points, count)[1], (-1, count))
        return choices

    def _decode(self, metric: Complexes, centres: Complexes, choices: Integers) -> Integers:
        """The states with the least error in the metric: (starts, survivors, channels)."""
        order = np.argsort(-(np.abs(centres[0]) ** 2) * self._strength)  # the coarsest steps first
        # With a lower-triangular root, term k of the error involves the first k channels only.
        backwards = np.ix_(order[::-1], order[::-1])
        root = np.linalg.cholesky(metric[backwards]).conj().T[::-1, ::-1]
        starts = np.arange(len(centres))[:, None]
        states = np.zeros((len(centres), 1, 0), int)
        errors, cost = np.zeros(states.shape, complex), np.zeros((len(centres), 1))
        for k, channel in enumerate(order):
            weights, variances = self._look_up(np.array(channel), choices[:, channel])
            error = weights - centres[:, channel, None]
            term = (errors @ root[k, :k])[..., None] + root[k, k] * error[:, None]
            risk = metric[channel, channel].real * variances[:, None]
            total = (cost[..., None] + term.real**2 + term.imag**2 + risk).reshape(len(centres), -1)
            best = np.argpartition(total, min(_SURVIVORS, total.shape[1] - 1))[:, :_SURVIVORS]
            parent, pick = np.divmod(best, choices.shape[2])
            cost = total[starts, best]
            states = np.dstack([states[starts, parent], choices[starts, channel, pick]])
            errors = np.dstack([errors[starts, parent], error[starts, pick]])
        return states[..., np.argsort(order)]

    def _anneal(
        self,
        merit: Merit,
        states: Integers,
        choices: Integers,
        heat_db: float,
        random: np.random.Generator,
    ) -> Integers:
        """The best state that each chain meets. Limits start soft, so chains can cross them."""
        chains, size, options = choices.shape
        each, matrix = np.arange(chains), merit.matrix.astype(np.complex64)
        gains, variances = self._look_up(self._channels[:, None], choices)
        gains, leakage = gains.astype(np.complex64), self._leakage(merit).astype(np.complex64)
        variances = variances * self._strength[:, None]
        picks = np.argmax(choices == states[..., None], axis=2)
        best, lowest = picks.copy(), np.full(chains, np.inf)
        passes = int(np.clip(_EFFORT / (gains.size * (len(matrix) + size)), 4, 60))
        for step, progress in enumerate(np.linspace(0, 1, passes * size)):
            n, held = step % size, (each[:, None], self._channels, picks)
            # Every choice for channel n, with the others as they are.
            weights = np.repeat(gains[held].T, options, axis=1)
            weights[n] = gains[:, n].ravel()
            variance = variances[held].sum(axis=1) - variances[each, n, picks[:, n]]
            doubt = _CAUTION * np.sqrt(np.abs(variance[:, None] + variances[:, n])).ravel()
            objective, excess = (
                part.reshape(chains, options)
                for part in merit.parts(weights, matrix @ weights + leakage, doubt)
            )
            strict = objective + PENALTY * excess
            picks[:, n] = strict.argmin(axis=1)
            improved = strict.min(axis=1) < lowest
            best[improved], lowest[improved] = picks[improved], strict.min(axis=1)[improved]
            heat, penalty = heat_db * 0.1**progress, 0.15 * 13**progress
            noise = heat * random.gumbel(size=strict.shape)
            picks[:, n] = np.argmin(objective + penalty * excess - noise, axis=1)
        return np.take_along_axis(choices, best[..., None], axis=2)[..., 0]
