"""Synthesis with switches alone: each element is ON or OFF."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..model.analysis.goal_checks import Checks, holds
from ..model.arrays.base import Array
from ..model.arrays.field_sum import blocks
from ..model.errors import InputError
from ..model.goals.goal import Goal
from ..model.hardware.excitation import Excitation
from ..model.support.blas_threads import blas_threads
from ..model.support.parallel_search import best_of
from ..model.units import Complexes, Integers, Mask, Reals
from .basis import members
from .feedback import held_throughout, lowered
from .merit import PENALTY, Merit
from .refusals import check_problem

_EXHAUSTIVE = 16  # up to this many switches, every state is tried
_SHORTLIST = 32  # flips that are tried in full at each step of a search
_MAX_ELEMENTS = 2000
_MAX_SIZE = 2e9  # elements × directions, at which the looks alone take minutes
_LOOKED = 5e7  # directions that one search may look at in all: about half a minute
_HELD = 2**21  # fields in memory, switches × directions; beyond it, only the highest directions
_SWEPT_ROWS = 4000  # directions that are held at the least, of all the steps of a band or a scan
# The price of a dB over a limit rises slowly while a limit is broken, and falls fast when none is.
# So a search crosses the states that break a null, which would otherwise wall it in.
_DEARER, _CHEAPER = 1.05, 0.5
_STRIDE = 25  # steps between two looks at every direction, in which no low lobe climbs to the top


def on_off(
    array: Array, goal: Goal, *, count: int | None = None, starts: int | None = None, seed: int = 0
) -> Excitation:
    """Choose the elements to leave on, at equal amplitude and phased towards the beam.

    Up to 16 switches the result is the true optimum; beyond, it is the best of several tabu
    searches.

    Parameters
    ----------
    array
        Any array of up to 2,000 elements. Each element, or each subarray, has a switch.
    goal
        A beam, with any nulls, sidelobe regions and limits.
    count
        How many switches are on. By default the search chooses.
    starts
        How many searches are tried. By default it is 64 for a short line, and down to 2.
    seed
        Of the random numbers. The same seed gives the same result.

    Returns
    -------
    Excitation
        Weights of amplitude 1 or 0, which may miss the goal.

    Examples
    --------
    >>> from beamloop.model import Region, layouts
    >>> thinned = on_off(layouts.line(12), Goal(sidelobes=[Region(beyond=0.2)]), count=10)
    >>> int(abs(thinned.weights).round().sum())
    10
    """
    check_problem(array, goal, _MAX_ELEMENTS)
    size = members(array).shape[1]  # type: ignore
    if count is not None and not 1 <= count <= size:
        raise InputError(f"count should be from 1 to the {size} switches, not {count}")
    if starts is not None and starts < 1:
        raise InputError(f"starts should be at least 1, not {starts}")

    def solve(asked: Goal) -> Excitation:
        checks, tried = Checks(array, asked), []
        for _ in range(3):
            switches = _Switches(Checks(array, asked) if tried else checks, count)
            state = switches.best(starts, seed)
            weights = switches.weights(state)
            margins = checks.margins_at_steps(weights)
            tried.append(Excitation(weights))
            if holds(margins) or not switches.seems_to_meet(state):
                return tried[-1 if holds(margins) else 0]
            # A peak between two sampled directions is a little over its limit.
            asked = lowered(asked, {m.name: 0.02 - min(m.margin_db or 0, 0) for m in margins})
        return tried[0]

    with blas_threads():
        return held_throughout(solve, array, goal)


@dataclass(frozen=True)
class _Window:
    """Some of the goal's directions, and the field that each switch adds there and at the beam."""

    merit: Merit
    rows: Integers
    fields: Complexes


class _Switches:
    def __init__(self, checks: Checks, count: int | None) -> None:
        size = len(checks.array) * sum(check.survey.size for check in checks.all)
        if size > _MAX_SIZE and len(checks.array) > _EXHAUSTIVE:
            raise InputError(
                f"elements × directions is {size:.2g}, beyond this method's limit of "
                f"{_MAX_SIZE:.0g}: use fewer elements, a smaller aperture or smaller regions"
            )
        self._count = count
        self._merit = Merit(checks, 16 if checks.array.is_cut else 6)
        groups = members(checks.array)
        phases = np.exp(-1j * np.angle(checks.nominal.beam_response @ groups))
        self._drives = sparse.csr_array(groups @ sparse.diags_array(phases))
        """The weights that each switch adds, (elements, switches)."""
        self._sizes: Reals = groups.sum(axis=0)
        self._gram: Reals | None = None
        """The G for which a state s radiates the power sᵀGs, if directivity is sought."""
        if checks.goal.objective != "sidelobes":
            self._gram = np.real(self._drives.conj().T @ checks.array.power_matrix() @ self._drives)
        # The steps of a band or a scan show the same lobes again, so one step's rows are enough.
        enough = max(self._merit.rows_at_one_step + int(self._merit.is_null.sum()), _SWEPT_ROWS)
        self._most_rows = min(max(_HELD // len(self), 1500), enough)
        self._is_whole = len(self._merit.limit) <= self._most_rows
        self._steps = 200 + 3 * len(self)

    def __len__(self) -> int:
        return len(self._sizes)

    def best(self, starts: int | None, seed: int) -> Mask:
        if len(self) <= _EXHAUSTIVE:
            return self._best_of_all()
        return best_of(self._search, starts or self._starts(), seed, "searches")[0]

    def seems_to_meet(self, state: Mask) -> bool:
        """Whether the stated levels hold in the sampled directions."""
        weights = self.weights(state)
        return not self._merit.parts(weights[:, None], self._merit.fields(weights)[:, None])[1][0]

    def _starts(self) -> int:
        """As many as take a few seconds, by the flips that they try and the directions of each."""
        work = self._steps * (min(len(self._merit.limit), self._most_rows) + 2000)
        return int(np.clip(6e7 / work, 8 if self._is_whole else 2, 64))

    def weights(self, state: Mask) -> Complexes:
        return self._drives @ state.astype(float)

    def _score(self, merit: Merit, states: Mask, fields: Complexes) -> Reals:
        power = None if self._gram is None else np.sum(states @ self._gram * states, axis=1)
        objective, excess = _parts(merit, states @ self._sizes, power, fields)
        return objective + PENALTY * excess

    def _look(self, state: Mask) -> tuple[float, Complexes]:
        """A state's score over every direction, and its fields there."""
        fields = self._merit.fields(self.weights(state))
        return float(self._score(self._merit, state[None], fields[None])[0]), fields

    def _window(self, rows: Integers, last: _Window | None = None) -> _Window:
        """The window of these rows, with what it shares with the last taken from there."""
        beams, is_new = self._merit.beams, np.ones(len(rows), bool)
        fields = np.empty((len(self), beams + len(rows)), np.complex64)
        if last is not None:
            is_new = ~np.isin(rows, last.rows)
            shared = np.flatnonzero(np.isin(last.rows, rows))
            fields[:, beams + np.flatnonzero(~is_new)] = last.fields[:, beams + shared]
        fresh = np.append(np.ones(beams, bool), is_new)
        fields[:, fresh] = (self._merit.among(rows[is_new]).matrix @ self._drives).T
        return _Window(self._merit.among(rows), rows, fields)

    def _best_of_all(self) -> Mask:
        """The best state on some directions is the best of all, once its peaks are among them."""
        states = np.arange(1, 2 ** len(self))[:, None] >> np.arange(len(self)) & 1 > 0
        states = states if self._count is None else states[states.sum(axis=1) == self._count]
        rows, bounds = np.arange(min(len(self._merit.limit), 64)), np.full(len(states), -np.inf)
        best, lowest = states[0], np.inf
        while len(states):
            window = self._window(rows)
            for part in blocks(len(states), window.fields.shape[1]):
                scores = self._score(window.merit, states[part], states[part] @ window.fields)
                bounds[part] = np.maximum(bounds[part], scores)
            pick = bounds.argmin()
            score, fields = self._look(states[pick])
            if score < lowest:
                best, lowest = states[pick], score
            rows = np.union1d(rows, self._merit.highest(fields, 64))
            may_win = (bounds < lowest - 1e-3) & (np.arange(len(states)) != pick)
            states, bounds = states[may_win], bounds[may_win]
        return best

    def _search(self, _: int, random: np.random.Generator) -> tuple[float, Mask]:
        """Take the best flip that is not a recent one, uphill too, and keep the best state seen."""
        size = len(self)
        state = random.permutation(size) < (self._count or int(size * random.uniform(0.6, 0.95)))
        best, lowest = state.copy(), self._look(state)[0]
        barred_until, window = np.zeros(size), None
        stride = max(_STRIDE, int(self._steps * len(self._merit.limit) / _LOOKED))
        stride = self._steps if self._is_whole else stride
        for first in range(0, self._steps, stride):
            rows = self._merit.highest(self._look(state)[1], self._most_rows)
            window = self._window(rows, window)
            steps = range(first + 1, first + 1 + stride)
            found = self._walk(window, state, steps, barred_until, lowest, random)
            if found is not None and (score := self._look(found)[0]) < lowest:
                best, lowest = found, score
        return lowest, best

    def _walk(
        self,
        window: _Window,
        state: Mask,
        steps: range,
        barred_until: Reals,
        lowest: float,
        random: np.random.Generator,
    ) -> Mask | None:
        """Change `state` flip by flip. Returns the best on the way, if any is under `lowest`.

        With a count, flips take the number on back towards it, so that two make a swap.
        """
        count, gram, best = self._count, self._gram, None
        field, price = state @ window.fields, 1.0
        radiated = None if gram is None else gram @ state
        for step in steps:
            surplus = 0 if count is None else state.sum() - count
            allowed = np.flatnonzero((state == (surplus > 0)) | (surplus == 0))
            if len(allowed) > _SHORTLIST:
                allowed = _promising(window, allowed, state, field)
            change = np.where(state[allowed], -1, 1).astype(np.float32)
            fields = field + change[:, None] * window.fields[allowed]
            power = None
            if gram is not None and radiated is not None:
                power = state @ radiated + 2 * change * radiated[allowed] + gram[allowed, allowed]
            elements_on = state @ self._sizes + change * self._sizes[allowed]
            objective, excess = _parts(window.merit, elements_on, power, fields)
            scores = objective + PENALTY * excess
            counts = count is None or surplus != 0
            barred = (barred_until[allowed] > step) & ~(counts & (scores < lowest))
            pick = np.argmin(np.minimum(objective + price * excess, 1e5) + 1e6 * barred)
            if counts and scores.min() < lowest:
                best, lowest = state.copy(), scores.min()
                best[allowed[scores.argmin()]] ^= True
            price = np.clip(price * (_DEARER if excess[pick] > 0 else _CHEAPER), 0.01, PENALTY)
            state[allowed[pick]] ^= True
            field = fields[pick]
            if gram is not None:
                radiated = radiated + change[pick] * gram[allowed[pick]]
            barred_until[allowed[pick]] = step + random.integers(3, 6 + len(self) // 8)
        return best


def _parts(
    merit: Merit, elements_on: Reals, power: Reals | None, fields: Complexes
) -> tuple[Reals, Reals]:
    power = None if power is None else np.abs(power)  # rounding may leave none at all under 0
    return merit.parts_of(np.sqrt(elements_on), power, fields.T)


def _promising(window: _Window, allowed: Integers, state: Mask, field: Complexes) -> Integers:
    """The flips that lower the highest lobes most, to first order."""
    merit = window.merit
    lobes = field[merit.beams :]
    if not lobes.size:
        return allowed
    heights = np.abs(lobes)
    reached = heights[merit.is_free].max(initial=0) / abs(field[0])
    limit = np.where(merit.is_free, reached, merit.limit)
    ratio = heights / limit
    top = np.argpartition(-ratio, min(63, len(ratio) - 1))[:64]
    pull = (ratio[top] / ratio.max()) ** 6 * np.exp(-1j * np.angle(lobes[top])) / limit[top]
    slope = (window.fields[:, merit.beams + top] @ pull.astype(np.complex64)).real[allowed]
    return allowed[np.argsort(np.where(state[allowed], -slope, slope))[:_SHORTLIST]]
