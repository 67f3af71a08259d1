"""The limits that a goal states, as a list that a verdict must answer in full."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import PrivateAttr

from ..directions import Directions, describe
from ..goals.area import Area
from ..goals.goal import Goal
from .goal_checks import region_name

LOBES = "lobes"
LOST_POWER = "power lost to sidebands"

Kind = Literal["null", "region", "ripple", "lobes", "sidebands", "cross-polar", "power", "method"]


class SpecGoal(Goal):
    """A goal together with the limits that its spec states under [method]."""

    _limits_db: Mapping[str, float] = PrivateAttr(default_factory=dict)

    @classmethod
    def of(cls, goal: Goal, limits_db: Mapping[str, float]) -> Goal:
        """`limits_db` is keyed by the names of the margins that they bound."""
        if not limits_db:
            return goal
        full = cls.model_construct(goal.model_fields_set, **dict(goal))
        full._limits_db = dict(limits_db)
        return full


def method_limits_db(goal: Goal | None) -> Mapping[str, float]:
    return goal._limits_db if isinstance(goal, SpecGoal) else {}


def lost_power_db(efficiency: float) -> float:
    return float(-10 * np.log10(max(efficiency, 1e-30)))


@dataclass(frozen=True, eq=False)
class Stated:
    """One limit of a goal. It has the name of the margin that judges it."""

    kind: Kind
    name: str
    limit_db: float
    area: Area | None = None
    direction: Directions | None = None


def stated(goal: Goal) -> list[Stated]:
    """Every limit of the goal, each once. A level that is only minimised is no limit."""
    found = [
        Stated("null", f"null at {describe(bearing)}", goal.null_level_db, direction=direction)
        for bearing, direction in zip(goal.nulls_deg, goal.nulls, strict=True)
    ]
    if goal.difference:
        found.append(Stated("null", "null on the axis", goal.null_level_db, direction=goal.beam))
    for region in goal.sidelobes:
        if region.level_db is not None:
            found.append(Stated("region", region_name(region), region.level_db, region))
    if goal.coverage and goal.coverage.ripple_db is not None:
        found.append(Stated("ripple", "ripple", goal.coverage.ripple_db, goal.coverage))
    if goal.max_loss_db is not None:
        found.append(Stated("power", "loss", goal.max_loss_db))
    if goal.sideband_level_db is not None:
        found.append(Stated("sidebands", "sidebands", goal.sideband_level_db))
    if goal.cross_polar_level_db is not None:
        found.append(Stated("cross-polar", "cross-polar", goal.cross_polar_level_db))
    kinds: dict[str, Kind] = {LOBES: "lobes", LOST_POWER: "power"}
    for name, limit_db in method_limits_db(goal).items():
        found.append(Stated(kinds.get(name, "method"), name, limit_db))
    return found


def in_one_pattern(goal: Goal) -> Goal:
    """The goal less what no single pattern shows."""
    unseen = ("max_loss_db", "band_hz", "scan_deg", "weight_error_db")
    return goal.model_copy(update=dict.fromkeys(unseen))


def with_room(goal: Goal, room_db: Mapping[str, float]) -> Goal:
    """The goal with the named limits lowered by that much."""

    def lowered(name: str, level_db: float | None) -> float | None:
        return None if level_db is None else level_db - room_db.get(name, 0)

    regions = [
        region.model_copy(update={"level_db": lowered(region_name(region), region.level_db)})
        for region in goal.sidelobes
    ]
    nulls_db = [room_db.get(limit.name, 0) for limit in stated(goal) if limit.kind == "null"]
    changes = {
        "sidelobes": tuple(regions),
        "null_level_db": goal.null_level_db - max(nulls_db, default=0),
        "sideband_level_db": lowered("sidebands", goal.sideband_level_db),
        "max_loss_db": less(goal.max_loss_db, room_db.get("loss", 0)),
    }
    if area := goal.coverage:
        ripple_db = less(area.ripple_db, room_db.get("ripple", 0))
        changes["coverage"] = area.model_copy(update={"ripple_db": ripple_db})
    own_db = dict(method_limits_db(goal))
    if LOBES in own_db:
        own_db[LOBES] -= room_db.get(LOBES, 0)
    return SpecGoal.of(goal.model_copy(update=changes), own_db)


def less(limit_db: float | None, room_db: float) -> float | None:
    """A positive limit with that much room under it, but at least half of what it was."""
    return None if limit_db is None else max(limit_db - room_db, limit_db / 2)
