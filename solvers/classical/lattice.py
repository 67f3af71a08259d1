"""Seeing an array as the equally spaced line or grid that the classical methods assume."""

from dataclasses import dataclass

import numpy as np

from ...model.arrays.base import Array
from ...model.arrays.measured_array import MeasuredArray
from ...model.arrays.model_array import ModelArray
from ...model.directions import Directions
from ...model.errors import InputError, note
from ...model.goals.goal import Goal
from ...model.hardware.excitation import Excitation
from ...model.layouts import centred
from ...model.units import FLOOR_DB, Complexes, Integers, Reals, db

_IN_PLACE_WL = 1e-3  # how far an element may stand from its point of the lattice
_LEAST_FIT = 0.8  # the share of measured patterns' power that a line of like elements must explain
_RIDGE = 1e-3


@dataclass(frozen=True, eq=False)
class Lattice:
    """Like elements in rows along x. `index[row, column]` is the array's element there."""

    array: Array
    index: Integers
    spacing_wl: tuple[float, float]
    element: Array
    """One element alone, at the origin."""

    @staticmethod
    def of(array: Array, goal: Goal) -> "Lattice":
        if isinstance(array, MeasuredArray):
            return _MeasuredLine.fit(array, goal)
        array = flat(array, goal)
        (columns, dx), (rows, dy) = (_steps(array.positions_wl[:, axis]) for axis in (0, 1))
        shape = (rows.max() + 1, columns.max() + 1)
        if np.isnan(dx + dy) or np.prod(shape) != len(array):
            disc = '"circular-taylor" or ' if goal.is_aimed and not array.is_cut else ""
            raise InputError(
                "this method needs an equally spaced line or a full rectangular grid: "
                f"use the method {disc}{general_method(goal)}"
            )
        index = np.lexsort((columns, rows)).reshape(shape)
        return Lattice(array, index, (dx, dy), lone_element(array))

    @staticmethod
    def line(array: Array, goal: Goal, on_a_plane: str | None = None) -> "Lattice":
        """A lattice of one row. `on_a_plane` names what does the same job on a grid."""
        found = Lattice.of(array, goal)
        if not found.is_line:
            choices = f'"{on_a_plane}" or ' if on_a_plane else ""
            raise InputError(
                "this method needs a line of two or more along x, not {} × {} elements: ".format(
                    *found.count
                )
                + f"use the method {choices}{general_method(goal)}"
            )
        return found

    @property
    def count(self) -> tuple[int, int]:
        return self.index.shape[1], self.index.shape[0]

    @property
    def is_line(self) -> bool:
        return self.count[0] > 1 and self.count[1] == 1

    def psi(self, u: Reals | float) -> Reals:
        """The phase step along x of a wave from u."""
        return 2 * np.pi * self.spacing_wl[0] * np.asarray(u)

    def element_db(self, directions: Directions) -> Reals:
        return db(self.element.response(directions)[:, 0])

    def steered(self, amplitudes: Reals, beam: Directions) -> Excitation:
        """Amplitudes, (rows, columns), with the progressive phase that points them at `beam`."""
        x, y = (
            centred(count) * spacing
            for count, spacing in zip(self.count, self.spacing_wl, strict=True)
        )
        return self.excite(amplitudes * np.exp(-2j * np.pi * (x * beam[0] + y[:, None] * beam[1])))

    def excite(self, currents: Complexes) -> Excitation:
        """The weights that put these currents, in the lattice's order, on the elements."""
        assert isinstance(self.array, ModelArray)
        return excite(self.array, self._in_array_order(currents))

    def currents(self, weights: Complexes) -> Complexes:
        """What the weights put on the elements, in the lattice's order."""
        assert isinstance(self.array, ModelArray)
        drive = weights if self.array.gains is None else weights * self.array.gains
        if self.array.coupling is not None:
            drive = self.array.coupling.matrix(self.array.frequency_hz) @ drive
        return drive[self.index.ravel()]

    def _in_array_order(self, currents: Complexes) -> Complexes:
        return np.ravel(currents)[np.argsort(self.index.ravel())]


@dataclass(frozen=True, eq=False)
class _MeasuredLine(Lattice):
    """The line of like elements, each with a gain of its own, nearest to measured patterns."""

    array: MeasuredArray
    element: MeasuredArray
    gains: Complexes

    @classmethod
    def fit(cls, array: MeasuredArray, goal: Goal) -> "_MeasuredLine":
        from scipy.optimize import minimize_scalar

        _check_independent(array, goal)
        u, steps = array.directions[:, 0], centred(len(array))
        norms = np.linalg.norm(array.sampled, axis=0)
        patterns = array.sampled / np.where(norms > 0, norms, 1)

        def at_origin(spacing_wl: float) -> Complexes:
            return patterns * np.exp(-2j * np.pi * spacing_wl * np.outer(u, steps))

        # Neighbours differ by a phase that is linear in u, whatever their channels' errors.
        trials = np.linspace(-3, 3, 301)
        pairs = patterns[:, 1:] * patterns[:, :-1].conj()
        rough = trials[np.abs(np.exp(-2j * np.pi * np.outer(trials, u)) @ pairs).sum(1).argmax()]
        spacing_wl = minimize_scalar(
            lambda trial: -np.linalg.norm(at_origin(trial), 2), bounds=(rough - 0.03, rough + 0.03)
        ).x  # type: ignore[attr-defined]
        common, strengths, gains = np.linalg.svd(at_origin(spacing_wl), full_matrices=False)
        fits = strengths[0] ** 2 >= _LEAST_FIT * np.sum(strengths**2)
        if not fits or abs(spacing_wl) < 0.05 or len(np.unique(u)) < len(array):
            raise InputError(
                "this method needs an equally spaced line, and the measured patterns are not those "
                f"of one: use the method {general_method(goal)}, or design on the model and apply "
                "those weights with --calibration"
            )
        index = np.arange(len(array))[None, :: int(np.sign(spacing_wl))]
        element = MeasuredArray(array.directions, common[:, :1] * strengths[0])
        return cls(array, index, (abs(spacing_wl), 0.0), element, gains[0] * norms)

    def element_db(self, directions: Directions) -> Reals:
        seen, level_db = self.element.samples.covers(directions), np.full(len(directions), FLOOR_DB)
        level_db[seen] = super().element_db(directions[seen])
        return level_db

    def excite(self, currents: Complexes) -> Excitation:
        """The weights whose pattern is nearest to the ideal line's, coupling and all."""
        steps = centred(len(self.array))
        factor = np.exp(1j * np.outer(self.psi(self.array.directions[:, 0]), steps))
        ideal = self.element.patterns[:, 0] * (factor @ np.ravel(currents))
        weights = _divided(self._in_array_order(currents), self.gains * self.array.live)
        sampled = self.array.sampled
        gram = sampled.conj().T @ sampled
        gram += _RIDGE * gram.diagonal().mean() * np.eye(len(gram))
        weights += np.linalg.solve(gram, sampled.conj().T @ (ideal - sampled @ weights))
        return Excitation(weights).normalized()

    def currents(self, weights: Complexes) -> Complexes:
        return (weights * self.gains)[self.index.ravel()]


def flat(array: Array, goal: Goal) -> ModelArray:
    """The array, if it is a model whose elements lie in one plane and face one way."""
    _check_independent(array, goal)
    if not isinstance(array, ModelArray):
        raise InputError(
            "this method needs the elements' positions, which measured patterns do not give: use "
            f"the method {general_method(goal)}, or design on the model and apply those weights "
            "with --calibration"
        )
    if not array.is_flat:
        raise InputError(
            "this method needs a flat array, and this one is conformal: "
            f"use the method {general_method(goal)}"
        )
    return array


def lone_element(array: ModelArray) -> ModelArray:
    """One element of a flat array, alone at the origin."""
    turned = None if array.rotations is None else array.rotations[:1]
    return ModelArray(np.zeros((1, 3)), array.element, rotations=turned)


def excite(array: ModelArray, currents: Complexes) -> Excitation:
    """The weights that put these currents on the elements, through any coupling and gains."""
    if array.coupling is not None:
        currents = np.linalg.solve(array.coupling.matrix(array.frequency_hz), currents)
    gains = np.ones(len(array)) if array.gains is None else array.gains
    return Excitation(_divided(currents, gains)).normalized()


def general_method(goal: Goal) -> str:
    """The method that takes this goal on any array."""
    return '"convex"' if goal.is_aimed else '"shaped"'


def _divided(currents: Complexes, gains: Complexes) -> Complexes:
    if not gains.all():
        note('this method makes no allowance for elements that are off: "convex" and "shaped" do')
    return np.where(gains == 0, 0, currents / np.where(gains == 0, 1, gains)).astype(complex)


def _check_independent(array: Array, goal: Goal) -> None:
    if array.subarrays is not None and len(np.unique(array.subarrays)) < len(array):
        raise InputError(
            "this method needs a weight for each element, and subarrays share theirs: "
            f"use the method {general_method(goal)}"
        )


def _steps(positions_wl: Reals) -> tuple[Integers, float]:
    """Each position as a number of equal steps from the first, and the step, or else NaN."""
    offsets: Reals = positions_wl - positions_wl.min()
    gaps = np.count_nonzero(np.greater(np.diff(np.sort(offsets)), 2 * _IN_PLACE_WL))
    if not gaps:
        return np.zeros(len(offsets), int), 0.0
    step = offsets.max() / gaps
    steps = np.rint(offsets / step).astype(int)
    return steps, step if np.abs(offsets - steps * step).max() <= 2 * _IN_PLACE_WL else np.nan
