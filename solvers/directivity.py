"""Maximum directivity in closed form."""

import numpy as np

from ..model.analysis.goal_checks import Checks
from ..model.arrays.base import Array
from ..model.errors import InputError
from ..model.goals.goal import Goal
from ..model.hardware.excitation import Excitation
from ..model.units import Complexes
from .basis import controls
from .limits import Efficiency, beam_and_nulls
from .refusals import check_problem


def max_directivity(array: Array, goal: Goal) -> Excitation:
    """Find the most directive weights with exact nulls (Asenjo García 2015, chapters 3 and 4).

    Directivity is the ratio of Hermitian forms |a·w|² / wᴴBw, greatest at w = B⁻¹a*. With nulls it
    is the quadratic programme min wᴴBw subject to Cw = d, solved by w = B⁻¹Cᴴ(CB⁻¹Cᴴ)⁻¹d. A limit
    on the loss replaces B by B + λI, with the least λ that keeps to it.

    Parameters
    ----------
    array
        Any array, a measured one included.
    goal
        A beam, and any nulls and `max_loss_db`.

    Returns
    -------
    Excitation
        Complex weights, with the largest amplitude at 1.

    Raises
    ------
    InputError
        If the goal has regions, a band, a scan range or a weight error, which `convex` takes.

    Examples
    --------
    >>> from beamloop.model import evaluate, layouts
    >>> array, goal = layouts.line(5, 0.25), Goal(beam_deg=90)
    >>> round(10 ** (evaluate(array, max_directivity(array, goal), goal).directivity_dbi / 10), 2)
    19.84
    """
    check_problem(array, goal)
    if not has_closed_form(goal):
        raise InputError(
            "the closed form takes a beam, nulls and max_loss only: "
            'for regions, a band, a scan range or a weight error use the method "convex"'
        )
    checks, tied, efficiency = Checks(array, goal), controls(array), Efficiency.of(array, goal)
    rows = beam_and_nulls(checks)
    power, modes = np.linalg.eigh(tied.T @ array.power_matrix() @ tied)
    power, rows = np.maximum(power / power[-1], 0), rows @ modes
    target = np.eye(len(rows))[0]

    def solve(ridge: float) -> Complexes:
        scale = (power + ridge) ** -0.5
        return scale * np.linalg.lstsq(rows * scale, target, rcond=1e-13)[0]

    def excess(log_ridge: float) -> float:
        return float(np.linalg.norm(solve(10**log_ridge)) - efficiency.max_norm(checks))

    ridge = 1e-15
    if efficiency.price:
        ridge = 1.0
        for _ in range(30):  # the price holds where λ = price · wᴴBw / wᴴw
            ridge = efficiency.price * np.average(power, weights=np.abs(solve(ridge)) ** 2) + 1e-15
    if excess(np.log10(ridge)) > 0:
        from scipy.optimize import brentq

        ridge = 10 ** float(brentq(excess, -15, 9)) if excess(9) < 0 else 1e9  # type: ignore
    weights = tied @ (modes @ solve(float(ridge)))
    efficiency.report(checks.loss_db(weights), goal)
    return Excitation(weights).normalized()


def has_closed_form(goal: Goal) -> bool:
    return not (goal.sidelobes or goal.band_hz or goal.scan_deg) and goal.weight_error_db is None
