"""From pulses to the (mask, ticks) tables that switch controllers play."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ...model.arrays.base import Array
from ...model.errors import InputError
from ...model.goals.goal import Goal
from ...model.hardware.excitation import Excitation
from ...model.hardware.switch_table import SwitchLimits, SwitchTable
from .refinement import Refinement
from .synthesis import Options, Synthesis
from .ticks import Ticks

_TOLERANCE = 0.02  # of the period: the most that rounding may move a duty or a start


def compile_pulses(
    excitation: Excitation | ArrayLike,
    controllers: SwitchLimits | Sequence[SwitchLimits],
    period_s: float,
    *,
    array: Array | None = None,
    goal: Goal | None = None,
    min_efficiency: float | None = None,
) -> tuple[SwitchTable, ...]:
    """Turn pulses into the tables that switch controllers play.

    Parameters
    ----------
    excitation
        Each element's duty and start.
    controllers
        The limits of one controller, or of several that share a clock and take the elements in
        order.
    period_s
        The period of the modulation. It becomes a whole number of ticks.
    array, goal
        Given both, with a goal for the carrier, edges then move from tick to tick while that serves
        the goal.
    min_efficiency
        The least share of the radiated power that those moves are to leave in the carrier.

    Returns
    -------
    tuple of SwitchTable
        A table for each controller.

    Raises
    ------
    InputError
        If a table does not fit, or rounding would move a duty or a start by over 2% of the period.
        It names the nearest period that fits.

    Examples
    --------
    >>> limits = SwitchLimits(1e6, channels=2, min_ticks=3, max_ticks=1000, max_segments=8)
    >>> (table,) = compile_pulses(Excitation([1, 1], duty=[1, 0.3], start=0.5), limits, 100e-6)
    >>> table.masks, table.ticks
    ((1, 3, 1), (50, 30, 20))
    """
    excitation = Excitation.of(excitation)
    controllers = [controllers] if isinstance(controllers, SwitchLimits) else list(controllers)
    if (channels := sum(limits.channels for limits in controllers)) < len(excitation):
        raise InputError(
            f"{channels} channels are too few for {len(excitation)} elements: add a controller"
        )
    if len({limits.clock_hz for limits in controllers}) > 1:
        raise InputError("controllers that play together need the same clock")
    if (array is None) != (goal is None):
        raise InputError("refining a table takes both the array and the goal")
    ticks = period_s * controllers[0].clock_hz
    if not 0 < ticks < 2**52:
        raise InputError(f"a period of {period_s:g} s cannot be counted in ticks of the clock")

    period = max(round(ticks), 1)
    if fault := _fault(excitation, controllers, period):
        raise InputError(_refusal(excitation, controllers, period, fault))
    found = Ticks.nearest(excitation, controllers, period)
    if array is not None and goal is not None and not goal.harmonic and excitation.is_modulated:
        options = Options.parse({"min_efficiency": min_efficiency})
        synthesis = Synthesis(array, goal, excitation.weights, options)
        found = Refinement(synthesis, excitation, found)()
    return found.tables()


def _fault(excitation: Excitation, controllers: list[SwitchLimits], period: int) -> str | None:
    """Why a period of so many ticks does not fit, if it does not."""
    if period < (least := max(limits.min_ticks for limits in controllers)):
        return f"a segment takes at least {least} ticks"
    found = Ticks.nearest(excitation, controllers, period)
    for limits, count in zip(controllers, found.segments(), strict=True):
        if count > limits.max_segments:
            return f"it takes {count:,} segments, and the controller holds {limits.max_segments:,}"
    slip = ((found.rise / period - excitation.start + 0.5) % 1 - 0.5) * found.moving
    error = np.abs([found.width / period - excitation.duty, slip]).max()
    if error > _TOLERANCE:
        return f"an edge would move by {error:.1%} of the period, and {_TOLERANCE:.0%} is allowed"
    return None


def _refusal(excitation: Excitation, controllers: list[SwitchLimits], period: int, why: str) -> str:
    def spelled(ticks: int) -> str:
        return f"{1e6 * ticks / controllers[0].clock_hz:.12g} us"

    fine = int(max(limits.min_ticks for limits in controllers) / _TOLERANCE) + 1
    nearest = _nearest_period(partial(_fault, excitation, controllers), period, fine)
    cure = (
        f"the nearest period that fits is {spelled(nearest)}"
        if nearest
        else 'no period fits: switch fewer elements, set alignment = "start", or add a controller'
    )
    return f"the table does not fit a period of {spelled(period)} ({period:,} ticks): {why}; {cure}"


def _nearest_period(fault: Callable[[int], str | None], period: int, fine: int) -> int | None:
    """From `fine` ticks on, rounding is never at fault, and a longer period is never a cure."""
    if period > fine and not fault(fine):
        fits, fails = fine, period
        while fails - fits > 1:
            middle = (fits + fails) // 2
            fits, fails = (fits, middle) if fault(middle) else (middle, fails)
        return fits
    others = range(fine, 0, -(fine // 2000 + 1))
    return next((p for p in sorted(others, key=lambda p: abs(p - period)) if not fault(p)), None)
