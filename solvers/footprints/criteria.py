"""A goal's objective and limits as sums of levels.

A level is in nepers: that of a role of the mask, or the logarithm of a norm of the weights. In
each sum the scale of the weights drops out.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from ...model.analysis.goal_checks import Checks
from ...model.units import NEPER_DB, Reals
from .bounds import Role

LEVELS = (*get_args(Role), "norm", "power")
PENALTY = 30.0
"""The most that a limit may charge the objective for each unit of its excess."""

_NORM_PRICE = 0.02  # dB of objective for a dB of efficiency, which keeps superdirectivity out
_ROOM_DB = 0.015  # kept in hand under each limit, for the peaks that move between two rounds


def vector(levels: Mapping[str, float]) -> Reals:
    return np.array([levels.get(name, 0.0) for name in LEVELS])


def _sum(*names: str) -> Reals:
    return vector(dict.fromkeys(names, 1.0))


@dataclass(frozen=True)
class Criteria:
    """Minimise `objective` @ levels, with `sums` @ levels under `limits`, less `room`."""

    objective: Reals
    sums: Reals
    limits: Reals
    room: Reals
    ripple: float
    """The coverage's limit in nepers, or 0."""

    @classmethod
    def of(cls, checks: Checks, dynamic_range_db: float | None = None) -> "Criteria":
        goal, area = checks.goal, checks.goal.coverage
        ripple_db = (area.ripple_db or 0.0) if area else 0.0
        # Each of these takes a level away. The crests of a flat top are all its peak.
        peak = -_sum("top") if area and ripple_db and area.contour == "flat" else _sum("peak")
        least = _sum("floor") if area else peak
        if goal.objective == "sidelobes":
            objective = _sum("free") + (peak if ripple_db else least)
        else:
            objective = _sum("power") + least
        objective += _NORM_PRICE * (_sum("norm") + least)

        rules = []  # a sum, its limit in dB, and about how many dB of sidelobes a dB of it buys
        is_crossed = goal.cross_polar_level_db is not None and checks.array.cross_polar is not None
        if is_crossed or any(check.level_db is not None for check in checks.all):
            rules.append((_sum("stated") + peak, 0.0, 1.0))
        if ripple_db:
            rules.append((_sum("top", "floor"), ripple_db, max(NEPER_DB / ripple_db, 1)))
        elif goal.difference:
            rules.append((_sum("top") + peak, 0.0, 1.0))
        if goal.max_loss_db is not None:
            lit = _sum("beam") if checks.lights_beam else peak
            most_db = goal.max_loss_db - NEPER_DB * np.log(checks.best_gain)
            rules.append((_sum("norm") + lit, most_db, 3.0))
        if dynamic_range_db is not None:
            rules.append((_sum("strongest", "weakest"), dynamic_range_db, 1.0))
        worth = np.array([rule[2] for rule in rules])
        return cls(
            objective,
            worth[:, None] * np.reshape([rule[0] for rule in rules], (-1, len(LEVELS))),
            worth * [rule[1] for rule in rules] / NEPER_DB,
            np.sqrt(worth) * _ROOM_DB / NEPER_DB,
            ripple_db / NEPER_DB,
        )

    def excess(self, levels: Reals) -> Reals:
        return self.sums @ levels - self.limits

    def with_room_for(self, excess: Reals, affordable_db: Reals) -> "Criteria":
        """Aiming lower under the limits that a round has just missed, as far as that is cheap."""
        more = excess.clip(0, affordable_db.clip(_ROOM_DB / 2) / NEPER_DB)
        return replace(self, room=self.room + more)

    def rank(self, levels: Reals) -> tuple[bool, float]:
        """Whether a limit is broken, and the objective with its penalties in dB. Less is better."""
        over = self.excess(levels).clip(0).sum()
        return bool(over > 1e-5), float(NEPER_DB * (self.objective @ levels + PENALTY * over))

    def uses(self, level: str) -> bool:
        column = LEVELS.index(level)
        return bool(self.objective[column] or self.sums[:, column].any())
