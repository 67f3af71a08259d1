"""Convex synthesis: least sidelobes or most directivity, under masks, nulls and a loss limit."""

from collections.abc import Callable
from typing import Literal

from numpy.typing import ArrayLike

from ...model.analysis.goal_checks import Checks, holds
from ...model.arrays.base import Array
from ...model.errors import InputError
from ...model.goals.goal import Goal
from ...model.hardware.excitation import Excitation
from ...model.support.blas_threads import blas_threads
from ...model.units import Complexes
from ..basis import Basis
from ..directivity import has_closed_form, max_directivity
from ..limits import Efficiency, beam_and_nulls
from ..refusals import MAX_DENSE, check_problem
from .backends import Constraints, Cvxpy, Simplex, Tuned
from .exchange import Exchange
from .program import Backend


def convex(
    array: Array,
    goal: Goal,
    *,
    solver: Literal["tuned", "cvxpy"] = "tuned",
    constraints: Constraints | None = None,
    start: Excitation | ArrayLike | None = None,
) -> Excitation:
    """Find the weights of least sidelobes or most directivity (Asenjo García 2015).

    With F(beam) = 1 it minimises the level t in |F| ≤ t over the regions that have no level, or the
    radiated power, subject to |F| ≤ level in the others and F = 0 at the nulls. Nulls are eased to
    the goal's null level if the rest cannot be met otherwise.

    Parameters
    ----------
    array
        Any array, a measured one included.
    goal
        A beam, with any nulls, sidelobe regions and limits.
    solver
        "tuned" is beamloop's own interior-point method. "cvxpy" is slower.
    constraints
        A function from the cvxpy expression of the weights, scaled so that F(beam) = 1, to a list
        of constraints of your own. It selects the solver "cvxpy".
    start
        The solution of a similar problem, which saves time.

    Returns
    -------
    Excitation
        Complex weights, with the largest amplitude at 1. If none meet the goal, they are those that
        miss it by the fewest dB.

    Raises
    ------
    InputError
        If the goal has a coverage or is a difference pattern, or the array is too large.

    Examples
    --------
    >>> import cvxpy
    >>> from beamloop.model import Region, layouts
    >>> goal = Goal(sidelobes=[Region(beyond=0.2)])
    >>> flat = convex(layouts.line(12), goal, constraints=lambda w: [cvxpy.abs(w) <= 0.1])
    """
    start = None if start is None else Excitation.of(start)
    check_problem(array, goal)
    if start is not None and len(start) != len(array):
        raise InputError(f"a start of {len(start)} weights does not fit {len(array)} elements")
    if solver == "cvxpy" or constraints is not None:
        return _solve(array, goal, lambda basis, scale: Cvxpy(basis, constraints, scale), False)
    if has_closed_form(goal) and (goal.max_loss_db is None or not goal.nulls_deg):
        return max_directivity(array, goal)
    return _solve(array, goal, Tuned, start=start)


def linear_program(array: Array, goal: Goal, *, sides: int = 16) -> Excitation:
    """Find the weights of least sidelobes by linear programming (Asenjo García 2015).

    Each circle |F| ≤ t becomes a polygon, so the result is within 1 / cos(π / sides) of the cone
    optimum: 0.17 dB for 16 sides, and 3 dB for the paper's 4. A symmetric array loses nothing.

    Parameters
    ----------
    array
        Any array, a measured one included.
    goal
        A beam, any nulls, and sidelobe regions of which at least one has no level.
    sides
        Of each polygon, from 3 to 256.

    Returns
    -------
    Excitation
        Complex weights, with the largest amplitude at 1.

    Raises
    ------
    InputError
        If the goal seeks directivity, or has a limit on the loss or a weight error. Those are not
        linear in the weights.
    """
    check_problem(array, goal)
    if goal.objective != "sidelobes" or (goal.max_loss_db, goal.weight_error_db) != (None, None):
        raise InputError(
            "directivity, max_loss and weight_error are not linear in the weights: "
            'use optimize = "sidelobes" without them, or the method "convex"'
        )
    if not 3 <= sides <= 256:
        raise InputError(f"sides should be from 3 to 256, not {sides}")
    return _solve(array, goal, lambda *_: Simplex(sides))


def _solve(
    array: Array,
    goal: Goal,
    backend: Callable[[Basis, complex], Backend],
    symmetry: bool = True,
    start: Excitation | None = None,
) -> Excitation:
    with blas_threads(len(array)):
        checks = Checks(array, goal)
        _ = checks.swept  # a band or a scan range that is too large is refused before any work
        beam_and_nulls(checks)
        basis = Basis(checks, symmetry)
        if len(basis) > MAX_DENSE:
            raise InputError(
                f"{len(array):,} elements with no symmetry are {len(basis):,} real unknowns, "
                f"beyond the limit of {MAX_DENSE:,}: group them into subarrays"
            )
        efficiency = Efficiency.of(array, goal)
        exchange = Exchange(checks, basis, efficiency)
        guess = None if start is None else start.weights

        def attempt(exact_nulls: bool = False, least_excess: bool = False) -> Complexes:
            return exchange.solve(backend(basis, exchange.scale), exact_nulls, least_excess, guess)

        def meets(weights: Complexes) -> bool:
            return all(c.level_db is None for c in checks.all) or holds(checks.margins(weights))

        # A null that moves with frequency or scan is a sector, which cannot be exact.
        best = attempt(exact_nulls=checks.range.is_nominal and exchange.allows_exact_nulls())
        if not meets(best):
            best = attempt(least_excess=True)
            if meets(best) and meets(eased := attempt()):
                best = eased
    efficiency.report(checks.loss_db(best), goal)
    return Excitation(best).normalized()
