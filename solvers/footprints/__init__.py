"""Shaped beams and footprints."""

from collections.abc import Mapping
from typing import Any

from ...model.analysis.limits import LOBES
from ...model.goals.goal import Goal
from .multibeam import multibeam
from .radial import judged, orchard_woodward, own_level_db, taylor_composition
from .shaped import shaped

METHODS = {
    "shaped": shaped,
    "orchard-woodward": judged(orchard_woodward),
    "taylor-composition": judged(taylor_composition),
    "multibeam": multibeam,
}

__all__ = ["multibeam", "orchard_woodward", "shaped", "taylor_composition"]


def own_limits_db(name: str, options: Mapping[str, Any], goal: Goal) -> dict[str, float]:
    """The limits among a method's options, by the names of their margins."""
    limits_db = {}
    if name in ("orchard-woodward", "taylor-composition"):
        limits_db[LOBES] = own_level_db(goal, options["sidelobe_db"])
    if name == "multibeam":
        limits_db["interference"] = -options["ci_db"]
        if (edge_dbi := options["edge_gain_dbi"]) is not None:
            limits_db[f"edge gain under {edge_dbi:g} dBi"] = 0.0
    return {key: limit_db for key, limit_db in limits_db.items() if limit_db is not None}
