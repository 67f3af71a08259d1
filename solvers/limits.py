"""What the linear methods share: the check on nulls, and the efficiency rule."""

from dataclasses import dataclass

import numpy as np

from ..model.analysis.goal_checks import Checks
from ..model.arrays.base import Array
from ..model.arrays.model_array import ModelArray
from ..model.errors import InputError, note
from ..model.goals.goal import Goal
from ..model.units import Complexes, amplitude
from .basis import controls

USABLE_LOSS_DB = 10.0


def beam_and_nulls(checks: Checks) -> Complexes:
    """The response of the controls towards the beam, then the nulls; an error if they clash."""
    goal, tied = checks.goal, controls(checks.array)
    rows = checks.array.response(np.vstack([goal.beam, goal.nulls])) @ tied
    beam, nulls = rows[0], rows[1:]
    left = beam - nulls.T @ np.linalg.lstsq(nulls.T, beam, rcond=1e-12)[0]
    if np.linalg.norm(left) > 1e-9 * np.linalg.norm(beam):
        return rows
    if len(nulls) >= len(beam):
        raise InputError(
            f"more nulls than freedoms: {len(beam)} weights can hold the beam and "
            f"{len(beam) - 1} nulls, not {len(nulls)}; a sidelobe region can cover a sector instead"
        )
    raise InputError(
        "the nulls cancel the beam too, as a null on a grating or mirror lobe of the beam does: "
        "move or remove one"
    )


@dataclass(frozen=True)
class Efficiency:
    """How large the weights may grow for a field of 1 towards the beam.

    In a closely spaced or very large array, some patterns of weights radiate less than rounding
    error, and a plain optimum would grow them without bound. Such an array, unless the goal sets
    `max_loss`, gives up a dB of efficiency only for `price` dB of the objective, and 10 dB at most.
    """

    max_loss_db: float | None
    price: float

    @classmethod
    def of(cls, array: Array, goal: Goal) -> "Efficiency":
        if goal.max_loss_db is None and _has_silent_weights(array):
            return cls(USABLE_LOSS_DB, 0.05)
        return cls(goal.max_loss_db, 0.0)

    def max_norm(self, checks: Checks) -> float:
        """The greatest ‖w‖, with a little kept in hand, and a little room at no loss at all."""
        if self.max_loss_db is None:
            return np.inf
        return float(amplitude(max(self.max_loss_db - 1e-4, 5e-4)) / checks.best_gain)

    def report(self, loss_db: float, goal: Goal) -> None:
        if goal.max_loss_db is None and (loss_db > USABLE_LOSS_DB or (self.price and loss_db > 3)):
            held = "superdirective weights were held back, and " if self.price else ""
            note(
                f"{held}the weights cost {loss_db:.1f} dB of efficiency "
                f"({100 * 10 ** (-loss_db / 10):.3g}% is left): set max_loss to choose the trade"
            )


def _has_silent_weights(array: Array) -> bool:
    # Geometry decides it, and isotropic elements have the matrix in closed form.
    twin = ModelArray(array.positions_wl) if isinstance(array, ModelArray) else array
    tied = controls(array)
    power = tied.T @ twin.power_matrix() @ tied
    try:
        np.linalg.cholesky(power - 1e-12 * np.abs(power).max() * np.eye(len(power)))
    except np.linalg.LinAlgError:
        return True
    return False
